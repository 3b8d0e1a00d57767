"""Adding a cube's layers up into longer periods."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.threads import in_threads
from tableval.model.calendars import CALENDAR_COLUMN, DAY, MINUTE, Calendar, minutes_between
from tableval.model.columns import MODELS, PRED_VARIANCE, keys_first, role_of
from tableval.model.cube import FILE, INCOMPLETE, Cube, Reader, batches, members_of
from tableval.model.keys import KeyedTable, gather, groups_in_order, present
from tableval.model.kinds import PROBABILITY_ROLES
from tableval.model.periods import Timing
from tableval.model.units import UNITS_SUFFIX, read_units

How: TypeAlias = Literal["sum", "mean"]

# What holds for a month's category or probability says nothing of its season's.
NOT_ADDITIVE = ("terc_cat", *PROBABILITY_ROLES)
# The columns that name each kind of longer period.
_LABELS = {"month": ("year", "month"), "season": ("year", "season"), "span": ("date", "days")}
_TIME = ("date", "time", "year", "month", "season", "days")


def add_up(
    cube: Cube, parts: pl.DataFrame, period: Literal["month", "season", "span"], amounts: Sequence[str], how: How
) -> Cube:
    """A layer for each `period` of each series in `parts`; an amount is NaN unless all its parts have one.

    A part is a `row` of the cube's layers, under the labels of the period that it belongs to. It counts by its
    `weight`, and `covers` some of what that period `needed`.
    """
    times, series = present(parts, _LABELS[period]), present(parts, ("lead_time", *MODELS, "member"))
    group, first = groups_in_order(parts, series + times)
    source = parts["row"].to_numpy()
    _refuse_repeats(cube, group, source, "month" if period == "season" else "date")
    slots = members_of(group, len(first), source)
    if slots.shape[1] > 1 and any(role_of(name) == PRED_VARIANCE for name in cube.variables):
        raise TablevalError(
            f"Variances cannot be added up into a {period}, because nothing says how the errors of its parts go "
            f"together. Give the forecast and the variance of the whole {period}, or leave the variance out."
        )
    part_weights = parts["weight"].to_numpy() if "weight" in parts else np.ones(parts.height)
    weights = np.append(part_weights, 0)[members_of(group, len(first))]
    is_whole = ~parts[INCOMPLETE].to_numpy() if INCOMPLETE in parts else np.ones(parts.height)
    covers = parts["covers"].to_numpy() if "covers" in parts else 1
    is_complete = np.bincount(group, is_whole * covers) == parts["needed"].to_numpy()[first]
    divisors = np.where(is_complete, 1 if how == "sum" else weights.sum(axis=1), np.nan)

    variables = {}
    for name, variable in cube.variables.items():
        if name in amounts:
            cube.require_amounts(name)
            total = partial(_total, variable.read, slots, weights, divisors, _files_of(cube, slots))
            timing = Timing(variable.timing.calendar)
            units = read_units(variable.units)
            of_steps = variable.has_units_of_steps or (units is not None and units.is_total != (how == "sum"))
            variables[name] = replace(
                variable, labels=None, timing=timing, is_accumulated=False, has_units_of_steps=of_steps
            ).computed(total)
        elif how == "sum" and name.removesuffix(UNITS_SUFFIX) in amounts and _names_a_rate(variable.labels):
            continue  # a sum of rates is not in their units
        elif name == CALENDAR_COLUMN and period != "span":
            continue  # months are the same on every calendar
        elif role_of(name) not in NOT_ADDITIVE and _is_constant(variable.read, slots, cube.every_place):
            variables[name] = replace(variable, read=partial(_reduced, np.fmax, variable.read, slots))

    kept = {name: role for role, name in cube.layers.names.items() if role not in _TIME and role in parts}
    labels = [
        parts[role].gather(first).alias(name)
        if role == "lead_time" or (role == "member" and "renumbered" in parts)
        else gather(cube.layers.frame[name], source[first])
        for name, role in kept.items()
    ]
    layers = KeyedTable.of(pl.DataFrame([*labels, *parts.select(times)[first]]))
    layers = layers.with_keys([pl.Series(INCOMPLETE, ~is_complete)])
    dimensions = [name for name in cube.columns if name in kept or name in cube.places.frame]
    order = cube.order and partial(_first_row, cube.order, slots)
    columns = [*dimensions, *times, *variables]
    columns = keys_first(pl.DataFrame(schema=columns)).columns if period == "span" else columns
    added = replace(cube, layers=layers, variables=variables, columns=columns, order=order)
    return added.with_periods(Timing(cube.periods.timing.calendar), in_days=True)


def shares(
    cube: Cube, step: np.ndarray, start: np.ndarray, end: np.ndarray, how: How, calendar: Calendar = "standard"
) -> pl.DataFrame:
    """What each `step`, one of the cube's distinct periods, gives to the interval from `start` to `end`.

    A step counts in a mean by its length. One that lies partly outside gives its share by time.
    """
    begins, ends = covered_intervals(cube)
    inside = np.minimum(ends[step], end) - np.maximum(begins[step], start)
    return pl.DataFrame(
        {
            "step": step,
            "weight": inside / (DAY if how == "mean" else (ends - begins)[step]),
            "covers": inside // MINUTE,
            "needed": minutes_between(start, end, calendar),
        }
    )


def covered_intervals(cube: Cube) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of each distinct period, for adding them up. It is an error if they leave time out."""
    periods = cube.periods
    if periods.has_gaps and periods.spacing is not None:
        hour = 60 * MINUTE
        raise TablevalError(
            f"Each value is the total of {periods.step / hour:g} h, but there is only one every "
            f"{periods.spacing / hour:g} h, so they do not add up to days or months. Download every step, or the "
            "daily or monthly values."
        )
    are_instants = periods.kind == "hours" and not periods.timing.length
    if are_instants and np.fmin.reduce(periods.start - periods.issued) == periods.step:
        # The forecast has no step 0 to download. Each instant then stands for the hours before it.
        return periods.start - periods.step, periods.start
    return periods.start, periods.end


