"""Whatever the user passes as a table, as a polars frame."""

import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import polars as pl

from tableval.core.errors import TablevalError

if TYPE_CHECKING:
    import pandas
    import pyarrow

PathLike: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = Union[pl.DataFrame, pl.LazyFrame, "pandas.DataFrame", "pyarrow.Table", str, os.PathLike[str]]

_open_path: Callable[[PathLike], pl.DataFrame | pl.LazyFrame] = pl.scan_parquet  # type: ignore[assignment]


def set_path_opener(opener: Callable[[PathLike], pl.DataFrame | pl.LazyFrame]) -> None:
    """Let the readers serve paths without the core importing them."""
    global _open_path
    _open_path = opener


def open_table(table: Table) -> pl.DataFrame | pl.LazyFrame:
    """The table as it is cheapest to hold: lazy for parquet and LazyFrames, otherwise in memory."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table
    if isinstance(table, str | os.PathLike):
        return _open_path(table)
    if _is_instance(table, "pandas", "DataFrame"):
        return _from_pandas(table)
    if _is_instance(table, "pyarrow", "Table"):
        return pl.DataFrame(table)
    hint = " Convert it with tableval.from_xarray()." if type(table).__module__.startswith("xarray") else ""
    raise TablevalError(
        f"Expected a table (polars, pandas or pyarrow) or a path, but got {type(table).__name__}.{hint}"
    )


def as_frame(table: Table) -> pl.DataFrame:
    opened = open_table(table)
    return opened if isinstance(opened, pl.DataFrame) else collect(opened)


def collect(query: pl.LazyFrame) -> pl.DataFrame:
    """Run a query on the user's source, whose files may turn out damaged or unlike each other only now."""
    try:
        return query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:  # a damaged page may panic
        raise TablevalError(
            f"The table could not be read: {str(error).splitlines()[0]}\n"
            "Check that its files are whole, and that all have the same columns and types."
        ) from error


def _is_instance(value: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _from_pandas(frame: Any) -> pl.DataFrame:
    # xarray's to_dataframe() keeps the dimensions in the index.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    try:
        return pl.from_pandas(frame.reset_index(levels) if levels else frame)
    except (ValueError, TypeError) as error:
        raise TablevalError(
            f"The pandas table could not be converted: {error}\nGive each column its own name and one type."
        ) from error
