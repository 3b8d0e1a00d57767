"""What the numbers allow the report to claim of each system, as records without words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import takewhile
from typing import TypeAlias

import polars as pl

from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.prepare.calibration.fits import FEWEST_YEARS
from tableval.report.analysis.calibration import CalibrationGain
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.hedging import Hedging, find_hedging
from tableval.report.analysis.information import is_shown
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.analysis.leads import Breakdown, at_shortest_leads
from tableval.report.analysis.measures import NEED_CORRELATION, Measure
from tableval.report.analysis.outcomes import Outcome, find_outcome
from tableval.report.analysis.trends import SharedTrend
from tableval.report.cases.hindcast import LEAD, Row, in_order, rows_of
from tableval.report.cases.reference import ConstantOdds, find_constant_odds
from tableval.schema.columns import TIME_OF_YEAR
from tableval.schema.tolerance import SCORE_NOISE

# With many cases an interval can exclude the ideal by an amount that no user would notice.
_NOTICEABLE_RATIO, _NOTICEABLE_LEAN = 0.1, 0.02
_SLIGHT_SKILL, _SLIGHT_CORRELATION = 0.05, 0.3


class Evidence(Enum):
    NO_YEARS = auto()
    FEW_YEARS = auto()
    FEW_YEARS_MANY_PLACES = auto()
    NO_VARIATION = auto()
    SKILL = auto()
    SLIGHT_SKILL = auto()
    NEGATIVE_SKILL = auto()
    INCLUDES_NO_SKILL = auto()
    NO_CORRELATION = auto()
    NOT_SIGNIFICANT = auto()
    NOT_SIGNIFICANTLY_NEGATIVE = auto()
    NOT_BEYOND_TREND = auto()


@dataclass(frozen=True)
class Certainty:
    """The score that decides the verdict, and what it is evidence of."""

    measure: Measure
    score: Row
    evidence: Evidence
    unadjusted: float | None  # the same score in its plain form, where the fair one decides
    has_leads: bool  # which of them need calibration is then told with them


@dataclass(frozen=True)
class SkillByGroup:
    by: list[str]
    groups: Mapping[str, Sequence[Row]]  # by their judgement
    extremes: Sequence[Row]  # the best and the weakest, where there are several that can be judged
    at_other_leads: Sequence[Row] = ()  # those whose skill is shown only for some period or longer lead
    slight: Sequence[Row] = ()  # those whose skill is shown, but is too small to act on


@dataclass(frozen=True)
class SkillByLead:
    leads: Sequence[Row]  # from the shortest up
    has_one_start: bool
    slight: Sequence[Row] = ()  # the leads whose skill is shown, but is too small to act on
    need_calibration: Sequence[Row] = ()  # those whose fair score shows skill, while the plain one is 0 or less

    @property
    def stray(self) -> list[Row]:
        """The leads with slight skill that come after one with none. Among many leads, luck gives some of these."""
        run = list(takewhile(lambda row: row["judgement"] == BETTER, self.leads))
        return [row for row in self.slight if row not in run] if run and not self.has_one_start else []

    @property
    def shown(self) -> list[Row]:
        return [row for row in self.leads if row["judgement"] == BETTER and row not in self.stray]

    @property
    def is_unbroken(self) -> bool:
        """Whether skill is shown from the shortest lead up to some lead, and at no other."""
        return self.shown == list(self.leads[: len(self.shown)])


@dataclass(frozen=True)
class Confidence:
    """The reliability slopes that are clearly below 1 and clearly above it, of so many `tested`."""

    too_bold: Sequence[Row]
    too_cautious: Sequence[Row]
    tested: int
    is_constant: bool
    is_fair: bool  # the slopes allow for the number of members


@dataclass(frozen=True)
class Lean:
    """The outcomes that were clearly forecast too often, and too seldom."""

    towards: Sequence[Row]
    away: Sequence[Row]
    of_event: bool


@dataclass(frozen=True)
class Signal:
    """Forecasts that do not beat climatology still carry information, above all on these categories."""

    categories: Sequence[str | None]


@dataclass(frozen=True)
class Trend:
    shared: SharedTrend
    skill: float  # with the trend
    follows_years: bool | None  # they carry information beyond the trend; None where the test cannot be trusted


@dataclass(frozen=True)
class Amounts:
    units_differ: bool
    skill: Row | None  # where it could be judged
    correlation: Row | None  # where it is clearly positive, and owes nothing to a trend
    is_corrected: bool
    spread: int  # 1 if clearly too wide, -1 if clearly too narrow, else 0


@dataclass(frozen=True)
class Bias:
    mean: float  # it is clearly not 0


Finding: TypeAlias = (
    Certainty
    | Bias
    | SkillByLead
    | SkillByGroup
    | CalibrationGain
    | Confidence
    | Lean
    | Hedging
    | Signal
    | Trend
    | ConstantOdds
    | Outcome
    | Amounts
)


@dataclass(frozen=True)
class Verdict:
    system: Row
    judgement: str | None
    points: list[Finding]


def reach_verdict(findings: Findings, system: Row) -> Verdict:
    scores = {row["score"]: row for row in rows_of(findings.headline, system).iter_rows(named=True)}
    primary, hindcast = findings.primary, findings.hindcast
    row = scores[primary.key]
    judgement = (
        None if hindcast.occasions is None else SHORT if row["n_resampled"] < ENOUGH_OCCASIONS else row["judgement"]
    )
    information, trend = findings.information, findings.trend_of(system)
    follows_years = information is None or is_shown(information.beyond_trend, system)
    evidence = _evidence(findings, scores, judgement)
    if primary.name == "pcc" and evidence is Evidence.NOT_SIGNIFICANT and not follows_years:
        evidence = Evidence.NOT_BEYOND_TREND
    unadjusted = scores[primary.result]["estimate"] if primary.is_fair else None
    points: list[Finding] = []
    if judgement in (BETTER, WORSE, UNCLEAR):
        points += _how_far_when_and_where(findings, system)
    points.append(Certainty(primary, row, evidence, unadjusted, any(isinstance(own, SkillByLead) for own in points)))
    if trend and row["estimate"] is not None:
        is_bent = information is not None and information.beyond_trend["is_bent"].any()
        points.append(Trend(trend, row["estimate"], None if follows_years and is_bent else follows_years))
    if odds := find_constant_odds(hindcast, primary.name, system):
        points.append(odds)
    if judgement in (BETTER, WORSE, UNCLEAR):
        if findings.checks is not None:
            checks = rows_of(findings.checks, system)
            points += _of_probabilities(checks, hindcast.is_counted)
            found = checks.filter(score="rocs", judgement=BETTER)["category"]
            found_in = [name for name in found if name in (None, *hindcast.outer)]
            is_informative = is_shown(information.in_all, system) if information else bool(found_in)
            is_told = any(isinstance(point, SkillByLead) and point.leads[0]["informative"] for point in points)
            if judgement != BETTER and is_informative and not trend and not is_told:
                points.append(Signal(found_in))
    elif not primary.caveat:
        points.append(find_outcome(hindcast, hindcast.main.only(system)))
    points = _with_hedging(points, findings, system)
    if hindcast.amounts:
        points.append(_of_amounts(findings, scores, follows_years and not trend))
    if not findings.units_differ and _side(scores.get("bias"), 0, SCORE_NOISE):
        points.append(Bias(scores["bias"]["estimate"]))
    points += [gain for own, gain in findings.gains if own == system]
    # The leads are tested together, which is stricter than the test of the shortest alone.
    is_better = any(isinstance(point, SkillByLead) and point.shown for point in points)
    return Verdict(system, BETTER if is_better else judgement, points)


def _evidence(findings: Findings, scores: Mapping[str, Row], judgement: str | None) -> Evidence:
    primary, hindcast = findings.primary, findings.hindcast
    row = scores[primary.key]
    if hindcast.occasions is None:
        return Evidence.NO_YEARS
    if judgement == SHORT:
        return Evidence.FEW_YEARS_MANY_PLACES if hindcast.varying(hindcast.places) else Evidence.FEW_YEARS
    if row["lower"] is None or judgement is None:
        return Evidence.NO_VARIATION
    if judgement == BETTER:
        return Evidence.SLIGHT_SKILL if _slight([row], primary) else Evidence.SKILL
    if judgement == WORSE:
        return Evidence.NEGATIVE_SKILL
    if row["upper"] < -SCORE_NOISE:
        return Evidence.NOT_SIGNIFICANTLY_NEGATIVE
    if row["lower"] <= SCORE_NOISE:
        return Evidence.INCLUDES_NO_SKILL
    if primary.name in NEED_CORRELATION and scores["pcc"]["judgement"] != BETTER:
        return Evidence.NO_CORRELATION
    return Evidence.NOT_SIGNIFICANT


def _slight(rows: Sequence[Row], measure: Measure) -> list[Row]:
    least = _SLIGHT_CORRELATION if measure.name == "pcc" else _SLIGHT_SKILL
    return [row for row in rows if row["judgement"] == BETTER and row["estimate"] < least]


def first_scores(breakdown: Breakdown, system: Row) -> pl.DataFrame:
    """The system's rows of the score that decides. Places in no country or region make no group."""
    rows = rows_of(breakdown.rows, system).filter(score=breakdown.measures[0].key)
    return rows.drop_nulls([name for name in breakdown.by if name in ("country", "region")])


