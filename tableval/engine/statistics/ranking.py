"""Grouped steps on tables sorted by forecast level: how well forecasts order the outcomes, and what warnings catch."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.engine.statistics.binning import LEVEL, LEVEL_VALUE
from tableval.engine.summing import by_whole_groups
from tableval.engine.tally import WEIGHT, per_group, ratio
from tableval.model.tolerance import PROBABILITY_STEPS

HITS, FALSE_ALARMS, MISSES, CORRECT_NEGATIVES = map(pl.col, ("hits", "false_alarms", "misses", "correct_negatives"))
HIT_RATE = ratio(HITS, HITS + MISSES)
FALSE_ALARM_RATE = ratio(FALSE_ALARMS, FALSE_ALARMS + CORRECT_NEGATIVES)
STRATUM = "stratum"  # a first level, if there is one of this name: cases are paired only within it
_NEVER = 2 * PROBABILITY_STEPS


def class_weights(upper_classes: Sequence[str]) -> list[pl.Expr]:
    """The weight observed in each class, lowest first. The lowest is whatever the others leave."""
    upper = [pl.col(name) for name in upper_classes]
    return [(WEIGHT - pl.sum_horizontal(upper)).clip(lower_bound=0), *upper]


def concordance(table: pl.DataFrame, upper_classes: Sequence[str]) -> pl.DataFrame:
    """Per group, as `value`: of the pairs observed in different classes, the share that the forecasts put in order."""
    return by_whole_groups(functools.partial(_concordance, upper_classes=upper_classes), table)


def _concordance(table: pl.DataFrame, upper_classes: Sequence[str]) -> pl.DataFrame:
    if not table.height:
        return table.select("g", value=pl.lit(None, pl.Float64))
    group, weight = table["g"].to_numpy(), table["w"].to_numpy()
    upper = [table[name].to_numpy() for name in upper_classes]
    starts = grouping.starts_of_runs(group)
    sizes = np.diff(starts, append=len(group))
    # One running sum serves all groups. Each is scaled to about 1 by a power of two, which keeps counts exact.
    scale = np.repeat(np.ldexp(1.0, -np.frexp(np.add.reduceat(weight, starts))[1]), sizes)
    strata = grouping.run_starts(table.select("g", STRATUM)) if STRATUM in table.columns else starts
    lengths = np.diff(strata, append=len(group))
    lower = (weight - functools.reduce(np.add, upper)).clip(min=0) * scale
    in_order, pairs = np.zeros((2, len(strata)))
    for upper_class in (values * scale for values in upper):
        midpoints = np.cumsum(lower)
        midpoints -= np.repeat(midpoints[strata] - lower[strata], lengths)
        midpoints -= lower / 2
        in_order += np.add.reduceat(upper_class * midpoints, strata)
        pairs += np.add.reduceat(upper_class, strata) * np.add.reduceat(lower, strata)
        lower += upper_class
    if len(strata) > len(starts):
        in_order, pairs = (np.add.reduceat(sums, np.searchsorted(strata, starts)) for sums in (in_order, pairs))
    sums = pl.DataFrame({"g": group[starts], "in_order": in_order, "pairs": pairs})
    return sums.select("g", value=ratio(pl.col("in_order"), pl.col("pairs")).clip(0, 1))


def warning_counts(table: pl.DataFrame, thresholds: Mapping[int, float] | None = None) -> pl.DataFrame:
    """The weights in the 2 x 2 table when each `threshold` or more is a warning, from the highest threshold down.

    `thresholds` maps levels to the values shown for them. The default is each distinct probability, and never warning.
    """
    asked = {_NEVER: math.inf} if thresholds is None else thresholds
    marks = pl.DataFrame(
        {"level": list(asked), "threshold": list(asked.values())}, {"level": pl.Int32, "threshold": pl.Float64}
    )
    event, other = class_weights(["e"])[::-1]
    table = table.filter(WEIGHT > 0)
    levels = table.select(
        "g", "level", threshold=LEVEL_VALUE if thresholds is None else pl.lit(None, pl.Float64), e=event, other=other
    )
    marked = levels.select(pl.col("g").unique()).join(marks, how="cross").with_columns(e=0.0, other=0.0)
    rows = pl.concat([levels, marked]).sort("g", LEVEL, descending=[False, True], maintain_order=True)

    def not_warned(weight: str) -> pl.Expr:
        return pl.col(weight).cum_sum(reverse=True).shift(-1, fill_value=0.0).over("g")

    return rows.select(
        "g",
        "threshold",
        hits=pl.col("e").cum_sum().over("g"),
        false_alarms=pl.col("other").cum_sum().over("g"),
        misses=not_warned("e"),
        correct_negatives=not_warned("other"),
    ).drop_nulls("threshold")


def binormal_fit(table: pl.DataFrame) -> pl.DataFrame:
    """Per group: the line through the normal deviates of the ROC curve's inner points, and the area that it gives."""
    from scipy.special import ndtr, ndtri

    inner = warning_counts(table).filter(pl.min_horizontal(HITS, FALSE_ALARMS, MISSES, CORRECT_NEGATIVES) > 0)
    rates = inner.select("g", x=FALSE_ALARM_RATE, y=HIT_RATE)
    deviates = rates.with_columns(pl.Series(name, ndtri(rates[name].to_numpy())) for name in "xy")
    x, y = (pl.col(name) - pl.col(name).mean() for name in "xy")
    slope = pl.when(pl.col("x").max() > pl.col("x").min()).then((x * y).sum() / (x * x).sum())
    line = per_group(deviates, binormal_intercept=pl.col("y").mean() - slope * pl.col("x").mean(), binormal_slope=slope)
    separation = line["binormal_intercept"] / (1 + line["binormal_slope"] ** 2).sqrt()
    return line.with_columns(binormal_area=pl.Series(ndtr(separation.to_numpy()), nan_to_null=True))
