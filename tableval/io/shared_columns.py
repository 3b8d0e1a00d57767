"""What the formats have in common: positions, fill values and category probabilities."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list, warn
from tableval.schema.columns import TERCILES, column
from tableval.schema.tolerance import MISSING_CODES

KEY_ORDER = ("station", "lon", "lat", "year", "month", "season", "date", "lead_time", "member")
# Codes for a missing value that could also be measurements.
LOW_CODES = (-99, -99.9, -99.99)


def wrap_longitudes(degrees: np.ndarray) -> np.ndarray:
    return np.where((degrees > 180) | (degrees < -180), np.round((degrees + 180) % 360 - 180, 10), degrees)


def match_variables(wanted: Iterable[str], present: Sequence[str], source: Path | str) -> list[str]:
    """The file's own spelling of each variable that was asked for."""
    spelt = {name.casefold(): name for name in present}
    names = [name if name in present else spelt.get(name.casefold(), name) for name in wanted]
    for name in names:
        if name not in present:
            raise TablevalError(
                f"{source} has no variable {name!r}.{did_you_mean(name, present)} "
                f"Its variables are {show_list(present, 30)}."
            )
    return list(dict.fromkeys(names))


def without_stray_fill(values: pl.Series, source: Path | str) -> pl.Series:
    """Null in place of a customary fill value that the file does not declare, if it lies far beyond all the rest."""
    numbers = values.alias("value")
    for extreme in dict.fromkeys((numbers.min(), numbers.max())):
        if not isinstance(extreme, int | float) or not _is_code(extreme):
            continue
        is_fill = (numbers == extreme).fill_null(False)
        if (numbers.filter(~is_fill) / extreme > 1 / 4).any():
            continue
        warn(
            f"{source}: {values.name!r} is {extreme:g} in {is_fill.sum():,} cells, which were read as missing although "
            "the file does not say so. Declare its missing value to confirm."
        )
        numbers = numbers.set(is_fill, None)
    return numbers.alias(values.name)


def _is_code(number: float) -> bool:
    return any(math.isclose(number, code, rel_tol=1e-6, abs_tol=0.005) for code in MISSING_CODES + LOW_CODES)


def category_names(count: int, prefix: str = "") -> list[str]:
    names = TERCILES if count == len(TERCILES) else [f"category_{number + 1}" for number in range(count)]
    return [prefix + name for name in names]


def typical_total(frame: pl.DataFrame, names: Sequence[str]) -> float | None:
    """The median sum of these columns, over the rows that hold a forecast."""
    totals = frame.select(pl.sum_horizontal([column(name) for name in names], ignore_nulls=False).alias("total"))
    return totals.filter(pl.col("total") > 0).median().item()


def as_fractions(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Percentages are known by their sum, because files often have the wrong units."""
    # CPT and ICPAC write -1 where there is no forecast, and do not always declare it.
    frame = frame.with_columns(pl.when(column(name) != -1).then(column(name)) for name in names)
    if not 50 < (typical_total(frame, names) or 0) < 150:
        return frame
    digits = 7 if frame.schema[names[0]] == pl.Float32 else 12
    return frame.with_columns((column(name).cast(pl.Float64) / 100).round(digits) for name in names)


def check_climatology(shares: Sequence[float], source: Path | str) -> None:
    if not sum(shares) > 0:
        return
    fractions = [round(share / sum(shares), 6) for share in shares]
    # CPT writes thirds as 0.33, 0.34, 0.33.
    if max(abs(fraction - 1 / len(fractions)) for fraction in fractions) > 0.011:
        warn(
            f"{source}: the categories are not equally likely; their clim_prob is {show_list(fractions)}. Score them "
            f"with clim={fractions}, against observed categories with those same limits, which terciles are not."
        )


def keys_first(frame: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in KEY_ORDER if name in frame.columns]
    return pl.DataFrame([frame[name] for name in (*keys, *(name for name in frame.columns if name not in keys))])
