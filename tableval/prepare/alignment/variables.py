"""What each side holds, under the names that the scores recognise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.io.gridded.categories import described_terciles
from tableval.io.sources import Source, load
from tableval.model.columns import (
    DISTRIBUTION,
    TERCILES,
    Names,
    check_tercile_order,
    find_distribution,
    find_numbered,
    find_role,
    find_terciles,
    free_name,
    require_column,
    require_columns,
    role_of,
)
from tableval.model.cube import SURVEY_VALUES, Cube, ValueKind, batches
from tableval.model.job import stale_reference
from tableval.model.keys import read_values
from tableval.model.kinds import PROBABILITY_ROLES, holds_categories, holds_only, kind_of
from tableval.model.quantities import value_kind
from tableval.prepare.joining import FORECAST_ROLES, OBSERVED_ROLES
from tableval.prepare.table_cube import table_cube
from tableval.prepare.values import amount_columns, unclear_value

Opened: TypeAlias = pl.DataFrame | Cube
_QUANTITIES = ("amount", "anomaly")
# The two sides as sentences call them, by the column of their amounts.
SIDES = {
    "pred": Text("forecasts", context="{side}: give both sides one gender"),
    "obs": Text("observations", context="{side}: give both sides one gender"),
}


_VARIABLES_USED = Text("Used {forecast:list} from the forecast and {observed:list} from the observations.")
_TAKEN_AS_TERCILES = Text("Took {columns:list} as the probabilities of the terciles below, normal and above.")
_OUTCOMES_AS_TERCILES = Text(
    "The observed column {column!r} holds only {codes:list}, and was taken as tercile categories (-1 below, "
    "0 normal, 1 above). If it is so, call it 'terc_cat'; an event or an amount needs other columns."
)


@dataclass(frozen=True)
class Contents:
    """What kinds of value the two sides hold."""

    # By `pred` and `obs`, where a side has amounts that can be added up: what the user calls them.
    amounts: dict[str, str]
    # Probabilities that f= names and that are not of terciles. They keep their names.
    named_categories: list[str]


def name_values(
    forecast: Opened, observed: Opened, f: Names, o: str | None, mem: str | None, variances: dict[str, str]
) -> tuple[Cube, Cube, Contents]:
    """`variances` are the forecast's columns that become `pred_variance` and `pred_dof`."""
    ours, theirs = _outline(forecast), _outline(observed)
    members = {} if mem is None else {require_column(ours.columns, mem, "mem"): "member"}
    members = _renaming(ours, members | variances, [*members.values(), *DISTRIBUTION], "_forecast")
    ours = _renamed(ours, members)
    found = _find_values(forecast, observed, ours, _named_forecasts(forecast, ours, f), o)

    names = {found.pred: "pred", found.event: "probability"} | dict(zip(found.terciles, TERCILES, strict=False))
    log_step(
        _VARIABLES_USED,
        forecast=[name for name in (*names, *found.named_categories) if name],
        observed=[name for name in (found.obs, found.outcome) if name],
    )
    reserved = ["pred", *OBSERVED_ROLES, *(TERCILES if found.terciles else ())]
    # A variance that was found by its name belongs to `pred`, and not to another forecast that f= names.
    if found.pred and all(map(role_of, variances)) and not find_distribution(ours.columns, found.pred)[0]:
        reserved += DISTRIBUTION
    renamed = _renaming(ours, names, reserved, "_forecast")
    forecast_names = {old: renamed[new] for old, new in members.items()}
    reserved = [*FORECAST_ROLES, *DISTRIBUTION, *OBSERVED_ROLES]
    observed_names = _renaming(theirs, {found.obs: "obs", found.outcome: "terc_cat"}, reserved, "_observed")

    amounts = {"pred": found.pred} if found.pred else {}
    if found.obs and found.has_amounts:
        amounts["obs"] = found.obs
    return (
        _cube(forecast, forecast_names, ["pred", *DISTRIBUTION] if "pred" in amounts else []),
        _cube(observed, observed_names, ["obs"] if "obs" in amounts else []),
        Contents(amounts, found.named_categories),
    )


