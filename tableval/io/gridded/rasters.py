"""A GeoTIFF as GDAL reads it: its header, and the values in a window."""

import contextlib
import gzip
import os
import struct
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.io.gridded.storage import StoredFile, ignoring
from tableval.io.input_files import InputFile
from tableval.io.limits import check_size

# CHIRPS, among others, does not declare it.
_USUAL_NODATA = -9999
# Programs write the lowest number of single precision, and declare it with too few digits.
_LOWEST = -3.4e38
# The size of one value of each type of tag, where it is more than a byte.
_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_MOST_TAGS = 2**16
_TAKEN_AS_DEGREES = Text("A GeoTIFF in {folder} names no coordinate system. Its coordinates were taken as degrees.")


class Header(NamedTuple):
    """The bands here are those that hold values, which an alpha band does not."""

    transform: Any
    shape: tuple[int, int]  # rows and columns
    dtype: np.dtype  # of the values as they are read
    bands: tuple[int, ...]  # GDAL's numbers, from 1
    descriptions: tuple[str, ...]
    units: tuple[str, ...]
    long_names: tuple[str, ...]


class Raster(StoredFile):
    """It is open only during a read."""

    @cached_property
    def _name_for_gdal(self) -> str:
        """The file is first looked at here, so one that is never read stays shut."""
        file = InputFile(self.path)
        if file.unpacker is gzip.open:
            file.check_unpacks()
            return f"/vsigzip/{self.path}"
        if file.unpacker:
            raise TablevalError(f"{self.name} is compressed by another method than gzip. Unpack it first, with 7-Zip.")
        _check_tags(self.path, self.name)
        return str(self.path)

    @contextlib.contextmanager
    def opened(self, is_first_look: bool = False) -> Iterator[Any]:
        # Left to itself, GDAL lists the whole folder for each file, and writes an index beside a gzipped one.
        path, name = self.path, self._name_for_gdal
        sidecars = (f"{path}.aux.xml", f"{path}.msk", f"{path}.MSK", path.with_suffix(".tfw"))
        listing = "TRUE" if any(os.access(sidecar, os.F_OK) for sidecar in sidecars) else "EMPTY_DIR"
        try:
            with rasterio.Env(
                GDAL_DISABLE_READDIR_ON_OPEN=listing, CPL_VSIL_GZIP_WRITE_PROPERTIES="NO", CPL_VSIL_GZIP_SAVE_INFO="NO"
            ):
                # A file without coordinates is refused when its header is read.
                with ignoring(NotGeoreferencedWarning) if is_first_look else contextlib.nullcontext():
                    dataset = rasterio.open(name, driver="GTiff")
                with dataset:
                    yield dataset
        except RasterioError as error:
            raise TablevalError(
                f"{self.name} could not be read as GeoTIFF: {error.__cause__ or error} It may be cut short or damaged: "
                "fetch it again."
            ) from error

    def header(self, dataset: Any) -> Header:
        self._check_grid(dataset)
        bands = tuple(band for band in dataset.indexes if band not in _alpha_bands(dataset))
        tags = {band: _tags(dataset, band) for band in bands}
        is_scaled = set(dataset.scales) != {1} or any(dataset.offsets)
        return Header(
            dataset.transform,
            dataset.shape,
            np.dtype(float) if is_scaled else np.promote_types(dataset.dtypes[0], np.float32),
            bands,
            tuple((dataset.descriptions[band - 1] or "").strip() for band in bands),
            tuple(dataset.units[band - 1] or tags[band].get("units", "") for band in bands),
            tuple(tags[band].get("long_name", "") for band in bands),
        )

    def _check_grid(self, dataset: Any) -> None:
        name, transform = self.name, dataset.transform
        if transform.is_identity or (ColorInterp.red in dataset.colorinterp and not any(dataset.descriptions)):
            raise TablevalError(
                f"{name} is a picture, or has no coordinates. Ask its publisher for the numbers on a grid."
            )
        if "complex" in dataset.dtypes[0]:
            raise TablevalError(f"{name} holds complex numbers. Save the real values that you want to verify.")
        check_size(sum(dataset.shape), name, "along its two sides")
        west, north = transform.c, transform.f
        east, south = west + transform.a * dataset.width, north + transform.e * dataset.height
        fits_across = max(abs(west), abs(east)) <= 360 + abs(transform.a)
        fits_down = max(abs(south), abs(north)) <= 90 + abs(transform.e)
        is_projected = dataset.crs and not _is_in_degrees(dataset.crs.wkt)
        if transform.b or transform.d or is_projected or not (fits_across and fits_down):
            raise TablevalError(
                f"{name} is projected or rotated, and not on a grid of longitudes and latitudes. Convert it with "
                "`gdalwarp -t_srs EPSG:4326 -r average in.tif out.tif`, or with Warp in QGIS."
            )
        if not dataset.crs:
            warn(_TAKEN_AS_DEGREES, folder=str(Path(name).absolute().parent))


