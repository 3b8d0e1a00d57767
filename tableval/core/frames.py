"""What a table can be, and running a query on one."""

import os
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.progress import track
from tableval.core.tiles import Tiled

if TYPE_CHECKING:
    import pandas
    import pyarrow

PathLike: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = Union[pl.DataFrame, pl.LazyFrame, "pandas.DataFrame", "pyarrow.Table", PathLike, Tiled]
# A table once it is opened.
Source: TypeAlias = pl.DataFrame | pl.LazyFrame | Tiled


def collect(query: pl.LazyFrame) -> pl.DataFrame:
    """Run a query on the user's source, whose files may turn out damaged or unlike each other only now."""
    try:
        return query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:  # a damaged page may panic
        raise TablevalError(
            f"The table could not be read: {str(error).splitlines()[0]}\n"
            "Check that its files are whole, and that all have the same columns and types."
        ) from error


def schema_of(source: Source) -> pl.Schema:
    if isinstance(source, Tiled):
        return source.case_schema
    return source.schema if isinstance(source, pl.DataFrame) else collect(source.head(0)).schema


def derived_columns(source: Source) -> Collection[str]:
    return source.derived if isinstance(source, Tiled) else ()


def distinct(source: Source, dimensions: Sequence[str]) -> pl.DataFrame:
    """The combinations of these dimension columns, in any order."""
    if isinstance(source, Tiled):
        return source.distinct(dimensions)
    return collect(source.lazy().select(pl.selectors.by_name(dimensions)).unique())


def pieces(source: Source, columns: Collection[str]) -> Iterator[pl.LazyFrame]:
    """All rows, for a look at these columns: a table at once, and tiles one after another."""
    if not isinstance(source, Tiled):
        yield source.lazy()
        return
    tiles = source.tiles(columns)
    yield from (read()[0].lazy() for read in track(tiles, len(tiles), "Checking"))
