"""A table read as one kind of forecast, and the groups of its rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError
from tableval.core.log import collecting
from tableval.engine.cases import SUMMARISED
from tableval.engine.options import Options
from tableval.engine.plan import Kind, Plan, PlannedTable
from tableval.engine.running import compute, label_groups
from tableval.engine.tables import plan_diagnostic
from tableval.engine.tally import OCCASION, Tally
from tableval.inference.occasions import Occasions, find_occasions
from tableval.inference.signal import TrendBendsProbabilities, signal_test
from tableval.io.opening import as_frame
from tableval.model.case_sources import Facts, TableSource
from tableval.model.columns import (
    DIMENSIONS,
    DISTRIBUTION,
    IN_HINDCAST,
    IS_SCORED,
    SYSTEMS,
    YEARS_LEFT_OUT,
    column,
    raw_name,
)
from tableval.model.job import Job
from tableval.plots.labels import order_groups
from tableval.report.language import Row


@dataclass(frozen=True, eq=False)
class Forecasts:
    kind: Kind
    table: pl.DataFrame
    named: Mapping[str, Any]  # f=, o= and the like
    keys: Sequence[str] = ()  # all that tells cases apart, where the dimensions alone do not
    facts: Facts = field(default_factory=Facts)
    resample: str = "year"
    # Cases that are not scored, but make the climate: a hindcast, or the years that a selection left out.
    others: pl.DataFrame | None = None

    def arguments(self, by: Sequence[str] = ()) -> dict[str, Any]:
        """For any score, table or test."""
        given = {name: value for name, value in self.named.items() if value is not None}
        pool = [name for name in self.keys if name not in by]
        return {"df": self._job, **given, "by": list(by), "pool": pool or None}

    def only(self, group: Row) -> "Forecasts":
        if not group:
            return self
        lasting = {name: value for name, value in group.items() if name in SYSTEMS}
        others = None if self.others is None else rows_of(self.others, lasting)
        return replace(self, table=rows_of(self.table, group), others=others)

    def set_apart(self) -> "Forecasts":
        """Of a table that holds the whole climate, with the cases that are not scored as `others`."""
        if IS_SCORED not in self.table.columns:
            return self
        scored, others = self.table.filter(IS_SCORED), self.table.remove(IS_SCORED)
        if IN_HINDCAST in scored.columns and scored[IN_HINDCAST].any():  # it is the hindcast that is verified
            others = others.filter(IN_HINDCAST).drop(IN_HINDCAST)
        table = scored.drop(IS_SCORED, IN_HINDCAST, strict=False)
        return replace(self, table=table, others=others if others.height else None)

    @property
    def before_calibration(self) -> "Forecasts":
        """The same cases as they were forecast. A fit to the other years adds no information, and hides some."""
        # Caching `self` would make a cycle, which holds each lead's cases until garbage is collected.
        return self._raw if {YEARS_LEFT_OUT, raw_name("pred")} <= set(self.table.columns) else self

    @cached_property
    def _raw(self) -> "Forecasts":
        raw, names = self, as_list(self.scored.f)
        if any(raw_name(name) not in self.table.columns for name in names):  # it had no such probabilities
            named = {"f": "pred", "o": "obs", "mem": self.named.get("mem"), "weights": self.named.get("weights")}
            raw, names = replace(self, kind="ensemble", named=named), ["pred"]

        def restored(table: pl.DataFrame) -> pl.DataFrame:
            table = table.drop(*DISTRIBUTION, YEARS_LEFT_OUT, strict=False)
            return table.with_columns(column(raw_name(name)).alias(name) for name in names)

        return replace(raw, table=restored(self.table), others=None if self.others is None else restored(self.others))

    def as_pairs(self, *kept: str) -> Job:
        """Amounts under their usual names, for steps such as `calibrate`. The climate's other cases are not in it."""
        roles = {"pred": self.named["f"], "obs": self.named["o"], "member": self.named.get("mem")}
        wanted = dict.fromkeys([*DIMENSIONS, *kept, self.named.get("weights")])
        names = [name for name in wanted if name in self.table.columns and name not in roles.values()]
        amounts = {role: column(name) for role, name in roles.items() if name}
        return Job.of_table(self.table.select(*map(column, names), **amounts), self.facts.climate_days)

    def with_pairs(self, kind: Kind, pairs: pl.DataFrame) -> "Forecasts":
        """What such a step gave."""
        named = {"weights": self.named.get("weights")}
        if kind == "ensemble":
            named |= {"f": "pred", "o": "obs", "mem": "member" if "member" in pairs.columns else None}
        return Forecasts(kind, pairs, named, (), Facts(climate_days=self.facts.climate_days), self.resample)

    # What it holds.

    @property
    def scored(self) -> Any:
        """The columns that hold it, as `f` and `o`."""
        return self.plan.forecasts[self.kind]

    @cached_property
    def plan(self) -> Plan:
        return self.planned().plan

    def planned(self, by: Sequence[str] = (), also: Sequence[str] = ()) -> PlannedTable:
        """For counts and sums that claim no skill, and so may pool climates and systems."""
        arguments = replace(self, others=None).arguments(by)
        planned = plan_diagnostic(arguments, self.kind, also, gains_from_climates=False)
        layout = replace(planned.plan.layout, unnamed_systems=[])
        return replace(planned, plan=replace(planned.plan, layout=layout))

    @property
    def filled(self) -> tuple[pl.Expr, pl.Expr]:
        """Whether a row has a forecast, and whether it has an observation."""
        f, o = as_list(self.scored.f), as_list(self.scored.o)
        has_forecast = pl.all_horizontal(is_filled(self.table, name) for name in f)
        if self.kind == "category":  # all zeros is no forecast
            has_forecast &= pl.any_horizontal(column(name).cast(pl.Float64, strict=False) != 0 for name in f)
        return has_forecast, pl.all_horizontal(is_filled(self.table, name) for name in o)

    @cached_property
    def labels(self) -> pl.DataFrame:
        """The dimensions of the rows that can be scored."""
        names = [name for name in DIMENSIONS if name in self.table.columns]
        return self.table.lazy().filter(*self.filled).select(names).collect()

    @cached_property
    def n_cases(self) -> int:
        """Those that can be scored."""
        return self.count_cases(*self.filled) if self.table.height else 0

    def count_cases(self, *conditions: pl.Expr) -> int:
        """Those with a row that meets the conditions."""
        rows, layout = self.table.lazy().filter(*conditions), self.plan.layout
        if layout.member is not None:
            rows = rows.select(map(column, layout.keys)).unique() if layout.keys else rows.head(1)
        return rows.select(pl.len()).collect().item()

    # Its years, or whatever is resampled in their place.

    @cached_property
    def occasions(self) -> Occasions | None:
        try:
            return self._with_occasions()[1]
        except TablevalError:
            if self.resample != "year":
                raise
            return None

    @cached_property
    def n_years(self) -> int:
        return int(self.count_years([])["n_resampled"].sum())

    def count_years(self, by: Sequence[str]) -> pl.DataFrame:
        """For each group, `n_resampled`: the number of years in which it has cases."""
        if self.occasions is None or self.occasions.column in by:
            return compute(self.planned(by), [(self.kind, Tally())], lambda sums: sums[0].select("g", n_resampled=1))
        labelled, (sums,) = self.sums_by_year(by, [Tally()])
        return labelled(sums.group_by("g").agg(n_resampled=pl.len()).sort("g"))

    def years_by_group(self, by: Sequence[str]) -> dict[tuple[Any, ...], set[Any]]:
        labelled, (sums,) = self.sums_by_year(by, [Tally()])
        years = labelled(sums.group_by("g").agg(OCCASION).sort("g"))
        return {row[:-1]: set(row[-1]) for row in years.rows()}

    def sums_by_year(
        self, by: Sequence[str], tallies: Sequence[Tally]
    ) -> tuple[Callable[[pl.DataFrame], pl.DataFrame], list[pl.DataFrame]]:
        """A function that puts the `by` columns in place of `g`, and the sums for each group and year."""
        job, occasions = self._with_occasions()
        planned = replace(self, table=as_frame(job)).planned(by, [occasions.column])
        tallied = occasions.tally(planned, [(self.kind, tally) for tally in tallies])
        return partial(label_groups, planned.plan, tallied.groups), list(tallied.tables)

    def test_signal(self, by: Sequence[str], detrend: bool = False) -> pl.DataFrame:
        """As `signal_test`. `is_bent` says that what it finds may be the rest of a strong trend."""
        key = (*by, detrend)
        if key not in self._signals:
            with collecting() as messages:  # the scores of the same cases give the other cautions
                rows = signal_test(**self.before_calibration.arguments(by), detrend=detrend)
            is_bent = any(isinstance(message, TrendBendsProbabilities) for message in messages)
            self._signals[key] = rows.with_columns(is_bent=is_bent)
        return self._signals[key]

    @cached_property
    def _signals(self) -> dict[tuple[Any, ...], pl.DataFrame]:
        return {}

    def _with_occasions(self) -> tuple[Job, Occasions]:
        return find_occasions(self.table, self.resample, Options.of(self.arguments()))

    @cached_property
    def _job(self) -> Job:
        table = self.table
        if self.others is not None:
            marks = [pl.lit(name == IS_SCORED).alias(name) for name in (IS_SCORED, IN_HINDCAST) if name in self.others]
            scored = table.with_columns(marks)
            others = self.others.select(column(name) for name in scored.columns if name in self.others)
            table = pl.concat([scored, others], how="diagonal_relaxed")
        return Job.of(TableSource(table, self.facts))


