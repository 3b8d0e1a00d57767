"""From any forecast and any observations to the table that the scores take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, overload

import polars as pl

from tableval.core.arguments import check_switch
from tableval.core.errors import TablevalError
from tableval.core.log import collecting, warn
from tableval.core.public import public
from tableval.io.sources import Input, Source, as_forecast, as_record, open_sources
from tableval.model.categories import CATEGORY_ARGUMENTS
from tableval.model.climatology import CLIMATE_ARGUMENTS
from tableval.model.columns import IN_HINDCAST, PRED_VARIANCE, SHARED_ARGUMENTS, TERCILES, Names
from tableval.model.cube import Cube
from tableval.prepare.aggregate.adding import How
from tableval.prepare.aggregate.steps import ACCUMULATED_ARGUMENT
from tableval.prepare.aligned_job import AlignedJob
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.alignment.climate import ClimatePlan
from tableval.prepare.alignment.detrending import detrend_pairs
from tableval.prepare.alignment.hindcasts import LONE_ENSEMBLE, HindcastDates, is_lone_ensemble, join_hindcast
from tableval.prepare.alignment.options import ALIGN_ARGUMENTS, AlignOptions, Days, Seasons
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.periods import by_step
from tableval.prepare.alignment.persistence import with_persistence
from tableval.prepare.alignment.planning import plan_pairs
from tableval.prepare.alignment.systems import split_by_grid
from tableval.prepare.alignment.units import stated_as
from tableval.prepare.alignment.variables import Contents, Opened, name_values, values_of
from tableval.prepare.alignment.variances import Variances
from tableval.prepare.areas.averaging import Areas, refuse_categories
from tableval.prepare.areas.sides import are_averaged_apart, average_apart, average_pairs
from tableval.prepare.areas.zone_places import place_zones, without_region
from tableval.prepare.areas.zones import CLASSES_ARGUMENT, Classes, Zones, split_zones
from tableval.prepare.matching import NothingMatches
from tableval.prepare.regridding import Method
from tableval.prepare.zero_runs import check_zero_runs


@overload
def align(forecast: Input, observed: Input, *, lazy: Literal[True], **steps: Any) -> AlignedJob: ...
@overload
def align(forecast: Input, observed: Input, *, lazy: Literal[False] = False, **steps: Any) -> pl.DataFrame: ...
@public(SHARED_ARGUMENTS, CLIMATE_ARGUMENTS, CATEGORY_ARGUMENTS, ACCUMULATED_ARGUMENT, CLASSES_ARGUMENT)  # type: ignore[misc]
def align(
    forecast: Input,
    observed: Input,
    *,
    hindcast: Input | None = None,
    years: Iterable[int] | None = None,
    f: Names = None,
    o: str | None = None,
    mem: str | None = None,
    classes: Classes | None = None,
    how: How | None = None,
    method: Method | None = None,
    seasons: Seasons = None,
    days: Days = None,
    units: str | None = None,
    forecast_units: str | None = None,
    observed_units: str | None = None,
    accumulated: bool | None = None,
    variance: Input | None = None,
    dof: Input | float | None = None,
    variance_first_year: int | None = None,
    leave_out: int | None = None,
    climate_days: int | None = None,
    n_categories: int = 3,
    min_rain: float = 0,
    percentile: float | None = None,
    persistence: bool = False,
    detrend: bool = False,
    keep_unobserved: bool = False,
    lazy: bool = False,
) -> pl.DataFrame | AlignedJob:
    """Make one table that any score takes, by whichever steps the two inputs need.

    Units are converted, and months become seasons. A grid is brought to the stations, or to the coarser grid.
    `terc_cat` is derived from the observed record, and `below`, `normal` and `above` from an ensemble's own, unless the
    inputs have them. Each step is logged as one sentence, at level INFO on the logger `"tableval"`.

    A forecast of polygons is an outlook by zones. Each observed place gets its zone's probabilities, and the zone as
    `region`. The zones may differ from season to season. Places in no zone, or in one without a forecast, are left out.

    Args:
        forecast: A long table, a file, or a folder, pattern or list of files. A dictionary gives each system by its
            name; the systems may lie on different grids.
        observed: A long table, a file, or a folder, pattern or list of files.
        hindcast: The past forecasts of the same system, in any form that `forecast` takes. They may have fewer
            members. Their years make the terciles, the reference of `crpss` and `mses`, and the fits of `calibrate`.
            Only the forecast's cases are scored; a job has the others as `job.hindcast`.
        years: The reference period of the terciles: a range or list of years, or the tuple (first, last). Where both
            sides' terciles are derived, both come from those of the years that the observations and every system have.
        how: `"sum"` or `"mean"` over months or days. By default temperatures and rates are averaged, and anything
            else is summed, unless only its mean fits the other side.
        method: How a grid is brought to other places, as in `regrid`.
        seasons: The seasons to make of monthly or daily values, such as `["OND", "DJF"]`. A number, such as 3, makes
            every run of so many months from one start.
        days: The spans to make of a forecast's days, in place of seasons: a number, such as 7 for every whole week,
            or spans such as `["15-28", "19-25"]`. Day 1 is the day of the start. The result has the dimension `days`.
        units: The units of the result. By default, rainfall in differing units becomes mm over the period, and anything
            else takes the observations' units.
        forecast_units: What the forecast is in, where it does not say or says wrong, such as `"mm/day"` or `"K"`.
        observed_units: The same for the observations.
        variance: The forecast's error variance, in the square of its units: one of its columns, a table or a file. The
            forecast is then a distribution, and the result has `pred_variance`, and tercile probabilities at the
            thresholds of its own climate. A column `pred_variance` needs no naming.
        dof: The degrees of freedom of Student's distribution, for `pred_dof`: a number, column, table or file. By
            default they come from a CPT file's header. Without any, the distribution is normal.
        variance_first_year: The year that the first of the variances is really for, where their file labels it wrong.
        leave_out: How many years each fit of the distribution left out, if it was cross-validated as CPT's hindcasts
            are: 1, 3, 5 and so on. Give 0 if it was not.
        min_rain: Leaves out each place and time of year whose mean observed rain in the reference years is under so
            many mm a month, such as 10. For days and weeks, a month is 30 days.
        percentile: Adds `event` and its `probability`: a value below this percentile, or above it from 50 up. Each
            side is held against its own climate, over the terciles' reference years. Both are null where it is too dry.
        persistence: `True` adds the `system` "persistence", a rival that expects the anomaly observed in an equally
            long period just before the start. A forecast with no system is then called "forecast".
        detrend: `True` takes each side's own linear trend out of its amounts, before terciles are made. The scores
            then show the skill that does not come from a trend.
        keep_unobserved: `True` keeps the forecasts for periods that have no observation, such as this year's, with a
            null `obs`. Scores leave them out, and `calibrate` corrects them.
        lazy: `True` returns the job instead of its rows. Every score, table, diagram and test takes the job, and works
            through it in tiles, so it may be of any size.

    Returns:
        A row for each forecast or member that has an observation. Its amounts are called `pred` and `obs`, and its
        members `member`, so the scores need no `f`, `o` or `mem`.

    Examples:
    >>> forecast = pl.DataFrame({"year": [2003], "season": ["ND"], "below": [0.2], "normal": [0.3], "above": [0.5]})
    >>> observed = pl.DataFrame(
    ...     {"year": [2001, 2001, 2002, 2002, 2003, 2003], "month": [11, 12] * 3, "rain": [5, 10, 20, 15, 40, 30]}
    ... )
    >>> align(forecast, observed).select("year", "above", "obs", "terc_cat").rows()
    [(2003, 0.5, 70.0, 1)]
    """
    arguments = locals()
    check_switch("lazy", lazy)
    options = AlignOptions(**{name: arguments[name] for name in ALIGN_ARGUMENTS})
    job = plan_job(forecast, observed, options)
    return job if lazy else job.collect()


def plan_job(forecast: Input, observed: Input, options: AlignOptions, areas: Areas | None = None) -> AlignedJob:
    """With `areas`, both sides are averaged over them before any category is made."""
    # Several systems take the same steps, which are logged once.
    with collecting() as messages:
        sides = _open_sides(forecast, observed, options)
        pairs = replace(_pair_sides(sides, options, areas), keeps_unobserved=options.keep_unobserved)
        if sides.hindcast:
            pairs = sides.hindcast.marked(pairs, options.climate.climatology)
        if options.detrend:
            pairs = detrend_pairs(pairs, sides.contents, options.climate_days)
        climate = ClimatePlan.of(pairs, sides.contents, options.climate)
        if sides.lacks_hindcast and climate.observed and not climate.forecast:
            warn(LONE_ENSEMBLE)
        job = AlignedJob.of(Alignment.of(pairs, sides.contents, climate, sides.zones))
    job.record(messages)
    return job


@dataclass(frozen=True)
class _Sides:
    """Both inputs as cubes whose amounts are called `pred` and `obs`, and have their units."""

    systems: list[Cube]  # one for each grid of the forecast
    observed: Cube
    contents: Contents
    zones: Zones | None = None
    hindcast: HindcastDates | None = None

    @property
    def lacks_hindcast(self) -> bool:
        return self.hindcast is None and is_lone_ensemble(self.systems)


def _open_sides(forecast: Input, observed: Input, options: AlignOptions) -> _Sides:
    zones, sources = split_zones(open_sources(forecast), options.f, options.classes)
    record, *others = open_sources(observed)
    if others:
        raise TablevalError("The observations lie on several grids. Give one data set, and align each by itself.")
    values = values_of(as_record(record), "The observed table")
    if zones:
        return _with_zones(zones, sources, record, values, options)
    sides = _named_sides(sources, record, values, options)
    if options.hindcast is None:
        return sides
    past = _named_sides(open_sources(options.hindcast), record, values, options)
    systems, hindcast = join_hindcast(sides.systems, past.systems)
    return replace(sides, systems=systems, hindcast=hindcast)


def _named_sides(sources: list[Source], record: Source, values: Opened, options: AlignOptions) -> _Sides:
    """`values` are those of the observed `record`."""
    variances = Variances.of(sources, options.variance, options.dof, options.variance_first_year)
    systems = []
    for source in sources:
        given = values_of(as_forecast(source), "The forecast")
        forecast, observed, contents = name_values(
            given, values, options.f, options.o, options.mem, variances.names_in(source)
        )
        forecast = variances.added_to(forecast, source)
        systems += split_by_grid(_with_units(forecast, "pred", source, contents, options))
    if variances.tables and not any(PRED_VARIANCE in cube.variables for cube in systems):
        raise TablevalError(
            "variance= is for none of the forecast's systems. Give both the same names.", arguments=["variance"]
        )
    return _Sides(systems, _with_units(observed, "obs", record, contents, options), contents)


def _with_units(cube: Cube, side: str, source: Source, contents: Contents, options: AlignOptions) -> Cube:
    of_file = source.units.get(contents.amounts.get(side, ""))
    return stated_as(cube, side, options.stated_units.get(side) or of_file or None)


def _with_zones(zones: Zones, sources: list[Source], record: Source, values: Opened, options: AlignOptions) -> _Sides:
    """An outlook by zones is placed at the observations. `sources` are any other systems beside it."""
    if options.hindcast is not None:
        raise TablevalError("Zones have probabilities already. Leave hindcast= out.", arguments=["hindcast"])
    if sources:
        sides = _named_sides(sources, record, values, replace(options, f=None))
    elif options.variance is not None or options.dof is not None:
        raise TablevalError("Zones have probabilities already. Leave variance= out.", arguments=["variance"])
    else:
        _, observed, contents = name_values(zones.table.select(TERCILES).head(1), values, None, options.o, None, {})
        sides = _Sides([], _with_units(observed, "obs", record, contents, options), contents)
    observed = without_region(sides.observed)
    placed = place_zones(zones, observed, alone=not sources)
    return _Sides([*sides.systems, placed], observed, sides.contents, zones)


def _pair_sides(sides: _Sides, options: AlignOptions, areas: Areas | None) -> Pairs:
    systems, observed, contents = sides.systems, sides.observed, sides.contents
    amounts = list(contents.amounts)
    if "obs" in amounts:
        check_zero_runs(observed, "obs")
    if areas and sides.zones:
        refuse_categories(TERCILES)
    if areas and are_averaged_apart([*systems, observed], areas):
        systems, observed = average_apart(systems, observed, amounts, areas)
        areas = None
    systems, observed = by_step(systems, observed, contents, options.accumulated, options.periods)
    try:
        plan = plan_pairs(systems, observed, contents, options, has_zones=sides.zones is not None)
    except NothingMatches as error:
        if not sides.lacks_hindcast:
            raise
        advice = "If this is a new forecast, give its past forecasts in hindcast=, and use outlook to calibrate it."
        raise TablevalError(f"{error}\n{advice}", arguments=["hindcast"]) from None
    pairs = plan.pairs
    if options.persistence:
        climatology = options.climate.climatology
        marked = sides.hindcast.marked(pairs, climatology) if sides.hindcast else pairs
        in_climate = marked.cases.keys.get_column(IN_HINDCAST, default=None)
        pairs = with_persistence(pairs, contents, climatology, in_climate, plan.pair_with)
    return average_pairs(pairs, amounts, areas, pairs.forecast.every_place) if areas else pairs
