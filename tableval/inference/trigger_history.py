"""From the user's table to the history on which triggers are chosen: a forecast and an outcome for each year."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.arguments import check_choice, check_count
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.engine.calendar import resolve_calendar
from tableval.engine.cases import Cases
from tableval.engine.ensembles import MEAN, OBSERVED, summarise
from tableval.engine.layout import Layout
from tableval.engine.options import Options
from tableval.engine.plan import Plan, plan_table
from tableval.engine.running import label_groups, work_on_cases
from tableval.inference.trigger_search import RankedYears
from tableval.io.opening import open_job
from tableval.model.columns import REPETITIONS, Names, column, find_role, missing_column, require_columns, role_of
from tableval.model.job import Job
from tableval.model.kinds import PROBABILITY_ROLES, Kind
from tableval.model.names import ANSWERS, fold
from tableval.model.tolerance import exceeds, noise_among, probability_level, same_amount

Alarm: TypeAlias = Literal["high", "low"]
AtLeast: TypeAlias = int | Literal["all"]

FEWEST_YEARS = 10
FEWEST_EVENTS = 3
_MOST_YEARS = 1000  # leaving each out takes their square
_ROUNDING = 1e-12
_FORECAST = pl.col("forecast")


@dataclass(frozen=True)
class Rule:
    """How forecasts become actions."""

    is_low: bool  # whether low forecasts are the alarming ones
    across: Names
    at_least: int | None  # None stands for all

    @classmethod
    def of(cls, alarm: Alarm, across: Names, at_least: AtLeast) -> "Rule":
        if isinstance(at_least, str) and at_least != "all":
            raise TablevalError(
                f'at_least= must be a whole number or "all", but is {at_least!r}.', arguments=["at_least"]
            )
        count = None if isinstance(at_least, str) else check_count("at_least", at_least)
        if count != 1 and not across:
            raise TablevalError(
                'at_least= counts the lead times or districts in across=. Name them, such as across="lead_time".',
                arguments=["at_least", "across"],
            )
        check_choice("alarm", alarm, ("high", "low"))
        return cls(alarm == "low", across, count)


@dataclass(frozen=True)
class TriggerPlan:
    """What is decided for the whole table. A group makes one decision, from a series for each value of `across`."""

    plan: Plan  # its `by` ends with the `across` columns, so that each of its groups is one series
    across: list[str]
    is_low: bool
    f: str
    o: str
    threshold: float | None

    @property
    def layout(self) -> Layout:
        return self.plan.layout

    @property
    def of_probabilities(self) -> bool:
        return "event" in self.plan.forecasts

    @property
    def by(self) -> list[str]:
        return [name for name in self.layout.by if name not in self.across]

    def keys(self, rows: pl.DataFrame, names: list[str]) -> dict[str, Any]:
        """Of the first row, by the user's names."""
        return {name: rows[self.layout.working(name)][0] for name in names}


