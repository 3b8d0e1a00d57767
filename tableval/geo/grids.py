"""The geometry of longitude-latitude grids: which cells make up a place, and with what weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.model.coordinates import SAME_DEGREES

# A gap this many times the usual spacing holds cells that the table leaves out, such as the sea.
_HOLE = 1.75
# So many gaps in a row, each within this factor of the last, are a stretch of wider cells and no holes.
_STRETCH = 4
_GRADUAL = 1.4
# No grid has a cell that is more than this many times as wide as its neighbour.
_SUDDEN = 2.5


@dataclass(frozen=True)
class Axis:
    """Cell centres in rising order, and the edges halfway between. Longitudes run on past 180 or 360."""

    centres: np.ndarray
    edges: np.ndarray
    is_longitude: bool

    @classmethod
    def through(cls, distinct: np.ndarray, step: float, is_longitude: bool) -> "Axis":
        position = np.append(0, np.cumsum(_cells_in_gaps(np.diff(distinct), step)))
        centres = np.interp(np.arange(position[-1] + 1), position, distinct)
        gaps = np.diff(centres) if len(centres) > 1 else np.array([step])
        edges = np.concatenate([centres[:1] - gaps[0] / 2, centres[1:] - gaps / 2, centres[-1:] + gaps[-1] / 2])
        return cls(centres, edges if is_longitude else edges.clip(-90, 90), is_longitude)

    @property
    def step(self) -> float:
        span = np.diff(self.centres) if len(self.centres) > 1 else np.diff(self.edges)
        return float(span.mean())

    def turn(self, degrees: np.ndarray) -> np.ndarray:
        """The same meridians, written as near to this axis as they can be."""
        middle = (self.edges[0] + self.edges[-1]) / 2
        return degrees - 360 * np.rint((degrees - middle) / 360) if self.is_longitude else degrees

    def locate(self, degrees: np.ndarray) -> np.ndarray:
        """The cell that holds each coordinate, or -1. A coordinate on an edge goes east or north."""
        turned = self.turn(degrees)
        inside = (turned >= self.edges[0] - SAME_DEGREES) & (turned <= self.edges[-1] + SAME_DEGREES)
        return np.where(inside, np.searchsorted(self.edges[1:-1], turned + SAME_DEGREES), -1)

    def cut_by(self, others: Sequence["Axis"]) -> "Axis":
        edges = np.unique(np.concatenate([self.edges, *(self.turn(axis.edges) for axis in others)]))
        return Axis((edges[:-1] + edges[1:]) / 2, edges, self.is_longitude)

    def nearest(self, degrees: np.ndarray) -> pl.DataFrame:
        cell = self.locate(degrees)
        return _links(np.arange(len(cell)), cell, (cell >= 0).astype(float))

    def linear(self, degrees: np.ndarray) -> pl.DataFrame:
        centres, cells = self.centres, np.arange(len(self.centres))
        if self.is_longitude and self.edges[-1] - self.edges[0] > 360 - self.step / 2:
            centres = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
            cells = np.concatenate([cells[-1:], cells, cells[:1]])
        turned = self.turn(degrees)
        position = np.interp(turned, centres, np.arange(len(centres)))
        closest = np.rint(position).astype(int)
        position = np.where(np.abs(turned - centres[closest]) <= SAME_DEGREES, closest, position)
        low, high = np.floor(position).astype(int), np.ceil(position).astype(int)
        inside = self.locate(degrees) >= 0
        share = position - low
        weight = np.concatenate([(1 - share) * inside, share * inside])
        return _links(np.tile(np.arange(len(degrees)), 2), cells[np.concatenate([low, high])], weight)

    def overlaps(self, target: "Axis") -> pl.DataFrame:
        pieces = []
        for shift in (-360, 0, 360) if self.is_longitude else (0,):
            edges = target.edges + shift + (self.turn(target.edges[:1]) - target.edges[:1])
            cuts = np.union1d(self.edges, edges).clip(max(self.edges[0], edges[0]), min(self.edges[-1], edges[-1]))
            wide = np.diff(cuts) > SAME_DEGREES
            low, high = cuts[:-1][wide], cuts[1:][wide]
            cell, onto = (np.searchsorted(bounds, (low + high) / 2) - 1 for bounds in (self.edges, edges))
            area = high - low if self.is_longitude else np.sin(np.radians(high)) - np.sin(np.radians(low))
            pieces.append(_links(onto, cell, area, (high - low) / np.diff(edges)[onto]))
        return pl.concat(pieces)


@dataclass(frozen=True)
class Grid:
    lon: Axis
    lat: Axis

    @classmethod
    def of(cls, lon: np.ndarray, lat: np.ndarray) -> "Grid | None":
        """The grid that these places lie on, however coarse, uneven or gappy; None if they are scattered.

        One row of places is no grid, since nothing shows how high its cells are.
        """
        grid = cls.or_line(lon, lat)
        return None if grid is None or grid.is_line else grid

    @classmethod
    def or_line(cls, lon: np.ndarray, lat: np.ndarray) -> "Grid | None":
        """For places that the user calls a grid: one row of them is then taken to have square cells."""
        known = np.isfinite(lon) & np.isfinite(lat)
        lon, lat = lon[known], lat[known]
        if len(lon) < 2:
            return None
        distinct = [_unwrap(np.unique(lon)), np.unique(lat)]
        steps = [float(np.quantile(np.diff(axis), 0.5, method="lower")) for axis in distinct if len(axis) > 1]
        if not steps:
            return None
        grid = cls(Axis.through(distinct[0], steps[0], True), Axis.through(distinct[1], steps[-1], False))
        cells = pl.Series(grid.locate(lon, lat)).unique().to_numpy()
        # Rounded station positions fall on a lattice too, but few are next to each other on it.
        for axis, stride in ((grid.lon, 1), (grid.lat, grid.width)):
            beside = np.isin(cells + stride, cells) | np.isin(cells - stride, cells)
            if len(axis.centres) > 1 and beside.mean() < 0.5:
                return None
        return grid

    @property
    def width(self) -> int:
        """The cell numbers in a row. One is spare, so that the end of a row is not beside the start of the next."""
        return len(self.lon.centres) + 1

    @property
    def is_line(self) -> bool:
        return min(len(self.lon.centres), len(self.lat.centres)) == 1

    @property
    def steps(self) -> tuple[float, float]:
        """The mean width and height of the cells."""
        return self.lon.step, self.lat.step

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The number of the cell that holds each place, or -1."""
        column, row = self.lon.locate(lon), self.lat.locate(lat)
        return np.where((column >= 0) & (row >= 0), row * self.width + column, -1)

    def centres_of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row, column = np.divmod(cells, self.width)
        return self.lon.centres[column], self.lat.centres[row]

    def cut_by(self, others: Sequence["Grid"]) -> "Grid":
        """The grid that has the lines of all, so that each of its cells lies within one cell of each."""
        return Grid(self.lon.cut_by([grid.lon for grid in others]), self.lat.cut_by([grid.lat for grid in others]))

    def is_finer_than(self, other: "Grid") -> bool:
        return self.lon.step * self.lat.step < 0.99 * other.lon.step * other.lat.step

    def coincides_with(self, other: "Grid") -> bool:
        """Whether the grids have cells in common, and are the same wherever they overlap."""
        for ours, theirs in ((self.lon, other.lon), (self.lat, other.lat)):
            cell = ours.locate(theirs.centres)
            offset = np.abs(ours.turn(theirs.centres) - ours.centres[cell])[cell >= 0]
            if not len(offset) or offset.max() > SAME_DEGREES or abs(ours.step / theirs.step - 1) > 0.01:
                return False
        return True

    def weights(self, places: pl.DataFrame, onto: "Grid | None", method: str) -> pl.DataFrame:
        """Each `cell`'s `weight` in the mean at each `place` (a row of `places`), and the `share` that it covers."""
        links = pl.DataFrame({"place": np.arange(places.height)})
        for role in ("lon", "lat"):
            axis = getattr(self, role)
            degrees = places[role].to_numpy()
            if onto is not None and method == "area":
                target = getattr(onto, role).locate(degrees)
                along = axis.overlaps(getattr(onto, role))
            else:
                distinct, target = np.unique(degrees, return_inverse=True)
                along = axis.linear(distinct) if method == "bilinear" else axis.nearest(distinct)
            links = links.with_columns(target=target[links["place"].to_numpy()])
            links = links.join(along, on="target", suffix="_lat", maintain_order="left_right")
        return links.select(
            "place",
            cell=pl.col("cell_lat") * self.width + pl.col("cell"),
            weight=pl.col("weight") * pl.col("weight_lat"),
            share=pl.col("share") * pl.col("share_lat"),
        )


