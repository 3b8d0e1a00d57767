"""Where each field lies in a GRIB file, handing one to ecCodes, and the positions of its values.

ecCodes skips a damaged message, and reads those of several fields only through a switch for the whole process. So the
file is walked here, by the lengths that its messages and sections state.
"""

import contextlib
import mmap
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.limits import check_size
from tableval.model.coordinates import clean_degrees, wrap_longitudes

# Runs of bytes, each as its start and its length: one for a whole message, or one for each section of a field.
Extents: TypeAlias = tuple[tuple[int, int], ...]

_START, _END = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL), b"7777"
_LONGEST_HEADING = 256
_EARLIER_BITMAP, _NO_BITMAP = 254, 255
_LOCK = threading.RLock()  # not every build of ecCodes may be used from several threads
_REGULAR = ("regular_ll", "regular_gg")
_FROM_NORTH_OR_SOUTH = ("reduced_gg", "reduced_ll", "rotated_ll", "rotated_gg")
# ecCodes lists their points from the south-west, whichever way the values run.
_PROJECTED = ("lambert", "lambert_azimuthal_equal_area", "mercator", "polar_stereographic")
_SCANNING = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")


class Message:
    """One field, opened by ecCodes."""

    def __init__(self, codes: Any, content: bytes) -> None:
        self._codes, self._handle = codes, codes.codes_new_from_message(content)

    def has(self, key: str) -> bool:
        return bool(self._codes.codes_is_defined(self._handle, key))

    def whole(self, key: str, default: int = 0) -> int:
        return self._codes.codes_get_long(self._handle, key) if self.has(key) else default

    def real(self, key: str) -> float:
        return self._codes.codes_get_double(self._handle, key)

    def text(self, key: str) -> str:
        return self._codes.codes_get_string(self._handle, key) if self.has(key) else ""

    def array(self, key: str) -> Any:
        return self._codes.codes_get_double_array(self._handle, key)

    def offset(self, key: str) -> int:
        return self._codes.codes_get_offset(self._handle, key)

    def set(self, key: str, value: float) -> None:
        self._codes.codes_set(self._handle, key, value)

    def release(self) -> None:
        self._codes.codes_release(self._handle)


@contextlib.contextmanager
def opened(file: BinaryIO, extents: Extents, path: Path) -> Iterator[Message]:
    codes = _library()
    content = b"".join(read_exactly(file, *extent) for extent in extents)
    if len(extents) > 1:
        content = content[:8] + (len(content) + len(_END)).to_bytes(8) + content[16:] + _END
    try:
        with _LOCK:
            message = Message(codes, content)
            try:
                yield message
            finally:
                message.release()
    except codes.CodesInternalError as error:
        raise TablevalError(
            f"{path}: ecCodes cannot read the message at byte {extents[0][0]:,} ({error}). If the file is damaged, "
            "download it again."
        ) from error


def read_exactly(file: BinaryIO, start: int, length: int) -> bytes:
    file.seek(start)
    if len(content := file.read(length)) < length:
        raise OSError("it ends inside a message")
    return content


def find_fields(path: Path) -> list[Extents]:
    fields: list[Extents] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        at = 0
        while True:
            start = _next_start(content, at)
            between = content[at : min(start, at + 2**20)].strip(b"\0")
            is_cut = start == len(content) and re.search(rb"(^|\n)(G|GR|GRI|GRIB.{0,3})\Z", between, re.DOTALL)
            if is_cut or len(between) > _LONGEST_HEADING or between.endswith(_END):
                raise _damaged(path, at)
            if start == len(content):
                return fields
            is_first_edition = content[start + 7] == 1
            at = start + (_first_edition_length(content, start) if is_first_edition else _number(content, start + 8, 8))
            if not start + 16 < at <= len(content) or content[at - 4 : at] != _END:
                raise _damaged(path, start)
            inside = _fields_of_message(content, start, at, path) if not is_first_edition else []
            fields += inside if len(inside) > 1 else [((start, at - start),)]


def _next_start(content: mmap.mmap, at: int) -> int:
    found = _START.search(content, at)
    return found.start() if found else len(content)


