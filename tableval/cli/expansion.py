"""The shell turns `--obs era5/*.nc` into several words, of which only the first would reach the flag."""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile

from tableval.core.errors import TablevalError

_CALLED = {"--obs": "observations", "--hindcast": "hindcast"}


def mark_observations(words: Sequence[str], with_value: Collection[str], arguments: int, systems: bool) -> list[str]:
    """Repeat `--obs` or `--hindcast` for each further file. The command has so many `arguments`; FILE is the last.

    Where each FILE is one of several `systems`, it may stand anywhere. A further file of observations is then told by
    its name, which differs from the first one's only in its numbers.

    >>> mark_observations(["f.nc", "--obs", "a.nc", "b.nc", "-s", "mae"], {"--obs", "-s"}, 1, False)
    ['f.nc', '--obs', 'a.nc', '--obs', 'b.nc', '-s', 'mae']
    """
    marked, rest, given = [], list(words), 0
    while rest and rest[0] != "--":
        marked.append(word := rest.pop(0))
        given += not word.startswith("-")
        if word in with_value and rest:
            marked.append(rest.pop(0))
        if (flag := word.partition("=")[0]) not in _CALLED:
            continue
        following = list(takewhile(lambda other: not other.startswith("-"), rest))
        if systems:
            first = _without_numbers(marked[-1].removeprefix(f"{flag}="))
            following = following[: [*map(first.__eq__, map(_without_numbers, following)), False].index(False)]
        if given >= arguments:
            marked += [part for file in following for part in (flag, file)]
            rest = rest[len(following) :]
        elif not systems and len(following) > arguments - given:
            raise TablevalError(f"It is not clear which files are the {_CALLED[flag]}. Write FILE before {flag}.")
    return marked + rest


def _without_numbers(path: str) -> str:
    return re.sub(r"\d+", "0", path)
