"""signal_test as it is defined: a whole matrix for each series, for series that all have the same years."""

import numpy as np
from scipy import stats


def products(forecasts, outcomes, years=None):
    """G, from a row for each year. With `years`, their trend is regressed out."""
    design = np.ones((len(forecasts), 1)) if years is None else np.array([[1, year - years[0]] for year in years])
    a, b = (np.reshape(side, (len(side), -1)).astype(float) for side in (forecasts, outcomes))
    a, b = (side - design @ np.linalg.lstsq(design, side)[0] for side in (a, b))
    return a @ b.T


def moments(g):
    n = len(g)
    return (g**2).sum() / (n - 1), n * (g**3).sum() / ((n - 1) * (n - 2))


def pooled(matrices, weights):
    return sum(weight * g / moments(g)[0] ** 0.5 for g, weight in zip(matrices, weights, strict=True))


def z_and_p(g, detrend=False):
    variance, third = moments(g)
    z = np.trace(g) / ((g**2).sum() / (len(g) - 1 - detrend)) ** 0.5
    return z, stats.pearson3.sf(z, max(third / variance**1.5, 0))
