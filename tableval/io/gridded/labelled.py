"""A gridded file before its values are read: places by layers, for each of its variables."""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.log import Caution
from tableval.io.gridded.fills import MEASUREMENTS_OUTSIDE_RANGE, Gaps, StrayCodes
from tableval.io.gridded.hyperslabs import Indices, read_cells
from tableval.io.gridded.series import as_series
from tableval.io.limits import check_size
from tableval.schema.columns import free_name

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Variable:
    # As the file writes them; empty if it does not. Probabilities are read as fractions, and have "1".
    units: str
    attributes: Mapping[str, Any]
    stored: "xr.Variable" = field(repr=False)
    # The stored value of certainty, 1 or 100, if the variable is a category's probability.
    certainty: int | None = None
    strays: StrayCodes = field(default_factory=StrayCodes, repr=False)

    @classmethod
    def of(cls, array: "xr.DataArray") -> "Variable":
        return cls(str(array.attrs.get("units", "")).strip(), dict(array.attrs), array.variable.to_base_variable())


@dataclass(frozen=True)
class Labels:
    """The places or the layers: a row of labels for each, and where it lies along the stored dimensions."""

    frame: pl.DataFrame
    indices: Indices

    def at(self, rows: np.ndarray | None) -> Indices:
        return self.indices if rows is None else {dim: along[rows] for dim, along in self.indices.items()}

    def equals(self, other: "Labels") -> bool:
        ours, theirs = self.indices, other.indices
        is_stored_alike = list(ours) == list(theirs) and all(np.array_equal(ours[dim], theirs[dim]) for dim in ours)
        return is_stored_alike and self.frame.equals(other.frame)

    def changed(self, change: Callable[[pl.LazyFrame], pl.LazyFrame]) -> "Labels":
        """After a query that filters the labels, or adds to them."""
        row = free_name("row", self.frame.columns)
        frame = change(self.frame.with_row_index(row).lazy()).collect()
        return Labels(frame.drop(row), self.at(frame[row].to_numpy()))


