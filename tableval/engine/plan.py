"""All that is decided once for a whole table, before any part of it is read in full."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table, collect
from tableval.engine.calendar import Calendar, resolve_calendar
from tableval.engine.ensembles import Ensemble, resolve_ensemble
from tableval.engine.layout import Layout, resolve_layout
from tableval.engine.options import Options
from tableval.engine.pairs import Pairing
from tableval.engine.probabilities import CategoryForecast, EnsembleSize, Probabilities
from tableval.engine.recognition import find_size, resolve_categories, resolve_events, unknown_size
from tableval.io.opening import open_job
from tableval.model.columns import HINDCAST_REFERENCE, IN_HINDCAST, IS_SCORED, column, find_role, require_columns
from tableval.model.job import Job
from tableval.model.kinds import Kind, names_probabilities

Forecast: TypeAlias = Probabilities | Ensemble
Remedy: TypeAlias = Literal["anomalies", "local", "by"]


@dataclass(frozen=True)
class ClimateSensitive:
    """A score, or without a name a table, that would take differences between pooled climates for skill."""

    name: str | None
    kind: Kind
    remedy: Remedy


def climate_sensitive(
    name: str | None, kind: Kind, arguments: Collection[str], options: Options
) -> list[ClimateSensitive]:
    """What takes these `arguments`, unless the options already apply the remedy that it has."""
    if "anomalies" in arguments:
        return [] if options.anomalies else [ClimateSensitive(name, kind, "anomalies")]
    if "clim" in arguments:
        return [] if options.is_local else [ClimateSensitive(name, kind, "local")]
    return [ClimateSensitive(name, kind, "by")]


Sizing: TypeAlias = Literal["needed", "if known"] | None


@dataclass(frozen=True)
class Plan:
    layout: Layout
    forecasts: dict[Kind, Forecast]
    weight_scale: float
    anomalies: bool
    calendar: Calendar | None = None
    pairing: Pairing | None = None
    uses_units: bool = True  # whether the result is spoilt by forecasts and observations in different units
    sensitive: Sequence[ClimateSensitive] = ()

    @property
    def paired_on(self) -> str | None:
        return self.pairing.between if self.pairing else None

    @property
    def columns(self) -> list[str]:
        """All columns that are read."""
        values = (name for forecast in self.forecasts.values() for name in forecast.columns)
        named = (*self.layout.keys, *self.layout.marks, self.layout.member, self.layout.weights, *values)
        return [name for name in dict.fromkeys(named) if name is not None]


@dataclass(frozen=True)
class PlannedTable:
    job: Job
    options: Options
    plan: Plan

    def with_calendar(self) -> "PlannedTable":
        """Cases that are not scored still make the climate, so they are read too."""
        job = self.job.with_whole_climate()
        marks = [name for name in (IS_SCORED, IN_HINDCAST) if name in job.columns]
        marks += HINDCAST_REFERENCE if set(HINDCAST_REFERENCE) <= set(job.columns) else ()
        layout = replace(
            self.plan.layout, columns=list(dict.fromkeys([*self.plan.layout.columns, *marks])), marks=marks
        )
        ensemble = self.plan.forecasts.get("ensemble")
        observed = ensemble.o if isinstance(ensemble, Ensemble) else ""
        days = job.facts.climate_days if self.options.climate_days is None else self.options.climate_days
        calendar = resolve_calendar(job, layout, observed, self.options.climatology, days)
        return replace(self, job=job, plan=replace(self.plan, layout=layout, calendar=calendar))


def plan_table(
    table: Table,
    options: Options,
    kinds: Collection[Kind],
    pooled_roles: Sequence[str],
    also: Sequence[str] = (),
    sized: Sizing = None,
) -> PlannedTable:
    """With `sized`, probabilities are read with the size of their ensembles."""
    job = open_job(table)
    columns = job.columns
    forecasts = _resolve_forecasts(job, columns, options, kinds)
    if sized:
        forecasts = _with_sizes(job, forecasts, options, also, sized == "needed")
    values = [name for forecast in forecasts.values() for name in forecast.columns]
    layout = resolve_layout(list(dict.fromkeys([*columns, *values])), options, values, pooled_roles, also)
    if moving := job.moving_region(layout.keys):
        layout = resolve_layout(layout.columns, options, values, pooled_roles, also, moving)
    counts_rows = any(_counts_rows(job, forecast) for forecast in forecasts.values())
    if counts_rows and not layout.member and sized == "needed":
        raise unknown_size()
    ensemble = forecasts.get("ensemble")
    if isinstance(ensemble, Ensemble) and layout.member and ensemble.f in layout.keys:
        raise TablevalError(
            f"The column {ensemble.f!r} differs between the members of a case, so it cannot be in by= or pool=. "
            "Group by something that holds for whole cases, such as the class of the ensemble mean.",
            arguments=["by", "pool"],
        )
    of_cases = job.case_schema
    if not job.is_table:  # its tiles have a row for each case, and not for each member
        if counts_rows or layout.member in of_cases or any(name not in of_cases for name in (*layout.keys, *values)):
            # Members that are told apart, or that are numbered by another column, need a row each.
            return plan_table(job.as_rows(), options, kinds, pooled_roles, also, sized)
        layout = replace(layout, member=None)
    return PlannedTable(job, options, Plan(layout, forecasts, _weight_scale(job, layout), options.anomalies))


def _resolve_forecasts(job: Job, columns: list[str], options: Options, kinds: Collection[Kind]) -> dict[Kind, Forecast]:
    for_probabilities = for_ensemble = options
    if "ensemble" in kinds and len(kinds) > 1:
        for_probabilities, for_ensemble = _share_out_columns(columns, options, kinds)
    forecasts: dict[Kind, Forecast] = {}
    if "category" in kinds:
        forecasts["category"] = resolve_categories(job, columns, for_probabilities)
    if "event" in kinds:
        forecasts["event"] = forecasts.get("category") or resolve_events(job, columns, for_probabilities)
    if "ensemble" in kinds:
        forecasts["ensemble"] = resolve_ensemble(columns, for_ensemble)
    return forecasts


def _with_sizes(
    job: Job, forecasts: dict[Kind, Forecast], options: Options, also: Sequence[str], needed: bool
) -> dict[Kind, Forecast]:
    amounts = next((forecast.f for forecast in forecasts.values() if isinstance(forecast, Ensemble)), None)
    sized = dict(forecasts)
    for kind, forecast in forecasts.items():
        if not isinstance(forecast, Ensemble):
            size = find_size(job, forecast, options, amounts, also)
            if needed and size is None:
                raise unknown_size()
            if size and (needed or _is_at_hand(job, size)):
                sized[kind] = replace(forecast, size=replace(size, fair=needed))
    return sized


def _is_at_hand(job: Job, size: EnsembleSize) -> bool:
    """A size that no score rests on is not worth an error, nor turning tiles into rows."""
    if (name := size.column or size.amounts) is None:
        return job.is_table
    dtype = job.case_schema[name]
    return dtype.is_numeric() or (size.column is None and dtype in (pl.Array, pl.List))


def _counts_rows(job: Job, forecast: Forecast) -> bool:
    """Whether the size of an ensemble is the number of its rows."""
    if isinstance(forecast, Ensemble) or forecast.size is None or forecast.size.column:
        return False
    return forecast.size.amounts is None or not job.case_schema[forecast.size.amounts].is_nested()


def _share_out_columns(columns: list[str], options: Options, kinds: Collection[Kind]) -> tuple[Options, Options]:
    """With both kinds of score in one call, f= and o= go to the kind that they fit, and the other finds its own."""
    unnamed = replace(options, f=None, o=None)
    f, o = require_columns(columns, options.f, "f"), require_columns(columns, options.o, "o")
    if options.threshold is not None:
        amounts = replace(options, f=None)
        return (amounts, options) if find_role(columns, "probability") not in (None, *f) else (options, amounts)
    return (options, unnamed) if names_probabilities(columns, f, o) else (unnamed, options)


def _weight_scale(job: Job, layout: Layout) -> float:
    """Weights are divided by the largest, so that their products neither overflow nor vanish."""
    if layout.weights is None or layout.area:
        return 1.0
    weights = column(layout.weights).cast(pl.Float64, strict=False)
    largest = weights.filter(weights.is_finite()).max()
    found = max(collect(piece.select(largest)).item() or 0 for piece in job.pieces([layout.weights]))
    return found if found > 0 else 1.0


def require_certain(forecast: Forecast, what: str) -> None:
    if isinstance(forecast, CategoryForecast) and not forecast.certain:
        raise TablevalError(
            f"{what} needs one column of observed categories in o=. Observations given as probabilities serve "
            "mb, rps, igs and their skill scores only.",
            arguments=["o"],
        )
