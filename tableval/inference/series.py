"""The cases of one part of a table as series of yearly values, and what each group's series add up to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError
from tableval.core.grouping import Integers
from tableval.engine.cases import Cases
from tableval.engine.ensembles import MEAN, OBSERVED
from tableval.engine.plan import Forecast
from tableval.engine.probabilities import Categories, SingleEvent
from tableval.engine.summing import sum_by
from tableval.inference.draws import Floats
from tableval.inference.shuffling import FEWEST_YEARS, Pool, Runs, skewness

_MOST_POOLED_YEARS = 3000  # a pool holds a number for each pair of them


def compared_values(forecast: Forecast) -> tuple[list[pl.Expr], list[pl.Expr]]:
    """What is forecast and what happened, for each case."""
    if isinstance(forecast, Categories):
        p, e = ([sum(side[1:k], side[0]) for k in range(1, len(side))] for side in (forecast.p, forecast.e))
        return p, e
    if isinstance(forecast, SingleEvent):
        return [forecast.events[0].p], [forecast.events[0].e]
    return [MEAN], [OBSERVED]


@dataclass(frozen=True)
class Series:
    """Series in the order of their groups."""

    runs: Runs
    # For each year of each series.
    years: pl.Series
    forecasts: Floats
    outcomes: Floats
    # For each series.
    group: Integers
    weight: Floats
    size: Floats  # the root of ΣG²; NaN for a series that is constant or too short, and so tells nothing
    z: Floats
    shared_trend: Floats  # the part of the correlation that detrending took out

    @classmethod
    def of(cls, cases: Cases, forecast: Forecast, detrend: bool) -> "Series":
        """From cases that have a `series` and a `year`, and weights above 0."""
        forecast_values, outcome_values = compared_values(forecast)
        terms = {f"value{k}": value for k, value in enumerate([*forecast_values, *outcome_values])}
        weighted = "w" in cases.frame.columns
        rows = cases.frame.lazy().select("g", "series", "year", *(["w"] if weighted else []), **terms).collect()
        # Rows that dim_check=False lets through twice are averaged.
        yearly = sum_by(rows, ["series", "year"], count=True)
        starts = grouping.run_starts(yearly.select("g", "series"))
        runs, repeats = Runs(starts, np.diff(starts, append=yearly.height)), yearly["n"].to_numpy()
        values = np.array([yearly[name].to_numpy() for name in terms]) / repeats
        weights = yearly["w"].to_numpy() / repeats if weighted else None
        weight = np.ones(len(starts)) if weights is None else runs.total(weights) / runs.lengths

        time = _as_time(yearly["year"]) if detrend else None
        relative = None if weights is None else weights / runs.repeat(weight)
        forecasts = runs.departures(values[: len(forecast_values)], time, relative)
        outcomes = runs.departures(values[len(forecast_values) :], time)
        squares = runs.power_sum(forecasts, outcomes, 2)
        size = np.sqrt(np.where((squares > 0) & (runs.lengths >= FEWEST_YEARS + detrend), squares, np.nan))
        freedom = np.maximum(runs.lengths - 1 - detrend, 0)
        z = runs.total(forecasts * outcomes).sum(axis=0) * np.sqrt(freedom) / size
        shared = np.zeros(len(starts)) if time is None else _shared_trend(runs, values, time)
        return cls(runs, yearly["year"], forecasts, outcomes, yearly["g"].to_numpy()[starts], weight, size, z, shared)

    def skewness(self) -> Floats:
        cubes = self.runs.power_sum(self.forecasts, self.outcomes, 3) / self.size**3
        return skewness(cubes, np.maximum(self.runs.lengths, FEWEST_YEARS).astype(float))

    def pools(self, chosen: Integers) -> Iterator[tuple[int, Pool]]:
        """The group and the pool of these series, group by group."""
        if not len(chosen):
            return
        codes, firsts = grouping.number_groups(self.years.to_frame(), len(self.years))
        labels = self.years.gather(firsts)
        known = (labels if labels.dtype.is_numeric() else labels.cast(pl.String)).to_numpy()
        for own in np.split(chosen, grouping.starts_of_runs(self.group[chosen])[1:]):
            yield int(self.group[own[0]]), self._pool(own, codes, known)

    def _pool(self, own: Integers, codes: Integers, known: np.ndarray) -> Pool:
        lengths, weight = self.runs.lengths[own], self.weight[own]
        series = np.repeat(np.arange(len(own)), lengths)
        rows = np.arange(len(series)) + (self.runs.starts[own] - (np.cumsum(lengths) - lengths))[series]
        used = np.flatnonzero(np.bincount(codes[rows]))
        if len(used) > _MOST_POOLED_YEARS:
            raise TablevalError(
                f"signal_test can pool series over {_MOST_POOLED_YEARS:,} years or other occasions at most, but a "
                f"group has {len(used):,}. Test each series by itself: name the places in by=.",
                arguments=["by"],
            )
        used = used[np.argsort(known[used])]
        position = np.empty(len(known), np.intp)
        position[used] = np.arange(len(used))
        cells = position[codes[rows]] * len(own) + series

        def table(values: Floats | float) -> Floats:
            """A row for each year, and a column for each series."""
            filled = np.zeros(len(used) * len(own))
            filled[cells] = values
            return filled.reshape(len(used), -1)

        scale, present = weight / self.size[own], table(1.0)
        products = np.zeros((len(used), len(used)))
        for forecast, outcome in zip(self.forecasts, self.outcomes, strict=True):
            products += (table(forecast[rows]) * scale) @ table(outcome[rows]).T
        return Pool(
            known[used],
            products,
            z=float(weight @ self.z[own]),
            weight=weight.sum(),
            squared_weight=float(weight @ weight),
            length=float(weight @ lengths),
            presence=present @ (weight / np.sqrt(lengths)),
            joint_presence=(present * (weight / lengths)) @ present.T,
        )


def _shared_trend(runs: Runs, values: Floats, time: Floats) -> Floats:
    """`values` are the forecasts, and then as many outcomes."""
    time, (a, b) = runs.departures(time), np.split(runs.departures(values), 2)
    scale = runs.total(time * time) * np.sqrt(runs.total(a * a).sum(axis=0) * runs.total(b * b).sum(axis=0))
    return np.asarray((runs.total(a * time) * runs.total(b * time)).sum(axis=0) / np.where(scale > 0, scale, 1))


def _as_time(years: pl.Series) -> Floats:
    time = (years if years.dtype.is_numeric() else years.cast(pl.String)).cast(pl.Float64, strict=False)
    if time.has_nulls():
        raise TablevalError(
            f"detrend=True needs years that are numbers, but one is {years.filter(time.is_null())[0]!r}. Convert them.",
            arguments=["detrend"],
        )
    return time.to_numpy()
