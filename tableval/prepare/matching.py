"""Which observation belongs to each forecast. Whatever could pair the wrong things is refused here."""

from collections.abc import Collection, Iterable
from itertools import product

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.columns import DIMENSIONS, REPETITIONS, SPACE, SYSTEMS, TIME_OF_YEAR
from tableval.model.coordinates import SAME_DEGREES, degrees_east, snap
from tableval.model.keys import KeyedTable, groups_in_order, has_seasonal_values, present, refuse_repeats

_TIME = REPETITIONS + TIME_OF_YEAR
# Files round a station's position to as much as a whole degree.
_SAME_STATION_DEGREES = 2.0
_ACCENTS = "[\u0300-\u036f]"


_STATIONS_APART = Text(
    "Stations were paired by id, but {count:,} of them lie more than {degrees:g} degrees apart in the two tables, "
    "such as {forecast:row} and {observed:row}. Check that the ids mean the same stations."
)


class NothingMatches(TablevalError):
    """No forecast has an observation."""


def match_rows(forecast: KeyedTable, observed: KeyedTable, roles: list[str]) -> pl.Series:
    """For each forecast row, the row of its observation, or null. The rows may be places or layers alone."""
    _check_periods(forecast, observed)
    if not roles:
        _check_one_observation(observed, observed.keys, roles)
        _check_one_target(forecast, partner := pl.zeros(forecast.height, pl.UInt32, eager=True).alias("partner"), roles)
        return partner
    left, right = common_keys(forecast, observed, roles)
    # A cell at sea has no country in either table, and is still the same cell.
    optional = ("country", "region") if _names_a_point(roles) else ()
    right = right.drop_nulls([role for role in roles if role not in optional])
    wanted = right.join(left, on=roles, how="semi", nulls_equal=True, maintain_order="left")
    if wanted.is_empty():
        raise _nothing_matches(forecast, observed, left, right, roles)
    _check_one_observation(observed, wanted, roles)
    partners = wanted.rename({"row": "partner"})
    partner = left.join(partners, on=roles, how="left", nulls_equal=True, maintain_order="left")["partner"]
    _check_one_target(forecast, partner, roles)
    if "station" in roles:
        _check_positions(forecast, observed, partner)
    return partner


def roles_to_match(roles: Iterable[str], *sides: Collection[str]) -> list[str]:
    """Those that all sides have. A station is matched by its id, wherever each side puts it."""
    shared = [role for role in roles if all(role in side for side in sides)]
    return [role for role in shared if role not in ("lon", "lat")] if "station" in shared else shared


def shared_roles(forecast: dict[str, str], observed: dict[str, str]) -> list[str]:
    """The dimensions to join on, given each side's columns by role."""
    roles = roles_to_match(DIMENSIONS, forecast, observed)
    for kind, word in ((DIMENSIONS, "dimension"), (SPACE, "place"), (_TIME, "time")):
        ours, theirs = ([side[role] for role in kind if role in side] for side in (forecast, observed))
        if not set(kind) & set(roles) and (kind is DIMENSIONS or (ours and theirs)):
            raise TablevalError(
                f"The tables share no {word} column to join on: the forecast has {show_list(ours) or 'none'} and "
                f"the observations have {show_list(theirs) or 'none'}. Give both the same ones, such as lon and lat "
                "or station, with year and month or season. align() turns dates into months."
            )
    return roles


