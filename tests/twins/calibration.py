"""Calibration as a literal fit for each year of one series."""

import numpy as np
from scipy import stats

from twins.climate import quantiles


def years_of_fit(year, members, observed, leave_out):
    is_observed = year in observed
    return [other for other in members if other in observed and (not is_observed or abs(other - year) > leave_out // 2)]


def probability_below(level, correlation, x, forecast):
    z, rho = np.clip((forecast - x.mean()) / x.std(ddof=1), -3, 3), np.clip(correlation, 0, 0.99)
    return stats.norm.cdf((stats.norm.ppf(level) - rho * z) / np.sqrt(1 - rho**2))


def calibrated(members, observed, method, leave_out):
    """`members` and `observed` are by year, without gaps. Gives each year's amounts and probabilities, or None."""
    results = {}
    if method != "regression":
        lower, upper = map(float, quantiles([list(members[year]) for year in members if year in observed], 3))
        noise = 1e-12 * max(abs(lower), abs(upper))  # a member can lie on a threshold
    for year, own in members.items():
        kept = years_of_fit(year, members, observed, leave_out)
        if len(kept) < 10:
            results[year] = None
            continue
        x, y = np.array([np.mean(members[other]) for other in kept]), np.array([observed[other] for other in kept])
        if method == "regression":
            n, line = len(kept), stats.linregress(x, y)
            slope = max(line.slope, 0)
            residuals = y - y.mean() - slope * (x - x.mean())
            anomaly = np.mean(own) - x.mean()
            variance = (residuals**2).sum() / (n - 2) * (1 + 1 / n + anomaly**2 / ((x - x.mean()) ** 2).sum())
            amounts = [y.mean() + slope * anomaly, variance, n - 2]
            below, not_above = (probability_below(level, line.rvalue, x, np.mean(own)) for level in (1 / 3, 2 / 3))
            above = 1 - not_above
        else:
            count = sum(len(members[other]) for other in kept)
            squares = np.mean([np.mean((np.array(members[other]) - x.mean()) ** 2) for other in kept])
            spread = np.sqrt(squares * count / (count - 1))
            scale = y.std(ddof=1) / spread if method == "variance" else 1
            amounts = y.mean() + (np.array(own) - x.mean()) * scale
            below, above = np.mean(np.array(own) < lower - noise), np.mean(np.array(own) > upper + noise)
        results[year] = list(amounts), [below, 1 - below - above, above]
    return results


def ranked(places, year, leave_out):
    """`places` has each one's forecasts and observations by year. Gives their median, below and above in this year."""
    fits, pooled = {}, []
    for place, (forecasts, observed) in places.items():
        kept = years_of_fit(year, forecasts, observed, leave_out)
        if year not in forecasts or len(kept) < 10:
            continue
        x, y = np.array([forecasts[other] for other in kept]), np.array([observed[other] for other in kept])
        r = stats.pearsonr(x, stats.norm.ppf((stats.rankdata(y) - 0.5) / len(y))).statistic
        has_terciles = y.min() < np.quantile(y, 1 / 3) and np.quantile(y, 2 / 3) < y.max()
        fits[place] = x, y, r, has_terciles
        if has_terciles:
            pooled.append((r, len(y)))
    r, n = np.array(pooled).T
    weight = max(0, 1 - np.mean((1 - r**2) ** 2 / (n - 1)) / r.var()) if len(r) >= 10 else 1
    results = {}
    for place, (x, y, own, has_terciles) in fits.items():
        rho, forecast = np.clip(r.mean() + weight * (own - r.mean()), 0, 0.99), places[place][0][year]
        z = np.clip((forecast - x.mean()) / x.std(ddof=1), -3, 3)
        below, not_above = (probability_below(level, rho, x, forecast) for level in (1 / 3, 2 / 3))
        outer = (below, 1 - not_above) if has_terciles else (None, None)
        results[place] = np.quantile(y, stats.norm.cdf(rho * z)), *outer
    return results
