"""Observations beside the ensemble's members and its mean."""

from typing import Any

import plotnine as p9
import polars as pl
from matplotlib.ticker import MaxNLocator

from tableval.core.frames import Table
from tableval.core.language import Language, Text, say
from tableval.core.public import public
from tableval.model.columns import Names
from tableval.plots.diagrams.figure import BAR, DIAGRAM_ARGUMENTS, WIDE, Diagram, show_count, thin
from tableval.plots.diagrams.tables import ASSOCIATION, RANKS
from tableval.plots.labels import show_number
from tableval.plots.style import INK, SERIES_COLOURS


@public(DIAGRAM_ARGUMENTS)
def rank_histogram(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    anomalies: bool = False,
    climate_days: int | None = None,
) -> p9.ggplot:
    """Where the observation ranks among the members (Hamill 2001).

    Flat is reliable, a U is too little spread, a dome too much, and a slope is bias. For distributions with
    `pred_variance`, this is the PIT histogram.

    Args:
        df: Ensemble forecasts with their observations, or the result of `rank_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group.
    """
    diagram = Diagram.of(RANKS, locals(), WIDE)
    if "pit" in diagram.rows.columns:
        return _pit_histogram(diagram)
    rank = pl.col("rank")
    half = pl.when(rank.max().over("panel") > 60).then(0.5).otherwise(0.44)

    def breaks(limits: Any) -> list[float]:
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=True).tick_values(*limits)
        return [1, *(tick for tick in ticks if tick > 1)]

    return diagram.figure(
        *_bars(diagram, rank, half),
        p9.scale_x_continuous(breaks=breaks, expand=(0.01, 0.05)),
        title=Text("Rank histogram"),
        x=Text("Rank of the observation (1: below all members)"),
        y=Text("Share of the cases"),
        caption=Text(
            "Dashed: a reliable ensemble. A U shape is too little spread, a dome too much, and a slope is bias."
        ),
        scales="fixed" if diagram.rows["expected"].n_unique() == 1 else "free_x",
    )


def _bars(diagram: Diagram, middle: pl.Expr, half_width: pl.Expr) -> list[Any]:
    bars = diagram.rows.with_columns(left=middle - half_width, right=middle + half_width, floor=0.0, top="frequency")
    return [
        diagram.layer(p9.geom_rect, bars, BAR, fill=SERIES_COLOURS[0]),
        diagram.guide("expected", color=INK, linetype="dashed"),
        diagram.notes(show_count, "top right"),
        p9.scale_y_continuous(expand=(0, 0, 0.2, 0)),
    ]


def _pit_histogram(diagram: Diagram) -> p9.ggplot:
    return diagram.figure(
        *_bars(diagram, pl.col("pit"), 0.46 * pl.col("expected")),
        p9.scale_x_continuous(
            breaks=[0, 0.2, 0.4, 0.6, 0.8, 1],
            limits=(0, 1),
            labels=[Language().digits(f"{tick}%") for tick in range(0, 101, 20)],
        ),
        title=Text("PIT histogram"),
        x=Text("Forecast probability of a value below the observation"),
        y=Text("Share of the cases"),
        caption=Text(
            "Dashed: reliable forecasts. A U shape is too little spread, a dome too much, and a slope is bias."
        ),
    )


@public(DIAGRAM_ARGUMENTS)
def association_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    anomalies: bool = False,
    climate_days: int | None = None,
) -> p9.ggplot:
    """Observations against the ensemble mean, with their correlation and regression line.

    Where places are pooled, use `anomalies=True`, or the difference between their climates passes for skill.

    Args:
        df: Forecast values with their observations, or the result of `association_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group.
    """
    diagram = Diagram.of(ASSOCIATION, locals())
    points = thin(diagram.rows, "forecast", "observed")
    crowd = points.height / len(diagram.labels)
    # The same range on both axes of a panel keeps the diagonal at 45 degrees.
    both = pl.concat(points.select("panel", end=name) for name in ("forecast", "observed"))
    ends = both.group_by("panel").agg(pl.concat_list(pl.col("end").min(), pl.col("end").max())).explode("end")
    look = {"size": (2.6 if crowd < 200 else 1.3) * diagram.scale, "alpha": min(max(20 / (crowd + 1) ** 0.5, 0.2), 0.8)}
    return diagram.figure(
        diagram.layer(p9.geom_blank, ends, {"x": "end", "y": "end"}),
        diagram.guide(0, 1),
        diagram.layer(
            p9.geom_point, points, {"x": "forecast", "y": "observed"}, color=SERIES_COLOURS[0], stroke=0, **look
        ),
        diagram.guide("intercept", "slope", color=INK, linetype="dashed"),
        diagram.notes(lambda row: say(Text("correlation {value}"), value=show_number(row["pcc"])), "top left"),
        p9.theme(aspect_ratio=1),
        title=Text("Observed against forecast"),
        x=Text("Forecast anomaly (ensemble mean)") if anomalies else Text("Forecast (ensemble mean)"),
        y=Text("Observed anomaly") if anomalies else Text("Observed", context="an axis of observed values"),
        caption=Text("Diagonal: perfect forecasts. Dashed: regression line."),
        scales="free",
    )
