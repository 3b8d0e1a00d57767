"""Scores side by side: as points with intervals, or as a coloured table of systems, groups and scores."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.declaration import Direction
from tableval.engine.options import Labels
from tableval.model.columns import TIME_OF_YEAR, Names, require_column, role_of
from tableval.model.tolerance import SCORE_NOISE
from tableval.plots.diagrams.figure import WIDE, Diagram
from tableval.plots.labels import (
    axis_title,
    describe,
    known_score,
    order_groups,
    said,
    score_title,
    sentences,
    short_title,
    shorten,
    show_number,
    tick_label,
    wrap,
)
from tableval.plots.score_rows import SCORE_PLOT_ARGUMENTS, ScoreRows, check_rows, score_rows
from tableval.plots.style import BETTER, GUIDE_LINE, INK, SERIES_COLOURS, SERIES_SHAPES, WORSE, plain_text

_BETTER = {
    "higher": Text("Higher is better."),
    "lower": Text("Lower is better."),
    "target": Text("The ideal score is {ideal:g}."),
}
_BETTER_FOR_SOME = {
    "lower": Text("Lower is better: {scores}."),
    "target": Text("The ideal score is {ideal:g}: {scores}."),
}


@public(SCORE_PLOT_ARGUMENTS)
def plot_scores(
    df: Table,
    scores: str | Sequence[str] | None = None,
    *,
    along: str | None = None,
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
    """Scores as points with their intervals and the no-skill line.

    Args:
        along: The `by` column that runs along the axis, by default the first. The others make panels.

    Returns:
        A plotnine `ggplot` with a panel for each score and a colour for each system.

    Examples:
        >>> plot_scores(tv.evaluate(tv.datasets.wmo_example(), ["mbs", "rpss"])).labels.title
        'Scores'
    """
    table = score_rows(locals())
    keys = table.keys
    along = require_column(keys.columns, along, "along") if along else next(iter(table.groups), table.system)
    series = table.system if table.system != along else None
    places, ticks = _number(table, along)
    check_rows(len(ticks), [along or ""])
    members, names = _number(table, series)
    if len(names) > len(SERIES_COLOURS):
        raise TablevalError(
            f"{len(names)} values of {series!r} cannot be told apart by colour. "
            f"Put them on the axis with along={series!r}, or use scorecard().",
            arguments=["along"],
        )
    shift = (members - (len(names) - 1) / 2) * min(0.2, 0.7 / len(names))
    titles = {score: _title(score) for score in table.scores}
    rows = table.rows.with_columns(
        place=places + shift,
        series=members.cast(pl.String),
        title=pl.col("score").replace_strict(titles, return_dtype=pl.Enum(list(titles.values()))),
    )
    panels = pl.DataFrame([values for values in keys if values.name not in (along, series)])
    diagram = Diagram.arrange(panels, rows, "title", WIDE, table.unit)
    # Names read best down the side; times and numbers run from left to right.
    sideways = along is None or (keys.schema[along] in (pl.String, pl.Categorical, pl.Enum) and not _is_period(along))
    if sideways:
        inches = (min(max(9.5 / diagram.grid[1], 2.6), 6), 0.45 + len(ticks) * (0.14 + 0.08 * len(names)))
        diagram = replace(diagram, inches=inches, margin=0.075 * max(map(len, ticks)))
    on, across = ("y", "x") if sideways else ("x", "y")
    axes = {on: "" if sideways else axis_title(along or "", table.unit), across: say(Text("Score"))}
    if table.baseline:
        axes[across] = say(Text("Score minus that of {baseline}"), baseline=plain_text(table.baseline))
    return diagram.figure(
        _references(diagram, table, across),
        _points(diagram, on, across, names),
        _axis(ticks, sideways, diagram.panel_width),
        p9.theme(panel_spacing_x=0.02),
        title=Text("Differences in scores") if table.baseline else Text("Scores"),
        caption=_caption(table),
        key=names if series else (),
        scales=f"free_{across}",
        x=axes["x"],
        y=axes["y"],
    )


def _is_period(name: str) -> bool:
    return role_of(name) in (*TIME_OF_YEAR, "days")


def _number(table: ScoreRows, name: str | None) -> tuple[pl.Series, list[str]]:
    """Each row's place among the values of a key, and their labels."""
    if name is None:
        return pl.zeros(table.rows.height, pl.Int64, eager=True), [""]
    places, groups = order_groups(table.keys, [name])
    return places, [tick_label(name, group[name]) for group in groups]


def _title(score: str) -> str:
    return score_title(declared) if (declared := known_score(score)) else score


