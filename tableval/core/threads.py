"""NumPy work on long columns, a slice at a time: its temporary arrays stay small, and threads share it."""

import contextvars
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import polars as pl

A = TypeVar("A")
T = TypeVar("T")

SLICE_ROWS = 2**19
_MOST_THREADS = 8  # each holds a slice's arrays, and more would only wait for Python's lock
_TASKS_FOR_EACH_THREAD = 4
# Inside one of many tasks every thread is busy already, so more threads would only cost time.
_IS_SHARED_OUT = contextvars.ContextVar("is shared out", default=False)
_POOLS = threading.local()


def each_in_threads(work: Callable[[A], T], items: Iterable[A]) -> Iterator[T]:
    """The results in order, each as soon as it is ready."""
    listed = list(items)
    if len(listed) < 2 or _IS_SHARED_OUT.get():
        yield from map(work, listed)
        return
    context = contextvars.copy_context()  # the caller's log and language
    context.run(_IS_SHARED_OUT.set, len(listed) >= _TASKS_FOR_EACH_THREAD * _thread_count())
    tasks = deque(_pool().submit(context.copy().run, work, item) for item in listed)
    try:
        while tasks:
            tasks[0].exception()  # waits, and leaves it among the tasks until it has ended
            yield tasks.popleft().result()
    finally:
        # After an error or Ctrl-C, nothing may go on reading.
        wait([task for task in tasks if not task.cancel()])


def _pool() -> ThreadPoolExecutor:
    """Kept, since starting threads is slow on Windows. Each calling thread has its own, so none waits for another's."""
    if getattr(_POOLS, "process", None) != os.getpid():  # a forked process has none of its parent's threads
        _POOLS.process, _POOLS.pool = os.getpid(), ThreadPoolExecutor(_thread_count())
    return _POOLS.pool


def in_threads(work: Callable[[A], T], items: Iterable[A]) -> list[T]:
    return list(each_in_threads(work, items))


def in_batches(work: Callable[[A], T], items: Iterable[A]) -> list[T]:
    """As `in_threads`, for many tasks of about a millisecond, which cost too much to hand out one by one."""
    listed = list(items)
    step = max(1, math.ceil(len(listed) / _thread_count()))
    batches = (listed[start : start + step] for start in range(0, len(listed), step))
    return [result for batch in in_threads(lambda batch: list(map(work, batch)), batches) for result in batch]


def _thread_count() -> int:
    return min(pl.thread_pool_size(), _MOST_THREADS)


def map_columns(work: Callable[[pl.Series], T], table: pl.DataFrame) -> Iterable[T]:
    """In threads only where the columns are long enough to repay starting them."""
    return in_threads(work, table) if table.height > SLICE_ROWS else map(work, table)
