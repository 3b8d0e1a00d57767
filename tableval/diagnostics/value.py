"""What the forecasts are worth to someone who acts on them, or bets on them."""

import math
from collections.abc import Sequence
from functools import partial

import polars as pl

from tableval.core.arguments import check_number, check_numbers
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.engine.options import Clim, Labels
from tableval.engine.statistics.binning import DISTINCT, FREQUENCY, MEAN_FORECAST, Binning
from tableval.engine.statistics.ranking import CORRECT_NEGATIVES, FALSE_ALARMS, HITS, MISSES, warning_counts
from tableval.engine.summing import by_whole_groups, sum_by
from tableval.engine.tables import (
    beside,
    categories_of,
    event_table,
    explained_table,
    plain_table,
    plan_diagnostic,
    with_count,
)
from tableval.engine.tally import WEIGHT, Tally, per_group, ratio
from tableval.model.columns import TIME_OF_YEAR, Names, role_of
from tableval.model.months import season_months
from tableval.model.tolerance import level_of

_RATIO, _BASE_RATE = pl.col("cost_loss"), pl.col("base_rate")
_CALIBRATED = Binning(isotonic=True)
_PROFITS_LOOK_LIKE_COSTS = Text(
    "These profits reward wrong warnings over right ones. If they are costs, give them as negative numbers."
)


@explained_table
def value_table(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    cost_loss: float | Sequence[float] | None = None,
    users: tuple[float, float] | None = None,
) -> pl.DataFrame:
    """Show what the forecasts are worth to a user who can pay a cost to avoid a loss.

    The value is the share of a perfect forecast's saving over climatology that the forecasts give. 1 is perfect, and
    below 0 climatology is the better guide.

    Args:
        cost_loss: One or more ratios of the cost of acting to the loss that it avoids. By default they run from 0.01 to
            0.99.
        users: The two parameters of a beta distribution of the users' ratios, such as `(2, 5)`.

    Returns:
        A row for each ratio. The `by` columns come first, and `category` if categories are forecast.

        - `cost_loss`: the ratio.
        - `value`: for a user who acts when the probability exceeds the ratio (Wilks 2001).
        - `potential_value`: for a user who takes the best threshold in hindsight (Richardson 2000).
        - `base_rate`: how often the event happened.
        - `overall_value`: with `users`, the value for the expenses of all those users together.
        - `n`: the number of cases in the group.
    """
    given = [percent / 100 for percent in range(1, 100)] if cost_loss is None else cost_loss
    ratios = sorted(set(check_numbers("cost_loss", given, 0, 1)))
    shape = None if users is None else check_numbers("users", users, 1e-6, math.inf)
    if shape is not None and len(shape) != 2:
        raise TablevalError(
            "users= takes the two parameters of a beta distribution, such as (2, 5).", arguments=["users"]
        )

    def step(table: pl.DataFrame) -> pl.DataFrame:
        table = table.filter(WEIGHT > 0)
        just_above = {level_of(value) + 1: value for value in ratios}
        acting = warning_counts(table, just_above).rename({"threshold": "cost_loss"})
        # The best threshold for any ratio is to act on the recalibrated probability.
        bins = _CALIBRATED.bins(table).select("g", "w", "e")
        bins = bins.join(pl.DataFrame({"cost_loss": ratios}), how="cross")
        cheaper = pl.min_horizontal(_RATIO * WEIGHT, "e")
        least = sum_by(bins.select("g", "cost_loss", "w", "e", least=cheaper), ["cost_loss"])
        rows = least.join(acting, on=["g", "cost_loss"], maintain_order="left").with_columns(base_rate=FREQUENCY)
        rows = rows.select(
            "g",
            "cost_loss",
            value=value_of_warnings(_RATIO, _BASE_RATE, WEIGHT),
            potential_value=_value_of_expense(pl.col("least") / WEIGHT, _RATIO, _BASE_RATE).clip(lower_bound=0),
            base_rate=_BASE_RATE,
        )
        return with_count(rows if shape is None else beside(rows, _overall_value(table, *shape)), table)

    return event_table(locals(), DISTINCT.tally, step)


def value_of_warnings(cost_loss: pl.Expr, base_rate: pl.Expr, total: pl.Expr) -> pl.Expr:
    """The value of acting on the warnings of a 2 x 2 table, whose counts add up to `total`."""
    return _value_of_expense((cost_loss * (HITS + FALSE_ALARMS) + MISSES) / total, cost_loss, base_rate)


def _value_of_expense(expense: pl.Expr, cost_loss: pl.Expr, base_rate: pl.Expr) -> pl.Expr:
    climate, perfect = pl.min_horizontal(cost_loss, base_rate), cost_loss * base_rate
    return ratio(climate - expense, climate - perfect)


def _overall_value(table: pl.DataFrame, alpha: float, beta: float) -> pl.DataFrame:
    from scipy.special import betainc

    mean_ratio = alpha / (alpha + beta)

    def expense(probability: pl.Expr) -> pl.Series:
        """Users whose ratio is below the probability pay it; the others bear the loss."""
        p = table.select(probability.clip(0, 1)).to_series().to_numpy()
        return table["w"] * mean_ratio * betainc(alpha + 1, beta, p) + table["e"] * (1 - betainc(alpha, beta, p))

    base_rate = pl.col("e").sum().over("g") / WEIGHT.sum().over("g")
    expenses = table.with_columns(
        forecast=expense(MEAN_FORECAST), climate=expense(base_rate), perfect=pl.col("e") * mean_ratio
    )
    forecast, climate, perfect = (pl.col(name).sum() for name in ("forecast", "climate", "perfect"))
    mixed = (pl.col("e").sum() > 0) & (pl.col("e").sum() < WEIGHT.sum())
    return per_group(expenses, overall_value=pl.when(mixed).then(ratio(climate - forecast, climate - perfect)))


