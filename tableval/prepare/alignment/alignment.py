"""An alignment that is planned, and is carried out a tile at a time."""

import math
import operator
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from tableval.core.log import Caution, Step, emit
from tableval.core.threads import in_threads
from tableval.io.limits import check_memory
from tableval.model.case_sources import CaseSource, Facts, PlacesChange, Tile
from tableval.model.columns import (
    ENSEMBLE_SIZE,
    EVENT,
    IN_HINDCAST,
    OBS_CAT,
    PRED_VARIANCE,
    find_dimensions,
    free_name,
)
from tableval.model.cube import BLOCK_VALUES, Variable, in_order
from tableval.model.job import Job, is_among
from tableval.model.keys import gather, gather_all
from tableval.prepare.alignment.blocks import Block, TileNotes
from tableval.prepare.alignment.climate import DRY, ClimatePlan
from tableval.prepare.alignment.counts import explain_counts
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.reference_years import Reference
from tableval.prepare.alignment.tiling import cut_tiles, find_targets
from tableval.prepare.alignment.variables import Contents
from tableval.prepare.areas.zones import Zones
from tableval.prepare.joining import find_clashes, not_added, settle_clashes

_BYTES_PER_CELL = 12
_ROWS_IN_A_BATCH = 2**22
_DERIVED_TYPES: dict[str, pl.DataType] = {
    "terc_cat": pl.Int32(),
    OBS_CAT: pl.Int32(),
    DRY: pl.Boolean(),
    EVENT: pl.Boolean(),
}


class _ValueColumn(NamedTuple):
    side: str  # "forecast", "observed" or "derived"
    name: str  # on that side
    variable: Variable


