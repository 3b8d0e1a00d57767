"""A map of any column, coloured by what its score's declaration says is good."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.frames import Table
from tableval.engine.declaration import Declaration, declaration_of
from tableval.geo.boundaries import Shapes
from tableval.io.opening import as_frame
from tableval.plots.maps.figure import draw_map
from tableval.plots.maps.legends import MISSING, NOT_DEFINED, Shade
from tableval.plots.maps.rows import arrange, numbers
from tableval.plots.maps.scales import Scale, amount_scale, find_score, score_scale
from tableval.plots.maps.terciles import tercile_plot
from tableval.plots.style import Palette, plain_text, shades
from tableval.schema.columns import SPACE, TERCILES, Names, find_dimensions, require_column, require_columns, role_of

_IN_SCORE_UNITS = ("estimate", "difference", "lower", "upper")
_MOST_KEYS = 6


def plot_map(
    table: Table,
    column: str,
    *,
    by: Names = None,
    breaks: Sequence[float] | None = None,
    palette: Palette | None = None,
    boundaries: Shapes | bool = True,
) -> p9.ggplot:
    """Map a column of a table that has `lon` and `lat`: cells for a grid, points for stations.

    A score is blue where it beats no skill and red where it does not. Infinite values are black and undefined ones
    hatched; a place without a row, or with a missing amount, is blank. Where `significant` is true, it gets a dot.
    In a table from `bootstrap` or `compare`, `column` may be a score's name, or "estimate" or "difference" for a
    panel per score. A name such as "rocs" gives a panel for each category.

    There is a panel for each month, year, system and so on, and for each value of the further columns in `by`.
    `breaks` are the edges between the colours, which otherwise suit the values: fix them to compare two maps.
    `palette` is "rainfall" (brown to green) or "temperature" (blue to red), for amounts, anomalies, biases and
    tercile probabilities. `boundaries` is a GeoJSON or shapefile to draw in place of the bundled borders, or False
    for none. Borders imply no position on the status of any territory.

    >>> from tableval import datasets
    >>> rain = datasets.synthetic_hindcast().filter(year=1997)
    >>> plot = plot_map(rain, "obs", palette="rainfall") + p9.labs(title="Synthetic rainfall")
    """
    frame, breaks = as_frame(table), _checked(breaks)
    if palette is not None:
        shades(palette)
    named = require_columns(frame.columns, by, "by")
    frame = _stack_categories(frame, column, named)
    long = "score" in frame.columns and any(name in frame.columns for name in ("estimate", "difference"))
    if long:
        frame, column = _choose_score(_in_natural_order(frame), column)
        # Whatever stands before `score` is a group or the system, under any name.
        groups = frame.columns[: frame.columns.index("score")]
        named = [*(name for name in groups if role_of(name) not in SPACE), *named]
    column = require_column(frame.columns, column, "column")
    if role_of(column) == "terc_cat":
        return tercile_plot(frame, o=column, by=named, palette=palette or "rainfall", boundaries=boundaries)

    values = {"value": numbers(frame, column)}
    stippled = frame.schema.get("significant") == pl.Boolean and column != "significant"
    if stippled:
        values["significant"] = frame["significant"].fill_null(False)
    scored = long and column in _IN_SCORE_UNITS
    if long and (frame["score"].n_unique() > 1 or not scored):  # a lone score is named by the title
        named = ["score", *named]
    if scored:
        values["score"] = frame["score"].alias("")
    arranged = arrange(frame, values, named or _text_groups(frame, column), "plot_map")
    rows = arranged.rows if scored else arranged.rows.with_columns(score=pl.lit(column))

    compared = scored and "difference" in frame.columns
    names = rows["score"].unique().sort().to_list()
    declared = [find_score(name, scored or "n" in frame.columns) for name in names]
    scales = [
        score_scale(score, compared, palette) or amount_scale(name, rows.filter(score=name)["value"], palette)
        for name, score in zip(names, declared, strict=True)
    ]
    lacking = NOT_DEFINED if long or "n" in frame.columns or any(declared) else MISSING
    legends, rows, notes = _shade(rows, dict(zip(names, scales, strict=True)), breaks, lacking)
    if stippled:
        notes.append("Dots: statistically significant." if rows["significant"].any() else "No place is significant.")
    return draw_map(
        replace(arranged, rows=rows),
        legends,
        title=_title(names, declared[0], column, scored, compared),
        legend=plain_text(_common_name(names) or column if column == "estimate" else column),
        notes=notes,
        boundaries=boundaries,
    )


def _shade(
    rows: pl.DataFrame, scales: dict[str, Scale], breaks: Sequence[float] | None, lacking: Shade
) -> tuple[list[list[Shade]], pl.DataFrame, list[str]]:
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
        label = plain_text(_common_name(names) or ", ".join(names))
        heading = [Shade(label)] if len(sharing) > 1 else []
        legends.append([*heading, *key])
        shaded.append(part.with_columns(key=index, line=lines + len(heading)))
        notes[label] = scale.note
    alike = set(notes.values())
    shown = alike if len(alike) == 1 else [f"{label}: {note}" for label, note in notes.items() if note]
    return legends, pl.concat(shaded), list(filter(None, shown))


def _split_category(name: str) -> tuple[str, int]:
    """A result column such as `rocs_above` as its score and the tercile's rank, which is -1 if it has none."""
    score, _, suffix = name.rpartition("_")
    return (score, TERCILES.index(suffix.casefold())) if score and role_of(suffix) in TERCILES else (name, -1)


