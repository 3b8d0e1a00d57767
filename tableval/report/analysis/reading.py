"""Which kinds of forecast a combined table holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list
from tableval.core.events import Step, emit
from tableval.core.language import Text
from tableval.core.tiles import Tiled
from tableval.engine.options import Options
from tableval.engine.plan import column_names
from tableval.engine.probabilities import Categories, SingleEvent
from tableval.engine.recognition import find_size
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.inference.resampled_years import Occasions, find_occasions
from tableval.prepare import add_country, add_tercile_cat, exceedance_probability, tfc_from_efc
from tableval.prepare.alignment.derived.terciles import ObservedTercilesDerived
from tableval.report.analysis.hindcast import (
    SYSTEMS_FIRST,
    ForecastTable,
    Hindcast,
    is_filled,
    is_on_the_globe,
    years_of,
)
from tableval.report.analysis.reference import has_tied_terciles
from tableval.report.request import Request
from tableval.schema.columns import (
    DIMENSIONS,
    ENSEMBLE_SIZE,
    SPACE,
    TERCILES,
    TIME_OF_YEAR,
    column,
    find_distribution,
    find_role,
    find_terciles,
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
)


@dataclass(frozen=True)
class CountriesAdded(Step):
    text = Text("Placed each position in a country by Natural Earth's 1:50m boundaries.")


@dataclass(frozen=True)
class MembersCountedAboveThreshold(Step):
    threshold: float
    text = Text("Took the share of the members above {threshold:g} as the probability of the event.")


@dataclass(frozen=True)
class MembersCountedInTerciles(Step):
    text = Text("Derived tercile probabilities by counting members against the forecast's own terciles.")


@dataclass(frozen=True)
class TercilesAreTied(Step):
    text = Text(
        "Many observations are equal to a tercile, so the categories are not equally likely. Skill is measured against "
        "their frequencies at each place and time of year."
    )


def read_hindcast(table: pl.DataFrame, request: Request, named: Options) -> Hindcast:
    """`named` says which columns of this combined table are the forecast, the observation and the member."""
    columns = column_names(table)
    f, o = require_columns(columns, named.f, "f"), require_columns(columns, named.o, "o")
    mem = find_role(columns, "member") if named.mem is None else require_column(columns, named.mem, "mem")
    free = [name for name in columns if name not in (*f, *o, mem, request.weights)]
    usual = {name: role for role in DIMENSIONS if (name := find_role(free, role))}
    table, by = _with_groups(_with_all_sizes(table).rename(usual), request, usual)
    if "year" in table.columns and table.schema["year"].is_float():
        table = table.with_columns(pl.col("year").fill_nan(None))

    dimensions = [name for name in DIMENSIONS if name in table.columns and name not in (*f, *o)]
    keys = [*dimensions, *(name for name in by if name not in dimensions)]
    if not dimensions or table.select(map(column, keys)).n_unique() == table.select(dimensions).n_unique():
        keys = []
    shared = {"mem": mem, "weights": request.weights}
    amounts = _amounts(ForecastTable("ensemble", table, shared, keys), f, o, request)
    probabilities = _probabilities(ForecastTable("event", table, shared, keys), f, o, amounts, request)
    if amounts is None and probabilities is None:
        raise TablevalError(
            "A report needs forecasts with their observations: 'below', 'normal' and 'above' with 'terc_cat'; "
            f"or 'probability' or 'pred' with 'obs'. The table has {show_list(columns, 30)}. "
            "Give the observations as a second table, or name the columns in f= and o=.",
            arguments=["f", "o"],
        )
    if probabilities is None and (request.clim is not None or request.categories is not None):
        raise TablevalError(
            "clim= and categories= go with probabilities, but the forecasts are amounts. Leave them out.",
            arguments=["clim", "categories"],
        )
    members = table[mem].n_unique() if mem and amounts else 1
    hindcast = Hindcast(request, probabilities, amounts, None, members, by, None)
    hindcast = replace(
        hindcast,
        occasions=_occasions(hindcast),
        outcomes=_outcomes(hindcast),
        reference_years=_reference_years(request),
        has_distributions=amounts is not None and bool(find_distribution(table.columns, amounts.named["f"])[0]),
        is_counted=_is_counted(hindcast),
        is_ensemble=amounts is not None
        and members > 1
        and _has_members(hindcast, amounts, _size(amounts, amounts.named["f"])),
    )
    if has_ties := has_tied_terciles(hindcast):
        emit(TercilesAreTied())
    return replace(hindcast, has_ties=has_ties)


def _reference_years(request: Request) -> list[int] | None:
    told = request.forecast.told if isinstance(request.forecast, Tiled) else []
    derived = [step.years for step in told if isinstance(step, ObservedTercilesDerived) and step.years]
    return derived[0] if derived else request.years


def _size(forecasts: ForecastTable, amount: str | None, given: str | None = None) -> pl.Expr:
    """The number of members of each row's case: the column that gives it, or else those that have an `amount`."""
    if given:
        return column(given).cast(pl.Float64, strict=False)
    layout = forecasts.planned().plan.layout
    if layout.member is None:
        return pl.lit(1.0)
    size = is_filled(forecasts.table, amount).sum() if amount else pl.len()
    return size.over([column(name) for name in layout.keys]) if layout.keys else size


