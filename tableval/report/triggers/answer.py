"""The top of the page: where a trigger is worth having, what it delivers, and what its words mean."""

from collections.abc import Iterator, Mapping
from typing import Any

from tableval.core.language import Text
from tableval.core.log import Caution, Step
from tableval.inference.triggers.tables import GROUPS_TO_SHARE, TooFewShuffles
from tableval.model.categories import side_of
from tableval.prepare.alignment.derived.percentiles import EventDefined, NoEventProbability
from tableval.prepare.bad_years import ListStep
from tableval.prepare.ensembles import ProbabilityCounted
from tableval.report.triggers.findings import District, Trigger, Worth
from tableval.report.triggers.wording import Wording
from tableval.schema.columns import EVENT, SYSTEMS, TERCILES, TIME_OF_YEAR, Names, role_of

# For a low event, and for a high one.
_BAD_YEAR = (
    Text("A year is bad if the season's observed value is among the lowest {share:.3g}% on record for that area."),
    Text("A year is bad if the season's observed value is among the highest {share:.3g}% on record for that area."),
)
_BEYOND = (
    Text("A year is bad if the observed value is below {threshold:,.6g}."),
    Text("A year is bad if the observed value is above {threshold:,.6g}."),
)
_CHANCE_OF = (
    Text("Each trigger is on the forecast's chance of a season among the lowest {share:.3g}%."),
    Text("Each trigger is on the forecast's chance of a season among the highest {share:.3g}%."),
)
# For one trigger, and for several.
_CAUGHT = (
    Text(
        "The trigger would have caught {hits:,} of {count:,} bad year.",
        "The trigger would have caught {hits:,} of {count:,} bad years.",
    ),
    Text(
        "Added together, these triggers would have caught {hits:,} of {count:,} bad year.",
        "Added together, these triggers would have caught {hits:,} of {count:,} bad years.",
    ),
)


def answer(
    districts: list[District], events: list[Step | Caution], wording: Wording, options: Mapping[str, Any]
) -> dict[str, Any]:
    """`options` are all the arguments of `choose_trigger`."""
    language, say = wording.language, wording.language.say
    worthy = [own for own in districts if own.worth is Worth.SHOWN]
    is_fixed = districts[0].worth is Worth.FIXED
    lines = []
    if worthy and len(districts) > 1:
        names = language.listing([own.name for own in worthy], 12)
        lines.append(say(Text("It is worth having for {names}."), names=names))
    if counted := districts if is_fixed else worthy:
        featured = [district.triggers[0] for district in counted]
        if not is_fixed:
            lines.append(_expectation(featured, districts, wording))
        lines.append(" ".join(_totals(featured, wording)))
    if trending := [district.name for district in districts if district.worth is Worth.TREND]:
        text = Text(
            "For {names}, a trend over the years is all that the forecast is shown to know. A trigger there would act "
            "in the years at one end of the record, whatever the season holds."
        )
        lines.append(say(text, names=language.listing(trending, 12)))
    if any(isinstance(event, TooFewShuffles) for event in events):
        text = Text(
            "Some good triggers may have been missed: the test for luck made too few tries to judge so many. "
            "Ask for it to be run again with more tries, as the steps at the end of this page explain."
        )
        lines.append(say(text))
    listed = [event.words(language) for event in events if isinstance(event, ListStep)]
    terms = [] if listed else list(_bad_year(events, wording, options["o"], options["threshold"]))
    terms += _forecast(events, wording)
    if not is_fixed and options["min_return_period"] > 1:
        text = Text("Triggers that would have acted more often than once in {period:.3g} years were not considered.")
        terms.append(say(text, period=float(options["min_return_period"])))
    if wording.cost_loss is not None:
        text = Text("Acting is taken to cost {ratio:percent} of the loss that it prevents.")
        terms.append(say(text, ratio=wording.cost_loss))
    return {
        "headline": say(_headline(districts, bool(worthy)), count=len(worthy), total=len(districts)),
        "style": "better" if worthy else "unclear",
        "lines": lines,
        "terms": terms,
        "listed": listed,
    }


