"""What a file format declares, and which format a path has.

Each module or folder in `io/formats` holds one declaration, named `FORMAT`, and is found by being there. It imports
a heavy library only inside the function that needs it, because all are loaded to recognise any file.
"""

import os
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    # Whether the content is of this format. None for the one format that takes all other text.
    recognise: Callable[[InputFile], bool] | None
    # It gives only the selected variables. It may leave the box and the years to the caller, who applies them again.
    open: Callable[[InputFile, Selection], Opened]
    # Several files as one source, given the folder that they were found in.
    open_many: Callable[[list[Path], Path, Selection], Opened] | None = None
    write: Callable[[pl.DataFrame, Path], None] | None = None
    # A text format is asked only when no other knows the file, since that needs the whole file decoded.
    is_text: bool = False
    may_be_compressed: bool = False


@cache
def all_formats() -> tuple[Format, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(formats.__path__))
    found = [import_module(f"{formats.__name__}.{name}").FORMAT for name in names]
    return tuple(sorted(found, key=lambda format_: format_.recognise is None))


def writers() -> dict[str, Callable[[pl.DataFrame, Path], None]]:
    """The writer of each suffix that a table can be written with."""
    return {suffix: format_.write for format_ in all_formats() if format_.write for suffix in format_.suffixes}


def open_path(file: InputFile, selection: Selection) -> Opened:
    found = _recognised(file, as_text=False)
    if found is None:
        refuse_if_known(file)
        if not file.path.is_file():
            return _open_many(file.path, selection)
        _require_text(file)
        found = _recognised(file, as_text=True)
    assert found is not None
    if file.unpacker and not found.may_be_compressed:
        raise TablevalError(f"{file.path} is compressed. Unpack it first, with gunzip or 7-Zip.")
    return found.open(file, selection)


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


def _open_many(path: Path, selection: Selection) -> Opened:
    # Absolute, because a lazy table may be run after a change of folder, or by another process.
    files, root = list_files(Path(os.path.abspath(path)))  # noqa: PTH100
    for format_ in all_formats():
        if format_.open_many and (own := [file for file in files if _belongs(file, format_)]):
            return format_.open_many(own, root, selection)
    names = " or ".join(format_.name for format_ in all_formats() if format_.open_many)
    others = f", only {show_list([file.name for file in files], 5)}" if files else ""
    raise TablevalError(
        f"{path} has no {names} files{others}. Only {names} is read from a folder or a pattern: "
        f"name one file, or convert each to {names}."
    )


def _belongs(path: Path, format_: Format) -> bool:
    if path.suffix:
        return path.suffix.casefold() in format_.suffixes
    try:
        return _recognised(file := InputFile(path), as_text=False) is format_ and not file.unpacker
    except TablevalError:
        return False
