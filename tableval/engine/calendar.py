"""The year and the time of year of a table's cases, and the series that they fall into."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.log import emit
from tableval.engine.cases import Cases, as_numbers
from tableval.engine.layout import Layout
from tableval.io.opening import as_frame
from tableval.model.climatology import Climatology, Timeline
from tableval.model.columns import (
    DIMENSIONS,
    REPETITIONS,
    SPACE,
    TIME_OF_YEAR,
    column,
    find_dimensions,
    find_role,
    free_name,
    role_of,
    roles_of,
)
from tableval.model.coordinates import SAME_DEGREES, degrees_east, snap
from tableval.model.job import Job
from tableval.model.keys import read_keys
from tableval.model.missing import without_codes
from tableval.model.months import month_number, usual_season
from tableval.model.time_of_year import TimeOfYear

_SERIES_ROLES = tuple(role for role in DIMENSIONS if role not in REPETITIONS)


@dataclass(frozen=True)
class LongRecord:
    """The longer record of observations that `climatology=` gives."""

    table: pl.DataFrame  # `value`, `year`, any `day`, and the columns of `match`
    match: dict[str, pl.Expr]  # the place and time of year of a case, as the table has them


@dataclass(frozen=True)
class Calendar:
    """How cases fall into series, one for each place and time of year, and into years within a series."""

    climatology: Climatology
    year: pl.Expr | None
    has_years: bool  # whether `year` is that of the calendar, and not just any label of a repetition
    time_of_year: dict[str, pl.Expr]  # what the stamps add to any month or season: `day`, `minute` and others
    unnamed: list[str]  # keys of no known role, which may or may not tell places apart
    is_leap_day: pl.Expr  # 29 February has the `day` of the 28th, and its own observation
    record: LongRecord | None = None

    @property
    def has_window(self) -> bool:
        return bool(self.climatology.days)

    def fixed_keys(self, layout: Layout) -> list[str]:
        """The user's dimensions that all cases of one climate share. A window reaches across months."""
        return layout.keys_in([role for role in _SERIES_ROLES if not (self.has_window and role in TIME_OF_YEAR)])

    def timeline(self, rows: pl.DataFrame) -> Timeline:
        """From the columns that `number_series` adds."""
        year = rows["year"] if self.has_years else rows["year"].rank("dense")
        day = rows["day"] if self.has_window else pl.zeros(rows.height, pl.Int32, eager=True)
        return Timeline(
            rows["series"].to_numpy(), day.fill_null(0).to_numpy(), year.cast(pl.Int64).fill_null(0).to_numpy()
        )


def resolve_calendar(
    job: Job, layout: Layout, observed: str = "", record: Table | None = None, climate_days: int | None = 0
) -> Calendar:
    """`record` is what the user gave as `climatology=`. `climate_days=None` chooses the window from the dates."""
    unnamed, stamps = layout.keys_in([None]), layout.keys_in(REPETITIONS)
    if not stamps:
        stamps = [name for name in unnamed if name not in layout.by]
        if len(stamps) > 1:
            raise TablevalError(
                f"A climatology needs to know which of {show_list(stamps)} is the year. Call it 'year'."
            )
        unnamed = [name for name in unnamed if name not in stamps]
    schema, periods = job.case_schema, layout.keys_in([*TIME_OF_YEAR, "days"])
    # Numbers are years as they stand; only dates and text need to be looked at.
    if all(schema[name].is_numeric() for name in stamps):
        labels = pl.DataFrame(schema={name: schema[name] for name in stamps})
    else:
        labels = job.distinct([*stamps, *periods])

    ours = _Stamps.of(labels, {name: pl.col(layout.working(name)) for name in stamps})
    time_of_year = TimeOfYear.of(ours.keys)
    if record is None:
        return ours.calendar(time_of_year, Climatology(days=climate_days).settled(ours.keys), unnamed)

    table = as_frame(record)
    dated = [*find_dimensions(table.columns, REPETITIONS), *layout.keys_in([None])]
    theirs = _Stamps.of(table, {name: column(name) for name in table.columns if name in dated and name not in unnamed})
    if not theirs.columns or (theirs.date is None and time_of_year.counts != "nothing"):
        needed = "year" if time_of_year.counts == "nothing" else "date"
        raise TablevalError(
            f"climatology= needs a column {needed!r}, so that each case's own year can be left out.",
            arguments=["climatology"],
        )
    # The climate is the record's, so its years say whether a window is needed.
    climatology = Climatology(days=climate_days if time_of_year.counts == "day" else 0).settled(theirs.keys)
    calendar, of_record = (stamps.calendar(time_of_year, climatology, unnamed) for stamps in (ours, theirs))
    return replace(calendar, record=_read_record(table, of_record, calendar, layout, observed))


