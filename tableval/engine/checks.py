"""Checks that need the whole table. Each part takes notes; the verdict is given once."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list, show_row, warn
from tableval.engine.cases import CODED, Cases
from tableval.engine.plan import Plan, empty_table
from tableval.schema.columns import MODELS

# Just under three, the ratio of a season's total to its monthly mean.
_UNIT_RATIO = 2.8
_FEW_CASES, _CLEAR_UNIT_RATIO = 10, 20
_KELVIN_OFFSETS, _HOTTEST_CELSIUS = (243, 303), 45
_OF = "\0"  # parts a note's name from its system
_STRAY_DATES = 0.05  # leap days alone stay below this share


def note_amounts(cases: Cases) -> None:
    """The level of forecasts and observations, for each system apart, since one of them may be in other units."""
    layout = cases.layout
    names = layout.keys_in(MODELS)
    systems, firsts = grouping.number_groups(cases.frame.select(layout.all_working(names)), cases.frame.height)
    for number, row in enumerate(firsts.tolist()):
        own = cases.keep(pl.Series(systems == number)) if len(firsts) > 1 else cases
        system = show_row({name: cases.frame[layout.working(name)][row] for name in names})
        assert own.members is not None
        for side, values in (("forecast", own.members), ("observed", own.frame["y"])):
            negative = (values < 0).sum() if (values.min() or 0) < 0 else 0  # type: ignore[operator]
            sums = {"count": values.len(), "sum": values.sum(), "negative": negative}
            cases.notes.update({f"{side} {name}{_OF}{system}": value for name, value in sums.items()})


def report(plan: Plan, notes: Counter[str]) -> None:
    if not notes["rows"]:
        raise empty_table()
    if not notes["cases"] and not plan.paired_on:
        used = dict.fromkeys(name for forecast in plan.forecasts.values() for name in forecast.columns)
        raise TablevalError(
            f"No case has both a forecast and an observation: in every row one of {show_list(used)} is missing. "
            "Check these columns, and that forecasts and observations cover the same places and years."
        )
    if coded := [name.removeprefix(CODED) for name in notes if name.startswith(CODED)]:
        warn(
            f"{' and '.join(coded)}, which usually stands for a missing value but was scored as an amount. "
            "If it means missing, replace it by null first."
        )
    _doubt_climate(plan, notes)
    systems: dict[str, dict[str, float]] = defaultdict(dict)
    for (name, separator, system), value in ((name.partition(_OF), value) for name, value in notes.items()):
        if separator:
            systems[system][name] = value
    for system, sums in systems.items():
        _doubt_units(plan, sums, system)


def _doubt_climate(plan: Plan, notes: Counter[str]) -> None:
    if notes["single_years"]:
        warn(
            f"{notes['single_years']:,} cases are the only year of their place and time of year, so their anomalies "
            "are 0 on both sides and flatter the score. Give more years, or leave anomalies= out."
        )
    lacking = notes["to_reference"] - notes["referenced"]
    if plan.calendar is None or not lacking:
        return
    if plan.calendar.record is not None and not notes["referenced"]:
        raise TablevalError(
            "climatology= has no other year for any of the forecasts' places and times of year. "
            "Put it on the same grid and seasons: see regrid() and to_seasons().",
            arguments=["climatology"],
        )
    if plan.calendar.record is not None:
        warn(f"climatology= has no other year for {lacking:,} cases, which the skill scores leave out.")
    elif plan.calendar.day is not None and lacking > _STRAY_DATES * notes["to_reference"]:
        warn(
            f"{lacking:,} cases fall on a day that no other year has, so the skill scores leave them out and the "
            "others have a thin reference. Give a daily record in climatology=, or use 'year' and a week's number."
        )


def _doubt_units(plan: Plan, notes: Mapping[str, float], system: str) -> None:
    means = {side: notes[f"{side} sum"] / notes[f"{side} count"] for side in ("forecast", "observed")}
    lower_side = min(means, key=means.__getitem__)
    low, high = sorted(means.values())
    kelvin = low < _HOTTEST_CELSIUS and _KELVIN_OFFSETS[0] < high - low < _KELVIN_OFFSETS[1]
    # The means of anomalies lie near zero, where their ratio says nothing.
    amounts = low > 0 and notes[f"{lower_side} negative"] <= 0.05 * notes[f"{lower_side} count"]
    limit = _UNIT_RATIO if notes["observed count"] >= _FEW_CASES else _CLEAR_UNIT_RATIO
    # Taking anomalies mends an offset, but not a factor.
    doubtful = not plan.anomalies if kelvin else amounts and high >= limit * low
    if doubtful:
        whose = f" of {system}" if system else ""
        warn(
            f"The forecasts{whose} average {means['forecast']:.4g} and the observations {means['observed']:.4g}, which "
            "suggests different units (mm/day and mm/month, a season's total and its mean, kelvin and Celsius). "
            "That would spoil scores of amounts, such as crps, mse and bias. Convert one side first."
        )
