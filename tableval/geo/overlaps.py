"""How much of a polygon lies in each cell of a grid, on the sphere.

By Green's theorem, an area is the integral of sin(latitude) along its outline. So the outline is cut at the grid's
lines, and each piece adds the strip between itself and the grid's southern edge to the cells of its column. This is
exact for edges that are straight in longitude and latitude, and needs no polygon to be clipped.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tableval.geo.features import polygons_of
from tableval.geo.grids import Grid

_ROUNDING = 1e-10  # of a cell's area


def overlaps(grid: Grid, shapes: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions among the shapes, the numbers of the cells that they reach, and the share of the shape in each cell.

    A pair is repeated if several parts of the shape lie in the cell.
    """
    import shapely

    parts, owners = polygons_of(shapes)
    whole = np.zeros(len(shapes))
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    lon, lat = grid.lon.edges, grid.lat.edges
    for part, owner in zip(shapely.orient_polygons(parts, exterior_cw=True), owners, strict=True):
        corners, ring = shapely.get_coordinates(shapely.get_rings(part), return_index=True)
        is_edge = ring[1:] == ring[:-1]
        start, end = corners[:-1][is_edge], corners[1:][is_edge]
        west, south, east, north = part.bounds
        whole[owner] += _strips(start, end, south).sum()
        rows = _window(lat, south, north)
        for turn in range(-720, 721, 360):
            columns = _window(lon + turn, west, east)
            if len(rows) > 1 and len(columns) > 1:
                areas = _areas_in_cells(start, end, lon[columns] + turn, lat[rows])
                row, column = np.nonzero(areas)
                found.append((np.full(len(row), owner), rows[row] * grid.width + columns[column], areas[row, column]))
    shape, cell, area = map(np.concatenate, zip(*found, strict=True))
    return shape, cell, area / whole[shape]


def _window(edges: np.ndarray, low: float, high: float) -> np.ndarray:
    """The positions of the edges of the cells that reach between two coordinates."""
    first = int(np.searchsorted(edges, low, "right")) - 1
    last = int(np.searchsorted(edges, high))
    return np.arange(max(first, 0), min(last + 1, len(edges)))


def _strips(start: np.ndarray, end: np.ndarray, floor: float | np.ndarray) -> np.ndarray:
    """The area between each edge and a latitude south of it, which is negative under an edge that runs west."""
    width, rise = (end - start).T
    mean_sine = np.sin(np.radians(start[:, 1] + rise / 2)) * np.sinc(rise / 360)
    return width * (mean_sine - np.sin(np.radians(floor)))


def _cut(start: np.ndarray, end: np.ndarray, axis: int, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges in pieces, none of which crosses one of these meridians (axis 0) or parallels (axis 1)."""
    ends = np.stack([start[:, axis], end[:, axis]])
    first = np.searchsorted(lines, ends.min(axis=0), "right")
    beyond = np.searchsorted(lines, ends.max(axis=0))
    crossings = np.maximum(beyond - first, 0)
    edge = np.repeat(np.arange(len(start)), crossings)
    nth = np.arange(len(edge)) - np.repeat(np.cumsum(crossings) - crossings, crossings)
    step = (end - start)[edge]
    line = lines[np.where(step[:, axis] > 0, first[edge] + nth, beyond[edge] - 1 - nth)]
    points = start[edge] + step * ((line - start[edge, axis]) / step[:, axis])[:, None]
    return np.insert(start, edge + 1, points, axis=0), np.insert(end, edge, points, axis=0)


def _areas_in_cells(start: np.ndarray, end: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Rows by columns, for the cells between these edges."""
    start, end = _cut(*_cut(start, end, 0, lon), 1, lat)
    middle = (start + end) / 2
    width = len(lon) - 1
    column = np.searchsorted(lon, middle[:, 0]) - 1
    row = np.searchsorted(lat, middle[:, 1]) - 1
    # A piece north of the cells lies in a spare row, and covers its whole column.
    counts = (column >= 0) & (column < width) & (row >= 0)
    start, end, column, row = start[counts], end[counts], column[counts], row[counts]

    def sum_by_cell(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(row * width + column, amounts, len(lat) * width).reshape(len(lat), width)

    within = sum_by_cell(_strips(start, end, lat[row]))
    spans = sum_by_cell(end[:, 0] - start[:, 0])
    spans_to_the_north = np.cumsum(spans[::-1], axis=0)[::-1][1:]
    heights = np.diff(np.sin(np.radians(lat)))[:, None]
    areas = within[:-1] + heights * spans_to_the_north
    return np.where(areas > _ROUNDING * heights * np.diff(lon), areas, 0)