def number_series(cases: Cases, calendar: Calendar) -> Cases:
    """Add `series`, `year` and any `day`. With a window, all dates of the year are in one series."""
    if "series" in cases.frame.columns:
        return cases
    frame, keys = series_keys(cases, calendar)
    series, _ = grouping.number_groups(keys, frame.height)
    return replace(cases, frame=frame).with_columns(series=pl.Series(series, dtype=pl.UInt32))


def series_keys(cases: Cases, calendar: Calendar) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The cases with their `year` and time of year, and the columns that tell their series apart."""
    layout, year = cases.layout, calendar.year
    if year is None:
        are_repetitions = layout.identifiers is None and calendar.record is None
        year = pl.int_range(pl.len()) if are_repetitions else pl.lit(None, pl.Int64)
    frame = cases.with_columns(year=year, **calendar.time_of_year).frame
    known = [*layout.all_working(calendar.fixed_keys(layout)), *calendar.time_of_year]

    # A column such as an ENSO phase describes years, and must not split a place's record; a site's name must.
    needed = layout.all_working(calendar.unnamed)
    for name in list(needed) if layout.identifiers is not None else []:
        fewer = [other for other in needed if other != name]
        if frame.n_unique([*known, *fewer, "year"]) == frame.n_unique([*known, *needed, "year"]):
            needed = fewer
    names = [name for name in (*known, *needed) if not (calendar.has_window and name == "day")]
    # `select` would first copy all columns into chunks of one length.
    return frame, pl.DataFrame([frame[name] for name in names])


def fingerprint(frame: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """A number for each row's keys that, unlike their rank, does not depend on the other rows."""
    if not keys:
        return pl.zeros(frame.height, pl.Int64, eager=True)
    labels = frame.select(list(dict.fromkeys(keys))).cast({pl.Categorical: pl.String})
    return (labels.hash_rows() // 4).cast(pl.Int64)


def comparable_key(values: pl.Series, role: str | None) -> pl.Series:
    """A key in a form that is the same in two tables, however each of them writes it."""
    if role in ("lon", "lat"):
        # The shift keeps a noisy 180 degrees on the same side as -180.
        return snap(degrees_east(values.cast(pl.Float64).fill_nan(None) + SAME_DEGREES))
    found = values.drop_nulls().unique()
    texts = found.cast(pl.String).str.strip_suffix(".0").to_list()
    if role == "month":
        texts = [str(month_number(text) or text.lstrip("0")) for text in texts]
    elif role == "season":
        texts = [usual_season(text) or text.upper() for text in texts]
    return values.replace_strict(found, texts, default=None, return_dtype=pl.String).cast(pl.String)


@dataclass(frozen=True)
class _Stamps:
    """The columns that tell a table's repetitions apart."""

    columns: dict[str, pl.Expr]  # the most telling first; those of dates as moments
    date: str | None  # the first that holds dates
    has_years: bool
    keys: pl.DataFrame  # the table's dates and periods, by role

    @classmethod
    def of(cls, labels: pl.DataFrame, stamps: dict[str, pl.Expr]) -> "_Stamps":
        names = sorted(stamps, key=lambda name: (role_of(name) != "year", role_of(name) != "date"))
        moments = {name: found for name in names if (found := _as_moments(labels[name])) is not None}
        columns = {name: stamps[name] for name in names}
        for name, values in moments.items():
            if labels.schema[name] not in (pl.Date, pl.Datetime("us")):
                firsts = labels[name].arg_unique()
                columns[name] = stamps[name].replace_strict(labels[name][firsts], values[firsts], default=None)

        date = next(iter(moments), None)
        periods = {role: name for name, role in roles_of(labels.columns).items() if role in (*TIME_OF_YEAR, "days")}
        keys = [labels[name].alias(role) for role, name in periods.items()]
        keys += [moments[date].alias("date")] if date else []
        has_years = bool(names) and (
            names[0] == date or (role_of(names[0]) == "year" and labels.schema[names[0]].is_integer())
        )
        return cls(columns, date, has_years, pl.DataFrame(keys))

    def calendar(self, time_of_year: TimeOfYear, climatology: Climatology, unnamed: list[str]) -> Calendar:
        if not self.columns:
            return Calendar(climatology, None, False, {}, unnamed, pl.lit(False))
        first, *others = self.columns
        # A second stamp that is no date, such as the number of a week, is a time of year as it stands.
        within = {f"stamp{index}": self.columns[name] for index, name in enumerate(others) if name != self.date}
        year, has_years = self.columns[first], self.has_years
        if self.date is None:
            return Calendar(climatology, year, has_years, within, unnamed, pl.lit(False))
        date = self.columns[self.date]
        if first == self.date or climatology.days:
            year, has_years = date.dt.year(), True
        is_leap_day = (date.dt.month() == 2) & (date.dt.day() == 29)
        return Calendar(climatology, year, has_years, within | time_of_year.columns(date), unnamed, is_leap_day)


def _as_moments(values: pl.Series) -> pl.Series | None:
    """A stamp as dates and hours, where it holds any."""
    if values.dtype in (pl.Date, pl.Datetime, pl.String):
        moments = read_keys(values.to_frame("date"), {"date": "date"})["date"]
        if moments.dtype == pl.Datetime:
            return moments
        if values.str.contains(r"^\d{4}-\d\d-\d\d").all():
            return values.str.slice(0, 10).str.to_datetime("%Y-%m-%d", strict=False)
    if role_of(values.name) == "date":
        raise TablevalError(f"The column {values.name!r} must hold dates, but its type is {values.dtype}. Convert it.")
    return None


def _read_record(
    table: pl.DataFrame, of_record: Calendar, calendar: Calendar, layout: Layout, observed: str
) -> LongRecord:
    places = layout.keys_in(["station"]) or layout.keys_in(["lon", "lat"]) or layout.keys_in(SPACE)
    periods = [name for name in layout.keys_in([*TIME_OF_YEAR, "days"]) if name in calendar.fixed_keys(layout)]
    ours, theirs = {}, {}
    for index, name in enumerate([*places, *periods, *calendar.unnamed]):
        role = None if name in calendar.unnamed else role_of(name)
        counterpart = name if name in table.columns else role and find_role(table.columns, role)
        if counterpart:
            ours[f"match{index}"] = pl.col(layout.working(name)).map_batches(
                partial(comparable_key, role=role), pl.Float64 if role in ("lon", "lat") else pl.String
            )
            theirs[f"match{index}"] = pl.lit(comparable_key(table[counterpart], role))
        elif role:
            raise TablevalError(
                f"climatology= has no column {name!r}. It must give the observations for the same places and "
                "times of year as the forecasts: see regrid() and to_seasons().",
                arguments=["climatology"],
            )
    for name in calendar.time_of_year:
        if name not in of_record.time_of_year:
            raise TablevalError(
                f"climatology= needs the same columns of time as the table: {show_list(layout.keys_in(REPETITIONS))}.",
                arguments=["climatology"],
            )
        theirs[name] = of_record.time_of_year[name]
        if not (calendar.has_window and name == "day"):
            ours[name] = pl.col(name)

    name = _record_column(table, observed)
    amounts, cautions = without_codes(as_numbers(table[name], name), name)
    for caution in cautions:
        emit(caution)
    values = table.with_row_index(free_name("row", table.columns))
    values = values.select(**theirs, year=of_record.year, leap=of_record.is_leap_day, value=amounts, row=pl.nth(0))
    moment = [*theirs, "year", "leap"]
    values = values.filter(pl.col("value").is_finite()).unique([*moment, "value"], maintain_order=True)
    if (repeated := values.filter(pl.len().over(moment) > 1)).height:
        raise TablevalError(
            "climatology= has several observations for one place, time of year and year:\n"
            f"  {show_row(table.row(repeated['row'][0], named=True))}\nKeep one of them.",
            arguments=["climatology"],
        )
    return LongRecord(values.drop("row", "leap"), ours)


def _record_column(record: pl.DataFrame, observed: str) -> str:
    amounts = [name for name in record.columns if role_of(name) is None and record.schema[name].is_numeric()]
    name = observed if observed in record.columns else find_role(record.columns, "obs")
    if name is None and len(amounts) != 1:
        raise TablevalError(
            f"climatology= needs its observations in a column {observed!r}. Rename that column.",
            arguments=["climatology"],
        )
    return name or amounts[0]
