"""Station series that are padded or ragged (CF 9.3), as an array of stations by times."""

import contextlib
import math
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.io.gridded.fills import with_gaps
from tableval.io.gridded.roles import role_in
from tableval.io.limits import check_size
from tableval.io.time.names import holds_moments


def as_stations_by_times(dataset: xr.Dataset, source: Path | str) -> xr.Dataset:
    links = [
        name
        for name, variable in dataset.variables.items()
        if {"sample_dimension", "instance_dimension"} & {*variable.attrs}
    ]
    if links:
        kind = str(dataset.attrs.get("featureType", "timeSeries"))
        if kind.casefold() != "timeseries" or len(links) > 1:
            raise TablevalError(
                f"{source} is a ragged file of the type {kind!r}. Only one set of station series (timeSeries) can be "
                "read. Save a table with a row for each station and time."
            )
        station, sample, owners = _ragged(dataset, dataset[links[0]], source)
        return _spread(dataset.drop_vars(links), station, sample, owners, source)
    if padded := _padded(dataset):
        station, element = padded
        return _flattened(dataset, station, element, source)
    return dataset


def _ragged(dataset: xr.Dataset, link: xr.DataArray, source: Path | str) -> tuple[Hashable, Hashable, np.ndarray]:
    """The dimensions of the stations and of the samples, and each sample's station; -1 for unused room."""
    is_count = "sample_dimension" in link.attrs
    other = str(link.attrs["sample_dimension" if is_count else "instance_dimension"]).strip()
    if link.ndim == 1 and link.dtype.kind in "fiu" and other in dataset.dims and other not in link.dims:
        size = dataset.sizes[other]
        check_size(max(size, link.size), source, f"in {link.name!r}")
        numbers = with_gaps(link.variable)
        known = numbers[~np.isnan(numbers)]
        if ((known >= 0) & (known % 1 == 0)).all():
            if is_count and known.sum(dtype=float) <= size:
                owners = np.repeat(np.arange(link.size), np.nan_to_num(numbers).astype(int))
                return link.dims[0], other, np.pad(owners, (0, size - len(owners)), constant_values=-1)
            if not is_count and (known < size).all():
                return other, link.dims[0], np.nan_to_num(numbers, nan=-1).astype(int)
    rule = "counts that add up to no more than the length of" if is_count else "positions, counted from 0, along"
    raise TablevalError(
        f"{source}: {link.name!r} does not say which station each value is from. It must hold {rule} the dimension "
        f"{other!r}. Fetch or write the file again."
    )


