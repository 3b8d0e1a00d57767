"""A dataset's coordinates as key columns under their canonical names."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.gridded.labels import Key
from tableval.io.gridded.roles import role_in
from tableval.io.limits import check_size
from tableval.io.time.arrays import PeriodReader
from tableval.io.time.names import days_in_unit, names_start, units_of
from tableval.model.coordinates import clean_degrees, wrap_longitudes
from tableval.model.names import MONTH_FROM_ONE

_LABELS = ("station", "member", "country", "region", "system", "model", "nwp")
_PARTS_OF_A_DATE = ("year", "month", "season")


def read_keys(periods: PeriodReader, dims: list[Hashable]) -> dict[str, Key]:
    dataset, roles, values, source = periods.dataset, periods.roles, periods.arrays[0], periods.source
    keys: dict[str, Key] = {role: _degrees(roles[role], role, source) for role in ("lon", "lat") if role in roles}
    keys |= periods.keys()
    plain = _LABELS if keys.keys() & {"year", "date"} else _LABELS + _PARTS_OF_A_DATE
    keys |= {role: _label(Key.of(roles[role], source), role) for role in plain if role in roles}
    if "time" in roles and not keys.keys() & {"year", "date"} and roles["time"].dtype.kind in "fiu":
        times = _label(Key.of(roles["time"], source), "time")
        if times.values.dtype.is_integer() and times.values.is_between(1700, 2300).all():
            keys["year"] = times
    if "lead_time" not in keys and "lead_time" in roles and _is_a_forecasts(roles["lead_time"], keys):
        keys["lead_time"] = _lead(roles["lead_time"], source)
    for dim in dims:
        role = role_in(dataset, dim)
        told_apart = any(dim in key.dims for key in keys.values())
        is_unnamed_station = role == "station" and "station" not in keys
        if is_unnamed_station or not (told_apart or (values.sizes[dim] == 1 and not _is_part_of_a_start(dim, keys))):
            if role in ("lon", "lat") and role not in keys:
                raise TablevalError(f"{source} has no coordinates for {dim!r}. Add them in degrees with xarray.")
            check_size(values.sizes[dim], source, f"along {dim!r}")
            name = role if role in (*_LABELS, "lead_time") else str(dim)
            keys.setdefault(name, _label(Key.of(values[dim], source), name))
    return keys | _with_members_apart(dataset, keys, source)


def _with_members_apart(dataset: xr.Dataset, keys: dict[str, Key], source: Path | str) -> dict[str, Key]:
    """One ensemble axis may hold several models, each of which numbers its members from the start.

    CF names them in `source` and `institution`. They become systems; without names, the members are numbered anew.
    """
    member = keys.get("member")
    if member is None or len(member.dims) != 1:
        return {}
    known = pl.DataFrame({name: key.values for name, key in keys.items() if key.dims == member.dims})
    has_wider_key = any(member.dims[0] in key.dims and key.dims != member.dims for key in keys.values())
    if has_wider_key or known.n_unique() == known.height:
        return {}

    along = [name for name, variable in dataset.variables.items() if variable.dims == member.dims]
    along.sort(key=lambda name: dataset[name].attrs.get("standard_name", name) != "source")
    labels = [Key.of(dataset[name], source).values for name in along if dataset[name].dtype.kind in "OSU"]
    # A label that differs for every member names no model.
    models = [names for names in labels if 1 < names.n_unique() < known.height]
    if "system" not in keys:
        for names in [*models, *([_joined(models)] if len(models) > 1 else [])]:
            if known.with_columns(system=names).n_unique() == known.height:
                return {"system": replace(member, values=names)}
    text = Text("{source} gives several members the same number, so they were numbered anew in their order.")
    log_step(text, source=str(source))
    return {"member": replace(member, values=pl.int_range(known.height, dtype=pl.Int32, eager=True))}


def _joined(labels: list[pl.Series]) -> pl.Series:
    return pl.select(pl.concat_str(map(pl.lit, labels), separator=" ")).to_series()


def _is_part_of_a_start(dim: Hashable, keys: dict[str, Key]) -> bool:
    """Such as `init_month`, from which the target is yet to be worked out."""
    return names_start(str(dim)) and not keys.keys() & {"month", "date"} and "lead_time" in keys


def _label(key: Key, role: str) -> Key:
    values = key.values
    if values.dtype.is_numeric() and ((values % 1 == 0) & (values.cast(pl.Float64).abs() < 2**53)).all():
        values = values.cast(pl.Int32 if (values.cast(pl.Float64).abs() < 2**31).all() else pl.Int64)
    return replace(key, values=values.cast(pl.String) if role == "station" else values)


def _is_a_forecasts(lead: xr.DataArray, keys: dict[str, Key]) -> bool:
    """Beside dates, steps that the periods left out are those of a reanalysis."""
    if (unit := days_in_unit(lead)) and keys.keys() & {"year", "date"}:
        days = lead / np.timedelta64(1, "D") if lead.dtype.kind == "m" else lead * unit
        return bool((days > 1).any()) or (lead.name != "step" and lead.ndim > 0)
    return bool(lead.ndim or lead.to_numpy().any() or "month" in units_of(lead))


def _lead(lead: xr.DataArray, source: Path | str) -> Key:
    """A lead that has no start to count from."""
    if lead.dtype.kind == "m":
        lead = lead / np.timedelta64(1, "D")
    return _label(Key.of(lead - 1 if str(lead.name).casefold() in MONTH_FROM_ONE else lead, source), "lead_time")


def _degrees(variable: xr.DataArray, role: str, source: Path | str) -> Key:
    key = Key.of(variable, source)
    degrees = key.values.cast(pl.Float64, strict=False).to_numpy()
    is_projected = units_of(variable) in ("m", "km", "meter", "meters", "metre", "metres")
    if is_projected or np.isnan(degrees).all() or (np.abs(degrees) > (720 if role == "lon" else 90.001)).any():
        raise TablevalError(
            f"{source}: {variable.name!r} does not hold degrees of {'longitude' if role == 'lon' else 'latitude'}. "
            "Add lon and lat to a projected grid first, such as with rioxarray or cdo."
        )
    return replace(key, values=pl.Series(wrap_longitudes(clean_degrees(degrees)), nan_to_null=True))