def _how_far_when_and_where(findings: Findings, system: Row) -> Iterator[Finding]:
    outlook, record, primary = findings.outlook, findings.record, findings.primary
    if outlook.leads and (rows := first_scores(outlook.leads, system).drop_nulls("estimate")).height > 1:
        leads = in_order(rows, [LEAD])
        found_leads = SkillByLead(leads, record.has_one_start, _slight(leads, primary))
        plain = rows_of(outlook.leads.rows, system).filter(pl.col("estimate") <= 0, score=primary.result)
        yield replace(
            found_leads, need_calibration=[row for row in found_leads.shown if row[LEAD] in plain[LEAD].to_list()]
        )
    if outlook.cells and not record.has_one_start:
        periods = at_shortest_leads(first_scores(outlook.cells, system), record.periods)
        yield _skill_by_group(periods, record.periods, primary)
    # Stations are named only where no larger area is.
    for areas in (each for each in findings.breakdowns[:1] if "year" not in each.by):
        found = _skill_by_group(first_scores(areas, system), areas.by, primary)
        if outlook.area_cells:
            shown = first_scores(outlook.area_cells, system).filter(judgement=BETTER)
            lacking = [row for kind in (UNCLEAR, WORSE) for row in found.groups.get(kind, ())]
            others = [row for row in lacking if rows_of(shown, {name: row[name] for name in areas.by}).height]
            found = replace(found, at_other_leads=others)
        yield found


