"""Both sides in the same units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Step, emit, warn
from tableval.model.cube import Cube, Reader
from tableval.model.periods import Periods
from tableval.prepare.alignment.variables import SIDES
from tableval.schema.columns import PRED_VARIANCE
from tableval.schema.tolerance import ZERO_MILLIMETRES
from tableval.schema.units import MILLIMETRES, UNITS_SUFFIX, Units, are_convertible, conversion, read_units

_ARGUMENTS = {"pred": "forecast_units", "obs": "observed_units"}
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
_LENGTH_UNKNOWN = Text(
    "The {side} were not converted from {origin} to {target}, because nothing shows how long their periods are. "
    "That spoils scores of amounts. Give them a month or season column, or convert them first."
)


def units_of(cube: Cube, side: str) -> Units | None:
    return read_units(cube.variables[side].units) if side in cube.variables else None


def noise_of(cube: Cube, side: str) -> float:
    units = units_of(cube, side)
    return max(cube.variables[side].noise, ZERO_MILLIMETRES / units.scale if units and units.quantity == "water" else 0)


def stated_as(cube: Cube, side: str, units: str | None) -> Cube:
    return cube.with_variables({side: replace(cube.variables[side], units=units)}) if side in cube.variables else cube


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
        return asked if set(known) - {asked} else None
    if len(set(known)) > 1 and all(are_convertible(units, known[-1]) for units in known):
        return MILLIMETRES if all(units.quantity == "water" for units in known) else known[-1]
    texts = [text for _, text in stated if text and text.casefold() not in _NO_UNITS]
    if len(texts) == len(stated) and len({read_units(text) or text.casefold() for text in texts}) > 1:
        warn(_NOT_CONVERTED, forecast=texts[0], observed=texts[-1])
    return None


def convert(cube: Cube, side: str, target: Units, periods: Periods) -> Cube:
    """`periods` are those that the layers are for."""
    if (origin := units_of(cube, side)) is None or origin == target:
        return cube
    if (found := conversion(origin, target, periods.lengths())) is None:
        warn(_LENGTH_UNKNOWN, side=SIDES[side], origin=origin.text, target=target.text)
        return cube
    emit(Converted(SIDES[side], origin.text, target.text, origin.per != target.per))
    found = np.broadcast_to(found[0], cube.layers.height), found[1]
    variable = cube.variables[side]
    scaled = variable.computed(partial(_scaled, variable.read, *found))
    if side == "pred" and (variance := cube.variables.get(PRED_VARIANCE)):
        cube = cube.with_variables(
            {PRED_VARIANCE: variance.computed(partial(_scaled, variance.read, found[0] ** 2, 0))}
        )
    stating = variable.attributes.get("name", side) + UNITS_SUFFIX
    if (own := cube.variables.get(stating)) and own.labels is not None:
        labels = pl.Series(own.labels.name, [target.text]).new_from_index(0, len(own.labels))
        cube = cube.with_variables({stating: replace(own, labels=labels, dtype=pl.String())})
    return cube.with_variables({side: replace(scaled, units=target.text, noise=variable.noise * np.nanmax(found[0]))})


def _scaled(read: Reader, factors: np.ndarray, offset: float, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = np.multiply(read(layers, places), factors[layers, None], dtype=np.float64)
    return np.add(values, offset, out=values) if offset else values