def is_filled(table: pl.DataFrame, name: str) -> pl.Expr:
    dtype = table.schema[name]
    if dtype == SUMMARISED:
        return column(name).struct.field("mean").is_not_null()
    if dtype.is_nested():
        return column(name).is_not_null()
    if dtype.is_numeric():
        return column(name).cast(pl.Float64).is_not_nan().fill_null(False)
    text = column(name).cast(pl.String).str.strip_chars().str.to_lowercase()
    return ~text.fill_null("").is_in(["", "nan"])


def rows_of(table: pl.DataFrame, group: Row) -> pl.DataFrame:
    return table.filter(is_row_of([group], table)) if group else table


def is_row_of(groups: Sequence[Row], table: pl.DataFrame) -> pl.Expr:
    """Whether a row of a table like this one belongs to any of the groups."""

    def is_in(group: Row) -> pl.Expr:
        same = [column(name).eq_missing(pl.lit(value, table.schema[name])) for name, value in group.items()]
        return pl.all_horizontal(True, *same)

    return pl.any_horizontal(map(is_in, groups))


def groups_of(table: pl.DataFrame, names: Sequence[str]) -> list[dict[str, Any]]:
    """The distinct values of these columns, in their natural order."""
    return order_groups(table.select(map(column, names)).unique(), names)[1] if names else [{}]


