"""Errors of the ensemble mean, or of a point forecast."""

import math

import polars as pl

from tableval.core.frames import Table
from tableval.engine.climatology import ANOMALY_VARIANCE_SHARE, REFERENCE_ERROR, TRUE_CLIMATE_SHARE
from tableval.engine.declaration import Columns, Means, score
from tableval.engine.ensembles import MEAN, OBSERVED, Ensemble
from tableval.engine.options import Options
from tableval.model.columns import Names
from tableval.scores.scoring import run

_ERROR = MEAN - OBSERVED


def _mse(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    return {"mse": mean(_ERROR**2)}


def _mses(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    attainable = TRUE_CLIMATE_SHARE * (ANOMALY_VARIANCE_SHARE if options.anomalies else 1)
    return mean.against_reference("mse", "mses", _ERROR**2, REFERENCE_ERROR**2, attainable)


def _rmse(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    return {"rmse": mean(_ERROR**2).sqrt()}


def _mae(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    return {"mae": mean(_ERROR.abs())}


def _bias(forecast: Ensemble, options: Options, mean: Means) -> Columns:
    return {"bias": mean(_ERROR)}


@score(
    _mse,
    "ensemble",
    "Mean squared error",
    "How far was the ensemble mean from the observation, squared?",
    range=(0, math.inf),
    perfect=0,
)
def mse(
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
    """Mean squared error: the mean of (ensemble mean - observation)²."""
    return run("mse", locals())


@score(
    _mses,
    "ensemble",
    "Mean squared error skill score",
    "Was the ensemble mean better than the mean of the other years?",
    range=(-math.inf, 1),
    perfect=1,
    no_skill=0,
    skill_of="mse",
    gains_from_climates=False,
)
def mses(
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
    climatology: Table | None = None,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """Mean squared error skill score: 1 - `mse` / `clim_mse`.

    The reference forecast is the mean of the other years' observations at the same place and time of year, whatever
    `by` is. With n years, a forecast that knows only the climate scores about 1/n, which `bootstrap` allows for.
    """
    return run("mses", locals())


@score(
    _rmse,
    "ensemble",
    "Root mean squared error",
    "How large was a typical error, with large ones counting more?",
    range=(0, math.inf),
    perfect=0,
)
def rmse(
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
    """Root mean squared error of the ensemble mean: the square root of `mse`, in the observation's units."""
    return run("rmse", locals())


@score(_mae, "ensemble", "Mean absolute error", "How large was the average error?", range=(0, math.inf), perfect=0)
def mae(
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
    """Mean absolute error: the mean of |ensemble mean - observation|."""
    return run("mae", locals())


@score(
    _bias,
    "ensemble",
    "Bias",
    "Were the forecasts too high (above 0) or too low on average?",
    range=(-math.inf, math.inf),
    perfect=0,
)
def bias(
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
    """Mean error: the ensemble mean minus the observation. Above 0, the forecasts are too high on average."""
    return run("bias", locals())
