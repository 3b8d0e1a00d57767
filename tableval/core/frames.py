"""What a table can be, and running a query on one."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeAlias, Union

import polars as pl

from tableval.core.errors import TablevalError

if TYPE_CHECKING:
    import pandas
    import pyarrow
    import xarray


class LazyJob(Protocol):
    """What `align(lazy=True)` returns. The class is `model.job.Job`."""

    def row_batches(self) -> Iterator[pl.DataFrame]: ...


PathLike: TypeAlias = str | os.PathLike[str]
Frame: TypeAlias = pl.DataFrame | pl.LazyFrame
Table: TypeAlias = Union[
    Frame, "pandas.DataFrame", "pyarrow.Table", "xarray.Dataset", "xarray.DataArray", PathLike, LazyJob
]
_READ_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)  # a damaged page may panic


def collect(query: Frame) -> pl.DataFrame:
    """Run a query on the user's source, whose files may turn out damaged or unlike each other only now."""
    try:
        return query if isinstance(query, pl.DataFrame) else query.collect()
    except _READ_ERRORS as error:
        if damaged := _damaged_part(query.lazy()):
            raise TablevalError(
                f"{damaged} could not be read: {str(error).splitlines()[0]}\n"
                "It is cut short or damaged. Copy or write it again, or take it out of its folder."
            ) from error
        raise TablevalError(
            f"The table could not be read: {str(error).splitlines()[0]}\n"
            "Check that its files are whole, and that all have the same columns and types."
        ) from error


def _damaged_part(query: pl.LazyFrame) -> Path | None:
    """polars does not say which parquet file it failed on, and its plan names only the first. The rest lie near it."""
    with contextlib.suppress(*_READ_ERRORS):
        for first, more in re.findall(r"Parquet SCAN \[(.*?)(, \.\.\..*)?\]$", query.explain(optimized=False), re.M):
            parts = [Path(name) for name in first.split(", ")]
            if more:
                root = next(folder for folder in parts[0].parents if "=" not in folder.name)
                parts = sorted(root.glob("*/" * (len(parts[0].relative_to(root).parts) - 1) + "*" + parts[0].suffix))
            return next((part for part in parts if part.is_file() and not _is_readable(part)), None)
    return None


def _is_readable(path: Path) -> bool:
    try:
        pl.scan_parquet(path, glob=False).select(pl.all().hash().max()).collect(engine="streaming")
    except _READ_ERRORS:
        return False
    return True
