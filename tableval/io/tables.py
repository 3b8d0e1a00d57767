"""Files as long tables."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from tableval.core.errors import TablevalError, did_you_mean
from tableval.core.frames import PathLike, collect
from tableval.core.public import public
from tableval.io.archives import removing_unpacked
from tableval.io.assigning import add_constants, read_constants
from tableval.io.combining import combine, stack_tables, units_mismatch
from tableval.io.gridded.storage import as_rows
from tableval.io.input_files import InputFile
from tableval.io.limits import check_memory
from tableval.io.registry import Opened, Source, open_paths
from tableval.io.selection import Selection
from tableval.io.stated_units import converted_rows
from tableval.io.tabular.row_origins import Decimal, ReadingOptions, Wide
from tableval.io.time.checks import check_years
from tableval.io.time.names import names_start
from tableval.io.time.tables import with_targets
from tableval.model.columns import SPACE, TIME_OF_YEAR, Names, role_of
from tableval.model.cube import Cube
from tableval.model.units import require_units

READING_ARGUMENTS = {
    "path": "A file of any format on the formats page. Its content decides the format, not its name. It may "
    "also be a zip archive, a folder, a pattern or a list of files, which are read as one data set.",
    "variables": "The value columns to keep. The dimensions are always kept.",
    "bbox": "Keep only the places in the box (west, south, east, north), in degrees. Its edges are included.",
    "years": "Keep only these years: a range, a list, or the tuple (first, last).",
    "assign": 'Constant columns for what the file does not say, such as `{"year": 2022, "season": "MAM"}`.',
    "units": 'Convert the values from the units that the file states to these, such as `"degC"` or `"mm/day"`. '
    '`"mm"` is the total over each row\'s own period.',
    "sheet": "The sheet of a workbook, or the data frame in an R file. By default it is the first. It also "
    "chooses the layer, where a file of polygons has several.",
    "encoding": 'The encoding of a text file that is not Unicode, such as `"cp1251"`.',
    "decimal": 'The decimal mark, `"."` or `","`. Needed only where a number such as 1,234 can be read in two ways.',
    "date_format": 'Such as `"%d/%m/%Y"`. Needed only where a date such as 01/02/2020 can be read in two ways.',
    "wide": 'What the columns stand for, where the file does not show it: `"station"`, or for numbered columns '
    '`"member"`, `"day"` or `"month"`. `False` leaves the columns as they are.',
}
Paths: TypeAlias = PathLike | Sequence[PathLike]
_BYTES_PER_CELL = 8


class NoRows(TablevalError):
    """The selection leaves nothing."""


@public(READING_ARGUMENTS)
def read_table(
    path: Paths,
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
    units: str | None = None,
) -> pl.DataFrame:
    """Read a file as a long table, with a row for each value.

    Returns:
        Parquet comes back as it is stored, except that numbered columns and labels such as 2022-01 are read as in a
        sheet. Other formats get the usual names `lon`, `lat`, `station`, `member` and
        `lead_time`, and the target period as `year` with `month` or `season`, or as `date`. Tercile probabilities
        become fractions in `below`, `normal` and `above`. Missing values become null.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (path := Path(folder, "rain.csv")).write_text("ID;Year;Oct;Nov\\n0637;2020;81,5;-999\\n")
        ...     read_table(path).to_dict(as_series=False)
        {'station': ['0637', '0637'], 'year': [2020, 2020], 'month': [10, 11], 'value': [81.5, None]}
    """
    selection = Selection.of(variables, bbox, years)
    with removing_unpacked():
        table = _table(path, selection, assign, ReadingOptions(sheet, encoding, decimal, date_format, wide), units)
        return table if isinstance(table, pl.DataFrame) else _collected(table, selection, path)


@public(READING_ARGUMENTS)
def scan_table(
    path: Paths,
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
    units: str | None = None,
) -> pl.DataFrame | pl.LazyFrame:
    """Open a file as a long table, and leave it on disk if it is parquet.

    Returns:
        For parquet a LazyFrame, which scores work through in parts, however large it is. For any other format, the
        table that `read_table` gives.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pl.DataFrame({"year": [2019, 2020], "rain": [64, 81]}).write_parquet(Path(folder, "rain.parquet"))
        ...     scan_table(folder, years=[2020]).collect().rows()
        [(2020, 81)]
    """
    hints = ReadingOptions(sheet, encoding, decimal, date_format, wide)
    return _table(path, Selection.of(variables, bbox, years), assign, hints, units)


def open_files(
    path: Paths,
    *,
    variables: Names = None,
    bbox: Sequence[float] | None = None,
    years: Iterable[int] | None = None,
    assign: Mapping[str, Any] | None = None,
    **hints: Any,
) -> list[Source]:
    """As `scan_table`, but gridded files stay cubes, whose values are not yet read."""
    selection = replace(Selection.of(variables, bbox, years), is_for_scoring=True)
    return _open(path, selection, assign, ReadingOptions(**hints))


def is_paths(value: Any) -> bool:
    paths = value if isinstance(value, list | tuple) and value else [value]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def _table(
    path: Paths, selection: Selection, assign: Mapping[str, Any] | None, hints: ReadingOptions, units: str | None
) -> pl.DataFrame | pl.LazyFrame:
    target = require_units(units, "units")
    sources = _open(path, selection, assign, hints, any_units=target is not None)
    if target:
        sources = [Source(converted_rows(source, target), name=source.name) for source in sources]
    return as_rows(_as_one(sources))


def _collected(table: pl.LazyFrame, selection: Selection, path: Paths) -> pl.DataFrame:
    height, width = collect(table.select(pl.len())).item(), len(table.collect_schema())
    check_memory(
        height * width * _BYTES_PER_CELL,
        f"{_name(path)} holds {height:,} rows of {width} columns",
        "Give a score the path itself, which it works through in parts, or select with variables=, bbox= or years=.",
        arguments=["variables", "bbox", "years"],
    )
    return require_rows(collect(table), selection, _name(path))


def _as_one(sources: list[Source]) -> Opened:
    for source in sources[1:]:
        if fault := units_mismatch(sources[0], source):
            raise fault
    return sources[0].data if len(sources) == 1 else stack_tables(sources)


def _name(path: Paths) -> str:
    if isinstance(path, list | tuple):
        return f"{path[0]}" + f" (and {len(path) - 1:,} more)" * (len(path) > 1)
    return str(path)


def _open(
    path: Paths, selection: Selection, assign: Mapping[str, Any] | None, hints: ReadingOptions, any_units: bool = False
) -> list[Source]:
    constants = read_constants(assign)
    in_file, assigned = selection, set(map(role_of, constants))
    if "year" in assigned:
        # It is not in the file to select on.
        in_file = replace(selection, years=None)
    elif "season" in assigned:
        in_file = selection.with_next_years()
    periods = (values[0] for name, values in constants.items() if role_of(name) in TIME_OF_YEAR)
    hints = replace(hints, assigned_period=next(periods, None))
    paths: Sequence[Any] = path if isinstance(path, list | tuple) and path else [path]
    model = InputFile(Path(), hints, is_dated_by_name=False if assigned & {"year", "date"} else None)
    try:
        files = open_paths([replace(model, path=local_path(given)) for given in paths], in_file)
    except OSError as error:
        raise TablevalError(
            f"Cannot read {error.filename or _name(path)}: {error.strerror or error}. Check that you may, and that no "
            "other program has it open."
        ) from error
    sources, faults = [], []
    for source in combine(files, _name(path), any_units):
        try:
            data = with_target_periods(source.data, _name(path), hints.date_format)
            if not isinstance(data, pl.LazyFrame) and "year" not in assigned:
                check_years(data.layers.frame if isinstance(data, Cube) else data, _name(path))
            sources.append(replace(source, data=_selected(data, constants, selection, _name(path))))
        except NoRows as fault:
            faults.append(fault)
    if not sources:
        raise faults[0]
    return sources


def with_target_periods(data: Opened, name: str, date_format: str | None = None) -> Opened:
    """With the period that each forecast is for, where only its start and lead are given."""
    if isinstance(data, pl.DataFrame):
        return with_targets(data, name, date_format)
    if isinstance(data, Cube) and any(map(names_start, data.layers.frame.columns)):
        return data.query_layers(lambda layers: with_targets(layers, name))
    return data


def _selected(whole: Opened, constants: dict[str, pl.Series], selection: Selection, path: PathLike) -> Opened:
    if not constants and selection.bbox is None and selection.years is None:
        return whole
    if isinstance(whole, Cube):
        if not any(role_of(name) in SPACE or (role_of(name) or name) in _meanings(whole) for name in constants):
            return _narrowed(whole, constants, selection, path)
        # What is assigned is no label of a layer.
        whole = as_rows(whole)
    table = selection.keep_rows(add_constants(whole.lazy(), constants, path), path)
    return table if isinstance(whole, pl.LazyFrame) else require_rows(table.collect(), selection, path)


def _meanings(cube: Cube) -> set[str]:
    return {role_of(name) or name for name in cube.variables}


def _narrowed(cube: Cube, constants: dict[str, pl.Series], selection: Selection, path: PathLike) -> Cube:
    cube = cube.query_layers(lambda layers: add_constants(layers, constants, path))
    # An argument that finds no column is refused with the names of all.
    selection.keep_rows(pl.LazyFrame(schema=cube.schema), path)
    cube = cube.query_layers(lambda layers: replace(selection, bbox=None).keep_rows(layers, path))
    cube = cube.query_places(lambda places: replace(selection, years=None).keep_rows(places, path))
    for labels in (cube.places.frame, cube.layers.frame):
        require_rows(labels, selection, path)
    return cube


def local_path(path: PathLike) -> Path:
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


def require_rows(table: pl.DataFrame, selection: Selection, path: PathLike) -> pl.DataFrame:
    asked = [name for name in ("bbox", "years") if getattr(selection, name) is not None]
    if not table.height and asked:
        order = " The order of bbox= is west, south, east, north." if selection.bbox else ""
        raise NoRows(
            f"No row of {path} lies within {'= and '.join(asked)}=. Widen the selection.{order}", arguments=asked
        )
    return table
