"""From resampled values to intervals, p-values and significance. NaN stands for an undefined value."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tableval.core.arguments import check_number
from tableval.core.grouping import Integers
from tableval.inference.draws import Draws, Floats


class Distribution:
    """The resampled values of several groups, a row each.

    Plain percentiles are too narrow for a short record, as a normal interval is beside Student's. They are taken
    further out by the same amount (the expanded percentile interval, Hesterberg 2015), and p-values follow suit.
    """

    def __init__(self, estimates: Floats, values: Floats, occasions: Integers, draws: Draws) -> None:
        self.estimates = estimates
        self.values = values
        self.level = draws.resampling.level
        # Single precision sorts twice as fast, and is ample for telling which resample has a given rank.
        centres = np.where(np.isfinite(estimates), estimates, 0)[:, None]
        with np.errstate(over="ignore"):
            self.departures = np.subtract(values, centres, out=np.empty(values.shape, np.float32), casting="same_kind")
        self.ordered = np.sort(self.departures, axis=1)
        self.defined = np.full(len(values), values.shape[1])
        gappy = np.isnan(self.ordered[:, -1])
        self.defined[gappy] -= np.isnan(values[gappy]).sum(axis=1)
        is_mostly_defined = 2 * self.defined >= values.shape[1]
        self.usable = is_mostly_defined & (occasions >= draws.occasions.fewest) & ~np.isnan(estimates)
        self.freedom = np.maximum(occasions / draws.resampling.block - 1, 1)
        self.narrowness = np.sqrt(self.freedom / (self.freedom + 1))

    def interval(self) -> tuple[Floats, Floats]:
        """Two of the resampled values themselves, so that infinite ones are never subtracted from each other."""
        from scipy.special import ndtr, stdtrit

        distinct, of_group = np.unique(self.freedom, return_inverse=True)
        tail = ndtr(stdtrit(distinct, (1 - self.level) / 2)[of_group] / self.narrowness)
        outside = np.maximum(np.floor(tail * (self.defined + 1)).astype(np.intp) - 1, 0)
        lower = np.minimum(self._ranked(outside), self.estimates)
        upper = np.maximum(self._ranked(self.defined - 1 - outside), self.estimates)
        return np.where(self.usable, lower, np.nan), np.where(self.usable, upper, np.nan)

    def p_above(self, limit: float | Floats, resampled: Floats | None = None) -> Floats:
        """The least 1 - level at which the interval would lie wholly above the limit.

        A limit that is itself made from the record comes with its `resampled` values.
        """
        limits = np.reshape(limit, (-1, 1)) if resampled is None else resampled
        return self._p_value(self.values <= limits, self.estimates > limit)

    def p_below(self, limit: float | Floats, resampled: Floats | None = None) -> Floats:
        limits = np.reshape(limit, (-1, 1)) if resampled is None else resampled
        return self._p_value(self.values >= limits, self.estimates < limit)

    def _ranked(self, ranks: Integers) -> Floats:
        rows = np.arange(len(self.values))
        return self.values[rows, (self.departures == self.ordered[rows, ranks, None]).argmax(axis=1)]

    def _p_value(self, against: NDArray[np.bool_], estimate_agrees: NDArray[np.bool_]) -> Floats:
        from scipy.special import ndtri, stdtr

        share = (np.count_nonzero(against, axis=1) + 1) / (self.defined + 1)
        p_value = np.minimum(2 * stdtr(self.freedom, ndtri(np.minimum(share, 0.5)) * self.narrowness), 1)
        return np.where(self.usable, np.where(estimate_agrees, p_value, 1), np.nan)


def discoveries(p_values: Floats, fdr: float) -> NDArray[np.bool_]:
    """Which p-values are significant with the false discovery rate held at `fdr` (Benjamini and Hochberg 1995)."""
    # SciPy has this too, but in a module that takes longer to import than most tables take to resample.
    ordered = np.sort(p_values[~np.isnan(p_values)])
    passing = ordered[ordered * (len(ordered) / np.arange(1, len(ordered) + 1)) <= fdr]
    return p_values <= passing.max(initial=-1)


def check_fdr(fdr: float) -> float:
    return check_number("fdr", fdr, 0, 1)


def result_rows(counted: pl.DataFrame, name: str, columns: dict[str, Floats], fdr: float) -> pl.DataFrame:
    """The rows of one score. `columns` hold a value for every group, and end with `p_value`."""
    group = counted["g"].to_numpy()
    rows = pl.DataFrame({column: values[group] for column, values in columns.items()}, nan_to_null=True)
    significant = pl.Series(discoveries(columns["p_value"][group], fdr))
    return rows.select(
        counted["g"],
        pl.lit(name).alias("score"),
        pl.all(),
        significant=pl.when(pl.col("p_value").is_not_null()).then(significant),
        n=counted["n"],
    )
