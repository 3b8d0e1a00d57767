"""What a table can be, and running a query on one."""

import os
from typing import TYPE_CHECKING, TypeAlias, Union

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.tiles import Tiled

if TYPE_CHECKING:
    import pandas
    import pyarrow

PathLike: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = Union[pl.DataFrame, pl.LazyFrame, "pandas.DataFrame", "pyarrow.Table", PathLike, Tiled]


def collect(query: pl.LazyFrame) -> pl.DataFrame:
    """Run a query on the user's source, whose files may turn out damaged or unlike each other only now."""
    try:
        return query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:  # a damaged page may panic
        raise TablevalError(
            f"The table could not be read: {str(error).splitlines()[0]}\n"
            "Check that its files are whole, and that all have the same columns and types."
        ) from error
