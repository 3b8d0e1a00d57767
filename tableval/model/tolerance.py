"""Comparisons that ignore floating-point noise."""

import math

import numpy as np
import polars as pl

# Single precision carries seven digits, so probabilities are compared to six.
PROBABILITY_STEPS = 1_000_000
PROBABILITY_NOISE = 0.5 / PROBABILITY_STEPS
# Not one half: binary fractions such as 1/128 would sit on the boundary, and noise would split them.
_ROUND_UP_FROM = 0.56
_RELATIVE_NOISE = 1e-14
# Scores that agree to ten digits are equal: no test of significance may tell them apart.
SCORE_NOISE = 1e-10
# What is left of zero rain after packing or subtracting: against the place's largest value, the table's, and in mm.
ZERO_AT_A_PLACE, _ZERO_IN_A_TABLE, ZERO_MILLIMETRES = 1e-7, 1e-9, 1e-5


def noise_among(amounts: np.ndarray) -> float:
    """How near to zero one of these amounts must be, to be zero. A few huge values do not move it."""
    sizes = np.abs(amounts[:: len(amounts) // 10_000 + 1])
    sizes = sizes[np.isfinite(sizes)]
    return _ZERO_IN_A_TABLE * float(np.quantile(sizes, 0.95, method="higher")) if len(sizes) else 0


def probability_level(probability: pl.Expr) -> pl.Expr:
    """A probability as a whole number of millionths, on which ties, thresholds and bin edges are decided."""
    return (probability * PROBABILITY_STEPS + _ROUND_UP_FROM).cast(pl.Int32)


def level_of(probability: float) -> int:
    return math.floor(probability * PROBABILITY_STEPS + _ROUND_UP_FROM)


def amount_level(amount: pl.Expr) -> pl.Expr:
    """An amount without its last digits, on which ties in a ranking are decided."""
    return amount.round_sig_figs(14)


def same_amount(a: pl.Expr, b: pl.Expr) -> pl.Expr:
    """Whether two Float64 amounts are equal but for rounding, or one is the other in single precision."""
    return (
        ((a - b).abs() <= _RELATIVE_NOISE * b.abs())
        | (a == b.cast(pl.Float32).cast(pl.Float64))
        | (b == a.cast(pl.Float32).cast(pl.Float64))
    )


def exceeds(a: pl.Expr, b: pl.Expr) -> pl.Expr:
    """Whether one Float64 amount is above another by more than noise. NaN must be null already."""
    return (a > b) & ~same_amount(a, b)
