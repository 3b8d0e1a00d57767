"""The probabilities of categories in a dataset, as a variable for each category, the lowest first."""

from collections.abc import Hashable
from dataclasses import replace

import polars as pl
import xarray as xr

from tableval.io.gridded.labels import as_series
from tableval.io.gridded.roles import role_in
from tableval.io.gridded.values import SURVEY_VALUES, as_probability
from tableval.model.cube import Cube, Variable, batches
from tableval.schema.columns import TERCILES, find_terciles, role_of
from tableval.schema.probabilities import (
    category_names,
    category_total,
    could_be_probabilities,
    tercile_order,
    typical_sum,
)


def category_dimension(dataset: xr.Dataset, array: xr.DataArray) -> Hashable | None:
    for dim, size in array.sizes.items():
        if 1 < size <= 100 and role_in(dataset, dim) == "category":
            return dim
        if size == 3 and tercile_order(_labels(array, dim)):
            return dim
    return None


def stored_names(dataset: xr.Dataset, wanted: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """`below`, `normal` and `above` may be asked for where they are one variable's categories."""
    if wanted is None:
        return None
    implied = {name for name in wanted if role_of(name) in TERCILES}
    implied -= {str(name).casefold() for name in dataset.data_vars}
    if not implied:
        return wanted
    arrays = dataset.data_vars.items()
    owners = [str(name) for name, array in arrays if array.ndim > 1 and category_dimension(dataset, array)]
    return tuple(owners[0] if name in implied and len(owners) == 1 else name for name in wanted)


def split_categories(array: xr.DataArray, dim: Hashable) -> tuple[list[xr.DataArray], bool]:
    """An array for each category, and whether they are known to stand from the lowest to the highest."""
    labels = _labels(array, dim)
    order = labels.arg_sort().to_list() if labels.dtype.is_numeric() else tercile_order(labels)
    names = [f"{array.name}_{label}".removesuffix(".0") for label in labels]
    return [array.isel({dim: at}).rename(names[at]) for at in order or range(len(labels))], bool(order)


def as_categories(cube: Cube, prefix: str) -> dict[str, Variable]:
    """The cube's variables as the probabilities of categories, unless their sum shows that they are not."""
    total = _typical_total(cube)
    # Tercile limits and the like lie on categories too.
    if not could_be_probabilities(total):
        return dict(cube.variables)
    names = category_names(len(cube.variables), prefix)
    return {
        name: _renamed(as_probability(variable, category_total(total)), name)
        for name, variable in zip(names, cube.variables.values(), strict=True)
    }


def with_named_terciles(cube: Cube) -> dict[str, Variable]:
    """The cube's variables, with those that are named as terciles in fractions and under the usual names."""
    variables = dict(cube.variables)
    names = find_terciles(list(variables))
    if not names or any(variables[name].kind == "probability" for name in names):
        return variables
    total = _typical_total(replace(cube, variables={name: variables[name] for name in names}))
    certainty = category_total(total) if could_be_probabilities(total) else 1
    usual = dict(zip(names, TERCILES, strict=True))
    for name in names:
        variables[name] = _renamed(as_probability(variables[name], certainty), usual[name])
    return {usual.get(name, name): variable for name, variable in variables.items()}


def _renamed(variable: Variable, name: str) -> Variable:
    return replace(variable, name=name, attributes={**variable.attributes, "name": name})


def _labels(array: xr.DataArray, dim: Hashable) -> pl.Series:
    return as_series(array[dim].to_numpy())


def _typical_total(cube: Cube) -> float | None:
    """What the variables add up to, in the first layers that hold a forecast. Only values can show that."""
    for layers in batches(cube.every_layer, cube.places.height, SURVEY_VALUES):
        table = pl.DataFrame({name: as_series(cube.read(name, layers)) for name in cube.variables})
        if (total := typical_sum(table, table.columns)) is not None:
            return total
    return None
