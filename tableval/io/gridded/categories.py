"""The probabilities of categories in a dataset, as a variable for each category, the lowest first."""

import itertools
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from tableval.core.language import Text
from tableval.core.log import warn
from tableval.io.gridded.fills import with_gaps
from tableval.io.gridded.labels import as_series
from tableval.io.gridded.values import as_probability, is_in_fractions
from tableval.model.columns import TERCILES, axis_role, find_terciles, role_of
from tableval.model.cube import SURVEY_VALUES, Cube, Variable, batches
from tableval.model.probabilities import (
    SUM_TOLERANCE,
    category_names,
    category_total,
    could_be_probabilities,
    tercile_order,
    typical_sum,
)
from tableval.model.units import read_units

if TYPE_CHECKING:
    import xarray as xr

# Some centres add a level to the three, with the likeliest of them.
_SIZES_WITH_TERCILES = (3, 4)
_MOST_LABELS = 12
_SIDE_OF_SAMPLE = 200
_ORDER_NOT_STATED = Text(
    "{source}: {variable:value} adds up to a whole along {dimension:value}, like the probabilities of terciles, but "
    "nothing says which is which. They were not named, since their order is never guessed. Give align() the file "
    "itself, and name the three with f=, the lowest first."
)
_TAKEN_AS_RISING = Text(
    "{source}: the categories along {dimension:value} have no labels, and were taken to begin with the lowest. Label "
    "them, as with 'below', 'normal' and 'above', to confirm."
)


@dataclass(frozen=True)
class Axis:
    """The dimension that categories lie along."""

    dim: Hashable
    labels: list[str]
    order: list[int] | None  # where the categories stand, from the lowest; None if the file does not say
    holds_probabilities: bool = False  # as their sum has shown

    def split(self, array: "xr.DataArray") -> list["xr.DataArray"]:
        """The categories in their order, and then any other level."""
        positions = dict.fromkeys([*(self.order or ()), *range(len(self.labels))])
        return [array.isel({self.dim: at}).rename(f"{array.name}_{self.labels[at]}") for at in positions]

    def named(self, cube: Cube, prefix: str) -> dict[str, Variable]:
        """The variables from `split` as the probabilities of categories, unless their sum shows that they are not."""
        variables = dict(cube.variables)
        if self.holds_probabilities:
            return {name: replace(variable, kind="probability") for name, variable in variables.items()}
        if not self.order:
            return variables
        stored = list(variables)[: len(self.order)]
        total = _typical_total(cube, stored)
        # Tercile limits and the like lie on categories too.
        if not could_be_probabilities(total):
            return variables
        names = dict(zip(stored, category_names(len(stored), prefix), strict=True))
        return _as_probabilities(cube, names, category_total(total))


def find_categories(dataset: "xr.Dataset", array: "xr.DataArray", source: str, is_for_scoring: bool) -> Axis | None:
    """Levels that could be terciles become variables for `f=` to choose from. In a table they stay rows."""
    if axis := _labelled_axis(dataset, array):
        if axis.order and axis.dim not in dataset.variables and not _stated_order(dataset, array, axis.dim):
            warn(_TAKEN_AS_RISING, source=source, dimension=str(axis.dim))
        return axis
    for dim, size in array.sizes.items():
        if size in _SIZES_WITH_TERCILES and axis_role(str(dim)) in (None, "member") and _shares_a_whole(array, dim):
            if is_for_scoring:
                return Axis(dim, _texts(array[dim]), None, holds_probabilities=True)
            warn(_ORDER_NOT_STATED, source=source, variable=str(array.name), dimension=str(dim))
    return None


def _labelled_axis(dataset: "xr.Dataset", array: "xr.DataArray") -> Axis | None:
    for dim, size in array.sizes.items():
        role = axis_role(str(dim))
        order = _stated_order(dataset, array, dim) if size in _SIZES_WITH_TERCILES else None
        if order:
            return Axis(dim, _texts(array[dim]), order)
        if role == "category" and 1 < size <= 100:
            ranks = array[dim].to_numpy()
            return Axis(dim, _texts(array[dim]), np.argsort(ranks).tolist() if ranks.dtype.kind in "fiu" else None)
    return None


def _stated_order(dataset: "xr.Dataset", array: "xr.DataArray", dim: Hashable) -> list[int] | None:
    if axis_role(str(dim)) not in (None, "category", "member"):
        return None
    return next(filter(None, map(_tercile_positions, _labels_in_words(dataset, array, dim))), None)


def _labels_in_words(dataset: "xr.Dataset", array: "xr.DataArray", dim: Hashable) -> Iterator[list[str]]:
    """Each way in which a file may say what the levels are."""
    coordinate = array[dim]
    if coordinate.dtype.kind in "OSUT":
        yield _texts(coordinate)
        return
    for name, variable in dataset.variables.items():
        if variable.dims == (dim,) and variable.dtype.kind in "OSUT" and role_of(str(name)) is None:
            yield _texts(dataset[name])
    numbers = _texts(coordinate)
    if meanings := str(coordinate.attrs.get("flag_meanings", "")).split():  # CF 3.5
        flags = re.findall(r"-?\d+", re.sub(r"\.0*", "", str(coordinate.attrs.get("flag_values", "")))) or numbers
        meaning_of = dict(zip(flags, meanings, strict=False))
        yield [meaning_of.get(number, "") for number in numbers]
    for text in (*coordinate.attrs.values(), *array.attrs.values()):
        # Such as "1 = above, 2 = normal, 3 = below".
        meaning_of = dict(re.findall(r"(-?\d+)\s*[=:]\s*([^\W\d][^\d,;=:]*)", text if isinstance(text, str) else ""))
        yield [meaning_of.get(number, "") for number in numbers]


