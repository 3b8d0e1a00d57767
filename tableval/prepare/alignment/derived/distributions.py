"""The tercile probabilities of distributions, at observed thresholds that leave out the case's own year."""

import numpy as np

from tableval.prepare.climatology import block_thresholds, left_out_thresholds
from tableval.prepare.distributions import tercile_probabilities


def distribution_terciles(
    centre: np.ndarray, variance: np.ndarray, dof: np.ndarray, own_year: np.ndarray, record: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The three probabilities of cases by places, and where years are too few.

    `record` has one series' reference years, and `own_year` each case's row in it, or -1.
    """
    whole = block_thresholds(record[:, None], noise)
    limits = [own[None] for own in (whole.lower, whole.upper, whole.few)]
    if len(record):
        apart = left_out_thresholds(record, np.arange(len(record)), noise=noise)
        limits = [np.vstack(both) for both in zip((apart.lower, apart.upper, apart.few), limits, strict=True)]
    lower, upper, few = (own[own_year] for own in limits)
    return np.stack(tercile_probabilities(lower, upper, centre, variance, dof)), few
