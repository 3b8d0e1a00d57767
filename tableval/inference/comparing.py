"""Paired differences between forecast systems, on the cases that both forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.grouping import Integers
from tableval.core.public import public
from tableval.engine.options import Labels
from tableval.engine.running import label_groups
from tableval.inference.draws import RESAMPLING_ARGUMENTS, Floats, Resampling
from tableval.inference.intervals import Distribution, check_fdr, result_rows
from tableval.inference.occasions import find_occasions
from tableval.inference.pairing import find_pairing, tally_pairs
from tableval.inference.resampled import ResampledScore, resampled_scores
from tableval.io.opening import open_job
from tableval.model.columns import Names, require_column, require_columns
from tableval.model.tolerance import SCORE_NOISE
from tableval.scores.scoring import SCORING_ARGUMENTS, prepare_scores, score_options


@public(SCORING_ARGUMENTS, RESAMPLING_ARGUMENTS)
def compare(
    df: Table,
    scores: str | Sequence[str],
    *,
    between: str = "system",
    baseline: Any = None,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    resample: str = "year",
    block: int = 1,
    n_resamples: int = 1000,
    level: float = 0.9,
    fdr: float = 0.1,
    seed: int | None = 0,
    client: Any = None,
    **options: Any,
) -> pl.DataFrame:
    """Compare forecast systems: each system's scores minus those of a baseline, with confidence intervals.

    Each system is paired with the baseline on the cases that both forecast, with a warning if that drops any. Whole
    years are resampled as in `bootstrap`, with the same draws for both systems.

    A larger ensemble gets better Brier-type and ranked probability scores for its size alone. Where sizes differ, pass
    `fair=True` to compare the models themselves; without it there is a warning.

    Args:
        between: The column that names the systems.
        baseline: The system that the others are compared with: a value of the column `between`. It must be given.

    Returns:
        A row for each group, system and score column. The `by` columns come first, and then the system.

        - `score`: the name of the score's column, such as "rocs_above".
        - `difference`: the system's score minus the baseline's. For an error such as `crps`, below 0 is better.
        - `lower`, `upper`: the ends of the interval of the difference.
        - `p_value`: two-sided, for the hypothesis that there is no difference.
        - `significant`: whether there is a difference. For each score, the false discovery rate over all systems
            and groups is held at `fdr`.
        - `n`: the number of cases that both systems forecast.
    """
    chosen = score_options(locals(), options)
    resampling = Resampling.of(block, n_resamples, level, seed)
    fdr = check_fdr(fdr)
    job = open_job(df)
    columns = job.columns
    between = require_column(columns, between, "between")
    pairing = find_pairing(job, between, baseline)
    job, occasions = find_occasions(job, resample, chosen)
    if occasions.column == between or occasions.column not in columns:
        raise TablevalError(
            f"Nothing tells which cases of each {between!r} belong together. Name the column that does in resample=.",
            arguments=["resample"],
        )

    if by is None:
        by = prepare_scores(job, scores, chosen, also=[occasions.column, between]).planned.plan.layout.by
    by = [*(name for name in require_columns(columns, by, "by") if name != between), between]
    scoring = prepare_scores(job, scores, replace(chosen, by=by), also=[occasions.column], sizes=True)
    paired = tally_pairs(scoring, occasions, pairing, client)
    draws = resampling.draw(paired.rival_tables, occasions)

    rivals = list(resampled_scores(scoring, paired.rival_tables, paired.groups.height, draws))
    draws.check_groups([score.counted.occasions_per_group() for score in rivals])
    baseline_tables, baseline_group = _without_repeats(paired.baseline_tables, paired.groups.height)
    baselines = resampled_scores(scoring, baseline_tables, int(baseline_group[-1]) + 1, draws)
    rows: list[pl.DataFrame] = []
    for of_rivals, of_baseline in zip(rivals, baselines, strict=True):
        rows += _differences(of_rivals, of_baseline, baseline_group, fdr)
    return label_groups(scoring.planned.plan, paired.groups, pl.concat(rows).sort("g", maintain_order=True))


def _without_repeats(tables: Sequence[pl.DataFrame], group_count: int) -> tuple[list[pl.DataFrame], Integers]:
    """The tables with one group for each run of groups that have the same sums, and each group's number in them.

    Rivals mostly leave the baseline the same cases, and it need then be resampled only once.
    """
    marks = np.zeros(group_count, np.uint64)
    for index, table in enumerate(tables):
        np.add.at(marks, table["g"].to_numpy(), table.drop("g").hash_rows(seed=index).to_numpy())
    is_first = pl.Series(np.append(True, marks[1:] != marks[:-1]))
    number = is_first.cum_sum() - 1
    kept = [table.filter(is_first.gather(table["g"])) for table in tables]
    return [table.with_columns(g=number.gather(table["g"])) for table in kept], number.to_numpy()


def _differences(
    rivals: ResampledScore, baseline: ResampledScore, baseline_group: Integers, fdr: float
) -> Iterator[pl.DataFrame]:
    """The rows of each of the score's columns. Each system is one more chance of a false discovery."""
    counted, of_rivals = rivals.estimates()
    _, of_baseline = baseline.estimates()
    occasions = rivals.counted.occasions_per_group()
    names = list(of_rivals)
    # Skill scores are ratios, whose rounding errors do not shrink as they near 0.
    least = 0 if rivals.declaration.no_skill is None else 1

    def minus(first: Floats, second: Floats) -> Floats:
        """Undefined where both are infinite, and 0 where they differ by rounding alone."""
        with np.errstate(invalid="ignore"):
            difference = first - second
        difference[np.abs(difference) < SCORE_NOISE * np.maximum(np.abs(first), least)] = 0
        return difference

    estimates = {name: minus(of_rivals[name], of_baseline[name][baseline_group]) for name in names}
    found = {name: np.full((3, len(occasions)), np.nan) for name in names}

    def work(groups: slice) -> None:
        met = baseline_group[groups]
        rival_values = rivals.values(groups, names)
        baseline_values = baseline.values(slice(int(met[0]), int(met[-1]) + 1), names)
        for name, (lower, upper, p_value) in found.items():
            values = minus(rival_values[name], baseline_values[name][met - met[0]])
            distribution = Distribution(estimates[name][groups], values, occasions[groups], rivals.draws)
            lower[groups], upper[groups] = distribution.interval()
            p_value[groups] = np.minimum(distribution.p_above(0), distribution.p_below(0))

    rivals.in_batches(work)
    for name, (lower, upper, p_value) in found.items():
        columns = {"difference": estimates[name], "lower": lower, "upper": upper, "p_value": p_value}
        yield result_rows(counted, name, columns, fdr)
