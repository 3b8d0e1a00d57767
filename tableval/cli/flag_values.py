"""The flags that the user gave, as a value that no step can change."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from tableval.cli.flags import FLAGS, spelling
from tableval.core.errors import TablevalError


class FlagValues(Mapping[str, Any]):
    """Each step selects the flags that it needs, and hands on the others. The last step refuses any that it cannot use.

    >>> flags = FlagValues.parse({"by": ["month", "year"], "level": ["0.9"], "seed": None})
    >>> dict(flags.only("by", "seed")), dict(flags.without("by"))
    ({'by': ['month', 'year']}, {'level': 0.9})
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    @classmethod
    def parse(cls, texts: Mapping[str, list[str] | bool | None]) -> "FlagValues":
        return cls({name: _parse(name, text) for name, text in texts.items() if text})

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def only(self, *names: str) -> "FlagValues":
        return FlagValues({name: self[name] for name in names if name in self})

    def without(self, *names: str) -> "FlagValues":
        return self.only(*(name for name in self if name not in names))

    def updated(self, **values: Any) -> "FlagValues":
        return FlagValues({**self, **values})

    def require(self, name: str, example: str) -> Any:
        if name not in self:
            raise TablevalError(f"{spelling(name)} is needed, for example {spelling(name)} {example}.")
        return self[name]


def spell(names: Iterable[str]) -> str:
    return ", ".join(map(spelling, names))


def _parse(name: str, texts: list[str] | bool) -> Any:
    flag = FLAGS[name]
    if isinstance(texts, bool) or flag.parse is None:
        return not flag.turns_off
    if flag.repeats:
        return [flag.parse(text) for text in texts]
    if len(texts) > 1 and not flag.listing:
        raise TablevalError(f"{spelling(name)} was given {len(texts)} times. Give it once.")
    try:
        return flag.parse(text := ",".join(texts))
    except ValueError as error:
        raise TablevalError(f"{spelling(name)} takes {error}, but got {text!r}.") from None
