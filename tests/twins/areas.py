"""Means over polygons, by clipping them to one cell after another."""

import numpy as np
import shapely


def area_on_sphere(shape):
    """The plane area in an equal-area projection, of an outline whose edges are cut very short."""
    if shape.area == 0:
        return 0.0
    fine = shapely.segmentize(shape, shape.length / 4000)
    return shapely.transform(fine, lambda xy: np.column_stack([xy[:, 0], np.sin(np.radians(xy[:, 1]))])).area


def cell_bounds(centres):
    ordered = sorted(centres)
    padded = [2 * ordered[0] - ordered[1], *ordered, 2 * ordered[-1] - ordered[-2]]
    return {own: ((padded[at] + own) / 2, (own + padded[at + 2]) / 2) for at, own in enumerate(ordered)}


def area_mean(cells, shape):
    """`cells` gives the value, or None, at each (lon, lat). Its longitudes must be one unbroken run."""
    across, up = (cell_bounds({place[axis] for place in cells}) for axis in (0, 1))
    total = covered = 0.0
    for (lon, lat), value in cells.items():
        (west, east), (south, north) = across[lon], up[lat]
        for turn in (-360, 0, 360) if value is not None else ():
            area = area_on_sphere(shape.intersection(shapely.box(west + turn, south, east + turn, north)))
            total, covered = total + area * value, covered + area
    return total / covered if covered >= area_on_sphere(shape) / 2 else None
