"""A gridded table, brought to other places."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.core.public import public
from tableval.core.threads import in_threads
from tableval.geo.grids import Grid
from tableval.io.sources import load
from tableval.model.columns import PRED_VARIANCE, SHARED_ARGUMENTS, SPACE, find_terciles, role_of, roles_of
from tableval.model.coordinates import SAME_DEGREES, is_off_the_globe
from tableval.model.cube import Cube, Reader, batches, members_of, order_by_layer, read_slots
from tableval.model.job import stale_reference
from tableval.model.keys import KeyedTable, name_dimensions, present, repeated_rows
from tableval.model.kinds import PROBABILITY_ROLES
from tableval.prepare.table_cube import table_cube
from tableval.prepare.values import amount_columns

Method: TypeAlias = Literal["area", "bilinear", "nearest"]

METHODS = ("area", "bilinear", "nearest")
# Half, with room for coordinates in single precision.
LEAST_COVERAGE = 0.499
_MOST_ROWS = 100_000_000
_CACHED_VALUES = 2**17
_LAYERS_SAMPLED = 3
_NOTABLE_LOSS = 0.02  # of the cells with land; any large map has a few small islands


_PLACES_BEYOND_GRID = Text(
    "{count:,} of {total:,} places are beyond the grid or have no position, and are left out, such as {example:row}."
)
_ISLANDS_LOST = Text(
    "Small islands or strips of land get no value in {cells:cells}, such as {example:row}, because an area mean needs "
    "values over half of its cell. To score them, use area_mean() with their outlines, or method='nearest'."
)
_VARIANCES_AVERAGED = Text(
    "The forecast's variances were averaged over areas. Errors partly cancel within an area, so the distributions "
    "may be too wide. Calibrate the area's mean forecast instead."
)
_CATEGORIES_NOT_AVERAGED = Text(
    "Categories cannot be averaged, so {columns:list} is left out. Derive it again from the regridded amounts, "
    "or use method='nearest'."
)


@public(SHARED_ARGUMENTS)
def regrid(df: Table, onto: Table, *, method: Method | None = None) -> pl.DataFrame:
    """Bring a gridded table to other places.

    Missing cells are skipped, and a value is null if they make up more than half of it. Places beyond the grid are
    left out, with a warning. Categories (`terc_cat`, booleans, text) are never blended: they come from the nearest
    cell, and area means drop them.

    Args:
        onto: Any table with `lon` and `lat`, and perhaps `station`. Only its places are used.
        method: `"area"` takes area-weighted means, and is the default onto a grid as coarse or coarser. `"bilinear"`
            interpolates, and is the default onto stations or a finer grid. `"nearest"` takes the cell that holds
            each place.

    Returns:
        The places of `onto`, and the other dimensions and the values of `df`.

    Examples:
    >>> grid = pl.DataFrame({"lon": [36, 37, 36, 37], "lat": [0, 0, 1, 1], "rain": [10, 20, 30, 40]})
    >>> regrid(grid, pl.DataFrame({"station": ["Nyahururu"], "lon": [36.25], "lat": [0.0]})).to_dicts()
    [{'station': 'Nyahururu', 'lon': 36.25, 'lat': 0.0, 'rain': 12.5}]
    """
    if method is not None:
        check_choice("method", method, METHODS)
    frame, places = load(df), load(onto, "The table of places (onto)")
    frame = frame.drop(stale_reference(frame.columns))
    source = table_cube(frame, amount_columns(frame))
    located = pl.DataFrame([places[name] for role, name in name_dimensions(places).items() if role in SPACE])
    origin = Places.of(source.places, "The table")
    target = Places.of(table_cube(located.unique(maintain_order=True)).places, "The table of places (onto)")
    moved = move(source, origin, target, method or default_method(origin, target))
    if (size := moved.cube.places.height * moved.cube.layers.height) > max(_MOST_ROWS, 2 * frame.height):
        raise TablevalError(
            f"Regridding would need {size:,} rows. Choose a coarser grid, a smaller area or fewer periods."
        )
    if moved.outside.height:
        warn(
            _PLACES_BEYOND_GRID,
            count=moved.outside.height,
            total=target.table.height,
            example=moved.outside.row(0, named=True),
        )
    if moved.dropped:
        warn(_CATEGORIES_NOT_AVERAGED, columns=moved.dropped)
    return moved.cube.rows()


@dataclass(frozen=True)
class Places:
    """A cube's places under the usual names, and their grid if they form one."""

    table: pl.DataFrame
    grid: Grid | None
    cells: Grid | None  # also for one row of places

    @classmethod
    def of(cls, places: KeyedTable, what: str) -> "Places":
        if not has_positions(places):
            raise TablevalError(
                f"{what} needs lon and lat columns in degrees (latitudes from -90 to 90), but its places begin with "
                f"{places.show(0) or 'nothing'}. Add each place's position, or convert projected ones."
            )
        table = places.keys.select(present(places.keys, ("station", "lon", "lat", "country", "region")))
        if "station" in table:
            return cls(table, None, None)
        cells = Grid.or_line(*table["lon", "lat"].to_numpy().T)
        return cls(table, None if cells is None or cells.is_line else cells, cells)

    def as_grid_beside(self, other: "Places") -> "Places":
        """One row of places is a grid, unless the other side has each of them as a point."""
        if self.cells is None:
            return self
        ours, theirs = (side.table.select(pl.col("lon", "lat").round(4)).rows() for side in (self, other))
        return self if set(ours) <= set(theirs) else replace(self, grid=self.cells)

    def numbered_cells(self, grid: Grid) -> pl.DataFrame:
        """The position of each place (`source`), and the number of its `cell`."""
        # A global grid may end with its first meridian again.
        cells = self.table.with_row_index("source").drop_nulls(["lon", "lat"])
        cells = cells.filter(pl.col("lon") < pl.col("lon").min() + 360 - SAME_DEGREES)
        cells = cells.select("source", cell=grid.locate(*cells["lon", "lat"].to_numpy().T))
        if cells["cell"].n_unique() < cells.height:
            twice = cells.filter(pl.len().over("cell") > 1).sort("cell")
            raise repeated_rows(self.table[twice["source"][:2]], "The table")
        return cells

    def extent(self) -> str:
        lon, lat = (
            f"{np.nanmin(values):g} to {np.nanmax(values):g}" for values in self.table["lon", "lat"].to_numpy().T
        )
        return f"longitudes {lon} and latitudes {lat}"


