"""Tables to files."""

from pathlib import Path

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Table, as_frame
from tableval.io.atomic import replacing


def write_table(df: Table, path: PathLike) -> None:
    """Write a table as parquet, CSV or NetCDF, by the path's suffix."""
    suffix = Path(path).suffix.casefold()
    if suffix not in (".parquet", ".csv", ".nc"):
        raise TablevalError(f"Cannot write {path}: end its name in .parquet, .csv or .nc.")
    frame = as_frame(df)
    with replacing(path) as temporary:
        if suffix == ".parquet":
            frame.write_parquet(temporary)
        elif suffix == ".csv":
            temporary.write_bytes(csv_text(frame).encode())
        else:
            from tableval.io.netcdf_writing import write_netcdf

            write_netcdf(frame, temporary)


def csv_text(df: pl.DataFrame) -> str:
    return df.write_csv()
