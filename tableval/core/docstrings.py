"""The arguments that many functions share are explained once, and shown in the help of each."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_WIDTH = 116


def explained(*glossaries: Mapping[str, str]) -> Callable[[F], F]:
    """Complete a docstring's `Args:` section, in the signature's order. What the docstring itself says comes first,
    and then the last glossary that has the argument."""

    def complete(function: F) -> F:
        if function.__doc__ is None:  # python -OO
            return function
        doc = inspect.cleandoc(function.__doc__) + "\n"
        section = re.search(r"(?m)^Args:\n((?: {4}.*\n)*)\n?", doc)
        own = dict(re.findall(r"(?m)^ {4}\**(\w+): (.*(?:\n {8}.*)*)", section[1])) if section else {}
        meanings = {name: meaning for glossary in (*glossaries, own) for name, meaning in glossary.items()}
        names = [name for name in inspect.signature(function).parameters if name in meanings]
        lines = [_entry(name, meanings[name]) for name in names]
        after = section or re.search(r"(?m)^(?=Returns:|Examples:|>>>)|\Z", doc)
        assert after is not None
        parts = doc[: after.start()].rstrip(), "\n".join(["Args:", *lines]), doc[after.end() :].rstrip()
        function.__doc__ = "\n\n".join(filter(None, parts)) + "\n"
        return function

    return complete


@cache
def _entry(name: str, meaning: str) -> str:
    return textwrap.fill(
        " ".join(f"{name}: {meaning}".split()), _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
    )
