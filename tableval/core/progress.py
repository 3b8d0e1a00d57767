"""Progress of long work. The library stays silent; the command line plugs in a display."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

display: ContextVar[Callable[[Iterable[Any], int, str], Iterable[Any]] | None] = ContextVar("display", default=None)


def track(steps: Iterable[T], total: int, label: str) -> Iterable[T]:
    show = display.get()
    return steps if show is None or total < 2 else show(steps, total, label)
