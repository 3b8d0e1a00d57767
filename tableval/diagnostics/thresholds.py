"""Probabilities turned into warnings. A warning is issued when the probability is at or above the threshold."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import polars as pl

from tableval.core.arguments import check_level, check_numbers
from tableval.core.frames import Table
from tableval.engine.options import Labels, RocMethod
from tableval.engine.statistics.binning import DISTINCT
from tableval.engine.statistics.ranking import (
    CORRECT_NEGATIVES,
    FALSE_ALARM_RATE,
    FALSE_ALARMS,
    HIT_RATE,
    HITS,
    MISSES,
    binormal_fit,
    concordance,
    warning_counts,
)
from tableval.engine.tables import beside, event_table, explained_table, with_count
from tableval.engine.tally import ratio
from tableval.model.columns import Names
from tableval.model.tolerance import level_of

_TOTAL = HITS + FALSE_ALARMS + MISSES + CORRECT_NEGATIVES
_WRONG_WARNINGS = FALSE_ALARMS, HITS + FALSE_ALARMS
FALSE_ALARM_RATIO = ratio(*_WRONG_WARNINGS)
PEIRCE = HIT_RATE - FALSE_ALARM_RATE


@explained_table
def roc_table(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    at: Sequence[float] | None = None,
    method: RocMethod = "empirical",
) -> pl.DataFrame:
    """Give the points of the ROC curve: the hit rate and the false alarm rate at each threshold (Mason 1982).

    A warning is issued when the probability is at or above the threshold. Where categories are forecast, the category
    `all` pools them.

    Args:
        at: The probabilities to warn at, from 0 to 1. By default they are all those that were issued, and an infinite
            one that stands for never warning.

    Returns:
        A row for each threshold. The `by` columns come first, and `category` if categories are forecast.

        - `threshold`: the probability from which a warning is issued.
        - `hit_rate`: the share of the events that had a warning.
        - `false_alarm_rate`: the share of the non-events that had a warning.
        - `area`: the area under the whole curve, repeated on each row. 0.5 is no skill.
        - `binormal_intercept`, `binormal_slope`, `binormal_area`: the fitted curve, with `method="binormal"`.
        - `n`: the number of cases in the group.
    """
    return event_table(locals(), DISTINCT.tally, roc_step(at, method), add_all=True)


def roc_step(at: Sequence[float] | None, method: RocMethod) -> Callable[[pl.DataFrame], pl.DataFrame]:
    thresholds = _thresholds(at)

    def step(table: pl.DataFrame) -> pl.DataFrame:
        rows = warning_counts(table, thresholds).select(
            "g", "threshold", hit_rate=HIT_RATE, false_alarm_rate=FALSE_ALARM_RATE
        )
        rows = beside(rows, concordance(table, ["e"]).rename({"value": "area"}))
        return with_count(beside(rows, binormal_fit(table)) if method == "binormal" else rows, table)

    return step


@explained_table
def rol_table(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    at: Sequence[float] | None = None,
) -> pl.DataFrame:
    """Give the relative operating levels: what followed a warning, and what followed none (Mason and Graham 1999).

    Args:
        at: The probabilities to warn at, from 0 to 1. By default they are all those that were issued, and an infinite
            one that stands for never warning.

    Returns:
        A row for each threshold. The `by` columns come first, and `category` if categories are forecast.

        - `threshold`: the probability from which a warning is issued.
        - `correct_alarm_ratio`: how often the event happened after a warning.
        - `miss_ratio`: how often it happened when there was no warning.
        - `base_rate`: how often it happened in all. Without skill, both ratios equal this.
        - `n`: the number of cases in the group.
    """
    thresholds = _thresholds(at)

    def step(table: pl.DataFrame) -> pl.DataFrame:
        rows = warning_counts(table, thresholds).select(
            "g",
            "threshold",
            correct_alarm_ratio=ratio(HITS, HITS + FALSE_ALARMS),
            miss_ratio=ratio(MISSES, MISSES + CORRECT_NEGATIVES),
            base_rate=(HITS + MISSES) / _TOTAL,
        )
        return with_count(rows, table)

    return event_table(locals(), DISTINCT.tally, step)


@explained_table
def contingency_table(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    at: float | Sequence[float] = 0.5,
    level: float = 0.9,
) -> pl.DataFrame:
    """Count the right and the wrong warnings, and give the measures of that 2 x 2 table (Brown 2001).

    The intervals take the cases as independent, so they are too narrow when neighbouring places are pooled.

    Args:
        at: A warning is issued when the probability is at or above this value. Give one or several, from 0 to 1.
        level: The confidence level of the intervals: 0.9 gives 90% intervals.

    Returns:
        A row for each value of `at`. The `by` columns come first, and `category` if categories are forecast.

        - `threshold`: the value of `at`.
        - `hits`, `false_alarms`: the warnings that were followed by the event, and those that were not.
        - `misses`, `correct_negatives`: the events without a warning, and the cases with neither. With `weights`, the
            four counts are scaled to add up to `n`.
        - `pod`: the probability of detection, which is the share of the events that had a warning.
        - `pofd`: the false alarm rate, which is the share of the non-events that had a warning.
        - `far`: the false alarm ratio, which is the share of the warnings that were wrong.
        - `csi`: the critical success index, hits / (hits + false alarms + misses).
        - `frequency_bias`: the number of warnings divided by the number of events.
        - `peirce`: `pod` - `pofd`. 0 is no skill.
        - `heidke`: the accuracy, as skill against chance.
        - `ets`: the equitable threat score, which is `csi` without the hits that chance would give.
        - `accuracy`: the share of the cases that were right. It misleads for rare events.
        - `pod_lower`, `pod_upper`, `pofd_lower`, `pofd_upper`, `far_lower`, `far_upper`, `csi_lower`, `csi_upper`,
            `accuracy_lower`, `accuracy_upper`: the ends of Wilson intervals.
        - `peirce_lower`, `peirce_upper`: the ends of Newcombe's interval.
        - `n`: the number of cases in the group.

    Examples:
        >>> contingency_table(tv.datasets.finley()).select("hits", "misses", "far").row(0)
        (28, 23, 0.72)
    """
    thresholds = _thresholds(at)
    deviate = NormalDist().inv_cdf((1 + check_level(level)) / 2)
    proportions = {
        "pod": (HITS, HITS + MISSES),
        "pofd": (FALSE_ALARMS, FALSE_ALARMS + CORRECT_NEGATIVES),
        "far": _WRONG_WARNINGS,
        "csi": (HITS, HITS + FALSE_ALARMS + MISSES),
        "accuracy": (HITS + CORRECT_NEGATIVES, _TOTAL),
    }
    measures = {name: ratio(*parts) for name, parts in proportions.items()}
    agreement = HITS * CORRECT_NEGATIVES - FALSE_ALARMS * MISSES
    errors = (FALSE_ALARMS + MISSES) * _TOTAL
    measures |= {
        "frequency_bias": ratio(HITS + FALSE_ALARMS, HITS + MISSES),
        "peirce": PEIRCE,
        "heidke": ratio(2 * agreement, 2 * agreement + errors),
        "ets": ratio(agreement, agreement + errors),
    }
    measures["accuracy"] = measures.pop("accuracy")
    for name, parts in proportions.items():
        measures[f"{name}_lower"], measures[f"{name}_upper"] = _wilson_interval(*parts, deviate)
    measures["peirce_lower"], measures["peirce_upper"] = _peirce_interval(measures)
    counts = pl.col("hits", "false_alarms", "misses", "correct_negatives")

    def step(table: pl.DataFrame) -> pl.DataFrame:
        rows = with_count(warning_counts(table, thresholds), table).with_columns(counts * (pl.col("n") / _TOTAL))
        return rows.select("g", "threshold", counts if weights else counts.round().cast(pl.Int64), **measures, n="n")

    return event_table(locals(), DISTINCT.tally, step)


def _thresholds(at: float | Sequence[float] | None) -> dict[int, float] | None:
    return None if at is None else {level_of(value): value for value in check_numbers("at", at, 0, 1)}


def _wilson_interval(successes: pl.Expr, trials: pl.Expr, deviate: float) -> tuple[pl.Expr, pl.Expr]:
    centre = successes + deviate**2 / 2
    margin = deviate * (ratio(successes * (trials - successes), trials) + deviate**2 / 4).sqrt()
    lower = (centre - margin) / (trials + deviate**2)
    upper = (centre + margin) / (trials + deviate**2)
    return lower.clip(0, 1), upper.clip(0, 1)


def _peirce_interval(measures: dict[str, pl.Expr]) -> tuple[pl.Expr, pl.Expr]:
    """Of a difference of two proportions, from the interval of each (Newcombe 1998)."""

    def margin(pod_end: str, pofd_end: str) -> pl.Expr:
        return ((measures[pod_end] - HIT_RATE) ** 2 + (measures[pofd_end] - FALSE_ALARM_RATE) ** 2).sqrt()

    peirce = measures["peirce"]
    return peirce - margin("pod_lower", "pofd_upper"), peirce + margin("pod_upper", "pofd_lower")
