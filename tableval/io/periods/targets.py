"""The target period of a table that gives each forecast's start instead."""

import re
from datetime import datetime
from typing import TypeVar

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.io.tabular.dates import read_dates, read_months
from tableval.io.tabular.row_origins import RowOrigins
from tableval.schema.columns import column, roles_of
from tableval.schema.names import fold
from tableval.schema.periods import month_number, season_months, written_moment
from tableval.schema.time_names import counts_from_one, follows_time, names_lead, names_start, names_target

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)
_TARGET_WORKED_OUT = Text("{source}: the period that each forecast is for was worked out from {columns:list}.")
_YEAR_TAKEN_AS_STARTS = Text(
    "{source}: {year:value} was taken as the year in which each forecast starts, so leads that pass December are "
    "for the next year. Rename it to 'init_year' to confirm. If it is the target's year, add the target's month."
)
_YEAR_TAKEN_AS_TARGETS = Text(
    "{source}: by {start:value}, some forecasts start in the year before their period. {year:value} was taken as "
    "the year of the period. If it is the year of the start, rename it to 'init_year'."
)
_MONTH_MAY_BE_START = Text(
    "{source}: {month:value} was taken as the month that is forecast, but beside {lead:value} it is often that of "
    "the start. If so, rename it to 'init_month' and the year to 'init_year'. If not, call the lead 'lead_time'."
)
_DATE_MAY_BE_START = Text(
    "{source}: {date:value} was taken as the period that is forecast, but beside {lead:value} it is often the "
    "start. If so, rename it to 'init'. If not, call the lead 'lead_time'."
)


def with_targets(table: _Frame, source: str = "The table", date_format: str | None = None) -> _Frame:
    """Adds `year` and `month`, or `date`, where a start and a lead give them. Any other table comes back as it is."""
    if (dated := _dated(table, source, date_format)) is None:
        return table
    return dated if isinstance(table, pl.LazyFrame) else dated.collect()


def _dated(table: pl.DataFrame | pl.LazyFrame, source: str, date_format: str | None) -> pl.LazyFrame | None:
    schema = table.collect_schema()
    roles = {role: name for name, role in roles_of(schema.names()).items()}
    starts = [name for name in schema if names_start(name)]
    lead = roles.get("lead_time") or next((name for name in schema if names_lead(name)), None)
    if any(fold(name).startswith("end") for name in schema) and all(fold(own).startswith("start") for own in starts):
        return None  # the first and last day of a period
    period = roles.get("season") or roles.get("month")
    stamp = roles.get("date") or roles.get("time")
    target = None if period else next((own for own in schema if names_target(own) and schema[own].is_temporal()), None)
    if stamp and not starts and not period and (target or (stamp == "time" and lead and follows_time(lead))):
        starts, stamp = [stamp], None
    if target and not starts:  # beside a target, the date of a forecast can only be its start
        starts = [name for name in schema if re.fullmatch("(forecast|fcst)(date|time)", fold(name))]
    if not starts and lead and counts_from_one(lead) and "month" in roles:
        warn(_MONTH_MAY_BE_START, source=source, month=roles["month"], lead=lead)
    elif not starts and lead and stamp and not period and (follows_time(lead) or _is_yearly(table, stamp, lead)):
        warn(_DATE_MAY_BE_START, source=source, date=stamp, lead=lead)
    if not starts or stamp or not (lead or period or target):
        return None
    year = roles.get("year") if all("year" not in fold(name) and fold(name)[-2:] != "yr" for name in starts) else None
    if period and "year" in roles and (year is None or len(starts) > 1 or schema[starts[0]].is_temporal()):
        return None
    used = [*starts, *(name for name in (year, period or lead, target) if name)]
    floats = [
        column(name).is_not_nan().any()
        for name in schema
        if schema[name].is_float() and name not in used and name not in (roles.get("lon"), roles.get("lat"))
    ]
    filled = pl.any_horizontal(floats) if floats and not period else pl.lit(True)
    cases = collect(table.lazy().group_by(map(column, used), maintain_order=True).agg(filled.alias("__filled")))
    issued = _starts(cases, starts, year, source, date_format)
    if issued is None:
        return None
    if period:
        added = _years_after(issued, cases[period])
        if year:
            if (added["year"] != issued.dt.year()).any() and _months(cases[starts[0]]) is not None:
                warn(_YEAR_TAKEN_AS_TARGETS, source=source, year=year, start=starts[0])
            return None
    elif (schema[lead].is_numeric() or schema[lead] == pl.Duration) if lead else target:
        added = _periods_after(issued, cases, lead, target, source)
        is_next = "year" in added and (added["year"] != issued.dt.year()).any()
        if year and is_next and _months(cases[starts[0]]) is not None:
            warn(_YEAR_TAKEN_AS_STARTS, source=source, year=year)
    else:
        return None
    log_step(_TARGET_WORKED_OUT, source=source, columns=used)
    labels = cases.select(column(name).alias(f"__{name}") for name in used).hstack(
        added.rename(lambda name: f"__new_{name}")
    )
    joined = table.lazy().join(
        labels.lazy(),
        left_on=[column(name) for name in used],
        right_on=[column(f"__{name}") for name in used],
        nulls_equal=True,
        maintain_order="left",
        coalesce=False,
    )
    old_stamp = roles.get("date") or roles.get("time")
    replaced = {*added.columns, *(() if period else (roles.get("year"), roles.get("lead_time")))} - {old_stamp}
    kept = [column(name).alias("init" if name == old_stamp else name) for name in schema if name not in replaced]
    if not period:  # rows that only pad an array
        joined = joined.drop_nulls(f"__new_{added.columns[0]}")
    return joined.select(*(column(f"__new_{name}").alias(name) for name in added.columns), *kept)


