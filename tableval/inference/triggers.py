"""The tables of triggers for anticipatory action: all candidates, the best one, and its years."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import check_number, check_switch
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.grouping import Integers
from tableval.core.language import Text
from tableval.core.log import Step, collecting, emit, warn
from tableval.core.public import public
from tableval.diagnostics.thresholds import FALSE_ALARM_RATIO, PEIRCE
from tableval.diagnostics.value import value_of_warnings
from tableval.engine.cases import as_numbers
from tableval.engine.options import Options
from tableval.engine.statistics.ranking import FALSE_ALARMS, HIT_RATE, HITS
from tableval.engine.tables import beside
from tableval.engine.tally import ratio
from tableval.inference.draws import MOST_RESAMPLES, RESAMPLING_ARGUMENTS, check_resamples, check_seed
from tableval.inference.intervals import check_fdr, discoveries
from tableval.inference.trigger_history import Alarm, AtLeast, History, Rule, are_tied, read_history
from tableval.inference.trigger_search import Search, Shuffles, points_the_other_way
from tableval.io.opening import as_frame
from tableval.model.columns import SHARED_ARGUMENTS, Names, find_role, require_column, role_of, roles_of

__all__ = ["choose_trigger", "trigger_table", "trigger_years"]

Fixed: TypeAlias = float | Mapping[Any, float | None] | Table | None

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
_public = public(SHARED_ARGUMENTS, RESAMPLING_ARGUMENTS, TRIGGER_ARGUMENTS)
GROUPS_TO_SHARE = 10  # so many show how much the groups really differ
_EVENT = pl.col("event")
_N = pl.col("n")


@dataclass(frozen=True)
class LuckTest:
    n_resamples: int
    fdr: float
    seed: int | None
    detrend: bool

    @classmethod
    def of(cls, n_resamples: int, fdr: float, seed: int | None, detrend: bool) -> "LuckTest":
        check_seed(seed)
        check_switch("detrend", detrend)
        return cls(check_resamples(n_resamples), check_fdr(fdr), seed, detrend)

    def shuffles(self, history: History) -> Shuffles:
        return Shuffles(history.years, self.n_resamples, self.seed)


class TooFewShuffles(Step):
    shuffles: int
    groups: int
    enough: int
    text = Text(
        "Some triggers did better than all {shuffles:,} shuffles of the years, and are still not significant among "
        "{groups:,} tests. More shuffles may show that they work: give n_resamples={enough}."
    )


@_public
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
    options = Options.of(locals())
    search = Search.of(min_return_period, cost_loss)
    history = read_history(df, options, Rule.of(alarm, across, at_least))
    candidates = [search.candidates(group) for group in history.groups]
    return _for_each_series(history, _counted(history, candidates, search.cost_loss))


@_public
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
    options = Options.of(locals())
    search = Search.of(min_return_period, cost_loss)
    test = LuckTest.of(n_resamples, fdr, seed, detrend)
    rule = Rule.of(alarm, across, at_least)
    history = read_history(df, options, rule)
    check_direction(df, options, rule, history, test)
    return best_triggers(history, search, test)


@_public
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
    options = Options.of(locals())
    search = Search.of(min_return_period, cost_loss)
    check_fixed(trigger, search)
    history = read_history(df, options, Rule.of(alarm, across, at_least))
    return yearly_outcomes(history, search, trigger)


def best_triggers(history: History, search: Search, test: LuckTest) -> pl.DataFrame:
    """The result of `choose_trigger`."""
    best = [np.array([search.best(group)]) for group in history.groups]
    on_paper = _counted(history, best, search.cost_loss)
    rows = on_paper.hstack(_in_left_out_years(history, search)).hstack(_luck(history, search, test))
    return _for_each_series(history, rows)


def luck_without_trend(history: History, search: Search, test: LuckTest) -> pl.DataFrame:
    """`p_value` and `significant` with `detrend`, for the rows of `best_triggers`."""
    return _luck(history, search, replace(test, detrend=True))[history.series["g"]]


def yearly_outcomes(history: History, search: Search, trigger: Fixed) -> pl.DataFrame:
    """The result of `trigger_years`."""

    def acts(reached: str) -> pl.Expr:
        return pl.col(reached).sum().over("g", "year") >= pl.col("needed")

    columns = {"action": acts("reached"), "event": _EVENT, "outcome": _outcome(acts("reached"))}
    if trigger is None:
        rows = _with_chosen(history, search)
        left_out = acts("cv_reached")
        columns |= {"cv_trigger": pl.col("cv_trigger"), "cv_action": left_out, "cv_outcome": _outcome(left_out)}
    else:
        rows = _with_fixed(history, trigger)
    reached = ["reached"] if history.plan.across else []
    return history.labelled(rows.select("series", "year", "forecast", "trigger", *reached, **columns))


def check_fixed(trigger: Fixed, search: Search) -> None:
    if trigger is not None and (search.cost_loss is not None or search.min_return_period != 3):
        raise TablevalError(
            "min_return_period= and cost_loss= choose a trigger, but trigger= has fixed it. Leave them out.",
            arguments=["min_return_period", "cost_loss", "trigger"],
        )


def check_direction(df: Table, options: Options, rule: Rule, history: History, test: LuckTest) -> None:
    """Warn where the other `alarm` would do clearly better."""
    plan = history.plan
    # With threshold=, the other alarm is also another event. A high probability of the event is alarming by definition.
    if plan.threshold is not None or (role_of(plan.f) == "probability" and not plan.is_low):
        return
    if not points_the_other_way(history.groups, test.shuffles(history)):
        return
    observed = find_role(plan.layout.columns, "obs")
    if role_of(plan.f) == "pred" and observed not in (None, plan.o):
        # A cross-validated fit without skill runs against the observations, and turned round it would look perfect.
        # So the direction is wrong only if it would be wrong for a perfect forecast too.
        with collecting():
            perfect = read_history(df, replace(options, f=observed, o=plan.o), rule)
        if not points_the_other_way(perfect.groups, test.shuffles(perfect)):
            return
    if plan.is_low:
        text = Text(
            "These triggers act when {column!r} is low, but the event comes when it is high. "
            'Give alarm="high", or check that the event is the one that you meant.'
        )
    else:
        text = Text(
            "These triggers act when {column!r} is high, but the event comes when it is low. "
            'Give alarm="low", or check that the event is the one that you meant.'
        )
    warn(text, column=plan.f)


def _in_left_out_years(history: History, search: Search) -> pl.DataFrame:
    """For each group, the `cv_` and `expected_` columns."""
    actions, hits = [], []
    for group in history.groups:
        acts = group.first_acting <= search.best_without_each_year(group)
        actions.append(acts.sum())
        hits.append(acts[group.events].sum())
    counts = history.sizes.with_columns(actions=np.array(actions, np.int64), hits=np.array(hits, np.int64))
    return _with_outcomes(counts).select(
        cv_hits="hits",
        cv_false_alarms="false_alarms",
        cv_misses="misses",
        cv_pod=HIT_RATE,
        cv_far=FALSE_ALARM_RATIO,
        expected_pod=_drawn_together(HITS, pl.col("events")),
        expected_far=_drawn_together(FALSE_ALARMS, pl.col("actions")),
    )


def _drawn_together(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """Each group's share, moved towards that of all groups by as much of their spread as chance explains."""
    share = ratio(part, whole)
    overall = part.sum() / whole.sum()
    by_chance = ratio(overall * (1 - overall), whole).mean()
    trust = (1 - by_chance / share.var(ddof=0)).fill_nan(0).clip(lower_bound=0)
    return pl.when(share.count() >= GROUPS_TO_SHARE).then(overall + trust * (share - overall)).otherwise(share)


