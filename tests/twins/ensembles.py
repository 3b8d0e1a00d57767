"""Scores and tables of ensemble and point forecasts."""

import math
import statistics
from fractions import Fraction
from typing import NamedTuple

from scipy.special import gammainc

from twins.basics import correlation, mean, missing, ratio, regression, sign, skill, split, variance

PLACE_AND_SEASON = ("lon", "lat", "month")


class Case(NamedTuple):
    row: dict
    x: list
    y: float
    w: float
    others: tuple = ()


def forecast(case):
    return statistics.fmean(case.x)


def observed(case):
    return case.y


def place(row):
    return tuple(row[name] for name in PLACE_AND_SEASON)


def read(df, weights=None, anomalies=False, climatology=None):
    cases = []
    for _, rows in split(df.iter_rows(named=True), lambda row: (place(row), row["year"])):
        members, first = [row["pred"] for row in rows if not missing(row["pred"])], rows[0]
        if members and not missing(first["obs"]):
            cases.append(Case(first, members, first["obs"], first[weights] if weights else 1))
    record = [case.row for case in cases] if climatology is None else climatology.to_dicts()

    def in_context(case):
        here = [other for other in cases if place(other.row) == place(case.row)]
        usual_x, usual_y = (statistics.fmean(map(side, here)) if anomalies else 0 for side in (forecast, observed))
        others = tuple(
            row["obs"] - usual_y
            for row in record
            if place(row) == place(case.row) and row["year"] != case.row["year"] and not missing(row["obs"])
        )
        return case._replace(x=[x - usual_x for x in case.x], y=case.y - usual_y, others=others)

    return [in_context(case) for case in cases]


def having(cases, members=1, others=0):
    return [case for case in cases if len(case.x) >= members and len(case.others) >= others]


def climate(cases):
    return [case._replace(x=case.others) for case in cases]


def crps(cases, fair=False):
    def of(case):
        m = len(case.x)
        spread = sum(abs(a - b) for a in case.x for b in case.x) / (2 * m * (m - 1 if fair else m))
        return sum(abs(x - case.y) for x in case.x) / m - spread

    cases = having(cases, members=1 + fair)
    return {"crps": mean(cases, of), "n": len(cases)}


def crpss(cases, fair=False):
    cases = having(cases, members=1 + fair, others=1 + fair)
    score, reference = crps(cases, fair)["crps"], crps(climate(cases), fair)["crps"]
    return {"crps": score, "clim_crps": reference, "crpss": skill(score, reference), "n": len(cases)}


def mse(cases):
    return {"mse": mean(cases, lambda case: (forecast(case) - case.y) ** 2)}


def mses(cases):
    cases = having(cases, others=1)
    score, reference = mse(cases)["mse"], mse(climate(cases))["mse"]
    return {"mse": score, "clim_mse": reference, "mses": skill(score, reference), "n": len(cases)}


def rmse(cases):
    return {"rmse": math.sqrt(mse(cases)["mse"])}


def mae(cases):
    return {"mae": mean(cases, lambda case: abs(forecast(case) - case.y))}


def bias(cases):
    return {"bias": mean(cases, lambda case: forecast(case) - case.y)}


def pcc(cases):
    return {"pcc": correlation(cases, forecast, observed)}


def spearman(cases):
    """A value's rank is the weight of the cases below it, and half that of its equals."""

    def rank(value):
        return lambda case: sum(other.w * (sign(value(case) - value(other)) + 1) / 2 for other in cases)

    return {"spearman": correlation(cases, rank(forecast), rank(observed))}


def sd_ratio(cases):
    return {"sd_ratio": ratio(math.sqrt(variance(cases, forecast)), math.sqrt(variance(cases, observed)))}


