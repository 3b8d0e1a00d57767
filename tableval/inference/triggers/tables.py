"""The tables of triggers: all candidates, the best one, and its years."""

import math
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.grouping import Integers
from tableval.core.language import Text
from tableval.core.log import Step, collecting, emit, warn
from tableval.core.public import public
from tableval.diagnostics.thresholds import FALSE_ALARM_RATIO, PEIRCE
from tableval.diagnostics.value import value_of_warnings
from tableval.engine.statistics.ranking import FALSE_ALARMS, HIT_RATE, HITS
from tableval.engine.tables import beside
from tableval.engine.tally import ratio
from tableval.inference.draws import MOST_RESAMPLES, RESAMPLING_ARGUMENTS, check_resamples, check_seed
from tableval.inference.intervals import discoveries
from tableval.inference.resampled import check_fdr
from tableval.inference.triggers.fixed import Fixed, fixed_triggers
from tableval.inference.triggers.records import Records, are_tied
from tableval.inference.triggers.search import Record, Search, Shuffles, points_the_other_way
from tableval.schema.columns import Names, find_role, role_of
from tableval.schema.glossary import SHARED_ARGUMENTS

Alarm: TypeAlias = Literal["high", "low"]
AtLeast: TypeAlias = int | Literal["all"]

OUTCOMES = HIT, MISS, FALSE_ALARM, CORRECT_NEGATIVE = "hit", "miss", "false_alarm", "correct_negative"
TRIGGER_ARGUMENTS = {
    "f": "The forecast column, by default `probability`. Probabilities may be fractions or percent, and their triggers "
    "are fractions. A column of any other name is an amount or an index, and an ensemble counts by its mean.",
    "o": "The column of outcomes, as 1 and 0 or as yes and no. By default it is `event`, or else `obs`.",
    "by": "Each distinct value of these columns gets its own trigger, and must have one case a year. Without `by` and "
    "`pool`, that is each place, time of year, lead time and system.",
    "pool": "The column of years, where its name is not a usual one. Every other dimension then makes groups.",
    "weights": "A column of weights. A trigger counts whole years, so the weights of a group must be equal, but for "
    "a 0, which leaves its year out.",
    "dim_check": "`False` allows a member to be repeated. Several cases a year in a group are always an error.",
    "threshold": 'Makes the event of observed amounts: the amount is above this value, or below it with `alarm="low"`.',
    "alarm": '`"high"` acts when the forecast is at or above the trigger. `"low"` acts at or below it, as for amounts '
    "of rain before a drought.",
    "min_return_period": "Leave out the triggers that act more often than once in so many years.",
    "cost_loss": "The cost of acting, divided by the loss that it avoids. The best trigger is then the one with the "
    "highest `value`, and not `peirce`.",
    "across": "The column whose values decide together and share one outcome, such as two lead times or several "
    "districts. Candidate k gives each of them its own k-th most alarming forecast as its trigger.",
    "at_least": 'So many values of `across` must reach their triggers for a year to act: a number, or `"all"`.',
    "trigger": "A trigger that is already fixed: a number, a mapping from each value of `across` to its number, or a "
    "table with a column `trigger` such as that of `choose_trigger`. A probability above 1 is in percent. By default "
    "the trigger is chosen as in `choose_trigger`.",
    "n_resamples": "How often the years are shuffled. The limit is 100,000.",
    "detrend": "Test the forecast without its linear trend over the years, so that a trend which the events share "
    "does not count as skill. Only `p_value` and `significant` change.",
}
_explained = public(SHARED_ARGUMENTS, RESAMPLING_ARGUMENTS, TRIGGER_ARGUMENTS)
GROUPS_TO_SHARE = 10  # so many show how much the groups really differ
_EVENT, _N = pl.col("event"), pl.col("n")


class TooFewShuffles(Step):
    shuffles: int
    groups: int
    enough: int
    text = Text(
        "Some triggers did better than all {shuffles:,} shuffles of the years, and are still not significant among "
        "{groups:,} tests. More shuffles may show that they work: give n_resamples={enough}."
    )


