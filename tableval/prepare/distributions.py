"""Probabilities from a forecast that is a distribution: centre + √variance × T, where T is Student's or normal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from tableval.core.arguments import check_count
from tableval.core.errors import TablevalError, show_row
from tableval.engine.statistics.student import share_below
from tableval.model.categories import is_beyond
from tableval.model.columns import PRED_VARIANCE

YEARS_FOR_OWN_CLIMATE = 10
_SOLVED, _MOST_STEPS = 1e-11, 100


def check_leave_out(leave_out: Any, or_zero: bool = False) -> int:
    if or_zero and isinstance(leave_out, Integral) and leave_out == 0:
        return 0
    if (count := check_count("leave_out", leave_out)) % 2 == 0:
        raise TablevalError(
            f"leave_out= must be odd, so that the years left out are centred on the case, but is {count}.",
            arguments=["leave_out"],
        )
    return min(count, 9999)


def require_possible(role: str, values: np.ndarray, labels: Callable[..., dict[str, Any]]) -> None:
    """Check variances or degrees of freedom. `labels` says where a position in the array is."""
    if (wrong := np.argwhere(values < 0 if role == PRED_VARIANCE else values <= 0)).size:
        problem = "A variance is negative" if role == PRED_VARIANCE else "The degrees of freedom are not above 0"
        raise TablevalError(
            f"{problem}: {values[tuple(wrong[0])]:g} at {show_row(labels(*wrong[0].tolist()))}. "
            "Correct the value, or make it missing."
        )


def probability_below(
    limit: np.ndarray, centre: np.ndarray, variance: np.ndarray, dof: np.ndarray | float = np.nan
) -> np.ndarray:
    """The probability of a value under the limit. For one above it, negate both the limit and the centre.

    The arrays are broadcast. A `dof` of NaN is the normal distribution, and any other NaN gives NaN. A variance of 0 is
    a certain forecast, which is not below a limit that it equals.

    >>> probability_below(np.array([0.0, 1.0]), np.zeros(2), np.ones(2), 1).round(6).tolist()
    [0.5, 0.75]
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        probability = share_below(np.subtract(limit, centre, dtype=float) / np.sqrt(variance, dtype=float), dof)
    if np.any(certain := variance == 0):
        return np.where(certain & ~np.isnan(limit + centre), is_beyond(centre, limit, -1), probability)
    return probability


@dataclass(frozen=True)
class Distributions:
    """The forecasts of one system, time of year and lead, as cases by places."""

    centre: np.ndarray
    variance: np.ndarray  # NaN where there is no distribution
    dof: np.ndarray

    @property
    def exist(self) -> np.ndarray:
        return ~np.isnan(self.centre + self.variance)

    def below(self, limit: np.ndarray) -> np.ndarray:
        return probability_below(limit, self.centre, self.variance, self.dof)

    def above(self, limit: np.ndarray) -> np.ndarray:
        return probability_below(-limit, -self.centre, self.variance, self.dof)

    def __getitem__(self, index: Any) -> "Distributions":
        return Distributions(self.centre[index], self.variance[index], self.dof[index])

    def without_fit_means(self, observed: np.ndarray, years: np.ndarray, leave_out: int) -> "Distributions":
        """A cross-validated centre carries the mean of the years in its fit, which goes against its own year.

        `observed` and `years` are those of the cases. A case without an observation was fitted on all years.
        """
        paired = self.exist & ~np.isnan(observed)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.where(paired, observed, 0).sum(axis=0, dtype=float) / paired.sum(axis=0)
            in_fit = (np.abs(years[:, None] - years) > leave_out // 2).astype(float)
            shift = in_fit @ np.where(paired, observed - mean, 0) / (in_fit @ paired)
        # A centre that never varies carries no such mean. Shifting it would write the observations into it.
        centre = np.where(paired, self.centre, np.nan)
        varies = np.fmax.reduce(centre, axis=0) > np.fmin.reduce(centre, axis=0)
        return replace(self, centre=self.centre - np.where(paired & varies, np.nan_to_num(shift), 0))

    def quantile(self, level: float) -> np.ndarray:
        """The threshold of their own climate at each place: the mean probability of lying below it is `level`."""
        from scipy.special import ndtri, stdtrit

        exist = self.exist
        centre, scale = (np.where(exist, values, np.nan).astype(float) for values in (self.centre, self.variance**0.5))
        count = np.maximum(exist.sum(axis=0), 1)
        # It lies among the quantiles of the single years.
        reach = scale * abs(stdtrit(np.fmin.reduce(self.dof, axis=None, initial=1e6), level))
        low = np.fmin.reduce(centre - reach, axis=0, initial=np.nan)
        high = np.fmax.reduce(centre + reach, axis=0, initial=np.nan)
        mean = np.nansum(centre, axis=0) / count
        spread = np.sqrt(np.nansum((centre - mean) ** 2 + scale**2, axis=0) / count)
        limit = np.clip(mean + spread * ndtri(level), low, high)

        # In normal deviates the climate is nearly a straight line, so secants need few steps. Halving keeps them safe.
        at = np.flatnonzero(low < high)
        previous, previous_gap = np.full((2, len(limit)), np.nan)
        for _ in range(_MOST_STEPS):
            if not len(at):
                break
            gap = ndtri(np.nansum(self[:, at].below(limit[at]), axis=0) / count[at]) - ndtri(level)
            low[at] = np.where(gap < 0, limit[at], low[at])
            high[at] = np.where(gap > 0, limit[at], high[at])
            with np.errstate(invalid="ignore", divide="ignore"):
                slope = (limit[at] - previous[at]) / (gap - previous_gap[at])
                guess = limit[at] - gap * np.where(np.isnan(slope), spread[at], slope)
            guess = np.where((low[at] < guess) & (guess < high[at]), guess, (low[at] + high[at]) / 2)
            previous[at], previous_gap[at] = limit[at], gap
            is_open = (np.abs(gap) > _SOLVED) & (guess != limit[at])
            at = at[is_open]
            limit[at] = guess[is_open]
        return limit

    def thresholds(self, levels: Sequence[float], in_reference: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Levels by places: of their own climate where they cover enough reference years, and `otherwise` elsewhere.

        Observed thresholds that count a case's year, or that leave just that year out, would reveal its observation.
        """
        has_climate = self.exist[in_reference].sum(axis=0) >= YEARS_FOR_OWN_CLIMATE
        limits, climate = otherwise.copy(), self[in_reference][:, has_climate]
        limits[:, has_climate] = [climate.quantile(level) for level in levels]
        return limits