@dataclass(frozen=True)
class Moved:
    cube: Cube
    outside: pl.DataFrame
    dropped: list[str]
    partial: np.ndarray  # for each place, whether its area mean reaches beyond the source


def has_positions(places: KeyedTable) -> bool:
    if "lon" not in places.keys or "lat" not in places.keys:
        return False
    lon, lat = places.keys["lon", "lat"].to_numpy().T
    return bool(np.isfinite(lon + lat).any() and not is_off_the_globe(lon, lat).any())


def default_method(origin: Places, target: Places) -> Method:
    if origin.cells is None or target.grid is None or target.grid.is_finer_than(origin.cells):
        return "bilinear"
    return "area"


@dataclass(frozen=True)
class Weights:
    """For each new place: the old places that make it up, their weights, and the share of it that each covers."""

    sources: np.ndarray  # padded with -1
    weights: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, place: np.ndarray, source: np.ndarray, weight: np.ndarray, share: np.ndarray) -> "Weights":
        links = members_of(place, place.max() + 1)
        return cls(np.append(source, -1)[links], np.append(weight, 0)[links], np.append(share, 0)[links])

    def used_by(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The old places that these need, and the position among those of each source. Padding repeats the first."""
        sources = self.sources[places]
        return _numbered(np.where(sources < 0, sources[:, :1], sources))

    def mean(self, read: Reader, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Missing values are skipped, unless they cover more than half of the place."""
        used, at = self.used_by(places)
        weights, shares = self.weights[places], self.shares[places]
        whole = np.where(shares.sum(axis=1) < LEAST_COVERAGE, np.nan, weights.sum(axis=1))

        def weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return np.einsum("lpk,pk->lp", values, weights)

        def mean_of(block: np.ndarray) -> np.ndarray:
            values = block.take(at, axis=1).astype(np.float64, copy=False)
            if not (missing := np.isnan(values)).any():
                return weighted(values, weights) / whole
            values[missing], filled = 0, (~missing).astype(np.float64)
            divisor = np.where(weighted(filled, shares) < LEAST_COVERAGE, np.nan, weighted(filled, weights))
            return weighted(values, weights) / divisor

        means = []
        for run in batches(layers, len(used)):
            pieces = max(1, min(len(run), len(run) * at.size // _CACHED_VALUES))
            means += in_threads(mean_of, np.array_split(read(run, used), pieces))
        return np.concatenate(means)

    def order(self, source: Cube, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        """A new place has a row in each layer in which any of its sources has one."""
        used, at = self.used_by(places)
        has_row, found = source.has_row(layers, used), np.zeros((len(layers), len(places)), bool)
        for column in at.T:
            found |= has_row[:, column]
        return order_by_layer(found, layers, places, len(self.sources))


def move(source: Cube, origin: Places, target: Places, method: Method) -> Moved:
    """The source's values at the target's places."""
    grid = _check_method(origin, target, method)
    places = target.table.drop_nulls(["lon", "lat"])
    cells = origin.numbered_cells(grid)
    links = grid.weights(places, target.cells, method).join(cells, on="cell", maintain_order="left")
    if links.is_empty():
        raise TablevalError(
            f"The places do not overlap: the grid has {origin.extent()}, and the places to bring it to have "
            f"{target.extent()}. Check that both cover the same area, and that lon and lat are not swapped."
        )
    reached, place = _numbered(links["place"].to_numpy())
    used, position = _numbered(links["source"].to_numpy())
    source = source.take(places=used).without_repeats()
    weights = Weights.of(place, position, links["weight"].to_numpy(), links["share"].to_numpy())
    holding = pl.Series(grid.locate(*places[reached]["lon", "lat"].to_numpy().T))
    cell_of_source = cells.filter(pl.col("source").is_in(pl.Series(used).implode()))["cell"]
    nearest = holding.replace_strict(cell_of_source, pl.Series(np.arange(len(used))), default=-1)

    variables, dropped, roles = {}, [], roles_of(source.columns)
    if method == "area" and PRED_VARIANCE in roles.values():
        warn(_VARIANCES_AVERAGED)
    for name, variable in source.variables.items():
        if roles.get(name) in SPACE:
            continue
        read = _case_reader(source, name)
        if variable.labels is None and method != "nearest":
            variables[name] = variable.computed(partial(weights.mean, read))
        elif method != "area":
            variables[name] = replace(variable, read=partial(_pick, read, nearest.to_numpy()))
        elif variable.dtype != pl.Boolean and name not in roles and (label := layer_labels(source, read)):
            variables[name] = replace(variable, read=label)
        else:
            dropped.append(name)
    if dropped and all(variable.labels is not None for variable in variables.values()):
        raise TablevalError(
            f"The table holds only categories ({show_list(dropped)}), which cannot be averaged over an area. "
            "Regrid the amounts and derive the categories from them, or use method='nearest'.",
            arguments=["method"],
        )
    if method == "area" and target.cells is not None:
        _check_islands(source, weights, places[reached], target.cells)
    columns = [*places.columns, *(name for name in source.columns if name in source.layers.frame), *variables]
    order = source.order and partial(weights.order, source)
    cube = Cube(KeyedTable.of(places[reached]), source.layers, variables, columns, order)
    unplaced = target.table.filter(pl.col("lon").is_null() | pl.col("lat").is_null())
    outside = pl.concat([places.filter(~np.isin(np.arange(places.height), reached)), unplaced])
    covered = weights.shares.sum(axis=1)
    return Moved(cube, outside, dropped, (covered >= LEAST_COVERAGE) & (covered < 0.99))


def _numbered(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions in rising order, and where each stands among them. It needs no sorting."""
    is_used = np.bincount(positions.ravel()) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[positions]


def _check_islands(source: Cube, weights: Weights, places: pl.DataFrame, grid: Grid) -> None:
    """A cell that is mostly sea has no mean. A coast keeps the cells behind it, but a small island is lost whole."""
    amounts = [variable for variable in source.variables.values() if variable.labels is None]
    if not amounts:
        return
    sample = np.unique(np.linspace(0, source.layers.height - 1, _LAYERS_SAMPLED).astype(int))
    for layer in sample:
        is_land = ~np.isnan(amounts[0].read(layer[None], source.every_place)[0])
        if is_land.any():
            break
    land = (weights.shares * is_land[weights.sources]).sum(axis=1)
    cells = grid.locate(*places["lon", "lat"].to_numpy().T)
    around = [row * grid.width + column for row in (-1, 0, 1) for column in (-1, 0, 1)]
    is_near_a_mean = np.isin(cells, np.add.outer(cells[land >= LEAST_COVERAGE], around))
    if (lost := np.flatnonzero((land > 0) & ~is_near_a_mean)).size:
        report = warn if len(lost) >= _NOTABLE_LOSS * np.count_nonzero(land) else log_step
        report(_ISLANDS_LOST, cells=len(lost), example=places.row(int(lost[0]), named=True))


def _pick(read: Reader, nearest: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return read_slots(read, layers, nearest[places])


def _case_reader(source: Cube, name: str) -> Reader:
    """What belongs to the case must come out the same for every member, though some cells lack some members."""
    read, terciles = source.variables[name].read, find_terciles(list(source.variables)) or []
    if name in terciles and all(source.variables[other].labels is None for other in terciles):
        read = partial(_where_issued, read, [source.variables[other].read for other in terciles])
    if role_of(name) not in (*PROBABILITY_ROLES, "terc_cat") or "member" not in source.names:
        return read
    case, first = source.cases()
    return partial(_of_case, read, case, members_of(case, len(first)))


def _of_case(read: Reader, case: np.ndarray, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    cases, at = np.unique(case[layers], return_inverse=True)
    return np.fmax.reduce(read_slots(read, slots[cases], places), axis=1)[at]


def _where_issued(read: Reader, terciles: list[Reader], layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Three zeros are no forecast, and would dilute their neighbours."""
    return np.where(sum(other(layers, places) for other in terciles) > 0, read(layers, places), np.nan)


def layer_labels(source: Cube, read: Reader) -> Reader | None:
    """A text column, such as a unit, if it is the same all over each layer."""
    block = read(source.every_layer, source.every_place)
    least, most = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
    return None if (least < most).any() else partial(_of_layer, most)


def _of_layer(values: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.repeat(values[layers, None], len(places), axis=1)


def _check_method(origin: Places, target: Places, method: Method) -> Grid:
    if origin.cells is None:
        raise TablevalError(
            f"Only a grid can be regridded, but the table's places are stations or scattered points, such as "
            f"{show_row(origin.table.row(0, named=True))}. Bring the gridded table to these places instead."
        )
    if method == "area" and target.cells is None:
        raise TablevalError(
            "method='area' needs a grid to average onto. For points, use 'bilinear' or 'nearest'.", arguments=["method"]
        )
    return origin.cells
