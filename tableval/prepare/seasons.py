"""Days to months, and months to seasons."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import as_list, check_choice
from tableval.core.errors import TablevalError, show_list, show_value, warn
from tableval.core.frames import Table
from tableval.prepare.keys import (
    has_seasonal_values,
    load,
    name_dimensions,
    number_groups,
    place_roles,
    present,
    read_keys,
    refuse_repeats,
    without,
)
from tableval.prepare.values import PROBABILITY_ROLES, amount_columns, as_column, one_per_group, read_amounts
from tableval.schema.columns import SYSTEMS, Names, require_columns, role_of
from tableval.schema.periods import MONTH_NAMES, season_label, season_months

How: TypeAlias = Literal["sum", "mean"]
Step: TypeAlias = Literal["season", "month", "date", "year"]

# What holds for a month's category or probability says nothing of its season's.
NOT_ADDITIVE = ("terc_cat", *PROBABILITY_ROLES)
_TIME = ("date", "time", "year", "month", "season")


def to_seasons(df: Table, seasons: str | Iterable[str], *, how: How = "sum", columns: Names = None) -> pl.DataFrame:
    """Turn monthly (or daily) amounts into seasonal ones, by `how="sum"` or `"mean"`.

    A season is written `"OND"` or `"Oct-Dec"`, and belongs to the year of its first month. With a month missing it
    is null. Members and systems stay apart; a forecast's months come from one start, and `lead_time` is the first
    month's. `columns` names the amounts (default all). Other columns are kept if they do not change within a season,
    but categories and probabilities are dropped, with a warning.

    >>> rain = pl.DataFrame({"year": [2000, 2001, 2001, 2001], "month": [12, 1, 2, 12], "rain": [10, 20, 30, 100]})
    >>> to_seasons(rain, "DJF").rows()
    [(2000, 'DJF', 60.0), (2001, 'DJF', None)]
    """
    check_choice("how", how, ("sum", "mean"))
    frame = load(df)
    runs = read_seasons(seasons)
    amounts = require_columns(frame.columns, columns, "columns") or amount_columns(frame)
    categories = [name for name in frame.columns if role_of(name) in NOT_ADDITIVE]
    if not amounts or set(amounts) & set(categories):
        raise TablevalError(
            f"Seasons are made from numeric amounts, not from {show_list(categories or frame.columns)}. "
            "Make seasons of the amounts first, then use add_tercile_cat() or tfc_from_efc()."
        )
    names = name_dimensions(frame, amounts)
    keys = read_keys(frame, names)
    step = time_step(keys)
    if step not in ("month", "date"):
        raise TablevalError(
            f"to_seasons() needs monthly or daily values, but the table is by {step}: its dimensions are "
            f"{show_list(names.values())}. Give it a month or date column, and no season."
        )
    daily = is_daily(keys)
    if step == "date":
        frame = days_to_months(frame, amounts, how) if daily else stamps_to_months(frame, names, keys)
    seasonal = months_to_seasons(frame, runs, amounts, how, daily)
    if categories:
        warn(
            f"{show_list(categories)} cannot be added up over months, and the seasons have none. "
            "Derive them again with add_tercile_cat() or tfc_from_efc()."
        )
    if empty := incomplete_seasons(seasonal, runs, amounts):
        warn(f"No year has every month of {show_list(empty)}, so there are no values for it. Check the table's months.")
    return seasonal


def read_seasons(seasons: str | Iterable[str]) -> dict[str, list[int]]:
    runs = {}
    for season in as_list(seasons) or [""]:
        if not isinstance(season, str) or not (months := season_months(season)):
            raise TablevalError(
                f"The months of the season {show_value(season)} are not known. "
                "Write it as the initials of consecutive months, such as 'OND', or as 'Oct-Dec'."
            )
        runs[season_label(months)] = months
    return runs


def time_step(keys: pl.DataFrame) -> Step:
    """The period that one row stands for."""
    if has_seasonal_values(keys):
        return "season"
    if "month" not in keys:
        return "date" if "date" in keys else "year"
    # Beside a month, a date is mostly its stamp or the forecast's start.
    days = "date" in keys and keys["date"].dtype == pl.Datetime and (keys["date"].dt.month() == keys["month"]).all()
    return "date" if days and not _once_a_month(keys["date"].drop_nulls().unique()) else "month"


def is_daily(keys: pl.DataFrame) -> bool:
    return time_step(keys) == "date" and not has_month_stamps(keys)


def has_month_stamps(keys: pl.DataFrame) -> bool:
    """Whether the dates are the first, middle or last days of months, one to a month."""
    if keys["date"].dtype != pl.Datetime:
        return False
    dates = keys["date"].drop_nulls().unique()
    usual = dates.dt.day().is_in([1, 14, 15, 16]) | (dates.dt.day() == dates.dt.month_end().dt.day())
    return _once_a_month(dates) and bool(usual.all())


def stamps_to_months(frame: pl.DataFrame, names: dict[str, str], keys: pl.DataFrame) -> pl.DataFrame:
    rest = without(frame, [names[role] for role in present(keys, ("date", "year", "month"))])
    return rest.with_columns(year=keys["date"].dt.year(), month=keys["date"].dt.month().cast(pl.Int32))


def days_to_months(frame: pl.DataFrame, amounts: Sequence[str], how: How) -> pl.DataFrame:
    names = name_dimensions(frame, amounts)
    keys = read_keys(frame, names)
    dates = keys["date"].drop_nulls().unique().sort()
    if dates.dtype != pl.Datetime or dates.dt.date().diff().dt.total_days().min() != 1:
        raise TablevalError(
            f"The column {names['date']!r} holds neither a date for each day nor one for each month: it begins "
            f"{show_list(dates[:3])}. Write dates as YYYY-MM-DD, or give the table year and month columns instead."
        )
    date = pl.col("date").dt
    refuse_repeats(frame, keys, [*_series_roles(keys), "date"])
    parts = keys.drop_nulls("date").with_columns(
        year=date.year(), month=date.month().cast(pl.Int32), needed=date.month_end().dt.day()
    )
    return _add_up(frame, names, parts, "month", amounts, how)


def months_to_seasons(
    frame: pl.DataFrame, runs: dict[str, list[int]], amounts: Sequence[str], how: How, from_days: bool
) -> pl.DataFrame:
    """Means of months that were made `from_days` count each day once; otherwise each month."""
    names = name_dimensions(frame, amounts)
    keys = read_keys(frame, names)
    plan = pl.DataFrame(
        [
            (month, season, step, int(month < months[0]), len(months))
            for season, months in runs.items()
            for step, month in enumerate(months)
        ],
        schema={"month": pl.Int32, "season": pl.String, "step": pl.Int32, "next_year": pl.Int32, "needed": pl.Int32},
        orient="row",
    )
    wanted = keys.drop("season", strict=False).filter(pl.col("month").is_in(plan["month"].implode()))
    if wanted.is_empty():
        months = [MONTH_NAMES[month - 1] for month in keys["month"].drop_nulls().unique().sort()]
        raise TablevalError(
            f"The table has no month of {show_list(runs)}: its column {names['month']!r} holds {show_list(months)}. "
            "Use data that cover the season."
        )
    refuse_repeats(frame, wanted, _series_roles(keys) + present(keys, ("year", "month")))
    parts = wanted.join(plan, on="month", maintain_order="left_right")
    if from_days and how == "mean":
        parts = parts.with_columns(weight=pl.date("year", "month", 1).dt.month_end().dt.day())
    if "year" in keys:
        parts = parts.with_columns(pl.col("year") - pl.col("next_year"))
    if "lead_time" in keys and keys["lead_time"].dtype.is_numeric():
        parts = _follow_runs(parts, keys["lead_time"].alias(names["lead_time"]), runs)
    return _add_up(frame, names, parts, "season", amounts, how)


def _follow_runs(parts: pl.DataFrame, leads: pl.Series, seasons: Iterable[str]) -> pl.DataFrame:
    """Give the months of one forecast run, whose leads follow each other, the lead of the season's first."""
    if leads.n_unique() == 1:
        if (parts["step"] > 0).any() and not leads.has_nulls():
            warn(
                f"Every month has the same {leads.name!r}, so each season may be made of forecasts from different "
                "starts. Keep the successive leads of one start, or drop the column if it is the whole season's."
            )
        return parts
    first_lead = pl.col("lead_time") - pl.col("step")
    # A season that began before the run is not forecast.
    parts = parts.filter((first_lead >= leads.min()).fill_null(True))
    if parts.is_empty():
        raise TablevalError(
            f"By its {leads.name!r}, the forecast starts after the first month of {show_list(seasons)}. "
            "Use an earlier start, or a later season."
        )
    return parts.with_columns(first_lead.cast(leads.dtype))


