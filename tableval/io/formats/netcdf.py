"""NetCDF, classic and version 4. What is written follows the CF conventions.

Coordinates are recognised by name in any letter case, or by their CF `standard_name` and `units`.

Each layout, with what the file has in brackets, and what the table gets:

- CF, as in CHIRPS and ERA5 (`time` or `valid_time`): with bounds, the month or season that they cover.
  Without bounds, `year` and `month` if the times are at the start, middle or end of different months. Otherwise `date`.
- Several models on one ensemble axis (`realization` begins again for each model, and `source` names it): `system` and
  `member`; without names, the members are numbered anew.
- IRI Data Library (`S`, `L`, `T` in "months since" or Julian days, with `pointwidth`; `M`; `C`): the target month or
  season, `lead_time`, `member`, a column per category.
- Copernicus (`forecast_reference_time`, `forecastMonth`, `number`): `forecastMonth` 1 is `lead_time` 0; a scalar
  `number` is dropped.
- GRIB through cfgrib (`time`, `step`): `date`; or the month that has ended, if each step runs from one first of a month
  to another.
- NOAA CPC (`target`, `initial_time`): `year`, `month`, `lead_time`.
- PyCPT (`T`, `Ti`, `Tf`, `S`): `year`, `season`, `lead_time`.
- ICPAC (`below`, `normal`, `above`, no time): fractions; add the period with `assign=`.
- Stations (a `station` dimension, or an id with `cf_role="timeseries_id"`): `station` as text, with `lon` and `lat`.
- Stations with their own times (CF's padded, contiguous ragged or indexed ragged layout): a row for each station and
  each time of any station; null where a station has no value.
- ERA5 with recent months (an `expver` dimension with 1 and 5, or an `expver` along the time): one record, in which
  final values come before provisional ones.

In every layout:

- `lead_time` counts months, and 0 is the month in which the forecast starts. In a table with `date`, it counts days.
- Longitudes are returned between -180 and 180. Any other dimension that has more than one value becomes a column.
- Percentages are recognised by their sum, whatever the `units` attribute says. If you ask for one tercile, you get all
  three. Amounts keep the units of the file, unless you pass `units=`.
- Three levels are terciles if their labels, `flag_meanings` or a note such as `1=above` say which is which. Numbers
  along a dimension such as `category` rise from the lowest. The order of other levels that add up to 100 is never
  guessed: `align` calls them `prec_1`, `prec_2` and so on, and you name three in `f=`, the lowest first.
- The rows of the table come from the variable that has the most recognised dimensions. Variables on other dimensions
  are left out. You can read them with `variables=`.
- If a season is marked by a single date without bounds, it is read as the month of that date. Use `assign={"season":
  "DJF"}` to replace the month by the season. The year is then that of the season's first month.
- Only the part that `variables=`, `bbox=` and `years=` select is loaded. An incomplete file is an error.
- tableval does not read NetCDF groups, ragged files of profiles or trajectories, or hourly data whose calendar has a 30
  February.

These values are missing, and become null:

- A value that equals `_FillValue` or `missing_value`. Integers with `_Unsigned` are read as unsigned.
- A value outside `valid_range`, `valid_min` or `valid_max`. For packed data, limits that are integers apply before
  unpacking, as CF says. Limits that are floats apply after unpacking, as in NOAA's files. If more than five different
  values lie outside, you get a warning, because the range may be left over from other units.
- A cell that was never written. It holds NetCDF's default fill for its type, such as -32767 or 255. Bytes that are
  packed or `_Unsigned` have no default fill.

A code that the file does not declare, such as -999 or 1e20, follows the rule for missing values, and gives a warning.

If a file gives a longitude and a latitude for each cell, these are used. Otherwise rotated or projected axes are
converted with the file's `grid_mapping`. Without either, you get an error. Radians become degrees.

`write_table(df, "scores.nc")` and `to_xarray(df)` turn each dimension column into a NetCDF dimension. Scores by
gridpoint thus become a map, which you can draw with `xarray.open_dataset("scores.nc")["mbs"].sel(month=11).plot()`. A
station's position and a gridpoint's country become coordinates. A table with repeated cases, or with many scattered
points, is stored along a single dimension called `table_row`. When you read the file again, you get the same rows,
names, types and infinite values. NaN and empty text come back as null.

The file follows CF-1.9. A variable's name therefore has only ASCII letters, digits and underscores, and its `long_name`
is the name of the column. CF allows no missing value in an axis, so a table with a null in a dimension of numbers or
dates is also stored along `table_row`.
"""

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
