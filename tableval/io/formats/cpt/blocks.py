"""CPT text as blocks: a line of tags, a line of column labels, lines about the columns, and rows of numbers."""

import contextlib
import csv
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tableval.core.errors import TablevalError, show_value
from tableval.io.limits import check_size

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
