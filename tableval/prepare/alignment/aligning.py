"""From any forecast and any observations to the table that the scores take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, overload

import polars as pl

from tableval.core.arguments import check_choice, check_number
from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Table
from tableval.core.log import collecting
from tableval.core.public import public
from tableval.io.sources import Source, as_forecast, as_record, open_sources
from tableval.model.categories import CATEGORY_ARGUMENTS, Categories, check_percentile
from tableval.model.climatology import CLIMATE_ARGUMENTS, Climatology
from tableval.model.cube import Cube
from tableval.prepare.aggregate.adding import How
from tableval.prepare.aggregate.steps import ACCUMULATED_ARGUMENT, read_accumulated
from tableval.prepare.alignment.climate import ClimateChoices, ClimatePlan
from tableval.prepare.alignment.detrending import detrend_pairs
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.alignment.outlooks import observed_for, split_zones
from tableval.prepare.alignment.periods import by_step, read_target
from tableval.prepare.alignment.planning import Choices, plan_pairs
from tableval.prepare.alignment.systems import split_by_grid
from tableval.prepare.alignment.units import stated_as
from tableval.prepare.alignment.variables import Variables, name_values, values_of
from tableval.prepare.alignment.variances import Variances
from tableval.prepare.areas.averaging import AveragedSource
from tableval.prepare.areas.sides import are_averaged_apart, average_apart, average_pairs
from tableval.prepare.areas.zones.placing import place_zones, without_region
from tableval.prepare.areas.zones.probabilities import CLASSES_ARGUMENT, Classes
from tableval.prepare.areas.zones.reading import Zones
from tableval.prepare.distributions import check_leave_out
from tableval.prepare.regridding import METHODS, Method
from tableval.prepare.selection import AlignedJob
from tableval.prepare.zero_runs import check_zero_runs
from tableval.schema.columns import PRED_VARIANCE, Names
from tableval.schema.glossary import SHARED_ARGUMENTS
from tableval.schema.units import require_units

Input: TypeAlias = Table | Sequence[PathLike] | Mapping[str, Any] | list[Source]
Seasons: TypeAlias = str | Iterable[str] | int | None


@overload
def align(forecast: Input, observed: Input, *, lazy: Literal[True], **steps: Any) -> AlignedJob: ...
@overload
def align(forecast: Input, observed: Input, *, lazy: Literal[False] = False, **steps: Any) -> pl.DataFrame: ...
@public(SHARED_ARGUMENTS, CLIMATE_ARGUMENTS, CATEGORY_ARGUMENTS, ACCUMULATED_ARGUMENT, CLASSES_ARGUMENT)  # type: ignore[misc]
def align(
    forecast: Input,
    observed: Input,
    *,
    years: Iterable[int] | None = None,
    f: Names = None,
    o: str | None = None,
    mem: str | None = None,
    classes: Classes | None = None,
    how: How | None = None,
    method: Method | None = None,
    seasons: Seasons = None,
    days: int | str | Iterable[str] | None = None,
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
        years: The reference period of the terciles: a range or list of years, or the tuple (first, last). Where both
            sides' terciles are derived, both come from those of the years that the observations and every system have.
        how: `"sum"` or `"mean"` over months. By default temperatures and rates are averaged, and anything else is
            summed, unless only its mean fits the other side.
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
    for argument, value, allowed in (("how", how, ("sum", "mean")), ("method", method, METHODS)):
        if value is not None:
            check_choice(argument, value, allowed)
    for argument, switch in (("lazy", lazy), ("detrend", detrend), ("keep_unobserved", keep_unobserved)):
        if switch not in (True, False):
            raise TablevalError(f"{argument}= must be True or False, but is {switch!r}.", arguments=[argument])
    if percentile is not None:
        check_percentile(percentile)
    if leave_out is not None:
        leave_out = check_leave_out(leave_out, or_zero=True)
    given = {
        "pred": require_units(forecast_units, "forecast_units"),
        "obs": require_units(observed_units, "observed_units"),
    }
    stated = {side: own.text for side, own in given.items() if own}
    target = read_target(seasons, days)
    climate = ClimateChoices(
        Climatology.of(years, climate_days),
        Categories.equal(n_categories),
        percentile,
        leave_out,
        check_number("min_rain", min_rain, 0),
    )
    choices = Choices(how, method, target, require_units(units, "units"), frozenset(stated))
    # Several systems take the same steps, which are told once.
    with collecting() as events:
        zones, sources = split_zones(open_sources(forecast), f, classes)
        systems, observations, variables = _open_sides(
            sources, zones, observed, (None if zones else f, o, mem), stated, (variance, dof, variance_first_year)
        )
        areas = next((source.areas for source in sources if isinstance(source, AveragedSource)), None)
        if "obs" in variables.amounts:
            check_zero_runs(observations, "obs")
        if areas and are_averaged_apart([*systems, observations], areas):
            systems, observations = average_apart(systems, observations, list(variables.amounts), areas)
            areas = None
        systems, observations = by_step(systems, observations, variables, read_accumulated(accumulated), target)
        pairs = plan_pairs(systems, observations, variables, replace(choices, has_zones=zones is not None))
        if areas:
            pairs = average_pairs(pairs, list(variables.amounts), areas, pairs.forecast.every_place)
        pairs = detrend_pairs(pairs, variables, climate.climatology.days) if detrend else pairs
        pairs = replace(pairs, keeps_unobserved=keep_unobserved)
        alignment = Alignment.of(pairs, variables, ClimatePlan.of(pairs, variables, climate), zones)
    job = AlignedJob(alignment)
    job.record(events)
    return job if lazy else job.collect()


def _open_sides(
    sources: list[Source],
    zones: Zones | None,
    observed: Input,
    names: tuple[Names, str | None, str | None],
    stated: dict[str, str],
    spread: tuple[Any, Any, int | None],
) -> tuple[list[Cube], Cube, Variables]:
    """A cube for each grid of the forecast, and one for the observations, with the units of their amounts."""
    if len(records := open_sources(observed)) > 1:
        raise TablevalError("The observations lie on several grids. Give one data set, and align each by itself.")
    record, systems = values_of(as_record(records[0]), "The observed table"), []
    if zones and not sources:
        if spread[0] is not None or spread[1] is not None:
            raise TablevalError("Zones have probabilities already. Leave variance= out.", arguments=["variance"])
        theirs, variables = observed_for(zones, record, names[1])
        theirs = stated_as(theirs, "obs", stated.get("obs") or records[0].units.get(variables.amounts.get("obs", "")))
        return [place_zones(zones, theirs := without_region(theirs), alone=True)], theirs, variables
    variances = Variances.of(sources, *spread)
    for source in sources:
        ours, theirs, variables = name_values(
            values_of(as_forecast(source), "The forecast"), record, *names, variances.names_in(source)
        )
        ours = variances.added_to(ours, source)
        ours, theirs = (
            stated_as(cube, side, stated.get(side) or own.units.get(variables.amounts.get(side, "")) or None)
            for side, cube, own in (("pred", ours, source), ("obs", theirs, records[0]))
        )
        systems += split_by_grid(ours)
    if variances.tables and not any(PRED_VARIANCE in cube.variables for cube in systems):
        raise TablevalError(
            "variance= is for none of the forecast's systems. Give both the same names.", arguments=["variance"]
        )
    if zones:
        systems.append(place_zones(zones, theirs := without_region(theirs), alone=False))
    return systems, theirs, variables
