"""The paired cases of one lead, read as each kind of forecast that they hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.language import Text
from tableval.core.log import emit
from tableval.engine.ensembles import MEAN, OBSERVED
from tableval.engine.options import EventClim, Options, is_local
from tableval.engine.probabilities import CategoryForecast, SingleEvent
from tableval.engine.recognition import find_size
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.geo.boundaries import countries
from tableval.geo.grids import Grid
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.inference.occasions import Days, Occasions
from tableval.model.case_sources import Facts
from tableval.model.columns import (
    MODELS,
    SPACE,
    TERCILES,
    TIME_OF_YEAR,
    YEARS_LEFT_OUT,
    column,
    find_distribution,
    find_numbered,
    find_role,
    role_of,
)
from tableval.model.job import Job
from tableval.model.moving_regions import moving_region
from tableval.model.spans import read_span
from tableval.model.time_of_year import day_number, week_number
from tableval.model.tolerance import exceeds
from tableval.plots.labels import LeadUnit, titled
from tableval.prepare import add_tercile_cat, exceedance_probability, tfc_from_efc
from tableval.prepare.alignment.climate import ObservedTercilesDerived
from tableval.prepare.alignment.persistence import PERSISTENCE
from tableval.prepare.areas.shapes import Regions
from tableval.report.forecasts import Forecasts, is_filled, is_on_the_globe, picked, rows_of, years_of
from tableval.report.kinds import Kinds, Naming
from tableval.report.language import ReportLanguage, Row, say
from tableval.report.members import MEMBERS, without_bias
from tableval.report.request import Request

# Shares of members may have been saved as whole percentages.
_WHOLE_PERCENT, _NEARLY_ALL = 0.00501, 0.95
# Below this share of years on a limit, knowing the ties is worth less than about 0.005 of a skill score.
_MANY_TIES = 0.05
_ENOUGH_SERIES = 5
_WEEK = "week of the year"
_COUNTED_OCCASIONS = {
    "year": Text("one year", "{count:,} years"),
    "date": Text("one date", "{count:,} dates"),
    "time": Text("one time", "{count:,} times"),
    "block": Text("one two-month block", "{count:,} two-month blocks"),
    "row": Text("one forecast", "{count:,} forecasts"),
    None: Text("one value of {column!r}", "{count:,} values of {column!r}"),
}


@dataclass(frozen=True)
class Setting:
    """What holds for all leads."""

    request: Request
    job: Job
    naming: Naming
    kinds: Kinds
    weights: str | None
    grid: Grid | None
    lead_unit: LeadUnit
    persistence_in: str | None  # the column of systems, if persistence is among them as a rival


@dataclass(frozen=True, eq=False)
class Cases:
    """Dimensions go by their usual names here, whatever the user's table calls them."""

    setting: Setting
    probabilities: Forecasts | None  # of categories or of an event
    amounts: Forecasts | None  # an ensemble or a single value; of a job's ensemble, only the mean
    corrected: Forecasts | None  # the amounts with their members, and without their bias if `is_corrected`
    outcomes: Forecasts | None  # an event as amounts from 0 to 1
    with_persistence: Forecasts | None  # the amounts, with that rival as one more system
    is_corrected: bool
    derived_years: list[int] | None  # the reference years of the observed categories, unless those were given

    @classmethod
    def of(cls, table: pl.DataFrame, setting: Setting) -> "Cases":
        """The table may also hold cases that are not scored, but make the climate."""
        request, kinds, job = setting.request, setting.kinds, setting.job
        named: dict[str, Any] = {"mem": setting.naming.mem, "weights": setting.weights}
        if not job.is_table:
            named["dim_check"] = False  # aligning makes each case once, and every score would look for repeats again
        facts = Facts(derived=job.facts.derived, climate_days=job.facts.climate_days)
        rows = Forecasts("ensemble", table, named, setting.naming.keys(table), facts, request.resample)
        amounts = corrected = with_persistence = None
        is_corrected = False
        if kinds.amounts:
            amounts = replace(rows, named=named | {"f": kinds.amounts[0], "o": kinds.amounts[1]})
            if setting.persistence_in:
                rows = replace(rows, table=table.remove(pl.col(setting.persistence_in) == PERSISTENCE))
                with_persistence, amounts = amounts, replace(amounts, table=rows.table)
            corrected, is_corrected = without_bias(amounts)
        probabilities, years = _probabilities(rows, kinds, request)
        outcomes = probabilities and _as_amounts(probabilities)

        return cls(
            setting,
            probabilities and probabilities.set_apart(),
            amounts and amounts.set_apart(),
            corrected and corrected.set_apart(),
            outcomes and outcomes.set_apart(),
            with_persistence and with_persistence.set_apart(),
            is_corrected,
            years or job.facts.reference_years,
        )

    def calibrated_as(self, forecasts: Forecasts) -> "Cases":
        """With these calibrated forecasts alone."""
        probabilities = None if forecasts.kind == "ensemble" else forecasts
        amounts = forecasts.with_pairs("ensemble", forecasts.table)
        return Cases(self.setting, probabilities, amounts, amounts, None, None, False, self.derived_years)

    @property
    def request(self) -> Request:
        return self.setting.request

    @property
    def main(self) -> Forecasts:
        forecasts = self.probabilities or self.amounts
        assert forecasts is not None
        return forecasts

    # Its dimensions.

    def present(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name in self.setting.naming.dimensions.values()]

    def varying(self, names: Sequence[str]) -> list[str]:
        table = self.main.table
        return [name for name in names if name in table.columns and table[name].n_unique() > 1]

    @cached_property
    def systems(self) -> list[str]:
        return self.varying(self.present(MODELS))

    @property
    def places(self) -> list[str]:
        return self.present(("station", "lon", "lat")) or self.present(SPACE)

    @cached_property
    def has_map(self) -> bool:
        return is_on_the_globe(self.main.table) and bool(self.varying(("lon", "lat")))

    @cached_property
    def coverage(self) -> dict[tuple[str, Any], float]:
        """The share of each country or region that a grid's scored cells fill, by its column and name."""
        grid, labels, regions = self.setting.grid, self.main.labels, self.request.recipe.shapes
        shapes = {"country": countries(), "region": regions if isinstance(regions, Regions) else {}}
        shares = {}
        for kind in self.present(list(shapes)) if grid else []:
            assert grid is not None
            cells = labels.select(kind, "lon", "lat").unique()[kind].value_counts()
            for name, count in cells.rows():
                if name in shapes[kind] and shapes[kind][name].area:
                    shares[kind, name] = count * math.prod(grid.steps) / shapes[kind][name].area
        return shares

    def name(self, row: Row, names: Sequence[str]) -> str:
        """A group in words. An area of which under half is scored does not get its plain name."""
        label = ReportLanguage().label(row, names, self.setting.lead_unit)
        is_part = len(names) == 1 and names[0] in SPACE and self.coverage.get((names[0], row[names[0]]), 1) < 0.5
        return say(Text("{area} (part)"), area=label) if is_part else label

    def name_run(self, first: Row, last: Row) -> str:
        """All leads from one to another. The rows hold nothing but their leads."""
        start, end = read_span(first.get("days")), read_span(last.get("days"))
        if start and end:
            return say(Text("days {first} to {last}"), first=start.first, last=end.last)
        if self.setting.lead_unit == "months" and None not in (first["lead_time"], last["lead_time"]):
            return say(Text("{first:g} to {last:g} months ahead"), first=first["lead_time"], last=last["lead_time"])
        return say(Text("{lower} to {upper}"), lower=self.name(first, list(first)), upper=self.name(last, list(last)))

    def titled(self, title: str, group: Row) -> str:
        return titled(title, self.name(group, list(group)))

    # Its years.

    @property
    def occasions(self) -> Occasions | None:
        """Years, or whatever is resampled in their place."""
        return self.main.occasions

    @property
    def is_yearly(self) -> bool:
        """Whether years are the occasions, as the tests of information and trend need."""
        return self.occasions is not None and self.occasions.kind == "year"

    @cached_property
    def is_dated(self) -> bool:
        """Whether the cases are days, weeks or other spans."""
        return Days.of(Job.of_table(self.main.table)) is not None

    @property
    def enough_years(self) -> float:
        """For any claim. Blocks of months stand in for under five years, so no number of them is enough."""
        return math.inf if self.occasions and self.occasions.kind == "block" else ENOUGH_OCCASIONS

    @property
    def is_long(self) -> bool:
        return self.main.n_years >= self.enough_years

    @property
    def reference_years(self) -> list[int] | None:
        return self.derived_years or self.request.years

    def say_years(self, count: int | None = None) -> str:
        """The plural of what is resampled, which is usually years; or so many of them."""
        occasions = self.occasions or Occasions("year")
        if count is not None:
            return say(_COUNTED_OCCASIONS[occasions.kind], count=count, column=occasions.column)
        return say(Text("forecasts")) if occasions.kind == "row" else occasions.noun(ReportLanguage())

    def in_series(self, forecasts: Forecasts) -> tuple[Forecasts, list[str]]:
        """With the columns that stay the same from year to year. Of a date, that is its week."""
        places = [name for name in self.varying(SPACE) if name != "region" or not moving_region(self.main.table)]
        series = [*self.systems, *places]
        if not self.is_dated or self.occasions is None:
            return forecasts, [*series, *self.varying(TIME_OF_YEAR)]
        week = week_number(day_number(column(self.occasions.column))).alias(_WEEK)
        return replace(forecasts, table=forecasts.table.with_columns(week)), [*series, _WEEK]

    def yearly_values(self, forecasts: Forecasts) -> pl.DataFrame:
        """One number a year for each series `g`, as `forecast` and `observed`, with its `year` and `weight`.

        It is an amount, an event's probability and outcome, or the expected and the observed category from 0 up.
        """
        scored = forecasts.scored
        forecast, observed = (MEAN, OBSERVED) if forecasts.kind == "ensemble" else (pl.col("p"), pl.col("e"))
        if isinstance(scored, CategoryForecast):
            forecast = pl.sum_horizontal(rank * p for rank, p in enumerate(scored.p))
            observed = pl.sum_horizontal(rank * e for rank, e in enumerate(scored.e))
        forecasts, series = self.in_series(forecasts)
        _, (sums,) = forecasts.sums_by_year(series, [Tally({"forecast": forecast, "observed": observed})])
        year = pl.col(OCCASION).cast(pl.Float64, strict=False)
        if sums.select(year).to_series().has_nulls():
            year = pl.col(OCCASION).rank("dense").cast(pl.Float64)
        return sums.filter(WEIGHT > 0).select("g", pl.col("forecast", "observed") / WEIGHT, year=year, weight=WEIGHT)

    # Its amounts.

    @property
    def is_calibrated(self) -> bool:
        return YEARS_LEFT_OUT in self.main.table.columns

    @cached_property
    def members(self) -> int:
        if self.amounts is None:
            return 1
        table, mem = self.amounts.table, self.setting.naming.mem
        if MEMBERS in table.columns:
            return int(table.select(column(MEMBERS).struct.field("m").max()).item() or 1)
        return table[mem].n_unique() if mem else 1

    @property
    def has_spread(self) -> bool:
        """Whether the amounts are members or distributions."""
        if self.amounts is None:
            return False
        return self.members > 1 or bool(find_distribution(self.amounts.table.columns, self.amounts.named["f"])[0])

    @cached_property
    def is_ensemble(self) -> bool:
        """Whether the amounts of every system have members."""
        if self.corrected is None or self.members == 1:
            return False
        if MEMBERS in self.corrected.table.columns:
            return self._has_members(self.corrected, column(MEMBERS).struct.field("m").replace(0, None))
        return self._has_members(self.corrected, _count_members(self.corrected, self.corrected.named["f"]))

    def _has_members(self, forecasts: Forecasts, size: pl.Expr) -> bool:
        """A fair score needs two members, and would leave out a system of single values."""
        sizes = forecasts.table.select(*self.systems, size=size, filled=forecasts.filled[0]).filter("filled")
        usual = sizes.group_by(self.systems or "filled").agg(pl.col("size").median())["size"]
        return bool(usual.len()) and bool((usual.fill_null(1) > 1).all())

    # Its probabilities.

    @property
    def categories(self) -> list[str]:
        scored = self.main.scored
        return scored.f if isinstance(scored, CategoryForecast) else []

    @property
    def outer(self) -> list[str]:
        """The lowest and the highest category, which users act on."""
        return self.categories[:1] + self.categories[-1:]

    @property
    def has_terciles(self) -> bool:
        return [role_of(name) for name in self.categories] == list(TERCILES) and self.request.clim is None

    @property
    def has_equal_categories(self) -> bool:
        """Whether they are cut at quantiles, so as to be equally likely."""
        return self.has_terciles or (bool(find_numbered(self.categories)) and self.request.clim is None)

    @property
    def clim(self) -> EventClim:
        """The reference of the probabilities."""
        return "local" if self.has_ties else self.request.clim

    @property
    def is_local(self) -> bool:
        return is_local(self.clim)

    @cached_property
    def is_counted(self) -> bool:
        """Whether the probabilities are shares of members. Beside members, they may still have been calibrated."""
        if (forecasts := self.probabilities) is None:
            return False
        scored = forecasts.scored
        source = find_size(Job.of_table(forecasts.table), scored, Options.of(forecasts.arguments()), None, [])
        if source is None:
            return False
        if source.column:
            size = column(source.column).cast(pl.Float64, strict=False)
        else:
            size = _count_members(forecasts, source.amounts)
        if not self._has_members(forecasts, size):
            return False
        total = scored.totals[0] if isinstance(scored, CategoryForecast) else scored.total
        members = column(as_list(scored.f)[0]).cast(pl.Float64, strict=False) / total * size
        is_whole = (members - members.round()).abs() <= _WHOLE_PERCENT * size
        share = forecasts.table.select(is_whole.filter(forecasts.filled[0] & size.is_finite()).mean()).item()
        return (share or 0) > _NEARLY_ALL

    @cached_property
    def has_many_base_rates(self) -> bool:
        """Of an event. Against one for all, merely knowing where and when it rains would pass for skill."""
        if self.outcomes is None or self.request.clim is not None:
            return False
        return bool(self.varying((*SPACE, *TIME_OF_YEAR))) or (self.is_dated and self.is_yearly)

    @property
    def observed_amount(self) -> str | None:
        return self.amounts.named["o"] if self.amounts else find_role(self.main.table.columns, "obs")

    @cached_property
    def has_ties(self) -> bool:
        """Whether so many observations lie on the limit of a category that equal odds are not the climate."""
        forecasts, amount = self.main, self.observed_amount
        if not self.has_equal_categories or not self.is_yearly or len(years_of(forecasts.table)) < ENOUGH_OCCASIONS:
            return False
        if amount and amount not in forecasts.scored.o and forecasts.table.schema[amount].is_numeric():
            return self._share_on_a_limit(amount) > _MANY_TIES
        if self.is_dated or not self.has_terciles:
            return False
        # Without amounts, ties show as outer categories that are too rare on the whole and too frequent nowhere.
        below, above = ((pl.col("observed").round() == rank).sum() for rank in (0, 2))
        most = ((pl.len() - 1) / 3).ceil()
        fits, lacking = (below <= most) & (above <= most), (2 * most - below - above) / pl.len()
        series = self.yearly_values(forecasts).group_by("g").agg(fits=fits, lacking=lacking)
        share_fitting, share_lacking = series.select(pl.col("fits", "lacking").mean()).row(0)
        return series.height >= _ENOUGH_SERIES and share_fitting > 0.9 and share_lacking > _MANY_TIES

    def _share_on_a_limit(self, amount: str) -> float:
        """The share of the observations that repeat another on a limit of their series' categories."""
        assert self.occasions is not None
        (forecasts, series), value, count = self.in_series(self.main), pl.col("value"), len(self.categories)
        key = pl.struct(map(column, series)).hash() if series else pl.lit(0)
        rows = forecasts.table.lazy().filter(*self.main.filled)
        rows = rows.select(key=key, occasion=column(self.occasions.column), value=column(amount).cast(pl.Float64))
        on_limits = [(value == value.quantile(rank / count, "linear")).sum().clip(1) - 1 for rank in range(1, count)]
        counts = rows.filter(value.is_not_nan()).unique().group_by("key").agg(tied=sum(on_limits), years=pl.len())
        return counts.select((pl.col("tied").sum() / pl.col("years").sum()).fill_nan(0)).collect().item()

    def scored_years(self, system: Row) -> list[int]:
        return years_of(rows_of(self.main.labels, system))


