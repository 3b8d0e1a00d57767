"""Which columns hold which kind of forecast. It is decided once, for all leads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
import shapely

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.engine.options import Options
from tableval.engine.plan import Kind
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.io.opening import open_job
from tableval.model.columns import (
    DIMENSIONS,
    ENSEMBLE_SIZE,
    PLACES_POOLED,
    SYSTEMS,
    TERCILES,
    TIME_OF_YEAR,
    column,
    find_categories,
    find_dimensions,
    find_distribution,
    find_role,
    free_name,
    require_column,
    require_columns,
)
from tableval.model.job import Job
from tableval.model.kinds import holds_only, kind_of
from tableval.prepare.alignment.alignment import zones_of
from tableval.prepare.recipe import AREA
from tableval.report.forecasts import years_of
from tableval.report.members import MEMBERS
from tableval.report.request import Request

# A group of such a name would be mistaken for a result.
_RESULTS = (
    *("score", "estimate", "difference", "lower", "upper", "p_value", "significant", "n", "z"),
    *("n_resampled", "resamples", "judgement", "worse", "p_worse", "p_signal", "informative"),
)


@dataclass(frozen=True)
class Naming:
    """The columns of the forecast, the observation, the member and the areas. Dimensions have their usual names."""

    f: list[str]
    o: list[str]
    mem: str | None
    by: list[str]
    dimensions: Mapping[str, str]  # their usual names, by the names that they had

    def keys(self, table: pl.DataFrame) -> list[str]:
        """All that tells cases apart, if the dimensions alone do not."""
        dimensions = list(self.dimensions.values())
        further = [name for name in self.by if name not in dimensions]
        if dimensions and further and table[dimensions + further].n_unique() > table[dimensions].n_unique():
            return dimensions + further
        return []


@dataclass(frozen=True)
class Kinds:
    amounts: tuple[str, str] | None  # the forecast and the observation
    probabilities: Kind | None = None  # of categories, or of an event
    named: Mapping[str, Any] = field(default_factory=dict)  # their f=, o= and the like
    must_count: bool = False  # the probabilities are to be counted from the amounts
    classified: str | None = None  # the observed amount whose terciles are to be derived


def name_columns(table: pl.LazyFrame, request: Request, named: Options, job: Job) -> tuple[pl.LazyFrame, Naming]:
    """`table` holds the rows of the job, and `named` is what the user called their columns."""
    columns = open_job(table).columns
    f, o = require_columns(columns, named.f, "f"), require_columns(columns, named.o, "o")
    mem = find_role(columns, "member") if named.mem is None else require_column(columns, named.mem, "mem")
    free = [name for name in columns if name not in (*f, *o, mem, request.weights)]
    dimensions = {name: role for role in DIMENSIONS if (name := find_role(free, role))}
    table = _with_all_sizes(table).rename(dimensions)
    schema = table.collect_schema()
    if "year" in schema and schema["year"].is_float():
        table = table.with_columns(pl.col("year").fill_nan(None))

    asked = None if request.by is None else [dimensions.get(name, name) for name in as_list(request.by)]
    by = _find_groups(schema.names(), asked, request, job)
    renamed = {name: free_name(f"{name} (group)", schema.names()) for name in by if name in _RESULTS}
    by = [renamed.get(name, name) for name in by if not find_dimensions([name], SYSTEMS)]
    return table.rename(renamed), Naming(f, o, mem, by, dimensions)


def _find_groups(columns: list[str], asked: list[str] | None, request: Request, job: Job) -> list[str]:
    """Regions that move are groups only within their own season."""
    are_moving = regions_move(job)
    areas = ["country"] if are_moving else ["region", "country"]
    if zones_of(job) and request.regions is not None:
        areas = ["country" if request.recipe.area_role == "country" else AREA]
    if asked is None:
        asked = [name for name in areas if name in columns][:1]
    by = require_columns(columns, asked, "by")
    if are_moving and "region" in by:
        by = [*(name for name in ("year", *TIME_OF_YEAR) if name in columns), *by]
    return list(dict.fromkeys(by))


def regions_move(job: Job) -> bool:
    """Whether one name in `region` stands for different areas at different times."""
    if job.moving_region():
        return True
    if (zones := zones_of(job)) is None:
        return False
    parts = zones.table.with_row_index(" row").group_by("region", *zones.periods.columns).agg(" row")
    first_shapes: dict[str, shapely.Geometry] = {}
    for name, rows in parts.select("region", " row").rows():
        shape = shapely.union_all(zones.shapes[rows])
        if not first_shapes.setdefault(name, shape).equals(shape):
            return True
    return False


def _with_all_sizes(table: pl.LazyFrame) -> pl.LazyFrame:
    """Beside a system that counts its members, one that issues probabilities is as good as an endless ensemble."""
    schema = table.collect_schema()
    sizes = [name for name in schema if name.casefold() == ENSEMBLE_SIZE and schema[name].is_numeric()]
    return table.with_columns(column(name).cast(pl.Float64).fill_nan(None).fill_null(math.inf) for name in sizes)


def find_kinds(table: pl.DataFrame, naming: Naming, request: Request, job: Job) -> Kinds:
    amounts = _find_amounts(table, naming, request, job)
    kinds = _given_probabilities(table, naming, request, amounts)
    if kinds is None and amounts is not None:
        kinds = _counted_probabilities(table, naming, request, amounts, job)
    if kinds is None:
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
    if kinds.probabilities == "category" and request.categories is None:
        return _with_observed_terciles(kinds, table)
    return kinds


def _find_amounts(table: pl.DataFrame, naming: Naming, request: Request, job: Job) -> tuple[str, str] | None:
    columns, f, o = table.columns, naming.f, naming.o
    is_named = bool(f) and kind_of(columns, f) == "ensemble"
    pred = f[0] if is_named else find_role([name for name in columns if name not in f], "pred")
    is_obs_named = len(o) == 1 and (is_named or not f) and not find_role(o, "terc_cat")
    obs = o[0] if is_obs_named else find_role(columns, "obs")
    if pred is None or obs is None or (request.categories is not None and obs in o):
        return None
    if not (is_named or table.schema[obs].is_numeric() or table.schema[obs] == pl.Boolean):
        return None
    has_threshold, has_probability = request.threshold is not None, find_role(columns, "probability")
    if has_threshold and PLACES_POOLED in columns and not has_probability:
        raise TablevalError(
            "The method 'ranks' gives no probability for threshold=. Calibrate by 'regression', or use percentile=.",
            arguments=["threshold", "percentile"],
        )
    # Aligning has told amounts from the probabilities of an event already.
    is_yes_no = "pred" not in job.facts.amounts and holds_only(table[obs], [0, 1])
    has_spread = naming.mem is not None or MEMBERS in columns or find_distribution(columns, pred)[0] is not None
    kind = kind_of(columns, [pred], members=has_spread, threshold=has_threshold, yes_no=is_yes_no)
    return None if kind == "event" and (is_named or not has_probability) else (pred, obs)


def _given_probabilities(
    table: pl.DataFrame, naming: Naming, request: Request, amounts: tuple[str, str] | None
) -> Kinds | None:
    columns = table.columns
    f = [] if amounts and naming.f == [amounts[0]] else naming.f
    named = {"f": f or None, "o": naming.o or None, "categories": request.categories, "threshold": request.threshold}
    if kind_of(columns, f, threshold=request.threshold is not None) == "category" and (f or find_categories(columns)):
        return Kinds(amounts, "category", named)
    is_pred_a_probability = amounts is None and find_role(columns, "pred") and (naming.o or find_role(columns, "obs"))
    if f or find_role(columns, "probability") or is_pred_a_probability:
        return Kinds(amounts, "event", named)
    return None


def _counted_probabilities(
    table: pl.DataFrame, naming: Naming, request: Request, amounts: tuple[str, str], job: Job
) -> Kinds:
    """The probability of a threshold, or the terciles of an ensemble that was not aligned."""
    pred, obs = amounts
    has_variance = bool(find_distribution(table.columns, pred)[0])
    if request.threshold is not None and (has_variance or naming.mem):
        if not has_variance:
            text = Text("Took the share of the members above {threshold:g} as the probability of the event.")
            log_step(text, threshold=request.threshold)
        named = {"f": "probability", "o": obs, "mem": None, "threshold": request.threshold}
        return Kinds(amounts, "event", named, must_count=True)
    # Terciles of a few years would be too rough to be made unasked.
    is_long = request.years is not None or len(years_of(table)) >= ENOUGH_OCCASIONS
    if has_variance or naming.mem is None or not job.is_table or naming.keys(table) or not is_long:
        return Kinds(amounts)
    log_step(Text("Derived tercile probabilities by counting members against the forecast's own terciles."))
    return Kinds(amounts, "category", {"o": [obs], "mem": None}, must_count=True)


def _with_observed_terciles(kinds: Kinds, table: pl.DataFrame) -> Kinds:
    """Terciles that are forecast against amounts are scored against the terciles of those."""
    o = kinds.named["o"] or []
    amount = o[0] if len(o) == 1 else find_role(table.columns, "obs")
    if amount is None or not table.schema[amount].is_numeric():
        return kinds
    are_codes = bool(o) and holds_only(table[amount], [-1, 0, 1])
    probabilities = kinds.named.get("f") or find_categories(table.columns) or TERCILES
    if are_codes or find_role(o, "terc_cat") or len(probabilities) != len(TERCILES):
        return kinds
    classified = None if find_role(table.columns, "terc_cat") else amount
    return replace(kinds, named={**kinds.named, "o": None}, classified=classified)
