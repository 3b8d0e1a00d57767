"""Numbers, groups and sentences as the report's reader wants them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal

from tableval.core.language import MONTHS, Language, Text
from tableval.geo.boundaries import local_country_name
from tableval.model.columns import LEADS, role_of
from tableval.model.months import season_months
from tableval.model.tolerance import SCORE_NOISE
from tableval.plots import labels

Row = Mapping[str, Any]

_LONGEST_LABEL = 60


class ReportLanguage(Language):
    """A language whose fields may also be shown as a `number`, `percent`, `interval`, `level` or `category`.

    >>> ReportLanguage().say(Text("{name:category} in {share:percent}"), name="below", share=0.256)
    'below normal in 26%'
    """

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in ("number", "percent", "interval", "level", "category"):
            return getattr(self, format_spec)(value)
        return super().format_field(value, format_spec)

    def number(self, value: float | None) -> str:
        """Two decimals, or more where those would hide on which side of zero a value lies; fewer for a large one.

        >>> [ReportLanguage().number(value) for value in (0.256, -0.0043, 0.0002, 1e-17, 14.25001, None)]
        ['0.26', '−0.004', '0.0002', '0.00', '14.3', 'undefined']
        """
        size = abs(value or 0)
        decimals = 1 if size >= 10 else 2
        if SCORE_NOISE <= size < 0.005:
            decimals = -math.floor(math.log10(size))
        return labels.show_number(value, decimals, self)

    def percent(self, value: float | None) -> str:
        """A fraction in percent.

        >>> [ReportLanguage().percent(value) for value in (0.256, -0.0043, 0.0)]
        ['26%', '−0.4%', '0%']
        """
        if value is None:
            return self.number(None)
        decimals = 1 if 0.0005 <= abs(value) < 0.02 else 0
        return self.say(Text("{number}%"), number=labels.show_number(100 * value, decimals, self))

    def level(self, level: float) -> str:
        return self.say(Text("{number}%"), number=self.digits(f"{100 * level:.4g}"))

    def interval(self, row: Row) -> str:
        if row["lower"] is None:
            return ""
        return self.say(Text("{lower} to {upper}"), lower=self.number(row["lower"]), upper=self.number(row["upper"]))

    def caption(self, title: str, subject: str) -> str:
        return self.say(Text("{title}: {subject}"), title=title, subject=subject) if subject else title

    def category(self, name: str | None) -> str:
        """A category's name. A single event has none."""
        if name is None:
            return self.say(Text("the event"))
        if labels.category_number(name) or role_of(name) in labels.TERCILE_WORDS:
            return labels.show_category(name)
        return shorten(name)

    def columns(self, names: Iterable[str]) -> str:
        return self.listing(labels.COLUMN_WORDS.get(name, name) for name in names)

    def label(self, row: Row, names: Sequence[str], unit: labels.LeadUnit = None) -> str:
        """A group's name.

        >>> ReportLanguage().label({"month": 11, "lead_time": 1}, ["month", "lead_time"], "months")
        'November, 1 month ahead'
        """
        lead = {name: row[name] for name in names if name in LEADS}
        parts = [self._value(name, row[name]) for name in names if name not in lead]
        return ", ".join(filter(None, [*parts, shorten(labels.name_lead(lead, unit, self))]))

    def period(self, period: Row) -> str:
        """A target period's name.

        >>> [ReportLanguage().period({"year": 2020} | part) for part in ({"month": 11}, {"season": "DJF"})]
        ['November 2020', 'DJF 2020/21']
        """
        year_last = sorted(period, key=lambda name: name == "year")
        text = " ".join(self._value(name, period[name]) for name in year_last)
        months = season_months(str(period.get("season", "")))
        is_winter = months and months[-1] < months[0] and "month" not in period
        if is_winter and isinstance(period.get("year"), int):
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
        return f"{shorten(self.columns([name]))} {text}"


def say(text: Text, /, **fields: Any) -> str:
    """In the language of the page that is being written."""
    return ReportLanguage().say(text, **fields)


def sentences(*texts: Text | str | Literal[False] | None, **fields: Any) -> str:
    """Those that are given, one after the other. A `str` has been said already."""
    return " ".join(say(text, **fields) if isinstance(text, Text) else text for text in texts if text)


def shown_as(form: str, value: Any) -> str:
    """One value, as a field of this form would show it."""
    return ReportLanguage().format_field(value, form)


def shorten(text: str, most: int = _LONGEST_LABEL) -> str:
    return labels.shorten(text, most)
