"""The one array type: variables by layer and place.

A step gives a new cube. It is planned from the labels alone, and its values are made only when they are read. A reader
is a `functools.partial` of a module's function, or an object of a small class. It is never a lambda or a nested
function, which could not be pickled, and it keeps no state that threads could disturb.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_row
from tableval.model.columns import DIMENSIONS, free_name, keys_first
from tableval.model.keys import KeyedTable, gather_all, groups_in_order, present, repeated_rows
from tableval.model.periods import Periods, Timing, resolve_periods

# From some layers and some places to a block of that shape, which the caller must not change.
Reader: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

# What a value is. A change of units does not shift an anomaly, which stands for any difference, or a spread.
# A statistic is anything else that is not the quantity itself, such as an ensemble's maximum.
ValueKind: TypeAlias = Literal["amount", "anomaly", "spread", "probability", "statistic"]

# How many values are read at once: 130 MB in single precision.
BLOCK_VALUES = 2**25
# And how many for a look at a whole variable, which may end early.
SURVEY_VALUES = 2**20
# Keys that a layer may have beside its dimensions. A table's second row for one case lies in a layer of REPEAT 1.
REPEAT, INCOMPLETE = "repeat", "incomplete"
# A key of a file's places and layers. The sum of the two is the number of values that it stores before their cell.
STORED_AT = "stored_at"
# A key of the layers of several files: the number of the one that holds each. Only speed depends on it.
FILE = "file"


@dataclass(frozen=True)
class Variable:
    read: Reader  # floats, with NaN for missing
    dtype: pl.DataType
    # For text and categories, which are never blended: what is read are then positions in this column.
    labels: pl.Series | None = None
    units: str | None = None
    name: str = ""  # what the user calls it
    description: str = ""  # such as "Total precipitation"
    kind: ValueKind = "amount"
    # Whether its file says that each value is a total up to its time.
    is_accumulated: bool = False
    # A mean of totals of rain, or a sum of its rates, has the units of its steps and not of its whole period.
    has_units_of_steps: bool = False
    timing: Timing = field(default_factory=Timing)
    # Whatever else its file says of it.
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # Values this near to zero are zero.
    noise: float = 0
    # The distance between two values that its file can hold, if it packs them into whole numbers.
    packing_step: float = 0

    @classmethod
    def constant(cls, value: float) -> "Variable":
        return cls(partial(_constant, value), pl.Float64())

    def computed(self, read: Reader) -> "Variable":
        return replace(self, read=read, dtype=pl.Float64() if self.labels is None else self.dtype)

    def column(self, name: str, values: np.ndarray) -> pl.Series:
        numbers = pl.Series(values, nan_to_null=True)
        return (numbers.cast(self.dtype) if self.labels is None else self.labels.gather(numbers.cast(int))).alias(name)


@dataclass(frozen=True)
class Origin:
    """What a file says of itself as a whole."""

    name: str = "The table"  # for messages
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # The system and the member that all its values are of. They tell it apart from other files.
    system: str | None = None
    member: int | None = None


@dataclass(frozen=True)
class Cube:
    """A cube from a file has its labels as they are stored, and `keyed` reads them as dimensions for the steps."""

    places: KeyedTable
    layers: KeyedTable  # the periods, systems and members
    variables: Mapping[str, Variable]
    columns: list[str]  # the order of all those, in a table
    # For each cell a number that sorts the table's rows, and -1 where it has none. None if every cell is a row.
    order: Reader | None = None
    origin: Origin = field(default_factory=Origin)

    @property
    def every_layer(self) -> np.ndarray:
        return np.arange(self.layers.height)

    @property
    def every_place(self) -> np.ndarray:
        return np.arange(self.places.height)

    @property
    def names(self) -> dict[str, str]:
        return self.places.names | self.layers.names

    @cached_property
    def periods(self) -> Periods:
        """Those of the layers: as `with_periods` resolved them, or else by the labels alone."""
        return self.layers.periods or resolve_periods(self.layers.keys)

    @property
    def schema(self) -> pl.Schema:
        types = {**self.places.frame.schema, **self.layers.frame.schema}
        types |= {name: variable.dtype for name, variable in self.variables.items()}
        return pl.Schema({name: types[name] for name in self.columns})

    def read(self, name: str, layers: np.ndarray | None = None, places: np.ndarray | None = None) -> np.ndarray:
        """A variable in these layers and places, by default in all."""
        down, across = self.every_layer if layers is None else layers, self.every_place if places is None else places
        return self.variables[name].read(down, across)

    def keyed(self, renamed: Mapping[str, str] | None = None) -> "Cube":
        """A file's cube with its labels read as dimensions. `renamed` gives some labels and variables other names."""
        new_name = {name: name for name in self.columns} | dict(renamed or {})
        places, layers = (
            KeyedTable.of(pl.DataFrame([labels.alias(new_name[labels.name]) for labels in side.frame]), side.height)
            for side in (self.places, self.layers)
        )
        layers = layers.with_keys(self.layers.keys[name] for name in present(self.layers.keys, [FILE]))
        group, first = groups_in_order(layers.keys, list(layers.names))
        if len(first) < layers.height:
            layers = layers.with_keys([pl.Series(REPEAT, count_earlier(group))])
        variables = {new_name[name]: variable for name, variable in self.variables.items()}
        return Cube(places, layers, variables, [new_name[name] for name in self.columns], origin=self.origin)

    def relabelled(self, frame: pl.DataFrame) -> "Cube":
        """A file's cube with other labels on the same layers. The dimensions come first among its columns."""
        labels = keys_first(pl.DataFrame(schema=[*self.places.frame.columns, *frame.columns])).columns
        return replace(self, layers=replace(self.layers, frame=keys_first(frame)), columns=[*labels, *self.variables])

    def query_layers(self, query: Callable[[pl.LazyFrame], pl.LazyFrame]) -> "Cube":
        """A file's cube after a query that filters its layers or changes their labels. New columns come last."""
        rows, frame = _queried(self.layers, query)
        cube = self if np.array_equal(rows, self.every_layer) else self.take(rows)
        kept = [name for name in self.columns if name in frame or name not in self.layers.frame]
        return replace(
            cube, layers=replace(cube.layers, frame=frame), columns=list(dict.fromkeys([*kept, *frame.columns]))
        )

    def query_places(self, query: Callable[[pl.LazyFrame], pl.LazyFrame]) -> "Cube":
        """A file's cube after a query that filters its places."""
        rows, _ = _queried(self.places, query)
        return self if np.array_equal(rows, self.every_place) else self.take(places=rows)

    def take(self, layers: np.ndarray | None = None, places: np.ndarray | None = None) -> "Cube":
        down, across = self.every_layer if layers is None else layers, self.every_place if places is None else places

        variables = {
            name: replace(variable, read=partial(_narrowed, variable.read, down, across))
            for name, variable in self.variables.items()
        }
        order = self.order and partial(_narrowed, self.order, down, across)
        return replace(
            self, places=self.places.take(across), layers=self.layers.take(down), variables=variables, order=order
        )

    def with_variables(self, variables: Mapping[str, Variable]) -> "Cube":
        return replace(self, variables={**self.variables, **variables})

    def with_layers(self, frame: pl.DataFrame) -> "Cube":
        """The same layers under other labels. New columns come last."""
        keys = self.layers.keys
        layers = KeyedTable.of(frame).with_keys(keys[name] for name in present(keys, [REPEAT, FILE]))
        kept = [name for name in self.columns if name in frame or name not in self.layers.frame]
        return replace(self, layers=layers, columns=list(dict.fromkeys([*kept, *frame.columns])))

    def with_periods(self, timing: Timing, in_days: bool = False) -> "Cube":
        """Resolved with this evidence beside the labels. They last until the layers get other labels."""
        return replace(self, layers=replace(self.layers, periods=resolve_periods(self.layers.keys, timing, in_days)))

    def cases(self) -> tuple[np.ndarray, np.ndarray]:
        """The case of each layer, which its members share, and the first layer of each case."""
        return groups_in_order(self.layers.keys, present(self.layers.keys, [*DIMENSIONS, REPEAT]))

    def has_row(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.order(layers, places) >= 0 if self.order else np.ones((len(layers), len(places)), bool)

    def table(self, layers: np.ndarray, places: np.ndarray, cells: np.ndarray | None = None) -> pl.DataFrame:
        """A row for each of the `cells`, which are positions in the block of these layers and places."""
        cells = np.arange(len(layers) * len(places)) if cells is None else cells
        columns = gather_all(self.layers.frame, layers.astype(np.uint32)[cells // len(places)])
        columns |= gather_all(self.places.frame, places.astype(np.uint32)[cells % len(places)])
        for name, variable in self.variables.items():
            columns[name] = variable.column(name, variable.read(layers, places).ravel()[cells])
        return pl.DataFrame([columns[name] for name in self.columns])

    def rows(self) -> pl.DataFrame:
        """The long table, in the order of the file or the table that the cube was made from."""
        if self.order is None:
            cells = None
            if STORED_AT in self.layers.keys:
                down, across = (side.keys[STORED_AT].to_numpy() for side in (self.layers, self.places))
                cells = np.add.outer(down, across).ravel().argsort(kind="stable")
            return self.table(self.every_layer, self.every_place, cells)
        tables, numbers = [], []
        for places in batches(self.every_place, self.layers.height):
            order = self.order(self.every_layer, places).ravel()
            tables.append(self.table(self.every_layer, places, cells := np.flatnonzero(order >= 0)))
            numbers.append(order[cells])
        return in_order(tables, numbers)

    def without_repeats(self, what: str = "The table") -> "Cube":
        """For the steps that need one value for each cell. It is an error if any has two."""
        keys = self.layers.keys
        if REPEAT not in keys:
            return self
        for layer in np.flatnonzero(keys[REPEAT].to_numpy() == 1):
            if (places := np.flatnonzero(self.has_row(np.array([layer]), self.every_place))).size:
                group, first = groups_in_order(keys, list(self.layers.names))
                raise repeated_rows(self.table(np.array([first[group[layer]], layer]), places[:1]), what)
        once = self.take(np.flatnonzero(keys[REPEAT].to_numpy() == 0))
        return replace(once, layers=replace(once.layers, keys=once.layers.keys.drop(REPEAT)))

    def require_amounts(self, name: str) -> None:
        if (labels := self.variables[name].labels) is not None and labels.count():
            raise TablevalError(
                f"The column {name!r} must hold numbers, but its type is {labels.dtype}, as in "
                f"{show_row({name: labels.drop_nulls()[0]})}. Convert it to numbers, or name another column."
            )


def stored_labels(frame: pl.DataFrame, stored_at: np.ndarray) -> KeyedTable:
    """A file's places or layers. Reading their labels as dimensions takes time, and waits until `Cube.keyed`."""
    return KeyedTable(
        frame, {}, pl.DataFrame({"row": np.arange(len(stored_at), dtype=np.uint32), STORED_AT: stored_at})
    )


def _queried(labels: KeyedTable, query: Callable[[pl.LazyFrame], pl.LazyFrame]) -> tuple[np.ndarray, pl.DataFrame]:
    row = free_name("row", labels.frame.columns)
    frame = query(pl.LazyFrame([labels.keys["row"].alias(row), *labels.frame])).collect()
    return frame[row].to_numpy(), frame.drop(row)


def count_earlier(codes: np.ndarray) -> np.ndarray:
    """How often each code has come before."""
    return pl.DataFrame({"code": codes}).select(pl.int_range(pl.len()).over("code")).to_series().to_numpy()


def _constant(value: float, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.full((len(layers), len(places)), value)


def _narrowed(read: Reader, down: np.ndarray, across: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return read(down[layers], across[places])


def batches(indices: np.ndarray, values_each: int, most: int | None = None) -> Iterator[np.ndarray]:
    """Runs of about equal length, each of which is small enough to read at once."""
    count = -(-len(indices) * values_each // (most or BLOCK_VALUES))
    return iter(np.array_split(indices, min(max(count, 1), max(len(indices), 1))))


def members_of(group: np.ndarray, count: int, items: np.ndarray | None = None) -> np.ndarray:
    """A row for each group with its items in their order, padded with -1. An item is by default its own position."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group, minlength=count)
    slots = np.full((count, sizes.max(initial=1)), -1)
    slots[group[order], np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)] = (
        order if items is None else items[order]
    )
    return slots


def read_slots(read: Reader, slots: np.ndarray, places: np.ndarray, absent: float = np.nan) -> np.ndarray:
    """The layers in an array of any shape, with the places as a last axis. A layer or place of -1 is `absent`."""
    layers, found = slots.ravel(), places >= 0
    if (layers >= 0).all() and found.all():
        if slots.ndim == 2 and (np.diff(slots.T.ravel()) > 0).all():
            # As a file has them that is stored member by member, which spares a copy.
            return read(slots.T.ravel(), places).reshape(*slots.T.shape, len(places)).transpose(1, 0, 2)
        return read(layers, places).reshape(*slots.shape, len(places))
    if not ((layers >= 0).any() and found.any()):
        return np.full((*slots.shape, len(places)), absent)
    values = read(layers[layers >= 0], places[found])
    block = np.full((len(layers), len(places)), absent, values.dtype)
    block[np.ix_(layers >= 0, found) if not found.all() else layers >= 0] = values
    return block.reshape(*slots.shape, len(places))


def at_partners(read: Reader, layer: np.ndarray, place: np.ndarray, absent: float = np.nan) -> Reader:
    """A reader for another cube, whose layers and places each have this partner, or -1."""
    return partial(_read_partners, read, layer, place, absent)


def _read_partners(
    read: Reader, layer: np.ndarray, place: np.ndarray, absent: float, layers: np.ndarray, places: np.ndarray
) -> np.ndarray:
    return read_slots(read, layer[layers], place[places], absent)


def order_by_layer(has_row: np.ndarray, layers: np.ndarray, places: np.ndarray, place_count: int) -> np.ndarray:
    """A block of `Cube.order` for rows that come layer after layer."""
    return np.where(has_row, np.add.outer(layers * place_count, places), -1)


def in_order(tables: list[pl.DataFrame], numbers: list[np.ndarray]) -> pl.DataFrame:
    table, order = pl.concat(tables), np.concatenate(numbers)
    return table if (order[1:] >= order[:-1]).all() else table[np.argsort(order, kind="stable")]