class _Found(NamedTuple):
    """The user's columns in each role."""

    pred: str | None
    event: str | None  # its probability
    terciles: list[str]
    named_categories: list[str]
    obs: str | None
    has_amounts: bool  # whether `obs` holds amounts, and not codes
    outcome: str | None  # the observed tercile


def _named_forecasts(forecast: Opened, ours: pl.DataFrame, f: Names) -> list[str]:
    """Those in f=, or else the categories that the forecast numbers or describes."""
    named = require_columns(ours.columns, f, "f")
    if not (named or any(role_of(name) in FORECAST_ROLES for name in ours.columns)):
        named = find_numbered(ours.columns) or []
    if not named and isinstance(forecast, Cube) and not find_terciles(ours.columns):
        named = described_terciles(forecast)
    return named


def _find_values(forecast: Opened, observed: Opened, ours: pl.DataFrame, named: list[str], o: str | None) -> _Found:
    """`ours` is the forecast's outline, in which its members and variances have their usual names."""
    theirs = _outline(observed)
    named_observed = None if o is None else require_column(theirs.columns, o, "o")
    names_probabilities = bool(named) and kind_of(ours.columns, named) != "ensemble"
    forecasts = [] if names_probabilities else named or _candidates(ours, forecast, "pred")
    terciles, event = find_terciles(ours.columns) or [], find_role(ours.columns, "probability")
    is_outcome = named_observed and role_of(named_observed) == "terc_cat"
    outcome = named_observed if is_outcome else find_role(theirs.columns, "terc_cat")
    observations = [named_observed] if named_observed else _candidates(theirs, observed, "obs")
    observations = [name for name in observations if name != outcome]
    if (
        len(forecasts) > 1
        and not (terciles or event)
        and {_kind(forecast, name) for name in forecasts} == {"probability"}
    ):
        raise TablevalError(
            f"The forecast has the probabilities {show_list(forecasts)}, and does not say what each is of. Name the "
            "three terciles with f=, the lowest first. Their order is never guessed.",
            arguments=["f"],
        )
    pred = _choose(ours, forecasts, observations, "f", "The forecast", optional=bool(terciles or event or named))
    obs = _choose(theirs, observations, [pred or ""], "o", "The observed table", optional=bool(outcome))
    sample = pl.Series() if obs is None else _sample(observed, obs)
    has_amounts = obs is not None and not holds_categories(sample, pred is None, len(named))

    named_categories = named if len(named) > 1 and set(named) != set(terciles) else []
    if len(named_categories) == len(TERCILES) and (has_amounts or outcome):
        check_tercile_order(named)
        terciles, named_categories = named, []
        log_step(_TAKEN_AS_TERCILES, columns=named)
    if obs is not None and not has_amounts and terciles and not (outcome or event or named_categories):
        if sample.dtype != pl.String and holds_only(sample, [0, 1]):
            warn(_OUTCOMES_AS_TERCILES, column=obs, codes=sample.drop_nulls().unique().sort().to_list())
        outcome, obs = obs, None
    if pred is not None and obs is not None and not has_amounts and not event:
        has_members = find_role(ours.columns, "member") is not None
        if kind_of([pred], [pred], members=has_members, yes_no=True) == "event":
            event, pred = pred, None
    if pred is not None and obs is not None and has_amounts:
        _check_is_quantity(forecast, pred, _kind(observed, obs), is_asked_for=bool(named))
    return _Found(pred, event, terciles, named_categories, obs, has_amounts, outcome)


def values_of(source: Source, what: str) -> Opened:
    if isinstance(cube := source.data, Cube):
        stale = stale_reference(cube.variables)
        kept = {name: variable for name, variable in cube.variables.items() if name not in stale}
        return cube.with_variables(kept) if stale else cube
    frame = load(source.data, what)
    return frame.drop(stale_reference(frame.columns))


def only_value(source: Opened, role: str, argument: str) -> tuple[Cube, str]:
    """A table's one variable under the name `role`, and what the table calls it."""
    outline = _outline(source)
    candidates = _candidates(outline, source, role)
    if len(candidates) != 1:
        raise TablevalError(
            f"The table in {argument}= needs one column of values, or one called {role!r}, but has "
            f"{show_list(outline.columns, 30)}.",
            arguments=[argument],
        )
    return _cube(source, _renaming(outline, {candidates[0]: role}, (), ""), [role]), candidates[0]


