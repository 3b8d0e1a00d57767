"""A table's dimensions in one spelling, so that two rows about the same thing compare equal."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import time
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row, show_value
from tableval.core.grouping import number_groups
from tableval.core.threads import in_threads
from tableval.model.columns import DIMENSIONS, KEY_ROLES, find_role, is_a_count
from tableval.model.coordinates import snap
from tableval.model.months import month_number, season_label, season_months, written_moment
from tableval.model.moving_regions import moving_region
from tableval.model.spans import read_span

if TYPE_CHECKING:
    from tableval.model.periods import Periods

_FORMS = {
    "lon": "decimal degrees, negative to the south and west",
    "lat": "decimal degrees, negative to the south and west",
    "year": "a whole number: the year of the period's first month",
    "month": "a number from 1 to 12, or a month's name",
}


@dataclass(frozen=True)
class KeyedTable:
    """A table as the user wrote it, the names of its dimensions by role, and their values in one spelling."""

    frame: pl.DataFrame
    names: dict[str, str]
    keys: pl.DataFrame
    # What each row is for, once that is resolved. A selection of rows could no longer show it.
    periods: "Periods | None" = None

    @classmethod
    def of(
        cls,
        frame: pl.DataFrame,
        height: int | None = None,
        names: dict[str, str] | None = None,
        origins: np.ndarray | None = None,
    ) -> "KeyedTable":
        """`height` is that of a table with no columns. `origins` are its rows' positions in the user's table."""
        names = name_dimensions(frame) if names is None else names
        return cls(frame, names, read_keys(frame, names, height, origins))

    @property
    def height(self) -> int:
        return self.keys.height

    def take(self, rows: np.ndarray) -> "KeyedTable":
        keys = self.keys[rows].with_columns(row=pl.int_range(pl.len(), dtype=pl.UInt32))
        periods = self.periods and self.periods.take(rows)
        return KeyedTable(self.frame[rows] if self.frame.width else self.frame, self.names, keys, periods)

    def with_keys(self, keys: Iterable[pl.Series]) -> "KeyedTable":
        return replace(self, keys=self.keys.hstack(list(keys)))

    def labels(self, row: int) -> dict[str, Any]:
        return {name: self.frame[name][int(row)] for name in self.names.values()}

    def show(self, row: int) -> str:
        return show_row(self.labels(row))

    def span(self, role: str) -> str:
        values = self.keys[role].drop_nulls().unique().sort()
        if len(values) > 6 and values.dtype != pl.String:
            return f"{len(values):,} values from {show_list(values[:1])} to {show_list(values[-1:])}"
        return show_list(values, 6) or "only missing values"


def gather(values: pl.Series, rows: pl.Series | np.ndarray) -> pl.Series:
    return values.alias("value").gather(rows).alias(values.name)


def gather_all(columns: Iterable[pl.Series], rows: np.ndarray) -> dict[str, pl.Series]:
    positions = pl.Series(rows.astype(np.uint32, copy=False))
    return {values.name: values for values in in_threads(lambda column: gather(column, positions), columns)}


def read_values(frame: pl.DataFrame, name: str) -> pl.Series:
    """A user's column with NaN as null, renamed because even a Series reads the name `^a.*$` as a pattern."""
    values = frame[name].alias("value")
    return values.fill_nan(None) if values.dtype.is_float() else values


def first_equal(labels: pl.Series) -> np.ndarray:
    """For each label, the position of the first that equals it."""
    numbered = labels.alias("label").to_frame().with_row_index()
    return numbered.select(pl.col("index").first().over("label")).to_series().to_numpy()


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
    if "region" in names and moving_region(without(frame, excluded)):
        del names["region"]
    if "days" in names and frame.schema[names["days"]].is_numeric():
        del names["days"]  # a count
    if "time" in names and "date" not in names:
        names["date"] = names.pop("time")
    return names


def read_keys(
    frame: pl.DataFrame, names: dict[str, str], height: int | None = None, origins: np.ndarray | None = None
) -> pl.DataFrame:
    """The dimensions under the names of their roles, row for row, after the column `row` that numbers them."""
    keys = [pl.int_range(frame.height if height is None else height, dtype=pl.UInt32, eager=True).alias("row")]
    for role, name in names.items():
        key, form = _read_key(frame[name], role), _FORMS.get(role)
        if form and (unread := (key.is_null() & read_values(frame, name).is_not_null()).arg_true()).len():
            row = unread[0] if origins is None else origins[unread[0]]
            raise TablevalError(
                f"The column {name!r} holds {show_value(frame[name][unread[0]])} in row {row + 1:,}. "
                f"Write it as {form}."
            )
        keys.append(key.alias(role))
    return pl.DataFrame(keys)


