"""The period that a value is for, and the columns that name it in a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import polars as pl

from tableval.schema.periods import month_run, season_label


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
