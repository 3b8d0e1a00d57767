"""From two cubes to their pairs. Where a choice is a guess, a sample of the pairs is looked at before it stands."""

import re
from dataclasses import dataclass

from tableval.core.events import Doubt, Step, emit, listening
from tableval.core.language import Text
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.periods import PeriodMatcher
from tableval.prepare.alignment.places import match_places
from tableval.prepare.alignment.variables import SIDES, Variables
from tableval.prepare.cubes.cube import Cube
from tableval.prepare.regridding import Method
from tableval.prepare.seasons import How

_TEMPERATURE = re.compile(r"temp|^(t|2t|t2m?|tas|tasm(ax|in)|tm(ax|in|ean|p|p2m)|tavg|tref|t[xn]|sst|air)$", re.I)
_RATE = re.compile(r"rate|per_?day|mm[/_]d", re.I)


@dataclass(frozen=True)
class SumOrMean(Doubt):
    side: Text
    mean: float
    total: float
    other: float
    averaged: bool

    def wording(self) -> Text:
        if self.averaged:
            return Text(
                "The monthly {side} average {mean:.4g} and their seasonal sums {total:.4g}, against {other:.4g} in the "
                "other table, so they were averaged and not summed. Say how='mean' to confirm, or how='sum'."
            )
        return Text(
            "The monthly {side} average {mean:.4g} and their seasonal sums {total:.4g}, against {other:.4g} in the "
            "other table. They were summed; say how='mean' if the season's value is a mean, or else how='sum'."
        )


@dataclass(frozen=True)
class Draft:
    """One way to pair the sides, with the events that are told if it is chosen."""

    pairs: Pairs
    added_up: set[str]
    events: list[Step | Doubt]


def plan_pairs(forecast: Cube, observed: Cube, variables: Variables, how: How | None, method: Method | None) -> Pairs:
    def draft(hows: dict[str, How]) -> Draft:
        with listening() as events:
            periods = PeriodMatcher(variables, hows)
            ours, theirs = periods.match(forecast, observed)
            categories = "terc_cat" in theirs.variables or "obs" not in variables.amounts
            return Draft(Pairs.of(*match_places(ours, theirs, categories, method)), periods.added_up, events)

    known = {side: how or _how_by_name(variables, side) for side in SIDES}
    hows: dict[str, How] = {side: known[side] or "sum" for side in SIDES}
    chosen = draft(hows)
    guessed = [side for side in chosen.added_up if known[side] is None]
    if len(chosen.added_up) == 1 and guessed and len(variables.amounts) == len(SIDES):
        chosen = _review_sum(guessed[0], chosen, draft(hows | {guessed[0]: "mean"}))
    for event in chosen.events:
        emit(event)
    return chosen.pairs


def _how_by_name(variables: Variables, side: str) -> How | None:
    is_level = _RATE.search(variables.amounts.get(side, "")) or any(
        map(_TEMPERATURE.search, variables.amounts.values())
    )
    return "mean" if is_level else None


def _review_sum(side: str, summed: Draft, averaged: Draft) -> Draft:
    """Check a guessed sum against the other side, on cases that the two have in common."""
    own = list(SIDES).index(side)
    sample = summed.pairs.sample("pred", "obs")
    if not sample[own].size:
        return summed
    total, other = float(sample[own].mean()), float(sample[1 - own].mean())
    mean = float(averaged.pairs.sample("pred", "obs")[own].mean())
    # Anomalies average to nothing, which says nothing of their units.
    if min(mean, other) <= 0 or (sample[own] < 0).mean() > 0.1:
        return summed
    # Far under the mean too, it is the units that differ, and the scores that this spoils will say so.
    if other**2 >= total * mean or total == mean or other < mean / 2:
        return summed
    chosen = averaged if 0.8 <= other / mean <= 1.25 else summed
    chosen.events.append(SumOrMean(SIDES[side], mean, total, other, chosen is averaged))
    return chosen
