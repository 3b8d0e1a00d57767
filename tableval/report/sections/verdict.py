"""The verdict: plain sentences that claim no more than the intervals support."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from tableval.core.errors import count_of
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.findings import Breakdown, Findings
from tableval.report.analysis.hindcast import groups_of, rows_of
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.analysis.measures import NEED_CORRELATION, Measure
from tableval.report.sections.latest import what_happened
from tableval.report.sections.wording import Row, category_name, interval, label, listing, number, percent, show_level
from tableval.schema.columns import SPACE, TIME_OF_YEAR
from tableval.schema.tolerance import SCORE_NOISE

# With many cases an interval can exclude the ideal by an amount that no user would notice.
_NOTICEABLE_RATIO, _NOTICEABLE_LEAN = 0.1, 0.02
_HEADLINES = {
    BETTER: "The forecasts were better than climatology.",
    WORSE: "The forecasts were worse than climatology.",
    UNCLEAR: "The forecasts were not clearly better than climatology.",
    SHORT: "The record is too short to tell whether the forecasts have skill.",
    None: "These data cannot tell whether the forecasts have skill.",
}
_OF_CORRELATION: dict[str | None, str] = {
    BETTER: "The forecasts followed the changes from year to year.",
    WORSE: "The forecasts went against the changes from year to year.",
    UNCLEAR: "The forecasts did not clearly follow the changes from year to year.",
}


@dataclass(frozen=True)
class Verdict:
    system: str
    judgement: str | None
    headline: str
    points: list[tuple[str, str]]  # a topic and its sentences


def give_verdict(findings: Findings, system: Row) -> Verdict:
    scores = {row["score"]: row for row in rows_of(findings.headline, system).iter_rows(named=True)}
    primary, record = findings.primary, findings.record
    row = scores[primary.key]
    judgement = None if record.unit is None else SHORT if row["units"] < ENOUGH_OCCASIONS else row["judgement"]
    points = [("How sure", _how_sure(findings, scores, judgement))]
    if judgement in (BETTER, WORSE, UNCLEAR):
        # Stations are named only where no larger area is.
        areas = [each for each in findings.breakdowns if each.by != ["station"] or each is findings.breakdowns[0]]
        points += [_where(each, system, record.plural) for each in areas if "year" not in each.by]
        if findings.checks is not None:
            checks = rows_of(findings.checks, system)
            points.append(("Confidence", _confidence(checks.filter(score="src").rows(named=True))))
            points.append(("Lean", _lean(checks.filter(score="lean").rows(named=True))))
            if judgement != BETTER and not record.outcomes:
                points.append(("Signal", _signal(checks.filter(score="rocs", judgement=BETTER), record.outer)))
    elif not primary.caveat:
        points.append(("What happened", what_happened(record, record.main.only(system))))
    if record.amounts:
        points.append(("Amounts", " ".join(_amounts(findings, scores))))
    headline = (_HEADLINES | (_OF_CORRELATION if primary.name == "pcc" else {}))[judgement]
    return Verdict(label(system, record.systems), judgement, headline, [point for point in points if point[1]])


def _how_sure(findings: Findings, scores: Mapping[str, Row], judgement: str | None) -> str:
    primary, record = findings.primary, findings.record
    row = scores[primary.key]
    span = f"{row['units']:,} {record.plural}" if row["units"] > 1 else f"one {record.plural.replace('s', '', 1)}"
    score = f"{_name(primary)} was {number(row['estimate'])}"
    if primary.no_skill is not None:
        score += ", where 0 is no skill and 1 is perfect"
    if record.unit is None:
        return f"The {score}. The table names no years, so there is no telling how much of that is luck."
    if judgement == SHORT:
        places = ", however many places it covers" * bool(record.varying(record.places))
        return (
            f"Over {span}, the {score}. So short a record can look good or bad by luck{places}. "
            f"It takes at least {ENOUGH_OCCASIONS} {record.plural} to judge skill, confidence or a lean."
        )
    if row["lower"] is None or judgement is None:
        return f"Over {span}, the {score}. The forecasts or the observations vary too little to test it."
    text = f"Over {span}, the {score}. Its {show_level(record.request.level)} interval, {interval(row)}, "
    if judgement == BETTER:
        small = " The skill is slight, though." * (row["estimate"] < (0.3 if primary.name == "pcc" else 0.05))
        return f"{text}lies above 0, so this is unlikely to be luck.{small}"
    if judgement == WORSE:
        return f"{text}lies below 0, so this is unlikely to be bad luck."
    if row["lower"] <= SCORE_NOISE:
        return f"{text}includes 0, so the record cannot tell these forecasts from ones with no skill."
    if primary.name in NEED_CORRELATION and scores["pcc"]["judgement"] != BETTER:
        return f"{text}lies above 0, but the forecasts were not shown to follow the changes from year to year."
    return f"{text}lies above 0, but the evidence is too thin to rule out luck."


def _name(measure: Measure) -> str:
    return measure.title if measure.title.startswith("Brier") else measure.title[0].lower() + measure.title[1:]


def _where(breakdown: Breakdown, system: Row, plural: str) -> tuple[str, str]:
    by = breakdown.by
    topic, word = (
        ("Where", "in") if set(by) <= set(SPACE) else ("When" if set(by) <= set(TIME_OF_YEAR) else "Groups", "for")
    )
    word = "at" if by == ["station"] else word
    rows = rows_of(breakdown.rows, system).filter(score=breakdown.measures[0].key)
    if by == ["country"]:
        rows = rows.drop_nulls("country")

    def named(judgement: str) -> list[str]:
        found = rows.filter(judgement=judgement)
        ordered = found.sort("estimate", descending=judgement == BETTER).rows(named=True)
        return [label(row, by) for row in (groups_of(found, by) if topic == "When" and ordered else ordered)]

    better, worse, unclear, short = map(named, (BETTER, WORSE, UNCLEAR, SHORT))
    if not (better or worse or unclear):
        return topic, f"No single {listing(by)} has enough {plural} to be judged." if short else ""
    sentences = [f"Skill is shown {word} {listing(better)}." if better else f"No {listing(by)} shows skill on its own."]
    if better and unclear:
        sentences.append(f"It is not shown {word} {listing(unclear)}.")
    if worse:
        sentences.append(f"The forecasts were worse than climatology {word} {listing(worse)}.")
    if short:
        sentences.append(f"The record is too short {word} {listing(short)}.")
    return topic, " ".join(sentences)


def _side(row: Row | None, ideal: float, noticeable: float) -> int:
    """1 or -1 where the whole interval lies above or below the ideal, and the estimate noticeably so; else 0."""
    if (
        row is None
        or row["lower"] is None
        or row["units"] < ENOUGH_OCCASIONS
        or abs(row["estimate"] - ideal) <= noticeable
    ):
        return 0
    return int(row["lower"] > ideal) - int(row["upper"] < ideal)


def _subject(row: Row) -> str:
    return "the event" if row["category"] is None else category_name(row["category"])


def _confidence(slopes: Sequence[Row]) -> str:
    sentences = []
    for side, kind, advice in ((-1, "over", "closer to"), (1, "under", "further from")):
        if found := [row for row in slopes if _side(row, 1, _NOTICEABLE_RATIO) == side]:
            subjects = "every category" if len(found) == len(slopes) > 1 else listing([_subject(row) for row in found])
            change = sum(row["estimate"] for row in found) / len(found) * 10
            slightly = "slightly " * (abs(change - 10) < 2.5)
            effect = f"about {count_of(round(change), 'point')} more often" if change > 0.5 else "hardly more often"
            sentences.append(
                f"The forecasts were {slightly}{kind}-confident about {subjects}: when a probability was 10 points "
                f"higher, the outcome came {'less often' if change < -0.5 else effect}. "
                f"These probabilities should be {advice} the usual odds."
            )
    if all(row["estimate"] is None for row in slopes):
        return "The probabilities never changed, so their confidence cannot be judged."
    return " ".join(sentences) or "There is no clear sign that the probabilities were too bold or too cautious."


def _lean(leans: Sequence[Row]) -> str:
    sentences = [
        f"The forecasts leaned {direction} {_subject(row)}, giving it {percent(row['mean_probability'])} on average "
        f"while it happened {percent(row['observed_frequency'])} of the time."
        for side, direction in ((1, "towards"), (-1, "away from"))
        for row in leans
        if _side(row, 0, _NOTICEABLE_LEAN) == side
    ]
    subject = "the event was" if leans[0]["category"] is None else "any category was"
    return " ".join(sentences[:4]) or f"There is no clear sign that {subject} forecast too often or too seldom."


def _signal(discriminating: pl.DataFrame, outer: Sequence[str]) -> str:
    rows = [row for row in discriminating.iter_rows(named=True) if row["category"] in (None, *outer)]
    if not rows:
        return ""
    return (
        f"There is some information in the forecasts: the probability of {listing([_subject(row) for row in rows])} "
        "was higher when it happened, by more than luck would explain. Calibration may turn that into skill."
    )


def _amounts(findings: Findings, scores: Mapping[str, Row]) -> Iterator[str]:
    others = [each for each in findings.measures[1:] if each.view is findings.record.amounts and not each.caveat]
    own = {each.name: scores.get(each.key) for each in others}
    if findings.doubts_units:
        yield (
            "The forecast and observed amounts seem to be in different units, so they cannot be compared with "
            "climatology until one side is converted."
        )
    words = {BETTER: "better than", WORSE: "worse than", UNCLEAR: "not clearly better than"}
    if (skill := own.get("crpss") or own.get("mses")) and skill["judgement"] in words:
        yield f"The forecast amounts were {words[skill['judgement']]} climatology ({_quote(skill)})."
    if (correlation := own.get("pcc")) and correlation["judgement"] == BETTER:
        yield f"The forecasts followed the changes from year to year ({_quote(correlation, 'correlation')})."
    if (bias := own.get("bias")) and (side := _side(bias, 0, SCORE_NOISE)):
        size = number(abs(bias["estimate"]))
        yield f"On average the forecasts were too {'high' if side > 0 else 'low'}, by {size} in their own units."
    if side := _side(own.get("spread_skill"), 1, _NOTICEABLE_RATIO):
        kind, spacing = ("under", "far apart") if side > 0 else ("over", "close together")
        yield f"The ensemble was {kind}-confident: its members were too {spacing} for the size of its errors."


def _quote(row: Row, name: str = "skill score") -> str:
    return f"{name} {number(row['estimate'])}" + (f", interval {interval(row)}" if interval(row) else "")


def compare_systems(findings: Findings) -> str:
    """Which systems beat the baseline in the score that decides the verdict."""
    comparison, record = findings.comparison, findings.record
    if comparison is None:
        return ""
    rows = comparison.rows.filter(score=findings.primary.key)
    baseline = label({comparison.between: comparison.baseline}, [comparison.between])
    gain = pl.col("difference") * (1 if findings.primary.declaration.direction == "higher" else -1)
    long = pl.col("units") >= ENOUGH_OCCASIONS
    clear = long & pl.col("significant").fill_null(False)
    kinds = {
        f"did better than {baseline}": clear & (gain > 0),
        f"did worse than {baseline}": clear & (gain < 0),
        f"did not clearly differ from {baseline}": long & ~clear,
        f"had too few {record.plural} in common with {baseline} to tell": ~long,
    }
    others = record.systems[1:]
    sentences = []
    for words, condition in kinds.items():
        names = [
            label(row, [comparison.between]) + (f" ({label(row, others)})" if others else "")
            for row in rows.filter(condition).iter_rows(named=True)
        ]
        sentences += [f"{listing(names)} {words}."] * bool(names)
    return "On the cases that they share: " + " ".join(sentences)
