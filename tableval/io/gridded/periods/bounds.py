"""Periods from the bounds of times."""

from datetime import datetime, timedelta

import xarray as xr

from tableval.core.log import Caution, emit
from tableval.io.gridded.periods.moments import each, known
from tableval.model.calendars import month_count, month_start
from tableval.model.periods import Period, period_between
from tableval.schema.periods import stand_for_months

_SHORTEST_MONTH = timedelta(days=27)


def bounded(first: datetime, last: datetime, has_360_days: bool = False) -> Period:
    """A period may end on its last day, or on the first of the next month."""
    if last - first >= _SHORTEST_MONTH:
        # In another time zone a month begins some hours early.
        if first.day > 1 and (first + timedelta(hours=14)).day == 1 and first.hour != 12:
            first = month_start(month_count(first) + 1)
        if has_360_days and last.day == 30:
            last = month_start(month_count(last) + 1)
    return period_between(first, last - timedelta(days=last.day == 1))


def read_bounds(
    one: xr.Variable, other: xr.Variable, stamps: xr.Variable, has_360_days: bool, if_unsure: Caution
) -> xr.Variable | None:
    """None if the bounds have no width, and so say no more than the times."""
    firsts, lasts = each(min, one, other), each(max, one, other)
    spans = sorted(set(known(each(lambda first, last: (first, last), firsts, lasts))))
    if all(first == last for first, last in spans):
        return None
    begins, ends = [first for first, _ in spans], [last for _, last in spans]
    # CDO bounds a season by the dates of its first and last month, if the months had no bounds themselves.
    are_stamps = all(last - first >= _SHORTEST_MONTH for first, last in spans) and stand_for_months(begins + ends)
    if are_stamps and not set(begins) & set(ends):
        gaps = {month_count(first) - month_count(last) for first, last in zip(begins[1:], ends, strict=False)}
        lengths = {month_count(last) - month_count(first) + 1 for first, last in spans}
        centred = known(
            each(lambda at, first: at.day == 1 and month_count(at) == month_count(first) + 1, stamps, firsts)
        )
        is_plain = (gaps == {1} and max(lengths) in (3, 12)) or (begins[0].day > 1 and min(lengths) > 2)
        if max(lengths) <= 12 and (is_plain or (lengths == {3} and all(centred))):
            if gaps != {1}:
                emit(if_unsure)
            return each(_through_month, firsts, lasts)
    if are_stamps and begins[0].day >= 28 and set(begins) & set(ends):
        return each(lambda first, last: _through_month(month_start(month_count(first) + 1), last), firsts, lasts)
    periods = each(lambda first, last: bounded(first, last, has_360_days), firsts, lasts)
    if len(set(begins)) < len(spans) and not all(period.months for period in known(periods)):
        # What is accumulated from one start is dated by its end.
        return each(lambda first, last: Period(last, 0, first), firsts, lasts)
    return periods


def _through_month(first: datetime, last: datetime) -> Period:
    return period_between(month_start(month_count(first)), month_start(month_count(last) + 1) - timedelta(days=1))
