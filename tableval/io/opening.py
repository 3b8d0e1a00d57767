"""Whatever the user passes as a table, as a polars frame."""

import sys
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table, collect
from tableval.core.public import public
from tableval.geo.features import from_geojson, to_table
from tableval.io.gridded.storage import as_rows
from tableval.io.pandas_tables import from_pandas
from tableval.io.selection import Selection
from tableval.io.tables import is_paths, scan_table
from tableval.io.time.labels import with_plain_periods
from tableval.io.time.tables import with_missing_targets
from tableval.model.columns import SHARED_ARGUMENTS, find_dimensions
from tableval.model.job import Job


def open_table(table: Table) -> pl.DataFrame | pl.LazyFrame:
    """The table as it is cheapest to hold: lazy for parquet and LazyFrames, otherwise in memory."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table
    if isinstance(table, Job):
        return table.collect() if (rows := table.table) is None else rows
    if is_paths(table):
        return scan_table(table)  # type: ignore[arg-type]
    if _is_instance(table, "geopandas", "GeoDataFrame"):
        return to_table(from_geojson(table.__geo_interface__, "The shapes", table.crs))  # type: ignore[union-attr]
    if _is_instance(table, "pandas", "DataFrame"):
        return from_pandas(table)
    if _is_instance(table, "pyarrow", "Table"):
        return pl.DataFrame(table)  # type: ignore[arg-type]
    if is_xarray(table):
        from tableval.io.gridded.datasets import open_in_memory

        return as_rows(open_in_memory(table, Selection()))  # type: ignore[arg-type]
    raise TablevalError(
        f"Expected a table (polars, pandas, pyarrow or xarray) or a path, but got {type(table).__name__}."
    )


def open_job(table: Table) -> Job:
    """Any table as a job. A job stays as it is."""
    if isinstance(table, Job):
        return table
    rows = open_table(table) if is_paths(table) else with_plain_periods(open_table(table))  # type: ignore[type-var]
    job = Job.of_table(with_missing_targets(rows))  # type: ignore[type-var]
    if not job.columns or (isinstance(rows, pl.DataFrame) and rows.is_empty()):
        raise empty_table()
    return job


def empty_table() -> TablevalError:
    return TablevalError("The table is empty: it has no rows. Check the file, and any filter or join that made it.")


def as_frame(table: Table) -> pl.DataFrame:
    opened = open_table(table)
    return opened if isinstance(opened, pl.DataFrame) else collect(opened)


@public(SHARED_ARGUMENTS)
def dimvars(df: Table) -> list[str]:
    """List the columns that say which case a row is, such as its place and its year.

    Returns:
        The names of the dimension columns, in the table's order. The ensemble member is not a dimension.

    Examples:
        >>> dimvars(pl.DataFrame({"Year": [2020], "lon": [37.0], "member": [1], "obs": [3.2]}))
        ['Year', 'lon']
    """
    schema = df.case_schema if isinstance(df, Job) else open_table(df).collect_schema()
    return find_dimensions(schema.names())


def is_xarray(value: Any) -> bool:
    return _is_instance(value, "xarray", "Dataset") or _is_instance(value, "xarray", "DataArray")


def _is_instance(value: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
