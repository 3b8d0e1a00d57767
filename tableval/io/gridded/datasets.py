"""Any xarray dataset as a cube: its places, its layers, and what its variables hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.io.gridded import categories
from tableval.io.gridded.arrays import Cells, lazy_variable, load
from tableval.io.gridded.fills import Gaps, with_gaps
from tableval.io.gridded.keys import read_keys
from tableval.io.gridded.labels import Labels, SelectedBox, as_series
from tableval.io.gridded.projections import with_true_degrees
from tableval.io.gridded.roles import choose_variables, find_roles, role_in
from tableval.io.gridded.station_series import as_stations_by_times
from tableval.io.gridded.storage import Storage, as_rows
from tableval.io.gridded.stored_tables import is_from_a_table, restore_table
from tableval.io.gridded.values import StoredValues, described, stored_variable
from tableval.io.limits import most_values
from tableval.io.selection import Selection
from tableval.io.time.arrays import HAS_VERSIONS, PeriodReader, with_plain_times
from tableval.model.columns import SPACE, keys_first
from tableval.model.cube import Cube, Origin, Variable
from tableval.model.probabilities import check_climatology

_NAMES_OF_A_CENTRE = ("origin", "centre", "grib_centre")
_NAMES_OF_A_SYSTEM = ("system", "grib_system", "model", "source_id", "model_id")
_NAMES_OF_A_MEMBER = ("number", "realization", "realization_index", "grib_number")
_VERSION = "expver"


def open_in_memory(data: xr.Dataset | xr.DataArray, selection: Selection) -> Cube | pl.DataFrame:
    """The user's own dataset or array, by the rules for a file."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
    stacked = [dim for dim, index in data.indexes.items() if dim in data.dims and index.nlevels > 1]
    dataset = xr.decode_cf(data.reset_index(stacked), decode_times=False, decode_timedelta=False)
    return open_dataset(dataset, selection, Storage("The dataset"))


def open_dataset(dataset: xr.Dataset, selection: Selection, storage: Storage) -> Cube | pl.DataFrame:
    """It is rows if it was made from a table, or if its places share a dimension with its times."""
    source = storage.name
    if is_from_a_table(dataset):
        return restore_table(dataset, selection, source)
    dataset = _as_one_version(dataset)
    dataset = with_plain_times(dataset, source)
    dataset = with_true_degrees(dataset, source)
    dataset = as_stations_by_times(dataset, source)
    dataset = _without_repeated_meridian(dataset)
    arrays = choose_variables(dataset, categories.stored_names(dataset, selection.variables), source)
    main = arrays[0]
    if not main.size:
        raise TablevalError(f"{source} holds no values: {main.name!r} has the dimensions {dict(main.sizes)}.")
    if selection.start:
        dataset = dataset.assign_coords(forecast_reference_time=np.datetime64(selection.start, "s"))

    category = categories.find_categories(dataset, main, storage.name, selection.is_for_scoring)
    category_dim = category.dim if category else None
    sizes = {dim: size for dim, size in main.sizes.items() if dim != category_dim}
    periods = PeriodReader(dataset, find_roles(dataset, sizes), arrays, source)
    keys = read_keys(periods, list(sizes))
    arrays = [array.assign_attrs(timing=periods.timing(array)) for array in arrays]
    of_place = {name: key for name, key in keys.items() if name in SPACE}
    of_layer = {name: key for name, key in keys.items() if name not in SPACE}
    across = [dim for dim in sizes if any(dim in key.dims for key in of_place.values())]
    is_list = any(dim in key.dims for key in of_layer.values() for dim in across)
    if is_list:
        of_place, of_layer, across = {}, keys, []
    down = [dim for dim in sizes if dim not in across]
    box = SelectedBox(sizes, keys, selection, source)
    if max(math.prod(box.sizes[dim] for dim in dims) for dims in (across, down)) > most_values():
        box.check_size(sum(array.sizes.get(category_dim, 1) for array in arrays))

    layout = _Layout(box.labels(of_place, across), box.labels(of_layer, down), storage, selection)
    cube = layout.cube(arrays, category, list(keys))
    if "clim_prob" in dataset.variables and dataset["clim_prob"].dims == (category_dim,):
        check_climatology(dataset["clim_prob"].to_numpy().tolist(), source)
    cube = replace(cube, origin=_origin(dataset, main, source))
    return as_rows(cube) if is_list else cube


