"""Splitting CSV and other delimited text into cells.

polars.read_csv fills a short row with nulls and gives no line numbers, so a cut file would pass unnoticed.
"""

import re
from collections import Counter
from pathlib import Path

import polars as pl

from tableval.io.tabular.row_origins import Source
from tableval.io.tabular.table_finding import Rows
from tableval.schema.columns import key_of

_BLANKS = " "  # stands for any run of spaces and tabs
_SEPARATORS = ("\t", ";", "|", ",", _BLANKS)
_QUOTED = r'"(?:[^"]|"")*"'
_SAMPLE_LINES = 200
_MOST_LINES_IN_A_CELL = 100


def split_cells(text: str, path: Path) -> Rows:
    lines = pl.Series([text]).str.split("\n").explode().to_frame("text").with_row_index("number", 1)
    if declared := re.match(r'"?sep=([^\w\s"]|\t)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, lines = declared[1], lines.slice(1)
    else:
        separator = _find_separator(lines["text"].head(_SAMPLE_LINES).to_list())
    if separator == _BLANKS:
        cells = lines["text"].str.extract_all(rf"{_QUOTED}|\S+")
    elif '"' not in text:
        cells = lines["text"].str.split(separator)
    else:
        between = f"\\x{{{ord(separator):x}}}"
        cell = rf' *{_QUOTED} *| *(?:[^" {between}][^{between}]*)?'
        lines = _join_broken_cells(lines, f"^(?:(?:{cell}){between})*(?:{cell})$", path)
        cells = (lines["text"] + separator).str.extract_all(f"(?:{cell}){between}")
        cells = cells.list.eval(pl.element().str.strip_suffix(separator))
    source = Source(str(path), "line", lines["number"])
    return Rows(source, cells, has_quotes='"' in text, usual_decimal=None if separator == ";" else ".")


def _find_separator(lines: list[str]) -> str:
    bare = [re.sub(_QUOTED, lambda cell: re.sub(r"\W", "", cell[0]) or "_", line) for line in lines if line.strip()]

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
                raise Source(str(path), "line", lines["number"]).error(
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
