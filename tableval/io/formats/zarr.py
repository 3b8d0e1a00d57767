"""Zarr, versions 2 and 3.

A Zarr folder is one data set, and follows the rules for NetCDF. Its arrays must name their dimensions, as xarray writes
them. To read a group, give the group's folder.

- A chunk that is cut short is an error when its values are read. A chunk whose file is absent holds the `fill_value`,
  which is read as missing. Zarr leaves out empty chunks, so tableval cannot notice that a copy lacks whole files.
- A fill value of 0 is often only a default, so zeros stay numbers. You get a warning in version 3 if chunks are absent,
  and in version 2 unless the variable is packed or has a `missing_value`, which make its zeros missing.
"""

import json
import math
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.io.gridded.storage import StoredFile, ignoring
from tableval.io.input_files import InputFile, require_extra
from tableval.io.limits import check_size
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection

if TYPE_CHECKING:
    import xarray as xr

_MARKS = (".zgroup", ".zarray", ".zmetadata", "zarr.json")
_ZERO_KEPT = Text(
    "{source}: {variable:value} has the fill value 0, which is also Zarr's default, so its zeros were read as "
    "numbers. If they are missing values, write it again with the fill value NaN."
)


class _ZarrFolder(StoredFile):
    def stamp(self) -> Hashable:
        """Whatever changes an array's shape writes its description again."""
        self.path.stat()
        return frozenset((path.parent.name, path.stat().st_mtime_ns) for path in _descriptions(self.path))


def _descriptions(store: Path) -> list[Path]:
    return [*store.glob("*/.zarray"), *store.glob("*/zarr.json")]


def _open(file: InputFile, selection: Selection) -> Opened:
    require_extra("zarr", "Zarr", file.path)
    import xarray as xr

    from tableval.io.gridded.arrays import decode_stored
    from tableval.io.gridded.datasets import open_dataset
    from tableval.io.gridded.zarr_store import CheckedStore

    folder = _ZarrFolder(file)
    try:
        # They warn of such things as two fill values, or a file in the store that is no part of it.
        with ignoring(xr.SerializationWarning, UserWarning):
            arrays = _read_descriptions(folder)
            store = CheckedStore(folder.path, read_only=True)
            store.of_blosc = frozenset(name for name, array in arrays.items() if _ends_with_blosc(array))
            variables, attributes = xr.backends.ZarrStore.open_group(store, mode="r", consolidated=False).load()
        checked = {name: _checked(stored, str(name), arrays[name], folder) for name, stored in variables.items()}
        with ignoring(xr.SerializationWarning):
            dataset = decode_stored(xr.Dataset(checked, attrs=attributes))
    except TablevalError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise TablevalError(
            f"{folder.name} could not be read as Zarr: {str(error).strip()}\nIt may be damaged, or its arrays may lack "
            "the names of their dimensions, which xarray writes. Fetch it or write it again."
        ) from error
    return open_dataset(dataset, selection, folder)


def _read_descriptions(folder: StoredFile) -> dict[str, dict[str, Any]]:
    """What the store says of each of its arrays."""
    described = {path.parent.name: json.loads(path.read_bytes()) for path in _descriptions(folder.path)}
    arrays = {name: description for name, description in described.items() if "shape" in description}
    if not arrays:
        groups = sorted({*described, *(path.parent.name for path in folder.path.glob("*/.zgroup"))})
        remedy = f"Give the path of one of its groups, {show_list(groups)}." if groups else "Give the whole store."
        raise TablevalError(f"{folder.name} holds no Zarr arrays with coordinates. {remedy}")
    for name, array in arrays.items():
        if "pickle" in json.dumps(_codecs(array)).casefold():
            raise TablevalError(
                f"{folder.name}: {name!r} is pickled, and reading it could run a program. Ask for NetCDF."
            )
    return arrays


def _codecs(array: dict[str, Any]) -> list[Any]:
    return array.get("codecs") or [*(array.get("filters") or ()), array.get("compressor")]


def _ends_with_blosc(array: dict[str, Any]) -> bool:
    last = _codecs(array)[-1]
    return bool(last) and "blosc" in last.get("id", last.get("name", ""))


def _checked(stored: "xr.Variable", name: str, array: dict[str, Any], folder: StoredFile) -> "xr.Variable":
    from tableval.io.gridded.arrays import lazy_variable

    # A chunk is unpacked whole, and xarray loads the coordinates as it opens the store.
    check_size(math.prod(stored.encoding.get("chunks") or [1]) // 8, folder.name, f"in a chunk of {name!r}")
    if name in stored.dims or stored.dtype.kind in "OTU":
        check_size(stored.size, folder.name, f"in {name!r}")
    attributes = _without_default_fill(stored, name, array, folder) if stored.dtype.kind in "fiu" else stored.attrs
    read = partial(_read_chunks, stored, name, folder.name)
    return lazy_variable(stored.dims, stored.shape, stored.dtype, read, attributes, stored.encoding)


def _without_default_fill(
    stored: "xr.Variable", name: str, array: dict[str, Any], folder: StoredFile
) -> dict[str, Any]:
    """The attributes without a fill value of 0, which is Zarr's default. `Gaps` takes any other for missing."""
    attributes = dict(stored.attrs)
    if array.get("zarr_format") == 2:
        is_unsure = attributes.get("_FillValue") == 0 and not {"scale_factor", "missing_value"} & attributes.keys()
        if is_unsure:
            del attributes["_FillValue"]
    else:
        is_declared = 0 in (*np.ravel(attributes.get("missing_value", [])), attributes.get("_FillValue"))
        is_unsure = array.get("fill_value") == 0 and not is_declared and _lacks_chunks(array, folder.path / name)
    if is_unsure and stored.ndim > 1:
        warn(_ZERO_KEPT, source=folder.name, variable=name)
    return attributes


def _lacks_chunks(array: dict[str, Any], folder: Path) -> bool:
    chunk = array["chunk_grid"]["configuration"]["chunk_shape"]
    expected = math.prod(math.ceil(size / step) for size, step in zip(array["shape"], chunk, strict=True))
    return sum(path.is_file() and path.name != "zarr.json" for path in folder.rglob("*")) < expected


def _read_chunks(stored: "xr.Variable", name: str, source: str, picks: Sequence[np.ndarray]) -> np.ndarray:
    from tableval.io.gridded.arrays import read_box

    try:
        return read_box(stored, picks)
    except MemoryError:
        raise
    except Exception as error:  # each codec has its own kind
        raise TablevalError(
            f"{source}: a chunk of {name!r} is cut short or damaged ({error}). Fetch or copy it again."
        ) from error


FORMAT = Format(
    name="Zarr",
    suffixes=(".zarr",),
    recognise=lambda file: file.path.is_dir() and any((file.path / mark).is_file() for mark in _MARKS),
    open=_open,
)
