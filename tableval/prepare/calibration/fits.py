"""The fits of a block of years by series, and the probabilities that a correlation gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tableval.core.grouping import starts_of_runs
from tableval.model.categories import Categories
from tableval.model.climatology import Climatology, Samples, Timeline

FEWEST_YEARS = 10
FEWEST_PLACES = 10  # that share their evidence
_LARGEST_ANOMALY, _LARGEST_CORRELATION = 3, 0.99
# What rounding leaves of a sum of squares that is zero: against the sum that it was taken from, and against the mean.
_CANCELLED, _ROUNDED = 1e-13, 1e-28
_NEARLY_TIED = 1e-5  # of the largest value: well above anything that thresholds take for noise


class Folds:
    """Which rows of a block each fit learns from: a case's climate, without the years that are left out.

    A case without an observation has nothing to hide, and learns from its whole climate.
    """

    def __init__(self, years: np.ndarray, leave_out: int) -> None:
        """`years` are those of the rows, rising. A window of dates has several rows in each."""
        timeline = Timeline(np.zeros_like(years), np.zeros_like(years), years)
        self.left_out = Climatology(days=0, leave_out=leave_out).samples(timeline)
        self.whole = Climatology(days=0).samples(timeline)
        self.year_starts = starts_of_runs(years)
        self.rows = np.vstack([_rows_of(self.left_out), _rows_of(self.whole)])  # Boolean: folds by rows
        self.if_observed = self.left_out.of_case
        self.if_unobserved = len(self.left_out) + self.whole.of_case


@dataclass(frozen=True)
class _Side:
    """Forecasts or observations, measured from their median: squares of kelvins would lose the digits that matter."""

    deviations: np.ndarray  # 0 for a case that is no pair
    offset: np.ndarray  # each fit's mean of those
    mean: np.ndarray
    squares: np.ndarray  # each fit's sum of squares about its mean


@dataclass(frozen=True)
class Fits:
    """`x` is the ensemble mean and `y` the observation, as rows by series with NaN for gaps.

    Every result has their shape: it is that of each case's own fit, and NaN where the fit has too few years.
    """

    x: np.ndarray
    y: np.ndarray
    folds: Folds

    @cached_property
    def paired(self) -> np.ndarray:
        return ~np.isnan(self.x + self.y)

    @cached_property
    def years(self) -> np.ndarray:
        starts = self.folds.year_starts
        has_pair = np.logical_or.reduceat(self.paired, starts)
        count = self._of_cases(self.folds.rows[:, starts].astype(float) @ has_pair)
        return np.where(count >= FEWEST_YEARS, count, np.nan)

    @cached_property
    def n(self) -> np.ndarray:
        """The number of pairs."""
        return np.where(np.isnan(self.years), np.nan, self._total(self.paired))

    @property
    def x_mean(self) -> np.ndarray:
        return self._x.mean

    @property
    def y_mean(self) -> np.ndarray:
        return self._y.mean

    @cached_property
    def anomaly(self) -> np.ndarray:
        """The forecast in standard deviations of its own climate; 0 if it never varies."""
        deviation = np.sqrt(_or_infinite(self._x.squares) / (self.n - 1))
        return np.clip((self.x - self.x_mean) / deviation, -_LARGEST_ANOMALY, _LARGEST_ANOMALY)

    def regression(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centre, the variance and the degrees of freedom of the forecast."""
        n, sxy, syy = self.n, self._products, self._y.squares
        sxx = _or_infinite(self._x.squares)  # a forecast that never varies has neither slope nor leverage
        slope = np.where(syy > 0, np.maximum(sxy / sxx, 0), 0)
        distance = self.x - self.x_mean
        residual = np.maximum(syy - slope * sxy, 0) / (n - 2)
        centre = self.y_mean + slope * distance
        variance = residual * (1 + 1 / n + distance**2 / sxx)
        return centre, variance, np.where(np.isnan(centre), np.nan, n - 2)

    def ratio_of_spreads(self, size: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        """The observations' standard deviation over that of all members; NaN where only the observations vary.

        `size` counts each case's members, and `scatter` sums their squared distances from their own mean. Each case
        counts alike, whatever its size.
        """
        count = np.where(np.isnan(self.n), np.nan, self._total(np.where(self.paired, size, 0)))
        within = np.where(self.paired, scatter / np.maximum(size, 1), 0)
        squares = _squares(self._total(within + self._x.deviations**2), self.n, self._x.offset, self.x_mean)
        members = np.where(squares > 0, squares, np.nan) / self.n * count / (count - 1)
        observed = self._y.squares / (self.n - 1)
        return np.where(observed == 0, 0, np.sqrt(observed / members))

    def correlation(self) -> np.ndarray:
        """Of x and y. NaN where either never varies."""
        return _correlation(self._products, self._x.squares, self._y.squares)

    def rank_correlation(self) -> np.ndarray:
        """Of x and the normal scores of y, which each fit makes from its own years. NaN where either never varies."""
        scores = self._normal_scores()
        total = self._of_cases(scores.sum(axis=1))
        squares = self._of_cases(np.einsum("frs,frs->fs", scores, scores))
        products = self._of_cases(np.einsum("frs,rs->fs", scores, self._x.deviations))
        mean = total / self.n
        return _correlation(products - total * self._x.offset, self._x.squares, _squares(squares, self.n, mean, mean))

    def observed_quantile(self, level: np.ndarray) -> np.ndarray:
        """The linear quantile of the observations in each case's fit, at that case's level."""
        samples = np.where(self.folds.rows[:, None], self._record.T, np.nan)  # folds by series by rows
        samples.sort(axis=2)
        position = level * (self.n - 1)
        rank = np.nan_to_num(position).astype(np.intp)
        series = np.arange(self.x.shape[1])
        low = samples[self._fold, series, rank]
        high = samples[self._fold, series, np.ceil(np.nan_to_num(position)).astype(np.intp)]
        return low + (high - low) * (position - rank)

    def has_categories(self, categories: Categories) -> np.ndarray:
        """Whether the observations of each fit have these categories. In a desert, ties leave one of them empty."""
        exist = self.years >= categories.fewest_years
        # Only a long run of ties can do that, and most places have none.
        narrowest = min(categories.levels[0], 1 - categories.levels[-1])
        run = max(1, int(narrowest * (FEWEST_YEARS - 1)))
        ordered = np.sort(self._record, axis=0)
        tolerance = _NEARLY_TIED * np.fmax.reduce(np.abs(ordered), axis=0)
        tied = np.flatnonzero((ordered[run:] - ordered[:-run] <= tolerance).any(axis=0))
        if tied.size:
            record = self._record[:, None, tied]
            whole, left_out = (categories.thresholds(each, record) for each in (self.folds.whole, self.folds.left_out))
            exist[:, tied] &= np.where(np.isnan(self.y[:, tied]), whole.exist, left_out.exist)
        return exist

    def observed_categories(self, categories: Categories) -> np.ndarray:
        """The code of each observation's category, in the climate of the years that have both sides."""
        return categories.classify(self.y, categories.thresholds(self.folds.whole, self._record[:, None]).limits)

    @cached_property
    def _record(self) -> np.ndarray:
        return np.where(self.paired, self.y, np.nan)

    def _normal_scores(self) -> np.ndarray:
        """As folds by rows by series, with 0 for what a fold does not learn from."""
        from scipy.special import ndtri

        rows, (height, width) = self.folds.rows, self.y.shape
        y = self._record
        # Twice (rank - ½) is the number of smaller values plus the number that are not larger. Ties share it.
        counts = np.add(y[:, None] < y, y[:, None] <= y, dtype=np.float32).reshape(height, -1)
        doubled = (rows.astype(np.float32) @ counts).reshape(len(rows), height, width).astype(np.intp)
        doubled[~rows] = 0
        # The scores are few, so they are looked up: in a row for each size of fit.
        sizes, size_row = np.unique(rows.astype(float) @ self.paired, return_inverse=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            table = ndtri(np.arange(2 * height) / (2 * sizes[:, None]))
        table[:, 0] = 0
        doubled += size_row.reshape(len(rows), 1, width) * table.shape[1]
        return table.take(doubled)

    @cached_property
    def _x(self) -> _Side:
        return self._side(self.x)

    @cached_property
    def _y(self) -> _Side:
        return self._side(self.y)

    @cached_property
    def _products(self) -> np.ndarray:
        return self._total(self._x.deviations * self._y.deviations) - self.n * self._x.offset * self._y.offset

    def _side(self, values: np.ndarray) -> _Side:
        ordered = np.sort(np.where(self.paired, values, np.nan), axis=0)
        median = np.take_along_axis(ordered, self.paired.sum(axis=0, keepdims=True) // 2, axis=0)
        deviations = np.where(self.paired, values - median, 0)
        offset = self._total(deviations) / self.n
        mean = median + offset
        return _Side(deviations, offset, mean, _squares(self._total(deviations**2), self.n, offset, mean))

    def _total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each case's fit. Its own year is never added at all, so no rounding can reveal it."""
        return self._of_cases(self.folds.rows.astype(float) @ values)

    def _of_cases(self, of_folds: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.y), of_folds[self.folds.if_unobserved], of_folds[self.folds.if_observed])

    @cached_property
    def _fold(self) -> np.ndarray:
        return self._of_cases(np.arange(len(self.folds.rows))[:, None])


def evidence(correlation: np.ndarray, years: np.ndarray) -> np.ndarray:
    """What each correlation adds to the four sums that `shrunk` needs. A NaN adds nothing."""
    noise = (1 - correlation**2) ** 2 / (years - 1)
    terms = np.stack([np.ones_like(correlation), correlation, correlation**2, noise])
    return np.where(np.isnan(correlation), 0, terms)


def shrunk(correlation: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Correlations drawn towards the mean of their places, as far as chance explains their differences."""
    places = sums[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, mean_square, noise = sums[1:] / places
        variance = mean_square - mean**2
        weight = np.where(variance > noise, 1 - noise / variance, 0)
    return np.where(places >= FEWEST_PLACES, mean + weight * (correlation - mean), correlation)


def usable(correlation: np.ndarray) -> np.ndarray:
    """A correlation that is negative or undefined shows no skill, and none is perfect."""
    return np.clip(np.nan_to_num(correlation), 0, _LARGEST_CORRELATION)


def probabilities(categories: Categories, correlation: np.ndarray, anomaly: np.ndarray) -> dict[str, np.ndarray]:
    """Of each category. No correlation gives exactly the odds of the climate, however skewed that is."""
    from scipy.special import ndtr, ndtri

    centre, spread = correlation * anomaly, np.sqrt(1 - correlation**2)
    limits = [ndtri(float(level)) for level in categories.levels]
    beyond = [ndtr(side * (centre - limit) / spread) for limit, side in zip(limits, categories.sides, strict=True)]
    return categories.share_out(beyond)


def _rows_of(samples: Samples) -> np.ndarray:
    rows = np.zeros((len(samples), len(samples.of_case) + 1), bool)  # the last column takes what is left out
    for block in samples.blocks():
        rows[block.samples[:, None], block.cases] = True
    return rows[:, :-1]


def _or_infinite(squares: np.ndarray) -> np.ndarray:
    return np.where(squares == 0, np.inf, squares)


def _correlation(products: np.ndarray, x_squares: np.ndarray, y_squares: np.ndarray) -> np.ndarray:
    scale = np.sqrt(x_squares * y_squares)
    return products / np.where(scale > 0, scale, np.nan)


def _squares(total: np.ndarray, count: np.ndarray, offset: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The sum of squares about the mean, from the `total` about a point that lies `offset` below it."""
    squares = total - count * offset**2
    return np.where(squares <= _CANCELLED * total + _ROUNDED * count * mean**2, 0, squares)
