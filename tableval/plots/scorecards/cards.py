"""Systems by scores by groups, as a coloured table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import plotnine as p9
import polars as pl

from tableval.core.frames import Table
from tableval.core.language import Language, Text, say
from tableval.core.public import public
from tableval.engine.options import Labels
from tableval.plots.diagrams.figure import Diagram, describe
from tableval.plots.glossary import SCORE_PLOT_ARGUMENTS
from tableval.plots.labels import (
    order_groups,
    said,
    sentences,
    shorten,
    show_category,
    show_number,
    wrap,
)
from tableval.plots.score_columns import known_score
from tableval.plots.scorecards.rows import ScoreRows, check_rows, score_rows
from tableval.plots.style import BETTER, INK, WORSE, plain_text
from tableval.schema.columns import Names
from tableval.schema.tolerance import SCORE_NOISE

# By the sign of the gain, doubled where it is significant.
_LABELS = {
    "2": Text("significantly better"),
    "1": Text("better"),
    "0": Text("neither", context="better nor worse"),
    "-1": Text("worse"),
    "-2": Text("significantly worse"),
}
_COLOURS = {"2": BETTER, "1": "#c4dfee", "0": "#efefef", "-1": "#fbd9c0", "-2": WORSE}
_CELL = (0.78, 0.3)  # inches


@public(SCORE_PLOT_ARGUMENTS)
def scorecard(
    df: Table,
    scores: str | Sequence[str] | None = None,
    *,
    baseline: Any = None,
    between: str | None = None,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    resample: str = "year",
    block: int = 1,
    n_resamples: int = 1000,
    level: float = 0.9,
    fdr: float = 0.1,
    seed: int | None = 0,
    **options: Any,
) -> p9.ggplot:
    """A table of scores in colours: blue is better than the baseline (or than no skill), and orange is worse.

    A significant cell is dark and has a star.

    Returns:
        A plotnine `ggplot` with a cell for each system, group and score.
    """
    table = score_rows(locals())
    down = table.groups or ([table.system] if table.system else [])
    lines, groups = order_groups(table.keys if down else table.rows, down)
    check_rows(len(groups), down)
    labels = [shorten(describe(group)) for group in groups]
    columns = {score: index for index, score in enumerate(table.scores)}
    cells = _judge(table).with_columns(line=lines, column=pl.col("score").replace_strict(columns))
    width, height = _CELL[0] * len(columns), _CELL[1] * len(groups)
    panels = pl.DataFrame([values for values in table.keys if values.name not in down])
    diagram = Diagram.arrange(panels, cells, None, height / width, {})
    margin = 0.08 * max(map(len, labels)) - 0.4
    # A narrow card still needs room for its title and key.
    least = max(5.2, 1.5 + 0.066 * sum(map(len, said(_LABELS).values())))
    diagram = replace(diagram, inches=(max(width, least / diagram.grid[1]), height), margin=margin)
    dark = pl.col("verdict").is_in(["2", "-2"])
    cell = {"x": "column", "y": "line"}
    headings = [_heading(score) for score in columns]
    against = (
        Text("Each score minus that of {baseline}.")
        if table.baseline
        else Text("Colours compare each score with no skill.")
    )
    return diagram.figure(
        diagram.layer(p9.geom_tile, diagram.rows, cell | {"fill": "verdict"}, width=1, height=1, color="white", size=1),
        diagram.layer(p9.geom_text, diagram.rows.filter(~dark), cell | {"label": "text"}, color=INK, size=10),
        diagram.layer(
            p9.geom_text, diagram.rows.filter(dark), cell | {"label": "text"}, color="white", size=10, fontweight="bold"
        ),
        p9.scale_fill_manual(values=_COLOURS, labels=said(_LABELS)),
        p9.scale_x_continuous(breaks=list(columns.values()), labels=headings, expand=(0, 0)),
        p9.scale_y_reverse(breaks=list(range(len(labels))), labels=labels, expand=(0, 0)),
        p9.theme(
            axis_title=p9.element_blank(),
            axis_text=p9.element_text(size=10, color=INK),
            axis_ticks=p9.element_blank(),
            panel_grid_major=p9.element_blank(),
            legend_text=p9.element_text(size=9),
            legend_key_size=11,
        ),
        title=Text("Scorecard"),
        x=Text("Score"),
        y=Text("Group"),
        caption=sentences(
            say(against, baseline=plain_text(table.baseline)),
            Text("Star: significant.") if cells["significant"].any() else None,
            Text("Grey: equal, undefined, or a score whose sign does not tell.") if "0" in cells["verdict"] else None,
        ),
        legend=True,
    )


def _heading(score: str) -> str:
    if (own := known_score(score)) and own.category and Language().locale:
        return f"{own.score_name}\n{wrap(shorten(show_category(own.category)), _CELL[0], 10)}"
    return shorten(plain_text(score.replace("_", "\n", 1)))


def _judge(table: ScoreRows) -> pl.DataFrame:
    """The rows with their `verdict` and the `text` of their cell."""
    score, significant = pl.col("score"), pl.col("significant").fill_null(False)
    side = score.replace_strict({name: table.better_side(name) for name in table.scores})
    gain = (pl.col("value") - table.neutrals) * side
    noise = 0 if table.baseline else SCORE_NOISE  # compare() has already rounded it away
    step = pl.when((side != 0) & (gain.abs() > noise)).then(gain.sign() * (1 + significant)).otherwise(0)
    verdict = step.cast(pl.Int8).cast(pl.String).cast(pl.Enum(list(_LABELS)))
    size = pl.col("value").abs().filter(pl.col("value").is_finite()).max().over("score")
    rows = table.rows.with_columns(verdict=verdict, size=size)
    texts = [_text(row, signed=table.baseline is not None) for row in rows.iter_rows(named=True)]
    return rows.with_columns(text=pl.Series(texts)).drop("size")


def _text(row: dict[str, Any], signed: bool) -> str:
    """All of a score's cells have the same decimals: fewer where its values are large."""
    value = row["value"]
    if value is None:
        return "–"
    decimals = min(max(2 - math.floor(math.log10(row["size"] or 1)), 1), 3)
    sign = "−" if value < 0 else "+" * (signed and value > 0)
    return sign + show_number(abs(value), decimals) + "*" * bool(row["significant"])
