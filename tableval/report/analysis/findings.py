"""All the numbers that the verdict and the tables are made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, log, show_list, warn
from tableval.inference import compare
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.hindcast import Record, groups_of
from tableval.report.analysis.judging import check_probabilities, measure, most_units, units_by_group
from tableval.report.analysis.measures import Measure, choose_measures, with_guard
from tableval.report.journal import listening
from tableval.report.sections.wording import label, listing
from tableval.scores import evaluate

MOST_SYSTEMS = 4


@dataclass(frozen=True)
class Breakdown:
    by: list[str]
    measures: list[Measure]
    rows: pl.DataFrame


@dataclass(frozen=True)
class Comparison:
    between: str
    baseline: Any
    measures: list[Measure]
    rows: pl.DataFrame  # as from `compare`, with `units`, the years in which both systems have cases


@dataclass(frozen=True)
class Findings:
    record: Record
    units: int
    measures: list[Measure]
    headline: pl.DataFrame
    featured: list[dict[str, Any]]  # the systems that get a verdict and pictures
    breakdowns: list[Breakdown]
    checks: pl.DataFrame | None
    comparison: Comparison | None
    doubts_units: bool

    @property
    def primary(self) -> Measure:
        return self.measures[0]

    @property
    def is_long(self) -> bool:
        return self.units >= ENOUGH_OCCASIONS


def find(record: Record) -> Findings:
    units, systems = most_units(record, record.main), record.systems
    doubts_units = _doubts_units(record)
    measures = choose_measures(record, units, doubts_units)
    headline = measure(record, measures, systems)
    firsts = headline.filter(score=measures[0].key)
    ranked = firsts.sort("estimate", descending=measures[0].declaration.direction == "higher", nulls_last=True)
    best = [{name: row[name] for name in systems} for row in ranked.head(MOST_SYSTEMS).iter_rows(named=True)]
    featured = [system for system in groups_of(firsts, systems) if system in best]

    scored = groups_of(firsts, systems)
    if empty := [label(system, systems) for system in groups_of(record.main.table, systems) if system not in scored]:
        warn(f"The report leaves out {listing(empty)}, for which no case has both a forecast and an observation.")

    others = [each for each in measures[1:] if not each.caveat]
    brief = [each for each in others if each.name in ("crpss", "pcc", "bias") or each.category in record.outer]
    brief = with_guard([measures[0], *(brief or others)[:3]], measures)
    breakdowns = [Breakdown(by, brief, measure(record, brief, [*systems, *by])) for by in _groupings(record)]
    checks = check_probabilities(record) if record.probabilities and units >= ENOUGH_OCCASIONS else None
    comparison = _compare(record, measures, firsts, units)
    return Findings(record, units, measures, headline, featured, breakdowns, checks, comparison, doubts_units)


def _doubts_units(record: Record) -> bool:
    """Whether the scores of amounts warn that any system seems to be in other units than the observations."""
    if record.amounts is None:
        return False
    with listening() as journal:
        for system in groups_of(record.amounts.table, record.systems):
            if (view := record.amounts.only(system)).count_cases():
                evaluate(scores="bias", **view.arguments())
    return any("different units" in doubt for doubt in journal.doubts)


def _groupings(record: Record) -> Iterator[list[str]]:
    asked = record.request.by is not None
    if record.by and (asked or record.varying(record.by)):
        yield record.by
    if not asked and record.varying(["station"]):
        yield ["station"]
    if record.seasons and record.seasons != record.by:
        yield record.seasons


def _compare(record: Record, measures: Sequence[Measure], firsts: pl.DataFrame, units: int) -> Comparison | None:
    if not record.systems:
        if record.request.baseline is not None:
            warn("baseline= is not used, because the table holds one system. Name the systems in a column 'system'.")
        return None
    between = record.systems[0]
    baseline = _baseline([group[between] for group in groups_of(firsts, [between])], record.request.baseline)
    if units < 2:
        return None
    first = measures[0]
    alike = [each for each in measures if each.view is first.view and each.options == first.options]
    alike = [each for each in alike if each.declaration.direction != "target" and not each.caveat] or [first]
    names = list(dict.fromkeys(each.name for each in alike))
    try:
        arguments = first.view.arguments(record.systems) | dict(first.options) | record.request.resampling
        rows = compare(scores=names, between=between, baseline=baseline, **arguments)
    except TablevalError as error:
        log.info(f"The systems were not compared with each other. {error}")
        return None
    years = units_by_group(record, first.view, record.systems)
    shared = [
        len(years[system] & years.get((baseline, *system[1:]), set())) for system in rows.select(record.systems).rows()
    ]
    return Comparison(between, baseline, alike, rows.with_columns(units=pl.Series(shared)))


def _baseline(systems: Sequence[Any], asked: Any) -> Any:
    found = [system for system in systems if asked is None or system == asked or str(system) == str(asked)]
    if not found:
        raise TablevalError(
            f"The baseline {asked!r} is not among the systems.{did_you_mean(str(asked), map(str, systems))} "
            f"Choose from {show_list(systems)}."
        )
    return found[0]
