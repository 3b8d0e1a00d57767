"""Both sides by the same periods."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import ENGLISH, Text
from tableval.core.log import Step, emit, log_step, warn
from tableval.model.calendars import DAY
from tableval.model.columns import PRED_VARIANCE, TIME_OF_YEAR, role_of
from tableval.model.cube import INCOMPLETE, Cube
from tableval.model.keys import present, without
from tableval.model.months import MONTH_NAMES, month_run, season_label, season_months, stand_for_months
from tableval.model.periods import Periods, resolve_periods
from tableval.model.spans import Days, Span, read_days, read_span, spans_until
from tableval.model.units import MILLIMETRES, Units
from tableval.prepare.aggregate.adding import NOT_ADDITIVE, How
from tableval.prepare.aggregate.months import (
    Seasons,
    index_months,
    months_to_seasons,
    read_seasons,
    require_steps,
    stamps_to_months,
    steps_to_months,
)
from tableval.prepare.aggregate.spans import (
    has_a_value_per_span,
    in_every_year,
    intervals_of,
    label_spans,
    onto_intervals,
    steps_to_spans,
    with_spans,
)
from tableval.prepare.aggregate.steps import by_own_steps, is_total, with_stated_periods
from tableval.prepare.alignment.units import convert
from tableval.prepare.alignment.variables import SIDES, Contents
from tableval.prepare.matching import check_seasons

_ADDED_UP = {
    ("sum", "step"): Text("Summed the {side} over each month, leaving no value where a part of it is missing."),
    ("mean", "step"): Text("Averaged the {side} over each month, leaving no value where a part of it is missing."),
    ("sum", "day"): Text("Summed the daily {side} over each month, leaving no value where a day is missing."),
    ("mean", "day"): Text("Averaged the daily {side} over each month, leaving no value where a day is missing."),
    ("sum", "month"): Text(
        "Summed the monthly {side} over {seasons:periods}, leaving no value where a month is missing."
    ),
    ("mean", "month"): Text(
        "Averaged the monthly {side} over {seasons:periods}, leaving no value where a month is missing."
    ),
    ("sum", "span"): Text("Summed the {side} over each span of days, leaving no value where a part of it is missing."),
    ("mean", "span"): Text(
        "Averaged the {side} over each span of days, leaving no value where a part of it is missing."
    ),
}


class AddedUp(Step):
    """Shorter periods became longer ones. The report repeats these steps."""


@dataclass(frozen=True)
class AskedPeriods:
    """The periods that the user asked for. With none, both sides are brought to the longer of their own."""

    seasons: Seasons | None = None
    are_named: bool = False  # whether each of the seasons was asked for by name
    days: Days | None = None


def read_asked_periods(seasons: str | Iterable[str] | int | None, days: object = None) -> AskedPeriods:
    if days is not None:
        if seasons is not None:
            raise TablevalError("Give seasons= or days=, and not both.", arguments=["seasons", "days"])
        return AskedPeriods(days=read_days(days))
    if seasons is None:
        return AskedPeriods()
    if not isinstance(seasons, int | Integral):
        return AskedPeriods(read_seasons(seasons), are_named=True)
    if isinstance(seasons, bool) or not 1 <= int(seasons) <= 12:
        raise TablevalError(
            f"seasons= takes a number of months from 1 to 12, or names such as 'OND', but got {seasons!r}.",
            arguments=["seasons"],
        )
    return AskedPeriods({season_label(run): run for run in (month_run(first, int(seasons)) for first in range(1, 13))})


def by_step(
    systems: list[Cube], observed: Cube, contents: Contents, accumulated: bool | None, asked: AskedPeriods
) -> tuple[list[Cube], Cube]:
    """Each side with its periods, and each value for its own step."""
    observed = with_stated_periods(observed, "obs")
    for_spans = asked.days is not None
    systems = [with_stated_periods(cube, "pred", in_days=for_spans) for cube in systems]
    if "pred" in contents.amounts:
        summing = for_spans or not observed.periods.is_within_months
        totals, systems = systems, [by_own_steps(cube, ["pred"], accumulated, summing, for_spans) for cube in systems]
        for before, after in zip(totals, systems, strict=True):
            if PRED_VARIANCE in before.variables and after.variables["pred"].read is not before.variables["pred"].read:
                raise TablevalError(
                    "The variances of running totals do not give those of their steps. Give each period's own amount.",
                    arguments=["variance", "accumulated"],
                )
    if "obs" in contents.amounts:
        observed = by_own_steps(observed, ["obs"], None if observed.variables["obs"].is_accumulated else False)
    return systems, _without_idle_lead(observed)


@dataclass
class PeriodMatcher:
    """Brings the two sides to the same periods. A side goes by the column of its amounts, `pred` or `obs`."""

    contents: Contents
    how: dict[str, How]
    units: Units | None  # what both sides are converted to
    # The sides whose values were added up to meet values that the other side had for the whole period.
    added_up: set[str] = field(default_factory=set)

    def match(self, forecast: Cube, observed: Cube, asked: AskedPeriods) -> tuple[Cube, Cube]:
        if asked.days is not None:
            forecast = self._in_spans(forecast, asked.days)
        elif asked.seasons and forecast.periods.kind == "year":
            observed = self._in_seasons(observed, "obs", asked.seasons, asked.are_named)
        elif asked.seasons:
            forecast = self._in_seasons(forecast, "pred", asked.seasons, asked.are_named)
        if _are_matched_by_date(forecast, observed):
            observed = self._onto_dates(observed, forecast)
        elif asked.days is not None:
            raise _not_by_days("obs", observed.periods)
        else:
            forecast, observed = self._in_longer_periods(forecast, observed)
        return self._converted(forecast, "pred", observed), self._converted(observed, "obs", forecast)

    def _in_spans(self, forecast: Cube, days: Days) -> Cube:
        periods = forecast.periods
        if not periods.is_within_months or np.isnat(periods.start).all():
            raise _not_by_days("pred", periods)
        held = forecast.layers.keys.get_column("days", default=pl.Series([], dtype=pl.String))
        last_day = max((span.last for span in map(read_span, held.unique()) if span), default=0)
        reached = [span.label for span in spans_until(days, last_day)]
        # Spans of one length need not be all there, as in a file of the weeks 3 and 4.
        are_held = set(reached) <= set(held.unique()) or (isinstance(days, int) and held.is_in(reached).all())
        if has_a_value_per_span(forecast, days):
            forecast = label_spans(forecast, days)
        elif reached and are_held:
            forecast = _only(forecast, held.is_in(reached))
        else:
            self._require_amounts("pred", "daily", "spans of days")
            self._say_added(forecast, "pred", "span")
            forecast = steps_to_spans(self._as_totals(forecast, "pred"), days, ["pred"], self.how["pred"])
            self.added_up.add("pred")
        if isinstance(days, tuple):
            made = set(forecast.layers.keys["days"].unique())
            if absent := [span.label for span in days if span.label not in made]:
                text = Text("The forecasts do not cover the days {spans:list}, which the result therefore lacks.")
                warn(text, spans=absent)
        return forecast

    def _onto_dates(self, observed: Cube, forecast: Cube) -> Cube:
        """The observations of the forecast's own days, spans or hours."""
        ours, theirs = forecast.periods, observed.periods
        if "days" not in forecast.names and not _needs_combining(forecast, observed):
            _check_equal_dates(forecast, observed)
            log_step(Text("Matched each forecast with the observation of the same date."))
            return observed
        intervals = intervals_of(forecast)
        if theirs.kind == "unknown":
            observed = _as_spans_of(observed, intervals)
        elif "days" in forecast.names and ("pred" not in self.contents.amounts or PRED_VARIANCE in forecast.variables):
            # Issued probabilities are held against the whole record.
            intervals = in_every_year(intervals, observed)
        if "days" not in forecast.names and ours.kind in ("dekad", "pentad"):
            text = Text(
                "By their dates the forecasts are for dekads or pentads, and the observations were combined over "
                "those. If each forecast is for a single day, say days=1."
            )
            warn(text)
        are_shorter = bool(observed.periods.step < np.fmax.reduce(ours.end - ours.start))
        if are_shorter and observed.periods.kind in ("day", "hours"):
            self._require_amounts("obs", "daily", "spans of days")
        amounts = ["obs"] if "obs" in self.contents.amounts else []
        steps = self._as_totals(observed, "obs") if are_shorter else observed
        combined = onto_intervals(steps, intervals, amounts, self.how["obs"])
        if combined is None or not combined.variables:
            raise TablevalError(
                f"No observation lies within the periods of the forecast. Its dates are {_dates_in_words(forecast)}, "
                f"and those of the observations {_dates_in_words(observed)}. Give observations for each of its days, "
                "or for the same spans."
            )
        if INCOMPLETE in combined.layers.keys:
            self._say_added(observed, "obs", "span")
            self.added_up.add("obs")
        return combined

    def _in_seasons(self, cube: Cube, side: str, seasons: Seasons, are_named: bool) -> Cube:
        periods = cube.periods
        if periods.named_by in ("month", "date"):
            monthly = self._to_months(cube, side, "season") if periods.is_dated else cube
            cube = self._to_seasons(monthly, side, seasons, periods.is_within_months)
        held = cube.layers.keys["season"] if "season" in cube.names else pl.Series([], dtype=pl.String)
        # A season that runs past the last lead is not forecast.
        wanted = held.is_in(list(seasons)) & ~cube.layers.keys.get_column(INCOMPLETE, default=pl.Series([False]))
        if not wanted.any():
            raise TablevalError(
                f"seasons= asks for {show_list(seasons)}, but the {ENGLISH.say(SIDES[side])} are for "
                f"{show_list(held.unique().sort()) or 'whole years'}. Leave seasons= out, or give monthly values.",
                arguments=["seasons"],
            )
        if are_named and (absent := [season for season in seasons if season not in held.filter(wanted)]):
            text = Text(
                "The {side} do not cover all the months of {seasons:periods}, which the result therefore lacks."
            )
            warn(text, side=SIDES[side], seasons=absent)
        return _only(cube, wanted)

    def _in_longer_periods(self, forecast: Cube, observed: Cube) -> tuple[Cube, Cube]:
        ours, theirs = forecast.periods.named_by, observed.periods.named_by
        from_days = {"pred": forecast.periods.is_within_months, "obs": observed.periods.is_within_months}
        if ours == "date" and (theirs != "year" or "year" not in forecast.names):
            forecast = self._to_months(forecast, "pred", "month" if from_days["obs"] else theirs)
        if theirs == "date":
            observed = self._to_months(observed, "obs", "month" if from_days["pred"] else ours)
        if ours == "season" and theirs in ("month", "date"):
            observed = self._to_seasons(observed, "obs", _seasons_of(forecast, "pred"), from_days["obs"])
        elif theirs == "season" and ours in ("month", "date"):
            forecast = self._to_seasons(forecast, "pred", _seasons_of(observed, "obs"), from_days["pred"])
        elif "year" in (ours, theirs) and ours != theirs:
            text = Text(
                "The {side} name no month or season, and were taken to be for that of the {other}. If that is right, "
                "give them a month or season column (read_table has assign=)."
            )
            side, other = ("pred", "obs") if ours == "year" else ("obs", "pred")
            warn(text, side=SIDES[side], other=SIDES[other])
        elif forecast.periods.kind == observed.periods.kind == "month":
            _check_quarters(forecast, observed)
        check_seasons(forecast.layers, observed.layers)
        for role in TIME_OF_YEAR:
            if role in forecast.names and role in observed.names:
                observed = _only(observed, observed.layers.keys[role].is_in(forecast.layers.keys[role].implode()))
        return forecast, observed

    def _to_months(self, cube: Cube, side: str, other_is_by: str) -> Cube:
        if cube.periods.is_within_months:
            self._require_amounts(side, "daily", "months")
            require_steps(cube)
            totals = self._as_totals(cube, side)
            self._say_added(cube, side, "day" if cube.periods.kind == "day" else "step")
            return steps_to_months(totals, [side], self.how[side])
        dates = cube.layers.keys["date"].drop_nulls().unique().sort()
        if other_is_by == "month" and (dates.dt.year() * 12 + dates.dt.month()).diff().min() != 1:
            text = Text(
                "Took each {column!r} of the {side} to stand for its whole month. If they are for days or seasons, "
                "give them by month instead."
            )
            warn(text, side=SIDES[side], column=cube.names["date"])
        else:
            text = Text("Took each {column!r} of the {side} to stand for its whole month.")
            log_step(text, side=SIDES[side], column=cube.names["date"])
        return stamps_to_months(cube)

    def _to_seasons(self, monthly: Cube, side: str, seasons: Seasons, from_days: bool) -> Cube:
        months = _months_of(monthly)
        if side == "obs" and not from_days and (stamps := _stamps_of_seasons(months, seasons)):
            return _restamped(monthly, stamps, seasons)
        covered = {season: run for season, run in seasons.items() if set(run) <= set(months)}
        if not covered:
            raise TablevalError(
                f"The {ENGLISH.say(SIDES[side])} have the months {show_list(MONTH_NAMES[m - 1] for m in months)}, "
                f"which do not make up the season {show_list(seasons)}. Use data for every month of the season, or "
                "replace the month column with a season column if the values are seasonal already."
            )
        self._require_amounts(side, "monthly", show_list(covered))
        seasonal = months_to_seasons(self._as_totals(monthly, side), covered, [side], self.how[side], from_days)
        if seasonal.layers.keys[INCOMPLETE].all():
            raise TablevalError(
                f"No year of the {ENGLISH.say(SIDES[side])} has a value for every month of {show_list(covered)}; they "
                f"begin {monthly.layers.show(0)}. Check for missing values, and that any lead_time counts months."
            )
        self._say_added(monthly, side, "month", list(covered))
        if not from_days:
            self.added_up.add(side)
        if crossing := [season for season, run in covered.items() if run[-1] < run[0]]:
            log_step(Text("The year of {seasons:periods} was taken as that of its first month."), seasons=crossing)
        return seasonal

    def _converted(self, cube: Cube, side: str, other: Cube) -> Cube:
        if self.units is None or side not in self.contents.amounts:
            return cube
        named = other.layers.keys.select(present(other.layers.keys, TIME_OF_YEAR)).unique()
        is_assumed = cube.periods.kind == "year" and named.height == 1
        periods = resolve_periods(cube.layers.keys.join(named, how="cross")) if is_assumed else cube.periods
        return convert(cube, side, self.units, periods)

    def _as_totals(self, cube: Cube, side: str) -> Cube:
        """Rain is added up in mm, so that each part of a period counts by its length."""
        if self.units is None or self.units.quantity != "water" or side not in self.contents.amounts:
            return cube
        return convert(cube, side, self.units if self.units.is_total else MILLIMETRES, cube.periods)

    def _require_amounts(self, side: str, step: str, periods: str) -> None:
        if side not in self.contents.amounts:
            argument = "f" if side == "pred" else "o"
            raise TablevalError(
                f"The {ENGLISH.say(SIDES[side])} are {step} categories or probabilities, which cannot be added up "
                f"over {periods}. Give {step} amounts (and name them with {argument}=), or use tables that are for "
                "the same periods.",
                arguments=[argument],
            )

    def _say_added(self, cube: Cube, side: str, parts: str, seasons: list[str] | None = None) -> None:
        is_index = seasons and index_months(cube.variables[side]) == len(season_months(seasons[0]) or ())
        if not is_index:
            emit(AddedUp(_ADDED_UP[self.how[side], parts], side=SIDES[side], seasons=seasons))
        if dropped := [name for name in cube.variables if role_of(name) in NOT_ADDITIVE]:
            if seasons:
                log_step(Text("Set aside the monthly {columns:list}, which cannot be added up."), columns=dropped)
            else:
                log_step(Text("Set aside the daily {columns:list}, which cannot be added up."), columns=dropped)


