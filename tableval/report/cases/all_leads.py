"""All leads of a hindcast. They are never pooled, and only a few are in memory at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import polars as pl

from tableval.core.frames import Table, collect
from tableval.core.log import collecting
from tableval.core.progress import track
from tableval.engine.options import Options
from tableval.io.opening import empty_table, open_job
from tableval.model.job import Job
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.trends import without_trend
from tableval.report.cases.hindcast import LEAD, Hindcast, Row, groups_of, is_filled, is_row_of, rows_of
from tableval.report.cases.kinds import Naming, name_columns, read_forecasts, read_hindcast, with_countries
from tableval.report.cases.members import read_cases
from tableval.report.request import Request
from tableval.schema.columns import ENSEMBLE_SIZE, IS_SCORED, MODELS, TERCILES, TIME_OF_YEAR, find_role

_ROWS_AT_ONCE = 600_000
_FORECASTS, _OBSERVATIONS = ("pred", "probability", *TERCILES), ("obs", "terc_cat")


@dataclass(frozen=True)
class AllLeads:
    nearest: Hindcast  # each system at its shortest lead, which the page describes in full
    cells: pl.DataFrame  # the systems, target periods and leads that have cases, with their number of `rows`
    unscored: list[Row]  # the systems and leads that have none
    source: pl.LazyFrame
    naming: Naming

    @property
    def leads(self) -> list[str]:
        """The column of leads, if they differ."""
        return self._varying([LEAD])

    @property
    def periods(self) -> list[str]:
        return self._varying(TIME_OF_YEAR)

    @property
    def has_one_start(self) -> bool:
        """Whether each lead is for a period of its own, so that the two cannot be told apart."""
        if not self.leads or not self.periods:
            return False
        return len({self.cells.n_unique(names) for names in (self.leads, self.periods, self.leads + self.periods)}) == 1

    def shortest_lead(self, system: Row) -> Row:
        return groups_of(rows_of(self.cells, system), self.leads)[0]

    def part(self, condition: pl.Expr) -> Hindcast:
        """Other cases, read as the nearest are."""
        with collecting():  # reading the nearest has logged the same steps
            return read_forecasts(_collected(self.source.filter(condition)), self.naming, self.nearest)

    def for_each_lead(self, work: Callable[[Hindcast], None]) -> None:
        """Work on all cases, in parts that hold whole leads. Each part is let go before the next is read."""
        if not self.leads:
            work(self.nearest)
        elif self.cells["rows"].sum() <= _ROWS_AT_ONCE:
            work(self.part(pl.lit(True)))
        else:
            leads = groups_of(self.cells, self.leads)
            for lead in track(leads, len(leads), "Scoring leads"):
                is_nearest = lead == leads[0] and not self.nearest.varying(self.leads)
                work(self.nearest if is_nearest else self.part(is_row_of([lead], self.cells)))

    def _varying(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name in self.cells.columns and self.cells[name].n_unique() > 1]


def read_all_leads(table: Table, request: Request, named: Options, folder: Path | None = None) -> AllLeads:
    """`named` says which columns are the forecast, the observation and the member. A large job waits in `folder`."""
    job = with_countries(open_job(table), request, named)
    whole = job.with_whole_climate()
    if (rows := whole.table) is None:
        source, named = read_cases(whole, request.threshold, folder), replace(named, mem=None)
    else:
        source = collect(rows).lazy()
    source, naming = name_columns(source, request, named, job)
    cells = _find_cells(source.filter(IS_SCORED) if whole.is_marked else source, naming)
    if cells.is_empty() or not cells["rows"].sum():
        raise empty_table()
    scored, systems = cells.filter("is_scored"), [name for name in MODELS if name in cells.columns]
    apart = [name for name in (*MODELS, LEAD) if name in cells.columns and cells[name].n_unique() > 1]
    unscored: list[Row] = [group for group in groups_of(cells, apart) if rows_of(scored, group).is_empty()]
    cells = scored if scored.height else cells
    shortest = pl.lit(True)
    if LEAD in apart:
        firsts = [system | groups_of(rows_of(cells, system), [LEAD])[0] for system in groups_of(cells, systems)]
        shortest = is_row_of(firsts, cells)
    nearest = read_hindcast(_collected(source.filter(shortest)), naming, job)
    if isinstance(job.source, Alignment):
        nearest = replace(nearest, detrended=cache(partial(_detrended_terciles, job, naming, shortest)))
    return AllLeads(nearest, cells, unscored, source, naming)


def _collected(cases: pl.LazyFrame) -> pl.DataFrame:
    """A large map is put in the order of its longitudes, so that each score can cut it into parts without a copy."""
    table = cases.collect()
    if table.height <= _ROWS_AT_ONCE or "lon" not in table.columns or table["lon"].is_sorted():
        return table
    order = table.select(pl.arg_sort_by("lon", maintain_order=True)).to_series()
    return pl.DataFrame([table.drop_in_place(name).gather(order) for name in table.columns])


def _find_cells(source: pl.LazyFrame, naming: Naming) -> pl.DataFrame:
    empty = source.clear().collect()

    def has(given: Sequence[str], roles: Sequence[str]) -> pl.Expr:
        names = given or [name for role in roles if (name := find_role(empty.columns, role))]
        return pl.any_horizontal(is_filled(empty, name) for name in names) if names else pl.lit(True)

    keys = [name for name in (*MODELS, *TIME_OF_YEAR, LEAD) if name in empty.columns and name not in naming.values]
    counts: dict[str, Any] = {"rows": pl.len(), "is_scored": pl.col("is_scored").any()}
    flags = source.select(*keys, is_scored=has(naming.f, _FORECASTS) & has(naming.o, _OBSERVATIONS))
    return (flags.group_by(keys).agg(**counts) if keys else flags.select(**counts)).collect(engine="streaming")


def _detrended_terciles(job: Job, naming: Naming, condition: pl.Expr) -> pl.DataFrame:
    """Members must be counted anew without their trend, which takes a second reading of the job."""
    job, parts = without_trend(job), []
    with collecting():
        for tile in job.tiles([*TERCILES, "terc_cat", ENSEMBLE_SIZE, naming.request.weights or ""]):
            parts.append(tile()[0].rename(naming.usual, strict=False).filter(condition))
    return pl.concat(parts)
