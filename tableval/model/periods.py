"""The period that a value is for: when its forecast was issued, and the interval from `start` to `end`.

A reader turns what its file says into a `Period` for each value, and `period_columns` gives those the names that users
see: `year` with `month` or `season`, or `date` with `days`, and `lead_time`. What those columns cannot hold is a
variable's `Timing`. `resolve_periods` is the one place that decides what the columns of any table mean. Its `Periods`
then travel with the layers of a cube, so that no later step needs to guess.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_value
from tableval.model.calendars import (
    DAY,
    MINUTE,
    MONTH,
    Calendar,
    as_days,
    as_months,
    find_parts,
    is_added_day,
    month_count,
    month_start,
)
from tableval.model.keys import groups_in_order, has_seasonal_values, present
from tableval.model.months import month_run, season_label, season_months, stand_for_months
from tableval.model.spans import Span, read_span, refuse_spans_turned_dates, span_column

# "unknown" is for dates that do not show how long their periods are, such as those a week apart.
PeriodKind: TypeAlias = Literal["year", "season", "month", "span", "dekad", "pentad", "day", "hours", "unknown"]

# The dimensions that are views of a period.
PERIOD_ROLES = ("year", "month", "season", "date", "lead_time", "days")

_ONE_DAY = timedelta(days=1)
# A longer run of days is a season with odd ends, whose length changes with the leap years.
_LONGEST_SPAN = 46
# No forecast of days is made for more months ahead, so a larger lead counts days or hours.
_MOST_MONTHS = 24
_LEAD_UNITS = {"day": DAY, "hour": 60 * MINUTE, "week": 7 * DAY}
_ORDINARY_YEAR = 2001


class Period(NamedTuple):
    """What a file says of one value."""

    start: datetime
    # Its length in whole months; 0 for days, weeks and anything else that only a date can name.
    months: int = 0
    # When the forecast for it was started.
    issued: datetime | None = None
    # Only the year is known.
    vague: bool = False
    # The length of a period that is no run of months, if the file says.
    length: timedelta | None = None


@dataclass(frozen=True)
class Timing:
    """What a file says of a variable's periods, beyond their labels."""

    calendar: Calendar | None = None
    # Of each step, if that is a day or less. Zero for values of an instant. Longer steps have the label `days`.
    length: timedelta | None = None
    # Whether a date is the end of its step, and not its beginning.
    is_dated_by_end: bool = False
    # The time of day that all its periods share, which a column of plain dates leaves out.
    hour: timedelta | None = None


@dataclass(frozen=True)
class Periods:
    """The distinct periods of some rows, as moments to the minute. What is not known is NaT."""

    kind: PeriodKind
    issued: np.ndarray
    start: np.ndarray
    end: np.ndarray  # the first moment after the period
    of_row: np.ndarray  # which of them each row is for
    timing: Timing
    # Whether a column `date` names them, and not `year`, `month` or `season`.
    is_dated: bool = False
    # The least time from one date to the next: within a forecast if that has several, and otherwise among all.
    spacing: np.timedelta64 | None = None
    # What `lead_time` counts beside dates, if the starts were found from it.
    lead_unit: np.timedelta64 | None = None

    @property
    def is_within_months(self) -> bool:
        return self.is_dated and self.kind != "month"

    @property
    def named_by(self) -> Literal["year", "season", "month", "date"]:
        """The column that tells the periods of a year apart."""
        if self.is_dated:
            return "date"
        return self.kind if self.kind in ("season", "month") else "year"

    @property
    def has_starts(self) -> bool:
        return not np.isnat(self.issued).all()

    @property
    def step(self) -> np.timedelta64:
        """The length of the shortest. It is NaT if the lengths are unknown."""
        return np.fmin.reduce(self.end - self.start)

    @property
    def has_gaps(self) -> bool:
        """Whether the steps are shorter than the time between them, as one hour of each day is."""
        return self.kind == "hours" and self.spacing is not None and bool(self.step < self.spacing)

    def take(self, rows: np.ndarray) -> "Periods":
        kept, of_row = np.unique(self.of_row[rows], return_inverse=True)
        return replace(self, issued=self.issued[kept], start=self.start[kept], end=self.end[kept], of_row=of_row)

    def lengths(self) -> dict[str, np.ndarray] | None:
        """Each row's real length, by `day` and by `month`. None if that is not known."""
        if self.kind in ("year", "unknown") or np.isnat(self.end).all():
            return None
        days, first = (self.end - self.start) / DAY, as_months(self.start)
        if self.is_within_months:
            months = days / ((as_days(first + MONTH) - as_days(first)) / DAY)
        else:
            months = (as_months(self.end) - first) / MONTH
        return {"day": days[self.of_row], "month": months[self.of_row]}