def _only(cube: Cube, wanted: pl.Series) -> Cube:
    wanted = wanted.fill_null(False)
    return cube if wanted.all() else cube.take(wanted.arg_true().to_numpy())


def _without_idle_lead(observed: Cube) -> Cube:
    """A lead that tells no two observations apart would only keep them from the forecasts of other leads."""
    layers = observed.layers
    others = [role for role in layers.names if role != "lead_time"]
    if "lead_time" not in layers.names or not others:
        return observed
    if layers.keys.n_unique(others) < layers.keys.n_unique(list(layers.names)):
        return observed
    labels = without(layers.frame, [layers.names["lead_time"]])
    return observed.with_layers(labels).with_periods(observed.periods.timing)


def _are_matched_by_date(forecast: Cube, observed: Cube) -> bool:
    """Otherwise one side is for months or longer, or both stamp their months on different days."""
    ours, theirs = forecast.periods, observed.periods
    if not (ours.is_dated and theirs.is_dated):
        return False
    dates = [cube.layers.keys["date"].unique() for cube in (forecast, observed)]
    if ours.kind == theirs.kind == "month":
        return stand_for_months(pl.concat(dates), any_day=True)
    if ours.kind == "month":
        # One date shows nothing, and observations that are weeks apart make no months.
        return len(dates[0]) == 1 or theirs.kind in ("unknown", "span")
    return theirs.kind != "month" or len(dates[1]) == 1 or ours.kind == "unknown"


