"""Zip archives, unpacked into a temporary folder that lasts as long as something needs it.

A zip archive is read like the file or the folder inside it, also if it is named `.nc`, as some downloads are. A folder
of archives is one data set. In a folder that also has plain files, an archive is read if it holds other files of the
same format.

The archive is unpacked into the computer's temporary folder, and removed from there when the table has been read. A job
from `align(lazy=True)` keeps its files for as long as it exists. Zipped parquet that is left on disk, and a job that
was sent to other processes, keep them until Python ends. Workers on other machines cannot see that folder, so unpack
the archive for them.

You get an error if an archive is incomplete or encrypted, holds only other archives, has a name that points outside its
folder, or is packed by another method than the usual Deflate. These are the limits:

- It may hold 100,000 files.
- Unpacked, it must fit on the disk, and be no larger than the memory limit. Above 1 GB, it may be at most 200 times the
  size of the archive. The last two limits also hold for a `.tif.gz` file.
"""

import contextlib
import lzma
import os
import re
import shutil
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from tableval.core.errors import TablevalError
from tableval.io.disk import make_temporary_folder
from tableval.io.input_files import InputFile
from tableval.io.limits import check_unpacked_size, show_bytes

MOST_MEMBERS = 100_000
_CHUNK_BYTES = 2**20
_ENCRYPTED = 0x1
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_kept_until_exit: set["Unpacked"] = set()
_of_block: ContextVar[list["Unpacked"] | None] = ContextVar("unpacked", default=None)


class Unpacked:
    """The content of an archive. It is removed when the last reference to this object goes, or when Python ends."""

    def __init__(self, archive: Path) -> None:
        self.archive = archive
        temporary = make_temporary_folder().resolve()
        self.remove = weakref.finalize(self, _remove, temporary, os.getpid())
        self.folder = temporary / archive.name
        if (of_block := _of_block.get()) is not None:
            of_block.append(self)

    def keep_until_exit(self) -> None:
        _kept_until_exit.add(self)

    def as_given(self, text: str) -> str:
        """The text with the archive's path in place of the temporary one."""
        return text.replace(str(self.folder), str(self.archive))

    def __reduce__(self) -> tuple[Any, ...]:
        # Nothing tells when a copy in another process has done with the files.
        self.keep_until_exit()
        return Path, (str(self.folder),)


@contextlib.contextmanager
def removing_unpacked() -> Iterator[None]:
    """For a block that leaves nothing unread: what it unpacks is removed at its end."""
    unpacked: list[Unpacked] = []
    token = _of_block.set(unpacked)
    try:
        yield
    finally:
        _of_block.reset(token)
        for content in unpacked:
            content.remove()
            _kept_until_exit.discard(content)


def is_archive(file: InputFile) -> bool:
    """Workbooks and other documents are zip files too."""
    names = file.zip_members
    return names is not None and {"[Content_Types].xml", "mimetype", "content.xml"}.isdisjoint(names)


def unpack(path: Path) -> Unpacked:
    unpacked = Unpacked(path)
    try:
        with zipfile.ZipFile(path) as archive:
            _extract(archive, path, unpacked.folder)
    except BaseException as error:
        unpacked.remove()
        if isinstance(error, zipfile.BadZipFile | zlib.error | lzma.LZMAError | EOFError | UnicodeError):
            raise TablevalError(f"{path} is damaged or cut short ({error}). Copy or download it again.") from error
        if isinstance(error, OSError | NotImplementedError):
            reason = getattr(error, "strerror", None) or error
            raise TablevalError(
                f"{path} could not be unpacked into {unpacked.folder.parent.parent}: {reason}. Unpack it yourself, or "
                "name another temporary folder in the environment variable TMPDIR."
            ) from error
        raise
    return unpacked


def _extract(archive: zipfile.ZipFile, path: Path, folder: Path) -> None:
    if (count := len(archive.infolist())) > MOST_MEMBERS:
        raise TablevalError(
            f"{path} holds {count:,} files, more than the limit of {MOST_MEMBERS:,}. Unpack it, and give the folder."
        )
    members = [member for member in archive.infolist() if not member.filename.endswith(("/", "\\"))]
    targets = [folder.joinpath(*_checked_parts(member, path)) for member in members]
    declared = sum(member.file_size for member in members)
    check_unpacked_size(path, path.stat().st_size, declared)
    if declared > (free := shutil.disk_usage(folder.parent).free):
        raise TablevalError(
            f"{path} unpacks to {show_bytes(declared)}, but {folder.parent.parent} has only {show_bytes(free)} free. "
            "Unpack it on another disk, and give the folder."
        )
    folder.mkdir()
    written = 0
    for member, target in zip(members, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            raise TablevalError(f"{path} holds two files named {member.filename!r}. Unpack the one that you want.")
        # A link becomes a plain file, so nothing can be written through it.
        with archive.open(member) as content, target.open("xb") as file:
            while chunk := content.read(_CHUNK_BYTES):
                written += file.write(chunk)
                if written > declared:
                    raise zipfile.BadZipFile("it holds more than it declares")


def _checked_parts(member: zipfile.ZipInfo, path: Path) -> list[str]:
    name = member.filename
    if member.flag_bits & _ENCRYPTED:
        raise TablevalError(f"{path} is encrypted. Unpack it with its password, and give the folder.")
    # With the other methods, zipfile sets no bound on what one read unpacks to.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise TablevalError(f"{path} is packed by another method than Deflate. Unpack it, and give the folder.")
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not parts or re.match(r"[/\\]|[A-Za-z]:", name) or any(not part.strip(". ") for part in parts):
        raise TablevalError(f"{path} holds {name!r}, which would lie outside its folder. Ask for a new archive.")
    return [_safe_on_windows(part) for part in parts]


def _safe_on_windows(name: str) -> str:
    plain = re.sub(r'[:<>|?*"]', "_", name)
    return f"file_{plain}" if _DEVICE.match(name) else plain


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked worker
        shutil.rmtree(folder, ignore_errors=True)
