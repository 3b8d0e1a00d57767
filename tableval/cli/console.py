"""Results go to standard output or a file; notes, warnings and progress to standard error."""

import contextlib
import errno
import functools
import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from tableval.cli.advice import in_flags
from tableval.core import progress
from tableval.core.errors import TablevalError, TablevalWarning
from tableval.core.frames import Table
from tableval.core.language import Message, Text
from tableval.core.log import Step, logger
from tableval.io.disk import check_writable
from tableval.io.formats.delimited import csv_text
from tableval.io.input_files import holds_file
from tableval.io.opening import as_frame
from tableval.io.writing import write_rows

if TYPE_CHECKING:
    from rich.console import Console

_ROWS_SHOWN = 60


WROTE_FILE = Text("Wrote {path}")
_WROTE_TABLE = Text("Wrote {count:,} row to {path}", "Wrote {count:,} rows to {path}")
_SHOWED_FIRST_ROWS = Text("These are {shown} of {count:,} rows. Save them all with -o, or pool them with --by.")


@functools.cache
def _terminal() -> "Console":
    """Rich is slow to load, so only a terminal gets it."""
    from rich.console import Console

    # Without markup, so that a user's label is shown as it stands.
    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def note(message: Message | str, style: str | None = None) -> None:
    if sys.stderr.isatty():
        _terminal().print(str(message), style=style)
    else:
        print(message, file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def __init__(self, flags: Sequence[str]) -> None:
        super().__init__()
        self.flags = flags

    def emit(self, record: logging.LogRecord) -> None:
        if not (isinstance(record.msg, Step) and record.msg.is_also_a_caution()):
            note(in_flags(record.getMessage(), self.flags), "dim")


@contextlib.contextmanager
def reporting(flags: Sequence[str] = ()) -> Iterator[None]:
    """Show steps and warnings as they happen, and on a terminal the progress. `flags` are the command's."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page lacks many letters
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"Warning: {in_flags(str(message), flags)}", "yellow")

    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", TablevalWarning)
        warnings.showwarning = show_warning
        logger.addHandler(handler := _Notes(flags))
        stack.callback(logger.removeHandler, handler)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.INFO)
        if sys.stderr.isatty():
            stack.callback(progress.display.reset, progress.display.set(_Bars().track))
        yield


class _Bars:
    """Progress bars that stand only while work is under way. Long work may hold other long work."""

    def __init__(self) -> None:
        from rich.progress import Progress

        self.bars = Progress(console=_terminal(), transient=True, redirect_stdout=False)

    def track(self, steps: Iterable[Any], total: int, label: str) -> Iterator[Any]:
        task = self.bars.add_task(label, total=total)
        self.bars.start()
        try:
            for step in steps:
                yield step
                self.bars.advance(task)
        finally:
            self.bars.remove_task(task)
            if not self.bars.tasks:
                self.bars.stop()


def check_output(path: Path | None, suffixes: Sequence[str], inputs: Iterable[str | None]) -> None:
    """Refuse before the work, not after it."""
    if path is None:
        return
    if path.suffix.casefold() not in suffixes:
        raise TablevalError(f"Cannot write {path}: end its name in {' or '.join(suffixes)}.")
    check_writable(path)
    for name in filter(None, inputs):
        if holds_file(Path(os.path.expanduser(name)), Path(os.path.expanduser(path))):  # noqa: PTH111 (as for reading)
            raise TablevalError(f"Cannot write {path}: it is also an input, given as {name}. Choose another name.")


def deliver(result: Table, path: Path | None) -> None:
    if path is not None:
        note(Step(_WROTE_TABLE, count=write_rows(result, path), path=path))
    elif sys.stdout.isatty():
        show_table(as_frame(result))
    else:
        _print_bytes(csv_text(as_frame(result)).encode())


def _print_bytes(content: bytes) -> None:
    try:
        # Where Python's output is unbuffered, one write may take only a part.
        rest = memoryview(content)
        while rest:
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.flush()
    except OSError as error:
        discard_output()
        # After a broken pipe the reader, such as `head`, has what it wanted. Windows calls that an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise TablevalError(f"Cannot print the table: {error.strerror}. Check that the disk has room.") from error


def discard_output() -> None:
    """After a failed print. Python would try again as it ends, and fail with a status of its own."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_table(result: pl.DataFrame, title: str | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text as Verbatim

    table = Grid(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for name, dtype in result.schema.items():
        table.add_column(Verbatim(name), justify="right" if dtype.is_numeric() else "left", no_wrap=True)
    cells = [_cells(values) for values in result.head(_ROWS_SHOWN)]
    for row in zip(*cells, strict=True):
        table.add_row(*map(Verbatim, row))
    # Wider than the window if need be: a number cut short is a wrong number.
    Console(width=10_000, highlight=False).print(table)
    if result.height > _ROWS_SHOWN:
        note(Step(_SHOWED_FIRST_ROWS, shown=_ROWS_SHOWN, count=result.height))


def _cells(values: pl.Series) -> list[str]:
    def show(value: Any) -> str:
        if value is None:
            return "-"
        if isinstance(value, float):
            return f"{value:.4f}" if value == 0 or 1e-4 <= abs(value) < 1e9 else f"{value:.3g}"
        return ("yes" if value else "no") if isinstance(value, bool) else str(value)

    return [show(value) for value in values]
