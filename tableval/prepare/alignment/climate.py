"""The plan of what an alignment derives from its climates: probabilities, observed categories and events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Caution, Step, collecting, emit, log_step, warn
from tableval.model.categories import Categories, side_of
from tableval.model.climatology import FEWEST_YEARS, Climatology, NoClimatology, Timeline, warn_if_scattered
from tableval.model.columns import EVENT, LEADS, OBS_CAT, PRED_VARIANCE, find_categories, find_terciles
from tableval.model.periods import resolve_periods
from tableval.model.units import MILLIMETRES, conversion
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.persistence import is_persistence
from tableval.prepare.alignment.reference_years import Reference, Series
from tableval.prepare.alignment.units import units_of
from tableval.prepare.alignment.variables import SIDES, Contents
from tableval.prepare.distributions import YEARS_FOR_OWN_CLIMATE

DRY = "dry"
_ROUGH_BELOW_YEARS = 10
_USUAL_MIN_RAIN = 10
_DAYS_IN_MONTH = 30


class EventDefined(Step):
    percentile: float

    def wording(self) -> Text:
        if side_of(self.percentile) < 0:
            return Text("The event is a value below percentile {percentile:g} of each side's own reference years.")
        return Text("The event is a value above percentile {percentile:g} of each side's own reference years.")


class NoEventProbability(Step):
    column: str  # what a trigger can use
    alarm: str

    def wording(self) -> Text:
        if self.column == "probability":
            return Text("Kept the forecast's own 'probability', which triggers use. Check that it is for this event.")
        if self.column == "pred":
            return Text(
                "The forecast has no ensemble record to give the event a probability. Trigger on its amounts, with "
                "f='pred' and alarm={alarm!r}."
            )
        return Text("The forecast's own probabilities are for terciles, not for the event. Trigger on f={column!r}.")


class ObservedTercilesDerived(Step):
    years: list[int]  # none where the table has no years

    def wording(self) -> Text:
        if not self.years:
            return Text(
                "Derived the observed tercile categories for each place and time of year over the whole record."
            )
        if len(self.years) < _ROUGH_BELOW_YEARS:
            return Text(
                "Derived the observed tercile categories for each place and time of year over the reference period "
                "{years:span} ({years:years}, too few for more than rough terciles)."
            )
        return Text(
            "Derived the observed tercile categories for each place and time of year over the reference period "
            "{years:span} ({years:years})."
        )


@dataclass(frozen=True)
class ClimateChoices:
    """What the user asked for."""

    climatology: Climatology
    categories: Categories
    percentile: float | None = None  # of an event, which has the same reference years
    leave_out: int | None = None  # the years that a cross-validated distribution left out of each fit
    min_rain: float | None = 0  # mm a month, under which it is dry; None is the usual amount, if the units say rain
    keeps_dry: bool = False  # dry cases then stay, and the column `DRY` marks them


@dataclass(frozen=True)
class ClimatePlan:
    """Decided from the labels alone. A side's series are None where no climate is made of it."""

    choices: ClimateChoices  # with the window settled
    # A target is the cases whose climates are made together: all systems and years of a lead and a time of year.
    # With a window it has all dates. A tile must hold whole targets.
    targets: Timeline
    forecast: Series | None = None
    observed: Series | None = None
    has_probabilities: bool = False  # of categories, derived or the forecast's own
    has_members: bool = False  # that are counted
    has_distributions: bool = False  # that get probabilities
    gives_outcome: bool = False  # the observed category; without it, the observed series only give thresholds
    gives_probability: bool = False  # of the event
    least_rain: np.ndarray | None = None  # of each case: `min_rain` in the units of its observation
    skips_counting: bool = False  # where a later step replaces the members' probabilities

    @classmethod
    def of(cls, pairs: Pairs, contents: Contents, choices: ClimateChoices) -> "ClimatePlan":
        given = pairs.forecast.variables
        if choices.leave_out is not None and PRED_VARIANCE not in given:
            raise TablevalError(
                "leave_out= describes a forecast that is a distribution. Give its variance in variance=, or drop it.",
                arguments=["leave_out", "variance"],
            )
        keys = pairs.cases.keys
        climatology = choices.climatology.settled(keys)
        try:
            targets = climatology.timeline(keys, LEADS)
        except NoClimatology:
            targets = climatology.timeline(keys.drop("date"), LEADS)
        min_rain = _usual_min_rain(pairs) if choices.min_rain is None else choices.min_rain
        plan = cls(replace(choices, climatology=climatology, min_rain=min_rain), targets)
        plan = plan._with_series(pairs, contents)
        if climatology.days and plan.columns:
            text = Text(
                "Made the climate of each date from the cases up to {count} day before and after it.",
                "Made the climate of each date from the cases up to {count} days before and after it.",
            )
            log_step(text, count=climatology.days)
        if choices.min_rain or (min_rain and plan.observed):
            plan = plan._with_least_rain(pairs)
        return plan if choices.percentile is None else plan._with_event(choices.percentile, pairs, contents)

    @property
    def climatology(self) -> Climatology:
        return self.choices.climatology

    @property
    def categories(self) -> Categories:
        return self.choices.categories

    @property
    def percentile(self) -> float | None:
        return self.choices.percentile

    @property
    def forecast_categories(self) -> list[Categories]:
        """Those whose probabilities are derived."""
        events = self._events if self.gives_probability else []
        return [self.categories, *events] if self.has_members or self.has_distributions else []

    @property
    def observed_categories(self) -> list[Categories]:
        """Those whose outcome is derived."""
        return [self.categories, *self._events] if self.gives_outcome else self._events

    @property
    def columns(self) -> list[str]:
        """Those that are derived."""
        probabilities = [name for categories in self.forecast_categories for name in categories.names]
        outcomes = [categories.outcome for categories in self.observed_categories]
        columns = sorted([*probabilities, *outcomes], key=("probability", EVENT).__contains__)
        return [*columns, DRY] if self.choices.keeps_dry else columns

    @property
    def _events(self) -> list[Categories]:
        return [] if self.percentile is None else [Categories.beyond(self.percentile)]

    def candidates(self, pairs: Pairs, target: np.ndarray) -> Reference:
        """All that could count for the cases of one target, as far as the labels show."""
        systems, records = [], []
        if self.forecast:
            systems = [cases[self.forecast.usable[cases]] for cases in self.forecast.timeline.split(target)]
        if self.observed:
            partners, series = pairs.partner_layer[target], self.observed.timeline.series
            met = np.unique(series[partners[partners >= 0]])
            records = [np.flatnonzero((series == one) & self.observed.usable) for one in met]
        return Reference(systems, records)

    def shared(self, pairs: Pairs, candidates: Reference) -> Reference:
        """Those that do count."""
        if not (self.forecast and self.observed):
            return candidates
        reference = candidates.in_shared_years(self.forecast.timeline, self.observed.timeline, is_persistence(pairs))
        return reference.paired(pairs.partner_layer) if self.climatology.days else reference

    def lacking(self, candidates: Sequence[Reference]) -> Iterator[Caution]:
        """Of the years that were asked for."""
        if (asked := self.climatology.years) is None:
            return
        if self.forecast and self.observed:
            text = Text(
                "years= asks for {asked:span}, but the {side} lack {lacking:span}. Both sides' categories come from "
                "the years that they share. Give a longer record, or change years=."
            )
        else:
            text = Text(
                "years= asks for {asked:span}, but the {side} lack {lacking:span}, so the categories come from the "
                "other years. Give a longer record, or change years=."
            )
        for side, series, rows in self._sides(candidates):
            if lacking := sorted(set(series.lacking_years(rows, asked, side == "pred"))):
                yield Caution(text, side=SIDES[side], asked=asked, lacking=lacking)

    def explain(self, pairs: Pairs, candidates: Sequence[Reference]) -> Iterator[Step | Caution]:
        """What was derived, and from which years. The candidates are those of all targets that have values."""
        yield from self.lacking(candidates)
        periods: set[tuple[int, ...]] = set()
        for side, series, rows in self._sides([self.shared(pairs, reference) for reference in candidates]):
            periods.update(map(tuple, series.years_of_each(rows)))
            years = series.usual_years(rows)
            with collecting() as cautions:
                warn_if_scattered(years)
            yield from cautions
            if self.has_members if side == "pred" else self.gives_outcome:
                yield self._derived(side, years)
        if len(periods) > 1:
            text = Text("For some times of year or leads the reference years are others, within {years:span}.")
            yield Step(text, years=sorted(set().union(*periods)))

    def _sides(self, references: Sequence[Reference]) -> Iterator[tuple[str, Series, list[np.ndarray]]]:
        if self.forecast:
            yield "pred", self.forecast, [cases for reference in references for cases in reference.forecast]
        if self.observed:
            yield "obs", self.observed, [layers for reference in references for layers in reference.observed]

    def _derived(self, side: str, years: list[int]) -> Step:
        if self.categories.outcome == OBS_CAT and years:
            text = Text(
                "Put the {side} into {categories} equally likely categories of their own climate, over the reference "
                "period {years:span} ({years:years})."
            )
        elif self.categories.outcome == OBS_CAT:
            text = Text("Put the {side} into {categories} equally likely categories of their own climate.")
        elif side == "obs":
            return ObservedTercilesDerived(years)
        elif years:
            text = Text(
                "Derived tercile probabilities by counting members against the forecast's own terciles over the "
                "reference period {years:span} ({years:years})."
            )
        else:
            text = Text("Derived tercile probabilities by counting members against the forecast's own terciles.")
        return Step(text, side=SIDES[side], categories=len(self.categories.codes), years=years)

    def _with_series(self, pairs: Pairs, contents: Contents) -> "ClimatePlan":
        given, names = list(pairs.forecast.variables), self.categories.names
        are_terciles = self.categories.outcome != OBS_CAT
        issued = contents.named_categories or (find_terciles(given) if are_terciles else find_categories(given)) or []
        if issued and len(issued) != len(names) and not are_terciles:
            raise TablevalError(
                f"n_categories= is {len(names)}, but the forecast has its own probabilities of {len(issued)} "
                f"categories, {show_list(issued)}. Give that number, or drop those columns.",
                arguments=["n_categories"],
            )
        if contents.named_categories and are_terciles:
            # Nothing says where these categories are cut.
            is_needed = bool(self.choices.min_rain)
            return replace(self, observed=self._observed_series(pairs, contents, True) if is_needed else None)
        if issued and are_terciles:
            log_step(Text("Kept the forecast's own tercile probabilities."))
        lacks_probabilities = "pred" in given and not issued and not set(names) & set(given)
        is_distribution = lacks_probabilities and PRED_VARIANCE in given
        ensemble = self._ensemble_series(pairs) if lacks_probabilities else None

        has_outcome = self.categories.outcome in pairs.observed.variables
        if has_outcome and are_terciles:
            log_step(Text("Kept the observations' own tercile categories."))
        has_years = self.climatology.years is not None
        wants_climate = is_distribution or self.percentile is not None or self.choices.min_rain
        observed = None
        if not has_outcome or (wants_climate and "obs" in contents.amounts):
            is_needed = has_years or bool(issued and "pred" not in contents.amounts)
            observed = self._observed_series(pairs, contents, is_needed)
        elif has_years:
            text = Text(
                "The observations have their own categories, which years= does not change. "
                "Drop that column to derive them from the reference period."
            )
            warn(text)
        plan = replace(
            self,
            forecast=ensemble,
            observed=observed,
            has_probabilities=bool(issued or ensemble),
            has_members=ensemble is not None,
            gives_outcome=observed is not None and not has_outcome,
        )
        return plan._with_distributions(pairs) if is_distribution else plan

    def _ensemble_series(self, pairs: Pairs) -> Series | None:
        forecast, years = pairs.forecast, self.climatology.years
        if "member" not in forecast.names or forecast.layers.keys["member"].n_unique() < 2:
            if PRED_VARIANCE not in forecast.variables:
                log_step(Text("Derived no probabilities, because the forecast has no ensemble members."))
            return None
        forecast.without_repeats()
        forecast.require_amounts("pred")
        try:
            return Series.of(pairs.cases, self.climatology)
        except NoClimatology:
            if years is None:
                log_step(Text("Derived no probabilities: they need at least 3 reference years for a time of year."))
            else:
                text = Text(
                    "No probabilities could be derived from the forecast's own record, because it has fewer "
                    "than 3 of the years {asked:span} that years= asks for. Give the whole hindcast, or change years=."
                )
                warn(text, asked=years)
            return None

    def _observed_series(self, pairs: Pairs, contents: Contents, is_needed: bool) -> Series | None:
        if "obs" not in contents.amounts:
            return None
        try:
            return Series.of(pairs.observed.layers, self.climatology)
        except NoClimatology as error:
            if is_needed:
                message = f"The observations cannot be put into categories. {error}"
                raise TablevalError(message, arguments=error.arguments) from None
            text = Text("Derived no observed categories: they need at least 3 reference years for a time of year.")
            log_step(text)
            return None

    def _with_distributions(self, pairs: Pairs) -> "ClimatePlan":
        if self.observed is None:
            text = Text(
                "Derived no probabilities from the forecast distributions: that needs a record of observed amounts."
            )
            log_step(text)
            return self
        text = Text(
            "Derived probabilities from the forecast distributions, at the thresholds of their own climate. A "
            "forecast of fewer than ten reference years meets the observed thresholds of the other years."
        )
        log_step(text)
        if not self.gives_outcome and self.climatology.years is None:
            text = Text(
                "The observations have their own categories, and nothing says which years those rest on. The "
                "forecast's probabilities are for the categories of the whole observed record. Give the categories' "
                "reference period in years=, or drop their column."
            )
            warn(text)
        hindcast = self._long_series(pairs)
        if hindcast and self.choices.leave_out is None:
            text = Text(
                "Nothing says whether the forecast distributions were cross-validated, so they are taken as they "
                "stand. A cross-validated hindcast, such as CPT's, then scores too low. Give leave_out= the number of "
                "years that each of its fits left out, or 0 if it was not cross-validated."
            )
            warn(text)
        return replace(self, forecast=self.forecast or hindcast, has_probabilities=True, has_distributions=True)

    def _long_series(self, pairs: Pairs) -> Series | None:
        """Distributions with a climate of their own share its years with the observations, as an ensemble does."""
        try:
            series = Series.of(pairs.cases, self.climatology)
        except NoClimatology:
            return None
        years = series.timeline.most_years(series.usable & (pairs.partner_layer >= 0))
        return series if years >= YEARS_FOR_OWN_CLIMATE else None

    def _with_least_rain(self, pairs: Pairs) -> "ClimatePlan":
        units = units_of(pairs.observed, "obs")
        if self.observed is None or (units and units.quantity != "water"):
            raise TablevalError(
                "min_rain= needs a record of observed amounts of rain, at least 3 years long. Give one, or drop it.",
                arguments=["min_rain"],
            )
        if pairs.observed.variables["obs"].has_units_of_steps:
            raise TablevalError(
                "min_rain= cannot tell the rain of a period from a mean of totals, or from a sum of rates. Give "
                "units='mm' and how='sum'.",
                arguments=["min_rain", "units", "how"],
            )
        periods = pairs.cases.periods or resolve_periods(pairs.cases.keys)
        if (lengths := periods.lengths()) is None:
            raise TablevalError(
                "min_rain= is in mm a month, but nothing shows how long the periods are. Give them a month, a season "
                "such as 'OND', or dates.",
                arguments=["min_rain"],
            )
        if units is None:
            text = Text(
                "The observations state no units that are known, so min_rain= takes them as mm over each period. Say "
                "what they are in with observed_units=."
            )
            warn(text)
        months = lengths["day"] / _DAYS_IN_MONTH if periods.is_within_months else lengths["month"]
        in_units = conversion(MILLIMETRES, units or MILLIMETRES, lengths)
        assert in_units is not None
        return replace(self, least_rain=(self.choices.min_rain or 0) * months * in_units[0])

    def _with_event(self, percentile: float, pairs: Pairs, contents: Contents) -> "ClimatePlan":
        if self.observed is None or (contents.named_categories and not self.gives_outcome):
            raise TablevalError(
                "percentile= needs a record of observed amounts, at least 3 years long, and a forecast of amounts, "
                "terciles or one event. Give such tables.",
                arguments=["percentile"],
            )
        emit(EventDefined(percentile))
        given = pairs.forecast.variables
        if (self.has_members or self.has_distributions) and "probability" not in given:
            return replace(self, gives_probability=True)
        tercile, alarm = ("below", "low") if side_of(percentile) < 0 else ("above", "high")
        column = next((name for name in ("probability", tercile) if name in given), "pred")
        emit(NoEventProbability(column, alarm))
        return self


def _usual_min_rain(pairs: Pairs) -> float:
    """0 unless the observations are amounts of rain, for periods of a known length, in several years."""
    rain, units = pairs.observed.variables.get("obs"), units_of(pairs.observed, "obs")
    if rain is None or units is None or units.quantity != "water" or rain.kind != "amount" or rain.has_units_of_steps:
        return 0
    periods = pairs.cases.periods or resolve_periods(pairs.cases.keys)
    observed_years = np.unique(pairs.observed.periods.start.astype("datetime64[Y]"))
    return _USUAL_MIN_RAIN if periods.lengths() and len(observed_years) >= FEWEST_YEARS else 0
