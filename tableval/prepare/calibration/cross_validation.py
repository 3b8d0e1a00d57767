"""A table's cases as blocks of years by series, and the forecasts that each method makes of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError
from tableval.core.threads import in_threads
from tableval.model.categories import Categories
from tableval.model.climatology import Climatology, Timeline
from tableval.model.columns import DISTRIBUTION, IN_HINDCAST, SPACE
from tableval.model.keys import name_dimensions, read_keys, refuse_repeats
from tableval.model.time_of_year import TimeOfYear
from tableval.prepare.calibration.cases import mean_and_size, read_members
from tableval.prepare.calibration.fits import FEWEST_PLACES, Fits, Folds, evidence, probabilities, shrunk, usable
from tableval.prepare.values import read_amounts

SUMS = ("places", "correlations", "squares", "noise")  # the columns of `CrossValidation.evidence`
_CACHED_CASES = 2**13  # few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class _Block:
    cases: np.ndarray  # times by series; -1 is a gap
    fitted: np.ndarray | slice  # the times that get their fit here; the others are only learnt from
    folds: Folds


class CrossValidation:
    """Each case has its own fit. Every result has one value for each case, and is NaN where there is no fit."""

    def __init__(self, cases: pl.DataFrame, climatology: Climatology, categories: Categories) -> None:
        self.cases, self.categories = cases, categories
        self.members, self.observed = read_members(cases), read_amounts(cases, "obs")
        if IN_HINDCAST in cases.columns:  # no fit learns from a real-time year, which is then like one not yet observed
            self.observed = np.where(cases[IN_HINDCAST].to_numpy(), self.observed, np.nan)
        self.mean, self.size = mean_and_size(self.members)
        self._blocks = [_Block(np.full((1, 1), -1), slice(None), Folds(np.zeros(1, int), 0))]  # makes empty results
        if cases.height:
            self._blocks = list(_cut_blocks(*_arrange(cases, climatology), climatology))
        # Windows overlap, so keeping their fits would take many times the memory of the cases.
        self._kept_fits: dict[_Block, Fits] | None = None if climatology.days else {}

    @cached_property
    def years(self) -> np.ndarray:
        """How many are in the fit."""
        return self._one(lambda fits: fits.years)

    @cached_property
    def anomaly(self) -> np.ndarray:
        return self._one(lambda fits: fits.anomaly)

    @cached_property
    def has_categories(self) -> np.ndarray:
        return self._has(self.categories)

    def is_ever_observed(self) -> np.ndarray:
        return self._one(lambda fits: np.broadcast_to(fits.paired.any(axis=0), fits.paired.shape)) > 0

    def observed_categories(self) -> np.ndarray:
        return self._one(lambda fits: fits.observed_categories(self.categories))

    def probabilities(self, categories: Categories, correlation: np.ndarray) -> dict[str, np.ndarray]:
        exist = self.has_categories if categories is self.categories else self._has(categories)
        return probabilities(categories, correlation, np.where(exist, self.anomaly, np.nan))

    # The method "regression"

    def correlation(self) -> np.ndarray:
        return usable(self._one(Fits.correlation))

    def distribution(self) -> dict[str, np.ndarray]:
        return dict(zip(("pred", *DISTRIBUTION), self._several(Fits.regression), strict=True))

    # The method "ranks"

    def evidence(self) -> pl.DataFrame:
        """What the places that have terciles say of the skill: sums for each year, time of year, lead and system."""
        counts = self.has_categories & ~np.isnan(self.mean)
        terms = evidence(np.where(counts, self._rank_correlation, np.nan), self.years)
        group, labels = self._maps
        sums = [np.bincount(group, term, labels.height) for term in terms]
        return labels.with_columns(map(pl.Series, SUMS, sums))

    def shared_correlation(self, sums: pl.DataFrame | None) -> tuple[np.ndarray, np.ndarray]:
        """And the number of places behind it. `sums` is the `evidence` of all places, if these cases have only some."""
        group, labels = self._maps
        if sums is None:
            sums = self.evidence()
        else:
            sums = labels.join(sums, labels.columns, "left", nulls_equal=True, maintain_order="left")
        of_cases = sums.select(SUMS).to_numpy().T[:, group]
        places = np.where(of_cases[0] >= FEWEST_PLACES, of_cases[0], 1)
        return usable(shrunk(self._rank_correlation, of_cases)), places

    def median(self, correlation: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return self._one(Fits.observed_quantile, ndtr(correlation * self.anomaly))

    # The methods "bias" and "variance"

    def ratio_of_spreads(self) -> np.ndarray:
        distances = self.members - self.mean[:, None]
        distances[np.isnan(distances)] = 0
        return self._one(Fits.ratio_of_spreads, self.size, np.einsum("ij,ij->i", distances, distances))

    def corrected_members(self, scale: np.ndarray) -> np.ndarray:
        x_mean, y_mean = self._several(lambda fits: [fits.x_mean, fits.y_mean])
        members = self.members - x_mean[:, None]
        members *= scale[:, None]
        members += y_mean[:, None]
        return members

    def counted(self, categories: Categories) -> dict[str, np.ndarray]:
        """The shares of members in each category of their own climate, over the years that have an observation."""

        def count(fits: Fits, members: np.ndarray) -> list[np.ndarray]:
            members = members.transpose(0, 2, 1)
            thresholds = categories.thresholds(fits.folds.whole, np.where(fits.paired[:, None], members, np.nan))
            return list(categories.count(members, thresholds.limits).values())

        return dict(zip(categories.names, self._several(count, self.members), strict=True))

    def _has(self, categories: Categories) -> np.ndarray:
        return self._one(lambda fits: fits.has_categories(categories)) > 0

    @cached_property
    def _rank_correlation(self) -> np.ndarray:
        return self._one(Fits.rank_correlation)

    @cached_property
    def _maps(self) -> tuple[np.ndarray, pl.DataFrame]:
        """One number for the cases that differ only in their place, and the labels of each number."""
        names = [name for role, name in name_dimensions(self.cases).items() if role not in SPACE]
        labels = pl.DataFrame([self.cases[name] for name in names])
        if labels.is_empty():
            return np.zeros(0, int), labels
        group, first = grouping.number_groups(labels, labels.height)
        return group, labels[first]

    def _one(self, work: Callable[..., np.ndarray], *of_cases: np.ndarray) -> np.ndarray:
        return self._several(lambda *arguments: [work(*arguments)], *of_cases)[0]

    def _several(self, work: Callable[..., Sequence[np.ndarray]], *of_cases: np.ndarray) -> list[np.ndarray]:
        """The results of `work`, which gets each block's fits and its part of these arrays."""

        def of_block(block: _Block) -> list[np.ndarray]:
            results = work(self._fits(block), *(_at(values, block.cases) for values in of_cases))
            return [values[block.fitted] for values in results]

        parts = in_threads(of_block, self._blocks)
        results = [np.empty(self.cases.height + 1) for _ in parts[0]]  # the last value takes the gaps
        for block, part in zip(self._blocks, parts, strict=True):
            for result, values in zip(results, part, strict=True):
                result[block.cases[block.fitted]] = values
        return [result[:-1] for result in results]

    def _fits(self, block: _Block) -> Fits:
        kept = {} if self._kept_fits is None else self._kept_fits
        if block not in kept:
            kept[block] = Fits(_at(self.mean, block.cases), _at(self.observed, block.cases), block.folds)
        return kept[block]


