"""The cases that a score works through: their source, the user's labels, and which of them are scored."""

import threading
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Frame, collect
from tableval.core.language import Text
from tableval.core.log import Caution, Step, emit, warn
from tableval.core.progress import track
from tableval.model.case_sources import CaseSource, Change, Facts, PlacesChange, TableSource, Tile
from tableval.model.columns import (
    HINDCAST_REFERENCE,
    IN_HINDCAST,
    IS_SCORED,
    MODELS,
    REPETITIONS,
    SPACE,
    column,
    find_dimensions,
)

_Rows = TypeVar("_Rows", pl.DataFrame, pl.LazyFrame)

_RECORDING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Labels:
    """The user's columns for each combination of the dimensions `on`, which are spelt as the job spells them."""

    table: pl.DataFrame
    on: list[str]

    @property
    def names(self) -> list[str]:
        return [name for name in self.table.columns if name not in self.on]

    def added_to(self, rows: _Rows) -> _Rows:
        table: Any = self.table.lazy() if isinstance(rows, pl.LazyFrame) else self.table
        return rows.join(table, on=self.on, how="left", nulls_equal=True, maintain_order="left")


@dataclass(frozen=True, eq=False)
class Job:
    """Cases that are read a tile at a time. A table is a job with one tile.

    Labels and the selection come after every change, whatever their order. So a climate or a fit is always that of
    the whole source.
    """

    source: CaseSource
    messages: list[Step | Caution] = field(default_factory=list)  # the steps and cautions so far; a report lists them
    labels: tuple[Labels, ...] = ()
    selection: tuple[pl.DataFrame, ...] = ()  # a case is scored if each of these tables has its dimensions
    is_marked: bool = False  # cases that are not scored stay, and the column IS_SCORED tells them apart

    @classmethod
    def of(cls, source: CaseSource) -> Self:
        """Where there is a hindcast, only the other cases are scored. The rows of `with_whole_climate` say so too."""
        if IS_SCORED in source.columns:
            return cls(source, selection=(pl.DataFrame({IS_SCORED: True}),))
        if IN_HINDCAST in source.columns:
            return cls(source, selection=(pl.DataFrame({IN_HINDCAST: False}),))
        return cls(source)

    @classmethod
    def of_table(cls, table: Frame, climate_days: int | None = None) -> Self:
        return cls.of(TableSource(table, Facts(climate_days=climate_days)))

    # What it holds. No value is read for these, except from a table.

    @property
    def facts(self) -> Facts:
        return self.source.facts

    @cached_property
    def columns(self) -> list[str]:
        """The columns of `collect`, which include the member's."""
        return self._with_added(dict.fromkeys(self.source.columns, pl.Null())).names()

    @cached_property
    def case_schema(self) -> pl.Schema:
        """The columns of a tile."""
        return self._with_added(self.source.case_schema)

    @property
    def has_hindcast(self) -> bool:
        """Whether some cases are a hindcast, which alone makes the climate and the fits."""
        return IN_HINDCAST in self.source.columns

    @property
    def is_table(self) -> bool:
        """Whether its rows are a table as it stands, which may have a row for each member. Tiles never have."""
        return isinstance(self.source, TableSource)

    @property
    def table(self) -> Frame | None:
        """The rows, if the source is a table. They are as lazy as it is."""
        return self._selected_and_labelled(self.source.table) if isinstance(self.source, TableSource) else None

    def moving_region(self, keys: Collection[str] = ()) -> str | None:
        """The column `region`, if it changes with time at one place, as a forum's zones do."""
        return self.source.moving_region(keys)

    def distinct(self, names: Sequence[str]) -> pl.DataFrame:
        """The combinations of these dimensions or labels that cases can have."""
        if not (self.labels or self.selection):
            return self.source.distinct(names)
        dimensions = self.dimensions_behind(names)
        # Every period at every place would be too many, so a selection counts only where it has a say.
        selection = [kept for kept in self.selection if _sides(kept.columns) <= _sides(dimensions)]
        dimensions += [name for kept in selection for name in kept.columns]
        rows = self.source.distinct(list(dict.fromkeys(dimensions)))
        rows = rows.filter(True, *map(is_among, [] if self.is_marked else selection))
        for labels in self.labels:
            rows = labels.added_to(rows) if set(labels.names) & set(names) else rows
        return rows.select(map(column, names)).unique(maintain_order=True)

    def dimensions_behind(self, names: Iterable[str]) -> list[str]:
        """These columns, with each label replaced by the dimensions that decide it."""
        behind = {name: labels.on for labels in self.labels for name in labels.names}
        return list(dict.fromkeys(dimension for name in names for dimension in behind.get(name, [name])))

    # Reading it.

    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        """Tiles that have the dimensions and these columns. Rows that differ only `together` meet in one tile."""
        tiles = self._needed_source.tiles(columns, self.dimensions_behind(together), at_least)
        return [partial(self._read, tile) for tile in tiles]

    def conclude(self, notes: Sequence[Any]) -> None:
        """Say what the notes of all tiles show, such as the cases that were left out. A job says it only once."""
        self.record(self._needed_source.conclude(notes))

    def record(self, messages: Iterable[Step | Caution]) -> None:
        for message in messages:
            with _RECORDING:
                if message in self.messages:
                    continue
                self.messages.append(message)
            emit(message)

    def pieces(self, columns: Collection[str]) -> Iterator[pl.LazyFrame]:
        """All rows, for a look at these columns, one tile after another."""
        tiles = self.tiles(columns)
        yield from (tile()[0].lazy() for tile in track(tiles, len(tiles), "Checking"))

    def cases(self, columns: Collection[str]) -> pl.DataFrame:
        """The rows of all tiles, in memory, with the dimensions and these columns."""
        return pl.concat(map(collect, self._read_all(self.tiles(columns))))

    def row_batches(self) -> Iterator[pl.DataFrame]:
        """The rows of `collect`, a tile at a time and so in another order. A batch has all systems of its cases."""
        return self._read_all([partial(self._read, tile) for tile in self._needed_source.row_tiles()])

    def collect(self) -> pl.DataFrame:
        """All rows, in memory: a row for each forecast, or for each of its members."""
        rows, notes = self._needed_source.rows()
        self.conclude(notes)
        return self._selected_and_labelled(rows)

    # Other jobs made from it.

    def with_source(self, source: CaseSource) -> Self:
        return replace(self, source=source, messages=list(self.messages))

    def with_places(self, change: PlacesChange) -> Self:
        """After a step that adds columns to the table of places, or drops some of its rows."""
        return self.with_source(self.source.with_places(change))

    def changed(self, change: Change) -> Self:
        """A change may rename or average the systems, so those that are not selected leave before it."""
        source, selection = self.source, []
        for kept in self.selection:
            if kept.columns == find_dimensions(kept.columns, MODELS):
                source = source.changed(_OnlySystems(kept))
            else:
                selection.append(kept)
        return replace(self.with_source(source.changed(change)), selection=tuple(selection))

    def with_labels(self, labels: Labels) -> Self:
        return replace(self.with_source(self.source), labels=(*self.labels, labels))

    def only(self, kept: pl.DataFrame) -> Self:
        """Scoring only the cases that have one of these combinations of dimensions."""
        return replace(self.with_source(self.source), selection=(*self.selection, kept))

    def as_rows(self) -> "Job":
        """As a table in memory, for work that needs a row for each member."""
        rows, notes = self._needed_source.rows()
        self.conclude(notes)
        return Job(TableSource(rows, self.facts), list(self.messages), self.labels, self.selection, self.is_marked)

    def with_whole_climate(self) -> Self:
        """With the cases that are not scored too. It has the columns IS_SCORED and IN_HINDCAST, where they apply."""
        return replace(self, is_marked=True) if self.selection else self

    @property
    def hindcast(self) -> Self:
        """The cases of the hindcast, at the selected places, systems and leads. Without one, it is all the years."""
        lasting = [kept for kept in self.selection if not find_dimensions(kept.columns, REPETITIONS)]
        selection = [kept for kept in lasting if not {IN_HINDCAST, IS_SCORED} & set(kept.columns)]
        selection += [pl.DataFrame({IN_HINDCAST: True})] if self.has_hindcast else []
        return replace(self, selection=tuple(selection))

    def like(self, given: object) -> Any:
        """For a public function: a job if the user gave one, and otherwise the table."""
        return self if isinstance(given, Job) else self.table

    @cached_property
    def _needed_source(self) -> CaseSource:
        source = self.source
        for kept in self.selection:
            if kept.is_empty():
                raise TablevalError(
                    "No case is left after the filter. Check the values that it asks for.", arguments=["select"]
                )
            source = source.narrowed(kept)
        return source

    def _with_added(self, schema: Any) -> pl.Schema:
        types = {name: dtype for name, dtype in schema.items() if name != IN_HINDCAST or self.is_marked}
        for labels in self.labels:
            types |= {name: labels.table.schema[name] for name in labels.names}
        return pl.Schema(types | ({IS_SCORED: pl.Boolean()} if self.is_marked else {}), check_dtypes=False)

    def _selected_and_labelled(self, rows: Any) -> Any:
        if self.selection:
            is_scored = pl.all_horizontal(map(is_among, self.selection))
            rows = rows.with_columns(is_scored.alias(IS_SCORED)) if self.is_marked else rows.filter(is_scored)
        for labels in self.labels:
            rows = labels.added_to(rows)
        return rows.drop(IN_HINDCAST) if self.has_hindcast and not self.is_marked else rows

    def _read(self, tile: Tile) -> tuple[Any, Any]:
        rows, notes = tile()
        return self._selected_and_labelled(rows), notes

    def _read_all(self, tiles: Sequence[Tile]) -> Iterator[Any]:
        all_notes = []
        for tile in track(tiles, len(tiles), "Aligning"):
            rows, notes = tile()
            all_notes.append(notes)
            yield rows
        self.conclude(all_notes)


