"""Faults that can be mended: too much confidence, a lean, hedging and bias. And what calibration would gain."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtrit

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Caution, collecting
from tableval.engine.tables import events_of
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.inference import bootstrap
from tableval.model.columns import OBS_CAT, PLACES_POOLED
from tableval.model.tolerance import PROBABILITY_NOISE, SCORE_NOISE
from tableval.plots.labels import capital
from tableval.prepare import add_tercile_cat, calibrate
from tableval.prepare.calibration.calibrating import TERCILES_OF_OTHER_YEARS, Method
from tableval.report.cases import Cases
from tableval.report.findings import Findings
from tableval.report.judging import BETTER, UNCLEAR, WORSE, resample, score_and_judge, side_of
from tableval.report.language import Row, say, sentences, shown_as
from tableval.report.measures import CORRELATION, Measure, with_correlation
from tableval.report.page import Cell, Table, download
from tableval.report.subject import find_units
from tableval.report.tables import score_cell

# With many cases an interval can exclude the ideal by an amount that no user would notice.
_NOTICEABLE_RATIO, _NOTICEABLE_LEAN, _NOTICEABLE_GAIN = 0.1, 0.02, 0.01
_WIDEST_SLOPE = 2  # a wider interval says nothing of its size
_MOST_LEANS = 4
_A_THIRD = 0.345  # also when it is written as 34%
_SKILL_OF_VALUES = {
    BETTER: Text("The forecast values were better than climatology (skill score {estimate:number})."),
    WORSE: Text("The forecast values were worse than climatology (skill score {estimate:number})."),
    UNCLEAR: Text("The forecast values were not clearly better than climatology (skill score {estimate:number})."),
}


@dataclass(frozen=True)
class Reliability:
    """Of one system: for each `category`, its reliability slope, and its mean probability minus its frequency."""

    cases: Cases
    system: Row
    slopes: list[Row]
    leans: list[Row]  # with the leans, `allowed_from` to `allowed_to`, that the reference years alone can give

    @classmethod
    def of(cls, cases: Cases, system: Row) -> "Reliability":
        forecasts, level = cases.main.only(system), _strict_level(cases)
        names: list[str | None] = [*cases.categories] or [None]
        measures = [Measure("src", "probabilities", {"fair": True} if cases.is_counted else {}, name) for name in names]
        scores = resample(replace(cases, probabilities=forecasts), measures, [], level).drop("resamples", strict=False)
        slopes = [scores.filter(score=each.key).row(0, named=True) | {"category": each.category} for each in measures]

        events = events_of(replace(forecasts, kind="event").planned())
        _, tables = forecasts.sums_by_year([], [Tally({"p": event.p, "e": event.e}) for event in events])
        leans = [_lean(cases, system, name, sums, level) for name, sums in zip(names, tables, strict=True)]
        return cls(cases, system, [*slopes], [*leans])

    def slopes_on(self, side: int) -> list[Row]:
        """Those clearly below 1, or clearly above it. A fair slope grows wild where the members know nothing."""
        usable = [row for row in self.slopes if not (self.cases.is_counted and _is_wild(row))]
        return [row for row in usable if side_of(row, 1, _NOTICEABLE_RATIO, self.cases) == side]

    def leans_on(self, side: int) -> list[Row]:
        limit = "allowed_to" if side > 0 else "allowed_from"
        return [row for row in self.leans if side_of(row, row[limit], _NOTICEABLE_LEAN, self.cases) == side]

    @property
    def is_faulty(self) -> bool:
        return bool(self.slopes_on(-1) or self.leans_on(1) or self.leans_on(-1))

    def say_confidence(self) -> str:
        bold, cautious = self.slopes_on(-1), self.slopes_on(1)

        def about(text: Text, rows: list[Row]) -> str:
            names = [shown_as("category", row["category"]) for row in rows]
            outcomes = Text("every category") if len(rows) == len(self.slopes) > 1 else shown_as("listing", names)
            return say(text, outcomes=outcomes) if rows else ""

        too_bold = Text("The forecasts were over-confident about {outcomes}.")
        too_cautious = Text("The forecasts were under-confident about {outcomes}.")
        if self.cases.is_counted:
            # The fair slope is not that of the probabilities as they are, which a few members make bolder.
            too_bold = Text("Even with very many members, the forecasts would be over-confident about {outcomes}.")
            too_cautious = Text("With very many members, the forecasts would be under-confident about {outcomes}.")
        return sentences(about(too_bold, bold), about(too_cautious, cautious))

    def say_leans(self, but_towards: str | None = None) -> str:
        towards = Text(
            "The forecasts leaned towards {category:category}, giving it {mean_probability:percent} on average while "
            "it happened {observed_frequency:percent} of the time."
        )
        away = Text(
            "The forecasts leaned away from {category:category}, giving it {mean_probability:percent} on average "
            "while it happened {observed_frequency:percent} of the time."
        )
        said = [say(towards, **row) for row in self.leans_on(1) if not but_towards or row["category"] != but_towards]
        said += [say(away, **row) for row in self.leans_on(-1)]
        return " ".join(said[:_MOST_LEANS])

    def table(self) -> Table:
        cases, rows = self.cases, []
        for lean, slope in zip(self.leans, self.slopes, strict=True):
            name = Cell(capital(shown_as("category", lean["category"])))
            shares = [Cell(shown_as("percent", lean[share])) for share in ("mean_probability", "observed_frequency")]
            rows.append([name, *shares, score_cell(None if _is_wild(slope) else slope)])
        header = Text("Outcome"), Text("Mean probability"), Text("Observed frequency"), Text("Reliability slope")
        note = sentences(
            Text("A slope below 1 is over-confidence. It is left out where it is too uncertain to mean anything."),
            cases.is_counted and Text("The slope is the fair one, which allows for the number of members."),
            bool(cases.categories)
            and Text("The intervals are widened to {level:percent}, as several categories are tested."),
            level=_strict_level(cases),
        )
        scores = pl.from_dicts([*self.slopes, *self.leans], infer_schema_length=None).drop("p_value", "p_worse")
        saved = download(cases.titled("confidence and lean", self.system), scores)
        return Table(
            cases.titled(say(Text("Confidence and lean")), self.system), [*map(say, header)], rows, saved, note
        )


def _strict_level(cases: Cases) -> float:
    """Each category is another chance of a false claim, so their intervals are widened (Bonferroni)."""
    return 1 - (1 - cases.request.level) / max(len(cases.categories), 1)


def _is_wild(slope: Row) -> bool:
    return slope["lower"] is None or slope["upper"] - slope["lower"] > _WIDEST_SLOPE


def _lean(cases: Cases, system: Row, category: str | None, sums: pl.DataFrame, level: float) -> Row:
    """A lean is the bias of each year's mean probability."""
    yearly = sums.filter(WEIGHT > 0).select("p", "e", weight=WEIGHT, year=pl.col(OCCASION).rank("dense"))
    gaps = yearly.with_columns(pred=(pl.col("p") - pl.col("e")) / pl.col("weight"), obs=0.0)
    resampling: dict[str, Any] = cases.request.resampling | {"level": level, "resample": "year"}
    lean = bootstrap(gaps, "bias", weights="weight", **resampling).select("estimate", "lower", "upper")
    given, seen = yearly.select(pl.col("p", "e").sum() / pl.col("weight").sum()).row(0)
    least, most = _allowed_leans(cases, system, category, seen)
    described = {"score": "lean", "category": category, "n_resampled": yearly.height}
    shares = {"mean_probability": given, "observed_frequency": seen, "allowed_from": least, "allowed_to": most}
    return lean.row(0, named=True) | described | shares


