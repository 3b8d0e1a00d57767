"""Times and their bounds as they are stored, on any calendar, as ordinary moments. A missing time is None."""

import math
import re
from calendar import monthrange
from collections.abc import Callable, Hashable, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.core.log import Caution, emit
from tableval.io.limits import check_size
from tableval.io.time.names import JULIAN_DAY, holds_moments, units_of, written_moments
from tableval.model.calendars import Calendar, model_day, month_count, month_start, read_calendar
from tableval.model.months import stand_for_months
from tableval.model.periods import Period, period_between

MONTHS_SINCE = re.compile(r"(month|year)s? since (\d{1,4})(?:-(\d\d?))?")
# More than single precision loses in a count of months.
SLACK = 0.01
_JULIAN_DAY_OF_2000 = 2451544.5
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_ZONE = re.compile(r"(.*\d:\d[\d:.]*) *(?:UTC|GMT)? *[-+]\d\d?(?::?\d\d)?")
_DAY = timedelta(days=1)
_SHORTEST_MONTH = timedelta(days=27)


def each(function: Callable[..., Any], *variables: xr.Variable) -> xr.Variable:
    """The function of every combination of the variables' elements; None where one of them is."""
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    arrays = [_spread(variable, sizes) for variable in variables]
    is_known = np.all([np.not_equal(array, np.array(None)) for array in arrays], axis=0)
    results = np.full(is_known.shape, None, object)
    results[is_known] = np.frompyfunc(function, len(arrays), 1)(*(array[is_known] for array in arrays))
    return of_objects(tuple(sizes), results)


