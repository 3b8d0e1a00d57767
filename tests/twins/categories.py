"""Scores and tables of category forecasts."""

import math
from itertools import accumulate, combinations
from typing import NamedTuple

from twins.basics import NOISE, mean, missing, ratio, sign, skill, split, surprise


class Case(NamedTuple):
    row: dict
    p: list
    e: list
    w: float

    @property
    def observed(self):
        return self.e.index(1)


def read(df, f, o, categories=None, weights=None):
    cases = []
    for row in df.iter_rows(named=True):
        p = [row[name] for name in f]
        seen = [row[o]] if isinstance(o, str) else [row[name] for name in o]
        if any(missing(value) for value in p + seen) or sum(p) == 0:
            continue
        e = [int(row[o] == label) for label in categories] if isinstance(o, str) else seen
        cases.append(Case(row, [value / sum(p) for value in p], e, row[weights] if weights else 1))
    return cases


def climate(cases, clim):
    size = len(cases[0].p)
    return [case._replace(p=list(clim or [1 / size] * size)) for case in cases]


def squared_error(p, e, ensemble_size=None):
    sampling = p * (1 - p) / (ensemble_size - 1) if ensemble_size else 0
    return (p - e) ** 2 - sampling


def mb(cases, ensemble_size=None):
    def of(case):
        return sum(squared_error(p, e, ensemble_size) for p, e in zip(case.p, case.e, strict=True))

    return {"mb": mean(cases, of)}


def mbs(cases, clim=None, ensemble_size=None):
    return {"mbs": skill(mb(cases, ensemble_size)["mb"], mb(climate(cases, clim))["mb"])}


def cumulative(cases):
    return [case._replace(p=list(accumulate(case.p))[:-1], e=list(accumulate(case.e))[:-1]) for case in cases]


def rps(cases, normalize=False, ensemble_size=None):
    return {"rps": ratio(mb(cumulative(cases), ensemble_size)["mb"], len(cases[0].p) - 1 if normalize else 1)}


def rpss(cases, clim=None, normalize=False, ensemble_size=None):
    score, reference = rps(cases, normalize, ensemble_size)["rps"], rps(climate(cases, clim), normalize)["rps"]
    return {"rps": score, "clim_rps": reference, "rpss": skill(score, reference)}


def igs(cases, floor=0):
    def of(case):
        return sum(e * surprise(max(p, floor)) for p, e in zip(case.p, case.e, strict=True) if e)

    return {"igs": mean(cases, of)}


def igss(cases, clim=None, floor=0):
    return {"igss": skill(igs(cases, floor)["igs"], igs(climate(cases, clim))["igs"])}


def payout(case, clim=None, floor=0):
    return max(case.p[case.observed], floor) / (clim[case.observed] if clim else 1 / len(case.p))


def eir(cases, clim=None, floor=0):
    weight = sum(case.w for case in cases)
    return {"eir": math.prod(payout(case, clim, floor) ** (case.w / weight) for case in cases) - 1}


def air(cases, clim=None):
    return {"air": mean(cases, lambda case: payout(case, clim)) - 1}


def hs(cases):
    size = len(cases[0].p)

    def share(ranks):
        def of(case):
            order = [sign(p - case.p[case.observed]) for p in case.p]
            greater, tied = order.count(1), order.count(0)
            return sum(1 / tied for rank in range(greater + 1, greater + tied + 1) if rank in ranks)

        return mean(cases, of) if ranks else None

    return {"hs_max": share([1]), "hs_mid": share(range(2, size)), "hs_min": share([size])}


def hss(cases):
    hits = hs(cases)
    return {"hss": hits["hs_max"] - hits["hs_min"]}


def diss(cases):
    right = pairs = 0
    for low in cases:
        for high in cases:
            if low.observed < high.observed:
                a, b = low.p, high.p
                lean = sum(a[r] * b[s] - b[r] * a[s] for r, s in combinations(range(len(a)), 2))
                right += low.w * high.w * (sign(lean) + 1) / 2
                pairs += low.w * high.w
    return {"diss": ratio(right, pairs)}


def profit_table(cases, clim=None):
    rows, wealth = [], 1
    for (year, month), period in split(cases, lambda case: (case.row["year"], case.row["month"])):
        interest = air(period, clim)["air"]
        before, wealth = wealth, wealth * (1 + interest)
        step = {"interest": interest, "profit": wealth - before, "accumulated": wealth - 1, "n": len(period)}
        rows.append({"year": year, "month": month} | step)
    return rows


def multicategory_reliability_table(cases, quantiles=tuple((step + 0.5) / 10 for step in range(10))):
    size = len(cases[0].p)

    def row(q):
        def below_quantile(case):
            start, width = sum(case.p[: case.observed]), case.p[case.observed]
            if width == 0:
                return float(start <= q + NOISE)
            return min(1, max(0, (q - start) / width))

        def error(case):
            return next(k for k in range(size) if sum(case.p[: k + 1]) >= q - NOISE) - case.observed

        errors = {
            f"error_{step:+d}" if step else "error_0": mean(cases, lambda case, step=step: error(case) == step)
            for step in range(1 - size, size)
        }
        head = {"quantile": q, "calibration": mean(cases, below_quantile), "mean_error": mean(cases, error)}
        return head | errors | {"n": len(cases)}

    return [row(q) for q in quantiles]
