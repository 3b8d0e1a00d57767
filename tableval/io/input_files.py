"""A path that is to be read, with what formats look at to recognise it."""

import bz2
import glob
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tableval.core.errors import TablevalError
from tableval.io.limits import check_memory, show_bytes
from tableval.io.tabular.decoding import decode
from tableval.io.tabular.row_origins import ReadingOptions

_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**24
# The peak of reading delimited text, as a multiple of its size.
_TEXT_MEMORY_FACTOR = 24


@dataclass
class InputFile:
    """The path may also be a folder or a pattern, whose `head` is empty."""

    path: Path
    hints: ReadingOptions = field(default_factory=ReadingOptions)

    @cached_property
    def head(self) -> bytes:
        return self.read_bytes(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf") if self.path.is_file() else b""

    def begins_with(self, pattern: bytes) -> bool:
        return bool(re.match(pattern, self.head, re.DOTALL))

    @cached_property
    def text(self) -> str:
        return self._decoded[0]

    @property
    def utf8(self) -> bytes:
        return self._decoded[1] or self.text.encode()

    @cached_property
    def _decoded(self) -> tuple[str, bytes | None]:
        """The text, and the file's bytes if they are its UTF-8."""
        text = decode(content := self.read_bytes(), self.path, self.hints.encoding)
        is_same = not self.hints.encoding and text.isascii() and len(text) == len(content) and b"\r" not in content
        return text, content if is_same else None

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
        if not self.begins_with(rb"PK\x03\x04"):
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
        with (self.unpacker or open)(path, "rb") as file:
            try:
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
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise TablevalError(f"{path} is damaged or cut short ({error}). Copy or download it again.") from error


def _check_text_size(path: Path, size: int, qualifier: str) -> None:
    check_memory(
        size * _TEXT_MEMORY_FACTOR,
        f"{path} is {show_bytes(size)}{qualifier}",
        "Split it, or convert plain CSV with polars.scan_csv(...).sink_parquet(...).",
    )


def list_files(path: Path) -> tuple[list[Path], Path]:
    """The files in a folder or of a pattern, and the folder that they were looked for in."""
    if path.is_dir():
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
    return visible, root
