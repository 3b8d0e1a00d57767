"""Which of a dataset's times give the period of each value, and which the start of its forecast."""

import math
import re
from calendar import isleap, monthrange
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import show_value
from tableval.core.language import Text
from tableval.core.log import Caution, log_step, warn
from tableval.io.gridded.labels import Key
from tableval.io.limits import check_size
from tableval.io.time.checks import WEEKS_COUNTED_FROM_ONE, months_after_stamps
from tableval.io.time.moments import (
    MONTHS_SINCE,
    SLACK,
    are_empty,
    bounded,
    calendar_of,
    each,
    fault,
    known,
    month_counts,
    of_objects,
    on_real_calendar,
    read_bounds,
    read_moments,
    read_stamps,
    stated_calendar,
    through_last_day,
)
from tableval.io.time.names import (
    counts_from_one,
    days_in_unit,
    follows_time,
    holds_moments,
    hours_of_extreme,
    is_written_as_months,
    lead_units,
    names_reforecast,
    says_start,
    says_target,
    units_of,
)
from tableval.model.calendars import month_count, month_start
from tableval.model.columns import axis_role
from tableval.model.months import stand_for_months
from tableval.model.periods import Period, Timing, nominal_start, period_columns, shared_hour, step_length
from tableval.model.spans import read_span

# An attribute of a time that had one of ERA5's versions beside it.
HAS_VERSIONS = "tableval_has_versions"

_PADDING_SAMPLES = 8
_MOST_MONTHS_AHEAD = 24
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)

_TIME_TAKEN_AS_START = Text(
    "{source}: {time:value} was taken as the start of each forecast, with {lead:value} counted from it. Rename it "
    "to 'init' to confirm, or to 'target' if it is the period that is forecast."
)
_LEAD_TAKEN_AS_MONTHS = Text(
    "{source}: {lead:value} was taken to count months, with 0 for the starting month. If 1 is the starting month, "
    "rename it to 'forecastMonth'; if it counts days, rename it to 'lead_days'."
)
_START_WITHOUT_TARGET = Text(
    "{source} says when each forecast starts ({start:value}), but not what period it is for. The column "
    "{column:value} is that of the start. Add the target with assign={{'season': ...}}, and correct the year if "
    "the season begins in the next one."
)
_LAGGED_STARTS = Text(
    "{source}: {start:value} has starts after the first of a month. They were counted from the first of the next "
    "month, as the Copernicus store does. To settle it, give the nominal starts as 'indexing_time'."
)
_BOUNDS_TAKEN_AS_STAMPS = Text(
    "{source}: the bounds of {time:value} look like the dates of each season's first and last month, as CDO writes "
    "them, so the last month was counted in. If it is not part of the season, end the bounds a day earlier."
)
_STAMPS_MAY_END_MONTHS = Text(
    "{source}: {time:value} runs from a 1 February to a 1 January and has no bounds. Some models date a monthly "
    "mean by its end, and then each value was read a month late. If so, keep the bounds in the file, or move the "
    "times a month back."
)


def with_plain_times(dataset: xr.Dataset, source: Path | str) -> xr.Dataset:
    """The dataset with starts and leads as CF would write them, where it has them in another form."""
    return _with_leads_of_spans(_with_reforecast_starts(dataset, source))


def _with_leads_of_spans(dataset: xr.Dataset) -> xr.Dataset:
    """A lead may be labelled with its days, as in "15-21"."""
    for dim, index in dataset.indexes.items():
        if index.dtype.kind in "OUT" and (dim == "days" or axis_role(str(dim)) == "lead_time"):
            spans = [span for label in index if "-" in str(label) and (span := read_span(label))]
            if len(spans) == len(index) and dataset[dim].attrs.get("units", "days") == "days":
                edges = np.array(spans) - [1, 0]
                about = {"units": "days", "standard_name": "forecast_period", "bounds": f"{dim}_bounds"}
                return dataset.assign_coords({dim: (dim, edges[:, 0], about), f"{dim}_bounds": ((dim, "edge"), edges)})
    return dataset


