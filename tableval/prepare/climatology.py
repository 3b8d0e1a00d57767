"""Tercile thresholds for each place and time of year, from one sort of the reference values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core.errors import show_list
from tableval.core.language import ENGLISH
from tableval.model.categories import is_beyond, side_of
from tableval.model.climatology import FEWEST_YEARS, NoClimatology
from tableval.model.keys import place_roles, present
from tableval.schema.columns import TIME_OF_YEAR
from tableval.schema.periods import stand_for_months
from tableval.schema.tolerance import ZERO_AT_A_PLACE


@dataclass(frozen=True)
class Thresholds:
    """For each row, the thresholds (NaN where terciles do not exist) and whether that is for want of years."""

    lower: np.ndarray
    upper: np.ndarray
    few: np.ndarray
    years: list[int]


def find_series(keys: pl.DataFrame, systems: Sequence[str]) -> tuple[pl.DataFrame, list[str]]:
    """The keys with any year that their dates imply, and those of them that a climatology holds fixed."""
    keys, time_of_year = _with_calendar(keys)
    return keys, [*place_roles(keys), *time_of_year, *systems]


def in_reference(keys: pl.DataFrame, years: list[int] | None) -> np.ndarray:
    """Which rows may count towards a climatology."""
    if years is None:
        stamps = present(keys, ("year", "date"))
        return keys[stamps[0]].is_not_null().to_numpy() if stamps else np.ones(keys.height, bool)
    if "year" not in keys:
        raise NoClimatology(
            "years= needs a year or date column, and the table has none. Add it, or drop years=.", arguments=["years"]
        )
    return keys["year"].is_in(years).fill_null(False).to_numpy()


def block_thresholds(reference: np.ndarray, noise: float, percentile: float | None = None) -> Thresholds:
    """The thresholds of each place, from a block of years by members by places."""
    years, members, places = reference.shape
    if years < FEWEST_YEARS:
        return Thresholds(np.full(places, np.nan), np.full(places, np.nan), np.ones(places, bool), [])
    ordered = reference.reshape(-1, places).T.copy()
    ordered.sort(axis=1)
    size, few = np.full(places, years * members), np.zeros(places, bool)
    if np.isnan(ordered[:, -1]).any():
        filled = ~np.isnan(reference)
        size, few = filled.sum(axis=(0, 1)), filled.any(axis=1).sum(axis=0) < FEWEST_YEARS
    lower, upper = _terciles(ordered.ravel(), np.arange(places) * years * members, size, noise, percentile=percentile)
    lower[few] = upper[few] = np.nan
    return Thresholds(lower, upper, few, [])


def left_out_rows(years: np.ndarray, leave_out: int) -> list[np.ndarray]:
    """For each distance within `leave_out` years centred on a row, the row that far from each: -1 if there is none."""
    row_of = {year: row for row, year in enumerate(years.tolist())}
    reach = min(leave_out // 2, int(np.ptp(years)))
    rows = [np.array([row_of.get(year + step, -1) for year in row_of]) for step in range(-reach, reach + 1)]
    return [row for row in rows if (row >= 0).any()]


def left_out_thresholds(
    observed: np.ndarray,
    years: np.ndarray,
    leave_out: int = 1,
    *,
    noise: float = 0.0,
    reference: np.ndarray | None = None,
    percentile: float | None = None,
) -> Thresholds:
    """The thresholds of each case in a block of years by places, without the `leave_out` years centred on it.

    `years` numbers the rows, each differently. A case whose observation is NaN leaves nothing out. `reference` says
    which rows, or which single cases, may count towards a climatology. The results have the shape of `observed`.
    """
    counted = observed if reference is None else np.where(reference.reshape(len(years), -1), observed, np.nan)
    height, width = counted.shape
    order = np.argsort(counted, axis=0)
    ordered = np.take_along_axis(counted, order, axis=0).astype(np.float64).ravel()
    # The extra row is where -1 points. A rank of `height` is beyond every value, so it skips nothing.
    ranks = np.full((height + 1, width), height, np.int32)
    np.put_along_axis(ranks[:-1], order, np.arange(height)[:, None], axis=0)
    ranks[:-1][np.isnan(counted)] = height
    skipped = np.stack([np.where(np.isnan(observed), height, ranks[rows]) for rows in left_out_rows(years, leave_out)])
    if len(skipped) > 1:
        skipped.sort(axis=0)
    size = (ranks < height).sum(axis=0, dtype=np.int32) - (skipped < height).sum(axis=0, dtype=np.int32)

    def stored(rank: np.ndarray) -> np.ndarray:
        for gap in skipped:
            rank = rank + (gap <= rank)
        return ordered[np.minimum(rank, height - 1).astype(np.intp) * width + np.arange(width)]

    lower, upper = _terciles_by_rank(stored, size, noise, percentile)
    few = size < FEWEST_YEARS
    lower[few] = upper[few] = np.nan
    return Thresholds(lower, upper, few, [])


def categories_of(values: np.ndarray, thresholds: Thresholds) -> np.ndarray:
    """-1, 0 or 1 for each value; NaN where it or its thresholds are missing."""
    category = is_beyond(values, thresholds.upper).astype(float) - is_beyond(values, thresholds.lower, -1)
    return np.where(np.isnan(values) | np.isnan(thresholds.lower), np.nan, category)


def _terciles(
    ordered: np.ndarray,
    start: np.ndarray,
    size: np.ndarray,
    noise: float,
    left_out: np.ndarray | None = None,
    percentile: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Linear terciles of runs of sorted values. `left_out` gives for each value the run that must skip it."""
    if left_out is not None:
        # Where each value would stand, were the earlier values that the same run skips taken out.
        gap, own = np.arange(len(ordered)), np.bincount(left_out)
        if own.max() > 1:
            gap[np.argsort(left_out, kind="stable")] -= np.arange(len(gap)) - np.repeat(np.cumsum(own) - own, own)

    def stored(rank: np.ndarray) -> np.ndarray:
        position = start + rank
        if left_out is not None:
            position += np.bincount(left_out[gap <= position[left_out]], minlength=len(start))
        return ordered[np.minimum(position, len(ordered) - 1)].astype(np.float64)

    return _terciles_by_rank(stored, size, noise, percentile)


