"""Opening a NetCDF file, and refusing one that is damaged."""

import warnings
from pathlib import Path

import netCDF4
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError, show_list
from tableval.io.formats.netcdf.classic import check_length
from tableval.io.gridded.labelling import dataset_to_table
from tableval.io.limits import check_size
from tableval.io.selection import Selection


def read_netcdf(path: Path, selection: Selection) -> pl.DataFrame:
    try:
        check_length(path)
        with netCDF4.Dataset(path.absolute()) as file, warnings.catch_warnings():
            # Such as for two fill values, which are both honoured.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            return dataset_to_table(_as_dataset(file, path), selection, path)
    except TablevalError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise TablevalError(
            f"{path} could not be read as NetCDF: {getattr(error, 'strerror', None) or error}. "
            "It may be cut short or damaged: fetch it again."
        ) from error


def _as_dataset(file: netCDF4.Dataset, path: Path) -> xr.Dataset:
    if file.groups and not file.variables:
        raise TablevalError(
            f"{path} keeps its variables in the groups {show_list(file.groups)}. "
            "Read one with tableval.from_xarray(xarray.open_dataset(path, group=...))."
        )
    # xarray loads these as it opens the file.
    for name, variable in file.variables.items():
        if name in file.dimensions or variable.dtype is str:
            check_size(int(variable.size), path, f"in {name!r}")
    raw = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_cf=False, cache=False)
    for stored in raw.variables.values():
        if isinstance(stored.attrs.get("missing_value"), str):
            stored.attrs["missing"] = stored.attrs.pop("missing_value")
    # xarray cannot decode "months since", and decoded leads would lose their units.
    return xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
