"""Forecasts and observations, side by side in one table."""

import polars as pl

from tableval.core.errors import warn
from tableval.core.frames import Table
from tableval.prepare.keys import case_roles, load, read_values, without
from tableval.prepare.matching import Side, match_rows
from tableval.schema.columns import TERCILES, free_name, role_of, roles_of

FORECAST_ROLES = ("pred", "probability", *TERCILES)
OBSERVED_ROLES = ("obs", "terc_cat")


def combine(forecast: Table, observed: Table) -> pl.DataFrame:
    """Put each forecast beside its observation, joining on the dimensions that both tables have.

    The forecast's rows keep their order, and its dimensions their names and types. A value column that both tables
    call the same becomes `pred` and `obs`; if there are several, they end in `_forecast` and `_observed`.
    Forecasts without an observation are left out, with a warning. It is an error if nothing matches, if a forecast
    matches several observations, or if the tables are for different seasons.

    >>> forecast = pl.DataFrame({"lon": [350.0], "lat": [5.0], "year": [2020], "rain": [80.0]})
    >>> observed = pl.DataFrame({"Longitude": [-10.0], "Latitude": [5.0], "Year": [2020], "rain": [95.0]})
    >>> combine(forecast, observed).to_dicts()
    [{'lon': 350.0, 'lat': 5.0, 'year': 2020, 'pred': 80.0, 'obs': 95.0}]
    """
    return join(Side.of(load(forecast, "The forecast")), Side.of(load(observed, "The observed table")))[0]


def join(forecast: Side, observed: Side) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The combined table, and the keys of the forecast cases that found no observation."""
    partner = match_rows(forecast, observed)
    lost = _report_unmatched(forecast, partner.is_null())
    # An observation has no members, and the forecast's own dimensions stand.
    known = [name for role, name in observed.names.items() if role in forecast.names or role == "member"]
    added = without(observed.frame, known)
    kept = forecast.frame.filter(partner.is_not_null())
    return (_side_by_side(kept, added[partner.drop_nulls()]) if added.width else kept), lost


def _report_unmatched(forecast: Side, unmatched: pl.Series) -> pl.DataFrame:
    if not unmatched.any():
        return forecast.keys.clear()
    values = [name for name in forecast.frame.columns if name not in forecast.names.values()]
    # An empty row, such as a cell at sea, was no forecast to begin with.
    filled = pl.repeat(not values, len(unmatched), eager=True)
    for name in values:
        filled |= read_values(forecast.frame, name).is_not_null()
    roles = case_roles(forecast.keys)
    lost = forecast.keys.filter(unmatched & filled).unique(roles, keep="first", maintain_order=True)
    if lost.height:
        warn(
            f"{lost.height:,} of {forecast.keys.filter(filled).n_unique(roles):,} forecasts match no observation and "
            f"are left out, such as {forecast.show(lost['row'][0])}. Check that the observations cover the forecast's "
            "places and periods."
        )
    return lost


def _side_by_side(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    roles = roles_of([*left.columns, *right.columns])
    spelt = {roles.get(name, name.casefold()): name for name in left.columns}
    clashes = [
        (ours, name)
        for name in right.columns
        if (ours := name if name in left.columns else spelt.get(roles.get(name, name.casefold())))
    ]
    alike = [(ours, theirs) for ours, theirs in clashes if left[ours].equals(right[theirs], check_dtypes=False)]
    value = _shared_value(left, right, clashes, alike)
    left_names, right_names = ({value[0]: "pred"}, {value[1]: "obs"}) if value else ({}, {})
    taken = [*left.columns, *right.columns]
    for ours, theirs in clashes:
        if (ours, theirs) == value:
            continue
        if (ours, theirs) in alike:
            right = without(right, [theirs])
            continue
        if role_of(ours) not in FORECAST_ROLES:
            left_names[ours] = free_name(f"{ours}_forecast", taken)
        if role_of(theirs) not in OBSERVED_ROLES:
            right_names[theirs] = free_name(f"{theirs}_observed", taken)
    return pl.DataFrame(
        [series.alias(left_names.get(series.name, series.name)) for series in left]
        + [series.alias(right_names.get(series.name, series.name)) for series in right]
    )


def _shared_value(
    left: pl.DataFrame, right: pl.DataFrame, clashes: list[tuple[str, str]], alike: list[tuple[str, str]]
) -> tuple[str, str] | None:
    """The one variable that both tables hold, as opposed to a fact about the place such as its elevation."""
    numeric = [
        (ours, theirs)
        for ours, theirs in clashes
        if role_of(ours) in (None, "pred", "obs") and left[ours].dtype.is_numeric() and right[theirs].dtype.is_numeric()
    ]
    differing = [pair for pair in numeric if pair not in alike]
    if len(candidates := differing or numeric) != 1:
        return None
    ours, theirs = candidates[0]
    others = [series for series in left if series.name != ours] + [series for series in right if series.name != theirs]
    if any(role_of(series.name) in ("pred", "obs") for series in others):
        return None
    if not differing and any(series.dtype.is_numeric() and role_of(series.name) is None for series in others):
        return None
    return ours, theirs
