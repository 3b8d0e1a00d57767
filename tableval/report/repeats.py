"""A report scores the same data several times, whole and in parts, but tells each doubt about them once."""

from collections.abc import Iterable
from typing import Any, get_type_hints

from tableval.core.events import Doubt, Step

_NUMBERS_THAT_NAME = ("code",)


def without_repeats(events: Iterable[Step | Doubt]) -> list[Doubt]:
    """The doubts. Of those that have the same type and subject, the first speaks for all."""
    doubts = [event for event in events if isinstance(event, Doubt)]
    subjects = [(type(doubt), _subject(doubt)) for doubt in doubts]
    return [doubt for index, doubt in enumerate(doubts) if subjects[index] not in subjects[:index]]


def _subject(doubt: Doubt) -> dict[str, Any]:
    """All but its counts and means. The declared type tells, since the name of a system may be a number too."""
    types = get_type_hints(type(doubt))
    sizes = [name for name in types if types[name] in (int, float) and name not in _NUMBERS_THAT_NAME]
    return {name: value for name, value in vars(doubt).items() if name not in sizes}
