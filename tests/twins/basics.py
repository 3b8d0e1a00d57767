"""What all twins share: reading rows, grouping them, and arithmetic that gives None where it is undefined."""

import math
from collections import defaultdict

NOISE = 1e-9


def missing(value):
    return value is None or (isinstance(value, float) and math.isnan(value))


def sign(value):
    return 0 if abs(value) < NOISE else math.copysign(1, value)


def ratio(numerator, denominator):
    if numerator is None or denominator is None or abs(denominator) < 1e-14:
        return None
    return numerator / denominator


def skill(score, reference):
    share = ratio(score, reference)
    return None if share is None else 1 - share


def total(cases, condition=lambda case: True):
    return sum(case.w for case in cases if condition(case))


def mean(cases, value):
    return ratio(math.fsum(case.w * value(case) for case in cases if case.w), total(cases))


def covariance(cases, first, second):
    if not total(cases):
        return None
    first_mean, second_mean = mean(cases, first), mean(cases, second)
    return mean(cases, lambda case: (first(case) - first_mean) * (second(case) - second_mean))


def variance(cases, value):
    return covariance(cases, value, value)


def correlation(cases, first, second):
    spreads = variance(cases, first), variance(cases, second)
    if min(spreads) < 1e-14:
        return None
    return covariance(cases, first, second) / math.sqrt(spreads[0] * spreads[1])


def regression(cases, predictor, response):
    slope = ratio(covariance(cases, predictor, response), variance(cases, predictor))
    intercept = None if slope is None else mean(cases, response) - slope * mean(cases, predictor)
    return {"intercept": intercept, "slope": slope}


def surprise(probability, log=math.log2):
    return math.inf if probability <= 0 else -log(probability)


def split(items, key):
    """The items that share each key, in the order of the keys."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return sorted(groups.items(), key=lambda group: group[0])


def grouped(cases, by):
    return [
        (dict(zip(by, values, strict=True)), group)
        for values, group in split(cases, lambda case: tuple(case.row[name] for name in by))
    ]
