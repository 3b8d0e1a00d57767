"""CPT text as blocks: a line of tags, a line of column labels, lines about the columns, and rows of numbers.

Grids older than version 10, and maps with a row for each station, become such blocks too.
"""

import contextlib
import csv
import math
import re
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tableval.core.errors import TablevalError, show_value
from tableval.io.limits import check_size
from tableval.io.tabular.station_rows import CDT_DATE
from tableval.model.months import month_number, season_months, stand_for_months

MOST_FIELDS = 500
# Each block holds the tags of those before it.
_MOST_TAGS = 100
_TAG = re.compile(r"\b(?:cpt|cf):(\w+)\s*=", re.I)
_TAG_LINE = re.compile(r"""[\s"']*(?:cpt|cf):\w+\s*=""", re.I)
_NAMESPACE = re.compile(r"""[\s"']*xmlns:""", re.I)
# Before version 10, CPT wrote the stations' positions without a prefix.
_ABOUT_COLUMNS = re.compile(r"""[\s"']*(?:cpt:(\w+)|(lat|lon)(?:g|gitude|itude)?\b)""", re.I)
_ABOUT_THE_FILE = ("nfields", "ncats")
_KEPT_BY_A_NEW_FIELD = ("nrow", "ncol", "row", "col", "missing", "t")
_PADDING = " \t\r,;\"'\ufeff\x1a"
_CONTENT = re.compile(rf"[^\s{_PADDING}]")
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null")

# Such as "01 Aug 1968", "Jun-Aug 1968" or "Dec 1968 - Feb 1969".
_OLD_DATE = re.compile(
    r"""[ \t"']*(?:(?P<day>[0-9]{1,2})[ \t-]?)?(?P<months>[^\W\d_]{2,12}(?:-[^\W\d_]{3,12}){0,11})[ \t-]{0,9}"""
    r"""(?P<year>[0-9]{4})(?: ?- ?(?P<last>[^\W\d_]{3,12}) (?P<last_year>[0-9]{4}))?["']?(?![^\s,;])"""
)
# Such as "1981", "1981-02" or "1981-02/04".
_NUMERIC_DATE = re.compile(r"""[ \t"']*(?P<period>[12][0-9]{3}(?:[-/][0-9]{1,4}){0,5})["']?(?![^\s,;])""")
_WITHIN_DEGREES = re.compile(r"[-+−]?[0-9]{0,3}(?![0-9])")
_OLD_STATIONS = re.compile(r"\W*stn\b.*\n\W*(lat|lon)\w*\b.*\n\W*(lat|lon)", re.I)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([ed][-+]?\d+)?|nan?|", re.I)


class Line(NamedTuple):
    number: int
    text: str

    def cells(self) -> list[str]:
        separator = next((mark for mark in "\t;," if mark in self.text), None)
        if '"' in self.text:
            spaced = csv.reader([self.text.replace("\r", "")], delimiter=separator or " ", skipinitialspace=True)
            with contextlib.suppress(csv.Error):  # a cell of enormous length, which is no number either
                return [cell.strip() for cell in next(spaced)]
        return [cell.strip() for cell in self.text.split(separator)]


