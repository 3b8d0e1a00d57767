"""Sentences with fields, and the language that turns them into words.

A picture takes its words from the current language, which is English unless a page is being written in another:

>>> say(Text("{hits:,} hits in {season:season}, or {share:.0%}"), hits=1200, season="DJF", share=0.25)
'1,200 hits in DJF, or 25%'

Call `say` while the picture is made, never on import: a constant holds the `Text`. Give it whole labels, with numbers
as fields, and never use its result as a key. `theme_tableval` gives ticks and legends their decimal sign, and
`plots.labels` has numbers, groups and categories. A page wraps its work in `with speaking(load_language("fr")):`.
"""

import contextlib
import copy
import gettext
import inspect
import re
import string
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import date, datetime, time
from numbers import Real
from typing import Any, Self

from tableval.core.errors import show_value


@dataclass(frozen=True)
class Text:
    """A whole sentence or heading in English, with fields in braces. Write it as a literal, so that it can be found.

    With `plural`, the field that `count` names chooses between the two forms. Beside Python's own formats, a field
    may be shown as a `value`, a `list`, a `row`, a `span` of years, `periods`, a `grid`, a `month`, a `season` or a
    `listing` ("a, b and c"). It may also be counted: `{n:cases}` gives "3 cases". A field may hold another `Text`.
    `context` tells a translator what a short or ambiguous text means, and lets it differ from its namesakes.
    """

    english: str
    plural: str | None = None
    count: str = "count"
    context: str | None = None


class Message:
    """A `Text` with its fields, which becomes words last, in any language. A field may hold another message.

    Make a subclass only for a message that code looks at. It is a dataclass whose fields fill its `text`; if they
    choose the words, override `wording`.
    """

    text: Text

    def __init__(self, text: Text | None = None, /, **fields: Any) -> None:
        vars(self).update(text=text or self.text, **fields)

    def __init_subclass__(cls) -> None:
        if inspect.get_annotations(cls):
            dataclass(eq=False, repr=False)(cls)

    def with_fields(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed

    def wording(self) -> Text:
        return self.text

    def words(self, language: "Language") -> str:
        return language.say(self.wording(), **vars(self))

    def __str__(self) -> str:
        return self.words(ENGLISH)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))  # a field may be a list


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
_INITIALS = "".join(month.english[0] for month in MONTHS)
_SHORT_MONTHS = [month.english[:3] for month in MONTHS]
_SHOWN_BY_METHOD = ("value", "row", "span", "periods", "grid", "month", "season", "listing")
_NO_BREAK = "\u00a0"
_CURRENT: ContextVar[gettext.NullTranslations] = ContextVar("translations", default=gettext.NullTranslations())  # noqa: B039


