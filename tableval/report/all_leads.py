"""All leads of a job. They are never pooled, and only a few are in memory at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import collecting, log_step
from tableval.core.progress import track
from tableval.engine.options import Options
from tableval.geo.grids import Grid
from tableval.io.opening import empty_table
from tableval.model.columns import IN_HINDCAST, IS_SCORED, LEADS, MODELS, TERCILES, TIME_OF_YEAR, find_role
from tableval.model.job import Job, is_among
from tableval.plots.labels import lead_unit
from tableval.prepare import add_country
from tableval.prepare.alignment.persistence import PERSISTENCE
from tableval.prepare.recipe import AREA, Prepared
from tableval.report.cases import Cases, Setting
from tableval.report.forecasts import groups_of, is_filled, is_on_the_globe, is_row_of, rows_of
from tableval.report.kinds import Naming, find_kinds, name_columns, regions_move
from tableval.report.language import Row
from tableval.report.members import read_summaries
from tableval.report.request import Request

TIME_ORDER = ("year", "date", *TIME_OF_YEAR, "time")
_ROWS_AT_ONCE = 600_000
_FORECASTS, _OBSERVATIONS = ("pred", "probability", *TERCILES), ("obs", "terc_cat")


@dataclass(frozen=True, eq=False)
class AllLeads:
    nearest: Cases  # each system at its shortest lead, which the page describes in full
    cells: pl.DataFrame  # the systems, target periods and leads that have cases, with their number of `rows`
    unscored: list[Row]  # the systems and leads that have none
    source: pl.LazyFrame
    is_nearest: pl.Expr

    @cached_property
    def leads(self) -> list[str]:
        """The columns that name the lead, if there are several leads."""
        names = self.nearest.present(LEADS)
        return names if names and self.cells.n_unique(names) > 1 else []

    @cached_property
    def periods(self) -> list[str]:
        """The columns of the time of year that vary."""
        return [name for name in self.nearest.present(TIME_OF_YEAR) if self.cells[name].n_unique() > 1]

    @cached_property
    def has_one_start(self) -> bool:
        """Whether each lead is for a period of its own, so that the two cannot be told apart."""
        if not self.leads or not self.periods:
            return False
        counts = {self.cells.n_unique(names) for names in (self.leads, self.periods, self.leads + self.periods)}
        return len(counts) == 1

    @property
    def has_two_axes(self) -> bool:
        return bool(self.leads and self.periods) and not self.has_one_start

    def shortest_lead(self, system: Row) -> Row:
        return groups_of(rows_of(self.cells, system), self.leads)[0]

    def part(self, condition: pl.Expr) -> Cases:
        """Other cases, read as the nearest are."""
        with collecting():  # reading the nearest has logged the same steps
            return Cases.of(_collected(self.source.filter(condition)), self.nearest.setting)

    def for_each_lead(self, work: Callable[[Cases], None]) -> None:
        """Work on all cases, in parts that hold whole leads. Each part is let go before the next is read."""
        if not self.leads or self.cells["rows"].sum() <= _ROWS_AT_ONCE:
            work(self.part(pl.lit(True)) if self.leads else self.nearest)
            return
        leads = groups_of(self.cells, self.leads)
        for lead in track(leads, len(leads), "Scoring leads"):
            is_read = lead == leads[0] and not self.nearest.varying(self.leads)
            work(self.nearest if is_read else self.part(is_row_of([lead], self.cells)))

    def past(self) -> "AllLeads | None":
        """The cases that make the climate and are not scored: a hindcast, or the years that were not selected."""
        if self.nearest.main.others is None:
            return None
        job, columns = self.nearest.setting.job, self.source.collect_schema()
        names = self.nearest.setting.naming.dimensions
        selection = [kept.rename(names, strict=False) for kept in job.hindcast.selection]
        is_past = pl.all_horizontal(~pl.col(IS_SCORED), *map(is_among, selection))
        source = self.source.with_columns(is_past.alias(IS_SCORED))
        source = source.filter(IN_HINDCAST) if IN_HINDCAST in columns else source
        past = replace(self, source=source)
        if source.filter(self.is_nearest, IS_SCORED).head(1).collect().is_empty():
            return None
        return replace(past, nearest=past.part(self.is_nearest))

    def observed_periods(self) -> pl.DataFrame:
        """Those in which any forecast has its observation."""
        naming = self.nearest.setting.naming
        times = self.nearest.present(TIME_ORDER)
        return self.source.filter(_has_pair(self.source, naming)).select(times).unique().collect()


def read_all_leads(prepared: Prepared, request: Request, folder: Path | None = None) -> AllLeads:
    """The rows of a large job wait in `folder`."""
    named = Options(f=prepared.f, o=prepared.o, mem=prepared.mem)
    positions = _positions(prepared.job, named)
    job = prepared.job if positions is None else _with_countries(prepared.job, request)
    whole = job.with_whole_climate()
    if (rows := whole.table) is None:
        source, named = read_summaries(whole, request.threshold, folder), replace(named, mem=None)
    else:
        source = collect(rows).lazy()
    source, naming = name_columns(source, request, named, job)

    cells = _find_cells(source.filter(IS_SCORED) if whole.is_marked else source, naming)
    if cells.is_empty() or not cells["rows"].sum():
        raise empty_table()
    if unsaid := _leads_of_some_systems(cells):
        dimensions = {name: role for name, role in naming.dimensions.items() if role not in unsaid}
        source, cells, naming = source.drop(unsaid), cells.drop(unsaid), replace(naming, dimensions=dimensions)
        log_step(Text("Not every system states its lead, so the systems are compared whatever their leads."))
    persistence_in = _column_with_persistence(cells, source)
    cells = cells.remove(pl.col(persistence_in) == PERSISTENCE) if persistence_in else cells
    scored = cells.filter("is_scored")
    apart = [name for name in (*MODELS, *LEADS) if name in cells.columns and cells[name].n_unique() > 1]
    unscored: list[Row] = [group for group in groups_of(cells, apart) if rows_of(scored, group).is_empty()]
    cells = scored if scored.height else cells

    is_nearest = _is_shortest_lead(cells, persistence_in)
    table = _collected(source.filter(is_nearest))
    grid = None
    if positions is not None and "station" not in table.columns:
        grid = Grid.of(*positions.cast(pl.Float64).to_numpy().T)
    times = [name for name in naming.dimensions.values() if name in (*TIME_ORDER, *LEADS)]
    unit = lead_unit(source.select(times).unique().collect(engine="streaming"))
    kinds, weights = find_kinds(table, naming, request, job), _choose_weights(request, grid, table.columns)
    nearest = Cases.of(table, Setting(request, job, naming, kinds, weights, grid, unit, persistence_in))
    if nearest.has_ties:
        text = Text(
            "Many observations are equal to a tercile, so the categories are not equally likely. Skill is measured "
            "against their frequencies at each place and time of year."
        )
        log_step(text)
    return AllLeads(nearest, cells, unscored, source, is_nearest)


def _collected(cases: pl.LazyFrame) -> pl.DataFrame:
    """A large map is put in the order of its longitudes, so that each score can cut it into parts without a copy."""
    table = cases.collect()
    if table.height <= _ROWS_AT_ONCE or "lon" not in table.columns or table["lon"].is_sorted():
        return table
    order = table.select(pl.arg_sort_by("lon", maintain_order=True)).to_series()
    return pl.DataFrame([table.drop_in_place(name).gather(order) for name in table.columns])


def _positions(job: Job, named: Options) -> pl.DataFrame | None:
    """The distinct `lon` and `lat`, if they are degrees."""
    columns = [name for name in job.columns if name not in (*as_list(named.f), *as_list(named.o))]
    roles = {name: role for role in ("lon", "lat") if (name := find_role(columns, role))}
    if len(roles) < 2:
        return None
    positions = job.distinct(list(roles)).rename(roles)
    return positions.select("lon", "lat") if is_on_the_globe(positions) else None


def _with_countries(job: Job, request: Request) -> Job:
    """Where `by` names nothing, and the places have no areas."""
    has_regions = find_role(job.columns, "region") and not regions_move(job)
    if request.by is not None or find_role(job.columns, "country") or has_regions:
        return job
    try:
        with collecting():  # nobody asked for countries, so a small one that is missed is no fault
            job = add_country(job)
    except TablevalError:  # all places are at sea
        return job
    log_step(Text("Placed each position in a country by Natural Earth's 1:50m boundaries."))
    return job


def _choose_weights(request: Request, grid: Grid | None, columns: Sequence[str]) -> str | None:
    """A grid's cells count by their area. A column of that name would be taken for the weights."""
    if request.weights is None:
        return "area" if grid and AREA not in columns else None
    return None if request.weights == "none" and "none" not in columns else request.weights