@dataclass
class Block:
    path: Path
    line: int
    # With those inherited from earlier blocks.
    tags: dict[str, str]
    own_tags: frozenset[str] = frozenset()
    heading: Line | None = None
    about: dict[str, Line] = field(default_factory=dict)
    rows: list[Line] = field(default_factory=list)

    def fault(self, problem: str, line: int | None = None) -> TablevalError:
        return TablevalError(f"{self.path}, line {line or self.line:,}: {problem}")

    def count(self, tag: str) -> int | None:
        if tag not in self.tags:
            return None
        if not re.fullmatch(r"0*[1-9][0-9]{0,17}", self.tags[tag]):
            raise self.fault(f"cpt:{tag} is {show_value(self.tags[tag])}. Write it as a whole number of 1 or more.")
        return int(self.tags[tag])

    def number(self, text: str, line: int | None = None) -> float:
        if text.casefold() in _NO_VALUE:
            return math.nan
        try:
            # Fortran may write its exponent with a D, and a spreadsheet its decimal point as a comma.
            value = float(text.lower().replace("d", "e").replace(",", ".").replace("−", "-"))
        except ValueError:
            value = math.inf
        if math.isinf(value):
            raise self.fault(f"{show_value(text)} is not a number. Correct it, or write the missing value.", line)
        return value

    def numbers(self, cells: list[str], line: int) -> np.ndarray:
        with contextlib.suppress(ValueError):
            if not np.isinf(values := np.array(cells, dtype=np.float64)).any():
                return values
        return np.array([self.number(cell, line) for cell in cells], dtype=np.float64)

    def labels(self) -> list[str]:
        """The column labels, whether or not a corner cell comes before them."""
        assert self.heading is not None
        width = self.count("ncol")
        for cells in (_trimmed(self.heading.cells()), self.heading.text.split()):
            if width is None:
                longest = max(len(_trimmed(line.cells())) for line in (*self.about.values(), self.rows[0]))
                width = len(cells) - 1 if cells[0] == "" or len(cells) >= longest else len(cells)
            if width and len(cells) - width in (0, 1) and all(cells[-width:]):
                return cells[-width:]
        found = sum(map(bool, self.heading.cells()))
        raise self.fault(
            f"expected {width or 1:,} column labels, but found {found:,}. Give each column one, and check cpt:ncol.",
            self.heading.number,
        )

    def split(self, line: Line, width: int) -> tuple[str, list[str]]:
        """A row's label and its cells."""
        cells = line.cells()
        if len(cells) > width and not any(cells[width + 1 :]):
            return cells[0], cells[1 : width + 1]
        if len(words := line.text.split()) == width + 1:
            return words[0], words[1:]
        raise self.fault(
            f"expected a label and {width:,} values, but found {len(_trimmed(cells)) - 1:,} values. "
            "The file is cut short or ragged: fetch it again, or write the missing value in every gap.",
            line.number,
        )


@dataclass
class Contents:
    blocks: list[Block]
    # The line that lists every period, which shows whether the file is whole.
    periods: Line | None
    last_line: int


def numbered_lines(text: str) -> list[Line]:
    """Those that hold something."""
    lines = enumerate(re.split(r"\r{0,2}\n|\r", text.lstrip("\ufeff")), 1)
    return [Line(number, line) for number, line in lines if _CONTENT.search(line)]


def split_blocks(text: str, path: Path) -> Contents:
    lines = numbered_lines(text)
    # A title may stand above the first namespace.
    first = next((index for index, line in enumerate(lines[:10]) if _NAMESPACE.match(line.text)), 0)
    block = Block(path, lines[first].number if lines else 1, {})
    contents = Contents([block], None, lines[-1].number if lines else 1)
    for line in lines[first:]:
        if _NAMESPACE.match(line.text):
            continue
        if _TAG_LINE.match(line.text):
            if block.heading is not None:
                contents.blocks.append(block := Block(path, line.number, block.tags))
            _add_tags(block, line)
        elif not (about := _ABOUT_COLUMNS.match(line.text)) or (about[2] and block.heading is None):
            if block.heading is None:
                block.heading = line
            else:
                block.rows.append(line)
        elif block.heading is not None:
            block.about[(about[1] or {"lon": "x", "lat": "y"}[about[2].lower()]).lower()] = line
        elif about[1].lower() == "t":
            contents.periods = line
        elif about[1].lower() not in ("s", "l", "x", "y"):
            block.heading = line
    return checked(contents, text)


def checked(contents: Contents, text: str) -> Contents:
    for block in contents.blocks:
        _check_rows(block, len(text))
        _check_commas(block)
    if not text.endswith(("\n", "\r")):
        _check_last_number(block)
    return contents


def _add_tags(block: Block, line: Line) -> None:
    parts = _TAG.split(line.text)
    tags = {name.lower(): value.strip(_PADDING) for name, value in zip(parts[1::2], parts[2::2], strict=True)}
    inherited = block.tags
    if "field" in tags and tags["field"] != inherited.get("field", tags["field"]):
        kept = (*_ABOUT_THE_FILE, *_KEPT_BY_A_NEW_FIELD, *block.own_tags)
        inherited = {name: value for name, value in inherited.items() if name in kept}
    block.tags, block.own_tags, block.line = inherited | tags, block.own_tags | set(tags), line.number
    if len(block.tags) > _MOST_TAGS:
        raise block.fault(f"there are more than {_MOST_TAGS} different tags. Remove those that CPT does not use.")


