"""Tables with a column for each day, month, season, year, member or station, made long.

What the columns stand for, with an example of a header, and the columns of the result:

- month (`ID, Lat, Lon, Year, Jan, ..., Dec`, also with a row for each `Day`): `month` (or `date`), `value`.
- day (`Year, Month, 1, ..., 31`, also `Val01`, `D1` or `day_1`): `date`, `value`.
- month of a year (`Station, 2022-01, 2022-02`): `year`, `month`, `value`.
- season (`Year, MAM, OND`): `season`, `value`.
- year (`Station, 1991, 1992`): `year`, `value`.
- member (`year, obs, ens1, ens2` or `date, 0, 1, 2`): `member`, `pred`.
- station (`Year, Month, Nairobi, 06371`, with or without rows of `LAT` and `LON` below): `station`, `value`.

Columns such as `Annual` and `Total` are dropped. If a row runs from July to June, the months from January on are put in
the following year. You get a warning about this, unless the year is written like `1991/92`.

tableval assumes that columns are stations if two things are true. First, all the other columns describe the period.
Second, each name is an id, or begins with a capital letter and is not a known quantity or forecast system (such as
`Rain`, `Tmax` or `ECMWF`). If this guess is wrong, pass `wide="station"` or `wide=False`.

IRI's Climate Data Tool (CDT) writes a column for each station: its id, longitude, latitude and perhaps its height, and
then the values. The heights are not read, and -99 is missing.

Its dates may be `198101`, `19810131`, `1981013106` with the hour, or `1981-10_1981-12` for a season. `1981012` is the
second dekad of January. It is a pentad if a label such as `PENTAD/ELV` says so, or if the dates count beyond 3.

Where the headings are only numbers, the other columns decide what they stand for:

- Numbers from 0 are members, except that 0 to 23 beside a date could be hours.
- 1 to 31, or to the last day of the longest month, are days beside a month, if there is no `obs` or lead.
- 1 to 12 are months beside a year, if there is no month, season, `obs` or lead.
- 1 to 4 or more are members beside `obs`. If they cannot be days or months, they are also members beside a lead, or
  beside a place with a season or date.

In any other case, columns that count from 0 or 1 are left as they are, with a warning. Pass `wide=` to say what they
are. A day that does not exist, such as 30 February, is dropped if its cell is empty or holds a missing code. If it
holds a value, you get an error that gives the line.
"""

import calendar
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Caution, log_step
from tableval.io.tabular.row_origins import RowOrigins, Wide
from tableval.io.time.labels import first_year, may_be_start, month_starts
from tableval.io.time.text import read_months
from tableval.model.columns import KEY_ROLES, SPACE, find_terciles, free_name, role_of
from tableval.model.months import month_number, month_run, season_months, usual_season
from tableval.model.names import Scope, fold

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