def _cut_blocks(times: Timeline, grid: np.ndarray, climatology: Climatology) -> Iterator[_Block]:
    """For each date's window, or for all years where there is none, a few series at a time."""
    windows = Climatology(days=climatology.days).samples(times)
    for number in range(len(windows)):
        window = windows.block(np.array([number]))
        (rows,), (years,) = window.cases, window.years
        is_fitted = windows.of_case[rows] == number
        cases = grid[rows]
        if climatology.days:
            # Other leads have other dates.
            cases = cases[:, (cases[is_fitted] >= 0).any(axis=0)]
            is_used = (cases >= 0).any(axis=1)
            cases, years, is_fitted = cases[is_used], years[is_used], is_fitted[is_used]
        folds, step = Folds(years, climatology.leave_out), max(1, _CACHED_CASES // len(cases))
        for start in range(0, cases.shape[1], step):
            yield _Block(cases[:, start : start + step], slice(None) if is_fitted.all() else is_fitted, folds)


def _arrange(cases: pl.DataFrame, climatology: Climatology) -> tuple[Timeline, np.ndarray]:
    """The times, as one series, and a block of times by series with the row of each case, or -1."""
    keys = read_keys(cases, name_dimensions(cases))
    timeline = climatology.timeline(keys)
    if not timeline.has_years or (timeline.year < 0).any():
        raise TablevalError(
            "Calibrating leaves years out, but some rows have no year. Give each a year, or a date such as 2020-10-01, "
            "or drop those rows."
        )
    times = pl.DataFrame({"year": timeline.year, "day": timeline.day})
    if TimeOfYear.of(keys).counts == "day":
        # 29 February has the number of the 28th, but is a case of its own.
        times = times.with_columns(is_leap_day=(keys["date"].dt.month() == 2) & (keys["date"].dt.day() == 29))
    time, firsts = grouping.number_groups(times, keys.height)
    grid = np.full((len(firsts), timeline.series.max() + 1), -1)
    grid[time, timeline.series] = np.arange(keys.height)
    if np.count_nonzero(grid >= 0) < keys.height:
        refuse_repeats(cases.drop("pred"), keys.with_columns(series=timeline.series, at=time), ["series", "at"])
    return Timeline(np.zeros(len(firsts), int), timeline.day[firsts], timeline.year[firsts]), grid


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values of these cases, with NaN where the row is -1."""
    held = rows >= 0
    if held.all():
        return values[rows]
    block = np.full((*rows.shape, *values.shape[1:]), np.nan)
    block[held] = values[rows[held]]
    return block
