"""Files to tables."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, did_you_mean
from tableval.core.frames import PathLike, collect
from tableval.io.assigning import add_constants, read_constants
from tableval.io.formats.cpt.fields import looks_like_cpt, read_cpt
from tableval.io.formats.delimited import split_cells
from tableval.io.formats.excel import read_sheet
from tableval.io.formats.parquet import find_files, scan_parquet
from tableval.io.formats.r_data import read_data_frame
from tableval.io.limits import check_memory
from tableval.io.registry import Format, find_format, read_bytes
from tableval.io.selection import Selection
from tableval.io.tabular.decoding import decode
from tableval.io.tabular.row_origins import Decimal, Hints, Wide
from tableval.io.tabular.shaping import from_columns, from_rows
from tableval.schema.columns import Names, role_of

_BYTES_PER_CELL = 8


def read_table(
    path: PathLike,
    *,
    variables: Names = None,
    bbox: Sequence[float] | None = None,
    years: Iterable[int] | None = None,
    assign: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Decimal = None,
    date_format: str | None = None,
    wide: Wide = None,
) -> pl.DataFrame:
    """Read parquet, CSV/TSV, Excel, NetCDF, CPT text or R data as a long table. The content decides the format.

    Parquet (a file, a folder or a pattern) comes back as stored. The others get the canonical names `lon`, `lat`,
    `station`, `member`, `lead_time`, and `year` with `month` or `season`, or `date`. Tercile probabilities become
    fractions and missing values null. docs/formats.md lists the layouts.

    To read a part:
        variables: the value columns to keep; the dimensions are always kept.
        bbox: (west, south, east, north) in degrees, edges included.
        years: a range or a list of years, or the tuple (first, last).

    For what the file does not say:
        assign: constant columns to add, such as {"year": 2022, "season": "MAM"}.
        sheet: the sheet of a workbook, or the data frame in an R file; by default the first.
        encoding: that of a text file that is not Unicode, such as "cp1251".
        decimal: "." or ",", where a number such as 1,234 could be read both ways.
        date_format: such as "%d/%m/%Y", where a date such as 01/02/2020 could be.
        wide: "station" if each column is a station; False to leave columns of months or stations as they are.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := Path(folder, "rain.csv")).write_text("ID;Year;Oct;Nov\\n0637;2020;81,5;-999\\n")
    ...     read_table(path).to_dict(as_series=False)
    {'station': ['0637', '0637'], 'year': [2020, 2020], 'month': [10, 11], 'value': [81.5, None]}
    """
    selection = Selection.of(variables, bbox, years)
    table = _open(path, selection, assign, Hints(sheet, encoding, decimal, date_format, wide))
    if isinstance(table, pl.DataFrame):
        return table
    height, width = collect(table.select(pl.len())).item(), len(table.collect_schema())
    check_memory(
        height * width * _BYTES_PER_CELL,
        f"{path} holds {height:,} rows of {width} columns",
        "Give a score the path itself, which it works through in parts, or select with variables=, bbox= or years=.",
    )
    return require_rows(collect(table), selection, path)


def scan_table(
    path: PathLike,
    *,
    variables: Names = None,
    bbox: Sequence[float] | None = None,
    years: Iterable[int] | None = None,
    assign: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Decimal = None,
    date_format: str | None = None,
    wide: Wide = None,
) -> pl.DataFrame | pl.LazyFrame:
    """As `read_table`, but parquet stays on disk, as a LazyFrame that scores work through in parts."""
    return _open(path, Selection.of(variables, bbox, years), assign, Hints(sheet, encoding, decimal, date_format, wide))


def _open(
    path: PathLike, selection: Selection, assign: Mapping[str, Any] | None, hints: Hints
) -> pl.DataFrame | pl.LazyFrame:
    constants = read_constants(assign)
    in_file, assigned = selection, set(map(role_of, constants))
    if "year" in assigned:
        # It is not in the file to select on.
        in_file = replace(selection, years=None)
    elif "season" in assigned:
        in_file = selection.with_next_years()
    try:
        whole = _read(_local_path(path), in_file, hints)
    except OSError as error:
        raise TablevalError(
            f"Cannot read {path}: {error.strerror or error}. Check that you may, and that no other program has it open."
        ) from error
    if not constants and selection.bbox is None and selection.years is None:
        return whole
    table = selection.keep_rows(add_constants(whole.lazy(), constants, path), path)
    return table if isinstance(whole, pl.LazyFrame) else require_rows(table.collect(), selection, path)


def _local_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise TablevalError(f"Expected the path of a file, but got {path!r}.")
    if re.match(r"\w{2,}://", str(path)):
        raise TablevalError(f"{path} is a web address. Download the file, and give its path.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on Excel's ~$ files)
    if not file.exists() and not re.search(r"[*?\[]", str(file)):
        neighbours = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        raise TablevalError(f"There is no file {path}.{did_you_mean(file.name, neighbours)}")
    if file.exists() and not (file.is_file() or file.is_dir()):
        raise TablevalError(f"{path} is a pipe or a device. Save its content to a file, and give that.")
    return file


def _read(path: Path, selection: Selection, hints: Hints) -> pl.DataFrame | pl.LazyFrame:
    # Absolute paths, because a lazy table may be run after a change of folder, or by another process.
    if not path.is_file():
        return selection.keep_columns(scan_parquet(*find_files(Path(os.path.abspath(path)))))  # noqa: PTH100
    found = find_format(path)
    if found == "parquet":
        return selection.keep_columns(scan_parquet([path.absolute()]))
    if found == "netcdf":
        from tableval.io.formats.netcdf.reading import read_netcdf

        return read_netcdf(path, selection)
    return _read_in_memory(path, found, selection, hints)


def _read_in_memory(path: Path, found: Format, selection: Selection, hints: Hints) -> pl.DataFrame:
    if found == "r":
        table = from_columns(*read_data_frame(path, hints.sheet), selection, hints)
    elif found == "excel":
        table = from_rows(read_sheet(path, hints.sheet), selection, hints)
    else:
        text = decode(read_bytes(path), path, hints.encoding)
        if looks_like_cpt(text):
            return read_cpt(text, path, selection)
        table = from_rows(split_cells(text, path), selection, hints)
    return selection.keep_columns(table.lazy()).collect()


def require_rows(table: pl.DataFrame, selection: Selection, path: PathLike) -> pl.DataFrame:
    asked = [name for name, value in (("bbox=", selection.bbox), ("years=", selection.years)) if value is not None]
    if table.is_empty() and asked:
        order = " The order of bbox= is west, south, east, north." if selection.bbox else ""
        raise TablevalError(f"No row of {path} lies within {' and '.join(asked)}. Widen the selection.{order}")
    return table
