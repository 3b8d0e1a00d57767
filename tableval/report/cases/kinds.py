"""The names of the cases' columns, and the kinds of forecast that they hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl
import shapely

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import collecting, emit, log_step
from tableval.engine.options import Options
from tableval.engine.probabilities import CategoryForecast, SingleEvent
from tableval.engine.recognition import find_size
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.inference.occasions import Occasions, find_occasions
from tableval.io.opening import open_job
from tableval.model.job import Job
from tableval.prepare import add_country, add_tercile_cat, exceedance_probability, tfc_from_efc
from tableval.prepare.alignment.alignment import zones_of
from tableval.prepare.alignment.climate import ObservedTercilesDerived
from tableval.prepare.recipe import AREA
from tableval.report.cases.hindcast import (
    ForecastTable,
    Hindcast,
    Kinds,
    is_filled,
    is_on_the_globe,
    years_of,
)
from tableval.report.cases.members import IS_CORRECTED, MEMBERS, without_bias
from tableval.report.cases.reference import has_tied_terciles
from tableval.report.request import Request
from tableval.schema.columns import (
    DIMENSIONS,
    ENSEMBLE_SIZE,
    PLACES_POOLED,
    SPACE,
    SYSTEMS,
    TERCILES,
    TIME_OF_YEAR,
    column,
    find_categories,
    find_distribution,
    find_role,
    free_name,
    require_column,
    require_columns,
)
from tableval.schema.kinds import holds_only, kind_of
from tableval.schema.tolerance import exceeds

# Shares of members may have been saved as whole percentages.
_WHOLE_PERCENT, _NEARLY_ALL = 0.00501, 0.95
# A group of such a name would be mistaken for a result.
_RESULTS = (
    "score",
    "estimate",
    "difference",
    "lower",
    "upper",
    "p_value",
    "significant",
    "n",
    "n_resampled",
    "judgement",
    "z",
    "worse",
    "p_worse",
    "p_signal",
    "informative",
)
_TERCILES_ARE_TIED = Text(
    "Many observations are equal to a tercile, so the categories are not equally likely. Skill is measured against "
    "their frequencies at each place and time of year."
)


@dataclass(frozen=True)
class Naming:
    """The columns of the forecast, the observation, the member and the areas. Dimensions have their usual names."""

    request: Request
    f: list[str]
    o: list[str]
    mem: str | None
    by: list[str]
    usual: Mapping[str, str]  # the dimensions, by the names that they had

    @property
    def values(self) -> list[str]:
        return [*self.f, *self.o]


def with_countries(job: Job, request: Request, named: Options) -> Job:
    """Where `by` names nothing, and the cases have positions but no areas."""
    taken = {*as_list(named.f), *as_list(named.o)}
    columns = [name for name in job.columns if name not in taken]
    positions = {name: role for role in ("lon", "lat") if (name := find_role(columns, role))}
    if request.by is not None or find_role(columns, "country") or len(positions) < 2:
        return job
    if find_role(columns, "region") and not regions_move(job):
        return job
    if not is_on_the_globe(job.distinct(list(positions)).rename(positions)):
        return job
    try:
        with collecting():  # nobody asked for countries, so a small one that is missed is no fault
            job = add_country(job)
    except TablevalError:  # all places are at sea
        return job
    log_step(Text("Placed each position in a country by Natural Earth's 1:50m boundaries."))
    return job


def name_columns(table: pl.LazyFrame, request: Request, named: Options, job: Job) -> tuple[pl.LazyFrame, Naming]:
    """`table` holds the rows of the job. Regions that move are groups only within their own season."""
    columns = open_job(table).columns
    f, o = require_columns(columns, named.f, "f"), require_columns(columns, named.o, "o")
    mem = find_role(columns, "member") if named.mem is None else require_column(columns, named.mem, "mem")
    free = [name for name in columns if name not in (*f, *o, mem, request.weights)]
    usual = {name: role for role in DIMENSIONS if (name := find_role(free, role))}
    table = _with_all_sizes(table).rename(usual)
    schema = table.collect_schema()
    if "year" in schema and schema["year"].is_float():
        table = table.with_columns(pl.col("year").fill_nan(None))
    moving = regions_move(job)
    areas = ["country"] if moving else ["region", "country"]
    if zones_of(job) and request.regions is not None:
        areas = ["country" if isinstance(request.regions, str) and request.regions == "country" else AREA]
    asked = [name for name in areas if name in schema][:1] if request.by is None else as_list(request.by)
    by = list(dict.fromkeys(require_columns(schema.names(), [usual.get(name, name) for name in asked], "by")))
    if moving and "region" in by:
        by = list(dict.fromkeys([*(name for name in ("year", *TIME_OF_YEAR) if name in schema), *by]))
    aside = {name: free_name(f"{name} (group)", schema.names()) for name in by if name in _RESULTS}
    by = [aside.get(name, name) for name in by if name not in SYSTEMS]
    return table.rename(aside), Naming(request, f, o, mem, by, usual)


def read_hindcast(table: pl.DataFrame, naming: Naming, job: Job) -> Hindcast:
    request, kinds = naming.request, _find_kinds(table, naming, job)
    empty = Hindcast(request, None, None, None, None, 1, naming.by, None, kinds, job=job if job.table is None else None)
    hindcast = read_forecasts(table, naming, empty)
    if amounts := hindcast.corrected:
        table = amounts.table
        if MEMBERS in table.columns:
            size = column(MEMBERS).struct.field("m").replace(0, None)
            members = int(table.select(size.max()).item() or 1)
        else:
            size, members = _size(amounts, amounts.named["f"]), table[naming.mem].n_unique() if naming.mem else 1
        hindcast = replace(
            hindcast,
            members=members,
            has_distributions=bool(find_distribution(table.columns, amounts.named["f"])[0]),
            is_ensemble=members > 1 and _has_members(hindcast, amounts, size),
        )
    hindcast = replace(
        hindcast,
        occasions=_occasions(hindcast),
        reference_years=job.facts.reference_years or request.years,
        is_counted=_is_counted(hindcast),
    )
    if has_ties := has_tied_terciles(hindcast):
        log_step(_TERCILES_ARE_TIED)
    return replace(hindcast, has_ties=has_ties)


def read_forecasts(table: pl.DataFrame, naming: Naming, like: Hindcast) -> Hindcast:
    """The hindcast with these cases in place of its own. Those that are not scored may be among them."""
    shared: dict[str, Any] = {"mem": naming.mem, "weights": naming.request.weights}
    if like.job is not None and like.job.table is None:
        shared["dim_check"] = False  # aligning makes each case once, and every score would look for repeats again
    cases, kinds = ForecastTable("ensemble", table, shared, _keys(table, naming)), like.kinds
    amounts = corrected = None
    is_corrected = False
    if kinds.amounts:
        amounts = replace(cases, named=shared | {"f": kinds.amounts[0], "o": kinds.amounts[1]})
        corrected, is_corrected = correct(amounts)
    probabilities = _probabilities(cases, kinds, naming.request)
    hindcast = replace(like, probabilities=probabilities, amounts=amounts, corrected=corrected)
    tables = probabilities, amounts, corrected, _outcomes(hindcast)
    days = like.job.facts.climate_days if like.job else None
    probabilities, amounts, corrected, outcomes = (found and found.set_apart(days) for found in tables)
    return replace(
        like,
        probabilities=probabilities,
        amounts=amounts,
        corrected=corrected,
        outcomes=outcomes,
        is_corrected=is_corrected,
    )


def _keys(table: pl.DataFrame, naming: Naming) -> list[str]:
    """All that tells cases apart, if the dimensions alone do not."""
    dimensions = [name for name in DIMENSIONS if name in table.columns and name not in naming.values]
    keys = [*dimensions, *(name for name in naming.by if name not in dimensions)]
    are_needed = keys != dimensions and dimensions and table[keys].n_unique() > table[dimensions].n_unique()
    return keys if are_needed else []


def correct(amounts: ForecastTable) -> tuple[ForecastTable, bool]:
    """The amounts as their skill is judged, and whether the bias could be taken out for that."""
    table, named = amounts.table, amounts.named
    if MEMBERS in table.columns:
        table = table.with_columns(column(MEMBERS).alias(named["f"]))
        return replace(amounts, table=table), bool(table[IS_CORRECTED].any())
    values = without_bias(table, named["f"], named["o"], named["mem"])
    return replace(amounts, table=table if values is None else table.with_columns(values)), values is not None


def _size(forecasts: ForecastTable, amount: str | None, given: str | None = None) -> pl.Expr:
    """The number of members of each row's case: the column that gives it, or else those that have an `amount`."""
    if given:
        return column(given).cast(pl.Float64, strict=False)
    layout = forecasts.planned().plan.layout
    if layout.member is None:
        return pl.lit(1.0)
    size = is_filled(forecasts.table, amount).sum() if amount else pl.len()
    return size.over([column(name) for name in layout.keys]) if layout.keys else size


