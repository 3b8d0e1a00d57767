"""Parquet: a file, a folder, a pattern, hive partitions.

All the files of a folder or a pattern are read as they are, without a check for overlaps. They must have the same
columns and types. A subfolder with a name such as `year=2001` becomes a column. An id such as `station=007` stays text,
and keeps its zeros.

Two rules for sheets also apply to parquet, unless you pass `wide=False`. Numbered columns of days, months or members
become rows, and such a table is read into memory. Periods in one label, such as `2022-01`, become `year` and `month`.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.registry import Format
from tableval.io.selection import Selection
from tableval.io.tabular.row_origins import ReadingOptions
from tableval.io.tabular.shaping import from_stored
from tableval.model.columns import role_of

_MARK = b"PAR1"


def scan_parquet(files: list[Path], root: Path | None = None) -> pl.LazyFrame:
    """The files as one table. Folders below `root` that are named `key=value` give it columns."""
    for file in files:
        _check_end(file)
    try:
        below_root = _partition_keys(files[0].relative_to(root)) if root else []
        table = pl.scan_parquet(files, glob=False, hive_partitioning=bool(below_root))
        schema = table.collect_schema()
        if not below_root:
            return table
        keys = _partition_keys(files[0])
        stored = pl.scan_parquet(files[0], glob=False).collect_schema()
        # A station's id is text: its leading zeros count.
        types = {key: stored.get(key, pl.String if role_of(key) == "station" else schema[key]) for key in keys}
        table = pl.scan_parquet(files, glob=False, hive_partitioning=True, hive_schema=types)
        return table.drop(key for key in keys if key not in below_root and key not in stored)
    except pl.exceptions.PolarsError as error:
        raise TablevalError(
            f"{root or files[0]} could not be read as parquet: {str(error).splitlines()[0]}\n"
            f"Check that {files[0].name} is whole, and copy or write it again if not."
        ) from error


def _check_end(path: Path) -> None:
    """A writer that is stopped leaves a file without its last bytes."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - len(_MARK), 0))
        if file.read() != _MARK:
            raise TablevalError(f"{path} could not be read as parquet: it is cut short. Copy or write it again.")


def _shaped(table: pl.LazyFrame, path: Path, selection: Selection, hints: ReadingOptions) -> pl.LazyFrame:
    shaped = from_stored(table, str(path), selection, hints)
    return selection.keep_columns(shaped.lazy())


def _partition_keys(file: Path) -> list[str]:
    return [folder.partition("=")[0] for folder in file.parent.parts if "=" in folder]


def _write_batches(batches: Iterable[pl.DataFrame], path: Path) -> None:
    from pyarrow.parquet import ParquetWriter

    with ExitStack() as stack:
        writer = None
        for batch in batches:
            table = batch.to_arrow()
            writer = writer or stack.enter_context(ParquetWriter(path, table.schema, compression="zstd"))
            writer.write_table(table)


FORMAT = Format(
    name="parquet",
    suffixes=(".parquet", ".parq", ".pq"),
    recognise=lambda file: file.begins_with(rb"PAR1[\x00-\x1f]"),
    open=lambda file, selection: _shaped(scan_parquet([file.path.absolute()]), file.path, selection, file.hints),
    open_many=lambda files, root, selection, hints: _shaped(
        scan_parquet(files, root), root or files[0], selection, hints
    ),
    write=pl.DataFrame.write_parquet,
    write_batches=_write_batches,
)
