"""Longitudes and latitudes: the one rule for their rounding noise, and when two of them are the same."""

from typing import TypeVar

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.model.columns import find_role

# Five metres: more than single precision loses at 360 degrees, less than any grid's spacing.
SAME_DEGREES = 5e-5

_Degrees = TypeVar("_Degrees", float, np.ndarray, pl.Series, pl.Expr)


def clean_degrees(degrees: np.ndarray) -> np.ndarray:
    """The round numbers that were meant, also if they have been through single precision. NaN stays NaN.

    >>> clean_degrees(np.array([350.30002, 20.600000381469727])).tolist()
    [350.3, 20.6]
    """
    distinct, index = np.unique(np.asarray(degrees, np.float64), return_inverse=True)
    known = np.abs(distinct) < 1e6
    distinct[known] = _without_noise(distinct[known]) + 0.0
    return distinct[index].reshape(np.shape(degrees))


def _without_noise(distinct: np.ndarray) -> np.ndarray:
    single = distinct.astype(np.float32)
    printed = single.astype(str).astype(np.float64)
    if not ((single == distinct) | (printed == distinct)).all():
        return distinct.round(10)
    if (distinct * 1024 % 1 == 0).all():  # halves, quarters and so on lose nothing
        return distinct
    for decimals in range(4):
        if np.abs(distinct.round(decimals) - distinct).max() < 0.8 * SAME_DEGREES:
            return distinct.round(decimals)
    return printed


def degrees_east(degrees: _Degrees) -> _Degrees:
    """A longitude, or the difference of two, from -180 up to 180."""
    return (degrees + 180) % 360 - 180


def wrap_longitudes(degrees: np.ndarray) -> np.ndarray:
    """Longitudes beyond 180 degrees as their equals within it. Others stay as they are, to the last digit."""
    return np.where(np.abs(degrees) > 180, np.round(degrees_east(degrees), 10), degrees)


def snap(degrees: pl.Series) -> pl.Series:
    """Coordinates that differ only by rounding, made equal."""
    distinct = degrees.drop_nulls().unique().sort().to_numpy()
    starts = np.diff(distinct, prepend=-np.inf) > SAME_DEGREES
    if starts.all():
        return degrees
    return degrees.replace_strict(distinct, distinct[starts][np.cumsum(starts) - 1], default=None)


def is_off_the_globe(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return (np.abs(lon) > 360 + SAME_DEGREES) | (np.abs(lat) > 90 + SAME_DEGREES)


def find_coordinates(schema: pl.Schema, needed_by: str) -> tuple[str, str]:
    """The names of the longitude and latitude columns."""
    lon, lat = find_role(schema, "lon"), find_role(schema, "lat")
    if lon is None or lat is None:
        raise TablevalError(
            f"{needed_by} needs the columns 'lon' and 'lat', but the table has {show_list(schema, 30)}. "
            "Join the positions of its places to it, or keep them among the by= columns of a score.",
            arguments=["by"],
        )
    for name in (lon, lat):
        if not schema[name].is_numeric():
            raise TablevalError(f"The column {name!r} holds {schema[name]}. Convert it to numbers, in decimal degrees.")
    return lon, lat


def read_positions(table: pl.DataFrame, lon: str, lat: str) -> tuple[np.ndarray, np.ndarray]:
    """Checked coordinates without noise; NaN where missing."""
    x, y = (
        snap(pl.Series(clean_degrees(table[name].cast(pl.Float64).to_numpy()), nan_to_null=True)).to_numpy()
        for name in (lon, lat)
    )
    if (wrong := np.flatnonzero(is_off_the_globe(x, y))).size:
        raise TablevalError(
            f"The position {show_row({lon: x[wrong[0]], lat: y[wrong[0]]})} is not on the globe. Give longitude and "
            "latitude in decimal degrees, and check that they are not swapped or projected."
        )
    return x, y
