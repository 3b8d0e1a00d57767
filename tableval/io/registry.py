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
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import collecting, emit, log_step
from tableval.core.progress import track
from tableval.io import formats
from tableval.io.archives import Unpacked, is_archive, unpack
from tableval.io.input_files import InputFile, list_files, refuse_if_known
from tableval.io.selection import Selection
from tableval.io.tabular.row_origins import ReadingOptions
from tableval.io.time.files import is_start, named_period, with_period
from tableval.model.cube import Cube
from tableval.model.quantities import units_in_full

Opened: TypeAlias = Cube | pl.DataFrame | pl.LazyFrame
_LONG_SERIES = 20  # files
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_TEXT_SUFFIXES = (".txt", ".dat")
# Overviews and masks are themselves TIFF files.
_CLUTTER = re.compile(
    r"~\$|(read_?me|licen[cs]e|changelog|notes?|md5sums?)\b|thumbs\.db|.*\.(ovr|msk|aux|rrd|tfw|prj)$", re.IGNORECASE
)
_FILES_SKIPPED = Text("{folder}: skipped {names:list}, which are not files of data.")


@dataclass(frozen=True)
class Source:
    data: Opened
    units: Mapping[str, str] = field(default_factory=dict)  # by variable
    name: str = "The table"  # for messages
    degrees_of_freedom: Mapping[str, float] = field(default_factory=dict)  # by variable, for an error variance
    file_count: int = 1

    @property
    def columns(self) -> list[str]:
        return list(self.data.columns if isinstance(self.data, Cube) else self.data.collect_schema())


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
    open_many: Callable[[list[Path], Path | None, Selection, ReadingOptions], Opened] | None = None
    # Only for a format that can open a long series of dated files without looking into each. None declines.
    open_series: Callable[[list[InputFile], Selection], Cube | None] | None = None
    write: Callable[[pl.DataFrame, Path], None] | None = None
    # One table that comes in parts with the same columns. Without it, the parts are first joined in memory.
    write_batches: Callable[[Iterable[pl.DataFrame], Path], None] | None = None
    # A text format is asked only when no other knows the file, since that needs the whole file decoded.
    is_text: bool = False
    may_be_compressed: bool = False
    # Whether even a single file takes its date from its name. Among several files, those of any format do.
    is_dated_by_name: bool = False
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
        if is_archive(file):
            return _open_archive(file, selection)
        refuse_if_known(file)
        if not file.path.is_file():
            return _open_many(file, selection)
        _require_text(file)
        found = _recognised(file, as_text=True)
    assert found is not None
    if file.unpacker and not found.may_be_compressed:
        raise TablevalError(f"{file.path} is compressed. Unpack it first, with gunzip or 7-Zip.")
    return [_open_dated(found, file, selection)]


def open_paths(files: list[InputFile], selection: Selection) -> list[Source]:
    files = list({file.path.resolve(): file for file in files}.values())
    if len(files) == 1:
        return open_path(files[0], selection)
    for format_ in all_formats():
        if format_.open_many and all(_recognised(file, as_text=False) is format_ for file in files):
            paths = [file.path.absolute() for file in files]
            return [as_source(format_.open_many(paths, None, selection, files[0].hints), files[0].path)]
    if len(files) >= _LONG_SERIES and (series := _open_series(files, selection)):
        return [series]
    sources: list[Source] = []
    for file in track(files, len(files), "Opening files"):
        # A file need not have any of the years. The copy takes its text with it when it goes.
        for source in open_path(_one_of_many(file), replace(selection, years=None)):
            sources.append(_sharing_places(source, sources[-1]) if sources else source)
    return sources


def _open_series(files: list[InputFile], selection: Selection) -> Source | None:
    format_ = _named_as_series(files[0].path)
    if not (format_ and format_.open_series) or files[0].is_dated_by_name is False:
        return None
    cube = format_.open_series(files, selection)
    return replace(as_source(cube, files[0].path), file_count=len(files)) if cube else None


def _named_as_series(path: Path) -> Format | None:
    name = path.name.casefold().removesuffix(".gz")
    return next((format_ for format_ in all_formats() if format_.open_series and name.endswith(format_.suffixes)), None)


def _one_of_many(file: InputFile) -> InputFile:
    return replace(file, is_dated_by_name=file.is_dated_by_name is not False)


def _open_dated(format_: Format, file: InputFile, selection: Selection) -> Source:
    source = as_source(format_.open(file, selection), file.path)
    is_dated = format_.is_dated_by_name if file.is_dated_by_name is None else file.is_dated_by_name
    if not is_dated or isinstance(source.data, pl.LazyFrame) or not (period := named_period(file, source.columns)):
        return source
    if isinstance(source.data, Cube) and is_start(period, source.columns):
        # Only the file knows the units of its leads.
        return as_source(format_.open(file, replace(selection, start=period.start)), file.path)
    return replace(source, data=with_period(source.data, period, file))


