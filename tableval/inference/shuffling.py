"""What shuffling the years would do to the agreement of forecasts and outcomes, from its exact moments.

A series has centred forecasts A and outcomes B, with a row for each year. Its agreement is the trace of G = A Bᵀ.
Over all orders of N years that has the mean 0, the variance ΣG² / (N - 1) and the third moment
N ΣG³ / ((N - 1)(N - 2)). NaN stands for an undefined value.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, permutations

import numpy as np

from tableval.core.grouping import Integers
from tableval.inference.draws import Floats

FEWEST_YEARS = 3  # the third moment needs them; a trend takes one more
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Runs:
    """Rows that lie series after series."""

    starts: Integers
    lengths: Integers

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def repeat(self, values: Floats) -> Floats:
        return np.repeat(values, self.lengths, axis=-1)

    def departures(self, values: Floats, time: Floats | None = None, weights: Floats | None = None) -> Floats:
        """From each series' mean, or from its line over `time`, times the weights. Mere rounding becomes 0."""

        def weighed(terms: Floats) -> Floats:
            return terms if weights is None else terms * weights

        def centred(terms: Floats) -> Floats:
            return terms - self.repeat(self.total(weighed(terms)) / mass)

        mass = self.lengths if weights is None else self.total(weights)
        left = centred(values)
        if time is not None:
            time = centred(time)
            spread = self.total(weighed(time * time))
            left -= time * self.repeat(self.total(weighed(left * time)) / np.where(spread > 0, spread, 1))
        varies = self.total(left * left) > _ROUNDING**2 * self.total(values * values)
        return weighed(left if varies.all() else left * self.repeat(varies.astype(float)))

    def power_sum(self, forecasts: Floats, outcomes: Floats, power: int) -> Floats:
        """The sum of the elements of each series' G to this power. Expanded, it needs no G."""
        total = np.zeros(len(self.starts))
        for factors in combinations_with_replacement(range(len(forecasts)), power):
            a, b = (self.total(side[list(factors)].prod(axis=0)) for side in (forecasts, outcomes))
            total += len(set(permutations(factors))) * a * b
        return total


def skewness(cubes: Floats | float, years: Floats | float) -> Floats:
    """Of the agreement, from ΣG³ of a G that is scaled to a variance of 1 / (N - 1)."""
    return np.asarray(cubes * years * np.sqrt(years - 1) / (years - 2))


def upper_tail(z: Floats, skew: Floats) -> Floats:
    """Of a standardised Pearson III distribution. A negative skewness counts as 0, which errs on the safe side."""
    from scipy.special import gammaincc, ndtr

    skewed = skew > 1e-6
    shape = 4 / np.where(skewed, skew, 1) ** 2
    return np.where(skewed, gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0)), ndtr(-z))


@dataclass(frozen=True)
class Pool:
    """Weighted sums over several series, whose years are shuffled together. Pools can be added to each other."""

    years: np.ndarray  # sorted
    products: Floats  # of each series' G, scaled so that its ΣG² is 1, with 0 for the years that it lacks
    z: float
    weight: float
    squared_weight: float
    length: float
    presence: Floats  # of 1 / √N for each year that a series has
    joint_presence: Floats  # of 1 / N for each pair of such years

    def __add__(self, other: "Pool") -> "Pool":
        years = np.union1d(self.years, other.years)
        products, joint = np.zeros((2, len(years), len(years)))
        presence = np.zeros(len(years))
        for pool in (self, other):
            at = np.searchsorted(years, pool.years)
            products[np.ix_(at, at)] += pool.products
            joint[np.ix_(at, at)] += pool.joint_presence
            presence[at] += pool.presence
        z, weight, length = self.z + other.z, self.weight + other.weight, self.length + other.length
        return Pool(years, products, z, weight, self.squared_weight + other.squared_weight, length, presence, joint)

    def standardised(self) -> tuple[float, float]:
        """The summed agreement in its standard deviations, and its skewness."""
        squared = self.products * self.products
        squares, own = float(squared.sum()), self.squared_weight
        if squares <= _ROUNDING * own:
            return np.nan, np.nan
        variance = squares + max(squares - own, 0) * (self._shortfall_from_gaps() - 1)
        cubes = np.vdot(squared, self.products) / squares**1.5
        return self.z / variance**0.5, float(skewness(cubes, self.length / self.weight))

    def _shortfall_from_gaps(self) -> float:
        """By what factor ΣG² understates the covariances between the series. It is 1 if all have the same years.

        The agreements of two series covary in proportion to the share of years that they have in common, but
        their G overlap only in the square of that share.
        """
        shares = self.presence @ self.presence - self.squared_weight
        squared_shares = np.vdot(self.joint_presence, self.joint_presence) - self.squared_weight
        return float(shares / squared_shares) if squared_shares > 1e-9 * self.squared_weight else 1.0
