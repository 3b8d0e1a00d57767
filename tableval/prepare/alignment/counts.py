"""How many cases were paired, and how many are left out and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from tableval.core.errors import TablevalError
from tableval.core.language import Language, Text
from tableval.core.log import Caution, Step
from tableval.model.keys import place_roles
from tableval.prepare.alignment.climate import ClimatePlan
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.variables import SIDES
from tableval.prepare.joining import FORECASTS_UNMATCHED
from tableval.prepare.terciles import PERCENTILE_LACKING, Gap, NoTerciles


class Status(Enum):
    """What became of a case. The last ones are among those that were paired."""

    FORECAST = auto()
    UNDER_MIN_RAIN = auto()
    MATCHED = auto()
    UNMATCHED = auto()
    UNMATCHED_IN_SPACE = auto()  # although its period has observations
    PAIRED = auto()
    NO_OBSERVED_VALUE = auto()
    NO_FORECAST_VALUE = auto()
    OBSERVED_DRY = auto()
    OBSERVED_SHORT = auto()
    OBSERVED_UNCLASSED = auto()
    FORECAST_DRY = auto()
    FORECAST_SHORT = auto()
    FORECAST_UNCLASSED = auto()
    NO_PERCENTILE = auto()


# By side: too dry for categories, too few years for them, and given none.
WITHOUT_CATEGORY = {
    "obs": (Status.OBSERVED_DRY, Status.OBSERVED_SHORT, Status.OBSERVED_UNCLASSED),
    "pred": (Status.FORECAST_DRY, Status.FORECAST_SHORT, Status.FORECAST_UNCLASSED),
}


@dataclass(frozen=True)
class Count:
    """The cases of one status: how many in each period and system, and at which places."""

    cases: np.ndarray
    numbers: np.ndarray
    places: np.ndarray
    example: tuple[int, int]  # a case and its place

    @classmethod
    def of(cls, found: np.ndarray, cases: np.ndarray, places: np.ndarray) -> "Count":
        numbers, (case, place) = np.count_nonzero(found, axis=1), np.unravel_index(found.argmax(), found.shape)
        return cls(cases[numbers > 0], numbers[numbers > 0], places[found.any(axis=0)], (cases[case], places[place]))

    def __add__(self, other: "Count") -> "Count":
        cases, numbers = np.append(self.cases, other.cases), np.append(self.numbers, other.numbers)
        places = np.flatnonzero(np.bincount(np.append(self.places, other.places)))
        return Count(cases, numbers, places, min(self.example, other.example))

    @property
    def total(self) -> int:
        return int(self.numbers.sum())


def explain_counts(
    counts: dict[Status, Count], pairs: Pairs, called: dict[str, str], climate: ClimatePlan
) -> Iterator[Step | Caution]:
    """`called` has the user's names for the amounts."""
    yield from _explain_min_rain(counts, climate.choices.min_rain or 0)
    if Status.MATCHED not in counts:
        raise TablevalError(
            "No forecast matches an observation: the two tables share places and periods, but never both at once. "
            "Check that they cover the same places in the same periods."
        )
    yield from _explain_unmatched(counts, pairs)
    if paired := counts.get(Status.PAIRED):
        yield _describe_paired(paired, pairs)
    else:
        yield Caution(
            Text("No case has both a forecast and an observed value. Check the missing values of both tables.")
        )
    if missing := counts.get(Status.NO_OBSERVED_VALUE):
        text = Text("Scores leave out {cases:cases} at {places:places}, where the observed value is missing.")
        if (pairs.partner_layer[missing.cases] < 0).all():
            text = Text("Kept {cases:cases} at {places:places} whose period is not observed yet.")
        yield Step(text, cases=missing.total, places=len(missing.places))
    if missing := counts.get(Status.NO_FORECAST_VALUE):
        text = Text("Scores leave out {cases:cases} at {places:places}, where the forecast value is missing.")
        yield Step(text, cases=missing.total, places=len(missing.places))
    if undefined := counts.get(Status.NO_PERCENTILE):
        yield Caution(PERCENTILE_LACKING, cases=undefined.total, places=len(undefined.places))
    yield from _explain_categories(counts, pairs, called, climate)


def _explain_min_rain(counts: dict[Status, Count], min_rain: float) -> Iterator[Step]:
    if not (too_dry := counts.get(Status.UNDER_MIN_RAIN)):
        return
    if Status.MATCHED not in counts:
        raise TablevalError(
            f"Every place has under {min_rain:g} mm of rain a month, so min_rain= leaves nothing. Check the units "
            "of the observations, or give a lower number; 0 keeps all places.",
            arguments=["min_rain"],
        )
    text = Text("Left out {cases:cases} at {places:places}, where the mean rain is under {least:g} mm a month.")
    yield Step(text, cases=too_dry.total, places=len(too_dry.places), least=min_rain)


