"""From any coordinate system to longitude and latitude."""

import math
from typing import Any

import numpy as np

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import log_step

REPROJECT = (
    "Set their true coordinate system in a GIS, and save them in longitude and latitude (EPSG:4326): "
    "in QGIS, Export > Save Features As."
)
# An edge that is straight in a projection is curved in degrees, so it gets a point this often.
_EDGE_METRES = 10_000


_SHAPES_REPROJECTED = Text("Converted the boundaries from {system} to longitude and latitude.")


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
