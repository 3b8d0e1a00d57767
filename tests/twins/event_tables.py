"""Tables of the probability of one event. Each gives a list of rows."""

import math
from functools import partial
from itertools import pairwise

from scipy.integrate import quad

from twins import categories
from twins.basics import NOISE, correlation, mean, ratio, regression, skill, total, variance
from twins.events import (
    NORMAL,
    abs_score,
    binned,
    binormal,
    brier,
    counts,
    distinct,
    log_score,
    of_category,
    outcome,
    probability,
    rates,
    rel,
    res,
    rocs,
)


def given(cases, e):
    return [case for case in cases if case.e == e]


def tendency_table(cases):
    return [{"mean_probability": mean(cases, probability), "observed_frequency": mean(cases, outcome), "n": len(cases)}]


def reliability_table(cases, bins=0.05):
    shared = {"base_rate": mean(cases, outcome)} | regression(cases, probability, outcome)
    return [
        {"probability": mean(group, probability), "observed_frequency": mean(group, outcome)}
        | {"n": len(group), "share": total(group) / total(cases)}
        | shared
        for group in binned(cases, bins)
    ]


def brier_decomposition(cases, bins=0.05):
    score, reliability, resolution = brier(cases), rel(cases, bins), res(cases, bins)
    uncertainty = variance(cases, outcome)
    terms = {"brier": score, "reliability": reliability, "resolution": resolution, "uncertainty": uncertainty}
    terms["within_bin"] = score - reliability + resolution - uncertainty
    return [terms | skill_terms(terms) | {"n": len(cases)}]


def skill_terms(terms):
    return {
        "reliability_skill": skill(terms["reliability"], terms["uncertainty"]),
        "resolution_skill": ratio(terms["resolution"], terms["uncertainty"]),
    }


def skill_table(cases, clim=None, floor=0):
    """`clim` is for a single event."""
    references = {
        "sample": [case._replace(p=mean(cases, outcome)) for case in cases],
        "random": [case._replace(p=other.p, w=case.w * other.w) for case in cases for other in cases],
    } | ({} if clim is None else {"clim": [case._replace(p=clim) for case in cases]})
    rows = []
    for name, score in {"brier": brier, "abs_score": abs_score, "log_score": partial(log_score, floor=floor)}.items():
        for reference, unskilled in references.items():
            value, baseline = score(cases), score(unskilled)
            values = {"value": value, "reference_value": baseline}
            gain = skill(value, baseline) if baseline < math.inf else None
            rows.append({"score": name, "reference": reference} | values | {"skill": gain, "n": len(cases)})
    return rows


def rps_decomposition(cases, bins=0.05, normalize=False):
    steps = len(cases[0].p) - 1
    parts = [brier_decomposition(of_category(categories.cumulative(cases), k), bins)[0] for k in range(steps)]
    terms = {
        name: sum(part[name] for part in parts) / (steps if normalize else 1)
        for name in ["reliability", "resolution", "uncertainty", "within_bin"]
    }
    return [categories.rps(cases, normalize) | terms | skill_terms(terms) | {"n": len(cases)}]


def thresholds(cases, at=None):
    return sorted(at or [*distinct(cases), math.inf], reverse=True)


def roc_table(cases, at=None, method="empirical"):
    shared = {"area": rocs(cases), "n": len(cases)} | (binormal(cases) if method == "binormal" else {})
    return [
        dict(zip(["threshold", "hit_rate", "false_alarm_rate"], [step, *rates(cases, step)], strict=True)) | shared
        for step in thresholds(cases, at)
    ]


def rol_table(cases, at=None):
    def row(step):
        a, b, c, d = counts(cases, step)
        return {"threshold": step, "correct_alarm_ratio": ratio(a, a + b), "miss_ratio": ratio(c, c + d)}

    return [row(step) | {"base_rate": mean(cases, outcome), "n": len(cases)} for step in thresholds(cases, at)]


def wilson_interval(successes, trials, level):
    """The two proportions from which the observed one lies z standard errors away."""
    if trials < NOISE:
        return None, None
    share, spread = successes / trials, NORMAL.inv_cdf((1 + level) / 2) ** 2 / trials
    a, b, c = 1 + spread, -(2 * share + spread), share**2
    return [(-b + side * math.sqrt(b * b - 4 * a * c)) / (2 * a) for side in (-1, 1)]


def contingency_table(cases, at=0.5, level=0.9):
    n = len(cases)
    a, b, c, d = (count * n / total(cases) for count in counts(cases, at))
    row = {"threshold": at, "hits": a, "false_alarms": b, "misses": c, "correct_negatives": d, "n": n}
    shares = {"pod": (a, a + c), "pofd": (b, b + d), "far": (b, a + b), "csi": (a, a + b + c), "accuracy": (a + d, n)}
    for name, share in shares.items():
        row[name] = ratio(*share)
        row[f"{name}_lower"], row[f"{name}_upper"] = wilson_interval(*share, level)
    lucky_hits, lucky_negatives = (a + b) * (a + c) / n, (c + d) * (b + d) / n
    row["frequency_bias"] = ratio(a + b, a + c)
    row["peirce"] = ratio(a * d - b * c, (a + c) * (b + d))
    for end, opposite, side in [("lower", "upper", -1), ("upper", "lower", 1)]:
        row[f"peirce_{end}"] = None
        if row["peirce"] is not None:
            margin = math.hypot(row[f"pod_{end}"] - row["pod"], row[f"pofd_{opposite}"] - row["pofd"])
            row[f"peirce_{end}"] = row["peirce"] + side * margin
    row["heidke"] = ratio(a + d - lucky_hits - lucky_negatives, n - lucky_hits - lucky_negatives)
    row["ets"] = ratio(a - lucky_hits, a + b + c - lucky_hits)
    return [row]


