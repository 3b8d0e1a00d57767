"""The occasions that the bootstrap resamples, usually years, and tallies that keep them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Language, Message, Text
from tableval.core.log import log_step
from tableval.engine.layout import Layout
from tableval.engine.options import Options
from tableval.engine.plan import PlannedTable
from tableval.engine.running import Request, Tallied, tally
from tableval.engine.tally import OCCASION
from tableval.io.opening import open_job
from tableval.model.columns import (
    REPETITIONS,
    TIME_OF_YEAR,
    find_dimensions,
    find_role,
    free_name,
    require_column,
    require_columns,
    role_of,
)
from tableval.model.job import Job
from tableval.model.time_of_year import DAYS_IN_YEAR, TimeOfYear, day_number

_NOUNS = {
    "year": Text("years"),
    "date": Text("dates"),
    "time": Text("times"),
    "row": Text("rows"),
    "block": Text("two-month blocks"),
    None: Text("values of {column!r}"),
}
_FEWEST_WHOLE_YEARS = 5  # of dated cases; fewer are resampled in blocks
_FEWEST_BLOCKS = 4
_CLEAR_GAP = 7  # days more than the gap at New Year, for which the year is cut elsewhere


@dataclass(frozen=True)
class Occasions:
    """What is resampled. Cases of different occasions are taken to be independent."""

    column: str
    kind: str | None = "year"  # also "block", "date", "time" or "row"; None for the values of any other column
    from_dates: bool = False  # whether the column holds dates, of which years or blocks are made
    first_day: int = 1  # the numbered date on which such a year begins

    @property
    def plural(self) -> Message:
        return Message(_NOUNS[self.kind], column=self.column)

    def noun(self, language: Language) -> str:
        return self.plural.words(language)

    @property
    def label(self) -> str:
        return str(self.kind) if self.from_dates else self.column

    @property
    def fewest(self) -> int:
        """A group with fewer has no interval."""
        return _FEWEST_BLOCKS if self.kind == "block" else 2

    def of_cases(self, layout: Layout) -> pl.Expr:
        """A year has the number of the calendar year in which it begins, and a block is its first date."""
        values = pl.col(layout.working(self.column))
        if not self.from_dates:
            return values
        if self.kind == "block":
            return values.dt.date().dt.truncate("2mo")
        if self.first_day == 1:
            return values.dt.year()
        return values.dt.year() - (day_number(values) < self.first_day)

    def tally(self, planned: PlannedTable, requests: Sequence[Request], client: Any = None) -> Tallied:
        """The requested tables, each with the occasion as its last level."""
        layout = planned.plan.layout
        if self.column in layout.by:
            raise TablevalError(
                f"{self.column!r} is in by=, which leaves a group nothing to resample. "
                "Take it out of by=, or name another column in resample=.",
                arguments=["by", "resample"],
            )
        if self.column == layout.member:
            raise TablevalError(
                f"{self.column!r} numbers the members of one forecast, which are not independent occasions. "
                "Name a column such as 'year' in resample=.",
                arguments=["resample"],
            )
        occasion = self.of_cases(layout)
        apart = [(kind, replace(sums, levels={**sums.levels, OCCASION: occasion})) for kind, sums in requests]
        tallied = tally(planned, apart, client)
        for occasions in (table[OCCASION] for table in tallied.tables):
            if occasions.has_nulls() or (occasions.dtype.is_float() and occasions.is_nan().any()):
                raise TablevalError(
                    f"Some cases have no value in {self.column!r}, so they cannot be resampled. "
                    "Fill it in, or drop those rows."
                )
        return tallied


@dataclass(frozen=True)
class Days:
    """The dates of a table of days, weeks or other spans. Its weather persists from one date to the next."""

    column: str
    dates: pl.Series

    @classmethod
    def of(cls, job: Job) -> "Days | None":
        """None where dates only stamp months or seasons, or where the table has years of its own making."""
        if (date := _date_column(job)) is None:
            return None
        columns = job.columns
        roles = {name: role for role in ("year", *TIME_OF_YEAR, "days") if (name := find_role(columns, role))}
        roles[date] = "date"
        keys = job.distinct(list(roles)).rename(roles).drop_nulls("date")
        if not keys.height or TimeOfYear.of(keys).counts != "day":
            return None
        if "year" in keys and not (keys["year"].dtype.is_numeric() and (keys["year"] == keys["date"].dt.year()).all()):
            return None
        return cls(date, keys["date"].unique())

    def years(self) -> Occasions:
        """Cut in the largest gap between the dates, so that a winter stays whole."""
        days = self.dates.to_frame().select(day_number(pl.col("date")).unique().sort()).to_series().to_numpy()
        gaps = np.diff(days, prepend=days[-1] - DAYS_IN_YEAR)  # the first is the one at New Year
        first_day = int(days[gaps.argmax()]) if gaps.max() > gaps[0] + _CLEAR_GAP else 1
        return Occasions(self.column, from_dates=True, first_day=first_day)

    def occasions(self) -> Occasions:
        # Counted for each month, since a record that begins or ends within a year touches one more than it has.
        months = pl.DataFrame({"year": self.dates.dt.year(), "month": self.dates.dt.month()}).unique()
        if np.median(months["month"].unique_counts()) >= _FEWEST_WHOLE_YEARS:
            return self.years()
        log_step(Text("The dates cover fewer than five years, so blocks of two calendar months were resampled."))
        return Occasions(self.column, "block", from_dates=True)


def _date_column(job: Job) -> str | None:
    schema = job.case_schema
    stamps = find_dimensions(job.columns, REPETITIONS)
    return next((name for name in stamps if schema[name] in (pl.Date, pl.Datetime)), None)


def find_occasions(df: Table, resample: str | None, options: Options) -> tuple[Job, Occasions]:
    """The table, with a row number where its rows are the occasions, and the occasion."""
    job = open_job(df)
    columns = job.columns
    if resample not in (None, "year"):
        name = require_column(columns, resample, "resample")
        return job, Occasions(name, role_of(name) if role_of(name) in REPETITIONS else None)

    year = find_role(columns, "year")
    if year not in require_columns(columns, options.by, "by") and (days := Days.of(job)):
        return job, days.occasions()
    if year:
        return job, Occasions(year)
    if date := _date_column(job):
        return job, Occasions(date, from_dates=True)
    values = [*require_columns(columns, options.f, "f"), *require_columns(columns, options.o, "o")]
    known = [name for name in find_dimensions(columns) if name not in values]
    pool = require_columns(columns, options.pool, "pool")
    if not known and len(pool) == 1:
        return job, Occasions(pool[0], None)
    if not job.is_table or known or pool or options.mem or find_role(columns, "member"):
        raise TablevalError(
            "The table has no column 'year' to resample. Name the column whose values are independent occasions in "
            f"resample=; neighbouring places are not. Its columns are {show_list(columns, 30)}.",
            arguments=["resample"],
        )
    row = free_name("row", columns)
    return job.with_places(lambda table: table.with_row_index(row)), Occasions(row, "row")
