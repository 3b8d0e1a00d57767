"""Do the forecasts follow the observations from year to year?"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.arguments import check_switch
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Caution, emit, warn
from tableval.core.public import public
from tableval.engine.calendar import Calendar, number_series, resolve_calendar
from tableval.engine.cases import Cases
from tableval.engine.checks import STRAY_DATES
from tableval.engine.ensembles import Ensemble, summarise
from tableval.engine.options import Labels, Options
from tableval.engine.plan import Plan, PlannedTable, plan_table
from tableval.engine.running import label_groups, work_on_cases
from tableval.inference.agreement import Pool, Series, upper_tail
from tableval.inference.draws import RESAMPLING_ARGUMENTS
from tableval.inference.intervals import check_fdr, discoveries
from tableval.inference.occasions import Days
from tableval.io.opening import open_job
from tableval.model.columns import REPETITIONS, Names, find_categories, find_role, require_columns
from tableval.model.kinds import Kind, kind_of, names_probabilities
from tableval.model.time_of_year import week_number
from tableval.scores.scoring import SCORING_ARGUMENTS, warn_if_cross_validated

_ARGUMENTS = {
    "by": "The result has a row for each distinct value of these columns. `[]` tests the whole table at once. Without "
    "`by` and `pool`, there is a row for each place, time of year, lead time and system.",
    "detrend": "First take the linear trend over the years out of each series of forecasts and of outcomes. A trend "
    "that both share then does not count as information.",
}


_COUNTS = ("n", "short", "steep")  # of all cases, and of those whose series has too few years, or a steep trend
_RESULTS = ("z", "skew", *_COUNTS)
# A trend that gives this much correlation, in this share of the cases, makes false dots on synthetic maps.
_STEEP = 0.25
_MANY_STEEP = 1 / 3


class TrendBendsProbabilities(Caution):
    text = Text(
        "Forecasts and observations share a strong trend. A straight line cannot take all of it out of probabilities, "
        "so signal_test may find information that is only the trend. Name the amounts in f=, or make the "
        "probabilities with align(detrend=True)."
    )


@dataclass(frozen=True)
class _Test:
    plan: Plan
    calendar: Calendar
    year: pl.Expr | None  # what is shuffled
    detrend: bool

    @property
    def group_is_one_series(self) -> bool:
        layout = self.plan.layout
        return not self.calendar.time_of_year and set(layout.keys) <= {*layout.by, *layout.keys_in(REPETITIONS)}


@dataclass(frozen=True)
class _Part:
    groups: pl.DataFrame  # the `by` values, and the `_RESULTS`
    pools: dict[int, Pool]  # by their row in `groups`, where other parts may have more series of the group


@public(SCORING_ARGUMENTS, RESAMPLING_ARGUMENTS, _ARGUMENTS)
def signal_test(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    detrend: bool = False,
    climate_days: int | None = None,
    fdr: float = 0.1,
    client: Any = None,
) -> pl.DataFrame:
    """Test whether the forecasts carry information: do they follow the observations from year to year?

    This is a weaker claim than "better than climatology", and far easier to detect. The agreement of forecasts and
    observations is compared with what all other orders of the years would give. Nothing is drawn at random.

    The test uses the cumulative probabilities of categories, the probability of an event, or the ensemble mean of
    amounts. If the table has both probabilities and amounts, it uses the probabilities, unless `f` names the amounts.
    Each place, time of year, lead time and system is a series, and is compared only with its own years. So knowing
    the climate earns nothing, and places that share their weather count once.

    Where the climate has a window, as for spans of days, the time of year is the week. A year then counts by the mean
    of its cases in that week, and the seasonal cycle within the week is taken out as a straight line. Whole years
    are shuffled, so neighbouring starts count once.

    Returns:
        A row for each group. The `by` columns come first.

        - `z`: the agreement, in standard deviations above that of shuffled years. A series is left out if its
            forecasts or outcomes never change, or if it has fewer than three years (four with `detrend`). `z` is
            null if no series of the group is left.
        - `p_value`: the chance that shuffled years agree at least as well. It is null where `z` is.
        - `significant`: whether the forecasts carry information, with the false discovery rate over the groups held
            at `fdr`. It is null where `z` is.
        - `n`: the number of cases in the group.

    Examples:
        >>> signal_test(tv.datasets.nino3(), categories=["L", "N", "E"]).select("significant", "n").row(0)
        (True, 20)
    """
    options = Options.of(locals())
    fdr = check_fdr(fdr)
    check_switch("detrend", detrend)
    planned, test = _plan(df, options, bool(detrend))
    warn_if_cross_validated(planned.plan.layout.columns, options)
    tested = _gather(work_on_cases(planned, partial(_test_part, test), client))
    _warn_of_weak_points(test, tested)
    p_value = upper_tail(tested["z"].to_numpy(), tested["skew"].to_numpy())
    rows = tested.select(
        g=pl.int_range(pl.len()),
        z="z",
        p_value=p_value,
        significant=pl.when(pl.col("z").is_not_nan()).then(pl.Series(discoveries(p_value, fdr))),
        n="n",
    )
    return label_groups(planned.plan, tested, rows.filter(pl.col("n") > 0))


def _kind(columns: list[str], options: Options) -> Kind:
    f, o = require_columns(columns, options.f, "f"), require_columns(columns, options.o, "o")
    members = options.mem is not None or find_role(columns, "member") is not None
    has_threshold, has_categories = options.threshold is not None, options.categories is not None
    kind = kind_of(columns, f, members=members, threshold=has_threshold, categories=has_categories)
    if kind == "category" and not f and not has_categories and find_role(columns, "pred"):
        return kind if find_categories(columns) and (not o or names_probabilities(columns, f, o)) else "ensemble"
    if kind == "ensemble" and has_threshold:
        raise TablevalError(
            "threshold= goes with the probability of an event, but these forecasts are amounts. "
            "Make probabilities of them with exceedance_probability(), or leave threshold= out.",
            arguments=["threshold"],
        )
    return "category" if has_categories else kind


def _plan(df: Table, options: Options, detrend: bool) -> tuple[PlannedTable, _Test]:
    job = open_job(df)
    kind = _kind(job.columns, options)
    planned = plan_table(job, options, [kind], ())
    layout = planned.plan.layout
    if years := [name for name in layout.keys_in(REPETITIONS) if name in layout.by]:
        raise TablevalError(
            f"{show_list(years)} makes groups, which leaves a group no years to compare. Pool over it instead.",
            arguments=["by", "pool"],
        )
    days = job.facts.climate_days if options.climate_days is None else options.climate_days
    calendar = resolve_calendar(job, layout, climate_days=days)
    if calendar.year is None and (detrend or layout.keys != layout.by):
        raise TablevalError(
            "The table has no column 'year', which signal_test needs to take out a trend or to pool several series. "
            f"Add one, or name the column that tells the occasions apart in pool=. "
            f"Its columns are {show_list(layout.columns, 30)}.",
            arguments=["pool"],
        )
    dates = Days.of(job)
    year = dates.years().of_cases(layout) if dates else calendar.year
    plan = replace(planned.plan, calendar=calendar, uses_units=False)
    return replace(planned, plan=plan), _Test(plan, calendar, year, detrend)


def _warn_of_weak_points(test: _Test, tested: pl.DataFrame) -> None:
    cases, short, steep = tested.select(_COUNTS).sum().row(0)
    if test.calendar.time_of_year and short > STRAY_DATES * cases:
        text = Text(
            "signal_test compares each time of year with the same time in other years, and leaves out {count:cases} "
            "at times that too few years have. Give more years."
        )
        warn(text, count=short)
    if "ensemble" not in test.plan.forecasts and steep > _MANY_STEEP * cases:
        emit(TrendBendsProbabilities())


def _test_part(test: _Test, cases: Cases, whole_groups: bool) -> _Part:
    (forecast,) = test.plan.forecasts.values()
    count = cases.groups.height
    sizes = np.bincount(cases.frame["g"].to_numpy(), minlength=count)
    z, skew = np.full((2, count), np.nan)
    short, steep = np.zeros((2, count), np.int64)
    pools: dict[int, Pool] = {}
    if "w" in cases.frame.columns:
        cases = cases.keep(pl.col("w") > 0)
    if cases.frame.height:
        if isinstance(forecast, Ensemble):
            cases = summarise(cases, ["mean"])
        series = Series.of(_in_series(test, cases), forecast, test.detrend, test.calendar.has_window)
        np.add.at(short, series.group, series.cases * series.is_short)
        np.add.at(steep, series.group, series.cases * ((series.shared_trend > _STEEP) & ~series.is_short))

        usable = np.flatnonzero(~np.isnan(series.z))
        group = series.group[usable]
        is_alone = (np.bincount(group)[group] == 1) & (whole_groups or test.group_is_one_series)
        if is_alone.any():
            z[group[is_alone]] = series.z[usable[is_alone]]
            skew[group[is_alone]] = series.skewness()[usable[is_alone]]
        for row, pooled in series.pools(usable[~is_alone]):
            if whole_groups:
                z[row], skew[row] = pooled.standardised()
            else:
                pools[row] = pooled
    results = map(pl.Series, _RESULTS, (z, skew, sizes, short, steep))
    return _Part(pl.DataFrame([*cases.groups.drop("g"), *results]), pools)


def _in_series(test: _Test, cases: Cases) -> Cases:
    """The cases with their `series` and `year`. Without a year, each row is an occasion of its own."""
    calendar = test.calendar
    if test.year is None:
        return cases.with_columns(series=pl.col("g"), year=pl.int_range(pl.len()))
    is_float = cases.frame.head(0).select(test.year).to_series().dtype.is_float()
    year = test.year.fill_nan(None) if is_float else test.year
    cases.refuse(year.is_null(), [], "A case has no year", "Fill it in, or drop that row.")
    if test.group_is_one_series:
        return cases.with_columns(series=pl.col("g"), year=year)
    cases = number_series(cases, calendar)
    if not calendar.has_window:
        return cases.with_columns(year=year)
    week = week_number(pl.col("day"))
    return cases.with_columns(series=pl.col("series").cast(pl.Int64) * week.max() + week, year=year)


def _gather(parts: Iterable[_Part]) -> pl.DataFrame:
    """A row for each group, sorted, with the pools of all parts added up."""
    pools: dict[str, Pool] = {}
    rows: dict[str, int] = {}
    tables = []
    offset = 0
    for part in parts:
        for row, pooled in part.pools.items():
            label = repr(part.groups.row(row)[: -len(_RESULTS)])  # as text, NaN equals itself
            pools[label] = pools[label] + pooled if label in pools else pooled
            rows[label] = offset + row
        tables.append(part.groups)
        offset += part.groups.height
    stacked = pl.concat(tables)
    labels = stacked.drop(_RESULTS)
    found = np.array(stacked.select("z", "skew").to_numpy())
    for label, pooled in pools.items():
        found[rows[label]] = pooled.standardised()
    group, firsts = grouping.number_groups(labels, stacked.height)
    merged = np.full((len(firsts), 2), np.nan)
    defined = ~np.isnan(found[:, 0])
    merged[group[defined]] = found[defined]
    counts = (np.bincount(group, stacked[name].to_numpy()).astype(np.int64) for name in _COUNTS)
    results = map(pl.Series, _RESULTS, (*merged.T, *counts))
    return pl.DataFrame([*(values.gather(firsts) for values in labels), *results])