def are_different_grids(grids: Iterable[Grid | None]) -> bool:
    """Whether all are grids, and not all the same. None stands for places that form no grid."""
    listed = list(grids)
    known = [grid for grid in listed if grid]
    return len(known) == len(listed) and not all(known[0].coincides_with(grid) for grid in known[1:])


def _cells_in_gaps(gaps: np.ndarray, step: float) -> np.ndarray:
    """How many cells each gap between two coordinates spans: 1, unless the table leaves some out."""
    if len(gaps) < 2 or _widen_outwards(gaps):
        return np.ones(len(gaps))
    ratio = gaps / _local_steps(gaps, step)
    beside = np.pad(gaps, 1)
    is_sudden = gaps > _SUDDEN * np.maximum(beside[:-2], beside[2:])
    # Cells that are left out fill their gap exactly, or else leave one far wider than its neighbours.
    is_whole = np.abs(ratio / np.maximum(np.rint(ratio), 1) - 1) < 0.05
    return np.where((ratio > _HOLE) & (is_whole | is_sudden), np.rint(ratio), 1)


def _widen_outwards(gaps: np.ndarray) -> bool:
    """Whether the gaps grow in several modest steps from the narrowest, and never shrink again."""
    narrowest = int(gaps.argmin())
    sides = [side[1:] / side[:-1] for side in (gaps[narrowest:], gaps[narrowest::-1])]
    growth = np.concatenate(sides)
    is_steady = ((growth > 0.95) & (growth <= _SUDDEN)).all()
    return bool(is_steady and max((side > 1.05).sum() for side in sides) > 1)