def _count_members(forecasts: Forecasts, amount: str | None) -> pl.Expr:
    """For each row, the members of its case that have an `amount`."""
    layout = forecasts.plan.layout
    if layout.member is None:
        return pl.lit(1.0)
    size = is_filled(forecasts.table, amount).sum() if amount else pl.len()
    return size.over([column(name) for name in layout.keys]) if layout.keys else size


def _probabilities(rows: Forecasts, kinds: Kinds, request: Request) -> tuple[Forecasts | None, list[int] | None]:
    """Also the reference years, if the observed terciles are made here."""
    if kinds.probabilities is None:
        return None, None
    table, mem, years = rows.table, rows.named["mem"], None
    if kinds.must_count and kinds.amounts and request.threshold is not None:
        table = exceedance_probability(table, request.threshold, f=kinds.amounts[0], mem=mem)
    elif kinds.must_count and kinds.amounts:
        table = tfc_from_efc(table, f=kinds.amounts[0], mem=mem, years=request.years)
    if amount := kinds.classified:
        table = add_tercile_cat(table, amount, years=request.years)
        years = years_of(table.filter(is_filled(table, amount)))
        years = [year for year in years if request.years is None or year in request.years]
        emit(ObservedTercilesDerived(years))
    return replace(rows, kind=kinds.probabilities, table=table, named={**rows.named, **kinds.named}), years


def _as_amounts(forecasts: Forecasts) -> Forecasts | None:
    """An event's probability and outcome, from 0 to 1."""
    event, table = forecasts.scored, forecasts.table
    if not isinstance(event, SingleEvent):
        return None
    happened = column(event.o).cast(pl.Float64, strict=False).fill_nan(None)
    if event.threshold is not None:
        happened = exceeds(happened, pl.lit(float(event.threshold))).cast(pl.Float64)
    table = table.with_columns(column(event.f).cast(pl.Float64, strict=False) / event.total, happened.alias(event.o))
    named = {"f": event.f, "o": event.o, **picked(forecasts.named, ["mem", "weights"])}
    return replace(forecasts, kind="ensemble", table=table, named=named)
