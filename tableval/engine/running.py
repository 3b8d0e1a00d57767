"""The one pass over the data: read each part, check it, and tally it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import polars as pl

from tableval.core import grouping
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.engine import checks
from tableval.engine.cases import Cases, add_weights, load_cases
from tableval.engine.climatology import add_frequencies, add_reference, remove_climate
from tableval.engine.ensembles import Ensemble, member_rows, summarise
from tableval.engine.notes import Notes
from tableval.engine.partitions import Parts, cut, cut_job, run_parts
from tableval.engine.plan import Forecast, Plan, PlannedTable
from tableval.engine.pooling import note_pooling
from tableval.engine.probabilities import CategoryForecast, read_probabilities
from tableval.engine.summing import sum_by
from tableval.engine.tally import Tally, run_tallies
from tableval.model.columns import REPETITIONS, TIME_OF_YEAR, free_name
from tableval.model.job import Job, warn_if_hindcast_is_lost
from tableval.model.kinds import Kind

T = TypeVar("T")
Request = tuple[Kind, Tally]
Finish = Callable[[list[pl.DataFrame]], pl.DataFrame]


_RESULT_RENAMED = Text(
    "The column {name!r} in by= keeps its name, so the result's own {name!r} is called {new_name!r}."
)


@dataclass(frozen=True)
class Tallied:
    groups: pl.DataFrame  # the `by` columns by their working names, and `g`
    tables: list[pl.DataFrame]
    notes: Notes

    @property
    def height(self) -> int:
        return sum(table.height for table in self.tables)


def tally(planned: PlannedTable, requests: Sequence[Request], client: Any = None) -> Tallied:
    """The tables of the whole job."""
    planned = _complete(planned, requests)
    return _tally_parts(planned.plan, requests, _cut(planned, client), client)


def compute(planned: PlannedTable, requests: Sequence[Request], finish: Finish, client: Any = None) -> pl.DataFrame:
    """The rows that `finish` makes of the tables, behind the `by` columns of their group `g`."""
    planned = _complete(planned, requests)
    plan, parts = planned.plan, _cut(planned, client)
    if len(parts.readers) == 1 or not _hold_whole_groups(parts, plan):
        tallied = _tally_parts(plan, requests, parts, client)
        return label_groups(plan, tallied.groups, finish(tallied.tables))

    # Each part holds whole groups, so only finished rows need to be kept, or to travel.
    finished = list(run_parts(partial(_finish_part, plan, requests, finish), parts, client))
    checks.conclude(plan, sum((notes for _, _, notes in finished), Notes()))
    groups, tables = _renumber([(groups, [rows]) for groups, rows, _ in finished if rows is not None])
    return label_groups(plan, groups, tables[0].sort("g", maintain_order=True))


def work_on_cases(planned: PlannedTable, work: Callable[[Cases, bool], T], client: Any = None) -> Iterator[T]:
    """For what no tally can hold: the result of `work` on the checked cases of each part, of one kind of forecast.

    `work` is also told whether each part holds whole groups.
    """
    plan, parts, notes = planned.plan, _cut(planned, client), Notes()
    whole_groups = len(parts.readers) == 1 or _hold_whole_groups(parts, plan)
    for result, of_part in run_parts(partial(_work_on_part, plan, work, whole_groups), parts, client):
        notes += of_part
        yield result
    checks.conclude(plan, notes)


def _work_on_part(
    plan: Plan, work: Callable[[Cases, bool], T], whole_groups: bool, part: pl.LazyFrame
) -> tuple[T, Notes]:
    (forecast,) = plan.forecasts.values()
    loaded = load_cases(part, plan.layout, forecast.values, forecast.f if isinstance(forecast, Ensemble) else None)
    cases = _with_inputs(_read(loaded, plan, forecast), plan, forecast, [])
    return work(cases, whole_groups), loaded.notes


def label_groups(plan: Plan, groups: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Put the `by` columns in place of `g`. A result that a user's column has taken the name of gets a `_`."""
    by, results = plan.layout.by, rows.drop("g")
    for name in set(by) & set(results.columns):
        free = free_name(name, [*by, *results.columns])
        warn(_RESULT_RENAMED, name=name, new_name=free)
        results = results.rename({name: free})
    labels = [groups[plan.layout.working(name)].gather(rows["g"]).alias(name) for name in by]
    return pl.DataFrame(
        [*labels, *(values.fill_nan(None) if values.dtype.is_float() else values for values in results)]
    )


