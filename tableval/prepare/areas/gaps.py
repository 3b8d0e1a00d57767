"""Gaps in the record of an area's places: which values both sides have, and a mean that allows for those they lack."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.model.columns import DIMENSIONS, REPETITIONS
from tableval.model.cube import Reader, batches
from tableval.model.keys import groups_in_order, present
from tableval.prepare.regridding import LEAST_COVERAGE

READ_AT_ONCE = 2**23
_MOST_ROUNDS = 500
_SETTLED = 1e-11  # of the largest level


@dataclass(frozen=True)
class Side:
    """Forecasts or observations, by one layer of each case."""

    read: Reader
    layers: np.ndarray
    periods: np.ndarray  # the number of each layer's period


@dataclass(frozen=True)
class SharedValues:
    """Where the observations and the forecasts all have a value. A side without any value in a period has no say."""

    bits: np.ndarray  # periods by places, eight places to a byte
    is_paired: np.ndarray  # the periods in which both sides have values
    is_covered: np.ndarray  # the places that both sides have in any of those

    @classmethod
    def of(cls, observed: Side, forecasts: Sequence[Side], period_count: int, places: np.ndarray) -> "SharedValues":
        bits = np.tile(np.packbits(np.ones(len(places), bool)), (period_count, 1))
        has_observed, has_forecast = np.zeros_like(bits), np.zeros_like(bits)
        for side in (observed, *forecasts):
            has_any = has_observed if side is observed else has_forecast
            for run in batches(np.arange(len(side.layers)), len(places), READ_AT_ONCE) if len(side.layers) else ():
                filled = np.packbits(~np.isnan(side.read(side.layers[run], places)), axis=1)
                has_values = filled.any(axis=1)
                np.bitwise_and.at(bits, side.periods[run][has_values], filled[has_values])
                np.bitwise_or.at(has_any, side.periods[run], filled)
        has_both = has_observed & has_forecast
        is_covered = np.unpackbits(np.bitwise_or.reduce(has_both), count=len(places)).astype(bool)
        return cls(bits, np.count_nonzero(has_both, axis=1) > 0, is_covered | (not is_covered.any()))

    def read(self, periods: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Periods by places. Period -1 has no observation, so any forecast may count."""
        shared = np.unpackbits(self.bits[periods], axis=1)[:, places].astype(bool)
        return shared | (periods < 0)[:, None]


