"""Both sides by the same periods."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import ENGLISH
from tableval.core.log import emit, log_step, warn
from tableval.model.cube import INCOMPLETE, Cube
from tableval.model.keys import present, without
from tableval.prepare.alignment.period_events import (
    DATES_MATCHED,
    DATES_SPACED_APART,
    SEASON_AND_MONTH,
    SEASONS_NOT_COVERED,
    STAMP_AS_SEASON,
    AddedUp,
    PeriodAssumed,
    SetAside,
    StampsApart,
    StampsAsMonths,
    YearOfFirstMonth,
)
from tableval.prepare.alignment.units import convert
from tableval.prepare.alignment.variables import SIDES, Variables
from tableval.prepare.matching import check_seasons
from tableval.prepare.periods.adding import NOT_ADDITIVE, How
from tableval.prepare.periods.indices import index_months
from tableval.prepare.periods.months import (
    is_within_months,
    require_steps,
    stamps_to_months,
    steps_to_months,
    time_step,
)
from tableval.prepare.periods.seasons import Runs, months_to_seasons, read_seasons
from tableval.schema.columns import TIME_OF_YEAR, role_of
from tableval.schema.periods import MONTH_NAMES, season_months, stand_for_months
from tableval.schema.units import MILLIMETRES, Units


@dataclass
class PeriodMatcher:
    """Brings the two sides to the longer of their periods. A side goes by the column of its amounts."""

    variables: Variables
    how: dict[str, How]
    units: Units | None  # what both sides are converted to
    added_up: set[str] = field(default_factory=set)  # the sides whose own months became seasons

    def match(self, forecast: Cube, observed: Cube, seasons: Runs | None, every_season: bool) -> tuple[Cube, Cube]:
        if seasons and time_step(forecast.layers.keys) == "year":
            observed = self._in_seasons(observed, "obs", seasons, every_season)
        elif seasons:
            forecast = self._in_seasons(forecast, "pred", seasons, every_season)
        forecast, observed = self._match(forecast, observed)
        return self._converted(forecast, "pred", observed), self._converted(observed, "obs", forecast)

    def _in_seasons(self, cube: Cube, side: str, runs: Runs, every_season: bool) -> Cube:
        step, daily = time_step(cube.layers.keys), is_within_months(cube.layers.keys)
        if step in ("month", "date"):
            cube = self._to_seasons(
                self._to_months(cube, side, "season") if step == "date" else cube, side, runs, daily
            )
        held = cube.layers.keys["season"] if "season" in cube.names else pl.Series([], dtype=pl.String)
        # A season that runs past the last lead is not forecast.
        wanted = held.is_in(list(runs)) & ~cube.layers.keys.get_column(INCOMPLETE, default=pl.Series([False]))
        if not wanted.any():
            raise TablevalError(
                f"seasons= asks for {show_list(runs)}, but the {ENGLISH.say(SIDES[side])} are for "
                f"{show_list(held.unique().sort()) or 'whole years'}. Leave seasons= out, or give monthly values.",
                arguments=["seasons"],
            )
        if every_season and (absent := [season for season in runs if season not in held.filter(wanted)]):
            warn(SEASONS_NOT_COVERED, side=SIDES[side], seasons=absent)
        return _only(cube, wanted)

    def _converted(self, cube: Cube, side: str, other: Cube) -> Cube:
        if self.units is None or side not in self.variables.amounts:
            return cube
        keys, periods = cube.layers.keys, other.layers.keys.select(present(other.layers.keys, TIME_OF_YEAR)).unique()
        is_assumed = time_step(keys) == "year" and periods.height == 1
        return convert(cube, side, self.units, keys.join(periods, how="cross") if is_assumed else None)

    def _as_totals(self, cube: Cube, side: str) -> Cube:
        """Rain is added up in mm, so that each part of a period counts by its length."""
        if self.units is None or self.units.quantity != "water":
            return cube
        return convert(cube, side, self.units if self.units.is_total else MILLIMETRES)

    def _match(self, forecast: Cube, observed: Cube) -> tuple[Cube, Cube]:
        ours, theirs = time_step(forecast.layers.keys), time_step(observed.layers.keys)
        if ours == theirs == "date" and not _stamped_apart(forecast.layers.keys, observed.layers.keys):
            _check_spacing(forecast.layers.keys["date"], observed.layers.keys["date"])
            log_step(DATES_MATCHED)
            return forecast, observed
        daily = is_within_months(forecast.layers.keys), is_within_months(observed.layers.keys)
        if ours == "date" and (theirs != "year" or "year" not in forecast.names):
            forecast = self._to_months(forecast, "pred", theirs)
        if theirs == "date":
            observed = self._to_months(observed, "obs", ours)
        if ours == "season" and theirs in ("month", "date"):
            observed = self._to_seasons(observed, "obs", _runs_of(forecast, "pred"), daily[1])
        elif theirs == "season" and ours in ("month", "date"):
            forecast = self._to_seasons(forecast, "pred", _runs_of(observed, "obs"), daily[0])
        elif "year" in (ours, theirs) and ours != theirs:
            emit(PeriodAssumed(*(SIDES[side] for side in (("pred", "obs") if ours == "year" else ("obs", "pred")))))
        check_seasons(forecast.layers, observed.layers)
        for role in TIME_OF_YEAR:
            if role in forecast.names and role in observed.names:
                observed = _only(observed, observed.layers.keys[role].is_in(forecast.layers.keys[role].implode()))
        return forecast, observed

    def _require_amounts(self, side: str, step: str, periods: str) -> None:
        if side not in self.variables.amounts:
            argument = "f" if side == "pred" else "o"
            raise TablevalError(
                f"The {ENGLISH.say(SIDES[side])} are {step} categories or probabilities, which cannot be added up "
                f"over {periods}. Give {step} amounts (and name them with {argument}=), or use tables that are for "
                "the same periods.",
                arguments=[argument],
            )

    def _tell(self, cube: Cube, side: str, seasons: list[str], step: str = "month") -> None:
        if not (seasons and index_months(cube.variables[side]) == len(season_months(seasons[0]) or ())):
            emit(AddedUp(SIDES[side], self.how[side], seasons, step))
        if dropped := [name for name in cube.variables if role_of(name) in NOT_ADDITIVE]:
            emit(SetAside(dropped, daily=not seasons))

    def _to_months(self, cube: Cube, side: str, other_step: str) -> Cube:
        dates = cube.layers.keys["date"].drop_nulls().unique().sort()
        if not stand_for_months(dates):
            self._require_amounts(side, "daily", "months")
            steps = require_steps(cube)
            cube = self._as_totals(cube, side)
            self._tell(cube, side, [], steps.kind)
            return steps_to_months(cube, [side], self.how[side])
        apart = other_step == "month" and (dates.dt.year() * 12 + dates.dt.month()).diff().min() != 1
        emit((StampsApart if apart else StampsAsMonths)(SIDES[side], cube.names["date"]))
        return stamps_to_months(cube)

    def _to_seasons(self, monthly: Cube, side: str, runs: Runs, from_days: bool) -> Cube:
        months = monthly.layers.keys["month"].drop_nulls().unique().sort().to_list()
        holding = [season for season, run in runs.items() if len(months) == 1 and months[0] in run]
        if side == "obs" and len(holding) == 1 and not from_days:
            return _restamp(monthly, months[0], holding[0], runs[holding[0]])
        covered = {season: run for season, run in runs.items() if set(run) <= set(months)}
        if not covered:
            raise TablevalError(
                f"The {ENGLISH.say(SIDES[side])} have the months {show_list(MONTH_NAMES[m - 1] for m in months)}, "
                f"which do not make up the season {show_list(runs)}. Use data for every month of the season, or "
                "replace the month column with a season column if the values are seasonal already."
            )
        self._require_amounts(side, "monthly", show_list(covered))
        seasonal = months_to_seasons(self._as_totals(monthly, side), covered, [side], self.how[side], from_days)
        if seasonal.layers.keys[INCOMPLETE].all():
            raise TablevalError(
                f"No year of the {ENGLISH.say(SIDES[side])} has a value for every month of {show_list(covered)}; they "
                f"begin {monthly.layers.show(0)}. Check for missing values, and that any lead_time counts months."
            )
        self._tell(monthly, side, list(covered))
        self.added_up |= set() if from_days else {side}
        if crossing := [season for season, run in covered.items() if run[-1] < run[0]]:
            emit(YearOfFirstMonth(crossing))
        return seasonal


def _only(cube: Cube, wanted: pl.Series) -> Cube:
    return cube if wanted.fill_null(False).all() else cube.take(np.flatnonzero(wanted.fill_null(False).to_numpy()))


def _runs_of(seasonal: Cube, side: str) -> Runs:
    runs = read_seasons(seasonal.layers.keys["season"].drop_nulls().unique().sort().to_list())
    if "month" in seasonal.names:
        warn(SEASON_AND_MONTH, side=SIDES[side], seasons=list(runs))
    return runs


def _restamp(observed: Cube, month: int, season: str, run: list[int]) -> Cube:
    if len(run) > 1:
        warn(STAMP_AS_SEASON, month=[month], season=season)
    layers = observed.layers
    stamps = [layers.names[role] for role in ("year", "month", "season", "date") if role in layers.names]
    added = [pl.repeat(season, layers.height, eager=True).alias("season")]
    if "year" in layers.names:
        added.insert(0, layers.keys["year"] - int(month < run[0]))
    kept = replace(observed, columns=[name for name in observed.columns if name not in stamps])
    return kept.with_layers(pl.DataFrame([*without(layers.frame, stamps), *added]))


def _stamped_apart(forecast: pl.DataFrame, observed: pl.DataFrame) -> bool:
    """Whether both sides are monthly, but stamp their months on different days."""
    if not (stand_for_months(forecast["date"]) and stand_for_months(observed["date"])):
        return False
    return not stand_for_months(pl.concat([forecast["date"], observed["date"]]), any_day=True)


def _check_spacing(forecast: pl.Series, observed: pl.Series) -> None:
    if not forecast.dtype == observed.dtype == pl.Datetime:
        return
    ours, theirs = (
        (dates.unique().sort().diff().dt.total_hours() / 24).to_frame().min().item() for dates in (forecast, observed)
    )
    # A yearly forecast beside weekly or monthly observations is the usual hindcast, and no sign of trouble.
    if ours and theirs and max(ours, theirs) > 1.5 * min(ours, theirs) and (ours < 360 or theirs <= 1):
        warn(DATES_SPACED_APART, forecast=ours, observed=theirs)
