"""xarray's variables, read only in the cells that are wanted."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tableval.core.threads import in_threads
from tableval.io.gridded.labels import Indices

# From rising indices along each dimension to the values at every combination of them.
BoxReader: TypeAlias = Callable[[Sequence[np.ndarray]], np.ndarray]

# A few runs, as in a box across the file's first meridian, are read one by one. That is far quicker than a list.
_MOST_RUNS = 8
_COPIED_VALUES = 2**21
_PACKING = {"scale_factor", "add_offset"}


def lazy_variable(
    dims: Sequence[Hashable],
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: BoxReader,
    attributes: Mapping[Any, Any] | None = None,
    encoding: Mapping[Any, Any] | None = None,
) -> xr.Variable:
    """A variable that xarray can slice and decode without reading it."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_LazyArray(shape, dtype, read)), attributes, encoding)


class _LazyArray(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, read: BoxReader) -> None:
        self.shape, self.dtype, self._read_box = shape, dtype, read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [pick.size for pick in picks if pick.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self._read_box([np.ravel(pick) for pick in picks]).reshape(shape)


def decode_stored(raw: xr.Dataset) -> xr.Dataset:
    """Apply the CF attributes of packing and of missing values."""
    for stored in raw.variables.values():
        if isinstance(stored.attrs.get("missing_value"), str):
            stored.attrs["missing"] = stored.attrs.pop("missing_value")
        if "_Unsigned" in stored.attrs:
            stored.attrs["_Unsigned"] = str(stored.attrs["_Unsigned"]).strip().lower()
    # xarray cannot decode "months since", and decoded leads would lose their units.
    dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    # It would copy a field to mask it. `StoredValues` does that in place.
    fields = {name: raw.variables[name] for name, array in dataset.data_vars.items() if array.ndim > 2}
    unpacked = [name for name, field in fields.items() if field.dtype.kind == "f" and not _PACKING & field.attrs.keys()]
    return dataset.assign({name: fields[name] for name in unpacked})


def load(stored: xr.Variable, picks: Indices) -> xr.Variable:
    """Every combination of these rising indices. A dimension that is not named is read whole."""
    return stored.isel({dim: _as_slice(along) for dim, along in picks.items() if dim in stored.dims}).compute()


def _as_slice(along: np.ndarray) -> np.ndarray | slice:
    return slice(along[0], along[-1] + 1) if len(along) and along[-1] - along[0] == len(along) - 1 else along


def read_box(stored: xr.Variable, picks: Sequence[np.ndarray]) -> np.ndarray:
    """Through the library of a format, which reads a few runs of indices far more quickly than a list."""
    pieces = [_pieces(along) for along in picks]
    if all(len(along) == 1 for along in pieces):
        return load(stored, dict(zip(stored.dims, picks, strict=True))).to_numpy()
    box = np.empty([len(along) for along in picks], stored.dtype)
    for piece in itertools.product(*pieces):
        indices = {dim: along[part] for dim, along, part in zip(stored.dims, picks, piece, strict=True)}
        box[piece] = load(stored, indices).to_numpy()
    return box


def _pieces(along: np.ndarray) -> list[slice]:
    edges = [0, *np.flatnonzero(np.diff(along) != 1) + 1, len(along)]
    return [slice(*ends) for ends in itertools.pairwise(edges)] if len(edges) <= _MOST_RUNS + 1 else [slice(None)]


@dataclass(frozen=True, eq=False)
class Cells:
    """A reader of a variable as it is stored. Only the box that covers a request is read. The result may be a view."""

    stored: xr.Variable
    of_layers: Indices
    of_places: Indices

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        if not (len(layers) and len(places)):
            return np.empty((len(layers), len(places)), self.stored.dtype)
        down, rows = _cover(self.of_layers, layers)
        across, columns = _cover(self.of_places, places)
        picks = down | across
        box = load(self.stored, picks).set_dims({dim: len(along) for dim, along in picks.items()}).to_numpy()
        block = np.ascontiguousarray(box).reshape(math.prod(map(len, down.values())), -1)
        if not np.array_equal(rows, np.arange(len(block))):
            block = _take_rows(block, rows)
        return block if np.array_equal(columns, np.arange(block.shape[1])) else block.take(columns, axis=1)


def _take_rows(block: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """In threads, since a tile's members are seldom stored in the order of its cases."""
    taken = np.empty((len(rows), block.shape[1]), block.dtype)
    step = max(1, _COPIED_VALUES // block.shape[1])

    def copy(first: int) -> None:
        # With a check of the bounds, NumPy would copy twice.
        block.take(rows[first : first + step], axis=0, out=taken[first : first + step], mode="clip")

    in_threads(copy, range(0, len(rows), step))
    return taken


def _cover(indices: Indices, rows: np.ndarray) -> tuple[dict[Hashable, np.ndarray], np.ndarray]:
    """The box that holds these layers or places, as rising indices along each dimension, and where each lies in it."""
    box, position = {}, np.zeros(len(rows), np.int64)
    for dim, along in indices.items():
        wanted = along[rows]
        is_used = np.bincount(wanted) > 0
        box[dim] = np.flatnonzero(is_used)
        position = position * len(box[dim]) + (np.cumsum(is_used) - 1)[wanted]
    return box, position
