"""Whether probabilities mean what they say: reliability, resolution and the slope of the reliability curve."""

import math
from functools import partial

import polars as pl

from tableval.core.frames import Table
from tableval.engine.declaration import Columns, Means, Statistic, score
from tableval.engine.options import Bins, Labels, Options, Rule, Size
from tableval.engine.probabilities import EventForecast, Probabilities
from tableval.engine.statistics.binning import Binning, murphy_terms, regression_line, regression_terms
from tableval.model.columns import Names
from tableval.scores.fairness import sampling_variance, without_single_members
from tableval.scores.scoring import join_by_group, run


def _src(forecast: Probabilities, options: Options, mean: Means) -> Columns:
    def slope(event: EventForecast) -> pl.Expr:
        terms = regression_terms(event)
        if options.fair:
            terms["pp"] -= sampling_variance(event.p, options)
        return regression_line(*map(mean, terms.values()))["slope"]

    return {event.suffixed("src"): slope(event) for event in forecast.events}


def _murphy_term(name: str, term: str, forecast: Probabilities, options: Options, mean: Means) -> Statistic:
    binning = Binning.of(options.bins)
    columns = [event.suffixed(name) for event in forecast.events]

    def step(*tables: pl.DataFrame) -> pl.DataFrame:
        terms = (murphy_terms(table, binning, options.rule).select("g", term) for table in tables)
        joined = join_by_group([values.rename({term: column}) for values, column in zip(terms, columns, strict=True)])
        return joined.with_columns(pl.sum_horizontal(pl.exclude("g"), ignore_nulls=False).alias(name))

    return Statistic([binning.tally(event) for event in forecast.events], step)


@score(
    without_single_members(_src),
    "event",
    "Slope of the reliability curve",
    "Were the forecasts overconfident (below 1) or underconfident (above 1)?",
    range=(-math.inf, math.inf),
    perfect=1,
    no_skill=0,
    pools_space=True,
)
def src(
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
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Slope of the reliability curve: the least-squares slope of the outcome on the probability.

    It is cov(p, e) / var(p), where p is the probability, and e is 1 if the event happened and 0 if not. No bins are
    used. Below 1 the forecasts are overconfident, and above 1 underconfident (Mason 2018).

    Counting few members adds noise to p, so even a reliable ensemble gets a slope below 1. `fair=True` takes that noise
    off var(p). The slope is then null where the probabilities vary no more than the noise does.

    Args:
        ensemble_size: For `fair=True`: the number of members, or the column that holds it.
    """
    return run("src", locals())


@score(
    partial(_murphy_term, "rel", "reliability"),
    "event",
    "Reliability score",
    "How far were the observed frequencies from the probabilities?",
    range=(0, math.inf),
    perfect=0,
    pools_space=True,
    sums_categories=True,
)
def rel(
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
    rule: Rule = "brier",
) -> pl.DataFrame:
    """Reliability score: how far the observed frequencies are from the probabilities.

    The probabilities are put into bins. The score is the squared difference between a bin's mean probability and its
    observed frequency, averaged over the cases (Murphy 1973). Bins with few cases make it too large.
    """
    return run("rel", locals())


@score(
    partial(_murphy_term, "res", "resolution"),
    "event",
    "Resolution score",
    "How much did the outcome change with the forecast?",
    range=(0, math.inf),
    perfect=math.inf,
    pools_space=True,
    sums_categories=True,
    gains_from_climates=True,
)
def res(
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
    rule: Rule = "brier",
) -> pl.DataFrame:
    """Resolution score: how much the outcome changes with the forecast.

    The probabilities are put into bins. The score is the squared difference between a bin's observed frequency and that
    of the whole group, averaged over the cases (Murphy 1973). At 0 the outcome does not depend on the forecast. Bins
    with few cases make it too large.
    """
    return run("res", locals())