def _luck(history: History, search: Search, test: LuckTest) -> pl.DataFrame:
    """For each group, `p_value` and `significant`."""
    groups = history.without_trend().groups if test.detrend else history.groups
    is_tested = history.sizes["enough"]
    shuffles = test.shuffles(history)
    p_value = np.full(len(groups), np.nan)
    for index in is_tested.arg_true():
        p_value[index] = search.p_value(groups[index], shuffles.among(groups[index].years))
    significant = discoveries(p_value, test.fdr)

    beats_all_shuffles = p_value < 1.5 / (shuffles.count + 1)
    if (beats_all_shuffles & ~significant).any() and shuffles.count < MOST_RESAMPLES:
        tests = int(is_tested.sum())
        emit(TooFewShuffles(shuffles.count, tests, min(math.ceil(tests / test.fdr), MOST_RESAMPLES)))
    return pl.select(p_value=pl.Series(p_value), significant=pl.when(is_tested).then(pl.Series(significant)))


def _counted(history: History, candidates: list[Integers], cost_loss: float | None) -> pl.DataFrame:
    """A row for each of each group's candidates, with its counts and measures."""
    actions, hits = [], []
    for group, of_group in zip(history.groups, candidates, strict=True):
        acts = group.first_acting <= of_group[:, None]
        actions.append(acts.sum(axis=1, dtype=np.int64))
        hits.append(acts[:, group.events].sum(axis=1, dtype=np.int64))
    rows = pl.DataFrame(
        {
            "g": np.repeat(np.arange(len(candidates), dtype=np.uint32), list(map(len, candidates))),
            "candidate": np.concatenate(candidates),
            "actions": np.concatenate(actions),
            "hits": np.concatenate(hits),
        }
    )
    measures = {"pod": HIT_RATE, "far": FALSE_ALARM_RATIO, "peirce": PEIRCE}
    if cost_loss is not None:
        measures["value"] = value_of_warnings(pl.lit(cost_loss), pl.col("events") / _N, _N)
    return _with_outcomes(beside(rows, history.sizes)).select(
        *("g", "candidate", "actions", ratio(_N + 1, pl.col("actions")).alias("return_period")),
        *("hits", "false_alarms", "misses", "correct_negatives"),
        **measures,
        n=_N,
    )


