"""Constant columns for what a file leaves out, such as its year."""

from collections.abc import Mapping
from datetime import date
from numbers import Real
from typing import Any

import polars as pl

from tableval.core.columns import column, role_of
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import PathLike, collect
from tableval.io.canonical import canonical_key
from tableval.io.column_types import ColumnReader
from tableval.io.numerals import Notation
from tableval.io.source import Source


def read_constants(assign: Mapping[str, Any] | None) -> dict[str, pl.Series]:
    """Each value as a column of one row. Text is read as a cell would be, so "2022" is a year and "Mar-May" is MAM."""
    if assign is None:
        return {}
    if not isinstance(assign, Mapping) or not all(
        isinstance(name, str) and isinstance(value, str | Real | date) for name, value in assign.items()
    ):
        raise TablevalError(f"assign= takes one value for each name, such as {{'year': 2022}}, but got {assign!r}.")
    return {name: _constant(name, value) for name, value in assign.items()}


def add_constants(table: pl.LazyFrame, constants: dict[str, pl.Series], path: PathLike) -> pl.LazyFrame:
    for name, value in constants.items():
        own = next((other for other in table.collect_schema() if _meaning(other) == _meaning(name)), None)
        found = [] if own is None else collect(table.select(column(own).drop_nulls().unique())).to_series().to_list()
        if any(other != value[0] for other in found):
            raise TablevalError(
                f"assign= sets {name!r} to {value[0]!r}, but {path} already has the column {own!r}, with "
                f"{show_list(found, 5)}. Leave it out of assign=."
            )
        table = table.with_columns(pl.lit(value[0], value.dtype).alias(own or name))
    return table


def _meaning(name: str) -> str:
    return role_of(name) or name


def _constant(name: str, value: Any) -> pl.Series:
    source, role, values = Source("assign=", "row", pl.Series([1])), _meaning(name), pl.Series([value])
    if isinstance(value, str):
        values = ColumnReader(source, Notation(None, ".")).read(values.str.strip_chars(), role)
    values = canonical_key(values, role, source)
    if source.doubts or values[0] is None or (role in ("year", "month") and not values.dtype.is_integer()):
        raise TablevalError(
            f"assign= cannot set {name!r} to {value!r}. Write it as in year=2022, month=3, season='MAM'."
        )
    return values
