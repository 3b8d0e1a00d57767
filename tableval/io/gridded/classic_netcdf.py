"""The length that a classic NetCDF file should have. The NetCDF library reads what is missing as zeros."""

import math
from pathlib import Path
from typing import BinaryIO

from tableval.core.errors import TablevalError

_VERSIONS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_BYTES_OF_TYPE = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def check_length(path: Path) -> None:
    actual = path.stat().st_size
    with path.open("rb") as file:
        if (magic := file.read(4)) not in _VERSIONS:
            return
        try:
            declared = _Header(file, magic[3], actual).end_of_data()
        except (EOFError, LookupError):
            raise TablevalError(f"{path} is cut short or damaged within its NetCDF header. Fetch it again.") from None
    if actual < declared:
        raise TablevalError(
            f"{path} is cut short: its header declares {declared:,} bytes, but it has {actual:,}. Fetch it again."
        )


class _Header:
    def __init__(self, file: BinaryIO, version: int, length: int) -> None:
        self.file, self.length = file, length
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._integer(self.count_bytes)
        lengths = [self._dimension() for _ in self._list()]
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._list()]
        sizes = [size for _, size, in_records in variables if in_records]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends = (
            begin + size + (records - 1) * stride * in_records
            for begin, size, in_records in variables
            if records or not in_records
        )
        return max(ends, default=0)

    def _integer(self, size: int) -> int:
        if len(data := self.file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def _count(self) -> int:
        """A number of things in the header, which cannot be more than the file has bytes."""
        if (count := self._integer(self.count_bytes)) > self.length:
            raise EOFError
        return count

    def _list(self) -> range:
        self._integer(4)
        return range(self._count())

    def _skip(self, item_bytes: int = 1) -> None:
        self.file.seek(_padded(self._count() * item_bytes), 1)

    def _dimension(self) -> int:
        self._skip()
        return self._integer(self.count_bytes)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip()
            self._skip(_BYTES_OF_TYPE[self._integer(4)])

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where its data begin, their bytes (in each record), and whether it runs along the records."""
        self._skip()
        shape = [lengths[self._count()] for _ in range(self._count())]
        self._skip_attributes()
        size = _BYTES_OF_TYPE[self._integer(4)] * math.prod(length for length in shape if length)
        self._integer(self.count_bytes)
        return self._integer(self.offset_bytes), size, 0 in shape


def _padded(size: int) -> int:
    return size + -size % 4
