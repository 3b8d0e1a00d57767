"""GeoTIFF: the centres of its cells, and what its bands stand for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.geo.coordinates import clean_degrees, wrap_longitudes
from tableval.io.gridded.labels import Key, SelectedBox, as_series
from tableval.io.gridded.values import StoredValues, stored_variable
from tableval.io.input_files import InputFile, require_extra
from tableval.io.limits import most_values
from tableval.io.registry import Format
from tableval.io.selection import Selection, match_variables
from tableval.io.time.file_names import UnclearName, period_in_name
from tableval.model.cube import STORED_AT, Cube, Origin, stored_labels
from tableval.model.keys import KeyedTable
from tableval.model.periods import Period, period_columns
from tableval.model.quantities import value_kind
from tableval.schema.columns import KEY_ROLES, role_of
from tableval.schema.periods import month_number, stand_for_months

if TYPE_CHECKING:
    from tableval.io.gridded.rasters import Header, Raster

_NUMBERED = {"lead_time": r"(?:lead(?:.?time)?|l)", "forecastMonth": "forecast.?month", "member": "(?:member|ens|m)"}
_CHIRPS_TOTAL = re.compile(r"(?!.*(anom|spi|score|perc|pct)).*chirps?-v\d\.\d\.\d{4}(\.\d\d?)*\.tif")
_UNNAMED_BAND = re.compile(r"((band|layer|lyr|b)[ _.]?\d*)?", re.IGNORECASE)
# Hundreds of files on one grid share one list of its cells, for as long as any of them is in use.
_PLACES: WeakValueDictionary[tuple[Any, ...], KeyedTable] = WeakValueDictionary()


def _open(file: InputFile, selection: Selection) -> Cube:
    require_extra("rasterio", "GeoTIFF", file.path)
    from tableval.io.gridded.rasters import Raster

    raster = Raster(file)
    with raster.opened() as dataset:
        header = raster.header(dataset)
    header = header._replace(units=tuple(units or _units_by_name(file.path) for units in header.units))
    periods = _periods(header.descriptions, file)
    if len(header.bands) == 1 and periods is None and not _axis(header.descriptions):
        return _one_map(raster, header, selection)
    return _several_bands(raster, header, periods, selection)


def _one_map(raster: "Raster", header: "Header", selection: Selection) -> Cube:
    """Without xarray, which would take longer than the values."""
    name = header.descriptions[0]
    if _UNNAMED_BAND.fullmatch(name) or raster.path.name.startswith(name):
        name = "value"
    elif role_of(name) in KEY_ROLES and len(name) > 1:
        name += "_value"
    match_variables(selection.variables or (), [name], raster.name)
    places = _places(header, selection, raster.name)
    cells = _Map(raster, header, places.keys[STORED_AT].to_numpy())
    values = StoredValues(cells, (1, places.height), raster, name, selection.is_for_scoring)
    variable = stored_variable(values, as_series(np.empty(0, header.dtype)).dtype, _attributes(raster, header, 0))
    layers = stored_labels(pl.DataFrame(height=1), np.zeros(1, np.int64))
    return Cube(places, layers, {name: variable}, ["lon", "lat", name], origin=Origin(raster.name))


def _places(header: "Header", selection: Selection, source: str) -> KeyedTable:
    grid = (header.transform, header.shape, selection.bbox)
    if places := _PLACES.get(grid):
        return places
    lon, lat = _centres(header)
    keys = {
        "lon": Key(("lon",), lon.shape, pl.Series(wrap_longitudes(clean_degrees(lon)))),
        "lat": Key(("lat",), lat.shape, pl.Series(wrap_longitudes(clean_degrees(lat)))),
    }
    box = SelectedBox({"lat": len(lat), "lon": len(lon)}, keys, selection, source)
    if box.sizes["lat"] * box.sizes["lon"] > most_values():
        box.check_size(1)
    places, indices = box.labels(keys, ["lat", "lon"])
    if len(lon) > 2 and np.isclose(abs(lon[-1] - lon[0]), 360):  # the first meridian again
        places = places.take(np.flatnonzero(indices["lon"] < len(lon) - 1))
    _PLACES[grid] = places
    return places


@dataclass(frozen=True, eq=False)
class _Map:
    """A reader of a file's only band."""

    raster: "Raster"
    header: "Header"
    cells: np.ndarray  # the number of each place's cell, counted along the rows

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        if not (len(layers) and len(places)):
            return np.empty((len(layers), len(places)), self.header.dtype)
        rows, columns = np.divmod(self.cells[places], self.header.shape[1])
        window = _read_window(self.raster, self.header, self.header.bands, rows, columns)
        return window[0, rows - rows.min(), columns - columns.min()][None].repeat(len(layers), axis=0)


