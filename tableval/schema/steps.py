"""Steps shorter than a month: the stretch of time that each date of a series stands for."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

Calendar: TypeAlias = Literal["standard", "365_day", "360_day"]

DAY = np.timedelta64(1440, "m")
_CALENDARS: dict[str, Calendar] = {
    **dict.fromkeys(("noleap", "no_leap", "365_day", "365"), "365_day"),
    **dict.fromkeys(("360_day", "360"), "360_day"),
    **dict.fromkeys(("standard", "gregorian", "proleptic_gregorian"), "standard"),
}
_LAST_MINUTES = 1438  # 23:58


@dataclass(frozen=True)
class Steps:
    """The distinct dates in order, and when the step of each begins and ends, in minutes."""

    kind: Literal["hours", "day", "pentad", "dekad"]
    dates: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def of(self, dates: pl.Series) -> tuple[np.ndarray, np.ndarray]:
        at = np.searchsorted(self.dates, _minutes(dates)).clip(max=len(self.dates) - 1)
        return self.start[at], self.end[at]


def find_steps(dates: pl.Series) -> Steps | None:
    """None unless the dates are hours, days, pentads or dekads. Any number of them may be missing.

    >>> steps = find_steps(pl.Series([datetime(2001, 2, 11), datetime(2001, 2, 21), datetime(2001, 3, 1)]))
    >>> steps.kind, ((steps.end - steps.start) / DAY).tolist()
    ('dekad', [10.0, 8.0, 10.0])
    """
    if dates.dtype not in (pl.Date, pl.Datetime) or len(moments := np.unique(_minutes(dates.drop_nulls()))) < 2:
        return None
    days = moments.astype("datetime64[D]")
    if (gap := np.diff(days[~_is_added_day(moments)]).astype(int).min(initial=99)) == 0:
        return _hours(moments)
    if gap == 1:
        return Steps("day", moments, days + 0 * DAY, days + DAY)
    for kind, length, bounds in (("dekad", 10, _dekads), ("pentad", 5, _pentads), ("pentad", 5, _pentads_of_years)):
        start, end = bounds(days)
        early, late = (days - start).astype(int), (end - days).astype(int) - 1
        alike = not early.any() or not late.any() or (np.abs(early - late) <= 3).all()
        if alike and length - 2 <= gap <= length + 1 and (start[1:] == end[:-1]).any():
            return Steps(kind, moments, start + 0 * DAY, end + 0 * DAY)  # type: ignore[arg-type]
    return None


def model_day(year: int, month: int, day: int) -> datetime:
    """A day of any calendar. February's days that the real calendar lacks become its last two minutes."""
    if day <= (last := monthrange(year, month)[1]):
        return datetime(year, month, day)
    return datetime(year, month, last, *divmod(_LAST_MINUTES + day - 29, 60))


def read_calendar(name: object) -> Calendar | None:
    return _CALENDARS.get(str(name).casefold())


def implied_calendar(steps: Steps) -> Calendar:
    """By the days that are missing wherever the record has the day before them, which must be seen twice."""
    if _is_added_day(steps.dates).any():
        return "360_day"
    if steps.kind not in ("day", "hours"):
        return "standard"
    days = np.unique(steps.start.astype("datetime64[D]"))
    months = days.astype("datetime64[M]")
    day, length = (days - months).astype(int) + 1, month_days(months)
    for calendar, last in (("360_day", 31), ("365_day", 29)):
        # A record that merely ends there shows nothing.
        seen = (length == last) & (day == last - 1) & np.isin(days + 2, days)
        if np.count_nonzero(seen) > 1 and not ((length == last) & (day == last)).any():
            return calendar  # type: ignore[return-value]
    return "standard"


def month_days(months: np.ndarray, calendar: Calendar = "standard") -> np.ndarray:
    days = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int)
    if calendar == "standard":
        return days
    return np.where(days == 29, 28, days) if calendar == "365_day" else np.full_like(days, 30)


def _minutes(dates: pl.Series) -> np.ndarray:
    # Times that were stored as fractions of a day are some seconds off.
    return (dates.cast(pl.Datetime("us")).to_numpy() + np.timedelta64(30, "s")).astype("datetime64[m]")


def _is_added_day(moments: np.ndarray) -> np.ndarray:
    days = moments.astype("datetime64[D]")
    is_late = (moments - days).astype(int) >= _LAST_MINUTES
    ends_february = (days + 1).astype("datetime64[M]").astype(int) % 12 == 2
    return is_late & ends_february & (days.astype("datetime64[M]").astype(int) % 12 == 1) & (is_late.mean() < 0.5)


def _hours(moments: np.ndarray) -> Steps | None:
    step = np.diff(moments).min()
    if DAY % step or (np.diff(moments) % step).any():
        return None
    late = (moments - moments.astype("datetime64[D]")) % step
    return Steps("hours", moments, moments - late, moments - late + step)


def _parts_of_months(days: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    months, last = days.astype("datetime64[M]"), 30 // length - 1
    part = np.minimum((days - months).astype(int) // length, last)
    start = months.astype("datetime64[D]") + part * length
    return start, np.where(part == last, (months + 1).astype("datetime64[D]"), start + length)


def _dekads(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _parts_of_months(days, 10)


def _pentads(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _parts_of_months(days, 5)


def _pentads_of_years(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """73 to a year, as CMAP and GPCP have them. The twelfth takes the leap day."""
    years = days.astype("datetime64[Y]")
    leap = month_days(years.astype("datetime64[M]") + 1) - 28
    day = (days - years).astype(int)
    part = (day - leap * (day >= 60)) // 5
    start = years.astype("datetime64[D]") + part * 5 + leap * (part > 11)
    return start, start + 5 + leap * (part == 11)
