"""Numbers, groups and lists as a reader wants them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tableval.plots.labels import show_number
from tableval.schema.columns import role_of
from tableval.schema.periods import MONTH_NAMES, season_months
from tableval.schema.tolerance import SCORE_NOISE

Row = Mapping[str, Any]

_LONGEST_LABEL = 60
_TERCILES = {"below": "below normal", "normal": "near normal", "above": "above normal"}


def shorten(text: str, most: int = _LONGEST_LABEL) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def number(value: float | None, decimals: int = 2) -> str:
    """So many decimals, or more where those would hide on which side of zero a value lies; fewer for a large one.

    >>> [number(value) for value in (0.256, -0.0043, 0.0002, 1e-17, 14.25001, None)]
    ['0.26', '−0.004', '0.0002', '0.00', '14.3', 'undefined']
    """
    size = abs(value or 0)
    needed = 0 if size >= 0.005 or size < SCORE_NOISE else -math.floor(math.log10(size))
    return show_number(value, 1 if size >= 10 else max(decimals, needed))


def percent(value: float | None) -> str:
    """A fraction in percent.

    >>> [percent(value) for value in (0.256, -0.0043, 0.0)]
    ['26%', '−0.4%', '0%']
    """
    return "undefined" if value is None else show_number(100 * value, int(0.0005 <= abs(value) < 0.02)) + "%"


def interval(row: Row, decimals: int = 2) -> str:
    return "" if row["lower"] is None else f"{number(row['lower'], decimals)} to {number(row['upper'], decimals)}"


def show_level(level: float) -> str:
    return f"{100 * level:.4g}%"


def listing(items: Sequence[str], most: int = 6) -> str:
    """Words in a sentence.

    >>> listing(["a"]), listing(["a", "b", "c"]), listing(["a", "b", "c", "d"], 2)
    ('a', 'a, b and c', 'a, b and 2 more')
    """
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most + 1 else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def category_name(name: str) -> str:
    return _TERCILES.get(role_of(name) or "", shorten(name))


def value_label(name: str, value: Any) -> str:
    if value is None:
        return "No country" if name == "country" else f"No {shorten(name)}"
    if name == "month" and value in range(1, 13):
        return MONTH_NAMES[int(value) - 1]
    text = shorten(f"{value:.7g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00"))
    if isinstance(value, str) or name in ("year", "date", "time"):
        return text
    return f"{'lead' if name == 'lead_time' else shorten(name)} {text}"


def label(row: Row, names: Sequence[str]) -> str:
    """A group's name.

    >>> label({"system": "SEAS5", "lead_time": 1, "month": 11}, ["system", "lead_time", "month"])
    'SEAS5, lead 1, November'
    """
    return ", ".join(value_label(name, row[name]) for name in names)


def period_label(period: Row) -> str:
    """A target period's name.

    >>> period_label({"year": 2020, "month": 11}), period_label({"year": 2020, "season": "DJF"})
    ('November 2020', 'DJF 2020/21')
    """
    text = " ".join(value_label(name, period[name]) for name in sorted(period, key=lambda name: name == "year"))
    months = season_months(str(period.get("season", "")))
    if months and months[-1] < months[0] and isinstance(period.get("year"), int) and "month" not in period:
        return f"{text}/{(period['year'] + 1) % 100:02}"
    return text
