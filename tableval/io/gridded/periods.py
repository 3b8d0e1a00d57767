"""The target period of a dataset's values, from its times, their bounds, or its starts and leads."""

import calendar
import math
import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tableval.core.errors import TablevalError, show_value
from tableval.core.events import Doubt, emit
from tableval.core.language import Text
from tableval.io.gridded.roles import holds_moments, units_of
from tableval.io.gridded.rows import Key
from tableval.io.limits import check_size
from tableval.schema.names import MONTH_FROM_ONE
from tableval.schema.periods import stand_for_months
from tableval.schema.target_periods import Period, month_count, month_start, period_between, period_columns

_DAYS_IN = {"week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day"}
_MONTHS_SINCE = re.compile(r"(month|year)s? since (\d{1,4})(?:-(\d\d?))?")
# More than single precision loses in a count of months.
_SLACK = 0.01


@dataclass(frozen=True)
class TimeTakenAsStart(Doubt):
    source: str
    time: str
    lead: str
    text = Text(
        "{source}: {time:value} was taken as the start of each forecast, with {lead:value} counted from it. Rename it "
        "to 'init' to confirm, or to 'target' if it is the period that is forecast."
    )


@dataclass(frozen=True)
class LeadTakenAsMonths(Doubt):
    source: str
    lead: str
    text = Text(
        "{source}: {lead:value} was taken to count months, with 0 for the starting month. If 1 is the starting month, "
        "rename it to 'forecastMonth'; if it counts days, give it those units."
    )


@dataclass(frozen=True)
class StartWithoutTarget(Doubt):
    source: str
    start: str
    column: str
    text = Text(
        "{source} says when each forecast starts ({start:value}), but not what period it is for. The column "
        "{column:value} is that of the start. Add the target with assign={{'season': ...}}, and correct the year if "
        "the season begins in the next one."
    )


