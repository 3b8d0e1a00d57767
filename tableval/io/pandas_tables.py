"""A pandas table as a polars one, with its index, its periods and the dates of cftime."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.time.names import names_start
from tableval.model.calendars import model_day, read_calendar
from tableval.model.columns import find_dimensions, role_of
from tableval.model.periods import period_between, period_columns

if TYPE_CHECKING:
    import pandas as pd

_ROLES_OF_A_TARGET = ("year", "month", "season", "date", "time")


def from_pandas(frame: "pd.DataFrame") -> pl.DataFrame:
    try:
        frame = _with_index_as_columns(frame)
        times = [name for name, values in frame.items() if _is_period(values) or _calendar(values)]
        if not times:
            return pl.from_pandas(frame)
        plain = pl.from_pandas(frame.drop(columns=times))
    except (ValueError, TypeError) as error:
        raise TablevalError(
            f"The pandas table could not be converted: {error}\nGive each column its own name and one type."
        ) from error
    columns: dict[str, pl.Series] = {}
    for name, values in frame.items():
        for column in _plain_times(values) if name in times else [plain[str(name)]]:
            if not columns.setdefault(column.name, column).equals(column, check_dtypes=False):
                raise TablevalError(
                    f"The column {column.name!r} of the pandas table does not agree with the periods in "
                    f"{times[0]!r}. Drop one of the two."
                )
    return pl.DataFrame(columns)


def _with_index_as_columns(frame: "pd.DataFrame") -> "pd.DataFrame":
    """xarray's to_dataframe() keeps the dimensions in the index, and a time series its dates, often with no name."""
    names = list(frame.index.names)
    is_dated = find_dimensions([str(name) for name in (*names, *frame.columns)], ("year", "date", "time"))
    unnamed = [at for at, name in enumerate(names) if name is None]
    dates = [at for at in unnamed if hasattr(_first(frame.index.get_level_values(at).array), "month")]
    if len(dates) == 1 and not is_dated:
        names[dates[0]] = "date"
        frame = frame.rename_axis(names)
    levels = [name for name in names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _first(values: Any) -> Any:
    return next((value for value in values if value is not None and value == value), None)


def _is_period(values: "pd.Series") -> bool:
    return str(values.dtype).startswith("period")


def _calendar(values: "pd.Series") -> str | None:
    """That of a column of cftime's dates."""
    return getattr(_first(values.array), "calendar", None) if values.dtype == object else None


def _plain_times(values: "pd.Series") -> list[pl.Series]:
    """The columns that a file would give for these periods or dates."""
    codes, distinct = values.factorize()
    name = str(values.name)
    labels = _of_periods(name, list(distinct)) if _is_period(values) else _of_model_dates(name, list(distinct))
    rows = pl.Series(codes).replace(-1, None)
    return [column.gather(rows) for column in labels]


def _of_periods(name: str, periods: list["pd.Period"]) -> pl.DataFrame:
    starts = [period.start_time.to_pydatetime() for period in periods]
    is_target = role_of(name) in _ROLES_OF_A_TARGET or name.casefold() in ("period", "quarter", "target")
    if not is_target or names_start(name):
        return pl.DataFrame({name: pl.Series(starts, dtype=pl.Datetime("us"))})
    spans = [period_between(start, period.end_time.date()) for start, period in zip(starts, periods, strict=True)]
    if all(span.months == 12 and span.start.month == 1 for span in spans):
        return pl.DataFrame({"year": pl.Series([start.year for start in starts], dtype=pl.Int32)})
    return period_columns(spans)


def _of_model_dates(name: str, stamps: list[Any]) -> pl.DataFrame:
    calendar = read_calendar(stamps[0].calendar)
    days = {(stamp.year, stamp.month, stamp.day) for stamp in stamps}
    try:
        if calendar == "360_day" and len(days) == len(stamps):
            moments = [model_day(stamp.year, stamp.month, stamp.day) for stamp in stamps]
        else:
            moments = [datetime(*stamp.timetuple()[:6]) for stamp in stamps]
    except ValueError as error:
        raise TablevalError(
            f"The column {name!r} has times, such as on 30 February, that the ordinary calendar lacks. Make days or "
            "months of them first."
        ) from error
    labels = pl.DataFrame({name: pl.Series(moments, dtype=pl.Datetime("us"))})
    if calendar in (None, "standard") or names_start(name):
        return labels
    return labels.with_columns(calendar=pl.lit(calendar))
