"""What every public function gets: one log for each call, and help for the arguments that many functions share."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from tableval.core.log import one_call

F = TypeVar("F", bound=Callable[..., Any])

_WIDTH = 116


def public(*glossaries: Mapping[str, str]) -> Callable[[F], F]:
    """Each glossary says what some arguments mean. The docstring outranks them, and a later one an earlier."""

    def decorate(function: F) -> F:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with one_call():
                return function(*arguments, **keywords)

        if function.__doc__ is not None:  # None under python -OO
            call.__doc__ = _with_arguments(function, glossaries)
        return cast(F, call)

    return decorate


def _with_arguments(function: Callable[..., Any], glossaries: tuple[Mapping[str, str], ...]) -> str:
    """The docstring with a complete `Args:` section, in the signature's order."""
    doc = inspect.cleandoc(function.__doc__ or "") + "\n"
    section = re.search(r"(?m)^Args:\n((?: {4}.*\n)*)\n?", doc)
    written = dict(re.findall(r"(?m)^ {4}\**(\w+): (.*(?:\n {8}.*)*)", section[1])) if section else {}
    meanings = {name: meaning for glossary in (*glossaries, written) for name, meaning in glossary.items()}
    entries = [_entry(name, meanings[name]) for name in inspect.signature(function).parameters if name in meanings]
    if not entries:
        return doc
    place = section or re.search(r"(?m)^(?=Returns:|Examples:|>>>)|\Z", doc)
    assert place is not None
    parts = doc[: place.start()].rstrip(), "\n".join(["Args:", *entries]), doc[place.end() :].rstrip()
    return "\n\n".join(filter(None, parts)) + "\n"


@functools.cache
def _entry(name: str, meaning: str) -> str:
    line = " ".join(f"{name}: {meaning}".split())
    return textwrap.fill(line, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
