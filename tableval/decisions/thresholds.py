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
from tableval.engine.tables import beside, event_table, with_count
from tableval.engine.tally import ratio
from tableval.schema.columns import Names
from tableval.schema.tolerance import level_of

_TOTAL = HITS + FALSE_ALARMS + MISSES + CORRECT_NEGATIVES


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
    """The `hit_rate` and `false_alarm_rate` at each `threshold`, for each category and for `all` of them pooled.

    The thresholds are the distinct probabilities, after an infinite one for never warning, or else those in `at`.
    Every row has its curve's `area` and `n`. `method="binormal"` adds the fitted curve (Mason 1982):
    `binormal_intercept`, `binormal_slope` and `binormal_area`.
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
    """Relative operating levels (Mason and Graham 1999): at each `threshold`, how often the event followed a warning
    (`correct_alarm_ratio`) and how often it came without one (`miss_ratio`). Without skill both equal the `base_rate`.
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
    """The 2 x 2 table of warnings issued `at` a probability or more, and its measures.

    Gives `threshold`, `hits`, `false_alarms`, `misses`, `correct_negatives`, then `pod`, `pofd`, `far`, `csi`,
    `frequency_bias`, `peirce`, `heidke`, `ets` and `accuracy`. Each proportion has a Wilson interval at `level`, as
    `pod_lower` and `pod_upper`, and `peirce` has Newcombe's. They take the cases as independent. Weighted counts are
    scaled to add up to `n`.

    >>> contingency_table(tv.datasets.finley()).select("hits", "misses", "far").row(0)
    (28, 23, 0.72)
    """
    thresholds, deviate = _thresholds(at), NormalDist().inv_cdf((1 + check_level(level)) / 2)
    proportions = {
        "pod": (HITS, HITS + MISSES),
        "pofd": (FALSE_ALARMS, FALSE_ALARMS + CORRECT_NEGATIVES),
        "far": (FALSE_ALARMS, HITS + FALSE_ALARMS),
        "csi": (HITS, HITS + FALSE_ALARMS + MISSES),
        "accuracy": (HITS + CORRECT_NEGATIVES, _TOTAL),
    }
    measures = {name: ratio(*parts) for name, parts in proportions.items()}
    agreement, errors = HITS * CORRECT_NEGATIVES - FALSE_ALARMS * MISSES, (FALSE_ALARMS + MISSES) * _TOTAL
    measures |= {
        "frequency_bias": ratio(HITS + FALSE_ALARMS, HITS + MISSES),
        "peirce": HIT_RATE - FALSE_ALARM_RATE,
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
    return ((centre - margin) / (trials + deviate**2)).clip(0, 1), ((centre + margin) / (trials + deviate**2)).clip(
        0, 1
    )


def _peirce_interval(measures: dict[str, pl.Expr]) -> tuple[pl.Expr, pl.Expr]:
    """Of a difference of two proportions, from the interval of each (Newcombe 1998)."""

    def margin(pod_end: str, pofd_end: str) -> pl.Expr:
        return ((measures[pod_end] - HIT_RATE) ** 2 + (measures[pofd_end] - FALSE_ALARM_RATE) ** 2).sqrt()

    peirce = measures["peirce"]
    return peirce - margin("pod_lower", "pofd_upper"), peirce + margin("pod_upper", "pofd_lower")
