"""The step that makes a cube of cells or stations into a cube of areas."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.geo.boundaries import countries
from tableval.geo.overlaps import overlaps
from tableval.model.columns import DISTRIBUTION, OBS_CAT, SPACE, roles_of
from tableval.model.coordinates import find_coordinates
from tableval.model.cube import Cube, Reader, batches, order_by_layer
from tableval.model.job import stale_reference
from tableval.model.keys import KeyedTable
from tableval.model.kinds import PROBABILITY_ROLES
from tableval.prepare.areas.gaps import READ_AT_ONCE, Gaps
from tableval.prepare.areas.regions import points_in
from tableval.prepare.areas.shapes import Shapes, read_regions
from tableval.prepare.regridding import LEAST_COVERAGE, Places, layer_labels

_CELLS_AVERAGED = Text(
    "Averaged the {grid:grid} over {count:,} area, weighting each cell by its overlap.",
    "Averaged the {grid:grid} over each of {count:,} areas, weighting each cell by its overlap.",
)
_POINTS_AVERAGED = Text(
    "The places are stations or points, and not a grid. Of {total:,}, {used:,} lie in an area, and count equally "
    "in its mean."
)
_NO_STATION = Text("These regions hold no station, so they have no mean: {names:list}.")
_REGIONS_UNCOVERED = Text(
    "Over half of each of these regions lies outside the grid, so they have no mean: {names:list}."
)
_COUNTRIES_UNCOVERED = Text(
    "Over half of each of these countries lies outside the grid, so they have no mean: {names:list}."
)
_COVERED_IN_PART = Text("The grid covers only a part of these areas, and their means are of that part: {names:list}.")
_SHARED_IN_PART = Text(
    "In these areas, forecasts and observations are averaged only over the part where both have values: {names:list}."
)
_ROUNDING = 1e-9  # of an area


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
        weights = self._weights(places, chosen)
        self._explain_coverage([weights])
        return weights

    def weights_apart(self, sides: Sequence[KeyedTable]) -> list["AreaWeights"]:
        """For sides that lie at different places. An area is as well covered as on its worst side."""
        weights = [self._weights(places, None) for places in sides]
        self._explain_coverage(weights)
        return weights

    def _weights(self, places: KeyedTable, chosen: np.ndarray | None) -> "AreaWeights":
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
        names = pl.Series(self.role, list(self.shapes), pl.String).gather(kept)
        if origin.grid:
            log_step(_CELLS_AVERAGED, grid=origin.grid.steps, count=len(kept))
        else:
            log_step(_POINTS_AVERAGED, used=len(used), total=places.height)
        return AreaWeights(KeyedTable.of(names.to_frame()), kept, used, shares, origin.grid is not None)

    def _explain_coverage(self, sides: Sequence["AreaWeights"]) -> None:
        coverage = np.zeros((len(sides), len(self.shapes)))
        for of_side, weights in zip(coverage, sides, strict=True):
            of_side[weights.numbers] = weights.shares.sum(axis=1)
        met = np.unique([number for weights in sides for number in weights.numbers]).astype(int)
        names, covered = pl.Series(list(self.shapes), dtype=pl.String).gather(met), coverage.min(axis=0, initial=1)[met]
        if lacking := names.filter(covered < LEAST_COVERAGE).to_list():
            if self.role == "country":
                log_step(_COUNTRIES_UNCOVERED, names=lacking)
            else:
                warn(_REGIONS_UNCOVERED if all(weights.is_grid for weights in sides) else _NO_STATION, names=lacking)
        if in_part := names.filter((covered >= LEAST_COVERAGE) & (covered < 0.99)).to_list():
            log_step(_COVERED_IN_PART, names=in_part)

    def are_places_of(self, cube: Cube) -> bool:
        return list(cube.places.names) == [self.role]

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
    numbers: np.ndarray  # of those among all the shapes
    used: np.ndarray  # the places that lie in any area
    shares: Any  # a sparse matrix of areas by those places
    is_grid: bool

    def is_whole(self, has_values: np.ndarray) -> bool:
        """Whether the used places that have values fill every area."""
        return bool((self.shares @ has_values > 1 - _ROUNDING).all())

    def only_at(self, is_kept: np.ndarray) -> "AreaWeights":
        """Without the other used places."""
        links = self.shares.tocoo()
        kept = is_kept[links.col]
        return self.with_links(self.numbers[links.row[kept]], links.col[kept], links.data[kept])

    def with_links(self, shape: np.ndarray, place: np.ndarray, share: np.ndarray) -> "AreaWeights":
        """With only these shares, by the numbers of their shapes and the positions of their places among the used."""
        from scipy.sparse import csr_array

        known = np.isin(shape, self.numbers)
        positions = np.searchsorted(self.numbers, shape[known]), place[known]
        shares = csr_array((share[known], positions), shape=self.shares.shape)
        has_shrunk = shares.sum(axis=1) < 0.99 * self.shares.sum(axis=1)
        if names := self.areas.frame.to_series().filter(has_shrunk).to_list():
            log_step(_SHARED_IN_PART, names=names)
        return replace(self, shares=shares)

    def average(self, cube: Cube, paired: Mapping[str, Gaps] | None = None) -> Cube:
        """`paired` has the gaps of the variables that must cover the same places as others.

        It reads nothing but columns of text, which are kept if they are the same all over each layer.
        """
        refuse_categories(categories_in(cube))
        source, roles = cube.take(places=self.used).without_repeats(), roles_of(cube.columns)
        alone = Gaps.of(source.layers.keys)
        variables, dropped = {}, []
        for name, variable in source.variables.items():
            if variable.labels is None and variable.dtype.is_numeric():
                gaps = (paired or {}).get(name, alone)
                variables[name] = variable.computed(partial(self._mean, variable.read, gaps))
            elif variable.labels is not None and (same := layer_labels(source, variable.read)):
                variables[name] = replace(variable, read=same)
            else:
                dropped.append(name)
        unwanted = [*stale_reference(variables), *(name for name in variables if roles.get(name) in SPACE)]
        variables = {name: variable for name, variable in variables.items() if name not in unwanted}
        if all(variable.labels is not None for variable in variables.values()):
            raise TablevalError(
                f"There are no numbers to average among the columns {show_list(cube.columns, 30)}. Give a table of "
                "amounts, such as rainfall."
            )
        if dropped:
            log_step(Text("Left out {columns:list}, because only numbers can be averaged."), columns=dropped)
        columns = [*self.areas.frame.columns, *(name for name in cube.columns if name in cube.layers.frame), *variables]
        return Cube(self.areas, source.layers, variables, columns, source.order and partial(self._order, source))

    def _shares_of(self, areas: np.ndarray) -> tuple[Any, np.ndarray]:
        """The shares of these areas, and the places that they need. That is one at least, so that it can be read."""
        shares = self.shares[areas]
        places = np.unique(shares.indices).astype(int) if shares.nnz else np.zeros(1, int)
        return shares[:, places], places

    def _mean(self, read: Reader, gaps: Gaps, layers: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """The plain mean, which is mended where a place is missing that other periods have."""
        shares, places = self._shares_of(areas)
        runs, coverage, has_values = [], [], np.zeros(len(places), bool)
        for run in batches(layers, len(places), READ_AT_ONCE):
            values = np.array(read(run, places).T, np.float64, order="C")
            is_filled = ~np.isnan(values)
            counts = is_filled & gaps.may_count(run, places).T
            has_values |= is_filled.any(axis=1)
            covered = shared = np.repeat(shares.sum(axis=1)[:, None], len(run), axis=1)
            if not counts.all():
                values[~is_filled] = 0
                covered, shared = shares @ is_filled, shares @ counts
            runs.append((shares @ values / np.where(covered < LEAST_COVERAGE, np.nan, covered)).T)
            coverage.append(shared.T)
        means = np.concatenate(runs)
        # Only a reading of every layer shows that a place never has a value.
        full = shares @ has_values if len(np.unique(layers)) == len(gaps.series) else shares.sum(axis=1)
        has_gap = (np.concatenate(coverage) < full - _ROUNDING) & ~np.isnan(means)
        for series in np.unique(gaps.series[layers[has_gap.any(axis=1)]]):
            rows = np.flatnonzero(gaps.series[layers] == series)
            columns = np.flatnonzero(has_gap[rows].any(axis=0))
            record = np.flatnonzero(gaps.series == series)
            mended = self._means_over_gaps(read, gaps, record, areas[columns])
            block = np.ix_(rows, columns)
            means[block] = np.where(has_gap[block], mended[np.searchsorted(record, layers[rows])], means[block])
        return means

    def _means_over_gaps(self, read: Reader, gaps: Gaps, record: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """`record` are all the layers of a series."""
        means = []
        places_each = -(-self.shares[areas].nnz // len(areas))
        for run in batches(areas, len(record) * places_each, READ_AT_ONCE):
            shares, places = self._shares_of(run)
            values = read(record, places)
            for first, end in pairwise(shares.indptr):
                inside = shares.indices[first:end]
                block = values[:, inside].astype(np.float64)
                means.append(gaps.mean(record, places[inside], block, shares.data[first:end]))
        return np.column_stack(means)

    def _order(self, source: Cube, layers: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """An area has a row where any of its places has one. An area without places has a null in every layer."""
        shares, places = self._shares_of(areas)
        runs = batches(layers, len(places), READ_AT_ONCE)
        found = np.concatenate([(shares @ source.has_row(run, places).T).T > 0 for run in runs])
        return order_by_layer(found | (shares.sum(axis=1) == 0), layers, areas, self.areas.height)


def categories_in(cube: Cube) -> list[str]:
    """The variables whose mean over places is not their value for the area."""
    roles = roles_of(cube.columns)
    return [
        name
        for name, variable in cube.variables.items()
        if roles.get(name) in ("terc_cat", *PROBABILITY_ROLES, *DISTRIBUTION)
        or name == OBS_CAT
        or variable.dtype == pl.Boolean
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
