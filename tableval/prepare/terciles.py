"""Amounts to tercile categories."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from tableval.core.arguments import read_years
from tableval.core.frames import Table
from tableval.core.public import public
from tableval.io.sources import load
from tableval.model.keys import (
    case_roles,
    groups_in_order,
    name_dimensions,
    present,
    read_keys,
    refuse_repeats,
    without,
)
from tableval.prepare.climatology import REFERENCE_ARGUMENTS, categories_of, doubt_gaps, find_thresholds
from tableval.prepare.values import as_column, choose_value, one_per_group, read_amounts
from tableval.schema.columns import REPETITIONS, SYSTEMS, role_of
from tableval.schema.glossary import SHARED_ARGUMENTS


@public(SHARED_ARGUMENTS, REFERENCE_ARGUMENTS)
def add_tercile_cat(
    df: Table, column: str | None = None, *, years: Iterable[int] | None = None, leave_one_out: bool = False
) -> pl.DataFrame:
    """Add `terc_cat`: -1, 0 or 1 as `column` is below, within or above normal for its place and time of year.

    The thresholds are the linear 1/3 and 2/3 quantiles. A value on a threshold is normal. Where ties leave a category
    empty, or there are fewer than three years, the category is null and a warning counts such places. An observation
    that is repeated for each member or system counts once.

    Args:
        column: The amounts. By default they are the observations, or the table's only variable.

    Returns:
        The table with the column `terc_cat`, which replaces any that it had.

    Examples:
    >>> rain = pl.DataFrame({"year": [2001, 2002, 2003, 2004, 2005], "rain": [30, 10, 50, 20, 40]})
    >>> add_tercile_cat(rain, "rain")["terc_cat"].to_list()
    [0, -1, 1, -1, 1]
    """
    frame = load(df)
    name = choose_value(frame, column, "obs", "column")
    keys = read_keys(frame, name_dimensions(frame, [name]))
    values = read_amounts(frame, name)
    systems, repeats = _find_repeats(frame, keys, name, values)
    reference, rows = np.where(repeats, np.nan, values), keys["row"].to_numpy()
    thresholds = find_thresholds(
        keys, reference, case=rows, systems=systems, years=read_years(years), leave_one_out=leave_one_out
    )
    categories = categories_of(values, thresholds)
    lacking = np.flatnonzero(np.isnan(categories) & ~np.isnan(values))
    if present(keys, REPETITIONS):
        lacking = lacking[groups_in_order(keys[lacking], case_roles(keys))[1]]
    doubt_gaps(name, keys[lacking], thresholds.few[lacking])
    replaced = [other for other in frame.columns if role_of(other) == "terc_cat"]
    return without(frame, replaced).with_columns(as_column("terc_cat", categories).cast(pl.Int32))


def _find_repeats(
    frame: pl.DataFrame, keys: pl.DataFrame, name: str, values: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The system columns that have a climatology of their own, and the rows that only repeat another's value."""
    systems, members = present(keys, SYSTEMS), present(keys, ["member"])
    repeats = np.zeros(len(values), dtype=bool)
    if not present(keys, REPETITIONS):
        return systems, repeats
    refuse_repeats(frame, keys, case_roles(keys) + members)
    if not (systems or members) or role_of(name) == "pred":
        return systems, repeats
    filled = np.flatnonzero(~np.isnan(values))
    for separate in ([], systems):
        roles = [role for role in case_roles(keys) if role not in systems] + separate
        group, first = groups_in_order(keys, roles)
        if (len(first) < keys.height or role_of(name) == "obs") and not len(
            one_per_group(frame, name, group, len(first))[1]
        ):
            repeats[filled] = True
            repeats[filled[np.unique(group[filled], return_index=True)[1]]] = False
            return separate, repeats
    return systems, repeats
