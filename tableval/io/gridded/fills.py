"""The values in an array that stand for a missing one."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tableval.core.events import emit
from tableval.schema.missing import HIGH_CODES, LOW_CODES, MISSING_CODES, MissingCode, is_code, without_codes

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
    """Applies the rule for undeclared codes to parts of one variable, so that all are read as the whole would be."""

    # The least and the greatest of the variable's ordinary values, once they have been needed.
    span: tuple[float, float] | None = None
    told: set[MissingCode] = field(default_factory=set)

    def without(
        self, part: np.ndarray, whole: Callable[[], Iterable[np.ndarray]], name: str, source: Path | str
    ) -> np.ndarray:
        cleaned, doubts = without_codes(part, name, source)
        if any(doubt.code not in MISSING_CODES for doubt in doubts):
            # -99 and 999 are judged by the other values, also by those outside this part.
            if self.span is None:
                codes = MISSING_CODES + LOW_CODES + HIGH_CODES
                self.span = _extremes(np.array([_extremes(block[~is_code(block, codes)]) for block in whole()]))
            cleaned, doubts = without_codes(np.append(part, np.array(self.span, part.dtype)), name, source)
            cleaned = cleaned[:-2].reshape(part.shape)
        for doubt in doubts:
            if doubt not in self.told:
                self.told.add(doubt)
                emit(doubt)
        return cleaned


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values, None, initial=np.nan)), float(np.fmax.reduce(values, None, initial=np.nan))