@dataclass(frozen=True)
class _Layout:
    """What the variables of a dataset share."""

    places: Labels
    layers: Labels
    storage: Storage
    selection: Selection

    def cube(self, arrays: Sequence[xr.DataArray], category: categories.Axis | None, keys: list[str]) -> Cube:
        variables: dict[str, Variable] = {}
        has_several = category is not None and sum(category.dim in array.dims for array in arrays) > 1
        for array in arrays:
            if category and category.dim in array.dims:
                parts = {str(part.name): self._variable(part) for part in category.split(array)}
                found = category.named(self._cube(parts), f"{array.name}_" if has_several else "")
            else:
                found = {str(array.name): self._variable(array)}
            for name, variable in found.items():
                variables[f"{name}_value" if name in (*keys, *variables) else name] = variable
        return categories.with_usual_terciles(self._cube(variables))

    def _cube(self, variables: dict[str, Variable]) -> Cube:
        places, layers = self.places.table, self.layers.table
        names = [*places.frame.columns, *layers.frame.columns, *variables]
        return Cube(places, layers, variables, keys_first(pl.DataFrame(schema=names)).columns)

    def _variable(self, array: xr.DataArray) -> Variable:
        name, stored = str(array.name), array.variable.to_base_variable()
        if stored.dtype.kind not in "fiub" or (not self.selection.is_for_scoring and _holds_long_ids(stored)):
            return self._labelled_variable(stored, name)
        values = StoredValues(
            Cells(stored, self.layers.indices, self.places.indices),
            (self.layers.table.height, self.places.table.height),
            self.storage,
            name,
            self.selection.is_for_scoring,
            Gaps(stored),
        )
        variable = stored_variable(values, as_series(np.empty(0, stored.dtype)).dtype, stored.attrs)
        is_packed = np.dtype(stored.encoding.get("dtype", float)).kind in "iu"
        step = abs(float(stored.encoding.get("scale_factor", 0))) if is_packed else 0
        return replace(variable, packing_step=step)

    def _labelled_variable(self, stored: xr.Variable, name: str) -> Variable:
        """Text, times and long ids, which are read at once."""
        values = as_series(stored.to_numpy())
        labels = values.drop_nulls().unique().sort()
        positions = labels.search_sorted(values).to_numpy().astype(float)
        positions[values.is_null().to_numpy()] = np.nan
        read = Cells(
            xr.Variable(stored.dims, positions.reshape(stored.shape)), self.layers.indices, self.places.indices
        )
        return replace(described(read, labels.dtype, name, stored.attrs), labels=labels)


def _holds_long_ids(stored: xr.Variable) -> bool:
    """Whole numbers that a float cannot hold exactly. The very largest are fill values."""
    if stored.dtype.kind not in "iu" or stored.dtype.itemsize < 8 or stored.ndim > 1:
        return False
    sizes = np.abs(stored.to_numpy().astype(float))
    return bool(((sizes >= 2**53) & (sizes < 9e18)).any())


def _origin(dataset: xr.Dataset, main: xr.DataArray, source: str) -> Origin:
    scalars = {name: variable.to_numpy()[()] for name, variable in dataset.variables.items() if not variable.ndim}
    stated = {str(name).casefold(): value for name, value in {**dataset.attrs, **main.attrs, **scalars}.items()}

    def first_of(names: Sequence[str]) -> str:
        return next((str(stated[name]).strip() for name in names if name in stated), "")

    system = f"{first_of(_NAMES_OF_A_CENTRE)} {first_of(_NAMES_OF_A_SYSTEM)}".strip()
    member = first_of(_NAMES_OF_A_MEMBER).removesuffix(".0")
    return Origin(source, dict(dataset.attrs), system or None, int(member) if member.isdecimal() else None)


def _without_repeated_meridian(dataset: xr.Dataset) -> xr.Dataset:
    for name, index in dataset.indexes.items():
        is_axis = name in dataset.dims and len(index) > 2 and index.dtype.kind in "fiu"
        if is_axis and role_in(dataset, name) == "lon" and np.isclose(abs(index[-1] - index[0]), 360):
            return dataset.isel({name: slice(-1)})
    return dataset


def _as_one_version(dataset: xr.Dataset) -> xr.Dataset:
    """ERA5 has its final values under the `expver` 1, and the newest, provisional ones under 5."""
    if _VERSION not in dataset.variables:
        return dataset
    if _VERSION not in dataset.dims:
        times = {dim: dataset[dim].assign_attrs({HAS_VERSIONS: True}).variable for dim in dataset[_VERSION].dims}
        return dataset.drop_vars(_VERSION).assign_coords(times)
    numbers = [label.lstrip("0").removesuffix(".0") for label in dataset[_VERSION].to_numpy().astype(str)]
    if sorted(numbers) != ["1", "5"]:
        return dataset
    final, provisional = (dataset.isel({_VERSION: numbers.index(number)}, drop=True) for number in "15")
    merged = {}
    for name, array in final.data_vars.items():
        if _VERSION in dataset[name].dims and array.dtype.kind in "fiu":
            dtype = array.dtype.newbyteorder("=") if array.dtype.kind == "f" else np.dtype(float)
            read = partial(_first_known, array.variable, provisional[name].variable)
            merged[name] = lazy_variable(array.dims, array.shape, dtype, read, array.attrs, array.encoding)
    return final.assign(merged)


def _first_known(first: xr.Variable, second: xr.Variable, picks: Sequence[np.ndarray]) -> np.ndarray:
    box = dict(zip(first.dims, picks, strict=True))
    values = with_gaps(load(first, box))
    is_missing = np.isnan(values)
    return np.where(is_missing, with_gaps(load(second, box)), values) if is_missing.any() else values
