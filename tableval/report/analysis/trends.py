"""A trend that forecasts and observations share, and what is left of the skill without it."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.log import collecting
from tableval.inference.draws import ENOUGH_OCCASIONS, Floats
from tableval.prepare.trends import without_trend
from tableval.report.analysis.information import before_calibration
from tableval.report.analysis.judging import measure
from tableval.report.analysis.measures import Measure
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row, rows_of
from tableval.report.cases.kinds import correct
from tableval.report.cases.yearly import yearly_values
from tableval.schema.columns import DIMENSIONS, column
from tableval.schema.tolerance import SCORE_NOISE

_SHUFFLES, _BY_CHANCE = 999, 0.02
_NOTICEABLE_CORRELATION = 0.02


@dataclass(frozen=True)
class SharedTrend:
    """The correlations are those of each place and time of year, averaged."""

    correlation: float
    correlation_without: float
    skill_without: Row | None  # the score that decides the verdict, where the table allows it to be made again


def find_trend(hindcast: Hindcast, primary: Measure, group: Row) -> SharedTrend | None:
    """The trend of this group's cases, if both sides have it."""
    forecasts = hindcast.amounts.only(group) if hindcast.amounts else None
    forecasts = forecasts if forecasts and forecasts.count_cases() else hindcast.main.only(group)
    values = yearly_values(hindcast, before_calibration(forecasts))
    values = values.filter(pl.len().over("g") >= ENOUGH_OCCASIONS)
    if values.is_empty():
        return None
    _, series = np.unique(values["g"].to_numpy(), return_inverse=True)
    years, year = np.unique(values["year"].to_numpy(), return_inverse=True)

    def standardised(name: str) -> Floats:
        block = np.full((series.max() + 1, len(years)), np.nan)
        block[series, year] = values[name].to_numpy()
        return _of_length_one(np.nan_to_num(block - np.nanmean(block, axis=1, keepdims=True)), np.nanmax(np.abs(block)))

    forecast, observed, time = map(standardised, ("forecast", "observed", "year"))
    weights = np.bincount(series, values["weight"].to_numpy()) * (forecast.any(axis=1) & observed.any(axis=1))
    if not weights.any():
        return None
    weights = weights / weights.sum()
    if not _is_shared((forecast * weights[:, None]).T @ observed, years):
        return None
    rest = [_of_length_one(side - time * (side * time).sum(axis=1, keepdims=True), 1) for side in (forecast, observed)]
    correlations = (float(weights @ (first * second).sum(axis=1)) for first, second in ((forecast, observed), rest))
    return SharedTrend(next(correlations), next(correlations), _skill_without(hindcast, primary, group))


def _of_length_one(block: Floats, size: float) -> Floats:
    """Rows that hold only the rounding noise of values of this size become 0."""
    lengths = np.linalg.norm(block, axis=1, keepdims=True)
    return block / np.where(lengths > SCORE_NOISE * size, lengths, np.inf)


def _is_shared(products: Floats, years: Floats) -> bool:
    """Whether the two sides agree more along the true order of the years than along shuffled orders.

    Both sides are shuffled alike, so that skill alone, which makes them agree along any order, is no trend.
    """
    time = (years - years.mean()) / np.linalg.norm(years - years.mean())
    shuffled = np.random.default_rng(0).permuted(np.tile(time, (_SHUFFLES, 1)), axis=1)
    shared, by_chance = time @ products @ time, ((shuffled @ products) * shuffled).sum(axis=1)
    return bool(shared - by_chance.mean() > _NOTICEABLE_CORRELATION and (by_chance >= shared).mean() < _BY_CHANCE)


def _skill_without(hindcast: Hindcast, primary: Measure, group: Row) -> Row | None:
    """None unless the score can be made from the amounts alone: an issued probability cannot be detrended."""
    is_of_members = hindcast.is_counted and hindcast.has_terciles and hindcast.members > 1
    is_of_amounts = hindcast.are_amounts(primary.forecasts)
    if hindcast.is_calibrated or primary.name == "pcc" or not (is_of_amounts or is_of_members):
        return None
    named = {"weights": hindcast.request.weights}
    if hindcast.job and hindcast.members > 1:
        if not is_of_members or hindcast.detrended is None:
            return None
        forecasts = ForecastTable("category", rows_of(hindcast.detrended(), group), named, [])
    elif (table := _detrended(hindcast, group)) is None:
        return None
    elif is_of_amounts:
        member = "member" if "member" in table.columns else None
        forecasts = correct(ForecastTable("ensemble", table, named | {"f": "pred", "o": "obs", "mem": member}, []))[0]
    else:
        forecasts = ForecastTable(primary.forecasts.kind, table, named, [])
    with collecting():  # the same cases have been doubted already
        rows = measure(hindcast, [replace(primary, forecasts=forecasts)], []) if forecasts.count_cases() else None
    return None if rows is None or rows["estimate"][0] is None else rows.row(0, named=True)


def _detrended(hindcast: Hindcast, group: Row) -> pl.DataFrame | None:
    amounts = hindcast.amounts
    if amounts is None or amounts.keys:
        return None
    roles = {"pred": amounts.named["f"], "obs": amounts.named["o"], "member": amounts.named["mem"]}
    weights = hindcast.request.weights
    table = amounts.only(group).table
    dimensions = [name for name in DIMENSIONS if name in table.columns and name not in roles.values()]
    pairs = table.select(*dimensions, **{role: column(name) for role, name in roles.items() if name})
    try:
        detrended = without_trend(pairs, hindcast.reference_years)
    except TablevalError:
        return None
    if weights is not None and weights in table.columns:
        shared = [name for name in dimensions if name in detrended.columns]
        given = table.select(map(column, dict.fromkeys([*shared, weights]))).unique(shared)
        detrended = detrended.join(given.cast({name: detrended.schema[name] for name in shared}), on=shared)
    return detrended
