"""Which variable of a dataset is the longitude, the start, the lead and so on, and which hold the values."""

import re
from collections.abc import Hashable, Iterable
from pathlib import Path

import xarray as xr

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.selection import match_variables
from tableval.io.time.names import days_in_unit, holds_moments, says_lead, says_start, says_target, units_of
from tableval.model.columns import DIMENSIONS, TERCILES, axis_rank, axis_role, role_of

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "realization": "member",
    "forecast_reference_time": "start",
    "forecast_period": "lead_time",
    "time": "time",
}
_MOMENTS = ("first", "last", "start", "time")
_VARIABLES_LEFT_OUT = Text(
    "{source}: {names:list} cannot share the rows of {main:value}, which lies along {dimensions:list}. They were "
    "left out, and can be read with variables=."
)


def role_in(dataset: xr.Dataset, name: Hashable) -> str | None:
    named = axis_role(str(name))
    if name not in dataset.variables:
        return named
    variable = dataset[name]
    is_data = name in dataset.data_vars
    if is_data and variable.ndim > 2:
        return None
    role = _STANDARD_NAMES.get(str(variable.attrs.get("standard_name")))
    if degrees := re.fullmatch(r"degrees?[_ ]?(?:(e|east)|n|north)", units_of(variable)):
        return "lon" if degrees[1] else "lat"
    if holds_moments(variable):
        if named not in ("first", "last") and says_start(variable) and not _begins_periods(dataset, name):
            return "start"
        if named in _MOMENTS:
            return named
        return "time" if name in dataset.dims or role == "time" or says_target(variable) else None
    if not is_data and not role and not named and says_lead(variable):
        return "lead_time"
    if variable.attrs.get("cf_role") == "timeseries_id":
        return "station"
    if is_data and variable.dtype.kind == "f" and named in ("year", "month") and str(name).casefold() != named:
        # Such as ano for an anomaly.
        return role
    if is_data and len(str(name)) == 1 and str(name) not in "XY":
        # Such as t for temperature.
        return role
    return role or (None if named in ("first", "last") else named)


def _begins_periods(dataset: xr.Dataset, name: Hashable) -> bool:
    """As `start_time` does beside `end_time`, or a `time` that is described as the start of its day."""
    if str(name).casefold().startswith("start"):
        return any(str(other).casefold().startswith("end") for other in dataset.variables)
    described = str(dataset[name].attrs.get("long_name", "")).casefold()
    is_forecast = any(says_lead(dataset[other]) or axis_role(str(other)) == "lead_time" for other in dataset.coords)
    return described.startswith("start") and "standard_name" not in dataset[name].attrs and not is_forecast


def find_roles(dataset: xr.Dataset, dims: Iterable[Hashable]) -> dict[str, xr.DataArray]:
    """The best variable for each role, among those that lie along these dimensions."""
    along = set(dims := list(dims))
    ranked = []
    for name, variable in dataset.variables.items():
        role = role_in(dataset, name)
        # NOAA CPC gives the start a dimension of its own.
        fits = set(variable.dims) <= along or (role == "start" and dict(variable.sizes) == {name: 1})
        # Reanalyses carry a single `number` that is no ensemble.
        if role and fits and (str(name).casefold() != "number" or variable.ndim):
            is_marked = "cf_role" in variable.attrs or (role == "time" and "bounds" in variable.attrs)
            ranked.append(((variable.ndim > 0, is_marked, -axis_rank(str(name), role)), role, name))
    best = {role: name for _, role, name in sorted(ranked, key=lambda entry: entry[0])}
    if "start" in best and "lead_time" not in best:
        spans = (dim for dim in dims if dim in dataset.coords and not role_in(dataset, dim))
        leads = [dim for dim in spans if days_in_unit(dataset[dim]) or "month" in units_of(dataset[dim])]
        if leads:
            best["lead_time"] = leads[0]
    # The members of a lagged ensemble have starts of their own, and one nominal start.
    starts = [name for _, role, name in sorted(ranked, key=lambda entry: entry[0]) if role == "start"]
    if "indexing_time" in starts:
        best["nominal_start"] = "indexing_time"
        best["start"] = next((name for name in reversed(starts) if name != "indexing_time"), "indexing_time")
    if "lead_time" in best and best.get("time", "time") != "time" and "time" in along & dataset.coords.keys():
        best.setdefault("start", "time")
    if "start" in best and not best.keys() & {"lead_time", "time"} and not set(dataset[best["start"]].dims) <= along:
        del best["start"]
    return {role: dataset[name].squeeze(set(dataset[name].dims) - along) for role, name in best.items()}


