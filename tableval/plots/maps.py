"""A map of any column, coloured by what its score's declaration says is good."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import plotnine as p9
import polars as pl

import tableval.scores  # noqa: F401  (declares the scores)
from tableval.core.columns import DIMENSIONS, SPACE, TERCILES, Names, require_column, require_columns, role_of
from tableval.core.declaration import Declaration, declaration_of
from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.frames import Table, as_frame
from tableval.plots import map_keys as keys
from tableval.plots.map_figure import draw_map
from tableval.plots.map_keys import Classes, Shade, show_number
from tableval.plots.map_rows import arrange, numbers
from tableval.plots.style import Palette, plain_text, shades
from tableval.plots.tercile_maps import tercile_plot
from tableval.prepare.boundaries import Shapes

_IN_SCORE_UNITS = ("estimate", "difference", "lower", "upper")
_MOST_KEYS = 6
_PROBABILITY_EDGES = (10, 20, 30, 40, 50, 60, 70)


@dataclass(frozen=True)
class _Scale:
    """How a quantity is coloured. Its classes reach `least` to `most` from the centre, as the values need."""

    low: Sequence[str] = ()
    high: Sequence[str] = keys.AMOUNT
    centre: float | None = None
    least: float = 0.0
    most: float = math.inf
    edges: Sequence[float] | None = None
    note: str = ""

    def classes(self, values: np.ndarray, breaks: Sequence[float] | None) -> Classes:
        edges = breaks or self.edges
        if self.centre is None:
            return keys.sequential(values, self.high, edges)
        edges = edges or keys.edges_around(values, self.centre, self.least, self.most)
        return keys.diverging(edges, self.centre, self.low, self.high)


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
    hatched; a place without a row is blank. Where a boolean column `significant` is true, the place gets a dot.
    In a table from `bootstrap` or `compare`, `column` may be a score's name, or "estimate" or "difference" for a
    panel per score.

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
    long = "score" in frame.columns and any(name in frame.columns for name in ("estimate", "difference"))
    if long:
        frame, column = _choose_score(frame, column)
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
        values["score"] = frame["score"].cast(pl.String).fill_null("missing").alias("")
    arranged = arrange(frame, values, named or _text_groups(frame, column), "plot_map")
    rows = arranged.rows if scored else arranged.rows.with_columns(score=pl.lit(column))

    compared = scored and "difference" in frame.columns
    names = rows["score"].unique().sort().to_list()
    declared = [_declaration(name, scored or "n" in frame.columns) for name in names]
    scales = [
        _score_scale(score, compared, palette) or _amount_scale(name, rows.filter(score=name)["value"], palette)
        for name, score in zip(names, declared, strict=True)
    ]
    # Scores share a key only if they share their units too, as skill scores do.
    shared = len(names) == 1 or (all(scale == scales[0] for scale in scales) and scales[0].least > 0)
    if not shared and len(names) > _MOST_KEYS:
        raise TablevalError(
            f"The scores {show_list(names)} each need a key, and a map has room for {_MOST_KEYS}. "
            f"Map one at a time, as in plot_map(table, {names[0]!r})."
        )
    parts = [rows] if shared else [rows.filter(score=name) for name in names]
    legends, shaded = [], []
    for index, part in enumerate(parts):
        found = part["value"].to_numpy()
        key, lines = scales[index].classes(found, breaks).shade(found)
        heading = [] if shared else [Shade(plain_text(names[index]))]
        legends.append([*heading, *key])
        shaded.append(part.with_columns(key=index, line=lines + len(heading)))

    notes = list(dict.fromkeys(scale.note for scale in scales))
    if len(notes) > 1:
        notes = [f"{plain_text(name)}: {scale.note}" for name, scale in zip(names, scales, strict=True) if scale.note]
    if stippled:
        notes.append("Dots: statistically significant." if rows["significant"].any() else "No place is significant.")
    return draw_map(
        replace(arranged, rows=pl.concat(shaded)),
        legends,
        title=_title(names, declared[0], column, scored, compared),
        legend=plain_text(names[0] if column == "estimate" and len(names) == 1 else column),
        notes=[note for note in notes if note],
        boundaries=boundaries,
    )


def _checked(breaks: Sequence[float] | None) -> list[float] | None:
    if breaks is None:
        return None
    try:
        edges = [] if isinstance(breaks, str) else [float(edge) for edge in breaks]
    except (TypeError, ValueError):
        edges = []
    if not 1 <= len(edges) <= 20 or not all(a < b for a, b in pairwise([-math.inf, *edges, math.inf])):
        raise TablevalError(
            f"breaks= takes 1 to 20 rising, finite numbers, such as [-0.1, 0, 0.1], but got {breaks!r}."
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
    dimensions = [name for name in frame.columns if role_of(name) in DIMENSIONS]
    distinct = frame[dimensions].n_unique() if dimensions else 0
    return [
        name
        for name in frame.columns[: frame.columns.index(column)]
        if name not in dimensions
        and not frame.schema[name].is_float()
        and frame[[*dimensions, name]].n_unique() > distinct
    ]


def _declaration(name: str, among_scores: bool) -> Declaration | None:
    score = declaration_of(name.casefold())
    if score is None:
        return None
    suffix = name.casefold().removeprefix("clim_").removeprefix(score.name).removeprefix("_")
    # Weather files have columns such as air, air_temperature and rel_humidity.
    if not among_scores and (name.casefold() == "air" or suffix not in ("", *TERCILES)):
        return None
    if score.name == "hs" and suffix == "min":  # hits on the least likely category are bad
        return replace(score, direction="lower", perfect=0.0)
    return None if (score.name, suffix) == ("hs", "mid") else score


def _score_scale(score: Declaration | None, compared: bool, palette: Palette | None) -> _Scale | None:
    if score is None:
        return _Scale(keys.UNDER, keys.OVER, 0.0) if compared else None
    # The distance from no skill to perfect. Capping the scale there keeps a few dreadful places from flattening it.
    span = abs(score.perfect - score.no_skill) if score.no_skill is not None else math.inf
    least, most = (0.2 * span, span) if 0 < span < math.inf else (0.0, math.inf)
    if score.direction == "target":
        low, high = shades(palette) if palette else (keys.UNDER, keys.OVER)
        if compared:
            return _Scale(low, high, 0.0, note="Either sign may be the better one.")
        note = f"The ideal is {show_number(score.perfect)}."
        if score.no_skill is None:
            return _Scale(low, high, score.perfect, most=score.perfect - score.range[0], note=note)
        return _Scale(low, high, score.no_skill, note=f"No skill is {show_number(score.no_skill)}. {note}")
    low, high = (keys.WORSE, keys.BETTER) if score.direction == "higher" else (keys.BETTER, keys.WORSE)
    if compared:
        return _Scale(low, high, 0.0, least / 10, most, note="Blue is better than the baseline, red is worse.")
    if score.no_skill is None:
        return _Scale(note=f"{score.direction.capitalize()} is better.")
    note = f"Blue is better than no skill ({show_number(round(score.no_skill, 4))}), red is worse."
    return _Scale(low, high, score.no_skill, least, most, note=note)


def _amount_scale(name: str, values: pl.Series, palette: Palette | None) -> _Scale:
    low, high = shades(palette or "rainfall")
    role, found = role_of(name), values.drop_nulls().to_numpy()
    if role in TERCILES and found.size and 0 <= found.min() <= found.max() <= 100:
        total = 100 if found.max() > 2 else 1
        sides = {"below": (high, low), "normal": (keys.OVER, keys.UNDER), "above": (low, high)}[role]
        edges = [edge * total / 100 for edge in _PROBABILITY_EDGES]
        return _Scale(*sides, total / 3, edges=edges, note="Climatology gives each tercile one third.")
    finite = found[np.isfinite(found)]
    if finite.size and finite.min() < 0 < finite.max():
        return _Scale(low, high, 0.0) if palette else _Scale(keys.UNDER, keys.OVER, 0.0)
    if palette and finite.size and finite.min() < 0:
        return _Scale(high=(*low[::-1], keys.NEUTRAL))
    return _Scale(high=(keys.NEUTRAL, *high)) if palette else _Scale()


def _title(names: Sequence[str], score: Declaration | None, column: str, scored: bool, compared: bool) -> str:
    if len(names) > 1:
        title = "Scores"
    elif score is None:
        title = f"Probability of {'near' if role_of(column) == 'normal' else column.lower()} normal"
        title = title if role_of(column) in TERCILES else names[0]
    else:
        suffix = names[0].removeprefix(score.name).strip("_") if names[0].startswith(score.name) else names[0]
        title = score.title[:1].upper() + score.title[1:] + (f" ({suffix})" if suffix else "")
    if compared:
        title += ", minus the baseline's"
    return plain_text(title + (f": {column} limit" if scored and column in ("lower", "upper") else ""))
