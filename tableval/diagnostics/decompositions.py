"""Scores taken apart into reliability, resolution and uncertainty."""

import itertools
from functools import partial

import polars as pl

from tableval.core.frames import Table
from tableval.engine.ensembles import ERROR, OBSERVED, RANK, SIZE
from tableval.engine.options import Bins, Labels
from tableval.engine.probabilities import EventForecast
from tableval.engine.statistics.binning import Binning, murphy_terms
from tableval.engine.tables import beside, categories_of, event_table, explained_table, plain_table, plan_diagnostic
from tableval.engine.tally import WEIGHT, Tally, midpoint_rank, per_group, ratio
from tableval.model.columns import Names
from tableval.model.tolerance import exceeds

_TERMS = ("reliability", "resolution", "uncertainty", "within_bin")
_RELIABILITY, _RESOLUTION, _UNCERTAINTY = map(pl.col, _TERMS[:3])


@explained_table
def brier_decomposition(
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
    """Split the Brier score into reliability, resolution and uncertainty.

    `brier` = `reliability` - `resolution` + `uncertainty` + `within_bin` (Murphy 1973). The forecasts beat the observed
    frequency of the event when resolution is larger than reliability.

    Returns:
        A row for each group and event. The `by` columns come first, and `category` if categories are forecast.

        - `brier`: the Brier score.
        - `reliability`: how far the observed frequencies are from the probabilities. 0 is perfect.
        - `resolution`: how much the outcome changes with the forecast. Higher is better.
        - `uncertainty`: the score of always forecasting the observed frequency of the event.
        - `within_bin`: the part that the bins hide. It is 0 for `bins="distinct"` and `bins="isotonic"`.
        - `reliability_skill`: 1 - `reliability` / `uncertainty`. 1 is perfect.
        - `resolution_skill`: `resolution` / `uncertainty`. 1 is perfect.
        - `n`: the number of cases in the group.
    """
    binning = Binning.of(bins)
    return event_table(
        locals(),
        partial(_tally, binning),
        lambda table: _with_skill_terms(_decompose(table, binning)),
    )


@explained_table
def rps_decomposition(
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
    bins: Bins = 0.05,
    normalize: bool = False,
) -> pl.DataFrame:
    """Split the ranked probability score into reliability, resolution and uncertainty.

    `rps` = `reliability` - `resolution` + `uncertainty` + `within_bin`. Each term is that of `brier_decomposition`,
    summed over the events "this category or a lower one".

    Returns:
        A row for each group. The `by` columns come first.

        - `rps`: the ranked probability score.
        - `reliability`: how far the observed frequencies are from the probabilities. 0 is perfect.
        - `resolution`: how much the outcome changes with the forecast. Higher is better.
        - `uncertainty`: the score of always forecasting the observed frequencies of the categories.
        - `within_bin`: the part that the bins hide.
        - `reliability_skill`: 1 - `reliability` / `uncertainty`. 1 is perfect.
        - `resolution_skill`: `resolution` / `uncertainty`. 1 is perfect.
        - `n`: the number of cases in the group.
    """
    binning = Binning.of(bins)
    planned = plan_diagnostic(locals(), "category")
    cumulative = itertools.accumulate(categories_of(planned).p[:-1])
    events = [
        EventForecast(None, p.clip(0, 1), (pl.col("seen") <= k).cast(pl.Float64)) for k, p in enumerate(cumulative)
    ]

    def step(*tables: pl.DataFrame) -> pl.DataFrame:
        terms = pl.concat(_decompose(table, binning) for table in tables).sort("g", maintain_order=True)
        sums = {name: pl.col(name).mean() * (1 if normalize else len(tables)) for name in ("brier", *_TERMS)}
        return _with_skill_terms(per_group(terms, **sums, n=pl.col("n").first())).rename({"brier": "rps"})

    return plain_table(planned, [_tally(binning, event) for event in events], step)


def _with_skill_terms(terms: pl.DataFrame) -> pl.DataFrame:
    reliability = 1 - ratio(_RELIABILITY, _UNCERTAINTY)
    resolution = ratio(_RESOLUTION, _UNCERTAINTY)
    return terms.select("g", "brier", *_TERMS, reliability_skill=reliability, resolution_skill=resolution, n="n")


def _tally(binning: Binning, event: EventForecast) -> Tally:
    return binning.tally(event, error=(event.p - event.e) ** 2)


def _decompose(table: pl.DataFrame, binning: Binning) -> pl.DataFrame:
    whole = per_group(table, brier=ratio(pl.col("error").sum(), WEIGHT.sum()), n=pl.col("n").sum())
    rest = pl.col("brier") - _RELIABILITY + _RESOLUTION - _UNCERTAINTY
    return beside(whole, murphy_terms(table, binning, "brier")).with_columns(within_bin=rest.round(15) + 0.0)


@explained_table
def crps_decomposition(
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
    """Split the continuous ranked probability score into reliability, resolution and uncertainty.

    `crps` = `reliability` + `potential`, and `potential` = `uncertainty` - `resolution` (Hersbach 2000).

    Returns:
        A row for each group. The `by` columns come first.

        - `crps`: the continuous ranked probability score.
        - `reliability`: the part that calibration could remove. 0 is perfect.
        - `potential`: the score that the ensemble would have if it were reliable.
        - `resolution`: how much better than `uncertainty` that is.
        - `uncertainty`: the score of the group's own observations, taken as the forecast.
        - `n`: the number of cases in the group.
    """
    following = pl.when(RANK < SIZE).then(ERROR.shift(-1))
    lowest, highest = RANK == 1, RANK == SIZE
    # Each member stands for the gap up to the next, part of it below the observation and part above.
    terms = {
        "under": (following.clip(upper_bound=0) - ERROR.clip(upper_bound=0)).fill_null(0),
        "over": (following.clip(lower_bound=0) - ERROR.clip(lower_bound=0)).fill_null(0),
        "low_outliers": lowest & exceeds(OBSERVED + ERROR, OBSERVED),
        "low_excess": lowest * ERROR.clip(lower_bound=0),
        "high_outliers": highest & exceeds(OBSERVED, OBSERVED + ERROR),
        "high_excess": highest * -ERROR.clip(upper_bound=0),
    }
    tallies = [Tally(terms, {"probability": RANK / SIZE}, per_member=True), Tally(levels={"y": OBSERVED})]
    return plain_table(plan_diagnostic(locals(), "ensemble"), tallies, _hersbach)


def _hersbach(gaps: pl.DataFrame, observations: pl.DataFrame) -> pl.DataFrame:
    under, over, probability = pl.col("under"), pl.col("over"), pl.col("probability")
    sums = per_group(
        gaps,
        inner=(under * probability**2 + over * (1 - probability) ** 2).sum(),
        inner_potential=ratio(under * over, under + over).sum(),
        **{name: pl.col(name).sum() for name in ("low_outliers", "low_excess", "high_outliers", "high_excess")},
    )
    lead = 2 * midpoint_rank(WEIGHT) - WEIGHT.sum().over("g")
    spread = observations.with_columns(spread=WEIGHT * (OBSERVED - OBSERVED.first().over("g")) * lead)
    climate = per_group(
        spread, w=WEIGHT.sum(), uncertainty=pl.col("spread").sum() / WEIGHT.sum() ** 2, n=pl.col("n").sum()
    )
    ends = [(pl.col(f"{end}_excess"), pl.col(f"{end}_outliers") / WEIGHT) for end in ("low", "high")]
    crps = (pl.col("inner") + ends[0][0] + ends[1][0]) / WEIGHT
    potential = (pl.col("inner_potential") + sum(excess * (1 - share) for excess, share in ends)) / WEIGHT
    return beside(climate, sums).select(
        "g",
        crps=crps,
        reliability=(crps - potential).clip(lower_bound=0),
        potential=potential,
        resolution=_UNCERTAINTY - potential,
        uncertainty=_UNCERTAINTY,
        n="n",
    )
