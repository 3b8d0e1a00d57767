"""Seasonal amounts from monthly or shorter ones."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.core.public import public
from tableval.io.gridded.storage import as_rows
from tableval.io.opening import is_xarray
from tableval.io.sources import load, open_sources
from tableval.io.tables import is_paths
from tableval.io.time.tables import with_dates_of_days, with_dates_of_parts
from tableval.model.columns import SHARED_ARGUMENTS, Names, require_columns, role_of
from tableval.model.cube import Cube
from tableval.prepare.aggregate.adding import NOT_ADDITIVE, How
from tableval.prepare.aggregate.months import (
    months_to_seasons,
    read_seasons,
    stamps_to_months,
    steps_to_months,
)
from tableval.prepare.aggregate.steps import ACCUMULATED_ARGUMENT, by_own_steps, read_accumulated, with_stated_periods
from tableval.prepare.table_cube import table_cube
from tableval.prepare.values import amount_columns

_CATEGORIES_NOT_ADDED = Text(
    "{columns:list} cannot be added up over months, and the seasons have none. "
    "Derive them again with add_tercile_cat() or tfc_from_efc()."
)
_SEASONS_INCOMPLETE = Text(
    "No year has every month of {seasons:periods}, so there are no values for it. Check the table's months."
)


@public(SHARED_ARGUMENTS, ACCUMULATED_ARGUMENT)
def to_seasons(
    df: Table, seasons: str | Iterable[str], *, how: How = "sum", columns: Names = None, accumulated: bool | None = None
) -> pl.DataFrame:
    """Turn the amounts of months, dekads, pentads, days or hours into seasonal ones.

    A season belongs to the year of its first month. With a month missing it is null. Members and systems stay apart.
    A forecast's months come from one start, and the season's `lead_time` is that of its first month.

    Args:
        seasons: One season or several, written as `"OND"` or as `"Oct-Dec"`.
        how: `"sum"` adds the months up, and `"mean"` averages them.
        columns: The columns of amounts. By default they are all the columns of numbers that are no dimension.

    Returns:
        The dimensions, with `season` in place of the month, and the seasonal amounts. Other columns are kept if they
        do not change within a season. Categories and probabilities are dropped, with a warning.

    Examples:
    >>> rain = pl.DataFrame({"year": [2000, 2001, 2001, 2001], "month": [12, 1, 2, 12], "rain": [10, 20, 30, 100]})
    >>> to_seasons(rain, "DJF").rows()
    [(2000, 'DJF', 60.0), (2001, 'DJF', None)]
    """
    check_choice("how", how, ("sum", "mean"))
    (frame, stored), runs = _open(df), read_seasons(seasons)
    frame = frame if stored else with_dates_of_parts(with_dates_of_days(frame))
    amounts = require_columns(frame.columns, columns, "columns") or amount_columns(frame)
    categories = [name for name in frame.columns if role_of(name) in NOT_ADDITIVE]
    if not amounts or set(amounts) & set(categories):
        raise TablevalError(
            f"Seasons are made from numeric amounts, not from {show_list(categories or frame.columns)}. "
            "Make seasons of the amounts first, then use add_tercile_cat() or tfc_from_efc()."
        )
    cube = with_stated_periods(_described(table_cube(frame, amounts), stored), amounts[0])
    periods = cube.periods
    if periods.named_by not in ("month", "date"):
        raise TablevalError(
            f"to_seasons() needs monthly or daily values, but the table is by {periods.named_by}: its dimensions are "
            f"{show_list(cube.names.values())}. Give it a month or date column, and no season."
        )
    cube = by_own_steps(cube, amounts, read_accumulated(accumulated))
    if periods.is_dated:
        cube = steps_to_months(cube, amounts, how) if periods.is_within_months else stamps_to_months(cube)
    seasonal = months_to_seasons(cube, runs, amounts, how, periods.is_within_months).rows()
    if categories:
        warn(_CATEGORIES_NOT_ADDED, columns=categories)
    filled = np.any([seasonal[name].alias("value").is_not_null().to_numpy() for name in amounts], axis=0)
    if empty := [season for season in runs if season not in seasonal["season"].filter(filled)]:
        warn(_SEASONS_INCOMPLETE, seasons=empty)
    return seasonal


def _open(table: Table) -> tuple[pl.DataFrame, Cube | None]:
    if (is_paths(table) or is_xarray(table)) and len(sources := open_sources(table)) == 1:
        data = sources[0].data
        return (load(as_rows(data)), data) if isinstance(data, Cube) else (load(data), None)
    return load(table), None


def _described(cube: Cube, stored: Cube | None) -> Cube:
    """With what the file says of its variables, which a table cannot hold."""
    described = {
        name: replace(variable, read=cube.variables[name].read, noise=cube.variables[name].noise)
        for name, variable in (stored.variables.items() if stored else ())
        if name in cube.variables and variable.labels is None
    }
    return cube.with_variables(described)
