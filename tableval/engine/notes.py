"""What the checks saw in one part of a table. The notes of all parts are added up before any conclusion is drawn."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from tableval.schema.missing import MissingCode

_COUNTS = (
    "rows",
    "cases",
    "unpaired",
    "single_years",
    "needing_reference",
    "with_reference",
    "single_members",
    "sized",
    "uncounted",
)


@dataclass(frozen=True)
class Amounts:
    """The level of one system's forecasts, or of its observations."""

    count: int = 0
    total: float = 0.0
    negatives: int = 0

    @classmethod
    def of(cls, values: pl.Series) -> "Amounts":
        least, total = values.to_frame("x").select(least=pl.col("x").min(), total=pl.col("x").sum()).row(0)
        return cls(values.len(), float(total), int((values < 0).sum()) if (least or 0) < 0 else 0)

    @property
    def mean(self) -> float:
        return self.total / self.count

    def __add__(self, other: "Amounts") -> "Amounts":
        return Amounts(self.count + other.count, self.total + other.total, self.negatives + other.negatives)


@dataclass
class Notes:
    rows: int = 0
    cases: int = 0
    unpaired: int = 0  # cases that only one of two compared systems forecast
    single_years: int = 0  # cases that are the only year of their place and time of year
    needing_reference: int = 0
    with_reference: int = 0
    sized: int = 0  # cases whose probabilities get a fair score
    single_members: int = 0  # of those, the ones that have one member
    uncounted: int = 0  # and the ones whose probabilities are no whole number of their members
    missing_codes: set[MissingCode] = field(default_factory=set)
    # The forecasts and the observations, by the labels of their system.
    amounts: dict[tuple[Any, ...], tuple[Amounts, Amounts]] = field(default_factory=dict)

    def __add__(self, other: "Notes") -> "Notes":
        amounts = dict(self.amounts)
        for system, (forecast, observed) in other.amounts.items():
            earlier = amounts.get(system, (Amounts(), Amounts()))
            amounts[system] = earlier[0] + forecast, earlier[1] + observed
        counts = {name: getattr(self, name) + getattr(other, name) for name in _COUNTS}
        return Notes(**counts, missing_codes=self.missing_codes | other.missing_codes, amounts=amounts)