def _complete(planned: PlannedTable, requests: Sequence[Request]) -> PlannedTable:
    needs_climate = planned.plan.anomalies or _needs_reference(requests)
    needs_calendar = (needs_climate and "ensemble" in planned.plan.forecasts) or _needs_frequencies(requests)
    if planned.plan.anomalies or _needs_frequencies(requests):
        warn_if_hindcast_is_lost(planned.job.columns)
    return planned.with_calendar() if needs_calendar else planned


def _needs_frequencies(requests: Sequence[Request]) -> bool:
    return any(name.startswith("local") for _, tally in requests for name in tally.inputs)


def _needs_reference(requests: Sequence[Request]) -> bool:
    return any(name.startswith("reference_") for _, tally in requests for name in tally.inputs)


def _cut(planned: PlannedTable, client: Any) -> Parts:
    plan, layout = planned.plan, planned.plan.layout
    if (table := planned.job.table) is None:
        return _cut_tiles(planned.job, plan, client)
    if layout.identifiers is None:
        return cut(table, [] if plan.calendar or plan.paired_on else None, client=client)
    # A climatology needs all years of a place together, and a comparison all systems.
    stamps = layout.keys_in([*REPETITIONS, None])
    usable = plan.calendar.fixed_keys(layout) if plan.calendar else sorted(layout.keys, key=stamps.__contains__)
    usable = [name for name in usable if name in layout.identifiers and name != plan.paired_on]
    return cut(table, usable, layout.by, client)


def _cut_tiles(job: Job, plan: Plan, client: Any) -> Parts:
    layout = plan.layout
    keys = [name for name in layout.keys if name not in layout.keys_in(["year"])]
    # Cases that by= and pool= do not tell apart must meet to be found out.
    together = [name for name in keys if name == plan.paired_on or name not in (layout.identifiers or keys)]
    if plan.calendar and plan.calendar.has_window:
        together += layout.keys_in(["date", "time", *TIME_OF_YEAR])
    return cut_job(job, plan.columns, together, set(keys) - set(together), client)


def _tally_parts(plan: Plan, requests: Sequence[Request], parts: Parts, client: Any) -> Tallied:
    if len(parts.readers) > 1 and _hold_whole_groups(parts, plan):
        return _tally_whole_groups(plan, requests, parts, client)
    held: list[Tallied] = []
    for tallied in run_parts(partial(_tally_part, plan, requests), parts, client):
        held.append(tallied)
        # Waiting until there is as much again keeps the merging in proportion to the rows, however many parts come.
        if sum(part.height for part in held[1:]) >= held[0].height:
            held = [_merge(held, requests)]
    merged = _merge(held, requests)
    checks.conclude(plan, merged.notes)
    return Tallied(merged.groups, _settle(merged.tables, requests), merged.notes)


def _hold_whole_groups(parts: Parts, plan: Plan) -> bool:
    return parts.cut_on is not None and parts.cut_on <= set(plan.layout.by)


def _tally_whole_groups(plan: Plan, requests: Sequence[Request], parts: Parts, client: Any) -> Tallied:
    """The parts' tables need no adding up, which would hold them several times over."""
    settled, notes = [], Notes()
    for tallied in run_parts(partial(_tally_part, plan, requests), parts, client):
        settled.append((tallied.groups, _settle(tallied.tables, requests)))
        notes += tallied.notes
    checks.conclude(plan, notes)
    groups, tables = _renumber(settled)
    in_order = [table if table["g"].is_sorted() else table.sort("g", maintain_order=True) for table in tables]
    return Tallied(groups, in_order, notes)


def _finish_part(
    plan: Plan, requests: Sequence[Request], finish: Finish, part: pl.LazyFrame
) -> tuple[pl.DataFrame, pl.DataFrame | None, Notes]:
    tallied = _tally_part(plan, requests, part)
    rows = finish(_settle(tallied.tables, requests)) if tallied.notes.cases else None
    return tallied.groups, rows, tallied.notes


def _settle(tables: list[pl.DataFrame], requests: Sequence[Request]) -> list[pl.DataFrame]:
    return [tally.settle(table) if tally.settle else table for table, (_, tally) in zip(tables, requests, strict=True)]