def _has_pair(source: pl.LazyFrame, naming: Naming) -> pl.Expr:
    empty = source.clear().collect()

    def has(given: Sequence[str], roles: Sequence[str]) -> pl.Expr:
        names = given or [name for role in roles if (name := find_role(empty.columns, role))]
        return pl.any_horizontal(is_filled(empty, name) for name in names) if names else pl.lit(True)

    return has(naming.f, _FORECASTS) & has(naming.o, _OBSERVATIONS)


def _find_cells(source: pl.LazyFrame, naming: Naming) -> pl.DataFrame:
    keys = [name for name in naming.dimensions.values() if name in (*MODELS, *TIME_OF_YEAR, *LEADS)]
    flags = source.select(*keys, is_scored=_has_pair(source, naming))
    counts = pl.len().alias("rows"), pl.col("is_scored").any()
    return (flags.group_by(keys).agg(counts) if keys else flags.select(counts)).collect(engine="streaming")


def _leads_of_some_systems(cells: pl.DataFrame) -> list[str]:
    """The column of leads, if each system has one lead and some do not say which. They could never be paired."""
    systems = [name for name in MODELS if name in cells.columns]
    if not systems or "lead_time" not in cells.columns or not cells["lead_time"].has_nulls():
        return []
    return ["lead_time"] if cells.n_unique([*systems, "lead_time"]) == cells.n_unique(systems) else []


def _column_with_persistence(cells: pl.DataFrame, source: pl.LazyFrame) -> str | None:
    """Persistence gets no verdict of its own. Its amounts are what the forecasts have to beat."""
    if not {"pred", "obs"} <= set(source.collect_schema()):
        return None
    for name in MODELS:
        systems = set(cells[name]) if name in cells.columns else set()
        if PERSISTENCE in systems and len(systems) > 1:
            return name
    return None


def _is_shortest_lead(cells: pl.DataFrame, persistence_in: str | None) -> pl.Expr:
    leads = [name for name in LEADS if name in cells.columns]
    if not leads or cells.n_unique(leads) == 1:
        return pl.lit(True)
    systems = groups_of(cells, [name for name in MODELS if name in cells.columns])
    firsts = [system | groups_of(rows_of(cells, system), leads)[0] for system in systems]
    rivals = [first | {persistence_in: PERSISTENCE} for first in firsts] if persistence_in else []
    return is_row_of([*firsts, *rivals], cells)
