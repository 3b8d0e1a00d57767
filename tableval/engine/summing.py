"""Sums by group, by the quickest way that the order of the rows allows. The same rows always give the same digits."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import polars as pl

from tableval.core import grouping, threads

_SLOTS_PER_ROW = 4
_GAIN = 8


def sum_by(rows: pl.DataFrame, levels: Sequence[str] = (), count: bool = False) -> pl.DataFrame:
    """Sum all other columns by `g` and the levels, sorted by those. `count` adds the number of rows as `n`."""
    summed, step = partial(_sum_at_once, levels=levels, count=count), threads.SLICE_ROWS
    if rows.height <= step:
        return summed(rows)
    group = rows["g"]
    in_order, last = group.is_sorted(), int(group.max())  # type: ignore[arg-type]
    if in_order and (last + 1) * step > _GAIN * rows.height:
        return by_whole_groups(summed, rows)
    # Other slices must be merged afterwards, which pays only if summing has made them much shorter.
    if levels and _GAIN * summed(rows.head(step)).height > step:
        return summed(rows)
    pieces = threads.in_threads(summed, rows.iter_slices(max(step, _GAIN * last)))
    return _sum_at_once(pl.concat(pieces), levels, count=False)


def by_whole_groups(step: Callable[[pl.DataFrame], pl.DataFrame], table: pl.DataFrame) -> pl.DataFrame:
    """A grouped step on a table that is sorted by `g`, run on slices that end where groups do."""
    if table.height <= threads.SLICE_ROWS:
        return step(table)
    cuts = table["g"].search_sorted(table["g"].gather_every(threads.SLICE_ROWS), "left").unique().sort().to_numpy()
    slices = map(table.slice, cuts, np.diff(cuts, append=table.height))
    return pl.concat(threads.in_threads(step, slices), rechunk=True)


def _sum_at_once(rows: pl.DataFrame, levels: Sequence[str], count: bool) -> pl.DataFrame:
    group = rows["g"].to_numpy()
    if not rows.height:
        return rows.with_columns(n=pl.lit(0, pl.Int64)) if count else rows
    codes, size = group, int(group.max()) + 1
    if levels:
        first = group.min()
        codes, size = grouping.within(group - first, size - int(first), pl.DataFrame([rows[name] for name in levels]))
    firsts, counts, add_up = _summer(codes, size)
    columns = [pl.Series("g", group[firsts]), *(rows[name].rechunk().gather(firsts) for name in levels)]
    for values in (values for values in rows if values.name not in ("g", *levels)):
        sums = pl.Series(values.name, add_up((values.fill_null(0) if values.has_nulls() else values).to_numpy()))
        columns.append(sums if sums.dtype == values.dtype else sums.cast(values.dtype))
    return pl.DataFrame([*columns, pl.Series("n", counts, pl.Int64)] if count else columns)


def _summer(
    codes: grouping.Integers, size: int
) -> tuple[grouping.Integers, grouping.Integers, Callable[[np.ndarray], np.ndarray]]:
    """For each distinct code in rising order: one of its rows, how many it has, and a way to sum values over them."""
    if (codes[1:] >= codes[:-1]).all():
        starts = grouping.starts_of_runs(codes)
        return starts, np.diff(starts, append=len(codes)), lambda values: np.add.reduceat(values, starts)
    if size <= _SLOTS_PER_ROW * len(codes):
        slots = codes.astype(np.intp)
        counts = np.bincount(slots)
        used = np.flatnonzero(counts)
        return (
            grouping.row_in_each_slot(slots, size)[used],
            counts[used],
            lambda values: np.bincount(slots, values)[used],
        )
    order = pl.Series(codes).arg_sort().to_numpy()
    firsts, sizes, add_up = _summer(codes[order], size)
    return order[firsts], sizes, lambda values: add_up(values[order])
