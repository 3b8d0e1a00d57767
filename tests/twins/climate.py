"""The climate of a case, in plain loops and exact fractions."""

import datetime as dt
import math
import statistics
from fractions import Fraction


def quantiles(ensembles, count):
    """The thresholds of `count` equal categories, where each ensemble counts alike whatever its size."""
    if len({len(members) for members in ensembles}) == 1:
        values = [Fraction(value) for members in ensembles for value in members]
        return statistics.quantiles(values, n=count, method="inclusive")
    # Repeat the members until all ensembles are equally large, and each stretch below begins and ends between values.
    total = sum(map(len, ensembles))
    size = math.lcm(*map(len, ensembles)) * total * count
    repeated = sorted(value for members in ensembles for value in members for _ in range(size // len(members)))
    width = len(repeated) // total
    starts = [(total - 1) * width * step // count for step in range(1, count)]
    return [Fraction(sum(repeated[start : start + width])) / width for start in starts]


def thresholds(ensembles, years, count=3):
    """None where the years are too few, or ties leave a category empty."""
    if years < max(3, count):
        return None
    values = [value for members in ensembles for value in members]
    edges = [min(values), *quantiles(ensembles, count), max(values)]
    for step in range(1, count):
        outer = step - 1 if 2 * step < count else step + 1
        if edges[step] == edges[outer]:
            return None
    return edges[1:-1]


def category(value, edges):
    """From 1. A value on a threshold goes towards the middle."""
    count = len(edges) + 1
    return 1 + sum(value >= edge if 2 * step < count else value > edge for step, edge in enumerate(edges, 1))


def day_number(date):
    return dt.date(2001, date.month, min(date.day, 28) if date.month == 2 else date.day).timetuple().tm_yday


def window(date, dates, days):
    """The dates that are at most so many days from this one, round the year."""
    distances = ((other, abs(day_number(other) - day_number(date))) for other in dates)
    return [other for other, distance in distances if min(distance, 365 - distance) <= days]


def years_among(date, dates):
    return len({round((other - date).days / 365.25) for other in dates})


def reference(date, dates, days):
    """The dates of the window that belong to other years."""
    return [other for other in window(date, dates, days) if abs((other - date).days) > 182]
