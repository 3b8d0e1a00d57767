"""Any dataset as a labelled array: its places, its layers, and what its variables hold."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.io.gridded.keys import read_keys
from tableval.io.gridded.labelled import LabelledArray, Variable
from tableval.io.gridded.layouts.experiments import as_one_experiment
from tableval.io.gridded.layouts.projections import with_true_degrees
from tableval.io.gridded.layouts.stations import as_stations_by_times
from tableval.io.gridded.periods import stated_calendar
from tableval.io.gridded.roles import choose_variables, role_in
from tableval.io.gridded.rows import Rows
from tableval.io.gridded.series import as_series
from tableval.io.gridded.stored_tables import is_from_a_table, restore_table
from tableval.io.limits import most_values
from tableval.io.selection import Selection
from tableval.schema.columns import SPACE, TERCILES, find_terciles, keys_first, role_of
from tableval.schema.probabilities import (
    category_names,
    category_total,
    check_climatology,
    could_be_probabilities,
    tercile_order,
    typical_sum,
)

# The centre, and its name or number for the system.
_NAMES_OF_A_SYSTEM = (("origin", "centre", "grib_centre"), ("system", "grib_system", "model", "source_id", "model_id"))
_NAMES_OF_A_MEMBER = ("number", "realization", "realization_index", "grib_number")


def label_dataset(
    dataset: xr.Dataset, selection: Selection, source: Path | str, release: Callable[[], None] | None = None
) -> LabelledArray | pl.DataFrame:
    """It is rows if it was made from a table, or if its places share a dimension with its times."""
    if is_from_a_table(dataset):
        return restore_table(dataset, selection, source)
    dataset = as_stations_by_times(with_true_degrees(as_one_experiment(dataset), source), source)
    dataset = _without_repeated_meridian(dataset)
    arrays = choose_variables(dataset, _stored_names(dataset, selection.variables), source)
    main = arrays[0]
    if selection.start:
        dataset = dataset.assign_coords(forecast_reference_time=np.datetime64(selection.start, "s"))
    if not main.size:
        raise TablevalError(f"{source} holds no values: {main.name!r} has the dimensions {dict(main.sizes)}.")
    category = _category_dimension(dataset, main)
    sizes = {dim: size for dim, size in main.sizes.items() if dim != category}
    keys = read_keys(dataset, main, list(sizes), source)
    of_place = {name: key for name, key in keys.items() if name in SPACE}
    of_layer = {name: key for name, key in keys.items() if name not in SPACE}
    across = [dim for dim in sizes if any(dim in key.dims for key in of_place.values())]
    if is_entangled := any(dim in key.dims for key in of_layer.values() for dim in across):
        of_place, of_layer, across = {}, keys, []
    down = [dim for dim in sizes if dim not in across]
    rows = Rows(sizes, keys, selection, source)
    if max(math.prod(rows.sizes[dim] for dim in dims) for dims in (across, down)) > most_values():
        rows.check_size(sum(array.sizes.get(category, 1) for array in arrays))
    labelled = LabelledArray(source, {}, rows.labels(of_place, across), rows.labels(of_layer, down), sizes, (), release)

    if calendar := stated_calendar(dataset):
        arrays = [array.assign_attrs(calendar=calendar) for array in arrays]
    variables = _variables(arrays, category, labelled, list(keys))
    if category is not None and "clim_prob" in dataset.variables and dataset["clim_prob"].dims == (category,):
        check_climatology(dataset["clim_prob"].to_numpy().tolist(), source)
    columns = keys_first(pl.DataFrame(schema=[*keys, *variables])).columns
    labelled = replace(labelled, variables=variables, columns=tuple(columns))
    labelled = replace(labelled, attributes=dict(dataset.attrs), identity=_identity(dataset, main))
    return labelled.rows() if is_entangled else labelled


def _identity(dataset: xr.Dataset, main: xr.DataArray) -> dict[str, str | int]:
    scalars = {name: own.to_numpy()[()] for name, own in dataset.variables.items() if not own.ndim}
    said = {str(name).casefold(): own for name, own in {**dataset.attrs, **main.attrs, **scalars}.items()}
    identity: dict[str, str | int] = {}
    names = [next((str(said[name]).strip() for name in kind if name in said), "") for kind in _NAMES_OF_A_SYSTEM]
    if any(names):
        identity["system"] = " ".join(filter(None, names))
    number = next((str(said[name]).removesuffix(".0") for name in _NAMES_OF_A_MEMBER if name in said), "")
    if number.isdecimal():
        identity["member"] = int(number)
    return identity


def _variables(
    arrays: list[xr.DataArray], category: Hashable | None, labelled: LabelledArray, keys: list[str]
) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    several = sum(category in array.dims for array in arrays) > 1
    for array in arrays:
        if category in array.dims:
            found = _categories(array, category, labelled, several)
        else:
            found = {str(array.name): Variable.of(array)}
        variables |= {f"{name}_value" if name in (*keys, *variables) else name: one for name, one in found.items()}
    names = find_terciles(list(variables))
    if not names or any(variables[name].certainty for name in names):
        return variables
    terciles = {name: variables[name] for name in names}
    variables |= _as_probabilities(terciles, _typical_total(terciles, labelled))
    return {dict(zip(names, TERCILES, strict=True)).get(name, name): one for name, one in variables.items()}


def _without_repeated_meridian(dataset: xr.Dataset) -> xr.Dataset:
    for name, index in dataset.indexes.items():
        is_axis = name in dataset.dims and len(index) > 2 and index.dtype.kind in "fiu"
        if is_axis and role_in(dataset, name) == "lon" and np.isclose(abs(index[-1] - index[0]), 360):
            return dataset.isel({name: slice(-1)})
    return dataset


def _stored_names(dataset: xr.Dataset, wanted: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """`below`, `normal` and `above` may be asked for where they are one variable's categories."""
    stored = {str(name).casefold() for name in dataset.data_vars}
    if wanted is None or not (implied := {name for name in wanted if role_of(name) in TERCILES} - stored):
        return wanted
    owners = [
        str(name) for name, found in dataset.data_vars.items() if found.ndim > 1 and _category_dimension(dataset, found)
    ]
    return tuple(owners[0] if name in implied and len(owners) == 1 else name for name in wanted)