def _is_for_whole_steps(cube: Cube, side: str) -> bool:
    """Whether values are known to be no instants."""
    is_stated = bool(cube.periods.timing.length) or cube.periods.kind in ("span", "dekad", "pentad")
    return is_stated or (side in cube.variables and is_total(cube.variables[side]))


def _needs_combining(forecast: Cube, observed: Cube) -> bool:
    """Whether a forecast that has no spans is known to be for longer periods than the observations."""
    ours, theirs = forecast.periods, observed.periods
    if ours.kind in ("month", "unknown") or theirs.kind in ("month", "unknown") or not theirs.step < ours.step:
        return False
    if ours.kind == theirs.kind != "hours":
        return False
    return _is_for_whole_steps(forecast, "pred") or _is_for_whole_steps(observed, "obs")


def _check_equal_dates(forecast: Cube, observed: Cube) -> None:
    """Raise or warn where values of the same date may be for periods of different lengths."""
    ours, theirs = forecast.periods, observed.periods
    sides = (("pred", ours, theirs), ("obs", theirs, ours))
    for side, longer, shorter in sides:
        is_instant = longer.timing.length is not None and not longer.timing.length
        is_sparse = longer.kind == "unknown" and longer.spacing is not None and longer.spacing > DAY
        if shorter.kind in ("day", "hours") and is_sparse and not is_instant:
            assert longer.spacing is not None
            raise TablevalError(
                f"The {ENGLISH.say(SIDES[side])} are {longer.spacing / DAY:g} days apart, and do not say how many days "
                "each value is for. Say so, as in days=7 for weeks that begin on their dates, or days=1 for single "
                "days.",
                arguments=["days"],
            )
    are_whole = _is_for_whole_steps(forecast, "pred") or _is_for_whole_steps(observed, "obs")
    if are_whole and "month" not in (ours.kind, theirs.kind) and theirs.step > 1.5 * ours.step:
        if theirs.kind in ("dekad", "pentad"):
            raise TablevalError(
                f"The observations are for {theirs.kind}s, and the forecasts for shorter steps. Give daily "
                "observations, or make months or seasons of both with seasons=.",
                arguments=["seasons"],
            )
        raise TablevalError(
            f"Each observation is for {_in_words(theirs.step)}, and each forecast for {_in_words(ours.step)}. Add the "
            f"forecast up with days={max(round(theirs.step / DAY), 1)}, or give observations of its own steps.",
            arguments=["days"],
        )
    if ours.timing.length and ours.step == theirs.step:
        return
    apart = [_days_between(cube.layers.keys["date"]) for cube in (forecast, observed)]
    # A yearly forecast beside weekly or monthly observations is the usual hindcast, and no sign of trouble.
    if all(apart) and max(apart) > 1.5 * min(apart) and (apart[0] < 360 or apart[1] <= 1):
        text = Text(
            "The forecasts are {forecast:g} days apart and the observations {observed:g}, and equal dates were paired. "
            "If they are for periods of different lengths, add up the shorter ones first."
        )
        warn(text, forecast=apart[0], observed=apart[1])


