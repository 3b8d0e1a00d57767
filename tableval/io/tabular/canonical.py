"""The dimensions of a table that someone typed, in the one form that all readers give."""

import numpy as np
import polars as pl

from tableval.core.grouping import starts_of_runs
from tableval.core.language import Text
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.time.labels import may_be_start, month_starts
from tableval.model.columns import TERCILES, column
from tableval.model.coordinates import clean_degrees, wrap_longitudes
from tableval.model.months import month_number, stand_for_months, usual_season
from tableval.model.probabilities import as_fractions
from tableval.model.spans import sorted_spans

_RANGES = {"lon": (-360, 360), "lat": (-90, 90)}
_CALENDAR = {"year": (0, 9999), "month": (1, 12), "day": (1, 31)}
_NOT_IN_CALENDAR = Text(
    "The column {column!r} holds {value:value} in {place}. That is no {column}, but it was kept. "
    "Correct it, or rename the column."
)


def canonical_key(values: pl.Series, name: str, origins: RowOrigins) -> pl.Series:
    if name == "station":
        return _whole_if_possible(values).cast(pl.String)
    if name in _RANGES and values.dtype.is_numeric():
        return _degrees(values, name, origins)
    if name == "days":
        return sorted_spans(values)
    if name == "season" and values.dtype == pl.String:
        return values.replace({text: usual_season(text) or text for text in values.drop_nulls().unique()})
    if name == "month" and values.dtype == pl.String:
        months = {text: month_number(text) for text in values.drop_nulls().unique()}
        return values if None in months.values() else values.replace_strict(months, default=None, return_dtype=pl.Int64)
    if name in _CALENDAR and values.dtype.is_numeric():
        low, high = _CALENDAR[name]
        odd = ~values.is_between(low, high)
        odd = odd | (values % 1 != 0) if values.dtype.is_float() else odd
        origins.caution(values, name, odd, _NOT_IN_CALENDAR)
    return _whole_if_possible(values) if name in (*_CALENDAR, "member") else values


def with_periods(frame: pl.DataFrame, origins: RowOrigins) -> pl.DataFrame:
    """Months such as 2020-01 as `year` and `month`; `year`, `month` and `day` as `date`."""
    for name in ("month", "date", "time"):
        if name in frame and (starts := _months_in(frame, name)) is not None:
            parts = {"year": starts.dt.year(), "month": starts.dt.month()}
            frame = _replace(frame, [name], [values.cast(pl.Int64).alias(part) for part, values in parts.items()])
    if "date" in frame or not all(name in frame and frame[name].dtype.is_integer() for name in _CALENDAR):
        return frame
    written = frame.select(pl.format("{}-{}-{}", *_CALENDAR)).to_series()
    dates = written.str.to_date("%Y-%m-%d", strict=False).alias("date")
    impossible = written.is_not_null() & dates.is_null()
    # A sheet of 31 days by 12 months has empty cells for the days that do not exist.
    in_use = frame[frame.columns[-1]].alias("value").is_not_null()
    origins.refuse(
        written,
        "day",
        impossible & in_use,
        "There is no such day. Leave its value empty, or correct the year, month or day.",
    )
    return _replace(frame, list(_CALENDAR), [dates]).filter(~impossible)


def _months_in(frame: pl.DataFrame, name: str) -> pl.Series | None:
    """The dates of a column that stands for months, if no other column gives the year or the month."""
    values = frame[name]
    if may_be_start(name, frame.columns) or {"year", "month"} & (set(frame.columns) - {name}):
        return None
    if values.dtype.is_temporal():
        starts = values if name == "month" else None
    elif name == "month" and values.dtype.is_numeric() and (values <= 12).all():
        return None
    else:
        starts = month_starts(values.cast(pl.String))
    return starts if starts is not None and starts.dtype == pl.Date and stand_for_months(starts) else None


def with_fractions(frame: pl.DataFrame) -> pl.DataFrame:
    if not all(name in frame and frame[name].dtype.is_numeric() for name in TERCILES):
        return frame
    return as_fractions(frame, TERCILES).with_columns(column(name).cast(pl.Float64) for name in TERCILES)


def _replace(frame: pl.DataFrame, old: list[str], new: list[pl.Series]) -> pl.DataFrame:
    first = min(map(frame.columns.index, old))
    others = [values for values in frame if values.name not in old]
    return pl.DataFrame(others[:first] + new + others[first:])


def _whole_if_possible(values: pl.Series) -> pl.Series:
    if values.dtype.is_float() and ((values % 1 == 0) & (values.abs() < 2**53)).all():
        return values.cast(pl.Int64)
    return values


def _degrees(values: pl.Series, name: str, origins: RowOrigins) -> pl.Series:
    low, high = _RANGES[name]
    remedy = f"Write decimal degrees from {low} to {high}, and check that lon and lat are not swapped."
    origins.refuse(values, name, ~values.is_between(low, high), remedy)
    given = values.cast(pl.Float64).to_numpy()
    moves = given[starts_of_runs(given)] if len(given) else given  # the rows of a place mostly follow each other
    distinct = np.sort(pl.Series(moves).unique().to_numpy())
    degrees = clean_degrees(distinct) if name == "lat" else wrap_longitudes(clean_degrees(distinct))
    if np.array_equal(degrees, distinct, equal_nan=True):
        return pl.Series(given + 0.0, nan_to_null=True)  # without a negative zero
    return pl.Series(degrees[np.searchsorted(distinct, given)], nan_to_null=True)