def _open_archive(file: InputFile, selection: Selection) -> list[Source]:
    if file.unpacked:
        raise TablevalError(f"{file.path} is an archive inside an archive. Unpack the outer one, and give the folder.")
    unpacked = unpack(file.path)
    content = replace(file, path=unpacked.folder, named_after=file.path, unpacked=unpacked)
    try:
        with collecting() as messages:
            sources = open_path(content, selection)
    except BaseException as error:
        unpacked.remove()
        if isinstance(error, TablevalError):
            error.args = tuple(unpacked.as_given(part) if isinstance(part, str) else part for part in error.args)
        raise
    for message in messages:
        texts = {name: unpacked.as_given(value) for name, value in vars(message).items() if isinstance(value, str)}
        emit(message.with_fields(**texts))
    return [_holding(source, unpacked) for source in sources]


def _holding(source: Source, unpacked: Unpacked) -> Source:
    name = unpacked.as_given(source.name)
    if isinstance(source.data, pl.LazyFrame):
        # polars builds new queries from it, and none of them can refer to the folder.
        unpacked.keep_until_exit()
    return replace(source, name=name)


def _sharing_places(source: Source, other: Source) -> Source:
    """Hundreds of files on a fine grid would otherwise each keep, and send to a worker, their own list of its cells."""
    ours, theirs = source.data, other.data
    if not (isinstance(ours, Cube) and isinstance(theirs, Cube)) or ours.places is theirs.places:
        return source
    if ours.places.frame.equals(theirs.places.frame) and ours.places.keys.equals(theirs.places.keys):
        return replace(source, data=replace(ours, places=theirs.places))
    return source


def as_source(opened: Opened | Source, path: Path | str) -> Source:
    if isinstance(opened, Source):
        return replace(opened, name=str(path))
    variables = opened.variables if isinstance(opened, Cube) else {}
    units = {name: units_in_full(variable) for name, variable in variables.items()}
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
    paths, root = list_files(Path(os.path.abspath(folder.path)), _is_store)  # noqa: PTH100
    for format_ in all_formats():
        if format_.open_many and (parts := [path for path in paths if _is_named_as(path, format_)]):
            return [as_source(format_.open_many(parts, root, selection, folder.hints), folder.path)]
    files = [replace(folder, path=path) for path in _data_files(folder, paths)]
    if len(files) > 1:
        return open_paths([replace(file, named_after=None) for file in files], selection)
    # A file that is alone in an archive is read as it would be outside it.
    return open_path(files[0] if folder.unpacked else _one_of_many(files[0]), selection)


def _is_store(folder: Path) -> bool:
    return _recognised(InputFile(folder), as_text=False) is not None


def _data_files(folder: InputFile, paths: list[Path]) -> list[Path]:
    """Without what lies beside the data, such as notes, scripts, pictures and indices."""
    formats_of = {path: _format_in_folder(InputFile(path, folder.hints)) for path in paths}
    rest = (InputFile(path) for path, found in formats_of.items() if not (found or _CLUTTER.match(path.name)))
    archives = [file for file in rest if _is_archive_in_folder(file)]
    if not any(formats_of.values()):
        if archives:
            return [file.path for file in archives]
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
    # The Copernicus store zips some downloads and not others.
    format_ = next(filter(None, formats_of.values()))
    names = {path.name for path in paths}
    for archive in archives:
        members = map(PurePosixPath, archive.zip_members or ())
        new = [member for member in members if member.name not in names and not member.name.startswith(".")]
        if any(member.suffix in format_.suffixes for member in new):
            formats_of[archive.path] = format_
    if skipped := [path.name for path, found in formats_of.items() if not found]:
        log_step(_FILES_SKIPPED, folder=str(folder.path), names=skipped)
    return [path for path, found in formats_of.items() if found]


def _is_archive_in_folder(file: InputFile) -> bool:
    if file.path.suffix.casefold() == ".zip" and file.zip_members is None:
        raise TablevalError(f"{file.path} is named as a zip archive but is not, or is damaged. Download it again.")
    return is_archive(file)


def _format_in_folder(file: InputFile) -> Format | None:
    path = file.path
    if _CLUTTER.match(path.name):
        return None
    if series := _named_as_series(path):  # without opening each of thousands
        return series
    suffix = (
        Path(path.stem) if file.unpacker or path.suffix.casefold() in _PACKED_SUFFIXES else path
    ).suffix.casefold()
    named = next((format_ for format_ in all_formats() if suffix in format_.suffixes), None)
    # A damaged file is not skipped, but refused when it is opened.
    if found := _recognised(file, as_text=False) or (named if named and not named.is_text else None):
        return found
    is_table = bool(named) or suffix in _TEXT_SUFFIXES
    if not (is_table or file.head.isascii()):
        return None
    try:
        with collecting():  # the encoding is warned of when the file is read
            found = _recognised(file, as_text=True)
    except TablevalError:
        if is_table:
            raise
        return None
    return found if is_table or (found and found.recognise) else None


def _is_named_as(path: Path, format_: Format) -> bool:
    if path.suffix or path.is_dir():
        return path.suffix.casefold() in format_.suffixes
    try:
        return _recognised(file := InputFile(path), as_text=False) is format_ and not file.unpacker
    except TablevalError:
        return False
