"""The systems against a baseline, lead by lead, on the cases that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting, emit, log_step, warn
from tableval.inference import compare
from tableval.inference.pairing import UnpairedCases, find_pairing
from tableval.model.job import Job
from tableval.report.analysis.judging import is_discovery
from tableval.report.analysis.measures import Measure
from tableval.report.cases.hindcast import Hindcast, Row, groups_of, rows_of
from tableval.report.cases.yearly import count_years, years_by_group

_BASELINE_UNUSED = Text(
    "baseline= is not used, because the table holds one system. Name the systems in a column 'system'."
)
_SYSTEMS_NOT_COMPARED = Text(
    "Some forecasts could not be compared with the baseline. The command 'tableval compare' says why."
)


@dataclass(frozen=True)
class Comparison:
    between: str
    baseline: Any
    by: list[str]  # the systems, and the lead if there are several
    measures: list[Measure]
    rows: pl.DataFrame  # as from `compare`, with `n_resampled`, the years in which both systems have cases


def find_baseline(hindcast: Hindcast) -> Row:
    """The column that names the systems, with the baseline. It is empty if there is one system."""
    asked, table = hindcast.request.baseline, hindcast.main.table
    if not hindcast.systems:
        if asked is not None:
            warn(_BASELINE_UNUSED)
        return {}
    between = hindcast.systems[0]
    if asked is None:
        return groups_of(table, [between])[0]
    return {between: find_pairing(Job.of_table(table.select(between).drop_nulls()), between, asked).systems[0]}


def compare_systems(hindcast: Hindcast, measures: Sequence[Measure], baseline: Row, by: list[str]) -> Comparison | None:
    ((between, name),), first = baseline.items(), measures[0]
    if between not in hindcast.systems or rows_of(first.forecasts.table, baseline).is_empty():
        return None
    if count_years(hindcast, first.forecasts) < 2:
        return None
    # One call scores them all, so each must have those of the first's options that apply to it.
    alike = [
        each
        for each in measures
        if each.forecasts is first.forecasts and each.taken(each.options) == each.taken(first.options)
    ]
    alike = [each for each in alike if each.column.direction != "target" and not each.caveat] or [first]
    arguments = first.forecasts.arguments(by) | dict(first.options) | hindcast.request.resampling
    try:
        with collecting() as events:
            names = list(dict.fromkeys(each.name for each in alike))
            rows = compare(scores=names, between=between, baseline=name, **arguments)
    except TablevalError:
        log_step(_SYSTEMS_NOT_COMPARED)
        return None
    for event in events:
        if not isinstance(event, UnpairedCases):  # the page says that only shared cases are compared
            emit(event)
    years = years_by_group(hindcast, first.forecasts, by)
    shared = [len(years[system] & years.get((name, *system[1:]), set())) for system in rows.select(by).rows()]
    return Comparison(
        between, name, by, [each.without_cases() for each in alike], rows.with_columns(n_resampled=pl.Series(shared))
    )


def gather_comparisons(parts: Sequence[Comparison | None]) -> Comparison | None:
    """Each lead is one more chance of a false discovery."""
    if not (found := [part for part in parts if part]):
        return None
    rows = pl.concat(part.rows for part in found)
    return replace(found[0], rows=rows.with_columns(significant=is_discovery("p_value")))
