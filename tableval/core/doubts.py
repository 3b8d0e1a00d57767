"""Checks that need the whole table. Each part takes notes; the verdict is given once."""

from collections import Counter

from tableval.core.cases import Cases
from tableval.core.ensembles import Ensemble
from tableval.core.errors import TablevalError, show_list, warn
from tableval.core.plan import Plan, empty_table

# Just under three, the ratio of a season's total to its monthly mean.
_UNIT_RATIO = 2.8
_FEW_CASES, _CLEAR_UNIT_RATIO = 10, 20
_KELVIN_OFFSETS = (243, 303)


def note_amounts(cases: Cases) -> None:
    assert cases.members is not None
    for side, values in (("forecast", cases.members), ("observed", cases.frame["y"])):
        sums = {"count": values.len(), "sum": values.sum(), "negative": (values < 0).sum()}
        cases.notes.update({f"{side} {name}": value for name, value in sums.items()})


def report(plan: Plan, notes: Counter[str]) -> None:
    if not notes["rows"]:
        raise empty_table()
    if not notes["cases"] and not plan.paired_on:
        used = dict.fromkeys(name for forecast in plan.forecasts.values() for name in _columns(forecast))
        raise TablevalError(
            f"No case has both a forecast and an observation: in every row one of {show_list(used)} is missing. "
            "Check these columns, and that forecasts and observations cover the same places and years."
        )
    if notes["to_reference"] and not notes["referenced"]:
        raise TablevalError(
            "climatology= has no other year for any of the forecasts' places and times of year. "
            "Put it on the same grid and seasons: see regrid() and to_seasons()."
        )
    if lacking := notes["to_reference"] - notes["referenced"]:
        warn(f"climatology= has no other year for {lacking:,} cases, which the skill scores leave out.")
    if plan.uses_units and notes["observed count"]:
        _doubt_units(plan, notes)


def _columns(forecast: object) -> list[str]:
    return [forecast.f, forecast.o] if isinstance(forecast, Ensemble) else forecast.values  # type: ignore[attr-defined]


def _doubt_units(plan: Plan, notes: Counter[str]) -> None:
    sides = ("forecast", "observed")
    forecast, observed = (notes[f"{side} sum"] / notes[f"{side} count"] for side in sides)
    low, high = sorted((forecast, observed))
    if abs(low) < 45 and high < 330 and _KELVIN_OFFSETS[0] < high - low < _KELVIN_OFFSETS[1] and plan.anomalies:
        return
    kelvin = low <= 0 and _KELVIN_OFFSETS[0] < high - low < _KELVIN_OFFSETS[1]
    # The means of anomalies lie near zero, where their ratio says nothing.
    signed = [notes[f"{side} negative"] > 0.05 * notes[f"{side} count"] for side in sides]
    limit = _UNIT_RATIO if notes["observed count"] >= _FEW_CASES else _CLEAR_UNIT_RATIO
    if kelvin or (not signed[forecast < observed] and low > 0 and high >= limit * low):
        warn(
            f"The forecasts average {forecast:.4g} and the observations {observed:.4g}, which suggests different "
            "units (mm/day and mm/month, a season's total and its mean, kelvin and Celsius). That would spoil "
            "scores of amounts, such as crps, mse and bias. Convert one side first."
        )
