"""Large compressed variables, inflated in threads. The NetCDF library uses one, and forgets a chunk on closing."""

import itertools
import math
import uuid
import weakref
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tableval.core.threads import in_threads
from tableval.io.gridded.recent import RECENT

# Below these, the NetCDF library is as quick.
_LEAST_BYTES, _LEAST_CHUNK_BYTES = 2**20, 2**14
_PIECE_BYTES = 2**19
# HDF5's numbers for its filters.
_DEFLATE, _SHUFFLE = 1, 2


def with_quick_chunks(stored: xr.Variable, path: Path, name: str) -> xr.Variable:
    """The same variable, still unread."""
    chunk = stored.encoding.get("chunksizes")
    if not (chunk and stored.encoding.get("zlib") and stored.dtype.kind in "fiu" and stored.ndim > 1):
        return stored
    if stored.nbytes < _LEAST_BYTES or math.prod(chunk) * stored.dtype.itemsize < _LEAST_CHUNK_BYTES:
        return stored
    lazy = indexing.LazilyIndexedArray(_ChunkedArray(stored, path, name))
    return xr.Variable(stored.dims, lazy, stored.attrs, stored.encoding)


class _Layout(NamedTuple):
    chunk: tuple[int, ...]
    dtype: np.dtype
    is_shuffled: bool
    # Where each chunk begins in the file and its length, by its first cell.
    extents: dict[tuple[int, ...], tuple[int, int]]


class _Run(NamedTuple):
    """The indices along one dimension that fall in one chunk."""

    corner: int
    in_chunk: slice | np.ndarray
    in_result: slice


class _ChunkedArray(BackendArray):
    def __init__(self, stored: xr.Variable, path: Path, name: str) -> None:
        self.stored, self.path, self.name = stored, path, name
        self.shape, self.dtype = stored.shape, stored.dtype
        self.owner = uuid.uuid4().hex  # which its copies on a worker share
        weakref.finalize(self, RECENT.forget, self.owner)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    @cached_property
    def layout(self) -> _Layout | None:
        """None for whatever is left to the NetCDF library, such as other filters and chunks never written."""
        try:
            import h5py

            with h5py.File(self.path, "r") as file:
                data, found = file[self.name], list[Any]()
                properties = data.id.get_create_plist()
                filters = [properties.get_filter(at)[0] for at in range(properties.get_nfilters())]
                if data.shape != self.shape or filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]) or file.userblock_size:
                    return None
                data.id.chunk_iter(found.append)
                extents = {own.chunk_offset: (own.byte_offset, own.size) for own in found if not own.filter_mask}
                count = math.prod(math.ceil(size / step) for size, step in zip(data.shape, data.chunks, strict=True))
                return _Layout(data.chunks, data.dtype, _SHUFFLE in filters, extents) if len(extents) == count else None
        except (ImportError, OSError, KeyError, AttributeError, RuntimeError):
            return None

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        if (layout := self.layout) is None:
            return self.stored[key].to_numpy()
        picks = [np.arange(size)[own] for size, own in zip(self.shape, key, strict=True)]
        result = np.empty([own.size for own in picks], self.dtype)

        def copy(runs: tuple[_Run, ...]) -> None:
            part = self._chunk(layout, tuple(run.corner for run in runs))
            part = part[tuple(run.in_chunk if isinstance(run.in_chunk, slice) else slice(None) for run in runs)]
            for axis, run in enumerate(runs):
                if not isinstance(run.in_chunk, slice):
                    part = part[(slice(None),) * axis + (run.in_chunk,)]
            result[tuple(run.in_result for run in runs)] = part

        if result.size:
            in_threads(copy, itertools.product(*map(_runs, map(np.ravel, picks), layout.chunk)))
        return result.reshape([own.size for own in picks if own.ndim])

    def _chunk(self, layout: _Layout, corner: tuple[int, ...]) -> np.ndarray:
        if (chunk := RECENT.get(self.owner, corner)) is None:
            offset, length = layout.extents[corner]
            with self.path.open("rb") as file:
                file.seek(offset)
                chunk = _inflate(file, length, layout)
            RECENT.keep(self.owner, corner, chunk)
        return chunk


def _inflate(file: BinaryIO, length: int, layout: _Layout) -> np.ndarray:
    """In pieces, which stay in the processor's cache and need no fresh memory from the system."""
    chunk = np.empty(layout.chunk, layout.dtype)
    # A shuffled chunk has the first bytes of all values, then the second.
    planes = chunk.reshape(-1).view(np.uint8).reshape(-1, layout.dtype.itemsize if layout.is_shuffled else 1).T
    inflater, done, count = zlib.decompressobj(), 0, planes.shape[1]
    while not inflater.eof:
        packed = inflater.unconsumed_tail or file.read(min(length, _PIECE_BYTES // 4))
        length -= 0 if inflater.unconsumed_tail else len(packed)
        plane, at = divmod(done, count)
        try:
            piece = inflater.decompress(packed, min(_PIECE_BYTES, count - at))
        except zlib.error as error:
            raise OSError(str(error)) from error
        if not (packed or piece or inflater.eof) or done + len(piece) > chunk.nbytes:
            raise OSError("a chunk is cut short or too long")
        if piece:
            planes[plane, at : at + len(piece)] = np.frombuffer(piece, np.uint8)
            done += len(piece)
    if done < chunk.nbytes:
        raise OSError("a chunk is cut short")
    return chunk


def _runs(picks: np.ndarray, step: int) -> list[_Run]:
    edges, runs = [0, *np.flatnonzero(np.diff(picks // step)) + 1, len(picks)], []
    for first, end in itertools.pairwise(edges):
        own = picks[first:end] % step
        in_chunk = slice(own[0], own[-1] + 1) if (np.diff(own) == 1).all() else own
        runs.append(_Run(int(picks[first] - own[0]), in_chunk, slice(first, end)))
    return runs
