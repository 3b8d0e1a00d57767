"""Forecast probabilities in bins, and the terms of Murphy's decomposition over them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice, check_number, check_numbers
from tableval.core.errors import TablevalError
from tableval.engine.options import Bins, Rule
from tableval.engine.probabilities import EventForecast
from tableval.engine.summing import sum_by
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.model.tolerance import PROBABILITY_STEPS, level_of, probability_level

LEVEL = pl.col("level")
# Of one row of an event's table.
MEAN_FORECAST = pl.col("p") / WEIGHT
FREQUENCY = pl.col("e") / WEIGHT
# The probability that a distinct level stands for: 0.35 for single precision's 0.34999999, yet 2/3 in full.
LEVEL_VALUE = (
    pl.when((MEAN_FORECAST - LEVEL / PROBABILITY_STEPS).abs() < 1e-7)
    .then((LEVEL / PROBABILITY_STEPS).round(6))
    .otherwise(MEAN_FORECAST.round(14))
)


@dataclass(frozen=True)
class Binning:
    width: float | None = None
    edges: tuple[float, ...] | None = None
    isotonic: bool = False

    @classmethod
    def of(cls, bins: Bins) -> "Binning":
        if isinstance(bins, str):
            check_choice("bins", bins, ("distinct", "isotonic"))
            return cls(isotonic=bins == "isotonic")
        if isinstance(bins, Iterable):
            edges = check_numbers("bins", bins, 0, 1)
            if sorted(set(edges)) != edges:
                raise TablevalError(f"The edges in bins= must rise, but are {edges}.", arguments=["bins"])
            return cls(edges=tuple(edge for edge in edges if 0 < level_of(edge) < PROBABILITY_STEPS))
        if not 1 / PROBABILITY_STEPS <= check_number("bins", bins) <= 1:
            raise TablevalError(
                f"bins={bins!r} is read as a width, which lies between 0 and 1: for ten bins, 0.1.", arguments=["bins"]
            )
        return cls(width=float(bins))

    def tally(self, event: EventForecast, **terms: pl.Expr) -> Tally:
        """Sums of the probability `p`, the outcome `e` and further terms, by `level`."""
        return Tally({"p": event.p, "e": event.e, **terms}, {"level": self.bin_of(probability_level(event.p))})

    def bin_of(self, level: pl.Expr) -> pl.Expr:
        if self.width is not None:
            return ((level + 0.5) / (self.width * PROBABILITY_STEPS) + 0.5).cast(pl.Int32)
        if self.edges is not None:
            return sum((level >= level_of(edge) for edge in self.edges), level * 0).cast(pl.Int32)
        return level

    def bins(self, table: pl.DataFrame) -> pl.DataFrame:
        """A row per bin that has any weight, with its limits `bin_lower` and `bin_upper`."""
        table = table.filter(WEIGHT > 0)
        if self.width is not None:
            lower, upper = (((LEVEL + side) * self.width).round(12).clip(0, 1) for side in (-0.5, 0.5))
        elif self.edges is not None:
            limits = pl.lit(pl.Series([0.0, *self.edges, 1.0]))
            lower, upper = limits.gather(LEVEL), limits.gather(LEVEL + 1)
        else:
            lower = upper = LEVEL_VALUE
        table = table.with_columns(bin_lower=lower, bin_upper=upper)
        if not self.isotonic:
            return table
        ends = [pl.col("g", "level", "bin_lower").first(), pl.col("bin_upper").last()]
        sums = pl.exclude("g", "level", "bin_lower", "bin_upper", "block").sum()
        return table.group_by(block=isotonic_blocks(table), maintain_order=True).agg(*ends, sums).drop("block")


DISTINCT = Binning()


def isotonic_blocks(table: pl.DataFrame) -> pl.Series:
    """Number the runs of levels that pooling adjacent violators joins, in all groups at once."""
    from scipy.optimize import isotonic_regression

    if not table.height:
        return pl.Series(dtype=pl.UInt32)
    # Each group is lifted clear of the one before, so no block can span two.
    lifted = table.select(FREQUENCY + 2 * pl.col("g").rle_id()).to_series().to_numpy()
    blocks = isotonic_regression(lifted, weights=table["w"].to_numpy()).blocks
    block = pl.Series(np.repeat(np.arange(len(blocks) - 1), np.diff(blocks)))
    fitted = table.with_columns(block=block).select("g", pl.col("e").sum().over("block") / WEIGHT.sum().over("block"))
    return fitted.select(pl.struct("g", pl.col("e").round(12)).rle_id()).to_series()


def pool_categories(tables: Iterable[pl.DataFrame], levels: Iterable[str] = ("level",)) -> pl.DataFrame:
    return sum_by(pl.concat(tables), list(levels))


def murphy_terms(table: pl.DataFrame, binning: Binning, rule: Rule) -> pl.DataFrame:
    """Per group: `reliability`, `resolution` and `uncertainty`."""
    divergence = _squared_difference if rule == "brier" else _relative_entropy
    table = table.filter(WEIGHT > 0)
    calibrated = FREQUENCY
    if binning.isotonic:
        table = table.with_columns(block=isotonic_blocks(table))
        calibrated = pl.col("e").sum().over("block") / WEIGHT.sum().over("block")
    table = table.with_columns(calibrated=calibrated, base=pl.col("e").sum().over("g") / WEIGHT.sum().over("g"))
    calibrated, base = pl.col("calibrated"), pl.col("base")
    terms = table.select(
        "g",
        "w",
        # What recalibration would gain. In plain bins the second part is 0.
        reliability=WEIGHT * (divergence(FREQUENCY, MEAN_FORECAST) - divergence(FREQUENCY, calibrated)),
        resolution=WEIGHT * divergence(calibrated, base),
        uncertainty=WEIGHT * base * (1 - base),
    )
    means = {name: ratio(pl.col(name).sum(), WEIGHT.sum()) for name in ("reliability", "resolution", "uncertainty")}
    return per_group(terms, **means).with_columns(pl.col(*means).clip(lower_bound=0))


def _squared_difference(observed: pl.Expr, forecast: pl.Expr) -> pl.Expr:
    return (observed - forecast) ** 2


def _relative_entropy(observed: pl.Expr, forecast: pl.Expr) -> pl.Expr:
    def part(share: pl.Expr, expected: pl.Expr) -> pl.Expr:
        return pl.when(share > 0).then(share * (share / expected.clip(0, 1)).log() / math.log(2)).otherwise(0.0)

    return part(observed, forecast) + part(1 - observed, 1 - forecast)


def regression_terms(event: EventForecast) -> dict[str, pl.Expr]:
    return {"p": event.p, "e": event.e, "pp": event.p**2, "pe": event.p * event.e}


def forecast_variance(mean_p: pl.Expr, mean_pp: pl.Expr) -> pl.Expr:
    """The variance of probabilities, exactly 0 where they differ by noise alone."""
    variance = mean_pp - mean_p**2
    return pl.when(variance < 1e-13).then(0.0).otherwise(variance)


def regression_line(p: pl.Expr, e: pl.Expr, pp: pl.Expr, pe: pl.Expr) -> dict[str, pl.Expr]:
    """The least-squares line of outcome on probability, from the means of the regression terms."""
    slope = ratio(pe - p * e, forecast_variance(p, pp))
    return {"intercept": e - slope * p, "slope": slope}
