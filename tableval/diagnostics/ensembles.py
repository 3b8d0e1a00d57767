"""Where observations fall within the ensemble, and beside its mean."""

import polars as pl

from tableval.core.frames import Table
from tableval.engine.ensembles import BELOW, MEAN, OBSERVED, SIZE, TIED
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
from tableval.schema.columns import Names
from tableval.schema.tolerance import amount_level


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
) -> pl.DataFrame:
    """Count how often the observation takes each rank among the members (Hamill 2001).

    Equal frequencies mean a reliable ensemble. High ones at both ends mean that it is too narrow. An observation that
    equals some members is spread equally over the tied ranks. Where ensembles differ in size, each is stretched over
    the ranks of the largest.

    Returns:
        A row for each group and rank. The `by` columns come first.

        - `rank`: 1 means that the observation was below all members.
        - `frequency`: the share of the cases with this rank.
        - `expected`: the share that a reliable ensemble would give.
        - `n`: the number of cases in the group.
    """
    return plain_table(
        plan_diagnostic(locals(), "ensemble", gains_from_climates=False),
        [Tally(levels={"m": SIZE, "below": BELOW, "tied": TIED})],
        _ranks,
    )


def _ranks(table: pl.DataFrame) -> pl.DataFrame:
    ranks, rank = pl.col("ranks"), pl.col("rank")
    table = table.with_columns(ranks=SIZE.max().over("g").cast(pl.Int64) + 1)
    start, end = BELOW * ranks / (SIZE + 1), (BELOW + TIED + 1) * ranks / (SIZE + 1)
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
