"""The part of a file that the user asks for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

from tableval.core.arguments import as_list, check_numbers, read_years
from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.frames import PathLike
from tableval.geo.features import GEOMETRY, from_wkb, has_geometry
from tableval.io.time.names import names_lead, names_start
from tableval.model.columns import KEY_ROLES, Names, column, find_dimensions, find_role, require_columns, role_of
from tableval.model.coordinates import SAME_DEGREES

_GLOBE = (-180.0, -90.0, 180.0, 90.0)
_Degrees = TypeVar("_Degrees", np.ndarray, pl.Expr)
_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)


@dataclass(frozen=True)
class Selection:
    """None selects everything. A box whose west is beyond its east crosses the 180th meridian."""

    variables: tuple[str, ...] | None = None
    bbox: tuple[float, float, float, float] | None = None
    years: frozenset[int] | None = None
    # From the name of a file that has leads, but does not say what they count from.
    start: datetime | None = None
    # Whether the values are to be computed with, and not only to be listed. An infinite one is then an error.
    is_for_scoring: bool = False

    @classmethod
    def of(cls, variables: Names, bbox: Sequence[float] | None, years: Iterable[int] | None) -> "Selection":
        """The user's arguments, checked."""
        return cls(
            None if variables is None else _read_variables(variables),
            None if bbox is None else _read_bbox(bbox),
            None if years is None else frozenset(read_years(years) or ()),
        )

    def with_next_years(self) -> "Selection":
        """A season can end in the year after its own."""
        return replace(self, years=self.years and self.years | {year + 1 for year in self.years})

    def widened(self, degrees: float) -> "Selection":
        if self.bbox is None:
            return self
        west, south, east, north = self.bbox
        width = _width(west, east) + 2 * degrees
        west = (west - degrees) % 360 - 360
        return replace(self, bbox=(west, max(south - degrees, -90), west + min(width, 360), min(north + degrees, 90)))

    def keep_columns(self, table: _Frame) -> _Frame:
        """The chosen variables, and the columns that say which case a row is."""
        if self.variables is None:
            return table
        names = table.collect_schema().names()
        chosen = require_columns(names, self.variables, "variables")
        keys = find_dimensions(names, KEY_ROLES)
        if not find_dimensions(names, ("year", "date")) or not find_dimensions(names, ("month", "season", "date")):
            # The period is yet to be worked out from these.
            keys += [name for name in names if names_start(name) or names_lead(name)]
        return table.select(column(name) for name in names if name in chosen or name in keys)

    def covers(self, role: str, degrees: _Degrees) -> _Degrees:
        """Which longitudes or latitudes are in the box. One on its edge is, even if rounding has moved it a little."""
        west, south, east, north = self.bbox or _GLOBE
        if role == "lat":
            return (degrees >= south - SAME_DEGREES) & (degrees <= north + SAME_DEGREES)
        return (degrees - west + SAME_DEGREES) % 360 <= _width(west, east) + 2 * SAME_DEGREES

    def _touches(self, outlines: pl.Series) -> pl.Series:
        """Which shapes have bounds that reach into the box."""
        import shapely

        west, south, east, north = shapely.bounds(from_wkb(outlines.to_list(), "The shapes")).reshape(-1, 4).T
        box = self.bbox or _GLOBE
        across = self.covers("lon", west) | ((box[0] - west) % 360 <= east - west)
        return pl.Series(across & (south <= box[3]) & (north >= box[1]))

    def keep_rows(self, table: pl.LazyFrame, path: PathLike) -> pl.LazyFrame:
        schema = table.collect_schema()
        if self.bbox is not None and has_geometry(schema) and not find_role(schema, "lon"):
            table = table.filter(pl.col(GEOMETRY).map_batches(self._touches, pl.Boolean))
        elif self.bbox is not None:
            table = table.filter(
                self.covers(role, _number_column(schema, role, "bbox", path)) for role in ("lon", "lat")
            )
        if self.years is not None:
            table = table.filter(_year(schema, path).cast(pl.Int64, strict=False).is_in(sorted(self.years)))
        return table


def _width(west: float, east: float) -> float:
    return east - west if east >= west else (east - west) % 360


def _read_variables(variables: Any) -> tuple[str, ...]:
    names = tuple(as_list(variables))
    if not names or not all(isinstance(name, str) for name in names):
        raise TablevalError(
            f"variables= takes a name or a list of names, but got {variables!r}.", arguments=["variables"]
        )
    return names


def _read_bbox(bbox: Any) -> tuple[float, float, float, float]:
    edges = check_numbers("bbox", bbox, -360, 360)
    if len(edges) != 4 or not -90 <= edges[1] <= edges[3] <= 90:
        raise TablevalError(
            f"bbox= takes (west, south, east, north) in degrees, such as (21, -12, 52, 23), but got {bbox!r}.",
            arguments=["bbox"],
        )
    return edges[0], edges[1], edges[2], edges[3]


def _year(schema: pl.Schema, path: PathLike) -> pl.Expr:
    if not find_role(schema, "year"):
        for name, dtype in schema.items():
            if role_of(name) in ("date", "time") and dtype in (pl.Date, pl.Datetime):
                return column(name).dt.year()
    return _number_column(schema, "year", "years", path)


def _number_column(schema: pl.Schema, role: str, argument: str, path: PathLike) -> pl.Expr:
    name = find_role(schema, role)
    if name is None or not schema[name].is_numeric():
        raise TablevalError(
            f"{argument}= needs a column of numbers called {role!r}, and {path} has none. "
            f"Its columns are {show_list(schema, 30)}. Leave {argument}= out.",
            arguments=[argument],
        )
    return column(name)


def match_variables(wanted: Iterable[str], present: Sequence[str], source: Path | str) -> list[str]:
    """The file's own spelling of each variable that was asked for."""
    spelt = {name.casefold(): name for name in present}
    names = [name if name in present else spelt.get(name.casefold(), name) for name in wanted]
    for name in names:
        if name not in present:
            raise TablevalError(
                f"{source} has no variable {name!r}.{did_you_mean(name, present)} "
                f"Its variables are {show_list(present, 30)}."
            )
    return list(dict.fromkeys(names))
