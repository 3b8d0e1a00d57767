"""From a user's table to one row for each place and panel of a map, under fixed column names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Caution, emit, warn
from tableval.geo.grids import Grid
from tableval.io.opening import as_frame
from tableval.model.columns import (
    DIMENSIONS,
    SPACE,
    Names,
    column,
    find_dimensions,
    find_role,
    require_columns,
    role_of,
)
from tableval.model.coordinates import SAME_DEGREES, clean_degrees, degrees_east, find_coordinates, read_positions
from tableval.model.job import Job
from tableval.plots.labels import describe, lead_unit, order_groups
from tableval.plots.style import check_panels

_PANEL_ROLES = [role for role in DIMENSIONS if role not in SPACE]
_SURELY_TOO_MANY = 200


_ROWS_WITHOUT_POSITION = Text(
    "{count:,} row has no {lon!r} or {lat!r}, and is not on the map. Fill in its position.",
    "{count:,} rows have no {lon!r} or {lat!r}, and are not on the map. Fill in their positions.",
)


class StationsHideOthers(Caution):
    stations: int
    positions: int
    lon: str
    lat: str
    text = Text(
        "{stations:,} stations share {positions:,} positions, so some hide others on the map. "
        "Give {lon!r} and {lat!r} with more decimals, or map fewer stations."
    )


@dataclass(frozen=True)
class MapRows:
    rows: pl.DataFrame  # lon, lat, place (a number), panel (an index into `labels`) and the values
    labels: list[str]
    subtitle: str  # what all panels have in common
    panels_per_group: int  # these differ only in the last column, and so belong side by side
    steps: tuple[float, float] | None  # a cell's width and height; None for stations and areas
    # For a map of areas, from `side_by_side`. Each row then has an `outline` among these, and lies at its heart.
    outlines: np.ndarray | None = None


def table_to_map(table: Table, *named: Names, across: str | None = None) -> pl.DataFrame:
    """A job gives a row for each case, unless the `named` columns need its members."""
    if not isinstance(table, Job) or table.is_table:
        return as_frame(table)
    schema = table.case_schema
    # Before the work of reading it. Its labels come from the files, which may have some that no value fills.
    splits = [name for name in find_dimensions(schema.names(), _PANEL_ROLES) if role_of(name) != across]
    if splits and (panels := table.distinct(splits)).height > _SURELY_TOO_MANY:
        varying = [name for name in splits if panels[name].n_unique() > 1]
        check_panels(panels.height, varying, "Filter the table first, to one year for example.")
    plain = [name for name, dtype in schema.items() if not dtype.is_nested()]
    asked = {str(name).casefold() for names in named if names is not None for name in as_list(names)}
    return table.cases(plain) if asked <= {name.casefold() for name in plain} else table.collect()


def arrange(
    table: pl.DataFrame, values: Mapping[str, pl.Series], by: Names, needed_by: str, across: str | None = None
) -> MapRows:
    """Give each row its position and panel. A place may repeat in a panel only `across` one of the `values`."""
    lon, lat = find_coordinates(table.schema, needed_by)
    x, y = read_positions(table, lon, lat)
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        raise TablevalError(f"{needed_by} got a table with no position in {lon!r} and {lat!r}. Check its filters.")
    if not placed.all():
        warn(_ROWS_WITHOUT_POSITION, count=int((~placed).sum()), lon=lon, lat=lat)
    table = table.filter(placed)
    station = find_role(table.columns, "station")
    rows = pl.DataFrame(
        {
            "lon": _in_one_piece(x[placed]),
            "lat": y[placed] + 0.0,
            "station": table[station] if station else pl.repeat(0, table.height, eager=True),
        }
    )
    placed_values = {name: series.filter(placed) for name, series in values.items()}
    arranged = in_panels(table, rows, placed_values, by, [lon, lat, *([station] if station else [])], across)
    places = arranged.rows.select("lon", "lat", "station")
    place, firsts = grouping.number_groups(places, places.height)
    places = places[firsts]
    positions = places.select("lon", "lat").unique()
    if positions.height < places.height:
        emit(StationsHideOthers(places.height, positions.height, lon, lat))
    return replace(
        arranged,
        rows=arranged.rows.with_columns(place=place + 1).drop("station"),
        steps=grid.steps if not station and (grid := Grid.of(*positions.to_numpy().T)) else None,
    )


def in_panels(
    table: pl.DataFrame,
    places: pl.DataFrame,
    values: Mapping[str, pl.Series],
    by: Names,
    place_names: list[str],
    across: str | None = None,
) -> MapRows:
    """`places` says where each row of the table is drawn, and `place_names` are the user's columns for that."""
    shown = [series.name for series in values.values()]
    named = require_columns(table.columns, by, "by")
    splits = [name for name in find_dimensions(table.columns, _PANEL_ROLES) if name not in shown and name not in named]
    splits = list(dict.fromkeys([*splits, *named]))
    varying = [name for name in splits if table[name].n_unique() > 1]
    count = table.select(map(column, varying)).n_unique() if varying else 1
    check_panels(count, varying, "Filter the table first, to one year for example.")
    panel, combinations = order_groups(table, varying)
    rows = places.with_columns(**values, panel=panel)

    keys = [*places.columns, "panel", *([across] if across else [])]
    distinct = rows if grouping.are_distinct(rows.select(keys)) else rows.unique(maintain_order=True)
    if distinct is not rows and distinct.select(keys).n_unique() < distinct.height:
        raise _repeated(table, rows, keys, [*place_names, *splits], shown)
    last = table[varying[-1]].n_unique() if len(varying) > 1 else 1
    unit = lead_unit(table)
    complete = len(varying) > 1 and count == last * table.select(map(column, varying[:-1])).n_unique()
    return MapRows(
        rows=distinct,
        labels=[describe(combination, unit) for combination in combinations],
        subtitle=describe({name: table[name][0] for name in splits if name not in varying}, unit),
        panels_per_group=last if complete else 1,
        steps=None,
    )


def _in_one_piece(lon: np.ndarray) -> np.ndarray:
    """Longitudes in which the region is unbroken, whether it spans Greenwich or the antimeridian."""
    circle = np.unique(lon % 360)
    gaps = np.diff(circle, append=circle[0] + 360)
    if 360 - (lon.max() - lon.min()) >= gaps.max() - SAME_DEGREES or gaps.max() <= 30:
        return lon + 0.0  # as narrow as it gets, or the whole globe, which keeps the user's centre
    west = degrees_east(circle[(gaps.argmax() + 1) % len(circle)])
    return clean_degrees(lon - 360 * np.floor((lon - west + SAME_DEGREES) / 360))


def _repeated(
    table: pl.DataFrame, rows: pl.DataFrame, keys: list[str], known: list[str], shown: list[str]
) -> TablevalError:
    distinct = rows.with_row_index("row").unique(rows.columns, keep="first", maintain_order=True)
    pairs = distinct.group_by(keys, maintain_order=True).agg("row").filter(pl.col("row").list.len() > 1)
    first, second = (table.row(index, named=True) for index in pairs["row"][0][:2])
    differing = [name for name in table.columns if str(first[name]) != str(second[name])]
    others = [name for name in differing if name not in shown]
    if any(role_of(name) == "member" for name in others):
        hint = "Average over the members first, or give each a panel with by='member'."
    else:
        hint = "Keep one row for each place, or name in by= the columns that should make panels."
    return TablevalError(
        f"A map shows one value for each place, but there are several for "
        f"{show_row({name: first[name] for name in known})}. Two such rows differ in {show_list(differing)}. {hint}",
        arguments=["by"],
    )
