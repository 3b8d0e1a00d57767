"""Tables to files."""

from pathlib import Path

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Table
from tableval.io.atomic import replacing
from tableval.io.opening import as_frame
from tableval.io.registry import PARQUET_SUFFIXES
from tableval.io.tabular.numerals import MISSING_WORDS
from tableval.io.tabular.table_finding import NEEDS_APOSTROPHE

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_NETCDF_SUFFIXES = (".nc", ".nc4")
_BREAKS_A_CELL = '[",;|\t\r\n]'
# Text that would be read back as a number, a date or a truth value, unless its column is in quotes.
_LOOKS_TYPED = r"(?i)^([-+.]?\d|(true|false|inf|infinity)$)"


def write_table(df: Table, path: PathLike) -> None:
    """Write a table as parquet, CSV, TSV or NetCDF, by the path's suffix.

    A failure leaves no partial file, and an existing one as it was. Parquet keeps every type. In CSV, text that a
    spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off again.
    """
    suffix = Path(path).suffix.casefold()
    if suffix not in (*PARQUET_SUFFIXES, *_SEPARATORS, *_NETCDF_SUFFIXES):
        raise TablevalError(f"Cannot write {path}: end its name in .parquet, .csv (for Excel too), .tsv or .nc.")
    frame = as_frame(df)
    with replacing(path) as temporary:
        if suffix in _NETCDF_SUFFIXES:
            from tableval.io.formats.netcdf.writing import write_netcdf

            write_netcdf(frame, temporary)
        elif suffix in _SEPARATORS:
            text = csv_text(frame, _SEPARATORS[suffix])
            # Excel shows accents rightly only after a byte-order mark; plain files go without, for other tools' sake.
            temporary.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        else:
            try:
                frame.write_parquet(temporary)
            except pl.exceptions.PolarsError as error:
                raise TablevalError(f"Cannot write {path}: {str(error).splitlines()[0]}") from error


def csv_text(df: pl.DataFrame, separator: str = ",") -> str:
    """The table as CSV that is safe to open in a spreadsheet, with every digit of its numbers.

    >>> print(csv_text(pl.DataFrame({"region": ["=1+1", "a, b"], "igs": [-0.5, float("inf")]})), end="")
    region,igs
    '=1+1,-0.5
    "a, b",inf
    """
    header = separator.join(_text_cells(pl.Series(df.columns, dtype=pl.String), as_column=False))
    cells = pl.DataFrame({str(index): _cells(values) for index, values in enumerate(df)})
    if cells.is_empty():
        return header + "\n"
    # An empty line would be skipped on reading, and its row lost.
    missing = "NA" if cells.width == 1 else ""
    body = cells.write_csv(separator=separator, include_header=False, quote_style="never", null_value=missing)
    return f"{header}\n{body}"


def _cells(column: pl.Series) -> pl.Series:
    values = column.alias("value")
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise TablevalError(
            f"The column {column.name!r} is of type {values.dtype}, which CSV cannot hold. Drop it, or write parquet."
        )
    return _text_cells(values.cast(pl.String)) if values.dtype in (pl.String, pl.Categorical, pl.Enum) else values


def _text_cells(text: pl.Series, as_column: bool = True) -> pl.Series:
    safe = text.str.replace(f"^({NEEDS_APOSTROPHE})", "'${1}")
    quoted = '"' + safe.str.replace_all('"', '""', literal=True) + '"'
    if as_column and (text.str.contains(_LOOKS_TYPED) | text.str.contains(MISSING_WORDS)).any():
        return quoted
    return quoted.zip_with(safe.str.contains(_BREAKS_A_CELL).fill_null(False), safe)
