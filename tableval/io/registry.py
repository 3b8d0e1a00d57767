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
from tableval.core.events import Step, emit, listening
from tableval.core.language import Text
from tableval.io import formats
from tableval.io.gridded.labelled import LabelledArray
from tableval.io.input_files import InputFile, list_files
from tableval.io.selection import Selection
from tableval.io.unread import refuse_if_known

Opened: TypeAlias = LabelledArray | pl.DataFrame | pl.LazyFrame
_TEXT_SUFFIXES = (".txt", ".dat")


@dataclass(frozen=True)
class FilesSkipped(Step):
    folder: str
    names: list[str]
    text = Text("{folder}: skipped {names:list}, which are not files of data.")


@dataclass(frozen=True)
class Source:
    data: Opened
    units: Mapping[str, str] = field(default_factory=dict)  # by variable
    name: str = "The table"  # for messages
    degrees_of_freedom: Mapping[str, float] = field(default_factory=dict)  # by variable, for an error variance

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
    # In a folder that also has other data, its files are skipped.
    lies_beside_data: bool = False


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
    files = list({file.path.resolve(): file for file in files}.values())
    if len(files) == 1:
        return open_path(files[0], selection)
    for format_ in all_formats():
        if format_.open_many and all(_recognised(file, as_text=False) is format_ for file in files):
            paths = [file.path.absolute() for file in files]
            return [_as_source(format_.open_many(paths, None, selection), files[0].path)]
    sources: list[Source] = []
    for file in files:
        # A file need not have any of the years. The copy takes its text with it when it goes.
        for source in open_path(replace(file), replace(selection, years=None)):
            sources.append(_sharing_places(source, sources[-1]) if sources else source)
    return sources


def _sharing_places(source: Source, other: Source) -> Source:
    """Hundreds of files on a fine grid would otherwise each keep, and send to a worker, their own list of its cells."""
    ours, theirs = source.data, other.data
    if isinstance(ours, LabelledArray) and isinstance(theirs, LabelledArray):
        labels = theirs.place_labels
        return replace(source, data=replace(ours, place_labels=labels)) if ours.place_labels.equals(labels) else source
    return source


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
    return open_paths([InputFile(path, folder.hints) for path in _data_files(folder, paths, root)], selection)


def _data_files(folder: InputFile, paths: list[Path], root: Path) -> list[Path]:
    """Without what lies beside the data, such as notes, scripts, pictures and indices."""
    # A format may keep one data set as a folder.
    parents = {parent for path in paths for parent in path.parents if root in parent.parents}
    stores = {parent for parent in parents if _recognised(InputFile(parent), as_text=False)}
    paths = sorted({next((own for own in reversed(path.parents) if own in stores), path) for path in paths})
    formats_of = {path: _format_in_folder(InputFile(path, folder.hints)) for path in paths}
    if not any(formats_of.values()):
        for path in paths:
            refuse_if_known(InputFile(path))
    if any(found and found.recognise for found in formats_of.values()):
        notes = [path for path, found in formats_of.items() if found and not found.recognise and path.suffix == ".txt"]
        formats_of |= dict.fromkeys(notes)
    if any(found and not found.lies_beside_data and path.suffix != ".txt" for path, found in formats_of.items()):
        formats_of |= {path: None for path, found in formats_of.items() if found and found.lies_beside_data}
    examples = {found.name: path.name for path, found in reversed(formats_of.items()) if found}
    if not examples:
        others = f", only {show_list([path.name for path in paths], 5)}" if paths else ""
        raise TablevalError(f"{folder.path} has no files of data{others}. Check the folder or the pattern.")
    if len(examples) > 1:
        kinds = " and ".join(f"{format_} ({name})" for format_, name in examples.items())
        raise TablevalError(f"{folder.path} has files of several formats: {kinds}. Give a pattern, such as '*.nc'.")
    if skipped := [path.name for path, found in formats_of.items() if not found]:
        emit(FilesSkipped(str(folder.path), skipped))
    return [path for path, found in formats_of.items() if found]


def _format_in_folder(file: InputFile) -> Format | None:
    path = file.path
    if re.match(r"~\$|(read_?me|licen[cs]e|changelog|notes?|md5sums?)\b", path.name, re.IGNORECASE):
        return None
    suffix = (Path(path.stem) if file.unpacker else path).suffix.casefold()
    named = next((format_ for format_ in all_formats() if suffix in format_.suffixes), None)
    # A damaged file is not skipped, but refused when it is opened.
    if found := _recognised(file, as_text=False) or (named if named and not named.is_text else None):
        return found
    is_table = bool(named) or suffix in _TEXT_SUFFIXES
    if not (is_table or file.head.isascii()):
        return None
    try:
        with listening():  # the encoding is doubted when the file is read
            found = _recognised(file, as_text=True)
    except TablevalError:
        if is_table:
            raise
        return None
    return found if is_table or (found and found.recognise) else None


def _is_named_as(path: Path, format_: Format) -> bool:
    if path.suffix:
        return path.suffix.casefold() in format_.suffixes
    try:
        return _recognised(file := InputFile(path), as_text=False) is format_ and not file.unpacker
    except TablevalError:
        return False
