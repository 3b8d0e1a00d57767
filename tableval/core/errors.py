"""The one error and the one warning, and how their messages show the user's values."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any


class TablevalError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it.

    `arguments` are those that the message names, which the command line spells as flags.
    """

    def __init__(self, *message: object, arguments: Iterable[str] = ()) -> None:
        super().__init__(*message)
        self.arguments = tuple(arguments)


class TablevalWarning(UserWarning):
    """Doubtful input: the result stands, but may not be what was meant. `doubt` is the record of what was found."""

    def __init__(self, doubt: object) -> None:
        super().__init__(str(doubt))
        self.doubt = doubt


def show_value(value: Any) -> str:
    if value is None:
        return "missing"
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return str(value)


def show_row(row: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={show_value(value)}" for name, value in row.items())


def show_list(values: Iterable[Any], most: int = 12) -> str:
    listed = list(values)
    shown = ", ".join(show_value(value) for value in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest choice, with a leading space; empty when none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
