"""Months and seasons. A season is a run of months written as their initials, and belongs to its first month's year."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date, datetime

import polars as pl

from tableval.model.names import fold

MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_INITIALS = "".join(name[0] for name in MONTH_NAMES)
# French, Spanish and Portuguese, without accents.
_OTHER_MONTH_NAMES = (
    "janvier enero janeiro", "fevrier febrero fevereiro", "mars marzo marco", "avril abril", "mai mayo maio",
    "juin junio junho", "juillet julio julho", "aout agosto", "septembre septiembre setembro",
    "octobre octubre outubro", "novembre noviembre novembro", "decembre diciembre dezembro",
)  # fmt: skip
# A month is stamped with its first day, its middle or its end, which depend on its length and on the calendar.
_STAMP_DAYS = ({1}, {14, 15, 16, 17}, {28, 29, 30, 31})
_WRITTEN = re.compile(r"(1[6-9]\d\d|2[0-2]\d\d)-?(\d\d)(?:-?(\d\d)(?:[T ]?(\d\d)(?::(\d\d)(?::00)?)?)?)?(\.\d+)?")


def month_number(text: str) -> int | None:
    """The month of a name in English, French, Spanish or Portuguese, or of its first three or more letters."""
    word = fold(text)
    names = enumerate(zip(MONTH_NAMES, _OTHER_MONTH_NAMES, strict=True), 1)
    months = [month for month, (english, others) in names if f" {word}" in f" {english.lower()} {others}"]
    return months[0] if len(word) >= 3 and len(months) == 1 else None


def month_run(first: int, length: int) -> list[int]:
    return [(first - 1 + step) % 12 + 1 for step in range(length)]


def season_name(months: Sequence[int]) -> str:
    return "".join(_INITIALS[month - 1] for month in months)


def season_label(months: Sequence[int]) -> str:
    # One initial would not tell January from June.
    return season_name(months) if len(months) > 1 else MONTH_NAMES[months[0] - 1][:3]


def season_months(text: str) -> list[int] | None:
    """The months of a season written `OND`, `Oct-Nov-Dec` or `Oct-Dec`, or of one month; None for any other text.

    >>> season_months("djf"), season_months("juin à septembre"), season_months("short rains")
    ([12, 1, 2], [6, 7, 8, 9], None)
    """
    words = re.split(r"[\s\-–—/,_.]+", unicodedata.normalize("NFKC", text).strip().strip(". "))
    initials = "".join(words).upper()
    are_initials = len(words) == 1 or len(words) == len(initials) > 2
    if are_initials and 2 <= len(initials) <= 12 and (start := (_INITIALS * 2).find(initials)) >= 0:
        return month_run(start + 1, len(initials))
    words = [word for word in words if word.casefold() not in ("to", "a", "à")]
    months = [month for word in words if (month := month_number(word))]
    if not months or len(months) != len(words):
        return None
    if len(months) == 2:
        return month_run(months[0], (months[1] - months[0]) % 12 + 1)
    return months if months == month_run(months[0], len(months)) else None


def usual_season(text: str) -> str | None:
    """A season as initials, or a single month as its first three letters."""
    return season_label(run) if (run := season_months(text)) else None


def written_moment(cell: object) -> datetime | None:
    """A month, day or hour that is written with its year first: 200001, 20000131, 2000013106 or "2000-01"."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if not (match := _WRITTEN.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute, fraction = match.groups()
    # CDO writes the time of day as a fraction.
    hours = int(hour) if hour else int(float(fraction) * 24) if fraction and day else 0
    try:
        return datetime(int(year), int(month), int(day or 1), hours, int(minute or 0))
    except ValueError:
        return None


def stand_for_months(dates: pl.Series | Iterable[date], *, any_day: bool = False) -> bool:
    """Whether dates stand for whole months: one to a month, and all at its start, all in its middle or all at its end.

    A single date can pass, so a reader that would drop the day asks for two. `any_day` is for a climatology, which
    only needs to know that the month is enough to tell the dates of a year apart.
    """
    distinct = (dates if isinstance(dates, pl.Series) else pl.Series(list(dates))).drop_nulls().unique()
    if distinct.dtype not in (pl.Date, pl.Datetime) or distinct.dt.truncate("1mo").n_unique() < len(distinct):
        return False
    return any_day or any(set(distinct.dt.day()) <= days for days in _STAMP_DAYS)
