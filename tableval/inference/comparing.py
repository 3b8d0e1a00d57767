"""Paired differences between forecast systems, on the cases that both forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.public import public
from tableval.engine.options import Labels
from tableval.engine.running import label_groups
from tableval.inference.draws import RESAMPLING_ARGUMENTS, Draws, Floats, Resampling
from tableval.inference.intervals import Distribution, check_fdr, result_rows
from tableval.inference.occasions import find_occasions
from tableval.inference.pairing import Pair, find_pairs, tally_pairs
from tableval.inference.resampled import ResampledScore, resampled_scores
from tableval.io.opening import open_job
from tableval.schema.columns import Names, column, require_column, require_columns
from tableval.schema.tolerance import SCORE_NOISE
from tableval.scores.scoring import SCORING_ARGUMENTS, Scoring, prepare_scores, score_options

_COLUMNS = ("difference", "lower", "upper", "p_value")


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
    resampling, fdr = Resampling.of(block, n_resamples, level, seed), check_fdr(fdr)
    source = open_job(df)
    columns = source.columns
    between = require_column(columns, between, "between")
    systems = find_pairs(source, between, baseline)
    source, occasions = find_occasions(source, resample, chosen)
    if occasions.column == between or occasions.column not in columns:
        raise TablevalError(
            f"Nothing tells which cases of each {between!r} belong together. Name the column that does in resample=.",
            arguments=["resample"],
        )

    if by is None:
        by = prepare_scores(source, scores, chosen, also=[occasions.column, between]).planned.plan.layout.by
    by = [*(name for name in require_columns(columns, by, "by") if name != between), between]
    scoring = prepare_scores(source, scores, replace(chosen, by=by), also=[occasions.column], sizes=True)
    pairs = tally_pairs(scoring, occasions, systems, client)
    draws = resampling.draw((table for pair in pairs for table in pair.tallied.tables), occasions)
    sides = [_split_sides(scoring, pair, draws) for pair in pairs]
    draws.check_groups([own.counted.occasions_per_group() for _, both in sides for own, _ in both])
    offsets = np.cumsum([0, *(groups.height for groups, _ in sides[:-1])]).tolist()
    rows = [found for rivals in zip(*(both for _, both in sides), strict=True) for found in _rows(rivals, offsets, fdr)]
    result = label_groups(scoring.planned.plan, pl.concat([groups for groups, _ in sides]), pl.concat(rows))
    return result.sort([column(name) for name in by], maintain_order=True)


def _split_sides(
    scoring: Scoring, pair: Pair, draws: Draws
) -> tuple[pl.DataFrame, list[tuple[ResampledScore, ResampledScore]]]:
    """The rival's groups, and for each score its own and the baseline's, both numbered as those groups are."""
    layout, groups = scoring.planned.plan.layout, pair.tallied.groups
    *others, between = layout.all_working(layout.by)
    shared, firsts = grouping.number_groups(groups.select(others), groups.height)
    is_baseline, number = groups[between].is_in(pair.systems.head(1).implode()), pl.Series(shared, dtype=pl.UInt32)

    def side(wanted: bool) -> Iterator[ResampledScore]:
        tables = [table.filter(is_baseline.gather(table["g"]) == wanted) for table in pair.tallied.tables]
        tables = [table.with_columns(g=number.gather(table["g"])) for table in tables]
        return resampled_scores(scoring, tables, len(firsts), draws)

    rival = pair.systems.alias(between).gather(np.ones(len(firsts), np.intp))
    return groups[firsts].with_columns(rival), list(zip(side(False), side(True), strict=True))


def _rows(
    rivals: Sequence[tuple[ResampledScore, ResampledScore]], offsets: Sequence[int], fdr: float
) -> Iterator[pl.DataFrame]:
    """One score's rows for all systems together, since each system is one more chance of a false discovery."""
    counts, found = zip(*(_differences(*both) for both in rivals), strict=True)
    counted = pl.concat(own.with_columns(pl.col("g") + offset) for own, offset in zip(counts, offsets, strict=True))
    for name in found[0]:
        values = np.concatenate([own[name] for own in found], axis=1)
        yield result_rows(counted, name, dict(zip(_COLUMNS, values, strict=True)), fdr)


def _differences(own: ResampledScore, baseline: ResampledScore) -> tuple[pl.DataFrame, dict[str, Floats]]:
    """`g` and `n` of the groups that have cases, and for each of the score's columns the `_COLUMNS` of all groups."""
    (counted, ours), (_, theirs) = own.estimates(), baseline.estimates()
    occasions, names = own.counted.occasions_per_group(), list(ours)
    # Skill scores are ratios, whose rounding errors do not shrink as they near 0.
    least = 0 if own.declaration.no_skill is None else 1

    def minus(first: Floats, second: Floats) -> Floats:
        """Undefined where both are infinite, and 0 where they differ by rounding alone."""
        with np.errstate(invalid="ignore"):
            difference = first - second
        difference[np.abs(difference) < SCORE_NOISE * np.maximum(np.abs(first), least)] = 0
        return difference

    estimates = {name: minus(ours[name], theirs[name]) for name in names}
    found = {name: np.full((3, len(occasions)), np.nan) for name in names}

    def work(groups: slice) -> None:
        first, second = own.values(groups, names), baseline.values(groups, names)
        for name in names:
            values = minus(first[name], second[name])
            distribution = Distribution(estimates[name][groups], values, occasions[groups], own.draws)
            p_value = np.minimum(distribution.p_above(0), distribution.p_below(0))
            found[name][:, groups] = *distribution.interval(), p_value

    own.in_batches(work)
    return counted, {name: np.vstack([estimates[name], found[name]]) for name in names}
