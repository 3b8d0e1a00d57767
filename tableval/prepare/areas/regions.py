"""From places to the countries and regions that hold them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np
import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.frames import Frame, Table, collect
from tableval.core.language import Language, Text
from tableval.core.log import Caution, emit, log_step, warn
from tableval.core.public import public
from tableval.geo.boundaries import GREATER_HORN, countries, country_name, is_greater_horn
from tableval.geo.grids import Grid
from tableval.io.opening import as_frame
from tableval.model.columns import SHARED_ARGUMENTS, column, find_dimensions, find_role
from tableval.model.coordinates import degrees_east, find_coordinates, read_positions, wrap_longitudes
from tableval.model.job import Job
from tableval.prepare.areas.shapes import Shapes, read_regions

# Degrees. A 1:50m coastline and a rounded position can each be this far out.
_OFFSHORE = 0.25
# Natural Earth draws this apart, but nobody misses it in a table of countries.
_NOT_COUNTRIES = ("Siachen Glacier",)
_Lazy = TypeVar("_Lazy", pl.LazyFrame, Job)

_PLACES_LEFT_OUT = {
    "country": Text("Left out {count:,} of {total:,} places, which lie in no country."),
    "region": Text("Left out {count:,} of {total:,} places, which lie in no region."),
}
_GRIDPOINTS_OUTSIDE = {
    "country": Text("{count:,} of {total:,} gridpoints lie in no country, so their 'country' is missing."),
    "region": Text("{count:,} of {total:,} gridpoints lie in no region, so their 'region' is missing."),
}


class PlacesOutside(Caution):
    column: str
    count: int
    total: int
    examples: list[dict[str, Any]]

    def words(self, language: Language) -> str:
        in_no_country = Text(
            "{count:,} of {total:,} places lie in no country, so their 'country' is missing, such as: {examples}. "
            "Check their positions, or drop these rows."
        )
        in_no_region = Text(
            "{count:,} of {total:,} places lie in no region, so their 'region' is missing, such as: {examples}. "
            "Check their positions, or drop these rows."
        )
        fields = vars(self) | {"examples": "; ".join(map(language.row, self.examples))}
        return language.say(in_no_country if self.column == "country" else in_no_region, **fields)


class RegionsEmpty(Caution):
    small: list[str]
    elsewhere: list[str]

    def words(self, language: Language) -> str:
        too_small = Text(
            "Too small for the grid, with no cell's centre inside, and so left out: {names}. "
            "Use area_mean(), which gives each a value, or regrid() to move the table onto a finer grid."
        )
        elsewhere = Text("No place of the table lies in {names}, which the result therefore lacks.")
        sentences = ((too_small, self.small), (elsewhere, self.elsewhere))
        return " ".join(language.say(text, names=language.values(names, 60)) for text, names in sentences if names)


@dataclass(frozen=True)
class _Positions:
    """A table's distinct positions: as it writes them (`keys`), and in degrees from -180 to 180."""

    keys: pl.DataFrame
    lon: np.ndarray
    lat: np.ndarray
    steps: tuple[float, float] | None

    def extent(self) -> str:
        lon, lat = self.keys.cast(pl.Float64).fill_nan(None).get_columns()
        west, east, south, north = map(show_value, (lon.min(), lon.max(), lat.min(), lat.max()))
        return f"longitudes {west} to {east} and latitudes {south} to {north}"

    def cover(self, shape: Any) -> bool:
        """Whether the heart of a shape lies in one of the grid's cells."""
        if self.steps is None:
            return False
        heart = shape.representative_point()
        across = np.abs(degrees_east(self.lon - heart.x)) <= self.steps[0] / 2
        return bool((across & (np.abs(self.lat - heart.y) <= self.steps[1] / 2)).any())


def _on_places(df: Table, change: Callable[[Frame], Frame]) -> Frame | Job:
    """A job changes its table of places. A LazyFrame stays lazy."""
    if isinstance(df, Job):
        return df.with_places(change)
    return change(df if isinstance(df, pl.LazyFrame) else as_frame(df))


