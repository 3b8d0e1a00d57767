"""Totals that are accumulated from a forecast's start, turned into the amount of each step."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Caution, Step, emit, warn
from tableval.model.cube import Cube, Reader, Variable, batches, members_of, read_slots
from tableval.model.keys import groups_in_order, present, without
from tableval.prepare.periods.months import is_within_months, time_step
from tableval.prepare.periods.starts import find_starts, lead_minutes
from tableval.schema.columns import MODELS, PRED_VARIANCE, find_role
from tableval.schema.steps import find_steps
from tableval.schema.units import read_units

ACCUMULATED_ARGUMENT = {
    "accumulated": "`True` says that the forecast's values are totals since its start, which are then differenced, and "
    "`False` that they are not. By default the file's attributes and its values decide."
}

_SAMPLE_VALUES = 2**20
_SAMPLES_TRIED = 4
# Over four weeks no weather moves one way only, so some steps back, as dew gives in evaporation, can be allowed.
_LONG_RUN, _SHORT_RUN = 28, 4


class TotalsDifferenced(Step):
    column: str
    text = Text("{column!r} is accumulated from the forecast's start, and was turned into the amount of each step.")


class TakenAsAccumulated(Caution):
    column: str
    text = Text(
        "{column!r} grows steadily from the start of each forecast, so it was taken as a running total, and turned "
        "into the amount of each step. Say accumulated=True to confirm, or accumulated=False."
    )


_TAKEN_AS_DAILY_TOTALS = Text(
    "{column!r} grows through each day and begins again after 00 UTC, as in ERA5-Land. So it was taken as a "
    "running total, and turned into the amount of each step."
)
_HOURS_MAY_BE_LEFT_OUT = Text(
    "{column!r} has a value every {hours} hours, and each was taken as the total of those hours. In ERA5 it is "
    "the total of one hour, so download all 24 hours, or the monthly means."
)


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


def to_amounts_of_steps(cube: Cube, amounts: Sequence[str], accumulated: bool | None, summing: bool = True) -> Cube:
    """The date of a total is the end of its step. In the result it is the beginning, as for any other value."""
    candidates = [name for name in amounts if accumulated or _could_accumulate(cube, name, summing)]
    if accumulated is False or not candidates:
        return cube
    if (runs := _find_runs(cube.layers.keys)) is None:
        if accumulated:
            raise TablevalError(
                "accumulated=True needs a forecast with a value for each day or few hours, or for each month and lead.",
                arguments=["accumulated"],
            )
        return cube
    cube, noises = cube.without_repeats(), {}
    for name in candidates:
        cube.require_amounts(name)
        variable = cube.variables[name]
        totals, marked = _sample(variable.read, runs.slots, cube.every_place), is_marked(variable)
        if accumulated or _grows(totals, runs, marked):
            noises[name] = _packing_noise(totals)
            emit((TotalsDifferenced if accumulated or marked else TakenAsAccumulated)(variable.attributes["name"]))
            if not runs.has_leads and _begins_late(totals):
                runs = replace(runs, opens=np.zeros_like(runs.opens))
    if noises and find_role(list(cube.variables), PRED_VARIANCE):
        raise TablevalError(
            "The forecast holds totals since its start, and their variances do not give the variance of one step. Give "
            "each period's own mean and variance, or pass accumulated=False if these are no running totals.",
            arguments=["accumulated"],
        )
    if noises:
        return _differenced(cube, runs, noises)
    if not (0 < runs.minutes < 1440 and all(is_marked(cube.variables[name]) for name in amounts)):
        return cube
    if not runs.has_leads and (days := _find_runs(cube.layers.keys, start_daily=True)):
        for name in candidates:
            if _grows(totals := _sample(cube.variables[name].read, days.slots, cube.every_place), days, marked=False):
                noises[name] = _packing_noise(totals)
                warn(_TAKEN_AS_DAILY_TOTALS, column=cube.variables[name].attributes["name"])
        if noises:
            return _differenced(cube, days, noises)
        if runs.minutes > 60 and "member" not in cube.layers.keys:
            warn(
                _HOURS_MAY_BE_LEFT_OUT,
                column=cube.variables[candidates[0]].attributes["name"],
                hours=runs.minutes // 60,
            )
    # Hourly rain, as ERA5 has it, is stamped with the end of its hour.
    return _a_step_earlier(cube, runs.minutes)


def is_marked(variable: Variable) -> bool:
    about = variable.attributes
    return about.get("GRIB_stepType") == "accum" or bool(re.search("accumulat", str(about.get("long_name")), re.I))


def _could_accumulate(cube: Cube, name: str, summing: bool) -> bool:
    variable, units = cube.variables[name], read_units(cube.variables[name].units)
    if units is not None:
        return units.is_total
    return is_marked(variable) or (summing and is_within_months(cube.layers.keys))


def _find_runs(keys: pl.DataFrame, start_daily: bool = False) -> Runs | None:
    series = present(keys, (*MODELS, "member"))
    if is_within_months(keys) and (steps := find_steps(keys["date"])) and steps.kind in ("day", "hours"):
        minutes, unit = int((steps.end - steps.start)[0].astype(int)), lead_minutes(keys)
        keys = keys.drop_nulls("date").with_columns(at=(pl.col("date").dt.epoch("s") / 60 / minutes).round())
        if unit:
            keys = keys.with_columns(find_starts(keys, unit), ahead=(pl.col("lead_time") * unit / minutes).round())
        else:
            series += present(keys, ["lead_time"])
        if start_daily:
            midnight = (pl.col("date") - pl.duration(minutes=1)).dt.truncate("1d")
            ahead = ((pl.col("date") - midnight).dt.total_minutes() / minutes).round()
            keys = keys.with_columns(start=midnight, ahead=ahead)
    elif time_step(keys) == "month" and len(present(keys, ("year", "lead_time"))) == 2:
        if not keys["lead_time"].dtype.is_integer():
            return None
        at, minutes = pl.col("year") * 12 + pl.col("month"), 0
        keys = keys.with_columns(at=at, start=at - pl.col("lead_time"), ahead=pl.col("lead_time") + 1).drop_nulls("at")
    else:
        return None
    has_leads, height = "start" in keys, int(keys["row"].to_numpy().max()) + 1
    keys = keys.with_columns(run=groups_in_order(keys, [*series, *present(keys, ["start"])])[0]).sort("run", "at")
    run, gaps, row = keys["run"].to_numpy(), np.diff(keys["at"].to_numpy()), keys["row"].to_numpy().astype(int)
    same_run = np.append(False, np.diff(run) == 0)
    follows = same_run & np.append(False, gaps == 1)
    if not has_leads:
        # A few missing days do not begin another forecast.
        same_run &= np.append(False, gaps * minutes <= 10 * 1440)
        run = np.cumsum(~same_run) - 1
    earlier, opens = np.full(height, -1), np.zeros(height, bool)
    earlier[row[follows]] = row[np.flatnonzero(follows) - 1]
    opens[row] = keys["ahead"].to_numpy() == 1 if has_leads else ~same_run
    return Runs(members_of(run, run.max() + 1, row), earlier, opens, minutes, has_leads)


def _sample(read: Reader, slots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Some whole runs whose values change, as series by steps."""
    length = int(np.median((slots >= 0).sum(axis=1)))
    slots = slots[slots[:, length - 1] >= 0, :length]
    places = places[:: -(-len(places) * length // _SAMPLE_VALUES)]
    runs = list(batches(np.arange(len(slots)), length * len(places), _SAMPLE_VALUES))
    for run in runs[:: -(-len(runs) // _SAMPLES_TRIED)]:
        series = read_slots(read, slots[run], places).transpose(0, 2, 1).reshape(-1, length).astype(np.float64)
        if len(series := series[np.nansum(np.abs(np.diff(series)), axis=1) > 0]):
            break
    return series


def _grows(totals: np.ndarray, runs: Runs, marked: bool) -> bool:
    changes = np.diff(totals)
    if not len(totals) or totals.shape[1] < (2 if marked else _SHORT_RUN):
        return False
    one_way = np.abs(np.nansum(changes)) / np.nansum(np.abs(changes))
    if one_way < (0.8 if totals.shape[1] >= _LONG_RUN else 0.999):
        return False
    if marked:
        return True
    # One rainy day after dry ones, or a column that counts the days, also moves one way.
    is_even = np.nanmax(changes) - np.nanmin(changes) <= 1e-6 * np.nanmax(np.abs(changes))
    is_one_forecast = runs.minutes and (runs.has_leads or len(runs.slots) > 1) and totals.shape[1] >= _LONG_RUN
    first, last = (np.nansum(np.abs(totals[:, step])) for step in (0, -1))
    enough = np.count_nonzero(np.nan_to_num(changes)) >= (_LONG_RUN if runs.minutes else 10 * _LONG_RUN)
    return bool(enough and first <= last / 2 and (is_one_forecast or not is_even))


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
            about = {key: own for key, own in variable.attributes.items() if key not in ("GRIB_stepType", "long_name")}
            amount = variable.computed(partial(_change, variable.read, later, earlier))
            variables[name] = replace(amount, attributes=about, noise=max(variable.noise, noises[name]))
        elif runs.minutes:
            variables[name] = replace(variable, read=partial(_moved, variable.read, runs.earlier[later]))
    cube = cube.take(later).with_variables(variables)
    return _a_step_earlier(cube, runs.minutes) if runs.minutes else cube


def _change(read: Reader, later: np.ndarray, earlier: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    needed, at = np.unique(np.concatenate([later[layers], earlier[layers]]), return_inverse=True)
    totals = read_slots(read, needed, places, 0.0)
    return np.subtract(totals[at[: len(layers)]], totals[at[len(layers) :]], dtype=np.float64)


def _moved(read: Reader, sources: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return read_slots(read, sources[layers], places)


def _a_step_earlier(cube: Cube, minutes: int) -> Cube:
    layers, keys = cube.layers, cube.layers.keys
    name = layers.names["date"]
    dates = keys.select(pl.col("date") - pl.duration(minutes=minutes)).to_series().alias(name)
    changed = {name: dates.cast(pl.Date) if layers.frame[name].dtype == pl.Date else dates}
    if unit := lead_minutes(keys):
        leads, step = keys["lead_time"], minutes / unit
        changed[layers.names["lead_time"]] = leads - (int(step) if step.is_integer() else step)
    kept = without(layers.frame, [layers.names[role] for role in present(keys, ("year", "month"))])
    return cube.with_layers(pl.DataFrame([changed.get(own.name, own).alias(own.name) for own in kept]))
