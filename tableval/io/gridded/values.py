"""A stored array as a cube's variable: floats, with NaN for whatever stands for a missing value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import emit, warn
from tableval.io.gridded.fills import Gaps, extremes
from tableval.io.gridded.storage import Storage
from tableval.model.cube import SURVEY_VALUES, Reader, ValueKind, Variable, batches
from tableval.model.missing import HIGH_CODES, LOW_CODES, MISSING_CODES, is_code, may_hold_codes, without_codes
from tableval.model.periods import Timing
from tableval.model.quantities import value_kind, without_impossible

_OUTSIDE_RANGE = Text(
    "{source}: many different values of {variable:value} lie outside its valid range, {low:.6g} to {high:.6g}, "
    "and were read as missing. If the range is out of date, as after a change of units, remove the attributes "
    "valid_range, valid_min and valid_max."
)


@dataclass(frozen=True, eq=False)
class StoredValues:
    """A reader. The values keep their stored precision, and whole numbers become float64."""

    cells: Reader  # as they are stored
    shape: tuple[int, int]  # of layers and places
    storage: Storage
    name: str
    refuses_infinite: bool
    gaps: Gaps | None = None

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        values, low, high = self._without_gaps(layers, places)
        if self.refuses_infinite and np.isinf([low, high]).any():
            raise TablevalError(
                f"{self.storage.name}: {self.name!r} has an infinite value. Correct it, or make it missing."
            )
        return self._without_codes(values) if may_hold_codes(low, high) else values

    def _without_gaps(self, layers: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The values without those that the file declares missing, and the least and the greatest of them."""
        with self.storage.reading():
            block = self.cells(layers, places)
        dtype = block.dtype.newbyteorder("=") if block.dtype.kind == "f" else np.float64
        values = block.astype(dtype, order="C", copy=False)
        low, high = extremes(values)
        if self.gaps is None or not self.gaps.reach_into(low, high):
            return values, low, high
        if not (self.storage.gives_copies and values.flags.writeable):
            values = values.copy()
        if self.gaps.blank(values, low, high):
            warn(_OUTSIDE_RANGE, source=self.storage.name, variable=self.name, low=self.gaps.low, high=self.gaps.high)
        return values, *extremes(values)

    def _without_codes(self, values: np.ndarray) -> np.ndarray:
        cleaned, cautions = without_codes(values, self.name, self.storage.name)
        if any(caution.code not in MISSING_CODES for caution in cautions):
            # -99 and 999 are judged by all the other values, so that every tile is read alike.
            with_extremes = np.append(values, np.array(self._ordinary_extremes, values.dtype))
            cleaned, cautions = without_codes(with_extremes, self.name, self.storage.name)
            cleaned = cleaned[:-2].reshape(values.shape)
        for caution in cautions:
            emit(caution)
        return cleaned

    @cached_property
    def _ordinary_extremes(self) -> tuple[float, float]:
        every_layer, every_place = (np.arange(size) for size in self.shape)
        found = []
        for layers in batches(every_layer, len(every_place), SURVEY_VALUES):
            values, _, _ = self._without_gaps(layers, every_place)
            found.append(extremes(values[~is_code(values, MISSING_CODES + LOW_CODES + HIGH_CODES)]))
        return extremes(np.array(found))


def stored_variable(
    values: StoredValues, dtype: pl.DataType, attributes: Mapping[str, Any], kind: ValueKind | None = None
) -> Variable:
    """`kind` is for a format that has its own way to say it."""
    variable = described(values, dtype, values.name, attributes)
    variable = replace(variable, kind=kind or variable.kind)
    return without_impossible(variable, values.shape, values.storage.name)


def described(read: Reader, dtype: pl.DataType, name: str, attributes: Mapping[str, Any]) -> Variable:
    """A variable that knows what its attributes say of it. They have the names of CF, or those of cfgrib."""
    description = str(attributes.get("long_name", ""))
    return Variable(
        read,
        dtype,
        units=str(attributes.get("units", "")).strip() or None,
        name=name,
        description=description,
        kind=value_kind(name, attributes),
        is_accumulated=attributes.get("GRIB_stepType") == "accum" or "accumulat" in description.casefold(),
        timing=timing if isinstance(timing := attributes.get("timing"), Timing) else Timing(),
        attributes=dict(attributes),
    )


def as_probability(variable: Variable, certainty: int) -> Variable:
    """In fractions, where the file has 1 or 100 for what is certain."""
    dtype = pl.Float64() if certainty == 100 else variable.dtype
    read = partial(_fractions, variable.read, certainty)
    return replace(variable, read=read, dtype=dtype, units="1", kind="probability")


def is_in_fractions(variable: Variable) -> bool:
    """Whether it is from `as_probability`."""
    return isinstance(variable.read, partial) and variable.read.func is _fractions


def _fractions(read: Reader, certainty: int, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    stored = read(layers, places)
    # CPT and ICPAC write -1 where there is no forecast, and do not always declare it.
    values = np.where(stored == -1, np.nan, stored)
    if certainty == 1:
        return values
    digits = 7 if values.dtype == np.float32 else 12
    return (values.astype(np.float64) / certainty).round(digits)
