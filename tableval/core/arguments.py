"""Checks of the arguments that users give."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from tableval.core.errors import TablevalError, did_you_mean, show_list


def as_list(values: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def check_choice(argument: str, value: Any, choices: Iterable[str]) -> None:
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        hint = did_you_mean(str(value), allowed)
        raise TablevalError(
            f"{argument}={value!r} is not known.{hint} Choose from {show_list(allowed, 60)}.", arguments=[argument]
        )


def check_switch(argument: str, value: Any) -> None:
    if value not in (True, False):
        raise TablevalError(f"{argument}= must be True or False, but is {value!r}.", arguments=[argument])


def check_number(argument: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(value, Real) or not math.isfinite(value) or not low <= float(value) <= high:
        limits = f" from {low:g} to {high:g}" if high < math.inf else f" of {low:g} or more" if low > -math.inf else ""
        raise TablevalError(f"{argument}= must be a number{limits}, but is {value!r}.", arguments=[argument])
    return float(value)


def check_numbers(argument: str, values: Any, low: float, high: float) -> list[float]:
    if not (listed := as_list(values)):
        raise TablevalError(
            f"{argument}= is empty. Give one or more numbers from {low:g} to {high:g}.", arguments=[argument]
        )
    return [check_number(argument, value, low, high) for value in listed]


def check_count(argument: str, value: Any) -> int:
    if not isinstance(value, Real) or not 1 <= float(value) < math.inf or float(value) % 1:
        raise TablevalError(f"{argument}= must be a whole number of 1 or more, but is {value!r}.", arguments=[argument])
    return int(float(value))


def read_years(years: Iterable[int] | None) -> list[int] | None:
    """A range or list of years, or the tuple (first, last), as rising years."""
    if years is None:
        return None
    listed = as_list(years)
    if listed and all(isinstance(year, Real) and 0 <= float(year) < 10_000 and not year % 1 for year in listed):
        whole = [int(year) for year in listed]
        if chosen := range(whole[0], whole[1] + 1) if isinstance(years, tuple) and len(whole) == 2 else whole:
            return sorted(set(chosen))
    raise TablevalError(
        f"years= takes (first, last), or a range or list such as range(1991, 2021), but got {years!r}.",
        arguments=["years"],
    )


def check_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise TablevalError(
            f"level= must lie between 0 and 1, such as 0.9 for a 90% interval, but is {level!r}.", arguments=["level"]
        )
    return float(level)