def _allowed_leans(cases: Cases, system: Row, category: str | None, seen: float) -> tuple[float, float]:
    """Observed categories are seldom exactly equal in number, which gives even a true forecast a lean."""
    years = cases.scored_years(system)
    if not cases.has_equal_categories or not years:
        return 0, 0
    reference = cases.reference_years or years
    if cases.has_ties or not cases.has_terciles:
        gap = abs(seen - 1 / len(cases.categories)) if cases.has_ties else 1 / len(reference)
        return -gap, gap
    gap = 1 / 3 - outer_frequency(years, reference)
    gap = gap if category in cases.outer else -2 * gap
    return min(gap, 0), max(gap, 0)


def outer_frequency(years: list[int], reference: list[int]) -> float:
    """How often an outer tercile is expected in these years, if the climate is steady and there are no ties.

    >>> round(outer_frequency([*range(11)], [*range(11)]), 3), round(outer_frequency([11], [*range(11)]), 3)
    (0.364, 0.361)
    """
    size = len(reference)
    within, beyond = math.ceil((size - 1) / 3) / size, (size + 2) / (3 * (size + 1))
    share = len(set(years) & set(reference)) / len(years)
    return share * within + (1 - share) * beyond


@dataclass(frozen=True)
class Hedging:
    """Whether issued outlooks favour near normal, while it comes less often than they say. All is of near normal."""

    years: int
    likeliest: float  # the share of cases in which it alone had the highest probability
    mean_probability: float
    observed_frequency: float
    is_long: bool
    is_shown: bool = False

    @classmethod
    def of(cls, cases: Cases, system: Row) -> "Hedging | None":
        """None unless people issued terciles for several years."""
        is_issued = cases.has_terciles and not (cases.is_counted or cases.is_calibrated)
        if not is_issued or not cases.is_yearly or (cases.amounts and cases.amounts.only(system).n_cases):
            return None
        forecasts = cases.main.only(system)
        below, normal, above = forecasts.scored.p
        is_likeliest = normal > pl.max_horizontal(below, above) + PROBABILITY_NOISE
        _, (sums,) = forecasts.sums_by_year([], [Tally({"p": normal, "e": forecasts.scored.e[1], "top": is_likeliest})])
        p, e, top, weight, n = sums.filter(WEIGHT > 0).select("p", "e", "top", WEIGHT, "n").to_numpy().T
        if len(n) < 2:
            return None
        likeliest, given, seen = (float(values.sum() / weight.sum()) for values in (top, p, e))
        found = cls(len(n), likeliest, given, seen, len(n) >= cases.enough_years)
        allowed = _allowed_leans(cases, system, cases.categories[1], seen)[1]
        if not (found.is_long and found.is_favoured) or given - seen <= allowed + _NOTICEABLE_LEAN:
            return found
        least_variance = float(np.mean(p * (weight - p) / n))
        return replace(found, is_shown=_is_above_zero(p - e - allowed * weight, least_variance, cases.request.level))

    @property
    def is_favoured(self) -> bool:
        return self.mean_probability > _A_THIRD or self.likeliest > 0.5

    def say(self) -> str:
        if not self.is_favoured:
            return ""
        numbers = Text(
            "Near normal was the most likely category in {likeliest:percent} of the cases. It was given "
            "{mean_probability:percent} on average, and happened {observed_frequency:percent} of the time."
        )
        meaning = Text("There is no sign of hedging towards near normal.")
        if self.is_shown:
            meaning = Text(
                "Over {years:years}, that gap is unlikely to be luck. Near normal should get less, and the outer "
                "categories more."
            )
        elif not self.is_long:
            meaning = Text("With only {years:years}, this cannot tell whether the outlooks hedge towards near normal.")
        elif self.mean_probability > self.observed_frequency + _NOTICEABLE_LEAN:
            meaning = Text(
                "Over {years:years}, such a gap can arise by luck, so hedging towards near normal is not shown."
            )
        return sentences(
            self.is_shown and Text("The outlooks hedged towards near normal."), numbers, meaning, **vars(self)
        )


