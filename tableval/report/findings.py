"""All the scores that the verdict and the tables are made of. Each is computed once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting, emit, log_step, warn
from tableval.engine.checks import UnitsDiffer
from tableval.inference import compare
from tableval.inference.pairing import UnpairedCases, find_pairing
from tableval.model.columns import REPETITIONS, TIME_OF_YEAR
from tableval.model.job import Job
from tableval.prepare.alignment.persistence import PERSISTENCE
from tableval.report.all_leads import AllLeads
from tableval.report.cases import Cases
from tableval.report.forecasts import groups_of, is_row_of, joined, rows_of
from tableval.report.judging import BETTER, UNCLEAR, is_discovery, judge, resample, score_and_judge, with_signal
from tableval.report.language import Row
from tableval.report.measures import CORRELATION, Measure, brief_measures, choose_measures, with_correlation
from tableval.report.page import Download, download
from tableval.report.trends import SharedTrend, find_trend
from tableval.scores import evaluate

MOST_VERDICTS, MOST_PICTURED = 12, 4
_PERIODS_FOR_A_HEATMAP = 3
_MOST_AREAS = 100
_MOST_PLACE_SCORES = 150_000  # more would not fit into the page
_AGAINST_PERSISTENCE = replace(CORRELATION, source="with_persistence")


@dataclass(frozen=True)
class Breakdown:
    by: list[str]
    measures: list[Measure]
    rows: pl.DataFrame  # as from `judge`, with the systems before `by`

    def first_scores(self, system: Row) -> pl.DataFrame:
        """The system's rows of the first measure. Places in no country or region make no group."""
        rows = rows_of(self.rows, system).filter(score=self.measures[0].key)
        return rows.drop_nulls([name for name in self.by if name in ("country", "region")])

    @property
    def saved(self) -> Download:
        return download(f"scores by {' '.join(self.by or ['system'])}", self.rows)


@dataclass(frozen=True)
class Comparison:
    """Systems against a baseline, lead by lead, on the cases that they share."""

    baseline: Row  # the column that names the systems, with its value
    by: list[str]  # the systems and the leads
    measures: list[Measure]
    parts: list[pl.DataFrame] = field(default_factory=list)

    @property
    def rows(self) -> pl.DataFrame:
        """As from `compare`, with `n_resampled`: the years that both have. Each lead is one more chance of luck."""
        return pl.concat(self.parts).with_columns(significant=is_discovery("p_value"))

    def add(self, cases: Cases) -> None:
        ((between, baseline),), first = self.baseline.items(), self.measures[0]
        forecasts = first.forecasts(cases)
        if forecasts.occasions is None or forecasts.n_years < 2 or rows_of(forecasts.table, self.baseline).is_empty():
            return
        names = list(dict.fromkeys(each.name for each in self.measures))
        arguments = forecasts.arguments(self.by) | dict(first.options) | cases.request.resampling
        try:
            with collecting() as messages:
                rows = compare(scores=names, between=between, baseline=baseline, **arguments)
        except TablevalError:
            text = Text(
                "Some forecasts could not be compared with the baseline. The command 'tableval compare' says why."
            )
            log_step(text)
            return
        for message in messages:
            if not isinstance(message, UnpairedCases):  # the page says that only shared cases are compared
                emit(message)
        years = forecasts.years_by_group(self.by)
        shared = [years[group] & years.get((baseline, *group[1:]), set()) for group in rows.select(self.by).rows()]
        self.parts.append(rows.with_columns(n_resampled=pl.Series(map(len, shared))))


@dataclass
class Findings:
    """The headline and the areas are of each system's shortest lead. A part is None where nothing varies."""

    all_leads: AllLeads
    measures: list[Measure]
    units_differ: bool
    trends: Sequence[tuple[Row, SharedTrend]]
    headline: pl.DataFrame = field(default_factory=pl.DataFrame)
    by_area: list[Breakdown] = field(default_factory=list)
    by_lead: Breakdown | None = None
    by_period: Breakdown | None = None  # and lead
    by_area_and_period: Breakdown | None = None  # and lead
    by_place: pl.DataFrame | None = None  # the first score alone, for each place, period and lead
    comparison: Comparison | None = None
    persistence: Comparison | None = None
    beside_persistence: Breakdown | None = None  # the correlation of the forecasts and of persistence, by lead

    @property
    def cases(self) -> Cases:
        return self.all_leads.nearest

    @property
    def primary(self) -> Measure:
        return self.measures[0]

    @property
    def judged(self) -> list[dict[str, Any]]:
        """The systems that get a verdict."""
        return self._best_systems(MOST_VERDICTS)

    @property
    def featured(self) -> list[dict[str, Any]]:
        """Those that get pictures too."""
        return self._best_systems(MOST_PICTURED)

    def scores_of(self, system: Row) -> dict[str, Row]:
        return {row["score"]: row for row in rows_of(self.headline, system).rows(named=True)}

    def trend_of(self, group: Row) -> SharedTrend | None:
        """That of the system to which this group belongs."""
        return next((trend for system, trend in self.trends if system.items() <= group.items()), None)

    def beyond_trend(self) -> pl.DataFrame | None:
        """For each system, whether it `follows` the observations without any trend. None if that cannot be tested."""
        cases = self.cases
        if not (cases.is_long and cases.is_yearly):
            return None
        tests = (cases.amounts or cases.main).test_signal(cases.systems, detrend=True)
        follows = (pl.col("p_value") <= (1 - cases.request.level) / 2).fill_null(False)
        return tests.select(*cases.systems, "is_bent", follows=follows & pl.col("significant"))

    def _best_systems(self, most: int) -> list[dict[str, Any]]:
        rows = self.headline.filter(score=self.primary.key)
        rows = rows.sort("estimate", descending=self.primary.column.direction == "higher", nulls_last=True)
        return groups_of(rows.head(most), self.cases.systems)


