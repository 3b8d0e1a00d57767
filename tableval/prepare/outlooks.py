"""This season's forecast, calibrated with its hindcast, beside the skill that the hindcast had at each place."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, did_you_mean
from tableval.core.language import ENGLISH
from tableval.core.log import collecting
from tableval.core.public import public
from tableval.inference.signal import signal_test
from tableval.io.sources import Input, Source
from tableval.model.categories import Categories
from tableval.model.climatology import Climatology
from tableval.model.columns import MODELS, SPACE, column, find_categories, raw_name
from tableval.model.cube import Cube
from tableval.model.job import Job
from tableval.model.keys import name_dimensions, place_roles, read_keys
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.alignment.climate import DRY
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.calibration.calibrating import METHODS, Method, calibrate
from tableval.prepare.calibration.cases import find_system, list_systems
from tableval.prepare.calibration.multi_models import multi_model
from tableval.prepare.recipe import RECIPE_ARGUMENTS, Recipe
from tableval.scores import rpss

OVERALL_RPSS = "overall_rpss"
MAKING = ("forecast_name", "reference_years", "calibration")  # the columns that a map's caption is made from

_NOT_FOR_OUTLOOKS = ("calibrate", "keep_raw", "multi_model", "keep_unobserved", "persistence", "classes", "percentile")
OUTLOOK_ARGUMENTS = ("f", "o", "mem", "regrid", *(name for name in RECIPE_ARGUMENTS if name not in _NOT_FOR_OUTLOOKS))

_PERIOD = "period of the outlook"  # numbers its periods and leads
_MEAN_SYSTEM = "mean of all systems"


@public()
def outlook(
    forecast: Input,
    observed: Input,
    *,
    hindcast: Input,
    method: Method = "ranks",
    regions: Shapes | None = None,
    area_mean: bool = False,
    **steps: Any,
) -> pl.DataFrame:
    """Calibrate a new forecast with its hindcast, and say where it can be trusted. `tfc_plot` maps the result.

    Several systems are calibrated one by one, and then averaged. Places with under 10 mm of rain a month are masked as
    dry, where the units say rain.

    Args:
        forecast: The new forecast, in any form that `align` takes. A dictionary gives several systems by name.
        observed: The observations of the hindcast's years.
        hindcast: The past forecasts of the same systems, from the same start. They may have fewer members.
        method: How to calibrate, as in `calibrate`.
        regions: Your districts, or `"country"`. Each place gets the name of the one that holds it.
        area_mean: `True` gives a row for each of the `regions`, from the means of the amounts over it.
        **steps: The arguments of `align`, such as `seasons`, `days` or `min_rain`. Its `method` is called `regrid`
            here. `leave_out` goes to `calibrate`, and `bbox` and `variables` to `read_table`.

    Returns:
        A row for each place, period and lead.

        - `below`, `normal`, `above`: the calibrated probabilities. They are null where it is dry or data are missing.
        - `rpss`: the cross-validated skill of the hindcast at this place, for the same time of year and lead.
        - `significant`: whether `signal_test` finds information in the raw hindcast there.
        - `mask`: why the forecast should not be shown: `"dry"`, `"no data"`, or `"no skill"` if `rpss` is 0 or less.
            Otherwise it is null. Some places have an `rpss` above 0 by luck, so look at the next column too.
        - `overall_rpss`: the skill over all places that have one.
        - `forecast_name`, `reference_years`, `calibration`: what the outlook was made from, and by which method.
    """
    check_choice("method", method, METHODS)
    if unknown := [name for name in steps if name not in OUTLOOK_ARGUMENTS]:
        hint = did_you_mean(unknown[0], OUTLOOK_ARGUMENTS) or " Leave it out."
        raise TablevalError(f"outlook does not take {unknown[0]}=.{hint}", arguments=unknown[:1])
    if hindcast is None:
        raise TablevalError("An outlook needs the past forecasts in hindcast=.", arguments=["hindcast"])
    settled = {"method": steps.get("regrid"), "calibrate": method, "keep_unobserved": True, "leaves_out_dry": True}
    given = {"hindcast": hindcast, "regions": regions, "area_mean": area_mean}
    recipe = Recipe.of(forecast, observed, steps | given | settled)
    sources = recipe.open_forecast(forecast)
    paired = replace(recipe, forecast=sources).paired()
    raw = replace(recipe, calibrate=None).finished(paired).job
    return outlook_of(raw, method, recipe.aligning.leave_out or 1, _name_of(sources[0]))


def outlook_of(raw: Job, method: Method = "ranks", leave_out: int = 1, name: str = "") -> pl.DataFrame:
    """From a job with a hindcast that keeps its unobserved cases. `name` serves if the system has none."""
    calibrated = calibrate(raw, method, leave_out)
    system = find_system(raw.columns)
    systems = list_systems(raw, system)
    if len(systems) > 1:
        calibrated = multi_model(calibrated, _MEAN_SYSTEM).only(pl.DataFrame({str(system): _MEAN_SYSTEM}))
    names = find_categories(calibrated.columns)
    if not names:
        raise TablevalError(
            f"The method {method!r} gives no probabilities to a forecast of one value. Use 'ranks' or 'regression'.",
            arguments=["method"],
        )

    cases = _Cases.of(_with_dry_cases(raw))
    forecasts = calibrated.cases([*names, "pred"])
    forecasts = forecasts.select(*cases.keys, *names, has_fit=_has_amount(forecasts["pred"]))
    table = cases.rows.join(forecasts, cases.keys, "left", nulls_equal=True)
    table = _with_skill(table, cases, calibrated.hindcast, Categories.equal(len(names)))

    has_forecast = pl.col(names[0]).is_not_null()
    mask = (
        pl.when(pl.col(DRY) | (pl.col("has_fit") & ~has_forecast))  # a fit has no categories where most years tie
        .then(pl.lit("dry"))
        .when(~has_forecast | pl.col("rpss").is_null())
        .then(pl.lit("no data"))
        .when(pl.col("rpss") <= 0)
        .then(pl.lit("no skill"))
    )
    making = ", ".join(systems) or name, ENGLISH.span(raw.facts.reference_years or []), method
    labels = [name for name in cases.rows.columns if name not in (DRY, _PERIOD)]
    table = table.select(*labels, *names, "rpss", "significant", mask.alias("mask"), OVERALL_RPSS)
    described = [pl.lit(text).alias(heading) for heading, text in zip(MAKING, making, strict=True)]
    return table.with_columns(described).sort(cases.keys)


@dataclass(frozen=True)
class _Cases:
    """The rows of the outlook, with the columns DRY and _PERIOD."""

    rows: pl.DataFrame
    places: list[str]  # the columns that tell the places apart
    periods: pl.DataFrame  # a row for each number in _PERIOD

    @classmethod
    def of(cls, job: Job) -> "_Cases":
        with collecting():  # the calibrated job tells the same, without the dry places
            rows = job.cases([DRY])
        is_dry = pl.col(DRY).fill_null(False) if DRY in rows else pl.lit(False)
        names = {role: name for role, name in name_dimensions(rows).items() if role not in (*MODELS, "member")}
        rows = rows.select(*(column(name) for name in rows.columns if name in names.values()), is_dry.alias(DRY))
        places = [names[role] for role in place_roles(read_keys(rows, names))]
        times = [name for role, name in names.items() if role not in SPACE]
        periods = rows.select(times).unique().sort(times)
        rows = rows.unique([*places, *times]).join(periods.with_row_index(_PERIOD), times, nulls_equal=True)
        return cls(rows, places, periods)

    @property
    def keys(self) -> list[str]:
        return [*self.places, *self.periods.columns]


def _with_dry_cases(job: Job) -> Job:
    return job.with_source(job.source.with_dry().uncounted()) if isinstance(job.source, Alignment) else job


def _has_amount(pred: pl.Series) -> pl.Series:
    return (pred.arr.max() if pred.dtype == pl.Array else pred).fill_nan(None).is_not_null()


def _with_skill(table: pl.DataFrame, cases: _Cases, hindcast: Job, categories: Categories) -> pl.DataFrame:
    """With `rpss`, `significant` and OVERALL_RPSS, from the hindcast's cases in the climate of each period."""
    times, days = cases.periods.columns, hindcast.facts.climate_days
    alike = _alike_periods(cases.periods, hindcast.distinct(times), days)
    counted = [raw_name(name) for name in categories.names]
    has_counted = set(counted) <= set(hindcast.columns)
    raw_forecast, outcome = (counted, categories.outcome) if has_counted else ([raw_name("pred")], "obs")
    values = list(dict.fromkeys([*categories.names, categories.outcome, *raw_forecast, outcome]))
    past = hindcast.only(alike.select(times).unique()).cases(values)
    past = past.select(*cases.keys, *values).join(alike, times, nulls_equal=True).drop_nulls(categories.outcome)
    if past.drop_nulls(categories.names).is_empty():
        raise TablevalError(
            "No place has a calibrated hindcast. That needs eleven years with both a forecast and an observation. "
            "Give a longer hindcast, or observations that cover it.",
            arguments=["hindcast"],
        )

    groups = [*cases.places, _PERIOD]
    overall = rpss(past, by=_PERIOD).select(_PERIOD, pl.col("rpss").alias(OVERALL_RPSS))
    skill = rpss(past, by=groups).select(*groups, "rpss")
    raw = past.drop(categories.names).rename(dict(zip(counted, categories.names, strict=True)), strict=False)
    forecast = categories.names if has_counted else raw_forecast
    information = signal_test(raw, f=forecast, o=outcome, by=groups, climate_days=days).select(*groups, "significant")
    for results, keys in ((skill, groups), (information, groups), (overall, [_PERIOD])):
        table = table.join(results, keys, "left", nulls_equal=True)
    return table


def _alike_periods(periods: pl.DataFrame, past: pl.DataFrame, climate_days: int | None) -> pl.DataFrame:
    """The past periods, each with the number of every period whose climate it is in."""
    both = pl.concat([periods, past])
    climatology = Climatology(days=climate_days)
    timeline = climatology.timeline(read_keys(both, name_dimensions(both)))
    current, record = map(timeline.take, np.split(np.arange(both.height), [periods.height]))
    samples = climatology.samples(record, cases=current)
    tables = []
    for number, sample in enumerate(samples.of_case):
        rows = samples.record[samples.start[sample] :][: samples.size[sample]]
        tables.append(past[rows].with_columns(pl.lit(number, pl.UInt32).alias(_PERIOD)))
    return pl.concat(tables)


def _name_of(forecast: Source) -> str:
    """The system that a file says it is from, or else the file's name."""
    system = forecast.data.origin.system if isinstance(forecast.data, Cube) else None
    return system or ("" if forecast.name == Source.name else Path(forecast.name).name)
