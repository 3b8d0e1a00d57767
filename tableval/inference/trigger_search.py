"""The search for a trigger, on ranks. A year's rank is 1 more than the number of years that were more alarming.

Candidate k takes the k-th most alarming value of each series, so a series reaches it in the years of rank k or less.
Candidate 0 never acts.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tableval.core.arguments import check_number, check_numbers
from tableval.core.errors import TablevalError, show_list
from tableval.core.grouping import Integers
from tableval.inference.draws import Floats

Flags = NDArray[np.bool_]
_NOISE = 1e-9
# To count as reversed, forecasts must pass a test at this level, and have this ROC area when they are turned round.
_REVERSAL_LEVEL = 0.01
_REVERSED_ROC_AREA = 0.6


@dataclass(frozen=True)
class RankedYears:
    """The years of one group."""

    ranks: Integers  # a row for each series, and a column for each year
    events: Flags
    years: Integers  # positions among the years of all groups
    needed: int  # so many series must reach their triggers

    @property
    def first_acting(self) -> Integers:
        """For each year, the first candidate that acts in it."""
        return _first_acting(self.ranks, self.needed)


@dataclass(frozen=True)
class Search:
    min_return_period: float
    cost_loss: float | None

    @classmethod
    def of(cls, min_return_period: float, cost_loss: float | None) -> "Search":
        """`cost_loss` may be a list of one, since `value_table` and the command line take several."""
        ratios = [] if cost_loss is None else check_numbers("cost_loss", cost_loss, 0, 1)
        if len(ratios) > 1 or {0, 1} & set(ratios):
            raise TablevalError(
                f"A trigger takes one cost_loss= between 0 and 1, such as 0.2, but got {show_list(ratios)}.",
                arguments=["cost_loss"],
            )
        return cls(check_number("min_return_period", min_return_period, 1), ratios[0] if ratios else None)

    def candidates(self, group: RankedYears) -> Integers:
        """Of several that act in the same years, only the strictest."""
        ordered = np.sort(group.first_acting)
        return np.asarray(ordered[self._allowed(ordered)])

    def best(self, group: RankedYears) -> int:
        return int(self._choose(group.first_acting[None], group.events[None])[0][0])

    def best_without_each_year(self, group: RankedYears) -> Integers:
        """Among the other years' candidates. The year itself acts if its `first_acting` is no later than that."""
        if len(group.events) < 2:
            return np.zeros(len(group.events), np.int64)
        others = _others(len(group.events))
        ranks = group.ranks[:, others]
        ranks -= group.ranks[:, :, None] < ranks
        return self._choose(_first_acting(ranks, group.needed), group.events[others])[0]

    def p_value(self, group: RankedYears, shuffles: Integers) -> float:
        """`shuffles` has a column for each order of the group's years."""
        first = group.first_acting
        events = group.events
        best = self._choose(first[None], events[None])[1][0]
        if best <= _NOISE:
            return 1.0  # every shuffle can do as well, by never acting
        order = np.argsort(first, kind="stable")
        actions = np.flatnonzero(self._allowed(first[order])) + 1  # of each candidate
        shuffled_events = events.take(shuffles[order[: actions[-1]]])
        hits = shuffled_events.cumsum(axis=0, dtype=np.int16)[actions - 1]
        # Each hit adds 1 to the merit.
        merit_without_hits = self._merit(0, actions, events.sum(), len(events))
        enough_hits = np.ceil(best - _NOISE - merit_without_hits).astype(np.int16)
        does_as_well = (hits >= enough_hits[:, None]).any(axis=0)
        return (1 + np.count_nonzero(does_as_well)) / (1 + shuffles.shape[1])

    def _choose(self, first: Integers, events: Flags) -> tuple[Integers, Floats]:
        """For each row of years: the best candidate, and the highest merit."""
        rows = np.arange(len(first))
        years = first.shape[1]
        order = np.argsort(first, axis=1, kind="stable")
        ordered = first[rows[:, None], order]
        hits = events[rows[:, None], order].cumsum(axis=1)
        merit = self._merit(hits, np.arange(1, years + 1), hits[:, -1:], years)
        merit[~self._allowed(ordered)] = 0
        best = merit.max(axis=1)
        fewest = (merit >= best[:, None] - _NOISE).argmax(axis=1)
        return np.where(best > _NOISE, ordered[rows, fewest], 0), best

    def _allowed(self, ordered: Integers) -> Flags:
        """After which of the ordered years a trigger can stop: not within a tie, and not too late."""
        allowed = np.ones(ordered.shape, bool)
        allowed[..., :-1] = ordered[..., 1:] != ordered[..., :-1]
        most_actions = math.floor((ordered.shape[-1] + 1) / self.min_return_period + _NOISE)
        allowed[..., most_actions:] = False
        return allowed

    def _merit(self, hits: Integers | int, actions: Integers, events: Integers, years: int) -> Floats:
        """`peirce` or `value`, times a positive factor that is the same for all candidates and shuffles."""
        if self.cost_loss is None:
            return np.asarray(hits - actions * (events / years))
        return np.asarray(hits - actions * self.cost_loss - np.maximum(events - self.cost_loss * years, 0))


def points_the_other_way(groups: list[RankedYears], shuffles: "Shuffles") -> bool:
    """Whether the events clearly come with the least alarming forecasts, over all groups together.

    It is one test, however many groups there are. The groups share their shuffles, so neighbours count once.
    """
    real = 0.0
    shuffled = np.zeros(shuffles.count)
    pairs = 0  # of a year with the event and one without
    for group in groups:
        first = group.first_acting
        # For each year: the years that are more alarming, less those that are less so.
        calmness = np.sign(first[:, None] - first).sum(axis=1).astype(float)
        real += calmness @ group.events
        shuffled += calmness @ group.events.take(shuffles.among(group.years))
        pairs += int(group.events.sum()) * int((~group.events).sum())
    p_value = (1 + np.count_nonzero(shuffled >= real)) / (1 + shuffles.count)
    return bool(p_value <= _REVERSAL_LEVEL and 0.5 + real / (2 * pairs) >= _REVERSED_ROC_AREA)


class Shuffles:
    """Random orders of all years, which every group shares."""

    def __init__(self, years: int, count: int, seed: int | None) -> None:
        self.count = count
        in_order = np.tile(np.arange(years, dtype=np.int16)[:, None], (1, count))
        self._orders = np.random.default_rng(seed).permuted(in_order, axis=0)

    def among(self, years: Integers) -> Integers:
        """The orders of some years. Where an order gives a year that is absent, it is followed on to that year's own.

        This leaves all orders equally likely, and changes as little as can be.
        """
        if len(years) == len(self._orders):
            return self._orders
        position = np.full(len(self._orders), -1, np.int16)
        position[years] = np.arange(len(years))
        given = self._orders[years]
        row, order = np.nonzero(position.take(given) < 0)
        while len(row):
            given[row, order] = self._orders[given[row, order], order]
            absent = position.take(given[row, order]) < 0
            row, order = row[absent], order[absent]
        return position.take(given)


def _first_acting(ranks: Integers, needed: int) -> Integers:
    return np.asarray(ranks[0] if len(ranks) == 1 else np.partition(ranks, needed - 1, axis=0)[needed - 1])


@lru_cache(maxsize=64)
def _others(years: int) -> Integers:
    """A row for each year, with the positions of all the others."""
    positions = np.arange(years - 1, dtype=np.int16)
    return np.asarray(positions + (positions >= np.arange(years)[:, None]))
