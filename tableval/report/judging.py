"""Scores with their intervals, and what those allow the report to claim."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tableval.engine.options import Options, is_local
from tableval.inference.bootstrapping import ScoresByOccasion
from tableval.inference.draws import Resampling
from tableval.inference.intervals import discoveries
from tableval.model.columns import column
from tableval.model.tolerance import SCORE_NOISE
from tableval.report.cases import Cases
from tableval.report.forecasts import Forecasts, joined
from tableval.report.language import Row
from tableval.report.measures import NEED_CORRELATION, Measure
from tableval.scores import evaluate

BETTER, WORSE, UNCLEAR, SHORT = "better", "worse", "unclear", "too short"
FALSE_DISCOVERY_RATE = 0.1

_COLUMNS = {
    "score": pl.String,
    **dict.fromkeys(("estimate", "lower", "upper", "p_value"), pl.Float64),
    "n": pl.Int64,
    "n_resampled": pl.Int64,
    "p_worse": pl.Float64,
}


def score_and_judge(
    cases: Cases, measures: Sequence[Measure], by: Sequence[str], detrend: bool = False
) -> pl.DataFrame:
    """A row for each group and measure, as from `bootstrap`, with a `judgement`."""
    return judge(cases, with_signal(cases, resample(cases, measures, by), measures, by, detrend), measures, by)


def judge_places(cases: Cases, measures: Sequence[Measure], group: Row) -> pl.DataFrame:
    """As `score_and_judge`, for each place within one system, period and lead."""
    rows = resample(cases, measures, cases.places, group=group, is_ranked=False)
    return judge(cases, with_signal(cases, rows, measures, cases.places, False, group), measures, cases.places)


def resample(
    cases: Cases,
    measures: Sequence[Measure],
    by: Sequence[str],
    level: float | None = None,
    group: Row | None = None,
    is_ranked: bool = True,
) -> pl.DataFrame:
    """The scores with their intervals and p-values. The first keeps its `resamples`, if groups are to be ranked."""
    batches: dict[tuple[int, str], list[Measure]] = {}
    for each in measures:
        batches.setdefault((id(each.forecasts(cases)), repr(each.options)), []).append(each)
    request = cases.request
    resampling = Resampling.of(1, request.n_resamples, level or request.level, request.seed)
    first, *others = ((batch[0].forecasts(cases).only(group or {}), batch) for batch in batches.values())
    parts = [_score_batch(cases, *first, by, resampling, measures[0].result if is_ranked else None)]
    parts += [_score_batch(cases, forecasts, batch, by, resampling) for forecasts, batch in others if forecasts.n_cases]
    rows = pl.concat(parts, how="diagonal_relaxed")
    results = [pl.col(name) if name in rows else pl.lit(None).alias(name) for name in _COLUMNS]
    return rows.select(*map(column, by), *results, pl.col("^resamples$")).cast(_COLUMNS)  # type: ignore[arg-type]


def _score_batch(
    cases: Cases,
    forecasts: Forecasts,
    batch: Sequence[Measure],
    by: Sequence[str],
    resampling: Resampling,
    resamples_of: str | None = None,
) -> pl.DataFrame:
    """Measures of the same forecasts with the same options, which share one pass over the cases."""
    names = list(dict.fromkeys(each.name for each in batch))
    arguments = forecasts.arguments(by)
    for each in batch:
        arguments |= each.taken(each.options)
    if cases.occasions is None or cases.occasions.column in by:
        sums, counts = None, forecasts.count_years(by)
    else:
        sums = ScoresByOccasion.of(arguments["df"], names, Options.of(arguments), forecasts.resample)
        counts = sums.count_occasions()
    if sums and (counts["n_resampled"] > 1).any():
        rows = sums.intervals(resampling, also_worse=True, resamples_of=resamples_of)
    else:
        rows = _as_rows(evaluate(scores=names, **arguments), by, batch)
    keys = {each.result: each.key for each in batch}
    rows = rows.filter(pl.col("score").is_in(list(keys))).with_columns(pl.col("score").replace(keys))
    return joined(rows, counts, by)


def _as_rows(scores: pl.DataFrame, by: Sequence[str], measures: Sequence[Measure]) -> pl.DataFrame:
    def rows(name: str) -> pl.DataFrame:
        estimate = column(f"{name}_" if name in by else name)  # a group may bear a result's name
        return scores.select(*map(column, by), score=pl.lit(name), estimate=estimate.cast(pl.Float64), n="n")

    return pl.concat(rows(each.result) for each in measures)


def with_signal(
    cases: Cases,
    rows: pl.DataFrame,
    measures: Sequence[Measure],
    by: Sequence[str],
    detrend: bool,
    group: Row | None = None,
) -> pl.DataFrame:
    """With two p-values of whether the forecasts follow the observations: `p_signal`, and `informative`.

    With `detrend` the second is beyond the trend. No straight line takes a strong trend out of probabilities, so only
    amounts can tell that.
    """
    can_test = cases.is_yearly and "year" not in by and (rows["n_resampled"] >= cases.enough_years).any()

    def with_test(rows: pl.DataFrame, name: str, forecasts: Forecasts | None, detrend: bool) -> pl.DataFrame:
        forecasts = forecasts and forecasts.only(group or {})
        if not can_test or forecasts is None or not forecasts.n_cases:
            return rows.with_columns(pl.lit(None, pl.Float64).alias(name))
        tests = forecasts.test_signal(by, detrend)
        return joined(rows, tests.select(*map(column, by), pl.col("p_value").alias(name)), by)

    rows = with_test(rows, "p_signal", tested_forecasts(cases, measures[0]), detrend=False)
    if not detrend:
        return rows.with_columns(informative="p_signal")
    rows = with_test(rows, "informative", cases.amounts, detrend=True)
    # The correlation is read as following the years, which a trend alone must not earn.
    stricter = pl.when(pl.col("score") == "pcc").then(pl.max_horizontal("p_value", "informative"))
    return rows.with_columns(p_value=stricter.otherwise("p_value"))


def tested_forecasts(cases: Cases, measure: Measure) -> Forecasts:
    """A bias that is taken from the other years goes against each year's observation, and would hide information."""
    return cases.amounts if measure.is_of_amounts and cases.amounts else cases.main


