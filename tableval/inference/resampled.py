"""Any declared score on every resample, a batch of groups at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core.arguments import check_number
from tableval.core.grouping import Integers
from tableval.core.progress import track
from tableval.core.threads import each_in_threads
from tableval.engine.declaration import Declaration, Statistic
from tableval.inference.draws import Draws, Floats
from tableval.inference.intervals import discoveries
from tableval.inference.sums import OccasionSums, occasion_pairs
from tableval.scores.scoring import Scoring, finish_score, split_tables

VALUES_AT_ONCE = 2**21
# Up to so many occasions, a table of all their pairs is cheaper than ranking each resample.
_OCCASIONS_IN_PAIRS = 100
_PAIR_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class ResampledScore:
    declaration: Declaration
    statistic: Statistic
    counted: OccasionSums
    sums: list[OccasionSums]
    draws: Draws

    def estimates(self) -> tuple[pl.DataFrame, dict[str, Floats]]:
        """`g` and `n` of the groups that have cases, and for all groups each of the score's own columns."""
        rows = finish_score(self.statistic, self.counted.total(), *(sums.total() for sums in self.sums))
        names = rows.drop("g", "n", *(column.name for column in self.declaration.companions)).columns
        return rows.select("g", "n"), {name: spread(rows, name, self.counted.group_count) for name in names}

    def in_batches(self, work: Callable[[slice], None]) -> None:
        rows = np.max([sums.rows_per_group() for sums in self.sums], axis=0)
        width = self.counted.occasion_count**2 // 8 if self._in_pairs else 0
        in_batches(work, np.maximum(rows, max(self.draws.resampling.n_resamples, width)), self.declaration.name)

    def values(self, groups: slice, names: Sequence[str]) -> dict[str, Floats]:
        """Each column as groups by resamples."""
        parts = [sums.part(groups) for sums in self.sums]
        if self._in_pairs:
            columns = zip(self.statistic.concordances, self.statistic.tallies, parts, strict=True)
            return {name: self._concordances(part, list(tally.terms)) for name, tally, part in columns}
        size, pieces = parts[0].group_count, []
        for counts in self.draws.counts(VALUES_AT_ONCE // max(size, *(part.cells.height for part in parts))):
            rows = self.statistic.step(*(part.resampled(counts) for part in parts))
            pieces.append({name: spread(rows, name, len(counts) * size).reshape(-1, size).T for name in names})
        return {name: join_resamples([piece[name] for piece in pieces]) for name in names}

    @property
    def _in_pairs(self) -> bool:
        return bool(self.statistic.concordances) and self.counted.occasion_count <= _OCCASIONS_IN_PAIRS

    def _concordances(self, part: OccasionSums, upper_classes: list[str]) -> Floats:
        in_order, pairs = part.concordance(upper_classes)
        pieces = []
        for counts in self.draws.counts(_PAIR_VALUES_AT_ONCE // pairs.shape[1]):
            products = occasion_pairs(counts).T
            compared = pairs @ products
            compared[compared == 0] = np.nan
            pieces.append((in_order @ products / compared).clip(0, 1))
        return self.statistic.finish(join_resamples(pieces))


def resampled_scores(
    scoring: Scoring, tables: Sequence[pl.DataFrame], group_count: int, draws: Draws
) -> Iterator[ResampledScore]:
    """From the tables of `scoring.requests`, tallied by occasion."""
    for declaration, statistic, (counted, *own) in zip(
        scoring.declarations, scoring.statistics, split_tables(scoring.statistics, tables), strict=True
    ):
        pairs = zip(own, statistic.tallies, strict=True)
        sums = [OccasionSums.of(table, tally.settled_levels, group_count, draws) for table, tally in pairs]
        yield ResampledScore(declaration, statistic, OccasionSums.of(counted, [], group_count, draws), sums, draws)


def in_batches(work: Callable[[slice], None], costs: Integers, label: str) -> None:
    """Work on runs of groups whose costs, in values held, add up to about half of what may be held at once."""
    from threadpoolctl import threadpool_limits

    batch = (np.cumsum(costs) - costs) // (VALUES_AT_ONCE // 2)
    edges = [*np.flatnonzero(np.diff(batch, prepend=-1)).tolist(), len(costs)]
    # The threads share out the batches, so the matrix products must not start threads of their own.
    with threadpool_limits(1, "blas"):
        for _ in track(each_in_threads(work, map(slice, edges, edges[1:])), len(edges) - 1, f"Resampling {label}"):
            pass


def join_resamples(pieces: Sequence[Floats]) -> Floats:
    """Arrays of groups by resamples as one, with each group's values adjacent for sorting."""
    joined = np.empty((len(pieces[0]), sum(piece.shape[1] for piece in pieces)))
    return np.concatenate(pieces, axis=1, out=joined)


def result_rows(counted: pl.DataFrame, name: str, columns: dict[str, Floats], fdr: float) -> pl.DataFrame:
    """The rows of one score. `columns` hold a value for every group, and end with `p_value`."""
    group = counted["g"].to_numpy()
    rows = pl.DataFrame({column: values[group] for column, values in columns.items()}, nan_to_null=True)
    significant = pl.Series(discoveries(columns["p_value"][group], fdr))
    return rows.select(
        counted["g"],
        pl.lit(name).alias("score"),
        pl.all(),
        significant=pl.when(pl.col("p_value").is_not_null()).then(significant),
        n=counted["n"],
    )


def check_fdr(fdr: float) -> float:
    return check_number("fdr", fdr, 0, 1)


def spread(rows: pl.DataFrame, name: str, size: int) -> Floats:
    """A column with a value for each of so many groups, NaN for those that have no row."""
    values = rows[name].cast(pl.Float64).to_numpy()
    if rows.height == size:
        return values
    filled = np.full(size, np.nan)
    filled[rows["g"].to_numpy()] = values
    return filled