def in_order(table: pl.DataFrame, names: Sequence[str]) -> list[dict[str, Any]]:
    """The rows, in the natural order of these columns."""
    return table[order_groups(table, names)[0].arg_sort()].rows(named=True) if table.height else []


def picked(row: Row, names: Sequence[str]) -> dict[str, Any]:
    return {name: row[name] for name in names}


def joined(rows: pl.DataFrame, extra: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    if not by:
        return rows.join(extra, how="cross") if extra.height else rows.hstack(extra.clear(rows.height))
    return rows.join(extra, on=[column(name) for name in by], how="left", nulls_equal=True, maintain_order="left")


def years_of(table: pl.DataFrame) -> list[int]:
    if "year" in table.columns:
        return table["year"].cast(pl.Int64, strict=False).drop_nulls().unique().sort().to_list()
    dates = [name for name in ("date", "time") if table.schema.get(name) in (pl.Date, pl.Datetime)]
    return table[dates[0]].dt.year().drop_nulls().unique().sort().to_list() if dates else []


def is_on_the_globe(table: pl.DataFrame) -> bool:
    """Whether the places have positions in degrees; X and Y may be a projection's."""
    if not all(name in table.columns and table.schema[name].is_numeric() for name in ("lon", "lat")):
        return False
    lon, lat = table.select(pl.col("lon", "lat").cast(pl.Float64).fill_nan(None).abs().max()).row(0)
    return lon is not None and lat is not None and lon <= 360 and lat <= 90
