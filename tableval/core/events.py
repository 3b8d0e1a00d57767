"""What happened during the work, as typed records. They become words last: in the log, a warning or the report."""

import contextlib
import inspect
import logging
import threading
import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, dataclass_transform

from tableval.core.errors import TablevalWarning
from tableval.core.language import ENGLISH, Language, Text

log = logging.getLogger("tableval")

_PACKAGE = str(Path(__file__).parent.parent)
_BUILDING = threading.Lock()


@dataclass_transform(frozen_default=True)
class Event:
    """A subclass is a frozen dataclass whose fields fill its `text`. If they choose the words, override `wording`."""

    text: Text

    def __new__(cls, *args: Any, **fields: Any) -> Self:
        # Building all the kinds of event at import would add a fifth of a second to every command.
        with _BUILDING:
            for kind in reversed(cls.__mro__[: cls.__mro__.index(Event)]):
                if "__dataclass_fields__" not in vars(kind):
                    dataclass(frozen=True)(kind)
        return super().__new__(cls)

    def wording(self) -> Text:
        return self.text

    def words(self, language: Language) -> str:
        return language.say(self.wording(), **vars(self))

    def __str__(self) -> str:
        return self.words(ENGLISH)


class Step(Event):
    """Something that was done to the data."""


class Doubt(Event):
    """A reason why the result, though it stands, may not be what was meant."""

    def topics(self) -> frozenset[Hashable]:
        """What it says so fully that a later doubt of the same call need not say it again."""
        return frozenset()

    def echo(self) -> Hashable | None:
        """The topic to which it adds nothing, if an earlier doubt had it."""
        return None


def emit(event: Step | Doubt) -> None:
    """Log a step, or warn of a doubt at the user's own line. The log record and the warning carry the event itself."""
    if isinstance(event, Step):
        log.info(event)
        return
    frame, depth, outermost = inspect.currentframe(), 1, None
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth, outermost = frame.f_back, depth + 1, frame
    if outermost is not None and (event.topics() or event.echo()):
        # Kept with the function that the user called, so that it is forgotten when that call ends.
        told = outermost.f_locals.setdefault("topics told", set())
        if event.echo() in told:
            return
        told |= event.topics()
    warnings.warn(TablevalWarning(event), stacklevel=depth)


@contextlib.contextmanager
def listening(log_steps: bool = False) -> Iterator[list[Step | Doubt]]:
    """The events of a block in their order, each once. They are held back for the caller to emit."""
    events: list[Step | Doubt] = []
    others: list[tuple[Any, ...]] = []
    level, audible = log.level, log.getEffectiveLevel()

    def keep(event: Step | Doubt) -> None:
        if event not in events:
            events.append(event)

    def on_log(record: logging.LogRecord) -> bool:
        if isinstance(record.msg, Step):
            keep(record.msg)
        return log_steps and record.levelno >= audible

    def on_warning(warning: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any) -> None:
        if isinstance(doubt := getattr(warning, "doubt", None), Doubt):
            keep(doubt)
        else:
            others.append((warning, category, filename, lineno))

    log.filters.insert(0, on_log)
    log.setLevel(min(audible, logging.INFO))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", TablevalWarning)
            warnings.showwarning = on_warning  # type: ignore[assignment]
            yield events
    finally:
        log.removeFilter(on_log)
        log.setLevel(level)
    for other in others:
        warnings.warn_explicit(*other)