def _local_steps(gaps: np.ndarray, step: float) -> np.ndarray:
    """The spacing to expect at each gap. Models often have narrow rows in the tropics, and wide ones elsewhere."""
    if len(gaps) < _STRETCH:
        return np.full(len(gaps), step)
    run = np.append(0, np.cumsum(np.abs(np.diff(np.log(gaps))) > np.log(_GRADUAL)))
    is_even = np.bincount(run)[run] >= _STRETCH
    beside = np.pad(np.where(is_even, gaps, step), 1, constant_values=step)
    return np.maximum(step, np.where(is_even, gaps, np.minimum(beside[:-2], beside[2:])))


def _links(target: np.ndarray, cell: np.ndarray, weight: np.ndarray, share: np.ndarray | None = None) -> pl.DataFrame:
    links = pl.DataFrame(
        {"target": target, "cell": cell, "weight": weight, "share": weight if share is None else share}
    )
    return links.filter(pl.col("weight") > 0)


def _unwrap(distinct: np.ndarray) -> np.ndarray:
    """Longitudes as one run that starts after their widest gap, so that 350 comes before 0."""
    distinct = distinct[distinct < distinct[0] + 360 - SAME_DEGREES]
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    start = int(gaps.argmax()) if gaps.max() > 1.01 * gaps[0] else 0
    return np.concatenate([distinct[start:], distinct[:start] + 360])
