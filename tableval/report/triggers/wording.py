"""A trigger in the words of a programme officer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tableval.core.language import Text
from tableval.report.sections.language import ReportLanguage
from tableval.report.triggers.findings import Outcomes, Row, Trigger, Worth
from tableval.schema.columns import SPACE, find_dimensions, role_of
from tableval.schema.kinds import PROBABILITY_ROLES
from tableval.schema.periods import season_months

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


@dataclass(frozen=True)
class Wording:
    language: ReportLanguage
    role: str | None  # of the forecast's column
    units: str | None  # of its amounts
    is_low: bool
    across: list[str]
    at_least: int | str
    cost_loss: float | None
    shuffles: int
    fdr: float

    @property
    def of_probabilities(self) -> bool:
        return self.role in PROBABILITY_ROLES

    def name(self, row: Row, names: list[str]) -> str:
        """With the month of issue in place of the lead, where that is known."""
        month, leads = issue_month(row), find_dimensions(names, ["lead_time"])
        if month is None or not leads:
            return self.language.label(row, names)
        issued = self.language.say(Text("Issued in {month:month}"), month=month)
        issued = issued if row[leads[0]] < 12 else f"{issued} ({self.language.label(row, leads)})"
        return ", ".join(filter(None, [self.language.label(row, [own for own in names if own not in leads]), issued]))

    def level(self, trigger: Trigger) -> str:
        values = [self._level(own["trigger"]) for own in self._in_order(trigger)]
        return self.language.listing(
            values if any(own["trigger"] is not None for own in trigger.conditions) else values[:1], 3
        )

    def _in_order(self, trigger: Trigger) -> list[Row]:
        """Stages in the order in which they are issued."""
        return trigger.conditions[:: -1 if self.across and role_of(self.across[0]) == "lead_time" else 1]

    def _level(self, value: float | None) -> str:
        if value is None:
            return self.language.say(Text("never", context="a trigger that never acts"))
        amount = Text("{value:,.6g} {units}") if self.units else Text("{value:,.6g}")
        text = Text("{value:.4g}%") if self.of_probabilities else amount
        return self.language.say(text, value=self._shown(value), units=self.units)

    def _shown(self, value: float) -> float:
        """Rounded to the side on which the year that set the trigger still reaches it."""
        value *= 100 if self.of_probabilities else 1
        scale = 10.0 ** (1 if self.of_probabilities else 3 - math.floor(math.log10(abs(value) or 1)))
        return (math.ceil(value * scale - 1e-6) if self.is_low else math.floor(value * scale + 1e-6)) / scale

    def rule(self, trigger: Trigger) -> tuple[str, list[str]]:
        """The sentence, and with `across` the conditions that it counts."""
        say, first = self.language.say, trigger.conditions[0]
        if all(own["trigger"] is None for own in trigger.conditions):
            return "", []
        if not self.across:
            texts = [[_ON_HIGH, _ON_LOW], [_ON_CHANCE, _ON_LOW_CHANCE]][self.of_probabilities][self.is_low]
            month = issue_month(first)
            return say(texts[month is not None], level=self._level(first["trigger"]), month=month), []
        item = Text("{name}: {level} or less") if self.is_low else Text("{name}: {level} or more")
        items = [
            say(item, name=self.name(own, self.across), level=self._level(own["trigger"]))
            for own in self._in_order(trigger)
            if own["trigger"] is not None
        ]
        if self.at_least in ("all", len(trigger.conditions)):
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
        say, tried = self.language.say, trigger.tried
        rule, conditions = self.rule(trigger)
        columns = [self.figures(own) for own in (trigger.left_out, trigger.fitted) if own]
        total, bad = len(tried.by_year), tried.events
        columns.append([self.share(0, bad), self.share(bad, bad), self.share(0, 0), self.share(0, total)])
        return {
            "name": name,
            "verdict": say(VERDICTS[trigger.worth][0]),
            "style": VERDICTS[trigger.worth][1],
            "advice": say(_ADVICE[trigger.worth]) if trigger.worth in _ADVICE else "",
            "rule": rule,
            "conditions": conditions,
            "expectation": self._expectation(trigger),
            "figures": list(zip(*columns, strict=True)),
            "years": tried.by_year,
            "points": list(self._points(trigger)),
        }

    def _points(self, trigger: Trigger) -> Iterator[str]:
        say, tried, total = self.language.say, trigger.tried, len(trigger.fitted.by_year)
        on_paper, period = ((total + 1) / own.actions if own.actions else None for own in (trigger.fitted, tried))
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
        if trigger.p_value is None or math.isnan(trigger.p_value) or trigger.worth is Worth.NO_TRIGGER:
            return
        as_well = round(trigger.p_value * (self.shuffles + 1)) - 1  # without the real order of the years
        if trigger.is_significant:
            verdict = Text("Luck is unlikely to explain the result on paper.")
        elif trigger.fails_without_trend:
            verdict = Text("Once the forecast's trend is taken out, luck could explain the result on paper.")
        elif not as_well:
            verdict = Text("Luck is not yet ruled out, because the test needs more tries to judge so many triggers.")
        elif trigger.p_value <= self.fdr:
            verdict = Text("Luck could explain the result on paper, because many triggers were tested.")
        else:
            verdict = Text("Luck could explain the result on paper.")
        tries = Text(
            "A useless forecast did as well in {as_well:,} of {count:,} try.",
            "A useless forecast did as well in {as_well:,} of {count:,} tries.",
        )
        yield f"{say(verdict)} {say(tries, as_well=as_well, count=self.shuffles)}"


def issue_month(row: Row) -> int | None:
    """A lead counts the months from the start of the forecast to the first month of its period."""
    values: dict[str | None, Any] = {role_of(name): value for name, value in row.items() if role_of(name) not in SPACE}
    months: Any = season_months(str(values["season"])) if "season" in values else [values.get("month")]
    lead: Any = values.get("lead_time")
    if not months or months[0] not in range(1, 13) or lead not in range(25):
        return None
    return int(months[0] - lead - 1) % 12 + 1
