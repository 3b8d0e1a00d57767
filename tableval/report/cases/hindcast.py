"""The paired forecasts and observations, and what kind of report they call for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import polars as pl

from tableval.core.arguments import as_list
from tableval.engine.cases import SUMMARISED
from tableval.engine.options import EventClim, is_local
from tableval.engine.plan import Kind, Plan, PlannedTable
from tableval.engine.probabilities import CategoryForecast
from tableval.engine.tables import plan_diagnostic
from tableval.inference.occasions import Occasions
from tableval.model.job import Job
from tableval.plots.labels import order_groups
from tableval.report.request import Request
from tableval.schema.columns import (
    IN_HINDCAST,
    IS_SCORED,
    MODELS,
    SPACE,
    SYSTEMS,
    TERCILES,
    TIME_OF_YEAR,
    YEARS_LEFT_OUT,
    column,
    role_of,
)
from tableval.schema.moving_regions import moving_region

Row = Mapping[str, Any]

LEAD = "lead_time"


@dataclass(frozen=True)
class ForecastTable:
    """A table read as one kind of forecast."""

    kind: Kind
    table: pl.DataFrame
    named: Mapping[str, Any]  # f=, o= and the like
    keys: Sequence[str]  # all that tells cases apart, where the dimensions alone do not
    # Cases that are not scored, but make the climate: a hindcast, or the years that a selection left out.
    others: pl.DataFrame | None = None
    climate_days: int | None = None

    def arguments(self, by: Sequence[str] = ()) -> dict[str, Any]:
        pool = [name for name in self.keys if name not in by] or None
        given = {name: value for name, value in self.named.items() if value is not None}
        return {"df": self._with_climate(), **given, "by": list(by), "pool": pool}

    def planned(self, by: Sequence[str] = (), also: Sequence[str] = ()) -> PlannedTable:
        """For counts and sums that claim no skill, and so may pool climates and systems."""
        planned = plan_diagnostic(replace(self, others=None).arguments(by), self.kind, also, gains_from_climates=False)
        layout = replace(planned.plan.layout, unnamed_systems=[])
        return replace(planned, plan=replace(planned.plan, layout=layout))

    def only(self, group: Row) -> "ForecastTable":
        lasting = {name: value for name, value in group.items() if name in SYSTEMS}
        others = None if self.others is None else rows_of(self.others, lasting)
        return replace(self, table=rows_of(self.table, group), others=others)

    def set_apart(self, climate_days: int | None) -> "ForecastTable":
        """Of a table that holds the whole climate, with the cases that are not scored as `others`."""
        if IS_SCORED not in self.table.columns:
            return replace(self, climate_days=climate_days)
        scored, others = self.table.filter(IS_SCORED), self.table.remove(IS_SCORED)
        if IN_HINDCAST in scored.columns and scored[IN_HINDCAST].any():  # it is the hindcast that is verified
            others = others.filter(IN_HINDCAST).drop(IN_HINDCAST)
        table = scored.drop(IS_SCORED, IN_HINDCAST, strict=False)
        return replace(self, table=table, others=others if others.height else None, climate_days=climate_days)

    def _with_climate(self) -> pl.DataFrame | Job:
        if self.others is None:
            return self.table if self.climate_days is None else Job.of_table(self.table, self.climate_days)
        marks = [pl.lit(name == IS_SCORED).alias(name) for name in (IS_SCORED, IN_HINDCAST) if name in self.others]
        scored = self.table.with_columns(marks)
        others = self.others.select(column(name) for name in scored.columns if name in self.others)
        return Job.of_table(pl.concat([scored, others], how="diagonal_relaxed"), self.climate_days)

    def filled(self) -> tuple[pl.Expr, pl.Expr]:
        """Whether a row has a forecast, and whether it has an observation."""
        f, o = as_list(self.scored.f), as_list(self.scored.o)
        has_forecast = pl.all_horizontal(is_filled(self.table, name) for name in f)
        if self.kind == "category":  # all zeros is no forecast
            has_forecast &= pl.any_horizontal(column(name).cast(pl.Float64, strict=False) != 0 for name in f)
        return has_forecast, pl.all_horizontal(is_filled(self.table, name) for name in o)

    def count_cases(self, *conditions: pl.Expr) -> int:
        """Those with a row that meets the conditions; by default, those that can be scored."""
        if not self.table.height:
            return 0
        rows, layout = self.table.lazy().filter(*(conditions or self.filled())), self._plan.layout
        if layout.member is not None:
            rows = rows.select(map(column, layout.keys)).unique() if layout.keys else rows.head(1)
        return rows.select(pl.len()).collect().item()

    @property
    def scored(self) -> Any:
        """The columns that hold it, as `f` and `o`."""
        return self._plan.forecasts[self.kind]

    @cached_property
    def _plan(self) -> Plan:
        """Kept, since making it reads the table and the page asks for the columns at every turn."""
        return self.planned().plan


@dataclass(frozen=True)
class Kinds:
    """The kinds of forecast that the cases hold, with their columns. It is decided once, for all leads."""

    amounts: tuple[str, str] | None  # the forecast and the observation
    probabilities: Kind | None = None  # of categories, or of an event
    named: Mapping[str, Any] = field(default_factory=dict)  # their f=, o= and the like
    are_counted: bool = False  # from the amounts, because the cases have none
    classified: str | None = None  # the observed amount whose terciles are to be derived


@dataclass(frozen=True)
class Hindcast:
    """Dimensions go by their usual names here, whatever the user's table calls them."""

    request: Request
    probabilities: ForecastTable | None  # of categories or of an event
    amounts: ForecastTable | None  # an ensemble or a point forecast; of a job's ensemble, only the mean
    corrected: ForecastTable | None  # the amounts with their members, and without their bias if `is_corrected`
    outcomes: ForecastTable | None  # an event as amounts from 0 to 1, where its climatology differs by place or season
    members: int
    by: list[str]
    occasions: Occasions | None  # years, or whatever takes their place
    kinds: Kinds
    reference_years: list[int] | None = None  # of the terciles, where they are known
    is_counted: bool = False  # the probabilities are shares of an ensemble's members
    has_distributions: bool = False  # some amounts are centres that have a variance
    is_ensemble: bool = False  # the amounts of every system have members
    has_ties: bool = False  # so many that the observed terciles are far from thirds
    is_corrected: bool = False
    job: Job | None = None  # from which the cases were read, unless they came as a table
    detrended: Callable[[], pl.DataFrame] | None = None  # a job's terciles, counted without the trend

    @property
    def has_spread(self) -> bool:
        return self.members > 1 or self.has_distributions

    @property
    def is_calibrated(self) -> bool:
        return YEARS_LEFT_OUT in self.main.table.columns

    def are_amounts(self, forecasts: ForecastTable) -> bool:
        return forecasts is self.amounts or forecasts is self.corrected

    @property
    def main(self) -> ForecastTable:
        forecasts = self.probabilities or self.amounts
        assert forecasts is not None
        return forecasts

    def present(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name in self.main.table.columns]

    def varying(self, names: Sequence[str]) -> list[str]:
        return [name for name in self.present(names) if self.main.table[name].n_unique() > 1]

    @cached_property
    def systems(self) -> list[str]:
        return self.varying(MODELS)

    @cached_property
    def seasons(self) -> list[str]:
        return self.varying(TIME_OF_YEAR)

    @property
    def places(self) -> list[str]:
        return self.present(("station", "lon", "lat")) or self.present(SPACE)

    @property
    def series(self) -> list[str]:
        """The columns that stay the same from year to year."""
        places = [name for name in self.varying(SPACE) if name != "region" or not moving_region(self.main.table)]
        return list(dict.fromkeys([*self.systems, *places, *self.seasons]))

    def of_system(self, table: pl.DataFrame, row: Row) -> pl.DataFrame:
        return rows_of(table, {name: row[name] for name in self.systems})

    @property
    def is_yearly(self) -> bool:
        """Whether years are the occasions, as the tests of information and trend need."""
        return self.occasions is not None and self.occasions.kind == "year"

    @property
    def has_terciles(self) -> bool:
        """Whether the three categories are meant to be equally likely."""
        return [role_of(name) for name in self.categories] == list(TERCILES) and self.request.clim is None

    @property
    def clim(self) -> EventClim:
        """The reference of the probabilities."""
        return "local" if self.has_ties else self.request.clim

    @property
    def is_local(self) -> bool:
        return is_local(self.clim)

    @property
    def fixed_odds(self) -> Any:
        """The odds of a bet. Local frequencies cannot serve, since those of one season are its outcomes."""
        return None if self.is_local else self.clim

    @cached_property
    def has_map(self) -> bool:
        return is_on_the_globe(self.main.table) and bool(self.varying(("lon", "lat")))

    @property
    def categories(self) -> list[str]:
        forecast = self.main.scored
        return forecast.f if isinstance(forecast, CategoryForecast) else []

    @property
    def outer(self) -> list[str]:
        """The lowest and the highest category, which users act on."""
        return self.categories[:1] + self.categories[-1:]