def read_window(dataset: Any, bands: Sequence[int], rows: range, columns: range, dtype: np.dtype) -> np.ndarray:
    """Bands by rows by columns, scaled, and NaN wherever a nodata value, a mask or an alpha band says so."""
    window = (rows.start, rows.stop), (columns.start, columns.stop)
    stored = dataset.read(list(bands), window=window)
    is_missing = (stored == _USUAL_NODATA) | (stored <= _LOWEST)
    if dataset.nodata is not None:
        with np.errstate(over="ignore"):
            is_missing |= stored == dataset.nodata
    flags = dataset.mask_flag_enums
    if any(flags[band - 1] not in ([MaskFlags.all_valid], [MaskFlags.nodata]) for band in bands):
        is_missing |= dataset.read_masks(list(bands), window=window) == 0
    # GDAL itself takes an alpha band for a mask only in pictures of 8 or 16 bits.
    for band in _alpha_bands(dataset):
        is_missing |= dataset.read(band, window=window) == 0
    values = stored.astype(dtype, copy=False)
    values[is_missing] = np.nan
    at = np.array(bands) - 1
    scales, offsets = np.array(dataset.scales)[at], np.array(dataset.offsets)[at]
    if (scales != 1).any() or offsets.any():
        values *= scales[:, None, None]
        values += offsets[:, None, None]
    return values


def _alpha_bands(dataset: Any) -> list[int]:
    if dataset.count == 1:
        return []
    return [band for band, meaning in enumerate(dataset.colorinterp, 1) if meaning == ColorInterp.alpha]


def _tags(dataset: Any, band: int) -> dict[str, str]:
    return {name.casefold(): text for name, text in (dataset.tags() | dataset.tags(band)).items()}


@lru_cache(maxsize=8)
def _is_in_degrees(wkt: str) -> bool:
    """Rotated poles, grads and the meridian of Paris also count as geographic."""
    crs = CRS.from_wkt(wkt)
    terms = crs.to_dict()
    return terms.get("proj") == "longlat" and not terms.get("pm") and np.isclose(crs.units_factor[1], np.pi / 180)


def _check_tags(path: Path, name: str) -> None:
    """GDAL would read a file whose tags are cut off, and so without its scale or its nodata."""
    with path.open("rb") as file:
        try:
            is_whole = _end_of_tags(file) <= path.stat().st_size
        except (struct.error, ValueError, OverflowError):
            is_whole = False
    if not is_whole:
        raise TablevalError(f"{name} is a GeoTIFF that is cut short or damaged. Copy or download it again.")


def _end_of_tags(file: BinaryIO) -> int:
    head = file.read(16)
    order, is_big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
    offset, counter = ("Q", "Q") if is_big else ("I", "H")
    width = struct.calcsize(order + offset)
    file.seek(struct.unpack_from(order + offset, head, width)[0])
    (count,) = struct.unpack(order + counter, file.read(struct.calcsize(order + counter)))
    entry = struct.Struct(f"{order}HH{offset}{offset}")
    tags = [entry.unpack(file.read(entry.size)) for _ in range(min(count, _MOST_TAGS))]
    # A value that fits stands in the tag itself.
    spans = ((at, length * _BYTES.get(kind, 1)) for _, kind, length, at in tags)
    return max((at + size for at, size in spans if size > width), default=0)
