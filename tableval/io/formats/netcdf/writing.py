"""Tables to NetCDF that follows the CF conventions."""

import math
from pathlib import Path

import netCDF4
import numpy as np
import polars as pl
import xarray as xr

from tableval._version import __version__
from tableval.io.gridded.stored_tables import table_to_dataset

# The first version that allows unsigned and 64-bit integers.
_CONVENTIONS = "CF-1.9"
# Ctrl-C is heard between two slabs.
_SLAB_VALUES = 2**20


def write_netcdf(df: pl.DataFrame, path: Path) -> None:
    dataset = table_to_dataset(df, for_file=True)
    for name in dataset.indexes:
        dataset[name].encoding["_FillValue"] = None
    for variable in dataset.variables.values():
        if variable.dtype.kind == "M" and np.isnat(variable.values).any():
            variable.encoding |= {"dtype": "int64", "_FillValue": np.iinfo(np.int64).min}
    variables, attributes = xr.conventions.cf_encoder(*xr.conventions.encode_dataset_coordinates(dataset))
    about = {"title": "A table from tableval", "history": f"Written by tableval {__version__}"}
    try:
        # Not through xarray, whose lock stays held after Ctrl-C, so that closing the file waits for ever.
        with netCDF4.Dataset(path, "w") as file:
            file.setncatts({"Conventions": _CONVENTIONS, **about, **attributes})
            for dim, size in dataset.sizes.items():
                file.createDimension(str(dim), size)
            for name, variable in variables.items():
                _write_variable(file, str(name), variable)
    except RuntimeError as error:
        # How the NetCDF library reports a full disk.
        raise OSError(str(error)) from error


def _write_variable(file: netCDF4.Dataset, name: str, variable: xr.Variable) -> None:
    values, attributes, dims = variable.to_numpy(), dict(variable.attrs), tuple(map(str, variable.dims))
    fill, slab = attributes.pop("_FillValue", None), _slab_shape(values.shape)
    if values.dtype.kind in "OU":
        stored = file.createVariable(name, str, dims)
    elif name in dims or not values.size:
        stored = file.createVariable(name, values.dtype, dims, fill_value=fill)
    else:
        stored = file.createVariable(name, values.dtype, dims, "zlib", complevel=1, chunksizes=slab, fill_value=fill)
    stored.setncatts(attributes)
    stored.set_auto_maskandscale(False)
    for corner in np.ndindex(*(math.ceil(size / step) for size, step in zip(values.shape, slab, strict=True))):
        part = tuple(slice(at * step, (at + 1) * step) for at, step in zip(corner, slab, strict=True))
        stored[part] = values[part]


def _slab_shape(shape: tuple[int, ...]) -> list[int]:
    room, slab = _SLAB_VALUES, list[int]()
    for size in reversed(shape):
        slab.insert(0, max(min(size, room), 1))
        room //= slab[0]
    return slab
