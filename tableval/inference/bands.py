"""The reliability and ROC tables with `lower` and `upper`: pointwise bands from resampling whole years."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.frames import Table
from tableval.diagnostics.reliability import reliability_rows, reliability_tally
from tableval.diagnostics.thresholds import roc_step
from tableval.engine.options import Bins, Options, RocMethod
from tableval.engine.probabilities import EventForecast
from tableval.engine.running import label_groups
from tableval.engine.statistics.binning import DISTINCT, FREQUENCY, LEVEL, MEAN_FORECAST, Binning
from tableval.engine.statistics.ranking import FALSE_ALARM_RATE, HIT_RATE, warning_counts
from tableval.engine.summing import sum_by
from tableval.engine.tables import by_category, events_of, plan_diagnostic, stack_categories
from tableval.engine.tally import OCCASION, WEIGHT, Tally
from tableval.inference.draws import Draws, Floats, Resampling
from tableval.inference.intervals import Distribution
from tableval.inference.occasions import find_occasions
from tableval.inference.resampled import VALUES_AT_ONCE, OccasionSums, in_batches, join_resamples, spread
from tableval.model.tolerance import PROBABILITY_STEPS

Step = Callable[[pl.DataFrame], pl.DataFrame]
Band = Callable[[pl.DataFrame, OccasionSums, Draws], tuple[Floats, Floats]]

# A curve's band is found at these shares of its length, from probabilities rounded finer than a picture can show.
_POSITIONS = np.linspace(0, 1, 201)
_FINE = Binning(width=0.002)
_FINE_RANKS = 200


def reliability_with_band(df: Table, *, bins: Bins = 0.05, **arguments: Any) -> pl.DataFrame:
    """`reliability_table`, with an interval for each `observed_frequency`. The other arguments are `bootstrap`'s."""
    binning = Binning.of(bins)

    def refitted(table: pl.DataFrame) -> pl.DataFrame:
        return binning.bins(table).select("g", x=MEAN_FORECAST, y=FREQUENCY)

    band = partial(_along_curve, refitted, "probability", "observed_frequency") if binning.isotonic else _in_bins
    return _with_band(df, partial(reliability_tally, binning), partial(reliability_rows, binning), band, **arguments)


def roc_with_band(
    df: Table, *, at: Sequence[float] | None = None, method: RocMethod = "empirical", **arguments: Any
) -> pl.DataFrame:
    """`roc_table`, with an interval for the `hit_rate` at each row's `false_alarm_rate`."""

    def curve(table: pl.DataFrame) -> pl.DataFrame:
        return warning_counts(table).select("g", x=FALSE_ALARM_RATE, y=HIT_RATE).drop_nulls()

    band = partial(_along_curve, curve, "false_alarm_rate", "hit_rate")
    return _with_band(df, DISTINCT.tally, roc_step(at, method), band, method=method, **arguments)


def _with_band(
    df: Table,
    tally: Callable[[EventForecast], Tally],
    step: Step,
    band: Band,
    level: float = 0.9,
    resample: str | None = None,
    block: int = 1,
    n_resamples: int = 1000,
    seed: int | None = 0,
    **arguments: Any,
) -> pl.DataFrame:
    resampling = Resampling.of(block, n_resamples, level, seed)
    source, occasions = find_occasions(df, resample, Options.of(arguments))
    planned = plan_diagnostic({**arguments, "df": source}, "event", also=[occasions.column])
    events = events_of(planned)
    tallied = occasions.tally(planned, [("event", tally(event)) for event in events])
    draws = resampling.draw(tallied.tables, occasions)
    tables, lengths = {}, []
    for name, table in by_category(events, tallied.tables, add_all=True, levels=["level", OCCASION]).items():
        sums = OccasionSums.of(table, ["level"], tallied.groups.height, draws)
        lengths.append(sums.occasions_per_group())
        rows = step(sums.total())
        lower, upper = band(rows, sums, draws)
        tables[name] = rows.with_columns(lower=pl.Series(lower), upper=pl.Series(upper))
    draws.check_groups(lengths)
    return label_groups(planned.plan, tallied.groups, stack_categories(tables))