@dataclass(frozen=True)
class Language(string.Formatter):
    """The current language, unless other translations are given. Those of `load_language` have a Babel `locale`."""

    translations: gettext.NullTranslations = field(default_factory=_CURRENT.get)

    def __deepcopy__(self, memo: object) -> Self:
        # plotnine copies a plot, with its theme, whenever something is added to it.
        return self

    @property
    def locale(self) -> Any:
        return getattr(self.translations, "locale", None)

    @property
    def code(self) -> str:
        """As HTML wants it, such as `pt-MZ`."""
        return self.translations.info().get("language", "en").replace("_", "-")

    @property
    def decimal_sign(self) -> str:
        return self.locale.number_symbols["latn"]["decimal"] if self.locale else "."

    def say(self, text: Text, /, **fields: Any) -> str:
        """
        >>> ENGLISH.say(Text("Paired {n:cases} in {years:span}."), n=1200, years=[1991, 1992, 1995])
        'Paired 1,200 cases in 1991-1992, 1995.'
        """
        return self.vformat(self._wording(text, fields), (), fields)

    def _wording(self, text: Text, fields: Mapping[str, Any]) -> str:
        known, context = self.translations, text.context
        if text.plural is None:
            return known.pgettext(context, text.english) if context else known.gettext(text.english)
        forms = text.english, text.plural, fields[text.count]
        return known.npgettext(context, *forms) if context else known.ngettext(*forms)

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "count":
            return self.digits(format(len(value), ","))
        if format_spec in _COUNTED:
            return self.say(_COUNTED[format_spec], count=len(value) if isinstance(value, Sized) else value)
        if format_spec == "list":
            return self.values(value)
        if format_spec in _SHOWN_BY_METHOD:
            return getattr(self, format_spec)(value)
        if isinstance(value, Text):
            return self.say(value)
        if isinstance(value, Message):
            return value.words(self)
        if isinstance(value, date) and self.locale and not format_spec:
            return self.day(value)
        return self.digits(format(value, format_spec)) if isinstance(value, Real) else format(value, format_spec)

    def digits(self, number: str) -> str:
        """A number that Python has formatted, such as `-1,234.5%`, with this language's signs."""
        if self.locale is None:
            return number
        # Beside a decimal comma, thousands are set off by a space, as WMO does: 1.234 could be read in two ways.
        thousands = "," if self.decimal_sign == "." else _NO_BREAK
        number = re.sub(r"^-", "−", number.translate({ord(","): thousands, ord("."): self.decimal_sign}))
        return self.say(Text("{number}%"), number=number[:-1]) if number.endswith("%") else number

    def value(self, value: Any) -> str:
        """A value from the user's data."""
        if value is None:
            return self.say(Text("missing", context="a value"))
        if isinstance(value, Text | date):
            return self.format_field(value, "")
        return self.digits(show_value(value)) if isinstance(value, Real) else show_value(value)

    def values(self, values: Iterable[Any], most: int = 12) -> str:
        shown = [self.value(value) for value in values]
        return self._and_more(shown, most) if len(shown) > most else self.join(shown)

    def row(self, row: Mapping[str, Any]) -> str:
        return self.join([f"{name}={self.value(value)}" for name, value in row.items()])

    def listing(self, items: Iterable[str | Text], most: int = 6) -> str:
        """Words in a sentence.

        >>> [ENGLISH.listing(letters, 2) for letters in ("a", "abc", "abcd")]
        ['a', 'a, b and c', 'a, b and 2 more']
        """
        words = [self.format_field(item, "") for item in items]
        if len(words) > most + 1:
            return self._and_more(words, most)
        if len(words) < 2:
            return "".join(words)
        return self.say(Text("{items} and {last}"), items=self.join(words[:-1]), last=words[-1])

    def _and_more(self, words: Sequence[str], most: int) -> str:
        more = Text("{items} and {count:,} more", "{items} and {count:,} more")
        return self.say(more, items=self.join(words[:most]), count=len(words) - most)

    def join(self, words: Sequence[str]) -> str:
        """With commas, or with semicolons where the words hold decimal commas."""
        has_commas = self.decimal_sign == "," and any(re.search(r"\d,\d", word) for word in words)
        return ("; " if has_commas else ", ").join(words)

    def month(self, number: int, short: bool = False) -> str:
        if not short:
            return self.say(MONTHS[number - 1])
        return self.locale.months["stand-alone"]["abbreviated"][number] if self.locale else _SHORT_MONTHS[number - 1]

    def season(self, name: str) -> str:
        """English initials such as `DJF`, or a month such as `Jan`, in this language. Other names stay as they are."""
        if self.locale is None:
            return name
        if name in _SHORT_MONTHS:
            return self.month(_SHORT_MONTHS.index(name) + 1, short=True)
        if not 2 <= len(name) <= 12 or (first := (_INITIALS * 2).find(name)) < 0:
            return name
        initials = self.locale.months["stand-alone"]["narrow"]
        months = [initials[(first + step) % 12 + 1].upper() for step in range(len(name))]
        # Some languages number their months.
        return "".join(months) if all(len(month) == 1 and month.isalpha() for month in months) else name

    def periods(self, periods: Sequence[int | str]) -> str:
        """Months by their numbers, and seasons by their initials."""
        return ", ".join(self.month(period) if isinstance(period, int) else self.season(period) for period in periods)

    def day(self, moment: date) -> str:
        """A date, with its time of day unless that is midnight."""
        if self.locale is None:
            return str(moment).removesuffix(" 00:00:00")
        from babel.dates import format_date

        has_time = isinstance(moment, datetime) and moment.time() != time()
        return format_date(moment, "long", self.locale) + (f" {moment:%H:%M}" if has_time else "")

    def territory(self, code: str | None, english: str) -> str:
        """A country by its two-letter code. `geo.boundaries.local_country_name` takes its name instead."""
        return self.locale.territories.get(code, english) if self.locale else english

    def grid(self, steps: tuple[float, float]) -> str:
        is_square = f"{steps[0]:.4g}" == f"{steps[1]:.4g}"
        text = Text("{x:.4g} degree grid") if is_square else Text("{x:.4g} by {y:.4g} degree grid")
        return self.say(text, x=steps[0], y=steps[1])

    def span(self, years: Sequence[int]) -> str:
        """Rising years as runs, such as `1981-1990, 1993`; only the first and last if there are many gaps."""
        if sum(year - 1 not in years for year in years) > 3:
            return self.say(_WITH_GAPS, first=years[0], last=years[-1])
        return self.runs(years)

    def runs(self, years: Sequence[int]) -> str:
        """As `span`, however many gaps there are."""
        firsts, lasts = ([year for year in years if year + step not in years] for step in (-1, 1))
        runs = (f"{first}-{last}" if last > first else str(first) for first, last in zip(firsts, lasts, strict=True))
        return ", ".join(runs) or self.say(_NO_YEARS)


ENGLISH = Language()


@contextlib.contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Make this the current language for a block."""
    token = _CURRENT.set(language.translations)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def say(text: Text, /, **fields: Any) -> str:
    """In the current language."""
    return Language().say(text, **fields)
