"""What happened during a call: the steps that were taken, and cautions about the result.

Most messages need one line, `warn(Text("No rain at {count:places}."), count=12)` or `log_step(...)`. They go to the
current log, which is a context variable, so threads do not see each other's. The log of a public function passes steps
to the logger "tableval", and cautions to Python's warnings. Inside `collecting()` they are held back for the caller.
"""

import contextlib
import inspect
import logging
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, dataclass_transform

from tableval.core.errors import TablevalWarning
from tableval.core.language import Message, Text

logger = logging.getLogger("tableval")

_PACKAGE = str(Path(__file__).parent.parent)


@dataclass_transform()
class Step(Message):
    """Something that was done to the data."""

    def is_also_a_caution(self) -> bool:
        """Whether a caution has the same words, so that a terminal need not show both."""
        return False


@dataclass_transform()
class Caution(Message):
    """A reason why the result, though it stands, may not be what was meant."""

    def topics(self) -> frozenset[Hashable]:
        """What it says so fully that a later caution of the same call need not say it again."""
        return frozenset()

    def repeated_topic(self) -> Hashable | None:
        """The topic to which it adds nothing, if an earlier caution had it."""
        return None


class _Log:
    """The messages of one call or block, each once."""

    def __init__(self) -> None:
        self.messages: list[Step | Caution] = []
        self._topics: set[Hashable] = set()
        self._lock = threading.Lock()

    def add(self, message: Step | Caution) -> None:
        with self._lock:
            if message in self.messages:
                return
            if isinstance(message, Caution):
                if message.repeated_topic() in self._topics:
                    return
                self._topics |= message.topics()
            self.messages.append(message)
        self.pass_on(message)

    def pass_on(self, message: Step | Caution) -> None:
        """To the user. The log record and the warning carry the message itself."""
        if isinstance(message, Step):
            logger.info(message)
        else:
            warnings.warn(TablevalWarning(message), stacklevel=_depth_of_user())


class _HeldLog(_Log):
    def __init__(self, log_for_steps: _Log | None) -> None:
        super().__init__()
        self._log_for_steps = log_for_steps

    def pass_on(self, message: Step | Caution) -> None:
        if self._log_for_steps and isinstance(message, Step):
            self._log_for_steps.add(message)


_CURRENT: ContextVar[_Log | None] = ContextVar("log", default=None)


def emit(message: Step | Caution) -> None:
    _current_log().add(message)


def log_step(text: Text, /, **fields: Any) -> None:
    emit(Step(text, **fields))


def warn(text: Text, /, **fields: Any) -> None:
    emit(Caution(text, **fields))


def collecting(log_steps: bool = False) -> contextlib.AbstractContextManager[list[Step | Caution]]:
    """The messages of a block in their order, held back for the caller to emit. `log_steps` passes steps on too."""
    return _writing_to(_HeldLog(_current_log() if log_steps else None))


def one_call() -> contextlib.AbstractContextManager[list[Step | Caution]]:
    """A block that says nothing twice. A public function that another one calls shares its log."""
    return _writing_to(_current_log())


def _current_log() -> _Log:
    return _CURRENT.get() or _Log()


@contextlib.contextmanager
def _writing_to(log: _Log) -> Iterator[list[Step | Caution]]:
    token = _CURRENT.set(log)
    try:
        yield log.messages
    finally:
        _CURRENT.reset(token)


def _depth_of_user() -> int:
    """How far up the stack the user's own line is, which a warning should name."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return depth
