"""The values in an array that stand for a missing one."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from tableval.io.shared_columns import _is_code, without_stray_fill

if TYPE_CHECKING:
    import xarray as xr

# What the NetCDF library leaves in cells that were never written.
_UNWRITTEN = 9.969209968386869e36


def declared_fills(stored: "xr.Variable") -> list[float]:
    fills = [_UNWRITTEN]
    # xarray misses a fill value that is text, or of another precision than the data.
    is_packed = {"scale_factor", "add_offset"} & stored.encoding.keys()
    for attributes in (stored.attrs, {} if is_packed else stored.encoding):
        for name in ("_FillValue", "missing_value", "missing"):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                fills.extend(np.ravel(attributes[name]).astype(float))
    return fills


def blank(values: np.ndarray, fills: Iterable[float]) -> None:
    """Write NaN in place of these values, to the digits of single precision."""
    low, high = _extremes(values)
    for fill in set(fills):
        least, most = sorted((fill * (1 - 1e-6), fill * (1 + 1e-6)))
        if least <= high and most >= low:
            values[(values >= np.float64(least)) & (values <= np.float64(most))] = np.nan


@dataclass
class StrayCodes:
    """A variable's undeclared codes. They are looked for when a part of it first shows something like one."""

    codes: list[float] | None = None

    def blank(
        self, values: np.ndarray, everything: Callable[[], Iterable[np.ndarray]], name: str, source: Path | str
    ) -> None:
        if self.codes is None and any(map(_is_code, _extremes(values))):
            outer = pl.Series(name, np.concatenate([_outermost(block) for block in everything()]), nan_to_null=True)
            self.codes = outer.filter(without_stray_fill(outer, source).is_null()).drop_nulls().unique().to_list()
        for code in self.codes or ():
            values[values == code] = np.nan


def _outermost(values: np.ndarray) -> np.ndarray:
    """The values that may be codes, and the nearest to them."""
    low, high = _extremes(values)
    is_extreme = (values == low) | (values == high)
    return np.append(values[is_extreme], _extremes(values[~is_extreme]))


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values, None, initial=np.nan)), float(np.fmax.reduce(values, None, initial=np.nan))