def _is_yearly(table: pl.DataFrame | pl.LazyFrame, stamp: str, lead: str) -> bool:
    """Whether several leads share one month of the year, as those of a hindcast share its start."""
    if lead == "lead_time" or table.collect_schema()[stamp] not in (pl.Date, pl.Datetime):
        return False
    months, leads = column(stamp).dt.month().n_unique(), column(lead).n_unique()
    return collect(table.lazy().select((months == 1) & (leads > 1))).item()


def _starts(
    cases: pl.DataFrame, names: list[str], year: str | None, source: str, date_format: str | None
) -> pl.Series | None:
    """From one column of dates, or from a year, a month and perhaps a day."""
    day = next((name for name in names if "day" in fold(name) and cases[name].dtype.is_numeric()), None)
    for name in names:
        if (dates := _dates(cases[name], source, date_format)) is not None:
            return dates.alias(name)
    year = year or next((name for name in names if "year" in fold(name) or fold(name).endswith("yr")), None)
    for name in names:
        if year and name not in (year, day) and (months := _months(cases[name])) is not None:
            parts = (cases[year].cast(pl.Int32, strict=False), months, cases[day] if day else 1)
            try:
                return pl.select(pl.datetime(*parts).alias(name)).to_series()
            except pl.exceptions.PolarsError as error:
                raise TablevalError(f"{source}: {show_list(names)} name a day that does not exist.") from error
    return None


def _dates(values: pl.Series, source: str, date_format: str | None) -> pl.Series | None:
    if values.dtype == pl.Date or isinstance(values.dtype, pl.Datetime):
        return (values if values.dtype == pl.Date else values.dt.replace_time_zone(None)).cast(pl.Datetime("us"))
    if not values.count() or values.dtype.is_nested():
        return None
    moments: list[datetime | None] = [written_moment(cell) for cell in values]
    if moments.count(None) == values.null_count():
        return pl.Series(moments, dtype=pl.Datetime("us"))
    if values.dtype != pl.String or _months(values) is not None:
        return None
    origins = RowOrigins(f"{source} (its distinct starts)", "row", pl.int_range(1, len(values) + 1, eager=True))
    dates = read_months(values)
    dates = read_dates(values, values.name, date_format, origins) if dates is None else dates
    return None if dates is None else dates.cast(pl.Datetime("us"))


def _months(values: pl.Series) -> pl.Series | None:
    months = [_first_month(cell, seasons=False) for cell in values]
    return pl.Series(months, dtype=pl.Int32) if months.count(None) == values.null_count() < len(values) else None


def _first_month(cell: object, seasons: bool = True) -> int | None:
    text = str(cell).removesuffix(".0")
    if text.isdecimal():
        return int(text) if 1 <= int(text) <= 12 else None
    return run[0] if seasons and (run := season_months(text)) else month_number(text)


def _years_after(issued: pl.Series, periods: pl.Series) -> pl.DataFrame:
    """A period is the next of its name, or the one that is under way at the start."""
    years = []
    for start, period in zip(issued, periods, strict=True):
        if start is None or (first := _first_month(period)) is None:
            years.append(None if start is None else start.year)
        elif start.month in (season_months(str(period)) or [first]):
            years.append(start.year - (start.month < first))
        else:
            years.append(start.year + (first < start.month))
    return pl.DataFrame({"year": pl.Series(years, dtype=pl.Int32)})


def _periods_after(
    issued: pl.Series, cases: pl.DataFrame, lead: str | None, target: str | None, source: str
) -> pl.DataFrame:
    """By the rules for arrays, so that a forecast has one period whatever its format."""
    import xarray as xr

    from tableval.io.gridded.periods import PeriodReader

    columns = {"start": issued} | {role: cases[name] for role, name in (("lead_time", lead), ("time", target)) if name}
    for values in columns.values():
        if (lost := values.is_null() & cases["__filled"]).any():
            row = show_row(cases.drop("__filled").row(lost.arg_true()[0], named=True))
            raise TablevalError(
                f"{source}: {values.name!r} is empty in {row}, so that forecast has no period. Fill it in, or remove "
                "the row."
            )
    roles = {role: xr.DataArray(own.to_numpy(), dims="case", name=own.name) for role, own in columns.items()}
    filled = xr.DataArray(np.where(cases["__filled"].fill_null(False).to_numpy(), 1, np.nan), dims="case")
    keys = PeriodReader(xr.Dataset(), roles, filled, source).keys()
    return pl.DataFrame({name: key.values for name, key in keys.items()})
