"""What a coordinate's name, attributes and values say about time."""

import re

import numpy as np
import xarray as xr

from tableval.schema.periods import written_moment
from tableval.schema.time_names import counts_from_one, names_lead, names_start, names_target, unit_in_name

JULIAN_DAY = "julian_day"
_DAYS_IN = {"week": 7, "day": 1, "d": 1, "hour": 1 / 24, "hr": 1 / 24, "h": 1 / 24, "minute": 1 / 1440}
_DAYS_IN |= {"second": 1 / 86400, "nanosecond": 1e-9 / 86400}
_DATED_NAME = re.compile(r"t|time|dates?|yyyymm(dd)?|year_?month", re.IGNORECASE)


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
    if not variable.size or not written_moment(_first(variable)):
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


def _descriptions(variable: xr.DataArray) -> list[str]:
    return [str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name")]


def _first(variable: xr.DataArray) -> object:
    return variable.variable[(0,) * variable.ndim].to_numpy().item()
