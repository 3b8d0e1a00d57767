"""Opening a NetCDF file, and refusing one that is damaged."""

import warnings
from pathlib import Path

import netCDF4
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError, show_list
from tableval.io.formats.netcdf.chunks import with_quick_chunks
from tableval.io.formats.netcdf.classic import check_length
from tableval.io.gridded.labelled import LabelledArray, refusing_damage
from tableval.io.gridded.labelling import label_dataset
from tableval.io.gridded.without_dask import spare_dask_import
from tableval.io.limits import check_size
from tableval.io.selection import Selection

_PACKING = {"scale_factor", "add_offset"}


def open_netcdf(path: Path, selection: Selection) -> LabelledArray | pl.DataFrame:
    spare_dask_import()
    with refusing_damage(path), warnings.catch_warnings():
        # Such as for two fill values, which are both honoured.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        check_length(path)
        # The store opens the file again whenever it is needed, also in another process.
        with xr.backends.NetCDF4DataStore.open(str(path.absolute())) as store:
            _check_layout(store.ds, path)
            return label_dataset(_as_dataset(store, path.absolute()), selection, path, store.close)


def _check_layout(file: netCDF4.Dataset, path: Path) -> None:
    if file.groups and not file.variables:
        raise TablevalError(
            f"{path} keeps its variables in the groups {show_list(file.groups)}. "
            "Read one with tableval.from_xarray(xarray.open_dataset(path, group=...))."
        )
    # xarray loads these as it opens the file.
    for name, variable in file.variables.items():
        if name in file.dimensions or variable.dtype is str:
            check_size(int(variable.size), path, f"in {name!r}")


def _as_dataset(store: xr.backends.NetCDF4DataStore, path: Path) -> xr.Dataset:
    # xr.open_dataset would import every installed engine, GRIB's too, to choose among them.
    variables, attributes = store.load()
    raw = xr.Dataset({name: with_quick_chunks(own, path, name) for name, own in variables.items()}, attrs=attributes)
    return decode_stored(raw)


def decode_stored(raw: xr.Dataset) -> xr.Dataset:
    """Apply the CF attributes of packing and of missing values. Zarr has the same ones."""
    for stored in raw.variables.values():
        if isinstance(stored.attrs.get("missing_value"), str):
            stored.attrs["missing"] = stored.attrs.pop("missing_value")
        if "_Unsigned" in stored.attrs:
            stored.attrs["_Unsigned"] = str(stored.attrs["_Unsigned"]).strip().lower()
    # xarray cannot decode "months since", and decoded leads would lose their units.
    dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    # It would copy a field to mask it. The labelled array does that in place.
    fields = {name: raw.variables[name] for name, array in dataset.data_vars.items() if array.ndim > 2}
    return dataset.assign(
        {name: own for name, own in fields.items() if own.dtype.kind == "f" and not _PACKING & own.attrs.keys()}
    )
