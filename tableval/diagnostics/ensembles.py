"""Where observations fall within the ensemble, and beside its mean."""

import polars as pl

from tableval.core.frames import Table
from tableval.engine.distributions import IS_DISTRIBUTION, PIT
from tableval.engine.ensembles import BELOW, MEAN, OBSERVED, SIZE, TIED, Ensemble
from tableval.engine.statistics.moments import (
    CORRELATION,
    COVARIANCE,
    FORECAST_MEAN,
    FORECAST_VARIANCE,
    MOMENTS,
    OBSERVED_MEAN,
)
from tableval.engine.summing import sum_by
from tableval.engine.tables import beside, explained_table, plain_table, plan_diagnostic
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.model.columns import Names
from tableval.model.tolerance import amount_level

_PIT_BINS = 10


@explained_table
def rank_table(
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
    """Count how often the observation takes each rank among the members (Hamill 2001).

    Equal frequencies mean a reliable ensemble. High ones at both ends mean that it is too narrow. An observation that
    equals some members is spread equally over the tied ranks. Where ensembles differ in size, each is stretched over
    the ranks of the largest.

    For distributions with `pred_variance`, this is the histogram of the probability integral transform (PIT): the
    probability that the forecast gave to values below the observation. Its ten ranks are 0-10%, 10-20%, and so on.

    Returns:
        A row for each group and rank. The `by` columns come first.

        - `rank`: 1 means that the observation was below all members.
        - `frequency`: the share of the cases with this rank.
        - `expected`: the share that a reliable ensemble would give.
        - `n`: the number of cases in the group.
        - `pit`: only for a table with `pred_variance`. The middle of the rank, as a probability.
    """
    planned = plan_diagnostic(locals(), "ensemble", gains_from_climates=False)
    forecast = planned.plan.forecasts["ensemble"]
    if not (isinstance(forecast, Ensemble) and forecast.variance):
        return plain_table(planned, [Tally(levels={"m": SIZE, "below": BELOW, "tied": TIED})], _ranks)
    # The deciles of a distribution serve as its members. With a variance of 0, all are at the centre.
    size = pl.when(IS_DISTRIBUTION).then(_PIT_BINS - 1).otherwise(1)
    below = (PIT * _PIT_BINS).floor().clip(upper_bound=_PIT_BINS - 1).fill_null(BELOW * size)
    tally = Tally(levels={"m": SIZE * size, "below": below, "tied": TIED * size * PIT.is_null()})
    middle = (pl.col("rank") - 0.5) * pl.col("expected")
    return plain_table(planned, [tally], lambda table: _ranks(table).with_columns(pit=middle))


def _ranks(table: pl.DataFrame) -> pl.DataFrame:
    ranks, rank = pl.col("ranks"), pl.col("rank")
    table = table.with_columns(ranks=SIZE.max().over("g").cast(pl.Int64) + 1)
    start = BELOW * ranks / (SIZE + 1)
    end = (BELOW + TIED + 1) * ranks / (SIZE + 1)
    covered = table.with_columns(rank=pl.int_ranges(start.floor().cast(pl.Int64) + 1, end.ceil().cast(pl.Int64) + 1))
    overlap = pl.min_horizontal(end, rank) - pl.max_horizontal(start, rank - 1)
    shares = sum_by(covered.explode("rank").select("g", "rank", share=WEIGHT * overlap / (end - start)), ["rank"])
    groups = per_group(table, ranks=ranks.first(), w=WEIGHT.sum(), n=pl.col("n").sum())
    rows = groups.with_columns(rank=pl.int_ranges(1, ranks + 1)).explode("rank")
    return rows.join(shares, on=["g", "rank"], how="left", maintain_order="left").select(
        "g", "rank", frequency=ratio(pl.col("share").fill_null(0), WEIGHT), expected=1 / ranks, n="n"
    )


@explained_table
def association_table(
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
    """List the pairs of ensemble mean and observation, for a scatter plot.

    Returns:
        A row for each different pair. The `by` columns come first.

        - `forecast`, `observed`: the ensemble mean and the observation.
        - `n`: the number of cases with this pair.
        - `pcc`: the correlation in the group, repeated on each row.
        - `intercept`, `slope`: the group's regression line of `observed` on `forecast`. A slope below 1 means that the
            forecasts swing too far.
    """
    planned = plan_diagnostic(locals(), "ensemble")
    slope = ratio(COVARIANCE, FORECAST_VARIANCE)

    def step(pairs: pl.DataFrame, sums: pl.DataFrame) -> pl.DataFrame:
        line = sums.select("g", pcc=CORRELATION, intercept=OBSERVED_MEAN - slope * FORECAST_MEAN, slope=slope)
        return beside(pairs.drop("w"), line)

    pairs = Tally(levels={"forecast": amount_level(MEAN), "observed": amount_level(OBSERVED)})
    return plain_table(planned, [pairs, MOMENTS], step)
