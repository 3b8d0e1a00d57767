"""Where a job's cases come from: a table, an alignment, or either of them after a change such as calibration."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import polars as pl

from tableval.core.frames import Frame, collect
from tableval.core.log import Caution, Step, emit
from tableval.core.progress import track
from tableval.model.columns import IN_HINDCAST, MODELS, find_dimensions, find_role
from tableval.model.cube import Variable
from tableval.model.keys import without
from tableval.model.moving_regions import moving_region
from tableval.model.stations import with_composed_names, with_one_position

# Reads one tile, here or on a Dask worker. It gives the tile's rows, and notes for `CaseSource.conclude`.
Tile: TypeAlias = Callable[[], tuple[Any, Any]]
# Adds columns to a table that has a row for each place, or drops some of its rows.
PlacesChange: TypeAlias = Callable[[Any], Any]


@dataclass(frozen=True)
class Facts:
    """What is known of the cases without reading them. Of the user's own table, nothing is."""

    amounts: Mapping[str, Variable] = field(default_factory=dict)  # `pred` and `obs`, with their names and units
    derived: Collection[str] = ()  # columns that were computed here, so their probabilities are sound fractions
    reference_years: list[int] | None = None  # of the observed categories
    climate_days: int | None = None  # the half width of the climate's window
    percentile: float | None = None  # of the column `event`
    places: int | None = None
    members: int = 1  # of the largest ensemble
    changes: tuple[str, ...] = ()  # in a few words each, such as "calibrated by ranks"


class CaseSource(ABC):
    """A tile has a row for each case, and all the years of its places and times of year.

    An ensemble's `pred` is then an Array column of the members, with NaN for those that are missing. Only `rows` and
    `row_tiles` give a row for each member.
    """

    @property
    @abstractmethod
    def facts(self) -> Facts: ...

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """The columns of `rows`, which include the member's."""

    @property
    @abstractmethod
    def case_schema(self) -> pl.Schema:
        """The columns of a tile."""

    @abstractmethod
    def moving_region(self, keys: Collection[str]) -> str | None:
        """The column `region`, if it changes with time at one place. `keys` is what else tells cases apart."""

    @abstractmethod
    def distinct(self, dimensions: Sequence[str]) -> pl.DataFrame:
        """The combinations of these dimension columns that cases can have."""

    @abstractmethod
    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        """Tiles that have the dimensions and these columns. Rows that differ only `together` meet in one tile."""

    @abstractmethod
    def row_tiles(self) -> list[Tile]:
        """The `rows` in parts, and so in another order. A part has all systems of its cases."""

    @abstractmethod
    def rows(self) -> tuple[pl.DataFrame, list[Any]]:
        """All rows, and their notes."""

    @abstractmethod
    def with_places(self, change: PlacesChange) -> "CaseSource": ...

    def conclude(self, notes: Sequence[Any]) -> Iterator[Step | Caution]:
        """What the notes of all tiles show, such as the cases that were left out."""
        yield from ()

    def changed(self, change: "Change") -> "CaseSource":
        return ChangedSource(self, change, _Survey(self, change))

    def narrowed(self, wanted: pl.DataFrame) -> "CaseSource":
        """Perhaps without tiles that hold none of these combinations of dimensions. It only saves reading."""
        return self

    def fewest_places(self, together: Collection[str], at_least: int) -> int:
        """How many places the smallest of such `tiles` has; 0 if that is not known."""
        return 0

    def uncounted(self) -> "CaseSource":
        """Perhaps with null probabilities in place of those counted from members, for a change that makes its own."""
        return self


@dataclass(frozen=True, eq=False)
class TableSource(CaseSource):
    """The user's own table, as it stands: one tile, whose rows may be members."""

    given: Frame
    known: Facts = field(default_factory=Facts)

    @cached_property
    def table(self) -> Frame:
        """With each station under one name and at one position."""
        return with_one_position(with_composed_names(self.given))  # type: ignore[type-var]

    @property
    def facts(self) -> Facts:
        return self.known

    @property
    def columns(self) -> list[str]:
        return self.case_schema.names()

    @cached_property
    def case_schema(self) -> pl.Schema:
        return self.given.schema if isinstance(self.given, pl.DataFrame) else collect(self.given.head(0)).schema

    def moving_region(self, keys: Collection[str]) -> str | None:
        return moving_region(self.table, keys)

    def distinct(self, dimensions: Sequence[str]) -> pl.DataFrame:
        return collect(self.table.lazy().select(pl.selectors.by_name(dimensions)).unique())

    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        return [self._tile]

    def row_tiles(self) -> list[Tile]:
        return [self.rows]

    def rows(self) -> tuple[pl.DataFrame, list[Any]]:
        return collect(self.table), []

    def with_places(self, change: PlacesChange) -> "TableSource":
        return TableSource(change(self.table), self.known)

    def changed(self, change: "Change") -> "TableSource":
        table, counts = change.apply(collect(self.table))
        for message in change.messages(counts):
            emit(message)
        return TableSource(table, change.facts(self.known))

    def _tile(self) -> tuple[Frame, None]:
        return self.table, None


