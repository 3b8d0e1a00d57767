"""The search for a trigger, word for word. `series` are lists of forecasts, of which the high ones are alarming."""

from fractions import Fraction
from statistics import fmean, linear_regression, pvariance


def acts(series, year, triggers, needed):
    return triggers is not None and sum(own[year] >= at for own, at in zip(series, triggers, strict=True)) >= needed


def counts(actions, events):
    pairs = list(zip(actions, events, strict=True))
    return [pairs.count(pair) for pair in ((True, True), (True, False), (False, True), (False, False))]


def merit(hits, false_alarms, misses, correct_negatives, cost_loss):
    events, others = hits + misses, false_alarms + correct_negatives
    if not events or not others:
        return None
    if cost_loss is None:
        return Fraction(hits, events) - Fraction(false_alarms, others)
    cost = Fraction(str(cost_loss))
    climate = min(cost * (events + others), events)
    return (climate - cost * (hits + false_alarms) - misses) / (climate - cost * events)


def candidates(series, events, needed, min_return_period, cost_loss):
    """Triggers, counts and merit; the strictest first."""
    found, seen = [], set()
    for k in range(len(events)):
        triggers = [sorted(own, reverse=True)[k] for own in series]
        actions = tuple(acts(series, year, triggers, needed) for year in range(len(events)))
        if any(actions) and actions not in seen and (len(events) + 1) / sum(actions) >= min_return_period:
            found.append((triggers, counts(actions, events), merit(*counts(actions, events), cost_loss)))
        seen.add(actions)
    return found


def best(series, events, *options):
    chosen, highest = None, 0
    for triggers, _, own in candidates(series, events, *options):
        if own is not None and own > highest:
            chosen, highest = triggers, own
    return chosen, highest


def left_out(series, events, *options):
    """For each year, the triggers that are chosen without it."""
    return [
        best([own[:year] + own[year + 1 :] for own in series], events[:year] + events[year + 1 :], *options)[0]
        for year in range(len(events))
    ]


def p_value(series, events, orders, *options):
    real = best(series, events, *options)[1]
    as_good = sum(best(series, [events[year] for year in order], *options)[1] >= real for order in orders)
    return (1 + as_good) / (1 + len(orders))


def drawn_together(parts, wholes):
    """Each group's expected share."""
    known = [(part / whole, whole) for part, whole in zip(parts, wholes, strict=True) if whole]
    overall, trust = sum(parts) / sum(wholes), 1
    if len(known) >= 10:
        by_chance = fmean(overall * (1 - overall) / whole for _, whole in known)
        trust = max(0, 1 - by_chance / pvariance([share for share, _ in known]))
    return [
        overall + trust * (part / whole - overall) if whole else None for part, whole in zip(parts, wholes, strict=True)
    ]


def without_trend(years, forecasts):
    line = linear_regression(years, forecasts)
    return [forecast - line.intercept - line.slope * year for year, forecast in zip(years, forecasts, strict=True)]
