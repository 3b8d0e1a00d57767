"""A list of bad years: its cells, and which are the years, the districts, and the marks or ranks."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import polars as pl

from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.frames import Table
from tableval.io.formats import delimited, excel
from tableval.io.input_files import InputFile
from tableval.io.opening import as_frame
from tableval.io.registry import all_formats
from tableval.io.tables import local_path
from tableval.io.tabular.numerals import MISSING_WORDS
from tableval.io.tabular.row_origins import ReadingOptions, RowOrigins
from tableval.io.tabular.table_finding import PADDING, Row, cell_content
from tableval.io.time.labels import first_year
from tableval.model.columns import key_of
from tableval.model.months import usual_season
from tableval.model.names import ANSWERS, fold

BadYears: TypeAlias = Table | Iterable[int | str] | Mapping[Any, Iterable[int | str]]

AND = ("and", "&", "et", "y", "e")
_MOST_BYTES = 20_000_000
_MOST_ROWS = 500_000

_PLACE = re.compile(r"distri|region|admin|adm\d|count(y|ry)|provinc|zone|woreda|depart|commune|station|pcode|place")
_RANK = re.compile(r"rank|rang|order|ordre|orden|classement|worst")
_GOOD = re.compile(r"good|not|normal|bonne|buen")
_NOTE = re.compile(r"notes?$|comment|remar|source|fuente|fonte|descri|reason|cause|impact|observa[cç]")
_FORMS = "Each row has a year, such as 2015 or 2015/16. It may also have a district, and 0 or 1, yes or no, or a rank."


@dataclass(frozen=True)
class Cells:
    rows: list[Row]
    origins: RowOrigins


def read_cells(listed: BadYears, hints: ReadingOptions) -> Cells:
    """`read_table` needs a header, and a list of years often has none. So this stops at the cells."""
    if isinstance(listed, str | os.PathLike):
        file = InputFile(local_path(listed), hints)
        if not file.path.is_file() or file.path.stat().st_size > _MOST_BYTES:
            raise TablevalError(f"{listed} is no list of bad years. Give one file of less than 20 MB.")
        binary = [format_ for format_ in all_formats() if not format_.is_text]
        found = next((format_ for format_ in binary if format_.recognise and format_.recognise(file)), None)
        if found is None or found is excel.FORMAT:
            text = excel.read_sheet(file.path, hints.sheet) if found else delimited.split_cells(file.text, file.path)
            cells = text.cells.list.eval(cell_content(pl.element().str.strip_chars(PADDING), text.has_quotes))
            return _checked(cells.to_list(), text.origins)
    if isinstance(listed, Mapping):
        rows: list[Any] = [("region", "year")]
        rows += [(place, year) for place, years in listed.items() for year in _as_list(years)]
    elif _is_list(listed) and not hasattr(listed, "columns"):
        rows = [_as_list(row) for row in listed]  # type: ignore[union-attr]
    else:
        table = as_frame(listed)
        rows = [table.columns, *table.head(_MOST_ROWS).rows()]
    name = str(listed) if isinstance(listed, str | os.PathLike) else "The list of bad years"
    return _checked(rows, RowOrigins(name, "row", pl.int_range(1, len(rows) + 1, eager=True)))


def is_year(cell: str | None) -> bool:
    """Whether it is written as 2015 or as 2015/16."""
    return bool(cell and re.match(r"(18|19|20)\d\d", cell, re.ASCII) and (len(cell) == 4 or first_year(cell)))


def years_in(cell: str | None) -> list[str]:
    """The years of a cell that holds nothing else.

    >>> years_in("1997; 2015/16"), years_in("Drought of 1997")
    (['1997', '2015/16'], [])
    """
    if is_year(cell):
        return [str(cell)]
    parts = [part for part in re.split(r"[,;\s]+", (cell or "").strip(",;. ")) if part.casefold() not in AND]
    return parts if all(map(is_year, parts)) else []


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | os.PathLike)


def _as_list(value: Any) -> Any:
    return value if _is_list(value) else [value]


def _checked(rows: list[Any], origins: RowOrigins) -> Cells:
    if len(rows) > _MOST_ROWS:
        raise TablevalError(f"{origins.name} has more than {_MOST_ROWS:,} rows. Give only the list of bad years.")
    return Cells(_with_labels_apart([[_plain(cell) for cell in row] for row in rows]), origins)


def _with_labels_apart(rows: list[Row]) -> list[Row]:
    """In `Turkana: 1999, 2005` the first year shares a cell with its label. `Updated: 2020` alone is a remark."""

    def apart(row: Row) -> Row:
        label, colon, rest = (row[0] or "").rpartition(":") if row else ("", "", "")
        return [label + colon, rest.strip(), *row[1:]] if colon and years_in(rest) else row

    split = [apart(row) for row in rows]
    has_lists = any(
        new != old and len(years_in(" ".join(filter(None, new[1:])))) > 1 for new, old in zip(split, rows, strict=True)
    )
    return split if has_lists else rows


def _plain(cell: Any) -> str | None:
    """Without the decimals and the thousands that a spreadsheet gives to a whole number."""
    if cell is None or cell != cell:
        return None
    text = re.sub(r"^'?(\d+)(?:[.,]0{1,2}|(?:[.,]0+)?[eE]\+?0+)$", r"\1", " ".join(str(cell).split()))
    return re.sub(r"^'?([12])[,. ']?(\d{3})$", r"\1\2", text) or None


@dataclass(frozen=True)
class Entry:
    row: int
    year: str
    value: int | None = 1  # 1 for bad and 0 for not, or the rank; None for an empty cell
    place: str | None = None
    season: str | None = None


@dataclass(frozen=True)
class Entries:
    entries: list[Entry]
    are_ranked: bool = False


def find_entries(cells: Cells, places: Collection[str]) -> Entries:
    """`places` are the forecasts' own, folded. They tell a column of districts from one of remarks."""
    header, body = _split(cells)
    first = next(iter(body.values()))
    if len(body) == 1 and sum(map(is_year, first)) > 1 and (across := _years_as_header(cells, next(iter(body)))):
        return across
    filled = [[cell for cell in row if cell] for row in body.values()]
    if any(sum(len(years_in(cell)) for cell in row) > 1 for row in filled) and not _has_one_year_column(header):
        return Entries(list(_several_to_a_row(cells, header, body, places)))
    return _Columns(cells, header, body, places).entries()


