"""Shapes with their attributes: from GeoJSON or a table with a column of WKB, and from any coordinate system."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step

GEOMETRY = "geometry"

REPROJECT = (
    "Set their true coordinate system in a GIS, and save them in longitude and latitude (EPSG:4326): "
    "in QGIS, Export > Save Features As."
)
# An edge that is straight in a projection is curved in degrees, so it gets a point this often.
_EDGE_METRES = 10_000


_SHAPES_REPROJECTED = Text("Converted the boundaries from {system} to longitude and latitude.")


@dataclass(frozen=True)
class Feature:
    attributes: Mapping[str, Any]
    # A shapely geometry in longitude and latitude, or None.
    geometry: Any


def has_geometry(schema: Mapping[str, Any]) -> bool:
    return schema.get(GEOMETRY) == pl.Binary


def from_geojson(content: Any, source: str, crs: Any = None) -> list[Feature]:
    import shapely
    from shapely.geometry import shape

    if not isinstance(content, Mapping) or content.get("type") in (None, "Topology"):
        raise TablevalError(f"{source} are not GeoJSON. Save them as GeoJSON, a GeoPackage or a shapefile.")
    try:
        listed = content.get("features", [content if content["type"] == "Feature" else {"geometry": content}])
        attributes = [dict(item.get("properties") or {}) for item in listed]
        flat = [shapely.force_2d(shape(item["geometry"])) if item["geometry"] else None for item in listed]
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, shapely.errors.ShapelyError) as error:
        raise TablevalError(f"{source} are not valid GeoJSON ({error}). Save them again from a GIS.") from error
    geometries = np.array(flat, dtype=object)
    # GeoJSON is in degrees by its standard, and converters leave the old system's name behind.
    crs = None if look_like_degrees(geometries) else crs or _named_system(content.get("crs"))
    return list(map(Feature, attributes, in_degrees(geometries, crs, source)))


def _named_system(member: Any) -> str | None:
    """Only a code is taken: a link is never followed."""
    code = re.search(r"\b(EPSG|ESRI)(?::[\d.]*:|:|/0/|', 'properties': \{'code': )(\d+)", str(member), re.IGNORECASE)
    return code and f"{code[1]}:{code[2]}"


def from_wkb(outlines: Any, source: str) -> Any:
    import shapely

    try:
        geometries = shapely.from_wkb(np.array(outlines, dtype=object), on_invalid="fix")  # closes open rings
    except (TypeError, NotImplementedError, shapely.errors.ShapelyError) as error:
        raise TablevalError(f"{source} are not valid WKB ({error}). Save them again from a GIS.") from error
    for number, (outline, geometry) in enumerate(zip(outlines, geometries, strict=True), 1):
        if outline is not None and geometry is None:
            raise TablevalError(f"{source} are damaged: shape {number:,} cannot be read. Mend or delete it in a GIS.")
    return shapely.force_2d(geometries)


def from_table(table: pl.DataFrame, source: str) -> list[Feature]:
    if GEOMETRY not in table.columns:
        raise TablevalError(
            f"{source} are a table without the column 'geometry'; it has {show_list(table.columns)}. "
            "Give a file of polygons, or the table that read_table makes of one."
        )
    rows = table.to_dicts()
    geometries = from_wkb([row.pop(GEOMETRY) for row in rows], source)
    return list(map(Feature, rows, in_degrees(geometries, None, source)))


def to_table(features: Sequence[Feature]) -> pl.DataFrame:
    import shapely

    names = dict.fromkeys(name for feature in features for name in feature.attributes)
    columns = {}
    for name in names:
        values = [feature.attributes.get(name) for feature in features]
        columns[f"{name}_attribute" if name == GEOMETRY else name] = _column(values)
    outlines = [shapely.to_wkb(feature.geometry) for feature in features]
    return pl.DataFrame(columns | {GEOMETRY: pl.Series(outlines, dtype=pl.Binary)})


def _column(values: list[Any]) -> pl.Series:
    """GeoJSON may mix types in one attribute, or nest them. That becomes text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float} or kinds == {float}:
        return pl.Series(values, dtype=pl.Float64, strict=False).fill_nan(None)
    is_huge = kinds == {int} and any(abs(value or 0) >= 2**63 for value in values)
    if len(kinds) == 1 and not (kinds & {list, dict, np.ndarray} or is_huge):
        return pl.Series(values)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def polygons_of(shapes: Any) -> tuple[np.ndarray, np.ndarray]:
    """The single polygons among geometries, without lines or points, and the position of each one's owner."""
    import shapely

    members, owner = shapely.get_parts(np.array(shapes, object), return_index=True)
    parts, member = shapely.get_parts(members, return_index=True)
    solid = shapely.area(parts) > 0
    return parts[solid], owner[member][solid]


def in_degrees(geometries: Any, crs: Any, source: str) -> Any:
    """`crs` is anything that pyproj takes, or None. Degrees stay as they are, whatever their datum."""
    if crs is not None and crs != "EPSG:4326":
        geometries = _reprojected(geometries, crs, source)
    if not look_like_degrees(geometries):
        points = _points(geometries)
        (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
        raise TablevalError(
            f"{source} are projected without saying how, or have their axes swapped: x runs from {west:,.0f} to "
            f"{east:,.0f} and y from {south:,.0f} to {north:,.0f}, which are not longitudes and latitudes. "
            f"A shapefile needs its .prj file. {REPROJECT}"
        )
    return geometries


def look_like_degrees(geometries: Any) -> bool:
    # Real files overshoot the poles and the antimeridian by rounding.
    return bool((np.abs(_points(geometries)) <= [360.5, 90.5]).all())


def _points(geometries: Any) -> np.ndarray:
    import shapely

    return np.asarray(shapely.get_coordinates(geometries))


def _reprojected(geometries: Any, crs: Any, source: str) -> Any:
    import pyproj
    import shapely

    if not len(points := _points(geometries)):
        return geometries
    try:
        system = pyproj.CRS(crs)
        unit = system.axis_info[0].unit_conversion_factor
        if system.is_projected:
            if look_like_degrees(geometries):
                raise TablevalError(
                    f"{source} are said to be projected ({system.name}), but their coordinates look like degrees. "
                    f"{REPROJECT}"
                )
            # Far beyond the size of the Earth, and not worth dividing.
            if not np.abs(points).max() * unit < 1e8:
                return geometries
            geometries = shapely.segmentize(geometries, _EDGE_METRES / unit)
        elif not system.is_geographic or (
            math.isclose(unit, math.radians(1)) and not (system.prime_meridian and system.prime_meridian.longitude)
        ):
            return geometries
        convert = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
        converted = shapely.transform(
            geometries, lambda xy: np.column_stack(convert(xy[:, 0], xy[:, 1], errcheck=True))
        )
    except (pyproj.exceptions.ProjError, shapely.errors.ShapelyError) as error:
        raise TablevalError(
            f"{source} are projected, and could not be converted to degrees ({str(error)[:200]}). {REPROJECT}"
        ) from error
    log_step(_SHAPES_REPROJECTED, system=system.name)
    return converted
