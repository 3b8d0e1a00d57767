"""The unpacked chunks of files that were last read, in bounded memory."""

import threading
from collections import OrderedDict

import numpy as np

_KEPT_BYTES = 2**28


class _RecentChunks:
    """Tiles share chunks, as all starts do those of the observations. One limit holds for all files together."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[tuple[str, tuple[int, ...]], np.ndarray] = OrderedDict()
        self._bytes = 0
        self._lock = threading.RLock()  # the garbage collector may call `forget` at any time

    def get(self, owner: str, corner: tuple[int, ...]) -> np.ndarray | None:
        with self._lock:
            if (chunk := self._chunks.get((owner, corner))) is not None:
                self._chunks.move_to_end((owner, corner))
            return chunk

    def keep(self, owner: str, corner: tuple[int, ...], chunk: np.ndarray) -> None:
        with self._lock:
            if self._chunks.setdefault((owner, corner), chunk) is chunk:
                self._bytes += chunk.nbytes
            while self._bytes > _KEPT_BYTES and self._chunks:
                self._bytes -= self._chunks.popitem(last=False)[1].nbytes

    def forget(self, owner: str) -> None:
        with self._lock:
            for key in list(self._chunks):
                if key[0] == owner and (chunk := self._chunks.pop(key, None)) is not None:
                    self._bytes -= chunk.nbytes


RECENT = _RecentChunks()
