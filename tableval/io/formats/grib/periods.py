"""The period that each field of a variable is for. Only all its fields together show some of that."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from tableval.core.errors import TablevalError
from tableval.io.formats.grib.headers import Header
from tableval.io.stated_units import ACCUMULATED
from tableval.io.time.names import hours_of_extreme
from tableval.model.calendars import month_count, month_start
from tableval.model.periods import Period, Timing, nominal_start, period_between, step_length

_FORECASTS = ("fc", "cf", "pf", "cp", "fcmean")
_DAY = timedelta(days=1)


class FieldTimes(NamedTuple):
    periods: list[Period]
    # `accum` only for totals that are dated by their end, as the preparing steps take it.
    step_type: str
    timing: Timing = Timing()


def read_timing(headers: Sequence[Header], name: str, path: Path) -> FieldTimes:
    step_type = max(headers, key=lambda header: header.last - header.first).step_type
    if all(header.month for header in headers):
        return FieldTimes([_stated_month(header) for header in headers], step_type)
    if hours := hours_of_extreme(headers[0].parameter.short_name):
        # The first edition may give an extreme only the step at which it ends.
        headers = [header._replace(first=header.last - timedelta(hours=hours)) for header in headers]
    elif _is_unmarked_total(headers):
        headers, step_type = [header._replace(first=header.started) for header in headers], "accum"

    spans = {(header.started, header.first, header.last) for header in headers if header.first < header.last}
    overlap = len({span[:2] for span in spans}) < len(spans)
    from_start = all(header.first == header.started for header in headers)
    if overlap and not from_start:
        raise TablevalError(
            f"{path}: the steps of {name!r} overlap, such as 6 to 9 hours and 6 to 12 hours. Keep only steps that "
            "follow each other, or only those that count from the start. grib_copy can select them."
        )
    is_forecast = overlap or any(map(_is_forecast, headers))
    starts = [header.started if is_forecast else None for header in headers]

    months = [_whole_months(header) for header in headers]
    if all(months) and (step_type == "accum" or not overlap):
        if overlap:  # a running total at the end of each month
            begins, months = [month_start(month_count(header.last) - 1) for header in headers], [1] * len(headers)
        else:
            begins = [month_start(month_count(header.first)) for header in headers]
        nominal = [start and (header.nominal_start or start) for header, start in zip(headers, starts, strict=True)]
        return FieldTimes(list(map(Period, begins, months, nominal)), step_type)

    # Days count from each run's real start, as its totals do. Lagged runs are pooled when months are made of them.
    is_short = all(header.last - header.first < _DAY for header in headers)
    by_end = overlap or (step_type == "accum" and (is_short or (from_start and is_forecast)))
    steps = [
        Period(header.first, 0, start, length=header.last - header.first)
        for header, start in zip(headers, starts, strict=True)
    ]
    if not by_end:
        length = None if headers[0].data_type == "fcmean" and step_type == "instant" else step_length(steps)
        return FieldTimes(steps, "sum" if step_type == "accum" else step_type, Timing(length=length))
    # Other files may hold the other steps of totals that count from the start.
    length = None if from_start and is_forecast else step_length(steps)
    periods = [Period(header.last, 0, start) for header, start in zip(headers, starts, strict=True)]
    return FieldTimes(periods, step_type, Timing(length=length, is_dated_by_end=step_type == "accum"))


def _stated_month(header: Header) -> Period:
    assert header.month
    start = header.started
    is_mean_of_short_runs = header.step_type.startswith("avg") and header.last - start < 27 * _DAY
    if header.is_analysis or is_mean_of_short_runs:
        return Period(header.month, 1)
    # With no indexing date, a run that began within a month counts towards the next, as `forecastMonth` does.
    return Period(header.month, 1, header.nominal_start or nominal_start(start))


def _is_forecast(header: Header) -> bool:
    # The second edition numbers only the members of forecasts, so a file of their first step is one too.
    reach = header.last - header.started
    is_run_of_days = header.member is not None and reach < 27 * _DAY and (reach > _DAY or header.edition == 2)
    is_ahead = header.first > header.started or is_run_of_days
    return not header.is_analysis and (header.data_type in _FORECASTS or is_ahead)


def _is_unmarked_total(headers: Sequence[Header]) -> bool:
    """In the first edition, ECMWF gives rain since the start only the step at which it ends."""
    one = headers[0]
    is_total = one.parameter.short_name in ACCUMULATED and one.parameter.units.startswith("m")
    return is_total and all(
        header.edition == 1 and header.first == header.last and header.data_type in _FORECASTS for header in headers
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
