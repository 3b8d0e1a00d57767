"""Large compressed variables of NetCDF-4, inflated in threads.

The NetCDF library inflates in one thread, with a slower method, and forgets each chunk when the file is closed.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tableval.core.threads import in_threads
from tableval.io.gridded.arrays import lazy_variable, read_box
from tableval.io.gridded.storage import ChunkCache

# Below these, the NetCDF library is as quick.
_LEAST_BYTES, _LEAST_CHUNK_BYTES = 2**20, 2**14
# HDF5's numbers for its filters.
_DEFLATE, _SHUFFLE = 1, 2


def with_quick_chunks(stored: xr.Variable, path: Path, name: str) -> xr.Variable:
    """The same variable, still unread."""
    chunk = stored.encoding.get("chunksizes")
    if not (chunk and stored.encoding.get("zlib") and stored.dtype.kind in "fiu" and stored.ndim > 1):
        return stored
    if stored.nbytes < _LEAST_BYTES or math.prod(chunk) * stored.dtype.itemsize < _LEAST_CHUNK_BYTES:
        return stored
    read = _Chunks(stored, path, name)
    return lazy_variable(stored.dims, stored.shape, stored.dtype, read, stored.attrs, stored.encoding)


class _Layout(NamedTuple):
    chunk: tuple[int, ...]
    dtype: np.dtype
    is_shuffled: bool


class _Run(NamedTuple):
    """The indices along one dimension that fall in one chunk."""

    corner: int
    in_chunk: slice | np.ndarray
    in_result: slice


class _Chunks:
    def __init__(self, stored: xr.Variable, path: Path, name: str) -> None:
        self.stored, self.path, self.name = stored, path, name
        self.cache = ChunkCache()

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

        result = np.empty([len(along) for along in picks], self.stored.dtype)

        def copy(runs: tuple[_Run, ...]) -> None:
            part = self._chunk(data, layout, tuple(run.corner for run in runs))
            part = part[tuple(run.in_chunk if isinstance(run.in_chunk, slice) else slice(None) for run in runs)]
            for axis, run in enumerate(runs):
                if not isinstance(run.in_chunk, slice):
                    part = part[(slice(None),) * axis + (run.in_chunk,)]
            result[tuple(run.in_result for run in runs)] = part

        with h5py.File(self.path, "r") as file:
            data = file[self.name]
            in_threads(copy, itertools.product(*map(_runs, picks, layout.chunk)))
        return result

    def _chunk(self, data: Any, layout: _Layout, corner: tuple[int, ...]) -> np.ndarray:
        if (chunk := self.cache.get(corner)) is None:
            # By its position: HDF5's list of all chunks misplaces them if a later dimension is the unlimited one.
            skipped_filters, packed = data.id.read_direct_chunk(corner)
            assert not skipped_filters
            chunk = _inflate(packed, layout)
            self.cache.keep(corner, chunk)
        return chunk


def _inflate(packed: bytes, layout: _Layout) -> np.ndarray:
    import zlib

    chunk = np.empty(layout.chunk, layout.dtype)
    planes = chunk.reshape(-1).view(np.uint8).reshape(-1, layout.dtype.itemsize if layout.is_shuffled else 1).T
    try:
        content = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(planes.shape)
    except zlib.error as error:
        raise OSError(str(error)) from error
    for plane, source in zip(planes, content, strict=True):
        plane[:] = source
    return chunk


def _runs(picks: np.ndarray, step: int) -> list[_Run]:
    edges = [0, *np.flatnonzero(np.diff(picks // step)) + 1, len(picks)]
    runs = []
    for first, end in itertools.pairwise(edges):
        inside = picks[first:end] % step
        in_chunk = slice(inside[0], inside[-1] + 1) if (np.diff(inside) == 1).all() else inside
        runs.append(_Run(int(picks[first] - inside[0]), in_chunk, slice(first, end)))
    return runs
