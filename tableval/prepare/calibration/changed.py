"""One definition of a change to forecasts, applied to a table at once or to a job a tile at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import polars as pl

from tableval.core.log import Caution, Step, emit
from tableval.core.progress import track
from tableval.core.tiles import Tile, Tiled
from tableval.model.keys import without
from tableval.schema.columns import MODELS, find_dimensions, find_role


class Change(ABC):
    """A change that needs no more at once than all the years and systems of a place and time of year."""

    @property
    @abstractmethod
    def needs(self) -> Collection[str]:
        """The columns that it reads, where there are such, besides the dimensions."""

    @abstractmethod
    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        """The changed table, and counts that add up over tiles. The table may be empty, and its rows may be members."""

    @abstractmethod
    def events(self, counts: Counter[str]) -> Iterator[Step | Caution]:
        """What the counts of the whole table show."""

    @abstractmethod
    def labels(self, distinct: pl.DataFrame) -> pl.DataFrame:
        """The combinations of dimensions after it, from those before it. Some may be repeated."""

    def derived(self, before: Collection[str]) -> Collection[str]:
        """As `Tiled.derived`."""
        return before

    def for_columns(self, columns: Collection[str]) -> "Change":
        """The same change, which may leave out what these columns do not need."""
        return self

    def reading(self, source: Tiled) -> Tiled:
        """The job to take tiles from, which may spare what the change replaces."""
        return source

    @property
    def needs_survey(self) -> bool:
        """Whether a tile's result depends on the other places, which a first pass over the job then sums up."""
        return False

    def survey(self, table: pl.DataFrame) -> pl.DataFrame:
        """The few sums that one tile adds to that first pass."""
        raise NotImplementedError

    def surveyed(self, surveys: Sequence[pl.DataFrame]) -> "Change":
        """The change, now that it knows the sums of all tiles."""
        raise NotImplementedError

    def of(self, source: pl.DataFrame | Tiled) -> pl.DataFrame | Tiled:
        if isinstance(source, Tiled):
            return ChangedJob(source, self, _Survey(source, self), list(source.told))
        table, counts = self.apply(source)
        for event in self.events(counts):
            emit(event)
        return table


@dataclass(frozen=True, eq=False)
class _Survey:
    """The first pass, made once and when it is first needed. Places that are left out later still count in it."""

    source: Tiled
    change: Change

    @cached_property
    def informed_change(self) -> Change:
        if not self.change.needs_survey:
            return self.change
        change = self.change.for_columns([])
        tiles = change.reading(self.source).tiles([name for name in self.source.case_schema if name in change.needs])
        return self.change.surveyed([change.survey(tile()[0]) for tile in track(tiles, len(tiles), "Calibrating")])


@dataclass(frozen=True, eq=False)
class ChangedJob(Tiled):
    """A job whose forecasts are changed as each tile is read. Use it like the job that `align(lazy=True)` returns."""

    source: Tiled
    change: Change
    survey: _Survey
    told: list[Step | Caution] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<{type(self.change).__name__} of {self.source!r}>"

    @cached_property
    def columns(self) -> list[str]:
        held = {*self.case_schema, *([self._member] if self._member else [])}
        return [name for name in dict.fromkeys([*self.source.columns, *self.case_schema]) if name in held]

    @cached_property
    def case_schema(self) -> pl.Schema:
        return self.change.apply(pl.DataFrame(schema=self.source.case_schema))[0].schema

    @property
    def derived(self) -> Collection[str]:
        return self.change.derived(self.source.derived)

    @property
    def moving_region(self) -> str | None:
        return self.source.moving_region if self.source.moving_region in self.case_schema else None

    def distinct(self, dimensions: Sequence[str]) -> pl.DataFrame:
        before = self.source.distinct([name for name in dimensions if name in self.source.columns])
        after = self.change.labels(before)
        return pl.DataFrame([after[name] for name in dimensions]).unique(maintain_order=True)

    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        held, change = self.source.case_schema, self.survey.informed_change.for_columns(columns)
        read = [name for name in held if name in columns or name in change.needs]
        met = [name for name in held if name in together or name in find_dimensions(held, MODELS)]
        spare = set(self.case_schema) - {*columns, *find_dimensions(self.case_schema)}
        tiles = change.reading(self.source).tiles(read, met, at_least)
        return [partial(_changed, change, tile, spare) for tile in tiles]

    def conclude(self, notes: Sequence[tuple[Any, Counter[str]]]) -> None:
        self.source.conclude([own for own, _ in notes])
        self._tell(sum((counts for _, counts in notes), Counter()))

    def with_places(self, change: Callable[[pl.DataFrame], pl.DataFrame]) -> "ChangedJob":
        return replace(self, source=self.source.with_places(change))

    def row_batches(self) -> Iterator[pl.DataFrame]:
        if self._member:
            total: Counter[str] = Counter()
            for batch in self.source.row_batches():
                rows, counts = self.change.apply(batch)
                total += counts
                yield self._arranged(rows)
            self._tell(total)
            return
        tiles, notes = self.tiles(self.columns), []
        for tile in track(tiles, len(tiles), "Aligning"):
            cases, own = tile()
            notes.append(own)
            yield self._arranged(cases)
        self.conclude(notes)

    def collect(self) -> pl.DataFrame:
        """All rows, in memory."""
        if not self._member:
            return pl.concat(self.row_batches())
        rows, counts = self.change.apply(self.source.collect())
        self._tell(counts)
        return self._arranged(rows)

    @cached_property
    def _member(self) -> str | None:
        """The column that tells the rows of a case apart, if the result has several."""
        has_members = self.case_schema.get("pred", pl.Array) == pl.Array
        return find_role(self.source.columns, "member") if has_members else None

    def _arranged(self, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([rows[name] for name in self.columns if name in rows])

    def _tell(self, counts: Counter[str]) -> None:
        self.told.extend([event for event in self.source.told if event not in self.told])
        for event in self.change.events(counts):
            if event not in self.told:
                self.told.append(event)
                emit(event)


def _changed(change: Change, tile: Tile, spare: Collection[str]) -> tuple[pl.DataFrame, tuple[Any, Counter[str]]]:
    cases, notes = tile()
    changed, counts = change.apply(cases)
    return without(changed, spare), (notes, counts)