def _with_all_sizes(table: pl.LazyFrame) -> pl.LazyFrame:
    """Beside a system that counts its members, one that issues probabilities is as good as an endless ensemble."""
    given = [
        name
        for name, dtype in table.collect_schema().items()
        if name.casefold() == ENSEMBLE_SIZE and dtype.is_numeric()
    ]
    return table.with_columns(column(name).cast(pl.Float64).fill_nan(None).fill_null(math.inf) for name in given)


def _has_members(hindcast: Hindcast, forecasts: ForecastTable, size: pl.Expr) -> bool:
    """A fair score needs two members, and would leave out a system of single values."""
    systems = {f"system{index}": column(name) for index, name in enumerate(hindcast.systems)}
    sizes = forecasts.table.select(**systems, size=size, filled=forecasts.filled()[0]).filter("filled")
    usual = sizes.group_by(list(systems) or "filled").agg(pl.col("size").median())["size"]
    return bool(usual.len()) and bool((usual.fill_null(1) > 1).all())


def _is_counted(hindcast: Hindcast) -> bool:
    """Probabilities beside members may still have been calibrated, so they must be whole numbers of members."""
    forecasts = hindcast.probabilities
    if forecasts is None:
        return False
    scored = forecasts.scored
    source = find_size(Job.of_table(forecasts.table), scored, Options.of(forecasts.arguments()), None, [])
    if source is None or not _has_members(hindcast, forecasts, size := _size(forecasts, source.amounts, source.column)):
        return False
    total = scored.totals[0] if isinstance(scored, CategoryForecast) else scored.total
    members = column(as_list(scored.f)[0]).cast(pl.Float64, strict=False) / total * size
    is_whole = (members - members.round()).abs() <= _WHOLE_PERCENT * size
    counted = is_whole.filter(forecasts.filled()[0] & size.is_finite())
    return (forecasts.table.select(counted.mean()).item() or 0) > _NEARLY_ALL


