"""What a name or a coordinate says about time. Starts, targets and leads are known by the words in their names."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from tableval.model.months import written_moment
from tableval.model.names import MONTH_FROM_ONE, fold

if TYPE_CHECKING:
    import xarray as xr

_START = re.compile(
    r"(forecast|fcst|fc|model|hindcast|nominal|year|month|date|time|of)*"
    r"(init(ial(i[sz](ation|ed))?|condition)?|issu(e|ed|ance)|start|ref(erence)?(?=time|date)|indexing"
    r"|(base|run|analysis|release|s|h)(?=time|date)|emission|emision|pub(lished|lication)?|ic$)"
    r"(date|time|year|yr|month|mon|day|at|on|of|the|forecast|hours|\d)*"
)
_TARGET = re.compile(r"(forecast|fcst)?(target|valid(ity)?|verif(ying|ication)?)(date|time|year|month|season|period)*")
_LEAD = re.compile(
    r"(forecast|fcst|fc)?(leads?(time)?|horizon|echeance|steps?)(in)?((month|mon|week|day|hour)s?)?"
    r"|(months?|weeks?|days?)ahead"
    r"|predictiontimedelta|forecastperiod|(forecast|fcst|f)hours?|timesinceforecastreferencetime"
)
JULIAN_DAY = "julian_day"
_DAYS_IN = {"week": 7, "day": 1, "d": 1, "hour": 1 / 24, "hr": 1 / 24, "h": 1 / 24, "minute": 1 / 1440}
_DAYS_IN |= {"second": 1 / 86400, "nanosecond": 1e-9 / 86400}
_REFORECAST = re.compile(r"h(date|year)|(hindcast|reforecast|rfc|hc)(date|year)s?")
_DATED_NAME = re.compile(r"t|time|dates?|yyyymm(dd)?|year_?month", re.IGNORECASE)


def names_start(text: str) -> bool:
    """
    >>> [names_start(text) for text in ("reftime", "Month Forecast Issued", "init_date", "time", "run")]
    [True, True, True, False, False]
    """
    return bool(_START.fullmatch(_words(text)))


def names_reforecast(text: str) -> bool:
    """Whether this names the years in which a model's date was run again, as ECMWF's `hdate` does."""
    return bool(_REFORECAST.fullmatch(_words(text)))


def names_target(text: str) -> bool:
    return bool(_TARGET.fullmatch(_words(text)))


def names_lead(text: str) -> bool:
    return counts_from_one(text) or bool(_LEAD.fullmatch(_words(text)))


def names_quarter(name: str) -> bool:
    return fold(name) in ("quarter", "qtr")


def counts_from_one(lead: str) -> bool:
    """Whether 1 is the starting month, as in the Copernicus store."""
    return lead.casefold() in MONTH_FROM_ONE


def follows_time(lead: str) -> bool:
    """Whether the lead has its name from a convention in which `time` is the start: ECMWF's or WeatherBench's."""
    return counts_from_one(lead) or lead.casefold() in ("step", "prediction_timedelta")


def unit_in_name(lead: str) -> str:
    english = re.sub("semaine|semana", "week", lead.casefold())
    return match[0] + "s" if (match := re.search("month|week|day|hour", english)) else ""


def _words(text: str) -> str:
    return fold(re.sub(r"\(.*\)", "", text[:80]))


def units_of(variable: xr.DataArray) -> str:
    return str(variable.attrs.get("units", "")).strip().lower()


def holds_moments(variable: xr.DataArray) -> bool:
    if variable.dtype.kind == "O" and variable.size and hasattr(_first(variable), "month"):
        return True
    is_counted = " since " in (units := units_of(variable)) or units == JULIAN_DAY
    return variable.dtype.kind == "M" or is_counted or written_moments(variable) is not None


def written_moments(variable: xr.DataArray) -> np.ndarray | None:
    """Times that are written out, as 200001, 20000131 or "2000-01"."""
    name, units = str(variable.name), units_of(variable)
    is_named = _DATED_NAME.fullmatch(name) or names_start(name) or names_target(name) or re.search("%y|yyyy", units)
    if not is_named or " since " in units or variable.dtype.kind not in "fiuUSO" or variable.ndim > 2:
        return None
    # A date of cftime only prints like one, and must stay on its own calendar.
    if not variable.size or hasattr(first := _first(variable), "month") or not written_moment(first):
        return None
    distinct, positions = np.unique(variable.to_numpy().astype(str), return_inverse=True)
    moments = [written_moment(cell) for cell in distinct]
    if any(moment is None and cell not in ("nan", "") for moment, cell in zip(moments, distinct, strict=True)):
        return None
    return np.array(moments, dtype=object)[positions.ravel()].reshape(variable.shape)


def is_written_as_months(variable: xr.DataArray) -> bool:
    digits = re.sub(r"\..*|\D", "", str(_first(variable)))
    return len(digits) == 6 and written_moments(variable) is not None


def says_start(variable: xr.DataArray) -> bool:
    if names_target(name := str(variable.name)):
        return False
    return name == "F" or any(map(names_start, [name, *_descriptions(variable)]))


def says_target(variable: xr.DataArray) -> bool:
    return any(map(names_target, [str(variable.name), *_descriptions(variable)]))


def says_lead(variable: xr.DataArray) -> bool:
    is_duration = variable.dtype.kind == "m" or str(variable.attrs.get("dtype")).startswith("timedelta")
    if is_duration and not re.search("bnds|bounds|hour$|of_?day|window|scale", str(variable.name)):
        return True
    return variable.dtype.kind in "fium" and any(map(names_lead, [str(variable.name), *_descriptions(variable)]))


def lead_units(lead: xr.DataArray) -> str:
    name = str(lead.name)
    return "months" if counts_from_one(name) and units_of(lead) in ("", "1") else units_of(lead) or unit_in_name(name)


def days_in_unit(variable: xr.DataArray) -> float | None:
    return 1 if variable.dtype.kind == "m" else _DAYS_IN.get(lead_units(variable).partition(" ")[0].removesuffix("s"))


def hours_of_extreme(*names: object) -> int | None:
    """ECMWF's extremes are those of the hours before their time, and say so only in their names.

    >>> hours_of_extreme("mx2t24"), hours_of_extreme("tmin", "Minimum temperature in the last 6 hours")
    (24, 6)
    """
    found = re.search(r"\bm[xn]2t(\d+)\b|in the last (\d+) hours", " ".join(map(str, names)))
    return int(found[1] or found[2]) if found else None


def _descriptions(variable: xr.DataArray) -> list[str]:
    return [str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name")]


def _first(variable: xr.DataArray) -> object:
    return variable.variable[(0,) * variable.ndim].to_numpy().item()
