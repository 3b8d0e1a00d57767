"""What a changing climate adds to the skill, in plain sentences."""

from collections.abc import Iterator

from tableval.core.language import Text
from tableval.report.analysis.verdicts import Trend
from tableval.report.cases.reference import ConstantOdds
from tableval.report.sections.language import ReportLanguage


def word_trend(found: Trend, language: ReportLanguage) -> Iterator[str]:
    shared, say = found.shared, language.say
    yield say(Text("The forecasts and the observations share a trend over the years."))
    if (without := shared.skill_without) and without["lower"] is not None:
        text = Text(
            "The skill score is {skill:number} with the trend, and {estimate:number} without it (interval "
            "{score:interval})."
        )
        yield say(text, skill=found.skill, estimate=without["estimate"], score=without)
    text = Text("The correlation at a place averages {both:number} with the trend, and {rest:number} without it.")
    yield say(text, both=shared.correlation, rest=shared.correlation_without)
    if found.follows_years is None:
        yield say(
            Text(
                "The trend is too strong to be taken fully out of probabilities, so it is not clear whether the "
                "forecasts know more than the trend, and dots on the maps may be false. Their amounts would tell."
            )
        )
    elif found.follows_years:
        yield say(Text("Beyond the trend, the forecasts followed the changes from year to year."))
    else:
        yield say(
            Text("As far as this record shows, the forecasts had only the trend, and could not tell the years apart.")
        )


def word_constant_odds(found: ConstantOdds, language: ReportLanguage) -> Iterator[str]:
    odds = [language.say(Text("{p:percent} {name:category}"), p=p, name=name) for name, p in found.frequencies.items()]
    text = Text(
        "These years differed from the reference period: giving {odds:listing} every time, as the categories turned "
        "out, would have scored {skill:number} without telling one year from another."
    )
    yield language.say(text, odds=odds, skill=found.skill)