def _is_above_zero(gaps: np.ndarray, least_variance: float, level: float) -> bool:
    """A t-test of one gap a year, with Hall's (1992) correction for skewness.

    Near normal comes in few years where the places share their weather, and a plain test would then accuse too often.
    The years cannot truly vary less than independent cases would, which is `least_variance`.
    """
    count, variance = len(gaps), max(float(gaps.var(ddof=1)), least_variance)
    if variance == 0:
        return True
    size = gaps.mean() / np.sqrt(variance)
    skewness = np.mean((gaps - gaps.mean()) ** 3) / variance**1.5
    t = np.sqrt(count) * (size + skewness * size**2 / 3 + skewness**2 * size**3 / 27 + skewness / (6 * count))
    return bool(t > stdtrit(count - 1, (1 + level) / 2))


def find_bias(findings: Findings, system: Row) -> float | None:
    """If it is clearly not 0."""
    row = findings.scores_of(system).get("bias")
    is_clear = not findings.units_differ and side_of(row, 0, SCORE_NOISE, findings.cases)
    return row["estimate"] if row and is_clear else None


def say_bias(bias: float, cases: Cases) -> str:
    high = Text("On average the forecasts were too high, by {size:number} in their own units.")
    low = Text("On average the forecasts were too low, by {size:number} in their own units.")
    if units := find_units(cases):
        high = Text("On average the forecasts were too high, by {size:number} {units}.")
        low = Text("On average the forecasts were too low, by {size:number} {units}.")
    are_medians = PLACES_POOLED in cases.main.table.columns
    medians = Text("The values are medians, and the median of skewed rain lies below its mean.")
    return sentences(high if bias >= 0 else low, are_medians and medians, size=abs(bias), units=units)


