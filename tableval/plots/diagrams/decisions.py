"""What the forecasts would have earned or saved."""

import math
import re
from collections.abc import Sequence
from typing import Any

import plotnine as p9
import polars as pl
from mizani.breaks import breaks_extended

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.language import Language, Text, say
from tableval.core.public import public
from tableval.engine.options import Clim, Labels
from tableval.io.opening import open_job
from tableval.model.columns import Names
from tableval.plots.diagrams.figure import BAR, DIAGRAM_ARGUMENTS, PROBABILITY_AXIS, WIDE, Diagram, thin
from tableval.plots.diagrams.tables import COST, PROFIT, VALUE, is_result
from tableval.plots.labels import said, show_number
from tableval.plots.style import BETTER, INK, WORSE, Palette, plain_text

_VALUES = {"value": Text("at face value"), "potential_value": Text("at the best threshold")}
_LOWEST_VALUE = -0.25  # a value has no lower limit, and all that matters below 0 is that it is
_MOST_ON_AN_EVEN_AXIS = 100  # beyond this, compounding flattens all but the last few periods


@public(DIAGRAM_ARGUMENTS)
def profit_graph(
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
    accumulative: bool = True,
) -> p9.ggplot:
    """What a stake of 1, bet on each forecast in turn at climatology's odds, would have earned (Mason 2018).

    Args:
        df: Forecasts with their observations, or the result of `profit_table`.
        accumulative: `False` shows each period's own profit in place of the accumulated one.

    Returns:
        A plotnine `ggplot` with a panel for each group.
    """
    diagram = Diagram.of(PROFIT, locals(), 0.6)
    # Each panel takes its own stretch of one axis, since groups need not have the same periods.
    rows = diagram.rows.with_columns(step=pl.int_range(pl.len(), dtype=pl.Int64))
    periods = [_show_period(period) for period in rows["period"]]
    room = max(int(diagram.panel_width / (0.075 * max(map(len, periods)) + 0.25)), 1)

    def breaks(limits: Any) -> list[int]:
        steps = range(max(math.ceil(limits[0]), 0), min(math.floor(limits[1]) + 1, len(periods)))
        every = math.ceil(len(steps) / room) or 1
        return list(steps[every // 3 :: every])

    language = Language()
    steep = accumulative and (rows["accumulated"] > _MOST_ON_AN_EVEN_AXIS).any()
    # symlog, since ruin is -1 and has no logarithm.
    axis: dict[str, Any] = {"trans": "symlog", "breaks": _powers_of_ten} if steep else {}
    if accumulative:
        y = Text("Accumulated profit")
        last = rows.unique("panel", keep="last")
        layers = diagram.curve(rows, "step", "accumulated")
        layers += diagram.notes(
            lambda row: say(Text("in all {profit}"), profit=show_number(row["accumulated"])), "top left", last
        )
    else:
        y = Text("Profit")
        step = pl.col("step")
        outcome = pl.when(pl.col("profit") < 0).then(pl.lit(WORSE)).otherwise(pl.lit(BETTER))
        bars = rows.with_columns(left=step - 0.4, right=step + 0.4, floor=0.0, top="profit", outcome=outcome)
        layers = [*diagram.layer(p9.geom_rect, bars, BAR | {"fill": "outcome"}), p9.scale_fill_identity()]
    return diagram.figure(
        diagram.guide(0),
        layers,
        p9.scale_x_continuous(breaks=breaks, labels=lambda steps: [periods[int(at)] for at in steps], expand=(0, 0.5)),
        p9.scale_y_continuous(
            labels=lambda ticks: [language.digits(f"{tick:z,.7g}") for tick in ticks],
            expand=(0.05, 0, 0.15 if accumulative else 0.05, 0),
            **axis,
        ),
        title=Text("Profit graph"),
        x=Text("Period"),
        y=Text("Accumulated profit (log scale)") if steep else y,
        caption=Text(
            "A stake of 1 is bet on each forecast in turn, at climatology's odds, and the winnings are bet again. "
            "Above 0: better than climatology."
        ),
        scales="free" if accumulative else "free_x",
    )


def _show_period(period: Any) -> str:
    """`profit_table` joins a period's parts, such as its year and season."""
    language = Language()
    return re.sub(r"[A-Za-z]+", lambda word: language.season(word[0]), plain_text(period))


def _powers_of_ten(limits: tuple[float, float]) -> list[float]:
    """Up to six, and 0; ordinary ticks for a panel that stays low."""
    if limits[1] < 30:
        return list(breaks_extended()(limits))
    highest = math.floor(math.log10(min(limits[1], 1e300)))
    every = math.ceil(highest / 6)
    return [0.0, *(10.0**power for power in range(every, highest + 1, every))]


@public(DIAGRAM_ARGUMENTS)
def value_curve(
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
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """The economic value of the forecasts to users of each cost-loss ratio: 0 is climatology's and 1 is perfect.

    The axis stops a little below 0.

    Args:
        df: Forecasts with their observations, or the result of `value_table`.
        cost_loss: The ratios of the cost of acting to the loss that it avoids. By default, 0.01 to 0.99.
        users: The two parameters of a beta distribution of the users' ratios. The value to all those users together is
            then written in the panel.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(VALUE, locals(), 0.8)
    uses = pl.Enum(list(_VALUES))
    rows = pl.concat(
        diagram.rows.with_columns(value=name, use=pl.lit(name, uses)).drop_nulls("value") for name in _VALUES
    ).sort("panel", "cost_loss")
    mapping = {"x": "cost_loss", "y": "value", "color": "series"}
    few = rows.filter(pl.len().over("panel", "use") <= 12)

    def note(row: dict[str, Any]) -> str:
        return say(Text("overall {value}"), value=show_number(row["overall_value"]))

    return diagram.figure(
        diagram.guide(0),
        diagram.layer(p9.geom_vline, diagram.each_panel, {"xintercept": "base_rate"}, linetype="dotted"),
        diagram.layer(p9.geom_path, rows, mapping | {"linetype": "use"}, size=diagram.scale),
        diagram.layer(p9.geom_point, few, mapping | {"shape": "use"}, fill="none", size=2 * diagram.scale),
        diagram.notes(note, "top right") if "overall_value" in rows.columns else None,
        p9.scale_shape_manual(values=["o", "^"], labels=said(_VALUES)),
        p9.scale_linetype_manual(values=["solid", "dashed"], labels=said(_VALUES)),
        p9.scale_x_continuous(**PROBABILITY_AXIS, expand=(0.025, 0)),
        p9.scale_y_continuous(**PROBABILITY_AXIS),
        p9.theme(legend_key_width=36),
        p9.coord_cartesian(xlim=(0, 1), ylim=(_LOWEST_VALUE, 1)),
        title=Text("Economic value"),
        x=Text("Cost of acting / loss avoided"),
        y=Text("Value"),
        caption=Text("Above 0: saves more than acting on climatology. Dotted: base rate."),
        key=list(said(_VALUES).values()),
    )


@public(DIAGRAM_ARGUMENTS)
def cost_curve(
    df: Table,
    *,
    hit: float | None = None,
    miss: float | None = None,
    false_alarm: float | None = None,
    correct_negative: float | None = None,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """The mean profit of warning from each probability, with the best one marked.

    Forecasts need your profit for each of the four outcomes. Give costs as negative numbers.

    Args:
        df: Forecasts with their observations, or the result of `cost_table`.
        hit: The profit of a warning before the event.
        miss: The profit of an event without a warning.
        false_alarm: The profit of a warning without the event.
        correct_negative: The profit when there is neither a warning nor the event.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    profits = {"hit": hit, "miss": miss, "false_alarm": false_alarm, "correct_negative": correct_negative}
    missing = [name for name, profit in profits.items() if profit is None]
    if missing and not is_result(COST, open_job(df).columns):
        raise TablevalError(
            f"A cost curve needs your profit for each outcome, and lacks {'=, '.join(missing)}=. "
            "Give costs as negative numbers, or pass the result of cost_table().",
            arguments=missing,
        )
    diagram = Diagram.of(COST, locals(), WIDE)
    finite = pl.col("threshold").is_finite()
    rows = diagram.rows.sort("panel", "threshold")
    best = rows.filter("best")
    mapping = {"x": "threshold", "y": "expected_profit"}
    # A threshold between two issued probabilities warns in the same cases as the higher one.
    steps = thin(rows.with_columns(pl.col("threshold").clip(upper_bound=1)), *mapping.values())
    steps = pl.concat([steps.unique("panel", keep="first").with_columns(threshold=0.0), steps])

    def note(row: dict[str, Any]) -> str:
        text = (
            Text("best: warn from {threshold:.3g}, for {profit}")
            if math.isfinite(row["threshold"])
            else Text("best: never warn, for {profit}")
        )
        return say(text, threshold=row["threshold"], profit=show_number(row["expected_profit"]))

    return diagram.figure(
        diagram.layer(p9.geom_hline, rows.filter(~finite), {"yintercept": "expected_profit"}, linetype="dotted"),
        diagram.layer(p9.geom_step, steps, mapping | {"color": "series"}, direction="vh", size=1.1 * diagram.scale),
        diagram.layer(p9.geom_point, best.filter(finite), mapping, color=INK, size=3 * diagram.scale),
        diagram.notes(note, "top left", best),
        p9.scale_x_continuous(**PROBABILITY_AXIS, expand=(0.025, 0)),
        p9.scale_y_continuous(expand=(0.05, 0, 0.22, 0)),
        title=Text("Profit by warning threshold"),
        x=Text("Probability from which a warning is issued"),
        y=Text("Mean profit per case"),
        caption=Text("Point: the best threshold. Dotted: never warning."),
    )
