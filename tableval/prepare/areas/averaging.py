"""The step that makes a cube of cells or stations into a cube of areas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Caution, Step, emit, log_step
from tableval.geo.boundaries import countries
from tableval.geo.coordinates import find_coordinates
from tableval.geo.overlaps import overlaps
from tableval.io.registry import Source
from tableval.model.cube import Cube, Reader, batches
from tableval.model.keys import KeyedTable
from tableval.prepare.areas.regions import points_in
from tableval.prepare.areas.shapes import Shapes, read_regions
from tableval.prepare.regridding import LEAST_COVERAGE, Places, layer_labels
from tableval.schema.columns import DISTRIBUTION, SPACE, roles_of
from tableval.schema.kinds import PROBABILITY_ROLES

_READ_AT_ONCE = 2**23


_CELLS_AVERAGED = Text(
    "Averaged the {grid:grid} over {count:,} area, weighting each cell by its overlap.",
    "Averaged the {grid:grid} over each of {count:,} areas, weighting each cell by its overlap.",
)
_POINTS_AVERAGED = Text(
    "The places are stations or points, and not a grid. Of {total:,}, {used:,} lie in an area, and count equally "
    "in its mean."
)


class RegionsUncovered(Caution):
    names: list[str]
    stations: bool

    def wording(self) -> Text:
        if self.stations:
            return Text("These regions hold no station, so they have no mean: {names:list}.")
        return Text("Over half of each of these regions lies outside the grid, so they have no mean: {names:list}.")


_COUNTRIES_UNCOVERED = Text(
    "Over half of each of these countries lies outside the grid, so they have no mean: {names:list}."
)
_AREAS_COVERED_IN_PART = Text(
    "The grid covers only a part of these areas, and their means are of that part: {names:list}."
)
_TEXT_NOT_AVERAGED = Text("Left out {columns:list}, because only numbers can be averaged.")


@dataclass(frozen=True)
class Areas:
    """Geometries by name, and the column that their names go into."""

    role: str
    shapes: Mapping[str, Any]

    @classmethod
    def of(cls, shapes: Shapes, name: str | None) -> "Areas":
        if not (isinstance(shapes, str) and shapes.casefold() == "country"):
            return cls("region", read_regions(shapes, name))
        if name is not None:
            raise TablevalError("The bundled countries have their own names. Leave name= out.")
        return cls("country", countries())

    def weights(self, places: KeyedTable, chosen: np.ndarray | None = None) -> "AreaWeights":
        """Any places that are not `chosen` count as missing."""
        from scipy.sparse import csr_array

        find_coordinates(places.keys.schema, "A mean over areas")
        origin = Places.of(places, "A mean over areas")
        area, place, share = self._links(origin, np.arange(places.height) if chosen is None else chosen)
        if not len(area):
            raise TablevalError(
                f"No place of the table lies in any {self.role}: it covers {origin.extent()}. Check that longitude "
                "and latitude are not swapped, and that south and west are negative."
            )
        kept = np.unique(area) if self.role == "country" else np.arange(len(self.shapes))
        used, at = np.unique(place, return_inverse=True)
        shares = csr_array((share, (np.searchsorted(kept, area), at)), shape=(len(kept), len(used)))
        names, covered = pl.Series(self.role, list(self.shapes), pl.String).gather(kept), shares.sum(axis=1)
        emit(
            Step(_CELLS_AVERAGED, grid=origin.grid.steps, count=len(kept))
            if origin.grid
            else Step(_POINTS_AVERAGED, used=len(used), total=places.height)
        )
        if lacking := names.filter(covered < LEAST_COVERAGE).to_list():
            emit(
                Step(_COUNTRIES_UNCOVERED, names=lacking)
                if self.role == "country"
                else RegionsUncovered(lacking, not origin.grid)
            )
        if in_part := names.filter((covered >= LEAST_COVERAGE) & (covered < 0.99)).to_list():
            log_step(_AREAS_COVERED_IN_PART, names=in_part)
        return AreaWeights(KeyedTable.of(names.to_frame()), used, shares)

    def _links(self, origin: Places, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Areas, places, and the share of the area that the place stands for."""
        if origin.grid is None:
            lon, lat = origin.table["lon", "lat"].to_numpy()[chosen].T
            area, point = points_in(self.shapes, lon, lat, self.role == "country")
            return area, chosen[point], 1 / np.bincount(area)[area]
        area, cell, share = overlaps(origin.grid, list(self.shapes.values()))
        cells = origin.numbered_cells(origin.grid).filter(pl.col("source").is_in(pl.Series(chosen).implode()))
        links = pl.DataFrame({"area": area, "cell": cell, "share": share}).join(cells, "cell", maintain_order="left")
        return links["area"].to_numpy(), links["source"].to_numpy().astype(int), links["share"].to_numpy()