def _outline(source: Opened) -> pl.DataFrame:
    return source.clear() if isinstance(source, pl.DataFrame) else source.schema.to_frame()


def _cube(source: Opened, names: dict[str, str], amounts: list[str]) -> Cube:
    if isinstance(source, Cube):
        return source.keyed(names)
    cube = table_cube(_renamed(source, names), amounts)
    return cube.with_variables(
        {
            new: replace(cube.variables[new], name=old, kind=value_kind(old))
            for old, new in names.items()
            if new in amounts
        }
    )


def _sample(source: Opened, name: str) -> pl.Series:
    """Enough values to tell amounts from the codes of categories."""
    if isinstance(source, pl.DataFrame):
        return read_values(source, name)
    if name not in source.variables or source.variables[name].units not in (None, "1"):
        return pl.Series([0.5, 1.5])  # only amounts have units
    blocks = []
    for layers in batches(source.every_layer, source.places.height, SURVEY_VALUES):
        blocks.append(pl.Series(source.read(name, layers=layers).ravel()).drop_nans().cast(pl.Float64))
        if (blocks[-1] % 1 != 0).any() or blocks[-1].n_unique() > 100:
            break
        blocks[-1] = blocks[-1].to_frame("code").group_by("code").head(100).to_series()
    return pl.concat(blocks) if blocks else pl.Series(np.empty(0))


def _candidates(outline: pl.DataFrame, source: Opened, role: str) -> list[str]:
    if found := find_role(outline.columns, role):
        return [found]
    events = [name for name, dtype in outline.schema.items() if dtype == pl.Boolean and role == "obs"]
    # Beside probabilities, a forecast's `obs` is a copy of the observations and not its own variable.
    misnamed = [] if any(role_of(name) in PROBABILITY_ROLES for name in outline.columns) else amount_columns(outline)
    candidates = amount_columns(outline, [None]) or events or misnamed
    candidates = [name for name in candidates if isinstance(source, pl.DataFrame) or name in source.variables]
    return [name for name in candidates if _kind(source, name) in _QUANTITIES] or candidates


def _kind(source: Opened, name: str) -> ValueKind:
    return source.variables[name].kind if isinstance(source, Cube) and name in source.variables else value_kind(name)


def _check_is_quantity(forecast: Opened, name: str, observed: ValueKind, is_asked_for: bool) -> None:
    """A probability or a spread must not be paired with observed amounts as if it were their forecast."""
    kind = _kind(forecast, name)
    if kind in (*_QUANTITIES, observed) or (is_asked_for and kind != "probability"):
        return
    if kind == "probability":
        raise TablevalError(
            f"The forecast's {name!r} holds probabilities, but the observations are amounts. For terciles, name the "
            "three variables with f=, the lowest first. For another event, give observations of 0 and 1.",
            arguments=["f"],
        )
    raise TablevalError(
        f"The forecast's {name!r} is a spread or another statistic of an ensemble, and no forecast of the amount. Give "
        "the members or their mean. To score it all the same, name it with f=.",
        arguments=["f"],
    )


def _choose(
    outline: pl.DataFrame, candidates: list[str], others: list[str], argument: str, what: str, optional: bool
) -> str | None:
    shared = [name for name in candidates if name.casefold() in {other.casefold() for other in others}]
    if len(candidates) == 1 or len(shared) == 1:
        return (shared or candidates)[0]
    if optional:
        return None
    raise unclear_value(outline, candidates, argument, what)


def _renaming(outline: pl.DataFrame, names: dict, reserved: Sequence[str], suffix: str) -> dict[str, str]:
    """Each column's new name. Others than those in `names` leave the roles in which a score would mistake them."""
    return {
        name: names.get(name, free_name(name + suffix, outline.columns) if role_of(name) in reserved else name)
        for name in outline.columns
    }


def _renamed(frame: pl.DataFrame, names: dict[str, str]) -> pl.DataFrame:
    return pl.DataFrame([values.alias(names[values.name]) for values in frame])