def judge(cases: Cases, rows: pl.DataFrame, measures: Sequence[Measure], by: Sequence[str]) -> pl.DataFrame:
    """Add a `judgement`, and make `informative` a Boolean. The rows are all those that are claimed of together."""
    score, level = pl.col("score"), cases.request.level
    no_skill = score.replace_strict({each.key: each.no_skill for each in measures}, return_dtype=pl.Float64)
    is_short = pl.col("n_resampled") < cases.enough_years
    is_better = is_discovery("p_value") & (pl.col("lower") > no_skill) & ~_lacks_support(cases, measures, by)
    is_worse = is_discovery("p_worse") & (pl.col("upper") < no_skill - _handicap(cases, measures) - SCORE_NOISE)
    judgement = (
        pl.when(no_skill.is_null() | pl.col("estimate").is_null())
        .then(None)
        .when(is_short)
        .then(pl.lit(SHORT))
        .when(is_better)
        .then(pl.lit(BETTER))
        .when(is_worse)
        .then(pl.lit(WORSE))
        .otherwise(pl.lit(UNCLEAR))
    )
    # Beside many true discoveries the false discovery rate is lenient, and a sentence claims this of each group.
    is_clear = (pl.col("informative") <= (1 - level) / 2).fill_null(False)
    informative = is_discovery("informative") & is_clear & ~is_short
    return rows.with_columns(informative=informative, judgement=judgement).drop("p_worse", "p_signal")


