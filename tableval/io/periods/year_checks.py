"""Years that may not be those of the periods: placeholders, and winters that are dated by their January."""

from collections.abc import Collection

import polars as pl

from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.schema.columns import column, roles_of
from tableval.schema.periods import month_number, season_months

_PLACEHOLDER_YEAR = Text(
    "{source} is dated in the year {year}, which is probably a placeholder. Give the real year with "
    "assign={{'year': ...}}."
)
_WINTER_BY_ITS_JANUARY = Text(
    "{source} seems to give {season:season} the year of its January, but a season is taken to "
    "belong to the year of its "
    "first month. If so, subtract 1 from the year of each {season:season}, or it meets the wrong winter."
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
        (roles[own] for own in ("date", "time") if schema.get(roles.get(own, "")) in (pl.Date, pl.Datetime)), ""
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
    if "season" in periods and (winter := _winter_by_january(periods.drop_nulls("season"), as_typed)):
        warn(_WINTER_BY_ITS_JANUARY, source=source, season=winter)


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