def _describe_paired(paired: Count, pairs: Pairs) -> Step:
    years = _held(pairs, "year", paired.cases)
    periods = _held(pairs, "season", paired.cases) or _held(pairs, "month", paired.cases)
    if periods and years:
        text = Text(
            "Paired {count:,} forecast with observations at {places:places} for {periods:periods} in {years:span}.",
            "Paired {count:,} forecasts with observations at {places:places} for {periods:periods} in {years:span}.",
        )
    elif years:
        text = Text(
            "Paired {count:,} forecast with observations at {places:places} in {years:span}.",
            "Paired {count:,} forecasts with observations at {places:places} in {years:span}.",
        )
    else:
        text = Text(
            "Paired {count:,} forecast with observations at {places:places}.",
            "Paired {count:,} forecasts with observations at {places:places}.",
        )
    return Step(text, count=paired.total, places=len(paired.places), periods=periods, years=years)


def _explain_categories(
    counts: dict[Status, Count], pairs: Pairs, called: dict[str, str], climate: ClimatePlan
) -> Iterator[Step | Caution]:
    """Why some paired cases have no category."""
    places, categories, gaps = pairs.forecast.places.keys, len(climate.categories.codes), []
    if len(set(called.values())) < len(called):  # one name would not say which side is meant
        called = {side: side for side in called}
    for side, (dry, short, unclassed) in WITHOUT_CATEGORY.items():
        for status in (dry, short):
            if count := counts.get(status):
                example = {role: places[role][int(count.example[1])] for role in place_roles(places)}
                gaps.append(Gap(called[side], status is dry, count.total, len(count.places), example, categories))
                yield _GapStep(gaps[-1], climate.has_probabilities)
        if count := counts.get(unclassed):
            yield Step(
                Text("The {side} have an amount but no category in {cases:cases}."), side=SIDES[side], cases=count.total
            )
    if not climate.has_probabilities:
        return
    if gaps:
        yield NoTerciles(gaps)
    lacking = sum(
        counts[status].total for statuses in WITHOUT_CATEGORY.values() for status in statuses if status in counts
    )
    if lacking and (paired := counts.get(Status.PAIRED)):
        yield Step(Text("That leaves {cases:cases} for the scores of categories."), cases=paired.total - lacking)


class _GapStep(Step):
    gap: Gap
    is_warned_of: bool

    def is_also_a_caution(self) -> bool:
        return self.is_warned_of

    def words(self, language: Language) -> str:
        return self.gap.words(language)


def uncovered_periods(pairs: Pairs) -> dict[str, np.ndarray]:
    """By the first of season, month and year that the observations lack altogether: the cases that have it."""
    ours, theirs, taken, found = pairs.cases.keys, pairs.observed.layers.keys, np.zeros(pairs.cases.height, bool), {}
    for role in ("season", "month", "year"):
        if role in ours and role in theirs:
            found[role] = (~ours[role].is_in(theirs[role].implode())).fill_null(False).to_numpy() & ~taken
            taken |= found[role]
    return found


def _explain_unmatched(counts: dict[Status, Count], pairs: Pairs) -> Iterator[Step | Caution]:
    if not (lost := counts.get(Status.UNMATCHED)):
        return
    example = pairs.forecast.places.labels(lost.example[1]) | pairs.cases.labels(lost.example[0])
    yield Caution(FORECASTS_UNMATCHED, count=lost.total, total=counts[Status.FORECAST].total, example=example)
    for_years = Text(
        "Left out {count:,} unmatched forecast for {periods:span}, which the observations do not cover.",
        "Left out {count:,} unmatched forecasts for {periods:span}, which the observations do not cover.",
    )
    for_periods = Text(
        "Left out {count:,} unmatched forecast for {periods:periods}, which the observations do not cover.",
        "Left out {count:,} unmatched forecasts for {periods:periods}, which the observations do not cover.",
    )
    for role, is_uncovered in uncovered_periods(pairs).items():
        if (uncovered := is_uncovered[lost.cases]).any():
            count, periods = int(lost.numbers[uncovered].sum()), _held(pairs, role, lost.cases[uncovered])
            yield Step(for_years if role == "year" else for_periods, count=count, periods=periods)
    if elsewhere := counts.get(Status.UNMATCHED_IN_SPACE):
        text = Text(
            "Left out {count:,} unmatched forecast at {places:places}, for which the observations have no row.",
            "Left out {count:,} unmatched forecasts at {places:places}, for which the observations have no row.",
        )
        yield Step(text, count=elsewhere.total, places=len(elsewhere.places))


def _held(pairs: Pairs, role: str, cases: np.ndarray) -> list[Any]:
    keys = pairs.cases.keys
    return keys[role].gather(cases).drop_nulls().unique().sort().to_list() if role in keys else []