@_explained
def trigger_table(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    threshold: float | None = None,
    alarm: Alarm = "high",
    min_return_period: float = 3,
    cost_loss: float | None = None,
    across: Names = None,
    at_least: AtLeast = 1,
) -> pl.DataFrame:
    """List the possible triggers, and what each would have done in the years of the table.

    A candidate is a forecast value that occurred, so years with equal forecasts act together. The best row flatters
    its trigger, because it was picked for these very years. `choose_trigger` shows what to expect in other years.

    Returns:
        A row for each candidate, the strictest first, and with `across` for each of its values. The `by` and `across`
        columns come first.

        - `trigger`: the forecast at which to act.
        - `actions`: the number of years that act.
        - `return_period`: (`n` + 1) / `actions`, in years.
        - `hits`, `false_alarms`: the actions that were followed by the event, and those that were not.
        - `misses`, `correct_negatives`: the events without an action, and the years with neither.
        - `pod`: the share of the events that were caught.
        - `far`: the share of the actions that were in vain.
        - `peirce`: `pod`, less the share of the other years that had an action. 0 is no skill.
        - `value`: with `cost_loss`, the share of a perfect forecast's saving over always or never acting.
        - `n`: the number of years.
    """
    search, records = Search.of(min_return_period, cost_loss), Records.of(locals())
    rows = _counted(records, [(record, search.candidates(record)) for record in records], search.cost_loss)
    return _for_each_series(records, rows)


@_explained
def choose_trigger(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    threshold: float | None = None,
    alarm: Alarm = "high",
    min_return_period: float = 3,
    cost_loss: float | None = None,
    across: Names = None,
    at_least: AtLeast = 1,
    detrend: bool = False,
    n_resamples: int = 1000,
    fdr: float = 0.1,
    seed: int | None = 0,
) -> pl.DataFrame:
    """Choose the best trigger, and show what it will deliver in years that it has not seen.

    The best has the highest `peirce`, or `value` with `cost_loss`. Of equals, it has the fewest actions. If none is
    above 0, the answer is not to act. Quote `expected_pod` and `expected_far`: the others flatter the trigger.

    Returns:
        A row for each group, and with `across` for each of its values. The `by` and `across` columns come first.

        - `trigger`: the forecast at which to act. It is null if the answer is not to act.
        - `actions`, `return_period`, `hits`, `false_alarms`, `misses`, `correct_negatives`, `pod`, `far`, `peirce`,
            `value`, `n`: as in `trigger_table`, for the years on which the trigger was chosen.
        - `cv_hits`, `cv_false_alarms`, `cv_misses`, `cv_pod`, `cv_far`: the same, when each year gets the trigger that
            is chosen without it.
        - `expected_pod`, `expected_far`: what to expect in new years. With ten groups or more, `cv_pod` and `cv_far`
            are drawn towards those of all groups together, since the best of many groups were partly lucky. With
            fewer groups, they are `cv_pod` and `cv_far`.
        - `p_value`: the share of shuffles of the years whose best trigger does as well. The real order counts as one.
        - `significant`: whether luck is an unlikely explanation, with the false discovery rate over the groups held at
            `fdr`. It and `p_value` are null with fewer than ten years or three events.

    Examples:
        >>> percent, event = [55, 20, 45, 30, 60, 25, 45, 35, 15, 40, 50], [1, 0, 0, 0, 1, 0, 1, 1, 0, 0, 0]
        >>> years = pl.DataFrame({"year": range(2001, 2012), "probability": percent, "event": event})
        >>> choose_trigger(years).select("trigger", "hits", "cv_hits").row(0)
        (0.55, 2, 1)
    """
    search, count, fdr = Search.of(min_return_period, cost_loss), check_resamples(n_resamples), check_fdr(fdr)
    check_seed(seed)
    if detrend not in (True, False):
        raise TablevalError(f"detrend= must be True or False, but is {detrend!r}.", arguments=["detrend"])
    arguments = dict(locals())
    records = Records.of(arguments)
    sizes, shuffles, groups = records.sizes, Shuffles(records.years, count, seed), list(records)
    rows = _counted(records, [(record, np.array([search.best(record)])) for record in groups], search.cost_loss)

    left_out = [(record, record.first_acting <= search.best_without_each_year(record)) for record in groups]
    counts = sizes.with_columns(
        actions=np.array([acts.sum() for _, acts in left_out], np.int64),
        hits=np.array([(acts & record.events).sum() for record, acts in left_out], np.int64),
    )
    delivered = _with_outcomes(counts).select("hits", "false_alarms", "misses", pod=HIT_RATE, far=FALSE_ALARM_RATIO)

    expected = counts.select(
        expected_pod=_drawn_together(HITS, pl.col("events")),
        expected_far=_drawn_together(pl.col("actions") - HITS, pl.col("actions")),
    )
    _check_direction(records, shuffles, arguments)

    tested = list(records.without_trend()) if detrend else groups
    p_value = np.full(len(groups), np.nan)
    for group in sizes["enough"].arg_true():
        p_value[group] = search.p_value(tested[group], shuffles.among(groups[group].years))
    significant, tests = discoveries(p_value, fdr), int(sizes["enough"].sum())
    if (~significant & (p_value < 1.5 / (count + 1))).any() and count < MOST_RESAMPLES:
        emit(TooFewShuffles(count, tests, min(math.ceil(tests / fdr), MOST_RESAMPLES)))
    rows = (
        rows.hstack(delivered.select(pl.all().name.prefix("cv_")))
        .hstack(expected)
        .with_columns(p_value=p_value, significant=pl.when(sizes["enough"]).then(pl.Series(significant)))
    )
    return _for_each_series(records, rows)


