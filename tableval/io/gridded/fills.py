"""The values in an array that stand for a missing one."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# What the NetCDF library leaves in cells that were never written, for each stored type.
_UNWRITTEN = 9.969209968386869e36
_UNWRITTEN_INTEGERS = {
    "i1": -127, "i2": -32767, "i4": 1 - 2**31, "i8": 2 - 2**63,
    "u1": 255, "u2": 65535, "u4": 2**32 - 1, "u8": 2**64 - 2,
}  # fmt: skip
_FILLS = ("_FillValue", "missing_value", "missing")
# A file has a few codes. More different values than this look like measurements.
_MOST_CODES = 5


class Gaps:
    """What a variable declares to be missing (CF 2.5.1), in terms of the values that xarray has unpacked."""

    def __init__(self, stored: "xr.Variable") -> None:
        self._encoding = stored.encoding
        self._unpacked = stored.dtype if stored.dtype.kind == "f" else np.dtype(float)
        self._type = np.dtype(stored.encoding.get("dtype", float))
        self._is_whole = self._type.kind in "iu"
        self._is_packed = bool({"scale_factor", "add_offset"} & stored.encoding.keys())
        # Each is the least and the greatest value that stands for one code.
        self.fills = [_around(fill) for fill in (_UNWRITTEN, *_numbers(stored.attrs, *_FILLS))]
        # xarray misses a fill value that is text, unsigned, or of another precision than the data.
        self.fills += map(self._as_read, (*_numbers(stored.encoding, *_FILLS), *self._default_fill(stored)))
        # A chunk of Zarr 3 that was never written, which xarray does not mask. 0 is only a default there.
        self.fills += [self._as_read(fill) for fill in _numbers(stored.encoding, "fill_value") if fill]
        self.low, self.high = self._valid_range(stored.attrs)

    def reach_into(self, low: float, high: float) -> bool:
        """Whether values with these extremes could have a missing one among them."""
        return low < self.low or high > self.high or any(least <= high and most >= low for least, most in self.fills)

    def blank(self, values: np.ndarray, low: float, high: float) -> bool:
        """Write NaN for each missing value. Tell whether those outside the valid range looked like measurements."""
        for least, most in set(self.fills):
            if least <= high and most >= low:
                values[(values >= np.float64(least)) & (values <= np.float64(most))] = np.nan
        if not (low < self.low or high > self.high):
            return False
        is_outside = (values < np.float64(self.low)) | (values > np.float64(self.high))
        outside = values[is_outside]
        values[is_outside] = np.nan
        return len(np.unique(outside)) > _MOST_CODES

    def _default_fill(self, stored: "xr.Variable") -> list[float]:
        if not self._is_whole:
            return [_UNWRITTEN]
        # Bytes that are packed, or made unsigned, need all of their 256 values.
        is_full = self._type.itemsize == 1 and (self._is_packed or "_Unsigned" in self._encoding)
        is_replaced = _numbers(stored.attrs, "_FillValue") or _numbers(stored.encoding, "_FillValue")
        return [] if is_full or is_replaced else [_UNWRITTEN_INTEGERS[self._type.str[1:]]]

    def _valid_range(self, attributes: Mapping[Any, Any]) -> tuple[float, float]:
        low, high = -np.inf, np.inf
        for name, sides in (("valid_min", [-1]), ("valid_max", [1]), ("valid_range", [-1, 1])):
            if len(limits := _numbers(attributes, name)) != len(sides):
                continue
            # CF wants the limits packed. NOAA gives them unpacked, which shows in their type.
            is_unpacked = self._is_packed and self._is_whole and np.asarray(attributes[name]).dtype.kind not in "iu"
            scale = next(iter(_numbers(self._encoding, "scale_factor")), 1)
            for limit, side in zip(limits, sides, strict=True):
                least, most = _around(limit, abs(scale) / 2) if is_unpacked else self._as_read(limit)
                if (side < 0) == (is_unpacked or scale > 0):
                    low = least
                else:
                    high = most
        # Such as 0 to 0, which some programs write for no range.
        is_empty = len(stated := _numbers(attributes, "valid_range")) == 2 and stated[0] == stated[1]
        return (low, high) if low < high and not is_empty else (-np.inf, np.inf)

    def _as_read(self, number: float) -> tuple[float, float]:
        """The values that a stored number may have become."""
        if self._is_whole:
            span, unsigned = 2 ** (8 * self._type.itemsize), self._encoding.get("_Unsigned")
            number += span * (unsigned == "true" and number < 0) - span * (unsigned == "false" and number >= span / 2)
        # In xarray's own steps and precision, so that it rounds alike.
        with np.errstate(over="ignore", invalid="ignore"):
            ends = np.array((number - 0.25, number + 0.25) if self._is_whole else _around(number), self._unpacked)
            ends *= self._encoding.get("scale_factor", 1)
            ends += self._encoding.get("add_offset", 0)
        return float(ends.min()), float(ends.max())


def with_gaps(stored: "xr.Variable") -> np.ndarray:
    """All its values as floats, with NaN for those that it declares missing."""
    values = stored.to_numpy().astype(stored.dtype.newbyteorder("=") if stored.dtype.kind == "f" else float)
    Gaps(stored).blank(values, *extremes(values))
    return values


def _numbers(attributes: Mapping[Any, Any], *names: str) -> list[float]:
    found: list[float] = []
    for name in names:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            said = attributes[name]
            found += np.ravel(said.replace(",", " ").split() if isinstance(said, str) else said).astype(float).tolist()
    return [number for number in found if np.isfinite(number)]


def _around(number: float, margin: float = 0) -> tuple[float, float]:
    """To the digits of single precision."""
    margin += abs(number) * 1e-6
    return number - margin, number + margin


def extremes(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values, None, initial=np.nan)), float(np.fmax.reduce(values, None, initial=np.nan))
