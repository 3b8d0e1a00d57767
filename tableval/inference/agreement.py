"""How well series of forecasts and outcomes agree, and what shuffling the years would do to that.

A series has centred forecasts A and outcomes B, with a row for each year. Its agreement is the trace of G = A Bᵀ.
Over all orders of N years that has the mean 0, the variance ΣG² / (N - 1) and the third moment
N ΣG³ / ((N - 1)(N - 2)). NaN stands for an undefined value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations_with_replacement, permutations

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError
from tableval.core.grouping import Integers
from tableval.engine.cases import Cases
from tableval.engine.ensembles import MEAN, OBSERVED
from tableval.engine.plan import Forecast
from tableval.engine.probabilities import CategoryForecast, SingleEvent
from tableval.engine.summing import sum_by
from tableval.inference.draws import Floats

_MOST_POOLED_YEARS = 3000  # a pool holds a number for each pair of them
_FEWEST_YEARS = 3  # the third moment needs them; each straight line takes one more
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

    def departures(self, values: Floats, along: Sequence[Floats] = (), weights: Floats | None = None) -> Floats:
        """From each series' mean and its straight lines `along` other values, times the weights. Rounding becomes 0."""
        weight = 1.0 if weights is None else weights
        mass = self.lengths if weights is None else self.total(weights)
        lines: list[Floats] = []

        def residuals(terms: Floats) -> Floats:
            left = terms - self.repeat(self.total(weight * terms) / mass)
            for line in lines:
                spread = self.total(weight * line * line)
                left -= line * self.repeat(self.total(weight * left * line) / np.where(spread > 0, spread, 1))
            varies = self.total(left * left) > _ROUNDING**2 * self.total(terms * terms)
            return left if varies.all() else left * self.repeat(varies.astype(float))

        for other in along:
            lines.append(residuals(other))
        return weight * residuals(values)

    def varies(self, values: Floats) -> np.ndarray:
        return np.maximum.reduceat(values, self.starts) > np.minimum.reduceat(values, self.starts)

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
        return Pool(
            years,
            products,
            z=self.z + other.z,
            weight=self.weight + other.weight,
            squared_weight=self.squared_weight + other.squared_weight,
            length=self.length + other.length,
            presence=presence,
            joint_presence=joint,
        )

    def standardised(self) -> tuple[float, float]:
        """The summed agreement in its standard deviations, and its skewness."""
        squared = self.products * self.products
        squares = float(squared.sum())
        if squares <= _ROUNDING * self.squared_weight:
            return np.nan, np.nan
        between_series = max(squares - self.squared_weight, 0)
        variance = squares + between_series * (self._shortfall_from_gaps() - 1)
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


def compared_values(forecast: Forecast) -> tuple[list[pl.Expr], list[pl.Expr]]:
    """What is forecast and what happened, for each case."""
    if isinstance(forecast, CategoryForecast):
        return list(accumulate(forecast.p[:-1])), list(accumulate(forecast.e[:-1]))
    if isinstance(forecast, SingleEvent):
        return [forecast.events[0].p], [forecast.events[0].e]
    return [MEAN], [OBSERVED]