def _spread(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """As xarray's `set_dims`, which is too slow for a folder of many small files."""
    ordered = variable.values.transpose([variable.dims.index(dim) for dim in sizes if dim in variable.dims])
    shape = [size if dim in variable.dims else 1 for dim, size in sizes.items()]
    return np.broadcast_to(ordered.reshape(shape), tuple(sizes.values()))


def of_objects(dims: tuple[Any, ...], objects: np.ndarray) -> xr.Variable:
    # The fast path keeps xarray from turning datetimes into its own type.
    return xr.Variable(dims, objects, fastpath=True)


def known(variable: xr.Variable) -> list[Any]:
    return [element for element in variable.values.flat if element is not None]


def fault(source: Path | str, variable: xr.DataArray, problem: str) -> TablevalError:
    return TablevalError(
        f"{source}: {variable.name!r} {problem}. Correct it in xarray, and pass the result to from_xarray()."
    )


def calendar_of(variable: xr.DataArray) -> Calendar | None:
    first = variable[(0,) * variable.ndim].item() if variable.dtype.kind == "O" and variable.size else None
    return read_calendar(getattr(first, "calendar", None) or variable.attrs.get("calendar"))


def stated_calendar(dataset: xr.Dataset) -> Calendar | None:
    """The calendar of a model's days. IRI counts months on one of 360 days, which says nothing about days."""
    stating = [
        name for name, time in dataset.coords.variables.items() if time.dtype == object or "calendar" in time.attrs
    ]
    dated = (time for time in map(dataset.__getitem__, stating) if holds_moments(time))
    dated = (time for time in dated if not MONTHS_SINCE.match(units_of(time)))
    return next((found for found in map(calendar_of, dated) if found not in (None, "standard")), None)


def month_counts(variable: xr.DataArray, since: re.Match[str], source: Path | str) -> xr.Variable:
    elapsed = variable.to_numpy().astype(float) * (12 if since[1] == "year" else 1)
    counts = int(since[2]) * 12 + int(since[3] or 1) - 1 + elapsed
    if ((counts < 12) | (counts >= 12 * 9990)).any():
        raise fault(source, variable, "has a missing or impossible time")
    return of_objects(variable.dims, np.where(np.isnan(counts), np.array(None), counts))


def read_moments(variable: xr.DataArray, source: Path | str) -> xr.Variable:
    return on_real_calendar(read_stamps(variable, source), variable, source)


def read_stamps(variable: xr.DataArray, source: Path | str) -> xr.Variable:
    """On the variable's own calendar, on which its leads count."""
    check_size(variable.size, source, f"in {variable.name!r}")
    if since := MONTHS_SINCE.match(units_of(variable)):
        return each(lambda count: month_start(math.floor(count + SLACK)), month_counts(variable, since, source))
    if (written := written_moments(variable)) is not None:
        return of_objects(variable.dims, written)
    stamps = variable.to_numpy()
    if stamps.dtype.kind not in "fiu":
        stamps = _as_objects(stamps)
        if not all(getattr(stamp, "tzinfo", None) for stamp in stamps.flat if stamp is not None):
            return of_objects(variable.dims, stamps)
        zoned = of_objects(variable.dims, stamps)
        local = each(lambda stamp: _as_datetime(stamp, False), zoned)
        return local if _one_a_day(local) else each(lambda stamp: _as_datetime(stamp - stamp.utcoffset(), False), zoned)
    units = str(variable.attrs["units"]).strip()
    try:
        if units_of(variable) == JULIAN_DAY:
            return _decoded(variable.astype(float).drop_attrs() - _JULIAN_DAY_OF_2000, "days since 2000-01-01")
        # Days and months are those of the stated time zone.
        if (zone := _ZONE.fullmatch(units)) and _one_a_day(local := _decoded(variable, zone[1])):
            return local
        return _decoded(variable, units)
    except (ValueError, OverflowError, AttributeError) as error:
        raise fault(source, variable, f"has a missing time, or unreadable units ({units_of(variable)!r})") from error


def on_real_calendar(stamps: xr.Variable, variable: xr.DataArray, source: Path | str) -> xr.Variable:
    if all(type(stamp) is datetime and not stamp.microsecond for stamp in known(stamps)):
        return stamps
    by_day = calendar_of(variable) == "360_day" and _one_a_day(stamps)
    try:
        moments = each(lambda stamp: _as_datetime(stamp, by_day), stamps)
    except (ValueError, AttributeError) as error:
        raise fault(source, variable, "has a missing or impossible time") from error
    if len(set(known(moments))) < len(set(known(stamps))):
        raise fault(source, variable, "has days, such as 30 February, that the ordinary calendar lacks")
    return moments


def are_empty(values: xr.DataArray, along: xr.Variable, cells: np.ndarray) -> bool:
    """Whether every value is missing in these cells of `along`, which are counted flat. Such cells only pad a box."""
    for cell in cells:
        at = dict(zip(along.dims, np.unravel_index(cell, along.shape), strict=True))
        part = values.variable.isel(at, missing_dims="ignore").to_base_variable()
        if not xr.decode_cf(xr.Dataset({"part": part}), decode_times=False)["part"].isnull().all():
            return False
    return True


def _decoded(variable: xr.DataArray, units: str) -> xr.Variable:
    named = str(variable.attrs.get("calendar", "standard")).lower()
    numbers = variable.to_numpy()
    # xarray stores a missing time as the lowest integer.
    missing = ~(np.abs(numbers.astype(float)) < 9e18)
    numbers = np.where(missing, 0, numbers.astype(float) if numbers.dtype.kind == "f" else numbers)
    stored = xr.Variable(variable.dims, numbers, {"units": units, "calendar": _CALENDARS.get(named, named)})
    stamps = _as_objects(xr.coders.CFDatetimeCoder().decode(stored).values)
    return of_objects(variable.dims, np.where(missing, np.array(None), stamps))


def _as_objects(stamps: np.ndarray) -> np.ndarray:
    return stamps.astype("datetime64[us]").astype(object) if stamps.dtype.kind == "M" else stamps


def _one_a_day(stamps: xr.Variable) -> bool:
    distinct = set(known(stamps))
    return len({(stamp.year, stamp.month, stamp.day) for stamp in distinct}) == len(distinct)


def _as_datetime(stamp: Any, by_model_day: bool) -> datetime:
    if by_model_day:
        return model_day(stamp.year, stamp.month, stamp.day)
    day = min(stamp.day, monthrange(stamp.year, stamp.month)[1])
    return datetime(stamp.year, stamp.month, day, stamp.hour, stamp.minute, stamp.second)


def bounded(first: datetime, last: datetime, has_360_days: bool = False) -> Period:
    """A run of months may end on its last day, or on the first of the next month. Any other period ends at `last`."""
    length = timedelta(minutes=round((last - first) / timedelta(minutes=1)))
    if length >= _SHORTEST_MONTH:
        # In another time zone a month begins some hours early.
        if first.day > 1 and (first + timedelta(hours=14)).day == 1 and first.hour != 12:
            first = month_start(month_count(first) + 1)
        if has_360_days and last.day == 30:
            last = month_start(month_count(last) + 1)
    period = period_between(first, last - timedelta(days=last.day == 1))
    if period.months:
        return period
    # A week of six-hourly values may be bounded by the last of them.
    return Period(first, length=timedelta(days=round(length / _DAY)) if length > 1.5 * _DAY else length)


def with_last_days(periods: xr.Variable) -> xr.Variable:
    """Bounds may name a period's last day, and not its end. Each period then falls a day short of the next."""
    spans = {(period.start, period.length) for period in known(periods) if period.length}
    starts = {start for start, _ in spans}
    ends = {start + length for start, length in spans}
    falls_short = sum(end + _DAY in starts for end in ends) > sum(end in starts for end in ends)
    if not falls_short or min(length for _, length in spans) <= _DAY:
        return periods
    return each(through_last_day, periods)


def through_last_day(period: Period) -> Period:
    return period if period.length is None else period._replace(length=period.length + _DAY)


def read_bounds(
    one: xr.Variable, other: xr.Variable, stamps: xr.Variable, has_360_days: bool, if_unsure: Caution
) -> xr.Variable | None:
    """None if the bounds have no width, and so say no more than the times."""
    firsts, lasts = each(min, one, other), each(max, one, other)
    spans = sorted(set(known(each(lambda first, last: (first, last), firsts, lasts))))
    if all(first == last for first, last in spans):
        return None
    begins, ends = [first for first, _ in spans], [last for _, last in spans]
    # CDO bounds a season by the dates of its first and last month, if the months had no bounds themselves.
    are_stamps = all(last - first >= _SHORTEST_MONTH for first, last in spans) and stand_for_months(begins + ends)
    if are_stamps and not set(begins) & set(ends):
        gaps = {month_count(first) - month_count(last) for first, last in zip(begins[1:], ends, strict=False)}
        lengths = {month_count(last) - month_count(first) + 1 for first, last in spans}
        centred = known(
            each(lambda at, first: at.day == 1 and month_count(at) == month_count(first) + 1, stamps, firsts)
        )
        is_plain = (gaps == {1} and max(lengths) in (3, 12)) or (begins[0].day > 1 and min(lengths) > 2)
        if max(lengths) <= 12 and (is_plain or (lengths == {3} and all(centred))):
            if gaps != {1}:
                emit(if_unsure)
            return each(_through_month, firsts, lasts)
    if are_stamps and begins[0].day >= 28 and set(begins) & set(ends):
        return each(lambda first, last: _through_month(month_start(month_count(first) + 1), last), firsts, lasts)
    periods = each(lambda first, last: bounded(first, last, has_360_days), firsts, lasts)
    if len(set(begins)) < len(spans) and not all(period.months for period in known(periods)):
        # What is accumulated from one start is dated by its end.
        return each(lambda first, last: Period(last, 0, first), firsts, lasts)
    return with_last_days(periods)


def _through_month(first: datetime, last: datetime) -> Period:
    return period_between(month_start(month_count(first)), month_start(month_count(last) + 1) - timedelta(days=1))