def find_all(all_leads: AllLeads, was_single_value: bool = False) -> Findings:
    cases, systems = all_leads.nearest, all_leads.nearest.systems
    units_differ = _units_differ(cases)
    measures = choose_measures(cases, units_differ, was_single_value)
    can_test = cases.is_long and cases.is_yearly
    trends = [
        (system, trend)
        for system in groups_of(all_leads.cells, systems)
        if can_test and (trend := find_trend(cases, system))
    ]
    findings = Findings(all_leads, measures, units_differ, trends)
    detrend, brief = bool(trends) or measures[0].name == "pcc", brief_measures(cases, measures)

    _score_all_leads(findings, brief, detrend)
    findings.headline = _score_headline(findings, detrend)
    for by in _groupings(all_leads):
        findings.by_area.append(Breakdown(by, brief, score_and_judge(cases, brief, [*systems, *by], detrend)))
    return findings


def _score_headline(findings: Findings, detrend: bool) -> pl.DataFrame:
    """What the table of leads has is taken from there, so that a score has one interval and one reading."""
    cases, measures, by_lead = findings.cases, findings.measures, findings.by_lead
    if by_lead is None:
        rows = score_and_judge(cases, measures, cases.systems, detrend)
    else:
        by = [*cases.systems, *by_lead.by]
        systems = groups_of(findings.all_leads.cells, cases.systems)
        nearest = [{**system, **findings.all_leads.shortest_lead(system)} for system in systems]
        rows = by_lead.rows.filter(is_row_of(nearest, by_lead.rows))
        if rest := [each for each in measures if each not in by_lead.measures]:
            more = score_and_judge(cases, with_correlation(rest, measures), by, detrend)
            more = more.filter(pl.col("score").is_in([each.key for each in rest]), is_row_of(nearest, more))
            rows = pl.concat([rows, more], how="diagonal_relaxed")
        rows = rows.drop(by_lead.by)
    if "pcc" not in rows["score"] or (tests := findings.beyond_trend()) is None:
        return rows
    # The correlation is read as following the years, which even a faint trend must not earn.
    is_unearned = (pl.col("score") == "pcc") & (pl.col("judgement") == BETTER) & ~pl.col("follows").fill_null(False)
    rows = joined(rows, tests.drop("is_bent"), cases.systems)
    return rows.with_columns(judgement=pl.when(is_unearned).then(pl.lit(UNCLEAR)).otherwise("judgement")).drop(
        "follows"
    )


def _score_all_leads(findings: Findings, brief: list[Measure], detrend: bool) -> None:
    """One pass over the leads. They are judged together, as so many chances of luck."""
    all_leads, cases, measures = findings.all_leads, findings.cases, findings.measures
    leads, periods, systems = all_leads.leads, all_leads.periods, cases.systems
    first = with_correlation(measures[:1], measures)
    wanted: dict[str, tuple[list[str], list[Measure]]] = {}
    if periods:
        wanted["periods"] = [*periods, *leads], first if all_leads.has_two_axes else brief
    if leads and not all_leads.has_one_start:
        wanted["leads"] = leads, brief
    if _has_room_for_areas(all_leads):
        wanted["areas"] = [*cases.setting.naming.by, *periods, *leads], first
    wants_places = cases.has_map and bool(periods or leads) and _has_room_for_places(all_leads)
    comparison, persistence = _plan_comparison(findings), _plan_persistence(findings)

    scored: dict[str, list[pl.DataFrame]] = {name: [] for name in wanted}
    places, correlations = [], []

    def score(part: Cases) -> None:
        if not findings.primary.forecasts(part).n_cases:
            return
        for name, (by, chosen) in wanted.items():
            rows = resample(part, chosen, [*systems, *by])
            scored[name].append(with_signal(part, rows, chosen, [*systems, *by], detrend))
        with collecting():  # the scores above have given the cautions
            if wants_places:
                rows = score_places(findings.primary, part, [*systems, *cases.places, *periods, *leads])
                places.append(rows.with_columns(pl.col("estimate").round(3)).drop("n"))
            if persistence:
                correlations.append(resample(part, persistence.measures, persistence.by))
                persistence.add(part)
        if comparison:
            comparison.add(part)

    if wanted or comparison or persistence:
        all_leads.for_each_lead(score)
    judged = {
        name: Breakdown(by, chosen, judge(cases, pl.concat(scored[name], how="diagonal_relaxed"), chosen, systems + by))
        for name, (by, chosen) in wanted.items()
        if scored[name]
    }
    findings.by_period, findings.by_area_and_period = judged.get("periods"), judged.get("areas")
    findings.by_lead = judged.get("periods" if all_leads.has_one_start else "leads")
    findings.by_place = pl.concat(places) if places else None
    findings.comparison = comparison if comparison and comparison.parts else None
    if persistence and persistence.parts:
        findings.persistence = persistence
        rows = pl.concat(correlations, how="diagonal_relaxed")
        findings.beside_persistence = Breakdown(persistence.by, persistence.measures, rows)


