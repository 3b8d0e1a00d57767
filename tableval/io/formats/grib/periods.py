"""The period that each field of a variable is for. Only all its fields together show some of that."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from tableval.core.errors import TablevalError
from tableval.io.formats.grib.headers import Header
from tableval.io.stated_units import ACCUMULATED
from tableval.model.calendars import month_count, month_start
from tableval.model.periods import Period, period_between

_FORECASTS = ("fc", "cf", "pf", "cp", "fcmean")
_DAY = timedelta(days=1)


class Timing(NamedTuple):
    periods: list[Period]
    # `accum` only for totals that are dated by their end, as the preparing steps take it.
    step_type: str


def read_timing(headers: Sequence[Header], name: str, path: Path) -> Timing:
    step_type = max(headers, key=lambda own: own.last - own.first).step_type
    if all(own.month for own in headers):
        return Timing([_stated_month(own) for own in headers], step_type)
    if _is_unmarked_total(headers):
        headers, step_type = [own._replace(first=own.started) for own in headers], "accum"

    spans = {(own.started, own.first, own.last) for own in headers if own.first < own.last}
    overlap = len({span[:2] for span in spans}) < len(spans)
    from_start = all(own.first == own.started for own in headers)
    if overlap and not from_start:
        raise TablevalError(
            f"{path}: the steps of {name!r} overlap, such as 6 to 9 hours and 6 to 12 hours. Keep only steps that "
            "follow each other, or only those that count from the start. grib_copy can select them."
        )
    is_forecast = overlap or any(map(_is_forecast, headers))
    starts = [own.started if is_forecast else None for own in headers]

    months = [_whole_months(own) for own in headers]
    if all(months) and (step_type == "accum" or not overlap):
        if overlap:  # a running total at the end of each month
            begins, months = [month_start(month_count(own.last) - 1) for own in headers], [1] * len(headers)
        else:
            begins = [month_start(month_count(own.first)) for own in headers]
        nominal = [start and (own.nominal_start or start) for own, start in zip(headers, starts, strict=True)]
        return Timing(list(map(Period, begins, months, nominal)), step_type)

    # Days count from each run's real start, as its totals do. Lagged runs are pooled when months are made of them.
    is_short = all(own.last - own.first < _DAY for own in headers)
    by_end = overlap or (step_type == "accum" and (is_short or (from_start and is_forecast)))
    periods = [Period(own.last if by_end else own.first, 0, start) for own, start in zip(headers, starts, strict=True)]
    return Timing(periods, "sum" if step_type == "accum" and not by_end else step_type)


def _stated_month(header: Header) -> Period:
    assert header.month
    start = header.started
    is_mean_of_short_runs = header.step_type.startswith("avg") and header.last - start < 27 * _DAY
    if header.is_analysis or is_mean_of_short_runs:
        return Period(header.month, 1)
    # With no indexing date, a run that began within a month counts towards the next, as `forecastMonth` does.
    return Period(header.month, 1, header.nominal_start or month_start(month_count(start) + (start.day > 1)))


def _is_forecast(header: Header) -> bool:
    return not header.is_analysis and (header.data_type in _FORECASTS or header.first > header.started)


def _is_unmarked_total(headers: Sequence[Header]) -> bool:
    """In the first edition, ECMWF gives rain since the start only the step at which it ends."""
    one = headers[0]
    is_total = one.parameter.short_name in ACCUMULATED and one.parameter.units.startswith("m")
    return is_total and all(
        own.edition == 1 and own.first == own.last and own.data_type in _FORECASTS for own in headers
    )


def _whole_months(header: Header) -> int:
    """A month may end with the first moment of the next, or with the last step of its own."""
    first = header.first
    if header.last <= first:
        return 0
    is_last_step = header.step_type != "accum" and header.last.hour >= 18
    ends_month = header.last == month_start(month_count(header.last))
    if not (ends_month or is_last_step) or first.hour:
        return 0
    return period_between(first, header.last - _DAY * ends_month).months
