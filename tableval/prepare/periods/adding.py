"""Adding a cube's layers up into longer periods."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.model.cube import INCOMPLETE, Cube, Reader, batches, members_of
from tableval.model.keys import KeyedTable, gather, groups_in_order, present
from tableval.schema.columns import PRED_VARIANCE, SYSTEMS, role_of
from tableval.schema.kinds import PROBABILITY_ROLES
from tableval.schema.units import UNITS_SUFFIX, read_units

How: TypeAlias = Literal["sum", "mean"]

# What holds for a month's category or probability says nothing of its season's.
NOT_ADDITIVE = ("terc_cat", *PROBABILITY_ROLES)
_TIME = ("date", "time", "year", "month", "season")


def add_up(cube: Cube, parts: pl.DataFrame, period: str, amounts: Sequence[str], how: How) -> Cube:
    """A layer for each `period` of each series in `parts`; an amount is NaN unless all its parts have one.

    A part is a `row` of the cube's layers. It counts by its `weight`, and `covers` some of what its period `needed`.
    """
    times, series = present(parts, ("year", period)), present(parts, (*SYSTEMS, "member"))
    group, first = groups_in_order(parts, series + times)
    source, part = parts["row"].to_numpy(), "date" if period == "month" else "month"
    if parts.n_unique([*series, *times, part]) < parts.height:
        # They differ only in a label that this step drops, such as a date beside the month.
        raise TablevalError(
            f"The table has repeated rows for one {part}, which differ only within "
            f"{show_list(cube.layers.frame.columns)}. Keep one row for each, or give a forecast's start as "
            "its lead_time."
        )
    slots = members_of(group, len(first), source)
    if slots.shape[1] > 1 and any(role_of(name) == PRED_VARIANCE for name in cube.variables):
        raise TablevalError(
            f"Variances cannot be added up into a {period}, because nothing says how the errors of its parts go "
            f"together. Give the forecast and the variance of the whole {period}, or leave the variance out."
        )
    weights = np.append(parts["weight"] if "weight" in parts else np.ones(parts.height), 0)[
        members_of(group, len(first))
    ]
    whole = ~parts[INCOMPLETE].to_numpy() if INCOMPLETE in parts else np.ones(parts.height)
    covers = parts["covers"].to_numpy() if "covers" in parts else 1
    complete = np.bincount(group, whole * covers) == parts["needed"].to_numpy()[first]
    divisors = np.where(complete, 1 if how == "sum" else weights.sum(axis=1), np.nan)

    variables = {}
    for name, variable in cube.variables.items():
        if name in amounts:
            cube.require_amounts(name)
            total = partial(_total, variable.read, slots, weights, divisors)
            variables[name] = replace(variable, labels=None).computed(total)
        elif how == "sum" and name in (own + UNITS_SUFFIX for own in amounts) and _names_a_rate(variable.labels):
            continue  # a sum of rates is not in their units
        elif role_of(name) not in NOT_ADDITIVE and _is_constant(variable.read, slots, cube.every_place):
            variables[name] = replace(variable, read=partial(_reduced, np.fmax, variable.read, slots))
    kept = {name: role for role, name in cube.layers.names.items() if role not in _TIME}
    labels = [
        parts[role].gather(first).alias(name)
        if role == "lead_time" or (role == "member" and "renumbered" in parts)
        else gather(cube.layers.frame[name], source[first])
        for name, role in kept.items()
    ]
    layers = KeyedTable.of(pl.DataFrame([*labels, *parts.select(times)[first]]))
    dimensions = [name for name in cube.columns if name in kept or name in cube.places.frame]
    order = cube.order and partial(_first_row, cube.order, slots)
    layers = layers.with_keys([pl.Series(INCOMPLETE, ~complete)])
    return Cube(cube.places, layers, variables, [*dimensions, *times, *variables], order)


def _names_a_rate(labels: pl.Series | None) -> bool:
    texts = () if labels is None else labels.drop_nulls().unique()
    return any((units := read_units(str(text))) and units.per for text in texts)


def _parts_of(read: Reader, slots: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each source layer once, and where each slot lies among them. A slot of padding repeats its row's first."""
    layers, at = np.unique(np.where(slots < 0, slots[:, :1], slots), return_inverse=True)
    return read(layers, places), at.reshape(slots.shape)


def _total(
    read: Reader, slots: np.ndarray, weights: np.ndarray, divisors: np.ndarray, layers: np.ndarray, places: np.ndarray
) -> np.ndarray:
    totals = np.zeros((len(layers), len(places)))
    for run in batches(np.arange(len(layers)), slots.shape[1] * len(places)):
        block, at = _parts_of(read, slots[layers[run]], places)
        total = totals[run[0] : run[-1] + 1]
        for step, weight in enumerate(weights[layers[run]].T):
            total += block[at[:, step]] if (weight == 1).all() else weight[:, None] * block[at[:, step]]
    return np.divide(totals, divisors[layers, None], out=totals)


def _reduced(pick: np.ufunc, read: Reader, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    block, at = _parts_of(read, slots[layers], places)
    return pick.reduce(block[at], axis=1)


def _is_constant(read: Reader, slots: np.ndarray, places: np.ndarray) -> bool:
    """Whether each season has one value. A missing value contradicts none."""
    for run in batches(np.arange(len(slots)), slots.shape[1] * len(places), 2**20):
        if (_reduced(np.fmin, read, slots, run, places) < _reduced(np.fmax, read, slots, run, places)).any():
            return False
    return True


def _first_row(order: Reader, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    # Without a sign, -1 is the largest number.
    return _reduced(np.minimum, lambda *at: order(*at).astype(np.uint64), slots, layers, places).view(np.int64)
