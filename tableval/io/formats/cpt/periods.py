"""Target periods, as CPT writes them and as a table's columns. NetCDF's periods end in the same columns."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import polars as pl

from tableval.schema.periods import month_run, season_label

_MOMENT = r"(\d{1,4}(?:-\d\d?){0,2})(?:[T ](\d\d):(\d\d)(?::[\d.]+)?Z?)?"
_PERIOD = re.compile(rf"(?=\d{{4}}){_MOMENT}(?:/{_MOMENT})?", re.ASCII)


@dataclass(frozen=True)
class Period:
    start: datetime
    # Its length in whole months; 0 for days, weeks and anything else that only a date can name.
    months: int = 0
    # When the forecast for it was started.
    issued: datetime | None = None
    # Only the year is known.
    vague: bool = False


def month_count(moment: date) -> int:
    return moment.year * 12 + moment.month - 1


def month_start(count: int) -> datetime:
    return datetime(count // 12, count % 12 + 1, 1)


def period_between(start: datetime, last_day: date) -> Period:
    # Seasons are often written to end on 28 February in leap years too.
    ends_month = (last_day + timedelta(days=1)).day == 1 or (last_day.month, last_day.day) == (2, 28)
    months = month_count(last_day) - month_count(start) + 1
    return Period(start, months if start.day == 1 and ends_month and 1 <= months <= 12 else 0)


def parse_period(text: str) -> Period | None:
    """A period in CPT's form, whose end leaves out what it shares with its start; None for any other text.

    >>> [parse_period(text).months for text in ("1983-12/1984-02", "1980-06-01/09-30", "1999-02-02/07", "1960-06")]
    [3, 4, 0, 1]
    """
    if not (found := _PERIOD.fullmatch(text.strip())):
        return None
    first = [int(part) for part in found[1].split("-")]
    given = [int(part) for part in (found[4] or found[1]).split("-")]
    if len(given) > len(first):
        return None
    last = first[: len(first) - len(given)] + given
    if last < first and len(given) == len(first) - 1:
        last[0] += 1
    try:
        year, month, day = [*first, 1, 1][:3]
        start = datetime(year, month, day, int(found[2] or 0), int(found[3] or 0))
        if last < first:
            return None
        if len(first) == 1:
            return Period(start, vague=True) if last[0] - year <= 1 else None
        length = calendar.monthrange(last[0], last[1])[1]
        # A model's calendar may have a 30 February.
        last_day = length if len(last) == 2 or length < last[2] <= 30 else last[2]
        return period_between(start, date(last[0], last[1], last_day))
    except (ValueError, OverflowError):
        return None


def period_columns(periods: Sequence[Period]) -> pl.DataFrame:
    """A row for each period: `year` with `month` or `season`, or else `date`; then `lead_time`, where it is known."""
    columns = [pl.Series("year", [period.start.year for period in periods], pl.Int32)]
    in_months = all(period.months for period in periods)
    if all(period.vague for period in periods):
        return pl.DataFrame(columns)
    if not in_months:
        moments = pl.Series("date", [period.start for period in periods], pl.Datetime("us"))
        one_a_day = moments.dt.date().n_unique() == moments.n_unique()
        columns = [moments.dt.date() if one_a_day else moments]
    elif all(period.months == 1 for period in periods):
        columns.append(pl.Series("month", [period.start.month for period in periods], pl.Int32))
    else:
        seasons = [season_label(month_run(period.start.month, period.months)) for period in periods]
        columns.append(pl.Series("season", seasons, pl.String))
    leads = [_lead(period, in_months) for period in periods]
    if any(lead is not None for lead in leads):
        whole = all(lead is None or float(lead).is_integer() for lead in leads)
        columns.append(pl.Series("lead_time", leads, pl.Float64).cast(pl.Int32 if whole else pl.Float64))
    return pl.DataFrame(columns)


def _lead(period: Period, in_months: bool) -> float | None:
    if period.issued is None:
        return None
    if in_months:
        return month_count(period.start) - month_count(period.issued)
    return (period.start - period.issued) / timedelta(days=1)
