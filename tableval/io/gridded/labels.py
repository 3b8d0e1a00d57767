"""An array's coordinates as the labels of its places and layers, within the part that was selected."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.model.columns import keys_first, role_of
from tableval.model.cube import stored_labels
from tableval.model.keys import KeyedTable

if TYPE_CHECKING:
    import xarray as xr

# For each of some dimensions, indices along it.
Indices: TypeAlias = Mapping[Hashable, np.ndarray]


@dataclass(frozen=True)
class Key:
    """A key column before it is repeated: its values, flattened, along the few dimensions that it varies with."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    values: pl.Series
    # Whether a null marks a cell that only pads the array, and so gives no row.
    is_padded: bool = False

    @classmethod
    def of(cls, variable: "xr.DataArray", source: Path | str) -> "Key":
        check_size(variable.size, source, f"in {variable.name!r}")
        return cls(variable.dims, variable.shape, as_series(variable.to_numpy()))

    def at(self, indices: Indices, count: int) -> pl.Series:
        """Its values in `count` cells."""
        if not self.dims:
            return self.values.new_from_index(0, count)
        return self.values.gather(np.ravel_multi_index([indices[dim] for dim in self.dims], self.shape))


class Labels(NamedTuple):
    """The places or the layers, and where each lies along the stored dimensions."""

    table: KeyedTable
    indices: Indices


class SelectedBox:
    """The indices along each dimension that the selection may want."""

    def __init__(
        self, sizes: Mapping[Hashable, int], keys: Mapping[str, Key], selection: Selection, source: Path | str
    ) -> None:
        self.source = source
        self.stored_sizes = sizes
        self.picks: dict[Hashable, np.ndarray] = {}
        for name, key in keys.items():
            wanted = _wanted(name, key.values, selection)
            if wanted is None:
                continue
            if not wanted.any():
                raise TablevalError(
                    f"Nothing in {source} lies within the years and bbox that were asked for. Its {name} runs from "
                    f"{show_list([key.values.min()])} to {show_list([key.values.max()])}."
                )
            for dim, along in zip(key.dims, np.nonzero(wanted.reshape(key.shape or 1)), strict=False):
                self.picks[dim] = np.intersect1d(self.picks.get(dim, along), along)
        self.sizes = {dim: len(self.picks[dim]) if dim in self.picks else size for dim, size in sizes.items()}

    def check_size(self, variables: int) -> None:
        detail = " by ".join(f"{size:,} {dim}" for dim, size in self.sizes.items())
        if variables > 1:
            detail += f", {variables} variables"
        check_size(math.prod(self.sizes.values()) * variables, self.source, detail)

    def labels(self, keys: Mapping[str, Key], dims: Sequence[Hashable]) -> Labels:
        """A row for each cell of some of the dimensions."""
        along = [self.picks.get(dim, np.arange(self.sizes[dim])) for dim in dims]
        indices = {dim: grid.ravel() for dim, grid in zip(dims, np.meshgrid(*along, indexing="ij"), strict=True)}
        count = math.prod(map(len, along))
        if padded := next((key for key in keys.values() if key.is_padded), None):
            is_real = padded.at(indices, count).is_not_null().to_numpy()
            indices = {dim: cells[is_real] for dim, cells in indices.items()}
            count = int(is_real.sum())
        columns = {name: key.at(indices, count) for name, key in keys.items()}
        frame = keys_first(pl.DataFrame(columns)) if columns else pl.DataFrame(height=count)
        return Labels(stored_labels(frame, self._offsets(indices, count)), indices)

    def _offsets(self, indices: Indices, count: int) -> np.ndarray:
        """How many values the file has before each cell."""
        offsets = np.zeros(count, np.int64)
        for dim, size in self.stored_sizes.items():
            offsets = offsets * size + indices.get(dim, 0)
        return offsets


def _wanted(name: str, values: pl.Series, selection: Selection) -> np.ndarray | None:
    role = role_of(name)
    if role in ("lon", "lat") and selection.bbox is not None and values.dtype.is_numeric():
        return selection.covers(role, values.cast(pl.Float64).to_numpy())
    if role in ("date", "time") and values.dtype in (pl.Date, pl.Datetime):
        role, values = "year", values.dt.year()
    if role == "year" and selection.years is not None and values.dtype.is_numeric():
        return np.isin(values.to_numpy(), list(selection.years))
    return None


def as_series(array: np.ndarray) -> pl.Series:
    """An array of any stored type as a column."""
    flat = np.ravel(array)
    if flat.dtype.kind in "OSU":
        return pl.Series([_text(item) for item in flat.tolist()], dtype=pl.String)
    if flat.dtype.kind in "mM":
        return pl.Series(flat.astype(f"{flat.dtype.kind}8[us]"))
    return pl.Series(flat.astype(flat.dtype.newbyteorder("="), copy=False), nan_to_null=True)


def _text(item: Any) -> str | None:
    if isinstance(item, bytes):
        try:
            return item.decode().strip("\0 ") or None
        except UnicodeDecodeError:
            return item.decode("latin-1").strip("\0 ")
    return None if item is None or item != item else str(item) or None
