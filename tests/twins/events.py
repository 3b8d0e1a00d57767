"""Scores of the probability of one event."""

import math
from statistics import NormalDist, linear_regression
from typing import NamedTuple

from twins.basics import NOISE, mean, missing, ratio, regression, sign, skill, split, surprise, total
from twins.categories import squared_error

NORMAL = NormalDist()


class Case(NamedTuple):
    row: dict
    p: float
    e: int
    w: float


def probability(case):
    return case.p


def outcome(case):
    return case.e


def read(df, f, o, threshold=None, weights=None):
    return [
        Case(row, row[f], int(row[o] if threshold is None else row[o] > threshold), row[weights] if weights else 1)
        for row in df.iter_rows(named=True)
        if not missing(row[f]) and not missing(row[o])
    ]


def of_category(cases, index):
    return [Case(case.row, case.p[index], case.e[index], case.w) for case in cases]


def brier(cases, ensemble_size=None):
    return mean(cases, lambda case: squared_error(case.p, case.e, ensemble_size))


def bss(cases, clim="sample", ensemble_size=None):
    constant = mean(cases, outcome) if clim == "sample" else clim
    return skill(brier(cases, ensemble_size), brier([case._replace(p=constant) for case in cases]))


def abs_score(cases):
    return mean(cases, lambda case: abs(case.p - case.e))


def log_score(cases, floor=0):
    return mean(cases, lambda case: surprise(max(case.p if case.e else 1 - case.p, floor), math.log))


def distinct(cases):
    return sorted({round(case.p, 9) for case in cases if case.w})


def counts(cases, at):
    """Hits, false alarms, misses and correct negatives."""
    return [
        total(cases, lambda case, cell=cell: (case.p >= at - NOISE, case.e) == cell)
        for cell in [(True, 1), (True, 0), (False, 1), (False, 0)]
    ]


def rates(cases, at):
    hits, false_alarms, misses, negatives = counts(cases, at)
    return ratio(hits, hits + misses), ratio(false_alarms, false_alarms + negatives)


def binormal(cases):
    points = [rates(cases, at) for at in distinct(cases)]
    inner = [point for point in points if all(rate is not None and NOISE < rate < 1 - NOISE for rate in point)]
    if len({round(false_alarm_rate, 12) for _, false_alarm_rate in inner}) < 2:
        return dict.fromkeys(["binormal_intercept", "binormal_slope", "binormal_area"])
    hits, false_alarms = ([NORMAL.inv_cdf(rate) for rate in side] for side in zip(*inner, strict=True))
    slope, intercept = linear_regression(false_alarms, hits)
    area = NORMAL.cdf(intercept / math.sqrt(1 + slope**2))
    return {"binormal_intercept": intercept, "binormal_slope": slope, "binormal_area": area}


def rocs(cases, method="empirical"):
    if method == "binormal":
        return binormal(cases)["binormal_area"]
    pairs = [(yes, no) for yes in cases if yes.e for no in cases if not no.e]
    right = sum(yes.w * no.w * (sign(yes.p - no.p) + 1) / 2 for yes, no in pairs)
    return ratio(right, sum(yes.w * no.w for yes, no in pairs))


def rocss(cases, method="empirical"):
    area = rocs(cases, method)
    return None if area is None else 2 * area - 1


def src(cases):
    return regression(cases, probability, outcome)["slope"]


def binned(cases, bins):
    """The cases of each bin that has any weight, lowest first."""

    def label(case):
        if isinstance(bins, str):
            return round(case.p, 9)
        if isinstance(bins, list):
            return sum(case.p >= edge - NOISE for edge in bins)
        return math.floor(case.p / bins + 0.5 + NOISE)

    groups = [group for _, group in split(cases, label) if total(group)]
    return pool_adjacent_violators(groups) if bins == "isotonic" else groups


def pool_adjacent_violators(groups):
    for index in range(len(groups) - 1):
        if mean(groups[index], outcome) >= mean(groups[index + 1], outcome) - NOISE:
            return pool_adjacent_violators([*groups[:index], groups[index] + groups[index + 1], *groups[index + 2 :]])
    return groups


def divergence(frequency, stated, rule):
    if rule == "brier":
        return (frequency - stated) ** 2
    sides = [(frequency, stated), (1 - frequency, 1 - stated)]
    return sum(seen * (surprise(said) - surprise(seen)) for seen, said in sides if seen > 1e-14)


def over_bins(cases, bins, term):
    return sum(total(group) * term(group) for group in binned(cases, bins)) / total(cases)


def rel(cases, bins=0.05, rule="brier"):
    def murphy(group):
        return divergence(mean(group, outcome), mean(group, probability), rule)

    def corp(group):
        """The score, less the score after recalibration."""
        frequency = mean(group, outcome)
        return mean(group, lambda case: divergence(case.e, case.p, rule) - divergence(case.e, frequency, rule))

    return over_bins(cases, bins, corp if bins == "isotonic" else murphy)


def res(cases, bins=0.05, rule="brier"):
    base_rate = mean(cases, outcome)
    return over_bins(cases, bins, lambda group: divergence(mean(group, outcome), base_rate, rule))
