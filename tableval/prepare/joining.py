"""Forecasts and observations, side by side in one table."""

import polars as pl

from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.core.public import public
from tableval.io.sources import load
from tableval.model.columns import ENSEMBLE_SIZE, TERCILES, free_name, role_of, roles_of
from tableval.model.keys import KeyedTable, case_roles, read_values, without
from tableval.prepare.matching import match_rows, shared_roles

FORECAST_ROLES = ("pred", "probability", *TERCILES)
OBSERVED_ROLES = ("obs", "terc_cat")
FORECASTS_UNMATCHED = Text(
    "{count:,} of {total:,} forecasts match no observation and are left out, such as {example:row}. "
    "Check that the observations cover the forecast's places and periods."
)


@public()
def combine(forecast: Table, observed: Table) -> pl.DataFrame:
    """Put each forecast beside its observation, joining on the dimensions that both tables have.

    The forecast's rows keep their order, and its dimensions their names and types. A value column that both tables
    call the same becomes `pred` and `obs`; if there are several, they end in `_forecast` and `_observed`.
    Forecasts without an observation are left out, with a warning. It is an error if nothing matches, if a forecast
    matches several observations, or if the tables are for different seasons.

    Args:
        forecast: The forecasts, as a long table or the path of a file.
        observed: The observations, for the same places and periods. Where these differ, use `align`.

    Returns:
        The forecast's rows and columns, with the observed columns after them.

    Examples:
    >>> forecast = pl.DataFrame({"lon": [350.0], "lat": [5.0], "year": [2020], "rain": [80.0]})
    >>> observed = pl.DataFrame({"Longitude": [-10.0], "Latitude": [5.0], "Year": [2020], "rain": [95.0]})
    >>> combine(forecast, observed).to_dicts()
    [{'lon': 350.0, 'lat': 5.0, 'year': 2020, 'pred': 80.0, 'obs': 95.0}]
    """
    ours, theirs = KeyedTable.of(load(forecast, "The forecast")), KeyedTable.of(load(observed, "The observed table"))
    partner = match_rows(ours, theirs, shared_roles(ours.names, theirs.names))
    _report_unmatched(ours, partner.is_null())
    left, right = ours.frame.filter(partner.is_not_null()), without(theirs.frame, not_added(ours.names, theirs.names))
    if not right.width:
        return left
    right = right[partner.drop_nulls()]
    clashes = find_clashes(left.columns, right.columns)
    alike = [(one, other) for one, other in clashes if left[one].equals(right[other], check_dtypes=False)]
    names = settle_clashes(left.columns, right.columns, alike, _shared_value(left, right, clashes, alike))
    return pl.DataFrame(
        [table[old].alias(new) for table, kept in zip((left, right), names, strict=True) for old, new in kept.items()]
    )


def not_added(forecast: dict[str, str], observed: dict[str, str]) -> list[str]:
    """An observation has no members, and the forecast's own dimensions stand."""
    return [name for role, name in observed.items() if role in forecast or role == "member"]


def find_clashes(left: list[str], right: list[str]) -> list[tuple[str, str]]:
    roles = roles_of([*left, *right])
    spelt = {roles.get(name, name.casefold()): name for name in left}
    clashes = ((name if name in left else spelt.get(roles.get(name, name.casefold())), name) for name in right)
    return [(ours, theirs) for ours, theirs in clashes if ours]


def settle_clashes(
    left: list[str], right: list[str], alike: list[tuple[str, str]], value: tuple[str, str] | None = None
) -> tuple[dict[str, str], dict[str, str]]:
    """The name in the combined table of each column that it keeps. Of two that are `alike`, one is enough."""
    left_names, right_names = {name: name for name in left}, {name: name for name in right}
    for ours, theirs in find_clashes(left, right):
        if (ours, theirs) == value:
            left_names[ours], right_names[theirs] = "pred", "obs"
        elif (ours, theirs) in alike:
            del right_names[theirs]
        else:
            if role_of(ours) not in FORECAST_ROLES:
                left_names[ours] = free_name(f"{ours}_forecast", [*left, *right])
            if role_of(theirs) not in OBSERVED_ROLES:
                right_names[theirs] = free_name(f"{theirs}_observed", [*left, *right])
    return left_names, right_names


def _report_unmatched(forecast: KeyedTable, unmatched: pl.Series) -> None:
    if not unmatched.any():
        return
    values = [name for name in forecast.frame.columns if name not in (*forecast.names.values(), ENSEMBLE_SIZE)]
    # An empty row, such as a cell at sea, was no forecast to begin with.
    filled = pl.repeat(not values, len(unmatched), eager=True)
    for name in values:
        filled |= read_values(forecast.frame, name).is_not_null()
    roles = case_roles(forecast.keys)
    if (lost := forecast.keys.filter(unmatched & filled)).height:
        total = forecast.keys.filter(filled).n_unique(roles)
        warn(FORECASTS_UNMATCHED, count=lost.n_unique(roles), total=total, example=forecast.labels(lost["row"][0]))


def _shared_value(
    left: pl.DataFrame, right: pl.DataFrame, clashes: list[tuple[str, str]], alike: list[tuple[str, str]]
) -> tuple[str, str] | None:
    """The one variable that both tables hold, as opposed to a fact about the place such as its elevation."""
    numeric = [
        (ours, theirs)
        for ours, theirs in clashes
        if ours != ENSEMBLE_SIZE
        and role_of(ours) in (None, "pred", "obs")
        and left[ours].dtype.is_numeric()
        and right[theirs].dtype.is_numeric()
    ]
    differing = [pair for pair in numeric if pair not in alike]
    if len(candidates := differing or numeric) != 1:
        return None
    ours, theirs = candidates[0]
    others = [series for series in left if series.name not in (ours, ENSEMBLE_SIZE)] + [
        series for series in right if series.name != theirs
    ]
    if any(role_of(series.name) in ("pred", "obs") for series in others):
        return None
    if not differing and any(series.dtype.is_numeric() and role_of(series.name) is None for series in others):
        return None
    return ours, theirs
