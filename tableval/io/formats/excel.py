"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.input_files import InputFile
from tableval.io.limits import check_memory
from tableval.io.registry import Format
from tableval.io.selection import Selection
from tableval.io.tabular.row_origins import RowOrigins, choose_sheet
from tableval.io.tabular.shaping import from_rows
from tableval.io.tabular.table_finding import TextRows

_BYTES_PER_CELL = 160
_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


def _is_workbook(file: InputFile) -> bool:
    zipped = any(name.startswith("xl/") or name == "content.xml" for name in file.zip_members or ())
    return zipped or file.begins_with(rb"\xd0\xcf\x11\xe0")


def _open(file: InputFile, selection: Selection) -> pl.DataFrame:
    return selection.keep_columns(from_rows(read_sheet(file.path, file.hints.sheet), selection, file.hints))


def read_sheet(path: Path, wanted: str | None) -> TextRows:
    import fastexcel

    try:
        _check_extent(path)
        # From bytes, so that the content decides the format and not the file's name.
        workbook = fastexcel.read_excel(path.read_bytes())
        names = _sheets_with_tables(workbook) if wanted is None else workbook.sheet_names
        name = choose_sheet(names, wanted, path)
        text, numbers, moments = (_load(workbook, name, dtype) for dtype in ("string", "float", "datetime"))
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise TablevalError(
            f"{path} could not be read as a workbook: {str(error).splitlines()[0]}\n"
            "It may be damaged or have a password. Open it in Excel, and save it again as .xlsx."
        ) from error
    if text.is_empty():
        raise TablevalError(f"The sheet {name!r} of {path} is empty. Choose another with sheet=.", arguments=["sheet"])
    cells = text.select(pl.concat_list(_exact(*views) for views in zip(text, numbers, moments, strict=True)))
    origins = RowOrigins(f"{path}, sheet {name!r}", "row", pl.int_range(1, text.height + 1, eager=True))
    return TextRows(origins, cells.to_series())


def _sheets_with_tables(workbook: Any) -> list[str]:
    """The visible sheets that have cells, without those of only words, such as a read-me, if there are others."""
    has_numbers = {}
    for name in workbook.sheet_names:
        sheet = workbook.load_sheet(name, header_row=None, dtypes="float")
        if sheet.visible == "visible" and sheet.height:
            has_numbers[name] = any(values.count() for values in sheet.to_polars())
    return [name for name, found in has_numbers.items() if found] or list(has_numbers)


def _load(workbook: Any, name: str, dtype: str) -> pl.DataFrame:
    return workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()


def _exact(shown: pl.Series, numbers: pl.Series, moments: pl.Series) -> pl.Expr:
    """A column as text. fastexcel's own text rounds numbers to nine decimals."""
    # Only a true number, and not text that looks like one, can also be read as a moment.
    is_number = numbers.is_not_null() & moments.is_not_null() & (numbers % 1 != 0)
    # A fourth decimal shows that 1.234 is no thousands, whatever the sheet's text cells do.
    digits = numbers.cast(pl.String).str.replace(r"(\.\d{3})$", "${1}0")
    return pl.when(pl.lit(is_number)).then(pl.lit(digits)).otherwise(pl.lit(shown.str.normalize("NFC")))


def _check_extent(path: Path) -> None:
    """A sheet is held as one rectangle, so a stray cell in its far corner could take all memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if not member.startswith("xl/worksheets/"):
                continue
            with archive.open(member) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent:
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(extent[1])))
                check_memory(
                    width * int(extent[2]) * _BYTES_PER_CELL,
                    f"{path} has a sheet that reaches to the cell {extent[1].decode()}{int(extent[2])}",
                    "Delete the rows and columns beyond the table, or copy the table into a new workbook.",
                )


# Many programs save plain text as .xls, so that suffix promises nothing.
FORMAT = Format(name="Excel", suffixes=(".xlsx", ".xlsm", ".xlsb", ".ods"), recognise=_is_workbook, open=_open)
