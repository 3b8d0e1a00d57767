"""The rows of a list of bad years, from a file, a table or Python's own lists."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.io.formats import delimited, excel
from tableval.io.input_files import InputFile
from tableval.io.opening import as_frame
from tableval.io.reading import local_path
from tableval.io.registry import all_formats
from tableval.io.tabular.period_labels import first_year
from tableval.io.tabular.row_origins import ReadingOptions, RowOrigins
from tableval.io.tabular.table_finding import PADDING, Row, cell_content

BadYears: TypeAlias = Table | Iterable[int | str] | Mapping[Any, Iterable[int | str]]

AND = ("and", "&", "et", "y", "e")
_MOST_BYTES = 20_000_000
_MOST_ROWS = 500_000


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
        found = next((own for own in all_formats() if not own.is_text and own.recognise and own.recognise(file)), None)
        if found is None or found is excel.FORMAT:
            text = excel.read_sheet(file.path, hints.sheet) if found else delimited.split_cells(file.text, file.path)
            cells = text.cells.list.eval(cell_content(pl.element().str.strip_chars(PADDING), text.has_quotes))
            return _checked(cells.to_list(), text.origins)
    if isinstance(listed, Mapping):
        rows: list[Any] = [("region", "year")]
        rows += [(place, year) for place, own in listed.items() for year in (own if _is_list(own) else [own])]
    elif _is_list(listed) and not hasattr(listed, "columns"):
        rows = [own if _is_list(own) else [own] for own in listed]  # type: ignore[union-attr]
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
