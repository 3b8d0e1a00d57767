"""Numbers, groups and lists as the report's reader wants them."""

import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from tableval.core.language import MONTHS, Language, Text
from tableval.geo.boundaries import local_country_name
from tableval.inference.occasions import Occasions
from tableval.plots.labels import COLUMN_WORDS, TERCILE_WORDS, show_number
from tableval.report.cases.hindcast import Hindcast, Row
from tableval.schema.columns import role_of
from tableval.schema.periods import season_months
from tableval.schema.tolerance import SCORE_NOISE

_LONGEST_LABEL = 60
_SEASONS = {"month": Text("months"), "season": Text("seasons")}
_COUNTED_OCCASIONS = {
    "year": Text("one year", "{count:,} years"),
    "date": Text("one date", "{count:,} dates"),
    "time": Text("one time", "{count:,} times"),
    "block": Text("one two-month block", "{count:,} two-month blocks"),
    "row": Text("one forecast", "{count:,} forecasts"),
    None: Text("one value of {column!r}", "{count:,} values of {column!r}"),
}


def shorten(text: str, most: int = _LONGEST_LABEL) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


class ReportLanguage(Language):
    """A language whose fields may also be shown as a `number`, `percent`, `interval`, `level` or `category`.

    >>> ReportLanguage().say(Text("{name:category} in {share:percent}"), name="below", share=0.256)
    'below normal in 26%'
    """

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in ("number", "percent", "interval", "level", "category"):
            return getattr(self, format_spec)(value)
        return super().format_field(value, format_spec)

    def number(self, value: float | None, decimals: int = 2) -> str:
        """So many decimals, or more where those would hide on which side of zero a value lies; fewer for a large one.

        >>> [ReportLanguage().number(value) for value in (0.256, -0.0043, 0.0002, 1e-17, 14.25001, None)]
        ['0.26', '−0.004', '0.0002', '0.00', '14.3', 'undefined']
        """
        if value is None:
            return self.say(Text("undefined"))
        size = abs(value)
        needed = 0 if size >= 0.005 or size < SCORE_NOISE else -math.floor(math.log10(size))
        return show_number(value, 1 if size >= 10 else max(decimals, needed), self)

    def percent(self, value: float | None) -> str:
        """A fraction in percent.

        >>> [ReportLanguage().percent(value) for value in (0.256, -0.0043, 0.0)]
        ['26%', '−0.4%', '0%']
        """
        if value is None:
            return self.number(None)
        return self.say(Text("{number}%"), number=show_number(100 * value, int(0.0005 <= abs(value) < 0.02), self))

    def level(self, level: float) -> str:
        return self.say(Text("{number}%"), number=self.digits(f"{100 * level:.4g}"))

    def interval(self, row: Row, decimals: int = 2) -> str:
        ends = {end: self.number(row[end], decimals) for end in ("lower", "upper")}
        return "" if row["lower"] is None else self.say(Text("{lower} to {upper}"), **ends)

    def caption(self, title: str, subject: str) -> str:
        return self.say(Text("{title}: {subject}"), title=title, subject=subject) if subject else title

    def category(self, name: str | None) -> str:
        """A category's name. A single event has none."""
        text = Text("the event") if name is None else TERCILE_WORDS.get(role_of(name) or "")
        return self.say(text) if text else shorten(str(name))

    def columns(self, names: Iterable[str]) -> str:
        return self.listing(self.say(COLUMN_WORDS[name]) if name in COLUMN_WORDS else name for name in names)

    def seasons(self, hindcast: Hindcast) -> list[str]:
        """The times of year that the hindcast has several of, in the plural."""
        return [self.say(_SEASONS[name]) for name in hindcast.seasons]

    def years(self, hindcast: Hindcast, count: int | None = None) -> str:
        """The plural of what is resampled, which is usually years; or so many of them."""
        occasions = hindcast.occasions or Occasions("year")
        if count is not None:
            return self.say(_COUNTED_OCCASIONS[occasions.kind], count=count, column=occasions.column)
        return self.say(Text("forecasts")) if occasions.kind == "row" else occasions.noun(self)

    def label(self, row: Row, names: Sequence[str]) -> str:
        """A group's name.

        >>> ReportLanguage().label({"system": "SEAS5", "lead_time": 1, "month": 11}, ["system", "lead_time", "month"])
        'SEAS5, lead 1, November'
        """
        return ", ".join(self._value(name, row[name]) for name in names)

    def period(self, period: Row) -> str:
        """A target period's name.

        >>> [ReportLanguage().period({"year": 2020} | part) for part in ({"month": 11}, {"season": "DJF"})]
        ['November 2020', 'DJF 2020/21']
        """
        text = " ".join(self._value(name, period[name]) for name in sorted(period, key=lambda name: name == "year"))
        months = season_months(str(period.get("season", "")))
        if months and months[-1] < months[0] and isinstance(period.get("year"), int) and "month" not in period:
            return f"{text}/{(period['year'] + 1) % 100:02}"
        return text

    def _value(self, name: str, value: Any) -> str:
        if value is None:
            return self.say(Text("No {column}"), column=shorten(self.columns([name])))
        if name == "month" and value in range(1, 13):
            return self.say(MONTHS[int(value) - 1])
        if isinstance(value, date):
            return self.day(value)
        text = shorten(self.digits(f"{value:.7g}") if isinstance(value, float) else str(value))
        if name in ("season", "month"):
            text = self.season(text)
        elif name in ("country", "region"):
            text = local_country_name(text, self)
        if isinstance(value, str) or name in ("year", "date", "time"):
            return text
        if name == "lead_time":
            return self.say(Text("lead {value}"), value=text)
        return f"{shorten(self.columns([name]))} {text}"
