"""The arguments that scores and tables share, checked once."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, TypeAlias

from tableval.core.errors import TablevalError, check_choice
from tableval.core.frames import Table
from tableval.schema.columns import Names, as_list

Labels: TypeAlias = Sequence[Any] | None
Clim: TypeAlias = Sequence[float] | None
EventClim: TypeAlias = float | Sequence[float] | Literal["sample"] | None
Bins: TypeAlias = float | Sequence[float] | Literal["distinct", "isotonic"]
Rule: TypeAlias = Literal["brier", "ignorance"]
RocMethod: TypeAlias = Literal["empirical", "binormal"]
Family: TypeAlias = Literal["normal", "gamma"]


@dataclass(frozen=True)
class Options:
    # Which columns, and how they are grouped.
    f: Names = None
    o: Names = None
    mem: str | None = None
    by: Names = None
    pool: Names = None
    weights: str | None = None
    dim_check: bool = True
    # How forecasts and observations are read.
    categories: Labels = None
    threshold: float | None = None
    anomalies: bool = False
    climatology: Table | None = None
    # Variants of single scores.
    clim: EventClim = None
    normalize: bool = False
    floor: float | None = None
    ensemble_size: int | None = None
    fair: bool = False
    bins: Bins = 0.05
    rule: Rule = "brier"
    method: RocMethod = "empirical"
    window: float | None = None
    family: Family = "normal"

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, ("brier", "ignorance"))
        check_choice("method", self.method, ("empirical", "binormal"))
        check_choice("family", self.family, ("normal", "gamma"))
        for name in ("dim_check", "anomalies", "normalize", "fair"):
            if getattr(self, name) not in (True, False):
                raise TablevalError(f"{name}= must be True or False, but is {getattr(self, name)!r}.")
        if self.threshold is not None:
            check_number("threshold", self.threshold)
        if self.floor is not None:
            check_number("floor", self.floor, 0, 1)
        if self.ensemble_size is not None:
            check_count("ensemble_size", self.ensemble_size)
        if self.window is not None:
            check_number("window", self.window, 0)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among a public function's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})


def check_number(argument: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(value, Real) or not math.isfinite(value) or not low <= float(value) <= high:
        limits = f" from {low:g} to {high:g}" if high < math.inf else f" of {low:g} or more" if low > -math.inf else ""
        raise TablevalError(f"{argument}= must be a number{limits}, but is {value!r}.")
    return float(value)


def check_numbers(argument: str, values: Any, low: float, high: float) -> list[float]:
    if not (listed := as_list(values)):
        raise TablevalError(f"{argument}= is empty. Give one or more numbers from {low:g} to {high:g}.")
    return [check_number(argument, value, low, high) for value in listed]


def check_count(argument: str, value: Any) -> int:
    if not isinstance(value, Real) or not 1 <= float(value) < math.inf or float(value) % 1:
        raise TablevalError(f"{argument}= must be a whole number of 1 or more, but is {value!r}.")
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
    raise TablevalError(f"years= takes (first, last), or a range or list such as range(1991, 2021), but got {years!r}.")


def check_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise TablevalError(f"level= must lie between 0 and 1, such as 0.9 for a 90% interval, but is {level!r}.")
    return float(level)
