"""An interval for any score, and whether it is better than no skill."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from tableval.core.docstrings import explained
from tableval.core.frames import Table
from tableval.core.grouping import Integers
from tableval.engine.options import Labels
from tableval.engine.running import label_groups
from tableval.inference.draws import RESAMPLING_ARGUMENTS, Resampling
from tableval.inference.intervals import Distribution
from tableval.inference.resampled import ResampledScore, check_fdr, resampled_scores, result_rows
from tableval.inference.resampled_years import find_occasions
from tableval.schema.columns import Names
from tableval.schema.tolerance import SCORE_NOISE
from tableval.scores.running import SCORING_ARGUMENTS, prepare_scores, score_options


@explained(SCORING_ARGUMENTS, RESAMPLING_ARGUMENTS)
def bootstrap(
    df: Table,
    scores: str | Sequence[str],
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
    resample: str = "year",
    block: int = 1,
    n_resamples: int = 1000,
    level: float = 0.9,
    fdr: float = 0.1,
    seed: int | None = 0,
    client: Any = None,
    **options: Any,
) -> pl.DataFrame:
    """Compute scores with confidence intervals, and test whether they are better than no skill.

    Whole years are drawn at random, many times over, and the scores are computed again from each draw (Hamill 1999).
    All places and scores share the same draws. A draw in which a score is undefined is left out, and the interval is
    null if more than half of them are. Infinite scores count as they are.

    Returns:
        A row for each group and score column. The `by` columns come first.

        - `score`: the name of the score's column, such as "rocs_above".
        - `estimate`: the score of the data as they are.
        - `lower`, `upper`: the ends of the interval.
        - `p_value`: the smallest 1 - `level` at which the whole interval is better than no skill. It is null for a
            score that has no value for no skill.
        - `significant`: whether the score is better than no skill, with the false discovery rate over the groups held
            at `fdr`. It is null where `p_value` is.
        - `n`: the number of cases in the group.

    Examples:
        >>> row = bootstrap(tv.datasets.nino3(), "rocs", categories=["L", "N", "E"]).row(-1, named=True)
        >>> row["score"], round(row["estimate"], 2), row["significant"]
        ('rocs_E', 0.85, True)
    """
    chosen = score_options(locals(), options)
    resampling, fdr = Resampling.of(block, n_resamples, level, seed), check_fdr(fdr)
    source, occasions = find_occasions(df, resample, chosen)
    scoring = prepare_scores(source, scores, chosen, also=[occasions.column])
    tallied = occasions.tally(scoring.planned, scoring.requests, client)
    draws = resampling.draw(tallied.tables, occasions)
    resampled = list(resampled_scores(scoring, tallied.tables, tallied.groups.height, draws))
    lengths = [score.counted.occasions_per_group() for score in resampled]
    draws.check_groups(lengths)
    rows = [rows for score, own in zip(resampled, lengths, strict=True) for rows in _intervals(score, own, fdr)]
    return label_groups(scoring.planned.plan, tallied.groups, pl.concat(rows).sort("g", maintain_order=True))


def _intervals(score: ResampledScore, occasions: Integers, fdr: float) -> Iterator[pl.DataFrame]:
    counted, estimates = score.estimates()
    no_skill = score.declaration.no_skill
    found = {name: np.full((3, len(occasions)), np.nan) for name in estimates}

    def work(groups: slice) -> None:
        for name, values in score.values(groups, list(estimates)).items():
            distribution = Distribution(estimates[name][groups], values, occasions[groups], score.draws.resampling)
            found[name][:2, groups] = distribution.interval()
            if no_skill is not None and score.declaration.direction == "lower":
                found[name][2, groups] = distribution.p_below(no_skill - SCORE_NOISE)
            elif no_skill is not None:
                found[name][2, groups] = distribution.p_above(no_skill + SCORE_NOISE)

    score.in_batches(work)
    for name, (lower, upper, p_value) in found.items():
        columns = {"estimate": estimates[name], "lower": lower, "upper": upper, "p_value": p_value}
        yield result_rows(counted, name, columns, fdr)
