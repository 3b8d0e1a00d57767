"""Categories that are cut at quantiles of a climate: terciles, any other number, or the two sides of a percentile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.threads import in_batches
from tableval.model.climatology import FEWEST_YEARS, Samples
from tableval.model.columns import EVENT, OBS_CAT, TERCILES, numbered_categories
from tableval.model.tolerance import exceeds

_MOST_CATEGORIES = 20
_SINGLE_PRECISION = 2e-7
_CACHED_VALUES = 2**18  # few enough to stay in the processor's cache

CATEGORY_ARGUMENTS = {
    "n_categories": "How many equally likely categories to make. Any number but 3 gives the probabilities `p_1`, `p_2` "
    "and so on, and the observed category `obs_cat` from 1 up, in place of the terciles. A value on a threshold goes "
    "towards the middle."
}


@dataclass(frozen=True)
class Thresholds:
    """Where the categories of each case are cut."""

    limits: np.ndarray  # levels by cases by places; NaN where the categories do not exist
    few: np.ndarray  # cases by places: whether that is for want of years, and not because of ties

    @property
    def exist(self) -> np.ndarray:
        return ~np.isnan(self.limits[0])


@dataclass(frozen=True)
class Categories:
    """Categories are numbered from 0 for the lowest. A value on a threshold goes towards the middle."""

    levels: tuple[Fraction, ...]  # the share of the climate below each threshold
    columns: Mapping[str, int]  # the columns of probabilities, each with its category
    outcome: str  # the column of the observed category
    codes: tuple[int, ...]  # what that column holds for each category

    @classmethod
    def equal(cls, count: int = 3) -> "Categories":
        """So many equally likely categories. Three are the terciles."""
        if isinstance(count, bool) or not isinstance(count, Integral) or not 2 <= count <= _MOST_CATEGORIES:
            raise TablevalError(
                f"n_categories= takes a whole number from 2 to {_MOST_CATEGORIES}, such as 5, but got {count!r}.",
                arguments=["n_categories"],
            )
        levels = tuple(Fraction(step, int(count)) for step in range(1, count))
        if count == len(TERCILES):
            return cls(levels, {name: index for index, name in enumerate(TERCILES)}, "terc_cat", (-1, 0, 1))
        columns = {name: index for index, name in enumerate(numbered_categories(count))}
        return cls(levels, columns, OBS_CAT, tuple(range(1, count + 1)))

    @classmethod
    def beyond(cls, percentile: float) -> "Categories":
        """The event of a value below this percentile, or above it from 50 up."""
        check_percentile(percentile)
        levels = (Fraction(float(percentile)).limit_denominator(10**6) / 100,)
        if side_of(percentile) < 0:
            return cls(levels, {"probability": 0}, EVENT, (1, 0))
        return cls(levels, {"probability": 1}, EVENT, (0, 1))

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @property
    def sides(self) -> list[int]:
        """For each threshold, the way out from the middle: -1 is down, and 1 is up."""
        return [side_of(100 * level) for level in self.levels]

    @property
    def fewest_years(self) -> int:
        return max(FEWEST_YEARS, len(self.codes))

    def thresholds(self, samples: Samples, members: np.ndarray, noise: float = 0) -> Thresholds:
        """From cases by members by places. An observation is one member."""
        levels = [Fraction(0), *self.levels, Fraction(1)]
        least, *limits, most = samples.quantiles(members, levels, noise, self.fewest_years)
        few = np.isnan(least)

        # Ties leave a category empty unless something lies beyond each threshold, on its outer side.
        exist = ~few
        neighbours = [least, *limits, most]
        for index, side in enumerate(self.sides, 1):
            exist &= is_beyond(neighbours[index + side], neighbours[index], side)
        cuts = np.where(exist, limits, np.nan)
        if len(samples) == 1:
            shape = (len(samples.of_case), members.shape[2])
            return Thresholds(np.broadcast_to(cuts, (len(cuts), *shape)), np.broadcast_to(few, shape))
        return Thresholds(cuts[:, samples.of_case], few[samples.of_case])

    def count(self, members: np.ndarray, limits: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of probabilities, as shares of the members that are present."""
        cases, width, places = members.shape
        shares = np.empty((len(self.columns), cases, places))

        def fill(task: tuple[slice, slice]) -> None:
            rows, some = task
            values, cuts = members[rows, :, some], limits[:, rows, some]
            size = width - _count_members(np.isnan(values))
            outside = [
                _count_members(is_beyond(values, limit[:, None], side))
                for limit, side in zip(cuts, self.sides, strict=True)
            ]
            counts = list(self.share_out(outside, size).values())
            shares[:, rows, some] = counts / np.where((size > 0) & ~np.isnan(cuts[0]), size, np.nan)

        across = max(1, _CACHED_VALUES // width)
        down = max(1, _CACHED_VALUES // (width * places))
        corners = ((row, place) for row in range(0, cases, down) for place in range(0, places, across))
        in_batches(fill, [(slice(row, row + down), slice(place, place + across)) for row, place in corners])
        return dict(zip(self.columns, shares, strict=True))

    def share_out(self, outside: Sequence[np.ndarray], whole: np.ndarray | int = 1) -> dict[str, np.ndarray]:
        """How much of the whole each column gets, given how much lies beyond each threshold on its outer side."""
        middle = self.sides.count(-1)
        nothing = np.zeros_like(outside[0])
        low, high = [nothing, *outside[:middle]], [*outside[middle:], nothing]
        shares = [
            *(inner - outer for outer, inner in pairwise(low)),
            whole - low[-1] - high[0],
            *(inner - outer for inner, outer in pairwise(high)),
        ]
        return {name: np.maximum(shares[index], 0) for name, index in self.columns.items()}

    def classify(self, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """The code of each value's category. It is NaN where the value or its thresholds are missing."""
        category = np.full(values.shape, self.sides.count(-1))
        for limit, side in zip(limits, self.sides, strict=True):
            category += side * is_beyond(values, limit, side)
        return np.where(np.isnan(values) | np.isnan(limits[0]), np.nan, np.array(self.codes)[category])


def _count_members(flags: np.ndarray) -> np.ndarray:
    """Bytes are added several times as fast as flags, which would first be widened."""
    return flags.view(np.uint8).sum(axis=1, dtype=np.min_scalar_type(flags.shape[1])).astype(np.int32)


def check_percentile(percentile: Any) -> None:
    if isinstance(percentile, bool) or not isinstance(percentile, Real) or not 1 <= float(percentile) <= 99:
        raise TablevalError(
            f"percentile= takes a number from 1 to 99, such as 20 for one year in five, but got {percentile!r}.",
            arguments=["percentile"],
        )


def side_of(percentile: float | Fraction) -> int:
    """-1 where the event lies below the percentile, and 1 where it lies above."""
    return -1 if percentile < 50 else 1


def is_beyond(values: np.ndarray, limit: np.ndarray, side: int = 1) -> np.ndarray:
    """Whether values are above their limit by more than noise, or below it if `side` is -1. False where one is NaN."""
    compare = np.greater if side > 0 else np.less
    if values.dtype == np.float32:
        # In single precision, noise is exactly what rounds to the limit.
        return compare(values, limit.astype(np.float32))
    beyond = compare(values, limit)
    near = beyond & ~compare(values, limit + side * _SINGLE_PRECISION * np.abs(limit))
    if near.any():
        pair = pl.DataFrame({"a": side * values[near], "b": side * np.broadcast_to(limit, values.shape)[near]})
        beyond[near] = pair.select(exceeds(pl.col("a"), pl.col("b"))).to_series().to_numpy()
    return beyond
