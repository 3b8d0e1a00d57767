"""The periods of a table that gives a start and a lead instead, or that numbers its dekads, pentads, weeks or days."""

import re
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.time.checks import WEEKS_COUNTED_FROM_ONE
from tableval.io.time.names import (
    counts_from_one,
    follows_time,
    names_lead,
    names_reforecast,
    names_start,
    names_target,
)
from tableval.io.time.text import read_dates, read_months
from tableval.model.columns import KEY_ROLES, column, find_dimensions, roles_of
from tableval.model.months import month_number, season_months, written_moment
from tableval.model.names import Scope, fold
from tableval.model.periods import date_column, period_between, period_columns
from tableval.model.spans import Span, read_span, refuse_spans_turned_dates, span_column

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
_NAMES = {"dekad": "dekads?|dek|dekade|decada|decade", "pentad": "pentad[esa]?", "day": "doy|dayofyear|yday|jday"}
# How many days each has, and how many of them a month has.
_PARTS = {"dekad": (10, 3), "pentad": (5, 6)}


_WEEK = r"(iso|epi|mmwr)?(year)?(week|wk|semaine|semana)(ofyear|number|num|no)?|woy"
_COUNTED_FROM_START = r"week|day|semaine|semana"
_WEEKS_LABEL = r"(?:weeks?|wk|w|semaines?|semanas?) ?_?(\d\d?)(?: ?[-–+&_] ?(\d\d?))?"
_FIRST_DAY = r"(valid|target|period|week|date)?(start|begin|beginning|from|first)(date|day)?"
_LAST_DAY = r"(valid|target|period|week|date)?(end|ending|to|until|last)(date|day)?"
_ISO_WEEK = r"^(\d{4})-?[wW](\d\d)$"
_TAKEN_AS_ISO_WEEKS = Text(
    "{source}: {column:value} was taken to number ISO weeks, which begin on Monday. Call it 'iso_week' to confirm. For "
    "other weeks, give the first day of each in a column 'date', and '1-7' in a column 'days'."
)
_DATED_BY_NUMBER = Text("{source}: the dates were worked out from {columns:list}.")


def with_targets(table: _Frame, source: str = "The table", date_format: str | None = None) -> _Frame:
    """Adds `year` and `month`, or `date`, where a start and a lead give them. Any other table comes back as it is."""
    if (dated := _dated(table, source, date_format)) is None:
        return table
    return dated if isinstance(table, pl.LazyFrame) else dated.collect()


def with_missing_targets(table: _Frame) -> _Frame:
    """For scoring. A table that names its periods has had its warnings when it was read or aligned."""
    schema = table.collect_schema()
    roles = {role: name for name, role in roles_of(schema.names()).items()}
    if "date" in roles or ("year" in roles and roles.keys() & {"month", "season"}):
        return table
    starts = [column(name) for name in schema if names_start(name) and schema[name] in (pl.Date, pl.Datetime)]
    if starts and "lead_time" in roles and schema[roles["lead_time"]].is_numeric() and "days" not in roles:
        # Beside several starts a month, a lead without units hardly counts months, and a score needs no guess.
        are_frequent = starts[0].dt.truncate("1mo").n_unique() < starts[0].n_unique()
        if collect(table.lazy().select(are_frequent)).item():
            return table
    return with_targets(table)


def _dated(table: pl.DataFrame | pl.LazyFrame, source: str, date_format: str | None) -> pl.LazyFrame | None:
    schema = table.collect_schema()
    roles = {role: name for name, role in roles_of(schema.names()).items()}
    starts = [name for name in schema if names_start(name)]
    lead = roles.get("lead_time") or next((name for name in schema if names_lead(name)), None)
    if starts and not lead and "year" not in roles:
        lead = next((name for name in schema if re.fullmatch(_COUNTED_FROM_START, fold(name))), None)
    if any(fold(name).startswith("end") for name in schema) and all(fold(name).startswith("start") for name in starts):
        return None  # the first and last day of a period, for `with_dates_of_days`
    period = roles.get("season") or roles.get("month")
    stamp = roles.get("date") or roles.get("time")
    target = (
        None if period else next((name for name in schema if names_target(name) and schema[name].is_temporal()), None)
    )
    if stamp and not starts and not period and (target or (stamp == "time" and lead and follows_time(lead))):
        starts, stamp = [stamp], None
    if target and not starts:  # beside a target, the date of a forecast can only be its start
        starts = [name for name in schema if re.fullmatch("(forecast|fcst)(date|time)", fold(name))]
    if not starts and lead and counts_from_one(lead) and "month" in roles:
        warn(_MONTH_MAY_BE_START, source=source, month=roles["month"], lead=lead)
    elif not starts and lead and stamp and not period and (follows_time(lead) or _is_yearly(table, stamp, lead)):
        warn(_DATE_MAY_BE_START, source=source, date=stamp, lead=lead)
    spans = next((name for name in (roles.get("days"), lead) if name and _holds_labels(schema[name])), None)
    if starts and spans and not (stamp or period or target):
        return _with_first_days(table.lazy(), starts, spans, lead, source, date_format)
    if not starts or stamp or not (lead or period or target):
        return None
    year = roles.get("year") if all("year" not in fold(name) and fold(name)[-2:] != "yr" for name in starts) else None
    if period and "year" in roles and (year is None or len(starts) > 1 or schema[starts[0]].is_temporal()):
        return None
    past = next((name for name in schema if names_reforecast(name) and [name] != starts), None)
    starts = [name for name in starts if name != past]
    used = [*starts, *(name for name in (year, past, period or lead, target) if name)]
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
    if past:
        issued = _in_own_years(issued, cases[past], source, date_format)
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