def _split(cells: Cells) -> tuple[Row, dict[int, Row]]:
    """The header, which is empty if there is none, and the rows that have a year. Titles and notes are dropped."""
    used = {index: row for index, row in enumerate(cells.rows) if any(row) and not _is_remark(row)}
    body = {index: row for index, row in used.items() if any(map(years_in, row))}
    if not body:
        raise TablevalError(f"{cells.origins.name} holds no year. {_FORMS}")
    top = min(body)
    above = [row for index, row in used.items() if index < top]
    header = above[-1] if above and _count(above[-1]) >= min(_count(body[top]), 2) else []
    has_years_across = len(body) == 1 and sum(map(is_year, body[top])) > 1
    for index, row in used.items():
        if index in body or (index > top and (row == header or has_years_across)):
            continue
        text = " ".join(filter(None, row))
        is_mistyped = any(re.fullmatch(r"\W*\d[\d\WoOlI]*\w?", cell or "") for cell in row)
        if index < top:
            is_harmless = not is_mistyped or any(key_of(cell or "") == "year" for cell in row) or row is not above[-1]
            is_harmless = is_harmless and (len(text) > 9 or not is_mistyped)
        else:
            is_harmless = index > max(body) and not is_mistyped and _count(row) == 1 and not text[0].isdigit()
        if not is_harmless:
            raise cells.origins.error(index, f"there is no year in {show_list(filter(None, row), 6)}. {_FORMS}")
    return header, body


