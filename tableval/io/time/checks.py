"""Times that may not be those of the periods: false years, winters dated by January, and stamps of another zone."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

import polars as pl

from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.calendars import month_count, month_start
from tableval.model.columns import column, roles_of
from tableval.model.months import month_number, season_months

WEEKS_COUNTED_FROM_ONE = Text(
    "{source}: {lead:value} was taken to count weeks from 1, so that week 1 is the days 1-7. To settle it, count "
    "the weeks from 0."
)
_PLACEHOLDER_YEAR = Text(
    "{source} is dated in the year {year}, which is probably a placeholder. Give the real year with "
    "assign={{'year': ...}}."
)
_FALSE_YEARS = Text(
    "{source} is dated in the years {first} to {last}, as PyCPT numbers the starts of weekly forecasts. Such years are "
    "false: neighbouring starts would count as independent years with one climate. Use the files with the real dates."
)
_WINTER_BY_ITS_JANUARY = Text(
    "{source} seems to give {season:season} the year of its January, but a season is taken to "
    "belong to the year of its "
    "first month. If so, subtract 1 from the year of each {season:season}, or it meets the wrong winter."
)
_STAMPS_BEFORE_MIDNIGHT = Text(
    "{source}: {time:value} lies some hours before the end of each month. That may be the month's last step, or "
    "the start of the next month in another time zone. The first value was taken to be for {first}. If that is "
    "wrong, set the times to the first day of their months."
)


def are_placeholders(years: Collection[object]) -> bool:
    """Programs that must write some year choose one far from any forecast. A winter then reaches into the next."""
    numbers = [year for year in years if isinstance(year, int | float)]
    if not numbers or len(numbers) < len(years) or max(numbers) - min(numbers) > 1:
        return False
    return 1000 <= min(numbers) <= 1800 or min(numbers) >= 2200 or set(numbers) in ({0}, {1900})


def check_years(table: pl.DataFrame | pl.LazyFrame, source: str, *, as_typed: bool = True) -> None:
    """Unless the rows are `as_typed`, a program may have sorted them, and their order says less."""
    schema = table.collect_schema()
    roles = {role: name for name, role in roles_of(schema.names()).items()}
    date = next(
        (roles[role] for role in ("date", "time") if schema.get(roles.get(role, "")) in (pl.Date, pl.Datetime)), ""
    )
    if "year" not in roles and not date:
        return
    parts = {"year": column(roles["year"]) if "year" in roles else column(date).dt.year()}
    if "season" in roles and schema[roles["season"]] in (pl.String, pl.Categorical, pl.Enum):
        parts["season"] = column(roles["season"]).cast(pl.String)
        if "month" in roles:
            parts["month"] = column(roles["month"])
        elif date:
            parts["month"] = pl.when(column(date).dt.year() == parts["year"]).then(column(date).dt.month())
    elif "year" not in roles:
        # The first and last date show as much as all of them.
        table = table.lazy().select(pl.concat([column(date).min(), column(date).max()]))
    periods = collect(table.lazy().select(**parts).unique(maintain_order=True)).drop_nulls("year")
    if are_placeholders(years := periods["year"].unique().to_list()):
        warn(_PLACEHOLDER_YEAR, source=source, year=int(min(years)))
    elif _are_false_years(years):
        warn(_FALSE_YEARS, source=source, first=int(min(years)), last=int(max(years)))
    if "season" in periods and (winter := _winter_by_january(periods.drop_nulls("season"), as_typed)):
        warn(_WINTER_BY_ITS_JANUARY, source=source, season=winter)


def _are_false_years(years: Collection[object]) -> bool:
    """PyCPT gives each weekly start a year of its own, counting from 1700, because CPT knows only years."""
    numbers = sorted(year for year in years if isinstance(year, int))
    return len(numbers) > 2 and numbers == list(range(1700, 1700 + len(years)))


def _winter_by_january(periods: pl.DataFrame, as_typed: bool) -> str | None:
    runs = {name: run for name in periods["season"].unique(maintain_order=True) if (run := season_months(name))}
    for winter, run in runs.items():
        if run[-1] >= run[0]:
            continue
        if "month" in periods:
            stamps = periods.filter(season=winter)["month"].drop_nulls().unique()
            if len(stamps) == 1 and (month_number(str(stamps[0])) or stamps[0]) in run[run.index(1) :]:
                return winter
            continue
        for (names,) in periods.group_by("year", maintain_order=True).agg("season").select("season").iter_rows():
            # The year opens with the winter, and goes on in the order of the calendar.
            after = [(runs[name][0] - run[0]) % 12 for name in names if name in runs]
            is_telling = names != sorted(names) and (as_typed or len(names) > 2)
            if names[0] == winter and is_telling and after == sorted(after) and 0 < after[-1] > 12 - run[0]:
                return winter
    return None


def months_after_stamps(stamps: Sequence[datetime], source: str, name: str) -> int | None:
    """How far the months lie after such sorted stamps; None for any others. A record mostly begins in January."""
    clocks = {stamp.hour for stamp in stamps}
    is_near_end = all((stamp + timedelta(hours=11)).day == 1 < stamp.day and stamp.minute < 58 for stamp in stamps)
    if not (stamps and is_near_end and max(clocks) - min(clocks) <= 1):
        return None
    later = int(stamps[0].month == 12 and len(stamps) > 1 and stamps[1].month == 1 and stamps[-1].month != 2)
    warn(
        _STAMPS_BEFORE_MIDNIGHT, source=source, time=name, first=f"{month_start(month_count(stamps[0]) + later):%Y-%m}"
    )
    return later
