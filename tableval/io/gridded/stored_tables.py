"""A table as a dataset with a dimension for each key, and such a dataset as the same table again."""

import json
import math
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.geo.grids import Axis
from tableval.io.gridded.arrays import load
from tableval.io.gridded.labels import Key, SelectedBox, as_series
from tableval.io.limits import most_values
from tableval.io.selection import Selection, match_variables
from tableval.model.columns import KEY_ROLES, role_of
from tableval.model.names import Scope

_COLUMNS_ATTRIBUTE = "tableval_columns"
_GAPS_ATTRIBUTE = "tableval_gaps"
_ROW = "table_row"
_NAME = re.compile(r"\w([\w .%+()-]{0,60}[\w%)])?")
_CF_NAME = re.compile(r"[A-Za-z]\w{0,200}", re.ASCII)
_CF_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}
# A cube that is both large and nearly empty, as for scattered points, is stored as a list of rows instead.
_SMALL_CUBE = 1_000_000
_MOST_CELLS_PER_ROW = 100
_PLAIN_TYPES = {
    dtype.__name__: dtype
    for dtype in (
        *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64, pl.Float32, pl.Float64),
        *(pl.Boolean, pl.String, pl.Categorical, pl.Date, pl.Null),
    )
}


def table_to_dataset(table: pl.DataFrame, for_file: bool) -> xr.Dataset:
    """For a file, names and axes follow CF, and a coordinate numbers the rows wherever their order would be lost."""
    if not table.width:
        raise TablevalError("The table has no columns, so there is nothing to store.")
    originals = dict(zip(_storable_names(table.columns, _CF_NAME if for_file else _NAME), table.columns, strict=True))
    described = [_describe(name, table[original]) for name, original in originals.items()]
    table = pl.DataFrame([table[original].alias(name) for name, original in originals.items()])
    table = table.with_columns(pl.selectors.float().fill_nan(None))
    axes = _choose_axes(table)
    if for_file and any(labels.has_nulls() and not _is_text(labels) for labels in axes.values()):
        axes = {}  # CF allows no missing value in an axis
    dataset = _as_cube(table, axes, keep_order=for_file) if axes else _as_list(table)
    for name, variable in dataset.variables.items():
        variable.attrs["long_name"] = originals.get(str(name), "row of the table") or str(name)
        if name in dataset.coords and name != _ROW:
            variable.attrs |= _cf_attributes(table[str(name)])
    return dataset.assign_attrs({_COLUMNS_ATTRIBUTE: json.dumps(described)})


def _is_text(values: pl.Series) -> bool:
    return values.dtype in (pl.String, pl.Categorical, pl.Enum)


def _cf_attributes(values: pl.Series) -> dict[str, str]:
    role = role_of(values.name)
    if role in ("date", "time") and values.dtype.is_temporal():
        return {"standard_name": "time"}
    # A column x or y may hold metres.
    if role in _CF_ATTRIBUTES and values.dtype.is_numeric():
        return _CF_ATTRIBUTES[role] if (values.cast(pl.Float64).abs() <= (360 if role == "lon" else 90)).all() else {}
    return {}


def _storable_names(names: list[str], allowed: re.Pattern[str]) -> list[str]:
    stored: list[str] = []
    for name in names:
        safe = name if allowed.fullmatch(name) else re.sub(r"\W", "_", name[:60], flags=allowed.flags) or "_"
        safe = safe if allowed.fullmatch(safe) else f"column_{safe}"
        while safe in (*stored, _ROW) or (safe != name and safe in names):
            safe += "_"
        stored.append(safe)
    return stored


def _choose_axes(table: pl.DataFrame) -> dict[str, pl.Series]:
    """Each dimension's sorted labels, latitude and longitude last; none if the table makes no sensible cube."""
    keys = [name for name in table.columns if role_of(name, Scope.ALWAYS) in KEY_ROLES]
    stations = [name for name in keys if role_of(name, Scope.ALWAYS) == "station"]
    place = stations or [name for name in keys if role_of(name, Scope.ALWAYS) in ("lon", "lat")]
    about_place = [
        name
        for name in keys
        if role_of(name, Scope.ALWAYS) in ("lon", "lat", "country", "region") and name not in place
    ]
    keys = [name for name in keys if not (place and name in about_place and _follows(table, name, place))]
    # Such as the `score` of a table of intervals, or a column of the user's in by=.
    for name, dtype in table.schema.items():
        if name not in keys and not dtype.is_float() and name != "n" and not _follows(table, name, keys):
            keys.append(name)
    if not keys or len(keys) == table.width or not 0 < table.n_unique(keys) == table.height:
        return {}
    keys.sort(key=lambda name: {"lat": 1, "lon": 2}.get(role_of(name, Scope.ALWAYS) or "", 0))
    axes = {name: _axis(table[name]) for name in keys}
    cells = math.prod(map(len, axes.values()))
    fits = cells <= _SMALL_CUBE or (cells <= _MOST_CELLS_PER_ROW * table.height and cells <= most_values())
    return axes if fits else {}


