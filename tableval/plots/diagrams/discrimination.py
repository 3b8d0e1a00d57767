"""The probabilities that were issued before the event, beside those issued before its absence."""

from typing import Any, Literal

import plotnine as p9
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.options import Bins, Labels
from tableval.plots.diagrams.drawn_tables import DISCRIMINATION
from tableval.plots.diagrams.figure import BAR, PROBABILITY_AXIS, WIDE, Diagram, bin_bars
from tableval.plots.glossary import DIAGRAM_ARGUMENTS
from tableval.plots.labels import said, wrap
from tableval.plots.style import INK, SERIES_COLOURS
from tableval.schema.columns import Names

_OUTCOMES = {"0": Text("did not happen"), "1": Text("happened")}
_OBSERVED = pl.col("observed").cast(pl.Float64)
_OUTCOME = _OBSERVED.cast(pl.Int8).cast(pl.String).cast(pl.Enum(list(_OUTCOMES)))


@public(DIAGRAM_ARGUMENTS)
def discrimination_diag(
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
    bins: Bins = 0.1,
    style: Literal["histogram", "box"] = "histogram",
) -> p9.ggplot:
    """The probabilities given when the event happened, and when it did not. The further apart, the better.

    Args:
        df: Forecasts with their observations, or the result of `discrimination_table`.
        style: `"histogram"`, or `"box"` for notched boxes.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    check_choice("style", style, ("histogram", "box"))
    diagram = Diagram.of(DISCRIMINATION, locals(), WIDE)
    rows = diagram.rows.with_columns(outcome=_OUTCOME)
    outcomes = rows.unique(["panel", "outcome"], keep="first", maintain_order=True)
    shared = [
        p9.scale_fill_manual(values=SERIES_COLOURS[1::-1], limits=list(_OUTCOMES), labels=said(_OUTCOMES)),
        p9.scale_x_continuous(**PROBABILITY_AXIS, expand=(0.025, 0)),
        p9.coord_cartesian(xlim=(0, 1)),
    ]
    if style == "box":
        layers, y = _boxes(diagram, outcomes), Text("The event")
        caption = Text(
            "Box: quartiles and median. Line: range. Point: mean. Notches apart: the medians differ, "
            "if the cases are independent."
        )
    else:
        layers, y = _histograms(diagram, rows, outcomes), Text("Share of that outcome's cases")
        caption = Text(
            "Triangles: mean probabilities. The further the blue lies to the right of the orange, the better."
        )
    return diagram.figure(
        shared,
        layers,
        title=Text("Discrimination diagram"),
        x=Text("Forecast probability"),
        y=y,
        caption=caption,
        legend=style == "histogram",
    )


def _histograms(diagram: Diagram, rows: pl.DataFrame, outcomes: pl.DataFrame) -> list[Any]:
    """Each outcome takes half of each bin."""
    left, half = pl.col("left"), (pl.col("right") - pl.col("left")) / 2
    bars = pl.concat(bin_bars(rows.filter(observed == _OBSERVED), "frequency") for observed in (0, 1))
    bars = bars.with_columns(left=left + half * _OBSERVED, right=left + half * (_OBSERVED + 1))
    means = outcomes.with_columns(above=1.08 * pl.lit(rows["frequency"]).max())
    mean = {"x": "mean", "y": "above", "fill": "outcome"}
    return [
        *diagram.layer(p9.geom_rect, bars, BAR | {"fill": "outcome"}),
        *diagram.layer(p9.geom_point, means, mean, shape="v", size=3.5 * diagram.scale, stroke=0, show_legend=False),
        p9.scale_y_continuous(expand=(0, 0, 0.06, 0)),
    ]


def _boxes(diagram: Diagram, outcomes: pl.DataFrame) -> list[Any]:
    outcomes = outcomes.with_columns(y=_OBSERVED, low=_OBSERVED - 0.15, high=_OBSERVED + 0.15)
    # With few cases a notch may reach past its quartile, and folds the box back, as is the custom.
    side = [
        ("lower_quartile", 0.3),
        ("notch_lower", 0.3),
        ("median", 0.15),
        ("notch_upper", 0.3),
        ("upper_quartile", 0.3),
    ]
    corners = [*side, *((name, -offset) for name, offset in reversed(side))]
    outline = pl.concat(outcomes.with_columns(x=name, y=_OBSERVED + offset) for name, offset in corners)
    look = {"color": INK, "size": 0.5}
    return [
        *diagram.layer(p9.geom_segment, outcomes, {"x": "minimum", "xend": "maximum", "y": "y", "yend": "y"}, **look),
        *diagram.layer(p9.geom_polygon, outline, {"x": "x", "y": "y", "fill": "outcome"}, show_legend=False, **look),
        *diagram.layer(
            p9.geom_segment, outcomes, {"x": "median", "xend": "median", "y": "low", "yend": "high"}, size=1
        ),
        *diagram.layer(p9.geom_point, outcomes, {"x": "mean", "y": "y"}, fill="white", size=2.2 * diagram.scale),
        p9.scale_y_continuous(
            breaks=[0, 1], labels=[wrap(say(text), 0, 9) for text in _OUTCOMES.values()], limits=(-0.45, 1.45)
        ),
    ]
