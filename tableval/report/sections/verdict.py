"""The verdict's findings in plain sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

from tableval.core.language import Text
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.calibration import CalibrationGain
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.hedging import Hedging
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.analysis.verdicts import (
    Amounts,
    Bias,
    Certainty,
    Confidence,
    Evidence,
    Finding,
    Lean,
    Signal,
    SkillByGroup,
    SkillByLead,
    Trend,
    Verdict,
)
from tableval.report.cases.hindcast import Hindcast
from tableval.report.cases.reference import ConstantOdds
from tableval.report.sections.hedging import word_hedging
from tableval.report.sections.language import ReportLanguage, capital
from tableval.report.sections.latest import what_happened, word_bias
from tableval.report.sections.reach import headline_by_lead, word_groups, word_leads
from tableval.report.sections.score_names import name_in_a_sentence
from tableval.report.sections.trends import word_constant_odds, word_trend
from tableval.schema.columns import PLACES_POOLED, SPACE, TIME_OF_YEAR, raw_name

_MOST_LEANS = 4
_HEADLINES = {
    BETTER: Text("The forecasts were better than climatology."),
    WORSE: Text("The forecasts were worse than climatology."),
    UNCLEAR: Text("The forecasts were not clearly better than climatology."),
    SHORT: Text("The record is too short to tell whether the forecasts have skill."),
    None: Text("These data cannot tell whether the forecasts have skill."),
}
_OF_CORRELATION: dict[str | None, Text] = {
    BETTER: Text("The forecasts followed the changes from year to year."),
    WORSE: Text("The forecasts went against the changes from year to year."),
    UNCLEAR: Text("The forecasts did not clearly follow the changes from year to year."),
}
_NOT_LUCK = Text("Its {level:level} interval, {score:interval}, lies above 0, so this is unlikely to be luck.")
_TAKES_MORE = Text("It takes at least {enough} to judge skill, confidence or a lean.")
_EVIDENCE = {
    Evidence.NO_YEARS: [Text("The table names no years, so there is no telling how much of that is luck.")],
    Evidence.FEW_YEARS: [Text("So short a record can look good or bad by luck."), _TAKES_MORE],
    Evidence.FEW_YEARS_MANY_PLACES: [
        Text("So short a record can look good or bad by luck, however many places it covers."),
        _TAKES_MORE,
    ],
    Evidence.NO_VARIATION: [Text("The forecasts or the observations vary too little to test it.")],
    Evidence.SKILL: [_NOT_LUCK],
    Evidence.SLIGHT_SKILL: [_NOT_LUCK, Text("The skill is slight, though.")],
    Evidence.NEGATIVE_SKILL: [
        Text("Its {level:level} interval, {score:interval}, lies below 0, so this is unlikely to be bad luck.")
    ],
    Evidence.INCLUDES_NO_SKILL: [
        Text("Its {level:level} interval, {score:interval}, includes 0, so skill is not shown.")
    ],
    Evidence.NO_CORRELATION: [
        Text(
            "Its {level:level} interval, {score:interval}, lies above 0, but the forecasts were not shown to follow "
            "the changes from year to year."
        )
    ],
    Evidence.NOT_BEYOND_TREND: [
        Text("Its {level:level} interval, {score:interval}, lies above 0, but without the trend it may be luck.")
    ],
    Evidence.NOT_SIGNIFICANTLY_NEGATIVE: [
        Text(
            "Its {level:level} interval, {score:interval}, lies below 0, but the evidence is too thin to call it worse."
        )
    ],
    Evidence.NOT_SIGNIFICANT: [
        Text(
            "Its {level:level} interval, {score:interval}, lies above 0, but the evidence is too thin to rule out luck."
        )
    ],
}
_SKILL_OF_AMOUNTS = {
    BETTER: Text("The forecast amounts were better than climatology (skill score {estimate:number})."),
    WORSE: Text("The forecast amounts were worse than climatology (skill score {estimate:number})."),
    UNCLEAR: Text("The forecast amounts were not clearly better than climatology (skill score {estimate:number})."),
}
_SKILL_WITHOUT_BIAS = {
    BETTER: Text(
        "With each place's mean bias taken out, the amounts were better than climatology (skill score "
        "{estimate:number})."
    ),
    WORSE: Text(
        "Even with each place's mean bias taken out, the amounts were worse than climatology (skill score "
        "{estimate:number})."
    ),
    UNCLEAR: Text(
        "With each place's mean bias taken out, the amounts were not clearly better than climatology (skill score "
        "{estimate:number})."
    ),
}
_NOTICEABLE_GAIN = 0.01


@dataclass(frozen=True)
class WordedVerdict:
    system: str
    judgement: str | None
    headline: str
    points: list[tuple[str, str]]  # a topic and its sentences


def word_verdict(verdict: Verdict, findings: Findings, language: ReportLanguage) -> WordedVerdict:
    hindcast = findings.hindcast
    headline = (_HEADLINES | (_OF_CORRELATION if findings.primary.name == "pcc" else {}))[verdict.judgement]
    answer = language.say(headline)
    for point in verdict.points:
        if isinstance(point, SkillByLead) and point.shown:
            answer = headline_by_lead(point, findings.primary.name == "pcc", language)
    worded = (_word(point, hindcast, language) for point in verdict.points)
    points = [(language.say(topic), text) for topic, sentences in worded if (text := " ".join(sentences))]
    return WordedVerdict(language.label(verdict.system, hindcast.systems), verdict.judgement, answer, points)


def _word(finding: Finding, hindcast: Hindcast, language: ReportLanguage) -> tuple[Text, Iterator[str]]:
    match finding:
        case Certainty():
            return Text("How sure"), _certainty(finding, hindcast, language)
        case SkillByLead():
            return Text("How far ahead"), word_leads(finding, language)
        case CalibrationGain():
            return Text("Calibration"), _gain(finding, language)
        case Bias():
            return Text("Bias"), _bias(finding, hindcast, language)
        case SkillByGroup(by):
            topic = Text("When") if set(by) <= set(TIME_OF_YEAR) else Text("Groups")
            return Text("Where") if set(by) <= set(SPACE) else topic, word_groups(finding, language)
        case Confidence():
            return Text("Confidence"), _confidence(finding, language)
        case Lean():
            return Text("Lean"), _lean(finding, language)
        case Hedging():
            return Text("Hedging"), word_hedging(finding, language)
        case Signal():
            return Text("Signal"), _signal(finding, language)
        case Trend():
            return Text("Trend"), word_trend(finding, language)
        case ConstantOdds():
            return Text("Reference period"), word_constant_odds(finding, language)
        case Amounts():
            return Text("Amounts"), _amounts(finding, hindcast, language)
    return Text("What happened"), iter([what_happened(finding, hindcast, language)])


def _certainty(found: Certainty, hindcast: Hindcast, language: ReportLanguage) -> Iterator[str]:
    has_scale, score = found.measure.no_skill is not None, found.score
    if found.evidence is Evidence.NO_YEARS:
        scaled = Text("{name} was {estimate:number}, where 0 is no skill and 1 is perfect.")
        plain = Text("{name} was {estimate:number}.")
    else:
        scaled = Text("Over {years}, {name} was {estimate:number}, where 0 is no skill and 1 is perfect.")
        plain = Text("Over {years}, {name} was {estimate:number}.")
    name, years = name_in_a_sentence(found.measure), language.years(hindcast, score["n_resampled"])
    yield capital(language.say(scaled if has_scale else plain, years=years, name=name, estimate=score["estimate"]))
    for text in _EVIDENCE[found.evidence]:
        yield language.say(
            text, level=hindcast.request.level, score=score, enough=language.years(hindcast, ENOUGH_OCCASIONS)
        )
    if found.measure.is_corrected:
        yield language.say(Text("Each place's mean bias is taken out first."))
    if hindcast.is_calibrated and raw_name("pred") in hindcast.main.table.columns:
        yield language.say(Text("Correlations, and the tests of information, are of the forecasts before calibration."))
    elif hindcast.is_calibrated and hindcast.amounts:
        yield language.say(
            Text(
                "Each forecast was calibrated without its own year, which makes correlations look weaker than they are."
            )
        )
    if found.unadjusted is not None:
        text = Text(
            "A fair score allows for the small number of members. Taken exactly as they are, the forecasts score "
            "{estimate:number}."
        )
        yield language.say(text, estimate=found.unadjusted)
        if found.unadjusted <= 0 and not found.has_leads and found.evidence in (Evidence.SKILL, Evidence.SLIGHT_SKILL):
            yield language.say(Text("So they need calibration, or more members, before they are used."))


def _confidence(found: Confidence, language: ReportLanguage) -> Iterator[str]:
    if found.is_constant and found.is_fair:
        yield language.say(
            Text("The probabilities varied only as members do by chance, so their confidence cannot be judged.")
        )
    elif found.is_constant:
        yield language.say(Text("The probabilities never changed, so their confidence cannot be judged."))
    elif not found.too_bold and not found.too_cautious:
        yield language.say(Text("There is no clear sign that the probabilities were too bold or too cautious."))
    closer = Text("These probabilities should be closer to the usual odds.")
    for slopes in filter(None, (found.too_bold, found.too_cautious)):
        is_bold, change = slopes is found.too_bold, 10 * sum(row["estimate"] for row in slopes) / len(slopes)
        names = language.listing(language.category(row["category"]) for row in slopes)
        outcomes = Text("every category") if len(slopes) == found.tested > 1 else names
        if found.is_fair:
            # The fair slope is not that of the probabilities as they are, which a few members make bolder.
            bold = Text("Even with very many members, the forecasts would be over-confident about {outcomes}.")
            cautious = Text("With very many members, the forecasts would be under-confident about {outcomes}.")
            yield language.say(bold if is_bold else cautious, outcomes=outcomes)
            if is_bold:
                yield language.say(closer)
            continue
        yield language.say(_confidence_text(is_bold, change), outcomes=outcomes, change=round(change))
        yield language.say(closer if is_bold else Text("These probabilities should be further from the usual odds."))


def _confidence_text(is_bold: bool, change: float) -> Text:
    """`change` is how many points more often the outcome came when its probability was 10 points higher."""
    is_slight = abs(change - 10) < 2.5
    if not is_bold and is_slight:
        return Text(
            "The forecasts were slightly under-confident about {outcomes}: when a probability was 10 points higher, "
            "the outcome came about {change:points} more often."
        )
    if not is_bold:
        return Text(
            "The forecasts were under-confident about {outcomes}: when a probability was 10 points higher, the "
            "outcome came about {change:points} more often."
        )
    if is_slight:
        return Text(
            "The forecasts were slightly over-confident about {outcomes}: when a probability was 10 points higher, "
            "the outcome came about {change:points} more often."
        )
    if change > 0.5:
        return Text(
            "The forecasts were over-confident about {outcomes}: when a probability was 10 points higher, the outcome "
            "came about {change:points} more often."
        )
    if change >= -0.5:
        return Text(
            "The forecasts were over-confident about {outcomes}: when a probability was 10 points higher, the outcome "
            "came hardly more often."
        )
    return Text(
        "The forecasts were over-confident about {outcomes}: when a probability was 10 points higher, the outcome "
        "came less often."
    )


def _lean(found: Lean, language: ReportLanguage) -> Iterator[str]:
    towards = Text(
        "The forecasts leaned towards {category:category}, giving it {mean_probability:percent} on average while it "
        "happened {observed_frequency:percent} of the time."
    )
    away = Text(
        "The forecasts leaned away from {category:category}, giving it {mean_probability:percent} on average while it "
        "happened {observed_frequency:percent} of the time."
    )
    if leans := [*found.towards, *found.away]:
        yield from (language.say(towards if row in found.towards else away, **row) for row in leans[:_MOST_LEANS])
    elif found.of_event:
        yield language.say(Text("There is no clear sign that the event was forecast too often or too seldom."))
    else:
        yield language.say(Text("There is no clear sign that any category was forecast too often or too seldom."))


def _signal(found: Signal, language: ReportLanguage) -> Iterator[str]:
    if not found.categories:
        text = Text(
            "There is some information in the forecasts: they followed the observations more closely than luck would "
            "explain."
        )
        yield language.say(text)
        return
    text = Text(
        "There is some information in the forecasts. For {outcomes:listing}, the probability was higher when the "
        "outcome came, by more than luck would explain."
    )
    yield language.say(text, outcomes=map(language.category, found.categories))


def _amounts(found: Amounts, hindcast: Hindcast, language: ReportLanguage) -> Iterator[str]:
    say = language.say
    if found.units_differ:
        yield say(
            Text(
                "The forecast and observed amounts seem to be in different units, so they cannot be compared with "
                "climatology until one side is converted."
            )
        )
    if score := found.skill:
        texts = _SKILL_WITHOUT_BIAS if found.is_corrected else _SKILL_OF_AMOUNTS
        yield say(texts[score["judgement"]], estimate=score["estimate"])
    if score := found.correlation:
        text = Text("The forecasts followed the changes from year to year (correlation {estimate:number}).")
        yield say(text, estimate=score["estimate"])
    if found.spread and hindcast.members <= 1:
        wide = Text("The forecast distributions were too wide for the size of the errors.")
        narrow = Text("The forecast distributions were too narrow for the size of the errors.")
        yield say(wide if found.spread > 0 else narrow)
    elif found.spread:
        wide = Text("The members were too far apart for the size of the errors.")
        yield say(wide if found.spread > 0 else Text("The members were too close together for the size of the errors."))


def _bias(found: Bias, hindcast: Hindcast, language: ReportLanguage) -> Iterator[str]:
    yield word_bias(found.mean, hindcast, language)
    if PLACES_POOLED in hindcast.main.table.columns:
        yield language.say(Text("The amounts are medians, and the median of skewed rain lies below its mean."))
    if hindcast.varying(hindcast.places):
        yield language.say(Text("At single places it can be larger, or of the other sign."))


def _gain(found: CalibrationGain, language: ReportLanguage) -> Iterator[str]:
    after = found.after
    gains = after["estimate"] - found.before >= _NOTICEABLE_GAIN
    text = Text("Calibration by {method} would gain nothing: {name} would go from {before:number} to {after:number}.")
    if gains:
        text = Text("Calibration by {method} would raise {name} from {before:number} to {after:number}.")
    method = language.say(Text("ranks") if found.method == "ranks" else Text("regression"))
    name = name_in_a_sentence(found.measure)
    yield language.say(text, method=method, name=name, before=found.before, after=after["estimate"])
    if gains and after["judgement"] != BETTER:
        yield language.say(Text("That would still not be clearly better than climatology."))
