"""Whether the ensemble mean rises and falls with the observation."""

import math
from collections.abc import Callable
from functools import partial

import polars as pl

from tableval.core.frames import Table
from tableval.engine.climatology import FORECAST_CLIMATE, OBSERVED_CLIMATE
from tableval.engine.declaration import Means, Statistic, score
from tableval.engine.ensembles import MEAN, OBSERVED, Ensemble
from tableval.engine.options import Options
from tableval.engine.statistics.moments import CORRELATION, FORECAST_VARIANCE, MOMENTS, OBSERVED_VARIANCE
from tableval.engine.summing import by_whole_groups, sum_by
from tableval.engine.tally import WEIGHT, Tally, midpoint_rank, per_group, ratio
from tableval.model.columns import Names
from tableval.model.tolerance import amount_level
from tableval.scores.scoring import run


def _pcc(forecast: Ensemble, options: Options, mean: Means) -> Statistic:
    return Statistic([MOMENTS], lambda sums: sums.select("g", pcc=CORRELATION))


def _sd_ratio(forecast: Ensemble, options: Options, mean: Means) -> Statistic:
    variances = ratio(FORECAST_VARIANCE, OBSERVED_VARIANCE)
    return Statistic([MOMENTS], lambda sums: sums.select("g", sd_ratio=variances.sqrt()))


def _of_ranks(
    step: Callable[[pl.DataFrame], pl.DataFrame], forecast: Ensemble, options: Options, mean: Means
) -> Statistic:
    def level(values: pl.Expr, climate: pl.Expr) -> pl.Expr:
        # An anomaly carries the rounding of the amount that it came from, so ties are settled at that size first.
        return amount_level(amount_level(values + climate) - climate if options.anomalies else values)

    levels = {"y": level(OBSERVED, OBSERVED_CLIMATE), "x": level(MEAN, FORECAST_CLIMATE)}
    return Statistic([Tally(levels=levels)], partial(by_whole_groups, step))


def _cpa_step(table: pl.DataFrame) -> pl.DataFrame:
    by_observation = table.filter(WEIGHT > 0).with_columns(y_class=pl.col("y").rle_id().over("g"))
    ranked = _with_ranks(_with_ranks(by_observation, "y").sort("g", "x"), "x")
    leverage = WEIGHT * pl.col("y_class")
    covariances = ratio((leverage * pl.col("x_rank")).sum(), (leverage * pl.col("y_rank")).sum())
    return per_group(ranked, cpa=((covariances + 1) / 2).clip(0, 1))


def _spearman_step(table: pl.DataFrame) -> pl.DataFrame:
    ranked = _with_ranks(_with_ranks(table.filter(WEIGHT > 0), "y").sort("g", "x"), "x")
    x, y = pl.col("x_rank"), pl.col("y_rank")
    xy, xx, yy = ((WEIGHT * product).sum() for product in (x * y, x * x, y * y))
    return per_group(ranked, spearman=ratio(xy, xx.sqrt() * yy.sqrt()).clip(-1, 1))


def _with_ranks(table: pl.DataFrame, name: str) -> pl.DataFrame:
    """Add weighted mid-ranks, centred on 0, to a table that is sorted by this column within its groups."""
    changes = (pl.col("g") != pl.col("g").shift()) | (pl.col(name) != pl.col(name).shift())
    run = table.select(changes.fill_null(False).cum_sum()).to_series()
    ties = sum_by(table.select("g", "w", tie=run), ["tie"])
    ranks = ties.select(midpoint_rank(WEIGHT) - WEIGHT.sum().over("g") / 2).to_series()
    return table.with_columns(ranks.gather(run).alias(f"{name}_rank"))


@score(
    _pcc,
    "ensemble",
    "Pearson correlation",
    "Did the ensemble mean rise and fall with the observation?",
    range=(-1, 1),
    perfect=1,
    no_skill=0,
    unit_free=True,
)
def pcc(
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
    """Pearson correlation of the ensemble mean and the observation.

    It does not see bias or scale, and it is null where either side is constant. When places or months are pooled, pass
    `anomalies=True`. Otherwise, knowing where and when it usually rains counts as skill.
    """
    return run("pcc", locals())


@score(
    partial(_of_ranks, _spearman_step),
    "ensemble",
    "Spearman rank correlation",
    "Did the ensemble mean rank the years as the observations did?",
    range=(-1, 1),
    perfect=1,
    no_skill=0,
    unit_free=True,
)
def spearman(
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
    """Spearman rank correlation of the ensemble mean and the observation.

    It is the Pearson correlation of their ranks, so one extreme year counts no more than another. Equal values share
    their average rank, and it is null where either side is constant. When places or months are pooled, pass
    `anomalies=True`. Otherwise, knowing where and when it usually rains counts as skill.

    Examples:
        >>> years = pl.DataFrame({"year": [1, 2, 3, 4], "pred": [10, 30, 20, 40], "obs": [5, 6, 7, 900]})
        >>> round(spearman(years)["spearman"].item(), 6)
        0.8
    """
    return run("spearman", locals())


@score(
    partial(_of_ranks, _cpa_step),
    "ensemble",
    "Coefficient of predictive ability",
    "Did the ensemble mean put the observations in the right order?",
    range=(0, 1),
    perfect=1,
    no_skill=0.5,
    unit_free=True,
)
def cpa(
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
    """Coefficient of predictive ability, which extends the ROC area to amounts.

    It is (cov(class of y, rank of x) / cov(class of y, rank of y) + 1) / 2, where x is the ensemble mean and y the
    observation. The classes number the different values of y from the lowest up (Gneiting and Walz 2022).
    """
    return run("cpa", locals())


@score(
    _sd_ratio,
    "ensemble",
    "Standard deviation ratio",
    "Did the ensemble mean vary as much as the observation?",
    range=(0, math.inf),
    perfect=1,
    gains_from_climates=True,
)
def sd_ratio(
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
    """Standard deviation of the ensemble mean, divided by that of the observation.

    At 1 they vary equally. The mean of a large, reliable ensemble varies less: its ratio is close to `pcc`.
    """
    return run("sd_ratio", locals())
