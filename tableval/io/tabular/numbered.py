"""Columns that are headed by numbers: the days of a month, the months of a year, or members."""

import calendar
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from tableval.core.language import Text
from tableval.io.time.labels import may_be_start, month_starts
from tableval.schema.columns import SPACE, role_of
from tableval.schema.names import fold
from tableval.schema.periods import month_number

_HEADING = re.compile(r"([^\W\d_]*)[ _.-]?(\d\d?|[1-9]\d\d)(?:\.0)?")
_BARE = ("", "x")  # R puts an X before a number
# How many columns it takes to be sure of days. D1 to D3 are dekads, and Rain1 and Rain2 two gauges.
_FEWEST_DAYS = (
    dict.fromkeys(("day", "jour", "dia"), 2)
    | dict.fromkeys(("d", "j", "val", "value"), 7)
    | dict.fromkeys(("rr", "rf", "rain", "prcp", "precip", "tmax", "tmin"), 28)
)
NUMBERS_UNEXPLAINED = Text(
    "Nothing shows what the columns {first!r} to {last!r} stand for, so they were left as they are. Pass "
    "wide='member', wide='day', wide='month' or wide='station', or wide=False to keep them."
)


@dataclass(frozen=True)
class Numbered:
    word: str
    numbers: dict[str, int]  # by column

    @classmethod
    def among(cls, names: Sequence[str]) -> "Numbered | None":
        """The most columns that have the same word, or none, before a number."""
        groups: dict[str, dict[str, int]] = {}
        for name in names:
            if match := _HEADING.fullmatch(name):
                groups.setdefault(fold(match[1]), {})[name] = int(match[2])
        word = max(groups, key=lambda word: len(groups[word]), default=None)
        return None if word is None else cls(word, groups[word])

    @property
    def is_count(self) -> bool:
        """Whether they count up from 0 or 1. Other numbers may be the ids of stations."""
        numbers = sorted(set(self.numbers.values()))
        return len(numbers) > 1 and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1

    @property
    def needs_explaining(self) -> bool:
        is_like_days = len(self.numbers) >= 28 and max(self.numbers.values()) <= 31  # even with a heading lost
        return (self.is_count and not self.word) or (is_like_days and self.word in ("", *_FEWEST_DAYS))

    def dimension(self, columns: Mapping[str, pl.Series]) -> str | None:
        """What the numbers stand for, if the other columns leave no doubt."""
        others = [name for name in columns if name not in self.numbers]
        roles = {"day" if name == "day" else role_of(name) for name in others}
        least, most = min(self.numbers.values()), max(self.numbers.values())
        lacks_days = "month" in roles and roles.isdisjoint({"day", "date", "season"}) and least == 1 and most <= 31
        if self.word not in _BARE:
            return "day" if lacks_days and len(self.numbers) >= _FEWEST_DAYS.get(self.word, 32) else None
        if not self.is_count or (self.word and most < 12):
            return None
        is_forecast = not roles.isdisjoint({"obs", "lead_time"})
        if not is_forecast and lacks_days and "month" in columns and most in (31, _longest(columns["month"])):
            return "day"
        if (
            not is_forecast
            and (least, most) == (1, 12)
            and roles & {"year", "month", "season", "date", "time"} == {"year"}
        ):
            return "month"
        has_start = any(may_be_start(name, others) for name in others)
        may_be_leads = has_start and roles.isdisjoint({"lead_time", "month", "season", "date", "obs"})
        may_be_hours = not is_forecast and len(self.numbers) == 24 and not roles.isdisjoint({"date", "day"})
        if "member" in roles or may_be_leads or may_be_hours:
            return None
        if least == 0:
            return "member"
        # 1 to 3 may be terciles, and a forecast too may have a column for each day or month.
        may_be_periods = (lacks_days and most >= 28) or (most == 12 and roles.isdisjoint({"month", "season", "date"}))
        if most <= 3 or (may_be_periods and "obs" not in roles):
            return None
        has_period = not roles.isdisjoint({"season", "date", "day"}) or ("month" in roles and most > 31)
        return "member" if is_forecast or (has_period and not roles.isdisjoint(SPACE)) else None


def _longest(months: pl.Series) -> int | None:
    """The days of the longest of these months."""
    text = months.drop_nulls().unique().cast(pl.String).str.replace(r"^(\d{4}-\d\d)-01.*", "${1}")
    if (starts := month_starts(text)) is not None:
        numbers = starts.dt.month().to_list()
    else:
        numbers = [int(cell) if re.fullmatch("0?[1-9]|1[0-2]", cell) else month_number(cell) for cell in text]
    return max((calendar.monthrange(2000, month)[1] if month else 31 for month in numbers), default=None)
