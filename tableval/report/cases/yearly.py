"""Sums for each group and year, which the analysis counts, resamples and follows through time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from tableval.engine.ensembles import MEAN, OBSERVED
from tableval.engine.options import Options
from tableval.engine.probabilities import CategoryForecast
from tableval.engine.running import compute, label_groups
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.inference.occasions import find_occasions
from tableval.io.opening import as_frame
from tableval.report.cases.hindcast import ForecastTable, Hindcast


def count_years(hindcast: Hindcast, forecasts: ForecastTable) -> int:
    return int(count_years_by(hindcast, forecasts, [])["n_resampled"].item())


def count_years_by(hindcast: Hindcast, forecasts: ForecastTable, by: Sequence[str]) -> pl.DataFrame:
    """For each group, the number of years in which it has cases."""
    if hindcast.occasions is None or hindcast.occasions.column in by:
        return compute(
            forecasts.planned(by), [(forecasts.kind, Tally())], lambda tables: tables[0].select("g", n_resampled=1)
        )
    labelled, (sums,) = sums_by_year(hindcast, forecasts, by, [Tally()])
    return labelled(sums.group_by("g").agg(n_resampled=pl.len().cast(pl.Int32)).sort("g"))


def years_by_group(hindcast: Hindcast, forecasts: ForecastTable, by: Sequence[str]) -> dict[tuple[Any, ...], set[Any]]:
    labelled, (sums,) = sums_by_year(hindcast, forecasts, by, [Tally()])
    return {row[:-1]: set(row[-1]) for row in labelled(sums.group_by("g").agg(OCCASION).sort("g")).rows()}


def sums_by_year(
    hindcast: Hindcast, forecasts: ForecastTable, by: Sequence[str], tallies: Sequence[Tally]
) -> tuple[Callable[[pl.DataFrame], pl.DataFrame], list[pl.DataFrame]]:
    """A function that puts the `by` columns in place of `g`, and the sums for each group and year."""
    table, occasions = find_occasions(forecasts.table, hindcast.request.resample, Options.of(forecasts.arguments()))
    planned = replace(forecasts, table=as_frame(table)).planned(by, [occasions.column])
    tallied = occasions.tally(planned, [(forecasts.kind, tally) for tally in tallies])
    return partial(label_groups, planned.plan, tallied.groups), list(tallied.tables)


def yearly_values(hindcast: Hindcast, forecasts: ForecastTable) -> pl.DataFrame:
    """One number a year for each series `g`, as `forecast` and `observed`, with its `year` and `weight`.

    The number is an amount, an event's probability and outcome, or the expected and the observed category from 0 up.
    """
    scored = forecasts.scored
    if isinstance(scored, CategoryForecast):
        forecast, observed = (pl.sum_horizontal(k * p for k, p in enumerate(side)) for side in (scored.p, scored.e))
    else:
        forecast, observed = (MEAN, OBSERVED) if forecasts.kind == "ensemble" else (pl.col("p"), pl.col("e"))
    _, (sums,) = sums_by_year(
        hindcast, forecasts, hindcast.series, [Tally({"forecast": forecast, "observed": observed})]
    )
    year = pl.col(OCCASION).cast(pl.Float64, strict=False)
    year = year if sums.select(year.is_not_null().all()).item() else pl.col(OCCASION).rank("dense").cast(pl.Float64)
    return sums.filter(WEIGHT > 0).select("g", pl.col("forecast", "observed") / WEIGHT, year=year, weight=WEIGHT)
