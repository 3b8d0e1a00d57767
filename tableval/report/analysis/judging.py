"""Scores with their intervals, and what those allow the report to claim."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import polars as pl

from tableval.engine.options import Options, is_local
from tableval.engine.tables import events_of
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.inference import bootstrap
from tableval.inference.bootstrapping import ScoresByOccasion
from tableval.inference.draws import ENOUGH_OCCASIONS, Resampling
from tableval.inference.intervals import discoveries
from tableval.report.analysis.information import FALSE_DISCOVERY_RATE, find_information
from tableval.report.analysis.measures import NEED_CORRELATION, Measure
from tableval.report.cases.hindcast import ForecastTable, Hindcast
from tableval.report.cases.reference import with_allowed_leans
from tableval.report.cases.yearly import count_years_by, sums_by_year
from tableval.schema.columns import column
from tableval.schema.tolerance import SCORE_NOISE
from tableval.scores import evaluate

BETTER, WORSE, UNCLEAR, SHORT = "better", "worse", "unclear", "too short"


def measure(
    hindcast: Hindcast, measures: Sequence[Measure], by: Sequence[str], level: float | None = None, **options: bool
) -> pl.DataFrame:
    """A row per group and measure, as from `bootstrap`, with the group's `n_resampled` and a `judgement`."""
    return judge(hindcast, [resample(hindcast, measures, by, level, **options)], measures, by)


def resample(
    hindcast: Hindcast,
    measures: Sequence[Measure],
    by: Sequence[str],
    level: float | None = None,
    rough: bool = True,
    informed: bool = False,
    detrend: bool = False,
) -> pl.DataFrame:
    """The intervals and p-values that `judge` needs.

    Without `rough`, a record too short to be judged gets no intervals. With `informed`, the groups are also tested
    for information, which is beyond the trend with `detrend`.
    """
    batches = groupby(measures, lambda each: (id(each.forecasts), each.options))
    parts = [_resample_batch(hindcast, list(batch), by, level, rough) for _, batch in batches]
    rows = pl.concat(parts, how="vertical_relaxed")

    def with_test(rows: pl.DataFrame, name: str, forecasts: ForecastTable | None, detrend: bool) -> pl.DataFrame:
        if forecasts is None or not hindcast.is_yearly or not (rows["n_resampled"] >= ENOUGH_OCCASIONS).any():
            return rows.with_columns(pl.lit(None, pl.Float64).alias(name))
        tests = find_information(forecasts, by, detrend)
        return joined(rows, tests.select(*map(column, by), pl.col("p_value").alias(name)), by)

    fair = _fair_probabilities(measures)
    tested = fair[0].forecasts if fair else hindcast.main if informed and not detrend else None
    if tested is None and hindcast.is_calibrated:
        tested = measures[0].forecasts
    rows = with_test(rows, "p_signal", tested, False)
    if not informed:
        return rows
    if not detrend:
        return rows.with_columns(informative="p_signal")
    # No straight line takes a strong trend out of probabilities, so only amounts can tell what is beyond it.
    rows = with_test(rows, "informative", hindcast.amounts, True)
    # The correlation is read as following the years, which a trend alone must not earn.
    stricter = pl.when(pl.col("score") == "pcc").then(pl.max_horizontal("p_value", "informative"))
    return rows.with_columns(p_value=stricter.otherwise("p_value"))


def _resample_batch(
    hindcast: Hindcast, batch: Sequence[Measure], by: Sequence[str], level: float | None, rough: bool
) -> pl.DataFrame:
    """Measures of the same forecasts with the same options, which share one pass over the cases."""
    request, forecasts = hindcast.request, batch[0].forecasts
    names = list(dict.fromkeys(each.name for each in batch))
    options = {name: value for each in batch for name, value in each.taken(each.options).items()}
    arguments = forecasts.arguments(by) | options

    if hindcast.occasions is None or hindcast.occasions.column in by:
        summed, counts = None, count_years_by(hindcast, forecasts, by)
    else:
        summed = ScoresByOccasion.of(arguments["df"], names, Options.of(arguments), request.resample)
        counts = summed.count_occasions()
    if summed and (counts["n_resampled"] >= (2 if rough else ENOUGH_OCCASIONS)).any():
        resampling = Resampling.of(1, request.n_resamples, level or request.level, request.seed)
        rows = summed.intervals(resampling, also_worse=True).drop("significant", "worse")
    else:
        rows = _without_intervals(evaluate(scores=names, **arguments), by, batch)
    keys = {each.result: each.key for each in batch}
    rows = rows.filter(pl.col("score").is_in(list(keys))).with_columns(pl.col("score").replace(keys))
    return joined(rows, counts, by)