def _terciles_by_rank(
    stored: Callable[[np.ndarray], np.ndarray], size: np.ndarray, noise: float, percentile: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Linear terciles of samples of these sizes, or twice the `percentile`. `stored` gives the value of a rank."""
    last = np.maximum(size - 1, 0)
    least, most = stored(np.zeros_like(last)), stored(last)
    zero = np.maximum(noise, ZERO_AT_A_PLACE * np.maximum(-least, most))

    def cleaned(values: np.ndarray) -> np.ndarray:
        return np.where(np.abs(values) <= zero, 0, values)

    def quantile(parts: float, whole: int = 3) -> np.ndarray:
        rank, remainder = np.divmod(last * parts, whole)
        rank = rank.astype(last.dtype, copy=False)
        low = cleaned(stored(rank))
        return low + (cleaned(stored(np.minimum(rank + 1, last))) - low) * (remainder / whole)

    if percentile is not None:
        limit, sign = quantile(float(percentile), 100), side_of(percentile)
        limit = np.where(is_beyond(cleaned(least if sign < 0 else most), limit, sign), limit, np.nan)
        return limit, limit
    lower, upper = quantile(1), quantile(2)
    exist = is_beyond(cleaned(least), lower, -1) & is_beyond(cleaned(most), upper)
    return np.where(exist, lower, np.nan), np.where(exist, upper, np.nan)


def _with_calendar(keys: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The keys with the year that their dates imply, and the columns that give the time of year."""
    time_of_year = present(keys, TIME_OF_YEAR)
    if "date" not in keys or keys["date"].dtype != pl.Datetime:
        if "date" in keys and keys["date"].dtype == pl.String and not time_of_year:
            raise NoClimatology(
                f"The time of year cannot be read from dates such as {show_list(keys['date'][:1])}. "
                "Write them as YYYY-MM-DD, or give year and month."
            )
        return keys, time_of_year
    date = pl.col("date").dt
    if "year" not in keys:
        keys = keys.with_columns(year=date.year())
    if "season" in keys:
        return keys, time_of_year
    monthly = stand_for_months(keys["date"], any_day=True)
    keys = keys.with_columns(day=date.month().cast(pl.Int32) * 100 + (0 if monthly else date.day()))
    return keys, time_of_year if monthly and time_of_year else [*time_of_year, "day"]


def require_years(keys: pl.DataFrame, years: list[int] | None, most: int) -> None:
    """`most` is the largest number of reference years that any place and time of year has."""
    if most < FEWEST_YEARS:
        problem = f"Terciles need at least {FEWEST_YEARS} reference years, but no place has more than {max(most, 0)}."
        if years is None:
            raise NoClimatology(f"{problem} Give the whole record or hindcast, not only the season to verify.")
        covered = ENGLISH.span(keys["year"].drop_nulls().unique().sort().to_list())
        raise NoClimatology(
            f"{problem} The table covers {covered} and years= lists {show_list(years, 4)}. "
            "List every reference year, as in range(1991, 2021).",
            arguments=["years"],
        )
