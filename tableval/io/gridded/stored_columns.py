"""A column as an array that NetCDF can hold, and the note that gives it back its name and type."""

from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError

_PLAIN_TYPES = {
    dtype.__name__: dtype
    for dtype in (
        *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64, pl.Float32, pl.Float64),
        *(pl.Boolean, pl.String, pl.Categorical, pl.Date, pl.Null),
    )
}


def describe(variable: str, values: pl.Series) -> dict[str, Any]:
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


def to_array(values: pl.Series) -> np.ndarray:
    """A missing value becomes NaN, or empty text; so whole numbers with gaps become floats."""
    if values.dtype in (pl.String, pl.Categorical, pl.Enum):
        return values.cast(pl.String).fill_null("").to_numpy().astype(object if len(values) else str)
    if values.dtype.is_temporal():
        return values.to_numpy().astype("datetime64[us]")
    if not values.dtype.is_float() and (values.has_nulls() or values.dtype == pl.Null):
        values = values.cast(pl.Float64)
    return values.to_numpy(writable=True)


def restore_type(values: pl.Series, entry: dict[str, Any] | None) -> pl.Series:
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