def _follows(table: pl.DataFrame, name: str, keys: list[str]) -> bool:
    return table.n_unique([*keys, name]) == (table.n_unique(keys) if keys else 1)


def _axis(values: pl.Series) -> pl.Series:
    """A grid's axis includes the rows and columns that have no value, or a map would stretch its cells over them."""
    labels = values.unique().sort()
    if role_of(values.name) not in ("lon", "lat") or labels.dtype != pl.Float64 or labels.has_nulls():
        return labels
    known = labels.to_numpy()
    step = np.diff(known).min(initial=np.inf)
    if not 0 < np.ptp(known) / step < 20 * len(known):
        return labels
    centres = Axis.through(known, step, is_longitude=True).centres
    if np.ptp(np.diff(centres)) > 0.01 * step:
        return labels
    return pl.Series(values.name, np.where(np.isin(centres, known), centres, centres.round(10)))


def _as_cube(table: pl.DataFrame, axes: dict[str, pl.Series], keep_order: bool) -> xr.Dataset:
    positions = {
        name: table.select(name).join(
            labels.to_frame().with_row_index(_ROW), on=name, how="left", nulls_equal=True, maintain_order="left"
        )[_ROW]
        for name, labels in axes.items()
    }

    def spread(values: pl.Series, dims: list[str]) -> tuple[list[str], np.ndarray]:
        shape = [len(axes[dim]) for dim in dims]
        row = np.full(shape, np.nan)
        row[tuple(positions[dim].to_numpy() for dim in dims)] = np.arange(table.height)
        return dims, _to_array(values.gather(pl.Series(row.ravel(), nan_to_null=True).cast(pl.UInt32))).reshape(shape)

    place = [name for name in axes if role_of(name, Scope.ALWAYS) == "station"]
    place = place or [name for name in axes if role_of(name, Scope.ALWAYS) in ("lon", "lat")]
    others = [name for name in table.columns if name not in axes]
    values = [name for name in others if role_of(name, Scope.ALWAYS) not in KEY_ROLES]
    coordinates: dict[str, Any] = {name: (name, _to_array(labels)) for name, labels in axes.items()}
    coordinates |= {name: spread(table[name], place) for name in others if name not in values}
    has_gaps = math.prod(map(len, axes.values())) > table.height
    has_blanks = table.select(pl.all_horizontal(True, *(pl.col(name).is_null() for name in values)).any()).item()
    keys = table.select(name for name in table.columns if name in axes)
    if keep_order and ((has_gaps and has_blanks) or not keys.equals(keys.sort(keys.columns))):
        coordinates[_ROW] = spread(pl.int_range(table.height, eager=True), list(axes))
    variables = {name: spread(table[name], list(axes)) for name in values}
    return xr.Dataset(variables, coordinates, {_GAPS_ATTRIBUTE: int(has_gaps)})


def _as_list(table: pl.DataFrame) -> xr.Dataset:
    dataset = xr.Dataset({values.name: (_ROW, _to_array(values)) for values in table})
    keys = [name for name in table.columns if role_of(name, Scope.ALWAYS) in KEY_ROLES]
    return dataset.set_coords(keys if len(keys) < table.width else [])


def is_from_a_table(dataset: xr.Dataset) -> bool:
    """Whether we made the dataset, and it has been given no other coordinates since."""
    described = _described(dataset)
    return bool(described) and {*dataset.coords, *dataset.dims} <= {*described, _ROW}


def _described(dataset: xr.Dataset) -> dict[str, dict[str, Any]]:
    return {entry["variable"]: entry for entry in json.loads(dataset.attrs.get(_COLUMNS_ATTRIBUTE, "[]"))}


