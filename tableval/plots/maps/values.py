"""A map of any column, coloured by what its score's declaration says is good."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.declaration import ResultColumn, result_column
from tableval.plots.labels import (
    capital,
    category_number,
    columns_of,
    known_score,
    score_title,
    short_title,
    show_category,
    titled,
)
from tableval.plots.maps.areas import find_areas
from tableval.plots.maps.dots import match_dots, plain_note
from tableval.plots.maps.figure import MAP_ARGUMENTS, draw_map
from tableval.plots.maps.observed import tercile_plot
from tableval.plots.maps.rows import arrange, numbers, table_to_map
from tableval.plots.scales import MISSING, NO_VALUE, NOT_DEFINED, KeyLine, Lacking, Scale, amount_scale, score_scale
from tableval.plots.style import Palette, given_colours, plain_text
from tableval.prepare.areas.shapes import Shapes
from tableval.schema.columns import SPACE, TERCILES, Names, find_dimensions, require_column, require_columns, role_of

IN_SCORE_UNITS = ("estimate", "difference", "lower", "upper")
_MOST_KEYS = 6
_VALUE_TITLES = {
    "below": Text("Probability of below normal"),
    "normal": Text("Probability of near normal"),
    "above": Text("Probability of above normal"),
    "probability": Text("Forecast probability"),
    "pred": Text("Forecast"),
    "obs": Text("Observed", context="an axis of observed values"),
    "obs_cat": Text("Observed category"),
    "p_value": Text("p-value"),
    "n": Text("Number of cases"),
}
_LIMITS = {"lower": Text("{title}: lower limit"), "upper": Text("{title}: upper limit")}


@public(MAP_ARGUMENTS)
def plot_map(
    table: Table,
    column: str,
    *,
    by: Names = None,
    dots: Table | None = None,
    regions: Shapes | None = None,
    region_name: str | None = None,
    breaks: Sequence[float] | None = None,
    palette: Palette | None = None,
    boundaries: Shapes | bool = True,
) -> p9.ggplot:
    """Map a column of a table: cells for a grid, points for stations, and areas for a table by country or region.

    A score is blue where it beats no skill and red where it does not. Infinite values are black and undefined ones
    hatched. A place without a row, or with a missing amount, is blank. A place where `significant` is true gets a dot.
    An area without a value is hatched.

    Args:
        table: A table of scores or of any other values, or the path of its file.
        column: The column to show. In a table from `bootstrap` or `compare` it may be the name of a score, or
            `"estimate"` or `"difference"` for a panel for each score. A name such as `"rocs"` gives a panel for each
            category.
        dots: The result of `signal_test`, `bootstrap` or `compare` for the same places and panels, or the path of its
            file. Its `significant` places get the dots, in place of the table's own.
        breaks: The edges between the colours, which otherwise suit the values. Fix them to compare two maps.
        palette: `"rainfall"` (brown to green) or `"temperature"` (blue to red), for amounts, anomalies, biases and
            tercile probabilities. Or your own colours, from the lowest value to the highest, for any column.

    Returns:
        A plotnine `ggplot` with the maps and their key.

    Examples:
        >>> from tableval import datasets
        >>> rain = datasets.synthetic_hindcast().filter(year=1997)
        >>> plot = plot_map(rain, "obs", palette="rainfall") + p9.labs(title="Synthetic rainfall")
    """
    frame = table_to_map(table, column, by)
    breaks = checked_breaks(breaks)
    given_colours(palette)
    named = require_columns(frame.columns, by, "by")
    if areas := find_areas(frame, regions, region_name):
        frame = areas.rows_of(frame)
    frame = stack_categories(frame, column, named)
    long = is_long(frame.columns)
    if long:
        frame, column = choose_score(_in_natural_order(frame), column)
        # Whatever stands before `score` is a group or the system, under any name.
        groups = frame.columns[: frame.columns.index("score")]
        named = [*(name for name in groups if role_of(name) not in SPACE), *named]
    column = require_column(frame.columns, column, "column")
    if role_of(column) == "terc_cat":
        if dots is not None:
            raise TablevalError("A map of observed terciles takes no dots=. Leave it out.", arguments=["dots"])
        borders = regions if regions is not None and boundaries is True else boundaries
        return tercile_plot(frame, o=column, by=named, palette=palette or "rainfall", boundaries=borders)

    values = {"value": numbers(frame, column)}
    stippled = frame.schema.get("significant") == pl.Boolean and column != "significant"
    if stippled:
        values["significant"] = frame["significant"].fill_null(False)
    scored = long and column in IN_SCORE_UNITS
    if long and (frame["score"].n_unique() > 1 or not scored):  # a lone score is named by the title
        named = ["score", *named]
    named = named or _text_groups(frame, column)
    meaning = None
    if dots is not None:
        scores = frame["score"] if long else pl.repeat(column, frame.height, eager=True)
        values["significant"], meaning = match_dots(frame, dots, named, scores, values["value"].is_not_null())
    if scored:
        values["score"] = frame["score"].alias("")
    arranged = areas.arrange(frame, values, named) if areas else arrange(frame, values, named, "plot_map")
    rows = arranged.rows if scored else arranged.rows.with_columns(score=pl.lit(column))

    compared = scored and "difference" in frame.columns
    names = rows["score"].unique().sort().to_list()
    declared = [known_score(name) if scored else _score_in(frame, name) for name in names]
    scales = [
        score_scale(score, compared, palette) or amount_scale(name, rows.filter(score=name)["value"], palette)
        for name, score in zip(names, declared, strict=True)
    ]
    lacking = NOT_DEFINED if long or "n" in frame.columns or any(declared) else MISSING
    legends, rows, notes = _shade(rows, dict(zip(names, scales, strict=True)), breaks, NO_VALUE if areas else lacking)
    if meaning:
        notes.append(meaning)
    elif stippled:
        notes.append(plain_note(rows["significant"].any()))
    return draw_map(
        replace(arranged, rows=rows),
        legends,
        title=title_of(names, declared[0], column, scored, compared),
        legend=_legend_title(column, scored or any(declared)),
        notes=notes,
        boundaries=boundaries,
        regions=regions,
    )


def _shade(
    rows: pl.DataFrame, scales: dict[str, Scale], breaks: Sequence[float] | None, lacking: Lacking
) -> tuple[list[list[KeyLine]], pl.DataFrame, list[str]]:
    """The keys, the rows with their `key` and `line` in it, and the notes on how to read them."""
    # Scores share a key only if they share their units too, as skill scores and one score's categories do.
    sharing: dict[tuple[Scale, str], list[str]] = {}
    for name, scale in scales.items():
        sharing.setdefault((scale, "" if scale.least > 0 else _split_category(name)[0]), []).append(name)
    if len(sharing) > _MOST_KEYS:
        raise TablevalError(
            f"The scores {show_list(scales)} each need a key, and a map has room for {_MOST_KEYS}. "
            f"Map one at a time, as in plot_map(table, {next(iter(scales))!r})."
        )
    legends, shaded, notes = [], [], {}
    for index, ((scale, _), names) in enumerate(sharing.items()):
        part = rows.filter(pl.col("score").is_in(names))
        found = part["value"].to_numpy()
        key, lines = scale.classes(found, breaks).shade(found, lacking)
        label = "; ".join(map(short_title, [common] if (common := _common_name(names)) else names))
        heading = [KeyLine(label)] if len(sharing) > 1 else []
        legends.append([*heading, *key])
        shaded.append(part.with_columns(key=index, line=lines + len(heading)))
        notes[label] = scale.note
    alike = set(notes.values())
    shown = alike if len(alike) == 1 else [titled(label, note) for label, note in notes.items() if note]
    return legends, pl.concat(shaded), list(filter(None, shown))


def _score_in(frame: pl.DataFrame, name: str) -> ResultColumn | None:
    """In a weather file, which has no `n`, `air` is a temperature and not the average interest rate."""
    return None if name.casefold() == "air" and "n" not in frame.columns else result_column(name, frame.columns)


def _split_category(name: str) -> tuple[str, int, str]:
    """A result column such as `rocs_above` as its score, its tercile's rank (-1 if it has none) and its category."""
    score = known_score(name)
    if score is None or score.category is None:
        return name, -1, ""
    role = role_of(score.category)
    return score.score_name, TERCILES.index(role) if role in TERCILES else -1, score.category


