"""Both sides at the same places."""

from dataclasses import dataclass

from tableval.core.events import Step


class PlacesMatched(Step):
    """What was regridded, or that nothing had to be."""


@dataclass(frozen=True)
class Said(PlacesMatched):
    sentence: str

    def words(self, language: object) -> str:
        return self.sentence
