"""Both sides in the same units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Step, emit, warn
from tableval.model.columns import PRED_VARIANCE
from tableval.model.cube import Cube, Reader
from tableval.model.periods import Periods
from tableval.model.quantities import DIFFERENCES, checked_for_shift, units_in_full, without_impossible
from tableval.model.tolerance import ZERO_MILLIMETRES
from tableval.model.units import (
    MILLIMETRES,
    UNITS_SUFFIX,
    Units,
    are_convertible,
    conversion,
    read_units,
    without_difference,
)
from tableval.prepare.alignment.variables import SIDES

_ARGUMENTS = {"pred": "forecast_units", "obs": "observed_units"}
_SAMPLED_LAYERS = 4
_NO_UNITS = ("1", "-", "none", "unitless", "unknown")


class Converted(Step):
    side: Text
    origin: str
    target: str
    over_period: bool

    def wording(self) -> Text:
        if self.over_period:
            return Text("Converted the {side} from {origin} to {target}, using the real length of each period.")
        return Text("Converted the {side} from {origin} to {target}.")


_NOT_CONVERTED = Text(
    "The forecasts are in {forecast!r} and the observations in {observed!r}, and one could not be converted into "
    "the other. That spoils scores of amounts. If a file is wrong, say so with forecast_units= or observed_units=."
)
_UNITS_NOT_STATED = Text(
    "The {side} state no units that are known, and were taken to be in {target} already. Say what they are in with "
    "{argument}=."
)
_SHIFTED_BESIDE_ANOMALIES = Text(
    "One side holds anomalies, but the {side} do not say that they do, and were converted as temperatures. If they "
    "are anomalies too, say so with {argument}='{units} anomaly'."
)
_LENGTH_UNKNOWN = Text(
    "The {side} were not converted from {origin} to {target}, because nothing shows how long their periods are. "
    "That spoils scores of amounts. Give them a month or season column, or convert them first."
)


def units_of(cube: Cube, side: str) -> Units | None:
    if side not in cube.variables or (units := read_units(cube.variables[side].units)) is None:
        return None
    return replace(units, is_difference=cube.variables[side].kind in DIFFERENCES)


def noise_of(cube: Cube, side: str) -> float:
    units = units_of(cube, side)
    return max(cube.variables[side].noise, ZERO_MILLIMETRES / units.scale if units and units.quantity == "water" else 0)


def stated_as(cube: Cube, side: str, units: str | None) -> Cube:
    """The cube with one variable in these units, by the user's word or by its file's."""
    if side not in cube.variables:
        return cube
    before = cube.variables[side]
    variable = replace(before, units=units)
    if units and (known := read_units(units)) and known.is_difference:
        kind = before.kind if before.kind in DIFFERENCES else "anomaly"
        variable = replace(variable, units=without_difference(units), kind=kind)
    if before.units is None:  # a file's values in its own units were checked when it was opened
        variable = without_impossible(variable, (cube.layers.height, cube.places.height), cube.origin.name)
    return cube.with_variables({side: variable})


def choose_units(sides: Sequence[tuple[str, Cube]], asked: Units | None) -> Units | None:
    """The units to convert to, or None if the sides are left alone. The observations come last."""
    stated = [(side, cube.variables[side].units) for side, cube in sides]
    known = [units for _, text in stated if (units := read_units(text))]
    if asked is not None:
        for side, text in stated:
            if (units := read_units(text)) is None:
                warn(_UNITS_NOT_STATED, side=SIDES[side], target=asked.text, argument=_ARGUMENTS[side])
            elif not are_convertible(units, asked):
                raise TablevalError(
                    f"units={asked.text!r} cannot be made of values in {text!r}. Leave units= out, or correct them "
                    f"with {_ARGUMENTS[side]}=.",
                    arguments=["units", _ARGUMENTS[side]],
                )
        target = replace(asked, text=without_difference(asked.text))
        return _warning_of_shifts(sides, target) if set(known) - {asked} else None
    if len(set(known)) > 1 and all(are_convertible(units, known[-1]) for units in known):
        return (
            MILLIMETRES if all(units.quantity == "water" for units in known) else _warning_of_shifts(sides, known[-1])
        )
    texts = [text for _, text in stated if text and text.casefold() not in _NO_UNITS]
    if len(texts) == len(stated) and len({read_units(text) or text.casefold() for text in texts}) > 1:
        warn(_NOT_CONVERTED, forecast=texts[0], observed=texts[-1])
    return None


def _warning_of_shifts(sides: Sequence[tuple[str, Cube]], target: Units) -> Units:
    """Beside anomalies, the other side may hold anomalies that do not say so."""
    known = [(side, units) for side, cube in sides if (units := units_of(cube, side))]
    if any(units.is_difference for _, units in known):
        for side, units in known:
            if units.offset != target.offset and not units.is_difference:
                warn(_SHIFTED_BESIDE_ANOMALIES, side=SIDES[side], units=units.text, argument=_ARGUMENTS[side])
    return target


def convert(cube: Cube, side: str, target: Units, periods: Periods) -> Cube:
    """`periods` are those that the layers are for."""
    if (origin := units_of(cube, side)) is None or origin == target:
        return cube
    variable = cube.variables[side]
    if origin.offset:
        origin = checked_for_shift(origin, cube.read(side, cube.every_layer[:_SAMPLED_LAYERS]), variable.name)
    if (found := conversion(origin, target, periods.lengths())) is None:
        warn(_LENGTH_UNKNOWN, side=SIDES[side], origin=origin.text, target=target.text)
        return cube
    emit(Converted(SIDES[side], origin.text, target.text, origin.per != target.per))
    factors, offset = np.broadcast_to(found[0], cube.layers.height), found[1]
    scaled = variable.computed(partial(_scaled, variable.read, factors, offset))
    changed = {side: replace(scaled, units=target.text, noise=variable.noise * np.nanmax(factors))}
    if side == "pred" and (variance := cube.variables.get(PRED_VARIANCE)):
        changed[PRED_VARIANCE] = variance.computed(partial(_scaled, variance.read, factors**2, 0))
    stating = (variable.name or side) + UNITS_SUFFIX
    if (texts := cube.variables.get(stating)) and texts.labels is not None:
        labels = pl.Series(texts.labels.name, [units_in_full(changed[side])]).new_from_index(0, len(texts.labels))
        changed[stating] = replace(texts, labels=labels, dtype=pl.String())
    return cube.with_variables(changed)


def _scaled(read: Reader, factors: np.ndarray, offset: float, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    if not offset and (factors == 1).all():  # as from mm a day to the mm of each day
        return read(layers, places)
    values = np.multiply(read(layers, places), factors[layers, None], dtype=np.float64)
    return np.add(values, offset, out=values) if offset else values