def _is_remark(row: Row) -> bool:
    return bool(re.match(r"(?i)#[^,;]|(sources?|notes?|exported|generated) ?:|totals?:?$", next(filter(None, row))))


def _count(row: Row) -> int:
    return sum(cell is not None for cell in row)


def _has_one_year_column(header: Row) -> bool:
    """Then a number such as 2000 in another column is no year."""
    return sum(key_of(cell or "") == "year" for cell in header) == 1 and _count(header) > 2


def _several_to_a_row(cells: Cells, header: Row, body: dict[int, Row], places: Collection[str]) -> Iterator[Entry]:
    """Years side by side: after the name of their district, under it, or by themselves."""
    are_under_names = any(fold(cell or "") in places for cell in header)
    for index, row in body.items():
        start = next(column for column, cell in enumerate(row) if years_in(cell))
        name = " ".join(filter(None, row[:start])).rstrip(":") or None
        if name and fold(name) not in places and is_year(name.split()[-1]):
            raise cells.origins.error(index, f"{show_value(name)} has both words and a year. Put a colon between them.")
        name = None if name and re.search(r"year|annee|anos", fold(name)) else name
        for column, cell in enumerate(row[start:], start):
            if cell and not years_in(cell) and cell.casefold() not in AND:
                raise cells.origins.error(index, f"{show_value(cell)} stands among years, but is none. {_FORMS}")
            place = header[column] if are_under_names and column < len(header) else name
            yield from (Entry(index, year, place=place) for year in years_in(cell))


def _years_as_header(cells: Cells, top: int) -> Entries | None:
    """A column for each year, and below it a row of marks or ranks for each district."""
    years = {column: str(cell) for column, cell in enumerate(cells.rows[top]) if is_year(cell)}
    below = {index: row for index, row in enumerate(cells.rows) if index > top and _count(row) > 1}
    found = [
        (Entry(index, year, place=row[min(years) - 1] if min(years) else None), _at(row, column))
        for index, row in below.items()
        for column, year in years.items()
    ]
    return _with_values(cells, found, None) if found else None


def _at(row: Row, column: int) -> str | None:
    cell = row[column] if column < len(row) else None
    return None if cell is None or re.search(MISSING_WORDS, cell) else cell


