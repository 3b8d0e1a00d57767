"""All the numbers that the verdict and the tables are made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.events import Doubt, Step, emit, listening
from tableval.core.language import Text
from tableval.engine.checks import UnitsDiffer
from tableval.inference import compare
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.inference.pairing import find_pairs
from tableval.report.analysis.hindcast import Hindcast, Row, groups_of
from tableval.report.analysis.information import find_field_information
from tableval.report.analysis.judging import BETTER, UNCLEAR, check_probabilities, joined, measure
from tableval.report.analysis.measures import Measure, choose_measures, with_correlation
from tableval.report.analysis.trends import SharedTrend, find_trend
from tableval.report.analysis.yearly import count_years, years_by_group
from tableval.scores import evaluate

MOST_SYSTEMS = 4


@dataclass(frozen=True)
class BaselineUnused(Doubt):
    text = Text("baseline= is not used, because the table holds one system. Name the systems in a column 'system'.")


@dataclass(frozen=True)
class SystemsNotCompared(Step):
    reason: str
    text = Text("The systems were not compared with each other. {reason}")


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
    rows: pl.DataFrame  # as from `compare`, with `n_resampled`, the years in which both systems have cases


@dataclass(frozen=True)
class Information:
    """A row per system, as from `signal_test`."""

    in_all: pl.DataFrame
    beyond_trend: pl.DataFrame  # of the amounts, where there are any


@dataclass(frozen=True)
class Findings:
    hindcast: Hindcast
    n_resampled: int
    measures: list[Measure]
    headline: pl.DataFrame
    featured: list[dict[str, Any]]  # the systems that get a verdict and pictures
    unscored: list[dict[str, Any]]  # those that have no case with both a forecast and an observation
    breakdowns: list[Breakdown]
    checks: pl.DataFrame | None
    comparison: Comparison | None
    units_differ: bool
    information: Information | None  # where there are enough years to test it
    trends: list[tuple[Row, SharedTrend]]  # of the featured systems that have one

    def trend_of(self, group: Row) -> SharedTrend | None:
        """That of the system to which this group belongs."""
        return next((trend for system, trend in self.trends if system.items() <= group.items()), None)

    @property
    def primary(self) -> Measure:
        return self.measures[0]

    @property
    def is_long(self) -> bool:
        return self.n_resampled >= ENOUGH_OCCASIONS


def find_all(hindcast: Hindcast) -> Findings:
    n_resampled, systems = count_years(hindcast, hindcast.main), hindcast.systems
    units_differ = _units_differ(hindcast)
    measures = choose_measures(hindcast, n_resampled, units_differ)
    headline = measure(hindcast, measures, systems)
    firsts = headline.filter(score=measures[0].key)
    ranked = firsts.sort("estimate", descending=measures[0].column.direction == "higher", nulls_last=True)
    best = [{name: row[name] for name in systems} for row in ranked.head(MOST_SYSTEMS).iter_rows(named=True)]
    featured = [system for system in groups_of(firsts, systems) if system in best]

    scored = groups_of(firsts, systems)
    unscored = [system for system in groups_of(hindcast.main.table, systems) if system not in scored]

    is_long = n_resampled >= ENOUGH_OCCASIONS
    others = [each for each in measures[1:] if not each.caveat and (is_long or not each.is_fair)]
    brief = [each for each in others if each.name in ("crpss", "pcc", "bias") or each.category in hindcast.outer]
    plain = [each for each in measures[1:] if each.result == measures[0].result]
    brief = with_correlation(list(dict.fromkeys([measures[0], *plain, *(brief or others)[:3]])), measures)
    breakdowns = [Breakdown(by, brief, measure(hindcast, brief, [*systems, *by])) for by in _groupings(hindcast)]
    checks = check_probabilities(hindcast) if hindcast.probabilities and is_long else None
    comparison = _compare(hindcast, measures, firsts, n_resampled)
    information = None
    trends: list[tuple[Row, SharedTrend]] = []
    if is_long and hindcast.is_yearly:
        information = Information(
            find_field_information(hindcast, hindcast.main, systems),
            find_field_information(hindcast, hindcast.amounts or hindcast.main, systems, detrend=True),
        )
        headline = _needing_more_than_a_trend(headline, information, systems)
        trends = [(system, trend) for system in featured if (trend := find_trend(hindcast, measures[0], system))]
    return Findings(
        hindcast,
        n_resampled,
        measures,
        headline,
        featured,
        unscored,
        breakdowns,
        checks,
        comparison,
        units_differ,
        information,
        trends,
    )


def _needing_more_than_a_trend(headline: pl.DataFrame, information: Information, by: Sequence[str]) -> pl.DataFrame:
    """The correlation is read as following the years, which a trend alone must not earn."""
    follows = information.beyond_trend.select(*by, pl.col("significant").fill_null(False))
    unearned = (pl.col("score") == "pcc") & (pl.col("judgement") == BETTER) & ~pl.col("significant")
    judgement = pl.when(unearned).then(pl.lit(UNCLEAR)).otherwise("judgement")
    return joined(headline, follows, by).with_columns(judgement=judgement).drop("significant")


def _units_differ(hindcast: Hindcast) -> bool:
    """Whether the scores of amounts warn that any system seems to be in other units than the observations."""
    if hindcast.amounts is None:
        return False
    with listening() as events:
        for system in groups_of(hindcast.amounts.table, hindcast.systems):
            if (forecasts := hindcast.amounts.only(system)).count_cases():
                evaluate(scores="bias", **forecasts.arguments())
    for event in events:
        emit(event)
    return any(isinstance(event, UnitsDiffer) for event in events)


def _groupings(hindcast: Hindcast) -> Iterator[list[str]]:
    asked = hindcast.request.by is not None
    if hindcast.by and (asked or hindcast.varying(hindcast.by)):
        yield hindcast.by
    if not asked and hindcast.varying(["station"]):
        yield ["station"]
    if hindcast.seasons and hindcast.seasons != hindcast.by:
        yield hindcast.seasons


def _compare(
    hindcast: Hindcast, measures: Sequence[Measure], firsts: pl.DataFrame, n_resampled: int
) -> Comparison | None:
    if not hindcast.systems:
        if hindcast.request.baseline is not None:
            emit(BaselineUnused())
        return None
    between = hindcast.systems[0]
    if hindcast.request.baseline is None:
        baseline = groups_of(firsts, [between])[0][between]
    else:
        baseline = find_pairs(hindcast.main.table.select(between).drop_nulls(), between, hindcast.request.baseline)[0][
            0
        ]
    if n_resampled < 2:
        return None
    first = measures[0]
    # One call scores them all, so each must have those of the first's options that apply to it.
    alike = [
        each
        for each in measures
        if each.forecasts is first.forecasts and each.taken(each.options) == each.taken(first.options)
    ]
    alike = [each for each in alike if each.column.direction != "target" and not each.caveat] or [first]
    names = list(dict.fromkeys(each.name for each in alike))
    try:
        arguments = first.forecasts.arguments(hindcast.systems) | dict(first.options) | hindcast.request.resampling
        rows = compare(scores=names, between=between, baseline=baseline, **arguments)
    except TablevalError as error:
        emit(SystemsNotCompared(str(error)))
        return None
    years = years_by_group(hindcast, first.forecasts, hindcast.systems)
    shared = [
        len(years[system] & years.get((baseline, *system[1:]), set()))
        for system in rows.select(hindcast.systems).rows()
    ]
    return Comparison(between, baseline, alike, rows.with_columns(n_resampled=pl.Series(shared)))