@dataclass(frozen=True)
class Gaps:
    """How the layers of one variable belong together, so that a missing place can be allowed for."""

    case: np.ndarray  # for each layer; members share it
    series: np.ndarray  # for each layer: its time of year, system and lead, in which a place has one level
    shared: SharedValues | None
    periods: np.ndarray  # for each layer, as `shared` numbers them

    @classmethod
    def of(
        cls,
        keys: pl.DataFrame,
        roles: Sequence[str] = DIMENSIONS,
        shared: SharedValues | None = None,
        periods: np.ndarray | None = None,
    ) -> "Gaps":
        """`keys` are those of the layers, and `roles` the dimensions that tell the variable's cases apart."""
        case = groups_in_order(keys, present(keys, roles))[0]
        lasting = [role for role in present(keys, roles) if role not in REPETITIONS]
        if keys.schema.get("date") in (pl.Date, pl.Datetime):
            keys = keys.with_columns(pl.col("date").dt.month())
            lasting.append("date")
        return cls(case, groups_in_order(keys, lasting)[0], shared, case if periods is None else periods)

    def may_count(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Layers by places: false where the other side lacks a value."""
        if self.shared is None:
            return np.ones((len(layers), len(places)), bool)
        return self.shared.read(self.periods[layers], places)

    def mean(self, layers: np.ndarray, places: np.ndarray, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """One area's mean in all the `layers` of a series. `values` are those layers by the area's `places`."""
        counts = ~np.isnan(values)
        shared = counts & self.may_count(layers, places)
        # Where the other side lacks most of the area, there is no pair, and this side's value stands alone.
        counts = np.where((shared @ shares >= LEAST_COVERAGE)[:, None], shared, counts)
        is_fitted = np.ones(len(layers), bool)
        if self.shared is not None:
            # Levels from the same periods on both sides leave a perfect forecast perfect.
            is_paired = self.shared.is_paired[self.periods[layers]] & (self.periods[layers] >= 0)
            is_fitted = is_paired if is_paired.any() else is_fitted
        cases = _case_means(np.where(counts, values, np.nan)[is_fitted], self.case[layers][is_fitted])
        has_level = ~np.isnan(cases).all(axis=0)
        if not has_level.any():
            return np.full(len(layers), np.nan)
        cases = cases[~np.isnan(cases).all(axis=1)]
        counted = np.where(counts, values, np.nan)[:, has_level]
        return _mean_at_full_level(counted, cases[:, has_level], shares[has_level])


def _case_means(values: np.ndarray, case: np.ndarray) -> np.ndarray:
    """A row for each case, with the mean of its members."""
    distinct, row = np.unique(case, return_inverse=True)
    totals, counts = np.zeros((2, len(distinct), values.shape[1]))
    np.add.at(totals, row, np.nan_to_num(values))
    np.add.at(counts, row, ~np.isnan(values))
    return totals / np.where(counts > 0, counts, np.nan)


def _mean_at_full_level(values: np.ndarray, record: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The mean of the places that have a value, moved from their usual level to that of all places.

    A wet year adds to each place in proportion to its level, and a warm year adds the same to all. The `record`, which
    has the same places as columns, shows which of the two fits.
    """
    weights = ~np.isnan(values) * shares
    covered = weights.sum(axis=1)
    weights /= np.where(covered < LEAST_COVERAGE, np.nan, covered)[:, None]
    plain = (np.nan_to_num(values) * weights).sum(axis=1)
    is_amount = not (values < 0).any()
    levels, misfit = _additive_levels(record, shares)
    if is_amount:
        factors, proportional_misfit = _proportional_levels(record, shares)
        if proportional_misfit < misfit:
            usual = weights @ factors
            return plain * np.average(factors, weights=shares) / np.where(usual > 0, usual, np.inf)
    moved = plain + np.average(levels, weights=shares) - weights @ levels
    return np.where(plain == 0, 0, moved.clip(0)) if is_amount else moved


def _additive_levels(record: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Fits value = place's level + period's anomaly. A gauge's own mean would hold the weather of its own years."""
    filled, values = (~np.isnan(record)).astype(float), np.nan_to_num(record)
    of_places, of_periods = values.sum(axis=0), values @ shares
    lengths, covered = filled.sum(axis=0), filled @ shares
    levels = of_places / lengths
    for _ in range(_MOST_ROUNDS):
        anomalies = (of_periods - filled @ (shares * levels)) / covered
        before, levels = levels, (of_places - anomalies @ filled) / lengths
        if _has_settled(before, levels):
            break
    return levels, np.nansum((record - anomalies[:, None] - levels) ** 2 * shares)


def _proportional_levels(record: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Fits value = place's level times period's ratio."""
    filled, values = (~np.isnan(record)).astype(float), np.nan_to_num(record)
    of_places, of_periods = values.sum(axis=0), values @ shares
    levels = of_places / filled.sum(axis=0)
    for _ in range(_MOST_ROUNDS):
        ratios = _divided(of_periods, filled @ (shares * levels))
        before, levels = levels, _divided(of_places, ratios @ filled)
        if _has_settled(before, levels):
            break
    return levels, np.nansum((record - ratios[:, None] * levels) ** 2 * shares)


def _has_settled(before: np.ndarray, after: np.ndarray) -> bool:
    return bool(np.abs(after - before).max() <= _SETTLED * np.abs(after).max())


def _divided(totals: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.divide(totals, expected, out=np.zeros_like(totals), where=expected > 0)
