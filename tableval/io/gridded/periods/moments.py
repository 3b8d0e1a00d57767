"""Times as they are stored, on any calendar, as ordinary moments. A missing time is None."""

import calendar
import math
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.io.gridded.time_roles import JULIAN_DAY, holds_moments, units_of, written_moments
from tableval.io.limits import check_size
from tableval.model.calendars import model_day, month_start, read_calendar

MONTHS_SINCE = re.compile(r"(month|year)s? since (\d{1,4})(?:-(\d\d?))?")
# More than single precision loses in a count of months.
SLACK = 0.01
_JULIAN_DAY_OF_2000 = 2451544.5
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_ZONE = re.compile(r"(.*\d:\d[\d:.]*) *(?:UTC|GMT)? *[-+]\d\d?(?::?\d\d)?")


def each(function: Callable[..., Any], *variables: xr.Variable) -> xr.Variable:
    """The function of every combination of the variables' elements; None where one of them is."""
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    arrays = [variable.set_dims(sizes).values for variable in variables]
    apply = np.frompyfunc(lambda *own: None if any(one is None for one in own) else function(*own), len(arrays), 1)
    return of_objects(tuple(sizes), np.asarray(apply(*arrays), dtype=object))


def of_objects(dims: tuple[Any, ...], objects: np.ndarray) -> xr.Variable:
    # The fast path keeps xarray from turning datetimes into its own type.
    return xr.Variable(dims, objects, fastpath=True)


def known(variable: xr.Variable) -> list[Any]:
    return [element for element in variable.values.flat if element is not None]


def fault(source: Path | str, variable: xr.DataArray, problem: str) -> TablevalError:
    return TablevalError(
        f"{source}: {variable.name!r} {problem}. Correct it in xarray, and pass the result to from_xarray()."
    )


def calendar_of(variable: xr.DataArray) -> str | None:
    first = variable[(0,) * variable.ndim].item() if variable.dtype.kind == "O" and variable.size else None
    return read_calendar(getattr(first, "calendar", None) or variable.attrs.get("calendar"))


def stated_calendar(dataset: xr.Dataset) -> str | None:
    """The calendar of a model's days. IRI counts months on one of 360 days, which says nothing about days."""
    dated = (own for own in dataset.coords.values() if holds_moments(own) and not MONTHS_SINCE.match(units_of(own)))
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
        return local if _one_a_day(local) else each(lambda own: _as_datetime(own - own.utcoffset(), False), zoned)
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
    by_day = calendar_of(variable) == "360_day" and _one_a_day(stamps)
    try:
        moments = each(lambda stamp: _as_datetime(stamp, by_day), stamps)
    except (ValueError, AttributeError) as error:
        raise fault(source, variable, "has a missing or impossible time") from error
    if len(set(known(moments))) < len(set(known(stamps))):
        raise fault(source, variable, "has days, such as 30 February, that the ordinary calendar lacks")
    return moments


def _decoded(variable: xr.DataArray, units: str) -> xr.Variable:
    named = str(variable.attrs.get("calendar", "standard")).lower()
    numbers = variable.to_numpy()
    # xarray stores a missing time as the lowest integer.
    missing = ~(np.abs(numbers.astype(float)) < 9e18)
    numbers = np.where(missing, 0, numbers.astype(float) if numbers.dtype.kind == "f" else numbers)
    stored = (variable.dims, numbers, {"units": units, "calendar": _CALENDARS.get(named, named)})
    stamps = _as_objects(xr.decode_cf(xr.Dataset({"at": stored}))["at"].to_numpy())
    return of_objects(variable.dims, np.where(missing, np.array(None), stamps))


def _as_objects(stamps: np.ndarray) -> np.ndarray:
    return stamps.astype("datetime64[us]").astype(object) if stamps.dtype.kind == "M" else stamps


def _one_a_day(stamps: xr.Variable) -> bool:
    distinct = set(known(stamps))
    return len({(stamp.year, stamp.month, stamp.day) for stamp in distinct}) == len(distinct)


def _as_datetime(stamp: Any, by_model_day: bool) -> datetime:
    if by_model_day:
        return model_day(stamp.year, stamp.month, stamp.day)
    day = min(stamp.day, calendar.monthrange(stamp.year, stamp.month)[1])
    return datetime(stamp.year, stamp.month, day, stamp.hour, stamp.minute, stamp.second)