def _in_words(length: np.timedelta64) -> str:
    return f"{length / DAY:g} days" if length > DAY else f"{24 * (length / DAY):g} h"


def _dates_in_words(cube: Cube) -> str:
    dates = cube.layers.keys["date"].drop_nulls().sort()
    return (
        " to ".join(dict.fromkeys(str(dates[at]).removesuffix(" 00:00:00") for at in (0, -1))) if len(dates) else "none"
    )


def _days_between(dates: pl.Series) -> float:
    """The least time between two dates; 0 if there is none."""
    if dates.dtype != pl.Datetime:
        return 0
    return (dates.unique().sort().diff().dt.total_hours() / 24).to_frame().min().item() or 0


def _as_spans_of(observed: Cube, intervals: pl.DataFrame) -> Cube:
    """Observations that do not say how long they are for, taken as those of the forecast's spans."""
    lengths = (intervals["end"] - intervals["start"]).dt.total_days().unique().to_list()
    length, spacing = max(lengths), observed.periods.spacing
    # Values a week apart could be weeks, or fortnights that overlap.
    could_be_parts = spacing is not None and spacing < length * DAY and not length * DAY % spacing
    if len(lengths) > 1 or could_be_parts or np.isnat(observed.periods.start).all():
        raise TablevalError(
            f"The observations have the dates {_dates_in_words(observed)}, and do not say how many days each is "
            "for. Give daily ones, with dates written as YYYY-MM-DD, or add a column 'days' that holds '1-7' for weeks "
            "that begin on their dates (read_table has assign=).",
            arguments=["assign"],
        )
    if length > 1:
        text = Text(
            "The observations do not say how many days each is for. Each was taken to be for the {days} days that "
            "begin on its date. To confirm, add a column 'days' that holds '1-{days}' (read_table has assign=)."
        )
        warn(text, days=length)
    return with_spans(observed, [Span(1, length)] * len(observed.periods.start), from_start=False)