@dataclass(frozen=True)
class Series:
    """Series in the order of their groups."""

    runs: Runs
    # For each year of each series.
    years: pl.Series
    forecasts: Floats
    outcomes: Floats
    # For each series.
    group: Integers
    cases: Integers
    is_short: np.ndarray
    weight: Floats
    size: Floats  # the root of ΣG²; NaN for a series that is constant or too short, and so tells nothing
    z: Floats
    shared_trend: Floats  # the part of the correlation that detrending took out

    @classmethod
    def of(cls, cases: Cases, forecast: Forecast, detrend: bool, are_weeks: bool) -> "Series":
        """From cases that have a `series` and a `year`, and weights above 0. The cases of weeks have a `day`."""
        forecast_values, outcome_values = compared_values(forecast)
        terms = {f"value{k}": value for k, value in enumerate([*forecast_values, *outcome_values])}
        weighted = "w" in cases.frame.columns
        others = ["w"] * weighted + ["day"] * are_weeks
        rows = cases.frame.lazy().select("g", "series", "year", *others, **terms).collect()
        # The cases of one week are averaged, and so are rows that dim_check=False lets through twice.
        yearly = sum_by(rows, ["series", "year"], count=True)
        starts = grouping.run_starts(yearly.select("g", "series"))
        runs = Runs(starts, np.diff(starts, append=yearly.height))
        repeats = yearly["n"].to_numpy()
        values = np.array([yearly[name].to_numpy() for name in terms]) / repeats
        weights = yearly["w"].to_numpy() / repeats if weighted else None
        weight = np.ones(len(starts)) if weights is None else runs.total(weights) / runs.lengths

        lines = [_as_time(yearly["year"])] if detrend else []
        years_left = runs.lengths - detrend
        if are_weeks:
            # A Thursday is early in its week in one year and late in the next. The seasonal cycle then moves forecasts
            # and outcomes together, which is no information.
            lines.append(yearly["day"].to_numpy() / repeats)
            years_left -= runs.varies(lines[-1])
        is_short = years_left < _FEWEST_YEARS

        relative = None if weights is None else weights / runs.repeat(weight)
        forecasts = runs.departures(values[: len(forecast_values)], lines, relative)
        outcomes = runs.departures(values[len(forecast_values) :], lines)
        squares = runs.power_sum(forecasts, outcomes, 2)
        size = np.sqrt(np.where((squares > 0) & ~is_short, squares, np.nan))
        freedom = np.maximum(years_left - 1, 0)
        z = runs.total(forecasts * outcomes).sum(axis=0) * np.sqrt(freedom) / size
        shared = _shared_trend(runs, values, lines[0]) if detrend else np.zeros(len(starts))
        group = yearly["g"].to_numpy()[starts]
        counts = np.add.reduceat(repeats, starts)
        return cls(runs, yearly["year"], forecasts, outcomes, group, counts, is_short, weight, size, z, shared)

    def skewness(self) -> Floats:
        cubes = self.runs.power_sum(self.forecasts, self.outcomes, 3) / self.size**3
        return skewness(cubes, np.maximum(self.runs.lengths, _FEWEST_YEARS).astype(float))

    def pools(self, chosen: Integers) -> Iterator[tuple[int, Pool]]:
        """The group and the pool of these series, group by group."""
        if not len(chosen):
            return
        codes, firsts = grouping.number_groups(self.years.to_frame(), len(self.years))
        labels = self.years.gather(firsts)
        known = (labels if labels.dtype.is_numeric() else labels.cast(pl.String)).to_numpy()
        for of_group in np.split(chosen, grouping.starts_of_runs(self.group[chosen])[1:]):
            yield int(self.group[of_group[0]]), self._pool(of_group, codes, known)

    def _pool(self, chosen: Integers, codes: Integers, known: np.ndarray) -> Pool:
        lengths = self.runs.lengths[chosen]
        weight = self.weight[chosen]
        series = np.repeat(np.arange(len(chosen)), lengths)
        shift = self.runs.starts[chosen] - (np.cumsum(lengths) - lengths)
        rows = np.arange(len(series)) + shift[series]
        used = np.flatnonzero(np.bincount(codes[rows]))
        if len(used) > _MOST_POOLED_YEARS:
            raise TablevalError(
                f"signal_test can pool series over {_MOST_POOLED_YEARS:,} years or other occasions at most, but a "
                f"group has {len(used):,}. Test each series by itself: name the places in by=.",
                arguments=["by"],
            )
        used = used[np.argsort(known[used])]
        position = np.empty(len(known), np.intp)
        position[used] = np.arange(len(used))
        cells = position[codes[rows]] * len(chosen) + series

        def table(values: Floats | float) -> Floats:
            """A row for each year, and a column for each series."""
            filled = np.zeros(len(used) * len(chosen))
            filled[cells] = values
            return filled.reshape(len(used), -1)

        scale, present = weight / self.size[chosen], table(1.0)
        products = np.zeros((len(used), len(used)))
        for forecast, outcome in zip(self.forecasts, self.outcomes, strict=True):
            products += (table(forecast[rows]) * scale) @ table(outcome[rows]).T
        return Pool(
            known[used],
            products,
            z=float(weight @ self.z[chosen]),
            weight=weight.sum(),
            squared_weight=float(weight @ weight),
            length=float(weight @ lengths),
            presence=present @ (weight / np.sqrt(lengths)),
            joint_presence=(present * (weight / lengths)) @ present.T,
        )


def _shared_trend(runs: Runs, values: Floats, time: Floats) -> Floats:
    """`values` are the forecasts, and then as many outcomes."""
    time = runs.departures(time)
    a, b = np.split(runs.departures(values), 2)
    scale = runs.total(time * time) * np.sqrt(runs.total(a * a).sum(axis=0) * runs.total(b * b).sum(axis=0))
    return np.asarray((runs.total(a * time) * runs.total(b * time)).sum(axis=0) / np.where(scale > 0, scale, 1))


def _as_time(years: pl.Series) -> Floats:
    time = (years if years.dtype.is_numeric() else years.cast(pl.String)).cast(pl.Float64, strict=False)
    if time.has_nulls():
        raise TablevalError(
            f"detrend=True needs years that are numbers, but one is {years.filter(time.is_null())[0]!r}. Convert them.",
            arguments=["detrend"],
        )
    return time.to_numpy()