def summary_measures(cases):
    overall, means = mean(cases, probability), [mean(given(cases, e), probability) for e in (0, 1)]
    return [
        {
            "mean_forecast": overall,
            "variance_forecast": variance(cases, probability),
            "mean_outcome": mean(cases, outcome),
            "variance_outcome": variance(cases, outcome),
            "correlation": correlation(cases, probability, outcome),
            "mean_given_event": means[1],
            "variance_given_event": variance(given(cases, 1), probability),
            "mean_given_non_event": means[0],
            "variance_given_non_event": variance(given(cases, 0), probability),
            "conditional_bias": mean(cases, lambda case: (means[case.e] - case.e) ** 2),
            "discrimination": mean(cases, lambda case: (means[case.e] - overall) ** 2),
            "n": len(cases),
        }
    ]


def calibration_model(cases):
    centre, spread = mean(cases, probability), variance(cases, probability)
    size = centre * (1 - centre) / spread - 1 if spread > 1e-14 else 0
    beta = {"beta_p": centre * size, "beta_q": (1 - centre) * size}
    fitted = beta if size > NOISE else dict.fromkeys(beta)
    return [regression(cases, probability, outcome) | fitted | {"base_rate": mean(cases, outcome), "n": len(cases)}]


def quantile(cases, level):
    """The middle of the stretch on which the weighted distribution function passes the level."""
    shares = {p: total(cases, lambda case, p=p: case.p <= p + NOISE) / total(cases) for p in distinct(cases)}
    reaches = min(p for p, share in shares.items() if share >= level - NOISE)
    return (reaches + min(p for p, share in shares.items() if share > level + NOISE)) / 2


def box(cases):
    if not cases:
        return dict.fromkeys(["mean", "median"])
    lower, median, upper = (quantile(cases, level) for level in (0.25, 0.5, 0.75))
    notch = 1.58 * (upper - lower) / math.sqrt(len(cases))
    extent = {"mean": mean(cases, probability), "minimum": distinct(cases)[0], "maximum": distinct(cases)[-1]}
    quartiles = {"lower_quartile": lower, "median": median, "upper_quartile": upper}
    return extent | quartiles | {"notch_lower": median - notch, "notch_upper": median + notch}


def discrimination_table(cases, bins=0.1):
    rows, groups = [], binned(cases, bins)
    for e in (0, 1):
        side = given(cases, e)
        summary = box(side)
        for group in groups:
            part = given(group, e)
            shares = {"frequency": ratio(total(part), total(side)), "joint": total(part) / total(cases), "n": len(part)}
            rows.append({"observed": bool(e), "probability": mean(group, probability)} | shares | summary)
    return rows


def expenses(cases, cost):
    """What a user who loses 1 pays with climatology, with the forecasts at face value, and with perfect ones."""
    base_rate = mean(cases, outcome)
    return min(cost, base_rate), mean(cases, lambda case: cost if case.p > cost + NOISE else case.e), cost * base_rate


def overall_value(cases, users):
    def expense(which):
        def weighted(cost):
            return expenses(cases, cost)[which] * cost ** (users[0] - 1) * (1 - cost) ** (users[1] - 1)

        breaks = sorted({0, 1, mean(cases, outcome), *distinct(cases)})
        return sum(quad(weighted, low + 2 * NOISE, high - 2 * NOISE)[0] for low, high in pairwise(breaks))

    climate, forecast, perfect = map(expense, range(3))
    return ratio(climate - forecast, climate - perfect)


def value_table(cases, cost_loss, users=None):
    shared = {"base_rate": mean(cases, outcome), "n": len(cases)}
    if users:
        shared["overall_value"] = overall_value(cases, users)

    def row(cost):
        climate, forecast, perfect = expenses(cases, cost)
        tables = [counts(cases, step) for step in thresholds(cases)]
        best = min((cost * (a + b) + c) / total(cases) for a, b, c, _ in tables)
        values = {"value": forecast, "potential_value": best}
        return {"cost_loss": cost} | {name: ratio(climate - paid, climate - perfect) for name, paid in values.items()}

    return [row(cost) | shared for cost in cost_loss]


def cost_table(cases, hit, miss, false_alarm, correct_negative):
    def profit(step):
        a, b, c, d = counts(cases, step)
        return (a * hit + b * false_alarm + c * miss + d * correct_negative) / total(cases)

    profits = {step: profit(step) for step in reversed(thresholds(cases))}
    best = max(step for step in profits if profits[step] > max(profits.values()) - NOISE)
    return [
        {"threshold": step, "expected_profit": profits[step], "best": step == best, "n": len(cases)} for step in profits
    ]
