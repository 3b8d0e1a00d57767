"""Scores with their intervals, and what those allow the report to claim."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import polars as pl

from tableval.engine.options import is_local
from tableval.engine.tables import events_of
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.inference import bootstrap
from tableval.inference.bootstrapping import better_and_worse
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.hindcast import Hindcast
from tableval.report.analysis.information import find_information
from tableval.report.analysis.measures import NEED_CORRELATION, Measure
from tableval.report.analysis.reference import with_allowed_leans
from tableval.report.analysis.yearly import count_years_by, sums_by_year
from tableval.schema.columns import column
from tableval.schema.tolerance import SCORE_NOISE
from tableval.scores import evaluate

BETTER, WORSE, UNCLEAR, SHORT = "better", "worse", "unclear", "too short"


def measure(
    hindcast: Hindcast, measures: Sequence[Measure], by: Sequence[str], level: float | None = None, rough: bool = True
) -> pl.DataFrame:
    """A row per group and measure, as from `bootstrap`, with the group's `n_resampled` and a `judgement`.

    Without `rough`, a record too short to be judged gets no intervals.
    """
    parts = []
    for _, run in groupby(measures, lambda each: (id(each.forecasts), each.options)):
        batch = list(run)
        forecasts, names = batch[0].forecasts, list(dict.fromkeys(each.name for each in batch))
        options = {name: value for each in batch for name, value in each.taken(each.options).items()}
        arguments, n_resampled = forecasts.arguments(by) | options, count_years_by(hindcast, forecasts, by)
        if (n_resampled["n_resampled"] >= (2 if rough else ENOUGH_OCCASIONS)).any():
            resampling: dict[str, Any] = hindcast.request.resampling | ({} if level is None else {"level": level})
            rows = better_and_worse(scores=names, **arguments, **resampling).drop("p_worse")
        else:
            rows = _without_intervals(evaluate(scores=names, **arguments), by, batch)
        keys = {each.result: each.key for each in batch}
        rows = rows.filter(pl.col("score").is_in(list(keys))).with_columns(pl.col("score").replace(keys))
        parts.append(joined(rows, n_resampled, by))
    judged = _judge(pl.concat(parts, how="vertical_relaxed"), measures, by)
    return _needing_information(hindcast, judged, measures, by)


def _needing_information(
    hindcast: Hindcast, rows: pl.DataFrame, measures: Sequence[Measure], by: Sequence[str]
) -> pl.DataFrame:
    """A fair score is a little too kind where the ensemble's terciles come from the same years. Over many places that
    would pass for skill, so the forecasts must also carry information."""
    fair = [each for each in measures if each.is_fair and each.forecasts.kind != "ensemble"]
    claimed = pl.col("score").is_in([each.key for each in fair]) & (pl.col("judgement") == BETTER)
    if not hindcast.is_yearly or rows.filter(claimed).is_empty():
        return rows
    information = find_information(fair[0].forecasts, by)
    shown = (pl.col("p_value") <= 1 - hindcast.request.level).fill_null(False)
    rows = joined(rows, information.select(*map(column, by), z=shown), by)
    judgement = pl.when(claimed & ~pl.col("z")).then(pl.lit(UNCLEAR)).otherwise("judgement")
    return rows.with_columns(judgement=judgement).drop("z")


def _without_intervals(scores: pl.DataFrame, by: Sequence[str], measures: Sequence[Measure]) -> pl.DataFrame:
    # A group may bear a result's name, which then has a `_` more.
    return pl.concat(
        scores.select(
            *map(column, by),
            score=pl.lit(each.result),
            estimate=column(each.result + "_" * (each.result in by)).cast(pl.Float64),
            **dict.fromkeys(("lower", "upper", "p_value"), pl.lit(None, pl.Float64)),
            significant=pl.lit(None, pl.Boolean),
            n="n",
            worse=pl.lit(None, pl.Boolean),
        )
        for each in measures
    )


def joined(rows: pl.DataFrame, extra: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    if not by:
        return rows.join(extra, how="cross") if extra.height else rows.hstack(extra.clear(rows.height))
    return rows.join(extra, on=[column(name) for name in by], how="left", nulls_equal=True, maintain_order="left")


def _judge(rows: pl.DataFrame, measures: Sequence[Measure], by: Sequence[str]) -> pl.DataFrame:
    score, lower = pl.col("score"), pl.col("lower")
    no_skill = score.replace_strict({each.key: each.no_skill for each in measures}, return_dtype=pl.Float64)
    correlated = ((score == "pcc") & (lower > SCORE_NOISE)).any()
    correlated = correlated.over([column(name) for name in by]) if by else correlated
    guarded = score.is_in(NEED_CORRELATION) & ~correlated
    # Frequencies taken from the verified years beat even a forecast that knows the true climate, by 1 / (n - 1).
    in_sample = [each.key for each in measures if is_local(each.options.get("clim")) and each.name != "rocs"]
    head_start = pl.when(score.is_in(in_sample)).then(1 / (pl.col("n_resampled") - 1)).otherwise(0)
    judgement = (
        pl.when(no_skill.is_null() | pl.col("estimate").is_null())
        .then(None)
        .when(pl.col("n_resampled") < ENOUGH_OCCASIONS)
        .then(pl.lit(SHORT))
        .when(pl.col("significant") & (lower > no_skill) & ~guarded)
        .then(pl.lit(BETTER))
        .when(pl.col("worse") & (pl.col("upper") < no_skill - head_start - SCORE_NOISE))
        .then(pl.lit(WORSE))
        .otherwise(pl.lit(UNCLEAR))
    )
    return rows.with_columns(judgement=judgement).drop("significant", "worse")


def strict_level(hindcast: Hindcast) -> float:
    """Each category is another chance of a false claim, so their intervals are widened (Bonferroni)."""
    return 1 - (1 - hindcast.request.level) / max(len(hindcast.categories), 1)


def check_probabilities(hindcast: Hindcast) -> pl.DataFrame:
    """A row per system, `category` and `score`: "src", "rocs", and "lean", the mean probability minus the frequency."""
    forecasts, by, level = hindcast.main, hindcast.systems, strict_level(hindcast)
    names: list[str | None] = [*hindcast.categories] or [None]
    options: dict[str, dict[str, Any]] = {
        "src": {"fair": True} if hindcast.is_counted else {},
        "rocs": {"clim": "local"} if hindcast.is_local or hindcast.outcomes else {},
    }
    measures = [Measure(name, forecasts, options[name], each) for name in options for each in names]
    rows = measure(hindcast, measures, by, level).with_columns(
        category=pl.col("score").replace_strict({each.key: each.category for each in measures}, return_dtype=pl.String),
        score=pl.col("score").replace_strict({each.key: each.name for each in measures}),
    )
    events = events_of(replace(forecasts, kind="event").planned())
    labelled, tables = sums_by_year(hindcast, forecasts, by, [Tally({"p": event.p, "e": event.e}) for event in events])
    leans = []
    for name, sums in zip(names, tables, strict=True):
        yearly = sums.filter(WEIGHT > 0).select("g", "p", "e", weight=WEIGHT, year=pl.col(OCCASION).rank("dense"))
        # A lean is the bias of each year's mean probability.
        gaps = yearly.with_columns(pred=(pl.col("p") - pl.col("e")) / pl.col("weight"), obs=0.0)
        resampling: dict[str, Any] = hindcast.request.resampling | {"level": level, "resample": "year"}
        found = bootstrap(gaps, "bias", by="g", weights="weight", **resampling).select(
            "g", "estimate", "lower", "upper"
        )
        means = yearly.group_by("g").agg(
            mean_probability=pl.col("p").sum() / pl.col("weight").sum(),
            observed_frequency=pl.col("e").sum() / pl.col("weight").sum(),
            n_resampled=pl.len(),
        )
        found = found.join(means, on="g").sort("g").with_columns(score=pl.lit("lean"), category=pl.lit(name, pl.String))
        leans.append(labelled(found))
    return pl.concat([rows, with_allowed_leans(hindcast, pl.concat(leans))], how="diagonal_relaxed")
