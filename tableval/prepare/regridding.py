"""A gridded table, brought to other places."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list, show_row, warn
from tableval.core.frames import Table
from tableval.geo.coordinates import SAME_DEGREES
from tableval.geo.grids import Grid
from tableval.prepare.keys import (
    load,
    name_dimensions,
    number_groups,
    place_roles,
    present,
    read_keys,
    read_values,
    refuse_repeats,
)
from tableval.prepare.matching import Side
from tableval.prepare.values import PROBABILITY_ROLES, as_column, one_per_group, read_amounts
from tableval.schema.columns import SPACE, find_dimensions, find_terciles, role_of, roles_of

Method: TypeAlias = Literal["area", "bilinear", "nearest"]
METHODS = ("area", "bilinear", "nearest")

# Half, with room for coordinates in single precision.
_LEAST_COVERAGE = 0.499
_MOST_ROWS = 100_000_000


def regrid(df: Table, onto: Table, *, method: Method | None = None) -> pl.DataFrame:
    """Bring a gridded table to the places of `onto`, any table with `lon` and `lat` (and perhaps `station`).

    `method` defaults to `"area"` (area-weighted means) onto a grid as coarse or coarser, and to `"bilinear"` onto
    stations or a finer grid; `"nearest"` takes the cell that holds each place. Missing cells are skipped, and a value
    is null if they make up more than half of it. Places beyond the grid are left out, with a warning. Categories
    (`terc_cat`, booleans, text) are never blended: they come from the nearest cell, and area means drop them.

    >>> grid = pl.DataFrame({"lon": [36, 37, 36, 37], "lat": [0, 0, 1, 1], "rain": [10, 20, 30, 40]})
    >>> regrid(grid, pl.DataFrame({"station": ["Nyahururu"], "lon": [36.25], "lat": [0.0]})).to_dicts()
    [{'station': 'Nyahururu', 'lon': 36.25, 'lat': 0.0, 'rain': 12.5}]
    """
    if method is not None:
        check_choice("method", method, METHODS)
    source = Side.of(load(df))
    places = load(onto, "The table of places (onto)")
    names = {role: name for role, name in name_dimensions(places).items() if role in SPACE}
    origin = Places.of(source, "The table")
    target = Places.of(Side(places, names, read_keys(places, names)), "The table of places (onto)")
    moved = move(source, origin, target, method or default_method(origin, target))
    if moved.outside.height:
        warn(
            f"{moved.outside.height:,} of {target.table.height:,} places are beyond the grid or have no position, and "
            f"are left out, such as {show_row(moved.outside.row(0, named=True))}."
        )
    if moved.dropped:
        warn(
            f"Categories cannot be averaged, so {show_list(moved.dropped)} is left out. Derive it again from the "
            "regridded amounts, or use method='nearest'."
        )
    return moved.frame


@dataclass(frozen=True)
class Places:
    """A table's distinct places, and their grid if they form one."""

    table: pl.DataFrame
    grid: Grid | None
    cells: Grid | None  # also for one row of places

    @classmethod
    def of(cls, side: Side, what: str) -> "Places":
        if not has_positions(side):
            raise TablevalError(
                f"{what} needs lon and lat columns in degrees (latitudes from -90 to 90), but begins "
                f"{show_row(side.frame.row(0, named=True))}. Add each place's position, or convert projected ones."
            )
        keys, roles = side.keys, place_roles(side.keys)
        if "station" in keys:
            # A station that has moved stands where the table first gives its position.
            keys = keys.sort(pl.col("lon").is_null() | pl.col("lat").is_null(), maintain_order=True)
        table = keys.select(present(keys, ("station", "lon", "lat", "country", "region")))
        table = table.unique(roles, keep="first", maintain_order=True)
        if "station" in table:
            return cls(table, None, None)
        lon, lat = table["lon", "lat"].to_numpy().T
        return cls(table, Grid.of(lon, lat), Grid.or_line(lon, lat))

    def extent(self) -> str:
        lon, lat = (
            f"{np.nanmin(values):g} to {np.nanmax(values):g}" for values in self.table["lon", "lat"].to_numpy().T
        )
        return f"longitudes {lon} and latitudes {lat}"


