"""A report scores the same data several times, whole and in parts, but gives each caution about them once."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from tableval.core.log import Caution, Step

_NUMBERS_THAT_NAME = ("code", "system", "baseline", "value")


def without_repeats(messages: Iterable[Step | Caution]) -> list[Caution]:
    """The cautions. Of those that say the same of the same subject, the first speaks for all."""
    cautions = [message for message in messages if isinstance(message, Caution)]
    subjects = [(type(caution), _subject(caution)) for caution in cautions]
    return [caution for index, caution in enumerate(cautions) if subjects[index] not in subjects[:index]]


def _subject(caution: Caution) -> dict[str, Any]:
    """All but its counts and means."""
    return {
        name: value
        for name, value in vars(caution).items()
        if name in _NUMBERS_THAT_NAME or isinstance(value, bool) or not isinstance(value, Real)
    }
