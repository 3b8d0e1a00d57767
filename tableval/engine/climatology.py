"""Each case's own climate: anomalies, local frequencies, and the reference forecast made of the other years."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.engine.calendar import Calendar, LongRecord, fingerprint, number_series, series_keys
from tableval.engine.cases import Cases
from tableval.engine.ensembles import MEAN, OBSERVED, summarise
from tableval.model.climatology import SampleBlock, Samples
from tableval.model.columns import HINDCAST_REFERENCE, IN_HINDCAST
from tableval.model.coordinates import snap
from tableval.model.time_of_year import week_number
from tableval.model.tolerance import same_amount

# Per case, as for the ensemble itself. All are null where no other year was observed.
REFERENCE_SIZE = pl.col("reference_size")
REFERENCE_DISTANCE = pl.col("reference_distance")
REFERENCE_SPREAD = pl.col("reference_spread")
REFERENCE_ERROR = pl.col("reference_error")  # of its mean
# The true distribution has this share of the CRPS of so many years drawn from it, and of their mean's squared error.
TRUE_CLIMATE_SHARE = pl.col("reference_years") / (pl.col("reference_years") + 1)
# The same for the fair CRPS, which takes a year's cases in a window for independent. This allows for their being equal.
_IN_A_YEAR = REFERENCE_SIZE / pl.col("reference_years")
FAIR_CLIMATE_SHARE = (REFERENCE_SIZE - 1) / (REFERENCE_SIZE + _IN_A_YEAR - 2)
# The share of the observations' variance that is left in anomalies from their own mean.
ANOMALY_VARIANCE_SHARE = 1 - 1 / pl.col("climate_years")
# What was taken off to make anomalies.
FORECAST_CLIMATE, OBSERVED_CLIMATE = pl.col("forecast_climate"), pl.col("observed_climate")
LOCAL_SERIES = pl.col("local_series")  # stands for a place and time of year, alike in every part of a table

_ARRAYS_AT_ONCE = 8  # that the reference makes of a block


def remove_climate(cases: Cases, calendar: Calendar) -> Cases:
    """Take each side's own climatological mean from forecasts and observations."""
    members, sizes = cases.members, cases.sizes
    assert members is not None and sizes is not None
    cases = number_series(summarise(cases, ["mean"]), calendar)
    samples, years = _own_samples(cases, calendar)
    cases.notes.single_years += _count_single_years(samples, years)
    of_case = pl.Series(samples.of_case)
    forecast, observed = (
        pl.Series(samples.means(cases.frame[name].to_numpy())).gather(of_case) for name in ("mean", "y")
    )

    def anomaly(values: pl.Expr, mean: pl.Expr) -> pl.Expr:
        return pl.when(same_amount(values, mean)).then(0.0).otherwise(values - mean)

    of_members = forecast if members.len() == len(sizes) else pl.Series(np.repeat(forecast.to_numpy(), sizes))
    cases = replace(cases, members=members - of_members).with_columns(
        forecast_climate=forecast, observed_climate=observed, climate_years=pl.Series(years).gather(of_case)
    )
    return cases.with_columns(mean=anomaly(MEAN, FORECAST_CLIMATE), y=anomaly(OBSERVED, OBSERVED_CLIMATE))


def add_frequencies(cases: Cases, calendar: Calendar, outcomes: Sequence[pl.Expr]) -> Cases:
    """Add `LOCAL_SERIES`, and the weighted mean of each outcome in the case's own climate, itself included."""
    frame, keys = series_keys(cases, calendar)
    series, firsts = grouping.number_groups(keys, frame.height)
    cases = replace(cases, frame=frame).with_columns(series=pl.Series(series))
    samples, years = _own_samples(cases, calendar)
    cases.notes.single_outcomes += _count_single_years(samples, years)

    weight = frame["w"].to_numpy() if "w" in frame.columns else None
    total = samples.size if weight is None else samples.sums(weight)
    total = np.where(total == 0, 1, total)  # such cases count for nothing
    of_case, frequencies = pl.Series(samples.of_case), []
    for seen in frame.lazy().select(**{f"local{k}": outcome for k, outcome in enumerate(outcomes)}).collect():
        happened = samples.sums(seen.to_numpy() if weight is None else seen.to_numpy() * weight)
        frequencies.append(pl.Series(seen.name, happened / total).gather(of_case))

    mark = fingerprint(frame[firsts], keys.columns).gather(series)
    if calendar.has_window:
        # Windows overlap, so cases are paired within their week.
        mark = mark + week_number(frame["day"])
    return cases.with_columns(*frequencies, local_series=mark)


def add_reference(cases: Cases, calendar: Calendar) -> Cases:
    """Summarise, for each case, the observations of the other years, or those of its hindcast."""
    if HINDCAST_REFERENCE[0] in cases.layout.marks and calendar.record is None:
        found = cases.frame.select(cases.layout.all_working(HINDCAST_REFERENCE)).cast(pl.Float64).to_numpy().T
    else:
        cases = number_series(cases, calendar)
        rows = _with_record(cases, calendar)
        _note_years(cases, calendar, rows["year"], rows["known"])
        samples = calendar.climatology.samples(calendar.timeline(rows))
        found = summarise_reference(samples, rows["value"].to_numpy(), rows["known"].to_numpy())
    reference = [
        pl.Series(f"reference_{name}", values[: cases.frame.height], nan_to_null=True)
        for name, values in zip(_Reference._fields, found, strict=True)
    ]
    cases.notes.needing_reference += cases.frame.height
    cases.notes.with_reference += reference[0].count()
    return cases.with_columns(*reference)