def _with_outcomes(counts: pl.DataFrame) -> pl.DataFrame:
    counts = counts.with_columns(false_alarms=pl.col("actions") - HITS, misses=pl.col("events") - HITS)
    return counts.with_columns(correct_negatives=_N - pl.col("events") - FALSE_ALARMS)


def _for_each_series(history: History, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.join(history.series.select("g", "series"), on="g", maintain_order="left_right")
    triggers = history.trigger(rows["series"], rows["candidate"]).alias("trigger")
    return history.labelled(rows.drop("g", "candidate").insert_column(0, triggers))


def _with_chosen(history: History, search: Search) -> pl.DataFrame:
    rows = history.rows
    best = pl.Series([search.best(group) for group in history.groups]).gather(rows["g"])
    for_each_series = [np.tile(search.best_without_each_year(group), len(group.ranks)) for group in history.groups]
    left_out = pl.Series(np.concatenate(for_each_series))
    reached = rows["rank"] <= left_out
    # Without a year that reaches it, the k-th value of the others is the next one of all years.
    return rows.with_columns(
        trigger=history.trigger(rows["series"], best),
        reached=rows["rank"] <= best,
        cv_trigger=history.trigger(rows["series"], left_out + reached.cast(pl.Int16)),
        cv_reached=reached,
    )


def _with_fixed(history: History, given: Fixed) -> pl.DataFrame:
    rows = history.rows
    forecast, trigger = pl.col("forecast"), pl.col("trigger")
    beyond = forecast < trigger if history.plan.is_low else forecast > trigger
    rows = rows.with_columns(trigger=_fixed_triggers(history, given).gather(rows["series"]))
    reached = (beyond | are_tied(forecast, trigger, history.plan.of_probabilities)).fill_null(False)
    return rows.with_columns(reached=reached)


def _outcome(acts: pl.Expr) -> pl.Expr:
    acted = pl.when(_EVENT).then(pl.lit(HIT)).otherwise(pl.lit(FALSE_ALARM))
    return pl.when(acts).then(acted).when(_EVENT).then(pl.lit(MISS)).otherwise(pl.lit(CORRECT_NEGATIVE))


def _fixed_triggers(history: History, trigger: Any) -> pl.Series:
    """The trigger of each series, on the scale of its forecasts. Null never acts."""
    if isinstance(trigger, Real):
        given = pl.repeat(check_number("trigger", trigger), history.series.height, eager=True)
    elif isinstance(trigger, list | tuple):
        raise TablevalError(
            "trigger= takes a number, a mapping such as {2: 0.3, 1: 0.4}, or a table. A list does not say whose "
            "triggers it holds.",
            arguments=["trigger"],
        )
    elif isinstance(trigger, Mapping):
        given = _look_up(history, _of_mapping(history, trigger))
    else:
        given = _look_up(history, as_frame(trigger))
    if not history.plan.of_probabilities or given.null_count() == given.len():
        return given
    if len(wrong := given.filter(~given.is_between(0, 100))):
        raise TablevalError(
            f"The forecasts are probabilities, so trigger= must be a fraction from 0 to 1 or a percentage, but is "
            f"{wrong[0]:g}. For a trigger on amounts, name their column in f=.",
            arguments=["trigger", "f"],
        )
    total = 100 if (given > 1).any() else 1
    if total == 100 and given.is_between(0, 1, closed="none").any():
        raise TablevalError(
            "trigger= has both percentages and fractions below 1. Give all as fractions.", arguments=["trigger"]
        )
    return given / total


def _of_mapping(history: History, triggers: Mapping[Any, Any]) -> pl.DataFrame:
    plan = history.plan
    varying = [name for name in plan.by if history.series[plan.layout.working(name)].n_unique() > 1]
    if len(names := plan.across or varying or plan.by) != 1:
        raise TablevalError(
            "A mapping in trigger= needs one column in across= whose values it names. Otherwise give a number, or a "
            "table with a column 'trigger'.",
            arguments=["trigger", "across"],
        )
    values = [None if value is None else check_number("trigger", value) for value in triggers.values()]
    keys = pl.Series(names[0], [str(key) for key in triggers], pl.String)
    return pl.DataFrame([keys, pl.Series("trigger", values, pl.Float64)])


def _look_up(history: History, table: pl.DataFrame) -> pl.Series:
    plan, layout = history.plan, history.plan.layout
    roles = roles_of(layout.by)
    by_role = {role: name for name, role in roles_of(table.columns).items()}
    name = require_column(table.columns, "trigger", "trigger")
    given = as_numbers(table[name], name).fill_nan(None).to_frame("trigger").with_columns(all=True, listed=True)
    shared = []
    for key in layout.by:
        if counterpart := key if key in table.columns else by_role.get(roles.get(key, "")):
            shared.append(key)
            given = given.with_columns(_like(table[counterpart], history.series[layout.working(key)]))
    keys = ["all", *layout.all_working(shared)]
    wanted = history.series.with_columns(all=True)
    matched = wanted.join(given.unique(), on=keys, how="left", nulls_equal=True, maintain_order="left")
    if (absent := matched.filter(pl.col("listed").is_null())).height:
        where = show_row(plan.keys(absent, shared)) or "any group"
        raise TablevalError(
            f"trigger= has no trigger for {where}. Add one, leave it empty for never acting, or drop those forecasts.",
            arguments=["trigger"],
        )
    if (several := matched.filter(pl.col("series").is_duplicated())).height:
        where = show_row(plan.keys(several, layout.by)) or "the forecasts"
        raise TablevalError(
            f"trigger= has several triggers for {where}. Keep one row for each {show_list(layout.by) or 'group'}.",
            arguments=["trigger"],
        )
    return matched["trigger"]


def _like(keys: pl.Series, model: pl.Series) -> pl.Series:
    """A file or a mapping may hold the same keys in another type."""
    if keys.dtype != model.dtype and model.dtype.is_numeric():
        numbers = (keys if keys.dtype.is_numeric() else keys.cast(pl.String)).cast(pl.Float64, strict=False)
        keys = numbers if model.dtype.is_float() else numbers.set(numbers % 1 != 0, None)
    elif keys.dtype != model.dtype:
        keys = keys.cast(pl.String)
    return keys.cast(model.dtype, strict=False).alias(model.name)
