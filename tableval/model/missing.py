"""Numbers that stand for a missing value although nothing declares them."""

from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from tableval.core import threads
from tableval.core.language import Text
from tableval.core.log import Caution

# No measurement comes to these.
MISSING_CODES = (
    -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768, -9.99e8,
    1e20, -1e20, 1e30, -1e30, 1e36, 9.96921e36, -9.96921e36,
)  # fmt: skip
# These could be measurements, so the other values decide.
LOW_CODES = (-99, -99.9, -99.99)
HIGH_CODES = (999, 999.9, 9999, 9999.9, 32767, 65535, 99999)
_LOWEST_USUAL = -50
# Among many values a few equal a code by chance.
_CHANCE = 1e-3

_Values = TypeVar("_Values", pl.Series, np.ndarray)

_DROPPED = Text(
    "The column {column!r} holds {code:.6g}, which usually stands for a missing value and was read as missing. "
    "Leave such values empty, or declare the missing value, to confirm."
)
_KEPT = Text(
    "The column {column!r} holds {code:.6g}, which was read as a number. If it means missing, leave such values empty."
)
_DROPPED_IN_FILE = Text(
    "{file}: {column!r} holds {code:.6g}, which was read as missing although the file does not say so. "
    "Declare its missing value to confirm."
)
_KEPT_IN_FILE = Text(
    "{file}: {column!r} holds {code:.6g}, which was read as a number. If it means missing, declare it in the file."
)
_CACHED_VALUES = 2**17


class MissingCode(Caution):
    """It holds no count, so that the parts of a large table give equal doubts."""

    column: str
    code: float
    dropped: bool
    file: str | None = None

    def topics(self) -> frozenset[Hashable]:
        return frozenset([code_topic(self.code)] if self.file and not self.dropped else [])

    def repeated_topic(self) -> Hashable | None:
        """A code that a reader kept, and warned of with its file, is met again when the values are used."""
        return None if self.file or self.dropped else code_topic(self.code)

    def wording(self) -> Text:
        if self.file is None:
            return _DROPPED if self.dropped else _KEPT
        return _DROPPED_IN_FILE if self.dropped else _KEPT_IN_FILE


def code_topic(code: float) -> Hashable:
    return MissingCode, float(np.float32(code))


def without_codes(values: _Values, name: str, file: Path | str | None = None) -> tuple[_Values, list[MissingCode]]:
    """The values with null (in an array, NaN) for each code, and the doubts for the caller to emit.

    -999 and its kin are always missing. So is -99, unless other values are below -50. 999 is always a number, but is
    doubted if it is more than twice every other value. Values without a code come back as they are, not as a copy.
    """
    is_numeric = values.dtype.is_numeric() if isinstance(values, pl.Series) else values.dtype.kind in "fiu"
    if not is_numeric or not _reach_codes(values):
        return values, []
    block = _as_floats(values) if isinstance(values, pl.Series) else values
    far = block[(block < -998.9) | (np.abs(block + 99.5) < 0.6) | (block >= min(HIGH_CODES))]
    sure, low, high = (_present(far, codes) for codes in (MISSING_CODES, LOW_CODES, HIGH_CODES))
    dropped, kept = sure, []
    if low or high:
        rest = block[~is_code(block, sure + low + high)]
        if (rest < _LOWEST_USUAL).any():
            kept = [code for code in low if is_code(far, [code]).sum() > _CHANCE * block.size]
        else:
            dropped = sure + low
        kept += high if high and not (rest > min(high) / 2).any() else []
    where = None if file is None else str(file)
    doubts = [MissingCode(name, code, code in dropped, where) for code in dropped + kept]
    if not dropped:
        return values, doubts
    if isinstance(values, pl.Series):
        return values.clone().scatter(np.flatnonzero(is_code(block, dropped)), None), doubts
    return np.where(is_code(block, dropped), np.nan, block), doubts


def is_code(block: np.ndarray, codes: Iterable[float]) -> np.ndarray:
    # In single precision, because -999.9 often comes out of one as -999.900024.
    with np.errstate(over="ignore"):
        return np.isin(block.astype(np.float32), np.array(list(codes), np.float32))


def _as_floats(values: pl.Series) -> np.ndarray:
    return (values if values.dtype == pl.Float32 else values.cast(pl.Float64)).to_numpy()


def _reach_codes(values: pl.Series | np.ndarray) -> bool:
    """A quick look at the extremes, which spares most columns any more work."""
    if isinstance(values, pl.Series):
        extremes = [values.min(), values.max()]
    else:
        extremes = [pick.reduce(values, axis=None) for pick in (np.fmin, np.fmax)] if values.size else [None, None]
    return may_hold_codes(*np.array(extremes, dtype=float))


def ordinary_total(values: pl.Series) -> tuple[float, int] | None:
    """The sum and the count of negatives, if one quick pass shows that no number is missing, infinite or a code."""
    if values.has_nulls() or values.is_empty():
        return None

    def survey(row: int) -> list[tuple[float, float, float, int]]:
        found = []
        for chunk in values.slice(row, threads.SLICE_ROWS).get_chunks():
            for piece in np.split(chunk.to_numpy(), range(_CACHED_VALUES, chunk.len(), _CACHED_VALUES)):
                least = piece.min(initial=np.inf)
                negatives = int(np.count_nonzero(piece < 0)) if least < 0 else 0
                found.append((least, piece.max(initial=-np.inf), np.einsum("i->", piece), negatives))
        return found

    found = np.concatenate(threads.in_batches(survey, range(0, values.len(), threads.SLICE_ROWS)), dtype=float)
    least, most = found[:, 0].min(), found[:, 1].max()
    is_ordinary = np.isfinite([least, most]).all() and not may_hold_codes(least, most)
    return (float(found[:, 2].sum()), int(found[:, 3].sum())) if is_ordinary else None


def may_hold_codes(least: float, most: float) -> bool:
    return bool(least < -98.9 or most > 1e19 or is_code(np.array([most]), HIGH_CODES).any())


def _present(block: np.ndarray, codes: Iterable[float]) -> list[float]:
    found = np.unique(block[is_code(block, codes)])
    return [code for code in codes if is_code(found, [code]).any()]
