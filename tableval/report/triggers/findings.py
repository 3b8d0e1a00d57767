"""What each trigger did year by year, and whether it is worth having."""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import polars as pl

from tableval.core.language import Text
from tableval.inference.trigger_history import FEWEST_EVENTS, FEWEST_YEARS
from tableval.model.columns import TIME_OF_YEAR, find_dimensions, role_of
from tableval.report.language import ReportLanguage

Row = dict[str, Any]
_CLEAR_TREND = 1.96  # standard deviations


class Worth(IntEnum):
    """The best first."""

    SHOWN = 0
    MAY_BE_LUCK = 1
    TREND = 2
    FAILS = 3
    NO_TRIGGER = 4
    TOO_SHORT = 5
    FIXED = 6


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

    @property
    def return_period(self) -> float | None:
        return (len(self.by_year) + 1) / self.actions if self.actions else None

    def never_acting(self) -> "Outcomes":
        bad_years = self.years("hit", "miss")
        return Outcomes([(year, "miss" if year in bad_years else "correct_negative") for year, _ in self.by_year])

    def is_useful(self, cost_loss: float | None) -> bool:
        """Whether it beats acting at random; with a cost, whether it beats both never and always acting."""
        total = len(self.by_year)
        if cost_loss is None:
            return self.count("hit") * total > self.actions * self.events
        return cost_loss * self.actions + self.count("miss") < min(self.events, cost_loss * total) - 1e-9


class Expected(NamedTuple):
    pod: float
    far: float


@dataclass(frozen=True)
class Trigger:
    keys: Row
    conditions: list[Row]  # `trigger` and the `across` columns, for each forecast that takes part
    fitted: Outcomes
    # A fixed trigger has none of the rest.
    left_out: Outcomes | None = None
    expected: Expected | None = None  # a trigger that fails, or is only a trend, promises nothing
    p_value: float | None = None
    is_significant: bool = False  # with the forecast's trend, and without it
    fails_without_trend: bool = False
    worth: Worth = Worth.FIXED

    @property
    def tried(self) -> Outcomes:
        """The years that the page names and colours."""
        return self.left_out or self.fitted

    @property
    def ever_acts(self) -> bool:
        return any(condition["trigger"] is not None for condition in self.conditions)


@dataclass(frozen=True)
class District:
    """One place and season. Its triggers differ in lead or system."""

    name: str
    featured: Trigger
    others: list[Trigger]

    @property
    def triggers(self) -> list[Trigger]:
        return [self.featured, *self.others]

    @property
    def worth(self) -> Worth:
        return self.featured.worth


def find_triggers(
    years: pl.DataFrame, chosen: pl.DataFrame | None, by: list[str], cost_loss: float | None
) -> list[Trigger]:
    """From the results of `trigger_years` and `choose_trigger`, which has the test without the trend too."""

    def group_of(row: Row) -> tuple[Any, ...]:
        return tuple(row[name] for name in by)

    series = years.columns[: years.columns.index("year")]
    results = {} if chosen is None else {group_of(row): row for row in chosen.iter_rows(named=True)}
    trending = {group_of(row) for row in _series_with_trend(years, series).iter_rows(named=True)}
    conditions = defaultdict(list)
    for row in years.select(*series, "trigger").unique(maintain_order=True).iter_rows(named=True):
        conditions[group_of(row)].append(row)
    on_paper, left_out = defaultdict(list), defaultdict(list)
    outcomes = years.select(*by, "year", "outcome", cv_outcome="outcome" if chosen is None else "cv_outcome")
    for *key, year, outcome, cv_outcome in outcomes.unique(maintain_order=True).iter_rows():
        on_paper[tuple(key)].append((year, outcome))
        left_out[tuple(key)].append((year, cv_outcome))

    triggers = []
    for group in on_paper:
        trigger = Trigger(dict(zip(by, group, strict=True)), conditions[group], Outcomes(on_paper[group]))
        if chosen is not None:
            trigger = _judged(trigger, Outcomes(left_out[group]), results[group], group in trending, cost_loss)
        triggers.append(trigger)
    return triggers


def _series_with_trend(years: pl.DataFrame, series: list[str]) -> pl.DataFrame:
    """A row for each series whose forecasts rise or fall over the years by more than chance."""
    correlation = pl.corr("forecast", pl.col("year").rank(), method="spearman")
    deviations = (correlation.abs() * (pl.len() - 1).sqrt()).fill_nan(0)
    has_trend = deviations > _CLEAR_TREND
    return years.filter(has_trend.over(series) if series else has_trend).unique(series or "trigger")


def _judged(trigger: Trigger, left_out: Outcomes, result: Row, has_trend: bool, cost_loss: float | None) -> Trigger:
    fitted = trigger.fitted
    p_value, is_significant = result["p_value"], bool(result["significant"])
    fails_without_trend = is_significant and not result["significant_detrended"]
    if fails_without_trend:
        p_value, is_significant = result["p_value_detrended"], False

    if len(fitted.by_year) < FEWEST_YEARS or fitted.events < FEWEST_EVENTS:
        worth = Worth.TOO_SHORT
    elif not fitted.actions:
        worth = Worth.NO_TRIGGER
    elif not left_out.is_useful(cost_loss):
        worth = Worth.FAILS
    elif is_significant:
        worth = Worth.SHOWN
    elif fails_without_trend and has_trend:
        worth = Worth.TREND
    else:
        worth = Worth.MAY_BE_LUCK
    return replace(
        trigger,
        left_out=left_out,
        expected=Expected(result["expected_pod"], result["expected_far"]) if worth <= Worth.MAY_BE_LUCK else None,
        p_value=p_value,
        is_significant=is_significant,
        fails_without_trend=fails_without_trend,
        worth=worth,
    )


def find_districts(triggers: list[Trigger], stages: list[str], language: ReportLanguage) -> list[District]:
    """The earliest forecast with the best verdict is featured. The one with the best figures would flatter."""
    groups = defaultdict(list)
    for trigger in triggers:
        key = tuple((name, value) for name, value in trigger.keys.items() if name not in stages)
        groups[key].append(trigger)
    periods = {tuple(value for name, value in key if role_of(name) in TIME_OF_YEAR) for key in groups}
    districts = []
    for key, rivals in groups.items():
        keys = dict(key)
        seasons = find_dimensions(keys, TIME_OF_YEAR)
        place = language.label(keys, [name for name in keys if name not in seasons])
        name = place or language.say(Text("The whole area"))
        if len(periods) > 1:
            name = language.say(Text("{area} ({season})"), area=name, season=language.label(keys, seasons))
        rivals.sort(key=_lead, reverse=True)
        featured = min(rivals, key=lambda trigger: trigger.worth)
        districts.append(District(name, featured, [rival for rival in rivals if rival is not featured]))
    return sorted(districts, key=lambda district: district.worth)


def _lead(trigger: Trigger) -> float:
    leads = [trigger.keys[name] for name in find_dimensions(trigger.keys, ["lead_time"])]
    return leads[0] if leads and isinstance(leads[0], int | float) else 0
