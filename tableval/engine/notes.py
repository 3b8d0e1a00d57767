"""What the checks saw in one part of a table. The notes of all parts are added up before any conclusion is drawn."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from tableval.model.kinds import Kind
from tableval.model.missing import MissingCode

_COUNTS = (
    "rows",
    "cases",
    "unpaired",
    "single_years",
    "single_outcomes",
    "needing_reference",
    "with_reference",
    "single_members",
    "sized",
    "uncounted",
)
# Of more series or groups, those with the lowest fingerprints are kept, which are the same in every part.
_MOST_KEPT = 20_000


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


@dataclass(frozen=True)
class SeriesSums:
    """A sample of the observations: their `count`, `total` and `squares`, by fingerprints of `group` and `series`."""

    table: pl.DataFrame
    sampled: int
    cases: int

    def __add__(self, other: "SeriesSums") -> "SeriesSums":
        keys = ["group", "series"]
        table = pl.concat([self.table, other.table]).group_by(keys).sum()
        kept = table.bottom_k(_MOST_KEPT, by=keys) if table.height > _MOST_KEPT else table
        return SeriesSums(kept, self.sampled + other.sampled, self.cases + other.cases)


@dataclass
class Notes:
    rows: int = 0
    cases: int = 0
    unpaired: Counter[int] = field(default_factory=Counter)  # by rival: cases that only it or the baseline forecast
    single_years: int = 0  # cases that are the only year of their place and time of year
    single_outcomes: int = 0  # the same, among the cases of local frequencies
    needing_reference: int = 0
    with_reference: int = 0
    sized: int = 0  # cases whose probabilities get a fair score
    single_members: int = 0  # of those, the ones that have one member
    uncounted: int = 0  # and the ones whose probabilities are no whole number of their members
    reference_years: set[int] = field(default_factory=set)  # from which a climate was made
    missing_codes: set[MissingCode] = field(default_factory=set)
    # Of forecasts with one value, in a table with variances: the system's labels, and whether a variance is stated.
    with_variance: set[tuple[object, ...]] = field(default_factory=set)
    # The forecasts and the observations, by the labels of their system.
    amounts: dict[tuple[Any, ...], tuple[Amounts, Amounts]] = field(default_factory=dict)
    series: dict[Kind, SeriesSums] = field(default_factory=dict)
    systems: pl.DataFrame | None = None  # the fingerprints of a `group`, and of each `system` that was seen in it

    def add_systems(self, seen: pl.DataFrame) -> None:
        both = (seen if self.systems is None else pl.concat([self.systems, seen])).unique()
        self.systems = both.bottom_k(_MOST_KEPT, by="group") if both.height > _MOST_KEPT else both

    def __add__(self, other: "Notes") -> "Notes":
        amounts = dict(self.amounts)
        for system, (forecast, observed) in other.amounts.items():
            earlier = amounts.get(system, (Amounts(), Amounts()))
            amounts[system] = earlier[0] + forecast, earlier[1] + observed
        counts = {name: getattr(self, name) + getattr(other, name) for name in _COUNTS}
        series = self.series | other.series
        series |= {kind: sums + other.series[kind] for kind, sums in self.series.items() if kind in other.series}
        codes = self.missing_codes | other.missing_codes
        notes = Notes(**counts, missing_codes=codes, amounts=amounts, series=series, systems=self.systems)
        notes.reference_years = self.reference_years | other.reference_years
        notes.with_variance = self.with_variance | other.with_variance
        if other.systems is not None:
            notes.add_systems(other.systems)
        return notes
