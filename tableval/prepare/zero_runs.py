"""Gaps in a record of rain that were written as 0, as pandas and xarray do when they sum a month without data."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.cube import Cube
from tableval.model.keys import groups_in_order, present

_MOST_VALUES = 5_000_000  # of a grid that is read for this check alone
_MOST_STATION_VALUES = 100_000_000
_FEWEST_WET_YEARS = 8
_FEWEST_MONTHS = 3
_FEWEST_SEASONS = 2


def check_zero_runs(record: Cube, name: str) -> None:
    """Warn if a place has exactly 0, period after period, at times of year when it otherwise always has plenty."""
    most = _MOST_STATION_VALUES if "station" in record.names else _MOST_VALUES
    is_record = not present(record.layers.keys, ["member", "lead_time", "days", "system"])
    if not is_record or record.places.height * record.layers.height > most:
        return
    periods = _periods(record.layers.keys)
    if periods is None or periods["year"].n_unique() <= _FEWEST_WET_YEARS:
        return

    in_order = periods.with_row_index("layer").drop_nulls().sort("year", "part", maintain_order=True)
    period, firsts = groups_in_order(in_order, ["year", "part"])
    layers = in_order["layer"].to_numpy().astype(int)
    values = record.variables[name].read(layers, record.every_place)
    if not (values == 0).any() or (values < 0).any():
        return
    # The largest day stands for its month: it is 0 only if all are, and a missing day does not spoil it.
    amounts = np.fmax.reduceat(values, firsts)
    time_of_year = groups_in_order(in_order[firsts], ["part"])[0]
    fewest = _FEWEST_SEASONS if time_of_year.max() < 2 else _FEWEST_MONTHS
    runs = list(_suspect_runs(amounts, time_of_year, fewest))
    if not runs:
        return

    place, first, last = max(runs, key=lambda run: run[2] - run[1])
    text = Text(
        "The observations are exactly 0 for a long time at {count:places} where it otherwise rains, such as from "
        "{first:row} to {last:row}. They are scored as droughts. If they are gaps in the record, leave them empty."
    )
    warn(
        text,
        count=len({run[0] for run in runs}),
        first=record.places.labels(place) | record.layers.labels(layers[firsts[first]]),
        last=record.layers.labels(layers[np.flatnonzero(period == last)[-1]]),
    )


def _periods(keys: pl.DataFrame) -> pl.DataFrame | None:
    """Each layer's year, and the `part` of it: a month or a season."""
    if keys.schema.get("date") == pl.Datetime:
        return keys.select(year=pl.col("date").dt.year(), part=pl.col("date").dt.month())
    if "year" not in keys:
        return None
    return keys.select("year", part=next(iter(present(keys, ["month", "season"])), pl.lit(0)))


def _suspect_runs(amounts: np.ndarray, time_of_year: np.ndarray, fewest: int) -> Iterator[tuple[int, int, int]]:
    """The place, and the first and last period, of each run of zeros that holds so many that should be wet."""
    places = np.flatnonzero((amounts == 0).sum(axis=0) >= fewest)
    is_wet = _is_wet(amounts[:, places], time_of_year, least=np.nanmean(amounts) / 4)
    is_odd = (amounts[:, places] == 0) & is_wet[time_of_year]
    for index in np.flatnonzero(is_odd.sum(axis=0) >= fewest):
        series, odd = amounts[:, places[index]], is_odd[:, index]
        if len(np.unique(series[series > 0])) < _FEWEST_WET_YEARS:  # outcomes or classes
            continue
        run = np.cumsum(series > 0)  # a missing value does not end one
        # A zero outside every long run shows that its time of year can be dry.
        is_short = np.bincount(run, odd) < fewest
        odd = odd & ~np.isin(time_of_year, time_of_year[odd & is_short[run]])
        for number in np.flatnonzero(np.bincount(run, odd) >= fewest):
            zeros = np.flatnonzero((run == number) & (series == 0))
            yield int(places[index]), int(zeros[0]), int(zeros[-1])


def _is_wet(amounts: np.ndarray, time_of_year: np.ndarray, least: float) -> np.ndarray:
    """Times of year by places: zeros are few and far below the other years, whose median is `least` or more."""
    is_wet = []
    for part in range(time_of_year.max() + 1):
        years = amounts[time_of_year == part]
        wet_years = (years > 0).sum(axis=0)
        rising = np.sort(np.where(years > 0, years, np.inf), axis=0)
        low, median = (np.take_along_axis(rising, wet_years[None] // share, axis=0)[0] for share in (20, 2))
        has_few_zeros = (wet_years >= _FEWEST_WET_YEARS) & (wet_years >= 2 * (years == 0).sum(axis=0))
        is_wet.append(has_few_zeros & (low >= median / 5) & (median >= least))
    return np.array(is_wet)
