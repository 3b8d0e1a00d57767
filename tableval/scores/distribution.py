"""Scores of the whole ensemble, or of the whole distribution."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.engine.climatology import (
    ANOMALY_VARIANCE_SHARE,
    FAIR_CLIMATE_SHARE,
    REFERENCE_DISTANCE,
    REFERENCE_SIZE,
    REFERENCE_SPREAD,
    TRUE_CLIMATE_SHARE,
)
from tableval.engine.declaration import Columns, Means, score
from tableval.engine.distributions import DOF, EXACT_CRPS, EXACT_VARIANCE, IS_DISTRIBUTION, SCALE
from tableval.engine.ensembles import DISTANCE, MEAN, OBSERVED, SIZE, SPREAD, VARIANCE, Ensemble
from tableval.engine.options import Family, Options
from tableval.engine.statistics.student import share_below
from tableval.engine.tally import ratio
from tableval.model.columns import Names
from tableval.model.tolerance import exceeds
from tableval.scores.scoring import run


def _crps_of(distance: pl.Expr, spread: pl.Expr, size: pl.Expr, fair: bool) -> pl.Expr:
    value = distance - ratio(spread, 2 * size * (size - 1 if fair else size))
    return pl.when(value <= 1e-12 * distance).then(0.0).otherwise(value)


def _either(forecast: Ensemble, of_distribution: pl.Expr, of_members: pl.Expr) -> pl.Expr:
    return pl.when(IS_DISTRIBUTION).then(of_distribution).otherwise(of_members) if forecast.variance else of_members


def _has_spread(forecast: Ensemble) -> pl.Expr:
    return _either(forecast, pl.lit(True), SIZE > 1)


def _forecast_crps(forecast: Ensemble, options: Options) -> pl.Expr:
    """A distribution is an endless ensemble, so its score is fair as it is."""
    return _either(forecast, EXACT_CRPS, _crps_of(DISTANCE, SPREAD, SIZE, options.fair))


def _crps(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    of_case = _forecast_crps(forecast, options)
    if not options.fair:
        return {"crps": mean(of_case)}
    has_spread = _has_spread(forecast)
    return {"crps": mean(of_case, has_spread), "n": mean.count(has_spread)}


def _crpss(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    reference = _crps_of(REFERENCE_DISTANCE, REFERENCE_SPREAD, REFERENCE_SIZE, options.fair)
    attainable = FAIR_CLIMATE_SHARE if options.fair else TRUE_CLIMATE_SHARE
    anomaly_share = ANOMALY_VARIANCE_SHARE.sqrt() if options.anomalies else 1
    of_case = _forecast_crps(forecast, options)
    return mean.against_reference("crps", "crpss", of_case, reference, attainable * anomaly_share)


def _spread_skill(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    several = _has_spread(forecast)
    spread = _either(forecast, EXACT_VARIANCE, VARIANCE * (SIZE + 1) / SIZE)
    variance, error = mean(spread, several), mean((MEAN - OBSERVED) ** 2, several)
    return {"spread_skill": ratio(variance, error).sqrt(), "n": mean.count(several)}


def _wilson(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    if options.window is None:
        raise TablevalError(
            "wilson needs window=: how near the observation counts as right, in its own units.", arguments=["window"]
        )
    if options.family == "gamma" and options.anomalies:
        raise TablevalError(
            "A gamma distribution has no negative values. With anomalies=True, use family='normal'.",
            arguments=["anomalies", "family"],
        )
    fitted = (SIZE > 1) & ((MEAN > 0) | (VARIANCE == 0)) if options.family == "gamma" else SIZE > 1
    near = partial(_probability_near, window=options.window, family=options.family)
    probability = pl.map_batches([MEAN, VARIANCE, OBSERVED], near, pl.Float64, is_elementwise=True)
    outside = exceeds(MEAN, OBSERVED + options.window) | exceeds(OBSERVED, MEAN + options.window)
    certain = (~outside).cast(pl.Float64)
    stated = partial(_stated_probability_near, window=options.window)
    exact = pl.map_batches([OBSERVED - MEAN, SCALE, DOF], stated, pl.Float64, is_elementwise=True)
    of_case = _either(
        forecast,
        pl.when(SCALE > 0).then(exact).otherwise(certain),
        pl.when(VARIANCE > 0).then(probability).otherwise(certain),
    )
    fitted = _either(forecast, pl.lit(True), fitted)
    return {"wilson": mean(of_case, fitted), "n": mean.count(fitted)}


def _stated_probability_near(columns: Sequence[pl.Series], window: float) -> pl.Series:
    error, scale, dof = (values.to_numpy() for values in columns)
    with np.errstate(all="ignore"):
        low, high = share_below(np.stack([error - window, error + window]) / scale, dof)
    return pl.Series(high - low)


def _probability_near(columns: Sequence[pl.Series], window: float, family: Family) -> pl.Series:
    from scipy.special import gammainc, ndtr

    centre, variance, observed = (values.to_numpy() for values in columns)
    ends = np.stack([observed - window, observed + window])
    with np.errstate(all="ignore"):
        if family == "normal":
            low, high = ndtr((ends - centre) / np.sqrt(variance))
        else:
            low, high = gammainc(centre**2 / variance, ends.clip(0) * centre / variance)
    return pl.Series(high - low)


@score(
    _crps,
    "ensemble",
    "Continuous ranked probability score",
    "How far was the ensemble from the observation, in its units?",
    range=(0, math.inf),
    perfect=0,
)
def crps(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    anomalies: bool = False,
    climate_days: int | None = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Continuous ranked probability score: how far the ensemble is from the observation, in the observation's units.

    For a case with m members x and the observation y, it is mean |x - y| - (sum of |x_i - x_j|) / (2 m²). The fair
    score divides by 2 m (m - 1) instead. For one member it is the absolute error (Hersbach 2000).

    With a column `pred_variance`, the forecast is a normal distribution, or Student's with `pred_dof` above 1. Its
    score is exact, and `fair` does not change it.

    Examples:
        >>> crps(pl.DataFrame({"member": [1, 2], "pred": [0, 4], "obs": [5, 5]}))["crps"].item()
        2.0
    """
    return run("crps", locals())


