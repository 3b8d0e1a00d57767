"""Writing to disk so that a failure leaves nothing behind and harms no existing file: outputs and temporary folders."""

import contextlib
import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike

_LONGEST_WINDOWS_PATH = 32_768


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path beside `path`, with its suffix, that takes its place if the block succeeds."""
    check_writable(path)
    with _beside(path) as (temporary, target):
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


def check_writable(path: PathLike) -> None:
    """Refuse an output before the work, by trying it: permissions do not tell of a full disk or a file in use."""
    with _beside(path) as (temporary, target):
        if target.exists() and not target.is_file():
            raise TablevalError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
        if not target.parent.is_dir():
            raise TablevalError(f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it first.")
        temporary.write_bytes(b"\0")
        if sys.platform == "win32" and not target.exists():
            temporary.rename(target).unlink()  # a name may not hold such letters as ? and *
        elif sys.platform == "win32":
            target.open("r+b").close()  # a file cannot be replaced while it is open elsewhere, or read-only


@contextlib.contextmanager
def _beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A temporary path, and the real one of the output."""
    named = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    target = Path(os.path.realpath(named))  # write through a link, do not replace it
    # The dot hides it from whoever reads the folder as one table meanwhile.
    temporary = target.parent / f".tableval-{os.urandom(6).hex()}{named.suffix}"
    try:
        yield temporary, target
    except OSError as error:
        raise TablevalError(
            f"Cannot write {path}: {_reason(error)}. Check that no other program, such as Excel, has it "
            "open, that you may write to its folder, and that the disk has room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def make_temporary_folder() -> Path:
    """The caller removes it."""
    with writing_temporary_files():
        return Path(tempfile.mkdtemp(prefix="tableval-"))


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    folder = make_temporary_folder()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def writing_temporary_files() -> Iterator[None]:
    """The user did not choose that folder, and may not know that it is used."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        # Python sets this once it has found a folder that it can write to.
        folder = f" {tempfile.tempdir}" if tempfile.tempdir else ""
        raise TablevalError(
            f"Cannot write to the temporary folder{folder}: {_reason(error)}. Make room there, or name another "
            "folder in the environment variable TMPDIR."
        ) from error


def name_for_c(path: Path) -> str | None:
    """A name of this existing file that C libraries can open, if it has one.

    On Windows, netCDF-C takes the UTF-8 of a path for the computer's own code page. So it gets the short 8.3 name,
    which not every drive keeps. Elsewhere any name will do that is valid Unicode.
    """
    name = str(path)
    if name.isascii():
        return name
    if sys.platform != "win32":
        return name if name == name.encode(errors="replace").decode() else None
    short = ctypes.create_unicode_buffer(_LONGEST_WINDOWS_PATH)
    length = ctypes.windll.kernel32.GetShortPathNameW(name, short, len(short))
    return short.value if length and short.value.isascii() else None


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error).partition("\n")[0]
