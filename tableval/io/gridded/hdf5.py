"""Large compressed variables of NetCDF-4, inflated in threads.

The NetCDF library inflates in one thread, with a slower method, and forgets each chunk when the file is closed.
"""

import itertools
import math
import threading
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import deflate
import numpy as np
import xarray as xr

from tableval.core.threads import in_batches
from tableval.io.gridded.arrays import lazy_variable, read_box
from tableval.io.gridded.storage import CACHED_BYTES, ChunkCache

# Below these, the NetCDF library is as quick.
_LEAST_BYTES, _LEAST_CHUNK_BYTES = 2**20, 2**14
# HDF5's numbers for its filters.
_DEFLATE, _SHUFFLE = 1, 2


def with_quick_chunks(stored: xr.Variable, path: Path, name: str) -> xr.Variable:
    """The same variable, still unread."""
    if stored.dtype.kind not in "fiu" or stored.ndim < 2:
        return stored
    chunk_bytes = math.prod(stored.encoding.get("chunksizes") or [0]) * stored.dtype.itemsize
    is_worth_it = stored.encoding.get("zlib") and stored.nbytes >= _LEAST_BYTES and chunk_bytes >= _LEAST_CHUNK_BYTES
    read = _Chunks(stored, path, name) if is_worth_it else partial(read_box, stored)
    return lazy_variable(stored.dims, stored.shape, stored.dtype, read, stored.attrs, stored.encoding)


class _Layout(NamedTuple):
    chunk: tuple[int, ...]
    dtype: np.dtype
    is_shuffled: bool

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk) * self.dtype.itemsize


class _Run(NamedTuple):
    """The indices along one dimension that fall in one chunk."""

    corner: int
    in_chunk: slice | np.ndarray
    in_result: slice
    is_whole: bool


class _Chunks:
    def __init__(self, stored: xr.Variable, path: Path, name: str) -> None:
        self.stored, self.path, self.name = stored, path, name
        self.cache = ChunkCache()
        self.was_read = False

    @cached_property
    def layout(self) -> _Layout | None:
        """None for whatever is left to the NetCDF library, such as other filters and chunks never written."""
        try:
            import h5py

            with h5py.File(self.path, "r") as file:
                data = file[self.name]
                properties = data.id.get_create_plist()
                filters = [properties.get_filter(at)[0] for at in range(properties.get_nfilters())]
                if data.shape != self.stored.shape or filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
                    return None
                count = math.prod(math.ceil(size / step) for size, step in zip(data.shape, data.chunks, strict=True))
                if data.id.get_num_chunks() != count:
                    return None
                return _Layout(data.chunks, data.dtype, _SHUFFLE in filters)
        except (ImportError, OSError, KeyError, AttributeError, RuntimeError):
            return None

    def __call__(self, picks: Sequence[np.ndarray]) -> np.ndarray:
        if (layout := self.layout) is None:
            return read_box(self.stored, picks)
        import h5py

        result = np.empty([len(along) for along in picks], layout.dtype)
        # A shuffled chunk has the first bytes of all values, then the second. Only the wanted ones are put together.
        planes = np.moveaxis(result[..., None].view(np.uint8), -1, 0) if layout.is_shuffled else result[None]

        buffers = threading.local()
        # A file that is read whole at once, as those of a folder are, is seldom needed again.
        may_return = self.was_read or result.shape != self.stored.shape
        self.was_read = True

        def copy(runs: tuple[_Run, ...]) -> None:
            # What is left of a chunk may be the next tile's. A whole one would be gone before the next pass.
            is_kept = self.stored.nbytes <= CACHED_BYTES or not all(run.is_whole for run in runs)
            chunk = self._chunk(data, layout, tuple(run.corner for run in runs), is_kept and may_return, buffers)
            boxes = [run.in_chunk if isinstance(run.in_chunk, slice) else slice(None) for run in runs]
            target = tuple(run.in_result for run in runs)
            for plane, stored in zip(planes, chunk, strict=True):
                part = stored[tuple(boxes)]
                for axis, run in enumerate(runs):
                    if not isinstance(run.in_chunk, slice):
                        part = part.take(run.in_chunk, axis)
                plane[target] = part

        try:
            with h5py.File(self.path, "r") as file:
                data = file[self.name].id
                in_batches(copy, itertools.product(*map(_runs, picks, layout.chunk)))
        except _FilterSkipped:
            return read_box(self.stored, picks)
        return result.astype(self.stored.dtype, copy=False)

    def _chunk(
        self, data: Any, layout: _Layout, corner: tuple[int, ...], is_kept: bool, buffers: threading.local
    ) -> np.ndarray:
        if (chunk := self.cache.get(corner)) is None:
            # Fresh memory for each chunk would cost more than reading it, and h5py holds Python's lock meanwhile.
            if not hasattr(buffers, "packed"):
                buffers.packed = np.empty(2 * layout.chunk_bytes, np.uint8)
            # By its position: HDF5's list of all chunks misplaces them if a later dimension is the unlimited one.
            skipped_filters, packed = data.read_direct_chunk(corner, out=buffers.packed)
            if skipped_filters:
                raise _FilterSkipped
            chunk = _inflate(packed, layout)
            if is_kept:
                self.cache.keep(corner, chunk)
        return chunk


class _FilterSkipped(Exception):
    """HDF5 may store a chunk without one of its variable's filters."""


def _inflate(packed: memoryview, layout: _Layout) -> np.ndarray:
    """A chunk as its planes of bytes if it is shuffled, and otherwise as one plane of values."""
    try:
        content = deflate.zlib_decompress(packed, layout.chunk_bytes)
    except deflate.DeflateError as error:
        raise OSError("a chunk cannot be unpacked") from error
    if len(content) != layout.chunk_bytes:
        raise OSError("a chunk is cut short")
    return np.frombuffer(content, np.uint8 if layout.is_shuffled else layout.dtype).reshape(-1, *layout.chunk)


def _runs(picks: np.ndarray, step: int) -> list[_Run]:
    edges = [0, *np.flatnonzero(np.diff(picks // step)) + 1, len(picks)]
    runs = []
    for first, end in itertools.pairwise(edges):
        inside = picks[first:end] % step
        in_chunk = slice(inside[0], inside[-1] + 1) if (np.diff(inside) == 1).all() else inside
        runs.append(_Run(int(picks[first] - inside[0]), in_chunk, slice(first, end), end - first == step))
    return runs
