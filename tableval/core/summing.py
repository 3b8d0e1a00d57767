"""Sums by group, by the quickest way that the order of the rows allows. The same rows always give the same digits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl

from tableval.core import keys

A = TypeVar("A")
T = TypeVar("T")

# Terms are computed and summed a slice at a time, which is faster than ever holding them for all rows.
_SLICE_ROWS = 2**17
_SLOTS_PER_ROW = 4


def in_threads(work: Callable[[A], T], items: Iterable[A]) -> list[T]:
    listed = list(items)
    if len(listed) < 2:
        return [work(item) for item in listed]
    with ThreadPoolExecutor(pl.thread_pool_size()) as threads:
        return list(threads.map(work, listed))


def sum_terms(cases: pl.DataFrame, levels: Mapping[str, pl.Expr], terms: Mapping[str, pl.Expr]) -> pl.DataFrame:
    """The sums of per-case expressions and the count `n`, by `g` and the levels."""

    def summed(rows: pl.DataFrame) -> pl.DataFrame:
        return sum_by(rows.select("g", **levels, **terms), list(levels), count=True)

    group = cases["g"].to_numpy()
    if cases.height <= _SLICE_ROWS:
        return summed(cases)
    in_order = bool((group[1:] >= group[:-1]).all())
    # Slices that end where groups do need no merging.
    cuts = np.searchsorted(group, group[::_SLICE_ROWS]) if in_order else np.zeros(2)
    if np.diff(cuts).all():
        return pl.concat(in_threads(summed, map(cases.slice, cuts, np.diff(cuts, append=cases.height))), rechunk=True)
    if levels:
        return summed(cases)
    rows = _SLICE_ROWS if in_order else max(_SLICE_ROWS, 8 * int(group.max()))
    return sum_by(pl.concat(in_threads(summed, cases.iter_slices(rows))))


def sum_by(rows: pl.DataFrame, levels: Sequence[str] = (), count: bool = False) -> pl.DataFrame:
    """Sum all other columns by `g` and the levels, sorted by those. `count` adds the number of rows as `n`."""
    by, group = rows.select("g", *levels), rows["g"].to_numpy()
    if not rows.height:
        return rows.with_columns(n=pl.lit(0, pl.Int64)) if count else rows
    codes, size = group, int(group.max()) + 1
    if levels:
        first = group.min()
        codes, size = keys.within(group - first, size - int(first), by.drop("g"))
    firsts, counts, add_up = _summer(codes, size)
    sums = [
        pl.Series(values.name, add_up(values.fill_null(0).to_numpy())).cast(values.dtype)
        for values in rows.drop(by.columns)
    ]
    labels = by[firsts] if levels else [pl.Series("g", group[firsts])]
    return pl.DataFrame([*labels, *sums, *([pl.Series("n", counts, pl.Int64)] if count else [])])


def _summer(codes: keys.Integers, size: int) -> tuple[keys.Integers, keys.Integers, Callable[[np.ndarray], np.ndarray]]:
    """For each distinct code in rising order: one of its rows, how many it has, and a way to sum values over them."""
    if (codes[1:] >= codes[:-1]).all():
        starts = keys.starts_of_runs(codes)
        return starts, np.diff(starts, append=len(codes)), lambda values: np.add.reduceat(values, starts)
    if size <= _SLOTS_PER_ROW * len(codes):
        slots = codes.astype(np.intp)
        counts = np.bincount(slots)
        used = np.flatnonzero(counts)
        return keys.row_in_each_slot(slots, size)[used], counts[used], lambda values: np.bincount(slots, values)[used]
    order = pl.Series(codes).arg_sort().to_numpy()
    firsts, counts, add_up = _summer(codes[order], size)
    return order[firsts], counts, lambda values: add_up(values[order])
