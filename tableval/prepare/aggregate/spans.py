"""The rules that make spans of a forecast's days, and that combine observations onto any intervals."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.calendars import DAY, as_days
from tableval.model.columns import MODELS, keys_first
from tableval.model.cube import Cube
from tableval.model.keys import present, without
from tableval.model.periods import Timing, as_datetimes, date_column
from tableval.model.spans import Days, Span, span_column, spans_until
from tableval.prepare.aggregate.adding import How, add_up, covered_intervals, layers_of, shares

_SERIES = (*MODELS, "member")


def has_a_value_per_span(forecast: Cube, days: Days) -> bool:
    """Whether the values need only be labelled, because they are for the spans already, or nothing says otherwise."""
    periods = forecast.periods
    if "days" in forecast.names or periods.kind == "hours":
        return False
    if periods.kind == "day" and (days == 1 or (isinstance(days, tuple) and all(span.length == 1 for span in days))):
        return True
    if periods.timing.length:
        return False
    return periods.kind == "unknown" or len(np.unique(_days_ahead(forecast))) == 1


def label_spans(forecast: Cube, days: Days) -> Cube:
    """A forecast that has a value for each span, under the labels of the spans that days= names."""
    ahead = _days_ahead(forecast)
    leads = np.unique(ahead).tolist()
    spans = dict(zip(leads, _spans_of_leads(forecast, leads, days), strict=True))
    wanted = np.flatnonzero(np.isin(ahead, [lead for lead, span in spans.items() if span])[forecast.periods.of_row])
    if not wanted.size:
        raise _beyond_reach(days, leads[0] + 1, leads[-1] + 1)
    forecast = forecast.take(wanted) if len(wanted) < forecast.layers.height else forecast
    return with_spans(forecast, [spans[lead] for lead in _days_ahead(forecast).tolist()])


def with_spans(cube: Cube, spans: Sequence[Span | None], from_start: bool = True) -> Cube:
    """The same values, labelled with the span of each distinct period. It counts from the start, or else the date."""
    periods, layers = cube.periods, cube.layers
    from_start = from_start and periods.has_starts
    before = np.array([span.first - 1 if span else 0 for span in spans])
    first_days = periods.issued + before * DAY if from_start else periods.start
    labels = {
        "date": date_column(as_datetimes(first_days)),
        "lead_time": pl.Series(before, dtype=pl.Int32),
        "days": span_column(spans),
    }
    changed = [
        values.gather(periods.of_row).alias(layers.names.get(role, role))
        for role, values in labels.items()
        if role != "lead_time" or from_start
    ]
    others = without(layers.frame, [layers.names[role] for role in present(layers.keys, ("year", "month"))])
    cube = cube.with_layers(others.with_columns(changed)).with_periods(Timing(periods.timing.calendar))
    return replace(cube, columns=keys_first(pl.DataFrame(schema=cube.columns)).columns)


def steps_to_spans(forecast: Cube, days: Days, amounts: Sequence[str], how: How) -> Cube:
    """Each run's steps, added up over the spans that its system reaches."""
    forecast = forecast.without_repeats()
    periods, (start, end) = forecast.periods, covered_intervals(forecast)
    # Steps with no start make only single days, each of which is its own day 1.
    issued = periods.issued if periods.has_starts else as_days(start)
    begins, ends = (start - as_days(issued)) / DAY, (end - as_days(issued)) / DAY
    first_day, last_day = int(np.nanmin(begins)) + 1, int(np.nanmax(ends))
    spans = spans_until(days, last_day)
    inside = [np.flatnonzero((begins >= span.first - 1) & (ends <= span.last)) for span in spans]
    if not sum(map(len, inside)):
        raise _beyond_reach(days, first_day, last_day)
    if first_day == 2 and spans[0].first == 1:
        text = Text(
            "The forecasts have no value for the day of their start, so the days {span} have none. If their first "
            "value is for that day, every span is a day late: count the lead from 0."
        )
        warn(text, span=spans[0].label)
    step, of_step = np.concatenate(inside), np.repeat(np.arange(len(spans)), [len(steps) for steps in inside])
    first, last = np.array(spans)[of_step].T
    day_one = as_days(issued[step])
    steps = shares(forecast, step, day_one + (first - 1) * DAY, day_one + last * DAY, how).with_columns(
        date=date_column(as_datetimes(issued[step] + (first - 1) * DAY)),
        lead_time=pl.Series(first - 1, dtype=pl.Int32),
        days=span_column(spans).gather(of_step),
        last=last,
        reach=ends[step],
    )
    parts = layers_of(forecast, steps if "lead_time" in forecast.names else steps.drop("lead_time"), _SERIES)
    if systems := present(parts, MODELS):
        parts = parts.filter(pl.col("last") <= pl.col("reach").max().over(systems))
    return add_up(forecast, parts, "span", amounts, how)