def _not_by_days(side: str, periods: Periods) -> TablevalError:
    held = "have dates that cannot be read" if periods.kind == "unknown" else f"are by {periods.kind}"
    hint = " If the lead counts days or hours, call it 'lead_days' or 'lead_hours'." if periods.has_starts else ""
    if periods.kind == "year":
        held, hint = "have no column 'date'", " Date each week by its first day."
    return TablevalError(
        f"days= needs values with dates, written as YYYY-MM-DD, but the {ENGLISH.say(SIDES[side])} {held}. Give daily "
        f"or weekly ones, or leave days= out.{hint}",
        arguments=["days"],
    )


def _months_of(monthly: Cube) -> list[int]:
    return monthly.layers.keys["month"].drop_nulls().unique().sort().to_list()


def _are_quarters(months: list[int]) -> bool:
    return len(months) == 4 and set(np.diff(months)) == {3}


def _check_quarters(forecast: Cube, observed: Cube) -> None:
    """Resampling to quarters leaves a value every three months, which looks like that of one month."""
    ours, theirs = _months_of(forecast), _months_of(observed)
    if _are_quarters(theirs) and not set(ours) <= set(theirs):
        seasons = [season_label(month_run(month, 3)) for month in theirs]
        raise TablevalError(
            f"The observations have a value every three months, in {show_list(MONTH_NAMES[m - 1] for m in theirs)}, "
            "and the forecasts are for other months too. If the observations are for seasons, name those, as in "
            f"seasons='{seasons[-1]}'. If they are for single months, keep only the forecasts for those months.",
            arguments=["seasons"],
        )
    if _are_quarters(ours) and len(theirs) > len(ours) and "lead_time" not in forecast.names:
        text = Text(
            "The forecasts have a value every three months, and each was taken to be for one month. If they are for "
            "seasons, give them a season column in place of the month."
        )
        warn(text)


