"""What the forecasts are worth to someone who acts on them."""

import math
from collections.abc import Sequence

import polars as pl

from tableval.core.arguments import check_number, check_numbers
from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.engine.options import Labels
from tableval.engine.statistics.binning import DISTINCT, FREQUENCY, MEAN_FORECAST, Binning
from tableval.engine.statistics.ranking import CORRECT_NEGATIVES, FALSE_ALARMS, HITS, MISSES, warning_counts
from tableval.engine.summing import sum_by
from tableval.engine.tables import beside, event_table, explained_table, with_count
from tableval.engine.tally import WEIGHT, per_group, ratio
from tableval.schema.columns import Names
from tableval.schema.tolerance import level_of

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
    ratios = sorted(
        set(check_numbers("cost_loss", [k / 100 for k in range(1, 100)] if cost_loss is None else cost_loss, 0, 1))
    )
    shape = None if users is None else check_numbers("users", users, 1e-6, math.inf)
    if shape is not None and len(shape) != 2:
        raise TablevalError(
            "users= takes the two parameters of a beta distribution, such as (2, 5).", arguments=["users"]
        )

    def step(table: pl.DataFrame) -> pl.DataFrame:
        table = table.filter(WEIGHT > 0)
        acting = warning_counts(table, {level_of(value) + 1: value for value in ratios}).rename(
            {"threshold": "cost_loss"}
        )
        # The best threshold for any ratio is to act on the recalibrated probability.
        calibrated = (
            _CALIBRATED.bins(table).select("g", "w", "e").join(pl.DataFrame({"cost_loss": ratios}), how="cross")
        )
        least = sum_by(
            calibrated.select("g", "cost_loss", "w", "e", least=pl.min_horizontal(_RATIO * WEIGHT, "e")), ["cost_loss"]
        )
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
        own=expense(MEAN_FORECAST), climate=expense(base_rate), perfect=pl.col("e") * mean_ratio
    )
    own, climate, perfect = (pl.col(name).sum() for name in ("own", "climate", "perfect"))
    mixed = (pl.col("e").sum() > 0) & (pl.col("e").sum() < WEIGHT.sum())
    return per_group(expenses, overall_value=pl.when(mixed).then(ratio(climate - own, climate - perfect)))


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