def place_roles(keys: pl.DataFrame) -> list[str]:
    """What identifies a place. A station is its id, wherever the table puts it."""
    finest = ("station",) if "station" in keys else ("lon", "lat")
    return present(keys, (*finest, "country", "region"))


def case_roles(keys: pl.DataFrame) -> list[str]:
    return place_roles(keys) + [role for role in present(keys, DIMENSIONS) if role not in DIMENSIONS[:5]]


def present(keys: pl.DataFrame, roles: Iterable[str]) -> list[str]:
    return [role for role in roles if role in keys.columns]


def groups_in_order(
    keys: pl.DataFrame, roles: Sequence[str], height: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered in order of appearance, and each group's first row."""
    height = keys.height if height is None else height
    chosen = pl.DataFrame([keys[role].alias(f"key{index}") for index, role in enumerate(roles)])
    group, rows = number_groups(chosen, height) if height else (np.zeros(0, int), np.zeros(0, int))
    first = np.empty(len(rows), np.int64)
    first[group[::-1]] = np.arange(height - 1, -1, -1)
    order = np.argsort(first)
    return np.argsort(order).astype(np.int32)[group], first[order]


def refuse_repeats(frame: pl.DataFrame, keys: pl.DataFrame, roles: Sequence[str], what: str = "The table") -> None:
    """Raise if two rows of `keys` are the same in these roles."""
    group, first = groups_in_order(keys, roles)
    if len(first) < keys.height:
        second = int(np.argmax(first[group] != np.arange(keys.height)))
        raise repeated_rows(frame[keys["row"].gather([int(first[group[second]]), second])], what)


def repeated_rows(pair: pl.DataFrame, what: str) -> TablevalError:
    one, other = map(show_row, pair.rows(named=True))
    return TablevalError(
        f"{what} has repeated rows for one case:\n  {one}\n  {other}\n"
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
    """Null where it cannot be read."""
    if values.dtype.is_float():
        values = values.fill_nan(None)
    elif values.dtype in (pl.Categorical, pl.Enum):
        values = values.cast(pl.String)
    if role == "days":
        usual = {text: span.label for text in values.drop_nulls().unique() if (span := read_span(text))}
        return values.replace(usual) if usual else values
    if role in ("lon", "lat"):
        numbers = (values.str.strip_chars() if values.dtype == pl.String else values).cast(pl.Float64, strict=False)
        degrees = numbers.to_numpy()
        return snap(pl.Series(np.where(np.isfinite(degrees), degrees, np.nan), nan_to_null=True))
    if read := {"year": _whole_number, "month": _month, "season": _season}.get(role):
        distinct, dtype = values.drop_nulls().unique(), pl.String if role == "season" else pl.Int32
        meanings = pl.Series([read(value) for value in distinct], dtype=dtype)
        return values.replace_strict(distinct, meanings, default=None) if len(distinct) else values.cast(dtype)
    return _moments(values) if role in ("date", "time") else values


def _moments(values: pl.Series) -> pl.Series:
    if values.dtype == pl.String:
        # Only ISO dates: 01/02/2020 could be either of two days, so it is compared as text.
        text = values.drop_nulls().unique()
        padded = text.str.replace(r"^(\d{4}-\d\d)$", "${1}-01").str.replace(r"^(\d{4}-\d\d-\d\d)$", "${1} 00:00:00")
        parsed = padded.str.replace("T", " ").str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
        return values if parsed.has_nulls() else values.replace_strict(text, parsed, default=None)
    if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
        # A midnight names its own day, wherever that is.
        are_days = (values.dt.replace_time_zone(None).dt.time() == time()).all()
        values = (values if are_days else values.dt.convert_time_zone("UTC")).dt.replace_time_zone(None)
    if values.dtype.is_integer() and values.count() and values.ge(160001).all():
        moments = {number: written_moment(number) for number in values.drop_nulls().unique()}
        if None not in moments.values():
            return values.replace_strict(moments, default=None, return_dtype=pl.Datetime("us"))
    return values.cast(pl.Datetime("us")) if values.dtype in (pl.Date, pl.Datetime) else values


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
