"""Opening a Zarr store, and refusing one that is damaged."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.io.formats.netcdf.reading import decode_stored
from tableval.io.gridded.labelled import LabelledArray
from tableval.io.gridded.labelling import label_dataset
from tableval.io.gridded.without_dask import spare_dask_import
from tableval.io.limits import check_size
from tableval.io.selection import Selection

# Bytes 12 to 16 of a Blosc chunk give its length.
_BLOSC_HEADER = 16


_ZERO_KEPT = Text(
    "{source}: {variable:value} has the fill value 0, which is also Zarr's default, so its zeros were read as "
    "numbers. If they are missing values, write it again with the fill value NaN."
)


def open_zarr(path: Path, selection: Selection) -> LabelledArray | pl.DataFrame:
    spare_dask_import()
    try:
        with warnings.catch_warnings():
            # Such as for two fill values, or for a file in the store that is no part of it.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            warnings.filterwarnings("ignore", module="zarr")
            store = _CheckedStore(path.absolute(), read_only=True)
            store.of_blosc = _check_layout(path)
            variables, attributes = xr.backends.ZarrStore.open_group(store, mode="r", consolidated=False).load()
            checked = {name: _checked(own, str(name), path) for name, own in variables.items()}
            dataset = decode_stored(xr.Dataset(checked, attrs=attributes))
    except TablevalError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise TablevalError(
            f"{path} could not be read as Zarr: {str(error).strip()}\nIt may be damaged, or its arrays may lack the "
            "names of their dimensions, which xarray writes. Fetch it or write it again."
        ) from error
    return label_dataset(dataset, selection, path, store.close)


def _check_layout(path: Path) -> frozenset[str]:
    """The arrays whose chunks are packed with Blosc."""
    found = {own.parent.name: own.read_bytes() for name in (".zarray", "zarr.json") for own in path.glob(f"*/{name}")}
    described = {name: json.loads(text) for name, text in found.items()}
    if not (arrays := {name: own for name, own in described.items() if "shape" in own}):
        groups = sorted({*described, *(own.parent.name for own in path.glob("*/.zgroup"))})
        remedy = f"Give the path of one of its groups, {show_list(groups)}." if groups else "Give the whole store."
        raise TablevalError(f"{path} holds no Zarr arrays with coordinates. {remedy}")
    of_blosc = set()
    for name, array in arrays.items():
        codecs = array.get("codecs") or [*(array.get("filters") or ()), array.get("compressor")]
        if "pickle" in json.dumps(codecs).casefold():
            raise TablevalError(f"{path}: {name!r} is pickled, and reading it could run a program. Ask for NetCDF.")
        if (last := codecs[-1]) and "blosc" in last.get("id", last.get("name", "")):
            of_blosc.add(name)
    return frozenset(of_blosc)


class _CheckedStore(zarr.storage.LocalStore):
    """Blosc does not look at the length of a chunk, and would make up the values that are cut off."""

    of_blosc: frozenset[str] = frozenset()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        array, _, chunk = key.partition("/")
        is_chunk = chunk[:1].isdecimal() or chunk[:1] == "c"
        if content is not None and is_chunk and byte_range is None:
            declared = int.from_bytes(content[:_BLOSC_HEADER].to_bytes()[12:], "little")
            if not len(content) or (array in self.of_blosc and len(content) < max(declared, _BLOSC_HEADER)):
                raise ValueError(f"the chunk {key} is incomplete")
        return content


@dataclass(frozen=True)
class _Chunks(BackendArray):
    stored: xr.Variable
    name: str
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        try:
            return self.stored[key].to_numpy()
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own kind
            raise TablevalError(
                f"{self.path}: a chunk of {self.name!r} is cut short or damaged ({error}). Fetch or copy it again."
            ) from error


def _checked(stored: xr.Variable, name: str, path: Path) -> xr.Variable:
    # A chunk is unpacked whole, and xarray loads the coordinates as it opens the store.
    check_size(int(np.prod(stored.encoding.get("chunks") or 1, dtype=float)) // 8, path, f"in a chunk of {name!r}")
    if name in stored.dims or stored.dtype.kind in "OTU":
        check_size(stored.size, path, f"in {name!r}")
    attributes = dict(stored.attrs)
    is_default = (path / name / ".zarray").exists() and not {"scale_factor", "missing_value"} & attributes.keys()
    if is_default and stored.dtype.kind in "fiu" and attributes.get("_FillValue") == 0:
        del attributes["_FillValue"]
        if stored.ndim > 1:
            warn(_ZERO_KEPT, source=str(path), variable=name)
    chunks = _Chunks(stored, name, path, stored.shape, stored.dtype)
    return xr.Variable(stored.dims, indexing.LazilyIndexedArray(chunks), attributes, stored.encoding)
