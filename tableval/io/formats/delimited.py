"""CSV and other delimited text.

polars.read_csv fills a short row with nulls and gives no line numbers, so a cut file would pass unnoticed. It splits
only text whose lines have all been counted, in `clean_text`.
"""

import codecs
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.input_files import InputFile
from tableval.io.registry import Format
from tableval.io.selection import Selection
from tableval.io.tabular.clean_text import find_clean_table
from tableval.io.tabular.numerals import MISSING_WORDS
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.tabular.shaping import from_rows, from_text
from tableval.io.tabular.table_finding import HEAD_ROWS, NEEDS_APOSTROPHE, QUOTED, TextRows
from tableval.model.columns import key_of

_BLANKS = " "  # stands for any run of spaces and tabs
_SEPARATORS = ("\t", ";", "|", ",", _BLANKS)
_DECLARED = r'(?i)"?sep=([^\w\s"]|\t)"?[,;\t]*\n'
_SAMPLE_LINES = 200
_MOST_LINES_IN_A_CELL = 100
_SEPARATOR_OF_SUFFIX = {".csv": ",", ".tsv": "\t"}
_BREAKS_A_CELL = '[",;|\t\r\n]'
# Text that would be read back as a number, a date or a truth value, unless its column is in quotes.
_LOOKS_TYPED = r"(?i)^([-+.]?\d|(true|false|inf|infinity)$)"


def _open(file: InputFile, selection: Selection) -> pl.DataFrame:
    table = _read_clean(file, selection)
    if table is None:
        table = from_rows(split_cells(file.text, file.path), selection, file.hints)
    return selection.keep_columns(table)


def _read_clean(file: InputFile, selection: Selection) -> pl.DataFrame | None:
    beginning = file.beginning
    first_lines = re.match(rf"(?:.*\n?){{0,{max(HEAD_ROWS, _SAMPLE_LINES)}}}", beginning)
    text = first_lines[0].rstrip("\n") if first_lines else ""
    if first_lines and first_lines.end() == len(beginning) and len(file.utf8) > len(beginning.encode()):
        text = text.rpartition("\n")[0]  # the lines are so long that the last is not whole
    separator = _find_separator(text.split("\n")[:_SAMPLE_LINES])
    if separator == _BLANKS or re.match(_DECLARED, text):
        return None
    try:
        head = split_cells(text, file.path, separator)
    except TablevalError:  # a quoted cell may end further down
        return None
    cells = find_clean_table(file.utf8, head, separator, file.path)
    return None if cells is None else from_text(cells, head.usual_decimal, selection, file.hints)


def split_cells(text: str, path: Path, separator: str | None = None) -> TextRows:
    lines = pl.Series([text]).str.split("\n").explode().to_frame("text").with_row_index("number", 1)
    if declared := re.match(_DECLARED, text):
        separator, lines = declared[1], lines.slice(1)
    elif separator is None:
        separator = _find_separator(lines["text"].head(_SAMPLE_LINES).to_list())
    if separator == _BLANKS:
        cells = lines["text"].str.extract_all(rf"{QUOTED}|\S+")
    elif '"' not in text:
        cells = lines["text"].str.split(separator)
    else:
        between = f"\\x{{{ord(separator):x}}}"
        cell = rf' *{QUOTED} *| *(?:[^" {between}][^{between}]*)?'
        lines = _join_broken_cells(lines, f"^(?:(?:{cell}){between})*(?:{cell})$", path)
        cells = (lines["text"] + separator).str.extract_all(f"(?:{cell}){between}")
        cells = cells.list.eval(pl.element().str.strip_suffix(separator))
    origins = RowOrigins(str(path), "line", lines["number"])
    return TextRows(origins, cells, has_quotes='"' in text, usual_decimal=None if separator == ";" else ".")


def _find_separator(lines: list[str]) -> str:
    bare = [re.sub(QUOTED, lambda cell: re.sub(r"\W", "", cell[0]) or "_", line) for line in lines if line.strip()]

    def merit(separator: str) -> tuple[bool, bool, int]:
        rows = [line.split() if separator == _BLANKS else line.split(separator) for line in bare]
        rows = [row for row in rows if len(row) > 1]
        agreeing = max(Counter(map(len, rows)).values(), default=0)
        if separator == _BLANKS:
            rows = [row for row in rows if not re.search("[,;|]", "".join(row))]
        has_header = any(key_of(cell.strip()) for row in rows[:30] for cell in row[:30])
        return bool(rows) and 3 * agreeing > len(bare), has_header, agreeing

    best = max(_SEPARATORS, key=merit)
    # With spaces in only some lines, this is one column of text.
    return "," if best == _BLANKS and not merit(best)[0] else best


