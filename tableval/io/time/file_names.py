"""The period that a name gives, such as that of a file or of a band.

A file that holds no year and no date takes them from its name, if it is read as part of a folder, a pattern or a list.
A GeoTIFF does so even when it is read alone. Parquet never does. If you assign a `year` or a `date`, names are not
used.

What each name gives:

- `chirps-v2.0.1981.01`, `198101`, `1981-01`, `Jan1981`: `year` and `month`.
- `1981-01-15`, `19810115`, `15Jan1981`, `A1981015`: `date`.
- `1981.01.2`, `1981012`, `1981_01-dk2`, `1981_01-pt2`: `date`, the first day of the dekad or pentad.
- `OND_2020`, `Oct-Dec_2020`, `DJF_2020-21`: `year` and `season`.
- `DJF_2020`: the winter that begins in December 2020, with a warning.
- `rain_2020`: `year`; the file may have its own `month` or `season`.
- `v2.0`, `v20190710`, `1991-2020`: nothing, because versions and ranges of years are not dates.

Further rules:

- CHIRPS names dekads and pentads alike. The word `dekad` or `pentad` in the name of the file or its folder decides.
  Otherwise the files in the folder do: dekads count up to 3, and pentads up to 6.
- If the file has leads, the date in its name is the start of the forecast. In a sheet, the leads must count months.
- Ensemble forecasts that hold only their target times, and overlap from file to file, get `lead_time` if each begins at
  the date in its name, or one day or month after it.
- An unclear name is an error. Examples are `01-02-1981`, a name with two dates, and a name with `init` or `lead` on a
  file that has no leads. Rename the files, or say how the date is written with `date_format="%d-%m-%Y"`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from tableval.model.months import month_number, season_months
from tableval.model.periods import Period

_YEAR = r"(?:18[5-9]\d|19\d\d|20\d\d|2100)"
_MONTH, _DAY, _GAP = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", r"[-_. ]"
_STAMP = rf"{_YEAR}(?:{_GAP}?{_MONTH}(?:{_GAP}?{_DAY})?)?"
_NOT_DATES = re.compile(
    rf"(?<![a-z])(?:v|ver|version|rev)(?:{_YEAR}(?:\d{{4}}|\d\d)?(?!\d)|\d{{1,3}}(?:\.\d)?(?!\d))"
    rf"|(?<![a-z])(?:version|id|station|stn|epsg){_GAP}?\d+|(?<!\d)\d+(?:k?m|hpa|mb|px)(?![a-z\d])|\d+x\d+"
)
_RANGE = re.compile(rf"(?<!\d)({_STAMP})(?:{_GAP}|{_GAP}?to{_GAP}?)({_STAMP})(?!\d)")
_HOUR = r"(?:(?:t|[-_.](?=\d+z))?(?P<hour>[01]\d|2[0-3])(?:00){0,2})"
_PART = r"(?P<kind>dekad|dek|dk|d|pentad|pt|p)"
# The first that fits a piece of the name takes it.
_FORMS = [
    re.compile(rf"(?<!\d){form}(?!\d)")
    for form in (
        rf"(?P<year>{_YEAR}){_GAP}?(?P<month>{_MONTH}){_GAP}?{_PART}{_GAP}?(?P<part>[1-6])",
        rf"(?P<year>{_YEAR})(?P<gap>{_GAP}?)(?P<month>{_MONTH})(?P=gap)(?P<day>{_DAY}){_HOUR}?",
        rf"(?P<year>{_YEAR})(?P<gap>{_GAP})(?P<month>{_MONTH}|[1-9])(?P=gap)(?P<part>[1-9])(?![a-z])",
        rf"(?P<year>{_YEAR})(?P<gap>{_GAP})(?P<month>{_MONTH}|[1-9])(?P=gap)(?P<day>\d\d)(?![a-z])",
        rf"(?<![a-z])(?P<one>\d\d)(?P<gap>{_GAP})(?P<other>\d\d)(?P=gap)(?P<year>{_YEAR})",
        rf"(?:(?<![a-z])a|doy)(?P<year>{_YEAR})(?P<ordinal>\d{{3}})",
        rf"(?P<year>{_YEAR})(?P<month>{_MONTH})",
        rf"(?P<year>{_YEAR})(?P<month>{_MONTH})(?P<part>[1-3])",
        rf"(?P<year>{_YEAR}){_GAP}(?P<month>{_MONTH}|[1-9])(?![a-z])",
        rf"(?P<year>{_YEAR})(?P<unclear>\d{{2,4}}|[_.]\d{{2,3}}(?![a-z]))",
        rf"(?<![a-z\d.])(?P<month>{_MONTH}){_GAP}(?P<year>{_YEAR})",
        rf"(?P<year>{_YEAR})",
    )
]
_MONTH_FIRST = _FORMS[-2]
_DIRECTIVES = {"Y": r"\d{4}", "y": r"\d\d", "m": r"\d\d?", "d": r"\d\d?", "j": r"\d{3}", "b": "[a-z]{3}", "B": "[a-z]+"}
# They begin the name of a month in some language, but are more often plain words.
_PLAIN_WORDS = {"out", "set", "ago", "marc", "jason"}
DAYS_OF_PART = {"dekad": 10, "pentad": 5, "day": 1}


class UnclearName(Exception):
    """The name holds a date that can be read in more than one way. The argument says why."""


@dataclass(frozen=True)
class NamedPeriod:
    period: Period
    # In 1981.01.2 the 2 may count dekads, pentads or days. `period` is then the month.
    part: int | None = None
    kind: str | None = None
    # A season across New Year, with only one of its two years.
    lacks_second_year: bool = False


def period_in_name(name: str, date_format: str | None = None) -> NamedPeriod | None:
    """None if the name has no date. Version numbers and ranges of years are none.

    >>> period_in_name("chirps-v2.0.1981.01.tif").period.start.month, period_in_name("mean_1991-2020.tif")
    (1, None)
    """
    if date_format and (formatted := _in_format(name, date_format)):
        return formatted
    text = _NOT_DATES.sub("#", name.casefold())
    runs = list(_runs_of_months(name))
    if len(runs) == 1 and runs[0][-1] < runs[0][0]:
        for years in re.finditer(rf"(?<!\d)({_YEAR})[-_/]?(\d{{4}}|\d\d)(?!\d)", text):
            if str(int(years[1]) + 1).endswith(years[2]):
                return NamedPeriod(Period(datetime(int(years[1]), runs[0][0], 1), len(runs[0])))
    text = re.sub(rf"(?<!\d){_YEAR}-{_YEAR}(?!\d)", "#", text)
    text = re.sub(rf"(?<!\d){_YEAR}-(?:1[3-9]|[2-9]\d|00)(?!\d)", "#", _RANGE.sub(_without_range, text))
    found: list[re.Match[str]] = []
    # Beside a month in letters, a number such as that of Jan_05_1981 is the day.
    for form in [form for form in _FORMS if not (runs and form is _MONTH_FIRST)]:
        found += form.finditer(text)
        text = form.sub(lambda match: "#" * len(match[0]), text)
    if not found:
        return None
    if len({match[0] for match in found}) > 1 or len(runs) > 1:
        raise UnclearName("it names more than one date or period")
    try:
        return _with_months(found[0], runs[0], text) if runs else _from_numbers(found[0].groupdict())
    except ValueError as error:
        raise UnclearName(f"{found[0][0]!r} is no date of the calendar") from error


def _without_range(match: re.Match[str]) -> str:
    first, last = (re.sub(r"\D", "", stamp) for stamp in match.groups())
    is_of_years = len(first) == len(last) and first < last and (len(first) == 4 or int(last[:4]) > int(first[:4]) + 1)
    return "#" if is_of_years else match[0]


def _runs_of_months(name: str) -> Iterator[list[int]]:
    """The months and seasons that are written in letters."""
    words = [word for word in re.finditer(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])", name) if len(word[0]) > 2]
    words = [word for word in words if word[0].casefold() not in _PLAIN_WORDS and season_months(word[0])]
    joined: list[list[re.Match[str]]] = []
    for word in words:
        last = joined[-1][-1] if joined else None
        is_next = last and re.fullmatch(r"-?|.?to.?", name[last.end() : word.start()])
        if last and is_next and month_number(word[0]) and month_number(last[0]):
            joined[-1].append(word)
        else:
            joined.append([word])
    return (run for group in joined if (run := season_months("-".join(word[0] for word in group))))


def _with_months(match: re.Match[str], run: list[int], rest: str) -> NamedPeriod:
    year = int(match["year"])
    if match[0] != match["year"]:
        raise UnclearName("it names a month or season both in letters and in numbers")
    days = [
        day
        for before, word, after in re.findall(
            r"(?:(?<![a-z\d.])(\d\d?)[-_ ]?)?([^\W\d_]+)(?:[-_ ]?(\d\d?)(?!\d))?", rest
        )
        for day in (before, after)
        if day and len(run) == 1 and month_number(word) == run[0]
    ]
    if len(days) > 1:
        raise UnclearName("it has a number on both sides of the month")
    if days:
        return NamedPeriod(Period(datetime(year, run[0], int(days[0]))))
    return NamedPeriod(Period(datetime(year, run[0], 1), len(run)), lacks_second_year=run[-1] < run[0])


def _from_numbers(fields: dict[str, str | None]) -> NamedPeriod:
    numbers = {name: int(text) for name, text in fields.items() if text and text.isdecimal()}
    year = numbers["year"]
    if fields.get("unclear"):
        raise UnclearName(f"the number after {year} is no month")
    if "one" in numbers:
        month, day = sorted((numbers["one"], numbers["other"]))
        if month != day <= 12:
            raise UnclearName("either the day or the month may come first")
        return NamedPeriod(Period(datetime(year, month, day)))
    if "ordinal" in numbers:
        if (moment := datetime(year, 1, 1) + timedelta(numbers["ordinal"] - 1)).year != year:
            raise ValueError(moment)
        return NamedPeriod(Period(moment))
    if "month" not in numbers:
        return NamedPeriod(Period(datetime(year, 1, 1), vague=True))
    if "day" in numbers:
        return NamedPeriod(Period(datetime(year, numbers["month"], numbers["day"], numbers.get("hour", 0))))
    kind = {"d": "dekad", "p": "pentad"}.get((fields.get("kind") or " ")[0])
    return NamedPeriod(Period(datetime(year, numbers["month"], 1), 1), numbers.get("part"), kind)


def _in_format(name: str, date_format: str) -> NamedPeriod | None:
    pattern = re.sub(r"%(\w)", lambda code: _DIRECTIVES.get(code[1], r"\d\d"), re.escape(date_format))
    if not (match := re.search(rf"(?<!\d){pattern}(?!\d)", name, re.IGNORECASE)):
        return None
    try:
        moment = datetime.strptime(match[0], date_format)
    except (ValueError, re.error) as error:
        raise UnclearName(f"{match[0]!r} is no date of the form {date_format!r}") from error
    has_day, has_month = (bool(re.search(codes, date_format)) for codes in ("%[dj]", "%[mbB]"))
    return NamedPeriod(Period(moment, int(has_month and not has_day), vague=not (has_day or has_month)))
