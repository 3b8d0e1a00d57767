"""What each trigger did year by year, and whether it is worth having."""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import polars as pl

from tableval.inference.triggers.records import FEWEST_EVENTS, FEWEST_YEARS

Row = dict[str, Any]


class Worth(IntEnum):
    """The best first."""

    SHOWN = 0
    MAY_BE_LUCK = 1
    FAILS = 2
    NO_TRIGGER = 3
    TOO_SHORT = 4
    FIXED = 5


@dataclass(frozen=True)
class Outcomes:
    by_year: list[tuple[Any, str]]

    def years(self, *outcomes: str) -> list[Any]:
        return [year for year, outcome in self.by_year if outcome in outcomes]

    def count(self, *outcomes: str) -> int:
        return len(self.years(*outcomes))

    @property
    def events(self) -> int:
        return self.count("hit", "miss")

    @property
    def actions(self) -> int:
        return self.count("hit", "false_alarm")

    def is_useful(self, cost_loss: float | None) -> bool:
        """Whether it beats acting at random; with a cost, whether it beats both never and always acting."""
        total = len(self.by_year)
        if cost_loss is None:
            return self.count("hit") * total > self.actions * self.events
        return cost_loss * self.actions + self.count("miss") < min(self.events, cost_loss * total) - 1e-9


@dataclass(frozen=True)
class Trigger:
    keys: Row
    conditions: list[Row]  # `trigger` and the `across` columns, for each forecast that takes part
    fitted: Outcomes
    left_out: Outcomes | None  # a fixed trigger has none
    p_value: float | None
    is_significant: bool
    worth: Worth

    @property
    def expected(self) -> Outcomes:
        return self.left_out or self.fitted


@dataclass(frozen=True)
class District:
    """One place and season. Its triggers differ in lead or system, and the featured one is the first."""

    name: str
    triggers: list[Trigger]

    @property
    def worth(self) -> Worth:
        return self.triggers[0].worth


def find_triggers(
    years: pl.DataFrame, chosen: pl.DataFrame | None, by: list[str], cost_loss: float | None
) -> list[Trigger]:
    """From the results of `trigger_years` and `choose_trigger`."""
    series = years.columns[: years.columns.index("year")]
    tests = {} if chosen is None else {tuple(row[name] for name in by): row for row in chosen.iter_rows(named=True)}
    conditions = defaultdict(list)
    for row in years.select(*series, "trigger").unique(maintain_order=True).iter_rows(named=True):
        conditions[tuple(row[name] for name in by)].append(row)
    groups = defaultdict(list)
    columns = years.select(*by, "year", "outcome", cv_outcome="outcome" if chosen is None else "cv_outcome")
    for *key, year, fitted, left_out in columns.unique(maintain_order=True).iter_rows():
        groups[tuple(key)].append((year, fitted, left_out))
    triggers = []
    for group, rows in groups.items():
        in_sample, delivered = (Outcomes([(row[0], row[column]) for row in rows]) for column in (1, 2))
        test = tests.get(group, {})
        if chosen is None:
            worth = Worth.FIXED
        elif len(rows) < FEWEST_YEARS or in_sample.events < FEWEST_EVENTS:
            worth = Worth.TOO_SHORT
        elif not in_sample.actions:
            worth = Worth.NO_TRIGGER
        elif not delivered.is_useful(cost_loss):
            worth = Worth.FAILS
        else:
            worth = Worth.SHOWN if test["significant"] else Worth.MAY_BE_LUCK
        keys = dict(zip(by, group, strict=True))
        found = in_sample, delivered if test else None, test.get("p_value"), bool(test.get("significant")), worth
        triggers.append(Trigger(keys, conditions[group], *found))
    return triggers
