"""Whether forecasts differ when outcomes do: the ROC area and its generalisation to several categories."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.engine.climatology import LOCAL_SERIES
from tableval.engine.declaration import Means, Statistic, score
from tableval.engine.options import Labels, LocalClim, Options, RocMethod
from tableval.engine.probabilities import CategoryForecast, Probabilities
from tableval.engine.statistics.binning import DISTINCT
from tableval.engine.statistics.ranking import STRATUM, binormal_fit, concordance
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.model.columns import Names
from tableval.model.tolerance import PROBABILITY_NOISE, probability_level
from tableval.scores.scoring import join_by_group, run

MOST_DISTINCT_FORECASTS = 10_000


def _roc_statistic(name: str, finish: Callable[[Any], Any], forecast: Probabilities, options: Options) -> Statistic:
    columns = [event.suffixed(name) for event in forecast.events]
    binormal = options.method == "binormal"
    if binormal and options.is_local:
        raise TablevalError(
            "method='binormal' fits one curve to all the cases of a group, so it cannot pair them locally. "
            "Leave method= out, or keep the climates apart with by= in place of clim='local'.",
            arguments=["method", "clim", "by"],
        )

    def area(table: pl.DataFrame, column: str) -> pl.DataFrame:
        areas = binormal_fit(table).rename({"binormal_area": "value"}) if binormal else concordance(table, ["e"])
        return areas.select("g", finish(pl.col("value")).alias(column))

    def step(*tables: pl.DataFrame) -> pl.DataFrame:
        return join_by_group([area(table, column) for table, column in zip(tables, columns, strict=True)])

    if binormal:
        return Statistic([DISTINCT.tally(event) for event in forecast.events], step)
    within = {STRATUM: LOCAL_SERIES} if options.is_local else {}
    tallies = [Tally({"e": event.e}, {**within, "level": probability_level(event.p)}) for event in forecast.events]
    return Statistic(tallies, step, columns, finish)


def _rocs(forecast: Probabilities, options: Options, mean: Means) -> Statistic:
    return _roc_statistic("rocs", lambda area: area, forecast, options)


def _rocss(forecast: Probabilities, options: Options, mean: Means) -> Statistic:
    return _roc_statistic("rocss", lambda area: 2 * area - 1, forecast, options)


def _diss(forecast: CategoryForecast, options: Options, mean: Means) -> Statistic:
    p, outcomes = forecast.p, {f"e{k}": e for k, e in enumerate(forecast.e)}
    if len(p) > 3:
        probabilities = {f"p{k}": value for k, value in enumerate(p)}
        levels = {f"level{k}": probability_level(value) for k, value in enumerate(p)}
        return Statistic([Tally(outcomes | probabilities, levels)], partial(_diss_by_pairs, size=len(p)))
    # With up to three categories, one number per forecast decides which of any two points higher.
    height = p[1] if len(p) == 2 else (1 - p[0]) / (2 - p[0] - p[2])
    del outcomes["e0"]
    tally = Tally(outcomes, {"level": probability_level(height)})
    return Statistic([tally], lambda table: concordance(table, list(outcomes)).rename({"value": "diss"}), ["diss"])


def _diss_by_pairs(table: pl.DataFrame, size: int) -> pl.DataFrame:
    """Beyond three categories forecasts have no order, so each distinct one is compared with each other."""
    table = table.filter(WEIGHT > 0)
    group = table["g"].to_numpy().astype(np.intp)
    largest = int(np.bincount(group).max(initial=0))
    if largest > MOST_DISTINCT_FORECASTS:
        raise TablevalError(
            f"With more than three categories, diss takes at most {MOST_DISTINCT_FORECASTS:,} distinct forecasts in "
            f"a group, and one has {largest:,}. Round the probabilities, or make smaller groups with by=.",
            arguments=["by"],
        )
    p = table.select(pl.col(f"p{k}") / WEIGHT for k in range(size)).to_numpy()
    e = table.select(f"e{k}" for k in range(size)).to_numpy()
    upward = np.sign(np.arange(size) - np.arange(size)[:, None]).astype(float)
    p_upward, e_upward, margin = p @ upward, e @ upward, np.zeros(len(group))
    for gap in range(1, largest):
        lean = np.einsum("ij,ij->i", p_upward[:-gap], p[gap:])
        decided = (group[:-gap] == group[gap:]) & (np.abs(lean) > PROBABILITY_NOISE)
        margin[gap:] += decided * np.sign(lean) * np.einsum("ij,ij->i", e_upward[:-gap], e[gap:])
    pairs = pl.sum_horizontal(
        pl.col(f"e{r}").sum() * pl.col(f"e{s}").sum() for r, s in itertools.combinations(range(size), 2)
    )
    return per_group(table.with_columns(margin=margin), diss=0.5 + ratio(pl.col("margin").sum(), 2 * pairs))


@score(
    _rocs,
    "event",
    "ROC area",
    "Did the event get a higher probability when it happened than when it did not?",
    range=(0, 1),
    perfect=1,
    no_skill=0.5,
    pools_space=True,
    only_local=True,
)
def rocs(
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
    method: RocMethod = "empirical",
    clim: LocalClim = None,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """Area under the ROC curve.

    Take one case in which the event happened and one in which it did not. The area is the chance that the first had the
    higher probability, where a tie counts half (Mason 1982). It is null unless both outcomes occur.

    Args:
        clim: `"local"` takes both cases from the same place and time of year. Knowing where and when the event is
            common then earns nothing.

    Examples:
        >>> round(rocs(tv.datasets.wmo_example())["rocs_above"].item(), 6)
        0.791667
    """
    return run("rocs", locals())


@score(
    _rocss,
    "event",
    "ROC skill score",
    "The ROC area on a scale where 0 is no skill.",
    range=(-1, 1),
    perfect=1,
    no_skill=0,
    pools_space=True,
    only_local=True,
)
def rocss(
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
    method: RocMethod = "empirical",
    clim: LocalClim = None,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """ROC skill score: 2 `rocs` - 1, which puts the ROC area on a scale where 0 is no skill.

    Args:
        clim: `"local"` pairs cases only within a place and time of year, as in `rocs`.
    """
    return run("rocss", locals())


@score(
    _diss,
    "category",
    "Generalised discrimination score",
    "Of two seasons in different categories, did the forecasts pick the higher?",
    range=(0, 1),
    perfect=1,
    no_skill=0.5,
    pools_space=True,
)
def diss(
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
) -> pl.DataFrame:
    """Generalised discrimination score, which extends the ROC area to several categories.

    Take each pair of cases that were observed in different categories. The score is the share of these pairs in which
    the forecasts point to the right one as the higher, where a tie counts half (Mason and Weigel 2009). With more than
    three categories, a group may have at most 10,000 different forecasts.

    Examples:
        >>> round(diss(tv.datasets.wmo_example())["diss"].item(), 6)
        0.875
    """
    return run("diss", locals())
