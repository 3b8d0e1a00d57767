"""The values of a GeoTIFF, which stay in the file until a window of them is asked for."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from xarray.backends import BackendArray
from xarray.core import indexing

from tableval.core.errors import TablevalError

# CHIRPS, among others, does not declare it.
_USUAL_NODATA = -9999
# Programs write the lowest number of single precision, and declare it with too few digits.
_LOWEST = -3.4e38


@contextlib.contextmanager
def opened(path: Path, is_gzipped: bool) -> Iterator[Any]:
    # Left to itself, GDAL lists the whole folder for each file, and writes an index beside a gzipped one.
    has_sidecar = Path(f"{path}.aux.xml").exists() or path.with_suffix(".tfw").exists()
    listing = "TRUE" if has_sidecar else "EMPTY_DIR"
    try:
        with rasterio.Env(
            GDAL_DISABLE_READDIR_ON_OPEN=listing, CPL_VSIL_GZIP_WRITE_PROPERTIES="NO", CPL_VSIL_GZIP_SAVE_INFO="NO"
        ):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                raster = rasterio.open(f"/vsigzip/{path}" if is_gzipped else path, driver="GTiff")
            with raster:
                yield raster
    except RasterioError as error:
        raise TablevalError(
            f"{path} could not be read as GeoTIFF: {error.__cause__ or error} It may be cut short or damaged: fetch it "
            "again."
        ) from error


@dataclass(frozen=True)
class Pixels(BackendArray):
    """Bands by rows by columns, scaled, and NaN where missing. No file stays open between reads."""

    path: Path
    is_gzipped: bool
    shape: tuple[int, int, int]
    dtype: np.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [pick.size for pick in picks if pick.ndim]
        bands, rows, columns = map(np.atleast_1d, picks)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        window = tuple((int(along.min()), int(along.max()) + 1) for along in (rows, columns))
        with opened(self.path, self.is_gzipped) as raster:
            numbers = (bands + 1).tolist()
            stored = raster.read(numbers, window=window)
            is_missing = (stored == _USUAL_NODATA) | (stored <= _LOWEST)
            if raster.nodata is not None:
                with np.errstate(over="ignore"):
                    is_missing |= stored == raster.nodata
            if MaskFlags.per_dataset in raster.mask_flag_enums[0]:
                is_missing |= raster.read_masks(numbers, window=window) == 0
            scales, offsets = (np.array(own)[bands, None, None] for own in (raster.scales, raster.offsets))
        values = stored.astype(self.dtype, copy=False)
        values[is_missing] = np.nan
        if (scales != 1).any() or offsets.any():
            values *= scales
            values += offsets
        for axis, along in ((1, rows), (2, columns)):
            if (np.diff(along) != 1).any():
                values = values.take(along - along.min(), axis)
        return values.reshape(shape)