def _check_rows(block: Block, characters: int) -> None:
    declared = block.count("nrow")
    size = (declared or 1) * (block.count("ncol") or 1)
    if size > characters:
        check_size(size, block.path, f"line {block.line:,}")
    if not block.rows:
        raise block.fault(
            "no rows of values follow. Fetch the file again if it is cut short, or remove any notes among its tags.",
            block.heading.number if block.heading else None,
        )
    if declared is None or len(block.rows) == declared:
        return
    problem = f"the block at line {block.line:,} declares {declared:,} rows, but has {len(block.rows):,}."
    if len(block.rows) < declared:
        remedy = "The file is cut short or has lost a line: fetch it again, or correct cpt:nrow."
        raise block.fault(f"{problem} {remedy}", block.rows[-1].number)
    stray = next((line for line in block.rows if not re.match(r"\W*\d", line.text)), block.rows[declared])
    raise block.fault(f"{problem} Remove {show_value(stray.text)} if it is no row, or correct cpt:nrow.", stray.number)


def _check_commas(block: Block) -> None:
    """A comma within a cell is a decimal mark, unless it could as well mark thousands."""
    marked = [(cell, line) for line in block.rows if "," in line.text for cell in line.cells() if "," in cell]
    if marked and (
        any("." in line.text for line in block.rows)
        or all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell, _ in marked)
    ):
        raise block.fault(
            f"the comma in {show_value(marked[0][0])} could mark decimals or thousands. "
            "Write every number with a decimal point and no comma.",
            marked[0][1].number,
        )


def _check_last_number(block: Block) -> None:
    """A file cut inside its last number has every cell. Only a program's fixed number format can show it."""
    *others, last = block.rows[-1].cells()
    decimals = {len(cell.partition(".")[2]) for cell in others[1:]}
    if len(others) > 3 and len(decimals) == 1 and min(decimals) > max(3, len(last.partition(".")[2])):
        raise block.fault(
            f"the last value, {last!r}, is shorter than the others, and no line ending follows. "
            "The file is cut short: fetch it again, or end the line if the value is right.",
            block.rows[-1].number,
        )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=1)]


def is_old_grid(lines: list[str]) -> bool:
    """A date, the longitudes beside it or on the next line, and then a latitude and its values."""
    if len(lines) < 2 or not (found := _date_of_grid(lines[0])):
        return False
    beside = lines[0][found.end() :]
    longitudes, *rows = [beside, *lines[1:]] if _words(beside) else lines[1:]
    if not (rows and _are_numbers(longitudes) and _are_numbers(rows[0])):
        return False
    if found.re is _OLD_DATE:
        return bool(season_months(found["months"]))
    # A table without a header may begin with such a date too, but its next row has another.
    return all(_WITHIN_DEGREES.match(word) for word in (*_words(longitudes), _words(rows[0])[0]))


def _date_of_grid(line: str) -> re.Match[str] | None:
    return _OLD_DATE.match(line) or _NUMERIC_DATE.match(line)


def _words(text: str) -> list[str]:
    return re.findall(r"""[^\s;,"']+""", text)


def is_old_stations(lines: list[str]) -> bool:
    """STN and the names, and then the positions. CDT's files may begin alike, but have their own dates."""
    has_cdt_dates = any(re.match(rf"\W*({CDT_DATE})\b", line) for line in lines[3:])
    return bool(_OLD_STATIONS.match("\n".join(lines))) and not has_cdt_dates


def is_old_index(lines: list[str]) -> bool:
    """NAME and the names of the indices, and then a row for each year. With YEAR it is an ordinary table."""
    if len(lines) < 3 or not re.match(r"""[ \t"']*name["']?[\s,;]""", lines[0], re.I):
        return False
    rows = [re.match(r"""[ \t"']*((?:1[89]|20)[0-9]{2})["']?([\s,;].*)""", line) for line in lines[1:]]
    years = [int(row[1]) for row in rows if row and _are_numbers(row[2])]
    return len(years) == len(rows) and years == list(range(years[0], years[0] + len(years)))


def _are_numbers(text: str) -> bool:
    words = re.split(r"""[\s;,"]+""", text)
    return any(words) and all(map(_NUMBER.fullmatch, words))


