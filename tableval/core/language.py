"""Sentences with fields, and the language that turns them into words."""

import gettext
import string
from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from typing import Any

from tableval.core.errors import show_list, show_row, show_value


@dataclass(frozen=True)
class Text:
    """A whole sentence or heading in English, with fields in braces. Write it as a literal, so that it can be found.

    With `plural`, the field that `count` names chooses between the two forms. Beside Python's own formats, a field
    may be shown as a `value`, a `list`, a `row`, a `span` of years, `periods` or a `grid`.
    It may also be counted: `{n:cases}` gives "3 cases".
    """

    english: str
    plural: str | None = None
    count: str = "count"


_COUNTED = {
    "cases": Text("{count:,} case", "{count:,} cases"),
    "cells": Text("{count:,} cell", "{count:,} cells"),
    "places": Text("{count:,} place", "{count:,} places"),
    "points": Text("{count:,} point", "{count:,} points"),
    "stations": Text("{count:,} station", "{count:,} stations"),
    "years": Text("{count:,} year", "{count:,} years"),
}
MONTHS = (
    Text("January"), Text("February"), Text("March"), Text("April"), Text("May"), Text("June"), Text("July"),
    Text("August"), Text("September"), Text("October"), Text("November"), Text("December"),
)  # fmt: skip
_WITH_GAPS, _NO_YEARS = Text("{first}-{last} with gaps"), Text("no years")


@dataclass(frozen=True)
class Language(string.Formatter):
    translations: gettext.NullTranslations = field(default_factory=gettext.NullTranslations)

    def say(self, text: Text, /, **fields: Any) -> str:
        """
        >>> ENGLISH.say(Text("Paired {n:cases} in {years:span}."), n=1200, years=[1991, 1992, 1995])
        'Paired 1,200 cases in 1991-1992, 1995.'
        """
        if text.plural is None:
            return self.format(self.translations.gettext(text.english), **fields)
        return self.format(self.translations.ngettext(text.english, text.plural, fields[text.count]), **fields)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "count":
            return format(len(value), ",")
        if format_spec in _COUNTED:
            return self.say(_COUNTED[format_spec], count=len(value) if isinstance(value, Sized) else value)
        if show := {"value": show_value, "list": show_list, "row": show_row}.get(format_spec):
            return show(value)  # type: ignore[operator]
        if format_spec in ("span", "periods", "grid"):
            return getattr(self, format_spec)(value)
        return self.say(value) if isinstance(value, Text) else format(value, format_spec)

    def periods(self, periods: Sequence[int | str]) -> str:
        """Months by their numbers, and seasons by their initials."""
        return ", ".join(self.say(MONTHS[period - 1]) if isinstance(period, int) else period for period in periods)

    def grid(self, steps: tuple[float, float]) -> str:
        is_square = f"{steps[0]:.4g}" == f"{steps[1]:.4g}"
        text = Text("{0:.4g} degree grid") if is_square else Text("{0:.4g} by {1:.4g} degree grid")
        return self.format(self.translations.gettext(text.english), *steps)

    def span(self, years: Sequence[int]) -> str:
        """Rising years as runs, such as `1981-1990, 1993`; only the first and last if there are many gaps."""
        firsts, lasts = ([year for year in years if year + step not in years] for step in (-1, 1))
        if len(firsts) > 3:
            return self.say(_WITH_GAPS, first=years[0], last=years[-1])
        runs = (f"{first}-{last}" if last > first else str(first) for first, last in zip(firsts, lasts, strict=True))
        return ", ".join(runs) or self.say(_NO_YEARS)


ENGLISH = Language()