def _several_bands(raster: "Raster", header: "Header", periods: pl.DataFrame | None, selection: Selection) -> Cube:
    """The bands are variables if each has a name. Otherwise they are the layers of one."""
    import xarray as xr

    from tableval.io.gridded.arrays import lazy_variable
    from tableval.io.gridded.datasets import open_dataset

    names, units = header.descriptions, header.units
    axis = _axis(names) if periods is None else None
    dim, labels = axis or ("band", list(range(1, len(names) + 1)))
    shape = (len(names), *header.shape)
    stored = xr.DataArray(lazy_variable((dim, "lat", "lon"), shape, header.dtype, partial(_read_box, raster, header)))
    lon, lat = _centres(header)
    are_named = len(set(names)) == len(names) and not any(map(_UNNAMED_BAND.fullmatch, names))
    if are_named and periods is None and axis is None:
        variables = {
            name: stored[band].assign_attrs(_attributes(raster, header, band)) for band, name in enumerate(names)
        }
        dataset = xr.Dataset(variables, {"lon": lon, "lat": lat})
    elif len(set(units)) == 1:
        dataset = xr.Dataset(
            {"value": stored.assign_attrs(_attributes(raster, header, 0))}, {"lon": lon, "lat": lat, dim: labels}
        )
    else:
        raise TablevalError(
            f"The bands of {raster.name} are in {show_list(sorted(set(units)))}. Save each kind on its own."
        )
    cube = open_dataset(dataset, selection, raster)
    assert isinstance(cube, Cube)
    return cube if periods is None else cube.relabelled(periods)


def _read_box(raster: "Raster", header: "Header", picks: Sequence[np.ndarray]) -> np.ndarray:
    bands, rows, columns = picks
    values = _read_window(raster, header, [header.bands[band] for band in bands], rows, columns)
    for axis, along in ((1, rows), (2, columns)):
        if (np.diff(along) != 1).any():
            values = values.take(along - along.min(), axis)
    return values


def _read_window(
    raster: "Raster", header: "Header", bands: Sequence[int], rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The smallest window that holds these rows and columns."""
    from tableval.io.gridded.rasters import read_window

    down, across = (range(along.min(), along.max() + 1) for along in (rows, columns))
    with raster.opened() as dataset:
        return read_window(dataset, bands, down, across, header.dtype)


def _centres(header: "Header") -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and the latitudes."""
    transform, (height, width) = header.transform, header.shape
    return _along(transform.c, transform.a, width), _along(transform.f, transform.e, height)


def _along(edge: float, step: float, count: int) -> np.ndarray:
    """The edge and the step have often been through single precision."""
    exact = edge + step * (np.arange(count) + 0.5)
    meant = clean_degrees(exact.astype(np.float32))
    return meant if np.array_equal(meant, meant.round(3)) else exact


def _attributes(raster: "Raster", header: "Header", band: int) -> dict[str, str]:
    """A file of anomalies often says so only in its name."""
    attributes = {"units": header.units[band], "long_name": header.long_names[band]}
    if len(set(header.units)) == 1 and value_kind(raster.path.name) == "anomaly":
        attributes["units_metadata"] = "temperature: difference"
    return attributes


def _units_by_name(path: Path) -> str:
    return "mm" if _CHIRPS_TOTAL.match(f"{path.parent.name}/{path.name}".casefold()) else ""


def _periods(descriptions: Sequence[str], file: InputFile) -> pl.DataFrame | None:
    """A row for each band, if all are described by dates."""
    if descriptions[0] and file.path.name.startswith(descriptions[0]) and len(descriptions) == 1:
        return None  # R describes a band by the name of its file
    try:
        named = [period_in_name(text, file.hints.date_format) for text in descriptions]
        if any(found and found.part for found in named):
            raise UnclearName("their last number may count dekads, pentads or days")
        periods = [found.period for found in named if found]
        if len(periods) < len(named) or (len(set(periods)) == 1 < len(periods)):
            return None
        if len(set(periods)) < len(periods) or len({(period.vague, bool(period.months)) for period in periods}) > 1:
            raise UnclearName("some are repeated, or they are of different kinds")
    except UnclearName as fault:
        raise TablevalError(
            f"The dates of the bands of {file.path} ({show_list(descriptions, 3)}) are unclear: {fault}. Describe each "
            "band as in 1981-01-15, or say how they are written with date_format=.",
            arguments=["date_format"],
        ) from None
    if len(periods) > 1 and not (periods[0].months or periods[0].vague) and stand_for_months(p.start for p in periods):
        periods = [Period(period.start.replace(day=1), 1) for period in periods]
    return period_columns(periods)


def _axis(descriptions: Sequence[str]) -> tuple[str, list[int]] | None:
    for dim, word in _NUMBERED.items():
        matches = [re.fullmatch(rf"{word}[ _=]?(\d{{1,4}})", text, re.IGNORECASE) for text in descriptions]
        if all(matches):
            return dim, [int(match[1]) for match in matches if match]
    months = [month for text in descriptions if (month := month_number(text))]
    return ("month", months) if len(months) == len(descriptions) > 1 else None


FORMAT = Format(
    name="GeoTIFF",
    suffixes=(".tif", ".tiff"),
    recognise=lambda file: file.begins_with(rb"II[*+]\x00|MM\x00[*+]"),
    open=_open,
    may_be_compressed=True,
    is_dated_by_name=True,
)
