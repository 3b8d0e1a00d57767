"""Cutting a table that is larger than memory into parts, and working on each: here, or on a Dask cluster."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.core.progress import track
from tableval.schema.columns import column

T = TypeVar("T")

PART_ROWS = 10_000_000
_PARTS_PER_WORKER = 2
_SAMPLE_ROWS = 1_000_000


@dataclass(frozen=True)
class Parts:
    tables: list[pl.LazyFrame]
    cut_on: set[str] | None  # the columns whose values no two parts share; None where rows were cut anywhere


def part_rows() -> int:
    setting = os.environ.get("TABLEVAL_PART_ROWS", str(PART_ROWS))
    if not setting.isdecimal() or int(setting) < 1:
        raise TablevalError(f"TABLEVAL_PART_ROWS must be a number of rows, but is {setting!r}.")
    return int(setting)


def cut(
    source: pl.DataFrame | pl.LazyFrame, keys: Sequence[str] | None, by: Sequence[str] = (), client: Any = None
) -> Parts:
    """Parts by ranges of the keys, however the files are cut, so that the rows of a case always meet in one part.

    Keys in `by` are tried first, since parts that hold whole groups need no merging.
    """
    table = source.lazy()
    if isinstance(source, pl.DataFrame) and client is None:
        return Parts([table], set())
    height, limit = collect(table.select(pl.len())).item(), part_rows()
    if client is not None:
        if not hasattr(client, "nthreads"):
            raise TablevalError(
                f"client= takes a dask.distributed.Client, such as Client(address), but got {client!r}.",
                arguments=["client"],
            )
        limit = max(1, min(limit, math.ceil(height / (_PARTS_PER_WORKER * max(len(client.nthreads()), 1)))))
    if height <= limit:
        return Parts([table], set())
    cut_on: set[str] = set()
    if keys is None:
        tables = [table.slice(start, limit) for start in range(0, height, limit)]
    else:
        # Where a key changes slowly, whole files and row groups lie outside a part and are never read for it.
        sample = collect(table.select(map(column, keys)).head(_SAMPLE_ROWS))
        ordered = sorted(keys, key=lambda name: (name not in by, sample[name].rle_id().max() or 0))
        tables = list(_by_ranges(table, ordered, limit, cut_on))
    if isinstance(source, pl.DataFrame):
        # Send each worker its own rows, not the whole table and a filter.
        tables = [part.collect().lazy() for part in tables]
    return Parts(tables, None if keys is None else cut_on)


def _by_ranges(table: pl.LazyFrame, keys: Sequence[str], limit: int, cut_on: set[str]) -> Iterator[pl.LazyFrame]:
    if not keys:
        yield table
        return
    key = column(keys[0])
    counts = collect(table.group_by(key.alias("value")).len()).sort("value")
    values, sizes = counts["value"], counts["len"].to_list()
    if len(sizes) > 1:
        cut_on.add(keys[0])
    first = 0
    while first < len(sizes):
        last, rows = first, sizes[first]
        while last + 1 < len(sizes) and rows + sizes[last + 1] <= limit and values[first] is not None:
            last, rows = last + 1, rows + sizes[last + 1]
        # A range of plain values lets parquet's statistics skip what lies outside it.
        low, high = (_literal(values, index) for index in (first, last))
        part = table.filter(key.is_null() if values[first] is None else key.is_between(low, high))
        yield from _by_ranges(part, keys[1:] if rows > limit else [], limit, cut_on)
        first = last + 1


def _literal(values: pl.Series, index: int) -> pl.Expr:
    if values.dtype.is_temporal():  # Python's times would drop the nanoseconds
        counts = values.to_physical()
        return pl.lit(counts[index], counts.dtype).cast(values.dtype)
    return pl.lit(values[index], values.dtype)


def run_parts(work: Callable[[pl.LazyFrame], T], parts: Parts, client: Any = None) -> Iterator[T]:
    """The result of the work for each part, in order. Dask runs a part again if its worker dies."""
    if client is None:
        yield from (work(part) for part in track(parts.tables, len(parts.tables), "Scoring parts"))
        return
    # Bound in a partial, the part is passed on whole: Dask would look inside a plain argument.
    futures = deque(client.submit(partial(work, part), key=f"tableval-{uuid4().hex}") for part in parts.tables)
    try:
        for _ in track(range(len(futures)), len(futures), "Scoring parts"):
            yield futures.popleft().result()
    finally:
        client.cancel(list(futures))