class Change(ABC):
    """A change that needs no more at once than all the years and systems of a place and time of year."""

    @property
    def needs(self) -> Collection[str]:
        """The columns that it reads, where there are such, besides the dimensions."""
        return ()

    @abstractmethod
    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        """The changed table, and counts that add up over tiles. The table may be empty, and its rows may be members."""

    @abstractmethod
    def dimensions_after(self, distinct: pl.DataFrame) -> pl.DataFrame:
        """The combinations of dimensions after it, from those before it. Some may be repeated."""

    def messages(self, counts: Counter[str]) -> Iterator[Step | Caution]:
        """What the counts of the whole table show."""
        yield from ()

    def facts(self, before: Facts) -> Facts:
        return before

    def for_columns(self, columns: Collection[str]) -> "Change":
        """The same change, which may leave out what these columns do not need."""
        return self

    def source_to_read(self, source: CaseSource) -> CaseSource:
        """The source to take tiles from, which may spare what the change replaces."""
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


@dataclass(frozen=True, eq=False)
class _Survey:
    """The first pass, for tiles that lack some places. Places that are left out later still count in it."""

    source: CaseSource
    change: Change

    @cached_property
    def informed_change(self) -> Change:
        if not self.change.needs_survey:
            return self.change
        change = self.change.for_columns([])
        tiles = change.source_to_read(self.source).tiles(
            [name for name in self.source.case_schema if name in change.needs]
        )
        return self.change.surveyed([change.survey(tile()[0]) for tile in track(tiles, len(tiles), "Calibrating")])


@dataclass(frozen=True, eq=False)
class ChangedSource(CaseSource):
    """Its forecasts are changed as each tile is read."""

    source: CaseSource
    change: Change
    survey: _Survey

    @property
    def facts(self) -> Facts:
        return self.change.facts(self.source.facts)

    @cached_property
    def columns(self) -> list[str]:
        held = {*self.case_schema, self._member}
        return [name for name in dict.fromkeys([*self.source.columns, *self.case_schema]) if name in held]

    @cached_property
    def case_schema(self) -> pl.Schema:
        return self.change.apply(pl.DataFrame(schema=self.source.case_schema))[0].schema

    def moving_region(self, keys: Collection[str]) -> str | None:
        region = self.source.moving_region(keys)
        return region if region in self.case_schema else None

    def distinct(self, dimensions: Sequence[str]) -> pl.DataFrame:
        before = self.source.distinct([name for name in dimensions if name in self.source.columns])
        after = self.change.dimensions_after(before)
        return pl.DataFrame([after[name] for name in dimensions]).unique(maintain_order=True)

    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        held = self.source.case_schema
        meeting = [name for name in held if name in together or name in find_dimensions(held, MODELS)]
        has_whole_maps = self.source.fewest_places(meeting, at_least) == self.survey.source.facts.places
        change = (self.change if has_whole_maps else self.survey.informed_change).for_columns(columns)
        read = [name for name in held if name in columns or name in change.needs]
        spare = set(self.case_schema) - {*columns, *find_dimensions(self.case_schema), IN_HINDCAST}
        tiles = change.source_to_read(self.source).tiles(read, meeting, at_least)
        return [partial(_changed, change, tile, spare) for tile in tiles]

    def row_tiles(self) -> list[Tile]:
        tiles: Sequence[Tile]
        if self._member:
            tiles = [partial(_changed, self.survey.informed_change, tile, ()) for tile in self.source.row_tiles()]
        else:
            tiles = self.tiles(self.columns)
        return [partial(self._read_arranged, tile) for tile in tiles]

    def rows(self) -> tuple[pl.DataFrame, list[Any]]:
        if not self._member:
            tiles = self.row_tiles()
            tables, notes = zip(*(tile() for tile in track(tiles, len(tiles), "Aligning")), strict=True)
            return pl.concat(tables), list(notes)
        raw, raw_notes = self.source.rows()
        rows, counts = self.survey.informed_change.apply(raw)
        return self._arranged(rows), [(raw_notes, counts)]

    def conclude(self, notes: Sequence[tuple[list[Any], Counter[str]]]) -> Iterator[Step | Caution]:
        yield from self.source.conclude([note for raw_notes, _ in notes for note in raw_notes])
        yield from self.change.messages(sum((counts for _, counts in notes), Counter()))

    def with_places(self, change: PlacesChange) -> "ChangedSource":
        return replace(self, source=self.source.with_places(change))

    def narrowed(self, wanted: pl.DataFrame) -> "ChangedSource":
        is_same_before = not find_dimensions(wanted.columns, MODELS)
        return replace(self, source=self.source.narrowed(wanted)) if is_same_before else self

    @cached_property
    def _member(self) -> str | None:
        """The column that tells the rows of a case apart, if the result has several."""
        has_members = self.case_schema.get("pred", pl.Array) == pl.Array
        return find_role(self.source.columns, "member") if has_members else None

    def _arranged(self, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([rows[name] for name in self.columns if name in rows])

    def _read_arranged(self, tile: Tile) -> tuple[pl.DataFrame, Any]:
        rows, notes = tile()
        return self._arranged(rows), notes


def _changed(change: Change, tile: Tile, spare: Collection[str]) -> tuple[pl.DataFrame, tuple[list[Any], Counter[str]]]:
    cases, notes = tile()
    changed, counts = change.apply(cases)
    return without(changed, spare), ([notes], counts)
