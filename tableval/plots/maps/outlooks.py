"""The map of an outlook: the most likely tercile, how likely it is, and where the forecast should not be used."""

from dataclasses import replace
from functools import partial

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Language, Text, say
from tableval.core.public import public
from tableval.model.columns import TERCILES, Names, check_tercile_order, find_terciles, require_columns
from tableval.model.keys import name_dimensions, read_keys
from tableval.model.periods import resolve_periods
from tableval.model.probabilities import RowChecks, category_total, typical_sum
from tableval.model.tolerance import level_of, probability_level
from tableval.plots.labels import TERCILE_NAMES
from tableval.plots.maps.areas import find_areas
from tableval.plots.maps.figure import MAP_ARGUMENTS, draw_map
from tableval.plots.maps.rows import arrange, table_to_map
from tableval.plots.maps.zones import arrange_zones, zone_layers, zone_notes
from tableval.plots.quantities import numbers
from tableval.plots.scales import BLANK, DRY, NEUTRAL, NO_SKILL, KeyLine
from tableval.plots.style import Palette, blend, plain_text, tercile_shades
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.areas.zones import CLASSES_ARGUMENT, Classes, holds_zones, read_zones, refuse_classes
from tableval.prepare.outlooks import MAKING, OVERALL_RPSS

# The probability from which each shade starts. Under the first, the odds are too near a third to show a side.
_LIKELIHOODS = {0.4: Text("40 to 50%"), 0.5: Text("50 to 60%"), 0.6: Text("60 to 70%"), 0.7: Text("70% or more")}
_TIE = "#d3d3bd"
_MASKS = {
    "no skill": (Text("No skill in the hindcast"), NO_SKILL),
    "dry": (Text("Dry season or desert"), DRY),
    "no data": (Text("No data"), BLANK),
}
_NO_SKILL_OVERALL = Text("Over the whole area, the hindcast was no better than climatology. Use this map with caution.")
_NOTHING_SIGNIFICANT = Text("At no place did the hindcast do clearly better than luck. Use this map with caution.")


@public(MAP_ARGUMENTS, CLASSES_ARGUMENT)
def tfc_plot(
    forecast: Table,
    *,
    f: Names = None,
    classes: Classes | None = None,
    by: Names = None,
    regions: Shapes | None = None,
    region_name: str | None = None,
    caption: str | None = None,
    palette: Palette = "rainfall",
    boundaries: Shapes | bool = True,
) -> p9.ggplot:
    """Map the most likely tercile, shaded by its probability, as outlook forums publish it.

    Where no tercile reaches 40%, the map shows climatology. Where two tie for most likely, none is favoured. A place
    whose `mask` is "dry", "no data" or "no skill" shows that reason in place of its forecast. For a table from
    `outlook`, the caption says how it was made, and whether its hindcast as a whole lacks skill.

    A table by country or region is drawn as areas. An outlook by zones is drawn as its polygons, each with its name and
    its three probabilities.

    Args:
        forecast: A table with the probabilities of the terciles, and `lon` and `lat`, regions or polygons; or its path.
        f: The three probability columns, lowest first, as fractions or percent. Needed only where their names are not
            the usual ones. With `classes`, the column of codes.
        caption: Words below the map. They replace those on how an `outlook` was made.

    Returns:
        A plotnine `ggplot` with the maps and their key.

    Examples:
        >>> from tableval import datasets
        >>> plot = tfc_plot(datasets.synthetic_hindcast().filter(year=1997), caption="A synthetic forecast.")
    """
    frame = table_to_map(forecast, f, by)
    colours = tercile_shades(palette)
    notes = [plain_text(caption)] if caption else []
    areas = over = None
    if holds_zones(frame):
        named = require_columns(frame.columns, by, "by")
        arranged = arrange_zones(read_zones(frame, f, classes, named), named)
        over = partial(zone_layers, arranged, colours)
        notes.append(" ".join(zone_notes(arranged.rows)))
    else:
        refuse_classes(classes)
        areas = find_areas(frame, regions, region_name)
        frame = areas.rows_of(frame) if areas else frame
        values = _probabilities(frame, f) | _mask(frame)
        arranged = areas.arrange(frame, values, by) if areas else arrange(frame, values, by, "tfc_plot")
        if "mask" in values:
            notes = [*(notes or _describe_making(frame)), *_describe_lack_of_skill(frame)]
    key, lines = _shade(arranged.rows, colours)
    return draw_map(
        replace(arranged, rows=arranged.rows.with_columns(line=lines)),
        [key],
        title=say(Text("Most likely tercile")),
        legend=say(Text("Probability")),
        notes=["\n".join(notes)],
        boundaries=boundaries,
        regions=regions,
        over=over,
    )


def _describe_making(frame: pl.DataFrame) -> list[str]:
    if not set(MAKING) <= set(frame.columns):
        return []
    source, years, method = (
        plain_text(", ".join(frame[name].cast(pl.String).drop_nulls().unique().sort())) for name in MAKING
    )
    sentences = [say(Text("Forecast: {source}."), source=source)] if source else []
    if starts := _name_starts(frame):
        sentences.append(say(Text("Start: {starts:listing}."), starts=starts))
    text = Text("Calibrated by the method '{method}' with the reference years {years}.")
    return [" ".join([*sentences, say(text, method=method, years=years)])]