def _padded(dataset: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """The dimensions of the stations and of their elements, if each station has times of its own."""
    for name, variable in dataset.variables.items():
        if variable.ndim == 2 and role_in(dataset, name) in ("time", "date"):
            for station, element in (variable.dims, variable.dims[::-1]):
                along = [other for other in dataset.variables if dataset[other].dims == (station,)]
                roles = {role_in(dataset, other) for other in (station, *along)}
                if "station" in roles or {"lon", "lat"} <= roles:
                    return station, element
    return None


def _flattened(dataset: xr.Dataset, station: Hashable, element: Hashable, source: Path | str) -> xr.Dataset:
    stations, elements = dataset.sizes[station], dataset.sizes[element]
    flat = {}
    for name, variable in dataset.variables.items():
        if element in variable.dims and name != element:
            others = {dim: size for dim, size in variable.sizes.items() if dim not in (station, element)}
            check_size(stations * elements * math.prod(others.values()), source, f"in {name!r}")
            values = variable.set_dims({station: stations, element: elements, **others}).to_numpy()
            flat[name] = xr.Variable(
                (element, *others), values.reshape(-1, *others.values()), variable.attrs, variable.encoding
            )
    samples = dataset.drop_dims([element]).assign(flat).set_coords([name for name in flat if name in dataset.coords])
    return _spread(samples, station, element, np.repeat(np.arange(stations), elements), source)


def _spread(
    dataset: xr.Dataset, station: Hashable, sample: Hashable, owners: np.ndarray, source: Path | str
) -> xr.Dataset:
    along = {
        name: variable.transpose(sample, ...) for name, variable in dataset.variables.items() if sample in variable.dims
    }
    roles = {name: role_in(dataset, name) for name in along}
    times = [name for name, variable in along.items() if variable.ndim == 1 and holds_moments(dataset[name])]
    if not times:
        raise TablevalError(f"{source} has no times along {sample!r}. Give them units such as 'days since 1981-01-01'.")
    times = [name for name in times if roles[name]] or times[:1]
    bounds = {along[name].attrs.get("bounds") for name in times}
    bounds |= {f"{name}_{end}" for name in times for end in ("bnds", "bounds")}
    labels = {
        name: _values(variable)
        for name, variable in along.items()
        if name in times or name in bounds or roles[name] in ("lead_time", "member", "year", "month")
    }
    used = np.flatnonzero((owners >= 0) & ~xr.Variable(sample, labels[times[0]], fastpath=True).isnull().to_numpy())
    kept, rows = np.unique(owners[used], return_inverse=True)
    keys = [_days_or_moments(along[times[0]], labels[times[0]][used], rows)]
    keys += [labels[name][used] for name in labels if name != times[0] and name not in bounds]
    first, columns = _slots(keys, rows)

    result = dataset.drop_dims([sample])
    placed = {role_in(result, name) for name in result.variables}
    if "station" not in placed:
        # Numbered before the empty ones are left out.
        result.coords["station"] = (station, np.arange(dataset.sizes[station]))
    result = result.isel({station: kept})
    for name, variable in along.items():
        if name in labels:
            result.coords[name] = (variable.dims, labels[name][used[first]], variable.attrs)
        elif roles[name] in ("lon", "lat"):
            # A station that moves is still one station, at its first position.
            if roles[name] not in placed:
                result.coords[name] = (
                    station,
                    _values(variable)[used[np.unique(rows, return_index=True)[1]]],
                    variable.attrs,
                )
        elif variable.dtype.kind in "fiub" and name != sample and name not in dataset.coords:
            shape = (len(kept), len(first), *variable.shape[1:])
            check_size(math.prod(shape), source, f"{len(kept):,} stations by {len(first):,} times")
            values = variable.to_numpy()
            cube = np.full(shape, np.nan, values.dtype if values.dtype.kind == "f" else float)
            cube[rows, columns] = values[used]
            result[name] = xr.Variable((station, *variable.dims), cube, variable.attrs, variable.encoding)
    return result.swap_dims({sample: times[0]}) if len(times) == 1 and times[0] != sample else result


def _values(variable: xr.Variable) -> np.ndarray:
    return with_gaps(variable) if variable.dtype.kind in "fiu" else variable.to_numpy()


def _days_or_moments(time: xr.Variable, stamps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Stations that are read once a day share their days, though each has its own hour."""
    with contextlib.suppress(ValueError, OverflowError):
        units = {name: time.attrs[name] for name in ("units", "calendar") if name in time.attrs}
        moments = xr.decode_cf(xr.Dataset({"at": ("sample", stamps, units)}))["at"].to_numpy()
        if moments.dtype.kind == "M":
            days = moments.astype("datetime64[D]").astype(int)
            if pl.DataFrame({"row": rows, "day": days}).n_unique() == len(days):
                return days
    return stamps


def _slots(keys: list[np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sample for each place on the shared axis, and each sample's place. A time that a station repeats gets two."""
    ranks = pl.DataFrame({str(at): np.unique(key, return_inverse=True)[1] for at, key in enumerate(keys)})
    repeats = ranks.with_columns(row=rows).select(
        *ranks.columns, repeat=pl.int_range(pl.len()).over(*ranks.columns, "row")
    )
    slots = repeats.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
    return np.unique(slots, return_index=True, return_inverse=True)[1:]
