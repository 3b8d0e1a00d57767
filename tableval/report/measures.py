"""The scores that a report shows, with their intervals and what those allow it to claim."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import polars as pl

from tableval.core.columns import column
from tableval.core.declaration import DECLARATIONS, Declaration
from tableval.core.engine import compute, label_groups
from tableval.core.noise import SCORE_NOISE
from tableval.core.options import Options
from tableval.core.tally import UNIT, WEIGHT, Tally
from tableval.diagnostics.running import events_of
from tableval.inference import bootstrap
from tableval.inference.draws import ENOUGH_UNITS
from tableval.inference.units import find_unit
from tableval.report.record import Record, View
from tableval.report.wording import category_name
from tableval.scores import evaluate

BETTER, WORSE, UNCLEAR, SHORT = "better", "worse", "unclear", "too short"
# Their reference is made of the other years, which a forecast that merely knows the climate beats by a little.
NEED_CORRELATION = ("crpss", "mses")
_FEWEST_FOR_CLIMATE = 3


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    view: View
    options: Mapping[str, Any] = field(default_factory=dict)
    category: str | None = None
    renamed: str = ""
    meaning: str = ""
    caveat: str = ""  # why it says nothing of skill here

    @property
    def declaration(self) -> Declaration:
        return DECLARATIONS[self.name]

    @property
    def key(self) -> str:
        """Its name in a table of results."""
        return self.name if self.category is None else f"{self.name}_{self.category}"

    @property
    def title(self) -> str:
        return self.renamed or self.declaration.title + (f", {category_name(self.category)}" if self.category else "")

    @property
    def no_skill(self) -> float | None:
        value = self.declaration.no_skill
        return float(value) if not self.caveat and value is not None else None

    @property
    def explanation(self) -> str:
        question = self.meaning or self.declaration.description.partition("?")[0] + "?"
        ends = "The ideal is" if self.no_skill is None else f"No skill is {self.no_skill:g}, perfect is"
        return f"{question} {self.caveat or f'{ends} {self.declaration.perfect:g}.'}"


def choose_measures(record: Record, units: int, doubts_units: bool) -> list[Measure]:
    """The headline scores. The first decides the verdict."""
    has_climate = units >= _FEWEST_FOR_CLIMATE
    measures = _of_probabilities(record, record.probabilities, has_climate) if record.probabilities else []
    if view := record.amounts:
        is_ensemble = record.members > 1
        skill = [Measure("crpss" if is_ensemble else "mses", view)]
        correlation = [] if record.outcomes else [_correlation(view)]
        if has_climate and (is_ensemble or not record.outcomes):
            # Units do not touch a correlation.
            measures += correlation + skill if doubts_units else skill + correlation
        measures += [Measure("crps" if is_ensemble else "mae", view), Measure("bias", view)]
        if is_ensemble and has_climate:
            measures.append(Measure("spread_skill", view, {"anomalies": True}))
    if doubts_units:
        caveat = "Not to be trusted here: forecasts and observations seem to be in different units."
        spoilt = [each for each in measures if each.view is record.amounts and each.name != "pcc"]
        return [replace(each, caveat=caveat) if each in spoilt else each for each in measures]
    return measures


def _of_probabilities(record: Record, view: View, has_climate: bool) -> list[Measure]:
    clim = {} if record.request.clim is None else {"clim": record.request.clim}
    higher = "Was its probability higher when it happened?"
    if view.kind == "category":
        areas = [Measure("rocs", view, clim, category, meaning=higher) for category in record.categories]
        return [Measure("mbs", view, clim), Measure("rpss", view, clim), *areas, Measure("hss", view, clim)]
    if record.outcomes is None:
        return [Measure(name, view, clim) for name in ("bss", "rocs", "brier")]
    pooled = [Measure("brier", view), Measure("rocs", view, caveat="Merely knowing the local climate raises this too.")]
    if not has_climate:
        return pooled
    better = "Were the probabilities better than each place and season's own frequency in the other years?"
    followed = "Were the probabilities higher than usual in the years in which the event happened?"
    skill = Measure("mses", record.outcomes, renamed="Brier skill score", meaning=better)
    return [skill, replace(_correlation(record.outcomes), meaning=followed), *pooled]


def _correlation(view: View) -> Measure:
    meaning = "Did the forecast rise and fall with the observation from year to year?"
    return Measure("pcc", view, {"anomalies": True}, renamed="Anomaly correlation", meaning=meaning)


def with_guard(chosen: Sequence[Measure], measures: Sequence[Measure]) -> list[Measure]:
    """These measures, and the correlation without which some of them cannot be judged."""
    needed = any(measure.name in NEED_CORRELATION for measure in chosen)
    return [*chosen, *(each for each in measures if needed and each.name == "pcc" and each not in chosen)]


def most_units(record: Record, view: View) -> int:
    return int(count_units(record, view, [])["units"].item())


def count_units(record: Record, view: View, by: Sequence[str]) -> pl.DataFrame:
    """For each group, the number of years in which it has cases."""
    if record.unit is None or record.unit.column in by:
        return compute(view.job(by), [(view.kind, Tally())], lambda tables: tables[0].select("g", units=1))
    groups, (sums,) = _by_unit(record, view, by, [Tally()])
    return label_groups(*groups, sums.group_by("g").agg(units=pl.len().cast(pl.Int32)).sort("g"))


def units_by_group(record: Record, view: View, by: Sequence[str]) -> dict[tuple[Any, ...], set[Any]]:
    groups, (sums,) = _by_unit(record, view, by, [Tally()])
    return {row[:-1]: set(row[-1]) for row in label_groups(*groups, sums.group_by("g").agg(UNIT).sort("g")).rows()}


def _by_unit(record: Record, view: View, by: Sequence[str], tallies: Sequence[Tally]) -> tuple[Any, list[pl.DataFrame]]:
    """What `label_groups` needs, and the sums for each group and year."""
    table, unit = find_unit(view.table, record.request.resample, Options.of(view.arguments()))
    job = replace(view, table=table.lazy().collect()).job(by, [unit.column])
    tallied = unit.tally(job, [(view.kind, tally) for tally in tallies])
    return (job.plan, tallied.groups), list(tallied.tables)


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
        if (units["units"] >= (2 if rough else ENOUGH_UNITS)).any():
            resampling = record.request.resampling | ({} if level is None else {"level": level})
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
        .when(pl.col("units") < ENOUGH_UNITS)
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
    names: Sequence[str | None] = record.categories or [None]  # type: ignore[list-item]
    measures = [Measure(name, view, category=each) for name in ("src", "rocs") for each in names]
    rows = measure(record, measures, by, level).with_columns(
        category=pl.col("score").replace_strict({each.key: each.category for each in measures}, return_dtype=pl.String),
        score=pl.col("score").str.extract("^([a-z]+)"),
    )
    events = events_of(replace(view, kind="event").job())
    groups, tables = _by_unit(record, view, by, [Tally({"p": event.p, "e": event.e}) for event in events])
    leans = []
    for name, sums in zip(names, tables, strict=True):
        yearly = sums.filter(WEIGHT > 0).select("g", "p", "e", weight=WEIGHT, year=pl.col(UNIT).rank("dense"))
        # A lean is the bias of each year's mean probability.
        gaps = yearly.with_columns(pred=(pl.col("p") - pl.col("e")) / pl.col("weight"), obs=0.0)
        resampling = record.request.resampling | {"level": level, "resample": "year"}
        found = bootstrap(gaps, "bias", by="g", weights="weight", **resampling).select(
            "g", "estimate", "lower", "upper"
        )
        means = yearly.group_by("g").agg(
            mean_probability=pl.col("p").sum() / pl.col("weight").sum(),
            observed_frequency=pl.col("e").sum() / pl.col("weight").sum(),
            units=pl.len(),
        )
        found = found.join(means, on="g").sort("g").with_columns(score=pl.lit("lean"), category=pl.lit(name, pl.String))
        leans.append(label_groups(*groups, found))
    return pl.concat([rows, *leans], how="diagonal_relaxed")