def nominal_start(started: datetime) -> datetime:
    """The start that a lagged member counts towards: the first of the next month, unless it began on a first."""
    return month_start(month_count(started) + (started.day > 1))


def period_between(start: datetime, last_day: date) -> Period:
    # Seasons are often written to end on 28 February in leap years too.
    ends_month = (last_day + _ONE_DAY).day == 1 or (last_day.month, last_day.day) == (2, 28)
    months = month_count(last_day) - month_count(start) + 1
    if start.day == 1 and ends_month and 1 <= months <= 12:
        return Period(start, months)
    return Period(start, length=timedelta(last_day.toordinal() - start.toordinal() + 1))


def period_columns(periods: Sequence[Period]) -> pl.DataFrame:
    """A row for each period: `year` with `month` or `season`, or else `date`; then `lead_time` and `days`, if known."""
    columns = [pl.Series("year", [period.start.year for period in periods], pl.Int32)]
    if all(period.vague for period in periods):
        return pl.DataFrame(columns)
    in_months = all(period.months for period in periods)
    if not in_months:
        columns = [date_column(pl.Series([period.start for period in periods], dtype=pl.Datetime("us")))]
    elif all(period.months == 1 for period in periods):
        columns.append(pl.Series("month", [period.start.month for period in periods], pl.Int32))
    else:
        seasons = [season_label(month_run(period.start.month, period.months)) for period in periods]
        columns.append(pl.Series("season", seasons, pl.String))
    if any(period.issued for period in periods):
        leads = pl.Series("lead_time", [_lead(period, in_months) for period in periods], pl.Float64)
        columns.append(leads.cast(pl.Int32) if (leads % 1 == 0).all() else leads)
    if not in_months and _are_spans(periods):
        columns.append(span_column(map(_span, periods)))
    return pl.DataFrame(columns)


def date_column(moments: pl.Series) -> pl.Series:
    """Dates, unless some day has two moments."""
    days = moments.dt.date()
    return (days if days.n_unique() == moments.n_unique() else moments).alias("date")


def step_length(periods: Sequence[Period]) -> timedelta | None:
    """What `Timing.length` can say of these periods."""
    lengths = {period.length for period in periods}
    length = lengths.pop() if len(lengths) == 1 else None
    return length if length is not None and length <= _ONE_DAY else None


def shared_hour(periods: Sequence[Period]) -> timedelta | None:
    times = {period.start.time() for period in periods}
    hours = {timedelta(hours=time.hour, minutes=time.minute) for time in times}
    return hours.pop() if len(hours) == 1 else None


def resolve_periods(keys: pl.DataFrame, timing: Timing | None = None, in_days: bool = False) -> Periods:
    """The periods of rows whose columns go by their roles. `in_days` says that neither dates nor leads are months.

    >>> dekads = resolve_periods(pl.DataFrame({"date": [date(2001, 2, 11), date(2001, 2, 21), date(2001, 3, 1)]}))
    >>> dekads.kind, dekads.lengths()["day"].tolist()
    ('dekad', [10.0, 8.0, 10.0])
    """
    roles = present(keys, PERIOD_ROLES)
    of_row, firsts = groups_in_order(keys, roles)
    distinct = keys.select(roles)[firsts] if roles else pl.DataFrame(height=len(firsts))
    unknown = np.full(len(firsts), np.datetime64("NaT", "m"))
    periods = Periods("year", unknown, unknown, unknown, of_row, timing or Timing())
    if has_seasonal_values(distinct):
        return _of_seasons(periods, distinct)
    if _is_by_date(distinct):
        return _of_dates(replace(periods, kind="unknown", is_dated=True), distinct, in_days)
    if "month" in distinct:
        return _of_months(replace(periods, kind="month"), distinct, distinct["month"].fill_null(1).to_numpy(), 1)
    return periods


