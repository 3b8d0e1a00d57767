"""Triggers in the words of a programme officer: the answer at the top of the page, and a card for each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tableval.core.language import Text
from tableval.core.log import Caution, Step
from tableval.inference.trigger_history import TriggerPlan
from tableval.inference.trigger_search import Search
from tableval.inference.triggers import GROUPS_TO_SHARE, LuckTest, TooFewShuffles
from tableval.model.categories import side_of
from tableval.model.columns import EVENT, SPACE, SYSTEMS, TERCILES, TIME_OF_YEAR, find_dimensions, role_of
from tableval.model.months import season_months
from tableval.prepare.alignment.climate import EventDefined, NoEventProbability
from tableval.prepare.bad_years import ListStep
from tableval.prepare.ensembles import ProbabilityCounted
from tableval.report.language import ReportLanguage
from tableval.report.triggers.findings import District, Outcomes, Row, Trigger, Worth

# Each verdict's words, its style on the page, and its colour on the map.
VERDICTS = {
    Worth.SHOWN: (Text("Worth having"), "better", "#0b5f96"),
    Worth.MAY_BE_LUCK: (Text("Could be luck"), "unclear", "#b9cfdf"),
    Worth.TREND: (Text("Only a trend"), "unclear", "#b7a3cf"),
    Worth.FAILS: (Text("Fails in left-out years"), "worse", "#eeb088"),
    Worth.NO_TRIGGER: (Text("No trigger helps"), "worse", "#c8703c"),
    Worth.TOO_SHORT: (Text("Record too short"), "too-short", "#f3e6b3"),
    Worth.FIXED: (Text("Fixed beforehand"), "unclear", "#d9dfe5"),
}
OUTCOMES = {
    "hit": Text("Bad year, caught"),
    "miss": Text("Bad year, missed"),
    "false_alarm": Text("Acted in vain"),
    "correct_negative": Text("Rightly did not act"),
}
_ADVICE = {
    Worth.MAY_BE_LUCK: Text("Do not rely on this trigger yet. It helped in left-out years, but that could be luck."),
    Worth.TREND: Text(
        "Do not rely on this trigger. The forecast has a trend over the years, and without that trend it is not shown "
        "to tell a bad year from the years around it."
    ),
    Worth.FAILS: Text("Do not rely on this trigger. It is the best on paper, but did not help in left-out years."),
    Worth.NO_TRIGGER: Text("Do not act on this forecast. None of the triggers that were tried would have helped."),
    Worth.TOO_SHORT: Text("Do not rely on this forecast. A test needs ten years, with three bad years among them."),
}
# By whether the month of issue is known.
_ON_CHANCE = (
    Text("Act when the forecast gives a chance of {level} or more."),
    Text("Act when the forecast issued in {month:month} gives a chance of {level} or more."),
)
_ON_LOW_CHANCE = (
    Text("Act when the forecast gives a chance of {level} or less."),
    Text("Act when the forecast issued in {month:month} gives a chance of {level} or less."),
)
_ON_HIGH = (
    Text("Act when the forecast gives {level} or more."),
    Text("Act when the forecast issued in {month:month} gives {level} or more."),
)
_ON_LOW = (
    Text("Act when the forecast gives {level} or less."),
    Text("Act when the forecast issued in {month:month} gives {level} or less."),
)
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


@dataclass(frozen=True)
class Wording:
    language: ReportLanguage
    plan: TriggerPlan
    search: Search
    test: LuckTest
    at_least: int | None  # None stands for all
    units: str | None  # of the forecast's amounts

    @property
    def role(self) -> str | None:
        return role_of(self.plan.f)

    def name(self, row: Row, names: list[str]) -> str:
        """With the month of issue in place of the lead, where that is known."""
        month = issue_month(row)
        leads = find_dimensions(names, ["lead_time"])
        if month is None or not leads:
            return self.language.label(row, names)
        issued = self.language.say(Text("Issued in {month:month}"), month=month)
        if row[leads[0]] >= 12:
            issued = f"{issued} ({self.language.label(row, leads)})"
        rest = self.language.label(row, [name for name in names if name not in leads])
        return f"{rest}, {issued}" if rest else issued

    def level(self, trigger: Trigger) -> str:
        levels = [self._level(condition["trigger"]) for condition in self._in_order(trigger)]
        return self.language.listing(levels if trigger.ever_acts else levels[:1], 3)

    def _in_order(self, trigger: Trigger) -> list[Row]:
        """Stages in the order in which they are issued."""
        across = self.plan.across
        are_stages = bool(across) and role_of(across[0]) == "lead_time"
        return trigger.conditions[::-1] if are_stages else trigger.conditions

    def _level(self, value: float | None) -> str:
        if value is None:
            return self.language.say(Text("never", context="a trigger that never acts"))
        amount = Text("{value:,.6g} {units}") if self.units else Text("{value:,.6g}")
        text = Text("{value:.4g}%") if self.plan.of_probabilities else amount
        return self.language.say(text, value=self._shown(value), units=self.units)

    def _shown(self, value: float) -> float:
        """Rounded to the side on which the year that set the trigger still reaches it."""
        if self.plan.of_probabilities:
            value, decimals = 100 * value, 1
        else:
            decimals = 3 - math.floor(math.log10(abs(value) or 1))
        scale = 10.0**decimals
        steps = math.ceil(value * scale - 1e-6) if self.plan.is_low else math.floor(value * scale + 1e-6)
        return steps / scale

    def rule(self, trigger: Trigger) -> tuple[str, list[str]]:
        """The sentence, and with `across` the conditions that it counts."""
        say = self.language.say
        if not trigger.ever_acts:
            return "", []
        if not self.plan.across:
            on_high, on_low = (_ON_CHANCE, _ON_LOW_CHANCE) if self.plan.of_probabilities else (_ON_HIGH, _ON_LOW)
            texts = on_low if self.plan.is_low else on_high
            (condition,) = trigger.conditions
            month = issue_month(condition)
            return say(texts[month is not None], level=self._level(condition["trigger"]), month=month), []
        item = Text("{name}: {level} or less") if self.plan.is_low else Text("{name}: {level} or more")
        items = [
            say(item, name=self.name(condition, self.plan.across), level=self._level(condition["trigger"]))
            for condition in self._in_order(trigger)
            if condition["trigger"] is not None
        ]
        if self.at_least in (None, len(trigger.conditions)):
            return say(Text("Act when each of these forecasts reaches its level:")), items
        text = Text(
            "Act when any of these forecasts reaches its level:",
            "Act when at least {count} of these forecasts reach their levels:",
        )
        return say(text, count=self.at_least), items

    def share(self, part: int, whole: int) -> str:
        return self.language.say(Text("{part} of {whole}"), part=part, whole=whole) if whole else "0"

    def figures(self, outcomes: Outcomes) -> list[str]:
        """Caught, missed, in vain, and acted."""
        return [
            self.share(outcomes.count("hit"), outcomes.events),
            self.share(outcomes.count("miss"), outcomes.events),
            self.share(outcomes.count("false_alarm"), outcomes.actions),
            self.share(outcomes.actions, len(outcomes.by_year)),
        ]

    def summary(self, trigger: Trigger) -> list[str]:
        """The level, the bad years caught, and the actions in vain. Where there is no trigger, it has no figures."""
        if not trigger.ever_acts:
            return [self.level(trigger), "–", "–"]
        caught, _, in_vain, _ = self.figures(trigger.tried)
        if trigger.expected is not None:
            pod, far = (self.language.percent(round(share, 2)) for share in trigger.expected)
            caught, in_vain = f"{pod} ({caught})", f"{far} ({in_vain})"
        return [self.level(trigger), caught, in_vain]

    def _expectation(self, trigger: Trigger) -> str:
        if trigger.expected is None:
            return ""
        pod, far = trigger.expected
        text = Text(
            "Expect it to catch about {pod:percent} of the bad years, and about {far:percent} of its actions to be "
            "in vain."
        )
        return self.language.say(text, pod=round(pod, 2), far=round(far, 2))

    def card(self, trigger: Trigger, name: str) -> dict[str, Any]:
        say = self.language.say
        tried = trigger.tried
        verdict, style, _ = VERDICTS[trigger.worth]
        rule, conditions = self.rule(trigger)
        columns = [self.figures(outcomes) for outcomes in (trigger.left_out, trigger.fitted) if outcomes]
        columns.append(self.figures(tried.never_acting()))
        return {
            "name": name,
            "verdict": say(verdict),
            "style": style,
            "advice": say(_ADVICE[trigger.worth]) if trigger.worth in _ADVICE else "",
            "rule": rule,
            "conditions": conditions,
            "expectation": self._expectation(trigger),
            "figures": list(zip(*columns, strict=True)),
            "years": tried.by_year,
            "points": list(self._points(trigger)),
        }

    def _points(self, trigger: Trigger) -> Iterator[str]:
        say = self.language.say
        tried = trigger.tried
        total = len(tried.by_year)
        on_paper, period = trigger.fitted.return_period, tried.return_period
        if on_paper and period and on_paper != period:
            text = Text("It would have acted about once in {period:.3g} years (on paper, once in {paper:.3g}).")
            yield say(text, period=round(period, 1), paper=round(on_paper, 1))
        elif on_paper and period:
            yield say(Text("It would have acted about once in {period:.3g} years."), period=round(period, 1))
        elif period:
            yield say(Text("With a year left out, the other years sometimes gave a trigger. This is how that did."))
        else:
            yield say(Text("It never acted in left-out years.") if on_paper else Text("It would never have acted."))
        for outcome, text in (
            ("hit", Text("It would have caught {years}.")),
            ("miss", Text("It would have missed {years}.")),
            ("false_alarm", Text("It would have acted in vain in {years}.")),
        ):
            if years := tried.years(outcome):
                yield say(text, years=self.language.listing([str(year) for year in years], 20))
        yield say(
            Text(
                "Never acting would have missed {count} bad year, and been right in {right} of {total:years}.",
                "Never acting would have missed {count} bad years, and been right in {right} of {total:years}.",
            ),
            count=tried.events,
            right=total - tried.events,
            total=total,
        )
        if trigger.p_value is not None and trigger.worth is not Worth.NO_TRIGGER:
            yield self._luck(trigger, trigger.p_value)

    def _luck(self, trigger: Trigger, p_value: float) -> str:
        say = self.language.say
        as_well = round(p_value * (self.test.n_resamples + 1)) - 1  # without the real order of the years
        if trigger.is_significant:
            verdict = Text("Luck is unlikely to explain the result on paper.")
        elif trigger.fails_without_trend:
            verdict = Text("Once the forecast's trend is taken out, luck could explain the result on paper.")
        elif not as_well:
            verdict = Text("Luck is not yet ruled out, because the test needs more tries to judge so many triggers.")
        elif p_value <= self.test.fdr:
            verdict = Text("Luck could explain the result on paper, because many triggers were tested.")
        else:
            verdict = Text("Luck could explain the result on paper.")
        tries = Text(
            "A useless forecast did as well in {as_well:,} of {count:,} try.",
            "A useless forecast did as well in {as_well:,} of {count:,} tries.",
        )
        return f"{say(verdict)} {say(tries, as_well=as_well, count=self.test.n_resamples)}"


def issue_month(row: Row) -> int | None:
    """A lead counts the months from the start of the forecast to the first month of its period."""
    values: dict[str | None, Any] = {role_of(name): value for name, value in row.items() if role_of(name) not in SPACE}
    months: Any = season_months(str(values["season"])) if "season" in values else [values.get("month")]
    lead: Any = values.get("lead_time")
    if not months or months[0] not in range(1, 13) or lead not in range(25):
        return None
    return int(months[0] - lead - 1) % 12 + 1


def answer(districts: list[District], messages: list[Step | Caution], wording: Wording) -> dict[str, Any]:
    """The top of the page: where a trigger is worth having, what it delivers, and what its words mean."""
    language, say = wording.language, wording.language.say
    worthy = [district for district in districts if district.worth is Worth.SHOWN]
    is_fixed = districts[0].worth is Worth.FIXED
    lines = []
    if worthy and len(districts) > 1:
        names = language.listing([district.name for district in worthy], 12)
        lines.append(say(Text("It is worth having for {names}."), names=names))
    if counted := districts if is_fixed else worthy:
        featured = [district.featured for district in counted]
        if not is_fixed:
            lines.append(_expectation(featured, districts, wording))
        lines.append(" ".join(_totals(featured, wording)))
    if trending := [district.name for district in districts if district.worth is Worth.TREND]:
        text = Text(
            "For {names}, a trend over the years is all that the forecast is shown to know. A trigger there would act "
            "in the years at one end of the record, whatever the season holds."
        )
        lines.append(say(text, names=language.listing(trending, 12)))
    if any(isinstance(message, TooFewShuffles) for message in messages):
        text = Text(
            "Some good triggers may have been missed: the test for luck made too few tries to judge so many. "
            "Ask for it to be run again with more tries, as the steps at the end of this page explain."
        )
        lines.append(say(text))
    listed = [message.words(language) for message in messages if isinstance(message, ListStep)]
    terms = [] if listed else list(_bad_year(messages, wording))
    terms += _forecast(messages, wording)
    if not is_fixed and wording.search.min_return_period > 1:
        text = Text("Triggers that would have acted more often than once in {period:.3g} years were not considered.")
        terms.append(say(text, period=float(wording.search.min_return_period)))
    if wording.search.cost_loss is not None:
        text = Text("Acting is taken to cost {ratio:percent} of the loss that it prevents.")
        terms.append(say(text, ratio=wording.search.cost_loss))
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
    names = [name for name in districts[0].featured.keys if role_of(name) not in (*SYSTEMS, *TIME_OF_YEAR)]
    places = {tuple(district.featured.keys[name] for name in names) for district in districts}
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
        return sum(trigger.tried.count(*outcomes) for trigger in triggers)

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


def _bad_year(messages: list[Step | Caution], wording: Wording) -> Iterator[str]:
    plan = wording.plan
    if plan.threshold is not None:
        yield wording.language.say(_BEYOND[not plan.is_low], threshold=float(plan.threshold))
    elif plan.o == EVENT:
        for message in messages:
            if type(message) is EventDefined:
                yield _of_percentile(_BAD_YEAR, message.percentile, wording)


def _forecast(messages: list[Step | Caution], wording: Wording) -> Iterator[str]:
    was_given = any(isinstance(message, NoEventProbability) and message.column == "probability" for message in messages)
    for message in messages:
        if isinstance(message, EventDefined | ProbabilityCounted) and wording.role == "probability" and not was_given:
            yield _of_percentile(_CHANCE_OF, message.percentile, wording)
    if wording.role in TERCILES:
        text = Text("Each trigger is on the forecast's chance of a season that is {name:category}.")
        yield wording.language.say(text, name=wording.role)
    text = Text("A trigger holds only for the forecast that was tested. Do not use it with another model or outlook.")
    yield wording.language.say(text)


def _of_percentile(texts: tuple[Text, Text], percentile: float, wording: Wording) -> str:
    return wording.language.say(texts[side_of(percentile) > 0], share=float(min(percentile, 100 - percentile)))
