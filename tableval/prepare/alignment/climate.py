"""The plan of what an alignment derives from its climates: probabilities, observed categories and events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Caution, Step, collecting, emit, log_step, warn
from tableval.model.categories import Categories, side_of
from tableval.model.climatology import Climatology, NoClimatology, Timeline, warn_if_scattered
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.reference_years import Reference, Series
from tableval.prepare.alignment.variables import SIDES, Variables
from tableval.prepare.distributions import YEARS_FOR_OWN_CLIMATE
from tableval.schema.columns import EVENT, LEADS, PRED_VARIANCE, TERCILES

_ROUGH_BELOW_YEARS = 10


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
    keeps_categories: bool = False  # the observations have their own, and their record only gives thresholds
    gives_probability: bool = False  # of the event
    skips_counting: bool = False  # where a later step replaces the members' probabilities

    @classmethod
    def of(cls, pairs: Pairs, variables: Variables, choices: ClimateChoices) -> "ClimatePlan":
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
        plan = cls(replace(choices, climatology=climatology), targets)
        if not variables.own_categories:
            plan = plan._with_series(pairs, variables)
        return plan if choices.percentile is None else plan._with_event(choices.percentile, pairs)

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
        return [self.categories, *self._events] if self.observed and not self.keeps_categories else self._events

    @property
    def columns(self) -> list[str]:
        """Those that are derived."""
        probabilities = [name for categories in self.forecast_categories for name in categories.names]
        outcomes = [categories.outcome for categories in self.observed_categories]
        return sorted([*probabilities, *outcomes], key=("probability", EVENT).__contains__)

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
        reference = candidates.in_shared_years(self.forecast.timeline, self.observed.timeline)
        return reference.paired(pairs.partner_layer) if self.climatology.days else reference

    def lacking(self, candidates: Sequence[Reference]) -> Iterator[Caution]:
        """Of the years that were asked for."""
        if (asked := self.climatology.years) is None:
            return
        if self.forecast and self.observed:
            text = Text(
                "years= asks for {asked:span}, but the {side} lack {lacking:span}. Both sides' terciles come from the "
                "years that they share. Give a longer record, or change years=."
            )
        else:
            text = Text(
                "years= asks for {asked:span}, but the {side} lack {lacking:span}, so the terciles come from the other "
                "years. Give a longer record, or change years=."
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
            if side == "pred" and self.has_members:
                yield _members_counted(years)
            if side == "obs" and not self.keeps_categories:
                yield ObservedTercilesDerived(years)
        if len(periods) > 1:
            text = Text("For some times of year or leads the reference years are others, within {years:span}.")
            yield Step(text, years=sorted(set().union(*periods)))

    def _sides(self, references: Sequence[Reference]) -> Iterator[tuple[str, Series, list[np.ndarray]]]:
        if self.forecast:
            yield "pred", self.forecast, [cases for reference in references for cases in reference.forecast]
        if self.observed:
            yield "obs", self.observed, [layers for reference in references for layers in reference.observed]

    def _with_series(self, pairs: Pairs, variables: Variables) -> "ClimatePlan":
        given = pairs.forecast.variables
        is_issued = all(name in given for name in TERCILES)
        if is_issued:
            log_step(Text("Kept the forecast's own tercile probabilities."))
        lacks_probabilities = "pred" in given and not any(name in given for name in TERCILES)
        is_distribution = lacks_probabilities and PRED_VARIANCE in given
        ensemble = self._ensemble_series(pairs) if lacks_probabilities else None

        is_needed = self.climatology.years is not None or (is_issued and "pred" not in variables.amounts)
        observed = self._observed_series(pairs, variables, is_needed, is_distribution or self.percentile is not None)
        plan = replace(
            self,
            forecast=ensemble,
            observed=observed,
            has_probabilities=is_issued or ensemble is not None,
            has_members=ensemble is not None,
            keeps_categories="terc_cat" in pairs.observed.variables,
        )
        return plan._with_distributions(pairs) if is_distribution else plan

    def _ensemble_series(self, pairs: Pairs) -> Series | None:
        forecast, years = pairs.forecast, self.climatology.years
        if "member" not in forecast.names or forecast.layers.keys["member"].n_unique() < 2:
            if PRED_VARIANCE not in forecast.variables:
                log_step(Text("Derived no tercile probabilities, because the forecast has no ensemble members."))
            return None
        forecast.without_repeats()
        forecast.require_amounts("pred")
        try:
            return Series.of(pairs.cases, self.climatology)
        except NoClimatology:
            if years is None:
                log_step(
                    Text(
                        "Derived no tercile probabilities: terciles need at least 3 reference years for a time of year."
                    )
                )
            else:
                text = Text(
                    "No tercile probabilities could be derived from the forecast's own record, because it has fewer "
                    "than 3 of the years {asked:span} that years= asks for. Give the whole hindcast, or change years=."
                )
                warn(text, asked=years)
            return None

    def _observed_series(
        self, pairs: Pairs, variables: Variables, is_needed: bool, for_thresholds: bool
    ) -> Series | None:
        has_amounts = "obs" in variables.amounts
        if "terc_cat" in pairs.observed.variables:
            log_step(Text("Kept the observations' own tercile categories."))
            if not (for_thresholds and has_amounts):
                if self.climatology.years is not None:
                    text = Text(
                        "The observations have their own tercile categories, which years= does not change. "
                        "Drop that column to derive them from the reference period."
                    )
                    warn(text)
                return None
        if not has_amounts:
            return None
        try:
            return Series.of(pairs.observed.layers, self.climatology)
        except NoClimatology as error:
            if is_needed:
                message = f"The observations cannot be put into terciles. {error}"
                raise TablevalError(message, arguments=error.arguments) from None
            text = Text("Derived no observed categories: terciles need at least 3 reference years for a time of year.")
            log_step(text)
            return None

    def _with_distributions(self, pairs: Pairs) -> "ClimatePlan":
        if self.observed is None:
            text = Text(
                "Derived no tercile probabilities from the forecast distributions: that needs a record of observed "
                "amounts."
            )
            log_step(text)
            return self
        text = Text(
            "Derived tercile probabilities from the forecast distributions, at the terciles of their own climate. A "
            "forecast of fewer than ten reference years meets the observed terciles of the other years."
        )
        log_step(text)
        if self.keeps_categories and self.climatology.years is None:
            text = Text(
                "The observations have their own tercile categories, and nothing says which years those rest on. The "
                "forecast's probabilities are for the terciles of the whole observed record. Give the categories' "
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

    def _with_event(self, percentile: float, pairs: Pairs) -> "ClimatePlan":
        if self.observed is None:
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


def _members_counted(years: list[int]) -> Step:
    if not years:
        return Step(Text("Derived tercile probabilities by counting members against the forecast's own terciles."))
    text = Text(
        "Derived tercile probabilities by counting members against the forecast's own terciles over the reference "
        "period {years:span} ({years:years})."
    )
    return Step(text, years=years)