def _holds_labels(dtype: pl.DataType) -> bool:
    return not (dtype.is_numeric() or dtype == pl.Duration)


def _with_first_days(
    table: pl.LazyFrame, starts: list[str], days: str, lead: str | None, source: str, date_format: str | None
) -> pl.LazyFrame | None:
    """`date` and `lead_time` from a start and a span of days, which may stand in the column of the lead."""
    used = [*starts, days]
    cases = collect(table.select(map(column, used)).unique(maintain_order=True))
    spans = [_span_of_lead(str(label)) if days == lead else read_span(label) for label in cases[days]]
    if None in spans:
        refuse_spans_turned_dates(cases[days])
        return None
    issued = _starts(cases, starts, None, source, date_format)
    if issued is None:
        raise TablevalError(
            f"{source}: {starts[0]!r} holds {show_list(cases[starts[0]].head(1))}, which is no date from which the "
            f"spans in {days!r} could count. Write each start as 2020-01-31."
        )
    before = pl.Series("lead_time", [span.first - 1 for span in spans if span], pl.Int32)
    dates = date_column(issued.dt.offset_by(before.cast(pl.String) + "d"))
    log_step(_TARGET_WORKED_OUT, source=source, columns=used)
    added = pl.DataFrame([dates, before, span_column(spans)] if days == lead else [dates, before])
    labels = cases.hstack(added.rename(lambda name: f"__new_{name}")).lazy()
    joined = table.join(labels, on=used, nulls_equal=True, maintain_order="left")
    kept = [column(name) for name in table.collect_schema() if name not in (lead, *added.columns)]
    return joined.select(*(column(f"__new_{name}").alias(name) for name in added.columns), *kept)


def _span_of_lead(label: str) -> Span | None:
    """Bare numbers could be months, unless they make whole weeks.

    >>> [_span_of_lead(label) for label in ("Weeks 3-4", "8-14", "days 2-3", "2-3")]
    [Span(first=15, last=28), Span(first=8, last=14), Span(first=2, last=3), None]
    """
    if weeks := re.fullmatch(_WEEKS_LABEL, label.strip().casefold()):
        return read_span(f"{7 * int(weeks[1]) - 6}-{7 * int(weeks[2] or weeks[1])}")
    span = read_span(label)
    return span if span and (span.length % 7 == 0 or "day" in label.casefold()) else None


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


def _in_own_years(model_dates: pl.Series, past: pl.Series, source: str, date_format: str | None) -> pl.Series:
    """The starts of reforecasts that are listed under the model's date, with their own year or date beside it."""
    if (dates := _dates(past, source, date_format)) is not None:
        return dates.alias(past.name)
    years = past.cast(pl.Int32, strict=False) - model_dates.dt.year()
    return model_dates.dt.offset_by(years.cast(pl.String) + "y").alias(past.name)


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

    from tableval.io.time.arrays import PeriodReader

    columns = {"start": issued} | {role: cases[name] for role, name in (("lead_time", lead), ("time", target)) if name}
    for values in columns.values():
        if (lost := values.is_null() & cases["__filled"]).any():
            row = show_row(cases.drop("__filled").row(lost.arg_true()[0], named=True))
            raise TablevalError(
                f"{source}: {values.name!r} is empty in {row}, so that forecast has no period. Fill it in, or remove "
                "the row."
            )
    roles = {role: xr.DataArray(values.to_numpy(), dims="case", name=values.name) for role, values in columns.items()}
    filled = xr.DataArray(np.where(cases["__filled"].fill_null(False).to_numpy(), 1, np.nan), dims="case")
    keys = PeriodReader(xr.Dataset(), roles, [filled], source).keys()
    return pl.DataFrame({name: key.values for name, key in keys.items()})


