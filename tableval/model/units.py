"""Physical units: their spellings, and how a value in one becomes a value in another over its own period."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from tableval.core.errors import TablevalError

# A table states the units of its column `rain` in a column of text called `rain_units`.
UNITS_SUFFIX = "_units"

Quantity = Literal["water", "temperature", "pressure", "speed"]


@dataclass(frozen=True)
class Units:
    """Two spellings of the same units are equal. A value is `scale` times itself plus `offset` in mm, °C or hPa."""

    text: str = field(compare=False)
    quantity: Quantity
    scale: float = 1
    offset: float = 0
    per: Literal["day", "month"] | None = None  # of a rate
    # Whether the values are differences, such as anomalies, which no change of units shifts.
    is_difference: bool = field(default=False, compare=False)

    @property
    def is_total(self) -> bool:
        """Whether the values of successive periods add up."""
        return self.quantity == "water" and self.per is None


MILLIMETRES = Units("mm", "water")

_DIFFERENCE = re.compile(r"^(delta|Δ|anomaly( in)?)[ _]?|[ _,(]+(anom(al(y|ies))?|difference)\)?$", re.IGNORECASE)
_MM_IN = {
    "mm": 1,
    "millimet(er|re)s?": 1,
    "cm": 10,
    "centimet(er|re)s?": 10,
    "m": 1000,
    "met(er|re)s?": 1000,
    "in": 25.4,
    "inch(es)?": 25.4,
    "(kg|l)m-2": 1,
}
_IN_A_DAY = {"s|secs?|seconds?": 86_400, "h|hrs?|hours?": 24, "d|days?|jour|dia": 1}
_MONTH = "mo|mon|months?|mois|mes"
_DEGREES = "(°|o|deg(ree)?s?)?"
_OTHERS: dict[str, tuple[Quantity, float, float]] = {
    f"{_DEGREES}(c|celsius|celcius|centigrade)(scale)?": ("temperature", 1, 0),
    f"{_DEGREES}(k|kelvins?)(scale)?": ("temperature", 1, -273.15),
    f"{_DEGREES}(f|fahrenheit)(scale)?": ("temperature", 5 / 9, -160 / 9),
    "hpa|mb|mbar|millibars?": ("pressure", 1, 0),
    "pa|pascals?": ("pressure", 0.01, 0),
    # As a rate, in mm a day, so that a wind in m/s can be converted too.
    "kmh-1|kph": ("speed", 2.4e7, 0),
    "kts?|knots?": ("speed", 1.852 * 2.4e7, 0),
}


def read_units(text: str | None) -> Units | None:
    """The units that CF, Copernicus, IRI or CPT would mean by this text; None if they are not known.

    >>> read_units("kg m**-2 s**-1") == read_units("mm/s"), read_units("degC") == read_units("Celsius_scale")
    (True, True)
    """
    if text and (bare := without_difference(text)) != text.strip() and bare:
        units = read_units(bare)
        return units and replace(units, text=text, is_difference=True)
    plain = unicodedata.normalize("NFKC", text or "").casefold().replace("−", "-")
    plain = re.sub(r"/\s*\((.*)\)", lambda below: "/" + "/".join(re.split(r"[\s.·]+", below[1].strip())), plain)
    plain = re.sub(r"of water( equivalent)?|water equivalent|\*\*|[\^()\[\]]", "", plain)
    plain = re.sub(r"\s*(/|[ _](per|a)[ _])\s*([a-z]+)(\d?)", lambda per: f" {per[3]}-{per[4] or 1}", plain)
    plain = re.sub(r"[\s._*·]", "", plain)
    plain = re.sub(r"^kg(.+-1)m-2$", r"kgm-2\1", plain)
    for pattern, (quantity, scale, offset) in _OTHERS.items():
        if re.fullmatch(pattern, plain):
            return Units(str(text), quantity, scale, offset, "day" if quantity == "speed" else None)
    for length, millimetres in _MM_IN.items():
        if re.fullmatch(f"({length})((season|de[kc]ade?|pentad|week)-1)?", plain):
            return Units(str(text), "water", millimetres)
        if re.fullmatch(f"({length})({_MONTH})-1", plain):
            return Units(str(text), "water", millimetres, per="month")
        for time, count in _IN_A_DAY.items():
            if re.fullmatch(f"({length})({time})-1", plain):
                return Units(str(text), "water", millimetres * count, per="day")
    return None


def without_difference(text: str) -> str:
    """The units in a text such as "K anomaly" or "delta_degC"."""
    return _DIFFERENCE.sub("", text.strip())


def require_units(text: str | None, argument: str) -> Units | None:
    units = read_units(text) if isinstance(text, str) else None
    if text is not None and units is None:
        raise TablevalError(
            f"{argument}={text!r} is not known. Write it as 'mm', 'mm/day', 'mm/month', 'm/s', 'kg m-2 s-1', 'K', "
            "'degC', 'K anomaly' or 'hPa'.",
            arguments=[argument],
        )
    return units


def are_same_units(one: str, other: str) -> bool:
    ours, theirs = read_units(one), read_units(other)
    if ours is None or theirs is None:
        return one.casefold() == other.casefold()
    return ours == theirs and ours.is_difference == theirs.is_difference


def are_convertible(one: Units, other: Units) -> bool:
    is_wind = {one.quantity, other.quantity} == {"speed", "water"} and read_units("m/s") in (one, other)
    return one.quantity == other.quantity or is_wind


def conversion(
    origin: Units, target: Units, lengths: Mapping[str, np.ndarray] | None
) -> tuple[np.ndarray, float] | None:
    """A factor, and what is added after it. None if that needs the `lengths` of the periods, and they are not known.

    With a rate on one side only, there is a factor for each period. The lengths are by `day` and by `month`.
    """
    factor = np.array(origin.scale / target.scale)
    if origin.per != target.per:
        if lengths is None:
            return None
        factor = factor * (lengths[origin.per] if origin.per else 1) / (lengths[target.per] if target.per else 1)
    return factor, 0 if origin.is_difference else (origin.offset - target.offset) / target.scale
