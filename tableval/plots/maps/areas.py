"""From a table by country or region to the rows of a map of areas, and polygons as a map needs them."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import shapely
from matplotlib.path import Path

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import collecting, warn
from tableval.geo.boundaries import countries, country_name
from tableval.geo.features import polygons_of
from tableval.model.columns import Names, column, find_dimensions, find_role
from tableval.model.coordinates import degrees_east
from tableval.plots.maps.rows import MapRows, in_panels
from tableval.prepare.areas.shapes import Regions, Shapes, features_by_name, name_regions, read_features, read_regions
from tableval.prepare.matching import common_labels

_NAMES_WITHOUT_SHAPE = Text(
    "{count:,} name in {column!r} matches no shape, and is not on the map: {names:list}. Check its spelling.",
    "{count:,} names in {column!r} match no shape, and are not on the map: {names:list}. Check their spelling.",
)


@dataclass(frozen=True)
class MappedAreas:
    """The column that names the areas, their outlines, and the position among those of each name that has one."""

    column: str
    outlines: np.ndarray
    positions: Mapping[str, int]

    def rows_of(self, table: pl.DataFrame) -> pl.DataFrame:
        """The rows that can be drawn, without the positions of single places."""
        drawn = table.filter(_names(table, self.column).is_in(list(self.positions)))
        return drawn.drop(find_dimensions(table.columns, ("lon", "lat", "station")))

    def arrange(self, table: pl.DataFrame, values: Mapping[str, pl.Series], by: Names) -> MapRows:
        """Every panel gets every area, with a null value where the table has no row."""
        outline = _names(table, self.column).replace_strict(self.positions, return_dtype=pl.Int64)
        arranged = in_panels(table, pl.DataFrame({"outline": outline}), values, by, [self.column])
        rows = arranged.rows
        lon, lat = hearts(self.outlines).T
        of_panel = [name for name in ("panel", "score") if name in rows.columns]
        areas = pl.DataFrame({"outline": np.arange(len(lon)), "lon": lon, "lat": lat})
        every = rows.select(of_panel).unique(maintain_order=True).join(areas, how="cross")
        rows = every.join(rows, [*of_panel, "outline"], "left", maintain_order="left")
        return replace(arranged, rows=rows.with_columns(pl.col(pl.Boolean).fill_null(False)), outlines=self.outlines)


def find_areas(table: pl.DataFrame, regions: Shapes | None, region_name: str | None) -> MappedAreas | None:
    """None for a table of cells or stations."""
    if regions is None and region_name is not None:
        raise TablevalError(
            "region_name= has no effect without regions=. Give the shapes, or leave it out.",
            arguments=["region_name", "regions"],
        )
    region, country = find_role(table.columns, "region"), find_role(table.columns, "country")
    position = find_dimensions(table.columns, ("lon", "lat"))
    if region and regions is not None:
        if position and table.n_unique([column(name) for name in (region, *position)]) > table[region].n_unique():
            return None
        names = _distinct(table, region)
        shapes = (
            _best_named(regions, names) if region_name is None else read_regions(regions, region_name, "region_name")
        )
        return _checked(region, names, shapes, _match(names, shapes))
    if position or not (region or country):
        return None
    if country is None or (region and table.n_unique([column(country), column(region)]) > table[country].n_unique()):
        raise TablevalError(
            f"A map by {region!r} needs the regions' shapes. Give their file as regions=.", arguments=["regions"]
        )
    names = _distinct(table, country)
    meant = {}
    for name in names:
        with contextlib.suppress(TablevalError):
            meant[name] = country_name(name)
    shapes = Regions({name: countries()[name] for name in meant.values()})
    return _checked(country, names, shapes, {name: list(shapes).index(usual) for name, usual in meant.items()})


def _names(table: pl.DataFrame, name: str) -> pl.Series:
    return table[name].alias("name").cast(pl.String)


def _distinct(table: pl.DataFrame, name: str) -> pl.Series:
    """A null is the group of the places outside every area."""
    return _names(table, name).drop_nulls().unique().sort()


def _match(names: pl.Series, shapes: Mapping[str, Any]) -> dict[str, int]:
    """A file may have changed the case of a name, or read the code 007 as 7."""
    if names.is_empty():
        return {}
    ours, theirs = common_labels(names, pl.Series(list(shapes), dtype=pl.String))
    positions = {label: index for index, label in enumerate(theirs)}
    return {name: positions[label] for name, label in zip(names, ours, strict=True) if label in positions}


def _best_named(regions: Shapes, names: pl.Series) -> Regions:
    """The regions by the attribute that has most of the table's names; by the usual one, if that has as many."""
    if isinstance(regions, Regions):
        return regions
    features = read_features(regions)

    def matches(attribute: str | None) -> int:
        with collecting(), contextlib.suppress(TablevalError):
            return len(_match(names, features_by_name(features, attribute)))
        return 0

    attributes = dict.fromkeys(key for feature in features for key in feature.attributes)
    return name_regions(features, max([None, *attributes], key=matches), "region_name")


def _checked(name: str, names: pl.Series, shapes: Mapping[str, Any], positions: dict[str, int]) -> MappedAreas:
    if not positions:
        known = f"The shapes are called {show_list(shapes)}" if shapes else "Countries go by English names or ISO codes"
        raise TablevalError(
            f"No name in {name!r} matches a shape: it holds {show_list(names) or 'none'}. {known}. Give the shapes "
            "that the table was made with as regions=, and the attribute that names them as region_name=.",
            arguments=["regions", "region_name"],
        )
    if unknown := [area for area in names if area not in positions]:
        warn(_NAMES_WITHOUT_SHAPE, column=name, count=len(unknown), names=unknown)
    return MappedAreas(name, side_by_side(list(shapes.values())), positions)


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