def _references(diagram: Diagram, table: ScoreRows, across: str) -> list[Any]:
    """The neutral line, and one range for all the panels of a score."""
    families = {score: declared.score_name if (declared := known_score(score)) else score for score in table.scores}
    rows = diagram.rows.with_columns(neutral=table.neutrals, family=pl.col("score").replace_strict(families))
    ends = pl.concat(rows.select("panel", "family", end=name) for name in ("value", "lower", "upper", "neutral"))
    end = pl.when(pl.col("end").is_finite()).then("end")
    ends = pl.concat(ends.select("panel", end=limit.over("family").fill_null(0)) for limit in (end.min(), end.max()))
    line = p9.geom_vline if across == "x" else p9.geom_hline
    mapping = {f"{across}intercept": "neutral"}
    return [
        *diagram.layer(p9.geom_blank, ends.unique(), {across: "end"}),
        *diagram.layer(line, rows.unique("panel"), mapping, color=GUIDE_LINE, linetype="dashed", size=0.7),
    ]


def _points(diagram: Diagram, on: str, across: str, names: Sequence[str]) -> list[Any]:
    """An infinite value is written at the panel's edge."""
    rows, numbers = diagram.rows, [str(number) for number in range(len(names))]
    colours = dict(zip(numbers, SERIES_COLOURS, strict=False))
    fill = pl.when(~pl.col("significant")).then(pl.lit("white")).otherwise(pl.col("series").replace_strict(colours))
    rows = rows.with_columns(fill=fill)
    point = {on: "place", across: "value", "color": "series"}
    interval = {on: "place", f"{on}end": "place", across: "lower", f"{across}end": "upper", "color": "series"}
    finite = pl.col("value").is_finite()
    key: dict[str, Any] = {"limits": numbers, "labels": list(names), **({} if any(names) else {"guide": None})}

    def infinite(value: float, ha: str, va: str) -> list[Any]:
        inwards = {"ha": ha} if across == "x" else {"va": va}
        some = rows.filter(pl.col("value") == value)
        return diagram.layer(p9.geom_text, some, point, label=show_number(value), size=13, show_legend=False, **inwards)

    return [
        *diagram.layer(p9.geom_segment, rows, interval, size=0.9, show_legend=False),
        *diagram.layer(
            p9.geom_point, rows.filter(finite), point | {"fill": "fill", "shape": "series"}, size=2.6, stroke=0.7
        ),
        *infinite(math.inf, "right", "top"),
        *infinite(-math.inf, "left", "bottom"),
        p9.scale_color_manual(values=colours, **key),
        p9.scale_shape_manual(values=SERIES_SHAPES[: len(names)], **key),
        p9.scale_fill_identity(),
    ]


def _axis(ticks: Sequence[str], sideways: bool, inches: float) -> Any:
    if sideways:
        limits = (len(ticks) - 0.5, -0.5)
        return p9.scale_y_reverse(breaks=list(range(len(ticks))), labels=list(ticks), limits=limits, expand=(0, 0))
    every = math.ceil(len(ticks) * (0.07 * max(map(len, ticks)) + 0.12) / inches)
    breaks = list(range(0, len(ticks), every))
    return p9.scale_x_continuous(
        breaks=breaks, labels=list(ticks[::every]), limits=(-0.5, len(ticks) - 0.5), expand=(0, 0)
    )


def _caption(table: ScoreRows) -> str:
    rows = table.rows
    notes: list[Text | str] = []
    if rows["lower"].count():
        notes.append(
            say(Text("Lines: {level:g}% intervals."), level=100 * table.level)
            if table.level
            else Text("Lines: intervals.")
        )
    if any(table.neutral(score) is not None for score in table.scores):
        notes.append(Text("Dashed: no difference.") if table.baseline else Text("Dashed: no skill."))
    if rows["significant"].count():
        notes.append(
            Text("Hollow: not significantly different.")
            if table.baseline
            else Text("Hollow: not significantly better than no skill.")
        )
    return plain_text(sentences(*notes, *_which_is_better(table.scores)))


def _which_is_better(scores: Sequence[str]) -> list[str]:
    """Among scores that differ in this, it goes without saying where higher is better."""
    titles: dict[tuple[Direction, float | None], list[str]] = {}
    for score in map(known_score, scores):
        if score and score.telling:
            ideal = score.perfect if score.direction == "target" else None
            titles.setdefault((score.direction, ideal), []).append(score_title(score))
    notes = []
    for (direction, ideal), named in titles.items():
        if len(named) == len(scores):
            notes.append(say(_BETTER[direction], ideal=ideal))
        elif direction != "higher":
            notes.append(say(_BETTER_FOR_SOME[direction], ideal=ideal, scores=", ".join(named)))
    return notes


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
    labels = [shorten(describe(group, table.unit)) for group in groups]
    columns = {score: index for index, score in enumerate(table.scores)}
    cells = _judge(table).with_columns(line=lines, column=pl.col("score").replace_strict(columns))
    width, height = _CELL[0] * len(columns), _CELL[1] * len(groups)
    panels = pl.DataFrame([values for values in table.keys if values.name not in down])
    diagram = Diagram.arrange(panels, cells, aspect=height / width, unit=table.unit)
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
        key=list(said(_LABELS).values()),
    )


def _heading(score: str) -> str:
    return wrap(shorten(short_title(score, "\n")), 0, 10, least=9)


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