@score(
    _crpss,
    "ensemble",
    "Continuous ranked probability skill score",
    "Was the ensemble better than the other years' observations?",
    range=(-math.inf, 1),
    perfect=1,
    no_skill=0,
    skill_of="crps",
    gains_from_climates=False,
)
def crpss(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    anomalies: bool = False,
    fair: bool = False,
    climatology: Table | None = None,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """Continuous ranked probability skill score: 1 - `crps` / `clim_crps`.

    The reference is an ensemble made of the other years' observations at the same place and time of year, whatever `by`
    is. With few years, pass `fair=True`, which applies to the reference too. Without it, a large ensemble that knows
    only the climate scores about 1/n in n years, which `bootstrap` allows for. So does a distribution with
    `pred_variance`, for which `fair=True` changes only the reference.
    """
    return run("crpss", locals())


@score(
    _spread_skill,
    "ensemble",
    "Spread-skill ratio",
    "Was the ensemble too narrow (below 1) or too wide (above 1)?",
    range=(0, math.inf),
    perfect=1,
)
def spread_skill(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    anomalies: bool = False,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """Spread-skill ratio: the spread of the members, divided by the error of their mean.

    The spread is the square root of the mean of s² (m + 1) / m, where s² is the sample variance of the m members. The
    error is `rmse`. Below 1 the ensemble is too narrow or biased, and above 1 too wide. Cases with one member are left
    out. For a distribution, the variance is `pred_variance`, times `pred_dof` / (`pred_dof` - 2) if it is Student's.
    """
    return run("spread_skill", locals())


@score(
    _wilson,
    "ensemble",
    "Wilson score",
    "How much probability did the ensemble put near the observation?",
    range=(0, 1),
    perfect=1,
)
def wilson(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    anomalies: bool = False,
    climate_days: int | None = None,
    window: float,
    family: Family = "normal",
) -> pl.DataFrame:
    """Wilson score: the probability that the forecast gave to values near the observation.

    A distribution F is fitted to each ensemble's mean and sample variance. For the observation y, the score is F(y +
    `window`) - F(y - `window`) (Wilson, Burrows and Lanzinger 1999). Cases with one member are left out. A forecast
    with `pred_variance` is its own F, whatever `family` is.
    """
    return run("wilson", locals())
