"""How often the most and the least likely category were observed."""

import polars as pl

from tableval.core.frames import Table
from tableval.engine.declaration import Columns, Means, ResultColumn, score
from tableval.engine.options import Labels, Options
from tableval.engine.probabilities import GIVEN, CategoryForecast
from tableval.model.columns import Names
from tableval.model.tolerance import PROBABILITY_NOISE
from tableval.scores.scoring import run


def _hits(forecast: CategoryForecast) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """Whether the observed category was the most likely, whether the least, and how many tie with it to share that."""
    more = [(p > GIVEN + PROBABILITY_NOISE).cast(pl.Int16) for p in forecast.p]
    less = [(p < GIVEN - PROBABILITY_NOISE).cast(pl.Int16) for p in forecast.p]
    above, below = sum(more[1:], more[0]), sum(less[1:], less[0])
    return (above == 0).cast(pl.Int16), (below == 0).cast(pl.Int16), len(more) - above - below


def _hs(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    first, last, tied = _hits(forecast)
    most, least = mean(first / tied), mean(last / tied)
    middle = (1 - most - least).clip(0, 1) if len(forecast.f) > 2 else pl.lit(None, pl.Float64)
    return {"hs_max": most, "hs_mid": middle, "hs_min": least}


def _hss(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    first, last, tied = _hits(forecast)
    return {"hss": mean((first - last) / tied)}


@score(
    _hs,
    "category",
    "Hit scores",
    "How often was the most, the middle and the least likely category observed?",
    range=(0, 1),
    perfect=1,
    columns=[
        ResultColumn("hs_max", "Hit score of the most likely category", (0, 1), perfect=1),
        ResultColumn("hs_mid", "Hit score of the middle categories", (0, 1), perfect=0, telling=False),
        ResultColumn("hs_min", "Hit score of the least likely category", (0, 1), perfect=0),
    ],
    gains_from_climates=True,
)
def hs(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
) -> pl.DataFrame:
    """Hit scores: how often the most likely, the middle and the least likely category were observed.

    Each is a share of the cases, and chance gives 1/3 of each for terciles (Mason 2018). Categories with equal
    probabilities share a hit. `hs_mid` takes all the middle ranks, and is null for two categories.

    Examples:
        >>> round(hs(tv.datasets.wmo_example())["hs_max"].item(), 6)
        0.416667
    """
    return run("hs", locals())


@score(
    _hss,
    "category",
    "Hit skill score",
    "Was the most likely category observed more often than the least likely?",
    range=(-1, 1),
    perfect=1,
    no_skill=0,
)
def hss(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
) -> pl.DataFrame:
    """Hit skill score: `hs_max` - `hs_min`.

    It says how much more often the most likely category was observed than the least likely (Mason 2018). It is not the
    Heidke score, which `contingency_table` gives.
    """
    return run("hss", locals())
