"""For align: what each table holds, under the names that the scores recognise."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tableval.core.errors import show_list, warn
from tableval.prepare.joining import FORECAST_ROLES, OBSERVED_ROLES
from tableval.prepare.keys import read_values
from tableval.prepare.values import PROBABILITY_ROLES, amount_columns, unclear_value
from tableval.schema.columns import (
    TERCILES,
    Names,
    check_tercile_order,
    find_role,
    find_terciles,
    free_name,
    require_column,
    require_columns,
    role_of,
)


@dataclass(frozen=True)
class Variables:
    """The original names of what became `pred` and `obs`, and whether these are amounts that can be averaged."""

    forecast: str | None
    observed: str | None
    forecast_amounts: bool
    observed_amounts: bool
    # Probabilities that f= names and that are not of terciles. They keep their names.
    own_categories: list[str]


def name_values(
    forecast: pl.DataFrame, observed: pl.DataFrame, f: Names, o: str | None, mem: str | None, notes: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame, Variables]:
    if mem is not None:
        forecast = _rename(forecast, {require_column(forecast.columns, mem, "mem"): "member"}, ["member"], "_forecast")
    named = require_columns(forecast.columns, f, "f")
    seen = None if o is None else require_column(observed.columns, o, "o")
    names_probabilities = len(named) > 1 or any(role_of(name) in PROBABILITY_ROLES for name in named)
    ours = [] if names_probabilities else named or _candidates(forecast, "pred")
    terciles = find_terciles(forecast.columns) or []
    event = find_role(forecast.columns, "probability")
    categories = seen if seen and role_of(seen) == "terc_cat" else find_role(observed.columns, "terc_cat")
    theirs = [name for name in ([seen] if seen else _candidates(observed, "obs")) if name != categories]

    pred = _choose(forecast, ours, theirs, "f", "The forecast", optional=bool(terciles or event or named))
    obs = _choose(observed, theirs, [pred or ""], "o", "The observed table", optional=bool(categories))
    amounts = obs is not None and not _holds_categories(read_values(observed, obs), pred is None, len(named))
    own_categories = named if len(named) > 1 and set(named) != set(terciles) else []
    if len(own_categories) == len(TERCILES) and (amounts or categories):
        check_tercile_order(named)
        terciles, own_categories = named, []
        notes.append(f"Took {show_list(named)} as the probabilities of the terciles below, normal and above.")
    if obs is not None and not amounts and terciles and not (categories or event or own_categories):
        _doubt_categories(observed, obs)
        categories, obs = obs, None
    # Against yes and no, a single number from 0 to 1 is a probability, whatever its name.
    if pred is not None and obs is not None and not amounts and not event and not find_role(forecast.columns, "member"):
        event, pred = pred, None

    names = {pred: "pred", event: "probability"} | dict(zip(terciles, TERCILES, strict=False))
    reserved = ("pred", *OBSERVED_ROLES, *(TERCILES if terciles else ()))
    forecast = _rename(forecast, names, reserved, "_forecast")
    observed = _rename(observed, {obs: "obs", categories: "terc_cat"}, FORECAST_ROLES + OBSERVED_ROLES, "_observed")
    notes.append(
        f"Used {show_list(name for name in (*names, *own_categories) if name)} from the forecast "
        f"and {show_list(name for name in (obs, categories) if name)} from the observations."
    )
    return forecast, observed, Variables(pred, obs, pred is not None, amounts, own_categories)


def _doubt_categories(observed: pl.DataFrame, name: str) -> None:
    codes = read_values(observed, name).drop_nulls().unique().sort().to_list()
    if set(codes) <= {0, 1}:
        warn(
            f"The observed column {name!r} holds only {show_list(codes)}, and was taken as tercile categories "
            "(-1 below, 0 normal, 1 above). If it is so, call it 'terc_cat'; an event or an amount needs other columns."
        )


def _candidates(frame: pl.DataFrame, role: str) -> list[str]:
    if found := find_role(frame.columns, role):
        return [found]
    events = [name for name, dtype in frame.schema.items() if dtype == pl.Boolean and role == "obs"]
    # Beside probabilities, a forecast's `obs` is a copy of the observations and not its own variable.
    misnamed = [] if any(role_of(name) in PROBABILITY_ROLES for name in frame.columns) else amount_columns(frame)
    return amount_columns(frame, [None]) or events or misnamed


def _choose(
    frame: pl.DataFrame, candidates: list[str], others: list[str], argument: str, what: str, optional: bool
) -> str | None:
    shared = [name for name in candidates if name.casefold() in {other.casefold() for other in others}]
    if len(candidates) == 1 or len(shared) == 1:
        return (shared or candidates)[0]
    if optional:
        return None
    raise unclear_value(frame, candidates, argument, what)


def _holds_categories(values: pl.Series, against_probabilities: bool, count: int) -> bool:
    """Whether observations are codes, which must not be added up or interpolated."""
    if not values.dtype.is_numeric():
        return True
    codes = set(values.drop_nulls().unique().head(max(count, 3) + 1).to_list())
    # A few amounts could be small whole numbers by chance.
    many = values.count() > 3 * len(codes)
    if not against_probabilities:
        return many and codes == {0, 1}
    if len(codes) > max(count, 3):
        return False
    return (codes <= {-1, 0, 1} and codes != {0}) or (
        many and len(codes) > 1 and codes <= set(range(max(count, 3) + 1))
    )


def _rename(frame: pl.DataFrame, names: dict[str | None, str], reserved: Sequence[str], suffix: str) -> pl.DataFrame:
    """Apply the names, and take other columns out of the roles in which a score would mistake them."""
    columns = []
    for values in frame:
        aside = free_name(values.name + suffix, frame.columns) if role_of(values.name) in reserved else values.name
        columns.append(values.alias(names.get(values.name, aside)))
    return pl.DataFrame(columns)
