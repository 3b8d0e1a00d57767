"""The occasions that the bootstrap resamples, usually years, and tallies that keep them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Language, Message, Text
from tableval.engine.options import Options
from tableval.engine.plan import PlannedTable
from tableval.engine.running import Request, Tallied, tally
from tableval.engine.tally import OCCASION
from tableval.io.opening import open_job
from tableval.model.job import Job
from tableval.schema.columns import (
    REPETITIONS,
    find_dimensions,
    find_role,
    free_name,
    require_column,
    require_columns,
    role_of,
)

_NOUNS = {
    "year": Text("years"),
    "date": Text("dates"),
    "time": Text("times"),
    "row": Text("rows"),
    None: Text("values of {column!r}"),
}


@dataclass(frozen=True)
class Occasions:
    """What is resampled. Cases of different occasions are taken to be independent."""

    column: str
    kind: str | None = "year"  # also "date", "time" or "row"; None for the values of any other column
    year_of_date: bool = False

    @property
    def plural(self) -> Message:
        return Message(_NOUNS[self.kind], column=self.column)

    def noun(self, language: Language) -> str:
        return self.plural.words(language)

    @property
    def label(self) -> str:
        return "year" if self.year_of_date else self.column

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
        occasion = pl.col(layout.working(self.column))
        occasion = occasion.dt.year() if self.year_of_date else occasion
        apart = [(kind, replace(sums, levels={**sums.levels, OCCASION: occasion})) for kind, sums in requests]
        tallied = tally(planned, apart, client)
        for occasions in (table[OCCASION] for table in tallied.tables):
            if occasions.has_nulls() or (occasions.dtype.is_float() and occasions.is_nan().any()):
                raise TablevalError(
                    f"Some cases have no value in {self.column!r}, so they cannot be resampled. "
                    "Fill it in, or drop those rows."
                )
        return tallied


def find_occasions(df: Table, resample: str | None, options: Options) -> tuple[Job, Occasions]:
    """The table, with a row number where its rows are the occasions, and the occasion."""
    source = open_job(df)
    columns = source.columns
    name = find_role(columns, "year") if resample in (None, "year") else require_column(columns, resample, "resample")
    if name:
        return source, Occasions(name, role_of(name) if role_of(name) in REPETITIONS else None)

    schema = source.case_schema
    if dates := [name for name in find_dimensions(columns, REPETITIONS) if schema[name] in (pl.Date, pl.Datetime)]:
        return source, Occasions(dates[0], year_of_date=True)
    values = [*require_columns(columns, options.f, "f"), *require_columns(columns, options.o, "o")]
    known = [name for name in find_dimensions(columns) if name not in values]
    pool = require_columns(columns, options.pool, "pool")
    if not known and len(pool) == 1:
        return source, Occasions(pool[0], None)
    if source.table is None or known or pool or options.mem or find_role(columns, "member"):
        raise TablevalError(
            "The table has no column 'year' to resample. Name the column whose values are independent occasions in "
            f"resample=; neighbouring places are not. Its columns are {show_list(columns, 30)}.",
            arguments=["resample"],
        )
    row = free_name("row", columns)
    return source.with_places(lambda table: table.with_row_index(row)), Occasions(row, "row")