def _fair_probabilities(measures: Sequence[Measure]) -> list[Measure]:
    return [each for each in measures if each.is_fair and each.forecasts.kind != "ensemble"]


def is_discovery(p_value: str) -> pl.Expr:
    """With the false discovery rate held over all the groups of each score."""

    def find(values: pl.Series) -> pl.Series:
        return pl.Series(discoveries(values.to_numpy(), FALSE_DISCOVERY_RATE))

    return pl.col(p_value).map_batches(find, pl.Boolean).over("score")


def _without_intervals(scores: pl.DataFrame, by: Sequence[str], measures: Sequence[Measure]) -> pl.DataFrame:
    # A group may bear a result's name, which then has a `_` more.
    return pl.concat(
        scores.select(
            *map(column, by),
            score=pl.lit(each.result),
            estimate=column(each.result + "_" * (each.result in by)).cast(pl.Float64),
            **dict.fromkeys(("lower", "upper", "p_value"), pl.lit(None, pl.Float64)),
            n="n",
            p_worse=pl.lit(None, pl.Float64),
        )
        for each in measures
    )


def joined(rows: pl.DataFrame, extra: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    if not by:
        return rows.join(extra, how="cross") if extra.height else rows.hstack(extra.clear(rows.height))
    return rows.join(extra, on=[column(name) for name in by], how="left", nulls_equal=True, maintain_order="left")


def judge(
    hindcast: Hindcast, parts: Sequence[pl.DataFrame], measures: Sequence[Measure], by: Sequence[str]
) -> pl.DataFrame:
    """The rows from `resample`, of all the groups that are claimed of together, with a `judgement`."""
    rows, score, lower = pl.concat(parts, how="vertical_relaxed"), pl.col("score"), pl.col("lower")
    no_skill = score.replace_strict({each.key: each.no_skill for each in measures}, return_dtype=pl.Float64)
    correlated = ((score == "pcc") & (lower > SCORE_NOISE)).any()
    correlated = correlated.over([column(name) for name in by]) if by else correlated
    guarded = score.is_in(NEED_CORRELATION) & ~correlated
    if hindcast.is_yearly:
        # A fair score is a little too kind where the ensemble's terciles come from the same years. Over many places
        # that would pass for skill, so the forecasts must also carry information.
        has_signal = (pl.col("p_signal") <= 1 - hindcast.request.level).fill_null(False)
        guarded |= score.is_in([each.key for each in _fair_probabilities(measures)]) & ~has_signal
        if hindcast.is_calibrated:
            # Each year's fit shares the other years, which resampling cannot know. It adds no information either.
            guarded |= ~has_signal
    # Frequencies taken from the verified years beat even a forecast that knows the true climate, by 1 / (n - 1).
    # A bias that is estimated from n - 1 years costs such a forecast up to as much.
    behind = [
        each.key
        for each in measures
        if each.is_corrected or (is_local(each.options.get("clim")) and each.name != "rocs")
    ]
    head_start = pl.when(score.is_in(behind)).then(1 / (pl.col("n_resampled") - 1)).otherwise(0)
    is_short = pl.col("n_resampled") < ENOUGH_OCCASIONS
    judgement = (
        pl.when(no_skill.is_null() | pl.col("estimate").is_null())
        .then(None)
        .when(is_short)
        .then(pl.lit(SHORT))
        .when(is_discovery("p_value") & (lower > no_skill) & ~guarded)
        .then(pl.lit(BETTER))
        .when(is_discovery("p_worse") & (pl.col("upper") < no_skill - head_start - SCORE_NOISE))
        .then(pl.lit(WORSE))
        .otherwise(pl.lit(UNCLEAR))
    )
    if "informative" in rows.columns:
        # Beside many true discoveries the false discovery rate is lenient, and a sentence claims this of each group.
        is_clear = (pl.col("informative") <= (1 - hindcast.request.level) / 2).fill_null(False)
        rows = rows.with_columns(informative=is_discovery("informative") & is_clear & ~is_short)
    return rows.with_columns(judgement=judgement).drop("p_worse", "p_signal")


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