def incomplete_seasons(seasonal: pl.DataFrame, runs: Iterable[str], amounts: Sequence[str]) -> list[str]:
    filled = np.any([seasonal[name].alias("value").is_not_null().to_numpy() for name in amounts], axis=0)
    complete = set(seasonal["season"].filter(filled).unique())
    return [season for season in runs if season not in complete]


def _once_a_month(dates: pl.Series) -> bool:
    return dates.dt.truncate("1mo").n_unique() == len(dates)


def _series_roles(keys: pl.DataFrame) -> list[str]:
    return place_roles(keys) + present(keys, (*SYSTEMS, "member"))


def _add_up(
    frame: pl.DataFrame, names: dict[str, str], parts: pl.DataFrame, period: str, amounts: Sequence[str], how: How
) -> pl.DataFrame:
    """A row for each `period` of each series in `parts`; an amount is null unless all `needed` parts have one."""
    times = present(parts, ("year", period))
    group, first = number_groups(parts, _series_roles(parts) + times)
    source, needed = frame[parts["row"]], parts["needed"].to_numpy()[first]
    heads, roles = source[first], {name: role for role, name in names.items()}
    dimensions = [
        parts["lead_time"].gather(first).alias(name) if roles[name] == "lead_time" else heads[name]
        for name in frame.columns
        if name in roles and roles[name] not in _TIME
    ]
    weight = parts["weight"].to_numpy() if "weight" in parts else np.ones(parts.height)
    values = []
    for name in frame.columns:
        if name in amounts:
            total = np.bincount(group, weight * read_amounts(source, name))
            total[np.bincount(group) != needed] = np.nan
            values.append(as_column(name, total if how == "sum" else total / np.bincount(group, weight)))
        elif name not in roles and role_of(name) not in NOT_ADDITIVE:
            constant, others = one_per_group(source, name, group, len(first))
            if not len(others):
                values.append(constant)
    return pl.DataFrame([*dimensions, *parts.select(times)[first], *values])