def _name_starts(frame: pl.DataFrame) -> list[str]:
    periods, language = resolve_periods(read_keys(frame, name_dimensions(frame))), Language()
    starts = np.unique(periods.issued[~np.isnat(periods.issued)]).tolist()
    if periods.is_within_months:
        return [language.day(start) for start in starts]
    return [f"{language.month(start.month)} {start.year}" for start in starts]


def _describe_lack_of_skill(frame: pl.DataFrame) -> list[str]:
    if OVERALL_RPSS in frame.columns and (best := numbers(frame, OVERALL_RPSS).max()) is not None and best <= 0:  # type: ignore[operator]
        return [say(_NO_SKILL_OVERALL)]
    if frame.schema.get("significant") == pl.Boolean and not frame["significant"].any():
        return [say(_NOTHING_SIGNIFICANT)]
    return []


def _shade(rows: pl.DataFrame, colours: tuple[tuple[str, ...], ...]) -> tuple[list[KeyLine], np.ndarray]:
    """The key, and each row's line in it. A later line of the key overrules an earlier one."""
    levels = rows.select(probability_level(pl.col(TERCILES)).fill_null(-1)).to_numpy()
    highest = levels.max(axis=1)
    likeliest = levels.argmax(axis=1)
    key: list[KeyLine] = []
    lines = np.zeros(rows.height, dtype=int)

    def add(text: Text, colour: str, places: np.ndarray) -> None:
        lines[places] = len(key)
        key.append(KeyLine(say(text), colour))

    steps = np.searchsorted([level_of(edge) for edge in _LIKELIHOODS], highest, side="right") - 1
    for tercile in (2, 1, 0):
        key.append(KeyLine(say(TERCILE_NAMES[tercile])))
        shades = blend(colours[tercile], len(_LIKELIHOODS))
        for step, text in reversed(list(enumerate(_LIKELIHOODS.values()))):
            add(text, shades[step], (likeliest == tercile) & (steps == step))
    key.append(KeyLine(""))
    add(Text("Near climatology"), NEUTRAL, steps < 0)

    has_mask = "mask" in rows.columns
    reasons = rows["mask"].fill_null("").to_numpy() if has_mask else np.full(rows.height, "")
    is_shown = reasons == ""
    is_tied = is_shown & (steps >= 0) & ((levels == highest[:, None]).sum(axis=1) > 1)
    if is_tied.any():
        add(Text("None favoured", context="no tercile is"), _TIE, is_tied)
    is_missing = is_shown & (highest < 0)
    if is_missing.any() and not has_mask:
        add(Text("No forecast"), BLANK, is_missing)
    for reason, (text, colour) in _MASKS.items():
        places = (reasons == reason) | (is_missing & has_mask & (reason == "no data"))
        if places.any():
            add(text, colour, places)
    return key, lines


def _mask(frame: pl.DataFrame) -> dict[str, pl.Series]:
    """The column of reasons. Another kind of `mask`, such as one of land and sea, is left alone."""
    if "mask" not in frame.columns:
        return {}
    reasons = frame["mask"].cast(pl.String).str.strip_chars().str.to_lowercase().replace(["", "nan"], None)
    found = set(reasons.drop_nulls().unique())
    if found and not found & set(_MASKS):
        return {}
    if unknown := sorted(found - set(_MASKS)):
        raise TablevalError(
            f"The column 'mask' holds {show_list(unknown)}, but a map can only show {show_list(_MASKS)}. "
            "Use one of those, or leave it empty where the forecast is to be shown."
        )
    return {"mask": reasons}


def _probabilities(frame: pl.DataFrame, f: Names) -> dict[str, pl.Series]:
    """The three columns as fractions that sum to 1; all null where there is no forecast."""
    names = require_columns(frame.columns, f, "f") or find_terciles(frame.columns) or []
    if len(set(names)) != 3 or len(names) != 3:
        raise TablevalError(
            "tfc_plot needs three probability columns: 'below', 'normal' and 'above', or those named in f=. The table "
            f"has {show_list(frame.columns, 30)}. Turn an ensemble into terciles with tfc_from_efc(), or map one "
            "column of other categories with plot_map().",
            arguments=["f"],
        )
    check_tercile_order(names)
    given = pl.DataFrame({role: numbers(frame, name) for role, name in zip(TERCILES, names, strict=True)})
    total = category_total(typical_sum(given, TERCILES))
    checks = RowChecks([pl.col(role) for role in TERCILES], total)
    is_wrong = checks.is_issued & (checks.is_out_of_range | checks.is_off_total)
    wrong = given.with_row_index("row").filter(is_wrong).select("row", total=checks.row_sum)
    if wrong.height:
        row, row_sum = wrong.row(0)
        raise TablevalError(
            f"The probabilities {show_list(names)} must not be negative and must sum to {total}, but sum to "
            f"{row_sum:.6g} in the row {show_row(frame.row(row, named=True))}. Mend it, or set it to missing."
        )
    shares = given.select(pl.when(checks.is_issued).then(pl.col(role) / checks.row_sum) for role in TERCILES)
    return {role: shares[role].alias(name) for role, name in zip(TERCILES, names, strict=True)}