def intervals_of(forecast: Cube) -> pl.DataFrame:
    """The forecast's distinct periods: their `start` and `end`, and the labels that observations must have."""
    periods, keys = forecast.periods, forecast.layers.keys
    _, rows = np.unique(periods.of_row, return_index=True)
    at = periods.of_row[rows]
    labels = pl.DataFrame([forecast.layers.frame[forecast.names["days"]].alias("days")] if "days" in keys else [])
    intervals = keys.select("date").hstack(labels)[rows]
    intervals = intervals.with_columns(start=as_datetimes(periods.start[at]), end=as_datetimes(periods.end[at]))
    return intervals.drop_nulls().unique(maintain_order=True)


def in_every_year(intervals: pl.DataFrame, observed: Cube) -> pl.DataFrame:
    """These intervals, and those like them that begin on any other day of the observed record."""
    shapes = intervals.select("days", clock=pl.col("date") - pl.col("start"), length=pl.col("end") - pl.col("start"))
    record = pl.DataFrame({"start": as_datetimes(np.unique(as_days(observed.periods.start)))}).drop_nulls()
    others = record.join(shapes.unique(maintain_order=True), how="cross")
    others = others.with_columns(date=pl.col("start") + pl.col("clock"), end=pl.col("start") + pl.col("length"))
    return pl.concat([intervals, others.select(intervals.columns)]).unique(maintain_order=True)


def onto_intervals(observed: Cube, intervals: pl.DataFrame, amounts: Sequence[str], how: How) -> Cube | None:
    """The observations of each interval, from the steps that lie within it. None if no step lies within any.

    A step that is the whole interval stands by itself. Unless steps are added up, other variables are kept as well.
    """
    observed = observed.without_repeats("The join would multiply rows: the observed table")
    begins, ends = covered_intervals(observed)
    start, end = (intervals[edge].to_numpy().astype("datetime64[m]") for edge in ("start", "end"))
    order = np.argsort(begins)
    low, high = np.searchsorted(begins[order], start), np.searchsorted(begins[order], end)
    interval = np.repeat(np.arange(intervals.height), high - low)
    step = order[np.arange(len(interval)) - np.repeat(np.cumsum(high - low) - high, high - low)]
    is_whole = (begins[step] == start[interval]) & (ends[step] == end[interval])
    kept = is_whole | ((ends[step] <= end[interval]) & ~np.isin(interval, interval[is_whole]))
    if not kept.any():
        return None
    interval, step = interval[kept], step[kept]
    steps = shares(observed, step, start[interval], end[interval], how)
    parts = layers_of(observed, steps.hstack(intervals.drop("start", "end")[interval]), _SERIES)
    if observed.names.keys() & {"lead_time", "days"}:
        parts = _once_each(observed, parts)
    if is_whole[kept].all():
        return _relabelled(observed, parts)
    return add_up(observed, parts, "span", amounts, how)


def _once_each(observed: Cube, parts: pl.DataFrame) -> pl.DataFrame:
    """A table of pairs repeats an observation for every lead. The copy under the interval's own label comes first."""
    keys = observed.layers.keys[parts["row"]]
    if "days" in keys and "days" in parts:
        order = (keys["days"] != parts["days"].cast(pl.String)).arg_sort()
        parts, keys = parts[order], keys[order]
    case = parts.select(present(parts, ("date", "days", *_SERIES))).with_columns(part=keys["date"])
    return parts.filter(case.select(pl.struct(pl.all()).is_first_distinct()).to_series())