def with_dates_of_parts(table: _Frame, source: str = "The table") -> _Frame:
    """`date`, the first day of each part, in place of its year, month and number. Other tables stay as they are."""
    schema = table.collect_schema()
    roles: dict[str, str] = {role: name for name, role in roles_of(schema.names()).items()}
    numbered = [(name, kind) for name in schema for kind, names in _NAMES.items() if re.fullmatch(names, fold(name))]
    if len(numbered) != 1 or "year" not in roles or roles.keys() & {"date", "time", "season", "lead_time"}:
        return table
    ((name, kind),) = numbered
    used = [*(roles[role] for role in ("year", "month") if role in roles), name]
    if not all(schema[part].is_integer() for part in used):
        return table
    cases = collect(table.lazy().select(map(column, used)).drop_nulls().unique())
    if cases.n_unique(used[:-1]) == cases.height or cases[name].max() > 366:  # type: ignore[operator]
        return table  # it tells no rows apart
    year, number = column(roles["year"]), column(name).cast(pl.Int32) - 1
    month = column(roles["month"]) if "month" in roles else None
    most = cases.select(number.max()).item()
    # A year has 72 pentads that follow the months, or 73 that do not.
    if kind == "day":
        date = pl.date(year, 1, 1) + pl.duration(days=number)
    elif kind == "pentad" and most == 72:
        has_leap_day = pl.date(year, 1, 1).dt.is_leap_year() & (number > 11)
        date = pl.date(year, 1, 1) + pl.duration(days=number * 5 + has_leap_day)
    else:
        days, count = _PARTS[kind]
        is_within_month = month is not None and most < count
        if not is_within_month and month is None and most != 12 * count - 1 and (kind == "pentad" or most < count):
            raise _unclear(source, name)
        date = pl.date(
            year, column(roles["month"]) if is_within_month else number // count + 1, number % count * days + 1
        )
    fits = (
        (number >= 0) & (date.dt.year() == year) & (True if month is None or most == 72 else date.dt.month() == month)
    )
    try:
        if not cases.select(fits.all()).item():
            raise _unclear(source, name)
    except pl.exceptions.PolarsError as error:
        raise _unclear(source, name) from error
    log_step(_DATED_BY_NUMBER, source=source, columns=used)
    return table.select(date.alias("date"), *(column(other) for other in schema if other not in used))


def _with_periods_between(table: _Frame, source: str) -> _Frame:
    """The usual columns of the period, in place of its first and last day. Other tables stay as they are."""
    names: list[str] = table.collect_schema().names()
    firsts: list[str] = [name for name in names if re.fullmatch(_FIRST_DAY, fold(name))]
    lasts: list[str] = [name for name in names if re.fullmatch(_LAST_DAY, fold(name))]
    if not len(firsts) == len(lasts) == 1 or find_dimensions(names, ("year", "month", "season", "date", "time")):
        return table
    edges: list[str] = [*firsts, *lasts]
    starts: list[str] = [name for name in names if names_start(name) and name not in edges][:1]
    cases = collect(table.lazy().select(map(column, [*edges, *starts])).unique(maintain_order=True))
    moments = [_dates(values, source, None) for values in cases]
    days = [values for values in moments if values is not None and not values.has_nulls()]
    if len(days) < cases.width or (days[1] < days[0]).any():
        return table
    lengths = (days[1] - days[0]).dt.total_days()
    # A period of whole weeks or months may name the day after its last.
    begin_months, end_on_firsts = ((edge.dt.day() == 1).all() for edge in days[:2])
    are_ends = end_on_firsts and (lengths > 0).all() if begin_months else lengths.is_in([7, 14, 28]).all()
    issued = days[2] if starts else [None] * cases.height
    periods = [
        period_between(first, last - timedelta(are_ends))._replace(issued=start)
        for first, last, start in zip(days[0], days[1], issued, strict=True)
    ]
    added = period_columns(periods)
    log_step(_DATED_BY_NUMBER, source=source, columns=cases.columns)
    # The dates outrank a lead or a count of days beside them.
    replaced: list[str] = [name for name, role in roles_of(names).items() if role in added]
    joined = table.lazy().drop(replaced).join(cases.hstack(added).lazy(), on=cases.columns, maintain_order="left")
    dated = joined.select(*added.columns, *(column(name) for name in names if name not in (*edges, *replaced)))
    return dated if isinstance(table, pl.LazyFrame) else dated.collect()


def with_dates_of_days(table: _Frame, source: str = "The table") -> _Frame:
    """`date` in place of a year with a month and a day, of a year with a week, or of a first and a last day."""
    schema = table.collect_schema()
    roles: dict[str, str] = {role: name for name, role in roles_of(schema.names(), Scope.IN_FILES).items()}
    parts = [roles[role] for role in ("year", "month", "day") if role in roles and schema[roles[role]].is_integer()]
    if len(parts) < 3 or roles.keys() & {"date", "time"} or not _tells_rows_apart(table, parts[-1]):
        return _with_dates_of_weeks(_with_periods_between(table, source), source)
    date = pl.format("{}-{}-{}", *map(column, parts)).str.to_date("%Y-%m-%d", strict=False)
    log_step(_DATED_BY_NUMBER, source=source, columns=parts)
    # A sheet of 31 days by 12 months has rows for days that do not exist.
    return table.select(date.alias("date"), *(column(name) for name in schema if name not in parts)).drop_nulls("date")


