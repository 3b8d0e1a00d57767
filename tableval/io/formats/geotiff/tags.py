"""Noticing a TIFF whose tags are cut off. GDAL would read it without them, and so without its scale or its nodata."""

import struct
from pathlib import Path
from typing import BinaryIO

from tableval.core.errors import TablevalError

# The size of one value of each type of tag, where it is more than a byte.
_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_MOST_TAGS = 2**16


def check_tags(path: Path) -> None:
    with path.open("rb") as file:
        try:
            is_whole = _end_of_tags(file) <= path.stat().st_size
        except (struct.error, ValueError, OverflowError):
            is_whole = False
    if not is_whole:
        raise TablevalError(f"{path} is a GeoTIFF that is cut short or damaged. Copy or download it again.")


def _end_of_tags(file: BinaryIO) -> int:
    head = file.read(16)
    order, is_big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
    offset, counter = ("Q", "Q") if is_big else ("I", "H")
    width = struct.calcsize(order + offset)
    file.seek(struct.unpack_from(order + offset, head, width)[0])
    (count,) = struct.unpack(order + counter, file.read(struct.calcsize(order + counter)))
    entry = struct.Struct(f"{order}HH{offset}{offset}")
    tags = [entry.unpack(file.read(entry.size)) for _ in range(min(count, _MOST_TAGS))]
    # A value that fits stands in the tag itself.
    spans = ((at, length * _BYTES.get(kind, 1)) for _, kind, length, at in tags)
    return max((at + size for at, size in spans if size > width), default=0)
