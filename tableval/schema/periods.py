"""Months and seasons. A season is a run of months written as their initials, and belongs to its first month's year."""

import re
from collections.abc import Sequence

MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_INITIALS = "".join(name[0] for name in MONTH_NAMES)


def month_number(text: str) -> int | None:
    """The month that an English name, or its first three or more letters, stands for."""
    word = text.strip().rstrip(".").casefold()
    matches = (number for number, name in enumerate(MONTH_NAMES, 1) if name.casefold().startswith(word))
    return next(matches, None) if len(word) >= 3 else None


def month_run(first: int, length: int) -> list[int]:
    return [(first - 1 + step) % 12 + 1 for step in range(length)]


def season_name(months: Sequence[int]) -> str:
    return "".join(_INITIALS[month - 1] for month in months)


def season_label(months: Sequence[int]) -> str:
    # One initial would not tell January from June.
    return season_name(months) if len(months) > 1 else MONTH_NAMES[months[0] - 1][:3]


def season_months(text: str) -> list[int] | None:
    """The months of a season written `OND`, `Oct-Nov-Dec` or `Oct-Dec`; None for any other text.

    >>> season_months("djf"), season_months("Jun-Sep"), season_months("short rains")
    ([12, 1, 2], [6, 7, 8, 9], None)
    """
    initials = text.strip().upper()
    if 2 <= len(initials) <= 12 and (start := (_INITIALS * 2).find(initials)) >= 0:
        return month_run(start + 1, len(initials))
    words = re.split(r"[\s\-–/,_]+", text.strip())
    months = [month for word in words if (month := month_number(word))]
    if len(months) != len(words):
        return None
    if len(months) == 2:
        return month_run(months[0], (months[1] - months[0]) % 12 + 1)
    return months if months == month_run(months[0], len(months)) else None
