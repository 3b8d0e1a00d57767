"""A GeoTIFF as a labelled array: the centres of its cells, and what its bands stand for."""

import gzip
import re
from functools import lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import polars as pl
import xarray as xr
from rasterio.crs import CRS
from rasterio.enums import ColorInterp
from xarray.core import indexing

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Caution
from tableval.geo.coordinates import clean_degrees
from tableval.io.finding.dated_names import UnclearName, period_in_name
from tableval.io.finding.dating import with_layer_labels
from tableval.io.formats.geotiff.pixels import Pixels, opened
from tableval.io.formats.geotiff.tags import check_tags
from tableval.io.gridded.labelled import LabelledArray, Labels, Variable
from tableval.io.gridded.labelling import label_dataset
from tableval.io.gridded.without_dask import spare_dask_import
from tableval.io.input_files import InputFile
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.schema.periods import month_number, stand_for_months
from tableval.schema.target_periods import Period, period_columns

_NUMBERED = {"lead_time": r"(?:lead(?:.?time)?|l)", "forecastMonth": "forecast.?month", "member": "(?:member|ens|m)"}
_CHIRPS_TOTAL = re.compile(r"(?!.*(anom|spi|score|perc|pct)).*chirps?-v\d\.\d\.\d{4}(\.\d\d?)*\.tif")
# Hundreds of files on one grid share one list of its cells, for as long as any of them is in use.
_places: WeakValueDictionary[tuple[Any, ...], Labels] = WeakValueDictionary()
_TAKEN_AS_DEGREES = Text("A GeoTIFF in {folder} names no coordinate system. Its coordinates were taken as degrees.")


def open_geotiff(file: InputFile, selection: Selection) -> LabelledArray:
    spare_dask_import()
    path, is_gzipped = file.path, file.unpacker is gzip.open
    if file.unpacker and not is_gzipped:
        raise TablevalError(f"{path} is compressed by another method than gzip. Unpack it first, with 7-Zip.")
    if is_gzipped:
        file.check_unpacks()
    else:
        check_tags(path)
    with opened(path.absolute(), is_gzipped) as raster:
        _check_raster(raster, file)
        is_scaled = set(raster.scales) != {1} or any(raster.offsets)
        dtype = np.dtype(float) if is_scaled else np.promote_types(raster.dtypes[0], np.float32)
        pixels = Pixels(path.absolute(), is_gzipped, (raster.count, *raster.shape), dtype)
        transform, descriptions = raster.transform, [(text or "").strip() for text in raster.descriptions]
        units = [own or _units(raster, band, path) for band, own in enumerate(raster.units, 1)]
    stored = xr.Variable(("band", "lat", "lon"), indexing.LazilyIndexedArray(pixels))
    periods = _periods(descriptions, file)
    variables, along = _bands(stored, descriptions, units, path, periods is not None)

    grid = (transform, pixels.shape, selection, *variables)
    is_one_field = pixels.shape[0] == 1 and not along
    if is_one_field and (places := _places.get(grid)):
        own = {name: Variable.of(xr.DataArray(field)) for name, field in variables.items()}
        one_layer = Labels(pl.DataFrame(height=1), {})
        return LabelledArray(path, own, places, one_layer, dict(stored[0].sizes), ("lon", "lat", *own), _nothing_open)
    lon = _centres(transform.c, transform.a, pixels.shape[2])
    lat = _centres(transform.f, transform.e, pixels.shape[1])
    dataset = xr.Dataset(variables, {"lon": lon, "lat": lat, **along})
    array = label_dataset(dataset, selection, path, _nothing_open)
    assert isinstance(array, LabelledArray)
    if is_one_field and list(array.variables) == list(variables):
        _places[grid] = array.place_labels
    return with_layer_labels(array, periods[array.layer_labels.indices["band"]]) if periods is not None else array


def _nothing_open() -> None:
    """Each read closes the file itself."""


def _check_raster(raster: Any, file: InputFile) -> None:
    path, transform = file.path, raster.transform
    if transform.is_identity or (ColorInterp.red in raster.colorinterp and not any(raster.descriptions)):
        raise TablevalError(f"{path} is a picture, or has no coordinates. Ask its publisher for the numbers on a grid.")
    if "complex" in raster.dtypes[0]:
        raise TablevalError(f"{path} holds complex numbers. Save the real values that you want to verify.")
    check_size(sum(raster.shape), path, "along its two sides")
    west, north = transform.c, transform.f
    east, south = west + transform.a * raster.width, north + transform.e * raster.height
    fits = max(abs(west), abs(east)) <= 360 + abs(transform.a) and max(abs(south), abs(north)) <= 90 + abs(transform.e)
    if transform.b or transform.d or not fits or (raster.crs and not _is_in_degrees(raster.crs.wkt)):
        raise TablevalError(
            f"{path} is projected or rotated, and not on a grid of longitudes and latitudes. Convert it with "
            "`gdalwarp -t_srs EPSG:4326 -r average in.tif out.tif`, or with Warp in QGIS."
        )
    if not raster.crs:
        file.tell_once(Caution(_TAKEN_AS_DEGREES, folder=str(path.absolute().parent)))