def as_moments(dates: pl.Series) -> np.ndarray:
    # Times that were stored as fractions of a day are some seconds off.
    return (dates.cast(pl.Datetime("us")).to_numpy() + np.timedelta64(30, "s")).astype("datetime64[m]")


def as_datetimes(moments: np.ndarray) -> pl.Series:
    return pl.Series(moments.astype("datetime64[us]"))


def _lead(period: Period, in_months: bool) -> float | None:
    if period.issued is None:
        return None
    if in_months:
        return month_count(period.start) - month_count(period.issued)
    return (period.start - period.issued) / _ONE_DAY


def _are_spans(periods: Sequence[Period]) -> bool:
    """A record has spans only if they are weeks. The dates of dekads and pentads say all that there is to say."""
    lengths = {period.length for period in periods}
    days = [length.days for length in lengths if length and not length % _ONE_DAY]
    if len(days) < len(lengths) or not 1 < max(days) <= _LONGEST_SPAN:
        return False
    if all(period.issued and period.issued.date() <= period.start.date() for period in periods):
        return True
    return any(length % 7 == 0 for length in days)


def _span(period: Period) -> Span:
    assert period.length
    ahead = max((period.start.date() - period.issued.date()).days, 0) if period.issued else 0
    return Span(ahead + 1, ahead + period.length.days)


def _is_by_date(keys: pl.DataFrame) -> bool:
    if "date" not in keys or "month" not in keys:
        return "date" in keys
    # Beside a month, a date is mostly its stamp or the forecast's start.
    dates = keys["date"]
    if dates.dtype not in (pl.Date, pl.Datetime) or not (dates.dt.month() == keys["month"]).all():
        return False
    return "days" in keys or not stand_for_months(dates, any_day=True)


def _of_seasons(periods: Periods, keys: pl.DataFrame) -> Periods:
    periods = replace(periods, kind="season")
    runs = {season: season_months(str(season)) for season in keys["season"].drop_nulls().unique()}
    if None in runs.values():
        return periods
    months = [runs.get(season) or [1] for season in keys["season"]]
    return _of_months(periods, keys, np.array([run[0] for run in months]), np.array([len(run) for run in months]))


def _of_months(periods: Periods, keys: pl.DataFrame, first: np.ndarray, count: np.ndarray | int) -> Periods:
    years = keys["year"].fill_null(_ORDINARY_YEAR).to_numpy() if "year" in keys else _ORDINARY_YEAR
    start = ((np.asarray(years, np.int64) - 1970) * 12 + first.astype(np.int64) - 1).astype("datetime64[M]")
    if "lead_time" in keys and keys["lead_time"].dtype.is_integer() and not keys["lead_time"].has_nulls():
        periods = replace(periods, issued=_in_minutes(start - keys["lead_time"].cast(pl.Int64).to_numpy() * MONTH))
    return _between(periods, periods.kind, start, start + count * MONTH)


def _of_dates(periods: Periods, keys: pl.DataFrame, in_days: bool) -> Periods:
    if keys["date"].dtype not in (pl.Date, pl.Datetime) or not keys["date"].count():
        return periods
    moments, timing = as_moments(keys["date"]), periods.timing
    if "days" in keys:
        return _of_spans(periods, moments, keys["days"])
    if not in_days and stand_for_months(keys["date"]):
        return _between(periods, "month", as_months(moments), as_months(moments) + MONTH)
    if (unit := _lead_unit(keys, in_days or timing.is_dated_by_end)) is not None:
        issued = _starts(moments, keys["lead_time"].cast(pl.Float64).to_numpy(), unit)
        periods = replace(periods, issued=issued, lead_unit=unit)
    periods = replace(periods, start=moments, spacing=_spacing(moments, periods.issued))
    days = as_days(moments)
    if timing.length and timing.length >= _ONE_DAY / 2 and periods.spacing == DAY:
        # CDO bounds a day by its first and last hour.
        return _between(periods, "day", days, days + DAY)
    if timing.length and timing.length < _ONE_DAY:
        return _between(periods, "hours", moments, moments + np.timedelta64(timing.length))
    if timing.length or periods.spacing == DAY:
        return _between(periods, "day", days, days + DAY)
    if periods.spacing is not None and periods.spacing < DAY:
        return _of_hours(periods, periods.spacing)
    is_known = ~np.isnat(days)
    if parts := find_parts(np.where(is_known, days, days[is_known][0])):
        missing = np.datetime64("NaT", "D")
        return _between(periods, parts.kind, *(np.where(is_known, edge, missing) for edge in (parts.start, parts.end)))
    return periods


