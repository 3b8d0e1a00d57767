"""An array of any stored type as a column."""

from typing import Any

import numpy as np
import polars as pl


def as_series(array: np.ndarray) -> pl.Series:
    flat = np.ravel(array)
    if flat.dtype.kind in "OSU":
        return pl.Series([_text(item) for item in flat.tolist()], dtype=pl.String)
    if flat.dtype.kind in "mM":
        return pl.Series(flat.astype(f"{flat.dtype.kind}8[us]"))
    return pl.Series(flat.astype(flat.dtype.newbyteorder("="), copy=False), nan_to_null=True)


def _text(item: Any) -> str | None:
    if isinstance(item, bytes):
        try:
            return item.decode().strip("\0 ") or None
        except UnicodeDecodeError:
            return item.decode("latin-1").strip("\0 ")
    return None if item is None or item != item else str(item) or None