def _with_reforecast_starts(dataset: xr.Dataset, source: Path | str) -> xr.Dataset:
    """Reforecasts may be kept under the model's date, with their years along a dimension. Each gets its own start."""
    dims = [dim for dim in dataset.dims if dim in dataset.coords]
    along = next((dim for dim in dims if names_reforecast(str(dim))), "year" if "year" in dims else None)
    if along is None:
        return dataset
    dated = [time for time in dataset.coords.values() if along not in time.dims and holds_moments(time)]
    starts = [time for time in dated if says_start(time) or (time.name == "time" and along != "year")]
    if not starts or (past := _reforecast_dates(dataset[along], source)) is None:
        return dataset
    model_dates = read_moments(max(starts, key=lambda start: start.ndim), source)
    started = each(_in_past, model_dates, past)
    text = Text("{source}: each reforecast was dated in its own year, from {years:value}.")
    log_step(text, source=str(source), years=str(along))
    dataset = dataset.drop_vars([along, *(time.name for time in dated)])
    return dataset.assign_coords(forecast_reference_time=(started.dims, started.values.astype("datetime64[s]")))


@dataclass
class PeriodReader:
    dataset: xr.Dataset
    roles: dict[str, xr.DataArray]
    arrays: Sequence[xr.DataArray]  # the variables, the main one first
    source: Path | str
    _decoded: dict[Hashable, xr.Variable] = field(default_factory=dict)
    _found: list[Period] = field(default_factory=list)
    # Whether each date is a start plus a step, which says nothing of the time that the step covers.
    _are_plain_steps: bool = False

    def keys(self) -> dict[str, Key]:
        """The period's columns; none if the dataset has no dates. They are null in cells that only pad the array."""
        if (periods := self._periods()) is None:
            return {}
        self._found = known(periods)
        columns = period_columns(self._found)
        is_known = np.array([period is not None for period in periods.values.flat])
        if is_padded := not is_known.all():
            rows = pl.Series(is_known.cumsum() - 1).scatter(np.flatnonzero(~is_known), None)
            columns = columns.select(pl.all().gather(rows))
        return {key.name: Key(periods.dims, periods.shape, key, is_padded) for key in columns}

    def timing(self, array: xr.DataArray) -> Timing:
        """What the columns of `keys` leave unsaid about one variable."""
        return replace(self._timing_of_steps(array), hour=shared_hour(self._found))

    def _timing_of_steps(self, array: xr.DataArray) -> Timing:
        calendar, step_type = stated_calendar(self.dataset), array.attrs.get("GRIB_stepType")
        if self._are_plain_steps and self._ends_at_its_step(array):
            return Timing(calendar, _stated_hours(array), is_dated_by_end=True)
        if length := step_length(self._found):
            return Timing(calendar, length)
        if step_type == "accum" and self._is_from_era5_once_a_day():
            # ERA5-Land, on its finer grid, adds up from 00 UTC. ERA5 has the total of one hour.
            is_land = array.attrs.get("GRIB_iDirectionIncrementInDegrees") == 0.1
            return Timing(calendar, (self._found[0].start.hour or 24) * _HOUR if is_land else _HOUR, True)
        is_instant = step_type == "instant" and array.attrs.get("GRIB_dataType") != "fcmean"
        is_point = re.search(r"(time|period|step): point", str(array.attrs.get("cell_methods")))
        return Timing(calendar, timedelta(0) if is_instant or is_point else None)

    @property
    def _values(self) -> xr.DataArray:
        return self.arrays[0]

    def _periods(self) -> xr.Variable | None:
        time, start = (self._dated(role) for role in ("time", "start"))
        lead = self.roles.get("lead_time")
        periods = None if time is None else self._bounded(time)
        if periods is None and lead is not None and (origin := self._origin_of(lead, time, start)) is not None:
            return self._after(origin, lead)
        if time is None:
            return None if start is None else self._checked(self._only_starts(start), start)
        if periods is None and self._ends_months(time):
            return self._months_before(time, start)
        periods = self._checked(self._stamped(time) if periods is None else periods, time)
        is_analysis = lead is not None and days_in_unit(lead) and not lead.to_numpy().any()
        if is_analysis and (start is None or start.dims == periods.dims):
            return periods
        if start is not None:
            start = self.roles.get("nominal_start", start)
            return self._checked(each(_issued_at, periods, self._moments(start)), start)
        return periods if lead is None else self._checked(self._issued_before(periods, time, lead), lead)

    def _dated(self, role: str) -> xr.DataArray | None:
        return self.roles[role] if role in self.roles and holds_moments(self.roles[role]) else None

    def _moments(self, variable: xr.DataArray) -> xr.Variable:
        return on_real_calendar(self._stamps(variable), variable, self.source)

    def _stamps(self, variable: xr.DataArray) -> xr.Variable:
        key = variable.name, variable.dims
        if key not in self._decoded:
            self._decoded[key] = read_stamps(variable, self.source)
        return self._decoded[key]

    def _checked(self, periods: xr.Variable, variable: xr.DataArray) -> xr.Variable:
        """A time may be missing only where the values are."""
        missing = np.flatnonzero([period is None for period in periods.values.flat])
        if len(missing) == periods.size or not are_empty(self._values, periods, missing):
            raise fault(self.source, variable, "has a missing time, so the values there have no period")
        return periods

    def _without_empty(self, periods: xr.Variable) -> xr.Variable:
        """Each member of a lagged ensemble has values for only one of the starts, and each start for some times."""
        kept = periods.values.copy()
        for cell, period in enumerate(periods.values.flat):
            if period is not None and are_empty(self._values, periods, np.array([cell])):
                kept.flat[cell] = None
        return of_objects(periods.dims, kept)

    # Times that name the period itself

    def _edges(self, variable: xr.DataArray) -> xr.DataArray | None:
        """The bounds of a time or a lead, along their last dimension."""
        stated = (variable.attrs.get("bounds"), variable.encoding.get("bounds"))
        names = (*stated, f"{variable.name}_bnds", f"{variable.name}_bounds")
        edges = next((self.dataset[name] for name in names if name in self.dataset.variables), None)
        if edges is None or edges.ndim != variable.ndim + 1 or not set(variable.dims) < set(edges.dims):
            return None
        edges = edges.transpose(*variable.dims, ...)
        return edges.rename(variable.name).assign_attrs(variable.attrs | edges.attrs) if edges.shape[-1] == 2 else None

    def _bounded(self, time: xr.DataArray) -> xr.Variable | None:
        has_360_days = calendar_of(time) == "360_day"
        if "first" in self.roles and "last" in self.roles:
            firsts, lasts = (self._moments(self.roles[role]) for role in ("first", "last"))
            periods = each(lambda first, last: bounded(first, last, has_360_days), firsts, lasts)
            # IRI names the last day, unless each period ends where another begins. Weeks may do so by chance.
            lengths = {period.length.days if period.length else 0 for period in known(periods)}
            are_ends = set(known(firsts)) & set(known(lasts)) and not lengths & {0, 6, 13}
            return periods if are_ends else each(through_last_day, periods)
        if (edges := self._edges(time)) is None:
            return None
        moments = self._moments(edges)
        first, last = (of_objects(time.dims, moments.values[..., side]) for side in (0, 1))
        if_unsure = Caution(_BOUNDS_TAKEN_AS_STAMPS, source=str(self.source), time=str(time.name))
        return read_bounds(first, last, self._moments(time), has_360_days, if_unsure)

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
        is_mean = "bounds" in time.attrs or "time: mean" in str(self._values.attrs.get("cell_methods"))
        is_whole = month_count(stamps[-1]) - month_count(first) + 1 == len(stamps)
        if is_mean and is_whole and (first.month, first.day, stamps[-1].month) == (2, 1, 1):
            warn(_STAMPS_MAY_END_MONTHS, source=str(self.source), time=str(time.name))
        return 0

    def _are_months(self, moments: list[datetime]) -> bool:
        months = [month_count(moment) for moment in moments]
        stated = " ".join(
            str(attributes.get(name, "")).lower()
            for attributes in (self._values.attrs, self.dataset.attrs)
            for name in ("time_step", "frequency", "GRIB_stepType")
        )
        if len(set(months)) < len(months) or re.search("day|daily|pentad|dekad|week", stated):
            return False
        if re.search("mon|avg[uai]", stated) or "month" in units_of(self._values):
            return True
        return len(moments) > 1 and stand_for_months(moments)

    def _ends_months(self, time: xr.DataArray) -> bool:
        """cfgrib's `valid_time` is the end of a forecast's monthly mean."""
        if time.name != "valid_time" or self._values.attrs.get("GRIB_dataType") != "fcmean":
            return False
        return all(moment == month_start(month_count(moment)) for moment in known(self._moments(time)))

    def _months_before(self, time: xr.DataArray, start: xr.DataArray | None) -> xr.Variable:
        months = each(lambda end: Period(month_start(month_count(end) - 1), 1), self._moments(time))
        if start is None:
            return self._checked(months, time)

        def forecast(issued: datetime, month: Period) -> Period | None:
            ahead = month_count(month.start) - month_count(issued)
            return _issued_at(month, issued) if 0 <= ahead <= _MOST_MONTHS_AHEAD else None

        periods = each(forecast, self._nominal(self._moments(start), start), months)
        return periods if set(start.dims) <= set(time.dims) else self._without_empty(periods)

    def _is_from_era5_once_a_day(self) -> bool:
        """Only a download as it came has a version for each time."""
        time = self.roles.get("time")
        if time is None or "lead_time" in self.roles or "member" in self.roles or not time.attrs.get(HAS_VERSIONS):
            return False
        starts = {period.start for period in self._found if not period.months}
        return len(starts) > 1 and len({start.time() for start in starts}) == 1

    def _issued_before(self, periods: xr.Variable, time: xr.DataArray, lead: xr.DataArray) -> xr.Variable:
        """The starts that targets and their leads imply."""
        in_months = all(period.months for period in known(periods))
        if lead.dtype.kind not in "fium" or not (days_in_unit(lead) or (in_months and "month" in lead_units(lead))):
            return periods
        leads = self._leads(lead)
        if days_in_unit(lead):
            if in_months and max(known(leads), default=0) <= 1:
                return periods
            return each(_issued_at, periods, each(lambda at, ahead: at - _minutes(ahead), self._moments(time), leads))
        before = _width(lead) / 2 if _width(lead) > 1 else 0

        def issued(period: Period, ahead: float) -> Period:
            return _issued_at(period, month_start(month_count(period.start) - math.floor(ahead - before + SLACK)))

        return each(issued, periods, leads)

    def _only_starts(self, start: xr.DataArray) -> xr.Variable:
        # cfgrib calls the times of an analysis starts too.
        is_from_grib = start.name == "time" and start.attrs.get("standard_name") == "forecast_reference_time"
        if is_from_grib and ("member" not in self.roles or "lead_time" in self.roles):
            return self._stamped(start)
        moments = self._moments(start)
        if "lead_time" in self.roles:  # of no length
            return each(lambda moment: Period(moment, 0, moment), moments)
        is_yearly = len({moment.year for moment in known(moments)}) == moments.size
        column = "year" if is_yearly else "date"
        warn(_START_WITHOUT_TARGET, source=str(self.source), start=str(start.name), column=column)
        return each(lambda moment: Period(moment, vague=is_yearly), moments)

    # Starts and leads

    def _origin_of(
        self, lead: xr.DataArray, time: xr.DataArray | None, start: xr.DataArray | None
    ) -> xr.DataArray | None:
        """The start that the lead counts from, unless the target is better known from `time`."""
        in_steps, name = days_in_unit(lead) is not None, str(lead.name)
        if in_steps and not lead.to_numpy().any() and self._reach_of(lead, self._leads(lead)) is None:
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
            warn(_TIME_TAKEN_AS_START, source=str(self.source), time=str(time.name), lead=name)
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

    def _after(self, start: xr.DataArray, lead: xr.DataArray) -> xr.Variable:
        check_size(math.prod({**start.sizes, **lead.sizes}.values()), self.source, f"{start.name} by {lead.name}")
        starts, leads, units = self._moments(start), self._leads(lead), lead_units(lead)
        self._checked(starts, start)
        self._checked(leads, lead)
        if days_in_unit(lead):
            if reach := self._reach_of(lead, leads):
                return self._in_intervals(start, *reach)
            return self._in_steps(start, lead, leads)
        if units not in ("", "1", "month", "months"):
            raise fault(self.source, lead, f"has the units {show_value(units)}, not months, weeks, days or hours")
        if (edges := self._edges(lead)) is not None and (months := self._months_between(starts, edges)) is not None:
            return months
        amounts = np.array(known(leads))
        if counts_from_one(str(lead.name)):
            starts = self._nominal(starts, start)
        elif not _width(lead) and not (amounts % 1).any() and (amounts.min() > 0 or "month" not in units):
            warn(_LEAD_TAKEN_AS_MONTHS, source=str(self.source), lead=str(lead.name))
        return each(lambda issued, ahead: self._in_months(lead, month_count(issued) + ahead, issued), starts, leads)

    def _nominal(self, starts: xr.Variable, start: xr.DataArray) -> xr.Variable:
        if "nominal_start" in self.roles:
            return self._moments(self.roles["nominal_start"])
        if any(moment.day > 1 for moment in known(starts)):
            warn(_LAGGED_STARTS, source=str(self.source), start=str(start.name))
        return each(nominal_start, starts)

    def _in_months(self, variable: xr.DataArray, middle: float, issued: datetime | None = None) -> Period:
        """IRI gives a period by its middle and its width."""
        width = _width(variable) or 1
        first = middle - width / 2 if width > 1 else math.floor(middle + SLACK)
        if width not in range(1, 13) or abs(first - round(first)) > SLACK:
            problem = f"has a pointwidth of {width:g} months, which is no run of whole months there"
            raise fault(self.source, variable, problem)
        return Period(month_start(round(first)), int(width), issued)

    def _months_between(self, starts: xr.Variable, edges: xr.DataArray) -> xr.Variable | None:
        """From bounds that count whole months from the start, and None from any others."""
        first, last = np.moveaxis(edges.to_numpy().astype(float), -1, 0)
        if counts_from_one(str(edges.name)) or (first % 1).any() or not np.isin(last - first, range(1, 13)).all():
            return None

        def period(issued: datetime, ahead: float, until: float) -> Period:
            return Period(month_start(month_count(issued) + int(ahead)), int(until - ahead), issued)

        return each(period, starts, *(of_objects(edges.dims[:-1], np.asarray(side, object)) for side in (first, last)))

    def _reach_of(self, lead: xr.DataArray, days: xr.Variable) -> tuple[xr.Variable, xr.Variable] | None:
        """The days from the start to each period's beginning and end, if the lead says how long those are."""
        unit = days_in_unit(lead) or 0
        if (edges := self._edges(lead)) is not None:
            both = self._leads(edges).values
            first, last = (of_objects(lead.dims, both[..., side]) for side in (0, 1))
            pairs = set(known(each(lambda *pair: pair, first, last)))
            # Totals that all count from the start are dated by their end.
            are_running = len(pairs) > 1 and not any(begin for begin, _ in pairs)
            if all(begin < end for begin, end in pairs) and not are_running:
                return _with_last_days(first, last, pairs)
        if width := _width(lead) * unit:
            return each(lambda ahead: ahead - width / 2, days), each(lambda ahead: ahead + width / 2, days)
        if unit != 7:
            return None
        weeks = np.array(known(days)) / 7
        before = 7 if weeks.min() > 0 and not (weeks % 1).any() else 0
        if before:
            warn(WEEKS_COUNTED_FROM_ONE, source=str(self.source), lead=str(lead.name))
        first = each(lambda ahead: ahead // 7 * 7 - before, days)
        return first, each(lambda ahead: ahead + 7, first)

    def _in_intervals(self, start: xr.DataArray, first: xr.Variable, last: xr.Variable) -> xr.Variable:
        """Months, if all are whole ones. Otherwise they are spans, though one may happen to fill a month."""
        starts, begins = self._moments(start), self._later(start, first)
        # A model's calendar may count other days than the real one.
        lengths = each(lambda ahead, until: _minutes(until - ahead), first, last)
        if min(known(lengths)) >= 27 * _DAY:
            months = each(_between_leads, starts, begins, self._later(start, last))
            if all(period.months for period in known(months)):
                return months
        return each(lambda issued, begin, length: Period(begin, 0, issued, length=length), starts, begins, lengths)

    def _later(self, start: xr.DataArray, days: xr.Variable) -> xr.Variable:
        stamps = each(lambda issued, ahead: issued + ahead, self._stamps(start), each(_minutes, days))
        return on_real_calendar(stamps, start, self.source)

    def _in_steps(self, start: xr.DataArray, lead: xr.DataArray, days: xr.Variable) -> xr.Variable:
        starts, ends = self._moments(start), self._later(start, days)
        if min(known(days)) >= 27 and (months := self._months_ended(ends)) is not None:
            issued = self._nominal(starts, start)
            periods = each(lambda month, at: Period(month, 1, at), months, issued)
            if len(set(known(issued))) == len(set(known(starts))):
                return periods
            if (member := self.roles.get("member")) is not None:
                periods = each(lambda period, _: period, periods, member.variable.to_base_variable())
            return self._without_empty(periods)
        if lead.name == "step" and max(known(days)) <= 1:
            # A reanalysis is made of short forecasts, which follow each other.
            distinct = sorted(set(known(ends)))
            firsts = [moment - timedelta(days=moment.day == 2) for moment in distinct]
            if days.size == 1 and self._are_months(firsts):
                return each(lambda moment: Period(month_start(month_count(moment)), 1), ends)
            if "member" not in self.roles and len(distinct) == len(known(ends)) and min(known(days)) < 1:
                return each(Period, ends)
        if length := self._length_before_steps(days):
            return each(lambda end, at: Period(end - length, 0, at, length=length) if end > at else None, ends, starts)
        self._are_plain_steps = True
        return each(lambda moment, issued: Period(moment, 0, issued), ends, starts)

    def _months_ended(self, ends: xr.Variable) -> xr.Variable | None:
        """Monthly means from GRIB are stamped with their end. Steps that fit only other starts are left empty."""
        months = each(lambda end: month_start(month_count(end) - 1) if end.day == 1 else None, ends)
        others = np.flatnonzero([month is None for month in months.values.flat])
        sample = others[:: len(others) // _PADDING_SAMPLES + 1]
        return months if known(months) and are_empty(self._values, months, sample) else None

    def _ends_at_its_step(self, array: xr.DataArray) -> bool:
        """GRIB's means, extremes and totals end at their step. Values at step 0 show that someone has moved them."""
        if not (_stated_hours(array) or array.attrs.get("GRIB_stepType") in ("avg", "max", "min", "accum")):
            return False
        lead = self.roles["lead_time"]
        days = self._leads(lead)
        return are_empty(array, days, np.flatnonzero([ahead == 0 for ahead in days.values.flat]))

    def _length_before_steps(self, days: xr.Variable) -> timedelta | None:
        """That of the means or extremes, if all variables are such. Totals may be running ones, which values show."""
        if any(
            array.attrs.get("GRIB_stepType") == "accum" or not self._ends_at_its_step(array) for array in self.arrays
        ):
            return None
        gaps = np.diff(sorted(set(known(days))))
        lengths = {_stated_hours(array) or (_minutes(gaps.min()) if gaps.size else None) for array in self.arrays}
        return lengths.pop() if len(lengths) == 1 else None


def _reforecast_dates(years: xr.DataArray, source: Path | str) -> xr.Variable | None:
    """Each reforecast's year as a number, or its date where the file gives the day too."""
    if holds_moments(years):
        moments = read_moments(years, source)
        return each(lambda moment: moment.year, moments) if MONTHS_SINCE.match(units_of(years)) else moments
    numbers = years.to_numpy()
    are_years = numbers.dtype.kind in "fiu" and ((numbers >= 1800) & (numbers <= 2200)).all()
    return of_objects(years.dims, numbers.astype(int).astype(object)) if are_years else None


def _in_past(model_date: datetime, past: datetime | int) -> datetime:
    if isinstance(past, datetime) and abs(past.timetuple().tm_yday - model_date.timetuple().tm_yday) <= 1:
        return datetime.combine(past.date(), model_date.time())
    year = past.year if isinstance(past, datetime) else past
    return model_date.replace(year=year, day=min(model_date.day, monthrange(year, model_date.month)[1]))


def _with_last_days(
    first: xr.Variable, last: xr.Variable, pairs: set[tuple[float, float]]
) -> tuple[xr.Variable, xr.Variable]:
    """Bounds such as 0-6 and 7-13, or 1-7 and 8-14, name each period's last day and not its end."""
    begins, ends = {begin for begin, _ in pairs}, {end for _, end in pairs}
    are_weeks = all((end - begin) % 7 == 6 for begin, end in pairs)
    if begins & ends or not (are_weeks or any(end + 1 in begins and end - begin > 1 for begin, end in pairs)):
        return first, last
    if min(begins) % 7 == 1:
        return each(lambda begin: begin - 1, first), last
    return first, each(lambda end: end + 1, last)


def _between_leads(issued: datetime, begin: datetime, end: datetime) -> Period:
    """One axis of leads in days serves all years, so after a 29 February it falls a day short of its months."""

    def edge(moment: datetime) -> datetime:
        is_after_leap_day = isleap(moment.year) and issued < datetime(moment.year, 2, 29) <= moment
        return moment + _DAY if is_after_leap_day and (moment + _DAY).day == 1 else moment

    return _issued_at(bounded(edge(begin), edge(end)), issued)


def _issued_at(period: Period, issued: datetime) -> Period:
    return period._replace(issued=issued)


def _stated_hours(array: xr.DataArray) -> timedelta | None:
    hours = hours_of_extreme(array.name, array.attrs.get("GRIB_shortName"), array.attrs.get("long_name"))
    return hours * _HOUR if hours else None


def _minutes(days: float) -> timedelta:
    return timedelta(minutes=round(days * 1440))


def _width(variable: xr.DataArray) -> float:
    try:
        return float(variable.attrs.get("pointwidth", 0))
    except (TypeError, ValueError):
        return 0
