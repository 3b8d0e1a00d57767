"""The arguments that scores and tables share, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

from tableval.core.arguments import check_choice, check_count, check_number
from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.schema.columns import Names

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
                raise TablevalError(f"{name}= must be True or False, but is {getattr(self, name)!r}.", arguments=[name])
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
