"""The tercile probabilities and categories that the inputs lack."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Caution, Step, emit, log_step, warn
from tableval.core.threads import in_threads
from tableval.model.categories import is_beyond, side_of
from tableval.model.climatology import NoClimatology
from tableval.model.cube import batches
from tableval.prepare.alignment.derived.percentiles import EventDefined, NoEventProbability
from tableval.prepare.alignment.derived.reference_years import (
    Record,
    Reference,
    YearsLacking,
    lacking_years,
    share_years,
)
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.variables import SIDES, Variables
from tableval.prepare.climatology import block_thresholds, categories_of
from tableval.prepare.distributions import YEARS_FOR_OWN_CLIMATE
from tableval.schema.columns import EVENT, PRED_VARIANCE, TERCILES

_ROUGH_BELOW_YEARS = 10
_CACHED_VALUES = 2**18


class OwnTercilesKept(Step):
    side: str

    def wording(self) -> Text:
        if self.side == "pred":
            return Text("Kept the forecast's own tercile probabilities.")
        return Text("Kept the observations' own tercile categories.")


_NO_MEMBERS = Text("Derived no tercile probabilities, because the forecast has no ensemble members.")
_DISTRIBUTION_TERCILES_DERIVED = Text(
    "Derived tercile probabilities from the forecast distributions, at the terciles of their own climate. A forecast "
    "of fewer than ten reference years meets the observed terciles of the other years."
)
_LEAVE_OUT_UNKNOWN = Text(
    "Nothing says whether the forecast distributions were cross-validated, so they are taken as they stand. A "
    "cross-validated hindcast, such as CPT's, then scores too low. Give leave_out= the number of years that each of "
    "its fits left out, or 0 if it was not cross-validated."
)
_NO_OBSERVED_THRESHOLDS = Text(
    "Derived no tercile probabilities from the forecast distributions: that needs a record of observed amounts."
)
_CATEGORIES_OF_UNKNOWN_YEARS = Text(
    "The observations have their own tercile categories, and nothing says which years those rest on. The "
    "forecast's probabilities are for the terciles of the whole observed record. Give the categories' reference "
    "period in years=, or drop their column."
)


class NoRecord(Step):
    side: str

    def wording(self) -> Text:
        if self.side == "pred":
            return Text(
                "Derived no tercile probabilities: terciles need at least 3 reference years for a time of year."
            )
        return Text("Derived no observed categories: terciles need at least 3 reference years for a time of year.")


_FORECAST_OUTSIDE_REFERENCE = Text(
    "No tercile probabilities could be derived from the forecast's own record, because it has fewer than 3 of the "
    "years {asked:span} that years= asks for. Give the whole hindcast, or change years=."
)
_YEARS_UNUSED = Text(
    "The observations have their own tercile categories, which years= does not change. "
    "Drop that column to derive them from the reference period."
)


class ForecastTercilesDerived(Step):
    years: list[int]  # none where the table has no years

    def wording(self) -> Text:
        if not self.years:
            return Text("Derived tercile probabilities by counting members against the forecast's own terciles.")
        return Text(
            "Derived tercile probabilities by counting members against the forecast's own terciles over the reference "
            "period {years:span} ({years:years})."
        )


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


_REFERENCE_VARIES = Text("For some times of year or leads the reference years are others, within {years:span}.")


@dataclass(frozen=True)
class Terciles:
    """What is derived: a side's record is None where nothing is."""

    forecast: Record | None
    observed: Record | None
    years: list[int] | None
    wanted: bool  # whether the result has tercile probabilities
    of_distributions: bool = False  # whether forecasts with a variance get probabilities
    percentile: float | None = None  # of an event, which has the same reference years
    gives_probability: bool = False  # of that event
    keeps_categories: bool = False  # the observations have their own, and their record only gives thresholds
    is_counted: bool = True  # not where a later step replaces the members' probabilities
    has_members: bool = True  # otherwise the forecast's record is that of distributions
    leave_out: int = 0  # the years that a cross-validated distribution left out of each fit

    def with_event(self, percentile: float, pairs: Pairs) -> "Terciles":
        if self.observed is None:
            raise TablevalError(
                "percentile= needs a record of observed amounts, at least 3 years long, and a forecast of amounts, "
                "terciles or one event. Give such tables.",
                arguments=["percentile"],
            )
        emit(EventDefined(percentile))
        held, is_low = pairs.forecast.variables, side_of(percentile) < 0
        gives_probability = bool(self.forecast or self.of_distributions) and "probability" not in held
        if not gives_probability:
            column = next((own for own in ("probability", "below" if is_low else "above") if own in held), "pred")
            emit(NoEventProbability(column, "low" if is_low else "high"))
        return replace(self, percentile=percentile, gives_probability=gives_probability)

    @classmethod
    def plan(
        cls, pairs: Pairs, variables: Variables, years: list[int] | None, for_event: bool, leave_out: int | None = None
    ) -> "Terciles":
        if leave_out is not None and PRED_VARIANCE not in pairs.forecast.variables:
            raise TablevalError(
                "leave_out= describes a forecast that is a distribution. Give its variance in variance=, or drop it.",
                arguments=["leave_out", "variance"],
            )
        if variables.own_categories:
            return cls(None, None, years, False)
        forecast = _forecast_record(pairs, years)
        wanted = forecast is not None or all(name in pairs.forecast.variables for name in TERCILES)
        needed = years is not None or (wanted and "pred" not in variables.amounts)
        stated = _lacks_probabilities(pairs) and PRED_VARIANCE in pairs.forecast.variables
        observed = _observed_record(pairs, variables, years, needed, stated or for_event)
        if stated:
            emit(Step(_DISTRIBUTION_TERCILES_DERIVED) if observed else Step(_NO_OBSERVED_THRESHOLDS))
        exact, keeps = bool(stated and observed), "terc_cat" in pairs.observed.variables
        if exact and keeps and years is None:
            warn(_CATEGORIES_OF_UNKNOWN_YEARS)
        hindcast = _long_record(pairs, years) if exact else None
        if hindcast and leave_out is None:
            warn(_LEAVE_OUT_UNKNOWN)
        return cls(
            forecast or hindcast,
            observed,
            years,
            wanted or exact,
            exact,
            keeps_categories=keeps,
            has_members=forecast is not None,
            leave_out=leave_out or 0,
        )

    @property
    def columns(self) -> list[str]:
        return [
            *(TERCILES if self.forecast or self.of_distributions else ()),
            *["terc_cat"] * bool(self.observed and not self.keeps_categories),
            *["probability"] * self.gives_probability,
            *[EVENT] * (self.percentile is not None),
        ]

    def candidates(self, pairs: Pairs, cases: np.ndarray) -> Reference:
        """All that could count for the cases of one time of year and lead, as far as the labels show."""
        systems, records = [], []
        if self.forecast:
            systems = [own[self.forecast.usable[own]] for own in self.forecast.split(cases)]
        if self.observed:
            partners = pairs.partner_layer[cases]
            series = np.unique(self.observed.series[partners[partners >= 0]])
            records = [np.flatnonzero((self.observed.series == one) & self.observed.usable) for one in series]
        return Reference(systems, records)

    def shared(self, candidates: Reference) -> Reference:
        return share_years(candidates, self.forecast, self.observed)

    def lacking(self, candidates: Sequence[Reference]) -> Iterator[YearsLacking]:
        for side, record, series in self._sides(candidates):
            if self.years and (lacking := sorted(set(lacking_years(record, series, self.years, side == "pred")))):
                yield YearsLacking(SIDES[side], self.years, lacking, bool(self.forecast and self.observed))

    def steps(self, references: Sequence[Reference]) -> Iterator[Step]:
        held: set[tuple[int, ...]] = set()
        for side, record, series in self._sides(references):
            periods = Counter(
                tuple(np.unique(record.year[rows]).tolist()) for rows in series if len(rows) and record.has_years
            )
            held |= set(periods)
            usual = list(periods.most_common(1)[0][0]) if periods else []
            if self.has_members if side == "pred" else not self.keeps_categories:
                yield (ForecastTercilesDerived if side == "pred" else ObservedTercilesDerived)(usual)
        if len(held) > 1:
            yield Step(_REFERENCE_VARIES, years=sorted(set().union(*held)))

    def _sides(self, references: Sequence[Reference]) -> Iterator[tuple[str, Record, list[np.ndarray]]]:
        if self.forecast:
            yield "pred", self.forecast, [cases for reference in references for cases in reference.forecast]
        if self.observed:
            yield "obs", self.observed, [layers for reference in references for layers in reference.observed]


