"""Calibration as a literal fit for each year of one series."""

import numpy as np
from scipy import stats


def calibrated(members, observed, method, leave_out):
    """`members` and `observed` are by year, without gaps. Gives each year's amounts and probabilities, or None."""
    results = {}
    for year, own in members.items():
        kept = [
            other
            for other in members
            if other in observed and (year not in observed or abs(other - year) > leave_out // 2)
        ]
        if len(kept) < 10:
            results[year] = None
            continue
        x, y = np.array([np.mean(members[other]) for other in kept]), np.array([observed[other] for other in kept])
        lower, upper = np.quantile(y, [1 / 3, 2 / 3])
        if method == "regression":
            n, slope = len(kept), max(stats.linregress(x, y).slope, 0)
            residuals = y - y.mean() - slope * (x - x.mean())
            anomaly = np.mean(own) - x.mean()
            variance = (residuals**2).sum() / (n - 2) * (1 + 1 / n + anomaly**2 / ((x - x.mean()) ** 2).sum())
            amounts = [y.mean() + slope * anomaly, variance, n - 2]
            forecast = stats.t(n - 2, amounts[0], np.sqrt(variance))
            below, above = forecast.cdf(lower), forecast.sf(upper)
        else:
            pooled = np.concatenate([members[other] for other in kept])
            scale = y.std(ddof=1) / pooled.std(ddof=1) if method == "variance" else 1
            amounts = y.mean() + (np.array(own) - x.mean()) * scale
            below, above = np.mean(amounts < lower), np.mean(amounts > upper)
        results[year] = list(amounts), [below, 1 - below - above, above]
    return results
