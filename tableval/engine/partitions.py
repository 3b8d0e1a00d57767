"""Cutting a table that is larger than memory into parts, and working on each: here, or on a Dask cluster."""

import math
import os
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar
from uuid import uuid4

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.core.progress import track
from tableval.core.tiles import Tiled
from tableval.schema.columns import column

T = TypeVar("T")
# Reads one part, here or on a worker. Beside its rows it gives what its source wants to be told of it.
Part: TypeAlias = Callable[[], tuple[pl.DataFrame | pl.LazyFrame, Any]]

PART_ROWS = 10_000_000
_PARTS_PER_WORKER = 2
_SAMPLE_ROWS = 1_000_000


@dataclass(frozen=True)
class Parts:
    readers: list[Part]
    cut_on: set[str] | None  # the columns whose values no two parts share; None where rows were cut anywhere
    conclude: Callable[[list[Any]], None] | None = None

    @classmethod
    def of(cls, tables: Sequence[pl.LazyFrame], cut_on: set[str] | None) -> "Parts":
        return cls([partial(_ready, table) for table in tables], cut_on)


def _ready(table: pl.LazyFrame) -> tuple[pl.LazyFrame, None]:
    return table, None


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
        return Parts.of([table], set())
    height, limit = collect(table.select(pl.len())).item(), part_rows()
    limit = max(1, min(limit, math.ceil(height / _least_parts(client))))
    if height <= limit:
        return Parts.of([table], set())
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
    return Parts.of(tables, None if keys is None else cut_on)


def cut_tiled(
    source: Tiled, columns: Collection[str], together: Collection[str], cut_on: set[str], client: Any = None
) -> Parts:
    return Parts(list(source.tiles(columns, together, _least_parts(client))), cut_on, source.conclude)


def keep_rows(parts: Parts, condition: pl.Expr) -> Parts:
    return replace(parts, readers=[partial(_filtered, read, condition) for read in parts.readers])


def _filtered(read: Part, condition: pl.Expr) -> tuple[pl.DataFrame | pl.LazyFrame, Any]:
    rows, notes = read()
    return rows.filter(condition), notes


def _least_parts(client: Any) -> int:
    if client is None:
        return 1
    if not hasattr(client, "nthreads"):
        raise TablevalError(
            f"client= takes a dask.distributed.Client, such as Client(address), but got {client!r}.",
            arguments=["client"],
        )
    return _PARTS_PER_WORKER * max(len(client.nthreads()), 1)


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
    """The result of the work for each part, in order. After the last, the source tells what it found in them all."""
    notes = []
    for result, found in _run([partial(_work_on, work, read) for read in parts.readers], client):
        notes.append(found)
        yield result
    if parts.conclude:
        parts.conclude(notes)


def _work_on(work: Callable[[pl.LazyFrame], T], read: Part) -> tuple[T, Any]:
    rows, notes = read()
    return work(rows.lazy()), notes


def _run(tasks: Sequence[Callable[[], T]], client: Any) -> Iterator[T]:
    """Dask runs a task again if its worker dies."""
    if client is None:
        yield from (task() for task in track(tasks, len(tasks), "Scoring parts"))
        return
    # Bound in a partial, the part is passed on whole: Dask would look inside a plain argument.
    futures = deque(client.submit(task, key=f"tableval-{uuid4().hex}") for task in tasks)
    try:
        for _ in track(range(len(futures)), len(futures), "Scoring parts"):
            yield futures.popleft().result()
    finally:
        client.cancel(list(futures))
