"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat
from xml.parsers.expat import ExpatError

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.input_files import InputFile
from tableval.io.limits import check_memory, memory_bytes, show_bytes
from tableval.io.registry import Format
from tableval.io.selection import Selection
from tableval.io.tabular.row_origins import RowOrigins, choose_sheet
from tableval.io.tabular.shaping import from_rows
from tableval.io.tabular.table_finding import TextRows

# A part of an archive may be encrypted (RuntimeError), or hold a word where a number belongs (ValueError).
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ExpatError, OSError, RuntimeError, ValueError, LookupError)

_BYTES_PER_CELL = 160
_UNPACKED_MEMORY_FACTOR = 2
_CHUNK_BYTES = 2**22
_CELL_TAG = re.compile(rb"[<:]c[\s>/]")
_PLAIN_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"')
_END_OF_CHAIN = -2
# Record types of the binary format, from MS-XLSB.
_ROW_RECORD = 0
_VALUE_RECORDS = range(2, 12)
_END_OF_CELLS = 146


def _is_workbook(file: InputFile) -> bool:
    zipped = any(name.startswith("xl/") or name == "content.xml" for name in file.zip_members or ())
    return zipped or file.begins_with(rb"\xd0\xcf\x11\xe0")


def _open(file: InputFile, selection: Selection) -> pl.DataFrame:
    return selection.keep_columns(from_rows(read_sheet(file.path, file.hints.sheet), selection, file.hints))


def read_sheet(path: Path, wanted: str | None) -> TextRows:
    import fastexcel

    content = path.read_bytes()
    try:
        if content.startswith(b"PK"):
            check_zipped_sheets(path)
        else:
            check_whole_xls(content)
        # From bytes, so that the content decides the format and not the file's name.
        workbook = fastexcel.read_excel(content)
        names = _sheets_with_tables(workbook, path) if wanted is None else workbook.sheet_names
        name = choose_sheet(names, wanted, path)
        text, numbers, moments = (
            _load(workbook, name, dtype, path).to_polars() for dtype in ("string", "float", "datetime")
        )
    except BaseException as error:
        # A panic of the Rust reader is no Exception, and its class cannot be imported.
        is_damage = isinstance(error, (fastexcel.FastExcelError, *_DAMAGE)) or type(error).__name__ == "PanicException"
        if isinstance(error, TablevalError) or not is_damage:
            raise
        cause = str(error).partition("\n")[0]
        raise TablevalError(
            f"{path} could not be read as a workbook: {cause}\n"
            "It may be cut short or damaged, or have a password. Copy it again, or save it from Excel as .xlsx."
        ) from error
    if text.is_empty():
        raise TablevalError(f"The sheet {name!r} of {path} is empty. Choose another with sheet=.", arguments=["sheet"])
    cells = text.select(pl.concat_list(_exact(*views) for views in zip(text, numbers, moments, strict=True)))
    origins = RowOrigins(f"{path}, sheet {name!r}", "row", pl.int_range(1, text.height + 1, eager=True))
    return TextRows(origins, cells.to_series())


def _sheets_with_tables(workbook: Any, path: Path) -> list[str]:
    """The visible sheets that have cells, without those of only words, such as a read-me, if there are others."""
    has_numbers = {}
    for name in workbook.sheet_names:
        sheet = _load(workbook, name, "float", path)
        if sheet.visible == "visible" and sheet.height:
            has_numbers[name] = any(values.count() for values in sheet.to_polars())
    return [name for name, found in has_numbers.items() if found] or list(has_numbers)


def _load(workbook: Any, name: str, dtype: str, path: Path) -> Any:
    sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
    Extent(path).reach(sheet.height, sheet.width)  # an .xls file is measured only here
    return sheet


def _exact(shown: pl.Series, numbers: pl.Series, moments: pl.Series) -> pl.Expr:
    """A column as text. fastexcel's own text rounds numbers to nine decimals."""
    # Only a true number, and not text that looks like one, can also be read as a moment.
    is_number = numbers.is_not_null() & moments.is_not_null() & (numbers % 1 != 0)
    # A fourth decimal shows that 1.234 is no thousands, whatever the sheet's text cells do.
    digits = numbers.cast(pl.String).str.replace(r"(\.\d{3})$", "${1}0")
    return pl.when(pl.lit(is_number)).then(pl.lit(digits)).otherwise(pl.lit(shown.str.normalize("NFC")))


@dataclass
class Extent:
    """How far the values of a sheet reach, which is found before it is loaded.

    A sheet is held as one rectangle, so a stray cell in its far corner could take all memory. The size that a sheet
    declares is optional and counts formatted empty cells, so the cells themselves are looked at.
    """

    path: Path
    rows: int = 0
    columns: int = 0

    def reach(self, row: int, column: int) -> None:
        """Take in a value, and raise as soon as the sheet is too large. Both count from 1."""
        if row <= self.rows and column <= self.columns:
            return
        self.rows, self.columns = max(row, self.rows), max(column, self.columns)
        if (needed := self.rows * self.columns * _BYTES_PER_CELL) > self._limit:
            check_memory(
                needed,
                f"{self.path} has a sheet that reaches to the cell {_letters(self.columns)}{self.rows}",
                "Delete the rows and columns beyond the table, or copy the table into a new workbook.",
            )

    def __post_init__(self) -> None:
        self._limit = memory_bytes()


