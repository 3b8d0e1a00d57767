"""A tally kept apart by occasion. A resample is a weighting of the occasions, so its tally is a matrix product."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.engine.statistics.ranking import STRATUM, class_weights
from tableval.engine.summing import sum_by
from tableval.engine.tally import OCCASION
from tableval.inference.draws import Draws, Floats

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
        positions = draws.labels.to_frame(OCCASION).with_row_index("position")
        numbered = table.select(OCCASION).join(positions, on=OCCASION, how="left", maintain_order="left")
        table = table.select("g", pl.exclude("g", OCCASION), numbered["position"].alias(OCCASION)).rechunk()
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
        table = self.table[first:last].replace_column(0, pl.Series("g", group[first:last] - groups.start))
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
        """Per group and pair of occasions (`occasion_pairs`): the weight of its pairs of cases that are put in order,
        and of all that were observed in different classes. Both are quadratic in the occasions' counts, so no
        resample is ranked.
        """
        from scipy.sparse import csr_array

        group, occasion, size = (
            self.table["g"].to_numpy().astype(np.intp),
            self.table[OCCASION].to_numpy(),
            self.occasion_count,
        )
        # Each group's weights sum to 1, so that a running sum over the groups loses no digits of a light one.
        total = np.bincount(group, self.table["w"].to_numpy())[group]
        weights = self.table.select(weight.alias(str(k)) for k, weight in enumerate(class_weights(upper_classes)))
        classes = weights.to_numpy().T / np.where(total > 0, total, 1)
        slot, stratified = group * size + occasion, STRATUM in self.levels
        strata = grouping.run_starts(self.cells.select("g", STRATUM) if stratified else self.cells.select("g"))
        lengths = np.diff(strata, append=self.cells.height)
        first_of_stratum = np.repeat(strata, lengths)

        def by_occasion(values: Floats) -> np.ndarray:
            return np.bincount(slot, values, self.group_count * size).reshape(-1, size)

        in_order, pairs = np.zeros((2, self.group_count, size, size))
        for own, lower in zip(classes[1:], np.cumsum(classes[:-1], axis=0), strict=True):
            at_level = np.zeros((self.cells.height, size))
            at_level[self._cell, occasion] = lower
            below = np.cumsum(at_level, axis=0) - at_level
            below += at_level / 2 - below[first_of_stratum]
            placed = csr_array((own, (slot, self._cell)), (self.group_count * size, self.cells.height))
            in_order += (placed @ below).reshape(in_order.shape)
            if stratified:
                pairs += (placed @ np.repeat(np.add.reduceat(at_level, strata), lengths, axis=0)).reshape(pairs.shape)
            else:
                pairs += by_occasion(own)[:, :, None] * by_occasion(lower)[:, None, :]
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
            return lambda counts: pl.lit(float(values[0] * self.occasion_count), pl.Float64)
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
        """Units by cells."""
        shape, where = (self.occasion_count, self.cells.height), (self.table[OCCASION].to_numpy(), self._cell)
        if shape[0] * shape[1] > _DENSE_ADVANTAGE * len(values):
            from scipy.sparse import csc_array

            return csc_array((values.astype(np.float64), where), shape)
        matrix = np.zeros(shape)
        matrix[where] = values
        return matrix


def occasion_pairs(counts: Floats) -> Floats:
    """The product of the counts of each two occasions, an occasion with itself included."""
    first, second = np.triu_indices(counts.shape[1])
    return counts[:, first] * counts[:, second]


def _fold(square: Floats) -> Floats:
    first, second = np.triu_indices(square.shape[1])
    return (square[:, first, second] + square[:, second, first]) / (1 + (first == second))