@_explained
def trigger_years(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    threshold: float | None = None,
    alarm: Alarm = "high",
    min_return_period: float = 3,
    cost_loss: float | None = None,
    across: Names = None,
    at_least: AtLeast = 1,
    trigger: Fixed = None,
) -> pl.DataFrame:
    """Show year by year what a trigger would have done: the chosen one, or one that is already fixed.

    Returns:
        A row for each year of each group, and with `across` for each of its values. The `by` and `across` columns
        come first.

        - `year`: the year. In a table without years, it counts the cases.
        - `forecast`, `trigger`: the forecast, and the value at which to act. A null trigger never acts.
        - `reached`: with `across`, whether this forecast reached its own trigger.
        - `action`, `event`: whether the year acts, and whether the event happened.
        - `outcome`: `hit`, `miss`, `false_alarm` or `correct_negative`.
        - `cv_trigger`, `cv_action`, `cv_outcome`: the same for the trigger that is chosen without this year. A fixed
            `trigger` has no such columns.
    """
    search = Search.of(min_return_period, cost_loss)
    if trigger is not None and (cost_loss is not None or min_return_period != 3):
        raise TablevalError(
            "min_return_period= and cost_loss= choose a trigger, but trigger= has fixed it. Leave them out.",
            arguments=["min_return_period", "cost_loss", "trigger"],
        )
    records = Records.of(locals())
    rows = _with_chosen(records, search) if trigger is None else _with_fixed(records, trigger)

    def acts(reached: str) -> pl.Expr:
        return pl.col(reached).sum().over("g", "year") >= pl.col("needed")

    columns = {"action": acts("reached"), "event": _EVENT, "outcome": _outcome(acts("reached"))}
    if trigger is None:
        left_out = acts("cv_reached")
        columns |= {"cv_trigger": pl.col("cv_trigger"), "cv_action": left_out, "cv_outcome": _outcome(left_out)}
    reached = ["reached"] if records.reading.across else []
    return records.labelled(rows.select("series", "year", "forecast", "trigger", *reached, **columns))