def choose_variables(dataset: xr.Dataset, wanted: tuple[str, ...] | None, source: Path | str) -> list[xr.DataArray]:
    """The variables that share the table's rows. The first has every dimension that the others have."""
    bounds = {variable.attrs.get(key) for variable in dataset.variables.values() for key in ("bounds", "climatology")}
    present = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if name not in bounds and not re.search(r"_(bnds|bounds)$", str(name)) and not role_in(dataset, name)
    }
    _name_dimensions_of_terciles(present, dataset)
    if wanted is None:
        chosen = [variable for variable in present.values() if variable.dtype.kind in "fiub"]
    else:
        chosen = [present[name] for name in _with_all_terciles(wanted, list(present), source)]
    if not chosen:
        raise TablevalError(f"{source} has no variable of numbers, only {show_list(dataset.variables) or 'a header'}.")
    main = max(chosen, key=lambda variable: _prominence(dataset, variable))
    fitting = [
        variable
        for variable in chosen
        if set(variable.dims) <= set(main.dims) and (variable.ndim or not main.ndim or wanted)
    ]
    if others := tuple(str(variable.name) for variable in chosen if all(variable is not kept for kept in fitting)):
        if wanted:
            raise TablevalError(
                f"{source}: {show_list(others)} cannot share the rows of {main.name!r} {main.dims}. "
                "Read them one at a time with variables=.",
                arguments=["variables"],
            )
        log_step(
            _VARIABLES_LEFT_OUT,
            source=str(source),
            names=others,
            main=str(main.name),
            dimensions=tuple(map(str, main.dims)),
        )
    return sorted(fitting, key=lambda variable: set(variable.dims) != set(main.dims))


def _with_all_terciles(wanted: tuple[str, ...], present: list[str], source: Path | str) -> list[str]:
    """Only the sum of all three shows whether they are percentages."""
    names = match_variables(wanted, present, source)
    terciles = [name for name in present if role_of(name) in TERCILES]
    return list(dict.fromkeys(terciles + names)) if set(terciles) & set(names) else names


def _prominence(dataset: xr.Dataset, variable: xr.DataArray) -> tuple[bool, int, int, int]:
    placed = {
        dim
        for name in (*dataset.variables, *dataset.dims)
        if role_in(dataset, name) not in (None, "category") or role_of(str(name)) in DIMENSIONS
        for dim in (dataset[name].dims if name in dataset.variables else (name,))
    }
    known = sum(dim in placed for dim in variable.dims)
    unknown = sum(dim not in placed and role_in(dataset, dim) != "category" for dim in variable.dims)
    return variable.size > 0, known, -unknown, variable.ndim


def _name_dimensions_of_terciles(present: dict[str, xr.DataArray], dataset: xr.Dataset) -> None:
    """In some of ICPAC's files one of the three lies on dimensions that have no coordinates."""
    terciles = {name: variable for name, variable in present.items() if role_of(name) in TERCILES}
    model = next((variable for variable in terciles.values() if set(variable.dims) & set(dataset.coords)), None)
    for name, variable in terciles.items():
        if model is not None and not set(variable.dims) & {*dataset.coords, *model.dims}:
            order = next((step for step in (1, -1) if variable.shape == model.shape[::step]), None)
            if order:
                present[name] = variable.rename(dict(zip(variable.dims, model.dims[::order], strict=True)))