def _skill_by_group(rows: pl.DataFrame, by: list[str], measure: Measure) -> SkillByGroup:
    groups = {}
    for judgement in (BETTER, UNCLEAR, WORSE, SHORT):
        if (found := rows.filter(judgement=judgement)).height:
            ranked = found.sort("estimate", descending=judgement != WORSE).rows(named=True)
            groups[judgement] = in_order(found, by) if set(by) <= set(TIME_OF_YEAR) else ranked
    judged = rows.filter(pl.col("judgement") != SHORT).sort("estimate", descending=True).rows(named=True)
    extremes = [judged[0], judged[-1]] if len(judged) > 1 else []
    return SkillByGroup(by, groups, extremes, slight=_slight(groups.get(BETTER, []), measure))


def _side(row: Row | None, ideal: float, noticeable: float) -> int:
    """1 or -1 where the whole interval lies above or below the ideal, and the estimate noticeably so; else 0."""
    if row is None or row["lower"] is None or row["n_resampled"] < ENOUGH_OCCASIONS:
        return 0
    return int(row["lower"] > ideal) - int(row["upper"] < ideal) if abs(row["estimate"] - ideal) > noticeable else 0


def _side_of_lean(row: Row) -> int:
    """As `_side`, beyond what the reference years alone can give."""
    above, below = (_side(row, row[end], _NOTICEABLE_LEAN) for end in ("allowed_to", "allowed_from"))
    return max(above, 0) + min(below, 0)


