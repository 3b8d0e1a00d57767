"""Tables to NetCDF."""

from pathlib import Path

import polars as pl

from tableval.io.gridded.stored_tables import table_to_dataset


def write_netcdf(df: pl.DataFrame, path: Path) -> None:
    dataset = table_to_dataset(df, keep_order=True)
    encoding = {
        name: {"_FillValue": None} if name in dataset.dims else {"zlib": True, "complevel": 1}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiu"
    }
    try:
        dataset.assign_attrs(Conventions="CF-1.8").to_netcdf(path, engine="netcdf4", encoding=encoding)
    except RuntimeError as error:
        # How the NetCDF library reports a full disk.
        raise OSError(str(error)) from error
