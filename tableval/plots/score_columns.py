"""The result columns of scores, as a plot names and chooses them."""

from collections.abc import Sequence

import tableval.scores  # noqa: F401  (declares the scores)
from tableval.core.language import Language, Text, say
from tableval.engine.declaration import DECLARATIONS, ResultColumn, result_column
from tableval.plots.labels import show_category


def known_score(name: str) -> ResultColumn | None:
    """For a name that is known to be a score's, as in the column `score`. Its category then needs none beside it."""
    return result_column(name, [f"{score}{end}" for score in DECLARATIONS for end in ("", "_")])


def columns_of(asked: str, present: Sequence[str]) -> list[str]:
    """The column of this name, or else those of this score: `rocs` stands for rocs_below, rocs_normal and so on."""
    folded = asked.casefold()
    exact = [name for name in present if name.casefold() == folded]
    return exact or [
        name for name in present if (own := known_score(name)) and own.score_name == folded and not own.reference
    ]


def score_title(own: ResultColumn) -> str:
    title = own.said_title()
    if not own.category:
        return title
    category = show_category(own.category) if Language().locale else own.category
    return say(Text("{title} ({category})"), title=title, category=category)
