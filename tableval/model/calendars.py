"""Counting months and days: on the real calendar, on those of climate models, and in dekads and pentads."""

from calendar import monthrange
from datetime import date, datetime
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

Calendar: TypeAlias = Literal["standard", "365_day", "360_day"]

# A table states a model's calendar in a column of this name.
CALENDAR_COLUMN = "calendar"
MINUTE, DAY, MONTH = np.timedelta64(1, "m"), np.timedelta64(1, "D"), np.timedelta64(1, "M")

_CALENDARS: dict[str, Calendar] = {
    **dict.fromkeys(("noleap", "no_leap", "365_day", "365"), "365_day"),
    **dict.fromkeys(("360_day", "360"), "360_day"),
    **dict.fromkeys(("standard", "gregorian", "proleptic_gregorian"), "standard"),
}
_LAST_MINUTES = 1438  # 23:58


class Parts(NamedTuple):
    """The dekad or pentad that each of some days lies in. `end` is the first day of the next."""

    kind: Literal["dekad", "pentad"]
    start: np.ndarray
    end: np.ndarray


def month_count(moment: date) -> int:
    return moment.year * 12 + moment.month - 1


def month_start(count: int) -> datetime:
    return datetime(count // 12, count % 12 + 1, 1)


def as_days(moments: np.ndarray) -> np.ndarray:
    return moments.astype("datetime64[D]")


def as_months(moments: np.ndarray) -> np.ndarray:
    return moments.astype("datetime64[M]")


def read_calendar(name: object) -> Calendar | None:
    return _CALENDARS.get(str(name).casefold())


def model_day(year: int, month: int, day: int) -> datetime:
    """A day of any calendar. February's days that the real calendar lacks become its last two minutes."""
    last = monthrange(year, month)[1]
    if day <= last:
        return datetime(year, month, day)
    return datetime(year, month, last, *divmod(_LAST_MINUTES + day - 29, 60))


def is_added_day(moments: np.ndarray) -> np.ndarray:
    """Which of these moments `model_day` made of a 29 or 30 February."""
    days = as_days(moments)
    is_late = (moments - days) / MINUTE >= _LAST_MINUTES
    ends_february = (_month_number(days) == 2) & (_month_number(days + DAY) == 3)
    return is_late & ends_february & (is_late.mean() < 0.5)


def minutes_between(start: np.ndarray, end: np.ndarray, calendar: Calendar = "standard") -> np.ndarray:
    """How long intervals are, counting only the days that the calendar has.

    >>> february = np.array(["2004-02-01", "2004-03-01"], "datetime64[D]")
    >>> [int(minutes_between(*february, calendar)) // 1440 for calendar in ("standard", "365_day", "360_day")]
    [29, 28, 30]
    """
    real = ((end - start) / MINUTE).astype(np.int64)
    if calendar == "standard":
        return real
    return real + 1440 * (_days_gained(end, calendar) - _days_gained(start, calendar))


def implied_calendar(moments: np.ndarray) -> Calendar:
    """That of a daily record, by the days that are missing wherever it has the day before. It must be seen twice."""
    if is_added_day(moments).any():
        return "360_day"
    days = np.unique(as_days(moments))
    day, length = _day_of_month(days), _month_length(as_months(days))
    lacking: dict[Calendar, int] = {"360_day": 31, "365_day": 29}
    for calendar, last in lacking.items():
        # A record that merely ends there shows nothing.
        is_skipped = (length == last) & (day == last - 1) & np.isin(days + 2 * DAY, days)
        if np.count_nonzero(is_skipped) > 1 and not ((length == last) & (day == last)).any():
            return calendar
    return "standard"


def find_parts(days: np.ndarray) -> Parts | None:
    """None unless the days are all the first, all the middle or all the last of dekads or pentads. Some may lack."""
    distinct, position = np.unique(days, return_inverse=True)
    if len(distinct) < 2:
        return None
    gap = np.diff(distinct).min() / DAY
    candidates = (
        (10, Parts("dekad", *_parts_of_months(distinct, 10))),
        (5, Parts("pentad", *_parts_of_months(distinct, 5))),
        (5, Parts("pentad", *_pentads_of_years(distinct))),
    )
    for length, (kind, start, end) in candidates:
        early, late = (distinct - start) / DAY, (end - distinct) / DAY - 1
        are_alike = not early.any() or not late.any() or (np.abs(early - late) <= 3).all()
        if are_alike and length - 2 <= gap <= length + 1 and (start[1:] == end[:-1]).any():
            return Parts(kind, start[position], end[position])
    return None


def _month_number(days: np.ndarray) -> np.ndarray:
    return as_months(days).astype(np.int64) % 12 + 1


def _day_of_month(days: np.ndarray) -> np.ndarray:
    return (days - as_months(days)) // DAY + 1


def _month_length(months: np.ndarray) -> np.ndarray:
    return (as_days(months + MONTH) - as_days(months)) // DAY


def _days_gained(moments: np.ndarray, calendar: Calendar) -> np.ndarray:
    """How many more days than the real calendar a model's has counted since 1970."""
    days = as_days(moments)
    months = as_months(days).astype(np.int64)
    if calendar == "360_day":
        before_month = months * 30
    else:
        ordinary = as_days((months % 12).astype("datetime64[M]")).astype(np.int64)  # 1970 was no leap year
        before_month = months // 12 * 365 + ordinary
    return before_month + _day_of_month(days) - 1 - days.astype(np.int64)


def _parts_of_months(days: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    months, last = as_months(days), 30 // length - 1
    part = np.minimum((_day_of_month(days) - 1) // length, last)
    start = as_days(months) + part * length * DAY
    return start, np.where(part == last, as_days(months + MONTH), start + length * DAY)


def _pentads_of_years(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """73 to a year, as CMAP and GPCP have them. The twelfth takes the leap day."""
    years = days.astype("datetime64[Y]")
    leap = _month_length(as_months(years) + MONTH) - 28
    day = (days - years) // DAY
    part = (day - leap * (day >= 60)) // 5
    start = as_days(years) + (part * 5 + leap * (part > 11)) * DAY
    return start, start + (5 + leap * (part == 11)) * DAY
