"""A stake bet on each forecast in turn."""

from functools import partial

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.engine.options import Clim, Labels
from tableval.engine.summing import by_whole_groups
from tableval.engine.tables import categories_of, explained_table, plain_table, plan_diagnostic
from tableval.engine.tally import WEIGHT, Tally
from tableval.schema.columns import TIME_OF_YEAR, Names, role_of
from tableval.schema.periods import season_months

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

    return plain_table(
        planned, [Tally({"payout": categories_of(planned).payout(clim)}, levels)], partial(by_whole_groups, step)
    )


def _in_time_order(values: pl.Series, name: str) -> pl.Expr:
    own = pl.col(values.name)
    if values.dtype not in (pl.String, pl.Categorical, pl.Enum) or not values.count():
        return own
    positions = {text: _position(text, role_of(name)) for text in values.drop_nulls().unique()}
    if None not in positions.values():
        return own.cast(pl.String).replace_strict(positions, default=None)
    if len(positions) == 1 or values.dtype == pl.Enum or values.cast(pl.String).str.contains(r"^\d{4}\D").all():
        return own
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