@explained_table
def cost_table(
    df: Table,
    *,
    hit: float,
    miss: float,
    false_alarm: float,
    correct_negative: float,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
) -> pl.DataFrame:
    """Show the profit of warning at each threshold, from your own profit for each outcome.

    Give a cost as a negative profit.

    Args:
        hit: The profit when a warning is followed by the event.
        miss: The profit when the event comes without a warning.
        false_alarm: The profit when a warning is not followed by the event.
        correct_negative: The profit when there is neither a warning nor the event.

    Returns:
        A row for each probability that was issued. The `by` columns come first, and `category` if categories are
        forecast.

        - `threshold`: the probability from which a warning is issued. The infinite one stands for never warning.
        - `expected_profit`: the mean profit for a case.
        - `best`: marks the most profitable threshold. Of equally good ones, it marks the highest.
        - `n`: the number of cases in the group.
    """
    profit = (
        check_number("hit", hit) * HITS
        + check_number("miss", miss) * MISSES
        + check_number("false_alarm", false_alarm) * FALSE_ALARMS
        + check_number("correct_negative", correct_negative) * CORRECT_NEGATIVES
    ) / (HITS + MISSES + FALSE_ALARMS + CORRECT_NEGATIVES)
    if hit < miss and correct_negative < false_alarm:
        warn(_PROFITS_LOOK_LIKE_COSTS)
    noise = 1e-12 * max(map(abs, (hit, miss, false_alarm, correct_negative)))
    among_best = profit >= profit.max() - noise

    def step(table: pl.DataFrame) -> pl.DataFrame:
        rows = warning_counts(table).select(
            "g", "threshold", expected_profit=profit, best=(among_best & (among_best.cum_sum() == 1)).over("g")
        )
        return with_count(rows.sort("g", "threshold"), table)

    return event_table(locals(), DISTINCT.tally, step)


_TIME_ORDER = ("year", "date", "month", "season", "time")
_RESULTS = ("g", "period", "interest", "profit", "accumulated", "n")


@explained_table
def profit_table(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    clim: Clim = None,
    climate_days: int | None = None,
) -> pl.DataFrame:
    """Show what betting on the forecasts at climatology's odds would have earned, period by period (Mason 2018).

    Returns:
        A row for each group and target period, in time order. The `by` columns come first.

        - `period`: the period as text. The table's own time columns follow it.
        - `interest`: the mean of p / c over the period's places, minus 1. Here p is the forecast and c the
            climatological probability of the observed category.
        - `profit`: the change in `accumulated` in this period.
        - `accumulated`: the gain so far on a stake of 1, when all winnings are bet again.
        - `n`: the number of cases in the period.

    Examples:
        >>> round(profit_table(tv.datasets.wmo_example())["accumulated"][-1], 6)
        2.32289
    """
    planned = plan_diagnostic(locals(), "category")
    layout = planned.plan.layout
    times = [name for role in _TIME_ORDER for name in layout.keys_in([role])]
    times = times or [name for name in layout.keys_in([None]) if name not in layout.by]
    if not times:
        raise TablevalError("A profit graph needs the order of the forecasts in time. Add a 'year' or 'date' column.")
    levels = {f"time{index}": pl.col(layout.working(name)) for index, name in enumerate(times)}
    shown = {level: name for level, name in zip(levels, times, strict=True) if name not in layout.by}

    def step(sums: pl.DataFrame) -> pl.DataFrame:
        order = [_in_time_order(sums[level], name) for level, name in zip(levels, times, strict=True)]
        stake, accumulated = pl.col("payout") / WEIGHT, pl.col("accumulated")
        rows = sums.sort("g", *order).filter(WEIGHT > 0).with_columns(accumulated=stake.cum_prod().over("g") - 1)
        return rows.select(
            "g",
            pl.concat_str([_label(sums[level]) for level in levels], separator="-", ignore_nulls=True).alias("period"),
            *(pl.col(level).alias(name) for level, name in shown.items() if name not in _RESULTS),
            interest=stake - 1,
            profit=accumulated - accumulated.shift(fill_value=0.0).over("g"),
            accumulated=accumulated,
            n="n",
        )

    tally = Tally({"payout": categories_of(planned).payout(clim)}, levels)
    return plain_table(planned, [tally], partial(by_whole_groups, step))


def _in_time_order(values: pl.Series, name: str) -> pl.Expr:
    times = pl.col(values.name)
    if values.dtype not in (pl.String, pl.Categorical, pl.Enum) or not values.count():
        return times
    positions = {text: _position(text, role_of(name)) for text in values.drop_nulls().unique()}
    if None not in positions.values():
        return times.cast(pl.String).replace_strict(positions, default=None)
    if len(positions) == 1 or values.dtype == pl.Enum or values.cast(pl.String).str.contains(r"^\d{4}\D").all():
        return times
    raise TablevalError(
        f"The column {name!r} cannot be put in time order: it holds {show_list(sorted(positions), 4)}. "
        "Use numbers, dates, month names, or seasons such as 'OND'."
    )


def _position(text: str, role: str | None) -> int | None:
    if text.strip().isdecimal():
        return int(text)
    months = season_months(text) if role in TIME_OF_YEAR else None
    return months[0] * 100 + len(months) if months else None


def _label(values: pl.Series) -> pl.Expr:
    text = pl.col(values.name).cast(pl.String)
    return (
        text.str.strip_suffix(".0").str.zfill(2) if values.dtype.is_numeric() else text.str.replace(r" 00:00:00.*", "")
    )
