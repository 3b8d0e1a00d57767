"""Physical units: their spellings, and how a value in one becomes a value in another over its own period."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.schema.periods import season_months, stand_for_months
from tableval.schema.steps import DAY, find_steps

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

    @property
    def is_total(self) -> bool:
        """Whether the values of successive periods add up."""
        return self.quantity == "water" and self.per is None


MILLIMETRES = Units("mm", "water")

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
        if re.fullmatch(f"({length})((season|de[kc]ade?|pentad)-1)?", plain):
            return Units(str(text), "water", millimetres)
        if re.fullmatch(f"({length})({_MONTH})-1", plain):
            return Units(str(text), "water", millimetres, per="month")
        for time, count in _IN_A_DAY.items():
            if re.fullmatch(f"({length})({time})-1", plain):
                return Units(str(text), "water", millimetres * count, per="day")
    return None


def require_units(text: str | None, argument: str) -> Units | None:
    units = read_units(text) if isinstance(text, str) else None
    if text is not None and units is None:
        raise TablevalError(
            f"{argument}={text!r} is not known. Write it as 'mm', 'mm/day', 'mm/month', 'm/s', 'kg m-2 s-1', 'K', "
            "'degC' or 'hPa'.",
            arguments=[argument],
        )
    return units


def are_same_units(one: str, other: str) -> bool:
    return (read_units(one) or one.casefold()) == (read_units(other) or other.casefold())


def are_convertible(one: Units, other: Units) -> bool:
    is_wind = {one.quantity, other.quantity} == {"speed", "water"} and read_units("m/s") in (one, other)
    return one.quantity == other.quantity or is_wind


def conversion(origin: Units, target: Units, periods: pl.DataFrame) -> tuple[np.ndarray, float] | None:
    """A factor for each period, and what is added after it. None if that needs lengths that `periods` do not show."""
    factor = np.full(periods.height, origin.scale / target.scale)
    if origin.per != target.per:
        if (lengths := period_lengths(periods)) is None:
            return None
        factor *= (lengths[origin.per] if origin.per else 1) / (lengths[target.per] if target.per else 1)
    return factor, (origin.offset - target.offset) / target.scale


def period_lengths(periods: pl.DataFrame) -> dict[str, np.ndarray] | None:
    """The real length of each period, in days (`day`) and in months (`month`). The columns go by their roles."""
    years = periods["year"].fill_null(2001).to_numpy() if "year" in periods else np.full(periods.height, 2001)
    dates = periods["date"].cast(pl.Datetime) if periods.schema.get("date") in (pl.Date, pl.Datetime) else None
    if "season" in periods and not (
        "month" in periods and periods.n_unique(["season", "month"]) > periods["season"].n_unique()
    ):
        runs = {season: season_months(str(season)) for season in periods["season"].unique()}
        if not all(run for season, run in runs.items() if season is not None):
            return None
        first, count = np.array([(run[0], len(run)) if (run := runs[own]) else (1, 1) for own in periods["season"]]).T
    elif dates is not None and not ("month" in periods and stand_for_months(dates, any_day=True)):
        month_days = dates.dt.month_end().dt.day().to_numpy()
        if stand_for_months(dates):
            return {"day": month_days, "month": np.ones(periods.height)}
        if (steps := find_steps(dates)) is None:
            return None
        start, end = steps.of(dates)
        return {"day": (days := (end - start) / DAY), "month": days / month_days}
    elif "month" in periods:
        first, count = periods["month"].fill_null(1).to_numpy(), np.ones(periods.height, int)
    else:
        return None
    start = ((years.astype(np.int64) - 1970) * 12 + first - 1).astype("datetime64[M]")
    days = (start + count.astype("timedelta64[M]")).astype("datetime64[D]") - start.astype("datetime64[D]")
    return {"day": days.astype(float), "month": count.astype(float)}
