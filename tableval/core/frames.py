"""What a table can be, and running a query on one."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias, Union

import polars as pl

from tableval.core.errors import TablevalError

if TYPE_CHECKING:
    import pandas
    import pyarrow


class LazyJob(Protocol):
    """What `align(lazy=True)` returns. The class is `model.job.Job`."""

    def row_batches(self) -> Iterator[pl.DataFrame]: ...


PathLike: TypeAlias = str | os.PathLike[str]
Frame: TypeAlias = pl.DataFrame | pl.LazyFrame
Table: TypeAlias = Union[Frame, "pandas.DataFrame", "pyarrow.Table", PathLike, LazyJob]


def collect(query: Frame) -> pl.DataFrame:
    """Run a query on the user's source, whose files may turn out damaged or unlike each other only now."""
    try:
        return query if isinstance(query, pl.DataFrame) else query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:  # a damaged page may panic
        raise TablevalError(
            f"The table could not be read: {str(error).splitlines()[0]}\n"
            "Check that its files are whole, and that all have the same columns and types."
        ) from error
