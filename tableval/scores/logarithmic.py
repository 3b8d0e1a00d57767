"""Scores of the probability given to what happened: ignorance and interest rates."""

import math

import polars as pl

from tableval.core.frames import Table
from tableval.engine.declaration import Columns, Means, score, skill
from tableval.engine.options import Clim, Labels, Options
from tableval.engine.probabilities import GIVEN, CategoryForecast, EventForecast, Probabilities
from tableval.model.columns import Names
from tableval.scores.scoring import run


def _floored(probability: pl.Expr, options: Options) -> pl.Expr:
    return probability.clip(lower_bound=options.floor) if options.floor else probability


def _ignorance(forecast: CategoryForecast, options: Options, mean: Means) -> pl.Expr:
    if forecast.certain:
        logarithm = _floored(GIVEN, options).log()
    else:
        parts = zip(forecast.p, forecast.e, strict=True)
        logarithm = pl.sum_horizontal(pl.when(e > 0).then(e * _floored(p, options).log()) for p, e in parts)
    return (0 - mean(logarithm)) / math.log(2)


def _reference_ignorance(forecast: CategoryForecast, options: Options, mean: Means) -> pl.Expr:
    bits = [0 - c.log(2) if isinstance(c, pl.Expr) else -math.log2(c) for c in forecast.reference(options.clim)]
    if forecast.certain:
        return mean(forecast.constant_of_observed(bits))
    return mean(pl.sum_horizontal(pl.when(e > 0).then(e * cost) for e, cost in zip(forecast.e, bits, strict=True)))


def _igs(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    return {"igs": _ignorance(forecast, options, mean)}


def _igss(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    return {"igss": skill(_ignorance(forecast, options, mean), _reference_ignorance(forecast, options, mean))}


def _eir(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    return {"eir": 2 ** (_reference_ignorance(forecast, options, mean) - _ignorance(forecast, options, mean)) - 1}


def _air(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    return {"air": mean(forecast.payout(options.clim)) - 1}


def _log_score(forecast: Probabilities, options: Options, mean: Means) -> Columns:
    def loss(event: EventForecast) -> pl.Expr:
        return 0 - _floored(event.of_outcome, options).log()

    return {event.suffixed("log_score"): mean(loss(event)) for event in forecast.events}


@score(
    _igs,
    "category",
    "Ignorance score",
    "How surprising, in bits, was what happened?",
    range=(0, math.inf),
    perfect=0,
    uncertain_observations=True,
)
def igs(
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
    floor: float | None = None,
) -> pl.DataFrame:
    """Ignorance score: how surprising the outcome was, in bits.

    It is the mean of -log2 of the probability that was given to the observed category (Roulston and Smith 2002).
    Climatological terciles get 1.58. One such probability of 0 makes it infinite, unless `floor` is given.

    Examples:
        >>> round(igs(tv.datasets.wmo_example())["igs"].item(), 6)
        1.368408
    """
    return run("igs", locals())


@score(
    _igss,
    "category",
    "Ignorance skill score",
    "Was what happened less surprising than under climatology?",
    range=(-math.inf, 1),
    perfect=1,
    no_skill=0,
    uncertain_observations=True,
)
def igss(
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
    clim: Clim = None,
    climate_days: int | None = None,
    floor: float | None = None,
) -> pl.DataFrame:
    """Ignorance skill score: 1 - `igs` / (`igs` of the climatological probabilities).

    It punishes a confident miss harder than `mbs` does (Mason 2018).
    """
    return run("igss", locals())


@score(
    _eir,
    "category",
    "Effective interest rate",
    "How fast would a stake grow if it were bet on each forecast in turn?",
    range=(-1, math.inf),
    perfect=math.inf,
    no_skill=0,
)
def eir(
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
    clim: Clim = None,
    climate_days: int | None = None,
    floor: float | None = None,
) -> pl.DataFrame:
    """Effective interest rate: how fast a stake would grow if it were bet on each forecast in turn.

    It is the geometric mean of p / c, minus 1, where p is the forecast and c the climatological probability of the
    observed category (Mason 2018).

    Examples:
        >>> round(eir(tv.datasets.wmo_example())["eir"].item(), 6)
        0.161956
    """
    return run("eir", locals())


@score(
    _air,
    "category",
    "Average interest rate",
    "What would a stake spread over one season's map have earned?",
    range=(-1, math.inf),
    perfect=math.inf,
    no_skill=0,
)
def air(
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
    clim: Clim = None,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """Average interest rate: what a stake would earn if it were spread over the map of one season.

    It is the mean of p / c, minus 1, where p is the forecast and c the climatological probability of the observed
    category (Mason 2018). It is not proper: overconfidence improves it, so do not choose a system by it.

    Examples:
        >>> round(air(tv.datasets.wmo_example())["air"].item(), 6)
        0.175
    """
    return run("air", locals())


@score(
    _log_score,
    "event",
    "Logarithmic score",
    "How surprising was the outcome of the event?",
    range=(0, math.inf),
    perfect=0,
)
def log_score(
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
    threshold: float | None = None,
    floor: float | None = None,
) -> pl.DataFrame:
    """Logarithmic score: how surprising the outcome of an event was.

    It is the mean of minus the natural logarithm of the probability that was given to the outcome (Good 1952). Always
    saying 50% gets 0.69.
    """
    return run("log_score", locals())
