"""How often each occasion occurs in each resample. One draw serves all places, systems and scores."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tableval.core.arguments import check_count, check_level
from tableval.core.errors import TablevalError
from tableval.core.grouping import Integers
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.engine.tally import OCCASION
from tableval.inference.occasions import Occasions

Floats = NDArray[np.float64]

MOST_RESAMPLES = 100_000
ENOUGH_OCCASIONS = 10
_ENOUGH_BLOCKS = 4
_COUNTS_AT_ONCE = 2**22

RESAMPLING_ARGUMENTS = {
    "resample": "The column whose values are independent occasions. Days and weeks are resampled as whole years, cut "
    "so that a winter stays whole, or with fewer than five years as blocks of two calendar months. A table without "
    "dimensions has its rows resampled.",
    "block": "Keep runs of this many years together, where one year resembles the next.",
    "n_resamples": "How often the years are drawn anew. The limit is 100,000.",
    "level": "The confidence level of the intervals: 0.9 gives 90% intervals.",
    "fdr": "The false discovery rate: of the groups that are called significant, the share that may be so by chance "
    "alone (Benjamini and Hochberg 1995).",
    "seed": "Fixes the random draws, so that the result can be repeated. `None` draws anew each time.",
    "options": "The options of single scores, such as `fair=True`, as in `evaluate`.",
}


def check_resamples(n_resamples: int) -> int:
    if (count := check_count("n_resamples", n_resamples)) > MOST_RESAMPLES:
        raise TablevalError(
            f"n_resamples={count:,} is more than the limit of {MOST_RESAMPLES:,}. "
            "1,000 are enough for an interval, and 10,000 for small p-values.",
            arguments=["n_resamples"],
        )
    return count


def check_seed(seed: int | None) -> None:
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise TablevalError(f"seed= must be a whole number of 0 or more, or None, but is {seed!r}.", arguments=["seed"])


@dataclass(frozen=True)
class Resampling:
    """The user's choices, checked before any work is done."""

    block: int
    n_resamples: int
    level: float
    seed: np.random.SeedSequence

    @classmethod
    def of(cls, block: int, n_resamples: int, level: float, seed: int | None) -> "Resampling":
        n_resamples = check_resamples(n_resamples)
        level = check_level(level)
        check_seed(seed)
        if n_resamples < (needed := math.ceil(2 / (1 - level) - 1e-9)):
            text = Text("{count:,} resamples cannot show the ends of a {level:.4g} interval. Use {needed:,} or more.")
            warn(text, count=n_resamples, level=level, needed=needed)
        return cls(check_count("block", block), n_resamples, level, np.random.SeedSequence(seed))

    @property
    def enough_occasions(self) -> int:
        return max(ENOUGH_OCCASIONS, _ENOUGH_BLOCKS * self.block)

    def draw(self, tables: Iterable[pl.DataFrame], occasions: Occasions) -> "Draws":
        """The draws for all occasions that occur in these tallied tables."""
        labels = pl.concat([table[OCCASION].unique() for table in tables]).unique().sort()
        count = labels.len()
        if count < 2:
            raise TablevalError(
                f"An interval needs several {occasions.plural} to resample, and the cases have only one. "
                "Give a longer record, or use evaluate() for the scores alone."
            )
        if self.block >= count:
            raise TablevalError(
                f"block={self.block} is not shorter than the record, which has {count} {occasions.plural}. "
                "Use a shorter block.",
                arguments=["block"],
            )
        if count < occasions.fewest:
            text = Text(
                "With only {count} {occasions}, there are no intervals or p-values: at least {needed} are needed. "
                "Give a longer record."
            )
            warn(text, count=count, occasions=occasions.plural, needed=occasions.fewest)
        elif count < ENOUGH_OCCASIONS:
            text = Text("With only {count} {occasions}, intervals and p-values are rough: {needed} or more are needed.")
            warn(text, count=count, occasions=occasions.plural, needed=ENOUGH_OCCASIONS)
        elif count < self.enough_occasions:
            text = Text("{count} {occasions} make few blocks of {block}, so intervals are rough. Use a shorter block.")
            warn(text, count=count, occasions=occasions.plural, block=self.block)
        if self.block > 1 and not _in_time_order(labels):
            text = Text(
                "The {occasions} are text, so blocks follow the alphabet: {first:list} and so on. "
                "If that is not their order in time, make them numbers or dates."
            )
            warn(text, occasions=occasions.plural, first=labels.head(4).to_list())
        return Draws(self, labels, occasions)


def _in_time_order(labels: pl.Series) -> bool:
    """Text sorts as time does only if it is a year, a season such as 1991/92, or a date such as 1991-02-01."""
    if labels.dtype not in (pl.String, pl.Categorical):
        return True
    text = labels.cast(pl.String)
    return text.str.contains(r"^\d{4}([-/T :]?\d\d)*$").all() and text.str.len_chars().n_unique() == 1


@dataclass(frozen=True)
class Draws:
    resampling: Resampling
    labels: pl.Series  # of the occasions, sorted
    occasions: Occasions

    def check_groups(self, occasions_per_group: Sequence[Integers]) -> None:
        """Warn of groups that have few occasions of a record that has enough."""
        enough = self.resampling.enough_occasions
        short = max(int(((counts > 0) & (counts < enough)).sum()) for counts in occasions_per_group)
        fewest = self.occasions.fewest
        lacking = max(int(((counts > 0) & (counts < fewest)).sum()) for counts in occasions_per_group)
        if self.occasions.kind == "block" and lacking and self.labels.len() >= fewest:
            text = Text(
                "{count:,} group has fewer than {needed} {occasions}, and so no intervals or p-values. "
                "Pool more dates in each group, or give a longer record.",
                "{count:,} groups have fewer than {needed} {occasions}, and so no intervals or p-values. "
                "Pool more dates in each group, or give a longer record.",
            )
            warn(text, count=lacking, needed=fewest, occasions=self.occasions.plural)
        elif short and self.labels.len() >= enough:
            text = Text(
                "{count:,} group has fewer than {needed} {occasions}. "
                "Its intervals and p-values are rough, and null if there is only one.",
                "{count:,} groups have fewer than {needed} {occasions}. "
                "Their intervals and p-values are rough, and null where there is only one.",
            )
            warn(text, count=short, needed=enough, occasions=self.occasions.plural)

    def counts(self, most: int) -> Iterator[Floats]:
        """Arrays of resamples by occasions, with at most so many resamples in each. Always the same resamples."""
        most = max(most, 1)
        total, step = self.resampling.n_resamples, self._at_once
        for start in range(0, total, step):
            counts = self._first if start == 0 else self._draw(start, min(step, total - start))
            for first in range(0, len(counts), most):
                yield counts[first : first + most]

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