def restore_table(dataset: xr.Dataset, selection: Selection, source: Path | str) -> pl.DataFrame:
    """The dataset may have been worked on since it was made, so each column is taken as it is now."""
    described = _described(dataset)
    dataset = xr.decode_cf(dataset, decode_timedelta=False)
    stored = [name for name in dict.fromkeys([*described, *map(str, dataset.variables)]) if name in dataset.variables]
    originals = {name: described.get(name, {}).get("column", name) for name in stored if name != _ROW}
    values = [name for name in originals if name in dataset.data_vars]
    if selection.variables is not None:
        chosen = match_variables(selection.variables, list(originals.values()), source)
        values = [name for name in values if originals[name] in chosen]
    keys = {name: Key.of(dataset[name], source) for name in stored if name in dataset.coords and name != _ROW}
    sizes: dict[Hashable, int] = dict(dataset.sizes)
    box = SelectedBox(sizes, keys, selection, source)
    box.check_size(len(values))
    columns = {name: _repeated(key, box) for name, key in keys.items()}
    columns |= {name: as_series(_flattened(dataset[name].variable, box)) for name in values}
    table = pl.DataFrame(
        [_restore_type(columns[name], described.get(name)).alias(name) for name in stored if name in columns]
    )
    if _ROW in dataset.variables:
        numbers = as_series(_flattened(dataset[_ROW].variable, box))
        table = table[numbers.arg_sort(nulls_last=True).head(numbers.count())]
    elif _ROW not in sizes:
        if dataset.attrs.get(_GAPS_ATTRIBUTE) and values:
            every = (as_series(_flattened(variable.variable, box)) for variable in dataset.data_vars.values())
            table = table.filter(pl.any_horizontal(cells.is_not_null() for cells in every))
        table = table.sort(order) if (order := [name for name in table.columns if name in sizes]) else table
    return pl.DataFrame([series.alias(originals[series.name]) for series in table])


def _repeated(key: Key, box: SelectedBox) -> pl.Series:
    positions = np.arange(len(key.values), dtype=np.uint32).reshape(key.shape)
    return key.values.gather(_flattened(xr.Variable(key.dims, positions), box))


def _flattened(variable: xr.Variable, box: SelectedBox) -> np.ndarray:
    """A value for each cell of the box."""
    return np.ravel(load(variable.to_base_variable(), box.picks).set_dims(box.sizes).to_numpy())


def _describe(variable: str, values: pl.Series) -> dict[str, Any]:
    """The note that gives a column back its name and its type."""
    dtype = values.dtype
    entry: dict[str, Any] = {"variable": variable, "column": values.name, "type": dtype.base_type().__name__}
    if isinstance(dtype, pl.Enum):
        return entry | {"categories": dtype.categories.to_list()}
    if isinstance(dtype, pl.Datetime):
        return entry | {"unit": dtype.time_unit, "zone": dtype.time_zone}
    if entry["type"] not in _PLAIN_TYPES:
        raise TablevalError(
            f"The column {values.name!r} is of the type {dtype}, which an array cannot hold. "
            "Cast it to numbers or text, drop it, or use parquet."
        )
    return entry


def _to_array(values: pl.Series) -> np.ndarray:
    """A missing value becomes NaN, or empty text; so whole numbers with gaps become floats."""
    if values.dtype in (pl.String, pl.Categorical, pl.Enum):
        return values.cast(pl.String).fill_null("").to_numpy().astype(object if len(values) else str)
    if values.dtype.is_temporal():
        return values.to_numpy().astype("datetime64[us]")
    if not values.dtype.is_float() and (values.has_nulls() or values.dtype == pl.Null):
        values = values.cast(pl.Float64)
    return values.to_numpy(writable=True)


def _restore_type(values: pl.Series, entry: dict[str, Any] | None) -> pl.Series:
    """The column in its first type, unless that would now change a value, as after taking a mean."""
    if entry is None:
        return values
    if entry["type"] == "Datetime" and values.dtype == pl.Datetime:
        values = values.dt.cast_time_unit(entry["unit"])
        return values.dt.replace_time_zone("UTC").dt.convert_time_zone(entry["zone"]) if entry["zone"] else values
    dtype = pl.Enum(entry["categories"]) if entry["type"] == "Enum" else _PLAIN_TYPES.get(entry["type"], values.dtype)
    if not values.count():
        return pl.repeat(None, len(values), dtype=dtype, eager=True)
    restored = values.cast(dtype, strict=False)
    return restored if restored.cast(values.dtype, strict=False).equals(values) else values