def _lacks_support(cases: Cases, measures: Sequence[Measure], by: Sequence[str]) -> pl.Expr:
    """Some scores can beat their reference by a little without any skill. Those need a second test."""
    score = pl.col("score")
    is_correlated = ((score == "pcc") & (pl.col("lower") > SCORE_NOISE)).any()
    is_correlated = is_correlated.over([column(name) for name in by]) if by else is_correlated
    lacks_correlation = score.is_in(NEED_CORRELATION) & ~is_correlated
    if not cases.is_yearly:
        return lacks_correlation
    lacks_signal = ~(pl.col("p_signal") <= 1 - cases.request.level).fill_null(False)
    # Each year's calibration shares the other years, which resampling cannot know. And within the window of a date's
    # climate, some of the seasonal cycle is left to be known.
    if cases.is_calibrated or cases.is_dated:
        return lacks_correlation | lacks_signal
    # A fair score is a little too kind where the ensemble's terciles come from the same years.
    fair = [each.key for each in measures if each.is_fair and each.source == "probabilities"]
    return lacks_correlation | (score.is_in(fair) & lacks_signal)


def _handicap(cases: Cases, measures: Sequence[Measure]) -> pl.Expr:
    """How far below no skill a forecast can fall that knows the true climate.

    Frequencies from the n verified years beat it by 1 / (n - 1). A bias or a fit from n - 1 years costs as much.
    """

    def has_one(measure: Measure) -> bool:
        if measure.beats_luck_only:
            return False
        is_fitted = cases.is_calibrated or (measure.source == "corrected" and cases.is_corrected)
        return is_fitted or is_local(measure.options.get("clim"))

    behind = [each.key for each in measures if has_one(each)]
    return pl.when(pl.col("score").is_in(behind)).then(1 / (pl.col("n_resampled") - 1)).otherwise(0)


def is_discovery(p_value: str) -> pl.Expr:
    """With the false discovery rate held over all the groups of each score."""

    def find(values: pl.Series) -> pl.Series:
        return pl.Series(discoveries(values.to_numpy(), FALSE_DISCOVERY_RATE))

    return pl.col(p_value).map_batches(find, pl.Boolean).over("score")


def side_of(row: Row | None, ideal: float, noticeable: float, cases: Cases) -> int:
    """1 or -1 where the whole interval lies above or below the ideal, and the estimate noticeably so; else 0."""
    if row is None or row["lower"] is None or row["n_resampled"] < cases.enough_years:
        return 0
    if abs(row["estimate"] - ideal) <= noticeable:
        return 0
    return int(row["lower"] > ideal) - int(row["upper"] < ideal)


# A ranking is a claim. The groups share their draws of the years, so their resamples can be compared one by one.


def do_differ(rows: Sequence[Row], level: float) -> bool:
    """Whether the scores of these groups lie further apart than luck would put equal ones."""
    if len(rows) < 2 or (errors := _errors(rows)) is None:
        return False
    spread = np.ptp([row["estimate"] for row in rows])
    return bool(np.mean(np.ptp(errors, axis=0) >= spread - SCORE_NOISE) <= 1 - level)


def is_above(higher: Row, lower: Sequence[Row], level: float) -> bool:
    """Whether one group's score is above the mean of some others by more than luck."""
    if not lower or (errors := _errors([higher, *lower])) is None:
        return False
    gap = higher["estimate"] - np.mean([row["estimate"] for row in lower])
    return bool(np.mean(errors[0] - errors[1:].mean(axis=0) >= gap - SCORE_NOISE) <= (1 - level) / 2)


def _errors(rows: Sequence[Row]) -> Any:
    """Each group's resamples about its estimate, widened as for a small sample. None if some group has no interval."""
    if any(row["lower"] is None for row in rows):
        return None
    estimates, years = (np.array([[row[name]] for row in rows], float) for name in ("estimate", "n_resampled"))
    errors = np.array([row["resamples"] for row in rows], float) - estimates
    return np.nan_to_num(errors * np.sqrt(years / (years - 1)))
