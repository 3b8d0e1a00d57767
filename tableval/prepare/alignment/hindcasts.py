"""A forecast and its hindcast are aligned as one record, in which only the hindcast's cases make the climate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import ENGLISH, Text
from tableval.core.log import log_step, warn
from tableval.engine.climatology import summarise_reference
from tableval.geo.grids import are_different_grids
from tableval.model.climatology import FEWEST_YEARS, Climatology
from tableval.model.columns import (
    HINDCAST_REFERENCE,
    IN_HINDCAST,
    IS_SCORED,
    LEADS,
    MODELS,
    PRED_VARIANCE,
    TIME_OF_YEAR,
    column,
)
from tableval.model.cube import INCOMPLETE, Cube
from tableval.model.keys import KeyedTable, groups_in_order, name_dimensions, present, read_keys, without
from tableval.model.months import MONTH_NAMES
from tableval.model.units import are_convertible
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.systems import stack_systems
from tableval.prepare.alignment.units import convert, stated_as, units_of
from tableval.prepare.joining import FORECAST_ROLES
from tableval.prepare.regridding import Places, has_positions
from tableval.prepare.values import as_column, read_amounts

_HALF_YEAR = np.timedelta64(183, "D")
_HALF_MONTH = np.timedelta64(16, "D")

LONE_ENSEMBLE = Text(
    "The forecast is an ensemble of fewer than 3 years, so it has no climate of its own, and gets no tercile "
    "probabilities. Give the past forecasts of the same system in hindcast=."
)


@dataclass(frozen=True)
class _Dates:
    """Of some layers: when each was issued, if that is known, and when its period begins."""

    issued: np.ndarray | None
    begins: np.ndarray

    @classmethod
    def of(cls, cube: Cube) -> "_Dates":
        periods, keys = cube.periods, cube.layers.keys
        if "year" not in keys and (np.isnat(periods.start).all() or "date" not in keys):
            raise _error("The forecast and its hindcast both need a year or a date. Add one, as in --assign year=2025.")
        if np.isnat(periods.start).all():
            return cls(None, (keys["year"].fill_null(0).to_numpy() - 1970).astype("datetime64[Y]").astype("M8[m]"))
        return cls(periods.issued[periods.of_row] if periods.has_starts else None, periods.start[periods.of_row])

    @property
    def earliest(self) -> np.ndarray:
        return self.begins if self.issued is None else self.issued

    def take(self, layers: np.ndarray) -> "_Dates":
        return _Dates(None if self.issued is None else self.issued[layers], self.begins[layers])


@dataclass(frozen=True)
class HindcastDates:
    """The dates of both, by which a case is told to be the hindcast's once months have become seasons."""

    past: list[_Dates]  # for each system
    current: list[_Dates]

    def marked(self, pairs: Pairs, climatology: Climatology) -> Pairs:
        """With the key IN_HINDCAST on both sides. An observation is the hindcast's if it meets one of its cases."""
        dates, has_starts = _Dates.of(pairs.forecast), all(one.issued is not None for one in self.past)
        by_issue = has_starts and dates.issued is not None
        moments = (dates.earliest if by_issue else dates.begins)[pairs.members[:, 0]]
        to_past, to_current = (
            _distance(moments, np.concatenate([one.earliest if by_issue else one.begins for one in side]))
            for side in (self.past, self.current)
        )
        is_past = pl.Series(IN_HINDCAST, to_past < to_current)
        is_met = pl.Series(IN_HINDCAST, np.isin(pairs.observed.every_layer, pairs.partner_layer[is_past.to_numpy()]))
        _check_cases(pairs, is_past.to_numpy(), climatology)
        cases = KeyedTable(pairs.cases.frame.hstack([is_past]), pairs.cases.names, pairs.cases.keys.hstack([is_past]))
        layers = replace(pairs.observed.layers, keys=pairs.observed.layers.keys.hstack([is_met]))
        return replace(pairs, cases=cases, observed=replace(pairs.observed, layers=layers))


