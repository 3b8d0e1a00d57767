"""A table of cases that is made a tile at a time, such as `align(lazy=True)` returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, TypeAlias

import polars as pl

from tableval.core.log import Caution, Step
from tableval.core.progress import track

# Reads one tile, here or on a Dask worker. It gives the tile's cases, and notes for `Tiled.conclude`.
Tile: TypeAlias = Callable[[], tuple[pl.DataFrame, Any]]


class Tiled(ABC):
    """A tile has a row for each case, and all the years of its places and times of year.

    An ensemble's `pred` is then an Array column of the members, with NaN for those that are missing. Only `collect`
    and `row_batches` give a row for each member.
    """

    told: Sequence[Step | Caution] = ()  # so far; a report lists them

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """The columns of `collect`, which include the member's."""

    @property
    @abstractmethod
    def case_schema(self) -> pl.Schema:
        """The columns of a tile."""

    @property
    @abstractmethod
    def derived(self) -> Collection[str]:
        """The columns that were computed here: probabilities among them are fractions, and need no check."""

    @property
    def moving_region(self) -> str | None:
        """The column `region`, if it changes with time at one place, as a forum's zones do."""
        return None

    @abstractmethod
    def distinct(self, dimensions: Sequence[str]) -> pl.DataFrame:
        """The combinations of these dimension columns that cases can have. No value is read."""

    @abstractmethod
    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        """Tiles that have the dimensions and these columns. Rows that differ only `together` meet in one tile."""

    @abstractmethod
    def conclude(self, notes: Sequence[Any]) -> None:
        """Tell what the notes of all tiles show, such as the cases that were left out. It is told once."""

    @abstractmethod
    def with_places(self, change: Callable[[pl.DataFrame], pl.DataFrame]) -> "Tiled":
        """After a step that adds columns to the table of places, or drops some of its rows."""

    @abstractmethod
    def row_batches(self) -> Iterator[pl.DataFrame]:
        """The rows of `collect`, a tile at a time and so in another order. A batch has all systems of its cases."""

    @abstractmethod
    def collect(self) -> pl.DataFrame:
        """All rows, in memory."""

    def cases(self, columns: Collection[str], *conditions: pl.Expr) -> pl.DataFrame:
        """A row for each case that meets the conditions, in memory, with the dimensions and these columns."""
        tiles, tables, notes = self.tiles(columns), [], []
        for tile in track(tiles, len(tiles), "Aligning"):
            table, own = tile()
            tables.append(table.filter(*conditions) if conditions else table)
            notes.append(own)
        self.conclude(notes)
        return pl.concat(tables)
