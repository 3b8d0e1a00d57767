"""GeoTIFF: the centres of its cells, and what its bands stand for.

What the table gets, by the descriptions of the bands:

- one band with no description: `value`.
- dates, such as `1981-01` or `X1981.01.15`: the period, and `value`.
- `below`, `normal` and `above`: tercile probabilities, as fractions.
- `member 1`, `lead 0`, `forecastMonth 1` or `Jan`, and so on: `member`, `lead_time` or `month`, and `value`.
- other names, such as `tmin` and `tmax`: a column each.
- several bands with no description: `band`, and `value`.

In every file:

- The nodata value becomes null, and so does whatever a mask, a `.msk` file or an alpha band hides. So does -9999, which
  CHIRPS does not always declare. The scale and the offset are applied afterwards.
- Units come from the band, or from a tag called `units`. Totals that have CHIRPS's own file names are in mm.
- A projected or rotated grid is an error, which gives the command to convert it. A file that names no coordinate system
  is taken to be in degrees, with a warning.
- Files such as `.ovr`, `.tfw` and `.aux.xml` beside a raster are not taken for data. The position, nodata value and
  descriptions in the last two are used.
- Of a long series with one map in each file, `align` opens only the first file and those of the periods that it needs.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.threads import in_batches
from tableval.io import mismatches
from tableval.io.gridded.labels import Key, SelectedBox, as_series
from tableval.io.gridded.stacking import match_places
from tableval.io.gridded.storage import Storage
from tableval.io.gridded.values import StoredValues, stored_variable
from tableval.io.input_files import InputFile, require_extra
from tableval.io.limits import most_values
from tableval.io.registry import Format
from tableval.io.selection import Selection, match_variables
from tableval.io.time.file_names import UnclearName, period_in_name
from tableval.io.time.files import named_period
from tableval.model.columns import KEY_ROLES, role_of
from tableval.model.coordinates import clean_degrees, wrap_longitudes
from tableval.model.cube import STORED_AT, Cube, Origin, stored_labels
from tableval.model.keys import KeyedTable
from tableval.model.months import month_number, stand_for_months
from tableval.model.periods import Period, period_columns
from tableval.model.quantities import value_kind
from tableval.model.units import are_same_units

if TYPE_CHECKING:
    from tableval.io.gridded.rasters import Header, Raster

Box: TypeAlias = tuple[float, float, float, float]

_NUMBERED = {"lead_time": r"(?:lead(?:.?time)?|l)", "forecastMonth": "forecast.?month", "member": "(?:member|ens|m)"}
_CHIRPS_TOTAL = re.compile(r"(?!.*(anom|spi|score|perc|pct)).*chirps?-v\d\.\d\.\d{4}(\.\d\d?)*\.tif")
_SIGNATURE = rb"II[*+]\x00|MM\x00[*+]"
_UNNAMED_BAND = re.compile(r"((band|layer|lyr|b)[ _.]?\d*)?", re.IGNORECASE)
# Hundreds of files on one grid share one list of its cells, for as long as any of them is in use.
_PLACES: WeakValueDictionary[tuple[Any, ...], KeyedTable] = WeakValueDictionary()


def _open(file: InputFile, selection: Selection) -> Cube:
    require_extra("rasterio", "GeoTIFF", file.path)
    from tableval.io.gridded.rasters import Raster

    raster = Raster(file)
    header = _read_header(raster)
    periods = _periods(header.descriptions, file)
    if _is_one_map(header) and periods is None:
        return _maps([raster], header, pl.DataFrame(height=1), selection)
    return _several_bands(raster, header, periods, selection)


def _open_series(files: list[InputFile], selection: Selection) -> Cube | None:
    """Files that each hold one map and are dated by their names, such as those of CHIRPS. None for any others.

    For a score, only the first is opened now. The others are held against it if they are ever read.
    """
    require_extra("rasterio", "GeoTIFF", files[0].path)
    from tableval.io.gridded.rasters import Raster

    undated_names = {re.sub(r"\d+", "0", file.path.name.removesuffix(".gz")) for file in files}
    if len(undated_names) > 1 or not files[0].begins_with(_SIGNATURE):
        return None
    rasters = [Raster(file) for file in files]
    header = _read_header(rasters[0])
    if not _is_one_map(header) or _periods(header.descriptions, files[0]) is not None:
        return None
    periods = [period for file in files if (period := named_period(file, []))]
    if len(set(periods)) < len(files) or len({(period.months, period.vague) for period in periods}) > 1:
        return None
    if not periods[0].months and stand_for_months(period.start for period in periods):
        return None
    if not selection.is_for_scoring:
        model = _Likeness.of(rasters[0], header)
        if any(_Likeness.of(raster, _read_header(raster)) != model for raster in rasters[1:]):
            return None
    order = sorted(range(len(files)), key=lambda at: periods[at].start)
    return _maps(
        [rasters[at] for at in order], header, period_columns([periods[at] for at in order]), selection, rasters[0]
    )


def _read_header(raster: "Raster", dataset: Any = None) -> "Header":
    if dataset is None:
        with raster.reading(), raster.opened(is_first_look=True) as opened:
            return _read_header(raster, opened)
    header = raster.header(dataset)
    return header._replace(units=tuple(units or _units_by_name(raster.path) for units in header.units))


def _is_one_map(header: "Header") -> bool:
    return len(header.bands) == 1 and not _axis(header.descriptions)


class _Likeness(NamedTuple):
    """What the files of one series share."""

    grid: tuple[Any, tuple[int, int]]
    bands: int
    variable: str
    units: str

    @classmethod
    def of(cls, raster: "Raster", header: "Header") -> "_Likeness":
        name = header.descriptions[0]
        if _UNNAMED_BAND.fullmatch(name) or raster.path.name.startswith(name):
            name = "value"
        elif role_of(name) in KEY_ROLES and len(name) > 1:
            name += "_value"
        return cls((header.transform, header.shape), len(header.bands), name, header.units[0])


def _maps(
    rasters: list["Raster"], header: "Header", layers: pl.DataFrame, selection: Selection, first: "Raster | None" = None
) -> Cube:
    """A layer for each file, without xarray, which would take longer than the values. The header is the `first`'s."""
    first = first or rasters[0]
    source = first.name if len(rasters) == 1 else str(Path(first.name).parent)
    name = _Likeness.of(first, header).variable
    match_variables(selection.variables or (), [name], first.name)
    places = _places(header, selection.bbox, first.name)
    cells = _Maps(rasters, first, header, selection.bbox, places)
    values = StoredValues(cells, (len(rasters), places.height), Storage(source), name, selection.is_for_scoring)
    variable = stored_variable(values, as_series(np.empty(0, header.dtype)).dtype, _attributes(first, header, 0))
    labels = stored_labels(layers, np.arange(len(rasters)) * math.prod(header.shape))
    return Cube(places, labels, {name: variable}, ["lon", "lat", *layers.columns, name], origin=Origin(source))