def join_hindcast(forecasts: Sequence[Cube], hindcasts: Sequence[Cube]) -> tuple[list[Cube], HindcastDates]:
    """A cube for each system, which has the layers of its hindcast and then those of its forecast."""
    joined, past_dates, current_dates = [], [], []
    for forecast, past in _by_system(forecasts, hindcasts):
        _check_columns(forecast, past)
        forecast, past = _in_same_units(forecast, past)
        both = stack_systems([past, forecast])
        _check_places(forecast, past, both)
        dates, is_past = _Dates.of(both), both.every_layer < past.layers.height
        past_dates.append(dates.take(is_past))
        current_dates.append(dates.take(~is_past))
        _check_years(current_dates[-1].earliest, past_dates[-1].earliest)
        if dates.issued is not None:
            _check_starts(dates.issued[~is_past], dates.issued[is_past], both.periods.is_within_months)
        joined.append(both)
    # The systems meet the same observations, so one's forecast may not be in the years of another's hindcast.
    _check_years(*(np.concatenate([one.earliest for one in side]) for side in (current_dates, past_dates)))
    return joined, HindcastDates(past_dates, current_dates)


def is_lone_ensemble(systems: Sequence[Cube]) -> bool:
    """Whether it looks like this season's forecast, given without its hindcast."""

    def is_lone(cube: Cube) -> bool:
        keys, given = cube.layers.keys, cube.variables
        has_members = "member" in keys and keys["member"].n_unique() > 1
        if not has_members or "pred" not in given or "below" in given:
            return False
        if keys.schema.get("date") in (pl.Date, pl.Datetime):
            return keys["date"].dt.year().n_unique() < FEWEST_YEARS
        return "year" in keys and keys["year"].n_unique() < FEWEST_YEARS

    return all(map(is_lone, systems))


def with_reference(rows: pl.DataFrame, climate_days: int | None) -> pl.DataFrame:
    """Of a job's whole climate, the rows that are scored, each with a summary of its reference's observations."""
    names = {role: name for role, name in name_dimensions(rows).items() if role != "member"}
    observed, found = read_amounts(rows, "obs"), np.full((len(HINDCAST_REFERENCE), rows.height), np.nan)
    if (paired := np.flatnonzero(~np.isnan(observed + read_amounts(rows, "pred")))).size:
        labels = rows.select(map(column, names.values()))[paired]
        case, firsts = groups_in_order(labels, labels.columns)
        climatology, keys = Climatology(days=climate_days), read_keys(labels[firsts], names)
        samples = climatology.settled(keys).samples(climatology.timeline(keys))
        is_past = rows[IN_HINDCAST].to_numpy()[paired[firsts]] if IN_HINDCAST in rows else np.ones(len(firsts), bool)
        found[:, paired] = summarise_reference(samples, observed[paired[firsts]], is_past)[:, case]
    reference = map(as_column, HINDCAST_REFERENCE, found)
    return rows.with_columns(reference).filter(IS_SCORED).drop(IS_SCORED, IN_HINDCAST, strict=False)


def _by_system(forecasts: Sequence[Cube], hindcasts: Sequence[Cube]) -> list[tuple[Cube, Cube]]:
    current, past = _single_systems(forecasts), _single_systems(hindcasts)
    if len(current) == len(past) == 1:
        ((name, forecast),), ((past_name, hindcast),) = current.items(), past.items()
        if name and past_name and name != past_name:
            text = Text(
                "The forecast is of the system {name:value}, and its hindcast of {other:value}. If they are different "
                "models, the hindcast's climate does not fit the forecast."
            )
            warn(text, name=name, other=past_name)
        return [(forecast, _named_as(hindcast, forecast))]
    if lacking := [name for name in current if name not in past]:
        raise _error(
            f"The hindcast has {_systems(list(past))}, and the forecast {_systems(list(current))}. Give each of the "
            "forecast's systems its hindcast, under the same name."
            if lacking[0]
            else f"The hindcast has {_systems(list(past))}, and the forecast names none. Give only its own hindcast."
        )
    return [(forecast, _named_as(past[name], forecast)) for name, forecast in current.items()]


