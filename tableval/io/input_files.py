"""A path that is to be read: the files that it stands for, and what formats look at to recognise one."""

import bz2
import contextlib
import glob
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tableval.core.errors import TablevalError, show_list
from tableval.core.log import Caution, Step, emit
from tableval.io.limits import check_memory, check_unpacked_size, show_bytes
from tableval.io.tabular.decoding import decode, plain_ascii
from tableval.io.tabular.row_origins import ReadingOptions

if TYPE_CHECKING:
    from tableval.io.archives import Unpacked

_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEAD_BYTES = 4096
_BEGINNING = 1_000_000
_CHUNK_BYTES = 2**24
# The peak of reading delimited text, as a multiple of its size.
_TEXT_MEMORY_FACTOR = 24

_SIGNATURES = {
    rb"BUFR...[\x02-\x04]": ("BUFR", "Extract a table from it with pdbufr, and save that as CSV."),
    rb"\x0e\x03\x13\x01": ("HDF4", "Convert it with `gdal_translate -of netCDF in.hdf out.nc`."),
    rb"(?i)dset\s+\S+\s*\n": ("a GrADS control file", "Convert it with `cdo -f nc import_binary in.ctl out.nc`."),
    rb"ARROW1": ("Arrow (Feather)", "Open it with polars.read_ipc() and pass that table."),
    rb"MATLAB \d\.\d MAT": ("MATLAB data", "Save it from MATLAB with writetable() as CSV."),
    rb"SQLite format 3": ("an SQLite database", "Export the table as CSV."),
    rb"\$FL[23]|<stata_dta>": ("SPSS or Stata data", "Export it from there as CSV."),
    rb"\x93NUMPY": ("a NumPy array", "Give it coordinates in xarray and pass it to from_xarray()."),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a PDF or a picture", "Ask its publisher for the numbers as CSV or NetCDF."),
    rb"\x00\x00\x27\x0a": ("a shapefile's index", "Name the .shp file beside it."),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", "It is not GeoJSON. Open it with polars.read_json()."),
    rb"(?i)\s*<(!doctype|html|\?xml|table)": (
        "a web page or XML",
        "If it was a download, that may have failed. If Excel opens it, save it from there as .xlsx.",
    ),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the real file with `git lfs pull`."),
}


