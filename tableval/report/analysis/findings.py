"""All the numbers that the verdict and the tables are made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from tableval.core.log import collecting, emit
from tableval.engine.checks import UnitsDiffer
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.calibration import CalibrationGain, find_gain
from tableval.report.analysis.information import find_field_information
from tableval.report.analysis.judging import BETTER, UNCLEAR, check_probabilities, joined, measure
from tableval.report.analysis.leads import Breakdown, Outlook, find_outlook
from tableval.report.analysis.measures import Measure, brief_measures, choose_measures
from tableval.report.analysis.trends import SharedTrend, find_trend
from tableval.report.cases.all_leads import AllLeads
from tableval.report.cases.hindcast import Hindcast, Row, groups_of
from tableval.report.cases.yearly import count_years
from tableval.scores import evaluate

MOST_VERDICTS, MOST_PICTURED = 12, 4


@dataclass(frozen=True)
class Information:
    """A row per system, as from `signal_test`."""

    in_all: pl.DataFrame
    beyond_trend: pl.DataFrame  # of the amounts, where there are any


@dataclass(frozen=True)
class Findings:
    """All but the `outlook` is of each system's shortest lead."""

    record: AllLeads
    n_resampled: int
    measures: list[Measure]
    headline: pl.DataFrame
    judged: list[dict[str, Any]]  # the systems that get a verdict
    featured: list[dict[str, Any]]  # those that get pictures too
    breakdowns: list[Breakdown]  # by area
    outlook: Outlook
    checks: pl.DataFrame | None
    units_differ: bool
    information: Information | None  # where there are enough years to test it
    trends: list[tuple[Row, SharedTrend]]  # of the judged systems that have one
    gains: list[tuple[Row, CalibrationGain]]

    @property
    def hindcast(self) -> Hindcast:
        return self.record.nearest

    def trend_of(self, group: Row) -> SharedTrend | None:
        """That of the system to which this group belongs."""
        return next((trend for system, trend in self.trends if system.items() <= group.items()), None)

    @property
    def primary(self) -> Measure:
        return self.measures[0]

    @property
    def is_long(self) -> bool:
        return self.n_resampled >= ENOUGH_OCCASIONS


def find_all(record: AllLeads) -> Findings:
    hindcast = record.nearest
    n_resampled, systems = count_years(hindcast, hindcast.main), hindcast.systems
    units_differ, is_long = _units_differ(hindcast), n_resampled >= ENOUGH_OCCASIONS
    choose = partial(choose_measures, n_resampled=n_resampled, units_differ=units_differ)
    measures = choose(hindcast)
    headline = measure(hindcast, measures, systems)
    firsts = headline.filter(score=measures[0].key)
    ranked = firsts.sort("estimate", descending=measures[0].column.direction == "higher", nulls_last=True)
    judged, featured = (groups_of(ranked.head(most), systems) for most in (MOST_VERDICTS, MOST_PICTURED))

    information = None
    trends: list[tuple[Row, SharedTrend]] = []
    gains: list[tuple[Row, CalibrationGain]] = []
    if is_long and hindcast.is_yearly:
        information = Information(
            find_field_information(hindcast, hindcast.main, systems),
            find_field_information(hindcast, hindcast.amounts or hindcast.main, systems, detrend=True),
        )
        headline = _needing_more_than_a_trend(headline, information, systems)
        trends = [(system, trend) for system in judged if (trend := find_trend(hindcast, measures[0], system))]
        gains = [(system, gain) for system in judged if not units_differ and (gain := find_gain(hindcast, system))]
    brief = brief_measures(hindcast, measures)
    breakdowns = [
        Breakdown(by, brief, measure(hindcast, brief, [*systems, *by], informed="year" not in by, detrend=bool(trends)))
        for by in _groupings(record)
    ]
    return Findings(
        record,
        n_resampled,
        measures,
        headline,
        judged,
        featured,
        breakdowns,
        find_outlook(record, measures, choose, bool(trends)),
        check_probabilities(hindcast) if hindcast.probabilities and is_long else None,
        units_differ,
        information,
        trends,
        gains,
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
    with collecting() as events:
        for system in groups_of(hindcast.amounts.table, hindcast.systems):
            if (forecasts := hindcast.amounts.only(system)).count_cases():
                evaluate(scores="bias", **forecasts.arguments())
    for event in events:
        emit(event)
    return any(isinstance(event, UnitsDiffer) for event in events)


def _groupings(record: AllLeads) -> Iterator[list[str]]:
    hindcast = record.nearest
    asked = hindcast.request.by is not None
    if hindcast.by and hindcast.by != record.periods and (asked or hindcast.varying(hindcast.by)):
        yield hindcast.by
    if not asked and hindcast.varying(["station"]):
        yield ["station"]