def is_on_the_globe(table: pl.DataFrame) -> bool:
    """Whether the places have positions in degrees; X and Y may be a projection's."""
    if not all(name in table.columns and table.schema[name].is_numeric() for name in ("lon", "lat")):
        return False
    lon, lat = table.select(pl.col("lon", "lat").cast(pl.Float64).fill_nan(None).abs().max()).row(0)
    return lon is not None and lat is not None and lon <= 360 and lat <= 90


def is_filled(table: pl.DataFrame, name: str) -> pl.Expr:
    if table.schema[name] == SUMMARISED:
        return column(name).struct.field("mean").is_not_null()
    if table.schema[name].is_nested():
        return column(name).is_not_null()
    if table.schema[name].is_numeric():
        return column(name).cast(pl.Float64).is_not_nan().fill_null(False)
    return ~column(name).cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("").is_in(["", "nan"])


def rows_of(table: pl.DataFrame, group: Row) -> pl.DataFrame:
    return table.filter(is_row_of([group], table)) if group else table


def is_row_of(groups: Sequence[Row], table: pl.DataFrame) -> pl.Expr:
    """Whether a row of a table like this one belongs to any of the groups."""

    def same(name: str, value: Any) -> pl.Expr:
        return column(name).eq_missing(pl.lit(value, table.schema[name]))

    return pl.any_horizontal(pl.all_horizontal(True, *(same(*item) for item in group.items())) for group in groups)


def groups_of(table: pl.DataFrame, names: Sequence[str]) -> list[dict[str, Any]]:
    """The distinct values of these columns, in their natural order."""
    return order_groups(table.select(map(column, names)).unique(), names)[1] if names else [{}]


def in_order(table: pl.DataFrame, names: Sequence[str]) -> list[dict[str, Any]]:
    """The rows, in the natural order of these columns."""
    return table[order_groups(table, names)[0].arg_sort()].rows(named=True) if table.height else []


def years_of(table: pl.DataFrame) -> list[int]:
    if "year" in table.columns:
        return table["year"].cast(pl.Int64, strict=False).drop_nulls().unique().sort().to_list()
    dates = [name for name in ("date", "time") if table.schema.get(name) in (pl.Date, pl.Datetime)]
    return table[dates[0]].dt.year().drop_nulls().unique().sort().to_list() if dates else []