def _seasons_of(seasonal: Cube, side: str) -> Seasons:
    seasons = read_seasons(seasonal.layers.keys["season"].drop_nulls().unique().sort().to_list())
    if "month" in seasonal.names:
        text = Text(
            "The {side} have both a season and a month, and were taken to be for the whole of {seasons:periods}. Drop "
            "the column that is not their period."
        )
        warn(text, side=SIDES[side], seasons=list(seasons))
    return seasons


def _stamps_of_seasons(months: list[int], seasons: Seasons) -> dict[int, str]:
    """The season that each month stamps, in a record with one value a year or a quarter. Empty for any other."""
    if len(months) > 1 and not (_are_quarters(months) and {len(run) for run in seasons.values()} == {3}):
        return {}
    holding = {month: [season for season, run in seasons.items() if month in run] for month in months}
    if any(len(found) > 1 for found in holding.values()):
        return {}
    return {month: found[0] for month, found in holding.items() if found}


def _restamped(observed: Cube, stamps: dict[int, str], seasons: Seasons) -> Cube:
    is_yearly = len(_months_of(observed)) == 1
    for month, season in stamps.items():
        if not is_yearly:
            text = Text(
                "The observations have a value every three months. That of {month:month} was taken to be for the whole "
                "of {season:season}. If it is for other months, give the observations a season column."
            )
            warn(text, month=month, season=season)
        elif len(seasons[season]) > 1:
            text = Text(
                "The observations have one value a year, stamped {month:periods}, taken as that of {season:season}. "
                "If they are for that month alone, use observations of the whole season instead."
            )
            warn(text, month=[month], season=season)
    observed = _only(observed, observed.layers.keys["month"].is_in(list(stamps)))
    layers, months = observed.layers, observed.layers.keys["month"]
    replaced = [layers.names[role] for role in present(layers.keys, ("year", "month", "season", "date"))]
    added = [months.replace_strict(stamps).alias("season")]
    if "year" in layers.names:
        is_next_year = {month: int(month < seasons[season][0]) for month, season in stamps.items()}
        added.insert(0, layers.keys["year"] - months.replace_strict(is_next_year, return_dtype=pl.Int32))
    kept = replace(observed, columns=[name for name in observed.columns if name not in replaced])
    return kept.with_layers(pl.DataFrame([*without(layers.frame, replaced), *added]))
