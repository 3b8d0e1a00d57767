"""Writing a file so that a failure leaves no partial file and harms no existing one."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path beside `path`, with its suffix, that takes its place if the block succeeds."""
    named = Path(path).expanduser()
    target = Path(os.path.realpath(named))  # write through a link, do not replace it
    # The dot hides it from whoever reads the folder as one table meanwhile.
    temporary = target.parent / f".tableval-{os.urandom(6).hex()}{named.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise TablevalError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
        if not target.parent.is_dir():
            raise TablevalError(f"Cannot write {path}: the folder {named.parent} does not exist. Create it first.")
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise TablevalError(
            f"Cannot write {path}: {error.strerror or error}. Check that no other program, such as Excel, has it "
            "open, that you may write to its folder, and that the disk has room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
