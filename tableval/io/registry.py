"""What a file format declares, and which format a path has.

Each module or folder in `io/formats` holds one declaration, named `FORMAT`, and is found by being there. It imports
a heavy library only inside the function that needs it, because all are loaded to recognise any file.
"""

import os
import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TypeAlias

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.io import formats
from tableval.io.gridded.labelled import LabelledArray
from tableval.io.input_files import InputFile, list_files
from tableval.io.selection import Selection
from tableval.io.unread import refuse_if_known

Opened: TypeAlias = LabelledArray | pl.DataFrame | pl.LazyFrame
_TEXT_SUFFIXES = (".txt", ".dat", ".cpt")


@dataclass(frozen=True)
class Source:
    data: Opened
    units: Mapping[str, str] = field(default_factory=dict)  # by variable
    name: str = "The table"  # for messages

    @property
    def columns(self) -> list[str]:
        return list(self.data.columns if isinstance(self.data, LabelledArray) else self.data.collect_schema())


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    # Whether the content is of this format. None for the one format that takes all other text.
    recognise: Callable[[InputFile], bool] | None
    # It gives only the selected variables. It may leave the box and the years to the caller, who applies them again.
    # A table whose file states units comes as a Source.
    open: Callable[[InputFile, Selection], Opened | Source]
    # Only for a format with its own way to open several files, given the folder that they were found in.
    open_many: Callable[[list[Path], Path | None, Selection], Opened] | None = None
    write: Callable[[pl.DataFrame, Path], None] | None = None
    # One table that comes in parts with the same columns. Without it, the parts are first joined in memory.
    write_batches: Callable[[Iterable[pl.DataFrame], Path], None] | None = None
    # A text format is asked only when no other knows the file, since that needs the whole file decoded.
    is_text: bool = False
    may_be_compressed: bool = False


@cache
def all_formats() -> tuple[Format, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(formats.__path__))
    found = [import_module(f"{formats.__name__}.{name}").FORMAT for name in names]
    return tuple(sorted(found, key=lambda format_: format_.recognise is None))


def writers() -> dict[str, Format]:
    """The format of each suffix that a table can be written with."""
    return {suffix: format_ for format_ in all_formats() if format_.write for suffix in format_.suffixes}


def open_path(file: InputFile, selection: Selection) -> list[Source]:
    """A source for each file, unless their format joins them itself."""
    found = _recognised(file, as_text=False)
    if found is None:
        refuse_if_known(file)
        if not file.path.is_file():
            return _open_many(file, selection)
        _require_text(file)
        found = _recognised(file, as_text=True)
    assert found is not None
    if file.unpacker and not found.may_be_compressed:
        raise TablevalError(f"{file.path} is compressed. Unpack it first, with gunzip or 7-Zip.")
    return [_as_source(found.open(file, selection), file.path)]


def open_paths(files: list[InputFile], selection: Selection) -> list[Source]:
    if len(files) == 1:
        return open_path(files[0], selection)
    for format_ in all_formats():
        if format_.open_many and all(_recognised(file, as_text=False) is format_ for file in files):
            paths = list(dict.fromkeys(file.path.absolute() for file in files))
            return [_as_source(format_.open_many(paths, None, selection), files[0].path)]
    # A file need not have any of the years.
    return [source for file in files for source in open_path(file, replace(selection, years=None))]


def _as_source(opened: Opened | Source, path: Path) -> Source:
    if isinstance(opened, Source):
        return replace(opened, name=str(path))
    units = {name: own.units for name, own in opened.variables.items()} if isinstance(opened, LabelledArray) else {}
    return Source(opened, units, str(path))


def _recognised(file: InputFile, as_text: bool) -> Format | None:
    asked = (format_ for format_ in all_formats() if format_.is_text == as_text)
    return next((format_ for format_ in asked if not format_.recognise or format_.recognise(file)), None)


def _require_text(file: InputFile) -> None:
    if not file.head.strip():
        raise TablevalError(f"{file.path} is empty. Export or download it again.")
    for format_ in all_formats():
        is_named = not format_.is_text and file.path.suffix.casefold() in format_.suffixes
        if is_named and not re.search(rb"[,;\t].*[\r\n]", file.head):
            raise TablevalError(
                f"{file.path} is named as {format_.name} but is not, or is damaged. Export or download it again."
            )


def _open_many(folder: InputFile, selection: Selection) -> list[Source]:
    # Absolute, because a lazy table may be run after a change of folder, or by another process.
    paths, root = list_files(Path(os.path.abspath(folder.path)))  # noqa: PTH100
    for format_ in all_formats():
        if format_.open_many and (own := [path for path in paths if _is_named_as(path, format_)]):
            return [_as_source(format_.open_many(own, root, selection), folder.path)]
    by_format: dict[Format, list[Path]] = {}
    for path in paths:
        if found := _format_in_folder(InputFile(path, folder.hints)):
            by_format.setdefault(found, []).append(path)
    if not by_format:
        others = f", only {show_list([path.name for path in paths], 5)}" if paths else ""
        raise TablevalError(f"{folder.path} has no files of data{others}. Check the folder or the pattern.")
    if len(by_format) > 1:
        kinds = " and ".join(f"{format_.name} ({own[0].name})" for format_, own in by_format.items())
        raise TablevalError(f"{folder.path} has files of several formats: {kinds}. Give a pattern, such as '*.nc'.")
    (chosen,) = by_format.values()
    return open_paths([InputFile(path, folder.hints) for path in chosen], selection)


def _format_in_folder(file: InputFile) -> Format | None:
    """None for what lies beside the data, such as notes, scripts, pictures and indices."""
    path = file.path
    if re.match(r"~\$|(read_?me|licen[cs]e|changelog|notes?|md5sums?)\b", path.name, re.IGNORECASE):
        return None
    suffix = (Path(path.stem) if file.unpacker else path).suffix.casefold()
    named = next((format_ for format_ in all_formats() if suffix in format_.suffixes), None)
    if found := _recognised(file, as_text=False) or (named if named and not named.is_text else None):
        return found
    if named or suffix in _TEXT_SUFFIXES:
        return _recognised(file, as_text=True)
    return None


def _is_named_as(path: Path, format_: Format) -> bool:
    if path.suffix:
        return path.suffix.casefold() in format_.suffixes
    try:
        return _recognised(file := InputFile(path), as_text=False) is format_ and not file.unpacker
    except TablevalError:
        return False
