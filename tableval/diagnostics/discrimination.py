"""What was forecast, given what happened."""

from dataclasses import replace

import polars as pl

from tableval.core.frames import Table
from tableval.engine.options import Bins, Labels
from tableval.engine.statistics.binning import (
    DISTINCT,
    LEVEL,
    LEVEL_VALUE,
    MEAN_FORECAST,
    Binning,
    forecast_variance,
    regression_terms,
)
from tableval.engine.statistics.ranking import class_weights
from tableval.engine.summing import sum_by
from tableval.engine.tables import beside, event_table, explained_table
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.model.columns import Names


@explained_table
def discrimination_table(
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
    bins: Bins = 0.1,
) -> pl.DataFrame:
    """Show which probabilities were issued when the event happened, and which when it did not.

    The less the two distributions overlap, the better the forecasts are (Murphy and Winkler 1992).

    Returns:
        A row for each outcome and bin. The `by` columns come first, and `category` if categories are forecast.

        - `observed`: whether the event happened.
        - `probability`, `bin_lower`, `bin_upper`: the mean probability in the bin, and the bin's limits.
        - `frequency`: the share of the cases with this outcome that lie in the bin.
        - `joint`: the share of all cases that have this outcome and lie in the bin.
        - `n`: the number of those cases.
        - `mean`, `minimum`, `lower_quartile`, `median`, `upper_quartile`, `maximum`: these describe all the
            probabilities with this outcome, and are repeated on each of its rows.
        - `notch_lower`, `notch_upper`: an interval around the median. Two medians whose intervals do not overlap differ
            at about the 5% level.
    """
    binning = Binning.of(bins)

    def step(table: pl.DataFrame) -> pl.DataFrame:
        table = table.filter(WEIGHT > 0)
        binned = binning.bins(sum_by(table.with_columns(level=binning.bin_of(LEVEL)), ["level"]))
        outcomes = (beside(_histogram(binned, observed), _box(table, observed)) for observed in (False, True))
        return pl.concat(outcomes).sort("g", maintain_order=True)

    return event_table(locals(), lambda event: replace(DISTINCT.tally(event), counts={"events": event.e}), step)


def _given(observed: bool) -> tuple[pl.Expr, pl.Expr]:
    """The weight and the number of cases with this outcome."""
    events = pl.col("events").cast(pl.Int64)
    return class_weights(["e"])[observed], events if observed else pl.col("n") - events


def _histogram(binned: pl.DataFrame, observed: bool) -> pl.DataFrame:
    weight, count = _given(observed)
    return binned.select(
        "g",
        observed=pl.lit(observed),
        probability=MEAN_FORECAST,
        bin_lower="bin_lower",
        bin_upper="bin_upper",
        frequency=ratio(weight, weight.sum().over("g")),
        joint=weight / WEIGHT.sum().over("g"),
        n=count,
    )


def _box(table: pl.DataFrame, observed: bool) -> pl.DataFrame:
    weight, count = _given(observed)
    rows = table.select("g", value=LEVEL_VALUE, w=weight, n=count).filter(WEIGHT > 0)
    value, reached = pl.col("value"), WEIGHT.cum_sum() / WEIGHT.sum()

    def quantile(share: float) -> pl.Expr:
        return (value.filter(reached >= share - 1e-12).first() + value.filter(reached > share + 1e-12).first()) / 2

    # McGill, Tukey and Larsen (1978): medians whose notches do not overlap differ at about the 5% level.
    notch = 1.58 * (quantile(0.75) - quantile(0.25)) / pl.col("n").sum().sqrt()
    return per_group(
        rows,
        mean=(value * WEIGHT).sum() / WEIGHT.sum(),
        minimum=value.min(),
        lower_quartile=quantile(0.25),
        median=quantile(0.5),
        upper_quartile=quantile(0.75),
        maximum=value.max(),
        notch_lower=quantile(0.5) - notch,
        notch_upper=quantile(0.5) + notch,
    )


@explained_table
def summary_measures(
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
    """Summarise the probabilities and the outcomes by their means and variances (Murphy and Winkler 1992).

    The Brier score equals `variance_forecast` + `conditional_bias` - `discrimination`. Variances divide by the number
    of cases.

    Returns:
        A row for each group and event. The `by` columns come first, and `category` if categories are forecast.

        - `mean_forecast`, `variance_forecast`: of the probabilities.
        - `mean_outcome`, `variance_outcome`: of the outcome, which is 1 if the event happened and 0 if not.
        - `correlation`: between the probability and the outcome.
        - `mean_given_event`, `variance_given_event`: of the probabilities when the event happened.
        - `mean_given_non_event`, `variance_given_non_event`: of the probabilities when it did not.
        - `conditional_bias`: the mean squared distance of those two means from 1 and from 0. Lower is better.
        - `discrimination`: their mean squared distance from `mean_forecast`. Higher is better.
        - `n`: the number of cases in the group.
    """
    p, e, pp, pe, ppe = (pl.col(name) / WEIGHT for name in ("p", "e", "pp", "pe", "ppe"))
    variance, uncertainty = forecast_variance(p, pp), e * (1 - e)
    given_event, given_other = ratio(pe, e), ratio(p - pe, 1 - e)

    def over_outcomes(if_event: pl.Expr, if_other: pl.Expr) -> pl.Expr:
        return (e * if_event**2).fill_null(0) + ((1 - e) * if_other**2).fill_null(0)

    measures = {
        "mean_forecast": p,
        "variance_forecast": variance,
        "mean_outcome": e,
        "variance_outcome": uncertainty,
        "correlation": ratio(pe - p * e, (variance * uncertainty).sqrt()).clip(-1, 1),
        "mean_given_event": given_event,
        "variance_given_event": forecast_variance(given_event, ratio(ppe, e)),
        "mean_given_non_event": given_other,
        "variance_given_non_event": forecast_variance(given_other, ratio(pp - ppe, 1 - e)),
        "conditional_bias": over_outcomes(given_event - 1, given_other),
        "discrimination": over_outcomes(given_event - p, given_other - p),
    }
    return event_table(
        locals(),
        lambda event: Tally(regression_terms(event) | {"ppe": event.p**2 * event.e}),
        lambda sums: sums.select("g", **measures, n="n"),
    )