@dataclass(frozen=True)
class _Columns:
    """A list with one column of years."""

    cells: Cells
    header: Row
    body: dict[int, Row]
    places: Collection[str]

    def entries(self) -> Entries:
        columns = [column for column in range(max(map(len, self.body.values()))) if self._filled(column)]
        year = max(columns, key=self._merit_as_years)
        others = [column for column in columns if column != year and not self._is_idle(column, year)]
        districts = [column for column in others if fold(self._name(column)) in self.places]
        season = next((column for column in others if all(map(usual_season, self._filled(column)))), None)
        others = [column for column in others if column != season]
        place = None if districts else self._place_column(others, year)
        entries = [self._entry(index, year, place, season) for index in self.body]
        if districts:
            found = [
                (replace(entry, place=self._name(column)), _at(self.body[entry.row], column))
                for entry in entries
                for column in others
            ]
            return _with_values(self.cells, found, None)
        others = [column for column in others if column != place and not _PLACE.search(fold(self._name(column)))]
        if not others:
            return Entries(entries)
        value = self._value_column(others)
        found = [(entry, _at(self.body[entry.row], value)) for entry in entries]
        return _with_values(self.cells, found, self._name(value))

    def _merit_as_years(self, column: int) -> tuple[int, bool]:
        return sum(map(is_year, self._filled(column))), key_of(self._name(column)) == "year"

    def _name(self, column: int) -> str:
        return _at(self.header, column) or ""

    def _filled(self, column: int) -> list[str]:
        return [cell for row in self.body.values() if (cell := _at(row, column))]

    def _is_idle(self, column: int, year: int) -> bool:
        """Remarks, and the numbers of the rows."""
        name, values = fold(self._name(column)), self._filled(column)
        counts = any(values == [str(first + step) for step in range(len(self.body))] for first in (0, 1))
        is_numbering = counts and column < year and bool(self.header) and name in ("", "no", "id", "sn", "index")
        return is_numbering or bool(_NOTE.match(name) and not all(fold(cell) in ANSWERS for cell in values))

    def _place_column(self, others: list[int], year: int) -> int | None:
        def merit(column: int) -> tuple[int, bool]:
            names, is_named = set(map(fold, self._filled(column))), bool(_PLACE.search(fold(self._name(column))))
            is_text = not all(name.isdecimal() or name in ANSWERS for name in names)
            may_be = is_named or is_text or (column < year and len(others) > 1)
            return may_be * len(names.intersection(self.places)), is_named or (is_text and not self.header)

        best = max(others, key=merit, default=None)
        return best if best is not None and any(merit(best)) else None

    def _value_column(self, others: list[int]) -> int:
        ranks = [column for column in others if _RANK.search(fold(self._name(column)))]
        marks = [column for column in others if all(fold(cell) in ANSWERS for cell in self._filled(column))]
        if len(found := marks or ranks or others) > 1:
            raise TablevalError(
                f"{self.cells.origins.name}: it is not clear which of the columns "
                f"{show_list(self._name(column) or column + 1 for column in found)} says whether a year was bad, and "
                f"none is named after a district of the forecasts. Keep one of them. {_FORMS}"
            )
        return found[0]

    def _entry(self, index: int, year: int, place: int | None, season: int | None) -> Entry:
        row = self.body[index]
        if not is_year(written := _at(row, year)):
            raise self.cells.origins.error(index, f"expected a year, but found {show_value(written)}. {_FORMS}")
        name = row[place] if place is not None and place < len(row) else None
        period = row[season] if season is not None and season < len(row) else None
        for column, cell, what in ((place, name, "district"), (season, period, "season")):
            if column is not None and cell is None:
                raise self.cells.origins.error(index, f"the {what} is missing. Write it in every row.")
        return Entry(index, str(written), place=name, season=period and usual_season(period))


def _with_values(cells: Cells, found: list[tuple[Entry, str | None]], heading: str | None) -> Entries:
    """Each entry with what its cell says: yes or no, or a rank."""
    if heading and _GOOD.match(fold(heading)):
        raise TablevalError(
            f"{cells.origins.name}: the column {heading!r} seems to mark the good years. Mark the bad ones with 1, "
            "and call the column 'bad'."
        )
    filled = [(entry, cell) for entry, cell in found if cell]
    no_answers = [(entry, cell) for entry, cell in filled if _word(cell) not in ANSWERS]
    if not no_answers:
        return Entries([replace(entry, value=ANSWERS[_word(cell)] if cell else None) for entry, cell in found])
    if not _are_ranks(filled, heading):
        no_numbers = [(entry, cell) for entry, cell in no_answers if not _word(cell).isdecimal()]
        entry, cell = (no_numbers or no_answers)[0]
        raise cells.origins.error(
            entry.row,
            f"{show_value(cell)} is not 0 or 1, or yes or no. If its column ranks the years, with 1 for the worst, "
            "give it the heading 'rank' and whole numbers. If it names districts, spell them as the forecasts do. "
            "Otherwise call it 'note'.",
        )
    return Entries([replace(entry, value=int(cell) if cell else None) for entry, cell in found], are_ranked=True)


def _word(cell: str) -> str:
    return cell if re.search(r"\d", cell) else fold(cell)


def _are_ranks(filled: list[tuple[Entry, str]], heading: str | None) -> bool:
    if not all(re.fullmatch(r"[0-9]{1,3}", cell) for _, cell in filled):
        return False
    if heading:
        return bool(_RANK.search(fold(heading)))
    lists = defaultdict(list)
    for entry, cell in filled:
        if int(cell):
            lists[entry.place, entry.season].append(int(cell))
    # Classes of severity repeat, and their highest is the worst.
    return all(min(ranks) == 1 and len(set(ranks)) > 0.7 * len(ranks) for ranks in lists.values())
