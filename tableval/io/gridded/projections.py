"""True longitudes and latitudes for axes that are rotated, projected or in radians (CF 5.6)."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.io.gridded.fills import with_gaps
from tableval.io.gridded.roles import role_in
from tableval.io.limits import check_size
from tableval.io.time.names import units_of

_NATIVE_AXES = {
    **dict.fromkeys(("grid_longitude", "projection_x_coordinate", "projection_x_angular_coordinate", "rlon"), "lon"),
    **dict.fromkeys(("grid_latitude", "projection_y_coordinate", "projection_y_angular_coordinate", "rlat"), "lat"),
}
_DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}
_RADIANS = ("rad", "radian", "radians")
_LENGTH = re.compile(r"(k|kilo)?(?:m|meters?|metres?)")


def with_true_degrees(dataset: xr.Dataset, source: Path | str) -> xr.Dataset:
    mapping = _grid_mapping(dataset)
    native = {name: role for name in dataset.variables if (role := _native_axis(dataset, name, bool(mapping)))}
    true = {
        name: role for name in dataset.variables if name not in native and (role := role_in(dataset, name)) in _DEGREES
    }
    for name, role in true.items():
        if units_of(dataset[name]) in _RADIANS:
            # Five decimals are a metre, and remove what single precision adds to radians.
            degrees = np.degrees(with_gaps(dataset[name].variable).astype(float)).round(5)
            dataset = dataset.assign_coords({name: (dataset[name].dims, degrees, _DEGREES[str(role)])})
    fields = {name: role for name, role in true.items() if dataset[name].ndim == 2 and str(name).lower() not in "xy"}
    if len(set(fields.values())) == 2:
        # Beside positions for each cell, x and y only count the columns and rows.
        spanned = {dim for name in fields for dim in dataset[name].dims}
        return dataset.drop_vars([*native, *(name for name in true if name in spanned)])
    if not native:
        return dataset
    along = {dim for name in native for dim in dataset[name].dims}
    if len({role for name, role in true.items() if along <= set(dataset[name].dims)}) == 2:
        return dataset.drop_vars(native)
    axes = {role: dataset[name] for name, role in native.items()}
    if not mapping or len(axes) < 2:
        raise _refusal(source, next(iter(native)), "the file has no grid mapping that says where it lies")
    positions = _unproject(axes["lon"], axes["lat"], mapping, source)
    plain = dataset.drop_vars([*native, *true])
    # A dimension called lon cannot stand beside a field of that name.
    plain = plain.rename_dims({dim: f"{dim}_index" for dim in _DEGREES if dim in plain.dims})
    return plain.assign_coords(
        {
            role: ([f"{dim}_index" if dim in _DEGREES else dim for dim in field.dims], field.data, _DEGREES[role])
            for role, field in zip(_DEGREES, positions, strict=True)
        }
    )


def _grid_mapping(dataset: xr.Dataset) -> Mapping[str, Any]:
    """Its attributes; none for plain longitudes and latitudes."""
    for array in dataset.data_vars.values():
        name = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")).partition(":")[0].strip()
        if name in dataset.variables:
            said = dataset[name].attrs
            is_projected = str(said.get("crs_wkt") or said.get("spatial_ref")).startswith("PROJ")
            if is_projected or said.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude":
                return said
    return {}


def _native_axis(dataset: xr.Dataset, name: Hashable, is_mapped: bool) -> str | None:
    """The role of a coordinate that runs along the grid's own system, and not along the globe."""
    variable = dataset[name]
    if variable.ndim > 2 or variable.dtype.kind not in "fiu":
        return None
    standard = str(variable.attrs.get("standard_name"))
    if role := _NATIVE_AXES.get(standard) or _NATIVE_AXES.get(str(name).lower() if name in dataset.dims else ""):
        # rioxarray and others also call true degrees a projection's coordinate.
        is_true = not is_mapped and standard.startswith("projection") and units_of(variable).startswith("degree")
        return None if is_true else role
    role = role_in(dataset, name) or {"X": "lon", "Y": "lat"}.get(str(variable.attrs.get("axis")))
    if role not in _DEGREES:
        return None
    is_rotated = variable.ndim == 1 and re.search(r"\brotated", str(variable.attrs.get("long_name")).lower())
    if _LENGTH.fullmatch(units_of(variable)) or (is_rotated and name in dataset.dims):
        return role
    # A grid mapping often outlives regridding, so it yields to an axis that calls itself a longitude.
    is_stated = standard in ("longitude", "latitude") or re.match(r"degrees?[_ ]?[en]", units_of(variable))
    is_named = str(name).lower().startswith(("lon", "lat")) and not units_of(variable)
    return role if is_mapped and name in dataset.dims and not (is_stated or is_named) else None


def _unproject(x: xr.DataArray, y: xr.DataArray, mapping: Mapping[str, Any], source: Path | str) -> list[xr.Variable]:
    import pyproj

    sizes = {**y.sizes, **x.sizes}
    check_size(int(np.prod(list(sizes.values()))), source, f"{x.name} by {y.name}")
    try:
        system = pyproj.CRS.from_cf(dict(mapping))
        to_globe = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError, TypeError) as error:
        raise _refusal(source, x.name, f"its grid mapping is incomplete or unknown ({error})") from error
    numbers = []
    for axis in (x, y):
        units, length = units_of(axis), _LENGTH.fullmatch(units_of(axis))
        if system.is_projected and length:
            factor = (1000 if length[1] else 1) / system.axis_info[0].unit_conversion_factor
        elif not system.is_projected and (not units or units in _RADIANS or units.startswith("degree")):
            factor = 180 / np.pi if units in _RADIANS else 1
        else:
            raise _refusal(source, axis.name, f"its units, {units!r}, do not suit its grid mapping")
        numbers.append(axis.variable.to_base_variable().set_dims(sizes).to_numpy().astype(float) * factor)
    degrees = to_globe.transform(*numbers)
    return [xr.Variable(tuple(sizes), np.where(np.isfinite(along), np.round(along, 6), np.nan)) for along in degrees]


def _refusal(source: Path | str, name: Hashable, reason: str) -> TablevalError:
    return TablevalError(
        f"{source}: {name!r} is a rotated or projected axis, not degrees of longitude or latitude, and {reason}. "
        "Add the true lon and lat, or bring the data to a regular grid, such as with cdo remapbil."
    )