def _find_positions(table: Frame, needed_by: str) -> _Positions:
    schema = table.collect_schema()
    lon, lat = find_coordinates(schema, needed_by)
    keys = collect(table.lazy().select(column(lon), column(lat)).unique()).sort(column(lon), column(lat))
    x, y = read_positions(keys, lon, lat)
    if not (np.isfinite(x) & np.isfinite(y)).any():
        raise TablevalError(f"{needed_by} got a table with no position in {lon!r} and {lat!r}. Check its filters.")
    grid = None if find_role(schema, "station") else Grid.of(x, y)
    return _Positions(keys, wrap_longitudes(x), y, grid.steps if grid else None)


def _near(places: _Positions, shape: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The places within the shape's bounds and their longitudes, for each way in which it may write those."""
    import shapely

    shapely.prepare(shape)
    west, south, east, north = shape.bounds
    band = np.flatnonzero((places.lat >= south) & (places.lat <= north))
    for turn in (-360, 0, 360):
        lon = (places.lon[band] + turn).round(10)
        near = (lon >= west) & (lon <= east)
        yield band[near], lon[near]


def points_in(
    shapes: Mapping[str, Any], lon: np.ndarray, lat: np.ndarray, are_countries: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of shapes, and of the points that they hold. A point may lie in several regions."""
    import shapely

    places = _Positions(pl.DataFrame(), wrap_longitudes(lon), lat, None)
    if are_countries:
        owner = np.array([*countries(), ""])[_locate_countries(places)]
        held = [np.flatnonzero(owner == name) for name in shapes]
    else:
        held = [
            np.unique(
                np.concatenate([rows[shapely.intersects_xy(shape, x, lat[rows])] for rows, x in _near(places, shape)])
            )
            for shape in shapes.values()
        ]
    return np.repeat(np.arange(len(held)), list(map(len, held))), np.concatenate(held)


def _locate(places: _Positions, shapes: Iterable[Any]) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The index of the first shape that holds each place, or -1; and the pairs of shapes that hold the same place."""
    import shapely

    owner = np.full(len(places.lon), -1)
    well_inside = np.full(len(places.lon), -1)
    overlaps = []
    for index, shape in enumerate(shapes):
        for rows, lon in _near(places, shape):
            held = rows[shapely.intersects_xy(shape, lon, places.lat[rows])]
            owner[held[owner[held] < 0]] = index
            # A place on a shared border is no overlap.
            inside = rows[shapely.contains_xy(shape, lon, places.lat[rows])]
            overlaps += [(int(other), index) for other in np.unique(well_inside[inside]) if 0 <= other != index]
            well_inside[inside] = index
    return owner, overlaps


def _locate_countries(places: _Positions) -> np.ndarray:
    import shapely

    shapes = list(countries().values())
    owner, _ = _locate(places, shapes)
    reach = max(_OFFSHORE, max(places.steps or (0,)) / 2)
    at_sea = np.flatnonzero((owner < 0) & np.isfinite(places.lon) & np.isfinite(places.lat))
    if at_sea.size:
        # A tree of short edges answers far sooner than one of whole coastlines.
        parts, country = shapely.get_parts(shapes, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        starts = np.flatnonzero(ring[:-1] == ring[1:])
        edges = shapely.STRtree(shapely.linestrings(np.stack([corners[starts], corners[starts + 1]], axis=1)))
        for turn in (0, -360, 360):
            lon = places.lon[at_sea] + turn
            trying = (owner[at_sea] < 0) & (np.abs(lon) <= 180 + reach)
            points = shapely.points(lon[trying], places.lat[at_sea[trying]])
            point, edge = edges.query_nearest(points, max_distance=reach, all_matches=False)
            owner[at_sea[trying][point]] = country[part[ring[starts[edge]]]]
    return owner


def _say_outside(places: _Positions, owner: np.ndarray, role: str, drops_outside: bool) -> None:
    outside = owner < 0
    if outside.all():
        raise TablevalError(
            f"No place of the table lies in any {role}: it covers {places.extent()}. Check that longitude and "
            "latitude are not swapped, and that south and west are negative."
        )
    if not (count := int(outside.sum())):
        return
    if drops_outside:
        log_step(_PLACES_LEFT_OUT[role], count=count, total=outside.size)
    elif places.steps:
        log_step(_GRIDPOINTS_OUTSIDE[role], count=count, total=outside.size)
    else:
        emit(PlacesOutside(role, count, outside.size, places.keys.filter(outside).head(3).to_dicts()))


def _warn_of_empty(names: Sequence[str], shapes: Mapping[str, Any], places: _Positions) -> None:
    small = [name for name in names if places.cover(shapes[name])]
    if names:
        emit(RegionsEmpty(small, [name for name in names if name not in small]))


def _without_places(shapes: Mapping[str, Any], owner: np.ndarray) -> list[str]:
    used = set(np.unique(owner).tolist())
    return [name for index, name in enumerate(shapes) if index not in used]


def _attach(table: Frame, places: _Positions, role: str, names: Iterable[str], owner: np.ndarray) -> Frame:
    labels = pl.Series(role, [None, *names], dtype=pl.String).gather(owner + 1)
    replaced = find_dimensions(table.collect_schema(), [role])
    joined = (
        table.lazy()
        .drop(replaced)
        .join(places.keys.with_columns(labels).lazy(), on=places.keys.columns, how="left", maintain_order="left")
    )
    return joined if isinstance(table, pl.LazyFrame) else collect(joined)


@overload
def add_country(df: _Lazy) -> _Lazy: ...  # type: ignore[overload-overlap]
@overload
def add_country(df: Table) -> pl.DataFrame: ...
@public(SHARED_ARGUMENTS)
def add_country(df: Table) -> Frame | Job:
    """Add the column `country`, from `lon` and `lat` and Natural Earth's 1:50m boundaries.

    A grid cell belongs to the country that holds its centre. A place at sea takes the nearest country within
    0.25 degrees, or half a grid cell if that is more; further out its country is null. Somalia includes Somaliland.
    The boundaries imply no position on the status of any territory.


    Returns:
        The same rows in the same order, with `country`, which replaces any that they had. A LazyFrame or a job from
        `align` stays lazy.

    Examples:
    >>> add_country(pl.DataFrame({"lon": [36.82, 44.06], "lat": [-1.29, 9.56]}))["country"].to_list()
    ['Kenya', 'Somalia']
    """
    return _on_places(df, with_country)


def with_country(table: Frame, drops_outside: bool = False) -> Frame:
    places = _find_positions(table, "add_country")
    owner, shapes = _locate_countries(places), countries()
    _say_outside(places, owner, "country", drops_outside)
    if places.steps:
        # A large country that only borders on the table is not an omission.
        cell = places.steps[0] * places.steps[1]
        small = [name for name in _without_places(shapes, owner) if shapes[name].area < 4 * cell]
        missed = [name for name in small if name not in _NOT_COUNTRIES and places.cover(shapes[name])]
        _warn_of_empty(missed, shapes, places)
    named = _attach(table, places, "country", shapes, owner)
    return named.drop_nulls("country") if drops_outside else named


@overload
def restrict_to_country(df: _Lazy, names: str | Iterable[str]) -> _Lazy: ...  # type: ignore[overload-overlap]
@overload
def restrict_to_country(df: Table, names: str | Iterable[str]) -> pl.DataFrame: ...
@public(SHARED_ARGUMENTS)
def restrict_to_country(df: Table, names: str | Iterable[str]) -> Frame | Job:
    """Keep the rows that `add_country` would place in these countries.

    Args:
        names: English names, or ISO 3166 codes of two or three letters, in any case. "GHA" is not Ghana (write "Ghana"
            or "GH") but the Greater Horn of Africa: Burundi, Djibouti, Eritrea, Ethiopia, Kenya, Rwanda, Somalia,
            South Sudan, Sudan, Tanzania and Uganda.

    Returns:
        Those rows, in the same order and with the same columns. A LazyFrame or a job from
        `align` stays lazy.

    Examples:
    >>> restrict_to_country(pl.DataFrame({"lon": [36.82, 32.58], "lat": [-1.29, 0.35]}), "ke").rows()
    [(36.82, -1.29)]
    """
    return _on_places(df, partial(_in_countries, names))


def _in_countries(names: str | Iterable[str], table: Frame) -> Frame:
    listed = as_list(names)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TablevalError(f"names= takes a country's name or code, or a list of them, but got {names!r}.")
    named = [country_name(name) for name in listed if not is_greater_horn(name)]
    horn = any(map(is_greater_horn, listed))
    wanted = {*named, *(GREATER_HORN if horn else ())}

    places = _find_positions(table, "restrict_to_country")
    owner, shapes = _locate_countries(places), countries()
    kept = np.isin(owner, [index for index, name in enumerate(shapes) if name in wanted])
    if not kept.any():
        hint = " 'GHA' is the Greater Horn of Africa; for Ghana write 'Ghana' or 'GH'." if horn else ""
        raise TablevalError(
            f"No place of the table lies in {show_list(listed)}: it covers {places.extent()}.{hint} Check the "
            "positions; for a country smaller than a grid cell, regrid() onto a finer grid first."
        )
    empty = [name for name in _without_places(shapes, owner) if name in wanted]
    _warn_of_empty([name for name in empty if name in named or places.cover(shapes[name])], shapes, places)
    keys = places.keys.filter(kept)
    rows = table.lazy().join(keys.lazy(), on=keys.columns, how="semi", maintain_order="left")
    return rows if isinstance(table, pl.LazyFrame) else collect(rows)


@overload
def add_region(df: _Lazy, shapes: Shapes, *, name: str | None = None) -> _Lazy: ...  # type: ignore[overload-overlap]
@overload
def add_region(df: Table, shapes: Shapes, *, name: str | None = None) -> pl.DataFrame: ...
@public(SHARED_ARGUMENTS)
def add_region(df: Table, shapes: Shapes, *, name: str | None = None) -> Frame | Job:
    """Add the column `region`, from `lon` and `lat` and your own polygons.

    A grid cell belongs to the region that holds its centre, and a place outside them all gets null. A warning names
    the regions that get no place, such as one smaller than a cell. Where regions overlap the first is taken, with a
    warning.

    Args:
        shapes: The path of a GeoJSON file, a GeoPackage or a shapefile (.shp or .zip), the table that `read_table`
            makes of one, a GeoJSON dictionary or a GeoDataFrame. Projected shapes are converted to degrees.
        name: The attribute that names each region. By default it is the one called "name", or the only one of text.
            Without any, the regions are numbered. Shapes of one name are one region.

    Returns:
        The same rows in the same order, with `region`, which replaces any that they had. A LazyFrame or a job from
        `align` stays lazy.
    """
    return _on_places(df, partial(with_region, read_regions(shapes, name)))


def with_region(regions: Mapping[str, Any], table: Frame, drops_outside: bool = False) -> Frame:
    places = _find_positions(table, "add_region")
    owner, overlaps = _locate(places, regions.values())
    if not ((owner < 0).all() and any(map(places.cover, regions.values()))):
        _say_outside(places, owner, "region", drops_outside)
    _warn_of_empty(_without_places(regions, owner), regions, places)
    if overlaps:
        text = Text(
            "Some regions overlap, such as {first!r} and {second!r}. A place in several is given to the first of them "
            "only. To score each in full, put them in separate files."
        )
        first, second = (list(regions)[index] for index in overlaps[0])
        warn(text, first=first, second=second)
    named = _attach(table, places, "region", regions, owner)
    return named.drop_nulls("region") if drops_outside else named
