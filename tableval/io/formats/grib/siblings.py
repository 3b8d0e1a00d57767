"""The members of one forecast, whose headers differ only in their number and in the scale of their values.

ecCodes takes most of a millisecond for a header, and a hindcast has thousands. In the first edition, those two things
can be taken from their bytes. That is done only after they have given what ecCodes gave for another member.
"""

from typing import BinaryIO

from tableval.io.formats.grib.messages import Extents, Message, read_exactly
from tableval.io.formats.grib.values import Packing

_SCALE = slice(-7, -1)  # of the bytes before the values: the power of two, and the reference value


class Siblings:
    """Remembers which field each header was first seen in."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._layout: tuple[int, int] | None = None  # the length of the latest header, and where its number is
        self._seen: dict[tuple[int, bytes], tuple[int, float]] = {}

    def remember(self, field: int, message: Message, extents: Extents, packing: Packing | None) -> None:
        # The number 0 would not show whether it has one byte or two.
        if not (packing and message.whole("edition") == 1 and (number := message.whole("number"))):
            return
        self._layout = packing.start - extents[0][0], message.offset("number")
        scale = 10.0 ** -message.whole("decimalScaleFactor")
        shared, own_number, head = self._split(extents, *self._layout)
        if own_number == number and _packing(head, extents, scale) == packing:
            self._seen[shared] = field, scale

    def find(self, extents: Extents) -> tuple[int, int, Packing] | None:
        """The earlier field with the same header, and this one's own number and packing."""
        if self._layout is None or extents[0][1] < self._layout[0]:
            return None
        shared, number, head = self._split(extents, *self._layout)
        if (seen := self._seen.get(shared)) is None:
            return None
        return seen[0], number, _packing(head, extents, seen[1])

    def _split(self, extents: Extents, length: int, at: int) -> tuple[tuple[int, bytes], int, bytes]:
        head = read_exactly(self._file, extents[0][0], length)
        shared = head[:at] + head[at + 2 : _SCALE.start] + head[_SCALE.stop :]
        return (at, shared), int.from_bytes(head[at : at + 2]), head


def _packing(head: bytes, extents: Extents, scale: float) -> Packing:
    """Both numbers have a sign bit, and the reference is in IBM's floating point."""
    own = head[_SCALE]
    power = (int.from_bytes(own[:2]) & 0x7FFF) * (-1 if own[0] & 0x80 else 1)
    reference = int.from_bytes(own[3:]) * 16.0 ** ((own[2] & 0x7F) - 70) * (-1 if own[2] & 0x80 else 1)
    return Packing(extents[0][0] + len(head), head[-1], reference * scale, 2.0**power * scale)
