"""Reading only the wanted cells of a stored array."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# For each of some dimensions, indices along it.
Indices: TypeAlias = Mapping[Hashable, np.ndarray]

# A few runs, as in a box across the file's first meridian, are read one by one. That is far quicker than a list.
_MOST_RUNS = 8


def load(stored: "xr.Variable", picks: Indices) -> "xr.Variable":
    """Every combination of these rising indices. A dimension that is not named is read whole."""
    dim = next((dim for dim in picks if dim in stored.dims), None)
    if dim is None:
        return stored.compute()
    along, others = picks[dim], {other: picks[other] for other in picks if other != dim}
    runs = np.split(along, np.flatnonzero(np.diff(along) != 1) + 1)
    if not len(along) or len(runs) > _MOST_RUNS:
        return load(stored.isel({dim: along}), others)
    parts = [load(stored.isel({dim: slice(run[0], run[-1] + 1)}), others) for run in runs]
    return parts[0] if len(parts) == 1 else stored.concat(parts, str(dim))


def read_cells(stored: "xr.Variable", down: Indices, across: Indices) -> np.ndarray:
    """A matrix with a row for each cell of `down` and a column for each of `across`. It may be a view of `stored`."""
    covers = {dim: _cover(indices) for dim, indices in {**down, **across}.items()}
    sizes = {dim: len(picks) for dim, (picks, _) in covers.items()}
    block = load(stored, {dim: picks for dim, (picks, _) in covers.items()}).set_dims(sizes).to_numpy()
    shapes = [[sizes[dim] for dim in side] for side in (down, across)]
    block = block.reshape([int(np.prod(shape)) for shape in shapes])
    for axis, (side, shape) in enumerate(zip((down, across), shapes, strict=True)):
        if side and block.shape[axis]:
            wanted = np.ravel_multi_index([covers[dim][1] for dim in side], shape)
            if not np.array_equal(wanted, np.arange(block.shape[axis])):
                block = block.take(wanted, axis)
    return block


def _cover(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct indices in rising order, and where each index stands among them."""
    is_used = np.bincount(indices) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[indices]
