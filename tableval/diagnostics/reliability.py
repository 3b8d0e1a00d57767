"""What happened, given the forecast: reliability, tendency and the model that summarises them."""

import itertools
from collections.abc import Sequence
from functools import partial

import polars as pl

from tableval.core.arguments import check_numbers
from tableval.core.frames import Table
from tableval.engine.options import Bins, Labels
from tableval.engine.probabilities import EventForecast
from tableval.engine.statistics.binning import (
    FREQUENCY,
    MEAN_FORECAST,
    Binning,
    forecast_variance,
    regression_line,
    regression_terms,
)
from tableval.engine.summing import by_whole_groups
from tableval.engine.tables import beside, categories_of, event_table, plain_table, plan_diagnostic
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.schema.columns import Names
from tableval.schema.tolerance import PROBABILITY_NOISE, probability_level

_MEANS = [pl.col(name).sum() / WEIGHT.sum() for name in ("p", "e", "pp", "pe")]


def reliability_table(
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
    bins: Bins = 0.05,
) -> pl.DataFrame:
    """How often the event happened in each bin of probability, for each category and for `all` of them pooled.

    A row is a bin: its mean `probability`, `observed_frequency`, `n`, `share` of the cases, `bin_lower` and
    `bin_upper`. The group's `base_rate` and the `intercept` and `slope` of its regression line stand on every row.
    `bins` is a width, a list of inner edges, "distinct" or "isotonic" (Dimitriadis, Gneiting and Jordan 2021),
    which adds a column `isotonic` so that a diagram draws its bins as steps.
    """
    binning = Binning.of(bins)
    return event_table(locals(), partial(reliability_tally, binning), partial(reliability_rows, binning), add_all=True)


def reliability_tally(binning: Binning, event: EventForecast) -> Tally:
    return binning.tally(event, **regression_terms(event))


def reliability_rows(binning: Binning, table: pl.DataFrame) -> pl.DataFrame:
    rows = binning.bins(table).select(
        "g",
        MEAN_FORECAST.alias("probability"),
        FREQUENCY.alias("observed_frequency"),
        "n",
        (WEIGHT / WEIGHT.sum().over("g")).alias("share"),
        "bin_lower",
        "bin_upper",
        **({"isotonic": pl.lit(True)} if binning.isotonic else {}),
    )
    return beside(rows, per_group(table, base_rate=_MEANS[1], **regression_line(*_MEANS)))


def tendency_table(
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
) -> pl.DataFrame:
    """Each category's `mean_probability` beside its `observed_frequency`: did the forecasts lean one way?"""
    return event_table(
        locals(),
        lambda event: Tally({"p": event.p, "e": event.e}),
        lambda sums: sums.select("g", mean_probability=MEAN_FORECAST, observed_frequency=FREQUENCY, n="n"),
    )


def calibration_model(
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
) -> pl.DataFrame:
    """The forecasts in four numbers (Murphy and Wilks 1998).

    `intercept` and `slope` are the regression of outcome on probability, ideally 0 and 1. `beta_p` and `beta_q` are
    a beta distribution fitted to the probabilities by moments; both below 1 means sharp forecasts.
    """
    mean = _MEANS[0]
    concentration = ratio(mean * (1 - mean), forecast_variance(mean, _MEANS[2])) - 1
    concentration = pl.when(concentration > 1e-9).then(concentration)
    model = regression_line(*_MEANS) | {"beta_p": mean * concentration, "beta_q": (1 - mean) * concentration}
    return event_table(
        locals(),
        lambda event: Tally(regression_terms(event)),
        lambda sums: per_group(sums, **model, base_rate=_MEANS[1], n=pl.col("n").sum()),
    )


def multicategory_reliability_table(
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
    quantiles: Sequence[float] | None = None,
) -> pl.DataFrame:
    """Reliability of all categories at once (Hamill 1997), at the `quantiles` 0.05, 0.15 ... 0.95 by default.

    `calibration` is how often the observation lay at or below the forecast's `quantile`; ideally they are equal.
    `error_-1`, `error_0`, `error_+1`... are the shares of cases in which that quantile's category minus the
    observed one was so much, and `mean_error` is the mean.
    """
    planned = plan_diagnostic(locals(), "category")
    asked = check_numbers("quantiles", [k / 20 for k in range(1, 20, 2)] if quantiles is None else quantiles, 0, 1)
    cumulative = {f"c{k}": total for k, total in enumerate(itertools.accumulate(categories_of(planned).p[:-1]))}
    levels = {"seen": pl.col("seen")} | {
        f"level {name}": probability_level(total) for name, total in cumulative.items()
    }
    tops = [pl.col(name) / WEIGHT for name in cumulative]
    start, end = (categories_of(planned).of_observed(limits) for limits in ([pl.lit(0.0), *tops], [*tops, pl.lit(1.0)]))

    def mean(values: pl.Expr) -> pl.Expr:
        return (values * WEIGHT).sum() / WEIGHT.sum()

    def at(table: pl.DataFrame, quantile: float) -> pl.DataFrame:
        within = ((quantile - start) / (end - start)).clip(0, 1)
        reached = pl.when(end - start > PROBABILITY_NOISE).then(within).otherwise(quantile >= start - PROBABILITY_NOISE)
        category = pl.sum_horizontal((top < quantile - PROBABILITY_NOISE).cast(pl.Int16) for top in tops)
        rows, error = table.with_columns(reached=reached, error=category - pl.col("seen")), pl.col("error")
        shares = {f"error_{k:+}".replace("+0", "0"): mean(error == k) for k in range(-len(tops), len(tops) + 1)}
        return per_group(
            rows,
            quantile=pl.lit(quantile),
            calibration=mean(pl.col("reached")),
            mean_error=mean(error),
            **shares,
            n=pl.col("n").sum(),
        )

    def step(table: pl.DataFrame) -> pl.DataFrame:
        table = table.filter(WEIGHT > 0)
        return pl.concat(at(table, quantile) for quantile in asked).sort("g", "quantile")

    return plain_table(planned, [Tally(cumulative, levels)], partial(by_whole_groups, step))