def _find_kinds(table: pl.DataFrame, naming: Naming, job: Job) -> Kinds:
    request = naming.request
    amounts = _find_amounts(table, naming, job)
    kinds = _given_probabilities(table, naming, amounts) or _counted_probabilities(table, naming, amounts, job)
    if amounts is None and kinds.probabilities is None:
        raise TablevalError(
            "A report needs forecasts with their observations: 'below', 'normal' and 'above' with 'terc_cat'; "
            f"or 'probability' or 'pred' with 'obs'. The table has {show_list(table.columns, 30)}. "
            "Give the observations as a second table, or name the columns in f= and o=.",
            arguments=["f", "o"],
        )
    if kinds.probabilities is None and (request.clim is not None or request.categories is not None):
        raise TablevalError(
            "clim= and categories= go with probabilities, but the forecasts are amounts. Leave them out.",
            arguments=["clim", "categories"],
        )
    return _with_observed_terciles(kinds, table, request) if kinds.probabilities == "category" else kinds


def _find_amounts(table: pl.DataFrame, naming: Naming, job: Job) -> tuple[str, str] | None:
    columns, f, o, request = table.columns, naming.f, naming.o, naming.request
    is_named = bool(f) and kind_of(columns, f) == "ensemble"
    pred = f[0] if is_named else find_role([name for name in columns if name not in f], "pred")
    obs = o[0] if len(o) == 1 and (is_named or not f) and not find_role(o, "terc_cat") else find_role(columns, "obs")
    if pred is None or obs is None or (request.categories is not None and obs in o):
        return None
    if not (is_named or table.schema[obs].is_numeric() or table.schema[obs] == pl.Boolean):
        return None
    has_threshold = request.threshold is not None
    if has_threshold and PLACES_POOLED in columns and not find_role(columns, "probability"):
        raise TablevalError(
            "The method 'ranks' gives no probability for threshold=. Calibrate by 'regression', or use percentile=.",
            arguments=["threshold", "percentile"],
        )
    # Aligning has told amounts from the probabilities of an event already.
    is_yes_no = "pred" not in job.facts.amounts and holds_only(table[obs], [0, 1])
    has_spread = naming.mem is not None or MEMBERS in columns or find_distribution(columns, pred)[0] is not None
    kind = kind_of(columns, [pred], members=has_spread, threshold=has_threshold, yes_no=is_yes_no)
    return None if kind == "event" and (is_named or not find_role(columns, "probability")) else (pred, obs)


def _given_probabilities(table: pl.DataFrame, naming: Naming, amounts: tuple[str, str] | None) -> Kinds | None:
    columns, request = table.columns, naming.request
    f = [] if amounts and naming.f == [amounts[0]] else naming.f
    named = {"f": f or None, "o": naming.o or None, "categories": request.categories, "threshold": request.threshold}
    if kind_of(columns, f, threshold=request.threshold is not None) == "category" and (f or find_categories(columns)):
        return Kinds(amounts, "category", named)
    is_pred_a_probability = amounts is None and find_role(columns, "pred") and (naming.o or find_role(columns, "obs"))
    return Kinds(amounts, "event", named) if f or find_role(columns, "probability") or is_pred_a_probability else None