def cpa(cases):
    """Gneiting and Walz's form in pairs: each counts by the number of classes between its observations."""
    classes = sorted({round(case.y, 9) for case in cases if case.w})
    points = [(classes.index(round(case.y, 9)), forecast(case), case.w) for case in cases if case.w]
    right = pairs = 0
    for low_class, low_forecast, low_weight in points:
        for high_class, high_forecast, high_weight in points:
            weight = low_weight * high_weight * max(high_class - low_class, 0)
            right += weight * (sign(high_forecast - low_forecast) + 1) / 2
            pairs += weight
    return {"cpa": ratio(right, pairs)}


def spread_skill(cases):
    cases = having(cases, members=2)
    if not cases:
        return {"spread_skill": None}
    spread = mean(cases, lambda case: statistics.variance(case.x) * (len(case.x) + 1) / len(case.x))
    return {"spread_skill": ratio(math.sqrt(spread), rmse(cases)["rmse"]), "n": len(cases)}


def wilson(cases, window, family="normal"):
    def of(case):
        centre, spread = forecast(case), statistics.variance(case.x)
        if spread < 1e-18:
            return float(sign(abs(centre - case.y) - window) <= 0)

        def below(value):
            if family == "normal":
                return statistics.NormalDist(centre, math.sqrt(spread)).cdf(value)
            return gammainc(centre**2 / spread, max(value, 0) * centre / spread)

        return below(case.y + window) - below(case.y - window)

    cases = having(cases, members=2)
    return {"wilson": mean(cases, of), "n": len(cases)}


def rank_table(cases):
    ranks = max(len(case.x) for case in cases) + 1

    def row(rank):
        def share(case):
            """The case covers a stretch of 0 to 1 evenly; this is how much of it lies in the rank's stretch."""
            order = [sign(x - case.y) for x in case.x]
            start = order.count(-1) / (len(order) + 1)
            width = (order.count(0) + 1) / (len(order) + 1)
            return max(0, min(start + width, rank / ranks) - max(start, (rank - 1) / ranks)) / width

        return {"rank": rank, "frequency": mean(cases, share), "expected": 1 / ranks, "n": len(cases)}

    return [row(rank) for rank in range(1, ranks + 1)]


def gap(case, probability):
    """The stretch on which the ensemble's distribution function has this value, as its lengths below and above the
    observation: Hersbach's (2000) alpha and beta. An ensemble of another size may have no such stretch."""
    if (i := probability * len(case.x)).denominator > 1:
        return 0, 0
    edges = [min(case.y, *case.x), *sorted(case.x), max(case.y, *case.x)]
    start, end = edges[int(i)], edges[int(i) + 1]
    return max(0, min(case.y, end) - start), max(0, end - max(case.y, start))


def crps_decomposition(cases):
    reliability = potential = 0
    for p in {Fraction(i, len(case.x)) for case in cases for i in range(len(case.x) + 1)}:
        alpha, beta = (mean(cases, lambda case, p=p, side=side: gap(case, p)[side]) for side in (0, 1))
        if alpha + beta < 1e-12:
            continue
        if p == 0:
            o = mean(cases, lambda case: sign(case.y - min(case.x)) < 0)
            g = beta / o
        elif p == 1:
            o = mean(cases, lambda case: sign(case.y - max(case.x)) <= 0)
            g = alpha / (1 - o)
        else:
            g, o = alpha + beta, beta / (alpha + beta)
        reliability += g * (o - p) ** 2
        potential += g * o * (1 - o)
    uncertainty = mean(cases, lambda a: mean(cases, lambda b: abs(a.y - b.y))) / 2
    terms = {"reliability": reliability, "potential": potential, "resolution": uncertainty - potential}
    return [crps(cases) | terms | {"uncertainty": uncertainty}]


def association_table(cases):
    shared = pcc(cases) | regression(cases, forecast, observed)
    pairs = split(cases, lambda case: (round(forecast(case), 9), round(case.y, 9)))
    return [{"forecast": x, "observed": y, "n": len(same)} | shared for (x, y), same in pairs]