def _relabelled(observed: Cube, parts: pl.DataFrame) -> Cube:
    observed = observed.take(parts["row"].to_numpy())
    layers = observed.layers
    replaced = [layers.names[role] for role in present(layers.keys, ("year", "month", "date", "lead_time", "days"))]
    labels = [*without(layers.frame, replaced), *parts.select(present(parts, ("date", "days")))]
    timing = replace(observed.periods.timing, is_dated_by_end=False)
    return observed.with_layers(pl.DataFrame(labels)).with_periods(timing, in_days=True)


def _days_ahead(forecast: Cube) -> np.ndarray:
    """For each distinct period, the whole days from its start. They are 0 where there is no start."""
    periods = forecast.periods
    return np.nan_to_num((as_days(periods.start) - as_days(periods.issued)) / DAY).astype(np.int64)


def _spans_of_leads(forecast: Cube, leads: list[int], days: Days) -> list[Span | None]:
    """The span of each lead; None for one that days= does not ask for."""
    periods = forecast.periods
    lengths = {days} if isinstance(days, int) else {span.length for span in days}
    if lengths == {1}:
        single_days = [Span(lead + 1, lead + 1) for lead in leads]
        if periods.has_starts or isinstance(days, int):
            return [span if isinstance(days, int) or span in days else None for span in single_days]
    if periods.timing.length == timedelta(0):
        raise TablevalError(
            "The forecast's file says that its values are for instants, and they are too far apart to make spans of "
            "days. Give a value for each day, or say days=1.",
            arguments=["days"],
        )
    if isinstance(days, tuple) and len(days) == len(leads):
        touch = all(span.first - 1 <= lead <= span.last for span, lead in zip(days, leads, strict=True))
        if touch or not periods.has_starts:
            return list(days)
    length, spacing = max(lengths), periods.spacing
    fits = spacing is None or (spacing == length * DAY if len(leads) > 1 else spacing >= length * DAY)
    # A lead of 7 days may begin the second week, or end the first.
    is_on_an_edge = leads[0] > 0 and leads[0] % length == 0
    if len(lengths) > 1 or not fits or is_on_an_edge or (isinstance(days, tuple) and not periods.has_starts):
        raise _spans_unknown(forecast, leads, length)
    if isinstance(days, int):
        return [Span(first + 1, first + length) for first in (lead - lead % length for lead in leads)]
    return [next((span for span in days if span.first <= lead + 1 <= span.last), None) for lead in leads]


def _spans_unknown(forecast: Cube, leads: list[int], length: int) -> TablevalError:
    if not forecast.periods.has_starts:
        return TablevalError(
            "days= counts from each forecast's start, and the forecast has dates but no lead. Give it a column "
            "'lead_time' in days. If each value is for a span already, and is dated by its first day, name that one "
            f"span, as in days='1-{length}'.",
            arguments=["days"],
        )
    step = leads[1] - leads[0] if len(leads) > 1 else length
    example = ",".join(Span(lead + 1, lead + step).label for lead in leads[:12])
    return TablevalError(
        f"The forecast has values at the leads {show_list(leads)} days, and does not say which days each is for. Name "
        f"one span for each lead, in their order, as in days='{example}' if each span begins at its lead. "
        "Day 1 is the day of the start.",
        arguments=["days"],
    )


def _beyond_reach(days: Days, first_day: int, last_day: int) -> TablevalError:
    asked = f"spans of {days} days" if isinstance(days, int) else show_list(span.label for span in days)
    return TablevalError(
        f"days= asks for {asked}, which cannot be made of the forecast's steps. They run from day {first_day} to day "
        f"{last_day}, where day 1 is the day of the start. Ask for spans that begin and end with its steps.",
        arguments=["days"],
    )