@dataclass(frozen=True)
class AreaWeights:
    areas: KeyedTable
    used: np.ndarray  # the places that lie in any area
    shares: Any  # a sparse matrix of areas by those places

    def average(self, cube: Cube) -> Cube:
        """It reads nothing but columns of text, which are kept if they are the same all over each layer."""
        refuse_categories(categories_in(cube))
        source, roles = cube.take(places=self.used).without_repeats(), roles_of(cube.columns)
        variables, dropped = {}, []
        for name, variable in source.variables.items():
            if variable.labels is None and variable.dtype.is_numeric():
                variables[name] = variable.computed(partial(self._mean, variable.read))
            elif variable.labels is not None and (same := layer_labels(source, variable.read)):
                variables[name] = replace(variable, read=same)
            else:
                dropped.append(name)
        variables = {name: own for name, own in variables.items() if roles.get(name) not in SPACE}
        if all(variable.labels is not None for variable in variables.values()):
            raise TablevalError(
                f"There are no numbers to average among the columns {show_list(cube.columns, 30)}. Give a table of "
                "amounts, such as rainfall."
            )
        if dropped:
            log_step(_TEXT_NOT_AVERAGED, columns=dropped)
        columns = [*self.areas.frame.columns, *(name for name in cube.columns if name in cube.layers.frame), *variables]
        return Cube(self.areas, source.layers, variables, columns, source.order and partial(self._order, source))

    def _of(self, areas: np.ndarray) -> tuple[Any, np.ndarray]:
        """The shares of these areas, and the places that they need. That is one at least, so that it can be read."""
        shares = self.shares[areas]
        places = np.unique(shares.indices).astype(int) if shares.nnz else np.zeros(1, int)
        return shares[:, places], places

    def _mean(self, read: Reader, layers: np.ndarray, areas: np.ndarray) -> np.ndarray:
        shares, places = self._of(areas)
        means = []
        for run in batches(layers, len(places), _READ_AT_ONCE):
            values = np.array(read(run, places).T, np.float64, order="C")
            missing, covered = np.isnan(values), shares.sum(axis=1)[:, None]
            if missing.any():
                values[missing], covered = 0, shares @ ~missing
            means.append((shares @ values / np.where(covered < LEAST_COVERAGE, np.nan, covered)).T)
        return np.concatenate(means)

    def _order(self, source: Cube, layers: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """An area has a row where any of its places has one. An area without places has a null in every layer."""
        shares, places = self._of(areas)
        runs = batches(layers, len(places), _READ_AT_ONCE)
        found = np.concatenate([(shares @ source.has_row(run, places).T).T > 0 for run in runs])
        return np.where(found | (shares.sum(axis=1) == 0), np.add.outer(layers * self.areas.height, areas), -1)


@dataclass(frozen=True, kw_only=True)
class AveragedSource(Source):
    """One side of `align`, which is to be averaged on its own grid before any other step."""

    areas: Areas

    @classmethod
    def of(cls, source: Source, areas: Areas) -> "AveragedSource":
        return cls(**vars(source), areas=areas)


def averaged_side(source: Source, cube: Cube, has_amounts: bool) -> Cube:
    """The cube of a source, over areas if the source asks for that. A table of such areas stays as it is."""
    if not isinstance(source, AveragedSource) or list(cube.places.names) == [source.areas.role]:
        return cube
    refuse_categories(categories_in(cube) if has_amounts else list(cube.variables))
    return source.areas.weights(cube.places).average(cube)


def categories_in(cube: Cube) -> list[str]:
    """The variables whose mean over places is not their value for the area."""
    roles = roles_of(cube.columns)
    return [
        name
        for name, variable in cube.variables.items()
        if roles.get(name) in ("terc_cat", *PROBABILITY_ROLES, *DISTRIBUTION) or variable.dtype == pl.Boolean
    ]


def refuse_categories(columns: Iterable[str]) -> None:
    if names := show_list(columns):
        raise TablevalError(
            f"{names} cannot be averaged over an area: the mean of its places' categories, probabilities or variances "
            "is not that of the area's own amount. Average the amounts without these columns, and let align() make "
            "terciles of the means. If there are no amounts, score the places of each region together: use "
            "add_region() and by='region', or --regions without --area-mean.",
            arguments=["by"],
        )