def _category_dimension(dataset: xr.Dataset, variable: xr.DataArray) -> Hashable | None:
    for dim, size in variable.sizes.items():
        if (1 < size <= 100 and role_in(dataset, dim) == "category") or (size == 3 and _tercile_order(variable[dim])):
            return dim
    return None


def _tercile_order(labels: xr.DataArray) -> list[int] | None:
    return tercile_order(as_series(labels.to_numpy()))


def _categories(array: xr.DataArray, dim: Hashable, labelled: LabelledArray, prefixed: bool) -> dict[str, Variable]:
    """A variable for each category, the lowest first."""
    labels = as_series(array[dim].to_numpy())
    order = labels.arg_sort().to_list() if labels.dtype.is_numeric() else _tercile_order(array[dim])
    own_names = [f"{array.name}_{label}".removesuffix(".0") for label in labels]
    variables = {own_names[at]: Variable.of(array.isel({dim: at})) for at in order or range(len(labels))}
    total = _typical_total(variables, labelled)
    # Tercile limits and the like lie on categories too.
    if order and could_be_probabilities(total):
        names = category_names(len(labels), f"{array.name}_" if prefixed else "")
        return dict(zip(names, _as_probabilities(variables, total).values(), strict=True))
    return variables


def _typical_total(variables: dict[str, Variable], labelled: LabelledArray) -> float | None:
    """What the categories add up to, in the first layers that hold a forecast. Only values can show that."""
    sample = replace(labelled, variables=variables)
    for layers in sample.layer_blocks():
        table = pl.DataFrame({name: as_series(sample.read(name, layers=layers)) for name in variables})
        if (total := typical_sum(table, table.columns)) is not None:
            return total
    return None


def _as_probabilities(variables: dict[str, Variable], total: float | None) -> dict[str, Variable]:
    certainty = category_total(total) if could_be_probabilities(total) else 1
    return {name: replace(variable, units="1", certainty=certainty) for name, variable in variables.items()}
