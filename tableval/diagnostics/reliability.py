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
from tableval.engine.tables import beside, categories_of, event_table, explained_table, plain_table, plan_diagnostic
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.model.columns import Names
from tableval.model.tolerance import PROBABILITY_NOISE, probability_level

_MEANS = [pl.col(name).sum() / WEIGHT.sum() for name in ("p", "e", "pp", "pe")]
_MEAN_PROBABILITY, _BASE_RATE, _MEAN_SQUARE, _ = _MEANS


@explained_table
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
    """Show how often the event happened in each bin of forecast probability.

    Forecasts are reliable when the observed frequency equals the probability. Where categories are forecast, the
    category `all` pools them.

    Returns:
        A row for each bin that has cases. The `by` columns come first, and `category` if categories are forecast.

        - `probability`: the mean probability in the bin.
        - `observed_frequency`: the share of the bin's cases in which the event happened.
        - `n`, `share`: the number of cases in the bin, and their share of the group.
        - `bin_lower`, `bin_upper`: the limits of the bin.
        - `isotonic`: present only for `bins="isotonic"` (Dimitriadis, Gneiting and Jordan 2021). It tells a diagram to
            draw the bins as steps.
        - `base_rate`: how often the event happened in the whole group, repeated on each row.
        - `intercept`, `slope`: the group's regression line of the outcome on the probability, ideally 0 and 1.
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
    return beside(rows, per_group(table, base_rate=_BASE_RATE, **regression_line(*_MEANS)))


@explained_table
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
    """Show whether the forecasts leaned towards a category, or away from it (Mason 2018).

    Returns:
        A row for each group and event. The `by` columns come first, and `category` if categories are forecast.

        - `mean_probability`: the mean of the forecast probabilities.
        - `observed_frequency`: the share of the cases in which the event happened. Ideally the two are equal.
        - `n`: the number of cases in the group.
    """
    return event_table(
        locals(),
        lambda event: Tally({"p": event.p, "e": event.e}),
        lambda sums: sums.select("g", mean_probability=MEAN_FORECAST, observed_frequency=FREQUENCY, n="n"),
        gains_from_climates=False,
    )


@explained_table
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
    """Describe the reliability and the sharpness of the forecasts in four numbers (Murphy and Wilks 1998).

    Returns:
        A row for each group and event. The `by` columns come first, and `category` if categories are forecast.

        - `intercept`, `slope`: the regression line of the outcome on the probability, ideally 0 and 1.
        - `beta_p`, `beta_q`: the parameters of a beta distribution with the mean and variance of the probabilities. If
            both are below 1, the forecasts are sharp: they are often near 0 or 1.
        - `base_rate`: how often the event happened.
        - `n`: the number of cases in the group.
    """
    mean = _MEAN_PROBABILITY
    concentration = ratio(mean * (1 - mean), forecast_variance(mean, _MEAN_SQUARE)) - 1
    concentration = pl.when(concentration > 1e-9).then(concentration)
    model = regression_line(*_MEANS) | {"beta_p": mean * concentration, "beta_q": (1 - mean) * concentration}
    return event_table(
        locals(),
        lambda event: Tally(regression_terms(event)),
        lambda sums: per_group(sums, **model, base_rate=_BASE_RATE, n=pl.col("n").sum()),
    )


@explained_table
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
    """Show the reliability of all categories at once (Hamill 1997).

    Args:
        quantiles: The quantiles of the forecast to check, between 0 and 1. By default they are 0.05, 0.15 and so on up
            to 0.95.

    Returns:
        A row for each group and quantile. The `by` columns come first.

        - `quantile`: the quantile of the forecast.
        - `calibration`: how often the observation lay at or below it. Ideally this equals `quantile`.
        - `mean_error`: the mean of the error, which is the quantile's category minus the observed category.
        - `error_-1`, `error_0`, `error_+1` and so on: the share of the cases with each error.
        - `n`: the number of cases in the group.
    """
    planned = plan_diagnostic(locals(), "category", gains_from_climates=False)
    asked = check_numbers("quantiles", [k / 20 for k in range(1, 20, 2)] if quantiles is None else quantiles, 0, 1)
    cumulative = {f"c{k}": total for k, total in enumerate(itertools.accumulate(categories_of(planned).p[:-1]))}
    levels = {"seen": pl.col("seen")}
    levels |= {f"level {name}": probability_level(total) for name, total in cumulative.items()}
    tops = [pl.col(name) / WEIGHT for name in cumulative]
    start = categories_of(planned).of_observed([pl.lit(0.0), *tops])
    end = categories_of(planned).of_observed([*tops, pl.lit(1.0)])

    def mean(values: pl.Expr) -> pl.Expr:
        return (values * WEIGHT).sum() / WEIGHT.sum()

    def at(table: pl.DataFrame, quantile: float) -> pl.DataFrame:
        within = ((quantile - start) / (end - start)).clip(0, 1)
        reached = pl.when(end - start > PROBABILITY_NOISE).then(within).otherwise(quantile >= start - PROBABILITY_NOISE)
        category = pl.sum_horizontal((top < quantile - PROBABILITY_NOISE).cast(pl.Int16) for top in tops)
        rows = table.with_columns(reached=reached, error=category - pl.col("seen"))
        error = pl.col("error")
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
