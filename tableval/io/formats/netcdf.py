"""NetCDF, classic and version 4. What is written follows the CF conventions."""

import contextlib
import math
import mmap
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from tableval._version import __version__
from tableval.core.errors import TablevalError, show_list
from tableval.io.disk import name_for_c
from tableval.io.gridded.classic_netcdf import check_length
from tableval.io.gridded.storage import StoredFile, ignoring, refusing_damage
from tableval.io.input_files import InputFile
from tableval.io.limits import check_size
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

# The first version that allows unsigned and 64-bit integers.
_CONVENTIONS = "CF-1.9"
_NAME_IN_MEMORY = "in_memory.nc"
# Ctrl-C is heard between two slabs.
_SLAB_VALUES = 2**20
# The NetCDF library must not be used by two threads at once, even for different files.
_LIBRARY_LOCK = threading.RLock()


class _NetcdfFile(StoredFile):
    """It is open only during a read. xarray's store opens it again whenever it is needed, also in another process."""

    def __init__(self, file: InputFile) -> None:
        import xarray as xr

        super().__init__(file)
        with _LIBRARY_LOCK, refusing_damage(self.name):
            check_length(file.path)
            # xr.open_dataset would import every installed engine, GRIB's too, to choose among them.
            self.store = xr.backends.NetCDF4DataStore(
                xr.backends.CachingFileManager(_open_to_read, self.path, mode="r")
            )

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        with _LIBRARY_LOCK, super().reading(), self.store:
            yield


def _open_to_read(path: Path, mode: Literal["r"]) -> "netCDF4.Dataset":
    import netCDF4

    if name := name_for_c(path):
        return netCDF4.Dataset(name, mode)
    with path.open("rb") as file:
        # The dataset keeps the map until it is closed, and only what is read takes memory.
        content: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return netCDF4.Dataset(_NAME_IN_MEMORY, mode, memory=content)


@contextlib.contextmanager
def _open_to_write(path: Path) -> Iterator["netCDF4.Dataset"]:
    import netCDF4

    path.touch()  # only a file that exists has a short name
    if name := name_for_c(path):
        with netCDF4.Dataset(name, "w") as file:
            yield file
        return
    file = netCDF4.Dataset(_NAME_IN_MEMORY, "w", memory=0)
    try:
        yield file
    finally:
        content = file.close()
    path.write_bytes(content)


def _open(file: InputFile, selection: Selection) -> Opened:
    import xarray as xr

    from tableval.io.gridded.arrays import decode_stored
    from tableval.io.gridded.datasets import open_dataset
    from tableval.io.gridded.hdf5 import with_quick_chunks

    stored = _NetcdfFile(file)
    # xarray warns of such things as two fill values, which are both honoured.
    with stored.reading(), ignoring(xr.SerializationWarning):
        _check_layout(stored.store.ds, stored.name)
        variables, attributes = stored.store.load()
        variables = {name: with_quick_chunks(variable, stored.path, name) for name, variable in variables.items()}
        return open_dataset(decode_stored(xr.Dataset(variables, attrs=attributes)), selection, stored)


def _check_layout(file: "netCDF4.Dataset", source: str) -> None:
    if file.groups and not file.variables:
        raise TablevalError(
            f"{source} keeps its variables in the groups {show_list(file.groups)}. "
            "Read one with tableval.from_xarray(xarray.open_dataset(path, group=...))."
        )
    # xarray loads these as it opens the file.
    for name, variable in file.variables.items():
        if name in file.dimensions or variable.dtype is str:
            check_size(int(variable.size), source, f"in {name!r}")


def write_netcdf(df: pl.DataFrame, path: Path) -> None:
    import xarray as xr

    from tableval.io.gridded.stored_tables import table_to_dataset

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
        with _LIBRARY_LOCK, _open_to_write(path) as file:
            file.setncatts({"Conventions": _CONVENTIONS, **about, **attributes})
            for dim, size in dataset.sizes.items():
                file.createDimension(str(dim), size)
            for name, variable in variables.items():
                _write_variable(file, str(name), variable)
    except RuntimeError as error:
        # How the NetCDF library reports a full disk.
        raise OSError(str(error)) from error


def _write_variable(file: "netCDF4.Dataset", name: str, variable: "xr.Variable") -> None:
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


FORMAT = Format(
    name="NetCDF",
    suffixes=(".nc", ".nc4", ".cdf"),
    recognise=lambda file: file.begins_with(rb"CDF[\x01\x02\x05]|\x89HDF"),
    open=_open,
    write=write_netcdf,
)