def _with_all_sizes(table: pl.DataFrame) -> pl.DataFrame:
    """Beside a system that counts its members, one that issues probabilities is as good as an endless ensemble."""
    given = [name for name in table.columns if name.casefold() == ENSEMBLE_SIZE and table[name].dtype.is_numeric()]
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
    source = find_size(forecasts.table, scored, Options.of(forecasts.arguments()), None, [])
    if source is None or not _has_members(hindcast, forecasts, size := _size(forecasts, source.amounts, source.column)):
        return False
    total = scored.totals[0] if isinstance(scored, Categories) else scored.total
    members = column(as_list(scored.f)[0]).cast(pl.Float64, strict=False) / total * size
    is_whole = (members - members.round()).abs() <= _WHOLE_PERCENT * size
    counted = is_whole.filter(forecasts.filled()[0] & size.is_finite())
    return (forecasts.table.select(counted.mean()).item() or 0) > _NEARLY_ALL


def _with_groups(table: pl.DataFrame, request: Request, usual: Mapping[str, str]) -> tuple[pl.DataFrame, list[str]]:
    """The table, with countries if they are wanted, and the columns of the table by area."""
    asked = [request.by] if isinstance(request.by, str) else request.by
    if asked is None:
        areas = [name for name in ("region", "country") if name in table.columns]
        asked = areas[:1] or ["country"] * is_on_the_globe(table)
    asked = [usual.get(name, name) for name in asked]
    if "country" not in table.columns and any(str(name).casefold() == "country" for name in asked):
        table = add_country(table)
        emit(CountriesAdded())
    by = list(dict.fromkeys(require_columns(table.columns, asked, "by")))
    aside = {name: free_name(f"{name} (group)", table.columns) for name in by if name in _RESULTS}
    return table.rename(aside), [aside.get(name, name) for name in by if name not in SYSTEMS_FIRST]


def _amounts(forecasts: ForecastTable, f: list[str], o: list[str], request: Request) -> ForecastTable | None:
    columns, has_members = forecasts.table.columns, forecasts.named["mem"] is not None
    single = bool(f) and kind_of(columns, f) == "ensemble"
    pred = f[0] if single else find_role([name for name in columns if name not in f], "pred")
    obs = o[0] if len(o) == 1 and (single or not f) and not find_role(o, "terc_cat") else find_role(columns, "obs")
    if pred is None or obs is None or (request.categories is not None and obs in o):
        return None
    if not (single or forecasts.table.schema[obs].is_numeric() or forecasts.table.schema[obs] == pl.Boolean):
        return None
    has_threshold, is_yes_no = request.threshold is not None, holds_only(forecasts.table[obs], [0, 1])
    kind = kind_of(columns, [pred], members=has_members, threshold=has_threshold, yes_no=is_yes_no)
    if kind == "event" and (single or not find_role(columns, "probability")):
        return None
    return replace(forecasts, named={**forecasts.named, "f": pred, "o": obs})


def _probabilities(
    forecasts: ForecastTable, f: list[str], o: list[str], amounts: ForecastTable | None, request: Request
) -> ForecastTable | None:
    columns, threshold = forecasts.table.columns, request.threshold
    named = {**forecasts.named, "o": o or None}
    if amounts and f == [amounts.named["f"]]:
        f = []
    kind = kind_of(columns, f, threshold=threshold is not None)
    if kind == "category" and (f or find_terciles(columns)):
        named |= {"f": f or None, "categories": request.categories, "threshold": threshold}
        return _with_observed_terciles(replace(forecasts, kind="category", named=named), o, request)
    if (
        f
        or find_role(columns, "probability")
        or (amounts is None and find_role(columns, "pred") and (o or find_role(columns, "obs")))
    ):
        return replace(
            forecasts, named=named | {"f": f or None, "threshold": threshold, "categories": request.categories}
        )
    if amounts is None:
        return None
    has_variance = bool(find_distribution(columns, amounts.named["f"])[0])
    if (threshold is None) if has_variance else forecasts.named["mem"] is None:
        return None  # the terciles of distributions are for align to make

    pred, obs, mem = (amounts.named[name] for name in ("f", "o", "mem"))
    named = {"weights": request.weights, "o": obs}
    if threshold is not None:
        if not has_variance:
            emit(MembersCountedAboveThreshold(threshold))
        table = exceedance_probability(forecasts.table, threshold, f=pred, mem=mem)
        return replace(forecasts, table=table, named=named | {"f": "probability", "threshold": threshold})
    years = forecasts.table["year"].n_unique() if "year" in columns else 0
    if request.is_aligned or forecasts.keys or (years < ENOUGH_OCCASIONS and request.years is None):
        return None  # align has tried already, or terciles would be too rough to be made unasked
    emit(MembersCountedInTerciles())
    table = tfc_from_efc(forecasts.table, f=pred, mem=mem, years=request.years)
    return _with_observed_terciles(ForecastTable("category", table, named, forecasts.keys), [obs], request)


def _with_observed_terciles(forecasts: ForecastTable, o: list[str], request: Request) -> ForecastTable:
    table = forecasts.table
    amount = o[0] if len(o) == 1 else find_role(table.columns, "obs")
    if amount is None or request.categories is not None or not table.schema[amount].is_numeric():
        return forecasts
    are_codes = bool(o) and holds_only(table[amount], [-1, 0, 1])
    if are_codes or find_role(o, "terc_cat") or len(forecasts.named.get("f") or TERCILES) != len(TERCILES):
        return forecasts
    if not find_role(table.columns, "terc_cat"):
        table = add_tercile_cat(table, amount, years=request.years)
        held = years_of(table.filter(is_filled(table, amount)))
        years = [year for year in held if request.years is None or year in request.years]
        emit(ObservedTercilesDerived(years))
    return replace(forecasts, table=table, named={**forecasts.named, "o": None})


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