def _single_systems(cubes: Sequence[Cube]) -> dict[str, Cube]:
    """By name, which is empty where a cube names no system."""
    singles = {}
    for cube in (cube.without_repeats() for cube in cubes):
        roles = present(cube.layers.keys, MODELS)
        system, firsts = groups_in_order(cube.layers.keys, roles)
        for number, first in enumerate(firsts):
            name = " ".join(str(cube.layers.keys[role][int(first)]) for role in roles)
            singles[name] = cube if len(firsts) == 1 else cube.take(np.flatnonzero(system == number))
    return singles


def _systems(names: list[str]) -> str:
    return f"the systems {show_list(names)}" if any(names) else "no named system"


def _named_as(hindcast: Cube, forecast: Cube) -> Cube:
    dropped = [hindcast.names[role] for role in present(hindcast.layers.keys, MODELS)]
    names = [forecast.names[role] for role in present(forecast.layers.keys, MODELS)]
    height = hindcast.layers.height
    named = [forecast.layers.frame[name].new_from_index(0, height) for name in names]
    return hindcast.with_layers(pl.DataFrame([*without(hindcast.layers.frame, dropped), *named]))


def _check_columns(forecast: Cube, hindcast: Cube) -> None:
    def traits(cube: Cube) -> list[str]:
        return [*cube.layers.names, *(name for name in (*FORECAST_ROLES, PRED_VARIANCE) if name in cube.variables)]

    ours, theirs = traits(forecast), traits(hindcast)
    if differing := [name for name in dict.fromkeys([*ours, *theirs]) if (name in ours) != (name in theirs)]:
        raise _error(
            f"The forecast and its hindcast differ in {show_list(differing)}: the forecast has {show_list(ours)}, and "
            f"the hindcast has {show_list(theirs)}. Give both in the same form."
        )


def _in_same_units(forecast: Cube, hindcast: Cube) -> tuple[Cube, Cube]:
    """A side that states no units is in those of the other."""
    ours, theirs = units_of(forecast, "pred"), units_of(hindcast, "pred")
    if ours is None or theirs is None:
        return forecast, stated_as(hindcast, "pred", ours.text) if ours else hindcast
    if are_convertible(ours, theirs):
        forecast = convert(forecast, "pred", theirs, forecast.periods)
    if units_of(forecast, "pred") != theirs:
        raise _error(f"The forecast is in {ours.text!r}, and its hindcast in {theirs.text!r}. Give the same variable.")
    return forecast, hindcast


def _check_places(forecast: Cube, hindcast: Cube, both: Cube) -> None:
    ours, theirs = (
        Places.of(cube.places, "The forecast") if has_positions(cube.places) else None for cube in (forecast, hindcast)
    )
    are_other_grids = ours and theirs and are_different_grids([ours.grid, theirs.grid])
    if are_other_grids or both.places.height == forecast.places.height + hindcast.places.height:
        raise _error(
            f"The forecast has {_describe_places(forecast, ours)}, but its hindcast has "
            f"{_describe_places(hindcast, theirs)}. Download both for the same places, or bring the forecast to the "
            "hindcast's with regrid()."
        )


def _describe_places(cube: Cube, places: Places | None) -> str:
    if places and places.grid:
        return f"a {ENGLISH.grid(places.grid.steps)} at {places.extent()}"
    return f"places such as {cube.places.show(0)}" if cube.places.names else "no places"


