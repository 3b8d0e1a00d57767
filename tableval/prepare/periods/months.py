"""Hours, days, pentads and dekads to months."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Caution, emit
from tableval.io.periods.late_stamps import months_after_stamps
from tableval.model.cube import Cube
from tableval.model.keys import has_seasonal_values, present, without
from tableval.prepare.periods.adding import How, add_up
from tableval.prepare.periods.starts import lead_minutes, with_leads_in_months
from tableval.schema.periods import stand_for_months
from tableval.schema.steps import DAY, Calendar, Steps, find_steps, implied_calendar, month_days, read_calendar

TimeStep: TypeAlias = Literal["season", "month", "date", "year"]


class CalendarAssumed(Caution):
    calendar: Calendar

    def wording(self) -> Text:
        if self.calendar == "365_day":
            return Text(
                "The dates have no 29 February, so they were taken to follow a calendar of 365 days. If those days "
                "are missing observations, add them as rows with no value."
            )
        return Text(
            "No month has a 31st day, so the dates were taken to follow a calendar of 360 days. If those days are "
            "missing observations, add them as rows with no value."
        )


def time_step(keys: pl.DataFrame) -> TimeStep:
    """The period that one row stands for."""
    if has_seasonal_values(keys):
        return "season"
    if "month" not in keys:
        return "date" if "date" in keys else "year"
    # Beside a month, a date is mostly its stamp or the forecast's start.
    days = "date" in keys and keys["date"].dtype == pl.Datetime and (keys["date"].dt.month() == keys["month"]).all()
    return "date" if days and not stand_for_months(keys["date"], any_day=True) else "month"


def is_within_months(keys: pl.DataFrame) -> bool:
    return time_step(keys) == "date" and not stand_for_months(keys["date"])


def stamps_to_months(cube: Cube) -> Cube:
    layers, stamps = cube.layers, cube.layers.keys["date"]
    distinct = stamps.cast(pl.Datetime("us")).drop_nulls().unique().sort().to_list()
    is_early = months_after_stamps(distinct, "The table", layers.names["date"])
    date = (stamps.dt.offset_by("1d") if is_early else stamps).dt
    rest = without(layers.frame, [layers.names[role] for role in present(layers.keys, ("date", "year", "month"))])
    return cube.with_layers(
        pl.DataFrame([*rest, date.year().alias("year"), date.month().cast(pl.Int32).alias("month")])
    )


def require_steps(cube: Cube) -> Steps:
    dates = cube.layers.keys["date"]
    if (steps := find_steps(dates)) is None:
        remedy = "Add them up to months first" if dates.dtype == pl.Datetime else "Write dates as YYYY-MM-DD"
        raise TablevalError(
            f"The column {cube.names['date']!r} holds neither a date for each day nor one for each month, dekad, "
            f"pentad or few hours: it begins {show_list(dates.drop_nulls().unique().sort()[:3])}. {remedy}, or give "
            "the table year and month columns instead."
        )
    return steps


def steps_to_months(cube: Cube, amounts: Sequence[str], how: How) -> Cube:
    """A step counts in a mean by its length. One that lies in two months is shared between them by its days."""
    steps, cube = require_steps(cube), cube.without_repeats()
    keys, calendar = cube.layers.keys.drop_nulls("date"), _calendar(cube, amounts, steps)
    start, end = steps.of(keys["date"])
    first, last = start.astype("datetime64[M]"), (end - 1).astype("datetime64[M]")
    rows = np.concatenate([np.arange(keys.height), np.flatnonzero(last > first)])
    month = np.concatenate([first, last[last > first]])
    inside = np.minimum(end[rows], month + 1) - np.maximum(start[rows], month)
    parts = keys[rows].with_columns(
        year=pl.Series(month.astype(int) // 12 + 1970, dtype=pl.Int32),
        month=pl.Series(month.astype(int) % 12 + 1, dtype=pl.Int32),
        weight=inside / (DAY if how == "mean" else (end - start)[rows]),
        covers=inside.astype(int),
        needed=month_days(month, calendar) * DAY.astype(int),
    )
    if minutes := lead_minutes(keys):
        parts = with_leads_in_months(parts, minutes)
    return add_up(cube, parts, "month", amounts, how)


def _calendar(cube: Cube, amounts: Sequence[str], steps: Steps) -> Calendar:
    """Pentads and dekads fill their months on any calendar."""
    if steps.kind not in ("day", "hours"):
        return "standard"
    if stated := read_calendar(cube.variables[amounts[0]].attributes.get("calendar")):
        return stated
    if (implied := implied_calendar(steps)) != "standard":
        emit(CalendarAssumed(implied))
    return implied