_WHEN = ("year", "month", "season", "day", "date", "time")
_ROW_NUMBERS = ("no", "nr", "sn", "sno")
_SUMMARY = re.compile(r"annu[ae]l\w*|anual|ann|total\w*|sum|mean|average|avg|moyenne|cumul\w*")
# A column whose name has one of these words is a quantity or a forecast system, and no station.
_NO_PLACE = re.compile(
    r"(rain|prec|prcp|temp|anom|prob|forecast|fcst|hindcast|obs|pred|model|nino|ecmwf|chirps|clim|hum|wind)\w*"
    r"|t(min|max|mean|avg|as|p|x|n|m)?|rr|rf|ppt|pr|pluie|lluvia|chuva|sst|oni|soi|iod|dmi|enso|ndvi|spi|spei|mm"
    r"|value|amount|index|score|skill|bias|rmse|mae|mse|crps|rps|rpss|weight|count|yield|flow|actual|truth|outcome|event"
    r"|min|max|median|lower|upper|low|high|dry|wet|cat|category|tercile|cfs|cfsv|gfs|gefs|ukmo|ncep|nmme|era|seas|mme"
    r"|val|day|dek|dekad|ens|emos|raw|calibrated|[a-z]"
)
_MADE_LONG = Text("{file} has the columns {columns:list}, which became rows with a column {dimension!r}.")
_STRAY_COLUMNS = Text(
    "Among the columns for each {dimension!r}, {columns:list} was not recognised as one. "
    "If it is, spell it like the others."
)
_NOT_IN_CALENDAR_ORDER = Text(
    "The columns {columns:list} are not in calendar order. Each was taken to begin in its row's year; "
    "if one begins in the year before or after, correct its years."
)
_MONTHS_IN_NEXT_YEAR = Text(
    "The months run from {first} to {last}, so those from {turn} on were put in the year after their row's. "
    "Write the years as 1991/92 to confirm, or put the columns in calendar order."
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


@dataclass(frozen=True)
class WideColumns:
    """The columns over which one dimension is spread."""

    dimension: str
    labels: dict[str, Any]  # by column


def find_wide_columns(
    columns: Mapping[str, pl.Series], wide: Wide, variables: Sequence[str] | None, origins: RowOrigins
) -> WideColumns | None:
    names = list(columns)
    free = [name for name in names if role_of(name, Scope.ALWAYS) is None and name != "day"]
    places = [name for name in free if not _SUMMARY.fullmatch(fold(name))]
    if wide == "station":
        if "station" in names or not places:
            raise TablevalError(
                f"wide='station' needs a column for each station, but they are {show_list(names)}.", arguments=["wide"]
            )
        return WideColumns("station", {name: name for name in places})
    numbered = Numbered.among(free)
    if wide:
        named = {name: month for name in free if (month := month_number(name))} if wide == "month" else {}
        labels = named or (numbered.numbers if numbered else {})
        if wide in names or not labels or (wide == "day" and "month" not in names):
            raise TablevalError(
                f"wide={wide!r} needs a numbered column for each {wide}, and days need a column 'month' too. "
                f"The columns are {show_list(names)}.",
                arguments=["wide"],
            )
        if wide == "month" and not set(labels.values()) <= set(range(1, 13)):
            raise TablevalError(
                f"wide='month' needs columns from 1 to 12, not {show_list(labels)}.", arguments=["wide"]
            )
        return WideColumns(wide, labels)
    # Columns that the user calls variables are just that.
    if wide is False or any(name.casefold() in map(str.casefold, free) for name in variables or ()):
        return None
    dated = [name for name in free if re.fullmatch(r"\d{4}[-/]\d\d", name)]
    if len(dated) > 1 and set(names).isdisjoint(_WHEN) and (starts := read_months(pl.Series(dated))) is not None:
        return WideColumns("month", dict(zip(dated, starts, strict=True)))
    readers: dict[str, Callable[[str], Any]] = {
        "month": month_number,
        "season": _season,
        "year": _year,
        "member": _member,
    }
    for dimension, read in readers.items():
        labels = {name: label for name in free if (label := read(name)) is not None}
        is_free = dimension not in names and (dimension == "member" or "date" not in names)
        # Two stations among many may be called Mai and Marco.
        if is_free and len(labels) > 1 and (dimension == "member" or 2 * len(labels) >= len(free) or len(labels) > 5):
            return WideColumns(dimension, labels)
    if numbered and (meaning := numbered.dimension(columns)):
        return WideColumns(meaning, numbered.numbers)
    if numbered and numbered.needs_explaining:
        first, *_, last = numbered.numbers
        origins.cautions.append(Caution(NUMBERS_UNEXPLAINED, first=first, last=last))
        return None
    if find_terciles(names):
        return None
    others = set(names) - set(free)
    if len(places) > 1 and others and others <= set(_WHEN) and all(map(_is_place, places)):
        return WideColumns("station", {name: name for name in places})
    return None


def make_long(frame: pl.DataFrame, spread: WideColumns, origins: RowOrigins) -> pl.DataFrame:
    """A row for each cell of the spread columns, whose numbers go in the last column."""
    labels = list(spread.labels.values())
    if len(set(labels)) < len(labels):
        raise TablevalError(
            f"{origins.name} has two columns for one {spread.dimension}: {show_list(spread.labels, 30)}."
        )
    log_step(_MADE_LONG, file=origins.name, dimension=spread.dimension, columns=list(spread.labels))
    kept = [
        values for values in frame if values.name not in spread.labels and not _SUMMARY.fullmatch(fold(values.name))
    ]
    if spread.dimension == "day":  # the rows' own numbers would pass for a daily amount
        kept = [values for values in kept if not (fold(values.name) in _ROW_NUMBERS and values.dtype.is_integer())]
    places = [frame.columns.index(name) for name in spread.labels]
    between = [values.name for values in kept if places[0] < frame.columns.index(values.name) < places[-1]]
    if strays := [name for name in between if role_of(name, Scope.ALWAYS) is None]:
        origins.cautions.append(Caution(_STRAY_COLUMNS, dimension=spread.dimension, columns=strays))
    rows, positions = np.divmod(np.arange(frame.height * len(labels)), len(labels))
    columns = {values.name: values.alias("value").gather(rows) for values in kept}
    if any(isinstance(label, str) for label in labels):  # years of which some are written 2023/24
        labels = list(map(str, labels))
    columns[spread.dimension] = pl.Series(labels).gather(positions)
    if spread.dimension in ("month", "season") and "year" in columns and columns["year"].dtype.is_integer():
        columns["year"] = _years_of(columns["year"], spread, positions, origins)
    name = free_name("pred" if spread.dimension == "member" else "value", columns)
    block = np.column_stack([frame[label].alias("value").cast(pl.Float64).to_numpy() for label in spread.labels])
    columns[name] = pl.Series(block.ravel(), nan_to_null=True)
    origins.numbers = origins.numbers.gather(rows)
    return pl.DataFrame(dict(sorted(columns.items(), key=lambda item: item[0] not in (*KEY_ROLES, "day"))))


def _years_of(years: pl.Series, spread: WideColumns, positions: np.ndarray, origins: RowOrigins) -> pl.Series:
    """In a row that runs from July to June, January is in the next year."""
    firsts = [label if isinstance(label, int) else (season_months(label) or [1])[0] for label in spread.labels.values()]
    turns = np.cumsum([0, *(later < earlier for earlier, later in pairwise(firsts))])
    names = list(spread.labels)
    if turns[-1] != 1 or firsts[-1] > firsts[0]:
        return years
    if spread.dimension == "season" or firsts != month_run(firsts[0], len(firsts)):
        origins.cautions.append(Caution(_NOT_IN_CALENDAR_ORDER, columns=names))
        return years
    origins.cautions.append(
        Caution(_MONTHS_IN_NEXT_YEAR, first=names[0], last=names[-1], turn=names[int(turns.argmax())])
    )
    return years + pl.Series(turns[positions], dtype=years.dtype)


def _season(name: str) -> str | None:
    return usual_season(name) if len(name) > 2 and month_number(name) is None else None


def _year(name: str) -> int | str | None:
    if first_year(name):
        return name
    match = re.fullmatch(r"X?((?:18|19|20)\d\d)", name)  # R puts an X before a number
    return int(match[1]) if match else None


def _member(name: str) -> int | None:
    match = re.fullmatch(r"(?:member|mem|ens)[ _.-]?(\d{1,6})", name, re.IGNORECASE)
    return int(match[1]) if match else None


def _is_place(name: str) -> bool:
    """Whether this reads as a proper name or a station's id."""
    words = re.findall(r"[^\W\d_]+", name.casefold())
    if re.fullmatch(r"[A-Z]{0,4}[-_]?\d{3,}\w*", name):
        return True
    is_capitalised = name[0].isalpha() and not name[0].islower() and not name.startswith("column_")
    return is_capitalised and not any(
        _NO_PLACE.fullmatch(fold(word)) for word in words if len(word) > 1 or len(words) == 1
    )