def check_zipped_sheets(path: Path) -> None:
    """Raise if a sheet would not fit in memory. One that is cut short raises EOFError or ExpatError."""
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if part.filename.casefold().endswith((".xml", ".bin"))]
        size = sum(part.file_size for part in parts)
        check_memory(
            size * _UNPACKED_MEMORY_FACTOR,
            f"{path} is {show_bytes(size)} when unpacked",
            "Split the workbook, or save the table as CSV.",
        )
        for part in parts:
            name = part.filename.casefold().replace("\\", "/")
            with archive.open(part) as content:
                if name == "content.xml":
                    _measure_ods(content, Extent(path))
                elif re.fullmatch(r"xl/worksheets/(?!binaryindex)[^/]*\.bin", name):
                    _measure_xlsb(content.read(), Extent(path))
                elif re.fullmatch(r"xl/(worksheets/.*|sheet[^/]*)\.xml", name) and not _surely_fits(content):
                    content.seek(0)
                    _measure_xlsx(content, Extent(path))


def check_whole_xls(content: bytes) -> None:
    """Raise EOFError unless the file has every sector that its allocation table uses (MS-CFB)."""
    size = 4096 if content[30:31] == b"\x0c" else 512
    present = -(-len(content) // size) - 1  # some programs do not pad the last
    listed = np.frombuffer(content[76:512].ljust(436, b"\0"), "<i4")
    for index, sector in enumerate(listed[listed >= 0].tolist()):
        entries = np.frombuffer(content[(sector + 1) * size : (sector + 2) * size].ljust(size, b"\xff"), "<i4")
        absent = entries[max(0, present - index * size // 4) :]
        if sector >= present or (entries >= present).any() or (absent == _END_OF_CHAIN).any():
            raise EOFError("the file ends too soon")


def _surely_fits(sheet: IO[bytes]) -> bool:
    """A quick look, for a whole sheet whose cells all give their address as Excel does. Empty cells count too."""
    limit = memory_bytes()
    rows = columns = 0
    rest = b""
    is_whole = False
    while chunk := sheet.read(_CHUNK_BYTES):
        text, end, rest = (rest + chunk).rpartition(b">")
        cells = _PLAIN_CELL.findall(text)
        if len(cells) != len(_CELL_TAG.findall(text + end)) or len(rest) > _CHUNK_BYTES:
            return False
        if cells:
            rows = max(rows, *map(int, {row for _, row in cells}))
            columns = max(columns, *(_number(letters.decode()) for letters in {letters for letters, _ in cells}))
        if rows * columns * _BYTES_PER_CELL > limit:
            return False
        is_whole = text.endswith(b"</worksheet")
    return is_whole


def _measure_xlsx(sheet: IO[bytes], extent: Extent) -> None:
    row = column = cell_row = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, cell_row
        tag = tag.rpartition(":")[2]
        if tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif tag == "c":
            address = re.fullmatch(r"([A-Za-z]{1,9})([0-9]+)", attributes.get("r", ""))
            cell_row, column = (int(address[2]), _number(address[1].upper())) if address else (row, column + 1)
        elif tag in ("v", "is"):
            extent.reach(cell_row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(sheet)


def _measure_ods(content: IO[bytes], extent: Extent) -> None:
    """One element may stand for many rows or cells. All the sheets are loaded together, so their sizes add up."""
    row = column = earlier_cells = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, earlier_cells
        if tag == "table:table":
            earlier_cells += extent.rows * extent.columns
            check_memory(earlier_cells * _BYTES_PER_CELL, f"{extent.path} has {earlier_cells:,} cells", "Split it.")
            row = extent.rows = extent.columns = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                extent.reach(row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(content)


def _measure_xlsb(records: bytes, extent: Extent) -> None:
    at = row = 0
    while True:
        kind, at = _short_number(records, at)
        size, at = _short_number(records, at)
        if kind == _END_OF_CELLS:
            return
        if kind == _ROW_RECORD:
            row = int.from_bytes(records[at : at + 4], "little") + 1
        elif kind in _VALUE_RECORDS:
            extent.reach(row, int.from_bytes(records[at : at + 4], "little") + 1)
        at += size


def _short_number(records: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits to a byte, and where it ends."""
    number = 0
    for place, byte in enumerate(records[at : at + 4]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, at + place + 1
    raise EOFError("a sheet ends before its last cell")


def _number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _letters(number: int) -> str:
    return _letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number > 0 else ""


# Many programs save plain text as .xls, so that suffix promises nothing.
FORMAT = Format(name="Excel", suffixes=(".xlsx", ".xlsm", ".xlsb", ".ods"), recognise=_is_workbook, open=_open)