def common_keys(forecast: KeyedTable, observed: KeyedTable, roles: list[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both tables' keys, with equal types and equal values where they mean the same."""
    pairs = [
        (_common_degrees if role in ("lon", "lat") else common_labels)(forecast.keys[role], observed.keys[role])
        for role in roles
    ]
    return (
        pl.DataFrame([forecast.keys["row"], *(ours for ours, _ in pairs)]),
        pl.DataFrame([observed.keys["row"], *(theirs for _, theirs in pairs)]),
    )


def _common_degrees(ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    both = pl.concat([ours, theirs])
    if ours.name == "lon" and (both.abs() <= 360 + SAME_DEGREES).all():
        # The seam is put off the round numbers, where rounding could split a meridian in two.
        both = (both + 180.001) % 360
    both = snap(both)
    return both[: len(ours)], both[len(ours) :]


def common_labels(ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    if ours.dtype == theirs.dtype != pl.String:
        return ours, theirs
    if ours.dtype.is_integer() and theirs.dtype.is_integer():
        return ours.cast(pl.Int64), theirs.cast(pl.Int64)
    distinct = [values.drop_nulls().unique() for values in (ours, theirs)]
    # A table that has both "a1" and "A1", "07" and "7", or "Sé" and "Se", means two things by them.
    for as_numbers, keeps_accents in product((True, False), (False, True)):
        labels = [_loosen(values, as_numbers, keeps_accents) for values in distinct]
        if not any(loose.is_duplicated().any() for loose in labels):
            break
    else:
        labels = [values.cast(pl.String).str.normalize("NFC") for values in distinct]
    one, other = (
        values.replace_strict(old, new, default=None, return_dtype=pl.String)
        for values, old, new in zip((ours, theirs), distinct, labels, strict=True)
    )
    return one, other


def _loosen(labels: pl.Series, as_numbers: bool, keeps_accents: bool) -> pl.Series:
    text = pl.Series([str(label).strip().casefold() for label in labels], dtype=pl.String)
    text = text.str.normalize("NFD")
    if not keeps_accents:
        text = text.str.replace_all(_ACCENTS, "")
    return text.str.replace(r"^0*(\d+)(\.0*)?$", "${1}") if as_numbers else text


def _names_a_point(roles: list[str]) -> bool:
    return "station" in roles or ("lon" in roles and "lat" in roles)


def _check_periods(forecast: KeyedTable, observed: KeyedTable) -> None:
    sides = {"forecast": forecast, "observed": observed}
    for (name, side), (other_name, other) in zip(sides.items(), reversed(sides.items()), strict=True):
        shorter = [role for role in ("month", "date") if role in other.names]
        if shorter and has_seasonal_values(side.keys) and not has_seasonal_values(other.keys):
            if shorter == ["month"] and "month" in side.names and "season" in other.names:
                continue
            seasons = side.keys["season"].drop_nulls().unique().sort().to_list()
            raise TablevalError(
                f"The {name} table is by season ({show_list(seasons)}), but the {other_name} table is by "
                f"{other.names[shorter[0]]!r}. Make seasons of it with to_seasons({other_name}, {seasons[:12]}), "
                "or let align() do so."
            )
    check_seasons(forecast, observed)


def check_seasons(forecast: KeyedTable, observed: KeyedTable) -> None:
    for role in TIME_OF_YEAR:
        if role in forecast.names and role in observed.names:
            ours, theirs = (set(side.keys[role].drop_nulls().unique()) for side in (forecast, observed))
            if not ours & theirs:
                raise TablevalError(
                    f"The forecast is for the {role} {forecast.span(role)}, but the observations are for "
                    f"{observed.span(role)}. Use observations of the forecast's {role}"
                    + (", or monthly ones with align()." if role == "season" else ".")
                )


def _nothing_matches(
    forecast: KeyedTable, observed: KeyedTable, left: pl.DataFrame, right: pl.DataFrame, roles: list[str]
) -> TablevalError:
    apart = [role for role in roles if not left[role].unique().is_in(right[role].unique().implode()).any()]
    lines = [
        f"  {forecast.names[role]!r}: the forecast has {forecast.span(role)}; "
        f"the observations have {observed.span(role)}"
        for role in apart
    ] or [f"  a forecast: {forecast.show(0)}", f"  an observation: {observed.show(0)}"]
    hint = " If the grids differ, use align() or regrid()." if {"lon", "lat"} & set(apart or roles) else ""
    return NothingMatches(
        f"No forecast matches an observation on {show_list(forecast.names[role] for role in roles)}:\n"
        + "\n".join(lines)
        + f"\nCheck that both tables cover the same places and periods, and name them alike.{hint}"
    )


def _check_one_observation(observed: KeyedTable, wanted: pl.DataFrame, roles: list[str]) -> None:
    group, first = groups_in_order(wanted, roles)
    if len(first) == wanted.height:
        return
    rows = wanted["row"].filter(group == np.argmax(np.bincount(group) > 1))
    repeated = observed.keys[rows]
    extra = [name for role, name in observed.names.items() if role not in roles and repeated[role].n_unique() > 1]
    if extra and not ("station" in roles and set(extra) <= {observed.names.get("lon"), observed.names.get("lat")}):
        seasonal = (
            " For a seasonal forecast, add 'season' and not a month." if observed.names.get("month") in extra else ""
        )
        raise TablevalError(
            f"The join would multiply rows: one forecast matches {len(rows):,} observations, which differ in "
            f"{show_list(extra)}:\n  {observed.show(rows[0])}\n  {observed.show(rows[1])}\n"
            f"Add {show_list(extra)} to the forecast (read_table has assign=), or reduce the observations to one value."
            f"{seasonal}",
            arguments=["assign"],
        )
    refuse_repeats(observed.frame, wanted, roles, "The join would multiply rows: the observed table")


def _check_one_target(forecast: KeyedTable, partner: pl.Series, roles: list[str]) -> None:
    """Systems, leads and members share an observation; different places and times cannot."""
    targets = _TIME if _names_a_point(roles) else SPACE + _TIME
    extra = [role for role in present(forecast.keys, targets) if role not in roles]
    if not extra:
        return
    sharing = ["partner", *present(forecast.keys, SYSTEMS)]
    cases = forecast.keys.with_columns(partner).drop_nulls("partner").unique([*sharing, *extra], maintain_order=True)
    group, first = groups_in_order(cases, sharing)
    if len(first) < cases.height:
        clash = cases.filter(group == np.argmax(np.bincount(group) > 1))
        names = show_list(forecast.names[role] for role in extra if clash[role].n_unique() > 1)
        raise TablevalError(
            f"The observations have no {names}, so one observation would verify different forecasts:\n"
            f"  {forecast.show(clash['row'][0])}\n  {forecast.show(clash['row'][1])}\n"
            f"Add {names} to the observations, or keep only the forecasts that they belong to."
        )


def _check_positions(forecast: KeyedTable, observed: KeyedTable, partner: pl.Series) -> None:
    if not all(role in side.names for role in ("lon", "lat") for side in (forecast, observed)):
        return
    east, north = (forecast.keys[role] - observed.keys[role].gather(partner) for role in ("lon", "lat"))
    far = (degrees_east(east).abs() > _SAME_STATION_DEGREES) | (north.abs() > _SAME_STATION_DEGREES)
    if far.any():
        row = far.arg_true()[0]
        count = forecast.keys["station"].filter(far).n_unique()
        warn(
            _STATIONS_APART,
            count=count,
            degrees=_SAME_STATION_DEGREES,
            forecast=forecast.labels(row),
            observed=observed.labels(partner[row]),
        )