def _common_name(names: Sequence[str]) -> str | None:
    """The one result column, or the one score whose categories these are."""
    scores = {_split_category(name)[0] for name in names}
    return names[0] if len(names) == 1 else scores.pop() if len(scores) == 1 else None


def _in_natural_order(frame: pl.DataFrame) -> pl.DataFrame:
    scores = frame["score"].cast(pl.String).fill_null("missing")
    return frame.with_columns(scores.cast(pl.Enum(sorted(scores.unique(), key=_split_category))))


def stack_categories(frame: pl.DataFrame, name: str, by: list[str]) -> pl.DataFrame:
    """For a score that has only a column for each category, the long table that `bootstrap` would give."""
    if not isinstance(name, str) or {name.casefold(), "score", "estimate"} & set(map(str.casefold, frame.columns)):
        return frame
    parts = columns_of(name, [other for other in frame.columns if result_column(other, frame.columns)])
    if not parts:
        return frame
    groups = frame[list(dict.fromkeys([*find_dimensions(frame.columns), *(by or _text_groups(frame, parts[0]))]))]
    return pl.concat(groups.with_columns(score=pl.lit(part), estimate=numbers(frame, part)) for part in parts)


def checked_breaks(breaks: Sequence[float] | None) -> list[float] | None:
    if breaks is None:
        return None
    try:
        edges = [] if isinstance(breaks, str) else [float(edge) for edge in breaks]
    except (TypeError, ValueError):
        edges = []
    if not 1 <= len(edges) <= 20 or not all(a < b for a, b in pairwise([-math.inf, *edges, math.inf])):
        raise TablevalError(
            f"breaks= takes 1 to 20 rising, finite numbers, such as [-0.1, 0, 0.1], but got {breaks!r}.",
            arguments=["breaks"],
        )
    return edges