def summarise_reference(samples: Samples, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The fields of `_Reference` by observations, from the `known` ones of other years. No pair is ever formed."""
    found = np.empty((len(_Reference._fields), len(values)))

    def fill(block: SampleBlock) -> None:
        # A case is in the windows of its neighbours too, but gets its reference from its own.
        at_home = samples.of_case[block.cases] == block.samples[:, None]
        chosen = ... if at_home.all() else at_home
        homed = block.cases[chosen]
        for of_cases, summary in zip(found, _other_years(values[block.cases], known[block.cases], block), strict=True):
            of_cases[homed] = summary[chosen]

    samples.for_blocks(fill, _ARRAYS_AT_ONCE)
    return found


def _own_samples(cases: Cases, calendar: Calendar) -> tuple[Samples, np.ndarray]:
    """The climates that the cases themselves make, and the number of years in each."""
    counted = cases.marked(IN_HINDCAST)
    _note_years(cases, calendar, cases.frame["year"], counted)
    samples = calendar.climatology.samples(calendar.timeline(cases.frame), counted.to_numpy())
    return samples, samples.count_years() if calendar.has_years else samples.size


def _count_single_years(samples: Samples, years: np.ndarray) -> int:
    """The cases whose climate has one year."""
    is_single = years == 1
    return int(is_single[samples.of_case].sum()) if is_single.any() else 0


def _note_years(cases: Cases, calendar: Calendar, years: pl.Series, counted: pl.Series) -> None:
    if calendar.has_years:
        cases.notes.reference_years.update((years if counted.all() else years.filter(counted)).unique().drop_nulls())


def _with_record(cases: Cases, calendar: Calendar) -> pl.DataFrame:
    """The cases, and after them any other observations. Those that are `known` make the reference, each once."""
    when = ["series", "year", *["day"] * calendar.has_window]
    rows = cases.frame.lazy().select(*when, value=OBSERVED).collect()
    if calendar.record:
        record = _record_by_series(cases, calendar.record).select(rows.columns).cast(rows.schema, strict=False)
        return pl.concat([rows.with_columns(known=False), record.with_columns(known=True)])
    if grouping.is_unique(*grouping.encode(rows.select(when))):
        return rows.lazy().with_columns(known=cases.marked(IN_HINDCAST)).collect()
    moment = pl.struct(*when, leap=calendar.is_leap_day)
    problem = "One place and time of year has different observations in the same year"
    advice = "Name the column that tells them apart in by= or pool=."
    cases.refuse(OBSERVED.n_unique().over(moment) > 1, [], problem, advice, ["by", "pool"])
    return rows.hstack(cases.frame.select(known=moment.is_first_distinct() & cases.marked(IN_HINDCAST)))


def _record_by_series(cases: Cases, record: LongRecord) -> pl.DataFrame:
    series = cases.frame.unique("series", maintain_order=True).select("series", **record.match)
    table = record.table
    for name in (name for name in record.match if table.schema[name].is_float()):
        degrees = snap(pl.concat([series[name], table[name]]))
        series, table = series.with_columns(degrees[: series.height]), table.with_columns(degrees[series.height :])
    return series.join(table, on=list(record.match)) if record.match else series.join(table, how="cross")


class _Sums(NamedTuple):
    """Over the known values of each row."""

    size: np.ndarray
    total: np.ndarray
    distance: np.ndarray  # from each value of the row to them all


class _Reference(NamedTuple):
    size: np.ndarray
    years: np.ndarray
    distance: np.ndarray
    spread: np.ndarray
    error: np.ndarray


def _other_years(values: np.ndarray, known: np.ndarray, block: SampleBlock) -> _Reference:
    """For each value of a block: the sums over its whole sample, less those over its own year."""
    # Counting from the lowest value keeps sums accurate far from zero, and a constant series at 0.
    values = values - values.min(axis=1, keepdims=True)
    whole = _sum_rows(values, known)
    spread = (whole.distance * known).sum(axis=1, keepdims=True)

    if block.is_yearly:
        year = _Sums(known, values * known, np.zeros(1))
        spread = spread - 2 * whole.distance * known
    else:
        # A row for each year of each sample, filled up with values that are not known.
        row = np.cumsum(block.begins_year).reshape(values.shape) - 1
        slot = np.arange(values.size).reshape(values.shape) - np.flatnonzero(block.begins_year)[row]
        by_year = np.zeros((3, row.max() + 1, slot.max() + 1))
        by_year[:, row, slot] = values, known, whole.distance
        of_year, is_known, to_sample = by_year
        sums = _sum_rows(of_year, is_known)
        year = _Sums(sums.size[row, 0], sums.total[row, 0], sums.distance[row, slot])
        spread = spread - ((2 * to_sample - sums.distance) * is_known).sum(axis=1)[row]

    size = np.where(whole.size > year.size, whole.size - year.size, np.nan)
    years = np.where(np.isnan(size), np.nan, block.count_years(known[..., None]) - (year.size > 0))
    error = (whole.total - year.total) / size - values
    error[np.abs(error) <= 1e-13 * whole.total / size] = 0
    return _Reference(size, years, (whole.distance - year.distance) / size, spread, error)


def _sum_rows(values: np.ndarray, known: np.ndarray) -> _Sums:
    rising = values.argsort(axis=1) + np.arange(0, values.size, values.shape[1])[:, None]
    values, known = values.ravel()[rising], known.ravel()[rising]
    size_so_far, total_so_far = known.cumsum(axis=1), (values * known).cumsum(axis=1)
    size, total = size_so_far[:, -1:], total_so_far[:, -1:]
    distance = np.empty(values.shape)
    distance.ravel()[rising] = values * (2 * size_so_far - size) + total - 2 * total_so_far
    return _Sums(size, total, distance)