def _tells_rows_apart(table: pl.DataFrame | pl.LazyFrame, name: str) -> bool:
    """Otherwise the column may be a value, such as the week in which the rains began."""
    keys = [column(key) for key in find_dimensions(table.collect_schema().names(), KEY_ROLES)]
    counts = table.lazy().select(pl.struct(keys).n_unique(), finer=pl.struct(*keys, column(name)).n_unique())
    without, with_it = collect(counts).row(0)
    return without < with_it


def _with_dates_of_weeks(table: _Frame, source: str) -> _Frame:
    """`date` and `days` for the weeks of a year, which have a column of their own or are written as 2020-W05."""
    schema = table.collect_schema()
    roles: dict[str, str] = {role: name for name, role in roles_of(schema.names()).items()}
    name = next((name for name in schema if re.fullmatch(_WEEK, fold(name))), None)
    if name is None or roles.keys() & {"date", "time", "season", "days"}:
        return table
    year_name: str | None = roles.get("year") or next(
        (other for other in schema if fold(other) in ("isoyear", "epiyear")), None
    )
    if schema[name] == pl.String:
        year, week = (column(name).str.extract(_ISO_WEEK, part).cast(pl.Int32) for part in (1, 2))
    elif year_name and schema[name].is_numeric() and schema[year_name].is_numeric():
        if "year" in roles and not fold(name).startswith(("iso", "epi", "mmwr")) and not _tells_rows_apart(table, name):
            return table
        year = column(year_name).cast(pl.Int32, strict=False)
        week = pl.when(column(name) % 1 == 0).then(column(name).cast(pl.Int32, strict=False))
    else:
        return table
    used: list[str] = [name, *filter(None, (year_name, roles.get("month")))]
    cases = collect(table.lazy().select(map(column, used)).unique()).drop_nulls(name)
    numbers = cases.select(week.alias("week"))["week"]
    if numbers.has_nulls() or numbers.is_empty():
        return table
    is_of_months = "month" in roles and (numbers <= 6).all() and cases[roles["month"]].n_unique() > 2
    if is_of_months or not numbers.is_between(1, 53).all():
        raise _unclear(source, name)
    # Week 1 holds 4 January. It begins on Monday for ISO, and on Sunday for epidemiologists.
    fourth, is_from_sunday = pl.date(year, 1, 4), fold(name).startswith(("epi", "mmwr"))
    into_week = fourth.dt.weekday() % 7 if is_from_sunday else fourth.dt.weekday() - 1
    date = fourth + pl.duration(days=(week - 1) * 7 - into_week)
    if not cases.select(((date + pl.duration(days=3)).dt.year() == year).all()).item():
        raise _unclear(source, name)
    if schema[name] != pl.String and not is_from_sunday and not fold(name).startswith("iso"):
        warn(_TAKEN_AS_ISO_WEEKS, source=source, column=name)
    log_step(_DATED_BY_NUMBER, source=source, columns=used)
    lead = roles.get("lead_time")
    others = (column(other) for other in schema if other not in (*used, lead))
    before = _days_before_weeks(table, lead, source) if lead else pl.lit(0)
    leads = [before.alias("lead_time")] if lead else []
    return table.select(date.alias("date"), *leads, pl.format("{}-{}", before + 1, before + 7).alias("days"), *others)


def _days_before_weeks(table: pl.DataFrame | pl.LazyFrame, lead: str, source: str) -> pl.Expr:
    """Beside weeks, a lead counts weeks, unless it goes up in sevens."""
    leads = collect(table.lazy().select(column(lead).unique())).to_series()
    if not leads.dtype.is_integer() or leads.has_nulls() or (leads < 0).any():
        raise TablevalError(f"{source}: {lead!r} must count whole weeks from 0, where the periods are weeks.")
    if (leads % 7 == 0).all():
        return column(lead).cast(pl.Int32)
    if is_from_one := 0 not in leads:
        warn(WEEKS_COUNTED_FROM_ONE, source=source, lead=lead)
    return (column(lead).cast(pl.Int32) - int(is_from_one)) * 7


def _unclear(source: str, name: str) -> TablevalError:
    return TablevalError(
        f"{source}: the numbers in {name!r} do not settle the dates. Count from 1 within each month or year, or give "
        "the first day of each period in a column 'date'."
    )