def _tally_part(plan: Plan, requests: Sequence[Request], part: pl.LazyFrame) -> Tallied:
    forecasts = list(plan.forecasts.values())
    amounts = (
        forecast.f if isinstance(forecast, Ensemble) else forecast.size and forecast.size.amounts
        for forecast in forecasts
    )
    ensemble = next((name for name in amounts if name), None)
    loaded = load_cases(part, plan.layout, [name for forecast in forecasts for name in forecast.values], ensemble)
    tables: dict[int, pl.DataFrame] = {}
    for forecast in (forecast for index, forecast in enumerate(forecasts) if forecast not in forecasts[:index]):
        indices = [index for index, (kind, _) in enumerate(requests) if plan.forecasts[kind] == forecast]
        tally_cases = partial(_tally_cases, plan, forecast, [requests[index] for index in indices])
        cases = _read(loaded, plan, forecast)
        found = plan.pairing.tally(cases, tally_cases) if plan.pairing else tally_cases(cases)
        tables |= dict(zip(indices, found, strict=True))
    groups = plan.pairing.both_sides(loaded.groups) if plan.pairing else loaded.groups
    return Tallied(groups, [tables[index] for index in range(len(requests))], loaded.notes)


def _tally_cases(plan: Plan, forecast: Forecast, requests: Sequence[Request], cases: Cases) -> list[pl.DataFrame]:
    cases = _with_inputs(cases, plan, forecast, requests)
    tables: dict[int, pl.DataFrame] = {}
    for per_member in (False, True):
        if chosen := {index: tally for index, (_, tally) in enumerate(requests) if tally.per_member == per_member}:
            frame = member_rows(cases) if per_member else cases.frame
            tables |= dict(zip(chosen, run_tallies(frame, list(chosen.values())), strict=True))
    return [tables[index] for index in range(len(requests))]


def _read(cases: Cases, plan: Plan, forecast: Forecast) -> Cases:
    if isinstance(forecast, Ensemble):
        return forecast.read(cases)
    return read_probabilities(cases, forecast, paired=plan.pairing is not None)


def _with_inputs(cases: Cases, plan: Plan, forecast: Forecast, requests: Sequence[Request]) -> Cases:
    """The cases that are scored, with the weights, climates and summaries that the tallies need."""
    cases = add_weights(cases, plan.weight_scale)
    scored = cases.scored()
    cases.notes.cases += scored.frame.height
    note_pooling(scored, plan, forecast)
    inputs = {name for _, tally in requests for name in tally.inputs}
    if not isinstance(forecast, Ensemble):
        if plan.calendar and _needs_frequencies(requests):
            scored = add_frequencies(cases, plan.calendar, [event.e for event in forecast.events]).scored()
        if isinstance(forecast, CategoryForecast) and "given" in inputs:
            # polars would find it again in each term that it is nested in.
            return scored.with_columns(given=forecast.of_observed(forecast.p))
        return scored
    if plan.uses_units:
        checks.note_amounts(scored)
    if plan.calendar and _needs_reference(requests):
        cases = add_reference(cases, plan.calendar)
    if plan.calendar and plan.anomalies:
        cases = remove_climate(cases, plan.calendar)
    return summarise(cases.scored(), inputs)


def _merge(parts: Sequence[Tallied], requests: Sequence[Request]) -> Tallied:
    if len(parts) == 1:
        return parts[0]
    groups, tables = _renumber([(part.groups, part.tables) for part in parts])
    summed = [sum_by(table, list(tally.levels)) for table, (_, tally) in zip(tables, requests, strict=True)]
    return Tallied(groups, summed, sum((part.notes for part in parts), Notes()))


def _renumber(parts: Sequence[tuple[pl.DataFrame, list[pl.DataFrame]]]) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The groups of several parts under one numbering, and the parts' tables stacked under it."""
    stacked = pl.concat([groups for groups, _ in parts])
    numbers, firsts = grouping.number_groups(stacked.drop("g"), stacked.height)
    renumbered, offset = [], 0
    for groups, tables in parts:
        group = pl.Series(numbers[offset : offset + groups.height], dtype=pl.UInt32)
        renumbered.append([table.with_columns(g=group.gather(table["g"])) for table in tables])
        offset += groups.height
    merged = stacked[firsts].with_columns(g=pl.int_range(pl.len(), dtype=pl.UInt32))
    return merged, [pl.concat(tables, how="vertical_relaxed") for tables in zip(*renumbered, strict=True)]
