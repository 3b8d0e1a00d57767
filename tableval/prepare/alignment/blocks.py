"""One tile of an alignment as dense blocks of cases by places: its values, its terciles and its counts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tableval.core.errors import TablevalError, show_row, show_value
from tableval.model.categories import Categories, is_beyond
from tableval.model.climatology import Samples
from tableval.model.columns import DISTRIBUTION, EVENT, OBS_CAT, PRED_VARIANCE, TERCILES
from tableval.model.cube import Cube, batches, read_slots
from tableval.prepare.alignment.climate import DRY, ClimatePlan
from tableval.prepare.alignment.counts import WITHOUT_CATEGORY, Count, Status, uncovered_periods
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.reference_years import Reference, joined
from tableval.prepare.alignment.units import noise_of
from tableval.prepare.alignment.variables import Contents
from tableval.prepare.distributions import YEARS_FOR_OWN_CLIMATE, Distributions


@dataclass(frozen=True)
class TileNotes:
    """What a tile found. `candidates` are the years that have values, by the first case of their time of year."""

    counts: dict[Status, Count]
    candidates: dict[int, Reference]


class Block:
    """`targets` are the cases of some times of year and leads, each with all its systems and years."""

    def __init__(
        self, pairs: Pairs, contents: Contents, climate: ClimatePlan, targets: list[np.ndarray], places: np.ndarray
    ) -> None:
        self.pairs, self.contents, self.climate = pairs, contents, climate
        self.cases, self.places = np.concatenate(targets), places
        self.derived: dict[str, np.ndarray] = {}
        self.short: dict[str, np.ndarray] = {}  # by side: where its derived categories lack years
        self.dry = np.zeros((len(self.cases), len(places)), bool)  # the cases that `min_rain` leaves out
        self._members: dict[str, np.ndarray] = {}
        self._observed: dict[str, np.ndarray] = {}
        self._candidates = self._derive(targets) if climate.forecast or climate.observed else {}

    def members(self, name: str) -> np.ndarray:
        """A variable of the forecast, as cases by members by places."""
        if name not in self._members:
            self._members[name] = self.pairs.read_forecast(name, self.cases, self.places)
        return self._members[name]

    def of_case(self, name: str) -> np.ndarray:
        """A variable of the forecast that its members must share."""
        members = self.members(name)
        if members.shape[1] == 1:
            return members[:, 0]
        least, most = np.fmin.reduce(members, axis=1), np.fmax.reduce(members, axis=1)
        if (differing := np.argwhere(~np.isclose(least, most, rtol=1e-7, atol=0, equal_nan=True))).size:
            case, place = differing[0]
            where = self.pairs.forecast.places.labels(self.places[place]) | self.pairs.cases.labels(self.cases[case])
            values = self.pairs.forecast.variables[name].column(name, np.array([least[case, place], most[case, place]]))
            raise TablevalError(
                f"The members of one case hold different values of {name!r}, {show_value(values[0])} and "
                f"{show_value(values[1])}:\n  {show_row(where)}\nIf it is the forecast, name it in align(f=).",
                arguments=["f"],
            )
        return most

    def observed(self, name: str) -> np.ndarray:
        if name not in self._observed:
            self._observed[name] = self.pairs.read_observed(name, self.pairs.partner_layer[self.cases], self.places)
        return self._observed[name]

    @cached_property
    def has_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Which cases the forecast has, and which the observations."""
        pairs = self.pairs
        ours = _has_row(pairs.forecast, pairs.members[self.cases], self.places)
        return ours, _has_row(pairs.observed, pairs.partner_layer[self.cases, None], pairs.partner_place[self.places])

    @cached_property
    def matched(self) -> np.ndarray:
        if self.pairs.keeps_unobserved:
            return self.has_rows[0] & (self.pairs.partner_place[self.places] >= 0) & ~self.dry
        return self.has_rows[0] & self.has_rows[1] & ~self.dry

    def notes(self) -> TileNotes:
        forecast, observed = self.pairs.forecast.variables, self.pairs.observed.variables
        filled = {
            name: self._is_filled(name)
            for name in ("pred", "probability", "below", *self.contents.named_categories)
            if name in forecast
        }
        filled |= {name: ~np.isnan(self.observed(name)) for name in ("obs", "terc_cat", OBS_CAT) if name in observed}
        has_observation = np.any([filled[name] for name in ("obs", "terc_cat", OBS_CAT) if name in filled], axis=0)
        has_forecast = np.any([flags for name, flags in filled.items() if name in forecast], axis=0) & self.has_rows[0]
        classed = {"obs": self.climate.categories.outcome, "pred": self.climate.categories.names[0]}
        filled |= {classed[side]: ~np.isnan(self.derived[classed[side]]) for side in self.short}
        uncovered = np.any([np.zeros(self.pairs.cases.height, bool), *uncovered_periods(self.pairs).values()], axis=0)
        too_dry, has_forecast = has_forecast & self.dry, has_forecast & ~self.dry
        statuses = {
            Status.UNDER_MIN_RAIN: too_dry,
            Status.FORECAST: has_forecast | (~np.isnan(self.members("below")[:, 0]) if "below" in forecast else False),
            Status.MATCHED: self.matched,
            Status.UNMATCHED: has_forecast & ~self.matched,
            Status.UNMATCHED_IN_SPACE: has_forecast & ~self.matched & ~uncovered[self.cases, None],
            Status.PAIRED: (left := has_forecast & has_observation),
            Status.NO_OBSERVED_VALUE: has_forecast & self.matched & ~has_observation,
            Status.NO_FORECAST_VALUE: has_observation & self.matched & ~has_forecast,
        }
        for side, (dry, short, unclassed) in WITHOUT_CATEGORY.items():
            if (name := classed[side]) in filled:
                # A desert is too dry on both sides, and is counted once.
                lacking, left = left & ~filled[name], left & filled[name]
                few = self.short.get(side)
                if side == "pred" and self.climate.has_distributions and not self.climate.has_members:
                    statuses[unclassed] = lacking & np.isnan(self._distribution.variance)
                    lacking = lacking & ~statuses[unclassed]
                statuses |= {unclassed: lacking} if few is None else {dry: lacking & ~few, short: lacking & few}
        if EVENT in self.derived:
            undefined = np.isnan(self.derived[EVENT] + self.derived.get("probability", 0))
            statuses[Status.NO_PERCENTILE] = statuses[Status.PAIRED] & undefined
        counts = {status: Count.of(found, self.cases, self.places) for status, found in statuses.items() if found.any()}
        return TileNotes(counts, self._candidates)

    def _is_filled(self, name: str) -> np.ndarray:
        forecast = self.pairs.forecast.variables
        if name == "below" and all(other in forecast and forecast[other].labels is None for other in TERCILES):
            # Three zeros are no forecast.
            return np.any(sum(self.members(other) for other in TERCILES) > 0, axis=1)
        filled = ~np.isnan(self.members(name)[:, 0])
        return filled if filled.all() else ~np.isnan(self.members(name)).all(axis=1)

    def _derive(self, targets: list[np.ndarray]) -> dict[int, Reference]:
        """Fill `derived` and `short`. Returns what has values among each target's candidates, by its first case."""
        pairs, climate = self.pairs, self.climate
        candidates = [climate.candidates(pairs, target) for target in targets]
        has_forecast = np.zeros(pairs.cases.height, bool)
        has_observation = np.ones(pairs.observed.layers.height, bool)  # years that are not shared are not read
        if climate.observed:
            partners = pairs.partner_layer[self.cases]
            shared = [series for reference in candidates for series in climate.shared(pairs, reference).observed]
            layers = np.unique(joined([partners, *shared]))
            record = pairs.read_observed("obs", layers, self.places)
            has_observation[layers[layers >= 0]] = self._anywhere("obs", layers, ~np.isnan(record))[layers >= 0]
            self._observed["obs"] = record[np.searchsorted(layers, partners)]
        # After the observations, whose chunks would push those of the next tile's forecasts out of the cache.
        if climate.forecast:
            has_forecast[self.cases] = self._anywhere("pred", self.cases, self._is_filled("pred"))
        candidates = [reference.having(has_forecast, has_observation) for reference in candidates]
        references = [climate.shared(pairs, reference) for reference in candidates]

        if climate.has_members and not climate.skips_counting:
            self._count_members(references)
        for name in set(climate.columns) - set(self.derived):
            self.derived[name] = np.full((len(self.cases), len(self.places)), np.nan)
        if climate.observed:
            samples, sampled = self._observed_samples(targets, references)
            record = record[np.searchsorted(layers, sampled)]
            self._classify(samples, record)
            if climate.least_rain is not None:
                self._find_dry(samples.means(record)[samples.of_case], climate.least_rain[self.cases, None])
            if climate.has_distributions and not climate.skips_counting:
                self._place_distributions(samples, sampled, record)
        return {int(target[0]): reference for target, reference in zip(targets, candidates, strict=True)}

    def _count_members(self, references: list[Reference]) -> None:
        climate, members = self.climate, self.members("pred")
        assert climate.forecast is not None
        counted = np.isin(self.cases, joined([cases for reference in references for cases in reference.forecast]))
        samples = climate.climatology.samples(climate.forecast.timeline.take(self.cases), counted)
        for categories in climate.forecast_categories:
            thresholds = categories.thresholds(samples, members, noise_of(self.pairs.forecast, "pred"))
            self.short.setdefault("pred", thresholds.few.copy())
            for name, share in categories.count(members, thresholds.limits).items():
                if PRED_VARIANCE in self.pairs.forecast.variables:
                    share[~np.isnan(self._distribution.variance)] = np.nan  # a centre is no member
                self.derived[name] = share

    def _observed_samples(self, targets: list[np.ndarray], references: list[Reference]) -> tuple[Samples, np.ndarray]:
        """The observed climate of each case, and the layers that those samples count.

        Two leads may share other years with the observations, so each target has series of its own.
        """
        assert self.climate.observed is not None
        observed, of_cases = self.climate.observed.timeline, []
        series: list[np.ndarray] = []
        for target, reference in zip(targets, references, strict=True):
            partners = self.pairs.partner_layer[target]
            met = np.unique(observed.series[partners[partners >= 0]])
            # A case that is not observed yet has no series, but shares its time of year with one.
            unobserved = len(series) if len(met) == 1 else -1
            number = len(series) + np.searchsorted(met, observed.series[partners])
            of_cases.append(np.where(partners >= 0, number, unobserved))
            series += reference.observed

        layers = joined(series)
        record = replace(observed.take(layers), series=np.repeat(np.arange(len(series)), list(map(len, series))))
        cases = replace(self.climate.targets.take(self.cases), series=joined(of_cases) % (len(series) + 1))
        return self.climate.climatology.samples(record, cases=cases), layers

    def _classify(self, samples: Samples, record: np.ndarray) -> None:
        for categories in self.climate.observed_categories:
            thresholds = categories.thresholds(samples, record[:, None], noise_of(self.pairs.observed, "obs"))
            self.derived[categories.outcome] = categories.classify(self.observed("obs"), thresholds.limits)
            if categories.outcome != EVENT:
                self.short["obs"] = thresholds.few

    def _find_dry(self, usual_rain: np.ndarray, least_rain: np.ndarray) -> None:
        is_dry = is_beyond(usual_rain, least_rain, -1)
        if self.climate.choices.keeps_dry:
            self.derived[DRY] = is_dry.astype(float)
        else:
            self.dry = is_dry

    def _place_distributions(self, samples: Samples, layers: np.ndarray, record: np.ndarray) -> None:
        """Distributions are held against their own climate, as counted members are."""
        climate, noise = self.climate, noise_of(self.pairs.observed, "obs")
        assert climate.observed is not None
        short = self.short.setdefault("pred", np.zeros(self._distribution.centre.shape, bool))
        timeline = climate.climatology.timeline(self.pairs.cases.keys[self.cases])
        for series in timeline.split(np.arange(len(self.cases))):
            forecast, partners = self._distribution[series], self.pairs.partner_layer[self.cases[series]]
            if leave_out := climate.choices.leave_out:
                years = climate.observed.timeline.year[partners]
                forecast = forecast.without_fit_means(self.observed("obs")[series], years, leave_out)
            for sample in np.unique(samples.of_case[series]):
                block, chosen = samples.block(np.array([sample])), samples.of_case[series] == sample
                rows, (in_sample,), (years,) = series[chosen], block.cases, block.years
                is_member = np.isnan(forecast.variance[chosen])
                is_partner = layers[in_sample, None] == partners
                for categories in climate.forecast_categories:
                    limits, few = _limits_of(forecast, categories, record[in_sample], years, is_partner, noise)
                    outside = [
                        forecast[chosen].below(limit) if side < 0 else forecast[chosen].above(limit)
                        for limit, side in zip(limits, categories.sides, strict=True)
                    ]
                    for name, share in categories.share_out(outside).items():
                        self.derived[name][rows] = np.where(is_member, self.derived[name][rows], share)
                    short[rows] |= few & ~is_member

    @cached_property
    def _distribution(self) -> Distributions:
        centre, stated = np.fmax.reduce(self.members("pred"), axis=1), self.pairs.forecast.variables
        spread = [self.of_case(name) if name in stated else np.full(centre.shape, np.nan) for name in DISTRIBUTION]
        if (((~np.isnan(self.members("pred"))).sum(axis=1) > 1) & ~np.isnan(spread[0])).any():
            raise TablevalError(
                "A forecast has both several members and a variance. Give a distribution one value, its centre, or "
                "leave the variance out.",
                arguments=["variance"],
            )
        return Distributions(centre, *spread)

    def _anywhere(self, side: str, layers: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Whether a year has a value at any place, so that no result depends on how the places are cut into tiles."""
        found = filled.any(axis=1) | (layers < 0)
        if found.all():
            return found
        others = np.setdiff1d(self.pairs.forecast.every_place, self.places)
        for places in np.array_split(others, -(-len(others) // len(self.places))) if len(others) else ():
            if (empty := np.flatnonzero(~found)).size:
                read = self.pairs.read_forecast if side == "pred" else self.pairs.read_observed
                found[empty] = ~np.isnan(read(side, layers[empty], places)).reshape(len(empty), -1).all(axis=1)
        return found


def _limits_of(
    forecast: Distributions,
    categories: Categories,
    record: np.ndarray,
    years: np.ndarray,
    is_partner: np.ndarray,
    noise: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The thresholds of one series of distributions, as levels by places, and the places with too few years.

    `record` is an observed climate with these `years`. `is_partner` says which of its rows belongs to which forecast.
    """
    is_covered = is_partner @ forecast.exist
    # A short forecast meets the observed thresholds of the other years. For a long one, they only show a desert.
    is_short = is_covered.sum(axis=0) < YEARS_FOR_OWN_CLIMATE
    others = np.where(is_covered & is_short, np.nan, record)
    observed = categories.thresholds(Samples.of_years(years), others[:, None], noise)
    in_reference = is_partner.sum(axis=0) > 0
    limits = forecast.thresholds(list(map(float, categories.levels)), in_reference, observed.limits[:, 0])
    return np.where(observed.exist, limits, np.nan), observed.few


def _has_row(cube: Cube, slots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether any layer in a row of the slots has a row at each place."""
    if cube.order is None:
        return np.logical_and.outer((slots >= 0).any(axis=1), places >= 0)
    runs = batches(np.arange(len(slots)), slots.shape[1] * len(places))
    return np.concatenate([read_slots(cube.has_row, slots[run], places, False).any(axis=1) for run in runs])
