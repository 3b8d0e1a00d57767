"""The bridge between tables and xarray, which is imported on first use."""

from typing import TYPE_CHECKING

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.public import public
from tableval.io.gridded.storage import as_rows
from tableval.io.opening import as_frame
from tableval.io.selection import Selection
from tableval.model.columns import SHARED_ARGUMENTS, Names

if TYPE_CHECKING:
    import xarray


@public()
def from_xarray(data: "xarray.Dataset | xarray.DataArray", *, variables: Names = None) -> pl.DataFrame:
    """Turn an xarray dataset or array into a long table, by the rules that `read_table` has for NetCDF.

    Args:
        data: The dataset or array. Choose its places and years beforehand, with xarray's own `sel`.
        variables: The variables to keep. By default these are all that share the dimensions of the main one.

    Returns:
        A row for each cell. Coordinates get the usual names, times become the target period, and each variable is a
        column. An array with no name gives the column `value`.

    Examples:
        >>> import xarray as xr
        >>> rain = xr.DataArray([[80.0, 95.0]], {"latitude": [5.0], "longitude": [10.0, 350.0]}, name="rain")
        >>> from_xarray(rain).to_dicts()
        [{'lon': 10.0, 'lat': 5.0, 'rain': 80.0}, {'lon': -10.0, 'lat': 5.0, 'rain': 95.0}]
    """
    import xarray as xr

    from tableval.io.gridded.datasets import open_in_memory

    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise TablevalError(
            f"from_xarray takes an xarray Dataset or DataArray, but got {type(data).__name__}. "
            "Read a file with read_table()."
        )
    return as_rows(open_in_memory(data, Selection.of(variables, None, None)))


@public(SHARED_ARGUMENTS)
def to_xarray(df: Table) -> "xarray.Dataset":
    """Turn a table into an xarray dataset.

    Returns:
        A dataset with a dimension for each of the table's own and for the member, and NaN where the table has no
        row. A station's position and a gridpoint's country become coordinates along the place. A table whose rows
        no columns tell apart, or that would be a large and nearly empty cube, lies along one dimension, `table_row`.

    Examples:
        >>> scores = pl.DataFrame({"lon": [36.0, 37.0, 37.0], "lat": [0.0, 0.0, 1.0], "mbs": [0.1, 0.2, 0.3]})
        >>> to_xarray(scores)["mbs"].to_numpy().tolist()
        [[0.1, 0.2], [nan, 0.3]]
    """
    from tableval.io.gridded.stored_tables import table_to_dataset

    return table_to_dataset(as_frame(df), for_file=False)
