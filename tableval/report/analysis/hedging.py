"""Whether issued tercile outlooks hedge: they favour near normal, and it comes less often than they say."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import stdtrit

from tableval.engine.tally import WEIGHT, Tally
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.cases.hindcast import Hindcast, Row
from tableval.report.cases.yearly import sums_by_year
from tableval.schema.tolerance import PROBABILITY_NOISE

_NOTICEABLE_GAP = 0.02
_A_THIRD = 0.345  # also when it is written as 34%


@dataclass(frozen=True)
class Hedging:
    """All is of near normal."""

    years: int
    likeliest: float  # the share of cases in which it alone had the highest probability
    mean_probability: float
    observed_frequency: float
    is_shown: bool

    @property
    def is_long(self) -> bool:
        return self.years >= ENOUGH_OCCASIONS

    @property
    def is_favoured(self) -> bool:
        return self.mean_probability > _A_THIRD or self.likeliest > 0.5


def find_hedging(hindcast: Hindcast, system: Row, allowed: float = 0.0) -> Hedging | None:
    """None unless people issued terciles for several years. The reference years alone can give a gap of `allowed`."""
    if not (hindcast.has_terciles and hindcast.is_yearly) or hindcast.is_counted or hindcast.is_calibrated:
        return None
    if hindcast.amounts and hindcast.amounts.only(system).count_cases():
        return None
    forecasts = hindcast.main.only(system)
    (below, normal, above), happened = forecasts.scored.p, forecasts.scored.e[1]
    terms = {"p": normal, "e": happened, "top": normal > pl.max_horizontal(below, above) + PROBABILITY_NOISE}
    sums = sums_by_year(hindcast, forecasts, [], [Tally(terms)])[1][0].filter(WEIGHT > 0)
    if sums.height < 2:
        return None
    p, e, top, weight, n = sums.select("p", "e", "top", WEIGHT, "n").to_numpy().T
    shares = [float(own.sum() / weight.sum()) for own in (top, p, e)]
    found = Hedging(sums.height, shares[0], shares[1], shares[2], is_shown=False)
    if not (found.is_long and found.is_favoured) or shares[1] - shares[2] <= allowed + _NOTICEABLE_GAP:
        return found
    least_variance = float(np.mean(p * (weight - p) / n))
    is_shown = _is_above_zero(p - e - allowed * weight, least_variance, hindcast.request.level)
    return Hedging(sums.height, shares[0], shares[1], shares[2], is_shown)


def _is_above_zero(gaps: np.ndarray, least_variance: float, level: float) -> bool:
    """A t-test of one gap a year, with Hall's (1992) correction for skewness.

    Near normal comes in few years where the places share their weather, and a plain test would then accuse too often.
    The years cannot truly vary less than independent cases would, which is `least_variance`.
    """
    count, variance = len(gaps), max(float(gaps.var(ddof=1)), least_variance)
    if variance == 0:
        return True
    size = gaps.mean() / np.sqrt(variance)
    skewness = np.mean((gaps - gaps.mean()) ** 3) / variance**1.5
    t = np.sqrt(count) * (size + skewness * size**2 / 3 + skewness**2 * size**3 / 27 + skewness / (6 * count))
    return bool(t > stdtrit(count - 1, (1 + level) / 2))