def _lead_unit(keys: pl.DataFrame, in_days: bool) -> np.timedelta64 | None:
    """What a lead beside dates counts: the unit with which the dates go back to few starts. None if none does."""
    if "lead_time" not in keys or not keys["lead_time"].dtype.is_numeric() or keys["lead_time"].has_nulls():
        return None
    pairs = keys.select("date", "lead_time").unique()
    moments, leads = as_moments(pairs["date"]), pairs["lead_time"].cast(pl.Float64).to_numpy()
    if not (np.abs(leads) < 1e9).all():
        return None
    counts = {unit: len(np.unique(_starts(moments, leads, length))) for unit, length in _LEAD_UNITS.items()}
    unit = min(counts, key=counts.__getitem__)
    follow_each_other = np.diff(np.unique(leads)).min(initial=np.inf) == 1
    could_be_months = unit != "week" and follow_each_other and not (leads % 1).any() and leads.max() <= _MOST_MONTHS
    is_clear = counts[unit] * (8 if could_be_months else 2) <= pairs.height
    return _LEAD_UNITS[unit] if is_clear or in_days else None


def _of_spans(periods: Periods, moments: np.ndarray, labels: pl.Series) -> Periods:
    spans = {label: read_span(label) for label in labels.unique()}
    if unread := [label for label, span in spans.items() if span is None]:
        refuse_spans_turned_dates(labels)
        raise TablevalError(
            f"The column 'days' holds {show_value(unread[0])}. Write the first and last day of each value's span, as "
            "in '15-21', where day 1 is the day of the start. If the column is something else, rename it."
        )
    first, last = np.array([spans[label] for label in labels]).T
    start = as_days(moments)
    end = start + (last - first + 1) * DAY
    periods = replace(periods, issued=moments - (first - 1) * DAY)
    if (first == last).all():
        return _between(periods, "day", start, end)
    parts = None if np.isnat(start).any() else find_parts(start)
    are_parts = parts is not None and (parts.start == start).all() and (parts.end == end).all()
    return _between(periods, parts.kind if parts and are_parts else "span", start, end)


def _of_hours(periods: Periods, step: np.timedelta64) -> Periods:
    """Steps must divide a day, and all lie equally late in theirs."""
    moments = periods.start
    late = (moments - as_days(moments)) % step
    if DAY % step or len(np.unique(late[~np.isnat(late)])) > 1:
        return periods
    return _between(periods, "hours", moments - late, moments - late + step)


def _spacing(moments: np.ndarray, issued: np.ndarray) -> np.timedelta64 | None:
    """The hours count only where a day has several moments."""
    is_real = ~np.isnat(moments) & ~is_added_day(moments)
    moments, issued = moments[is_real], issued[is_real]
    order = np.lexsort((moments, issued))
    moments, follows = moments[order], issued[order][1:] == issued[order][:-1]
    if not (follows & (moments[1:] > moments[:-1])).any():
        moments = np.unique(moments)
        follows = np.ones(max(len(moments) - 1, 0), bool)
    follows &= moments[1:] > moments[:-1]
    if not follows.any():
        return None
    days = np.diff(as_days(moments))[follows].min()
    return days if days >= DAY else np.diff(moments)[follows].min()


def _starts(moments: np.ndarray, leads: np.ndarray, unit: np.timedelta64) -> np.ndarray:
    ahead = np.round(leads * (unit / MINUTE)).astype(np.int64)
    # Plain dates have lost their hour, so a lead to noon must lose it too.
    are_plain = unit <= DAY and not (moments > as_days(moments)).any() and len(np.unique(ahead % 1440)) == 1
    return moments - (ahead - ahead % 1440 * are_plain) * MINUTE


def _between(periods: Periods, kind: PeriodKind, start: np.ndarray, end: np.ndarray) -> Periods:
    return replace(periods, kind=kind, start=_in_minutes(start), end=_in_minutes(end))


def _in_minutes(moments: np.ndarray) -> np.ndarray:
    return moments.astype("datetime64[m]")