@lru_cache(maxsize=8)
def _is_in_degrees(wkt: str) -> bool:
    """Rotated poles, grads and the meridian of Paris also count as geographic."""
    crs = CRS.from_wkt(wkt)
    terms = crs.to_dict()
    return terms.get("proj") == "longlat" and not terms.get("pm") and np.isclose(crs.units_factor[1], np.pi / 180)


def _centres(edge: float, step: float, count: int) -> np.ndarray:
    """The edge and the step have often been through single precision."""
    exact = edge + step * (np.arange(count) + 0.5)
    meant = clean_degrees(exact.astype(np.float32))
    return meant if np.array_equal(meant, meant.round(3)) else exact


def _units(raster: Any, band: int, path: Path) -> str:
    tags = {name.casefold(): text for name, text in (raster.tags() | raster.tags(band)).items()}
    return tags.get("units") or ("mm" if _CHIRPS_TOTAL.match(f"{path.parent.name}/{path.name}".casefold()) else "")


def _periods(descriptions: list[str], file: InputFile) -> pl.DataFrame | None:
    """A row for each band, if all are described by dates."""
    if descriptions[0] and file.path.name.startswith(descriptions[0]) and len(descriptions) == 1:
        return None  # R describes a band by the name of its file
    try:
        named = [period_in_name(text, file.hints.date_format) for text in descriptions]
        if any(own and own.part for own in named):
            raise UnclearName("their last number may count dekads, pentads or days")
        periods = [own.period for own in named if own]
        if len(periods) < len(named) or (len(set(periods)) == 1 < len(periods)):
            return None
        if len(set(periods)) < len(periods) or len({(own.vague, bool(own.months)) for own in periods}) > 1:
            raise UnclearName("some are repeated, or they are of different kinds")
    except UnclearName as fault:
        raise TablevalError(
            f"The dates of the bands of {file.path} ({show_list(descriptions, 3)}) are unclear: {fault}. Describe each "
            "band as in 1981-01-15, or say how they are written with date_format=.",
            arguments=["date_format"],
        ) from None
    if len(periods) > 1 and not (periods[0].months or periods[0].vague) and stand_for_months(p.start for p in periods):
        periods = [Period(own.start.replace(day=1), 1) for own in periods]
    return period_columns(periods)


def _bands(
    stored: xr.Variable, descriptions: list[str], units: list[str], path: Path, are_dated: bool
) -> tuple[dict[str, xr.Variable], dict[str, list[int]]]:
    """The variables, and the coordinate that the bands lie along if they are not variables themselves."""
    along = None if are_dated else _axis(descriptions)
    are_named = len(set(descriptions)) == len(descriptions) and not any(
        re.fullmatch(r"((band|layer|lyr|b)[ _.]?\d*)?", text, re.IGNORECASE) for text in descriptions
    )
    if not (are_dated or along) and (are_named or len(descriptions) == 1):
        is_own = are_named and not (len(descriptions) == 1 and path.name.startswith(descriptions[0]))
        names = descriptions if is_own else ["value"]
        return {name: _with_units(stored[band], units[band]) for band, name in enumerate(names)}, {}
    if len(set(units)) > 1:
        raise TablevalError(f"The bands of {path} are in {show_list(sorted(set(units)))}. Save each kind on its own.")
    dim, labels = along or ("band", list(range(1, len(descriptions) + 1)))
    stored.dims = (dim, "lat", "lon")
    return {"value": _with_units(stored, units[0])}, {dim: labels}


def _axis(descriptions: list[str]) -> tuple[str, list[int]] | None:
    for dim, word in _NUMBERED.items():
        matches = [re.fullmatch(rf"{word}[ _=]?(\d{{1,4}})", text, re.IGNORECASE) for text in descriptions]
        if all(matches):
            return dim, [int(match[1]) for match in matches if match]
    months = [month for text in descriptions if (month := month_number(text))]
    return ("month", months) if len(months) == len(descriptions) > 1 else None


def _with_units(field: xr.Variable, units: str) -> xr.Variable:
    field.attrs = {"units": units} if units else {}
    return field
