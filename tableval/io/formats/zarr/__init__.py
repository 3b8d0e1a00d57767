"""Zarr, versions 2 and 3."""

from tableval.io.input_files import InputFile, require_extra
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection

_MARKS = (".zgroup", ".zarray", ".zmetadata", "zarr.json")


def _open(file: InputFile, selection: Selection) -> Opened:
    require_extra("zarr", "Zarr", file.path)
    from tableval.io.formats.zarr.reading import open_zarr

    return open_zarr(file.path, selection)


FORMAT = Format(
    name="Zarr",
    suffixes=(".zarr",),
    recognise=lambda file: file.path.is_dir() and any((file.path / mark).is_file() for mark in _MARKS),
    open=_open,
)
