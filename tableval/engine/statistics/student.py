"""Student's distribution around 0 with a scale of 1. Where the degrees of freedom are NaN or infinite, it is normal."""

import math

import numpy as np

# Beyond this, Student's distribution is the normal one to every digit that a score shows.
_AS_GOOD_AS_NORMAL = 1e12
# Whole degrees of freedom have a finite sum. Far out in a tail, it would lose the digits of a small probability.
_LONGEST_SUM, _TAIL = 100, 3.5


def share_below(z: np.ndarray, dof: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtr, stdtr

    z, dof = np.broadcast_arrays(z, dof)
    share, student = np.empty(z.shape), np.asarray(dof < _AS_GOOD_AS_NORMAL)
    share[~student] = ndtr(z[~student])
    usual = np.max(dof, where=student, initial=0)
    if 1 <= usual <= _LONGEST_SUM and usual % 1 == 0:
        summed = (dof == usual) & (np.abs(z) < _TAIL)
        share[summed] = _share_by_sum(z[summed], int(usual))
        student &= ~summed
    share[student] = stdtr(dof[student], z[student])
    return share


def _share_by_sum(z: np.ndarray, dof: int) -> np.ndarray:
    """Abramowitz and Stegun's 26.7.3 and 26.7.4, which take a fraction of SciPy's time."""
    cosine_squared, total = dof / (dof + z * z), np.full(z.shape, float(dof > 1))
    for k in range(dof - 2, 1, -2):
        total *= cosine_squared
        total *= (k - 1) / k
        total += 1
    tangent = z / math.sqrt(dof)
    if dof % 2:
        return 0.5 + (np.arctan(tangent) + tangent * cosine_squared * total) / math.pi
    return 0.5 + tangent * np.sqrt(cosine_squared) * total / 2


def mean_distance(z: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The mean of |T - z|, for more than 1 degree of freedom (Jordan, Krüger and Lerch 2019)."""
    from scipy.special import poch

    tail, student = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi), dof < _AS_GOOD_AS_NORMAL
    n, at = np.unique(dof[student], return_inverse=True)
    height = poch(n / 2, 0.5) * np.sqrt(n / math.pi) / (n - 1)
    tail[student] = height[at] * np.exp((1 - n[at]) / 2 * np.log1p(z[student] ** 2 / n[at]))
    return z * (2 * share_below(z, dof) - 1) + 2 * tail


def mean_difference(dof: np.ndarray) -> np.ndarray:
    """The mean of |T - T'| for two independent draws, for more than 1 degree of freedom."""
    from scipy.special import poch

    difference, student = np.full(dof.shape, 2 / math.sqrt(math.pi)), dof < _AS_GOOD_AS_NORMAL
    n, at = np.unique(dof[student], return_inverse=True)
    difference[student] = (4 * np.sqrt(n / math.pi) / (n - 1) * poch(n / 2, 0.5) ** 2 / poch(n - 0.5, 0.5))[at]
    return difference


def variance_of(dof: np.ndarray) -> np.ndarray:
    """For more than 2 degrees of freedom."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(dof < _AS_GOOD_AS_NORMAL, dof / (dof - 2), 1.0)
