"""Constant columns for what a file leaves out, such as its year."""

from collections.abc import Mapping
from datetime import date
from numbers import Real
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import PathLike, collect
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.tabular.canonical import canonical_key
from tableval.io.tabular.column_types import ColumnReader
from tableval.io.tabular.numerals import Notation
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.time.checks import are_placeholders
from tableval.model.columns import column, find_role, role_of, roles_of
from tableval.model.months import month_number, season_months

_YEARS_MOVED_BACK = Text("{file} stamps {season:season} with its month {month}, so each year became the one before.")


def read_constants(assign: Mapping[str, Any] | None) -> dict[str, pl.Series]:
    """Each value as a column of one row. Text is read as a cell would be, so "2022" is a year and "Mar-May" is MAM."""
    if assign is None:
        return {}
    if not isinstance(assign, Mapping) or not all(
        isinstance(name, str) and isinstance(value, str | Real | date) for name, value in assign.items()
    ):
        raise TablevalError(
            f"assign= takes one value for each name, such as {{'year': 2022}}, but got {assign!r}.",
            arguments=["assign"],
        )
    return {name: _constant(name, value) for name, value in assign.items()}


def add_constants(table: pl.LazyFrame, constants: dict[str, pl.Series], path: PathLike) -> pl.LazyFrame:
    stored = table.collect_schema().names()
    for name, value in constants.items():
        names = table.collect_schema().names()
        roles = roles_of(names)
        existing = next((other for other in names if other == name or roles.get(other) == _meaning(name)), None)
        found = [] if existing is None else _distinct(table, existing)
        if _meaning(name) == "year" and are_placeholders(found):
            table = table.with_columns(column(existing or name).cast(value.dtype) - int(min(found)) + value[0])
            continue
        if _meaning(name) == "year" and existing is None:
            table = _without_placeholder_date(table)
        if any(other != value[0] for other in found):
            raise TablevalError(
                f"assign= sets {name!r} to {value[0]!r}, but {path} already has the column {existing!r}, with "
                f"{show_list(found, 5)}. Leave it out of assign=.",
                arguments=["assign"],
            )
        table = table.with_columns(pl.lit(value[0], value.dtype).alias(existing or name))
    season = next((value[0] for name, value in constants.items() if role_of(name) == "season"), None)
    if season is None or find_role(stored, "season"):
        return table
    return _without_stamp(table, str(season), stored, path)


def _without_placeholder_date(table: pl.LazyFrame) -> pl.LazyFrame:
    if table.collect_schema().get("date") not in (pl.Date, pl.Datetime):
        return table
    dates = collect(table.select(pl.col("date").drop_nulls().unique())).to_series()
    return table.drop("date") if len(dates) == 1 and are_placeholders([dates[0].year]) else table


def _without_stamp(table: pl.LazyFrame, season: str, stored: list[str], path: PathLike) -> pl.LazyFrame:
    """A file may stamp a season with one of its months, and then has DJF under the year of its January."""
    month, year = (find_role(stored, role) for role in ("month", "year"))
    if month is None or not (run := season_months(season)):
        return table
    stamps = _distinct(table, month)
    if len(stamps) > 1:
        raise TablevalError(
            f"assign= calls every row {season}, but {path} has values for the months {show_list(stamps)}. Make seasons "
            f"of them with to_seasons(), or with: tableval convert FILE OUT --seasons {season} --how sum (or mean)",
            arguments=["assign"],
        )
    stamp = next((month_number(str(stamp)) or stamp for stamp in stamps), None)
    if stamp not in run:
        return table
    if year and stamp < run[0]:
        log_step(_YEARS_MOVED_BACK, file=str(path), season=season, month=stamp)
        table = table.with_columns(column(year).cast(pl.Int32) - 1)
    return table.select(column(name) for name in table.collect_schema() if name != month)


def _distinct(table: pl.LazyFrame, name: str) -> list[Any]:
    return collect(table.select(column(name).drop_nulls().unique().sort())).to_series().to_list()


def _meaning(name: str) -> str:
    return role_of(name) or name


def _constant(name: str, value: Any) -> pl.Series:
    origins = RowOrigins("assign=", "row", pl.Series([1]))
    role = _meaning(name)
    values = pl.Series([value])
    if isinstance(value, str):
        values = ColumnReader(origins, Notation(None, ".")).read(values.str.strip_chars(), role)
    values = canonical_key(values, role, origins)
    if origins.cautions or values[0] is None or (role in ("year", "month") and not values.dtype.is_integer()):
        raise TablevalError(
            f"assign= cannot set {name!r} to {value!r}. Write it as in year=2022, month=3, season='MAM'.",
            arguments=["assign", "year"],
        )
    return values