@dataclass
class PeriodReader:
    dataset: xr.Dataset
    roles: dict[str, xr.DataArray]
    values: xr.DataArray
    source: Path | str

    def keys(self) -> dict[str, Key]:
        """The period's columns; none if the dataset has no dates."""
        time, start = (self._dated(role) for role in ("time", "start"))
        lead = self.roles.get("lead_time")
        if time is not None and (bounds := self._bounds(time)):
            periods = _each(_bounded, *bounds)
        elif lead is not None and (origin := self._origin_of(lead, time, start)) is not None:
            return self._columns(self._after(origin, lead))
        elif time is not None:
            periods = self._stamped(time)
        elif start is not None:
            return self._columns(self._only_starts(start))
        else:
            return {}
        if start is not None and not (lead is not None and not lead.to_numpy().any() and start.dims == periods.dims):
            periods = _each(lambda period, issued: replace(period, issued=issued), periods, self._moments(start))
        return self._columns(periods)

    def _dated(self, role: str) -> xr.DataArray | None:
        return self.roles[role] if role in self.roles and holds_moments(self.roles[role]) else None

    def _columns(self, periods: xr.Variable) -> dict[str, Key]:
        return {key.name: Key(periods.dims, periods.shape, key) for key in period_columns(list(periods.values.flat))}

    def _bounds(self, time: xr.DataArray) -> tuple[xr.Variable, xr.Variable] | None:
        if "first" in self.roles and "last" in self.roles:
            return self._moments(self.roles["first"]), self._moments(self.roles["last"])
        names = (time.attrs.get("bounds"), time.encoding.get("bounds"), f"{time.name}_bnds", f"{time.name}_bounds")
        edges = next((self.dataset[name] for name in names if name in self.dataset.variables), None)
        if edges is None or edges.dims[:-1] != time.dims or edges.shape[-1] != 2:
            return None
        moments = self._moments(edges if holds_moments(edges) else edges.assign_attrs(time.attrs))
        return moments[..., 0], moments[..., 1]

    def _origin_of(
        self, lead: xr.DataArray, time: xr.DataArray | None, start: xr.DataArray | None
    ) -> xr.DataArray | None:
        """The start that the lead counts from, unless the target is better known from `time`."""
        in_steps = _days_in_unit(lead) is not None
        if in_steps and not lead.to_numpy().any() and not _width(lead):
            return None
        is_plain = in_steps or str(lead.name).casefold() in MONTH_FROM_ONE or _width(lead) > 0
        if start is not None:
            return start if time is None or is_plain or not set(lead.dims) <= set(time.dims) else None
        if time is None or set(lead.dims) <= set(time.dims) or str(time.name).casefold() not in ("time", "t"):
            return None
        if str(lead.name).casefold() not in (*MONTH_FROM_ONE, "step"):
            emit(TimeTakenAsStart(str(self.source), str(time.name), str(lead.name)))
        return time

    def _after(self, start: xr.DataArray, lead: xr.DataArray) -> xr.Variable:
        check_size(start.size * lead.size, self.source, f"{start.name} by {lead.name}")
        starts, unit, width = self._moments(start), _days_in_unit(lead), _width(lead)
        amounts = lead.to_numpy() / np.timedelta64(1, "D") if lead.dtype.kind == "m" else lead.to_numpy()
        if amounts.dtype.kind not in "fiu" or not (np.abs(amounts * (unit or 30)) < 1e5).all():
            raise self._fault(lead, "must hold a number for every lead")
        leads = xr.Variable(lead.dims, amounts.astype(float))
        if unit is not None:
            return _in_steps(starts, leads * unit, width * unit)
        if units_of(lead) not in ("", "1", "month", "months"):
            raise self._fault(lead, f"has the units {show_value(units_of(lead))}, not months, weeks, days or hours")
        if str(lead.name).casefold() in MONTH_FROM_ONE:
            leads = leads - 1
        elif not width and not (amounts % 1).any() and (amounts.min() > 0 or "month" not in units_of(lead)):
            emit(LeadTakenAsMonths(str(self.source), str(lead.name)))
        return _each(lambda issued, ahead: self._in_months(lead, month_count(issued) + ahead, issued), starts, leads)

    def _in_months(self, variable: xr.DataArray, middle: float, issued: datetime | None = None) -> Period:
        """IRI gives a period by its middle and its width."""
        width = _width(variable) or 1
        first = middle - width / 2 if width > 1 else math.floor(middle + _SLACK)
        if width not in range(1, 13) or abs(first - round(first)) > _SLACK:
            raise self._fault(variable, f"has a pointwidth of {width:g} months, which is no run of whole months there")
        return Period(month_start(round(first)), int(width), issued)

    def _stamped(self, time: xr.DataArray) -> xr.Variable:
        if since := _MONTHS_SINCE.match(units_of(time)):
            if since[1] == "year":
                return _each(lambda moment: Period(moment, vague=True), self._moments(time))
            return _each(lambda middle: self._in_months(time, middle), self._month_counts(time, since))
        moments = self._moments(time)
        if (days := _width(time) * (_days_in_unit(time) or 0)) > 1:
            half = timedelta(days=days / 2)
            return _each(lambda middle: _bounded(middle - half, middle + half), moments)
        if self._are_months(sorted(set(moments.values.flat))):
            return _each(lambda moment: Period(month_start(month_count(moment)), 1), moments)
        return _each(Period, moments)

    def _are_months(self, moments: list[datetime]) -> bool:
        months = [month_count(moment) for moment in moments]
        stated = " ".join(
            str(attributes.get(name, "")).lower()
            for attributes in (self.values.attrs, self.dataset.attrs)
            for name in ("time_step", "frequency", "GRIB_stepType")
        )
        if len(set(months)) < len(months) or re.search("day|daily|pentad|dekad|week", stated):
            return False
        if re.search("mon|avgu|avga", stated) or "month" in units_of(self.values):
            return True
        return len(moments) > 1 and stand_for_months(moments)

    def _only_starts(self, start: xr.DataArray) -> xr.Variable:
        if str(start.name).casefold() == "time":
            return self._stamped(start)
        moments = self._moments(start)
        yearly = len({moment.year for moment in moments.values.flat}) == moments.size
        emit(StartWithoutTarget(str(self.source), str(start.name), "year" if yearly else "date"))
        return _each(lambda moment: Period(moment, vague=yearly), moments)

    def _month_counts(self, variable: xr.DataArray, since: re.Match[str]) -> xr.Variable:
        elapsed = variable.to_numpy().astype(float) * (12 if since[1] == "year" else 1)
        counts = int(since[2]) * 12 + int(since[3] or 1) - 1 + elapsed
        if not ((counts > 24) & (counts < 12 * 9990)).all():
            raise self._fault(variable, "has a missing or impossible time")
        return xr.Variable(variable.dims, counts)

    def _moments(self, variable: xr.DataArray) -> xr.Variable:
        check_size(variable.size, self.source, f"in {variable.name!r}")
        if since := _MONTHS_SINCE.match(units_of(variable)):
            return _each(lambda count: month_start(math.floor(count + _SLACK)), self._month_counts(variable, since))
        stamps = variable.to_numpy()
        try:
            if stamps.dtype.kind in "fiu":
                named = str(variable.attrs.get("calendar", "standard")).lower()
                attributes = {"units": variable.attrs["units"], "calendar": _CALENDARS.get(named, named)}
                numbers = stamps.astype(float) if stamps.dtype.kind == "f" else stamps
                stamps = xr.decode_cf(xr.Dataset({"at": (variable.dims, numbers, attributes)}))["at"].to_numpy()
            stamps = stamps.astype("datetime64[us]").astype(object) if stamps.dtype.kind == "M" else stamps
            moments = _each(_as_datetime, _of_objects(variable.dims, stamps))
        except (ValueError, OverflowError, AttributeError) as error:
            raise self._fault(variable, f"has a missing time, or unreadable units ({units_of(variable)!r})") from error
        if len(set(moments.values.flat)) < len(set(stamps.flat)):
            raise self._fault(variable, "has days, such as 30 February, that the ordinary calendar lacks")
        return moments

    def _fault(self, variable: xr.DataArray, problem: str) -> TablevalError:
        return TablevalError(
            f"{self.source}: {variable.name!r} {problem}. Correct it in xarray, and pass the result to from_xarray()."
        )


