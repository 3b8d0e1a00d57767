"""Arrays as columns: cutting out the selected part, and repeating the coordinates for every row."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError, show_list
from tableval.io.gridded.hyperslabs import load
from tableval.io.gridded.labelled import Labels
from tableval.io.gridded.series import as_series
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.schema.columns import keys_first, role_of


@dataclass(frozen=True)
class Key:
    """A key column before it is repeated: its values, flattened, along the few dimensions that it varies with."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    values: pl.Series
    # Whether a null marks a cell that only pads the array, and so gives no row.
    is_padded: bool = False

    @classmethod
    def of(cls, variable: xr.DataArray, source: Path | str) -> "Key":
        check_size(variable.size, source, f"in {variable.name!r}")
        return cls(variable.dims, variable.shape, as_series(variable.to_numpy()))


class Rows:
    """The cells of these dimensions that the selection may want. Nothing is loaded until a column is asked for."""

    def __init__(
        self, sizes: Mapping[Hashable, int], keys: Mapping[str, Key], selection: Selection, source: Path | str
    ) -> None:
        self.source = source
        self.picks: dict[Hashable, np.ndarray] = {}
        for name, key in keys.items():
            if (wanted := _wanted(name, key.values, selection)) is None:
                continue
            if not wanted.any():
                raise TablevalError(
                    f"Nothing in {source} lies within the years and bbox that were asked for. Its {name} runs from "
                    f"{show_list([key.values.min()])} to {show_list([key.values.max()])}."
                )
            for dim, along in zip(key.dims, np.nonzero(wanted.reshape(key.shape or 1)), strict=False):
                self.picks[dim] = np.intersect1d(self.picks.get(dim, along), along)
        self.sizes = {dim: len(self.picks[dim]) if dim in self.picks else size for dim, size in sizes.items()}

    def check_size(self, columns: int) -> None:
        shape = " by ".join(f"{size:,} {dim}" for dim, size in self.sizes.items())
        check_size(
            math.prod(self.sizes.values()) * columns, self.source, shape + f", {columns} variables" * (columns > 1)
        )

    def key(self, key: Key) -> pl.Series:
        positions = np.arange(len(key.values), dtype=np.uint32).reshape(key.shape)
        return key.values.gather(self.array(xr.Variable(key.dims, positions)))

    def array(self, variable: xr.Variable) -> np.ndarray:
        return np.ravel(load(variable.to_base_variable(), self.picks).set_dims(self.sizes).to_numpy())

    def labels(self, keys: Mapping[str, Key], dims: Sequence[Hashable]) -> Labels:
        """A row for each cell of some of the dimensions."""
        along = [self.picks.get(dim, np.arange(self.sizes[dim])) for dim in dims]
        indices = {dim: grid.ravel() for dim, grid in zip(dims, np.meshgrid(*along, indexing="ij"), strict=True)}
        height = math.prod(map(len, along))
        columns = {
            name: key.values.gather(
                np.ravel_multi_index([indices[dim] for dim in key.dims], key.shape) if key.dims else [0] * height
            )
            for name, key in keys.items()
        }
        labels = Labels(keys_first(pl.DataFrame(columns)) if columns else pl.DataFrame(height=height), indices)
        padded = [name for name, key in keys.items() if key.is_padded]
        return labels.changed(lambda frame: frame.drop_nulls(padded[0])) if padded else labels


def _wanted(name: str, values: pl.Series, selection: Selection) -> np.ndarray | None:
    role = role_of(name)
    if role in ("lon", "lat") and selection.bbox is not None and values.dtype.is_numeric():
        return selection.covers(role, values.cast(pl.Float64).to_numpy())
    if role in ("date", "time") and values.dtype in (pl.Date, pl.Datetime):
        role, values = "year", values.dt.year()
    if role == "year" and selection.years is not None and values.dtype.is_numeric():
        return np.isin(values.to_numpy(), list(selection.years))
    return None