def _join_broken_cells(lines: pl.DataFrame, whole_row: str, path: Path) -> pl.DataFrame:
    """One row for each record, where a quoted cell runs over several lines."""
    text = lines["text"]
    starts, records, absorbed = [], [], [-1]
    for start in (~text.str.contains(whole_row) & ~text.str.contains("^ *#")).arg_true():
        if start <= absorbed[-1]:
            continue
        end, record = start, text[start]
        while end == start or '"' not in text[end] or not pl.Series([record]).str.contains(whole_row).item():
            end += 1
            if end == len(text) or end - start > _MOST_LINES_IN_A_CELL:
                raise RowOrigins(str(path), "line", lines["number"]).error(
                    start,
                    "a cell opens a quotation mark and does not end with one. The file may be cut short; "
                    'a quotation mark inside a quoted cell is written twice ("").',
                )
            record += "\n" + text[end]
        starts.append(start)
        records.append(record)
        absorbed += range(start + 1, end + 1)
    if not starts:
        return lines
    return lines.with_columns(text.scatter(starts, records)).filter(~pl.int_range(pl.len()).is_in(absorbed))


def _write_batches(batches: Iterable[pl.DataFrame], path: Path, quote_text: bool = True) -> None:
    """Text is quoted throughout, since a later batch may hold some that would pass for a number or a gap."""
    separator = _SEPARATOR_OF_SUFFIX[path.suffix.casefold()]
    has_mark = False
    with path.open("w+b") as file:
        for batch in batches:
            text = csv_text(batch, separator, with_header=not file.tell(), quote_text=quote_text)
            # Excel shows accents rightly only after a byte-order mark; plain files go without, for other tools' sake.
            if not has_mark and not text.isascii():
                _prepend(file, codecs.BOM_UTF8)
                has_mark = True
            file.write(text.encode())


def _prepend(file: BinaryIO, mark: bytes, step: int = 2**24) -> None:
    size = file.tell()
    for start in reversed(range(0, size, step)):
        file.seek(start)
        piece = file.read(min(step, size - start))
        file.seek(start + len(mark))
        file.write(piece)
    file.seek(0)
    file.write(mark)
    file.seek(size + len(mark))


def csv_text(df: pl.DataFrame, separator: str = ",", with_header: bool = True, quote_text: bool = False) -> str:
    """The table as CSV that is safe to open in a spreadsheet, with every digit of its numbers.

    >>> print(csv_text(pl.DataFrame({"region": ["=1+1", "a, b"], "igs": [-0.5, float("inf")]})), end="")
    region,igs
    '=1+1,-0.5
    "a, b",inf
    """
    header = separator.join(_text_cells(pl.Series(df.columns, dtype=pl.String), as_column=False)) + "\n"
    header = header if with_header else ""
    cells = pl.DataFrame({str(index): _cells(values, quote_text) for index, values in enumerate(df)})
    if cells.is_empty():
        return header
    # An empty line would be skipped on reading, and its row lost.
    missing = "NA" if cells.width == 1 else ""
    body = cells.write_csv(separator=separator, include_header=False, quote_style="never", null_value=missing)
    return header + body


def _cells(column: pl.Series, quote_text: bool) -> pl.Series:
    values = column.alias("value")
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise TablevalError(
            f"The column {column.name!r} is of type {values.dtype}, which CSV cannot hold. Drop it, or write parquet."
        )
    is_text = values.dtype in (pl.String, pl.Categorical, pl.Enum)
    return _text_cells(values.cast(pl.String), always=quote_text) if is_text else values


def _text_cells(text: pl.Series, as_column: bool = True, always: bool = False) -> pl.Series:
    safe = text.str.replace(f"^({NEEDS_APOSTROPHE})", "'${1}")
    quoted = '"' + safe.str.replace_all('"', '""', literal=True) + '"'
    if always or (as_column and (text.str.contains(_LOOKS_TYPED) | text.str.contains(MISSING_WORDS)).any()):
        return quoted
    return quoted.zip_with(safe.str.contains(_BREAKS_A_CELL).fill_null(False), safe)


FORMAT = Format(
    name="CSV",
    suffixes=tuple(_SEPARATOR_OF_SUFFIX),
    recognise=None,
    open=_open,
    write=lambda df, path: _write_batches([df], path, quote_text=False),
    write_batches=_write_batches,
    is_text=True,
    may_be_compressed=True,
)