@dataclass(frozen=True, eq=False)
class Alignment(CaseSource):
    """Forecasts and observations that are planned to be paired. Their values are still in their files."""

    pairs: Pairs
    contents: Contents
    climate: ClimatePlan
    # The places that are wanted, and what is known of each. Those left out still decide which years have values.
    chosen: np.ndarray
    places: pl.DataFrame
    targets: list[np.ndarray]  # the cases of each time of year and lead that is wanted
    zones: Zones | None = None  # the shapes and probabilities of an outlook by zones

    @classmethod
    def of(cls, pairs: Pairs, contents: Contents, climate: ClimatePlan, zones: Zones | None = None) -> "Alignment":
        targets = find_targets(pairs.cases, climate.targets)
        alignment = cls(pairs, contents, climate, pairs.forecast.every_place, pl.DataFrame(), targets, zones)
        for caution in climate.lacking(alignment._candidates):
            emit(caution)
        _, observed = alignment._result_names
        of_observed = gather_all(pairs.observed.places.frame, pairs.partner_place.clip(0))
        added = [values.alias(observed[name]) for name, values in of_observed.items() if name in observed]
        return replace(alignment, places=pl.DataFrame([*pairs.forecast.places.frame, *added]))

    @cached_property
    def facts(self) -> Facts:
        sides = {"pred": self.pairs.forecast.variables, "obs": self.pairs.observed.variables}
        years = None
        if self.climate.observed and self.climate.gives_outcome:
            shared = [self.climate.shared(self.pairs, candidates) for candidates in self._candidates]
            years = self.climate.observed.usual_years([layers for reference in shared for layers in reference.observed])
        return Facts(
            amounts={name: variables[name] for name, variables in sides.items() if name in variables},
            derived=self.climate.columns,
            reference_years=years or None,
            climate_days=self.climate.climatology.days,
            percentile=self.climate.percentile,
            places=len(self.chosen),
            members=self.pairs.members.shape[1],
        )

    @cached_property
    def columns(self) -> list[str]:
        """The columns of `collect`."""
        forecast, observed = self._result_names
        derived = self.climate.columns
        names = [
            *forecast.values(),
            *(name for name in derived if name in self.climate.categories.names),
            *observed.values(),
            *derived,
        ]
        names += [IN_HINDCAST] if IN_HINDCAST in self.pairs.cases.frame else []
        replaced = set(self.pairs.forecast.places.frame.columns) - set(self.places.columns)
        return [name for name in dict.fromkeys([*names, *self.places.columns]) if name not in replaced]

    @property
    def case_schema(self) -> pl.Schema:
        types = {**self.places.schema, **self._case_labels.schema}
        types |= {name: values.variable.dtype for name, values in self._value_columns.items()}
        if self._has_members:
            types["pred"] = pl.Array(pl.Float64, self.pairs.members.shape[1])
        counted = {ENSEMBLE_SIZE: self._size_type} if self._counts_members else {}
        return pl.Schema({name: types[name] for name in self.columns if name in types} | counted)

    def moving_region(self, keys: Collection[str] = ()) -> str | None:
        return next(iter(find_dimensions(self._value_columns, ["region"])), None)

    def distinct(self, dimensions: Sequence[str]) -> pl.DataFrame:
        layers = self.pairs.partner_layer.clip(0) if self.pairs.keeps_unobserved else self.pairs.partner_layer
        paired = (self.places, self.pairs.partner_place[self.chosen]), (self._case_labels, layers)
        sides = [
            pl.DataFrame([labels[name] for name in names]).filter(partner >= 0).unique(maintain_order=True)
            for labels, partner in paired
            if (names := [name for name in dimensions if name in labels])
        ]
        if (region := self.moving_region()) and region in dimensions:
            variable = self._value_columns[region].variable
            if variable.labels is None:
                cases = pl.concat(tile()[0] for tile in self.tiles([]))
                return cases.select(pl.selectors.by_name(dimensions)).unique(maintain_order=True)
            sides.append(variable.labels.unique(maintain_order=True).to_frame(region))
        both = reduce(lambda places, cases: places.join(cases, how="cross"), sides) if sides else pl.DataFrame()
        return pl.DataFrame([both[name] for name in dimensions])

    def tiles(self, columns: Collection[str], together: Collection[str] = (), at_least: int = 1) -> list[Tile]:
        wanted = [*columns, *filter(None, [self.moving_region()])]
        return [partial(self._case_tile, targets, places, wanted) for targets, places in self._cuts(together, at_least)]

    def fewest_places(self, together: Collection[str], at_least: int) -> int:
        return min(len(places) for _, places in self._cuts(together, at_least))

    def row_tiles(self) -> list[Tile]:
        cuts = cut_tiles(self.pairs, self.targets, len(self.chosen), most=_ROWS_IN_A_BATCH)
        return [partial(self._row_tile, targets, places) for targets, places in cuts]

    def rows(self) -> tuple[pl.DataFrame, list[TileNotes]]:
        forecast, count = self.pairs.forecast, len(self.chosen)
        rows = int(np.count_nonzero(self.pairs.members[np.concatenate(self.targets)] >= 0)) * count
        if forecast.order is None:
            remedy = "Pass lazy=True, and give the result to a score or to write_table, which work through it in tiles."
            check_memory(rows * len(self.columns) * _BYTES_PER_CELL, f"The aligned table has {rows:,} rows", remedy)
        tables, numbers, notes = [], [], []
        pieces = 1 if forecast.order is None else min(count, math.ceil(rows / BLOCK_VALUES))
        for places in np.array_split(np.arange(count), pieces):
            block = self._block(self.targets, places)
            table, order = self._member_rows(block, places)
            tables.append(table)
            numbers.append(order)
            notes.append(block.notes())
        return tables[0] if forecast.order is None else in_order(tables, numbers), notes

    def conclude(self, notes: Sequence[TileNotes]) -> Iterator[Step | Caution]:
        candidates = {first: reference for note in notes for first, reference in note.candidates.items()}
        counts = defaultdict(list)
        for status, count in (item for note in notes for item in note.counts.items()):
            counts[status].append(count)
        totals = {status: reduce(operator.add, each) for status, each in counts.items()}
        yield from self.climate.explain(self.pairs, list(candidates.values()))
        yield from explain_counts(totals, self.pairs, self.contents.amounts, self.climate)

    def with_places(self, change: PlacesChange) -> "Alignment":
        row = free_name("place", self.places.columns)
        places = change(self.places.with_columns(pl.Series(row, self.chosen)))
        return replace(self, chosen=places[row].to_numpy(), places=places.drop(row))

    def narrowed(self, wanted: pl.DataFrame) -> "Alignment":
        if set(wanted.columns) <= set(self.places.columns):
            narrowed = self.with_places(lambda places: places.filter(is_among(wanted)))
        elif set(wanted.columns) <= set(self._case_labels.columns):
            is_wanted = self._case_labels.select(is_among(wanted)).to_series().to_numpy()
            narrowed = replace(self, targets=[cases for cases in self.targets if is_wanted[cases].any()])
        else:
            return self
        return narrowed if narrowed.targets and len(narrowed.chosen) else self

    def with_dry(self) -> "Alignment":
        """With the cases that `min_rain` leaves out, and a column `dry` that is true for them."""
        choices = replace(self.climate.choices, keeps_dry=self.climate.least_rain is not None)
        return replace(self, climate=replace(self.climate, choices=choices))

    def uncounted(self) -> "Alignment":
        if self.climate.percentile is not None:
            return self
        return replace(self, climate=replace(self.climate, skips_counting=True))

    @property
    def _candidates(self) -> list[Reference]:
        return [self.climate.candidates(self.pairs, cases) for cases in self.targets]

    def _cuts(self, together: Collection[str], at_least: int) -> list[tuple[list[np.ndarray], np.ndarray]]:
        roles = {role for role, name in self.pairs.forecast.names.items() if name in together}
        return cut_tiles(self.pairs, self.targets, len(self.chosen), roles, at_least)

    def _row_tile(self, targets: list[np.ndarray], places: np.ndarray) -> tuple[pl.DataFrame, TileNotes]:
        block = self._block(targets, places)
        return self._member_rows(block, places)[0], block.notes()

    @property
    def _has_members(self) -> bool:
        return "pred" in self.contents.amounts and "member" in self.pairs.forecast.names

    @property
    def _counts_members(self) -> bool:
        """Tiles have no member rows to count, so they hold the count itself."""
        return self._has_members and ENSEMBLE_SIZE not in map(str.casefold, self.columns)

    @property
    def _size_type(self) -> pl.DataType:
        """A distribution is an infinite ensemble."""
        return pl.Float64() if PRED_VARIANCE in self.pairs.forecast.variables else pl.Int32()

    @cached_property
    def _result_names(self) -> tuple[dict[str, str], dict[str, str]]:
        """What each side's columns are called in the result."""
        forecast, observed = self.pairs.forecast, self.pairs.observed
        added = [name for name in observed.columns if name not in not_added(forecast.names, observed.names)]
        alike = [pair for pair in find_clashes(forecast.columns, added) if self._are_alike(*pair)]
        sides = settle_clashes(forecast.columns, added, alike)
        if find_dimensions(self.places.columns, ["region"]):
            # Regions that were added to the places replace any that move.
            for names, cube in zip(sides, (forecast, observed), strict=True):
                for name in find_dimensions(cube.variables, ["region"]):
                    names.pop(name, None)
        return sides

    def _are_alike(self, ours: str, theirs: str) -> bool:
        """Whether both sides say the same, as of a station's elevation. A label of the forecast always stands."""
        one, other = self.pairs.forecast.variables.get(ours), self.pairs.observed.variables.get(theirs)
        if one is None or other is None:
            return one is None
        if one.labels is None and other.labels is None:
            # Regridding leaves noise in a value that was the same everywhere.
            return np.allclose(*self.pairs.sample(ours, theirs), rtol=1e-9, atol=0)
        samples = zip((one, other), self.pairs.sample(ours, theirs), strict=True)
        first, second = (variable.column("value", values) for variable, values in samples)
        return first.equals(second, check_dtypes=False)

    @cached_property
    def _case_labels(self) -> pl.DataFrame:
        observed, partner = self._result_names[1], pl.Series(self.pairs.partner_layer).replace(-1, None)
        added = (
            gather(labels, partner).alias(observed[labels.name])
            for labels in self.pairs.observed.layers.frame
            if labels.name in observed
        )
        return pl.DataFrame([*self.pairs.cases.frame, *added])

    @cached_property
    def _value_columns(self) -> dict[str, _ValueColumn]:
        sides = zip(
            ("forecast", "observed"), (self.pairs.forecast, self.pairs.observed), self._result_names, strict=True
        )
        values = {
            names[name]: _ValueColumn(side, name, variable)
            for side, cube, names in sides
            for name, variable in cube.variables.items()
            if name in names
        }
        for name in self.climate.columns:
            unread = replace(Variable.constant(np.nan), dtype=_DERIVED_TYPES.get(name, pl.Float64()))
            values[name] = _ValueColumn("derived", name, unread)
        return values

    def _block(self, targets: list[np.ndarray], places: np.ndarray) -> Block:
        return Block(self.pairs, self.contents, self.climate, targets, self.chosen[places])

    def _labels(self, block: Block, places: np.ndarray, case: np.ndarray, place: np.ndarray) -> dict[str, pl.Series]:
        sides = (self.places, places, place), (self._case_labels, block.cases, case)
        return {
            name: labels
            for frame, rows, at in sides
            for name, labels in gather_all(gather_all(frame, rows).values(), at).items()
        }

    def _case_tile(
        self, targets: list[np.ndarray], places: np.ndarray, wanted: list[str]
    ) -> tuple[pl.DataFrame, TileNotes]:
        """A place's cases stand together, year after year, which is the order that the engine sums fastest."""
        block = self._block(targets, places)
        place, case = np.nonzero(block.matched.T)
        columns, whole = self._labels(block, places, case, place), len(case) == block.matched.size
        for name, (side, given, variable) in self._value_columns.items():
            if name in wanted and name == "pred" and self._has_members:
                members = block.members(given).transpose(2, 0, 1)
                members = _in_row_order(members) if whole else members[place, case].astype(np.float64)
                columns[name] = pl.Series(name, members.reshape(len(case), members.shape[-1]))
            elif name in wanted:
                values = block.of_case(given) if side == "forecast" else _per_case(block, side, given)
                columns[name] = variable.column(name, values.T.ravel() if whole else values[case, place])
        cases = [columns[name] for name in self.columns if name in columns]
        if ENSEMBLE_SIZE in wanted and self._counts_members:
            missing = np.isnan(block.members("pred"))
            sizes = missing.shape[1] - missing.sum(axis=1, dtype=np.int32)
            if PRED_VARIANCE in self.pairs.forecast.variables:
                sizes = np.where((sizes == 1) & ~np.isnan(block.of_case(PRED_VARIANCE)), np.inf, sizes)
            cases.append(pl.Series(ENSEMBLE_SIZE, sizes[case, place], self._size_type))
        return pl.DataFrame(cases), block.notes()

    def _member_rows(self, block: Block, places: np.ndarray) -> tuple[pl.DataFrame, np.ndarray]:
        """A row for each member, layer after layer, and the numbers that sort a table's rows as they were."""
        forecast, slots = self.pairs.forecast, self.pairs.members[block.cases]
        case, member = np.unravel_index(np.argsort(slots, axis=None)[np.count_nonzero(slots < 0) :], slots.shape)
        layers, kept = slots[case, member], block.matched[case]
        order = forecast.order(layers, block.places) if forecast.order else None
        kept = kept if order is None else kept & (order >= 0)
        counts, whole = np.count_nonzero(kept, axis=1), kept.all()
        down = np.repeat(case.astype(np.uint32), counts)
        across = np.tile(np.arange(len(places), dtype=np.uint32), len(layers))
        across = across if whole else across[kept.ravel()]
        columns, of_cases = self._labels(block, places, down, across), []
        if name := forecast.names.get("member"):
            columns[name] = gather(forecast.layers.frame[name], np.repeat(layers.astype(np.uint32), counts))
        for name, (side, given, variable) in self._value_columns.items():
            if side == "forecast":
                values = block.members(given)[case, member]
                columns[name] = variable.column(name, values.ravel() if whole else values[kept])
            else:
                of_cases.append(variable.column(name, _per_case(block, side, given).ravel()))
        columns |= gather_all(of_cases, down * np.uint32(len(places)) + across)
        return pl.DataFrame([columns[name] for name in self.columns]), down if order is None else order[kept]


def zones_of(job: Job | None) -> Zones | None:
    """The shapes and probabilities of an outlook by zones, if the job is one."""
    return job.source.zones if job and isinstance(job.source, Alignment) else None


def _in_row_order(members: np.ndarray) -> np.ndarray:
    """A copy in double precision, made a few places at a time, so that what is read stays in the processor's cache."""
    copy = np.empty(members.shape)
    step = max(16, 2**17 // max(members[:1].size, 1))
    in_threads(lambda at: np.copyto(copy[at : at + step], members[at : at + step]), range(0, len(copy), step))
    return copy


def _per_case(block: Block, side: str, name: str) -> np.ndarray:
    return block.derived[name] if side == "derived" else block.observed(name)