def _of_probabilities(checks: pl.DataFrame, is_fair: bool) -> Iterator[Finding]:
    slopes, leans = (checks.filter(score=name).rows(named=True) for name in ("src", "lean"))
    bold, cautious = ([row for row in slopes if _side(row, 1, _NOTICEABLE_RATIO) == side] for side in (-1, 1))
    yield Confidence(bold, cautious, len(slopes), all(row["estimate"] is None for row in slopes), is_fair)
    towards, away = ([row for row in leans if _side_of_lean(row) == side] for side in (1, -1))
    yield Lean(towards, away, leans[0]["category"] is None)


def _with_hedging(points: list[Finding], findings: Findings, system: Row) -> list[Finding]:
    """Near normal is spoken of once: as hedging where the outlooks favour it, and otherwise as any other lean."""
    hindcast, allowed = findings.hindcast, 0.0
    if not hindcast.has_terciles:
        return points
    normal = hindcast.categories[1]
    if findings.checks is not None:
        allowed = max(rows_of(findings.checks, system).filter(score="lean", category=normal)["allowed_to"], default=0)
    if (hedging := find_hedging(hindcast, system, allowed or 0.0)) is None:
        return points
    lean = next((point for point in points if isinstance(point, Lean)), None)
    if lean is None:
        return [*points, hedging]
    towards = [row for row in lean.towards if row["category"] != normal or not hedging.is_favoured]
    if any(row["category"] == normal for row in (*towards, *lean.away)):
        return points
    says_more = towards or lean.away or not (hedging.is_shown or lean.towards)
    at = points.index(lean)
    return [*points[:at], hedging, *([replace(lean, towards=towards)] if says_more else []), *points[at + 1 :]]


def _of_amounts(findings: Findings, scores: Mapping[str, Row], follows_years: bool) -> Amounts:
    others = [
        each for each in findings.measures[1:] if findings.hindcast.are_amounts(each.forecasts) and not each.caveat
    ]
    own = {each.name: scores.get(each.key) for each in reversed(others)}
    skill, correlation = own.get("crpss") or own.get("mses"), own.get("pcc")
    return Amounts(
        findings.units_differ,
        skill if skill and skill["judgement"] in (BETTER, WORSE, UNCLEAR) else None,
        correlation if correlation and correlation["judgement"] == BETTER and follows_years else None,
        findings.hindcast.is_corrected and scores[findings.primary.key]["n_resampled"] > FEWEST_YEARS,
        _side(own.get("spread_skill"), 1, _NOTICEABLE_RATIO),
    )


def rank_systems(findings: Findings) -> dict[str, list[Row]]:
    """The other systems by how they stand against the baseline, in the score that decides the verdict."""
    if findings.outlook.comparison is None:
        return {}
    rows = findings.outlook.comparison.rows.filter(score=findings.primary.result)
    gain = pl.col("difference") * (1 if findings.primary.column.direction == "higher" else -1)
    long = pl.col("n_resampled") >= ENOUGH_OCCASIONS
    clear = long & pl.col("significant").fill_null(False)
    conditions = {BETTER: clear & (gain > 0), WORSE: clear & (gain < 0), UNCLEAR: long & ~clear, SHORT: ~long}
    return {
        judgement: list(rows.filter(condition).iter_rows(named=True)) for judgement, condition in conditions.items()
    }
