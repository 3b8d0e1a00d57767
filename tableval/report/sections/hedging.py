"""Whether the outlooks hedge towards near normal, in plain sentences."""

from collections.abc import Iterator

from tableval.core.language import Text
from tableval.report.analysis.hedging import Hedging
from tableval.report.sections.language import ReportLanguage


def word_hedging(found: Hedging, language: ReportLanguage) -> Iterator[str]:
    if found.is_shown:
        yield language.say(Text("The outlooks hedged towards near normal."))
    numbers = Text(
        "Near normal was the most likely category in {likeliest:percent} of the cases. It was given "
        "{mean_probability:percent} on average, and happened {observed_frequency:percent} of the time."
    )
    yield language.say(numbers, **vars(found))
    if found.is_shown:
        text = Text(
            "Over {years:years}, that gap is unlikely to be luck. Near normal should get less, and the outer "
            "categories more."
        )
    elif not found.is_long:
        text = Text("With only {years:years}, this cannot tell whether the outlooks hedge towards near normal.")
    elif found.is_favoured and found.mean_probability > found.observed_frequency + 0.02:
        text = Text("Over {years:years}, such a gap can arise by luck, so hedging towards near normal is not shown.")
    else:
        text = Text("There is no sign of hedging towards near normal.")
    yield language.say(text, years=found.years)
