"""The time of year of a case: which cases of different years share a climate.

The columns `month` and `season` name it outright. This module says what a date adds to them.
"""

from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import polars as pl

from tableval.model.months import season_months, stand_for_months

DAYS_IN_YEAR = 365
_LAST_OF_FEBRUARY = 59

_Numbers = TypeVar("_Numbers", np.ndarray, pl.Expr, pl.Series)


def day_number(date: pl.Expr) -> pl.Expr:
    """The dates numbered 1 to 365. 29 February shares 59 with the 28th, so that 1 March is 60 in every year."""
    ordinal = date.dt.ordinal_day().cast(pl.Int32)
    return ordinal - (date.dt.is_leap_year() & (ordinal > _LAST_OF_FEBRUARY)).cast(pl.Int32)


def week_number(day: _Numbers) -> _Numbers:
    """The numbered dates 1-7 are week 1, and 8-14 week 2. The year's last day belongs to week 52."""
    return (day - 1) // 7 + 1 - day // DAYS_IN_YEAR


@dataclass(frozen=True)
class TimeOfYear:
    """How much of a date counts. Decide it once, from all the dates of a table, and use it for every part.

    `"nothing"`: the dates only stamp the months or seasons that other columns name. `"month"`: no month has two
    dates, so the day on which a month is stamped does not matter. `"day"`: the numbered date and the hour count.
    """

    counts: Literal["nothing", "month", "day"]

    @classmethod
    def of(cls, keys: pl.DataFrame) -> "TimeOfYear":
        """`keys` have any of `date`, `month`, `season` and `days`, under those names. Rows may repeat."""
        if keys.schema.get("date") not in (pl.Date, pl.Datetime):
            return cls("nothing")
        if "days" in keys:
            return cls("day")
        if "season" in keys and not _are_steps_of_seasons(keys):
            return cls("nothing")
        if not stand_for_months(keys["date"], any_day=True):
            return cls("day")
        return cls("nothing" if "month" in keys else "month")

    def columns(self, date: pl.Expr) -> dict[str, pl.Expr]:
        """What a date adds to `month` and `season`: its numbered `day`, and its `minute` within that day.

        A date that stands for its month has the number of the month's first day.
        """
        if self.counts == "nothing":
            return {}
        if self.counts == "month":
            return {"day": day_number(date.dt.month_start())}
        clock = date.cast(pl.Datetime("us")).dt
        return {"day": day_number(date), "minute": clock.hour().cast(pl.Int32) * 60 + clock.minute()}


def _are_steps_of_seasons(keys: pl.DataFrame) -> bool:
    """Whether `season` only labels the days or months that lie in it. Otherwise a date is its stamp or its start."""
    dates = keys.select(pl.col("season").cast(pl.String), "date").drop_nulls().unique()
    stamps = dates.select("season", year=pl.col("date").dt.year(), month=pl.col("date").dt.month())
    months = stamps.select("season", "month").unique().iter_rows()
    are_inside = all(month in (season_months(season) or [month]) for season, month in months)
    return are_inside and stamps.n_unique(["season", "year"]) < stamps.height