def _texts(labels: "xr.DataArray") -> list[str]:
    return [str(label).removesuffix(".0") for label in as_series(labels.to_numpy())]


def _shares_a_whole(array: "xr.DataArray", dim: Hashable) -> bool:
    """Whether the first or the last three levels add up to 1 or 100, in a sample from the first maps."""
    if array.dtype.kind not in "fiu" or array.ndim < 2 or read_units(str(array.attrs.get("units", ""))):
        return False
    others = sorted((other for other in array.dims if other != dim), key=lambda other: -array.sizes[other])
    sample = {other: slice(None, None, array.sizes[other] // _SIDE_OF_SAMPLE + 1) for other in others[:2]}
    sample |= {other: slice(2) for other in others[2:]}
    levels = with_gaps(array.variable.to_base_variable().isel(sample).transpose(dim, ...)).reshape(array.sizes[dim], -1)
    return bool(_whole_of(levels[:3]) or _whole_of(levels[-3:]))


def stored_names(dataset: "xr.Dataset", wanted: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """`below`, `normal` and `above` may be asked for where they are one variable's categories."""
    if wanted is None:
        return None
    implied = {name for name in wanted if role_of(name) in TERCILES}
    implied -= {str(name).casefold() for name in dataset.data_vars}
    if not implied:
        return wanted
    arrays = dataset.data_vars.items()
    owners = [str(name) for name, array in arrays if array.ndim > 1 and _labelled_axis(dataset, array)]
    return tuple(owners[0] if name in implied and len(owners) == 1 else name for name in wanted)


def with_usual_terciles(cube: Cube) -> Cube:
    """With variables such as `below_normal` in fractions. Those under rarer names keep them, for `f=` may give them."""
    stored = find_terciles(list(cube.variables))
    if not stored or not all(map(role_of, stored)) or any(is_in_fractions(cube.variables[name]) for name in stored):
        return cube
    total = _typical_total(cube, stored)
    return as_terciles(cube, stored, category_total(total) if could_be_probabilities(total) else 1)


def as_terciles(cube: Cube, stored: list[str], certainty: int) -> Cube:
    names = dict(zip(stored, TERCILES, strict=True))
    columns = [names.get(name, name) for name in cube.columns]
    return replace(cube, variables=_as_probabilities(cube, names, certainty), columns=columns)


def described_terciles(cube: Cube) -> list[str]:
    """Variables such as `rain_below`, or with such descriptions. That proves little, so they must add up to a whole."""
    names = [name for name, variable in cube.variables.items() if variable.labels is None]
    descriptions = [cube.variables[name].description for name in names]
    if order := _tercile_positions(names) or _tercile_positions(descriptions):
        stored = [names[at] for at in order]
        forecasts = (sample for sample in _samples(cube, stored) if (sample.sum(axis=0) > 0).any())
        if _whole_of(next(forecasts, np.empty((3, 0)))):
            return stored
    return []


def _tercile_positions(labels: Sequence[str]) -> list[int] | None:
    """Where the three stand among labels, if just three name them once the words that they share are left out."""
    if len(labels) > _MOST_LABELS:
        return None
    found = []
    for three in itertools.combinations(range(len(labels)), 3):
        if order := tercile_order(_without_shared_words([labels[at] for at in three])):
            found.append([three[at] for at in order])
    return found[0] if len(found) == 1 else None


def _without_shared_words(labels: list[str]) -> list[str]:
    words = [re.findall(r"[^\W_]+", label) for label in labels]
    shared = set(words[0]).intersection(*words[1:]) - {"normal", "Normal"}
    return [
        " ".join(word for word in some if word not in shared) or label
        for label, some in zip(labels, words, strict=True)
    ]


def _whole_of(shares: np.ndarray) -> int | None:
    """100 or 1 if nearly every column of this array adds up to that. It takes more than `could_be_probabilities`."""
    sums = shares.sum(axis=0)[(shares >= 0).all(axis=0)]
    if not (sums := sums[sums > 0]).size:
        return None
    total = category_total(float(np.median(sums)))
    return total if np.mean(np.abs(sums / total - 1) <= SUM_TOLERANCE + 1e-6) >= 0.9 else None


def _as_probabilities(cube: Cube, names: dict[str, str], certainty: int) -> dict[str, Variable]:
    variables = dict(cube.variables)
    for stored, name in names.items():
        variables[stored] = replace(as_probability(variables[stored], certainty), name=name)
    return {names.get(name, name): variable for name, variable in variables.items()}


def _samples(cube: Cube, names: list[str]) -> Iterator[np.ndarray]:
    for layers in batches(cube.every_layer, cube.places.height, SURVEY_VALUES):
        yield np.array([cube.read(name, layers).ravel() for name in names])


def _typical_total(cube: Cube, names: list[str]) -> float | None:
    """What the variables add up to, in the first layers that hold a forecast. Only values can show that."""
    for sample in _samples(cube, names):
        table = pl.DataFrame(sample, orient="col")
        if (total := typical_sum(table, table.columns)) is not None:
            return total
    return None
