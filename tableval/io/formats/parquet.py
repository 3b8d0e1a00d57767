"""Parquet: a file, a folder, a pattern, hive partitions."""

import glob
from pathlib import Path

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.io.registry import PARQUET_SUFFIXES, find_format
from tableval.schema.columns import role_of


def find_files(path: Path) -> tuple[list[Path], Path]:
    """The parquet files in a folder or of a pattern, and the folder below which names are partitions."""
    if path.is_dir():
        if any((path / mark).exists() for mark in (".zgroup", "zarr.json")):
            raise TablevalError(
                f"{path} is a Zarr store. Open it with xarray.open_zarr() and pass it to from_xarray()."
            )
        root, found = path, list(path.rglob("*"))
    else:
        # A folder that exists is no pattern, even if its name has brackets.
        root = next(parent for parent in path.parents if parent.is_dir())
        matches = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        found = [file for match in matches for file in (root / match, *(root / match).rglob("*"))]
    # Spark and others keep their records in names that begin with _ or a dot.
    visible = sorted(
        {file for file in found if file.is_file() and not any(part[0] in "._" for part in file.relative_to(root).parts)}
    )
    files = [file for file in visible if file.suffix.casefold() in PARQUET_SUFFIXES or _is_bare_parquet(file)]
    if not files:
        others = f", only {show_list([file.name for file in visible], 5)}" if visible else ""
        raise TablevalError(
            f"{path} has no parquet files{others}. Only parquet is read from a folder or a pattern: "
            "name one file, or convert each to parquet."
        )
    return files, root


def scan_parquet(files: list[Path], root: Path | None = None) -> pl.LazyFrame:
    """The files as one table. Folders below `root` that are named `key=value` give it columns."""
    try:
        own = _partition_keys(files[0].relative_to(root)) if root else []
        table = pl.scan_parquet(files, glob=False, hive_partitioning=bool(own))
        schema = table.collect_schema()
        if not own:
            return table
        keys, stored = _partition_keys(files[0]), pl.scan_parquet(files[0], glob=False).collect_schema()
        # A station's id is text: its leading zeros count.
        types = {key: stored.get(key, pl.String if role_of(key) == "station" else schema[key]) for key in keys}
        table = pl.scan_parquet(files, glob=False, hive_partitioning=True, hive_schema=types)
        return table.drop(key for key in keys if key not in own and key not in stored)
    except pl.exceptions.PolarsError as error:
        raise TablevalError(
            f"{root or files[0]} could not be read as parquet: {str(error).splitlines()[0]}\n"
            f"Check that {files[0].name} is whole, and copy or write it again if not."
        ) from error


def _partition_keys(file: Path) -> list[str]:
    return [folder.partition("=")[0] for folder in file.parent.parts if "=" in folder]


def _is_bare_parquet(file: Path) -> bool:
    try:
        return not file.suffix and find_format(file) == "parquet"
    except TablevalError:
        return False
