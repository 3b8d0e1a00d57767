"""Checks that need the whole table. They are made once, from the notes of all its parts."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Caution, emit, warn
from tableval.engine.cases import Cases
from tableval.engine.notes import Amounts, Notes
from tableval.engine.plan import Plan
from tableval.engine.pooling import check_pooling
from tableval.io.opening import empty_table
from tableval.model.climatology import warn_if_scattered
from tableval.model.columns import MODELS

# Just under three, the ratio of a season's total to its monthly mean.
_UNIT_RATIO = 2.8
_FEW_CASES, _CLEAR_UNIT_RATIO = 10, 20
_KELVIN_OFFSETS, _HOTTEST_CELSIUS = (243, 303), 45
STRAY_DATES = 0.05  # leap days alone stay below this share


_VARIANCES_MISSING = Text(
    "Some forecasts have no 'pred_variance'. They count as single values in crps, crpss and rank_table, and are "
    "left out of spread_skill and wilson. Give them a variance, or drop their rows."
)


class UnitsDiffer(Caution):
    system: Mapping[str, Any]  # the system's label in each column that names it; empty if there is no such column
    forecast_mean: float
    observed_mean: float
    text = Text(
        "The forecasts average {forecast_mean:.4g} and the observations {observed_mean:.4g}, which "
        "suggests different units (mm/day and mm/month, a season's total and its mean, kelvin and Celsius). "
        "That would spoil scores of amounts, such as crps, mse and bias. Convert one side first."
    )
    of_system = Text(
        "The forecasts of {system:row} average {forecast_mean:.4g} and the observations {observed_mean:.4g}, which "
        "suggests different units (mm/day and mm/month, a season's total and its mean, kelvin and Celsius). "
        "That would spoil scores of amounts, such as crps, mse and bias. Convert one side first."
    )

    def wording(self) -> Text:
        return self.of_system if self.system else self.text


_ANOMALIES_OF_ONE_YEAR = Text(
    "{count:,} case is the only year of its place and time of year, so its anomalies are 0 on both sides and "
    "flatter the score. Give more years, or leave anomalies= out.",
    "{count:,} cases are the only year of their place and time of year, so their anomalies are 0 on both sides "
    "and flatter the score. Give more years, or leave anomalies= out.",
)
_FREQUENCIES_OF_ONE_YEAR = Text(
    '{count:,} case is the only year of its place and time of year, so with clim="local" its reference is its own '
    "outcome, and it has no case to be paired with. Give more years, or leave clim= out.",
    '{count:,} cases are the only year of their place and time of year, so with clim="local" their reference is '
    "their own outcome, and they have no case to be paired with. Give more years, or leave clim= out.",
)
_CLIMATOLOGY_LACKS_CASES = Text("climatology= has no other year for {count:cases}, which the skill scores leave out.")
_DAYS_WITHOUT_REFERENCE = Text(
    "{count:,} case falls on a day that no other year has, so the skill scores leave it out and the others have "
    "a thin reference. Give a daily record in climatology=, or use 'year' and a week's number.",
    "{count:,} cases fall on a day that no other year has, so the skill scores leave them out and the others have "
    "a thin reference. Give a daily record in climatology=, or use 'year' and a week's number.",
)
_SINGLE_MEMBERS = Text(
    "{count:,} case has only one member, so the fair scores leave it out.",
    "{count:,} cases have only one member, so the fair scores leave them out.",
)
_PROBABILITIES_NOT_COUNTED = Text(
    "The probabilities of {count:cases} are no whole number of their members, so they were not simply counted. "
    "A fair score flatters probabilities that were fitted, calibrated or regridded: leave fair=True out for those."
)


def note_amounts(cases: Cases) -> None:
    """The level of forecasts and observations, for each system apart, since one of them may be in other units."""
    labels = cases.frame.select(cases.layout.all_working(cases.layout.keys_in(MODELS)))
    systems, firsts = grouping.number_groups(labels, cases.frame.height)
    for number, row in enumerate(firsts.tolist()):
        of_system = cases.keep(pl.Series(systems == number)) if len(firsts) > 1 else cases
        assert of_system.members is not None
        system = tuple(values[row] for values in labels)
        cases.notes.amounts[system] = of_system.level or Amounts.of(of_system.members), Amounts.of(of_system.frame["y"])


def conclude(plan: Plan, notes: Notes) -> None:
    """Refuse a table that has nothing to score, and warn of what looks wrong in it."""
    if not notes.rows:
        raise empty_table()
    if not notes.cases and not plan.paired_on:
        used = dict.fromkeys(name for forecast in plan.forecasts.values() for name in forecast.columns)
        raise TablevalError(
            f"No case has both a forecast and an observation: in every row one of {show_list(used)} is missing. "
            "Check these columns, and that forecasts and observations cover the same places and years."
        )
    for doubt in sorted(notes.missing_codes, key=astuple):
        emit(doubt)
    # Beside other systems, one that never has a variance is simply a forecast of single values.
    bare = [system for *system, stated in notes.with_variance if not stated]
    if any(not system or (*system, True) in notes.with_variance for system in bare):
        warn(_VARIANCES_MISSING)
    _check_climate(plan, notes)
    check_pooling(plan, notes)
    if notes.single_members:
        warn(_SINGLE_MEMBERS, count=notes.single_members)
    # Rounded percentages that miss 100 are scaled, which moves a few of them off their count.
    if notes.uncounted > notes.sized / 3:
        warn(_PROBABILITIES_NOT_COUNTED, count=notes.uncounted)
    for labels, (forecast, observed) in notes.amounts.items():
        if _units_differ(forecast, observed, plan.anomalies):
            system = dict(zip(plan.layout.keys_in(MODELS), labels, strict=True))
            # Rounded as shown, so that the same cases summed in another order give an equal event.
            emit(UnitsDiffer(system, float(f"{forecast.mean:.4g}"), float(f"{observed.mean:.4g}")))


def _check_climate(plan: Plan, notes: Notes) -> None:
    warn_if_scattered(sorted(notes.reference_years))
    if notes.single_years:
        warn(_ANOMALIES_OF_ONE_YEAR, count=notes.single_years)
    if notes.single_outcomes:
        warn(_FREQUENCIES_OF_ONE_YEAR, count=notes.single_outcomes)
    lacking = notes.needing_reference - notes.with_reference
    if plan.calendar is None or not lacking:
        return
    if plan.calendar.record is not None and not notes.with_reference:
        raise TablevalError(
            "climatology= has no other year for any of the forecasts' places and times of year. "
            "Put it on the same grid and seasons: see regrid() and to_seasons().",
            arguments=["climatology"],
        )
    if plan.calendar.record is not None:
        warn(_CLIMATOLOGY_LACKS_CASES, count=lacking)
    elif plan.calendar.time_of_year and lacking > STRAY_DATES * notes.needing_reference:
        warn(_DAYS_WITHOUT_REFERENCE, count=lacking)


def _units_differ(forecast: Amounts, observed: Amounts, anomalies: bool) -> bool:
    low, high = sorted((forecast, observed), key=lambda side: side.mean)
    if low.mean < _HOTTEST_CELSIUS and _KELVIN_OFFSETS[0] < high.mean - low.mean < _KELVIN_OFFSETS[1]:
        return not anomalies  # taking anomalies mends an offset, but not a factor
    # The means of anomalies lie near zero, where their ratio says nothing.
    are_amounts = low.mean > 0 and low.negatives <= 0.05 * low.count
    return are_amounts and high.mean >= low.mean * (_UNIT_RATIO if observed.count >= _FEW_CASES else _CLEAR_UNIT_RATIO)
