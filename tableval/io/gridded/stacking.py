"""The cubes of several files on one grid as a single cube, which reads each value from the file that holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tableval.core.grouping import number_groups
from tableval.io.mismatches import SAME_VALUE, different_values, different_variables
from tableval.model.coordinates import SAME_DEGREES
from tableval.model.cube import FILE, STORED_AT, Cube, Origin, Variable, count_earlier, members_of, stored_labels


@dataclass(frozen=True, eq=False)
class _Part:
    cube: Cube
    places: np.ndarray  # its own row for each place of the whole


def stack_cubes(cubes: Sequence[Cube], name: str) -> Cube:
    """They have the same places, in any order, and the same kinds of label on their layers."""
    first = cubes[0]
    layers, files, layer_of = _all_layers(cubes)
    parts: list[_Part] = []
    for cube in cubes:
        if parts and cube.places is first.places:
            places: np.ndarray | None = parts[0].places
        else:
            places = match_places(first.places.frame, cube.places.frame)
        assert places is not None
        parts.append(_Part(cube, places))
    names = dict.fromkeys(variable for cube in cubes for variable in cube.variables)
    variables = {variable: _stacked(variable, parts, layer_of, layers.height) for variable in names}
    labels = first.layers.frame.columns
    frame = layers.select(labels) if labels else pl.DataFrame(height=1)
    keys = layers.drop(labels).with_columns(pl.Series(FILE, files))
    return Cube(
        stored_labels(first.places.frame, first.every_place),
        stored_labels(frame, np.arange(layers.height) * first.places.height).with_keys(keys),
        variables,
        list(dict.fromkeys([*first.columns, *variables])),
        origin=Origin(name, first.origin.attributes),
    )


def match_places(ours: pl.DataFrame, theirs: pl.DataFrame) -> np.ndarray | None:
    """Their row for each of ours. None if the places are not the same."""
    if ours.schema != theirs.schema or ours.height != theirs.height:
        return None
    rows = np.arange(ours.height)
    if ours is theirs or ours.equals(theirs):
        return rows
    orders = [side.select(pl.arg_sort_by(side.columns)).to_series().to_numpy() for side in (ours, theirs)]
    for one, other in zip(ours[orders[0]], theirs[orders[1]], strict=True):
        is_close = one.dtype.is_float() and np.allclose(one, other, rtol=0, atol=SAME_DEGREES, equal_nan=True)
        if not (is_close or one.equals(other)):
            return None
    rows[orders[0]] = orders[1]
    return rows


def _all_layers(cubes: Sequence[Cube]) -> tuple[pl.DataFrame, np.ndarray, list[np.ndarray]]:
    """The distinct layers in order with their labels and other keys, the first cube that has each, and each cube's."""
    names = cubes[0].layers.frame.columns
    tables = [
        cube.layers.keys.drop(STORED_AT).with_columns(cube.layers.frame[name] for name in names) for cube in cubes
    ]
    everything = pl.concat(tables, how="diagonal_relaxed", rechunk=True)
    heights = [table.height for table in tables]
    file = np.repeat(np.arange(len(cubes)), heights)
    layer, firsts = number_groups(everything.select(names), everything.height)
    if len(firsts) < everything.height:
        # Labels that one file repeats, such as those of the hours of a day, stay apart.
        repeat = count_earlier(file * len(firsts) + layer)
        _, firsts, layer = np.unique(layer * (repeat.max() + 1) + repeat, return_index=True, return_inverse=True)
    return everything[firsts].drop("row"), file[firsts], np.split(layer.astype(np.int64), np.cumsum(heights)[:-1])


def _stacked(name: str, parts: list[_Part], layer_of: list[np.ndarray], height: int) -> Variable:
    holding = [number for number, part in enumerate(parts) if name in part.cube.variables]
    layer = np.concatenate([layer_of[number] for number in holding])
    part = np.repeat(holding, [len(layer_of[number]) for number in holding])
    row = np.concatenate([np.arange(len(layer_of[number])) for number in holding])
    slots = members_of(layer, height)
    if (is_lacking := slots[:, 0] < 0).any():
        lacking = next(other.cube for other, layers in zip(parts, layer_of, strict=True) if is_lacking[layers].any())
        raise different_variables(parts[holding[0]].cube.origin.name, lacking.origin.name, name, [*lacking.variables])
    stored = [parts[number].cube.variables[name] for number in holding]
    widest = max(stored, key=lambda variable: (variable.dtype.is_float(), _bytes_of(variable.dtype)))
    is_single = all(variable.dtype == pl.Float32 for variable in stored)
    dtype = np.dtype(np.float32 if is_single else np.float64)
    return replace(widest, read=_Stacked(name, parts, np.append(part, -1)[slots], row[slots], dtype))


def _bytes_of(dtype: pl.DataType) -> int:
    return pl.Series([], dtype=dtype).to_numpy().itemsize


@dataclass(frozen=True, eq=False)
class _Stacked:
    """A reader. Layers that several files hold are compared whenever they are read."""

    name: str
    parts: Sequence[_Part]
    holders: np.ndarray  # for each layer the parts that have it, padded with -1
    rows: np.ndarray  # and its row in each of them
    dtype: np.dtype

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        holders = self.holders[layers]
        if holders.size and (holders[:, 0] == holders[0, 0]).all() and (holders[:, 1:] < 0).all():
            return self._read(holders[0, 0], self.rows[layers, 0], places).astype(self.dtype, copy=False)
        values = np.empty((len(layers), len(places)), self.dtype)
        for rank, parts in enumerate(holders.T):
            for part in np.unique(parts[parts >= 0]):
                at = np.flatnonzero(parts == part)
                block = self._read(part, self.rows[layers[at], rank], places)
                values[at] = self._merged(values[at], block, layers[at], rank, places) if rank else block
        return values

    def _read(self, number: int, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        part = self.parts[number]
        return part.cube.variables[self.name].read(rows, part.places[places])

    def _merged(
        self, held: np.ndarray, block: np.ndarray, layers: np.ndarray, rank: int, places: np.ndarray
    ) -> np.ndarray:
        """A later file fills the gaps of the first, and must agree with it elsewhere."""
        for layer, ours, theirs in zip(layers, held, block, strict=True):
            first, later = (self.parts[number] for number in self.holders[layer, [0, rank]])
            # Each download is packed into whole numbers on a scale of its own.
            slack = sum(part.cube.variables[self.name].packing_step for part in (first, later)) / 2
            is_equal = np.isclose(ours, theirs, rtol=SAME_VALUE, atol=slack) | np.isnan(ours + theirs)
            if not is_equal.all():
                cell = is_equal.argmin()
                sides = (later.cube.places, later.places[places[cell]]), (later.cube.layers, self.rows[layer, rank])
                where = {label.name: label[int(row)] for side, row in sides for label in side.frame}
                values = ours[cell].item(), theirs[cell].item()
                raise different_values(first.cube.origin.name, later.cube.origin.name, self.name, values, where)
        return np.where(np.isnan(held), block, held)