def _in_bins(rows: pl.DataFrame, sums: OccasionSums, draws: Draws) -> tuple[Floats, Floats]:
    """Each bin that has weight is a row of the table, and is resampled as a group of its own."""
    used = sums.table.filter(WEIGHT > 0).select(pl.struct("g", LEVEL).rle_id().alias("g"), OCCASION, "e", "w", "n")
    bins = OccasionSums(used, [], rows.height, sums.occasion_count)
    estimates, occasions = rows["observed_frequency"].to_numpy(), bins.occasions_per_group()
    found = np.full((2, rows.height), np.nan)

    def work(groups: slice) -> None:
        part, pieces = bins.part(groups), []
        for counts in draws.counts(VALUES_AT_ONCE // part.group_count):
            frequencies = part.resampled(counts).select("g", value=FREQUENCY)
            pieces.append(spread(frequencies, "value", len(counts) * part.group_count).reshape(len(counts), -1).T)
        values = join_resamples(pieces)
        found[:, groups] = Distribution(estimates[groups], values, occasions[groups], draws).interval()

    in_batches(work, np.maximum(occasions, draws.resampling.n_resamples), "bins")
    return found[0], found[1]


def _along_curve(
    curve: Step, x: str, y: str, rows: pl.DataFrame, sums: OccasionSums, draws: Draws
) -> tuple[Floats, Floats]:
    """Draw the curve anew in each resample, and take the interval of its height."""
    # Rounding alone would make one forecast of a rare event's small probabilities, so their ranks also part them.
    rank = (LEVEL.rle_id().cast(pl.Int64) * _FINE_RANKS // LEVEL.n_unique()).over("g").cast(pl.Int32)
    rounded = sum_by(sums.table.with_columns(level=_FINE.bin_of(LEVEL) + rank), ["level", OCCASION])
    sums = OccasionSums(rounded, ["level"], sums.group_count, sums.occasion_count)
    occasions, size = sums.occasions_per_group(), len(_POSITIONS)
    found = np.full((2, sums.group_count, size), np.nan)
    group, at, height = (rows[name].to_numpy() for name in ("g", x, y))
    ends = np.full(sums.group_count, 1 / PROBABILITY_STEPS)
    np.fmax.at(ends, group, at)

    def work(groups: slice) -> None:
        part = sums.part(groups)
        pieces = []
        for counts in draws.counts(VALUES_AT_ONCE // max(part.cells.height, size * part.group_count)):
            heights = _heights(curve(part.resampled(counts)), np.tile(ends[groups], len(counts)))
            pieces.append(heights.reshape(len(counts), -1).T)
        estimates = _heights(curve(part.total()), ends[groups]).ravel()
        distribution = Distribution(estimates, join_resamples(pieces), np.repeat(occasions[groups], size), draws)
        found[:, groups] = np.reshape(distribution.interval(), (2, -1, size))

    in_batches(work, np.full(sums.group_count, size * draws.resampling.n_resamples), "curves")
    positions = (_POSITIONS + 2 * np.arange(sums.group_count)[:, None]).ravel()
    lower, upper = (np.interp(at / ends[group] + 2.0 * group, positions, side.ravel()) for side in found)
    return np.minimum(lower, height), np.maximum(upper, height)


def _heights(points: pl.DataFrame, ends: Floats) -> Floats:
    """Each curve's `y` at the positions up to its end, level beyond its points; NaN for a curve that has no points."""
    heights = np.full((len(ends), len(_POSITIONS)), np.nan)
    if points.height:
        group, x = points["g"].to_numpy(), points["x"].to_numpy()
        firsts = grouping.starts_of_runs(group)
        lasts = np.append(firsts[1:], points.height) - 1
        # Each curve is moved clear of the one before, so that one call serves them all.
        at = (_POSITIONS * ends[group[firsts], None]).clip(x[firsts, None], x[lasts, None]) + 2.0 * group[firsts, None]
        heights[group[firsts]] = np.interp(at, x + 2.0 * group, points["y"].to_numpy())
    return heights