def count_members(
    members: np.ndarray, cases: np.ndarray, reference: np.ndarray, noise: float, out: np.ndarray
) -> np.ndarray:
    """Fill `out` with the three probabilities of one series' `cases`, which are rows of `members` like its `reference`.

    Returns the places that have too few years.
    """

    def count(places: np.ndarray) -> np.ndarray:
        part = members[:, :, places[0] : places[-1] + 1]
        own = part[cases]
        thresholds = block_thresholds(own if np.array_equal(cases, reference) else part[reference], noise)
        size = own.shape[1] - np.isnan(own).sum(axis=1, dtype=np.int32)
        below, above = (
            is_beyond(own, limit, sign).sum(axis=1, dtype=np.int32)
            for limit, sign in ((thresholds.lower, -1), (thresholds.upper, 1))
        )
        divisor = np.where((size > 0) & ~np.isnan(thresholds.lower), size, np.nan)
        out[:, cases, places[0] : places[-1] + 1] = np.stack([below, size - below - above, above]) / divisor
        return thresholds.few

    runs = batches(np.arange(members.shape[2]), len(cases) * members.shape[1], _CACHED_VALUES)
    return np.concatenate(in_threads(count, runs))


def categorise(values: np.ndarray, reference: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The categories of one observed series, and the places that have too few years."""
    thresholds = block_thresholds(reference[:, None], noise)
    return categories_of(values, thresholds), thresholds.few


def _lacks_probabilities(pairs: Pairs) -> bool:
    return "pred" in pairs.forecast.variables and not any(name in pairs.forecast.variables for name in TERCILES)


def _forecast_record(pairs: Pairs, years: list[int] | None) -> Record | None:
    forecast = pairs.forecast
    if all(name in forecast.variables for name in TERCILES):
        emit(OwnTercilesKept("pred"))
    if not _lacks_probabilities(pairs):
        return None
    if "member" not in forecast.names or forecast.layers.keys["member"].n_unique() < 2:
        if PRED_VARIANCE not in forecast.variables:
            log_step(_NO_MEMBERS)
        return None
    forecast.without_repeats()
    forecast.require_amounts("pred")
    try:
        return Record.of(pairs.cases, years)
    except NoClimatology:
        emit(NoRecord("pred") if years is None else Caution(_FORECAST_OUTSIDE_REFERENCE, asked=years))
        return None


def _long_record(pairs: Pairs, years: list[int] | None) -> Record | None:
    """That of distributions with a climate of their own. As an ensemble does, they share its years with the record."""
    try:
        record = Record.of(pairs.cases, years)
    except NoClimatology:
        return None
    paired = record.series[record.usable & (pairs.partner_layer >= 0)]
    return record if np.bincount(paired).max(initial=0) >= YEARS_FOR_OWN_CLIMATE else None


def _observed_record(
    pairs: Pairs, variables: Variables, years: list[int] | None, needed: bool, for_thresholds: bool
) -> Record | None:
    if "terc_cat" in pairs.observed.variables:
        emit(OwnTercilesKept("obs"))
        if not (for_thresholds and "obs" in variables.amounts):
            if years is not None:
                warn(_YEARS_UNUSED)
            return None
    if "obs" not in variables.amounts:
        return None
    try:
        return Record.of(pairs.observed.layers, years)
    except NoClimatology as error:
        if needed:
            message = f"The observations cannot be put into terciles. {error}"
            raise TablevalError(message, arguments=error.arguments) from None
        emit(NoRecord("obs"))
        return None