@dataclass(frozen=True, eq=False)
class _OnlySystems(Change):
    kept: pl.DataFrame

    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        return self.dimensions_after(table), Counter()

    def dimensions_after(self, distinct: pl.DataFrame) -> pl.DataFrame:
        return distinct.filter(is_among(self.kept)) if set(self.kept.columns) <= set(distinct.columns) else distinct


def warn_if_hindcast_is_lost(columns: Collection[str]) -> None:
    """For work that needs the hindcast's own cases, which the rows of a job do not have."""
    if HINDCAST_REFERENCE[0] in columns:
        text = Text(
            "These rows come from a job with a hindcast or a filter, but do not hold its other cases. Anomalies, local "
            "frequencies and calibration therefore use only their own years. Work on the job itself."
        )
        warn(text)


def stale_reference(columns: Collection[str]) -> list[str]:
    """The columns to drop before a step that changes the observations which they summarise."""
    stale = [name for name in HINDCAST_REFERENCE if name in columns]
    if stale:
        text = Text(
            "The columns 'hindcast_...' hold only for the observations of these rows, and were left out. Skill scores "
            "now take their climate from the rows' own years. To keep the whole climate, work on the job itself."
        )
        warn(text)
    return stale


def is_among(kept: pl.DataFrame) -> pl.Expr:
    if kept.width == 1:
        return column(kept.columns[0]).is_in(kept.to_series().implode(), nulls_equal=True)
    return pl.struct(map(column, kept.columns)).is_in(kept.to_struct().implode(), nulls_equal=True)


def _sides(dimensions: Sequence[str]) -> set[bool]:
    """Whether they speak of places, of periods, or of both."""
    return {name in find_dimensions(dimensions, SPACE) for name in dimensions}