@dataclass(frozen=True)
class Moved:
    frame: pl.DataFrame
    outside: pl.DataFrame
    dropped: list[str]
    # How many area means reach beyond the source.
    partial: int


def has_positions(side: Side) -> bool:
    if "lon" not in side.keys or "lat" not in side.keys:
        return False
    on_earth = (side.keys["lon"].abs() <= 360 + SAME_DEGREES) & (side.keys["lat"].abs() <= 90 + SAME_DEGREES)
    return bool(on_earth.all() and on_earth.any())


def default_method(origin: Places, target: Places) -> Method:
    if origin.cells is None or target.grid is None or target.grid.is_finer_than(origin.cells):
        return "bilinear"
    return "area"


def move(source: Side, origin: Places, target: Places, method: Method) -> Moved:
    """The source's values at the target's places. Each time, system and member is a layer of its own."""
    grid = _check_method(origin, target, method)
    places = target.table.drop_nulls(["lon", "lat"])
    keys = source.keys.drop_nulls(["lon", "lat"])
    # A global grid may end with its first meridian again.
    keys = keys.filter(pl.col("lon") < pl.col("lon").min() + 360 - SAME_DEGREES)
    keys = keys.with_columns(cell=grid.locate(keys["lon"].to_numpy(), keys["lat"].to_numpy()))
    links = grid.weights(places, target.cells, method)
    keys = keys.filter(pl.col("cell").is_in(links["cell"].unique().implode()))
    if keys.is_empty():
        raise TablevalError(
            f"The places do not overlap: the grid has {origin.extent()}, and the places to bring it to have "
            f"{target.extent()}. Check that both cover the same area, and that lon and lat are not swapped."
        )
    layers = _Layers(source, keys, links)
    spatial = find_dimensions(source.frame.columns, SPACE)
    values = [name for name in source.frame.columns if name not in source.names.values() and name not in spatial]
    averaged = [name for name in values if method != "nearest" and not _is_category(layers.frame, name)]
    nearest = grid.locate(places["lon"].to_numpy(), places["lat"].to_numpy())
    columns, dropped = [], []
    for name in values:
        if name in averaged:
            columns.append(layers.mean(name))
        elif method != "area" or layers.is_label(name):
            columns.append(layers.pick(name, None if method == "area" else nearest))
        else:
            dropped.append(name)
    if dropped and not averaged:
        raise TablevalError(
            f"The table holds only categories ({show_list(dropped)}), which cannot be averaged over an area. "
            "Regrid the amounts and derive the categories from them, or use method='nearest'.",
            arguments=["method"],
        )
    reached = np.zeros(places.height, dtype=bool)
    reached[layers.place] = True
    unplaced = target.table.filter(pl.col("lon").is_null() | pl.col("lat").is_null())
    frame = pl.DataFrame([*places[layers.place], *layers.dimensions(), *columns])
    covered = np.bincount(links["place"].to_numpy(), links["share"].to_numpy(), places.height)
    partial = int(((covered >= _LEAST_COVERAGE) & (covered < 0.99)).sum())
    return Moved(frame, pl.concat([places.filter(~reached), unplaced]), dropped, partial)


