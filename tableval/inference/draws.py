"""How often each occasion occurs in each resample. One draw serves all places, systems and scores."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tableval.core.arguments import check_count, check_level
from tableval.core.errors import TablevalError, show_list, warn
from tableval.engine.tally import OCCASION

Floats = NDArray[np.float64]

MOST_RESAMPLES = 100_000
ENOUGH_OCCASIONS = 10
_ENOUGH_BLOCKS = 4
_COUNTS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Resampling:
    """The user's choices, checked before any work is done."""

    block: int
    n_resamples: int
    level: float
    seed: np.random.SeedSequence

    @classmethod
    def of(cls, block: int, n_resamples: int, level: float, seed: int | None) -> "Resampling":
        n_resamples, level = check_count("n_resamples", n_resamples), check_level(level)
        if n_resamples > MOST_RESAMPLES:
            raise TablevalError(
                f"n_resamples={n_resamples:,} is more than the limit of {MOST_RESAMPLES:,}. "
                "1,000 are enough for an interval, and 10,000 for small p-values.",
                arguments=["n_resamples"],
            )
        if seed is not None and (not isinstance(seed, Integral) or seed < 0):
            raise TablevalError(
                f"seed= must be a whole number of 0 or more, or None, but is {seed!r}.", arguments=["seed"]
            )
        if n_resamples < (needed := math.ceil(2 / (1 - level) - 1e-9)):
            warn(f"{n_resamples:,} resamples cannot show the ends of a {level:.4g} interval. Use {needed:,} or more.")
        return cls(check_count("block", block), n_resamples, level, np.random.SeedSequence(seed))

    @property
    def enough_occasions(self) -> int:
        return max(ENOUGH_OCCASIONS, _ENOUGH_BLOCKS * self.block)

    def draw(self, tables: Iterable[pl.DataFrame], plural: str) -> "Draws":
        """The draws for all occasions that occur in these tallied tables."""
        occasions = pl.concat([table[OCCASION].unique() for table in tables]).unique().sort()
        count = occasions.len()
        if count < 2:
            daily = " For daily forecasts, pass resample='date'." if plural == "years" else ""
            raise TablevalError(
                f"An interval needs several {plural} to resample, and the cases have only one. "
                f"Give a longer record, or use evaluate() for the scores alone.{daily}"
            )
        if self.block >= count:
            raise TablevalError(
                f"block={self.block} is not shorter than the record, which has {count} {plural}. Use a shorter block.",
                arguments=["block"],
            )
        if count < ENOUGH_OCCASIONS:
            warn(
                f"With only {count} {plural}, intervals and p-values are rough: {ENOUGH_OCCASIONS} or more are needed."
            )
        elif count < self.enough_occasions:
            warn(f"{count} {plural} make few blocks of {self.block}, so intervals are rough. Use a shorter block.")
        if self.block > 1 and not _in_time_order(occasions):
            warn(
                f"The {plural} are text, so blocks follow the alphabet: {show_list(occasions, 4)}. "
                "If that is not their order in time, make them numbers or dates."
            )
        return Draws(self, occasions, plural)


def _in_time_order(occasions: pl.Series) -> bool:
    """Text sorts as time does only if it is a year, a season such as 1991/92, or a date such as 1991-02-01."""
    if occasions.dtype not in (pl.String, pl.Categorical):
        return True
    text = occasions.cast(pl.String)
    return text.str.contains(r"^\d{4}([-/T :]?\d\d)*$").all() and text.str.len_chars().n_unique() == 1


@dataclass(frozen=True)
class Draws:
    resampling: Resampling
    labels: pl.Series  # of the occasions, sorted
    plural: str

    def counts(self, most: int) -> Iterator[Floats]:
        """Arrays of resamples by occasions, with at most so many resamples in each. Always the same resamples."""
        total, step = self.resampling.n_resamples, self._at_once
        for start in range(0, total, step):
            counts = self._first if start == 0 else self._draw(start, min(step, total - start))
            yield from (counts[first : first + max(most, 1)] for first in range(0, len(counts), max(most, 1)))

    @property
    def _at_once(self) -> int:
        return max(1, _COUNTS_AT_ONCE // self.labels.len())

    @cached_property
    def _first(self) -> Floats:
        return self._draw(0, min(self.resampling.n_resamples, self._at_once))

    def _draw(self, start: int, resamples: int) -> Floats:
        size, block = self.labels.len(), self.resampling.block
        random = np.random.default_rng(np.random.SeedSequence(self.resampling.seed.entropy, spawn_key=(start,)))
        starts = random.integers(size, size=(resamples, math.ceil(size / block), 1))
        # Blocks run on from the last occasion to the first, so that every occasion is equally likely.
        chosen = (starts + np.arange(block)).reshape(resamples, -1)[:, :size] % size
        slots = chosen + size * np.arange(resamples)[:, None]
        return np.bincount(slots.ravel(), minlength=resamples * size).reshape(resamples, size).astype(np.float64)