def _each(function: Any, *variables: xr.Variable) -> xr.Variable:
    """The function of every combination of the variables' elements."""
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    arrays = [variable.set_dims(sizes).values for variable in variables]
    return _of_objects(tuple(sizes), np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object))


def _of_objects(dims: tuple[Any, ...], objects: np.ndarray) -> xr.Variable:
    # The fast path keeps xarray from turning datetimes into its own type.
    return xr.Variable(dims, objects, fastpath=True)


def _as_datetime(stamp: Any) -> datetime:
    day = min(stamp.day, calendar.monthrange(stamp.year, stamp.month)[1])
    return datetime(stamp.year, stamp.month, day, stamp.hour, stamp.minute, stamp.second)


def _bounded(first: datetime, last: datetime) -> Period:
    """A period may end on its last day, or on the first of the next month."""
    return period_between(first, last - timedelta(days=last.day == 1))


def _in_steps(starts: xr.Variable, days: xr.Variable, width: float) -> xr.Variable:
    periods = _each(lambda issued, ahead: Period(issued + _minutes(ahead - width / 2), 0, issued), starts, days)
    # Monthly means converted from GRIB are stamped with the end of their month.
    if not width and days.values.min() >= 28 and all(_is_month_later(period) for period in periods.values.flat):
        return _each(lambda period: Period(month_start(month_count(period.start) - 1), 1, period.issued), periods)
    return periods


def _is_month_later(period: Period) -> bool:
    return all(moment and moment == month_start(month_count(moment)) for moment in (period.start, period.issued))


def _minutes(days: float) -> timedelta:
    return timedelta(minutes=round(days * 1440))


def _days_in_unit(variable: xr.DataArray) -> float | None:
    return 1 if variable.dtype.kind == "m" else _DAYS_IN.get(units_of(variable).partition(" ")[0].removesuffix("s"))


def _width(variable: xr.DataArray) -> float:
    try:
        return float(variable.attrs.get("pointwidth", 0))
    except (TypeError, ValueError):
        return 0