class _Layers:
    """The source as a matrix of cells by layers. The result has a row for each `place` and `layer` with any input."""

    def __init__(self, source: Side, keys: pl.DataFrame, links: pl.DataFrame) -> None:
        from scipy.sparse import csr_array

        self.roles = [role for role in source.names if role not in SPACE]
        self.names, self.frame = source.names, source.frame[keys["row"]]
        self.group, self.first = number_groups(keys, self.roles)
        self.cells = keys["cell"].unique().sort().to_numpy()
        self.cell = np.searchsorted(self.cells, keys["cell"].to_numpy())
        self.case = number_groups(keys[self.first], [role for role in self.roles if role != "member"])[0]
        links = links.filter(pl.col("cell").is_in(pl.Series(self.cells).implode()))
        if (size := max(links["place"].n_unique(), len(self.cells)) * len(self.first)) > max(_MOST_ROWS, 2 * len(keys)):
            raise TablevalError(
                f"Regridding would need {size:,} rows. Choose a coarser grid, a smaller area or fewer periods."
            )
        used, position = np.unique(links["place"].to_numpy(), return_inverse=True)
        index, shape = (position, np.searchsorted(self.cells, links["cell"].to_numpy())), (len(used), len(self.cells))
        self.weight, self.share = (csr_array((links[name].to_numpy(), index), shape) for name in ("weight", "share"))

        filled = np.zeros((len(self.cells), len(self.first)), dtype=np.float32)
        filled[self.cell, self.group] = 1
        if np.count_nonzero(filled) < keys.height:
            refuse_repeats(source.frame, keys, ["cell", *self.roles])
        self.layer, self.position = np.nonzero((self.share @ filled).T)
        self.place = used[self.position]

    def dimensions(self) -> list[pl.Series]:
        names = [name for name in self.frame.columns if name in {self.names[role] for role in self.roles}]
        return [self.frame[name].alias("value").gather(self.first[self.layer]).alias(name) for name in names]

    def mean(self, name: str) -> pl.Series:
        amounts = read_amounts(self.frame, name)
        terciles = find_terciles(self.frame.columns) or []
        if name in terciles:
            # Three zeros are no forecast, and would dilute their neighbours.
            amounts = np.where(sum(read_amounts(self.frame, other) for other in terciles) > 0, amounts, np.nan)
        rows = np.flatnonzero(~np.isnan(amounts))
        column = self._columns(name)
        values, filled = np.zeros((2, len(self.cells), column.max() + 1))
        index = self.cell[rows], column[self.group[rows]]
        values[index], filled[index] = amounts[rows], 1
        with np.errstate(invalid="ignore"):
            means = (self.weight @ values) / (self.weight @ filled)
        means[self.share @ filled < _LEAST_COVERAGE] = np.nan
        return as_column(name, means[self.position, column[self.layer]])

    def pick(self, name: str, nearest: np.ndarray | None) -> pl.Series:
        """The value in each place's `nearest` cell, or else the one that its whole layer has."""
        if nearest is None:
            labels = one_per_group(self.frame, name, self.group, len(self.first))[0]
            return labels.alias("value").gather(self.layer).alias(name)
        values = read_values(self.frame, name)
        rows = np.flatnonzero(values.is_not_null().to_numpy())
        column = self._columns(name)
        # The last row of the matrix stands for the cells that the table lacks.
        source = np.full((len(self.cells) + 1, column.max() + 1), -1)
        source[self.cell[rows], column[self.group[rows]]] = rows
        cell = np.where(np.isin(nearest, self.cells), np.searchsorted(self.cells, nearest), -1)
        return values.gather(pl.Series(source[cell[self.place], column[self.layer]]).replace(-1, None)).alias(name)

    def is_label(self, name: str) -> bool:
        """Whether a text column, such as a unit, is the same all over each layer."""
        is_text = self.frame.schema[name] != pl.Boolean and name not in roles_of(self.frame.columns)
        return is_text and not len(one_per_group(self.frame, name, self.group, len(self.first))[1])

    def _columns(self, name: str) -> np.ndarray:
        # What belongs to the case must come out the same for every member, though some cells lack some members.
        return self.case if role_of(name) in (*PROBABILITY_ROLES, "terc_cat") else np.arange(len(self.first))


def _is_category(frame: pl.DataFrame, name: str) -> bool:
    return role_of(name) == "terc_cat" or not frame.schema[name].is_numeric()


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