def _headline(districts: list[District], any_worthy: bool) -> Text:
    if districts[0].worth is Worth.FIXED:
        return Text("This is what the given trigger would have done.")
    if not any_worthy:
        return Text("No trigger is shown to be worth having.")
    if len(districts) == 1:
        return Text("A trigger is worth having.")
    places = {
        tuple(own for own in one.triggers[0].keys.items() if role_of(own[0]) not in (*SYSTEMS, *TIME_OF_YEAR))
        for one in districts
    }
    if len(places) < len(districts):
        return Text("A trigger is worth having in {count:,} of the {total:,} pairs of area and season.")
    return Text("A trigger is worth having in {count:,} of the {total:,} areas.")


def _expectation(triggers: list[Trigger], districts: list[District], wording: Wording) -> str:
    """Of triggers that helped in left-out years, so each has events and actions."""
    bad_years = sum(trigger.tried.events for trigger in triggers)
    caught = sum(trigger.tried.events * trigger.expected.pod for trigger in triggers if trigger.expected)
    actions = sum(trigger.tried.actions for trigger in triggers)
    in_vain = sum(trigger.tried.actions * trigger.expected.far for trigger in triggers if trigger.expected)
    text = Text(
        "In years to come, expect about {pod:percent} of the bad years to be caught, and about {far:percent} of the "
        "actions to be in vain."
    )
    words = wording.language.say(text, pod=round(caught / bad_years, 2), far=round(in_vain / actions, 2))
    tested = sum(len(district.triggers) for district in districts)
    if tested >= GROUPS_TO_SHARE:
        caution = Text("These figures allow for the luck that helps the best of many triggers.")
    elif tested > len(triggers):
        caution = Text("Expect somewhat less in future, because only triggers that passed the tests are counted.")
    else:
        return words
    return f"{words} {wording.language.say(caution)}"


def _totals(triggers: list[Trigger], wording: Wording) -> Iterator[str]:
    def total(*outcomes: str) -> int:
        return sum(own.tried.count(*outcomes) for own in triggers)

    say = wording.language.say
    yield say(_CAUGHT[len(triggers) > 1], hits=total("hit"), count=total("hit", "miss"))
    if actions := total("hit", "false_alarm"):
        text = Text(
            "Of {count:,} action, {vain:,} would have been in vain.",
            "Of {count:,} actions, {vain:,} would have been in vain.",
        )
        yield say(text, vain=total("false_alarm"), count=actions)
    if triggers[0].left_out is not None:
        yield say(Text("For these figures, each year was tried with a trigger that was chosen without that year."))


def _bad_year(events: list[Step | Caution], wording: Wording, o: Names, threshold: float | None) -> Iterator[str]:
    if threshold is not None:
        yield wording.language.say(_BEYOND[not wording.is_low], threshold=float(threshold))
    elif o in (None, EVENT, [EVENT]):
        yield from (_of_percentile(_BAD_YEAR, own.percentile, wording) for own in events if type(own) is EventDefined)


def _forecast(events: list[Step | Caution], wording: Wording) -> Iterator[str]:
    is_own = any(isinstance(event, NoEventProbability) and event.column == "probability" for event in events)
    for event in events:
        if isinstance(event, EventDefined | ProbabilityCounted) and wording.role == "probability" and not is_own:
            yield _of_percentile(_CHANCE_OF, event.percentile, wording)
    if wording.role in TERCILES:
        text = Text("Each trigger is on the forecast's chance of a season that is {name:category}.")
        yield wording.language.say(text, name=wording.role)
    text = Text("A trigger holds only for the forecast that was tested. Do not use it with another model or outlook.")
    yield wording.language.say(text)


def _of_percentile(texts: tuple[Text, Text], percentile: float, wording: Wording) -> str:
    return wording.language.say(texts[side_of(percentile) > 0], share=float(min(percentile, 100 - percentile)))