def _drawn_together(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """Each group's share, moved towards that of all groups by as much of their spread as chance explains."""
    share = ratio(part, whole)
    overall = part.sum() / whole.sum()
    by_chance = ratio(overall * (1 - overall), whole).mean()
    trust = (1 - by_chance / share.var(ddof=0)).fill_nan(0).clip(lower_bound=0)
    return pl.when(share.count() >= GROUPS_TO_SHARE).then(overall + trust * (share - overall)).otherwise(share)


def _check_direction(records: Records, shuffles: Shuffles, arguments: Mapping[str, Any]) -> None:
    """Warn where the other `alarm` would do clearly better."""
    reading = records.reading
    # With threshold=, the other alarm is also another event. A high probability of the event is alarming by definition.
    if arguments["threshold"] is not None or (role_of(reading.f) == "probability" and not reading.low):
        return
    if not points_the_other_way(list(records), shuffles):
        return
    observed = find_role(reading.plan.layout.columns, "obs")
    if role_of(reading.f) == "pred" and observed not in (None, reading.o):
        # A cross-validated fit without skill runs against the observations, and turned round it would look perfect.
        # So the direction is wrong only if it would be wrong for a perfect forecast too.
        with collecting():
            perfect = Records.of({**arguments, "f": observed, "o": reading.o})
        if not points_the_other_way(list(perfect), Shuffles(perfect.years, shuffles.count, arguments["seed"])):
            return
    if reading.low:
        text = Text(
            "These triggers act when {column!r} is low, but the event comes when it is high. "
            'Give alarm="high", or check that the event is the one that you meant.'
        )
    else:
        text = Text(
            "These triggers act when {column!r} is high, but the event comes when it is low. "
            'Give alarm="low", or check that the event is the one that you meant.'
        )
    warn(text, column=reading.f)


def _counted(records: Records, candidates: list[tuple[Record, Integers]], cost_loss: float | None) -> pl.DataFrame:
    """A row for each of each group's candidates, with its counts and measures."""
    acting = [(record.first_acting <= own[:, None], record.events) for record, own in candidates]
    rows = pl.DataFrame(
        {
            "g": np.repeat(np.arange(len(candidates), dtype=np.uint32), [len(own) for _, own in candidates]),
            "candidate": np.concatenate([own for _, own in candidates]),
            "actions": np.concatenate([acts.sum(axis=1, dtype=np.int64) for acts, _ in acting]),
            "hits": np.concatenate([acts[:, events].sum(axis=1, dtype=np.int64) for acts, events in acting]),
        }
    )
    measures = {"pod": HIT_RATE, "far": FALSE_ALARM_RATIO, "peirce": PEIRCE}
    if cost_loss is not None:
        measures["value"] = value_of_warnings(pl.lit(cost_loss), pl.col("events") / _N, _N)
    return _with_outcomes(beside(rows, records.sizes)).select(
        *("g", "candidate", "actions", ratio(_N + 1, pl.col("actions")).alias("return_period")),
        *("hits", "false_alarms", "misses", "correct_negatives"),
        **measures,
        n=_N,
    )


def _with_outcomes(counts: pl.DataFrame) -> pl.DataFrame:
    counts = counts.with_columns(false_alarms=pl.col("actions") - HITS, misses=pl.col("events") - HITS)
    return counts.with_columns(correct_negatives=_N - pl.col("events") - FALSE_ALARMS)


def _for_each_series(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.join(records.series.select("g", "series"), on="g", maintain_order="left_right")
    triggers = records.trigger(rows["series"], rows["candidate"]).alias("trigger")
    return records.labelled(rows.drop("g", "candidate").insert_column(0, triggers))


def _with_chosen(records: Records, search: Search) -> pl.DataFrame:
    rows, groups = records.rows, list(records)
    best = pl.Series([search.best(record) for record in groups]).gather(rows["g"])
    each = [np.tile(search.best_without_each_year(record), len(record.ranks)) for record in groups]
    left_out = pl.Series(np.concatenate(each))
    reached = rows["rank"] <= left_out
    # Without a year that reaches it, the k-th value of the others is the next one of all years.
    return rows.with_columns(
        trigger=records.trigger(rows["series"], best),
        reached=rows["rank"] <= best,
        cv_trigger=records.trigger(rows["series"], left_out + reached.cast(pl.Int16)),
        cv_reached=reached,
    )


def _with_fixed(records: Records, given: Fixed) -> pl.DataFrame:
    rows, forecast, trigger = records.rows, pl.col("forecast"), pl.col("trigger")
    beyond = forecast < trigger if records.reading.low else forecast > trigger
    rows = rows.with_columns(trigger=fixed_triggers(records, given).gather(rows["series"]))
    reached = (beyond | are_tied(forecast, trigger, records.reading.of_probabilities)).fill_null(False)
    return rows.with_columns(reached=reached)


def _outcome(acts: pl.Expr) -> pl.Expr:
    acted = pl.when(_EVENT).then(pl.lit(HIT)).otherwise(pl.lit(FALSE_ALARM))
    return pl.when(acts).then(acted).when(_EVENT).then(pl.lit(MISS)).otherwise(pl.lit(CORRECT_NEGATIVE))
