"""Excel and OpenDocument workbooks."""

import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.formats.excel.extent import Extent, check_whole_xls, check_zipped_sheets
from tableval.io.input_files import InputFile
from tableval.io.registry import Format
from tableval.io.selection import Selection
from tableval.io.tabular.row_origins import RowOrigins, choose_sheet
from tableval.io.tabular.shaping import from_rows
from tableval.io.tabular.table_finding import TextRows

# A part of an archive may be encrypted (RuntimeError), or hold a word where a number belongs (ValueError).
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ExpatError, OSError, RuntimeError, ValueError, LookupError)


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


# Many programs save plain text as .xls, so that suffix promises nothing.
FORMAT = Format(name="Excel", suffixes=(".xlsx", ".xlsm", ".xlsb", ".ods"), recognise=_is_workbook, open=_open)
