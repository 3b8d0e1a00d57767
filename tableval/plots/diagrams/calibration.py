"""Calibration in summary: the lean of the forecasts, all categories at once, and the fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.options import Labels
from tableval.plots.diagrams.drawn_tables import CALIBRATION_MODEL, MULTICATEGORY, TENDENCY
from tableval.plots.diagrams.figure import BAR, Diagram, show_count, unit_square
from tableval.plots.glossary import DIAGRAM_ARGUMENTS
from tableval.plots.labels import said, show_category, show_number, wrap
from tableval.plots.style import INK, SERIES_COLOURS, Palette
from tableval.schema.columns import Names

_SIDES = {"mean_probability": Text("mean forecast probability"), "observed_frequency": Text("observed frequency")}
_DENSITY_HEIGHT = 0.25


@public(DIAGRAM_ARGUMENTS)
def tendency_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
) -> p9.ggplot:
    """Each category's mean probability beside how often it was observed: did the forecasts lean one way?

    Args:
        df: Forecasts with their observations, or the result of `tendency_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group.
    """
    diagram = Diagram.of(TENDENCY, locals(), 0.8, panel_per_category=False)
    place, sides = pl.col("category").to_physical().cast(pl.Float64), pl.Enum(list(_SIDES))
    bars = pl.concat(
        diagram.rows.with_columns(middle=place + shift, top=name, floor=0.0, side=pl.lit(name, sides))
        for shift, name in zip((-0.21, 0.21), _SIDES, strict=True)
    ).with_columns(left=pl.col("middle") - 0.2, right=pl.col("middle") + 0.2)
    bars = bars.with_columns(label=pl.Series([show_number(top) for top in bars["top"]]))
    room = diagram.panel_width / len(diagram.colours)
    names = [wrap(show_category(name) or say(Text("event")), room, 9) for name in diagram.colours]
    values = {"x": "middle", "y": "top", "label": "label"}
    return diagram.figure(
        diagram.layer(p9.geom_rect, bars, BAR | {"fill": "side"}),
        diagram.layer(p9.geom_text, bars, values, va="bottom", size=min(10, 11 * room), color=INK)
        if room > 0.5
        else None,
        p9.scale_fill_manual(values=SERIES_COLOURS[:2], labels=said(_SIDES)),
        p9.scale_x_continuous(breaks=list(range(len(names))), labels=names),
        p9.scale_y_continuous(expand=(0, 0, 0.12, 0)),
        p9.theme(panel_grid_major_x=p9.element_blank(), axis_title_x=p9.element_blank()),
        title=Text("Tendency diagram"),
        x=Text("Category"),
        y=Text("Probability or frequency"),
        caption=Text("Forecasts that lean to no category have bars of equal height."),
        legend=True,
    )


@public(DIAGRAM_ARGUMENTS)
def multicategory_rel_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    quantiles: Sequence[float] | None = None,
) -> p9.ggplot:
    """The reliability of all categories in one curve (Hamill 1997).

    Above the diagonal the forecasts are too high, below it too low, and a flatter curve is overconfident.

    Args:
        df: Forecasts with their observations, or the result of `multicategory_reliability_table`.
        quantiles: The quantiles of the forecast at which the curve has a point. By default, 0.05, 0.15 and so on to
            0.95.

    Returns:
        A plotnine `ggplot` with a panel for each group.
    """
    diagram = Diagram.of(MULTICATEGORY, locals())
    return diagram.figure(
        diagram.guide(0, 1),
        diagram.curve(diagram.rows.sort("panel", "quantile"), "quantile", "calibration"),
        diagram.notes(show_count, "top left"),
        unit_square(),
        title=Text("Multicategory reliability diagram"),
        x=Text("Quantile of the forecast"),
        y=Text("Share observed at or below it"),
        caption=Text("Diagonal: perfect reliability. Above it the forecasts were too high, and below it too low."),
    )


@public(DIAGRAM_ARGUMENTS)
def calibration_summary_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """The reliability diagram in four numbers: a regression line, and a beta distribution of the probabilities.

    It stays readable with few cases (Murphy and Wilks 1998).

    Args:
        df: Forecasts with their observations, or the result of `calibration_model`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(CALIBRATION_MODEL, locals())
    line = {"intercept": "intercept", "slope": "slope", "color": "category"}
    shape = {"x": "probability", "ymin": "floor", "ymax": "density", "fill": "category"}

    def note(row: dict[str, Any]) -> str:
        intercept, slope, p, q = (show_number(row[name]) for name in ("intercept", "slope", "beta_p", "beta_q"))
        beta = show_number(None) if row["beta_p"] is None else say(Text("({p}, {q})"), p=p, q=q)
        return say(
            Text("intercept {intercept}\nslope {slope}\nbeta {beta}"), intercept=intercept, slope=slope, beta=beta
        )

    return diagram.figure(
        diagram.layer(p9.geom_ribbon, _beta_densities(diagram.rows), shape, alpha=0.3),
        diagram.guide(0, 1),
        diagram.guide("base_rate", linetype="dotted"),
        diagram.layer(p9.geom_abline, diagram.rows, line, size=1.1 * diagram.scale),
        diagram.notes(note, "top left"),
        unit_square(),
        title=Text("Calibration summary"),
        x=Text("Forecast probability"),
        y=Text("Observed frequency"),
        caption=Text(
            "Coloured line: fitted reliability. Diagonal: perfect. Dotted: base rate. "
            "Shaded: fitted distribution of the probabilities, not to scale."
        ),
    )


def _beta_densities(models: pl.DataFrame) -> pl.DataFrame:
    """The shape of each beta distribution, with its peak at a fixed height."""
    grid = pl.DataFrame({"probability": np.linspace(0.005, 0.995, 199)})
    p = pl.col("probability")
    log_density = (pl.col("beta_p") - 1) * p.log() + (pl.col("beta_q") - 1) * (1 - p).log()
    height = _DENSITY_HEIGHT * (log_density - log_density.max().over("panel")).exp()
    return models.join(grid, how="cross", maintain_order="left_right").with_columns(density=height, floor=0.0)
