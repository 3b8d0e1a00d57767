"""A tally kept apart by unit. A resample is a weighting of the units, so its tally is a matrix product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tableval.core import keys
from tableval.core.ranking import class_weights
from tableval.core.summing import sum_by
from tableval.core.tally import UNIT
from tableval.inference.draws import Draws, Floats

# A dense product is this much quicker per value than a sparse one.
_DENSE_ADVANTAGE = 32


@dataclass(frozen=True)
class UnitSums:
    table: pl.DataFrame  # sorted by `g`, the levels and the unit's position in the draws
    levels: Sequence[str]
    group_count: int
    unit_count: int

    @classmethod
    def of(cls, table: pl.DataFrame, levels: Sequence[str], group_count: int, draws: Draws) -> "UnitSums":
        positions = draws.units.to_frame(UNIT).with_row_index("position")
        numbered = table.select(UNIT).join(positions, on=UNIT, how="left", maintain_order="left")
        return cls(table.with_columns(numbered["position"].alias(UNIT)), levels, group_count, draws.units.len())

    def total(self) -> pl.DataFrame:
        """The tally of the record itself."""
        return sum_by(self.table.drop(UNIT), self.levels)

    def rows_per_group(self) -> keys.Integers:
        return np.bincount(self.table["g"].to_numpy(), minlength=self.group_count)

    def units_per_group(self) -> keys.Integers:
        present = self.table.filter(pl.col("w") > 0).select("g", UNIT)
        return np.bincount((present.unique() if self.levels else present)["g"].to_numpy(), minlength=self.group_count)

    def part(self, groups: slice) -> "UnitSums":
        """Some consecutive groups, numbered from 0."""
        first, last = self.table["g"].search_sorted(pl.Series([groups.start, groups.stop], dtype=pl.UInt32))
        table = self.table[first:last].with_columns(pl.col("g") - groups.start)
        return replace(self, table=table, group_count=groups.stop - groups.start)

    @cached_property
    def cells(self) -> pl.DataFrame:
        """The distinct groups and levels."""
        return self.table.select("g", *self.levels)[self._cell_starts]

    def resampled(self, counts: Floats) -> pl.DataFrame:
        """The tallies of all these resamples as one, whose group is resample * group_count + g."""
        repeats, cells = len(counts), self.cells
        groups = np.arange(repeats, dtype=np.uint32)[:, None] * np.uint32(self.group_count) + cells["g"].to_numpy()
        table = pl.DataFrame(
            {"g": groups.ravel()}
            | {name: np.tile(cells[name].to_numpy(), repeats) for name in self.levels}
            | {name: _weigh(counts, parts).ravel() for name, parts in self._matrices.items()}
        )
        return table if table["n"].min() else table.filter(pl.col("n") > 0)

    def concordance(self, upper_classes: Sequence[str]) -> tuple[Floats, Floats]:
        """Per group and pair of units (`unit_pairs`): the weight of its pairs of cases that are put in order, and of
        all that were observed in different classes. Both are quadratic in the units' counts, so no resample is ranked.
        """
        from scipy.sparse import csr_array

        group, unit, size = self.table["g"].to_numpy().astype(np.intp), self.table[UNIT].to_numpy(), self.unit_count
        # Each group's weights sum to 1, so that a running sum over the groups loses no digits of a light one.
        total = np.bincount(group, self.table["w"].to_numpy())[group]
        weights = self.table.select(weight.alias(str(k)) for k, weight in enumerate(class_weights(upper_classes)))
        classes = weights.to_numpy().T / np.where(total > 0, total, 1)
        cell_group, slot = self.cells["g"].to_numpy(), group * size + unit
        first_of_group = np.searchsorted(cell_group, cell_group)

        def by_unit(values: Floats) -> np.ndarray:
            return np.bincount(slot, values, self.group_count * size).reshape(-1, size)

        in_order, pairs = np.zeros((2, self.group_count, size, size))
        for own, lower in zip(classes[1:], np.cumsum(classes[:-1], axis=0), strict=True):
            at_level = np.zeros((self.cells.height, size))
            at_level[self._cell, unit] = lower
            below = np.cumsum(at_level, axis=0) - at_level
            below += at_level / 2 - below[first_of_group]
            placed = csr_array((own, (slot, self._cell)), (self.group_count * size, self.cells.height))
            in_order += (placed @ below).reshape(in_order.shape)
            pairs += by_unit(own)[:, :, None] * by_unit(lower)[:, None, :]
        return _fold(in_order), _fold(pairs)

    @cached_property
    def _cell_starts(self) -> keys.Integers:
        return keys.run_starts(self.table.select("g", *self.levels))

    @cached_property
    def _cell(self) -> keys.Integers:
        return np.repeat(np.arange(len(self._cell_starts)), np.diff(self._cell_starts, append=self.table.height))

    @cached_property
    def _matrices(self) -> dict[str, list[tuple[float | None, Any]]]:
        """Each sum as units by cells: its finite part, then where it has each value that is not finite."""
        matrices = {}
        for sums in self.table.drop("g", UNIT, *self.levels):
            values = sums.cast(pl.Float64).fill_null(0).to_numpy()
            finite = np.isfinite(values)
            matrices[sums.name] = [(None, self._matrix(np.where(finite, values, 0)))] + [
                (special, self._matrix(np.isnan(values) if np.isnan(special) else values == special))
                for special in np.unique(values[~finite])
            ]
        return matrices

    def _matrix(self, values: np.ndarray) -> Any:
        shape, where = (self.unit_count, self.cells.height), (self.table[UNIT].to_numpy(), self._cell)
        if shape[0] * shape[1] > _DENSE_ADVANTAGE * len(values):
            from scipy.sparse import csc_array

            return csc_array((values.astype(np.float64), where), shape)
        matrix = np.zeros(shape)
        matrix[where] = values
        return matrix


def unit_pairs(counts: Floats) -> Floats:
    """The product of the counts of each two units, a unit with itself included."""
    first, second = np.triu_indices(counts.shape[1])
    return counts[:, first] * counts[:, second]


def _fold(square: Floats) -> Floats:
    first, second = np.triu_indices(square.shape[1])
    return (square[:, first, second] + square[:, second, first]) / (1 + (first == second))


def _weigh(counts: Floats, parts: list[tuple[float | None, Any]]) -> Floats:
    # An infinite sum counts only in the resamples that hold its unit; a plain product would give 0 * inf.
    (_, finite), *specials = parts
    total = counts @ finite
    with np.errstate(invalid="ignore"):
        for special, where in specials:
            total = total + np.where(counts @ where > 0, special, 0)  # type: ignore[arg-type]
    return total