def _places(header: "Header", bbox: Box | None, source: str) -> KeyedTable:
    grid = (header.transform, header.shape, bbox)
    if places := _PLACES.get(grid):
        return places
    lon, lat = _centres(header)
    keys = {
        "lon": Key(("lon",), lon.shape, pl.Series(wrap_longitudes(clean_degrees(lon)))),
        "lat": Key(("lat",), lat.shape, pl.Series(wrap_longitudes(clean_degrees(lat)))),
    }
    box = SelectedBox({"lat": len(lat), "lon": len(lon)}, keys, Selection(bbox=bbox), source)
    if box.sizes["lat"] * box.sizes["lon"] > most_values():
        box.check_size(1)
    places, indices = box.labels(keys, ["lat", "lon"])
    if len(lon) > 2 and np.isclose(abs(lon[-1] - lon[0]), 360):  # the first meridian again
        places = places.take(np.flatnonzero(indices["lon"] < len(lon) - 1))
    _PLACES[grid] = places
    return places


@dataclass(frozen=True, eq=False)
class _Maps:
    """A reader of files that each hold one layer."""

    rasters: list["Raster"]
    first: "Raster"
    header: "Header"  # of the first
    bbox: Box | None
    places: KeyedTable

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        values = np.empty((len(layers), len(places)), self.header.dtype)
        if not values.size:
            return values
        model = _Likeness.of(self.first, self.header)
        usual_window = _Window.around(self.places, places, self.header)

        def read(at: int) -> None:
            raster = self.rasters[layers[at]]
            with raster.reading(), raster.opened() as dataset:
                header = _read_header(raster, dataset)
                is_alike = _Likeness.of(raster, header) == model
                window = usual_window if is_alike else self._window_in_other(raster, header, places)
                values[at] = window.read(dataset, header)

        in_batches(read, range(len(layers)))
        return values

    def _window_in_other(self, raster: "Raster", header: "Header", places: np.ndarray) -> "_Window":
        """A file may spell its units otherwise, or have the same cells in another order. Anything else is an error."""
        ours, theirs = _Likeness.of(self.first, self.header), _Likeness.of(raster, header)
        names = self.first.name, raster.name
        if theirs.bands > 1 or theirs.variable != ours.variable:
            raise mismatches.different_variables(*names, ours.variable, header.descriptions)
        if ours.units and theirs.units and not are_same_units(ours.units, theirs.units):
            raise mismatches.different_units(*names, ours.variable, (ours.units, theirs.units))
        cells = _places(header, self.bbox, raster.name)
        if (rows := match_places(self.places.frame, cells.frame)) is None:
            raise mismatches.different_grids(*names, (self.places.frame, cells.frame))
        return _Window.around(cells, rows[places], header)


class _Window(NamedTuple):
    """The smallest part of a map that holds some places."""

    rows: range
    columns: range
    cells: np.ndarray  # where each place lies in it, counted along the rows

    @classmethod
    def around(cls, places: KeyedTable, wanted: np.ndarray, header: "Header") -> "_Window":
        down, across = np.divmod(places.keys[STORED_AT].to_numpy()[wanted], header.shape[1])
        rows, columns = _span(down), _span(across)
        return cls(rows, columns, (down - rows.start) * len(columns) + across - columns.start)

    def read(self, dataset: Any, header: "Header") -> np.ndarray:
        from tableval.io.gridded.rasters import read_window

        return read_window(dataset, header.bands, self.rows, self.columns, header.dtype).take(self.cells)


def _span(indices: np.ndarray) -> range:
    return range(indices.min(), indices.max() + 1)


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
    from tableval.io.gridded.rasters import read_window

    bands, rows, columns = picks
    with raster.opened() as dataset:
        values = read_window(dataset, [header.bands[at] for at in bands], _span(rows), _span(columns), header.dtype)
    for axis, along in ((1, rows), (2, columns)):
        if (np.diff(along) != 1).any():
            values = values.take(along - along.min(), axis)
    return values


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
    recognise=lambda file: file.begins_with(_SIGNATURE),
    open=_open,
    open_series=_open_series,
    may_be_compressed=True,
    is_dated_by_name=True,
)
