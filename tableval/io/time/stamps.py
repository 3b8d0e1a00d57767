"""Monthly times that lie just before midnight, as the first of a month does in UTC for a zone to the east."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.calendars import month_count, month_start

_STAMPS_BEFORE_MIDNIGHT = Text(
    "{source}: {time:value} lies some hours before the end of each month. That may be the month's last step, or "
    "the start of the next month in another time zone. The first value was taken to be for {first}. If that is "
    "wrong, set the times to the first day of their months."
)


def months_after_stamps(stamps: Sequence[datetime], source: str, name: str) -> int | None:
    """How far the months lie after such sorted stamps; None for any others. A record mostly begins in January."""
    clocks = {stamp.hour for stamp in stamps}
    is_near_end = all((stamp + timedelta(hours=11)).day == 1 < stamp.day and stamp.minute < 58 for stamp in stamps)
    if not (stamps and is_near_end and max(clocks) - min(clocks) <= 1):
        return None
    later = int(stamps[0].month == 12 and len(stamps) > 1 and stamps[1].month == 1 and stamps[-1].month != 2)
    warn(
        _STAMPS_BEFORE_MIDNIGHT, source=source, time=name, first=f"{month_start(month_count(stamps[0]) + later):%Y-%m}"
    )
    return later