def score_places(measure: Measure, cases: Cases, by: list[str], group: Row | None = None) -> pl.DataFrame:
    """The `estimate` alone, and `n`."""
    arguments = measure.forecasts(cases).only(group or {}).arguments(by) | measure.taken(measure.options)
    return evaluate(scores=measure.name, **arguments).select(*by, estimate=pl.col(measure.result), n="n")


def _plan_comparison(findings: Findings) -> Comparison | None:
    cases, asked, first = findings.cases, findings.cases.request.baseline, findings.primary
    asked = None if cases.setting.persistence_in and asked == PERSISTENCE else asked
    if not cases.systems:
        if asked is not None:
            text = Text(
                "baseline= is not used, because the table holds one system. Name the systems in a column 'system'."
            )
            warn(text)
        return None
    between = cases.systems[0]
    names = cases.main.table.select(between).drop_nulls()
    baseline = groups_of(names, [between])[0]
    if asked is not None:
        baseline = {between: find_pairing(Job.of_table(names), between, asked).systems[0]}

    def is_alike(measure: Measure) -> bool:
        """One call scores them all, so each must have those of the first's options that apply to it."""
        has_same_cases = measure.forecasts(cases) is first.forecasts(cases)
        has_same_options = measure.taken(measure.options) == measure.taken(first.options)
        return has_same_cases and has_same_options and measure.column.direction != "target" and not measure.caveat

    alike = [each for each in findings.measures if is_alike(each)]
    return Comparison(baseline, [*cases.systems, *findings.all_leads.leads], alike or [first])


def _plan_persistence(findings: Findings) -> Comparison | None:
    """By the correlation of anomalies, which a single value has as well as an ensemble."""
    cases, between = findings.cases, findings.cases.setting.persistence_in
    if between is None or cases.with_persistence is None:
        return None
    by = list(dict.fromkeys([between, *cases.systems, *findings.all_leads.leads]))
    return Comparison({between: PERSISTENCE}, by, [_AGAINST_PERSISTENCE])


def _units_differ(cases: Cases) -> bool:
    """Whether the scores of amounts warn that any system seems to be in other units than the observations."""
    if cases.amounts is None:
        return False
    with collecting() as messages:
        for system in groups_of(cases.amounts.table, cases.systems):
            if (forecasts := cases.amounts.only(system)).n_cases:
                evaluate(scores="bias", **forecasts.arguments())
    for message in messages:
        emit(message)
    return any(isinstance(message, UnitsDiffer) for message in messages)


def _groupings(all_leads: AllLeads) -> Sequence[list[str]]:
    cases = all_leads.nearest
    by, is_asked = cases.setting.naming.by, cases.request.by is not None
    groupings = [by] if by and by != all_leads.periods and (is_asked or cases.varying(by)) else []
    if not is_asked and cases.main.n_years != 1 and cases.varying(["station"]):
        groupings.append(["station"])
    return groupings


def _has_room_for_areas(all_leads: AllLeads) -> bool:
    by, table = all_leads.nearest.setting.naming.by, all_leads.nearest.main.table
    if len(by) != 1 or by[0] in (*TIME_OF_YEAR, *REPETITIONS) or not 1 < table[by[0]].n_unique() <= _MOST_AREAS:
        return False
    periods = all_leads.cells.n_unique(all_leads.periods) if all_leads.periods else 1
    return bool(all_leads.leads) or periods >= _PERIODS_FOR_A_HEATMAP


def _has_room_for_places(all_leads: AllLeads) -> bool:
    cases = all_leads.nearest
    return cases.main.table.n_unique(cases.places) * all_leads.cells.height <= _MOST_PLACE_SCORES
