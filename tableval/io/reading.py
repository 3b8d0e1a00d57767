"""Files to tables."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tableval.core.columns import Names
from tableval.core.frames import PathLike, as_frame
from tableval.io.selection import Selection


def read_table(
    path: PathLike,
    *,
    variables: Names = None,
    bbox: Sequence[float] | None = None,
    years: Iterable[int] | None = None,
    assign: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    return as_frame(scan_table(path, variables=variables, bbox=bbox, years=years, assign=assign))


def scan_table(
    path: PathLike,
    *,
    variables: Names = None,
    bbox: Sequence[float] | None = None,
    years: Iterable[int] | None = None,
    assign: Mapping[str, Any] | None = None,
) -> pl.DataFrame | pl.LazyFrame:
    selection, file = Selection.of(variables, bbox, years), Path(path).absolute()
    lazy = False
    if file.suffix == ".nc":
        from tableval.io.netcdf import read_netcdf

        table = read_netcdf(file, selection).lazy()
    elif file.suffix in (".tsv", ".txt"):
        from tableval.io.cpt import read_cpt

        table = read_cpt(file.read_text(), file, selection).lazy()
    elif file.suffix == ".csv":
        table = selection.keep_columns(pl.scan_csv(file, null_values=["NA"], infer_schema_length=None))
    else:
        lazy, table = True, selection.keep_columns(pl.scan_parquet(file))
    table = selection.keep_rows(table.with_columns(**{k: pl.lit(v) for k, v in (assign or {}).items()}), path)
    return table if lazy else table.collect()
