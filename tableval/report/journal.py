"""What the library says while a report is made, kept for the page."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from tableval.core.errors import TablevalWarning, log, warn


@dataclass
class Journal:
    steps: list[str] = field(default_factory=list)
    caught: list[warnings.WarningMessage] = field(default_factory=list)

    @property
    def doubts(self) -> list[str]:
        """Each TablevalWarning so far. Of those that differ only in their numbers, the first speaks for all."""
        kinds: dict[str, str] = {}
        for text in (str(each.message) for each in self.caught if each.category is TablevalWarning):
            kinds.setdefault(re.sub(r"-?\d[\d,.]*", "", text), text)
        return list(kinds.values())


@contextlib.contextmanager
def listening(pass_on: bool = True) -> Iterator[Journal]:
    """Record steps and warnings. With `pass_on` the caller still gets all that it would have, each warning once."""
    journal, level, audible = Journal(), log.level, log.getEffectiveLevel()

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.INFO:
            journal.steps.append(record.getMessage())
        return pass_on and record.levelno >= audible

    log.filters.insert(0, note)
    log.setLevel(min(audible, logging.INFO))
    try:
        with warnings.catch_warnings(record=True) as journal.caught:
            warnings.simplefilter("always", TablevalWarning)
            yield journal
    finally:
        log.removeFilter(note)
        log.setLevel(level)
    for each in journal.caught:
        if each.category is not TablevalWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    for doubt in journal.doubts if pass_on else ():
        warn(doubt)