@dataclass(frozen=True)
class History:
    plan: TriggerPlan
    # In the order of group `g`, `series` and `year`: `forecast`, `event`, `rank`, and `needed` as in `RankedYears`.
    rows: pl.DataFrame
    series: pl.DataFrame  # the keys of each series by their working names, its `g`, its `start` in `rows`, and `n`
    years: int  # of all groups together

    @cached_property
    def groups(self) -> list[RankedYears]:
        ranks, events, years, needed = (self.rows[name].to_numpy() for name in ("rank", "event", "position", "needed"))
        extents = self.series.group_by("g", maintain_order=True).agg(pl.col("start", "n").first(), series=pl.len())
        groups = []
        for _, start, length, series in extents.iter_rows():
            all_ranks = ranks[start : start + series * length].reshape(series, length)
            first_series = slice(start, start + length)
            groups.append(RankedYears(all_ranks, events[first_series], years[first_series], int(needed[start])))
        return groups

    @cached_property
    def sizes(self) -> pl.DataFrame:
        """For each group: its first `series`, `n`, `events`, and whether these are `enough` for a claim."""
        first = self.rows.filter(pl.col("series") == pl.col("series").min().over("g"))
        sizes = first.group_by("g", maintain_order=True).agg(
            pl.col("series").first(), n=pl.len().cast(pl.Int64), events=pl.col("event").sum().cast(pl.Int64)
        )
        return sizes.with_columns(enough=(pl.col("n") >= FEWEST_YEARS) & (pl.col("events") >= FEWEST_EVENTS))

    def trigger(self, series: pl.Series, candidate: pl.Series) -> pl.Series:
        """The value that each of these candidates has in each of these series; null for never acting."""
        ordered = self.rows.select("series", "rank", "tied").sort("series", "rank")["tied"]
        start = self.series["start"].gather(series).cast(pl.Int64)
        row = start + candidate.cast(pl.Int64) - 1
        return ordered.gather(row.set(candidate == 0, None))

    def without_trend(self) -> "History":
        """With each series' forecasts less their straight line over the years, and ranked again."""
        rows = self.rows
        if self.plan.of_probabilities:
            # A trend presses probabilities against 0 or 1, where no straight line can follow it. Ranks leave room.
            rows = rows.with_columns(forecast=pl.col("tied").rank().over("series"))
        time = pl.col("year" if rows["year"].dtype.is_numeric() else "position").cast(pl.Float64)
        rows = rows.with_columns(
            time=time - time.mean().over("series"),
            forecast=_FORECAST - _FORECAST.mean().over("series"),
        )
        slope = (pl.col("time") * _FORECAST).sum() / (pl.col("time") ** 2).sum()
        departure = _FORECAST - slope.over("series").fill_nan(0) * pl.col("time")
        is_rounding = departure.abs() <= _ROUNDING * np.abs(self.rows["forecast"].to_numpy()).max()
        rows = rows.with_columns(forecast=pl.when(is_rounding).then(0.0).otherwise(departure))
        return replace(self, rows=_ranked(rows.drop("time"), self.plan.is_low, of_probabilities=False))

    def labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the `by` and `across` columns in place of `series`."""
        return label_groups(self.plan.plan, self.series, rows.rename({"series": "g"}))


def read_history(df: Table, options: Options, rule: Rule) -> History:
    plan, rows = _read_cases(df, options, rule)
    rows = _numbered(plan, rows)
    _refuse_several_a_year(plan, rows)
    if plan.layout.weights:
        _refuse_unequal_weights(plan, rows)
    if plan.across:
        rows = _shared_years(plan, rows)
    rows = _with_needed(plan, rows, rule.at_least)

    position, years = grouping.number_groups(rows.select("year"), rows.height)
    if len(years) > _MOST_YEARS:
        raise TablevalError(
            f"Triggers take {_MOST_YEARS:,} years at most, but the table has {len(years):,}. Give one case a "
            "year, in a column 'year': see by=, area_mean() and to_seasons().",
            arguments=["by"],
        )
    rows = _ranked(rows.with_columns(position=pl.Series(position)), plan.is_low, plan.of_probabilities)
    firsts = pl.col(*plan.layout.all_working(plan.layout.by), "g", "start").first()
    series = rows.with_row_index("start").group_by("series", maintain_order=True).agg(firsts, n=pl.len())
    history = History(plan, rows, series, len(years))
    _warn_of_short_groups(history)
    return history


def are_tied(a: pl.Expr, b: pl.Expr, of_probabilities: bool) -> pl.Expr:
    return probability_level(a) == probability_level(b) if of_probabilities else same_amount(a, b)


def _read_cases(df: Table, options: Options, rule: Rule) -> tuple[TriggerPlan, pl.DataFrame]:
    """The cases have their keys by their working names, `year`, `forecast` and `event`."""
    job = open_job(df)
    columns = job.columns
    across = list(dict.fromkeys(require_columns(columns, rule.across, "across")))
    f = _forecast_column(columns, options, rule.is_low)
    o = _outcome_column([name for name in columns if name != f or options.o is not None], options)
    pool = None if options.pool is None else [*require_columns(columns, options.pool, "pool"), *across]
    _check_across(across, require_columns(columns, options.by, "by"), [f, o])
    if options.threshold is None:
        job = _with_answers_read(job, o)
    kind: Kind = "event" if role_of(f) in PROBABILITY_ROLES else "ensemble"
    planned = plan_table(job, replace(options, f=f, o=o, pool=pool), [kind], (), across)

    layout = _layout_of_series(planned.plan.layout, across, options.dim_check)
    year = resolve_calendar(planned.job, layout, "", None).year
    if year is None and (across or set(layout.keys) != set(layout.by)):
        raise TablevalError(
            "The table has no column 'year', which triggers need to tell which cases belong together. Add one, or "
            f"name the column of years in pool=. Its columns are {show_list(columns, 30)}.",
            arguments=["pool"],
        )
    if rule.is_low and options.threshold is not None:
        text = Text("Low forecasts raise the alarm, so the event is {column!r} below {threshold:g}.")
        log_step(text, column=o, threshold=options.threshold)

    planned = replace(planned, plan=replace(planned.plan, layout=layout, uses_units=False))
    plan = TriggerPlan(planned.plan, across, rule.is_low, f, o, options.threshold)
    parts = work_on_cases(planned, partial(_read_part, plan, year))
    cases = pl.concat(list(parts), how="vertical_relaxed")
    if year is None:
        series = [pl.col(name) for name in layout.all_working(layout.by)] or [pl.lit(0)]
        cases = cases.with_columns(year=pl.int_range(1, pl.len() + 1).over(series))
    return plan, cases


def _layout_of_series(layout: Layout, across: list[str], dim_check: bool) -> Layout:
    """With `across` at the end of `by`."""
    if years := [name for name in layout.keys_in(REPETITIONS) if name in (*layout.by, *across)]:
        raise TablevalError(
            f"A trigger is chosen from many years, so {show_list(years)} cannot be in by= or across=. Leave it out.",
            arguments=["by", "across"],
        )
    if layout.member in across:
        raise TablevalError(
            f"across= cannot name the members, {layout.member!r}. To act when enough members agree, make a "
            "probability with align(percentile=) or exceedance_probability().",
            arguments=["across", "percentile"],
        )
    by = [*layout.by, *across]
    # Repeated cases get the triggers' own error. Repeated members would vanish in their mean.
    layout = replace(layout, by=by, unnamed_systems=[], dim_check=dim_check and layout.member is not None)
    if layout.identifiers is None:
        return layout
    keys = list(dict.fromkeys([*by, *layout.keys]))
    return replace(layout, keys=keys, identifiers=keys)


def _with_answers_read(job: Job, o: str) -> Job:
    """Outcomes in words become 1 and 0. Any other text is left to be refused."""
    if not job.is_table or job.case_schema[o] not in (pl.String, pl.Categorical, pl.Enum):
        return job
    written = job.distinct([o]).to_series().drop_nulls()
    read = {word: str(ANSWERS[fold(word)]) for word in written if fold(word).isalpha() and fold(word) in ANSWERS}
    answers = column(o).cast(pl.String).replace(read)
    return job.with_places(lambda table: table.with_columns(answers)) if read else job


def _check_across(across: list[str], by: list[str], values: list[str]) -> None:
    if both := [name for name in across if name in by]:
        raise TablevalError(
            f"{show_list(both)} is in both by= and across=. In by=, each of its values decides alone; in across=, "
            "they decide together. Leave it out of one.",
            arguments=["by", "across"],
        )
    if both := [name for name in across if name in values]:
        raise TablevalError(
            f"across= names {show_list(both)}, which holds forecasts or outcomes. Name the lead times or districts.",
            arguments=["across"],
        )


def _one_column(columns: list[str], names: Any, argument: str) -> str:
    if len(named := require_columns(columns, names, argument)) != 1:
        raise TablevalError(
            f"A trigger has one column in {argument}=, but got {show_list(named) or 'none'}.", arguments=[argument]
        )
    return named[0]


def _forecast_column(columns: list[str], options: Options, is_low: bool) -> str:
    if options.f is not None:
        return _one_column(columns, options.f, "f")
    probability = find_role(columns, "probability")
    amount = find_role(columns, "pred")
    if probability and amount and is_low:
        text = Text(
            'With alarm="low", these triggers act when {probability!r} is low, that is when the event is unlikely. '
            "To act on low amounts, give f={amount!r}. To act when the event is likely, leave alarm= out."
        )
        warn(text, probability=probability, amount=amount)
    if probability:
        return probability
    # An amount is taken unasked only where the arguments say which end of it is alarming.
    if amount and (is_low or options.threshold is not None):
        return amount
    hint = ' align() and calibrate() make one with percentile=20. For amounts of rain, give alarm="low" too.'
    raise missing_column(columns, "probability", "probability of the event", "f", hint)


def _outcome_column(columns: list[str], options: Options) -> str:
    if options.o is not None:
        return _one_column(columns, options.o, "o")
    events = [name for name in columns if name.casefold() == "event"]
    if events and options.threshold is None:
        return events[0]
    if observed := find_role([name for name in columns if name not in events], "obs"):
        return observed
    if options.threshold is not None:
        raise missing_column(columns, "obs", "observed amount that threshold= applies to", "o")
    raise missing_column(columns, "event", "outcome, 1 or 0", "o", " align(percentile=20) makes one.")


def _read_part(plan: TriggerPlan, year: pl.Expr | None, cases: Cases, whole_groups: bool) -> pl.DataFrame:
    layout = cases.layout
    if plan.of_probabilities:
        forecast, seen = pl.col("p"), pl.col(layout.working(plan.o))
    else:
        cases = summarise(cases, ["mean"]) if cases.frame.height else cases.with_columns(mean=OBSERVED)
        forecast, seen = MEAN, OBSERVED
    if layout.weights:
        cases = cases.keep(pl.col("w") > 0)
    if plan.threshold is None:
        problem = f"The outcome in the column {plan.o!r} is neither 0 nor 1"
        hint = "If it is an amount, give threshold=, or make the events with align(percentile=)."
        cases.refuse((seen != 0) & (seen != 1), [plan.o], problem, hint, ["threshold"])
        event = seen == 1
    else:
        limit = pl.lit(float(plan.threshold))
        event = exceeds(limit, seen) if plan.is_low else exceeds(seen, limit)
    cases = cases.with_columns(year=pl.lit(0) if year is None else year, forecast=forecast, event=event)
    if cases.frame.schema["year"].is_float():
        cases = cases.with_columns(pl.col("year").fill_nan(None))
    cases.refuse(pl.col("year").is_null(), [], "A case has no year", "Fill it in, or drop that row.")
    weights = ["w"] if layout.weights else []
    return cases.frame.select(*layout.all_working(layout.keys), "year", "forecast", "event", *weights)


def _numbered(plan: TriggerPlan, rows: pl.DataFrame) -> pl.DataFrame:
    def numbers(names: list[str]) -> pl.Series:
        numbered, _ = grouping.number_groups(rows.select(plan.layout.all_working(names)), rows.height)
        return pl.Series(numbered, dtype=pl.UInt32)

    rows = rows.with_columns(g=numbers(plan.by), series=numbers(plan.layout.by))
    return rows.sort("series", "year", maintain_order=True)


def _refuse_several_a_year(plan: TriggerPlan, rows: pl.DataFrame) -> None:
    repeats = rows.filter(pl.len().over("series", "year") > 1)
    if not repeats.height:
        return
    layout = plan.layout
    same = repeats.filter(series=repeats["series"][0], year=repeats["year"][0])
    differing = [name for name in layout.keys if same[layout.working(name)].n_unique() > 1]
    where = show_row(plan.keys(same, layout.by) | {"year": same["year"][0]})
    cause = f"They differ in {show_list(differing)}." if differing else "If they are repeats, drop them."
    if set(differing) & set(layout.keys_in(["date", "time"])):
        advice = (
            "Days and weeks give many cases a year, which are not independent chances to act. Keep only the one "
            "start of each year on which the decision is made, or make seasons with seasons=."
        )
    else:
        advice = (
            "For a trigger for each place, season or lead time, name its column in by=. For one trigger for a whole "
            "area, average the places first with area_mean()."
        )
    raise TablevalError(
        f"A trigger needs one case a year in each group, but there are {same.height:,} for:\n  {where}\n"
        f"{cause} {advice}",
        arguments=["by", "seasons"],
    )


def _refuse_unequal_weights(plan: TriggerPlan, rows: pl.DataFrame) -> None:
    if (unequal := rows.filter(~same_amount(pl.col("w"), pl.col("w").first().over("g")))).height:
        where = show_row(plan.keys(unequal, plan.by)) or "the table"
        raise TablevalError(
            f"A trigger counts each year and each forecast once, but the weights differ within {where}. Leave "
            "weights= out. To weight the places of a district by their area, use area_mean().",
            arguments=["weights"],
        )


def _shared_years(plan: TriggerPlan, rows: pl.DataFrame) -> pl.DataFrame:
    mixed = rows.filter(pl.col("event").n_unique().over("g", "year") > 1)
    if mixed.height:
        same = mixed.filter(g=mixed["g"][0], year=mixed["year"][0])
        yes = show_row(plan.keys(same.filter(event=True), plan.across))
        no = show_row(plan.keys(same.filter(event=False), plan.across))
        where = show_row(plan.keys(same, plan.by) | {"year": same["year"][0]})
        raise TablevalError(
            f"The values of across= make one decision, so they must share one outcome. But for {where}, the event "
            f"happened for {yes} and not for {no}. Give all of them the same outcome in o=, such as a list of bad "
            "years or the event of the whole area. Lead times must have the same reference years. Or leave across= "
            "out, for a trigger for each.",
            arguments=["across", "o"],
        )
    shared = pl.len().over("g", "year") == pl.col("series").n_unique().over("g")
    kept = rows.filter(shared)
    if not kept.height:
        raise TablevalError(
            f"No year has a forecast and an outcome for every {show_list(plan.across)}. Keep only those that "
            "cover the same season and years.",
            arguments=["across"],
        )
    if kept.height == rows.height:
        return rows
    text = Text(
        "A year counts only if every {across:list} of its group has a forecast and an outcome. "
        "These years are left out where one has not: {years:list}."
    )
    warn(text, across=plan.across, years=rows.filter(~shared)["year"].unique().sort().to_list())
    return _numbered(plan, kept)


def _with_needed(plan: TriggerPlan, rows: pl.DataFrame, at_least: int | None) -> pl.DataFrame:
    rows = rows.with_columns(needed=pl.col("series").n_unique().over("g"))
    if at_least is None:
        return rows
    if (few := rows.filter(pl.col("needed") < at_least)).height:
        where = show_row(plan.keys(few, plan.by)) or "the table"
        raise TablevalError(
            f"at_least={at_least} can never be met: {where} "
            f'has only {few["needed"][0]} of {show_list(plan.across)}. Give a smaller number, or "all".',
            arguments=["at_least"],
        )
    return rows.with_columns(needed=pl.lit(at_least, pl.UInt32))


def _ranked(rows: pl.DataFrame, is_low: bool, of_probabilities: bool) -> pl.DataFrame:
    """Add `rank`, and as `tied` the least alarming of the values that differ from the forecast by noise alone."""
    if not of_probabilities:
        noise = noise_among(rows["forecast"].to_numpy())
        rows = rows.with_columns(forecast=pl.when(_FORECAST.abs() > noise).then(_FORECAST).otherwise(0.0))
    ordered = rows.with_row_index("row").sort("series", "forecast", descending=[False, not is_low])
    starts_series = (pl.col("series") != pl.col("series").shift()).fill_null(True)
    starts_tie = starts_series | ~are_tied(_FORECAST, _FORECAST.shift(), of_probabilities)
    ends_tie = starts_tie.shift(-1, fill_value=True)
    index = pl.int_range(pl.len())
    rank = (index * starts_tie).cum_max() - (index * starts_series).cum_max() + 1
    ordered = ordered.with_columns(rank=rank.cast(pl.Int16), tied=pl.when(ends_tie).then(_FORECAST).backward_fill())
    return ordered.sort("row").drop("row")


def _warn_of_short_groups(history: History) -> None:
    sizes = history.sizes
    short = sizes.filter(~pl.col("enough"))
    if not short.height:
        return
    first = short.row(0, named=True)
    if sizes.height == 1:
        text = Text(
            "A trigger needs ten years and three events, but the record has {years:years} and the event in {events}. "
            "So no claim is made that it works. Give more years, or choose a less rare event."
        )
    else:
        text = Text(
            "A trigger needs ten years and three events. The record is too short in {count:,} of {groups:,} groups: "
            "for example, {example:row} has {years:years} and the event in {events}. No claim is made that those "
            "triggers work. Give more years, or choose a less rare event."
        )
    example = history.plan.keys(history.series[first["series"]], history.plan.by)
    warn(text, count=short.height, groups=sizes.height, example=example, years=first["n"], events=first["events"])
