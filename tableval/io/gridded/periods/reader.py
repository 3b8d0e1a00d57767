"""Which of a dataset's times give the target period, and which the start."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import show_value
from tableval.core.log import emit
from tableval.io.gridded.labels import Key
from tableval.io.gridded.periods import doubts
from tableval.io.gridded.periods.bounds import bounded, read_bounds
from tableval.io.gridded.periods.moments import (
    MONTHS_SINCE,
    SLACK,
    calendar_of,
    each,
    fault,
    known,
    month_counts,
    of_objects,
    on_real_calendar,
    read_moments,
    read_stamps,
)
from tableval.io.gridded.periods.padding import are_empty, without_empty
from tableval.io.gridded.time_roles import (
    days_in_unit,
    holds_moments,
    is_written_as_months,
    lead_units,
    says_target,
    units_of,
)
from tableval.io.limits import check_size
from tableval.io.time.stamps import months_after_stamps
from tableval.model.calendars import month_count, month_start
from tableval.model.periods import Period, period_columns
from tableval.schema.periods import stand_for_months
from tableval.schema.time_names import counts_from_one, follows_time

_PADDING_SAMPLES = 8


@dataclass
class PeriodReader:
    dataset: xr.Dataset
    roles: dict[str, xr.DataArray]
    values: xr.DataArray
    source: Path | str

    def keys(self) -> dict[str, Key]:
        """The period's columns; none if the dataset has no dates. They are null in cells that only pad the array."""
        if (periods := self._periods()) is None:
            return {}
        is_known = np.array([period is not None for period in periods.values.flat])
        columns = period_columns(known(periods))
        if is_padded := not is_known.all():
            rows = pl.Series(is_known.cumsum() - 1).scatter(np.flatnonzero(~is_known), None)
            columns = columns.select(pl.all().gather(rows))
        return {key.name: Key(periods.dims, periods.shape, key, is_padded) for key in columns}

    def _periods(self) -> xr.Variable | None:
        time, start = (self._dated(role) for role in ("time", "start"))
        lead = self.roles.get("lead_time")
        periods = None if time is None else self._bounded(time)
        if periods is None and lead is not None and (origin := self._origin_of(lead, time, start)) is not None:
            return self._after(origin, lead)
        if time is None:
            return None if start is None else self._checked(self._only_starts(start), start)
        periods = self._checked(self._stamped(time) if periods is None else periods, time)
        is_analysis = lead is not None and days_in_unit(lead) and not lead.to_numpy().any()
        if is_analysis and (start is None or start.dims == periods.dims):
            return periods
        if start is not None:
            start = self.roles.get("nominal_start", start)
            periods = each(lambda period, issued: period._replace(issued=issued), periods, self._moments(start))
            return self._checked(periods, start)
        return periods if lead is None else self._checked(self._issued_before(periods, time, lead), lead)

    def _dated(self, role: str) -> xr.DataArray | None:
        return self.roles[role] if role in self.roles and holds_moments(self.roles[role]) else None

    def _moments(self, variable: xr.DataArray) -> xr.Variable:
        return read_moments(variable, self.source)

    def _checked(self, periods: xr.Variable, variable: xr.DataArray) -> xr.Variable:
        """A time may be missing only where the values are."""
        missing = np.flatnonzero([period is None for period in periods.values.flat])
        if len(missing) == periods.size or not are_empty(self.values, periods, missing):
            raise fault(self.source, variable, "has a missing time, so the values there have no period")
        return periods

    def _bounded(self, time: xr.DataArray) -> xr.Variable | None:
        has_360_days = calendar_of(time) == "360_day"
        if "first" in self.roles and "last" in self.roles:
            ends = (self._moments(self.roles[role]) for role in ("first", "last"))
            return each(lambda first, last: bounded(first, last, has_360_days), *ends)
        names = (time.attrs.get("bounds"), time.encoding.get("bounds"), f"{time.name}_bnds", f"{time.name}_bounds")
        edges = next((self.dataset[name] for name in names if name in self.dataset.variables), None)
        if edges is None or edges.ndim != time.ndim + 1 or not set(time.dims) < set(edges.dims):
            return None
        if (edges := edges.transpose(*time.dims, ...)).shape[-1] != 2:
            return None
        moments = self._moments(edges.rename(time.name).assign_attrs(time.attrs | edges.attrs))
        first, last = (of_objects(time.dims, moments.values[..., side]) for side in (0, 1))
        doubt = doubts.BoundsTakenAsStamps(str(self.source), str(time.name))
        return read_bounds(first, last, self._moments(time), has_360_days, doubt)

    def _origin_of(
        self, lead: xr.DataArray, time: xr.DataArray | None, start: xr.DataArray | None
    ) -> xr.DataArray | None:
        """The start that the lead counts from, unless the target is better known from `time`."""
        in_steps, name = days_in_unit(lead) is not None, str(lead.name)
        if in_steps and not lead.to_numpy().any() and not _width(lead):
            return None
        if start is not None:
            if time is not None and time.name == "verifying_time":
                return None
            if time is not None and in_steps and self._are_middles_of_months(time, lead):
                return None
            is_plain = in_steps or counts_from_one(name) or _width(lead) > 0
            is_origin = time is None or is_plain or not set(lead.dims) <= set(time.dims)
            return (start if in_steps else self.roles.get("nominal_start", start)) if is_origin else None
        if time is None or says_target(time) or (lead.ndim and set(lead.dims) <= set(time.dims)):
            return None
        # CF's `time` is the target, and so is `date` among our own names.
        if (not lead.ndim and time.attrs.get("standard_name") == "time") or (time.name, name) == ("date", "lead_time"):
            return None
        if not follows_time(name) and lead.to_numpy().any():
            emit(doubts.TimeTakenAsStart(str(self.source), str(time.name), name))
        return time

    def _are_middles_of_months(self, time: xr.DataArray, lead: xr.DataArray) -> bool:
        """As in CMIP's hindcasts, whose leads count the days to the middle of each month."""
        if time.ndim != 1 or lead.dims != time.dims or time.name != time.dims[0]:
            return False
        moments = sorted(set(known(self._moments(time))))
        return all(14 <= moment.day <= 17 for moment in moments) and self._are_months(moments)

    def _leads(self, lead: xr.DataArray) -> xr.Variable:
        """In days if they are steps, and otherwise in months from 0."""
        amounts = lead.to_numpy() / np.timedelta64(1, "D") if lead.dtype.kind == "m" else lead.to_numpy()
        unit = days_in_unit(lead)
        if amounts.dtype.kind not in "fiu" or (np.abs(amounts.astype(float) * (unit or 30)) >= 1e5).any():
            raise fault(self.source, lead, "must hold a number for every lead")
        amounts = np.asarray(amounts.astype(float) * (unit or 1) - (not unit and counts_from_one(str(lead.name))))
        return of_objects(lead.dims, np.where(np.isnan(amounts), np.array(None), amounts))

    def _issued_before(self, periods: xr.Variable, time: xr.DataArray, lead: xr.DataArray) -> xr.Variable:
        """The starts that targets and their leads imply."""
        in_months = all(period.months for period in known(periods))
        if lead.dtype.kind not in "fium" or not (days_in_unit(lead) or (in_months and "month" in lead_units(lead))):
            return periods
        leads = self._leads(lead)
        if days_in_unit(lead):
            if in_months and max(known(leads), default=0) <= 1:
                return periods
            issued = each(lambda at, ahead: at - _minutes(ahead), self._moments(time), leads)
        else:
            before = _width(lead) / 2 if _width(lead) > 1 else 0
            issued = each(
                lambda own, ahead: month_start(month_count(own.start) - math.floor(ahead - before + SLACK)),
                periods,
                leads,
            )
        return each(lambda period, start: period._replace(issued=start), periods, issued)

    def _after(self, start: xr.DataArray, lead: xr.DataArray) -> xr.Variable:
        check_size(math.prod({**start.sizes, **lead.sizes}.values()), self.source, f"{start.name} by {lead.name}")
        starts, leads, units = self._moments(start), self._leads(lead), lead_units(lead)
        self._checked(starts, start)
        self._checked(leads, lead)
        if days_in_unit(lead):
            return self._in_steps(start, lead, starts, leads)
        if units not in ("", "1", "month", "months"):
            raise fault(self.source, lead, f"has the units {show_value(units)}, not months, weeks, days or hours")
        amounts = np.array(known(leads))
        if counts_from_one(str(lead.name)):
            starts = self._nominal(starts, start)
        elif not _width(lead) and not (amounts % 1).any() and (amounts.min() > 0 or "month" not in units):
            emit(doubts.LeadTakenAsMonths(str(self.source), str(lead.name)))
        return each(lambda issued, ahead: self._in_months(lead, month_count(issued) + ahead, issued), starts, leads)

    def _nominal(self, starts: xr.Variable, start: xr.DataArray) -> xr.Variable:
        """A lagged ensemble counts from the first of the month after its members' own starts."""
        if "nominal_start" in self.roles:
            return self._moments(self.roles["nominal_start"])
        if any(moment.day > 1 for moment in known(starts)):
            emit(doubts.LaggedStarts(str(self.source), str(start.name)))
        return each(lambda moment: month_start(month_count(moment) + (moment.day > 1)), starts)

    def _in_steps(self, start: xr.DataArray, lead: xr.DataArray, starts: xr.Variable, days: xr.Variable) -> xr.Variable:
        width = _width(lead) * (days_in_unit(lead) or 0)
        stamps = each(lambda issued, ahead: issued + _minutes(ahead - width / 2), read_stamps(start, self.source), days)
        ends = on_real_calendar(stamps, start, self.source)
        if not width and min(known(days)) >= 27 and (months := self._months_ended(ends)) is not None:
            issued = self._nominal(starts, start)
            periods = each(lambda month, own: Period(month, 1, own), months, issued)
            is_lagged = len(set(known(issued))) < len(set(known(starts)))
            return without_empty(self.values, periods, self.roles.get("member")) if is_lagged else periods
        if lead.name == "step" and max(known(days)) <= 1:
            # A reanalysis is made of short forecasts, which follow each other.
            distinct = sorted(set(known(ends)))
            firsts = [moment - timedelta(days=moment.day == 2) for moment in distinct]
            if days.size == 1 and self._are_months(firsts):
                return each(lambda moment: Period(month_start(month_count(moment)), 1), ends)
            if "member" not in self.roles and len(distinct) == len(known(ends)) and min(known(days)) < 1:
                return each(Period, ends)
        return each(lambda moment, issued: Period(moment, 0, issued), ends, starts)

    def _months_ended(self, ends: xr.Variable) -> xr.Variable | None:
        """Monthly means from GRIB are stamped with their end. Steps that fit only other starts are left empty."""
        months = each(lambda end: month_start(month_count(end) - 1) if end.day == 1 else None, ends)
        others = np.flatnonzero([month is None for month in months.values.flat])
        sample = others[:: len(others) // _PADDING_SAMPLES + 1]
        return months if known(months) and are_empty(self.values, months, sample) else None

    def _in_months(self, variable: xr.DataArray, middle: float, issued: datetime | None = None) -> Period:
        """IRI gives a period by its middle and its width."""
        width = _width(variable) or 1
        first = middle - width / 2 if width > 1 else math.floor(middle + SLACK)
        if width not in range(1, 13) or abs(first - round(first)) > SLACK:
            problem = f"has a pointwidth of {width:g} months, which is no run of whole months there"
            raise fault(self.source, variable, problem)
        return Period(month_start(round(first)), int(width), issued)

    def _stamped(self, time: xr.DataArray) -> xr.Variable:
        if since := MONTHS_SINCE.match(units_of(time)):
            if since[1] == "year":
                return each(lambda moment: Period(moment, vague=True), self._moments(time))
            return each(lambda middle: self._in_months(time, middle), month_counts(time, since, self.source))
        moments = self._moments(time)
        if (days := _width(time) * (days_in_unit(time) or 0)) > 1:
            half = timedelta(days=days / 2)
            return each(lambda middle: bounded(middle - half, middle + half), moments)
        distinct = sorted(set(known(moments)))
        if distinct and (is_written_as_months(time) or self._are_months(distinct)):
            later = self._months_later(time, distinct)
            return each(lambda moment: Period(month_start(month_count(moment) + later), 1), moments)
        return each(Period, moments)

    def _months_later(self, time: xr.DataArray, stamps: list[datetime]) -> int:
        if (later := months_after_stamps(stamps, str(self.source), str(time.name))) is not None:
            return later
        first = stamps[0]
        is_mean = "bounds" in time.attrs or "time: mean" in str(self.values.attrs.get("cell_methods"))
        is_whole = month_count(stamps[-1]) - month_count(first) + 1 == len(stamps)
        if is_mean and is_whole and (first.month, first.day, stamps[-1].month) == (2, 1, 1):
            emit(doubts.StampsMayEndMonths(str(self.source), str(time.name)))
        return 0

    def _are_months(self, moments: list[datetime]) -> bool:
        months = [month_count(moment) for moment in moments]
        stated = " ".join(
            str(attributes.get(name, "")).lower()
            for attributes in (self.values.attrs, self.dataset.attrs)
            for name in ("time_step", "frequency", "GRIB_stepType")
        )
        if len(set(months)) < len(months) or re.search("day|daily|pentad|dekad|week", stated):
            return False
        if re.search("mon|avg[uai]", stated) or "month" in units_of(self.values):
            return True
        return len(moments) > 1 and stand_for_months(moments)

    def _only_starts(self, start: xr.DataArray) -> xr.Variable:
        # cfgrib calls the times of an analysis starts too.
        is_from_grib = start.name == "time" and start.attrs.get("standard_name") == "forecast_reference_time"
        if is_from_grib and ("member" not in self.roles or "lead_time" in self.roles):
            return self._stamped(start)
        moments = self._moments(start)
        if "lead_time" in self.roles:  # of no length
            return each(lambda moment: Period(moment, 0, moment), moments)
        yearly = len({moment.year for moment in known(moments)}) == moments.size
        emit(doubts.StartWithoutTarget(str(self.source), str(start.name), "year" if yearly else "date"))
        return each(lambda moment: Period(moment, vague=yearly), moments)


def _minutes(days: float) -> timedelta:
    return timedelta(minutes=round(days * 1440))


def _width(variable: xr.DataArray) -> float:
    try:
        return float(variable.attrs.get("pointwidth", 0))
    except (TypeError, ValueError):
        return 0
