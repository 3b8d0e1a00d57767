"""The corrections of a block of years by series. Each case has its own fit, and all fits come from running sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

FEWEST_YEARS = 10
# What rounding leaves of a sum of squares that is zero: against the sum that it was taken from, and against the mean.
_CANCELLED, _ROUNDED = 1e-13, 1e-28


@dataclass(frozen=True)
class Fits:
    """`x` is the ensemble mean and `y` the observation, with NaN for gaps. `years` numbers their rows, and rises.

    Every result has the shape of `x`, and is NaN where the fit has too few years.
    """

    x: np.ndarray
    y: np.ndarray
    years: np.ndarray
    leave_out: int

    @cached_property
    def paired(self) -> np.ndarray:
        return ~np.isnan(self.x + self.y)

    @cached_property
    def n(self) -> np.ndarray:
        count = self._total(self.paired)
        return np.where(count >= FEWEST_YEARS, count, np.nan)

    def regression(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centre, the variance and the degrees of freedom of the forecast."""
        (dx, x_offset, x_mean), (dy, y_offset, y_mean), n = self._x, self._y, self.n
        sxx = _squares(self._total(dx * dx), n, x_offset, x_mean)
        syy = _squares(self._total(dy * dy), n, y_offset, y_mean)
        sxy = self._total(dx * dy) - n * x_offset * y_offset
        sxx[sxx == 0] = np.inf  # a forecast that never varies has neither slope nor leverage
        slope, anomaly = np.where(syy > 0, np.maximum(sxy / sxx, 0), 0), self.x - x_mean
        residual = np.maximum(syy - slope * sxy, 0) / (n - 2)
        return y_mean + slope * anomaly, residual * (1 + 1 / n + anomaly**2 / sxx), n - 2

    @property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the forecast and of the observation."""
        return self._x[2], self._y[2]

    def ratio_of_spreads(self, size: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        """The observations' standard deviation over that of all members; NaN where only the observations vary.

        `size` counts each case's members, and `scatter` sums their squared distances from their own mean.
        """
        (dx, _, x_mean), (dy, y_offset, y_mean) = self._x, self._y
        size, scatter = np.where(self.paired, size, 0), np.where(self.paired, scatter, 0)
        count = np.where(np.isnan(self.n), np.nan, self._total(size))
        members = _squares(self._total(scatter + size * dx * dx), count, self._total(size * dx) / count, x_mean)
        observed = _squares(self._total(dy * dy), self.n, y_offset, y_mean) / (self.n - 1)
        return np.where(observed == 0, 0, np.sqrt(observed * (count - 1) / np.where(members > 0, members, np.nan)))

    @cached_property
    def _x(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._centred(self.x)

    @cached_property
    def _y(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._centred(self.y)

    def _centred(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values less their median, each fit's mean of those, and its mean of the values themselves.

        Squares of kelvins would lose the digits that matter, and no wild year can move a median.
        """
        ordered = np.sort(np.where(self.paired, values, np.nan), axis=0)
        median = np.take_along_axis(ordered, self.paired.sum(axis=0, keepdims=True) // 2, axis=0)
        deviations = np.where(self.paired, values - median, 0)
        offset = self._total(deviations) / self.n
        return deviations, offset, median + offset

    def _total(self, values: np.ndarray) -> np.ndarray:
        """The years before those left out plus the years after them. A case's own year is never added at all."""
        before, after = np.zeros((2, len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=before[1:])
        np.cumsum(values[::-1], axis=0, out=after[-2::-1])
        reach = self.leave_out // 2
        first, last = np.searchsorted(self.years, [self.years - reach, self.years + reach + 1])
        return np.where(np.isnan(self.y), before[-1], before[first] + after[last])


def _squares(total: np.ndarray, count: np.ndarray, offset: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The sum of squares about the mean, from the `total` about a point that lies `offset` below it."""
    squares = total - count * offset**2
    return np.where(squares <= _CANCELLED * total + _ROUNDED * count * mean**2, 0, squares)
