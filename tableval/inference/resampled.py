"""Any declared score on every resample, a batch of groups at a time.

Each tally is kept apart by occasion. A resample is a weighting of the occasions, so its tally is a matrix product.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.grouping import Integers
from tableval.core.progress import track
from tableval.core.threads import each_in_threads
from tableval.engine.declaration import Declaration, Statistic
from tableval.engine.statistics.ranking import STRATUM, class_weights
from tableval.engine.summing import sum_by
from tableval.engine.tally import OCCASION
from tableval.inference.draws import Draws, Floats
from tableval.scores.scoring import Scoring, finish_score, split_tables

VALUES_AT_ONCE = 2**19  # more would fall out of the processor's cache
# Up to so many occasions, a table of all their pairs is cheaper than ranking each resample.
_OCCASIONS_IN_PAIRS = 100
_PAIR_VALUES_AT_ONCE = 2**22
# A dense product is this much quicker per value than a sparse one.
_DENSE_ADVANTAGE = 32


@dataclass(frozen=True)
class OccasionSums:
    table: pl.DataFrame  # sorted by `g`, the levels and the occasion's position in the draws
    levels: Sequence[str]
    group_count: int
    occasion_count: int

    @classmethod
    def of(cls, table: pl.DataFrame, levels: Sequence[str], group_count: int, draws: Draws) -> "OccasionSums":
        position = table[OCCASION].replace_strict(draws.labels, np.arange(len(draws.labels)), return_dtype=pl.UInt32)
        table = pl.DataFrame([table["g"].rechunk(), *table.drop("g", OCCASION), position])
        return cls(table, levels, group_count, draws.labels.len())

    def total(self) -> pl.DataFrame:
        """The tally of the record itself."""
        return sum_by(self.table.drop(OCCASION), self.levels)

    def rows_per_group(self) -> grouping.Integers:
        return np.bincount(self.table["g"].to_numpy(), minlength=self.group_count)

    def occasions_per_group(self) -> grouping.Integers:
        present = self.table.filter(pl.col("w") > 0).select("g", OCCASION)
        return np.bincount((present.unique() if self.levels else present)["g"].to_numpy(), minlength=self.group_count)

    def part(self, groups: slice) -> "OccasionSums":
        """Some consecutive groups, numbered from 0."""
        group = self.table["g"].to_numpy()
        first, last = np.searchsorted(group, np.array([groups.start, groups.stop], group.dtype))
        table = self.table[first:last].rechunk().replace_column(0, pl.Series("g", group[first:last] - groups.start))
        return replace(self, table=table, group_count=groups.stop - groups.start)

    @cached_property
    def cells(self) -> pl.DataFrame:
        """The distinct groups and levels."""
        return pl.DataFrame({name: self.table[name].to_numpy()[self._cell_starts] for name in ("g", *self.levels)})

    def resampled(self, counts: Floats) -> pl.DataFrame:
        """The tallies of all these resamples as one, whose group is resample * group_count + g."""
        repeats, cells = len(counts), self.cells
        groups = np.arange(repeats, dtype=np.uint32)[:, None] * np.uint32(self.group_count) + cells["g"].to_numpy()
        levels = {name: np.tile(cells[name].to_numpy(), repeats) for name in self.levels}
        sums = (weigh(counts).alias(name) for name, weigh in self._weighers.items())
        table = pl.DataFrame({"g": groups.ravel(), **levels}).with_columns(sums)
        return table if table["n"].min() else table.filter(pl.col("n") > 0)

    def concordance(self, upper_classes: Sequence[str]) -> tuple[Floats, Floats]:
        """Per group and pair of occasions (`_occasion_pairs`): the weight of its pairs of cases that are put in order,
        and of all that were observed in different classes. Both are quadratic in the occasions' counts, so no
        resample is ranked.
        """
        from scipy.sparse import csr_array

        group = self.table["g"].to_numpy().astype(np.intp)
        occasion = self.table[OCCASION].to_numpy()
        size = self.occasion_count
        # Each group's weights sum to 1, so that a running sum over the groups loses no digits of a light one.
        total = np.bincount(group, self.table["w"].to_numpy())[group]
        weights = self.table.select(weight.alias(str(k)) for k, weight in enumerate(class_weights(upper_classes)))
        classes = weights.to_numpy().T / np.where(total > 0, total, 1)
        slot = group * size + occasion
        stratified = STRATUM in self.levels
        strata = grouping.run_starts(self.cells.select("g", STRATUM) if stratified else self.cells.select("g"))
        lengths = np.diff(strata, append=self.cells.height)
        first_of_stratum = np.repeat(strata, lengths)

        def by_occasion(values: Floats) -> np.ndarray:
            return np.bincount(slot, values, self.group_count * size).reshape(-1, size)

        in_order, pairs = np.zeros((2, self.group_count, size, size))
        for upper, lower in zip(classes[1:], np.cumsum(classes[:-1], axis=0), strict=True):
            at_level = np.zeros((self.cells.height, size))
            at_level[self._cell, occasion] = lower
            below = np.cumsum(at_level, axis=0) - at_level
            below += at_level / 2 - below[first_of_stratum]
            placed = csr_array((upper, (slot, self._cell)), (self.group_count * size, self.cells.height))
            in_order += (placed @ below).reshape(in_order.shape)
            if stratified:
                pairs += (placed @ np.repeat(np.add.reduceat(at_level, strata), lengths, axis=0)).reshape(pairs.shape)
            else:
                pairs += by_occasion(upper)[:, :, None] * by_occasion(lower)[:, None, :]
        return _fold(in_order), _fold(pairs)

    @cached_property
    def _cell_starts(self) -> grouping.Integers:
        return grouping.run_starts(pl.DataFrame([self.table[name] for name in ("g", *self.levels)]))

    @cached_property
    def _cell(self) -> grouping.Integers:
        return np.repeat(np.arange(len(self._cell_starts)), np.diff(self._cell_starts, append=self.table.height))

    @cached_property
    def _weighers(self) -> dict[str, Callable[[Floats], pl.Expr]]:
        columns = (sums for sums in self.table if sums.name not in ("g", OCCASION, *self.levels))
        return {sums.name: self._weigher(sums.to_numpy().astype(np.float64, copy=False)) for sums in columns}

    def _weigher(self, values: Floats) -> Callable[[Floats], pl.Expr]:
        """What makes one column of sums into its resampled values."""
        if 0 < len(values) == self.cells.height * self.occasion_count and values.min() == values.max():
            # A reference to `self` would make a cycle, and hold each batch until garbage is collected.
            constant = pl.lit(float(values[0] * self.occasion_count), pl.Float64)
            return lambda counts: constant
        finite = np.isfinite(values)
        matrix = self._matrix(np.where(finite, values, 0))
        # An infinite sum counts only in the resamples that hold its occasion; a plain product would give 0 * inf.
        specials = [
            (special, self._matrix(np.isnan(values) if np.isnan(special) else values == special))
            for special in np.unique(values[~finite])
        ]

        def weigh(counts: Floats) -> pl.Expr:
            total = counts @ matrix
            with np.errstate(invalid="ignore"):
                for special, where in specials:
                    total = total + np.where(counts @ where > 0, special, 0)
            return pl.lit(pl.Series(total.ravel()))

        return weigh

    def _matrix(self, values: np.ndarray) -> Any:
        """Occasions by cells."""
        shape = self.occasion_count, self.cells.height
        where = self.table[OCCASION].to_numpy(), self._cell
        if shape[0] * shape[1] > _DENSE_ADVANTAGE * len(values):
            from scipy.sparse import csc_array

            return csc_array((values.astype(np.float64), where), shape)
        matrix = np.zeros(shape)
        matrix[where] = values
        return matrix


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
        size = parts[0].group_count
        values_per_resample = max(size, *(part.cells.height for part in parts))
        pieces = []
        for counts in self.draws.counts(VALUES_AT_ONCE // values_per_resample):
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
            products = _occasion_pairs(counts).T
            compared = pairs @ products
            compared[compared == 0] = np.nan
            pieces.append((in_order @ products / compared).clip(0, 1))
        return self.statistic.finish(join_resamples(pieces))


def resampled_scores(
    scoring: Scoring, tables: Sequence[pl.DataFrame], group_count: int, draws: Draws
) -> Iterator[ResampledScore]:
    """From the tables of `scoring.requests`, tallied by occasion."""
    of_scores = zip(scoring.declarations, scoring.statistics, split_tables(scoring.statistics, tables), strict=True)
    for declaration, statistic, (counts, *terms) in of_scores:
        counted = OccasionSums.of(counts, [], group_count, draws)
        sums = [
            OccasionSums.of(table, tally.settled_levels, group_count, draws)
            for table, tally in zip(terms, statistic.tallies, strict=True)
        ]
        yield ResampledScore(declaration, statistic, counted, sums, draws)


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


def spread(rows: pl.DataFrame, name: str, size: int) -> Floats:
    """A column with a value for each of so many groups, NaN for those that have no row."""
    values = rows[name].cast(pl.Float64).to_numpy()
    if rows.height == size:
        return values
    filled = np.full(size, np.nan)
    filled[rows["g"].to_numpy()] = values
    return filled


def _occasion_pairs(counts: Floats) -> Floats:
    """The product of the counts of each two occasions, an occasion with itself included."""
    first, second = np.triu_indices(counts.shape[1])
    return counts[:, first] * counts[:, second]


def _fold(square: Floats) -> Floats:
    first, second = np.triu_indices(square.shape[1])
    return (square[:, first, second] + square[:, second, first]) / (1 + (first == second))
