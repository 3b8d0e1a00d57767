"""The values of a variable's fields, which stay in the file until some are asked for."""

import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from tableval.io.formats.grib.messages import Extents, Message, opened, read_exactly
from tableval.io.gridded.recent import RECENT

_MISSING = 3e38  # ecCodes's own mark, 9999, can be a real value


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
        message.set("missingValue", _MISSING)
        values = message.array("values")
    values[values == _MISSING] = np.nan
    return values


class Fields(BackendArray):
    """Layers by points. A layer for which the variable has no field is missing. No file stays open between reads."""

    def __init__(
        self, path: Path, fields: Sequence[tuple[Extents, Packing | None] | None], points: int, selected: np.ndarray
    ) -> None:
        self.path, self.fields = path, fields
        self.selected = selected  # the only points that will be asked for, in rising order
        self.shape, self.dtype = (len(fields), points), np.dtype(np.float32)
        self.owner = uuid.uuid4().hex
        weakref.finalize(self, RECENT.forget, self.owner)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [np.arange(size)[own] for size, own in zip(self.shape, key, strict=True)]
        layers, points = map(np.ravel, picks)
        result = np.empty((len(layers), len(points)), self.dtype)
        among_selected, unpackers = np.searchsorted(self.selected, points), dict[int, _Unpacker]()
        with self.path.open("rb") as file:
            for row, layer in zip(result, layers.tolist() if points.size else (), strict=False):
                if (field := self.fields[layer]) is None:
                    row[:] = np.nan
                elif packing := field[1]:
                    if packing.bits not in unpackers:
                        unpackers[packing.bits] = _Unpacker(points, packing.bits)
                    row[:] = unpackers[packing.bits].numbers(file, packing.start) * packing.step + packing.base
                else:
                    row[:] = self._decoded(file, layer, field[0])[among_selected]
        return result.reshape([own.size for own in picks if own.ndim])

    def _decoded(self, file: BinaryIO, layer: int, extents: Extents) -> np.ndarray:
        if (values := RECENT.get(self.owner, (layer,))) is None:
            if len(values := decode(file, extents, self.path)) != self.shape[1]:
                raise ValueError(f"a message has {len(values):,} values for {self.shape[1]:,} points")
            RECENT.keep(self.owner, (layer,), values := values[self.selected].astype(self.dtype))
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