def say_values(findings: Findings, system: Row) -> str:
    """The amounts, as far as the verdict's own score is not theirs."""
    cases, scores = findings.cases, findings.scores_of(system)
    if findings.units_differ:
        text = Text(
            "The forecast and observed values seem to be in different units, so they cannot be compared with "
            "climatology until one side is converted."
        )
        return say(text)
    others = [each for each in findings.measures[1:] if each.is_of_amounts and not each.caveat]
    rows = {each.name: scores.get(each.key) for each in reversed(others)}
    said: list[Text | str] = []
    if (bias := find_bias(findings, system)) is not None:
        said.append(say_bias(bias, cases))
    skill = None if findings.primary.is_of_amounts else rows.get("crpss") or rows.get("mses")
    if skill and skill["judgement"] in _SKILL_OF_VALUES:
        said.append(say(_SKILL_OF_VALUES[skill["judgement"]], **skill))
        said += [Text("That is with the mean bias taken out.")] if cases.is_corrected else []
    if spread := side_of(rows.get("spread_skill"), 1, _NOTICEABLE_RATIO, cases):
        wide = Text("The forecasts' spread was too wide for the size of the errors.")
        said.append(wide if spread > 0 else Text("The forecasts' spread was too narrow for the size of the errors."))
    return sentences(*said)


@dataclass(frozen=True)
class Gain:
    """What calibrating would make of the verdict's score. It is plain and not fair, as the forecasts would be used."""

    method: Method
    before: float
    after: Row

    @classmethod
    def of(cls, findings: Findings, system: Row) -> "Gain | None":
        cases, primary = findings.cases, findings.primary
        if cases.amounts is None or cases.amounts.keys or not cases.is_corrected or findings.units_differ:
            return None
        if cases.main.others is not None:  # a fit to the selected cases alone is not the one that would be used
            return None
        is_of_categories = primary.name == "rpss" and cases.has_equal_categories and not cases.is_local
        if not is_of_categories and not primary.is_of_amounts:
            return None
        method: Method = "regression" if primary.name == "crpss" else "ranks"  # ranks give a value no spread
        amounts = cases.amounts.only(system)
        pairs = amounts.as_pairs("terc_cat", OBS_CAT)
        plain = Measure(primary.name, primary.source)
        with collecting() as messages:
            try:
                if is_of_categories and cases.has_terciles and "terc_cat" not in pairs.columns:
                    pairs = pairs.with_places(partial(add_tercile_cat, column="obs", years=cases.request.years))
                calibrated = amounts.with_pairs(primary.forecasts(cases).kind, calibrate(pairs, method).collect())
                has_cases = calibrated.n_cases
            except TablevalError:
                return None
            if not has_cases or (is_of_categories and Caution(TERCILES_OF_OTHER_YEARS) in messages):
                return None
            after = score_and_judge(cases.calibrated_as(calibrated), with_correlation([plain], [CORRELATION]), [])
        before, row = findings.scores_of(system)[plain.key]["estimate"], after.row(0, named=True)
        return None if None in (before, row["estimate"], row["lower"]) else cls(method, before, row)

    @property
    def is_noticeable(self) -> bool:
        return self.after["estimate"] - self.before >= _NOTICEABLE_GAIN

    @property
    def beats_climatology(self) -> bool:
        return self.after["judgement"] == BETTER

    def say(self) -> str:
        text = Text(
            "Calibration by {method} would gain nothing: the score would go from {before:number} to {after:number}."
        )
        if self.is_noticeable:
            text = Text(
                "Calibration by {method} would raise the score of the forecasts as they are from {before:number} to "
                "{after:number}."
            )
        is_in_vain = self.is_noticeable and not self.beats_climatology
        return sentences(
            text,
            is_in_vain and Text("That would still not be clearly better than climatology."),
            method=Text("ranks") if self.method == "ranks" else Text("regression"),
            before=self.before,
            after=self.after["estimate"],
        )
