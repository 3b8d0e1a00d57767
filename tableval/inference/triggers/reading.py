"""From the user's table to one forecast and one outcome for each series and year."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Source, distinct, schema_of
from tableval.core.language import Text
from tableval.core.log import Caution, emit, log_step
from tableval.core.tiles import Tiled
from tableval.engine.calendar import resolve_calendar
from tableval.engine.cases import Cases
from tableval.engine.ensembles import MEAN, OBSERVED, Ensemble, summarise
from tableval.engine.options import Options
from tableval.engine.plan import Plan, column_names, open_cases, plan_table
from tableval.engine.running import work_on_cases
from tableval.schema.columns import REPETITIONS, column, find_role, missing_column, require_columns, role_of
from tableval.schema.kinds import PROBABILITY_ROLES
from tableval.schema.names import ANSWERS, fold
from tableval.schema.tolerance import exceeds

_EVENT_BELOW_THRESHOLD = Text("Low forecasts raise the alarm, so the event is {column!r} below {threshold:g}.")


class AlarmAtLowProbability(Caution):
    probability: str
    amount: str
    text = Text(
        'With alarm="low", these triggers act when {probability!r} is low, that is when the event is unlikely. '
        "To act on low amounts, give f={amount!r}. To act when the event is likely, leave alarm= out."
    )


@dataclass(frozen=True)
class Reading:
    plan: Plan  # its `by` ends with the `across` columns, so that each of its groups is one series
    across: list[str]
    low: bool  # whether low forecasts are the alarming ones
    has_years: bool
    f: str
    o: str

    @property
    def of_probabilities(self) -> bool:
        return "event" in self.plan.forecasts

    @property
    def by(self) -> list[str]:
        return [name for name in self.plan.layout.by if name not in self.across]


def read_cases(arguments: Mapping[str, Any]) -> tuple[Reading, pl.DataFrame]:
    """For a public function's `locals()`: the keys by their working names, `year`, `forecast` and `event`."""
    check_choice("alarm", arguments["alarm"], ("high", "low"))
    source, options, low = open_cases(arguments["df"]), Options.of(arguments), arguments["alarm"] == "low"
    columns = column_names(source)
    across = list(dict.fromkeys(require_columns(columns, arguments["across"], "across")))
    f = _forecast_column(columns, options, low)
    o = _outcome_column([name for name in columns if name != f or options.o is not None], options)
    pool = None if options.pool is None else [*require_columns(columns, options.pool, "pool"), *across]
    options = replace(options, f=f, o=o, pool=pool)
    _check_across(across, require_columns(columns, options.by, "by"), [f, o])
    source = source if options.threshold is not None else _with_answers_read(source, o)
    planned = plan_table(source, options, ["event" if role_of(f) in PROBABILITY_ROLES else "ensemble"], (), across)

    layout = planned.plan.layout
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
    # Repeated cases get the triggers' own error. Repeated members would vanish in their mean.
    checks_members = options.dim_check and layout.member is not None
    layout = replace(layout, by=[*layout.by, *across], unnamed_systems=[], dim_check=checks_members)
    if layout.identifiers is not None:
        layout = replace(layout, keys=_first(layout.by, layout.keys), identifiers=_first(layout.by, layout.keys))
    year = resolve_calendar(planned.source, layout, "", None).year
    if year is None and (across or set(layout.keys) != set(layout.by)):
        raise TablevalError(
            "The table has no column 'year', which triggers need to tell which cases belong together. Add one, or "
            f"name the column of years in pool=. Its columns are {show_list(columns, 30)}.",
            arguments=["pool"],
        )
    if low and options.threshold is not None:
        log_step(_EVENT_BELOW_THRESHOLD, column=o, threshold=options.threshold)
    reading = Reading(replace(planned.plan, layout=layout, uses_units=False), across, low, year is not None, f, o)
    work = partial(_read_part, reading, year, o, options.threshold)
    cases = pl.concat(list(work_on_cases(replace(planned, plan=reading.plan), work)), how="vertical_relaxed")
    if year is None:
        series = [pl.col(name) for name in layout.all_working(layout.by)] or [pl.lit(0)]
        cases = cases.with_columns(year=pl.int_range(1, pl.len() + 1).over(series))
    return reading, cases


def _with_answers_read(source: Source, o: str) -> Source:
    """Outcomes in words become 1 and 0. Any other text is left to be refused."""
    if isinstance(source, Tiled) or schema_of(source)[o] not in (pl.String, pl.Categorical, pl.Enum):
        return source
    written = distinct(source, [o]).to_series().drop_nulls()
    read = {own: str(ANSWERS[fold(own)]) for own in written if fold(own).isalpha() and fold(own) in ANSWERS}
    return source.with_columns(column(o).cast(pl.String).replace(read)) if read else source


def _first(leading: list[str], names: list[str]) -> list[str]:
    return list(dict.fromkeys([*leading, *names]))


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


def _forecast_column(columns: list[str], options: Options, low: bool) -> str:
    if options.f is not None:
        return _one_column(columns, options.f, "f")
    probability, amount = find_role(columns, "probability"), find_role(columns, "pred")
    if probability and amount and low:
        emit(AlarmAtLowProbability(probability, amount))
    # An amount is taken unasked only where the arguments say which end of it is alarming.
    if found := probability or (amount if low or options.threshold is not None else None):
        return found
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


def _read_part(
    reading: Reading, year: pl.Expr | None, o: str, threshold: float | None, cases: Cases, whole_groups: bool
) -> pl.DataFrame:
    layout = cases.layout
    if isinstance(reading.plan.forecasts.get("ensemble"), Ensemble):
        cases = summarise(cases, ["mean"]) if cases.frame.height else cases.with_columns(mean=OBSERVED)
        forecast, seen = MEAN, OBSERVED
    else:
        forecast, seen = pl.col("p"), pl.col(layout.working(o))
    if layout.weights:
        cases = cases.keep(pl.col("w") > 0)
    if threshold is None:
        problem = f"The outcome in the column {o!r} is neither 0 nor 1"
        hint = "If it is an amount, give threshold=, or make the events with align(percentile=)."
        cases.refuse((seen != 0) & (seen != 1), [o], problem, hint, ["threshold"])
        event = seen == 1
    else:
        limit = pl.lit(float(threshold))
        event = exceeds(limit, seen) if reading.low else exceeds(seen, limit)
    cases = cases.with_columns(year=pl.lit(0) if year is None else year, forecast=forecast, event=event)
    if cases.frame.schema["year"].is_float():
        cases = cases.with_columns(pl.col("year").fill_nan(None))
    cases.refuse(pl.col("year").is_null(), [], "A case has no year", "Fill it in, or drop that row.")
    return cases.frame.select(
        *layout.all_working(layout.keys), "year", "forecast", "event", *["w"] * bool(layout.weights)
    )
