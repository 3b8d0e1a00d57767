"""Each value for its own step: running totals are differenced, and a step that is dated by its end gets its start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.model.calendars import CALENDAR_COLUMN, DAY, MINUTE, as_days, read_calendar
from tableval.model.columns import MODELS, PRED_VARIANCE, find_role
from tableval.model.cube import Cube, Reader, Variable, batches, members_of, read_slots
from tableval.model.keys import groups_in_order, present, without
from tableval.model.periods import Timing, as_datetimes, as_moments
from tableval.model.spans import Span, sorted_spans
from tableval.model.units import read_units
from tableval.prepare.aggregate.spans import with_spans

ACCUMULATED_ARGUMENT = {
    "accumulated": "`True` says that the forecast's values are totals since its start, which are then differenced, and "
    "`False` that they are not. By default the file's attributes and its values decide."
}

_SAMPLE_VALUES = 2**20
_SAMPLES_TRIED = 4
# Over four weeks no weather moves one way only, so some steps back, as dew gives in evaporation, can be allowed.
_LONG_RUN, _SHORT_RUN = 28, 4
_MINUTES_IN_DAY = 1440


@dataclass(frozen=True)
class Runs:
    """The layers of each forecast run and member in order of time, padded with -1."""

    slots: np.ndarray
    earlier: np.ndarray  # for each layer the one a step before it, or -1
    opens: np.ndarray  # whether a layer ends the first step of its run
    minutes: int  # of a step; 0 for months
    has_leads: bool


def read_accumulated(accumulated: object) -> bool | None:
    if accumulated not in (True, False, None):
        raise TablevalError(f"accumulated= must be True or False, but is {accumulated!r}.", arguments=["accumulated"])
    return None if accumulated is None else bool(accumulated)


def with_stated_periods(cube: Cube, name: str, in_days: bool = False) -> Cube:
    """The cube with its periods, by what the file or the table says of this variable."""
    variable = cube.variables.get(name) or next(iter(cube.variables.values()), None)
    timing = variable.timing if variable else Timing()
    if (column := cube.variables.get(CALENDAR_COLUMN)) and column.labels is not None:
        calendars = {read_calendar(label) for label in column.labels.drop_nulls().unique()}
        timing = replace(timing, calendar=calendars.pop()) if len(calendars) == 1 else timing
    if (spans := cube.names.get("days")) and not isinstance(cube.layers.frame.schema[spans], pl.Enum):
        cube = cube.with_layers(cube.layers.frame.with_columns(sorted_spans(cube.layers.frame[spans])))
    if variable and timing.length == timedelta(0) and is_total(variable):
        timing = replace(timing, length=None)  # GRIB 1 calls a running total an instant
    if in_days and (lead := cube.names.get("lead_time")) and cube.layers.frame.schema[lead] == pl.Duration:
        cube = cube.with_layers(cube.layers.frame.with_columns(cube.layers.frame[lead].dt.total_minutes() / 1440))
    cube = cube.with_periods(timing, in_days)
    if variable and cube.periods.has_gaps and not is_total(variable):
        # A mean or a rate over a part of the time is still a sample of all of it.
        return cube.with_periods(replace(timing, length=None, is_dated_by_end=False), in_days)
    return cube


def is_total(variable: Variable) -> bool:
    """Whether the variable is known to grow with the length of its period."""
    units = read_units(variable.units)
    return units.is_total if units else variable.is_accumulated or "sum" in str(variable.attributes.get("cell_methods"))


def by_own_steps(
    cube: Cube, amounts: Sequence[str], accumulated: bool | None, summing: bool = True, for_spans: bool = False
) -> Cube:
    """The date of a total is the end of its step. In the result it is the beginning, as for any other value."""
    if cube.periods.has_gaps:
        return cube
    candidates = [name for name in amounts if accumulated or _could_accumulate(cube, name, summing)]
    may_run = accumulated is not False and candidates
    if may_run and (steps := _amounts_of_steps(cube, amounts, candidates, accumulated, for_spans)):
        return steps
    if cube.periods.timing.is_dated_by_end:
        return _dated_by_start(cube)
    return _at_even_steps(cube, amounts) if summing else cube


def _at_even_steps(cube: Cube, amounts: Sequence[str]) -> Cube:
    """Instants may grow apart with the lead, as from three hours to six. All days are then sampled like the last."""
    periods, variables = cube.periods, [cube.variables[name] for name in amounts]
    are_instants = not periods.timing.length and all(read_units(one.units) and not is_total(one) for one in variables)
    if periods.kind != "hours" or not periods.has_starts or not are_instants:
        return cube
    ahead = np.round(_days_after_start(cube) * _MINUTES_IN_DAY)
    steps = np.diff(np.unique(ahead))
    if len(steps) < _SHORT_RUN or (np.diff(steps) < 0).any() or not steps[0] < steps[-_SHORT_RUN] == steps[-1]:
        return cube
    log_step(Text("The forecast's steps grow to {hours:g} hours, so only such steps were used."), hours=steps[-1] / 60)
    return cube.take(np.flatnonzero((ahead.max() - ahead) % steps[-1] == 0)).with_periods(periods.timing, in_days=True)


def _could_accumulate(cube: Cube, name: str, summing: bool) -> bool:
    variable = cube.variables[name]
    if units := read_units(variable.units):
        return units.is_total
    return variable.is_accumulated or (summing and cube.periods.is_within_months)


def _amounts_of_steps(
    cube: Cube, amounts: Sequence[str], candidates: list[str], accumulated: bool | None, for_spans: bool
) -> Cube | None:
    """None if the values are no totals up to their dates."""
    cube = cube.without_repeats() if _has_steps(cube) else cube
    if (runs := _find_runs(cube)) is None:
        if accumulated:
            raise TablevalError(
                "accumulated=True needs a forecast with a value for each day or few hours, or for each month and lead.",
                arguments=["accumulated"],
            )
        return None
    noises = {}
    for name in candidates:
        cube.require_amounts(name)
        variable = cube.variables[name]
        totals = _sample(variable.read, runs.slots, cube.every_place)
        if accumulated or _grows(totals, runs, variable.is_accumulated):
            noises[name] = _packing_noise(totals)
            _say_differenced(variable.name, is_stated=bool(accumulated or variable.is_accumulated))
            if not runs.has_leads and _begins_late(totals):
                runs = replace(runs, opens=np.zeros_like(runs.opens))
    if noises and find_role(list(cube.variables), PRED_VARIANCE):
        raise TablevalError(
            "The forecast holds totals since its start, and their variances do not give the variance of one step. Give "
            "each period's own mean and variance, or pass accumulated=False if these are no running totals.",
            arguments=["accumulated"],
        )
    if noises and for_spans and (daily := _at_ends_of_days(cube)):
        cube, runs = daily, _find_runs(daily) or runs
    if noises:
        return _differenced(cube, runs, noises)
    if cube.periods.kind == "hours" and all(cube.variables[name].is_accumulated for name in amounts):
        return _amounts_of_hours(cube, candidates, runs)
    return None


def _at_ends_of_days(cube: Cube) -> Cube | None:
    """A span needs only the totals at its two ends, so steps may grow longer with the lead. None if they do not."""
    periods = cube.periods
    if (
        periods.kind not in ("day", "hours")
        or not periods.has_starts
        or (periods.issued > as_days(periods.issued)).any()
    ):
        return None
    ahead = _days_after_start(cube)
    is_end = (ahead >= 0) & (ahead % 1 == 0)
    if np.ptp(np.diff(np.union1d(ahead, 0)).round(4)) == 0 or not (ahead[is_end] > 1).any():
        return None
    ends = cube.take(np.flatnonzero(is_end))
    return replace(ends, layers=replace(ends.layers, periods=replace(ends.periods, kind="unknown")))


def _say_differenced(column: str, is_stated: bool) -> None:
    if is_stated:
        text = Text("{column!r} is accumulated from the forecast's start, and was turned into the amount of each step.")
        log_step(text, column=column)
    else:
        text = Text(
            "{column!r} grows steadily from the start of each forecast, so it was taken as a running total, and turned "
            "into the amount of each step. Say accumulated=True to confirm, or accumulated=False."
        )
        warn(text, column=column)


def _amounts_of_hours(cube: Cube, names: list[str], runs: Runs) -> Cube:
    """Hourly rain, as ERA5 has it, is dated by the end of its hour. ERA5-Land's adds up through each day."""
    if not runs.has_leads and (days := _find_runs(cube, start_daily=True)):
        noises = {}
        for name in names:
            totals = _sample(cube.variables[name].read, days.slots, cube.every_place)
            if _grows(totals, days, is_marked=False):
                noises[name] = _packing_noise(totals)
                text = Text(
                    "{column!r} grows through each day and begins again after 00 UTC, as in ERA5-Land. So it was taken "
                    "as a running total, and turned into the amount of each step."
                )
                warn(text, column=cube.variables[name].name)
        if noises:
            return _differenced(cube, days, noises)
        if runs.minutes > 60 and "member" not in cube.names and not cube.periods.timing.length:
            text = Text(
                "{column!r} has a value every {hours} hours, and each was taken as the total of those hours. In ERA5 "
                "it is the total of one hour, so download all 24 hours, or the monthly means."
            )
            warn(text, column=cube.variables[names[0]].name, hours=runs.minutes // 60)
    return _moved_back(cube, runs.minutes)


def _has_steps(cube: Cube) -> bool:
    """Whether the layers can be put in runs. Values that are labelled with their spans are for those spans."""
    periods, keys = cube.periods, cube.layers.keys
    if not periods.is_dated:
        return (
            periods.kind == "month" and "year" in keys and "lead_time" in keys and keys["lead_time"].dtype.is_integer()
        )
    return "days" not in keys and (periods.kind in ("day", "hours") or _has_long_steps(cube))


def _has_long_steps(cube: Cube) -> bool:
    """Whether each run has steps of several whole days, such as weeks."""
    periods = cube.periods
    if periods.kind not in ("unknown", "pentad", "dekad") or not periods.has_starts:
        return False
    ahead = _days_after_start(cube)
    return bool(ahead.max() > 1 and ahead.min() >= 0 and not (ahead % 1).any())


def _days_after_start(cube: Cube) -> np.ndarray:
    """From each layer's start to its date."""
    return (as_moments(cube.layers.keys["date"]) - cube.periods.issued[cube.periods.of_row]) / DAY


def _find_runs(cube: Cube, start_daily: bool = False) -> Runs | None:
    if not _has_steps(cube):
        return None
    keys, minutes = _numbered_steps(cube, start_daily)
    has_leads = "start" in keys
    series = present(keys, (*MODELS, "member", "start" if has_leads else "lead_time"))
    keys = keys.with_columns(run=groups_in_order(keys, series)[0]).sort("run", "at")
    run, gaps, row = keys["run"].to_numpy(), np.diff(keys["at"].to_numpy()), keys["row"].to_numpy().astype(int)
    same_run = np.append(False, np.diff(run) == 0)
    follows = same_run & np.append(False, gaps == 1)
    if not has_leads:
        # A few missing days do not begin another forecast.
        same_run &= np.append(False, gaps * minutes <= 10 * _MINUTES_IN_DAY)
        run = np.cumsum(~same_run) - 1
    earlier, opens = np.full(cube.layers.height, -1), np.zeros(cube.layers.height, bool)
    earlier[row[follows]] = row[np.flatnonzero(follows) - 1]
    opens[row] = keys["ahead"].to_numpy() == 1 if has_leads else ~same_run
    return Runs(members_of(run, run.max() + 1, row), earlier, opens, minutes, has_leads)


def _numbered_steps(cube: Cube, start_daily: bool) -> tuple[pl.DataFrame, int]:
    """The keys with each step's number `at`; if known, also its `start` and how many steps `ahead` of that it ends."""
    periods, keys = cube.periods, cube.layers.keys
    if not periods.is_dated:
        at, lead = pl.col("year") * 12 + pl.col("month"), pl.col("lead_time")
        return keys.with_columns(at=at, start=at - lead, ahead=lead + 1).drop_nulls("at"), 0
    starts = as_datetimes(periods.issued).gather(periods.of_row)
    if _has_long_steps(cube):
        days = _days_after_start(cube)
        ahead = np.searchsorted(np.union1d(days, 0), days)
        return keys.with_columns(at=ahead, start=starts, ahead=ahead), _MINUTES_IN_DAY * int(days[days > 0].min())
    minutes, date = int(periods.step / MINUTE), pl.col("date")
    if start_daily:
        keys = keys.with_columns(start=(date - pl.duration(minutes=1)).dt.truncate("1d"))
    elif periods.has_starts:
        keys = keys.with_columns(start=starts)
    if "start" in keys:
        keys = keys.with_columns(ahead=((date - pl.col("start")).dt.total_minutes() / minutes).round())
    return keys.drop_nulls("date").with_columns(
        at=(date.dt.epoch("s") / 60 / minutes).round(mode="half_away_from_zero")
    ), minutes


def _sample(read: Reader, slots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Some whole runs whose values change, as series by steps."""
    length = int(np.median((slots >= 0).sum(axis=1)))
    slots = slots[slots[:, length - 1] >= 0, :length]
    places = places[:: -(-len(places) * length // _SAMPLE_VALUES)]
    runs = list(batches(np.arange(len(slots)), length * len(places), _SAMPLE_VALUES))
    for run in runs[:: -(-len(runs) // _SAMPLES_TRIED)]:
        series = read_slots(read, slots[run], places).transpose(0, 2, 1).reshape(-1, length).astype(np.float64)
        series = series[np.nansum(np.abs(np.diff(series)), axis=1) > 0]
        if len(series):
            break
    return series


def _grows(totals: np.ndarray, runs: Runs, is_marked: bool) -> bool:
    changes = np.diff(totals)
    are_long = runs.minutes > _MINUTES_IN_DAY
    if not len(totals) or totals.shape[1] < (2 if is_marked or are_long else _SHORT_RUN):
        return False
    one_way = np.abs(np.nansum(changes)) / np.nansum(np.abs(changes))
    if one_way < (0.8 if totals.shape[1] >= _LONG_RUN else 0.999):
        return False
    if is_marked:
        return True
    # One rainy day after dry ones, or a column that counts the days, also moves one way.
    is_even = np.nanmax(changes) - np.nanmin(changes) <= 1e-6 * np.nanmax(np.abs(changes))
    is_one_forecast = runs.minutes and (runs.has_leads or len(runs.slots) > 1) and totals.shape[1] >= _LONG_RUN
    first, last = (np.nansum(np.abs(totals[:, step])) for step in (0, -1))
    enough = np.count_nonzero(np.nan_to_num(changes)) >= (_LONG_RUN if runs.minutes else 10 * _LONG_RUN)
    # The first of two weeks holds about half of their total.
    return bool(enough and first <= last * (0.7 if are_long else 0.5) and (is_one_forecast or not is_even))


def _begins_late(totals: np.ndarray) -> bool:
    """Whether the first total holds much more than one step."""
    return bool(np.nansum(np.abs(totals[:, 0])) * (totals.shape[1] - 1) > 10 * np.nansum(np.abs(np.diff(totals))))


def _packing_noise(totals: np.ndarray) -> float:
    """Rain cannot fall upwards, so the small steps back show how coarsely the totals were stored."""
    changes = np.nan_to_num(np.diff(totals))
    back = -changes.min(initial=0)
    return 2 * back if back < 1e-3 * np.nan_to_num(totals).max(initial=0) else 0


def _differenced(cube: Cube, runs: Runs, noises: dict[str, float]) -> Cube:
    later = np.flatnonzero(runs.opens | (runs.earlier >= 0))
    earlier = np.where(runs.opens[later], -1, runs.earlier[later])
    variables = {}
    for name, variable in cube.variables.items():
        if name in noises:
            amount = variable.computed(partial(_change, variable.read, later, earlier))
            variables[name] = replace(amount, is_accumulated=False, noise=max(variable.noise, noises[name]))
        elif cube.periods.kind in ("day", "hours"):
            # An instant stays with its own date, which now names the step after it.
            variables[name] = replace(variable, read=partial(_moved, variable.read, runs.earlier[later]))
    steps = cube.take(later).with_variables(variables)
    if _has_long_steps(cube):
        ends = np.union1d(_days_after_start(cube), 0).astype(int).tolist()
        return _with_spans_ending(steps, dict(zip(ends[1:], np.diff(ends).tolist(), strict=True)))
    return _moved_back(steps, runs.minutes) if runs.minutes else steps


def _change(read: Reader, later: np.ndarray, earlier: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    needed, at = np.unique(np.concatenate([later[layers], earlier[layers]]), return_inverse=True)
    totals = read_slots(read, needed, places, 0.0)
    return np.subtract(totals[at[: len(layers)]], totals[at[len(layers) :]], dtype=np.float64)


def _moved(read: Reader, sources: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return read_slots(read, sources[layers], places)


def _dated_by_start(cube: Cube) -> Cube:
    """Steps that are dated by their end follow each other. A forecast's only step reaches back to its start."""
    periods = cube.periods
    if "days" in cube.names or not periods.is_within_months:
        return cube
    if periods.kind in ("day", "hours") and (periods.timing.length or not _is_one_long_step(cube)):
        return _moved_back(cube, int(periods.step / MINUTE))
    if not periods.has_starts:
        return cube
    ahead = _days_after_start(cube)
    ends = np.unique(ahead[ahead > 0])
    if not ends.size or (ends % 1).any() or (len(ends) == 1 and not any(map(is_total, cube.variables.values()))):
        return cube
    length = int(np.diff(ends).min(initial=ends[0]))
    return _with_spans_ending(cube.take(np.flatnonzero(ahead > 0)), dict.fromkeys(ends.astype(int).tolist(), length))


def _is_one_long_step(cube: Cube) -> bool:
    ahead = np.unique(_days_after_start(cube))
    return len(ahead) == 1 and bool(ahead[0] > 1)


def _with_spans_ending(cube: Cube, lengths: dict[int, int]) -> Cube:
    """`lengths` are those of the spans, by their last day."""
    ends = np.empty(len(cube.periods.start), int)
    ends[cube.periods.of_row] = _days_after_start(cube)
    return with_spans(cube, [Span(last - lengths[last] + 1, last) for last in ends.tolist()])


def _moved_back(cube: Cube, minutes: int) -> Cube:
    """Each date a step earlier, and each lead a step shorter."""
    layers, periods = cube.layers, cube.periods
    name, step = layers.names["date"], timedelta(minutes=minutes)
    dates = (layers.keys["date"] - step).alias(name)
    changed = [dates.cast(pl.Date) if layers.frame[name].dtype == pl.Date else dates]
    if periods.lead_unit is not None:
        shorter = minutes * MINUTE / periods.lead_unit
        leads = layers.keys["lead_time"] - (int(shorter) if shorter.is_integer() else shorter)
        changed.append(leads.alias(layers.names["lead_time"]))
    others = without(layers.frame, [layers.names[role] for role in present(layers.keys, ("year", "month"))])
    timing = Timing(periods.timing.calendar, step)
    variables = {name: replace(variable, timing=timing) for name, variable in cube.variables.items()}
    cube = cube.with_layers(others.with_columns(changed)).with_variables(variables)
    return cube.with_periods(timing, in_days=periods.has_starts)