def layers_of(cube: Cube, steps: pl.DataFrame, roles: Sequence[str]) -> pl.DataFrame:
    """The parts for `add_up`: each layer with these of its keys, beside every row of `steps` for its period."""
    layers = cube.layers.keys.select("row", *present(cube.layers.keys, roles), step=cube.periods.of_row)
    return layers.join(steps.cast({"step": layers.schema["step"]}), on="step", maintain_order="left_right")


def _refuse_repeats(cube: Cube, group: np.ndarray, source: np.ndarray, part: str) -> None:
    """Two parts of a period may differ only in a label that adding up drops, such as a date beside the month."""
    if pl.DataFrame({"group": group, "part": cube.layers.keys[part].gather(source)}).n_unique() < len(group):
        raise TablevalError(
            f"The table has repeated rows for one {part}, which differ only within "
            f"{show_list(cube.layers.frame.columns)}. Keep one row for each, or give a forecast's start as "
            "its lead_time."
        )


def _names_a_rate(labels: pl.Series | None) -> bool:
    texts = () if labels is None else labels.drop_nulls().unique()
    return any((units := read_units(str(text))) and units.per for text in texts)


def _parts_of(read: Reader, slots: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each source layer once, and where each slot lies among them. A slot of padding repeats its row's first."""
    layers, at = np.unique(np.where(slots < 0, slots[:, :1], slots), return_inverse=True)
    return read(layers, places), at.reshape(slots.shape)


def _files_of(cube: Cube, slots: np.ndarray) -> np.ndarray:
    """The file that holds all parts of each longer period. If any has parts in two, they all count as one file."""
    if FILE in cube.layers.keys:
        files = cube.layers.keys[FILE].to_numpy()[slots]
        if ((files == files[:, :1]) | (slots < 0)).all():
            return files[:, 0]
    return np.zeros(len(slots), int)


def _total(
    read: Reader,
    slots: np.ndarray,
    weights: np.ndarray,
    divisors: np.ndarray,
    files: np.ndarray,
    layers: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    """File by file, so that each is unpacked once, and is added up while the next is read."""
    totals = np.empty((len(layers), len(places)))

    def fill(rows: np.ndarray) -> None:
        for run in batches(rows, slots.shape[1] * len(places)):
            periods = layers[run]
            block, at = _parts_of(read, slots[periods], places)
            total = np.zeros((len(run), len(places)))
            for step, weight in enumerate(weights[periods].T):
                total += block[at[:, step]] if (weight == 1).all() else weight[:, None] * block[at[:, step]]
            totals[run] = np.divide(total, divisors[periods, None], out=total)

    by_file = np.argsort(files[layers], kind="stable")
    in_threads(fill, np.split(by_file, np.flatnonzero(np.diff(files[layers[by_file]])) + 1))
    return totals


def _reduced(pick: np.ufunc, read: Reader, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    block, at = _parts_of(read, slots[layers], places)
    return pick.reduce(block[at], axis=1)


def _is_constant(read: Reader, slots: np.ndarray, places: np.ndarray) -> bool:
    """Whether each longer period has one value. A missing value contradicts none."""
    for run in batches(np.arange(len(slots)), slots.shape[1] * len(places), 2**20):
        if (_reduced(np.fmin, read, slots, run, places) < _reduced(np.fmax, read, slots, run, places)).any():
            return False
    return True


def _first_row(order: Reader, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    block, at = _parts_of(order, slots[layers], places)
    # Without a sign, -1 is the largest number.
    return block.astype(np.uint64)[at].min(axis=1).view(np.int64)