def choose_score(frame: pl.DataFrame, name: str) -> tuple[pl.DataFrame, str]:
    """The rows and the column that `name` means in a long table of scores."""
    if not isinstance(name, str) or name.casefold() in map(str.casefold, frame.columns):
        return frame, name
    scores = frame["score"].cast(pl.String)
    value = "difference" if "difference" in frame.columns else "estimate"
    known = scores.drop_nulls().unique().sort().to_list()
    if chosen := columns_of(name, known):
        return frame.filter(scores.is_in(chosen)), value
    raise TablevalError(
        f"{name!r} is neither a column nor a score of this table.{did_you_mean(name, [*known, *frame.columns])} "
        f"Give {value!r}, or one of the scores {show_list(known)}."
    )


def _text_groups(frame: pl.DataFrame, column: str) -> list[str]:
    """In a table of scores, the text columns of its by= that vary at a place, and so must make panels."""
    if "n" not in frame.columns or result_column(column, frame.columns) is None:
        return []
    dimensions = find_dimensions(frame.columns)
    distinct = frame[dimensions].n_unique() if dimensions else 0
    return [
        name
        for name in frame.columns[: frame.columns.index(column)]
        if name not in dimensions
        and not frame.schema[name].is_float()
        and frame[[*dimensions, name]].n_unique() > distinct
    ]


def is_long(columns: Sequence[str]) -> bool:
    """Whether a table has a row for each score, as those of `bootstrap` and `compare` have."""
    return "score" in columns and ("estimate" in columns or "difference" in columns)


def _value_title(column: str) -> str | None:
    """In words, for the usual columns that are not scores."""
    if category_number(column):
        return titled(say(Text("Probability")), show_category(column))
    role = role_of(column)
    text = _VALUE_TITLES.get(role if role in TERCILES else column)
    return say(text) if text else None


def _legend_title(column: str, is_score: bool) -> str:
    if is_score:
        return say(Text("Difference") if column == "difference" else Text("Score"))
    if role_of(column) in TERCILES or category_number(column) or column == "probability":
        return say(Text("Probability"))
    return "" if column in _VALUE_TITLES else plain_text(column)


def title_of(names: Sequence[str], score: ResultColumn | None, column: str, scored: bool, compared: bool) -> str:
    name = _common_name(names)
    if name is None:
        title = say(Text("Scores"))
    elif score is None:
        title = _value_title(column) or name
    else:
        title = score_title(score) if len(names) == 1 else score.said_title()
        title = capital(title)
    if compared:
        title = say(Text("{title}, minus the baseline's"), title=title)
    return plain_text(say(_LIMITS[column], title=title) if scored and column in _LIMITS else title)
