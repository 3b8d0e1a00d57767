"""A path that is to be read, with what formats look at to recognise it."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tableval.core.errors import TablevalError
from tableval.core.log import Caution, Step, emit
from tableval.io.limits import check_memory, check_unpacked_size, show_bytes
from tableval.io.tabular.decoding import decode, plain_ascii
from tableval.io.tabular.row_origins import ReadingOptions

_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEAD_BYTES = 4096
_BEGINNING = 1_000_000
_CHUNK_BYTES = 2**24
# The peak of reading delimited text, as a multiple of its size.
_TEXT_MEMORY_FACTOR = 24


@dataclass
class InputFile:
    """The path may also be a folder or a pattern, whose `head` is empty."""

    path: Path
    hints: ReadingOptions = field(default_factory=ReadingOptions)
    # Whether its name may give it a date. None leaves that to its format.
    is_dated_by_name: bool | None = None
    # The archive that held only this file, and whose name may have the date.
    named_after: Path | None = None
    is_unpacked: bool = False
    # Shared by the files that are read together.
    told: set[Step | Caution] = field(default_factory=set)

    def tell_once(self, event: Step | Caution) -> None:
        if event not in self.told:
            self.told.add(event)
            emit(event)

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
