"""The probabilities of distributions, which are held against their own climate as counted members are."""

import numpy as np

from tableval.prepare.climatology import block_thresholds
from tableval.prepare.distributions import YEARS_FOR_OWN_CLIMATE, Distributions


def outer_probabilities(
    forecast: Distributions, record_row: np.ndarray, record: np.ndarray, noise: float, percentile: float | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of lying below the lower tercile and above the upper one, or below and above a percentile; and where years lack.

    `record` has the observed reference years of one series, and `record_row` each case's row in it, or -1.
    """
    in_reference = record_row >= 0
    is_covered = np.zeros(record.shape, bool)
    is_covered[record_row[in_reference]] = forecast.exist[in_reference]
    # A short forecast meets the observed thresholds of the other years. For a long one, they only show a desert.
    is_short = is_covered.sum(axis=0) < YEARS_FOR_OWN_CLIMATE
    observed = block_thresholds(np.where(is_covered & is_short, np.nan, record)[:, None], noise, percentile)
    levels = (1 / 3, 2 / 3) if percentile is None else (percentile / 100,)
    limits = forecast.thresholds(levels, in_reference, np.stack([observed.lower, observed.upper][: len(levels)]))
    limits[:, np.isnan(observed.lower)] = np.nan
    return forecast.below(limits[0]), forecast.above(limits[-1]), observed.few
