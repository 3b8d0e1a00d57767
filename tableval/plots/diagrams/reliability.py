"""Whether probabilities mean what they say: the views of a reliability table, the tendency and the fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.options import Bins, Labels
from tableval.model.columns import Names
from tableval.plots.diagrams.figure import (
    BAR,
    DIAGRAM_ARGUMENTS,
    PROBABILITY_AXIS,
    WIDE,
    Diagram,
    band_caption,
    bin_bars,
    show_count,
    thin,
    unit_square,
)
from tableval.plots.diagrams.tables import CALIBRATION_MODEL, MULTICATEGORY, RELIABILITY, TENDENCY
from tableval.plots.labels import category_number, said, sentences, show_category, show_number, wrap
from tableval.plots.style import GUIDE_LINE, INK, SERIES_COLOURS, Palette

_MOST_JOINED = 101  # more bins than whole percents hold so few cases that a line would black out the panel
_AXES: dict[str, Any] = {"x": Text("Forecast probability"), "y": Text("Observed frequency")}


@public(DIAGRAM_ARGUMENTS)
def rel_diag(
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
    bins: Bins = 0.05,
    overlay: str | None = None,
    level: float | None = None,
    resample: str | None = None,
    block: int = 1,
    n_resamples: int = 1000,
    seed: int = 0,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """The reliability diagram: how often the event happened, against the probability that it was given.

    Reliable forecasts follow the diagonal, and a flatter curve is overconfident.

    Args:
        df: Forecasts with their observations, or the result of `reliability_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.

    Examples:
        >>> rel_diag(tv.datasets.wmo_example()).labels.title
        'Reliability diagram'
    """
    diagram = Diagram.of(RELIABILITY, locals())
    if diagram.key:
        diagram, notes = diagram.with_results("slope", _show_slope, "top left")
        under = [diagram.guide(0, 1)]
        caption = Text("Diagonal: perfect reliability. Larger points hold more of the forecasts.")
    else:
        notes = diagram.notes(
            lambda row: f"{_show_slope(show_number(row['slope']))}\n{show_count(row)}", "top left", _totals(diagram)
        )
        under = [_usage(diagram), diagram.guide(0, 1), diagram.guide("base_rate", linetype="dotted"), _fit(diagram)]
        caption = Text(
            "Diagonal: perfect reliability. Dashed: regression line. Dotted: base rate. Bars: share of the forecasts."
        )
    return diagram.figure(
        *under,
        _curve(diagram),
        notes,
        unit_square(),
        title=Text("Reliability diagram"),
        caption=sentences(caption, band_caption(diagram.rows, level)),
        **_AXES,
    )


@public(DIAGRAM_ARGUMENTS)
def attributes_diag(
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
    bins: Bins = 0.05,
    level: float | None = None,
    resample: str | None = None,
    block: int = 1,
    n_resamples: int = 1000,
    seed: int = 0,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """The reliability diagram with the area shaded in which a bin adds to Brier skill (Hsu and Murphy 1986).

    That skill is against the group's own base rate.

    Args:
        df: Forecasts with their observations, or the result of `reliability_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(RELIABILITY, locals())
    base, panels = pl.col("base_rate"), diagram.each_panel
    corners: list[tuple[Any, Any]] = [
        (0.0, 0.0),
        (0.0, base / 2),
        (1.0, (1 + base) / 2),
        (1.0, 1.0),
        (base, 1.0),
        (base, 0.0),
    ]
    skilful = pl.concat(panels.drop_nulls("base_rate").select("panel", x=x, y=y) for x, y in corners)
    return diagram.figure(
        diagram.layer(p9.geom_polygon, skilful, {"x": "x", "y": "y"}, fill="#e2eef7"),
        _usage(diagram),
        diagram.guide(0, 1),
        diagram.guide("base_rate", linetype="dotted"),
        diagram.layer(p9.geom_vline, panels, {"xintercept": "base_rate"}, color=GUIDE_LINE, linetype="dotted"),
        diagram.guide(base / 2, 0.5, linetype="dashed"),
        _curve(diagram),
        diagram.notes(show_count, "top left", _totals(diagram)),
        unit_square(),
        title=Text("Attributes diagram"),
        caption=sentences(
            Text(
                "Diagonal: perfect reliability. Dashed: no skill. Dotted: base rate (no resolution). "
                "Blue area: adds to skill. Bars: share of the forecasts."
            ),
            band_caption(diagram.rows, level),
        ),
        **_AXES,
    )


