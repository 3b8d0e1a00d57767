"""Where a cube's values stay until they are read: a file, or the caller's own arrays."""

import contextlib
import threading
import uuid
import warnings
import weakref
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.input_files import InputFile
from tableval.io.limits import check_size
from tableval.model.calendars import CALENDAR_COLUMN
from tableval.model.cube import Cube

_Frame = TypeVar("_Frame", bound=pl.DataFrame | pl.LazyFrame)
CACHED_BYTES = 2**28
_FILTERS_LOCK = threading.RLock()


class Storage:
    """Arrays in memory, which are the caller's and must not be changed."""

    gives_copies = False

    def __init__(self, name: str) -> None:
        self.name = name  # for messages

    def reading(self) -> contextlib.AbstractContextManager[None]:
        """Every read of values happens inside this block."""
        return contextlib.nullcontext()


class StoredFile(Storage):
    """A file, which must stay as it was when its coordinates were read."""

    gives_copies = True

    def __init__(self, file: InputFile) -> None:
        super().__init__(file.unpacked.as_given(str(file.path)) if file.unpacked else str(file.path))
        self.path = file.path.absolute()
        self._unpacked = file.unpacked  # an archive's temporary folder lasts as long as something refers to it
        self._first_stamp = self.stamp()

    def stamp(self) -> Hashable:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        with refusing_damage(self.name):
            self._check_unchanged()
            yield
            self._check_unchanged()

    def _check_unchanged(self) -> None:
        if self.stamp() != self._first_stamp:
            raise TablevalError(
                f"{self.name} has changed since it was opened, so its values may no longer belong to the places and "
                "periods that were read from it. When it is completely written, start again from the file."
            )


@contextlib.contextmanager
def refusing_damage(source: Path | str) -> Iterator[None]:
    """The libraries that read arrays have no error of their own."""
    try:
        yield
    except TablevalError:
        raise
    except FileNotFoundError as error:
        raise TablevalError(f"{source} could not be read: it has been moved or deleted. Put it back.") from error
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise TablevalError(
            f"{source} could not be read: {getattr(error, 'strerror', None) or error}. "
            "It may be cut short or damaged: fetch it again."
        ) from error


@contextlib.contextmanager
def ignoring(*categories: type[Warning]) -> Iterator[None]:
    """Python's warning filters are the whole process's, so only one thread at a time may change them."""
    with _FILTERS_LOCK, warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


def as_rows(opened: Cube | _Frame) -> pl.DataFrame | _Frame:
    """A cube's long table, unless memory cannot hold it. A table stays as it is."""
    if not isinstance(opened, Cube):
        return opened
    places, layers, count = opened.places.height, opened.layers.height, len(opened.variables)
    detail = f"{places:,} places by {layers:,} layers"
    if count > 1:
        detail += f", {count} variables"
    check_size(places * layers * count, opened.origin.name, detail)
    rows = opened.rows()
    calendar = next((variable.timing.calendar for variable in opened.variables.values()), None)
    # Without it, the days that a model's calendar lacks would look like gaps.
    has_days = "date" in opened.layers.frame and opened.layers.frame["date"].n_unique() > 1
    is_needed = calendar is not None and has_days and CALENDAR_COLUMN not in rows
    return rows.with_columns(pl.lit(calendar).alias(CALENDAR_COLUMN)) if is_needed else rows


class ChunkCache:
    """The unpacked chunks of one variable that were last read.

    Tiles share chunks, as all starts do those of the observations. One limit holds for all variables together.
    """

    _chunks: OrderedDict[tuple[str, Hashable], np.ndarray] = OrderedDict()  # noqa: RUF012
    _bytes = 0
    _lock = threading.RLock()  # the garbage collector may call `_forget` at any time

    def __init__(self) -> None:
        self._owner = uuid.uuid4().hex  # which its pickled copies share
        weakref.finalize(self, ChunkCache._forget, self._owner)

    def get(self, key: Hashable) -> np.ndarray | None:
        with self._lock:
            chunk = self._chunks.get((self._owner, key))
            if chunk is not None:
                self._chunks.move_to_end((self._owner, key))
            return chunk

    def keep(self, key: Hashable, chunk: np.ndarray) -> None:
        with self._lock:
            if self._chunks.setdefault((self._owner, key), chunk) is chunk:
                ChunkCache._bytes += chunk.nbytes
            while ChunkCache._bytes > CACHED_BYTES and self._chunks:
                _, oldest = self._chunks.popitem(last=False)
                ChunkCache._bytes -= oldest.nbytes

    @classmethod
    def clear(cls) -> None:
        """For long work that has read all it needs, and has a better use for the memory."""
        with cls._lock:
            cls._chunks.clear()
            cls._bytes = 0

    @classmethod
    def _forget(cls, owner: str) -> None:
        with cls._lock:
            for key in list(cls._chunks):
                if key[0] == owner and (chunk := cls._chunks.pop(key, None)) is not None:
                    cls._bytes -= chunk.nbytes
