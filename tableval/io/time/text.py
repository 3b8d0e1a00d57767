"""Dates and periods as people and CPT write them. A date that could be either of two days is an error."""

import calendar
import re
from datetime import UTC, date, datetime, time

import polars as pl

from tableval.io.tabular.row_origins import RowOrigins
from tableval.model.months import month_number
from tableval.model.periods import Period, period_between

ISO_DATE = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d[\d:.+Z-]*)?$"
_DATE = re.compile(r"(\w+)([-/. ]+)(\w+)[-/., ]+(\d+)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d))?)?")
_MONTH = re.compile(r"(?P<year>\d{4})[-/. ]*(?P<month>\d\d?|[^\W\d]+)|(?P<first>\d\d?|[^\W\d]+)[-/. ]+(?P<then>\d{4})")
_CPT_MOMENT = r"(\d{1,4}(?:-\d\d?){0,2})(?:[T ](\d\d):(\d\d)(?::[\d.]+)?Z?)?"
_CPT_PERIOD = re.compile(rf"(?=\d{{4}}){_CPT_MOMENT}(?:/{_CPT_MOMENT})?", re.ASCII)


def read_dates(text: pl.Series, name: str, date_format: str | None, origins: RowOrigins) -> pl.Series | None:
    """Dates, or moments if they have a time of day; None if the column holds something else."""
    if not date_format and (days := _plain_days(text)) is not None:
        return days
    distinct = text.drop_nulls().unique(maintain_order=True).to_list()
    readings = [{cell: _moment(cell, day_first, date_format) for cell in distinct} for day_first in (True, False)]
    best, other = sorted(readings, key=lambda reading: list(reading.values()).count(None))
    if unread := [cell for cell, moment in best.items() if moment is None]:
        if len(unread) == len(distinct) and not date_format and not any(map(_DATE.fullmatch, distinct)):
            return None
        expected = (
            f"It does not fit date_format={date_format!r}." if date_format else "That is no date with a full year."
        )
        remedy = "Write dates as 2020-01-31, or describe them, as in date_format='%d/%m/%y'."
        origins.refuse(text, name, text == unread[0], f"{expected} {remedy}", ["date_format"])
    if None not in other.values():
        origins.refuse(
            text,
            name,
            text.is_in([cell for cell in distinct if best[cell] != other[cell]]),
            "Nothing shows whether the day or the month comes first. Pass date_format='%d/%m/%Y' or "
            "date_format='%m/%d/%Y', or write dates as 2020-01-31.",
            ["date_format"],
        )
    # A midnight names its own day, wherever that is.
    are_days = all(moment and moment.time() == time() for moment in best.values())
    plain = {cell: moment and _without_zone(moment, are_days) for cell, moment in best.items()}
    moments = text.replace_strict(plain, default=None, return_dtype=pl.Datetime("us"))
    # Spreadsheets write a plain date with a time of 00:00 after a space.
    has_times = (moments != moments.dt.truncate("1d")).any() or text.str.contains(r"\dT\d").any()
    return moments if has_times else moments.dt.date()


def _without_zone(moment: datetime, as_local: bool) -> datetime:
    return (moment.astimezone(UTC) if moment.tzinfo and not as_local else moment).replace(tzinfo=None)


def _plain_days(text: pl.Series) -> pl.Series | None:
    """The dates, if every cell is a real day written as 2020-01-31."""
    if not text.count() or not text.str.contains("^[12][0-9]{3}-[0-9]{2}-[0-9]{2}$").all():
        return None
    days = text.str.to_date("%Y-%m-%d", strict=False)
    return days if days.count() == text.count() else None


def read_months(text: pl.Series) -> pl.Series | None:
    """The first day of each month, if every cell is one such as 2020-01 or Jan 2020."""
    months: dict[str, date] = {}
    for cell in text.drop_nulls().unique():
        if not (match := _MONTH.fullmatch(cell)) or (cell.isdecimal() and len(cell) != 6):
            return None
        word, year = match["month"] or match["first"], int(match["year"] or match["then"])
        month = int(word) if word.isdecimal() else month_number(word)
        # 1991/92 is a season, and 010203 a day.
        if month is None or not 1 <= month <= 12 or not 1700 <= year <= 2300:
            return None
        months[cell] = date(year, month, 1)
    if not months or all(
        start.month == (start.year + 1) % 100 and cell[:4].isdecimal() for cell, start in months.items()
    ):
        return None
    return text.replace_strict(months, default=None, return_dtype=pl.Date)


def _moment(cell: str, day_first: bool, date_format: str | None) -> datetime | None:
    try:
        if re.match(ISO_DATE, cell) and not (date_format or "").startswith("%Y"):
            moment = datetime.fromisoformat(cell)
        elif date_format:
            moment = datetime.strptime(cell, date_format)
        elif re.fullmatch(r"(1[7-9]|2[0-2])\d{6}", cell):
            moment = datetime.strptime(cell, "%Y%m%d")
        else:
            return _from_parts(cell, day_first)
        _without_zone(moment, False)  # it may leave the calendar
        return moment
    except (ValueError, OverflowError, re.error):
        return None


def _from_parts(cell: str, day_first: bool) -> datetime | None:
    if not (match := _DATE.fullmatch(cell)):
        return None
    first, mark, second, third, *clock = match.groups()
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    elif first.isdecimal() and (day_first or mark == "." or not second.isdecimal()):  # nobody writes month.day.year
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) != 4:
        return None
    hour, minute, seconds = (int(part or 0) for part in clock)
    number = int(month) if month.isdecimal() else month_number(month) or 0
    return datetime(int(year), number, int(day), hour, minute, seconds)


def parse_period(text: str) -> Period | None:
    """A period in CPT's form, whose end leaves out what it shares with its start; None for any other text.

    >>> [parse_period(text).months for text in ("1983-12/1984-02", "1980-06-01/09-30", "1999-02-02/07", "1960-06")]
    [3, 4, 0, 1]
    """
    if not (found := _CPT_PERIOD.fullmatch(text.strip())):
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
