"""Target periods as CPT writes them."""

import calendar
import re
from datetime import date, datetime

from tableval.model.periods import Period, period_between

_MOMENT = r"(\d{1,4}(?:-\d\d?){0,2})(?:[T ](\d\d):(\d\d)(?::[\d.]+)?Z?)?"
_PERIOD = re.compile(rf"(?=\d{{4}}){_MOMENT}(?:/{_MOMENT})?", re.ASCII)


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
