"""A table's dimensions in one spelling, so that two rows about the same thing compare equal."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_row, show_value
from tableval.core.frames import Table
from tableval.geo.coordinates import snap
from tableval.io.opening import as_frame
from tableval.schema.columns import DIMENSIONS, KEY_ROLES, find_role, is_a_count
from tableval.schema.periods import month_number, season_label, season_months


def load(table: Table, what: str = "The table") -> pl.DataFrame:
    frame = as_frame(table)
    if frame.is_empty():
        raise TablevalError(f"{what} has no rows. Check the file, and any filter that was applied to it.")
    return frame


def read_values(frame: pl.DataFrame, name: str) -> pl.Series:
    """A user's column with NaN as null, renamed because even a Series reads the name `^a.*$` as a pattern."""
    values = frame[name].alias("value")
    return values.fill_nan(None) if values.dtype.is_float() else values


def without(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    dropped = set(names)
    return pl.DataFrame([values for values in frame if values.name not in dropped])


def name_dimensions(frame: pl.DataFrame, values: Iterable[str] = ()) -> dict[str, str]:
    """The column of each dimension and of the member, by role. The `values` are never dimensions."""
    excluded = set(values)
    columns = [name for name in frame.columns if name not in excluded]
    names = {role: name for role in KEY_ROLES if (name := find_role(columns, role))}
    if "member" in names and is_a_count(names["member"], [frame[names[role]] for role in DIMENSIONS if role in names]):
        del names["member"]
    if "time" in names and "date" not in names:
        names["date"] = names.pop("time")
    return names


def read_keys(frame: pl.DataFrame, names: dict[str, str]) -> pl.DataFrame:
    """The dimensions under the names of their roles, row for row, after the column `row` that numbers them."""
    rows = pl.int_range(frame.height, dtype=pl.UInt32, eager=True).alias("row")
    return pl.DataFrame([rows, *(_read_key(frame[name], role).alias(role) for role, name in names.items())])


def place_roles(keys: pl.DataFrame) -> list[str]:
    """What identifies a place. A station is its id, wherever the table puts it."""
    finest = ("station",) if "station" in keys else ("lon", "lat")
    return present(keys, (*finest, "country", "region"))


def case_roles(keys: pl.DataFrame) -> list[str]:
    return place_roles(keys) + [role for role in present(keys, DIMENSIONS) if role not in DIMENSIONS[:5]]


def present(keys: pl.DataFrame, roles: Iterable[str]) -> list[str]:
    return [role for role in roles if role in keys.columns]


def number_groups(keys: pl.DataFrame, roles: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered in order of appearance, and each group's first row."""
    if not roles:
        return np.zeros(keys.height, dtype=np.int32), np.zeros(min(keys.height, 1), dtype=np.int64)
    numbered = keys.select(roles).with_row_index("position")
    first = numbered.select(pl.col("position").first().over(roles)).to_series().to_numpy()
    leads = first == numbered["position"].to_numpy()
    return (np.cumsum(leads, dtype=np.int32) - 1)[first], np.flatnonzero(leads)


def refuse_repeats(frame: pl.DataFrame, keys: pl.DataFrame, roles: Sequence[str], what: str = "The table") -> None:
    """Raise if two rows of `keys` are the same in these roles."""
    group, first = number_groups(keys, roles)
    if len(first) == keys.height:
        return
    second = int(np.argmax(first[group] != np.arange(keys.height)))
    one, other = (frame.row(keys["row"][row], named=True) for row in (int(first[group[second]]), second))
    raise TablevalError(
        f"{what} has repeated rows for one case:\n  {show_row(one)}\n  {show_row(other)}\n"
        "Remove the repeats. If a column tells them apart, keep one of its values, or rename it to the dimension "
        "that it is (station, region, year, month, system or member)."
    )


def has_seasonal_values(keys: pl.DataFrame) -> bool:
    """Whether a row stands for a season. Beside months, `season` may be only a label that groups them."""
    if "season" not in keys or "month" not in keys:
        return "season" in keys
    pairs = keys.select("season", "month").unique().drop_nulls()
    inside = all(month in (season_months(season) or [month]) for season, month in pairs.iter_rows())
    return not (inside and pairs["season"].is_duplicated().any())


def _read_key(values: pl.Series, role: str) -> pl.Series:
    if values.dtype.is_float():
        values = values.fill_nan(None)
    elif values.dtype in (pl.Categorical, pl.Enum):
        values = values.cast(pl.String)
    if role in ("lon", "lat"):
        return snap(_degrees(values))
    if role == "year":
        return _translate(values, _whole_number, pl.Int32, "a whole number: the year of the period's first month")
    if role == "month":
        return _translate(values, _month, pl.Int32, "a number from 1 to 12 or an English name")
    if role == "season":
        return _translate(values, _season, pl.String, "initials such as 'OND'")
    if role in ("date", "time"):
        return _moments(values)
    return values


def _degrees(values: pl.Series) -> pl.Series:
    numbers = (values.str.strip_chars() if values.dtype == pl.String else values).cast(pl.Float64, strict=False)
    bad = values.is_not_null() & ~numbers.is_finite().fill_null(False)
    if bad.any():
        raise _unreadable(values, values.filter(bad)[0], "decimal degrees, negative to the south and west")
    return numbers


def _moments(values: pl.Series) -> pl.Series:
    if values.dtype == pl.String:
        # Only ISO dates: 01/02/2020 could be either of two days, so it is compared as text.
        text = values.drop_nulls().unique()
        padded = text.str.replace(r"^(\d{4}-\d\d)$", "${1}-01").str.replace(r"^(\d{4}-\d\d-\d\d)$", "${1} 00:00:00")
        parsed = padded.str.replace("T", " ").str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
        return values if parsed.has_nulls() else values.replace_strict(text, parsed, default=None)
    if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
        values = values.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return values.cast(pl.Datetime("us")) if values.dtype in (pl.Date, pl.Datetime) else values


def _translate(values: pl.Series, read: Callable[[Any], Any], dtype: type[pl.DataType], form: str) -> pl.Series:
    distinct = values.drop_nulls().unique(maintain_order=True)
    meanings = [read(value) for value in distinct]
    if None in meanings:
        raise _unreadable(values, distinct[meanings.index(None)], form)
    if values.dtype.is_numeric() or not meanings:
        return values.cast(dtype)
    return values.replace_strict(distinct, meanings, default=None, return_dtype=dtype)


def _unreadable(values: pl.Series, value: Any, form: str) -> TablevalError:
    row = (values == value).arg_true()[0] + 1
    return TablevalError(f"The column {values.name!r} holds {show_value(value)} in row {row:,}. Write it as {form}.")


def _whole_number(value: Any) -> int | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return int(number) if number.is_integer() and abs(number) < 1e9 else None


def _month(value: Any) -> int | None:
    number = _whole_number(value) or month_number(str(value))
    return number if number in range(1, 13) else None


def _season(value: Any) -> str:
    months = season_months(str(value))
    return season_label(months) if months else str(value).strip().casefold()
