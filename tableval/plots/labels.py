"""Groups in their natural order, the labels of groups and scores, and text that fits its room."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

import tableval.scores  # noqa: F401  (declares the scores)
from tableval.core.language import Language, Text, say
from tableval.engine.declaration import DECLARATIONS, ResultColumn, result_column
from tableval.engine.tables import ALL_CATEGORIES
from tableval.geo.boundaries import local_country_name
from tableval.plots.style import plain_text
from tableval.schema.columns import TIME_OF_YEAR, role_of
from tableval.schema.periods import month_number, season_months

# The usual columns, and the usual categories. English pictures show them as the table spells them.
COLUMN_WORDS = {
    "country": Text("country"), "region": Text("region"), "station": Text("station"), "year": Text("year"),
    "month": Text("month"), "season": Text("season"), "system": Text("system"), "model": Text("model"),
    "lead_time": Text("lead time"), "category": Text("category"), "lon": Text("longitude"), "lat": Text("latitude"),
}  # fmt: skip
TERCILE_WORDS = {"below": Text("below normal"), "normal": Text("near normal"), "above": Text("above normal")}


def order_groups(table: pl.DataFrame, names: Sequence[str]) -> tuple[pl.Series, list[dict[str, Any]]]:
    """Each row's group, and each group's values: months in calendar order, and `lead 2` before `lead 10`."""
    ranks = pl.DataFrame({"none": pl.zeros(table.height, pl.UInt32, eager=True)})
    ranks = ranks.with_columns(_ranks(table[name]).alias(f"key{index}") for index, name in enumerate(names))
    groups = ranks.select(group=pl.struct(pl.all()).rank("dense").cast(pl.Int64) - 1)["group"]
    firsts = groups.arg_unique()
    firsts = firsts.gather(groups.gather(firsts).arg_sort())
    return groups, [{name: table[name][row] for name in names} for row in firsts]


def _ranks(values: pl.Series) -> pl.Series:
    periods, values = role_of(values.name) in TIME_OF_YEAR, values.alias("key")
    if values.dtype not in (pl.String, pl.Categorical):
        return values.rank("dense").fill_null(len(values) + 1)

    def position(text: str) -> tuple[Any, ...]:
        months = (season_months(text) or [month_number(text) or 13]) if periods else [13]
        parts = re.split(r"(\d+)", text.casefold())
        return months[0], len(months), [int(part) if index % 2 else part for index, part in enumerate(parts)], text

    texts = values.cast(pl.String)
    ordered = pl.Enum(sorted(texts.drop_nulls().unique(), key=position))
    return texts.cast(ordered).to_physical().cast(pl.Int64).fill_null(len(values))


def show_column(name: str) -> str:
    """A column's name, as an axis or a legend shows it."""
    return say(COLUMN_WORDS[name]) if name in COLUMN_WORDS and Language().locale else plain_text(name)


def show_category(name: str) -> str:
    text = Text("all categories") if name == ALL_CATEGORIES else TERCILE_WORDS.get(role_of(name) or "")
    return say(text) if text and Language().locale else plain_text(name)


def show_key(name: str, value: Any) -> str:
    """A value of the column `name`. Seasons, categories, countries and dates are said in the current language."""
    role, language = role_of(name), Language()
    if isinstance(value, date):
        return language.day(value)
    if not isinstance(value, str):
        return plain_text(value)
    if name == "category":
        return show_category(value)
    if role in TIME_OF_YEAR:
        return plain_text(language.season(value))
    return plain_text(local_country_name(value, language) if "country" in (name, role) or name == "region" else value)


def said(texts: Mapping[str, Text]) -> dict[str, str]:
    """The labels of a legend, by their keys."""
    return {key: say(text) for key, text in texts.items()}


def sentences(*texts: Text | str | None) -> str:
    """Those that are given, one after the other. A `str` has been said already."""
    return " ".join(say(text) if isinstance(text, Text) else text for text in texts if text)


def titled(title: str, subject: str) -> str:
    """`title: subject`, or whichever of them is not empty."""
    return say(Text("{title}: {subject}"), title=title, subject=subject) if title and subject else title or subject


def describe(values: Mapping[str, Any]) -> str:
    """A label such as `November 2020, lead_time 1`."""
    period: dict[str, str] = {}
    others = []
    for name, value in values.items():
        role = role_of(name)
        if role == "month" and value in range(1, 13):
            period[role] = Language().month(int(value))
        elif role in ("month", "season", "year") and value is not None and (role == "year" or isinstance(value, str)):
            period[role] = show_key(name, value)
        elif isinstance(value, str) or (role in ("date", "time") and hasattr(value, "year")):
            others.append(show_key(name, value).removesuffix(" 00:00:00"))
        else:
            others.append(f"{show_column(name)} {plain_text(value)}")
    months = season_months(next((str(value) for name, value in values.items() if role_of(name) == "season"), ""))
    if months and months[-1] < months[0] and "month" not in period and period.get("year", "").isdigit():
        period["year"] += f"/{(int(period['year']) + 1) % 100:02}"
    when = " ".join(period[role] for role in ("season", "month", "year") if role in period)
    return ", ".join(filter(None, [when, *others]))


def wrap(text: str, inches: float, size: float) -> str:
    """Text broken into lines that fit so many inches at this font size."""
    width = max(int(inches * 72 / (0.56 * size)), 12)
    return "\n".join(textwrap.fill(line, width, max_lines=8, placeholder="…") for line in text.split("\n"))


def shorten(text: str, most: int = 36) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip("\\") + "…"


def show_number(value: float | None, decimals: int = 2, language: Language | None = None) -> str:
    """A number for a label, with a true minus sign.

    >>> [show_number(value) for value in (0.5, -0.001, -1234.5, float("inf"), None)]
    ['0.50', '0.00', '−1,234', '∞', 'undefined']
    """
    language = language or Language()
    if value is None:
        return language.say(Text("undefined"))
    text = f"{value:z,.{decimals if abs(value) < 100 else 0}f}" if abs(value) < 1e9 else f"{value:.2g}"
    return language.digits(text).replace("inf", "∞").replace("-", "−")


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