@dataclass(frozen=True)
class LabelledArray:
    """Its labels are in memory, and its values stay in the file until `read` or `rows` asks for them.

    It can be pickled, and the copy opens the file for itself.
    """

    source: Path | str
    variables: Mapping[str, Variable]
    place_labels: Labels
    layer_labels: Labels
    # The stored dimensions with their sizes, the slowest first. They give the order of `rows`.
    sizes: Mapping[Hashable, int]
    # The order of the columns of `rows`.
    columns: tuple[str, ...]
    # Lets go of the file, which a later read opens again. None if the values are the caller's own arrays.
    release: Callable[[], None] | None = None
    # Those of the file as a whole.
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # The `system` and the `member` that the whole file is of, if it says. They tell it apart from other files.
    identity: Mapping[str, str | int] = field(default_factory=dict)
    # The temporary folder that its file lies in, which lasts as long as this refers to it.
    unpacked: object = None

    @property
    def places(self) -> pl.DataFrame:
        """A row for each place in storage order: `lon` and `lat`, `station`. A file with no place has one empty row."""
        return self.place_labels.frame

    @property
    def layers(self) -> pl.DataFrame:
        """A row for each combination of the other dimensions, such as the period, `lead_time` and `member`."""
        return self.layer_labels.frame

    def read(self, variable: str, places: np.ndarray | None = None, layers: np.ndarray | None = None) -> np.ndarray:
        """The values at these rows of `places` and `layers` (None for all), in the shape (layers, places).

        They keep their stored precision, whole numbers become float64, and NaN stands for missing. Only the
        hyperslab that covers the request is read. The one exception is the first time that an undeclared -99 or 999
        turns up: whether that is missing is judged on all values, so that every tile is read alike.
        """
        values = self._cleaned(variable, self._stored(variable, places, layers))
        if self.variables[variable].certainty == 100:
            values /= 100
        return values

    def rows(self) -> pl.DataFrame:
        """The long table."""
        self.check_size()
        order = self._storage_order()
        layer, place = (pl.Series(part.astype(np.uint32)) for part in np.divmod(order, self.places.height))
        columns = {
            key.name: key.gather(at) for side, at in ((self.places, place), (self.layers, layer)) for key in side
        }
        del layer, place
        try:
            columns |= {name: self._column(name, order) for name in self.variables}
        finally:
            self.close()
        return pl.DataFrame([columns[name].alias(name) for name in self.columns])

    def check_size(self) -> None:
        """Raise if memory cannot hold the long table."""
        places, layers, count = self.places.height, self.layers.height, len(self.variables)
        detail = f"{places:,} places by {layers:,} layers" + f", {count} variables" * (count > 1)
        check_size(places * layers * count, self.source, detail)

    def close(self) -> None:
        if self.release:
            self.release()

    def with_layers(self, change: Callable[[pl.LazyFrame], pl.LazyFrame]) -> "LabelledArray":
        """The array with fewer layers, or with other labels on them. New columns come last in `rows`."""
        labels = self.layer_labels.changed(change)
        kept = [name for name in self.columns if name in labels.frame or name not in self.layers]
        return replace(self, layer_labels=labels, columns=tuple(dict.fromkeys([*kept, *labels.frame.columns])))

    def with_places(self, change: Callable[[pl.LazyFrame], pl.LazyFrame]) -> "LabelledArray":
        """The array with fewer places."""
        return replace(self, place_labels=self.place_labels.changed(change))

    def layer_blocks(self) -> Iterator[np.ndarray]:
        """Runs of layers that are small enough to read at once."""
        step = max(1, _BLOCK_CELLS // max(self.places.height, 1))
        return (np.arange(at, min(at + step, self.layers.height)) for at in range(0, self.layers.height, step))

    def _stored(self, name: str, places: np.ndarray | None, layers: np.ndarray | None) -> np.ndarray:
        down, across = self.layer_labels.at(layers), self.place_labels.at(places)
        with refusing_damage(self.source):
            block = read_cells(self.variables[name].stored, down, across)
        asked = ((layers, self.layers), (places, self.places))
        shape = tuple(labels.height if rows is None else len(rows) for rows, labels in asked)
        return block if block.shape == shape else np.broadcast_to(block, shape)

    def _declared(self, name: str, block: np.ndarray) -> np.ndarray:
        """The block as floats of our own, without the fill values that the file declares."""
        variable = self.variables[name]
        dtype = block.dtype.newbyteorder("=") if block.dtype.kind == "f" else np.float64
        is_ours = self.release is not None and block.flags.writeable
        values = block.astype(dtype, order="C", copy=not is_ours)
        if (gaps := Gaps(variable.stored)).blank(values):
            variable.strays.tell(
                Caution(
                    MEASUREMENTS_OUTSIDE_RANGE, source=str(self.source), variable=name, low=gaps.low, high=gaps.high
                )
            )
        return values

    def _cleaned(self, name: str, block: np.ndarray) -> np.ndarray:
        variable = self.variables[name]
        values = self._declared(name, block)

        def everything() -> Iterator[np.ndarray]:
            return (self._declared(name, self._stored(name, None, run)) for run in self.layer_blocks())

        values = variable.strays.without(values, everything, name, self.source)
        if variable.certainty:
            # CPT and ICPAC write -1 where there is no forecast, and do not always declare it.
            values[values == -1] = np.nan
        return values

    def _column(self, name: str, order: np.ndarray) -> pl.Series:
        block = self._stored(name, None, None)
        if block.dtype.kind not in "fiu" and not self.variables[name].certainty:
            return as_series(block.ravel()[order])
        values = self._cleaned(name, block).ravel()[order]
        if self.variables[name].certainty == 100:
            return (as_series(values).cast(pl.Float64) / 100).round(7 if values.dtype == np.float32 else 12)
        if block.dtype.kind == "f":
            return as_series(values)
        return as_series(block.ravel()[order]).scatter(np.flatnonzero(np.isnan(values)), None)

    def _storage_order(self) -> np.ndarray:
        """The cells of a (layers, places) matrix, in the order in which the file has them."""
        sizes = list(self.sizes.values())
        strides = {dim: math.prod(sizes[at + 1 :]) for at, dim in enumerate(self.sizes)}
        down, across = (
            sum((along * strides[dim] for dim, along in labels.indices.items()), np.zeros(labels.frame.height, int))
            for labels in (self.layer_labels, self.place_labels)
        )
        return np.add.outer(down, across).ravel().argsort(kind="stable")


@contextlib.contextmanager
def refusing_damage(source: Path | str) -> Iterator[None]:
    """The libraries that read arrays have no error of their own."""
    try:
        yield
    except TablevalError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise TablevalError(
            f"{source} could not be read: {getattr(error, 'strerror', None) or error}. "
            "It may be cut short or damaged: fetch it again."
        ) from error
