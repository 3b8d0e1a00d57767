"""An interval for any score, and whether it is better than no skill."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tableval.core.frames import Table
from tableval.core.grouping import Integers
from tableval.core.public import public
from tableval.engine.declaration import CLIMATE_ALONE
from tableval.engine.options import Labels, Options
from tableval.engine.running import Tallied, label_groups
from tableval.engine.tally import per_group
from tableval.inference.draws import RESAMPLING_ARGUMENTS, Resampling
from tableval.inference.intervals import Distribution, check_fdr, result_rows
from tableval.inference.occasions import Occasions, find_occasions
from tableval.inference.resampled import ResampledScore, resampled_scores
from tableval.model.columns import Names
from tableval.model.tolerance import SCORE_NOISE
from tableval.scores.scoring import SCORING_ARGUMENTS, Scoring, prepare_scores, score_options


@public(SCORING_ARGUMENTS, RESAMPLING_ARGUMENTS)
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
            score that has no value for no skill. For `crpss` and `mses`, no skill is what a forecast scores that knows
            only the climate: about 1/n with n years, not 0.
        - `significant`: whether the score is better than no skill, with the false discovery rate over the groups held
            at `fdr`. It is null where `p_value` is.
        - `n`: the number of cases in the group.

    Examples:
        >>> row = bootstrap(tv.datasets.nino3(), "rocs", categories=["L", "N", "E"]).row(-1, named=True)
        >>> row["score"], round(row["estimate"], 2), row["significant"]
        ('rocs_E', 0.85, True)
    """
    chosen = score_options(locals(), options)
    resampling = Resampling.of(block, n_resamples, level, seed)
    fdr = check_fdr(fdr)
    return ScoresByOccasion.of(df, scores, chosen, resample, client).intervals(resampling, fdr)


@dataclass(frozen=True)
class ScoresByOccasion:
    """The sums of some scores for each group and occasion, from one pass over the cases."""

    scoring: Scoring
    occasions: Occasions
    tallied: Tallied

    @classmethod
    def of(
        cls, df: Table, scores: str | Sequence[str], options: Options, resample: str = "year", client: Any = None
    ) -> "ScoresByOccasion":
        source, occasions = find_occasions(df, resample, options)
        scoring = prepare_scores(source, scores, options, also=[occasions.column], tested=True)
        return cls(scoring, occasions, occasions.tally(scoring.planned, scoring.requests, client))

    def count_occasions(self) -> pl.DataFrame:
        """For each group, as `n_resampled`: the occasions in which the first score has cases."""
        counts = per_group(self.tallied.tables[0], n_resampled=pl.len().cast(pl.Int32))
        return label_groups(self.scoring.planned.plan, self.tallied.groups, counts)

    def intervals(
        self, resampling: Resampling, fdr: float = 0.1, also_worse: bool = False, resamples_of: str | None = None
    ) -> pl.DataFrame:
        """The result of `bootstrap`. With `also_worse`, the same resamples give the opposite test too.

        Two columns then follow `n`. `p_worse` is the smallest 1 - level at which the whole interval is worse than no
        skill. `worse` says whether it is, as `significant` does for "better". Both are null where `p_value` is.

        Where knowing only the climate does not score 0, as in `crpss` and `mses`, "better" must beat both that and the
        reference, and "worse" must fall short of both. So judge by `significant` and `worse`, never by the interval.

        The rows of the score `resamples_of` also have all its `resamples`, as an array.
        """
        tables, groups = self.tallied.tables, self.tallied.groups
        draws = resampling.draw(tables, self.occasions)
        resampled = list(resampled_scores(self.scoring, tables, groups.height, draws))
        lengths = [score.counted.occasions_per_group() for score in resampled]
        draws.check_groups(lengths)
        rows: list[pl.DataFrame] = []
        for score, occasions_per_group in zip(resampled, lengths, strict=True):
            rows += _intervals(score, occasions_per_group, fdr, also_worse, resamples_of)
        table = pl.concat(rows, how="diagonal").sort("g", maintain_order=True)
        return label_groups(self.scoring.planned.plan, groups, table)


def _intervals(
    score: ResampledScore, occasions: Integers, fdr: float, also_worse: bool, resamples_of: str | None
) -> Iterator[pl.DataFrame]:
    counted, estimates = score.estimates()
    no_skill = score.declaration.no_skill
    found = {name: np.full((4, len(occasions)), np.nan) for name in estimates if name != CLIMATE_ALONE}
    shape = len(occasions), score.draws.resampling.n_resamples
    resamples = {name: np.full(shape, np.nan, np.float32) for name in found if name == resamples_of}

    def work(groups: slice) -> None:
        values = score.values(groups, list(estimates))
        for name, (lower, upper, p_better, p_worse) in found.items():
            distribution = Distribution(estimates[name][groups], values[name], occasions[groups], score.draws)
            lower[groups], upper[groups] = distribution.interval()
            if name in resamples:
                resamples[name][groups] = values[name]
            if no_skill is None:
                continue
            # What a forecast scores that knows only the climate may depend on the record, and so on the resample.
            limits: list[Any] = [no_skill]
            if CLIMATE_ALONE in values:
                limits = [estimates[CLIMATE_ALONE][groups], values[CLIMATE_ALONE]]
            p_better[groups] = distribution.p_above(*(np.fmax(limit, no_skill) + SCORE_NOISE for limit in limits))
            if also_worse:
                p_worse[groups] = distribution.p_below(*(np.fmin(limit, no_skill) - SCORE_NOISE for limit in limits))

    score.in_batches(work)
    for name, (lower, upper, p_value, p_worse) in found.items():
        columns = {"estimate": estimates[name], "lower": lower, "upper": upper, "p_value": p_value}
        rows = result_rows(counted, name, columns, fdr)
        if also_worse:
            opposite = result_rows(counted, name, {"p_value": p_worse}, fdr)
            rows = rows.with_columns(p_worse=opposite["p_value"], worse=opposite["significant"])
        if name in resamples:
            rows = rows.with_columns(pl.Series("resamples", resamples[name][counted["g"].to_numpy()]))
        yield rows
