"""The arrays of several files on one grid as a single array, which reads each value from the file that holds it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from tableval.geo.coordinates import SAME_DEGREES
from tableval.io.gridded.labelled import LabelledArray, Labels
from tableval.io.gridded.series import as_series
from tableval.io.mismatches import SAME_VALUE, different_values, different_variables


@dataclass(frozen=True)
class Part:
    array: LabelledArray
    places: np.ndarray  # its own row for each place of the whole
    layers: np.ndarray  # and for each layer of the whole, or -1


@dataclass(frozen=True)
class StackedArray(LabelledArray):
    """No file stays open between reads. Layers that several files hold are compared whenever they are read."""

    parts: Sequence[Part] = field(default=(), repr=False)

    def read(self, variable: str, places: np.ndarray | None = None, layers: np.ndarray | None = None) -> np.ndarray:
        across, down = self.place_labels.at(places)["place"], self.layer_labels.at(layers)["layer"]
        holders = [part for part in self.parts if variable in part.array.variables]
        types = [part.array.variables[variable].stored.dtype for part in holders]
        dtype = np.float32 if all(own.kind == "f" and own.itemsize <= 4 for own in types) else np.float64
        values, first_in = np.empty((len(down), len(across)), dtype), np.full(len(down), -1)
        for number, part in enumerate(holders):
            if not (rows := np.flatnonzero(part.layers[down] >= 0)).size:
                continue
            block = _read(part, variable, across, down[rows])
            is_new = first_in[rows] < 0
            if is_new.all() and len(rows) == len(down) and not _is_shared(holders, part, down):
                return block.astype(dtype, copy=False)
            for at in np.flatnonzero(~is_new):
                held, earlier = values[rows[at]], holders[first_in[rows[at]]].array
                slack = sum(_packing_step(own, variable) for own in (earlier, part.array))
                is_equal = np.isclose(held, block[at], rtol=SAME_VALUE, atol=slack)
                if (differing := np.flatnonzero(~is_equal & ~np.isnan(held) & ~np.isnan(block[at]))).size:
                    cell = differing[0]
                    where = _labels(part, across[cell], down[rows[at]])
                    sources = earlier.source, part.array.source
                    raise different_values(*sources, variable, (held[cell].item(), block[at, cell].item()), where)
                np.copyto(held, block[at], where=np.isnan(held))
            values[rows[is_new]] = block if is_new.all() else block[is_new]
            first_in[rows[is_new]] = number
        return values

    def _column(self, name: str, order: np.ndarray) -> pl.Series:
        values, variable = as_series(self.read(name).ravel()[order]), self.variables[name]
        if variable.certainty == 100:
            return values.cast(pl.Float64).round(7 if values.dtype == pl.Float32 else 12)
        return values.cast(as_series(np.empty(0, variable.stored.dtype)).dtype)


def stack_arrays(arrays: Sequence[LabelledArray], source: Path | str) -> StackedArray:
    """They have the same places, in any order, and the same kinds of label on their layers."""
    first, names = arrays[0], arrays[0].layers.columns
    # Labels that one file repeats, such as those of the hours of a day, stay apart.
    repeat = pl.int_range(pl.len()).over(names).alias(" repeat")
    own_labels = [own.layers.select(*names, repeat) if names else pl.DataFrame({" repeat": [0]}) for own in arrays]
    labels = pl.concat(own_labels, how="vertical_relaxed")
    layers = labels.unique().sort(labels.columns).with_row_index(" layer")
    layer = labels.join(layers, labels.columns, nulls_equal=True, maintain_order="left")[" layer"].to_numpy()
    parts: list[Part] = []
    for array, own in zip(arrays, np.split(layer, np.cumsum([own.height for own in own_labels])[:-1]), strict=True):
        rows, places = np.full(layers.height, -1, np.int32), match_places(first.places, array.places)
        rows[own] = np.arange(len(own))
        assert places is not None
        is_as_first = parts and np.array_equal(places, parts[0].places)
        parts.append(Part(array, parts[0].places if is_as_first else places, rows))

    variables = {}
    for name in dict.fromkeys(name for array in arrays for name in array.variables):
        holders = [part for part in parts if name in part.array.variables]
        if not (is_held := functools.reduce(np.logical_or, (part.layers >= 0 for part in holders))).all():
            lacking = next(part.array for part in parts if (part.layers[~is_held] >= 0).any())
            raise different_variables(holders[0].array.source, lacking.source, name, list(lacking.variables))
        stored = [part.array.variables[name] for part in holders]
        variables[name] = max(stored, key=lambda own: (own.stored.dtype.kind == "f", own.stored.dtype.itemsize))
    return StackedArray(
        source,
        variables,
        Labels(first.places, {"place": np.arange(first.places.height)}),
        Labels(layers.select(names) if names else pl.DataFrame(height=1), {"layer": np.arange(layers.height)}),
        {"layer": layers.height, "place": first.places.height},
        tuple(dict.fromkeys([*first.columns, *variables])),
        attributes=first.attributes,
        parts=parts,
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


def _is_shared(holders: list[Part], part: Part, layers: np.ndarray) -> bool:
    return any(other is not part and (other.layers[layers] >= 0).any() for other in holders)


def _read(part: Part, variable: str, places: np.ndarray, layers: np.ndarray) -> np.ndarray:
    try:
        return part.array.read(variable, part.places[places], part.layers[layers])
    finally:
        part.array.close()


def _labels(part: Part, place: int, layer: int) -> dict[str, object]:
    sides = (part.array.places, part.places[place]), (part.array.layers, part.layers[layer])
    return {label.name: label[int(row)] for side, row in sides for label in side}


def _packing_step(array: LabelledArray, variable: str) -> float:
    """Each download is packed into whole numbers on a scale of its own."""
    stored = array.variables[variable].stored
    is_packed = np.dtype(stored.encoding.get("dtype", float)).kind in "iu"
    return abs(float(stored.encoding.get("scale_factor", 0))) / 2 if is_packed else 0
