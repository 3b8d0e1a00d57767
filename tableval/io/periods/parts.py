"""Dates for a record that numbers its dekads, pentads or days."""

import re
from typing import TypeVar

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.schema.columns import column, roles_of
from tableval.schema.names import fold

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)
_NAMES = {"dekad": "dekads?|dek|dekade|decada|decade", "pentad": "pentad[esa]?", "day": "doy|dayofyear|yday|jday"}
# How many days each has, and how many of them a month has.
_PARTS = {"dekad": (10, 3), "pentad": (5, 6)}


_DATED_BY_NUMBER = Text("{source}: the dates were worked out from {columns:list}.")


def with_dates_of_parts(table: _Frame, source: str = "The table") -> _Frame:
    """`date`, the first day of each part, in place of its year, month and number. Other tables stay as they are."""
    schema = table.collect_schema()
    roles: dict[str, str] = {role: name for name, role in roles_of(schema.names()).items()}
    numbered = [(name, kind) for name in schema for kind, names in _NAMES.items() if re.fullmatch(names, fold(name))]
    if len(numbered) != 1 or "year" not in roles or roles.keys() & {"date", "time", "season", "lead_time"}:
        return table
    ((name, kind),) = numbered
    used = [*(roles[role] for role in ("year", "month") if role in roles), name]
    if not all(schema[own].is_integer() for own in used):
        return table
    cases = collect(table.lazy().select(map(column, used)).drop_nulls().unique())
    if cases.n_unique(used[:-1]) == cases.height or cases[name].max() > 366:  # type: ignore[operator]
        return table  # it tells no rows apart
    year, number = column(roles["year"]), column(name).cast(pl.Int32) - 1
    month = column(roles["month"]) if "month" in roles else None
    most = cases.select(number.max()).item()
    # A year has 72 pentads that follow the months, or 73 that do not.
    if kind == "day":
        date = pl.date(year, 1, 1) + pl.duration(days=number)
    elif kind == "pentad" and most == 72:
        has_leap_day = pl.date(year, 1, 1).dt.is_leap_year() & (number > 11)
        date = pl.date(year, 1, 1) + pl.duration(days=number * 5 + has_leap_day)
    else:
        days, count = _PARTS[kind]
        is_within_month = month is not None and most < count
        if not is_within_month and month is None and most != 12 * count - 1 and (kind == "pentad" or most < count):
            raise _unclear(source, name)
        date = pl.date(
            year, column(roles["month"]) if is_within_month else number // count + 1, number % count * days + 1
        )
    fits = (
        (number >= 0) & (date.dt.year() == year) & (True if month is None or most == 72 else date.dt.month() == month)
    )
    try:
        if not cases.select(fits.all()).item():
            raise _unclear(source, name)
    except pl.exceptions.PolarsError as error:
        raise _unclear(source, name) from error
    log_step(_DATED_BY_NUMBER, source=source, columns=used)
    return table.select(date.alias("date"), *(column(own) for own in schema if own not in used))


def _unclear(source: str, name: str) -> TablevalError:
    return TablevalError(
        f"{source}: the numbers in {name!r} do not settle the dates. Count from 1 within each month or year, or give "
        "the first day of each period in a column 'date'."
    )
