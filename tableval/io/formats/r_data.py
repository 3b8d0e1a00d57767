"""R's .rda, .RData and .rds files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.input_files import InputFile
from tableval.io.registry import Format
from tableval.io.selection import Selection
from tableval.io.tabular.row_origins import RowOrigins, choose_sheet
from tableval.io.tabular.shaping import from_columns

_SIGNATURE = rb"RD[XAB][23]\r?\n|[XB]\n(\x00\x00\x00[\x02\x03]|[\x02\x03]\x00\x00\x00)|A\r?\n[23]\r?\n\d{6}"


def _open(file: InputFile, selection: Selection) -> pl.DataFrame:
    return selection.keep_columns(from_columns(*_read_data_frame(file), selection, file.hints))


def _read_data_frame(file: InputFile) -> tuple[dict[str, pl.Series], RowOrigins]:
    import pandas
    import rdata

    path, content = file.path, file.read_bytes()
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _moments, "integer64": _long_integers}
    try:
        with warnings.catch_warnings():
            # It warns of every class that it reads as a plainer one, such as data.table and tibble.
            warnings.simplefilter("ignore")
            objects = rdata.conversion.convert(rdata.parser.parse_data(content), classes, default_encoding="utf-8")
    except Exception as error:  # the parser has no error of its own, and fails wherever the damage is
        raise TablevalError(
            f"{path} could not be read as R data ({type(error).__name__}: {error}). "
            "If it is whole, load it in R and save the table alone with saveRDS() or write.csv()."
        ) from error
    named = objects if isinstance(objects, dict) else {path.stem: objects}
    frames = {str(name): value for name, value in named.items() if isinstance(value, pandas.DataFrame)}
    name = choose_sheet(list(frames), file.hints.sheet, path)
    frame = frames[name]
    if frame.empty:
        raise TablevalError(f"The data frame {name!r} in {path} has no rows.")
    columns = {str(label): _column(values, path) for label, values in frame.items()}
    return columns, RowOrigins(f"{path}, data frame {name!r}", "row", pl.int_range(1, len(frame) + 1, eager=True))


def _column(values: Any, path: Path) -> pl.Series:
    try:
        converted = pl.Series("value", values)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise TablevalError(
            f"The column {values.name!r} in {path} holds lists or objects. Drop it in R, and save the table again."
        ) from error
    if converted.dtype == pl.Datetime("ms"):  # pandas has no type for days, so they come in its coarsest unit
        return converted.dt.date()
    return converted.cast(pl.String) if converted.dtype in (pl.Categorical, pl.Enum) else converted


def _since_1970(counts: Any, per_count: int, unit: str) -> np.ndarray:
    steps: np.ndarray = np.ma.filled(np.ma.asarray(counts, dtype=float), np.nan) * per_count
    return np.where(np.isfinite(steps), np.round(steps), np.nan).astype(f"datetime64[{unit}]")


def _dates(days: Any, _: Mapping[str, Any]) -> np.ndarray:
    return _since_1970(days, 86_400_000, "ms")


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """The clock time that R shows: local midnight must not fall on the day before."""
    import pandas

    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return (
        pandas.DatetimeIndex(_since_1970(seconds, 10**6, "us"), tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    )


def _long_integers(bits: Any, _: Mapping[str, Any]) -> Any:
    """bit64, which data.table uses for long ids, keeps their bits in doubles."""
    import pandas

    integers = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pandas.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


FORMAT = Format(
    name="R data",
    suffixes=(".rda", ".rdata", ".rds"),
    recognise=lambda file: file.begins_with(_SIGNATURE),
    open=_open,
    may_be_compressed=True,
)