@public(DIAGRAM_ARGUMENTS)
def sharpness_diag(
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
    bins: Bins = 0.05,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """How often each probability was issued. Sharp forecasts stray far from the base rate.

    Args:
        df: Forecasts with their observations, or the result of `reliability_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(RELIABILITY, locals(), WIDE)
    return diagram.figure(
        diagram.layer(p9.geom_rect, bin_bars(diagram.rows, "share"), BAR | {"fill": "series"}),
        diagram.layer(p9.geom_vline, diagram.each_panel, {"xintercept": "base_rate"}, linetype="dotted", size=0.7),
        diagram.notes(show_count, "top right", _totals(diagram)),
        p9.scale_x_continuous(**PROBABILITY_AXIS),
        p9.scale_y_continuous(expand=(0, 0, 0.12, 0)),
        p9.coord_cartesian(xlim=(0, 1)),
        title=Text("Sharpness diagram"),
        x=_AXES["x"],
        y=Text("Share of the forecasts"),
        caption=Text("Dotted: base rate."),
    )


def _usage(diagram: Diagram) -> list[Any]:
    return diagram.layer(p9.geom_rect, bin_bars(diagram.rows, "share"), BAR, fill="#9a9a9a", alpha=0.45)


def _totals(diagram: Diagram) -> pl.DataFrame:
    return diagram.rows.group_by("panel").agg(pl.col("n").sum(), pl.col("slope").first())


def _show_slope(slope: str) -> str:
    return say(Text("slope {slope}"), slope=slope)


def _fit(diagram: Diagram) -> list[Any]:
    """The regression line, only over the probabilities that were issued."""
    start, end = pl.col("bin_lower").min(), pl.col("bin_upper").max()
    intercept, slope = pl.col("intercept").first(), pl.col("slope").first()
    ends = diagram.rows.group_by("panel", "series").agg(
        start=start, end=end, first=intercept + slope * start, last=intercept + slope * end
    )
    mapping = {"x": "start", "xend": "end", "y": "first", "yend": "last", "color": "series"}
    return diagram.layer(p9.geom_segment, ends, mapping, linetype="dashed", size=0.7)


def _curve(diagram: Diagram) -> list[Any]:
    """The band, the line, and a marker for each bin whose size shows how much it holds."""
    bins = diagram.rows.sort("panel", "probability")
    line = bins.filter(pl.len().over("panel") <= _MOST_JOINED)
    if "isotonic" in bins.columns:
        # The recalibrated probability is level across each bin.
        ends = (bins.with_columns(probability=end) for end in ("bin_lower", "bin_upper"))
        line = pl.concat(ends).sort("panel", "probability")
    share = pl.col("share") / pl.col("share").max().over("panel")
    crowding = (pl.len().over("panel") / 25).clip(1, 9).sqrt()
    markers = bins.with_columns(size=diagram.scale * (1.4 + 2.8 * share.sqrt()) / crowding)
    mapping = {"x": "probability", "y": "observed_frequency", "color": "series", "size": "size"} | diagram.shapes
    # The key of an overlay needs markers of one size. These hide under each curve's largest.
    largest = markers.filter(bool(diagram.key), share == 1)
    for_key = {name: column for name, column in mapping.items() if name != "size"}
    return [
        *diagram.band(line, "probability"),
        *diagram.curve(line, "probability", "observed_frequency", markers=False),
        *diagram.layer(p9.geom_point, thin(markers, "probability", "observed_frequency"), mapping, stroke=0),
        *diagram.layer(p9.geom_point, largest, for_key, size=3 * diagram.scale, stroke=0),
        p9.scale_size_identity(),
    ]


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
    place = pl.col("category").to_physical().cast(pl.Float64)
    sides = pl.Enum(list(_SIDES))
    bars = pl.concat(
        diagram.rows.with_columns(middle=place + shift, top=name, floor=0.0, side=pl.lit(name, sides))
        for shift, name in zip((-0.21, 0.21), _SIDES, strict=True)
    ).with_columns(left=pl.col("middle") - 0.2, right=pl.col("middle") + 0.2)
    bars = bars.with_columns(label=pl.Series([show_number(top) for top in bars["top"]]))
    room = diagram.panel_width / len(diagram.colours)
    names = [wrap(show_category(name) or say(Text("event")), room, 9, least=8) for name in diagram.colours]
    are_numbered = all(map(category_number, diagram.colours))
    if are_numbered:
        names = [str(category_number(name)) for name in diagram.colours]
    values = {"x": "middle", "y": "top", "label": "label"}
    numbers = diagram.layer(p9.geom_text, bars, values, va="bottom", size=min(10, 11 * room), color=INK)
    return diagram.figure(
        diagram.layer(p9.geom_rect, bars, BAR | {"fill": "side"}),
        numbers if room > 0.5 else None,
        p9.scale_fill_manual(values=SERIES_COLOURS[:2], labels=said(_SIDES)),
        p9.scale_x_continuous(breaks=list(range(len(names))), labels=names),
        p9.scale_y_continuous(expand=(0, 0, 0.12, 0)),
        p9.theme(panel_grid_major_x=p9.element_blank()),
        title=Text("Tendency diagram"),
        x=Text("Category, from lowest to highest") if are_numbered else "",
        y=Text("Probability or frequency"),
        caption=Text("Forecasts that lean to no category have bars of equal height."),
        key=list(said(_SIDES).values()),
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
    line = {"intercept": "intercept", "slope": "slope", "color": "series"}
    shape = {"x": "probability", "ymin": "floor", "ymax": "density", "fill": "series"}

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
