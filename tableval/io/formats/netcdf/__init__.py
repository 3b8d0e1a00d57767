"""NetCDF, classic and version 4."""

from pathlib import Path

import polars as pl

from tableval.io.input_files import InputFile
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection


def _open(file: InputFile, selection: Selection) -> Opened:
    from tableval.io.formats.netcdf.reading import open_netcdf

    return open_netcdf(file.path, selection)


def _write(df: pl.DataFrame, path: Path) -> None:
    from tableval.io.formats.netcdf.writing import write_netcdf

    write_netcdf(df, path)


FORMAT = Format(
    name="NetCDF",
    suffixes=(".nc", ".nc4", ".cdf"),
    recognise=lambda file: file.begins_with(rb"CDF[\x01\x02\x05]|\x89HDF"),
    open=_open,
    write=_write,
)