def _number(content: mmap.mmap, at: int, size: int) -> int:
    return int.from_bytes(content[at : at + size])


def _first_edition_length(content: mmap.mmap, start: int) -> int:
    """ECMWF counts a message of over 8 MB in blocks of 120 bytes, and puts the excess in the last section's length."""
    length = _number(content, start + 4, 3)
    if length < 2**23:
        return length
    at, flags = start + 8, _number(content, start + 15, 1)
    for is_present in (True, flags & 0x80, flags & 0x40):
        at += _number(content, at, 3) if is_present else 0
    excess = _number(content, at, 3)
    return (length - 2**23) * 120 - excess + 4 if excess < 120 else length


def _fields_of_message(content: mmap.mmap, start: int, end: int, path: Path) -> list[Extents]:
    """In the second edition, a field keeps the sections of the field before it that it does not repeat."""
    sections, fields = {0: (start, 16)}, list[Extents]()
    at, number, bitmap = start + 16, 0, None
    while at < end - len(_END):
        length, number = _number(content, at, 4), content[at + 4]
        if length < 5 or at + length > end - len(_END) or not 1 <= number <= 7:
            raise _damaged(path, start)
        sections[number] = (at, length)
        if number == 6 and content[at + 5] == _EARLIER_BITMAP and bitmap:
            sections[6] = bitmap
        elif number == 6 and content[at + 5] != _NO_BITMAP:
            bitmap = sections[6]
        elif number == 7:
            fields.append(tuple(sections[kind] for kind in sorted(sections)))
        at += length
    if number != 7 or not sections.keys() >= {1, 3, 4, 5, 6}:
        raise _damaged(path, start)
    return fields


def _damaged(path: Path, at: int) -> TablevalError:
    return TablevalError(f"{path} is cut short or damaged in the GRIB message at byte {at:,}. Download it again.")


def _library() -> Any:
    try:
        import eccodes
    except (ImportError, RuntimeError, OSError) as error:
        raise TablevalError(
            f"Reading GRIB needs ecCodes, which could not be loaded ({error}). Install it with "
            "`pip install --upgrade eccodes`, or with `conda install -c conda-forge python-eccodes`."
        ) from error
    return eccodes


def read_points(path: Path, extents: Extents) -> pl.DataFrame:
    """`lon` and `lat`, in the order of the values."""
    with path.open("rb") as file, opened(file, extents, path) as message:
        kind = message.text("gridType")
        westwards, northwards, by_columns, zigzag = map(message.whole, _SCANNING)
        is_plain = kind in _FROM_NORTH_OR_SOUTH or (kind in _PROJECTED and northwards)
        if kind not in _REGULAR and (not is_plain or westwards or by_columns or zigzag):
            raise TablevalError(
                f"{path} is on a grid of the type {kind!r}, whose points cannot be placed with certainty. Download it "
                "on a regular grid of longitudes and latitudes, such as with 'grid': [1, 1] in the request."
            )
        check_size(message.whole("numberOfDataPoints"), path, "in one field")
        lon, lat = message.array("longitudes"), message.array("latitudes")
        if kind in _REGULAR:
            lon, lat = _regular(message, lon, lat, by_columns, zigzag)
    return pl.DataFrame({"lon": wrap_longitudes(clean_degrees(lon)), "lat": clean_degrees(lat)})


def _regular(
    message: Message, lon: np.ndarray, lat: np.ndarray, by_columns: int, zigzag: int
) -> tuple[np.ndarray, np.ndarray]:
    """ecCodes finds the two axes, but does not follow every order of scanning along them."""
    axes = [degrees[np.sort(np.unique(degrees, return_index=True)[1])] for degrees in (lon, lat)]
    if [len(axis) for axis in axes] != [message.whole("Ni"), message.whole("Nj")]:
        raise ValueError("its grid does not have the size that it states")
    points = np.stack(np.meshgrid(*axes, indexing="ij" if by_columns else "xy"))
    if zigzag:
        points[:, 1::2] = points[:, 1::2, ::-1].copy()
    return points[0].ravel(), points[1].ravel()