def _counted_probabilities(table: pl.DataFrame, naming: Naming, amounts: tuple[str, str] | None, job: Job) -> Kinds:
    """The probability of a threshold, or the terciles of an ensemble that was not aligned."""
    if amounts is None:
        return Kinds(None)
    request, (pred, obs) = naming.request, amounts
    has_variance = bool(find_distribution(table.columns, pred)[0])
    if request.threshold is not None and (has_variance or naming.mem):
        if not has_variance:
            text = Text("Took the share of the members above {threshold:g} as the probability of the event.")
            log_step(text, threshold=request.threshold)
        named = {"f": "probability", "o": obs, "mem": None, "threshold": request.threshold}
        return Kinds(amounts, "event", named, are_counted=True)
    # Terciles of a few years would be too rough to be made unasked.
    is_long = request.years is not None or ("year" in table.columns and table["year"].n_unique() >= ENOUGH_OCCASIONS)
    if has_variance or naming.mem is None or job.table is None or _keys(table, naming) or not is_long:
        return Kinds(amounts)
    log_step(Text("Derived tercile probabilities by counting members against the forecast's own terciles."))
    return Kinds(amounts, "category", {"o": [obs], "mem": None}, are_counted=True)


def _with_observed_terciles(kinds: Kinds, table: pl.DataFrame, request: Request) -> Kinds:
    """Terciles that are forecast against amounts are scored against the terciles of those."""
    o = kinds.named["o"] or []
    amount = o[0] if len(o) == 1 else find_role(table.columns, "obs")
    if amount is None or request.categories is not None or not table.schema[amount].is_numeric():
        return kinds
    are_codes = bool(o) and holds_only(table[amount], [-1, 0, 1])
    probabilities = kinds.named.get("f") or find_categories(table.columns) or TERCILES
    if are_codes or find_role(o, "terc_cat") or len(probabilities) != len(TERCILES):
        return kinds
    classified = None if find_role(table.columns, "terc_cat") else amount
    return replace(kinds, named={**kinds.named, "o": None}, classified=classified)


def _probabilities(cases: ForecastTable, kinds: Kinds, request: Request) -> ForecastTable | None:
    if kinds.probabilities is None:
        return None
    table, mem = cases.table, cases.named["mem"]
    if kinds.are_counted and kinds.amounts and request.threshold is not None:
        table = exceedance_probability(table, request.threshold, f=kinds.amounts[0], mem=mem)
    elif kinds.are_counted and kinds.amounts:
        table = tfc_from_efc(table, f=kinds.amounts[0], mem=mem, years=request.years)
    if amount := kinds.classified:
        table = add_tercile_cat(table, amount, years=request.years)
        held = years_of(table.filter(is_filled(table, amount)))
        emit(ObservedTercilesDerived([year for year in held if request.years is None or year in request.years]))
    return ForecastTable(kinds.probabilities, table, {**cases.named, **kinds.named}, cases.keys)


def _occasions(hindcast: Hindcast) -> Occasions | None:
    resample = hindcast.request.resample
    try:
        return find_occasions(hindcast.main.table, resample, Options.of(hindcast.main.arguments()))[1]
    except TablevalError:
        if resample != "year":
            raise
        return None


def _outcomes(hindcast: Hindcast) -> ForecastTable | None:
    """Against one base rate for all, merely knowing where and when it rains would pass for skill."""
    event = hindcast.main.scored
    if not isinstance(event, SingleEvent) or hindcast.request.clim is not None:
        return None
    if not hindcast.varying((*SPACE, *TIME_OF_YEAR)):
        return None
    forecasts, seen = hindcast.main, column(event.o).cast(pl.Float64, strict=False).fill_nan(None)
    happened = seen if event.threshold is None else exceeds(seen, pl.lit(float(event.threshold))).cast(pl.Float64)
    table = forecasts.table.with_columns(
        column(event.f).cast(pl.Float64, strict=False) / event.total, happened.alias(event.o)
    )
    named = {"f": event.f, "o": event.o, "mem": forecasts.named.get("mem"), "weights": hindcast.request.weights}
    return ForecastTable("ensemble", table, named, forecasts.keys)


def regions_move(job: Job) -> bool:
    """Whether one name in `region` stands for different areas at different times."""
    if job.moving_region():
        return True
    if (zones := zones_of(job)) is None:
        return False
    parts = zones.table.with_row_index(" row").group_by("region", *zones.periods.columns).agg(" row")
    first: dict[str, shapely.Geometry] = {}
    for name, rows in parts.select("region", " row").rows():
        area = shapely.union_all(zones.shapes[rows])
        if not first.setdefault(name, area).equals(area):
            return True
    return False
