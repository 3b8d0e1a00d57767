"""Telling a file's format from its content."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from tableval.core.errors import TablevalError, show_list
from tableval.io.limits import check_memory, show_bytes

Format = Literal["parquet", "netcdf", "excel", "r", "text"]

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BINARY_SUFFIXES = {
    "parquet": PARQUET_SUFFIXES,
    "NetCDF": (".nc", ".nc4", ".cdf"),
    "Excel": (".xlsx", ".xlsm", ".xlsb", ".ods"),
    "R data": (".rda", ".rdata", ".rds"),
}
_READ: dict[Format, bytes] = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF",
    "excel": rb"\xd0\xcf\x11\xe0",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n(\x00\x00\x00[\x02\x03]|[\x02\x03]\x00\x00\x00)|A\r?\n[23]\r?\n\d{6}",
}
_UNREAD = {
    # A GRIB message may follow a bulletin header.
    rb".{0,100}GRIB...[\x01\x02]": (
        "GRIB",
        "Convert it to NetCDF with `grib_to_netcdf -o out.nc in.grib` (ecCodes) or `cdo -f nc copy in.grib out.nc`, "
        "or open it with xarray and cfgrib and pass it to from_xarray().",
    ),
    rb"BUFR...[\x02-\x04]": ("BUFR", "Extract a table from it with pdbufr, and save that as CSV."),
    rb"II[*+]\x00|MM\x00[*+]": ("GeoTIFF", "Convert it with `gdal_translate -of netCDF in.tif out.nc`."),
    rb"\x0e\x03\x13\x01": ("HDF4", "Convert it with `gdal_translate -of netCDF in.hdf out.nc`."),
    rb"(?i)dset\s+\S+\s*\n": ("a GrADS control file", "Convert it with `cdo -f nc import_binary in.ctl out.nc`."),
    rb"ARROW1": ("Arrow (Feather)", "Open it with polars.read_ipc() and pass that table."),
    rb"MATLAB \d\.\d MAT": ("MATLAB data", "Save it from MATLAB with writetable() as CSV."),
    rb"SQLite format 3": ("an SQLite database", "Export the table as CSV."),
    rb"\$FL[23]|<stata_dta>": ("SPSS or Stata data", "Export it from there as CSV."),
    rb"\x93NUMPY": ("a NumPy array", "Give it coordinates in xarray and pass it to from_xarray()."),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a PDF or a picture", "Ask its publisher for the numbers as CSV or NetCDF."),
    rb"\x00\x00\x27\x0a": ("a shapefile", "Pass boundaries to add_region()."),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", "Pass GeoJSON to add_region(); open other JSON with polars.read_json()."),
    rb"(?i)\s*<(!doctype|html|\?xml|table)": (
        "a web page or XML",
        "If it was a download, that may have failed. If Excel opens it, save it from there as .xlsx.",
    ),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the real file with `git lfs pull`."),
}
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**24
# The peak of reading delimited text, as a multiple of its size.
_TEXT_MEMORY_FACTOR = 24


def find_format(path: Path) -> Format:
    head = read_bytes(path, _HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
    if not head.strip():
        raise TablevalError(f"{path} is empty. Export or download it again.")
    if head.startswith(b"PK\x03\x04"):
        _require_workbook(path)
        return "excel"
    for pattern, (name, remedy) in _UNREAD.items():
        if re.match(pattern, head, re.DOTALL):
            raise TablevalError(f"{path} is {name}, which is not read as a table. {remedy}")
    for found, pattern in _READ.items():
        if re.match(pattern, head):
            if found != "r" and _opener(path) is not open:
                raise TablevalError(f"{path} is compressed. Unpack it first, with gunzip or 7-Zip.")
            return found
    for name, suffixes in _BINARY_SUFFIXES.items():
        if path.suffix.casefold() in suffixes and not re.search(rb"[,;\t].*[\r\n]", head):
            raise TablevalError(f"{path} is named as {name} but is not, or is damaged. Export or download it again.")
    return "text"


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """A file's content, unpacked if it is compressed: the first `most` bytes, or all that memory allows."""
    with _opener(path)(path, "rb") as file:
        try:
            if most is not None:
                return file.read(most)
            chunks, size = [], 0
            _check_text_size(path, path.stat().st_size, "")
            while chunk := file.read(_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                _check_text_size(path, size, " or more when unpacked")
            return b"".join(chunks)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise TablevalError(f"{path} is damaged or cut short ({error}). Copy or download it again.") from error


def _check_text_size(path: Path, size: int, qualifier: str) -> None:
    check_memory(
        size * _TEXT_MEMORY_FACTOR,
        f"{path} is {show_bytes(size)}{qualifier}",
        "Split it, or convert plain CSV with polars.scan_csv(...).sink_parquet(...).",
    )


def _opener(path: Path) -> Callable[..., Any]:
    with path.open("rb") as file:
        head = file.read(8)
    return next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), open)


def _require_workbook(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise TablevalError(f"{path} is a damaged or incomplete workbook or zip archive. Copy it again.") from error
    if not any(name.startswith("xl/") or name == "content.xml" for name in names):
        raise TablevalError(f"{path} is a zip archive of {show_list(names, 5)}. Unpack it, and read the file inside.")
