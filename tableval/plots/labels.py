"""Groups in their natural order, the labels of groups and scores, and text that fits its room."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias

import polars as pl

import tableval.scores  # noqa: F401  (declares the scores)
from tableval.core.language import Language, Text, say
from tableval.engine.declaration import DECLARATIONS, ResultColumn, result_column
from tableval.engine.tables import ALL_CATEGORIES
from tableval.geo.boundaries import local_country_name
from tableval.model.columns import TIME_OF_YEAR, find_dimensions, role_of
from tableval.model.months import season_months, stand_for_months
from tableval.plots.style import plain_text

LeadUnit: TypeAlias = Literal["months", "days"] | None

COLUMN_WORDS = {
    "country": Text("country"), "region": Text("region"), "station": Text("station"), "year": Text("year"),
    "month": Text("month"), "season": Text("season"), "system": Text("system"), "model": Text("model"),
    "lead_time": Text("lead time"), "category": Text("category"), "lon": Text("longitude"), "lat": Text("latitude"),
    "days": Text("days of the forecast"),
}  # fmt: skip
TERCILE_WORDS = {"below": Text("below normal"), "normal": Text("near normal"), "above": Text("above normal")}
TERCILE_NAMES = (Text("Below normal"), Text("Near normal"), Text("Above normal"))
_NUMBERED_CATEGORY = re.compile(r"(?:p|category)_(\d+)")
_AHEAD = {
    "months": Text("{count:g} month ahead", "{count:g} months ahead"),
    "days": Text("{count:g} day ahead", "{count:g} days ahead"),
}
_LEAD_TITLES = {"months": Text("Months ahead"), "days": Text("Days ahead"), None: Text("Lead time")}
_SCORES_NAMED_IN_WORDS = ("bias", "brier", "spearman", "wilson", "spread_skill", "log_score")
_LETTER_WIDTH = 0.56  # of the font size, on average


def order_groups(table: pl.DataFrame, names: Sequence[str]) -> tuple[pl.Series, list[dict[str, Any]]]:
    """Each row's group, and each group's values: months in their natural order, and `8-14` before `15-21`."""
    year = _in_role(table, "year")
    # The January of a given year does come before its December.
    is_dated = year is not None and (year in names or table[year].n_unique() == 1)
    ranks = {f"key{index}": _ranks(table[name], is_dated) for index, name in enumerate(names)}
    keys = pl.DataFrame({"none": pl.zeros(table.height, pl.UInt32, eager=True), **ranks})
    groups = keys.select(group=pl.struct(pl.all()).rank("dense").cast(pl.Int64) - 1)["group"]
    firsts = groups.arg_unique()
    firsts = firsts.gather(groups.gather(firsts).arg_sort())
    return groups, [{name: table[name][row] for name in names} for row in firsts]


def _in_role(table: pl.DataFrame, role: str) -> str | None:
    return next(iter(find_dimensions(table.columns, [role])), None)


def _ranks(values: pl.Series, is_dated: bool) -> pl.Series:
    is_period = role_of(values.name) in TIME_OF_YEAR
    values = values.alias("key")
    is_month = is_period and values.dtype.is_numeric() and values.is_between(1, 12).all()
    if not is_month and values.dtype not in (pl.String, pl.Categorical):
        return values.rank("dense").fill_null(len(values) + 1)
    texts = values.cast(pl.String)
    months = {text: _months_in(text) if is_period else [] for text in texts.drop_nulls().unique()}
    first = 1 if is_dated else _first_month({run[0] for run in months.values() if run})

    def position(text: str) -> tuple[Any, ...]:
        start = (months[text][0] - first) % 12 if months[text] else 12
        return start, len(months[text]), _natural_order(text), text

    ordered = pl.Enum(sorted(months, key=position))
    return texts.cast(ordered).to_physical().cast(pl.Int64).fill_null(len(values))


def _months_in(text: str) -> list[int]:
    number = text.removesuffix(".0")
    if number.isdecimal() and 1 <= int(number) <= 12:
        return [int(number)]
    return season_months(text) or []


def _first_month(months: set[int]) -> int:
    """January, unless the months run across the new year. They then start after their longest gap.

    >>> _first_month({1, 2, 11, 12}), _first_month({3, 10}), _first_month(set(range(1, 13)))
    (11, 3, 1)
    """
    rising = sorted(months)
    gaps = [(month - before) % 12 for before, month in zip(rising[-1:] + rising, rising, strict=False)]
    if not gaps:
        return 1
    return rising[gaps.index(max(gaps))] if gaps[0] <= 2 else rising[0]


def _natural_order(text: str) -> list[str | int]:
    """A key that sorts the numbers in a text by their size."""
    parts = re.split(r"(\d+)", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def lead_unit(keys: pl.DataFrame) -> LeadUnit:
    """What `lead_time` counts, by the periods beside it. None if the table does not settle that."""
    lead = _in_role(keys, "lead_time")
    if lead is None or not keys.schema[lead].is_numeric():
        return None
    leads = keys[lead].drop_nulls().to_numpy()
    if (leads % 1 != 0).any():
        return None
    if span_column(keys):
        return "days"
    if dates := _in_role(keys, "date") or _in_role(keys, "time"):
        if keys.schema[dates] not in (pl.Date, pl.Datetime) or stand_for_months(keys[dates].drop_nulls()):
            return None
        could_be_hours = (leads % 3 == 0).all()
        return None if could_be_hours else "days"
    has_months = any(_in_role(keys, role) for role in TIME_OF_YEAR)
    return "months" if has_months and (leads <= 13).all() else None


def name_lead(group: Mapping[str, Any], unit: LeadUnit = None, language: Language | None = None) -> str:
    """The `days` of a group, or else its `lead_time`, in words. It is empty for a group that has neither.

    >>> name_lead({"days": "15-21", "lead_time": 14}), name_lead({"lead_time": 1}, "months"), name_lead({"lead": 2})
    ('days 15-21', '1 month ahead', 'lead 2')
    """
    language = language or Language()
    values = {role_of(name): value for name, value in group.items()}
    if isinstance(span := values.get("days"), str):
        first, _, last = span.partition("-")
        if not first.isdecimal():
            return span
        text = Text("day {first}") if last in ("", first) else Text("days {first}-{last}")
        return language.say(text, first=first, last=last)
    if "lead_time" not in values:
        return ""
    lead = values["lead_time"]
    if isinstance(lead, timedelta):
        lead, unit = lead / timedelta(days=1), "days"
    if isinstance(lead, str):
        return language.say(Text("lead {value}"), value=lead) if lead.isdecimal() else lead
    if unit is None or lead is None:
        return language.say(Text("lead {value}"), value=language.value(lead))
    return language.say(_AHEAD[unit], count=lead)


def span_column(table: pl.DataFrame) -> str | None:
    """The column `days`, if it holds spans such as "15-21". With numbers it may count something, such as wet days."""
    spans = (name for name, dtype in table.schema.items() if role_of(name) == "days" and not dtype.is_numeric())
    return next(spans, None)


def repeated_lead(keys: pl.DataFrame) -> list[str]:
    """The column `lead_time`, if it only repeats what `days` says, and so should make no panels."""
    days, lead = span_column(keys), _in_role(keys, "lead_time")
    return [lead] if days and lead and keys[[days, lead]].n_unique() == keys[days].n_unique() else []


def show_column(name: str) -> str:
    """A usual column in words. Any other has the name that the user gave it."""
    text = COLUMN_WORDS.get(name) or (COLUMN_WORDS["lead_time"] if role_of(name) == "lead_time" else None)
    return say(text) if text else plain_text(name)


def axis_title(name: str, unit: LeadUnit) -> str:
    titles = {"month": Text("Target month"), "season": Text("Target season"), "lead_time": _LEAD_TITLES[unit]}
    if text := titles.get(role_of(name) or ""):
        return say(text)
    return capital(show_column(name)) if name in COLUMN_WORDS else plain_text(name)


def tick_label(name: str, value: Any, most: int = 36) -> str:
    if role_of(name) == "month" and value in range(1, 13):
        return Language().month(int(value), short=True)
    if isinstance(value, timedelta):
        return name_lead({"lead_time": value})
    return shorten(show_key(name, value), most)


def category_number(name: str) -> int | None:
    """The 2 of `p_2`."""
    numbered = _NUMBERED_CATEGORY.fullmatch(name)
    return int(numbered[1]) if numbered else None


def show_category(name: str) -> str:
    if number := category_number(name):
        return say(Text("category 1 (lowest)") if number == 1 else Text("category {number}"), number=number)
    text = Text("all categories") if name == ALL_CATEGORIES else TERCILE_WORDS.get(role_of(name) or "")
    return say(text) if text else plain_text(name)


def show_key(name: str, value: Any) -> str:
    """A value of the column `name`. Seasons, categories, countries and dates are said in the current language."""
    role, language = role_of(name), Language()
    if isinstance(value, date):
        return language.day(value)
    if not isinstance(value, str):
        return plain_text(value)
    if name == "category":
        return show_category(value)
    if name == "score":
        return short_title(value)
    if role in TIME_OF_YEAR:
        return plain_text(language.season(value))
    if "country" in (name, role) or name == "region":
        return plain_text(local_country_name(value, language))
    return plain_text(value)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def said(texts: Mapping[str, Text]) -> dict[str, str]:
    """The labels of a legend, by their keys."""
    return {key: say(text) for key, text in texts.items()}


def sentences(*texts: Text | str | None) -> str:
    """Those that are given, one after the other. A `str` has been said already."""
    return " ".join(say(text) if isinstance(text, Text) else text for text in texts if text)


def titled(title: str, subject: str) -> str:
    """`title: subject`, or whichever of them is not empty."""
    return say(Text("{title}: {subject}"), title=title, subject=subject) if title and subject else title or subject


def describe(group: Mapping[str, Any], unit: LeadUnit = None) -> str:
    """A label such as `November 2020, 1 month ahead`."""
    period: dict[str, str] = {}
    others = []
    lead = plain_text(name_lead(group, unit))
    for name, value in group.items():
        role = role_of(name)
        if role == "lead_time" or (role == "days" and isinstance(value, str)):
            others.append(lead)
            lead = ""
        elif role == "month" and value in range(1, 13):
            period[role] = Language().month(int(value))
        elif (role == "year" and value is not None) or (role in ("month", "season") and isinstance(value, str)):
            period[role] = show_key(name, value)
        elif isinstance(value, str) or (role in ("date", "time") and hasattr(value, "year")):
            others.append(show_key(name, value).removesuffix(" 00:00:00"))
        else:
            others.append(f"{name if role == 'days' else show_column(name)} {plain_text(value)}")
    season = next((str(value) for name, value in group.items() if role_of(name) == "season"), "")
    months = season_months(season)
    if months and months[-1] < months[0] and "month" not in period and period.get("year", "").isdigit():
        period["year"] += f"/{(int(period['year']) + 1) % 100:02}"
    when = " ".join(period[role] for role in ("season", "month", "year") if role in period)
    return ", ".join(filter(None, [when, *others]))


def text_inches(text: str, size: float) -> float:
    """About how wide a text is at this font size."""
    return max(map(len, text.split("\n"))) * _LETTER_WIDTH * size / 72


def wrap(text: str, inches: float, size: float, least: int = 12) -> str:
    """Text in lines that fit so many inches at this font size, or that hold the `least` letters."""
    return break_lines(text, max(int(inches / text_inches("x", size)), least))


def count_lines(text: str, inches: float, size: float) -> int:
    return wrap(text, inches, size).count("\n") + 1 if text else 0


def break_lines(text: str, letters: int) -> str:
    lines = (textwrap.fill(line, letters, max_lines=12, placeholder="…") for line in text.split("\n"))
    return "\n".join(lines)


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
    if exact := [name for name in present if name.casefold() == folded]:
        return exact
    scores = {name: known_score(name) for name in present}
    return [name for name, score in scores.items() if score and score.score_name == folded and not score.reference]


def score_title(score: ResultColumn) -> str:
    title = score.said_title()
    if not score.category:
        return title
    return say(Text("{title} ({category})"), title=title, category=show_category(score.category))


def short_title(name: str, separator: str = ", ") -> str:
    """A result column as a key or a heading has room for it: `rocs_above` is "ROCS, above normal"."""
    score = known_score(name)
    if score is None:
        return plain_text(name)
    stem = score.score_name if score.category else name
    words = capital(stem) if stem in _SCORES_NAMED_IN_WORDS else stem.upper()
    parts = [words.replace("_", " "), show_category(score.category or "")]
    return separator.join(filter(None, parts))