@dataclass
class InputFile:
    """The path may also be a folder or a pattern, whose `head` is empty."""

    path: Path
    hints: ReadingOptions = field(default_factory=ReadingOptions)
    # Whether its name may give it a date. None leaves that to its format.
    is_dated_by_name: bool | None = None
    # The archive that held only this file, and whose name may have the date.
    named_after: Path | None = None
    # The content of the archive that it lies in.
    unpacked: "Unpacked | None" = None
    # Shared by the files that are read together.
    emitted: set[Step | Caution] = field(default_factory=set)

    def emit_once(self, message: Step | Caution) -> None:
        if message not in self.emitted:
            self.emitted.add(message)
            emit(message)

    @cached_property
    def head(self) -> bytes:
        return self.read_bytes(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf") if self.path.is_file() else b""

    def begins_with(self, pattern: bytes) -> bool:
        return bool(re.match(pattern, self.head, re.DOTALL))

    @cached_property
    def text(self) -> str:
        return self._content if isinstance(self._content, str) else self._content.decode()

    @property
    def beginning(self) -> str:
        """The first million letters of the text."""
        start = self._content[:_BEGINNING]
        return start if isinstance(start, str) else start.decode()

    @property
    def utf8(self) -> bytes:
        return self._content.encode() if isinstance(self._content, str) else self._content

    @cached_property
    def _content(self) -> str | bytes:
        """The text; as bytes if it is plain ASCII, which the quick way through CSV never has to decode."""
        content = self.read_bytes()
        plain = None if self.hints.encoding else plain_ascii(content)
        return decode(content, self.path, self.hints.encoding) if plain is None else plain

    @cached_property
    def unpacker(self) -> Callable[..., Any] | None:
        """How to open the file, if it is compressed."""
        if not self.path.is_file():
            return None
        with self.path.open("rb") as file:
            head = file.read(8)
        return next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), None)

    @cached_property
    def zip_members(self) -> list[str] | None:
        if not self.begins_with(rb"PK(\x03\x04|\x05\x06)"):
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:
                return archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise TablevalError(
                f"{self.path} is a damaged or incomplete workbook or zip archive. Copy it again."
            ) from error

    def read_bytes(self, most: int | None = None) -> bytes:
        """The content, unpacked if it is compressed: the first `most` bytes, or all that memory allows."""
        path = self.path
        with self._opened() as file:
            if most is not None:
                return file.read(most)
            chunks, size = [], 0
            _check_text_size(path, path.stat().st_size, "")
            if not self.unpacker:
                return file.read()
            while chunk := file.read(_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                _check_text_size(path, size, " or more when unpacked")
            return b"".join(chunks)

    def check_unpacks(self) -> None:
        """Raise if a compressed file is damaged or unpacks to too much. Its checksum stands at its very end."""
        packed, size = self.path.stat().st_size, 0
        with self._opened() as file:
            while chunk := file.read(_CHUNK_BYTES):
                check_unpacked_size(self.path, packed, size := size + len(chunk))

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        with (self.unpacker or open)(self.path, "rb") as file:
            try:
                yield file
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise TablevalError(
                    f"{self.path} is damaged or cut short ({error}). Copy or download it again."
                ) from error


def _check_text_size(path: Path, size: int, qualifier: str) -> None:
    check_memory(
        size * _TEXT_MEMORY_FACTOR,
        f"{path} is {show_bytes(size)}{qualifier}",
        "Split it, or convert plain CSV with polars.scan_csv(...).sink_parquet(...).",
    )


def list_files(path: Path, is_store: Callable[[Path], bool]) -> tuple[list[Path], Path]:
    """The files in a folder or of a pattern, and the folder that they were looked for in.

    A store is a folder that holds one data set. It is listed in place of its files.
    """

    def below(entry: Path) -> Iterator[Path]:
        if entry.is_file() or (entry.is_dir() and is_store(entry)):
            yield entry
        elif entry.is_dir():
            for child in entry.iterdir():
                if not (_is_hidden(child.name) or (child.is_symlink() and child.is_dir())):
                    yield from below(child)

    matches, root = _matches(path)
    visible = [match for match in matches if not any(map(_is_hidden, match.relative_to(root).parts))]
    found = {file for match in visible for file in below(match)}
    stores = {file for file in found if file.is_dir()}
    return sorted(file for file in found if stores.isdisjoint(file.parents)), root


def holds_file(path: Path, file: Path) -> bool:
    """Whether an existing file is this one, or lies in this folder or pattern, under whatever name or link."""
    if not file.exists():
        return False
    waiting, seen = _matches(path.absolute())[0], set()
    while waiting:
        entry = waiting.pop()
        try:
            if entry.samefile(file):
                return True
            if entry.is_dir() and (real := os.path.realpath(entry)) not in seen:
                seen.add(real)
                waiting.extend(entry.iterdir())
        except OSError:  # a broken link, or a folder that may not be read
            continue
    return False


def _matches(path: Path) -> tuple[list[Path], Path]:
    # What exists is no pattern, even if its name has brackets.
    if path.exists():
        return [path], path if path.is_dir() else path.parent
    root = next((parent for parent in path.parents if parent.is_dir()), Path(path.anchor))
    return [root / match for match in glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)], root  # noqa: PTH207


def _is_hidden(name: str) -> bool:
    """Spark and others keep their records in names that begin with _ or a dot."""
    return name[0] in "._"


def refuse_if_known(file: InputFile) -> None:
    path = file.path
    if (names := file.zip_members) is not None:
        raise TablevalError(f"{path} is a document that holds {show_list(names, 5)}. Save its table as CSV.")
    for signature, (name, remedy) in _SIGNATURES.items():
        if file.begins_with(signature):
            raise TablevalError(f"{path} is {name}, which is not read as a table. {remedy}")


def require_extra(library: str, format_name: str, path: Path) -> None:
    try:
        import_module(library)
    except ImportError as error:
        raise TablevalError(
            f'{path} is {format_name}, which needs the library {library}. Install it with: pip install "tableval[all]"'
        ) from error
