"""What the report calls each score, and how it explains it."""

from tableval.core.language import Text
from tableval.report.analysis.measures import Caveat, Measure
from tableval.report.sections.language import ReportLanguage

# The report's own use of a score, by its name and `of_outcomes`: a title, and the question that it answers.
_OWN_USES = {
    ("pcc", False): (
        Text("Anomaly correlation"),
        Text("Did the forecast rise and fall with the observation from year to year?"),
    ),
    ("pcc", True): (
        Text("Anomaly correlation"),
        Text("Were the probabilities higher than usual in the years in which the event happened?"),
    ),
    ("crpss", False): (
        Text("Continuous ranked probability skill score"),
        Text("Were the forecast amounts better than the other years' observations?"),
    ),
    ("crps", False): (
        Text("Continuous ranked probability score"),
        Text("How far were the forecast amounts from the observation, in its units?"),
    ),
    ("spread_skill", False): (
        Text("Spread-skill ratio"),
        Text("Was the forecast's spread too narrow (below 1) or too wide (above 1)?"),
    ),
    ("mses", True): (
        Text("Brier skill score"),
        Text("Were the probabilities better than each place and season's own frequency in the other years?"),
    ),
}
# The scores that can decide a verdict.
_IN_A_SENTENCE = {
    "mbs": Text("the multicategory Brier skill score"),
    "rpss": Text("the ranked probability skill score"),
    "bss": Text("the Brier skill score"),
    "brier": Text("the Brier score"),
    "crpss": Text("the continuous ranked probability skill score"),
    "crps": Text("the continuous ranked probability score"),
    "mses": Text("the mean squared error skill score"),
    "mae": Text("the mean absolute error"),
    "pcc": Text("the anomaly correlation"),
}
_FAIR_IN_A_SENTENCE = {
    "rpss": Text("the fair ranked probability skill score"),
    "bss": Text("the fair Brier skill score"),
    "crpss": Text("the fair continuous ranked probability skill score"),
}
_CAVEATS = {
    Caveat.OTHER_UNITS: Text("Not to be trusted here: forecasts and observations seem to be in different units."),
    Caveat.FEW_MEMBERS: Text("A small ensemble lowers this by chance alone, so the fair score is judged instead."),
    Caveat.LOCAL_CLIMATE: Text("Merely knowing the local climate raises this too."),
}


def name_in_a_sentence(measure: Measure) -> Text:
    if measure.is_fair:
        return _FAIR_IN_A_SENTENCE[measure.name]
    return _IN_A_SENTENCE["bss" if measure.of_outcomes else measure.name]


def score_title(measure: Measure, language: ReportLanguage, with_category: bool = True) -> str:
    title = _title_and_question(measure)[0]
    if measure.category and with_category:
        return language.say(Text("{title}, {category:category}"), title=title, category=measure.category)
    return language.say(Text("{title} (fair)"), title=title) if measure.is_fair else language.say(title)


def score_explanation(measure: Measure, language: ReportLanguage) -> str:
    ends = (
        Text("The ideal is {best:g}.")
        if measure.no_skill is None
        else Text("No skill is {none:g}, perfect is {best:g}.")
    )
    texts = [_title_and_question(measure)[1], _CAVEATS[measure.caveat] if measure.caveat else ends]
    if measure.is_fair:
        texts.append(Text("It is the score that the same system would get with very many members."))
    if measure.is_corrected:
        texts.append(Text("Each place's mean bias is taken out first."))
    if measure.is_flattered:
        texts.append(Text("The climatology of so few years is easy to beat, which flatters it."))
    return " ".join(language.say(text, none=measure.no_skill, best=measure.column.perfect) for text in texts)


def _title_and_question(measure: Measure) -> tuple[Text, Text]:
    declared = measure.declaration
    question = Text(declared.description.partition("?")[0] + "?")
    if measure.category:
        question = Text("Was its probability higher when it happened?")
    return _OWN_USES.get((measure.name, measure.of_outcomes), (Text(declared.title), question))
