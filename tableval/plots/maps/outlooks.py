"""The map of an outlook: the most likely tercile, and how likely it is."""

from dataclasses import replace
from functools import partial

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.plots.glossary import MAP_ARGUMENTS
from tableval.plots.maps.figure import draw_map
from tableval.plots.maps.rows import arrange, numbers, table_to_map
from tableval.plots.maps.zones import arrange_zones, zone_layers, zone_notes
from tableval.plots.scales import BLANK, NEUTRAL, KeyLine
from tableval.plots.style import Palette, shades
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.areas.zones.probabilities import CLASSES_ARGUMENT, Classes
from tableval.prepare.areas.zones.reading import holds_zones, read_zones, refuse_classes
from tableval.schema.columns import (
    TERCILES,
    Names,
    check_tercile_order,
    find_terciles,
    require_columns,
)
from tableval.schema.probabilities import SUM_TOLERANCE, category_total
from tableval.schema.tolerance import level_of, probability_level

TERCILE_NAMES = (Text("Below normal"), Text("Near normal"), Text("Above normal"))
NEAR_NORMAL = {
    "rainfall": ("#cfcdfa", "#aaa5f5", "#8479e8", "#6350cf", "#452aa6"),
    "temperature": ("#d4d4d4", "#ababab", "#808080", "#555555", "#2b2b2b"),
}
_LIKELIHOOD_EDGES = (0.4, 0.5, 0.6, 0.7)
_LIKELIHOODS = (Text("under 40%"), Text("40 to 50%"), Text("50 to 60%"), Text("60 to 70%"), Text("70% or more"))


@public(MAP_ARGUMENTS, CLASSES_ARGUMENT)
def tfc_plot(
    forecast: Table,
    *,
    f: Names = None,
    classes: Classes | None = None,
    by: Names = None,
    palette: Palette = "rainfall",
    boundaries: Shapes | bool = True,
) -> p9.ggplot:
    """Map the most likely tercile, shaded by its probability, as outlook forums publish it.

    Where two or three terciles tie for most likely, none is favoured. An outlook by zones is drawn as its polygons,
    each with its name and its three probabilities.

    Args:
        forecast: A table with the probabilities of the terciles, and `lon` and `lat` or polygons; or its path.
        f: The three probability columns, lowest first, as fractions or percent. Needed only where their names are not
            the usual ones. With `classes`, the column of codes.

    Returns:
        A plotnine `ggplot` with the maps and their key.

    Examples:
        >>> from tableval import datasets
        >>> plot = tfc_plot(datasets.synthetic_hindcast().filter(year=1997)) + p9.labs(title="Synthetic outlook")
    """
    frame, (low, high) = table_to_map(forecast, f, by), shades(palette)
    if is_zoned := holds_zones(frame):
        named = require_columns(frame.columns, by, "by")
        arranged = arrange_zones(read_zones(frame, f, classes, named), named)
    else:
        refuse_classes(classes)
        arranged = arrange(frame, _probabilities(frame, f), by, "tfc_plot")
    levels = arranged.rows.select(probability_level(pl.col(TERCILES)).fill_null(-1)).to_numpy()
    top, best = levels.max(axis=1), levels.argmax(axis=1)
    likelihood = np.searchsorted([level_of(edge) for edge in _LIKELIHOOD_EDGES], top, side="right")

    key: list[KeyLine] = []
    lines = np.zeros(len(top), dtype=int)
    for category, colours in ((2, high), (1, NEAR_NORMAL[palette]), (0, low)):
        key.append(KeyLine(say(TERCILE_NAMES[category])))
        lines[best == category] = len(key) + len(colours) - 1 - likelihood[best == category]
        key += [KeyLine(say(label), colour) for label, colour in zip(_LIKELIHOODS[::-1], colours[::-1], strict=True)]
        key.append(KeyLine(""))
    tied = ((levels == top[:, None]).sum(axis=1) > 1) & (top >= 0)
    for shade, found in (
        (KeyLine(say(Text("None favoured", context="no tercile is")), NEUTRAL), tied),
        (KeyLine(say(Text("No forecast")), BLANK), top < 0),
    ):
        if found.any():
            key.append(shade)
            lines[found] = len(key) - 1
    rows = arranged.rows.with_columns(line=lines)
    return draw_map(
        replace(arranged, rows=rows),
        [key],
        title=say(Text("Most likely tercile")),
        legend=say(Text("Probability")),
        boundaries=boundaries,
        notes=zone_notes(rows) if is_zoned else (),
        over=partial(zone_layers, arranged, (low, NEAR_NORMAL[palette], high)) if is_zoned else None,
    )


def _probabilities(frame: pl.DataFrame, f: Names) -> dict[str, pl.Series]:
    """The three columns as fractions that sum to 1; all null where there is no forecast."""
    names = require_columns(frame.columns, f, "f") or find_terciles(frame.columns) or []
    if len(set(names)) != 3 or len(names) != 3:
        raise TablevalError(
            "tfc_plot needs three probability columns: 'below', 'normal' and 'above', or those named in f=. The table "
            f"has {show_list(frame.columns, 30)}. Turn an ensemble into probabilities with tfc_from_efc().",
            arguments=["f"],
        )
    check_tercile_order(names)
    given = np.column_stack([numbers(frame, name).to_numpy() for name in names])
    sums = given.sum(axis=1)
    present = ~np.isnan(given).any(axis=1) & (given != 0).any(axis=1)
    total = category_total(np.median(sums[present]) if present.any() else None)
    wrong = present & ((given < -1e-6 * total).any(axis=1) | ~(np.abs(sums / total - 1) <= SUM_TOLERANCE + 1e-6))
    if wrong.any():
        row = int(wrong.argmax())
        raise TablevalError(
            f"The probabilities {show_list(names)} must not be negative and must sum to {total}, but sum to "
            f"{sums[row]:.6g} in the row {show_row(frame.row(row, named=True))}. Mend it, or set it to missing."
        )
    shares = given / np.where(present, sums, np.nan)[:, None]
    return {role: pl.Series(names[i], shares[:, i], nan_to_null=True) for i, role in enumerate(TERCILES)}
