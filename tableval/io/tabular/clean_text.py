"""A quick way through delimited text that is shown to be clean. All other text is left to `find_table`.

Clean text has its header on the first line and as many cells on every line, no cell that runs over lines, and no empty
row, note or total. The table, its types and its warnings are then those of the careful way.
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.threads import in_threads, map_columns
from tableval.io.tabular import table_finding
from tableval.io.tabular.numerals import plain_numbers
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.tabular.table_finding import PADDING, QUOTED, Repeats, TextColumns, TextRows, cell_content

_MASK = "\x1f"  # stands in for a separator within quotes
_SLICE_BYTES = 2**18


@dataclass(frozen=True)
class _Column:
    cells: pl.Series
    examples: pl.Series  # enough of the cells as written to tell whether the column is in quotes
    known: pl.Series | Repeats


def find_clean_table(content: bytes, head: TextRows, separator: str, path: Path) -> TextColumns | None:
    """None unless the text is clean. `content` is its UTF-8, and `head` its first lines, split with care."""
    header = table_finding.header_on_first_line(head)
    if header is None or len(header) < 2:
        return None
    split = _split(content, separator, len(header))
    if split is None:
        return None
    columns = [column for column in map_columns(lambda written: _read(written, separator), split) if column]
    if len(columns) < len(header):
        return None
    cells = [column.cells for column in columns]
    is_last_a_note = sum(values[-1] is not None for values in cells) < 2
    has_empty_row = all(values.has_nulls() for values in cells) and _has_empty_row(cells)
    if is_last_a_note or has_empty_row:
        return None
    origins = RowOrigins(str(path), "line", pl.int_range(2, split.height + 2, dtype=pl.UInt32, eager=True))
    names = table_finding.name_columns(header, cells, head.origins, 0)
    named = {name: cells[index].alias("cell") for index, name in names.items()}
    if table_finding.are_no_cases(header, cells, named, origins).any():
        return None
    quoted = table_finding.quoted_columns({name: columns[index].examples for index, name in names.items()})
    known = {name: columns[index].known for index, name in names.items()}
    return TextColumns(origins, named, quoted if b'"' in content else frozenset(), known)


def _has_empty_row(cells: list[pl.Series]) -> bool:
    return pl.select(pl.all_horizontal(pl.lit(values.is_null()) for values in cells).any()).item()


def _split(content: bytes, separator: str, width: int) -> pl.DataFrame | None:
    """The cells below the header as they are written, if each line has `width` of them."""
    if _MASK.encode() in content:
        return None
    content = content.rstrip(b"\n") if content.endswith(b"\n\n") else content
    ends, separators = in_threads(partial(_count, content), ["\n", separator])
    lines = ends + (not content.endswith(b"\n"))
    if separators != lines * (width - 1):
        if b'"' not in content:
            return None
        content = _mask_within_quotes(content, separator)
        if _count(content, separator) != lines * (width - 1):
            return None
    schema = {str(index): pl.String for index in range(width)}
    try:
        cells = pl.read_csv(content, has_header=False, separator=separator, quote_char=None, schema=schema)
    except (pl.exceptions.PolarsError, OSError):  # polars takes some first letters for the mark of a compressed file
        return None
    # A short line would end in a null. Without one, the count of separators leaves no room for a long line.
    could_be_short = cells.to_series(width - 1).has_nulls()
    if cells.height != lines or (could_be_short and not _is_rectangular(content, separator, width)):
        return None
    is_header_whole = cells.height > 1 and not _has_stray_quote(pl.Series(cells.row(0), dtype=pl.String))
    return cells.slice(1) if is_header_whole else None


def _count(content: bytes, letter: str) -> int:
    letters = np.frombuffer(content, np.uint8)
    pieces = (letters[start : start + _SLICE_BYTES] for start in range(0, len(letters), _SLICE_BYTES))
    return sum(int(np.count_nonzero(piece == ord(letter))) for piece in pieces)


def _has_stray_quote(cells: pl.Series) -> bool:
    return (cells.str.contains('"', literal=True) & ~cells.str.contains(f"^{QUOTED}$")).any()


def _is_rectangular(content: bytes, separator: str, width: int) -> bool:
    """polars would fill a short row with nulls, so the separators of every line are counted."""
    marks = content.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")}))
    marks += b"" if content.endswith(b"\n") else b"\n"
    return marks == (separator * (width - 1) + "\n").encode() * (len(marks) // width)


def _mask_within_quotes(content: bytes, separator: str) -> bytes:
    """A stray quotation mark makes this wrong, but `_read` then finds its cell."""
    letters = np.frombuffer(content, np.uint8).copy()
    is_open = False
    for piece in np.split(letters, range(_SLICE_BYTES, len(letters), _SLICE_BYTES)):
        within = np.logical_xor.accumulate(piece == ord('"')) ^ is_open
        piece[within & (piece == ord(separator))] = ord(_MASK)
        is_open = within[-1]
    return letters.tobytes()


def _read(written: pl.Series, separator: str) -> _Column | None:
    written = written.alias("cell")
    if (numbers := plain_numbers(written)) is not None:
        return _Column(written, written.slice(numbers.is_not_null().arg_max() or 0, 1), numbers)
    repeats = Repeats.of(written)
    distinct = repeats.distinct
    if _has_stray_quote(distinct):
        return None
    stripped = distinct.str.replace_all(_MASK, separator, literal=True).str.strip_chars(PADDING)
    contents = stripped.to_frame().select(cell_content(pl.col("cell"), has_quotes=True)).to_series()
    cells = repeats.spread(contents)
    return _Column(cells, stripped, replace(repeats, cells=cells, distinct=contents))
