"""Cutting a table that is larger than memory into parts, and working on each: here, or on a Dask cluster."""

import math
import os
import shutil
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar
from uuid import uuid4

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.core.progress import track
from tableval.io.disk import make_temporary_folder
from tableval.io.tabular.ranges import Ranges
from tableval.model.case_sources import Tile
from tableval.model.columns import column
from tableval.model.job import Job

T = TypeVar("T")

PART_ROWS = 10_000_000
_PARTS_PER_WORKER = 2
_ROWS_IN_MEMORY: ContextVar[int | None] = ContextVar("rows at once of a table in memory", default=None)
_SAMPLE_ROWS = 1_000_000
_MOST_READS = 4  # writing the parts out and reading them back costs about as much


@dataclass(frozen=True)
class Parts:
    readers: list[Tile]
    cut_on: set[str] | None  # the columns whose values no two parts share; None where rows were cut anywhere
    conclude: Callable[[list[Any]], None] | None = None
    close: Callable[[], None] | None = None  # once all are read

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


@contextmanager
def sparing_memory(rows: int) -> Iterator[None]:
    """Within this block, even a table in memory is worked on in parts of so many rows. That is a little slower."""
    token = _ROWS_IN_MEMORY.set(rows)
    try:
        yield
    finally:
        _ROWS_IN_MEMORY.reset(token)


def cut(
    given: pl.DataFrame | pl.LazyFrame, keys: Sequence[str] | None, by: Sequence[str] = (), client: Any = None
) -> Parts:
    """Parts by ranges of the keys, however the files are cut, so that the rows of a case always meet in one part.

    Keys in `by` are tried first, since parts that hold whole groups need no merging.
    """
    table = given.lazy()
    is_at_hand = isinstance(given, pl.DataFrame) and client is None
    if (limit := _ROWS_IN_MEMORY.get() if is_at_hand else part_rows()) is None:
        return Parts.of([table], set())
    height = collect(table.select(pl.len())).item()
    limit = max(1, min(limit, math.ceil(height / _least_parts(client))))
    if height <= limit:
        return Parts.of([table], set())
    cut_on: set[str] | None
    if keys is None:
        tables, cut_on = [table.slice(start, limit) for start in range(0, height, limit)], None
    elif not keys:
        tables, cut_on = [table], set()
    elif is_at_hand and (slices := _slices_along_sorted_key(table.collect(), keys, by, limit)):
        tables, cut_on = slices
    else:
        # Where a key changes slowly, whole files and row groups lie outside a part and are never read for it.
        sample = collect(table.select(map(column, keys)).head(_SAMPLE_ROWS))
        ordered = sorted(keys, key=lambda name: (name not in by, sample[name].rle_id().max() or 0))
        ranges = Ranges.of(table, ordered, limit)
        tables, cut_on = ranges.filtered(table), ranges.cut_on
        is_slow = not is_at_hand and ranges.reads(table, limit) > _MOST_READS
        if is_slow and (spilled := _spill(table, ranges, limit, client)):
            return spilled
    if isinstance(given, pl.DataFrame) and not is_at_hand:
        # Send each worker its own rows, not the whole table and a filter.
        tables = [part.collect().lazy() for part in tables]
    return Parts.of(tables, cut_on)


def _slices_along_sorted_key(
    table: pl.DataFrame, keys: Sequence[str], by: Sequence[str], limit: int
) -> tuple[list[pl.LazyFrame], set[str]] | None:
    """Parts that need no copy, if the rows are in the order of a key whose runs are short enough."""
    for name in sorted(keys, key=lambda name: name not in by):
        values = table[name]
        if not values.dtype.is_numeric() or values.has_nulls() or values[0] == values[-1] or not values.is_sorted():
            continue
        starts = values.search_sorted(values.gather_every(math.ceil(0.9 * limit)), "left").unique().sort().to_list()
        lengths = [end - start for start, end in pairwise([*starts, table.height])]
        if max(lengths) <= limit:
            return [part.lazy() for part in map(table.slice, starts, lengths)], {name}
    return None


def _spill(table: pl.LazyFrame, ranges: Ranges, limit: int, client: Any) -> Parts | None:
    """Sort the rows into their parts in one pass, in a temporary folder; None if some worker cannot see that."""
    folder = make_temporary_folder()
    with ExitStack() as cleaning:
        cleaning.callback(shutil.rmtree, folder, ignore_errors=True)
        if client is not None and not all(client.run(os.path.isdir, str(folder)).values()):
            return None
        tables = ranges.write(table, folder, limit)
        return replace(Parts.of(tables, ranges.cut_on), close=cleaning.pop_all().close)


def cut_job(
    job: Job, columns: Collection[str], together: Collection[str], cut_on: set[str], client: Any = None
) -> Parts:
    return Parts(job.tiles(columns, together, _least_parts(client)), cut_on, job.conclude)


def _least_parts(client: Any) -> int:
    if client is None:
        return 1
    if not hasattr(client, "nthreads"):
        raise TablevalError(
            f"client= takes a dask.distributed.Client, such as Client(address), but got {client!r}.",
            arguments=["client"],
        )
    return _PARTS_PER_WORKER * max(len(client.nthreads()), 1)


def run_parts(work: Callable[[pl.LazyFrame], T], parts: Parts, client: Any = None) -> Iterator[T]:
    """The result of the work for each part, in order. After the last, a job says what it found in them all."""
    notes = []
    try:
        for result, found in _run([partial(_work_on, work, read) for read in parts.readers], client):
            notes.append(found)
            yield result
    finally:
        if parts.close:
            parts.close()
    if parts.conclude:
        parts.conclude(notes)


def _work_on(work: Callable[[pl.LazyFrame], T], read: Tile) -> tuple[T, Any]:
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
