"""From two cubes to their pairs. Where a choice could be wrong, a sample of the pairs is looked at before it stands."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tableval.core.language import Text
from tableval.core.log import Caution, Step, collecting, emit
from tableval.model.cube import Cube
from tableval.model.units import Units
from tableval.prepare.aggregate.adding import How
from tableval.prepare.alignment.options import AlignOptions
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.periods import AskedPeriods, PeriodMatcher
from tableval.prepare.alignment.places import match_places
from tableval.prepare.alignment.systems import onto_shared_places, stack_systems
from tableval.prepare.alignment.units import choose_units, stated_as, units_of
from tableval.prepare.alignment.variables import SIDES, Contents

_TEMPERATURE = re.compile(r"temp|^(t|2t|t2m?|tas|tasm(ax|in)|tm(ax|in|ean|p|p2m)|tavg|tref|t[xn]|sst|air)$", re.I)
_RATE = re.compile(r"rate|per_?day|mm[/_]d", re.I)
# Converted means this far apart, which are this near as they stand, show that a file's units are wrong.
_FAR_RATIO, _NEAR_RATIO = 5, 2
_FAR_DEGREES, _NEAR_DEGREES = 100, 30


# By whether the parts are days, and whether they were averaged.
_SUM_OR_MEAN = {
    (False, True): Text(
        "The monthly {side} average {mean:.4g} and their seasonal sums {total:.4g}, against {other:.4g} in the "
        "other table, so they were averaged and not summed. Say how='mean' to confirm, or how='sum'."
    ),
    (False, False): Text(
        "The monthly {side} average {mean:.4g} and their seasonal sums {total:.4g}, against {other:.4g} in the "
        "other table. They were summed; say how='mean' if the season's value is a mean, or else how='sum'."
    ),
    (True, True): Text(
        "The daily {side} average {mean:.4g} and their sums over each span {total:.4g}, against {other:.4g} in the "
        "other table, so they were averaged and not summed. Say how='mean' to confirm, or how='sum'."
    ),
    (True, False): Text(
        "The daily {side} average {mean:.4g} and their sums over each span {total:.4g}, against {other:.4g} in the "
        "other table. They were summed; say how='mean' if the span's value is a mean, or else how='sum'."
    ),
}
_UNITS_DISBELIEVED = Text(
    "The {side} say that they are in {stated!r}, but converted, the forecasts would average {forecast:.4g} and the "
    "observations {observed:.4g}. As they stand they agree, so they were taken to be in {taken} already. Say what "
    "the files are really in with forecast_units= and observed_units=."
)


@dataclass(frozen=True)
class Draft:
    """One way to pair the sides, with the messages that are given if it is chosen."""

    pairs: Pairs
    added_up: set[str]
    messages: list[Step | Caution]
    # Pairs another forecast, for periods of its own, with the same observations in the same way.
    pair_with: Callable[[Cube], Pairs]


def plan_pairs(
    systems: Sequence[Cube], observed: Cube, contents: Contents, options: AlignOptions, has_zones: bool
) -> Draft:
    """An outlook by zones is at the observed places already, and is never blended."""
    sides = [*(("pred", cube) for cube in systems), ("obs", observed)]
    units = choose_units([(side, cube) for side, cube in sides if side in contents.amounts], options.result_units)
    planner = _Planner(contents, options, units, has_zones, is_placed=has_zones and len(systems) == 1)
    if len(systems) == 1:
        return planner.plan(systems[0], observed)
    systems = onto_shared_places(systems, observed, planner.are_categories(observed), options.method)
    return planner.plan(stack_systems([planner.plan(cube, observed).pairs.forecast for cube in systems]), observed)


@dataclass(frozen=True)
class _Planner:
    contents: Contents
    options: AlignOptions
    units: Units | None  # what both sides are converted to
    has_zones: bool
    is_placed: bool

    def plan(self, forecast: Cube, observed: Cube) -> Draft:
        cubes = {"pred": forecast, "obs": observed}
        known = {side: self.options.how or self._how(cubes, side) for side in SIDES}
        hows: dict[str, How] = {side: known[side] or "sum" for side in SIDES}
        chosen = self._draft(cubes, hows)
        if len(self.contents.amounts) == len(SIDES):
            if self.units:
                chosen = self._review_units(chosen, cubes, hows, self.units)
            elif len(chosen.added_up) == 1 and known[side := min(chosen.added_up)] is None:
                chosen = _review_sum(side, chosen, self._draft(cubes, hows | {side: "mean"}))
        for message in chosen.messages:
            emit(message)
        return chosen

    def are_categories(self, observed: Cube) -> bool:
        return self.has_zones or "terc_cat" in observed.variables or "obs" not in self.contents.amounts

    def _draft(self, cubes: dict[str, Cube], hows: dict[str, How]) -> Draft:
        periods = PeriodMatcher(self.contents, hows, self.units)
        with collecting() as messages:
            pairs = self._pair(periods, self.options.periods, cubes["obs"], cubes["pred"])
        return Draft(pairs, set(periods.added_up), messages, partial(self._pair, periods, AskedPeriods(), cubes["obs"]))

    def _pair(self, periods: PeriodMatcher, asked: AskedPeriods, observed: Cube, forecast: Cube) -> Pairs:
        ours, theirs = periods.match(forecast, observed, asked)
        if not self.is_placed:
            ours, theirs = match_places(ours, theirs, self.are_categories(theirs), self.options.method)
        return Pairs.of(ours, theirs)

    def _how(self, cubes: dict[str, Cube], side: str) -> How | None:
        """By the units, and failing those by the names. None where a sum is only a guess."""
        if self.units:
            return "sum" if self.units.quantity == "water" else "mean"
        units, other = (units_of(cubes[name], name) for name in sorted(SIDES, key=lambda name: name != side))
        if (either := units or other) and either.quantity != "water":
            return "mean"
        if units:
            # A month's rain in mm/month is its total too.
            periods = cubes[side].periods
            is_total = units.per in (None, periods.kind if periods.is_within_months else "month")
            return "mean" if not is_total or (units.per and units == other) else None
        names = self.contents.amounts
        return "mean" if _RATE.search(names.get(side, "")) or any(map(_TEMPERATURE.search, names.values())) else None

    def _review_units(self, converted: Draft, cubes: dict[str, Cube], hows: dict[str, How], target: Units) -> Draft:
        """A file's units can be wrong."""
        is_temperature = target.quantity == "temperature"

        def levels(draft: Draft) -> list[float]:
            samples = draft.pairs.sample("pred", "obs")
            return [
                float(np.mean(values if is_temperature else np.abs(values))) if values.size else 0 for values in samples
            ]

        def within(levels: list[float], ratio: float, degrees: float) -> bool:
            return max(levels) - min(levels) <= degrees if is_temperature else max(levels) <= ratio * min(levels)

        changed = {
            side: units for side in ("obs", "pred") if (units := units_of(cubes[side], side)) and units != target
        }
        doubtful = [side for side in changed if side not in self.options.stated_units]
        if not doubtful or len(self.options.stated_units) == len(SIDES):
            return converted
        if within(apart := levels(converted), _FAR_RATIO, _FAR_DEGREES):
            return converted
        choices = [[side] for side in doubtful]
        if len(doubtful) > 1:
            choices.append(doubtful)
        for standing in choices:
            other = self._draft(cubes | {side: stated_as(cubes[side], side, target.text) for side in standing}, hows)
            if within(levels(other), _NEAR_RATIO, _NEAR_DEGREES):
                found = {"taken": target.text, "forecast": apart[0], "observed": apart[1]}
                for side in standing:
                    other.messages.append(
                        Caution(_UNITS_DISBELIEVED, side=SIDES[side], stated=changed[side].text, **found)
                    )
                return other
        return converted


def _review_sum(side: str, summed: Draft, averaged: Draft) -> Draft:
    """Check a guessed sum against the other side, on cases that the two have in common."""
    index = list(SIDES).index(side)
    sample = summed.pairs.sample("pred", "obs")
    if not sample[index].size:
        return summed
    total, other = float(sample[index].mean()), float(sample[1 - index].mean())
    if 2 * other**2 >= total**2:  # it is nearer than a mean of two or more can be, and that need not be read
        return summed
    mean = float(averaged.pairs.sample("pred", "obs")[index].mean())
    # Anomalies average to nothing, which says nothing of their units.
    if min(mean, other) <= 0 or (sample[index] < 0).mean() > 0.1:
        return summed
    # Far under the mean too, it is the units that differ, and the scores that this spoils will say so.
    if other**2 >= total * mean or total == mean or other < mean / 2:
        return summed
    chosen = averaged if 0.8 <= other / mean <= 1.25 else summed
    text = _SUM_OR_MEAN[summed.pairs.forecast.periods.is_within_months, chosen is averaged]
    chosen.messages.append(Caution(text, side=SIDES[side], mean=mean, total=total, other=other))
    return chosen
