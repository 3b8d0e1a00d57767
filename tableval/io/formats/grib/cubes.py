"""A GRIB file as a cube: a layer for each field, and a place for each point of the grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.formats.grib.headers import Header, read_headers
from tableval.io.formats.grib.messages import read_points
from tableval.io.formats.grib.periods import FieldTimes, read_timing
from tableval.io.formats.grib.values import Fields
from tableval.io.formats.grib.variables import member_numbers, one_for_each_layer, sort_into_variables
from tableval.io.gridded.categories import as_terciles, described_terciles
from tableval.io.gridded.labels import Key, SelectedBox
from tableval.io.gridded.storage import StoredFile
from tableval.io.gridded.values import StoredValues, stored_variable
from tableval.io.input_files import InputFile
from tableval.io.selection import Selection
from tableval.model.cube import Cube, Origin
from tableval.model.periods import period_columns, shared_hour

_OF_AN_ENSEMBLE = ("cf", "pf", "fcmean")
_FIELDS_LEFT_OUT = Text(
    "{source}: {names:list} are on another grid than {main:value}, or have other kinds of times or members. They "
    "were left out, and can be read with variables=."
)


class _Series(NamedTuple):
    """The fields of one variable."""

    headers: list[Header]
    times: FieldTimes
    members: list[int | None]
    points: pl.DataFrame

    @property
    def has_members(self) -> bool:
        """A reanalysis carries one number that is no ensemble."""
        return len(set(self.members)) > 1 or (
            self.members[0] is not None and self.headers[0].data_type in _OF_AN_ENSEMBLE
        )

    @property
    def _kind_of_rows(self) -> tuple[int, bool, bool]:
        period = self.times.periods[0]
        return period.months, period.issued is None, self.has_members

    def shares_rows_with(self, other: "_Series") -> bool:
        return self._kind_of_rows == other._kind_of_rows and self.points.equals(other.points)


def open_grib(file: InputFile, selection: Selection) -> Cube:
    stored = StoredFile(file)
    with stored.reading():
        try:
            return _as_cube(_choose_series(file.path, selection), stored, selection)
        except OverflowError as error:
            raise ValueError("a header holds an impossible number") from error


def _choose_series(path: Path, selection: Selection) -> dict[str, _Series]:
    """Those that can share the rows of the one with the most fields."""
    found, grids = {}, dict[str, pl.DataFrame]()
    for name, headers in sort_into_variables(read_headers(path), selection.variables, path).items():
        examples = {header.grid: header.extents for header in headers}
        grids |= {grid: read_points(path, extents) for grid, extents in examples.items() if grid not in grids}
        points = grids[headers[0].grid]
        if not all(points.equals(grids[grid]) for grid in examples):
            raise TablevalError(
                f"{path} has {name!r} on several grids. Download each system or area as a file of its own, or separate "
                "them with `grib_copy in.grib 'out_[md5GridSection].grib'`."
            )
        times = read_timing(headers, name, path)
        found[name] = _Series(headers, times, member_numbers(headers, times.periods), points)
    main = max(found, key=lambda name: len(found[name].headers))
    others = tuple(name for name, series in found.items() if not series.shares_rows_with(found[main]))
    if others:
        if selection.variables:
            raise TablevalError(
                f"{path}: {show_list(others)} cannot share the rows of {main!r}, which has another grid or other kinds "
                "of times or members. Read them one at a time with variables=.",
                arguments=["variables"],
            )
        log_step(_FIELDS_LEFT_OUT, source=str(path), names=others, main=main)
    return {name: series for name, series in found.items() if name not in others}


def _field_labels(variables: Sequence[_Series]) -> pl.DataFrame:
    """A row for each field of each variable in turn."""
    labels = period_columns([period for series in variables for period in series.times.periods])
    if variables[0].has_members:
        numbers = [number for series in variables for number in series.members]
        labels = labels.with_columns(member=pl.Series(numbers, dtype=pl.Int32))
    systems = pl.Series([header.system for series in variables for header in series.headers])
    return labels.with_columns(system=systems) if systems.n_unique() > 1 else labels


def _as_cube(variables: dict[str, _Series], file: StoredFile, selection: Selection) -> Cube:
    first = next(iter(variables.values()))
    labels = _field_labels(list(variables.values()))
    points, distinct = first.points, labels.unique().sort(labels.columns)
    of_layer = {key.name: Key(("layer",), (distinct.height,), key) for key in distinct}
    of_place = {key.name: Key(("point",), (points.height,), key) for key in points}
    box = SelectedBox({"layer": distinct.height, "point": points.height}, of_layer | of_place, selection, file.name)
    layers, _ = box.labels(of_layer, ["layer"])
    places, indices = box.labels(of_place, ["point"])
    # A global grid may end with its first meridian again.
    is_first = places.frame.select(pl.struct("lon", "lat").is_first_distinct()).to_series().to_numpy()
    if not is_first.any():
        raise TablevalError(f"No point of {file.name} lies within the bbox that was asked for.", arguments=["bbox"])
    places, chosen = places.take(np.flatnonzero(is_first)), indices["point"][is_first]

    found, at = {}, 0
    for name, series in variables.items():
        kept = one_for_each_layer(series.headers, labels.slice(at, len(series.headers)), name, file.path)
        at += len(series.headers)
        headers = [kept.get(label) for label in layers.frame.rows()]
        fields = Fields(
            file.path, [header and (header.extents, header.packing) for header in headers], points.height, chosen
        )
        values = StoredValues(fields, (layers.height, places.height), file, name, selection.is_for_scoring)
        attributes = _attributes(series, name, file.name)
        found[name] = stored_variable(values, pl.Float32(), attributes, series.headers[0].product.kind)

    system = None if "system" in distinct else first.headers[0].system
    member = None if "member" in distinct else first.members[0]
    columns = [*points.columns, *distinct.columns, *found]
    cube = Cube(places, layers, found, columns, origin=Origin(file.name, {}, system, member))
    terciles = described_terciles(cube) if any(name.endswith("near_normal") for name in found) else []
    return as_terciles(cube, terciles, certainty=100) if terciles else cube


def _attributes(series: _Series, name: str, path: str) -> dict[str, object]:
    one = series.headers[0]
    if len(units := sorted({header.parameter.units for header in series.headers})) > 1:
        raise TablevalError(f"{path} has {name!r} in the units {show_list(units)}. Download each as a file of its own.")
    stated = units[0] if one.product.units is None else one.product.units
    # A monthly mean of one hour's rain must not pass for that of the whole day.
    if one.hour is not None and one.data_type == "fc" and stated in ("m", "m of water equivalent"):
        stated = "m in a part of the day"
    return {
        "units": stated,
        "long_name": one.parameter.long_name,
        "GRIB_shortName": one.parameter.short_name,
        "GRIB_stepType": series.times.step_type,
        "timing": replace(series.times.timing, hour=shared_hour(series.times.periods)),
    }