def split_old_grids(text: str, path: Path) -> Contents:
    blocks: list[Block] = []
    dates = []
    lines = numbered_lines(text)
    for line in lines:
        if found := _date_of_grid(line.text):
            blocks.append(Block(path, line.number, {"row": "Y", "col": "X"}))
            dates.append(found)
            if _words(beside := line.text[found.end() :]):
                _set_longitudes(blocks[-1], Line(line.number, "date" + beside), corners=1)
        elif blocks[-1].heading is None:
            _set_longitudes(blocks[-1], line, corners=0)
        else:
            blocks[-1].rows.append(line)
    for block, period in zip(blocks, _periods(blocks, dates), strict=True):
        block.tags["t"] = period
        # Nothing declares the size of the grid, so the first one sets it.
        if len(block.rows) != len(blocks[0].rows):
            raise block.fault(
                f"this grid has {len(block.rows):,} rows, but the first has {len(blocks[0].rows):,}. "
                "The file is cut short or has lost a line: fetch it again."
            )
    return checked(Contents(blocks, None, lines[-1].number), text)


def _set_longitudes(block: Block, line: Line, corners: int) -> None:
    block.heading = line
    block.tags["ncol"] = str(max(sum(map(bool, line.cells())) - corners, 1))


def _periods(blocks: list[Block], dates: list[re.Match[str]]) -> list[str]:
    """In the form of version 10."""
    for block, found in zip(blocks, dates, strict=True):
        if found.re is not dates[0].re:
            raise block.fault(f"{show_value(found[0].strip())} is unlike the first date. Write them all in one way.")
    if dates[0].re is _NUMERIC_DATE:
        return [found["period"] for found in dates]
    starts = [_first_day(block, found) for block, found in zip(blocks, dates, strict=True)]
    if any(found["day"] for found in dates) and not stand_for_months(starts):
        return [start.isoformat() for start in starts]
    return [_months(found, start) for found, start in zip(dates, starts, strict=True)]


def _first_day(block: Block, found: re.Match[str]) -> date:
    months = season_months(found["months"]) or [0]
    try:
        if (found["day"] and (len(months) > 1 or found["last"])) or (found["last"] and not month_number(found["last"])):
            raise ValueError
        return date(int(found["year"]), months[0], int(found["day"] or 1))
    except ValueError:
        raise block.fault(f"{show_value(found[0].strip())} is not a date. Write it as 01 Aug 1968.") from None


def _months(found: re.Match[str], start: date) -> str:
    first = f"{start.year:04}-{start.month:02}"
    if found["last"]:
        return f"{first}/{found['last_year']}-{month_number(found['last'])}"
    return f"{first}/{(season_months(found['months']) or [start.month])[-1]}"


def station_maps(block: Block) -> list[Block]:
    """CPT's skill maps and loadings have the columns Station, Latitude and Longitude, and then one for each mode."""
    assert block.heading is not None
    words = [cell for cell in block.heading.cells() if cell]
    axes = [{"lat": "y", "lon": "x"}.get(word[:3].lower(), "") for word in words[1:3]]
    if block.tags.get("row", "").lower() != "station" or sorted(axes) != ["x", "y"]:
        return [block]
    width = block.count("ncol") or len(words) - 3
    if not 0 < width <= MOST_FIELDS:
        raise block.fault(f"a map of stations needs 1 to {MOST_FIELDS:,} columns of values. Check cpt:ncol.")
    labels = block.split(block.heading, width + 2)[1][2:]
    rows = [(line.number, *block.split(line, width + 2)) for line in block.rows]
    about = {
        axis: Line(block.heading.number, "\t".join([axis, *(cells[at] for _, _, cells in rows)]))
        for at, axis in enumerate(axes)
    }

    def part(first: int, count: int, **tags: str) -> Block:
        return replace(
            block,
            tags=block.tags | tags | {"ncol": str(count)},
            heading=Line(block.line + 1, "\t".join(["station", *labels[first : first + count]])),
            about=about,
            rows=[
                Line(number, "\t".join([name, *cells[2 + first : 2 + first + count]])) for number, name, cells in rows
            ],
        )

    if block.tags.get("col", "mode").lower() != "mode":
        return [part(0, width)]
    # As on a grid, where each mode is a block.
    return [part(at, 1, col="mode", mode=label) for at, label in enumerate(labels)]
