"""A map of any column, coloured by what its score's declaration says is good."""

from collections.abc import Sequence
from dataclasses import replace

import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.public import public
from tableval.model.columns import SPACE, Names, require_columns, role_of
from tableval.plots.labels import (
    short_title,
    titled,
)
from tableval.plots.maps.areas import find_areas
from tableval.plots.maps.dots import match_dots, plain_note
from tableval.plots.maps.figure import MAP_ARGUMENTS, draw_map
from tableval.plots.maps.observed import tercile_plot
from tableval.plots.maps.rows import arrange, table_to_map
from tableval.plots.quantities import Quantity, common_name, split_category, text_groups
from tableval.plots.scales import MISSING, NO_VALUE, NOT_DEFINED, KeyLine, Lacking, Scale, checked_breaks
from tableval.plots.style import Palette, given_colours
from tableval.prepare.areas.shapes import Shapes

_MOST_KEYS = 6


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
    quantity = Quantity.of(frame, column, named)
    if role_of(quantity.column) == "terc_cat":
        if dots is not None:
            raise TablevalError("A map of observed terciles takes no dots=. Leave it out.", arguments=["dots"])
        borders = regions if regions is not None and boundaries is True else boundaries
        return tercile_plot(frame, o=quantity.column, by=named, palette=palette or "rainfall", boundaries=borders)

    frame = quantity.table
    panels = _panel_columns(quantity, named)
    values = {"value": quantity.values, "score": quantity.row_names.alias("")}
    dot_notes = []
    if dots is not None:
        values["significant"], meaning = match_dots(frame, dots, panels, quantity.scores, quantity.values.is_not_null())
        dot_notes = [meaning]
    elif quantity.significant is not None:
        values["significant"] = quantity.significant
        dot_notes = [plain_note(quantity.significant.any())]
    arranged = areas.arrange(frame, values, panels) if areas else arrange(frame, values, panels, "plot_map")

    scales = {name: quantity.scale(name, palette) for name in quantity.names}
    lacking = NOT_DEFINED if quantity.is_result else MISSING
    keys, rows, notes = _shade(arranged.rows, scales, breaks, NO_VALUE if areas else lacking)
    return draw_map(
        replace(arranged, rows=rows),
        keys,
        title=quantity.title,
        legend=quantity.key_title,
        notes=[*notes, *dot_notes],
        boundaries=boundaries,
        regions=regions,
    )


def _panel_columns(quantity: Quantity, named: list[str]) -> list[str]:
    """Those that make panels beside the dimensions."""
    if not quantity.is_long:
        return named or text_groups(quantity.table, quantity.column)
    groups = [name for name in quantity.groups if role_of(name) not in SPACE]
    is_named_by_title = quantity.is_score and len(quantity.names) == 1
    return [*groups, *named] if is_named_by_title else ["score", *groups, *named]


def _shade(
    rows: pl.DataFrame, scales: dict[str, Scale], breaks: Sequence[float] | None, lacking: Lacking
) -> tuple[list[list[KeyLine]], pl.DataFrame, list[str]]:
    """The keys, the rows with their `key` and `line` in it, and the notes on how to read them."""
    # Scores share a key only if they share their units too, as skill scores and one score's categories do.
    sharing: dict[tuple[Scale, str], list[str]] = {}
    for name, scale in scales.items():
        sharing.setdefault((scale, "" if scale.least > 0 else split_category(name)[0]), []).append(name)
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
        common = common_name(names)
        label = short_title(common) if common else "; ".join(map(short_title, names))
        heading = [KeyLine(label)] if len(sharing) > 1 else []
        legends.append([*heading, *key])
        shaded.append(part.with_columns(key=index, line=lines + len(heading)))
        notes[label] = scale.note
    alike = set(notes.values())
    shown = alike if len(alike) == 1 else [titled(label, note) for label, note in notes.items() if note]
    return legends, pl.concat(shaded), list(filter(None, shown))
