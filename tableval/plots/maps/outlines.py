"""Polygons as a map needs them: side by side in longitude, each with a point for its dot or label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.path import Path

from tableval.geo.coordinates import degrees_east
from tableval.geo.features import polygons_of

_LEAST_OCEAN = 30  # degrees; outlines that leave no wider gap make a map of the world
_ISLET = 0.005  # of the area that it belongs to


def side_by_side(shapes: Sequence[Any]) -> np.ndarray:
    """Multipolygons in longitudes that keep them together, whether they span Greenwich or the antimeridian."""
    parts, owner = polygons_of(shapes)
    west, _, east, _ = shapely.bounds(parts).T
    starts = degrees_east(west)
    order = np.argsort(starts)
    ends = (starts + east - west)[order]
    gaps = starts[order] - np.maximum.accumulate(np.append(ends.max() - 360, ends))[:-1]
    first = starts[order][gaps.argmax()] if gaps.max() > _LEAST_OCEAN else -180
    turns = np.floor(((west + east) / 2 - first) / 360)
    for index in np.flatnonzero(turns):
        parts[index] = shapely.transform(parts[index], lambda xy, turn=turns[index]: xy - [360 * turn, 0])
    return shapely.multipolygons(parts, indices=owner, out=np.full(len(shapes), shapely.MultiPolygon(), object))


def extent(outlines: np.ndarray) -> np.ndarray:
    """The south-western and north-eastern corners. A far islet does not count, or it would shrink the whole map."""
    parts, owner = polygons_of(outlines)
    return shapely.total_bounds(parts[shapely.area(parts) >= _ISLET * shapely.area(outlines)[owner]]).reshape(2, 2)


def hearts(outlines: np.ndarray) -> np.ndarray:
    """For each outline, the longitude and latitude of a point well inside its largest part."""
    parts, owner = polygons_of(outlines)
    by_size = np.argsort(shapely.area(parts))
    largest = np.empty(len(outlines), object)
    largest[owner[by_size]] = parts[by_size]
    precision = np.sqrt(shapely.area(largest)) / 50
    radii = shapely.maximum_inscribed_circle(shapely.simplify(largest, precision), precision)
    return shapely.get_coordinates(shapely.get_point(radii, 0))


def as_path(outline: Any) -> Path:
    """Holes run against their shells, which is how matplotlib knows to leave them empty."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(outline)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
