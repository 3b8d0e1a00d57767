"""The values of a variable's fields, which stay in the file until some are asked for."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from tableval.core.errors import TablevalError
from tableval.io.formats.grib.messages import Extents, Message, opened, read_exactly
from tableval.io.gridded.storage import ChunkCache

_MISSING = 3e38  # ecCodes's own mark, 9999, can be a real value
# Such a value can reach over five bytes, and on Windows ecCodes gathers it in a C long of four.
_MISREAD_BITS = (27, 29, 30, 31) if sys.platform == "win32" else ()


class Packing(NamedTuple):
    """Whole numbers of one width, from the byte `start` of the file. Each stands for `base + number * step`."""

    start: int
    bits: int
    base: float
    step: float


def simple_packing(message: Message, extents: Extents) -> Packing | None:
    """None unless each value can be found without unpacking the others, as in most downloads from Copernicus."""
    if len(extents) > 1 or message.text("packingType") != "grid_simple" or message.whole("bitmapPresent"):
        return None
    bits, start = message.whole("bitsPerValue"), message.whole("offsetBeforeData")
    if not 0 < bits <= 32 or start + message.whole("numberOfDataPoints") * bits / 8 > extents[0][1] - 4:
        return None
    scale = 10.0 ** -message.whole("decimalScaleFactor")
    step = 2.0 ** message.whole("binaryScaleFactor") * scale
    return Packing(extents[0][0] + start, bits, message.real("referenceValue") * scale, step)


def decode(file: BinaryIO, extents: Extents, path: Path) -> np.ndarray:
    with opened(file, extents, path) as message:
        if message.text("packingType") == "grid_simple" and (bits := message.whole("bitsPerValue")) in _MISREAD_BITS:
            raise TablevalError(
                f"{path} has {bits} bits for each value, which ecCodes reads wrongly on Windows. "
                "Ask for the file with 24 bits or fewer, or as NetCDF."
            )
        message.set("missingValue", _MISSING)
        values = message.array("values")
    values[values == _MISSING] = np.nan
    return values


class Fields:
    """A reader. A layer for which the variable has no field is missing."""

    def __init__(
        self, path: Path, fields: Sequence[tuple[Extents, Packing | None] | None], count: int, points: np.ndarray
    ) -> None:
        self.path = path
        self.fields = fields  # of each layer
        self.count = count  # of the values in a field
        self.points = points  # which of them each place has
        self.cache = ChunkCache()

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        result = np.empty((len(layers), len(places)), np.float32)
        if not result.size:
            return result
        unpackers: dict[int, _Unpacker] = {}
        with self.path.open("rb") as file:
            for row, layer in zip(result, layers.tolist(), strict=True):
                if (field := self.fields[layer]) is None:
                    row[:] = np.nan
                    continue
                extents, packing = field
                if packing is None:
                    row[:] = self._decoded(file, extents)[places]
                    continue
                if packing.bits not in unpackers:
                    unpackers[packing.bits] = _Unpacker(self.points[places], packing.bits)
                row[:] = unpackers[packing.bits].numbers(file, packing.start) * packing.step + packing.base
        return result

    def _decoded(self, file: BinaryIO, extents: Extents) -> np.ndarray:
        if (values := self.cache.get(extents)) is None:
            values = decode(file, extents, self.path)
            if len(values) != self.count:
                raise ValueError(f"a message has {len(values):,} values for {self.count:,} points")
            values = values[self.points].astype(np.float32)
            self.cache.keep(extents, values)
        return values


class _Unpacker:
    """Takes the numbers of some points from simply packed fields, reading only the bytes between them."""

    def __init__(self, points: np.ndarray, bits: int) -> None:
        byte, bit = np.divmod(points.astype(np.int64) * bits, 8)
        self.skipped = int(byte.min())
        self.bytes, self.shifts, self.mask = byte - self.skipped, 64 - bits - bit, 2**bits - 1
        self.length = int((self.bytes + (bit + bits + 7) // 8).max())

    def numbers(self, file: BinaryIO, start: int) -> np.ndarray:
        content = read_exactly(file, start + self.skipped, self.length) + bytes(7)
        # The eight bytes from each byte onwards, as one number.
        windows = np.ndarray(self.length, ">i8", content, strides=(1,))
        return (windows[self.bytes] >> self.shifts) & self.mask