def _check_years(current: np.ndarray, past: np.ndarray) -> None:
    """A calendar year may end one winter of the hindcast, and begin the forecast's."""
    current, past = (np.unique(moments[~np.isnat(moments)]) for moments in (current, past))
    shared = []
    for year in np.intersect1d(_years(current), _years(past)):
        if (_distance(current[_years(current) == year], past[_years(past) == year]) < _HALF_YEAR).any():
            shared.append(int(year))
    if shared:
        raise _error(
            f"The forecast and its hindcast both have {ENGLISH.runs(shared)}. A forecast must not be part of its own "
            "climate. Leave that out of the hindcast; or give the whole hindcast as the forecast, and choose the "
            "years to score with filter(year=...), or --select."
        )


def _check_starts(current: np.ndarray, past: np.ndarray, is_by_days: bool) -> None:
    ours, theirs = (np.unique(_months(starts[~np.isnat(starts)])) for starts in (current, past))
    # A start on 31 May has its climate in the starts of early June.
    near = np.concatenate([_months(past + shift) for shift in (-_HALF_MONTH, _HALF_MONTH)]) if is_by_days else theirs
    if not np.isin(ours, [*theirs, *near]).any():
        ours_named, theirs_named = (", ".join(MONTH_NAMES[month] for month in months) for months in (ours, theirs))
        raise _error(
            f"The forecast starts in {ours_named}, but its hindcast starts in {theirs_named}. A model's climate "
            "depends on the start. Give the hindcast of the same start month."
        )


def _check_cases(pairs: Pairs, is_past: np.ndarray, climatology: Climatology) -> None:
    keys = pairs.cases.keys
    is_whole = ~keys[INCOMPLETE].to_numpy() if INCOMPLETE in keys else np.ones(keys.height, bool)
    timeline, is_current = climatology.timeline(keys), ~is_past & is_whole
    if not is_current.any():
        raise _error("The forecast has none of the periods that were made of its hindcast. Check seasons= or days=.")
    is_alone = is_current & ~np.isin(timeline.series, timeline.series[is_past & is_whole])
    labels = keys.select(present(keys, (*TIME_OF_YEAR, *LEADS, *MODELS)) or present(keys, ["date"]))
    if (is_alone == is_current).all():
        ours, theirs = (ENGLISH.row(labels.row(int(side.argmax()), named=True)) for side in (is_current, is_past))
        raise _error(
            f"The hindcast has none of the forecast's times of year and leads. The forecast has {ours}, and the "
            f"hindcast has {theirs}, for example. Give the hindcast of the same start."
        )
    if is_alone.any():
        text = Text("The hindcast lacks some of the forecast's times of year or leads, such as {example:row}.")
        warn(text, example=labels.row(int(is_alone.argmax()), named=True))
    years, past_years = timeline.years_of(is_current), timeline.years_of(is_past & is_whole)
    if not pairs.keeps_unobserved and (pairs.partner_layer[is_current] < 0).all():
        raise TablevalError(
            f"The observations do not cover the forecast of {ENGLISH.span(years)}. To verify it, give observations "
            "that do. To calibrate it before then, use outlook, or pass keep_unobserved=True.",
            arguments=["keep_unobserved"],
        )
    text = Text("The hindcast of {past:span} gives the climate, and only the forecasts of {years:span} are scored.")
    if pairs.keeps_unobserved:
        text = Text("The hindcast of {past:span} gives the climate for the forecasts of {years:span}.")
    log_step(text, past=past_years, years=years)


def _distance(moments: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each moment to the nearest of the others."""
    others = np.unique(others[~np.isnat(others)])
    after = np.searchsorted(others, moments).clip(max=len(others) - 1)
    return np.minimum(np.abs(moments - others[after]), np.abs(moments - others[(after - 1).clip(0)]))


def _years(moments: np.ndarray) -> np.ndarray:
    return moments.astype("datetime64[Y]").astype(int) + 1970


def _months(moments: np.ndarray) -> np.ndarray:
    """Counted from 0 for January."""
    return moments.astype("datetime64[M]").astype(int) % 12


def _error(message: str) -> TablevalError:
    return TablevalError(message, arguments=["hindcast"])