def _common_name(names: Sequence[str]) -> str | None:
    """The one result column, or the one score whose categories these are."""
    scores = {_split_category(name)[0] for name in names}
    return names[0] if len(names) == 1 else scores.pop() if len(scores) == 1 else None


def _in_natural_order(frame: pl.DataFrame) -> pl.DataFrame:
    scores = frame["score"].cast(pl.String).fill_null("missing")
    return frame.with_columns(scores.cast(pl.Enum(sorted(scores.unique(), key=_split_category))))


def _stack_categories(frame: pl.DataFrame, name: str, by: list[str]) -> pl.DataFrame:
    """For a score that has only a column for each category, the long table that `bootstrap` would give."""
    if not isinstance(name, str) or {name.casefold(), "score", "estimate"} & set(map(str.casefold, frame.columns)):
        return frame
    parts = [other for other in frame.columns if other.casefold().startswith(f"{name.casefold()}_")]
    if not parts or declaration_of(name.casefold()) is None:
        return frame
    groups = frame[list(dict.fromkeys([*find_dimensions(frame.columns), *(by or _text_groups(frame, parts[0]))]))]
    return pl.concat(groups.with_columns(score=pl.lit(part), estimate=numbers(frame, part)) for part in parts)


def _checked(breaks: Sequence[float] | None) -> list[float] | None:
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


def _choose_score(frame: pl.DataFrame, name: str) -> tuple[pl.DataFrame, str]:
    """The rows and the column that `name` means in a long table of scores."""
    if not isinstance(name, str) or name.casefold() in map(str.casefold, frame.columns):
        return frame, name
    scores = frame["score"].cast(pl.String)
    value = "difference" if "difference" in frame.columns else "estimate"
    folded = scores.str.to_lowercase()
    # `rocs` stands for rocs_below, rocs_normal and rocs_above.
    for chosen in (folded == name.lower(), folded.str.starts_with(name.lower() + "_")):
        if chosen.any():
            return frame.filter(chosen), value
    known = scores.drop_nulls().unique().sort().to_list()
    raise TablevalError(
        f"{name!r} is neither a column nor a score of this table.{did_you_mean(name, [*known, *frame.columns])} "
        f"Give {value!r}, or one of the scores {show_list(known)}."
    )


def _text_groups(frame: pl.DataFrame, column: str) -> list[str]:
    """In a table of scores, the text columns of its by= that vary at a place, and so must make panels."""
    if "n" not in frame.columns or declaration_of(column) is None:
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


def _title(names: Sequence[str], score: Declaration | None, column: str, scored: bool, compared: bool) -> str:
    name = _common_name(names)
    if name is None:
        title = "Scores"
    elif score is None:
        title = f"Probability of {'near' if role_of(column) == 'normal' else column.lower()} normal"
        title = title if role_of(column) in TERCILES else name
    else:
        suffix = name.removeprefix(score.name).strip("_") if name.startswith(score.name) else name
        title = score.title[:1].upper() + score.title[1:] + (f" ({suffix})" if suffix else "")
    if compared:
        title += ", minus the baseline's"
    return plain_text(title + (f": {column} limit" if scored and column in ("lower", "upper") else ""))
