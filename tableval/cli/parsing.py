"""The text of a flag as the value that a function takes. Each raises ValueError with what it expected."""

import math
import re
from typing import Any


def names(text: str) -> list[str]:
    listed = [name.strip() for name in text.split(",") if name.strip()]
    if not listed:
        raise ValueError("one or more names with commas between them")
    return listed


def groups(text: str) -> list[str]:
    return [] if text.strip().casefold() == "none" else names(text)


def seasons(text: str) -> list[str] | int:
    """
    >>> seasons("OND,DJF"), seasons("3")
    (['OND', 'DJF'], 3)
    """
    return whole_number(text) if text.strip().isdecimal() else names(text)


def yes_or_no(text: str) -> bool:
    if (answer := {"yes": True, "true": True, "no": False, "false": False}.get(text.strip().casefold())) is None:
        raise ValueError("'yes' or 'no'")
    return answer


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("a number, such as 0.5")
    return value


def whole_number(text: str) -> int:
    if not re.fullmatch(r"\s*[+-]?\d{1,18}\s*", text):
        raise ValueError("a whole number")
    return int(text)


def count_or_name(text: str) -> int | str:
    return whole_number(text) if re.fullmatch(r"[\s\d.,+-]*", text) else text


def numbers(text: str) -> list[float]:
    try:
        return [number(part) for part in names(text)]
    except ValueError:
        raise ValueError("numbers with commas between them, such as 0.2,0.4") from None


def bins(text: str) -> Any:
    """A word, a width, or edges. One edge is written with a comma after it."""
    if text.strip().isalpha():
        return text.strip()
    return numbers(text) if "," in text else number(text)


def clim(text: str) -> Any:
    return text.strip() if text.strip().isalpha() else numbers(text)


def years(text: str) -> list[int]:
    """
    >>> years("1991-1993,2000")
    [1991, 1992, 1993, 2000]
    """
    listed: list[int] = []
    for part in names(text):
        span = re.fullmatch(r"(\d{4})(?:\s*[-–:]\s*(\d{4}))?", part)
        if not span or span[1] > (span[2] or span[1]):
            raise ValueError("years such as 1991-2020")
        listed += range(int(span[1]), int(span[2] or span[1]) + 1)
    return listed


def assignments(text: str) -> dict[str, Any]:
    """
    >>> assignments("year=2022, season=MAM, station=007")
    {'year': 2022, 'season': 'MAM', 'station': '007'}
    """
    pairs = [part.partition("=") for part in names(text)]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise ValueError("columns and their values, such as year=2022,season=MAM")
    return {name.strip(): _constant(value.strip()) for name, _, value in pairs}


def selection(text: str) -> dict[str, list[Any]]:
    """A value without a name belongs to the name before it.

    >>> selection("lead_time=1,2, phase=El Niño, year=2010-2012")
    {'lead_time': [1, 2], 'phase': ['El Niño'], 'year': [2010, 2011, 2012]}
    """
    chosen: dict[str, list[Any]] = {}
    name = ""
    for part in names(text):
        name, value = map(str.strip, part.split("=", 1)) if "=" in part else (name, part)
        if not (name and value):
            raise ValueError("dimensions or labels with their values, such as year=2016 or lead_time=1,2")
        chosen.setdefault(name, []).extend(years(value) if name.casefold() == "year" else [_constant(value)])
    return chosen


def classes(text: str) -> dict[str, list[float] | None]:
    """
    >>> classes("2=35/40/25, dry=none")
    {'2': [35.0, 40.0, 25.0], 'dry': None}
    """
    try:
        pairs = [[side.strip() for side in part.rsplit("=", 1)] for part in names(text)]
        listed = {code: _shares(shares) for code, shares in pairs}
        if len(listed) < len(pairs) or "" in listed:
            raise ValueError
    except ValueError:
        raise ValueError("each code once, with below/normal/above, such as 2=35/40/25,3=25/40/35,0=none") from None
    return listed


def trigger(text: str) -> float | dict[str, float] | str:
    """
    >>> trigger("0.4"), trigger("2=0.3, 1=0.4"), trigger("agreed.csv")
    (0.4, {'2': 0.3, '1': 0.4}, 'agreed.csv')
    """
    if re.fullmatch(r"[\s\d.,+%-]*", text):
        return number(text)
    if not re.search(r"=[\s\d.,+%-]*$", text):
        return text
    return {name: number(str(value)) for name, value in assignments(text).items()}


def or_none(text: str) -> str | bool:
    return False if text.casefold() == "none" else text


def _shares(text: str) -> list[float] | None:
    return None if or_none(text) is False else [number(share) for share in text.split("/")]


def _constant(text: str) -> Any:
    if not re.fullmatch(r"-?(0|[1-9]\d{0,17})(\.\d+)?", text):
        return text
    return float(text) if "." in text else int(text)


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
