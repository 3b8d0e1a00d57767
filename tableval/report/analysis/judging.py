"""Scores with their intervals, and what those allow the report to claim."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import polars as pl

from tableval.engine.options import Options
from tableval.engine.running import compute, label_groups
from tableval.engine.tables import events_of
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.inference import bootstrap
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.inference.resampled_years import find_occasions
from tableval.report.analysis.hindcast import Record, View
from tableval.report.analysis.measures import NEED_CORRELATION, Measure
from tableval.schema.columns import column
from tableval.schema.tolerance import SCORE_NOISE
from tableval.scores import evaluate

BETTER, WORSE, UNCLEAR, SHORT = "better", "worse", "unclear", "too short"


def most_units(record: Record, view: View) -> int:
    return int(count_units(record, view, [])["units"].item())


def count_units(record: Record, view: View, by: Sequence[str]) -> pl.DataFrame:
    """For each group, the number of years in which it has cases."""
    if record.unit is None or record.unit.column in by:
        return compute(view.job(by), [(view.kind, Tally())], lambda tables: tables[0].select("g", units=1))
    labelled, (sums,) = _by_unit(record, view, by, [Tally()])
    return labelled(sums.group_by("g").agg(units=pl.len().cast(pl.Int32)).sort("g"))


def units_by_group(record: Record, view: View, by: Sequence[str]) -> dict[tuple[Any, ...], set[Any]]:
    labelled, (sums,) = _by_unit(record, view, by, [Tally()])
    return {row[:-1]: set(row[-1]) for row in labelled(sums.group_by("g").agg(OCCASION).sort("g")).rows()}


def _by_unit(
    record: Record, view: View, by: Sequence[str], tallies: Sequence[Tally]
) -> tuple[Callable[[pl.DataFrame], pl.DataFrame], list[pl.DataFrame]]:
    """A function that puts the `by` columns in place of `g`, and the sums for each group and year."""
    table, unit = find_occasions(view.table, record.request.resample, Options.of(view.arguments()))
    job = replace(view, table=table.lazy().collect()).job(by, [unit.column])
    tallied = unit.tally(job, [(view.kind, tally) for tally in tallies])
    return partial(label_groups, job.plan, tallied.groups), list(tallied.tables)


def measure(
    record: Record, measures: Sequence[Measure], by: Sequence[str], level: float | None = None, rough: bool = True
) -> pl.DataFrame:
    """A row per group and measure, as from `bootstrap`, with the group's `units` and a `judgement`.

    Without `rough`, a record too short to be judged gets no intervals.
    """
    parts = []
    for _, run in groupby(measures, lambda each: (id(each.view), each.options)):
        batch = list(run)
        view, names = batch[0].view, list(dict.fromkeys(each.name for each in batch))
        takes = {name for each in batch for name in each.declaration.arguments}
        options = {name: value for name, value in batch[0].options.items() if name in takes}
        arguments, units = view.arguments(by) | options, count_units(record, view, by)
        if (units["units"] >= (2 if rough else ENOUGH_OCCASIONS)).any():
            resampling: dict[str, Any] = record.request.resampling | ({} if level is None else {"level": level})
            rows = bootstrap(scores=names, **arguments, **resampling)
        else:
            rows = _without_intervals(evaluate(scores=names, **arguments), by, batch)
        parts.append(_beside(rows.filter(pl.col("score").is_in([each.key for each in batch])), units, by))
    return _judge(pl.concat(parts, how="vertical_relaxed"), measures, by)


def _without_intervals(scores: pl.DataFrame, by: Sequence[str], measures: Sequence[Measure]) -> pl.DataFrame:
    # A group may bear a result's name, which then has a `_` more.
    return pl.concat(
        scores.select(
            *map(column, by),
            score=pl.lit(each.key),
            estimate=column(each.key + "_" * (each.key in by)).cast(pl.Float64),
            **dict.fromkeys(("lower", "upper", "p_value"), pl.lit(None, pl.Float64)),
            significant=pl.lit(None, pl.Boolean),
            n="n",
        )
        for each in measures
    )


def _beside(rows: pl.DataFrame, extra: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    if not by:
        return rows.with_columns(**extra.row(0, named=True))
    return rows.join(extra, on=[column(name) for name in by], how="left", nulls_equal=True, maintain_order="left")


def _judge(rows: pl.DataFrame, measures: Sequence[Measure], by: Sequence[str]) -> pl.DataFrame:
    score, lower = pl.col("score"), pl.col("lower")
    no_skill = score.replace_strict({each.key: each.no_skill for each in measures}, return_dtype=pl.Float64)
    correlated = ((score == "pcc") & (lower > SCORE_NOISE)).any()
    correlated = correlated.over([column(name) for name in by]) if by else correlated
    guarded = score.is_in(NEED_CORRELATION) & ~correlated
    judgement = (
        pl.when(no_skill.is_null() | pl.col("estimate").is_null())
        .then(None)
        .when(pl.col("units") < ENOUGH_OCCASIONS)
        .then(pl.lit(SHORT))
        .when(pl.col("significant") & (lower > no_skill) & ~guarded)
        .then(pl.lit(BETTER))
        .when(pl.col("upper") < no_skill - SCORE_NOISE)
        .then(pl.lit(WORSE))
        .otherwise(pl.lit(UNCLEAR))
    )
    return rows.with_columns(judgement=judgement).drop("significant")


def strict_level(record: Record) -> float:
    """Each category is another chance of a false claim, so their intervals are widened (Bonferroni)."""
    return 1 - (1 - record.request.level) / max(len(record.categories), 1)


def check_probabilities(record: Record) -> pl.DataFrame:
    """A row per system, `category` and `score`: "src", "rocs", and "lean", the mean probability minus the frequency."""
    view, by, level = record.main, record.systems, strict_level(record)
    names: list[str | None] = [*record.categories] or [None]
    measures = [Measure(name, view, category=each) for name in ("src", "rocs") for each in names]
    rows = measure(record, measures, by, level).with_columns(
        category=pl.col("score").replace_strict({each.key: each.category for each in measures}, return_dtype=pl.String),
        score=pl.col("score").str.extract("^([a-z]+)"),
    )
    events = events_of(replace(view, kind="event").job())
    labelled, tables = _by_unit(record, view, by, [Tally({"p": event.p, "e": event.e}) for event in events])
    leans = []
    for name, sums in zip(names, tables, strict=True):
        yearly = sums.filter(WEIGHT > 0).select("g", "p", "e", weight=WEIGHT, year=pl.col(OCCASION).rank("dense"))
        # A lean is the bias of each year's mean probability.
        gaps = yearly.with_columns(pred=(pl.col("p") - pl.col("e")) / pl.col("weight"), obs=0.0)
        resampling: dict[str, Any] = record.request.resampling | {"level": level, "resample": "year"}
        found = bootstrap(gaps, "bias", by="g", weights="weight", **resampling).select(
            "g", "estimate", "lower", "upper"
        )
        means = yearly.group_by("g").agg(
            mean_probability=pl.col("p").sum() / pl.col("weight").sum(),
            observed_frequency=pl.col("e").sum() / pl.col("weight").sum(),
            units=pl.len(),
        )
        found = found.join(means, on="g").sort("g").with_columns(score=pl.lit("lean"), category=pl.lit(name, pl.String))
        leans.append(labelled(found))
    return pl.concat([rows, *leans], how="diagonal_relaxed")
