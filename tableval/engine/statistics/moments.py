"""Variances and covariance of the ensemble mean and the observation, from sums that stay accurate far from zero."""

import polars as pl

from tableval.engine.ensembles import MEAN, OBSERVED
from tableval.engine.summing import sum_by
from tableval.engine.tally import OCCASION, WEIGHT, Tally

_X, _Y, _XX, _YY, _XY = map(pl.col, ("dx", "dy", "dxx", "dyy", "dxy"))


def _rebase(table: pl.DataFrame) -> pl.DataFrame:
    """Each part of a table measured from its own origins. Move all of a group's sums to one."""
    a, b = (pl.col(origin) - pl.col(origin).first().over("g") for origin in ("x0", "y0"))
    moved = table.with_columns(
        dx=_X + a * WEIGHT,
        dy=_Y + b * WEIGHT,
        dxx=_XX + 2 * a * _X + a * a * WEIGHT,
        dyy=_YY + 2 * b * _Y + b * b * WEIGHT,
        dxy=_XY + a * _Y + b * _X + a * b * WEIGHT,
        x0=pl.col("x0").first().over("g") * WEIGHT,
        y0=pl.col("y0").first().over("g") * WEIGHT,
    )
    return sum_by(moved, [OCCASION] if OCCASION in table.columns else [])


def _moments() -> Tally:
    origins = {"x0": MEAN.first().over("g"), "y0": OBSERVED.first().over("g")}
    x, y = MEAN - origins["x0"], OBSERVED - origins["y0"]
    return Tally({"dx": x, "dy": y, "dxx": x * x, "dyy": y * y, "dxy": x * y}, origins, settle=_rebase)


def _variance(origin: str, first: pl.Expr, second: pl.Expr) -> pl.Expr:
    """Null where the values differ by rounding alone."""
    variance = second / WEIGHT - (first / WEIGHT) ** 2
    noise = 1e-14 * second / WEIGHT + (1e-14 * pl.col(origin) / WEIGHT) ** 2
    return pl.when(variance > noise).then(variance)


MOMENTS = _moments()
FORECAST_MEAN = (pl.col("x0") + _X) / WEIGHT
OBSERVED_MEAN = (pl.col("y0") + _Y) / WEIGHT
_OF_FORECAST, _OF_OBSERVED = _variance("x0", _X, _XX), _variance("y0", _Y, _YY)
FORECAST_VARIANCE = _OF_FORECAST.fill_null(0)
OBSERVED_VARIANCE = _OF_OBSERVED.fill_null(0)
COVARIANCE = _XY / WEIGHT - _X * _Y / WEIGHT**2
CORRELATION = (COVARIANCE / (_OF_FORECAST.sqrt() * _OF_OBSERVED.sqrt())).clip(-1, 1)
