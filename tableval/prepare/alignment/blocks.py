"""One tile of an alignment as dense blocks of cases by places: its values, its terciles and its counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tableval.core.errors import TablevalError, show_row, show_value
from tableval.model.categories import side_of
from tableval.model.cube import Cube, batches, read_slots
from tableval.model.keys import groups_in_order, present
from tableval.prepare.alignment.counts import Count, Fate, uncovered_periods
from tableval.prepare.alignment.derived.distributions import outer_probabilities
from tableval.prepare.alignment.derived.percentiles import share_beyond
from tableval.prepare.alignment.derived.reference_years import Reference
from tableval.prepare.alignment.derived.terciles import Terciles, categorise, count_members
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.units import noise_of
from tableval.prepare.alignment.variables import Variables
from tableval.prepare.distributions import Distributions
from tableval.schema.columns import DISTRIBUTION, EVENT, MODELS, PRED_VARIANCE, TERCILES


@dataclass(frozen=True)
class Notes:
    """What a tile found. `candidates` are the years that have values, by the first case of their time of year."""

    counts: dict[Fate, Count]
    candidates: dict[int, Reference]


class Block:
    """`targets` are the cases of some times of year and leads, each with all its systems and years."""

    def __init__(
        self, pairs: Pairs, variables: Variables, terciles: Terciles, targets: list[np.ndarray], places: np.ndarray
    ) -> None:
        self.pairs, self.variables, self.terciles = pairs, variables, terciles
        self.cases, self.places = np.concatenate(targets), places
        self.derived: dict[str, np.ndarray] = {}
        self.short: dict[str, np.ndarray] = {}  # where a derived column lacks years
        self._members: dict[str, np.ndarray] = {}
        self._observed: dict[str, np.ndarray] = {}
        self._candidates = self._derive(targets) if terciles.columns else {}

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
            return self.has_rows[0] & (self.pairs.partner_place[self.places] >= 0)
        return self.has_rows[0] & self.has_rows[1]

    def notes(self) -> Notes:
        forecast, observed = self.pairs.forecast.variables, self.pairs.observed.variables
        filled = {
            name: self._is_filled(name)
            for name in ("pred", "probability", "below", *self.variables.own_categories)
            if name in forecast
        }
        filled |= {name: ~np.isnan(self.observed(name)) for name in ("obs", "terc_cat") if name in observed}
        has_observation = np.any([filled[name] for name in ("obs", "terc_cat") if name in filled], axis=0)
        has_forecast = np.any([own for name, own in filled.items() if name in forecast], axis=0) & self.has_rows[0]
        filled |= {name: ~np.isnan(self.derived[name]) for name in self.short}
        uncovered = np.any([np.zeros(self.pairs.cases.height, bool), *uncovered_periods(self.pairs).values()], axis=0)
        fates = {
            Fate.FORECAST: has_forecast | (~np.isnan(self.members("below")[:, 0]) if "below" in forecast else False),
            Fate.MATCHED: self.matched,
            Fate.UNMATCHED: has_forecast & ~self.matched,
            Fate.UNMATCHED_IN_SPACE: has_forecast & ~self.matched & ~uncovered[self.cases, None],
            Fate.PAIRED: (left := has_forecast & has_observation),
            Fate.NO_OBSERVED_VALUE: has_forecast & self.matched & ~has_observation,
            Fate.NO_FORECAST_VALUE: has_observation & self.matched & ~has_forecast,
        }
        for name, (dry, short, unclassed) in {
            "terc_cat": (Fate.OBSERVED_DRY, Fate.OBSERVED_SHORT, Fate.OBSERVED_UNCLASSED),
            "below": (Fate.FORECAST_DRY, Fate.FORECAST_SHORT, Fate.FORECAST_UNCLASSED),
        }.items():
            if name in filled:
                # A desert is too dry on both sides, and is counted once.
                lacking, left = left & ~filled[name], left & filled[name]
                few = self.short.get(name)
                if name == "below" and self.terciles.of_distributions and not self.terciles.has_members:
                    fates[unclassed] = lacking & np.isnan(self._distribution.variance)
                    lacking = lacking & ~fates[unclassed]
                fates |= {unclassed: lacking} if few is None else {dry: lacking & ~few, short: lacking & few}
        if EVENT in self.derived:
            undefined = np.isnan(self.derived[EVENT] + self.derived.get("probability", 0))
            fates[Fate.NO_PERCENTILE] = fates[Fate.PAIRED] & undefined
        counts = {fate: Count.of(found, self.cases, self.places) for fate, found in fates.items() if found.any()}
        return Notes(counts, self._candidates)

    def _is_filled(self, name: str) -> np.ndarray:
        forecast = self.pairs.forecast.variables
        if name == "below" and all(other in forecast and forecast[other].labels is None for other in TERCILES):
            # Three zeros are no forecast.
            return np.any(sum(self.members(other) for other in TERCILES) > 0, axis=1)
        filled = ~np.isnan(self.members(name)[:, 0])
        return filled if filled.all() else ~np.isnan(self.members(name)).all(axis=1)

    def _derive(self, targets: list[np.ndarray]) -> dict[int, Reference]:
        pairs, terciles, shape = self.pairs, self.terciles, (len(self.cases), len(self.places))
        labelled = [terciles.candidates(pairs, cases) for cases in targets]
        planned = [terciles.shared(candidates) for candidates in labelled]
        row, has_forecast = np.zeros(pairs.cases.height, int), np.zeros(pairs.cases.height, bool)
        row[self.cases] = np.arange(len(self.cases))
        has_observation = np.ones(pairs.observed.layers.height, bool)  # years that are not shared are not read
        if terciles.forecast:
            has_forecast[self.cases] = self._anywhere("pred", self.cases, self._is_filled("pred"))
        if terciles.forecast or terciles.of_distributions:
            probabilities, self.short["below"] = np.full((3, *shape), np.nan), np.zeros(shape, bool)
            self.derived |= dict(zip(TERCILES, probabilities, strict=True))
        if terciles.observed:
            partners = pairs.partner_layer[self.cases]
            layers = np.unique(np.concatenate([partners, *(own for plan in planned for own in plan.observed)]))
            record = pairs.read_observed("obs", layers, self.places)
            has_observation[layers[layers >= 0]] = self._anywhere("obs", layers, ~np.isnan(record))[layers >= 0]
            self._observed["obs"] = record[np.searchsorted(layers, partners)]
        if "terc_cat" in terciles.columns:
            self.derived["terc_cat"], self.short["terc_cat"] = np.full(shape, np.nan), np.zeros(shape, bool)
        percentile = terciles.percentile
        self.derived |= {name: np.full(shape, np.nan) for name in ("probability", EVENT) if name in terciles.columns}

        found = {}
        for cases, plan in zip(targets, labelled, strict=True):
            found[int(cases[0])] = candidates = Reference(
                [own[has_forecast[own]] for own in plan.forecast], [own[has_observation[own]] for own in plan.observed]
            )
            reference = terciles.shared(candidates)
            if terciles.forecast and terciles.has_members and terciles.is_counted:
                for own, years in zip(terciles.forecast.split(cases), reference.forecast, strict=True):
                    self.short["below"][row[own]] = count_members(
                        self.members("pred"), row[own], row[years], noise_of(pairs.forecast, "pred"), probabilities
                    )
                    if percentile and terciles.gives_probability:
                        members = self.members("pred")
                        self.derived["probability"][row[own]] = share_beyond(
                            members[row[own]], members[row[years]], noise_of(pairs.forecast, "pred"), percentile
                        )
            if terciles.forecast and PRED_VARIANCE in pairs.forecast.variables:
                # A centre is no member to be counted.
                is_member = np.isnan(self._distribution.variance[row[cases]])
                probabilities[:, row[cases]] = np.where(is_member, probabilities[:, row[cases]], np.nan)
            if terciles.observed:
                noise = noise_of(pairs.observed, "obs")
                paired = cases[pairs.partner_layer[cases] >= 0]
                series = terciles.observed.series[pairs.partner_layer[paired]]
                for one, years in zip(np.unique(series), reference.observed, strict=True):
                    rows = row[paired[series == one]]
                    if "terc_cat" in self.derived:
                        categories = categorise(self._observed["obs"][rows], record[np.isin(layers, years)], noise)
                        self.derived["terc_cat"][rows], self.short["terc_cat"][rows] = categories
                    if percentile:
                        self.derived[EVENT][rows] = share_beyond(
                            self._observed["obs"][rows, None], record[np.isin(layers, years), None], noise, percentile
                        )
                    if terciles.of_distributions:
                        # Cases that are not observed yet have no series, but share their time of year with one.
                        rows = row[cases] if len(reference.observed) == 1 else rows
                        self._derive_exact(rows, years, record[np.searchsorted(layers, years)], noise)
        if not terciles.is_counted:
            self.short.pop("below", None)
        return found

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

    def _derive_exact(self, rows: np.ndarray, years: np.ndarray, record: np.ndarray, noise: float) -> None:
        """`years` are the observed layers of the reference, in rising order, and `record` has their values."""
        terciles, keys = self.terciles, self.pairs.cases.keys[self.cases[rows]]
        system, _ = groups_in_order(keys, present(keys, MODELS))
        for cases in (rows[system == number] for number in np.unique(system)):
            forecast, partners = self._distribution[cases], self.pairs.partner_layer[self.cases[cases]]
            if terciles.leave_out and terciles.observed:
                observed = self._observed["obs"][cases]
                forecast = forecast.without_fit_means(observed, terciles.observed.year[partners], terciles.leave_out)
            record_row = np.where(np.isin(partners, years), np.searchsorted(years, partners), -1)
            below, above, few = outer_probabilities(forecast, record_row, record, noise)
            found = {"below": below, "normal": np.maximum(1 - below - above, 0), "above": above}
            if terciles.percentile and terciles.gives_probability:
                below, above, _ = outer_probabilities(forecast, record_row, record, noise, terciles.percentile)
                found["probability"] = below if side_of(terciles.percentile) < 0 else above
            is_member = np.isnan(forecast.variance)
            for name, values in found.items():
                self.derived[name][cases] = np.where(is_member, self.derived[name][cases], values)
            self.short["below"][cases] = np.where(is_member, self.short["below"][cases], few)

    def _anywhere(self, side: str, layers: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Whether a year has a value at any place, so that no result depends on how the places are cut into tiles."""
        found, others = filled.any(axis=1) | (layers < 0), np.setdiff1d(self.pairs.forecast.every_place, self.places)
        for places in np.array_split(others, -(-len(others) // len(self.places))) if len(others) else ():
            if (empty := np.flatnonzero(~found)).size:
                read = self.pairs.read_forecast if side == "pred" else self.pairs.read_observed
                found[empty] = ~np.isnan(read(side, layers[empty], places)).reshape(len(empty), -1).all(axis=1)
        return found


def _has_row(cube: Cube, slots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether any layer in a row of the slots has a row at each place."""
    if cube.order is None:
        return np.logical_and.outer((slots >= 0).any(axis=1), places >= 0)
    runs = batches(np.arange(len(slots)), slots.shape[1] * len(places))
    return np.concatenate([read_slots(cube.has_row, slots[run], places, False).any(axis=1) for run in runs])
