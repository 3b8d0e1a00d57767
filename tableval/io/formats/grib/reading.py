"""A GRIB file as a labelled array: a layer for each field, and a place for each point of the grid."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl
import xarray as xr
from xarray.core import indexing

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.formats.grib.grids import read_points
from tableval.io.formats.grib.headers import Header, read_headers
from tableval.io.formats.grib.periods import Timing, read_timing
from tableval.io.formats.grib.values import Fields
from tableval.io.formats.grib.variables import member_numbers, one_for_each_layer, sort_into_variables
from tableval.io.gridded.labelled import LabelledArray, Variable, refusing_damage
from tableval.io.gridded.rows import Key, Rows
from tableval.io.gridded.without_dask import spare_dask_import
from tableval.io.selection import Selection
from tableval.schema.target_periods import period_columns

_OF_AN_ENSEMBLE = ("cf", "pf", "fcmean")
_FIELDS_LEFT_OUT = Text(
    "{source}: {names:list} are on another grid than {main:value}, or have other kinds of times or members. They "
    "were left out, and can be read with variables=."
)


class _Series(NamedTuple):
    """The fields of one variable."""

    headers: list[Header]
    timing: Timing
    members: list[int | None]
    points: pl.DataFrame

    @property
    def has_members(self) -> bool:
        """A reanalysis carries one number that is no ensemble."""
        return len(set(self.members)) > 1 or (
            self.members[0] is not None and self.headers[0].data_type in _OF_AN_ENSEMBLE
        )

    def shares_rows_with(self, other: "_Series") -> bool:
        kinds = [
            (own.timing.periods[0].months, not own.timing.periods[0].issued, own.has_members) for own in (self, other)
        ]
        return kinds[0] == kinds[1] and self.points.equals(other.points)


def open_grib(path: Path, selection: Selection) -> LabelledArray:
    spare_dask_import()
    with refusing_damage(path):
        try:
            return _label(_choose_series(path, selection), path, selection)
        except OverflowError as error:
            raise ValueError("a header holds an impossible number") from error


def _choose_series(path: Path, selection: Selection) -> dict[str, _Series]:
    """Those that can share the rows of the one with the most fields."""
    found, grids = {}, dict[str, pl.DataFrame]()
    for name, headers in sort_into_variables(read_headers(path), selection.variables, path).items():
        examples = {own.grid: own.extents for own in headers}
        grids |= {grid: read_points(path, extents) for grid, extents in examples.items() if grid not in grids}
        points = grids[headers[0].grid]
        if not all(points.equals(grids[grid]) for grid in examples):
            raise TablevalError(
                f"{path} has {name!r} on several grids. Download each system or area as a file of its own, or separate "
                "them with `grib_copy in.grib 'out_[md5GridSection].grib'`."
            )
        timing = read_timing(headers, name, path)
        found[name] = _Series(headers, timing, member_numbers(headers, timing.periods), points)
    main = max(found, key=lambda name: len(found[name].headers))
    if others := tuple(name for name, own in found.items() if not own.shares_rows_with(found[main])):
        if selection.variables:
            raise TablevalError(
                f"{path}: {show_list(others)} cannot share the rows of {main!r}, which has another grid or other kinds "
                "of times or members. Read them one at a time with variables=.",
                arguments=["variables"],
            )
        log_step(_FIELDS_LEFT_OUT, source=str(path), names=others, main=main)
    return {name: own for name, own in found.items() if name not in others}


def _field_labels(series: Sequence[_Series]) -> pl.DataFrame:
    """A row for each field of each variable in turn."""
    labels = period_columns([period for own in series for period in own.timing.periods])
    if series[0].has_members:
        labels = labels.with_columns(
            member=pl.Series([number for own in series for number in own.members], dtype=pl.Int32)
        )
    systems = pl.Series([header.system for own in series for header in own.headers])
    return labels.with_columns(system=systems) if systems.n_unique() > 1 else labels


def _label(series: dict[str, _Series], path: Path, selection: Selection) -> LabelledArray:
    first, labels = next(iter(series.values())), _field_labels(list(series.values()))
    points, layers = first.points, labels.unique().sort(labels.columns)
    sizes: dict[Hashable, int] = {"layer": layers.height, "point": points.height}
    of_layer, of_place = (
        {own.name: Key((dim,), (frame.height,), own) for own in frame}
        for dim, frame in (("layer", layers), ("point", points))
    )
    rows = Rows(sizes, of_layer | of_place, selection, path)
    # A global grid may end with its first meridian again.
    places = rows.labels(of_place, ["point"]).changed(
        lambda own: own.filter(pl.struct("lon", "lat").is_first_distinct())
    )
    if places.frame.is_empty():
        raise TablevalError(f"No point of {path} lies within the bbox that was asked for.", arguments=["bbox"])

    variables, at = {}, 0
    for name, own in series.items():
        kept = one_for_each_layer(own.headers, labels.slice(at, len(own.headers)), name, path)
        at += len(own.headers)
        fields = [(header.extents, header.packing) if (header := kept.get(row)) else None for row in layers.rows()]
        values = Fields(path.absolute(), fields, points.height, places.indices["point"])
        about = _attributes(own, name, path)
        variables[name] = Variable(about["units"], about, xr.Variable(list(sizes), indexing.LazilyIndexedArray(values)))

    identity: dict[str, str | int] = {} if "system" in layers else {"system": first.headers[0].system}
    if "member" not in layers and first.members[0] is not None:
        identity["member"] = first.members[0]
    columns = (*points.columns, *layers.columns, *variables)
    layer_labels = rows.labels(of_layer, ["layer"])
    return LabelledArray(path, variables, places, layer_labels, sizes, columns, _nothing_to_close, identity=identity)


def _attributes(series: _Series, name: str, path: Path) -> dict[str, str]:
    one = series.headers[0]
    if len(units := sorted({own.parameter.units for own in series.headers})) > 1:
        raise TablevalError(f"{path} has {name!r} in the units {show_list(units)}. Download each as a file of its own.")
    # A monthly mean of one hour's rain must not pass for that of the whole day.
    is_part_of_day = one.hour is not None and one.data_type == "fc"
    return {
        "units": "m in a part of the day"
        if is_part_of_day and units[0] in ("m", "m of water equivalent")
        else units[0],
        "long_name": one.parameter.long_name,
        "GRIB_shortName": one.parameter.short_name,
        "GRIB_stepType": series.timing.step_type,
    }


def _nothing_to_close() -> None:
    """Each read opens the file for itself."""
