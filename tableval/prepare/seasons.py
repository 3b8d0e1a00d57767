"""Days to months, and months to seasons."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import as_list, check_choice
from tableval.core.docstrings import explained
from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.events import Doubt, emit
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.prepare.cubes.cube import INCOMPLETE, Cube, Reader, batches, members_of
from tableval.prepare.cubes.sources import table_cube
from tableval.prepare.keys import KeyedTable, gather, groups_in_order, has_seasonal_values, load, present, without
from tableval.prepare.values import amount_columns
from tableval.schema.columns import SYSTEMS, Names, require_columns, role_of
from tableval.schema.glossary import SHARED_ARGUMENTS
from tableval.schema.kinds import PROBABILITY_ROLES
from tableval.schema.periods import MONTH_NAMES, season_label, season_months, stand_for_months

How: TypeAlias = Literal["sum", "mean"]
TimeStep: TypeAlias = Literal["season", "month", "date", "year"]
Runs: TypeAlias = dict[str, list[int]]  # the months of each season

# What holds for a month's category or probability says nothing of its season's.
NOT_ADDITIVE = ("terc_cat", *PROBABILITY_ROLES)
_TIME = ("date", "time", "year", "month", "season")


@dataclass(frozen=True)
class CategoriesNotAdded(Doubt):
    columns: list[str]
    text = Text(
        "{columns:list} cannot be added up over months, and the seasons have none. "
        "Derive them again with add_tercile_cat() or tfc_from_efc()."
    )


@dataclass(frozen=True)
class SeasonsIncomplete(Doubt):
    seasons: list[str]
    text = Text("No year has every month of {seasons:list}, so there are no values for it. Check the table's months.")


@dataclass(frozen=True)
class MonthsAtOneLead(Doubt):
    column: str
    text = Text(
        "Every month has the same {column!r}, so each season may be made of forecasts from different starts. "
        "Keep the successive leads of one start, or drop the column if it is the whole season's."
    )


@explained(SHARED_ARGUMENTS)
def to_seasons(df: Table, seasons: str | Iterable[str], *, how: How = "sum", columns: Names = None) -> pl.DataFrame:
    """Turn monthly (or daily) amounts into seasonal ones.

    A season belongs to the year of its first month. With a month missing it is null. Members and systems stay apart.
    A forecast's months come from one start, and the season's `lead_time` is that of its first month.

    Args:
        seasons: One season or several, written as `"OND"` or as `"Oct-Dec"`.
        how: `"sum"` adds the months up, and `"mean"` averages them.
        columns: The columns of amounts. By default they are all the columns of numbers that are no dimension.

    Returns:
        The dimensions, with `season` in place of the month, and the seasonal amounts. Other columns are kept if they
        do not change within a season. Categories and probabilities are dropped, with a warning.

    Examples:
    >>> rain = pl.DataFrame({"year": [2000, 2001, 2001, 2001], "month": [12, 1, 2, 12], "rain": [10, 20, 30, 100]})
    >>> to_seasons(rain, "DJF").rows()
    [(2000, 'DJF', 60.0), (2001, 'DJF', None)]
    """
    check_choice("how", how, ("sum", "mean"))
    frame, runs = load(df), read_seasons(seasons)
    amounts = require_columns(frame.columns, columns, "columns") or amount_columns(frame)
    categories = [name for name in frame.columns if role_of(name) in NOT_ADDITIVE]
    if not amounts or set(amounts) & set(categories):
        raise TablevalError(
            f"Seasons are made from numeric amounts, not from {show_list(categories or frame.columns)}. "
            "Make seasons of the amounts first, then use add_tercile_cat() or tfc_from_efc()."
        )
    cube = table_cube(frame, amounts)
    step, daily = time_step(cube.layers.keys), is_daily(cube.layers.keys)
    if step not in ("month", "date"):
        raise TablevalError(
            f"to_seasons() needs monthly or daily values, but the table is by {step}: its dimensions are "
            f"{show_list(cube.names.values())}. Give it a month or date column, and no season."
        )
    if step == "date":
        cube = days_to_months(cube, amounts, how) if daily else stamps_to_months(cube)
    seasonal = months_to_seasons(cube, runs, amounts, how, daily).rows()
    if categories:
        emit(CategoriesNotAdded(categories))
    filled = np.any([seasonal[name].alias("value").is_not_null().to_numpy() for name in amounts], axis=0)
    if empty := [season for season in runs if season not in seasonal["season"].filter(filled)]:
        emit(SeasonsIncomplete(empty))
    return seasonal


def read_seasons(seasons: str | Iterable[str]) -> Runs:
    runs = {}
    for season in as_list(seasons) or [""]:
        if not isinstance(season, str) or not (months := season_months(season)):
            raise TablevalError(
                f"The months of the season {show_value(season)} are not known. "
                "Write it as the initials of consecutive months, such as 'OND', or as 'Oct-Dec'."
            )
        runs[season_label(months)] = months
    return runs


def time_step(keys: pl.DataFrame) -> TimeStep:
    """The period that one row stands for."""
    if has_seasonal_values(keys):
        return "season"
    if "month" not in keys:
        return "date" if "date" in keys else "year"
    # Beside a month, a date is mostly its stamp or the forecast's start.
    days = "date" in keys and keys["date"].dtype == pl.Datetime and (keys["date"].dt.month() == keys["month"]).all()
    return "date" if days and not stand_for_months(keys["date"], any_day=True) else "month"


def is_daily(keys: pl.DataFrame) -> bool:
    return time_step(keys) == "date" and not stand_for_months(keys["date"])


def stamps_to_months(cube: Cube) -> Cube:
    layers, date = cube.layers, cube.layers.keys["date"].dt
    rest = without(layers.frame, [layers.names[role] for role in present(layers.keys, ("date", "year", "month"))])
    return cube.with_layers(
        pl.DataFrame([*rest, date.year().alias("year"), date.month().cast(pl.Int32).alias("month")])
    )


def days_to_months(cube: Cube, amounts: Sequence[str], how: How) -> Cube:
    dates = cube.layers.keys["date"].drop_nulls().unique().sort()
    if dates.dtype != pl.Datetime or dates.dt.date().diff().dt.total_days().min() != 1:
        raise TablevalError(
            f"The column {cube.names['date']!r} holds neither a date for each day nor one for each month: it begins "
            f"{show_list(dates[:3])}. Write dates as YYYY-MM-DD, or give the table year and month columns instead."
        )
    cube, date = cube.without_repeats(), pl.col("date").dt
    parts = cube.layers.keys.drop_nulls("date").with_columns(
        year=date.year(), month=date.month().cast(pl.Int32), needed=date.month_end().dt.day()
    )
    return _add_up(cube, parts, "month", amounts, how)


def months_to_seasons(cube: Cube, runs: Runs, amounts: Sequence[str], how: How, from_days: bool) -> Cube:
    """Means of months that were made `from_days` count each day once; otherwise each month."""
    plan = pl.DataFrame(
        [
            (month, season, step, int(month < months[0]), len(months))
            for season, months in runs.items()
            for step, month in enumerate(months)
        ],
        schema={"month": pl.Int32, "season": pl.String, "step": pl.Int32, "next_year": pl.Int32, "needed": pl.Int32},
        orient="row",
    )
    keys = cube.layers.keys
    if not (wanted := keys["month"].is_in(plan["month"].implode()).arg_true().to_numpy()).size:
        months = [MONTH_NAMES[month - 1] for month in keys["month"].drop_nulls().unique().sort()]
        raise TablevalError(
            f"The table has no month of {show_list(runs)}: its column {cube.names['month']!r} holds "
            f"{show_list(months)}. Use data that cover the season."
        )
    cube = cube.take(wanted).without_repeats()
    parts = cube.layers.keys.drop("season", strict=False).join(plan, on="month", maintain_order="left_right")
    if from_days and how == "mean":
        parts = parts.with_columns(weight=pl.date("year", "month", 1).dt.month_end().dt.day())
    if "year" in keys:
        parts = parts.with_columns(pl.col("year") - pl.col("next_year"))
    if "lead_time" in keys and keys["lead_time"].dtype.is_numeric():
        parts = _follow_runs(parts, keys["lead_time"].alias(cube.names["lead_time"]), runs)
    return _add_up(cube, parts, "season", amounts, how)


def _follow_runs(parts: pl.DataFrame, leads: pl.Series, seasons: Iterable[str]) -> pl.DataFrame:
    """Give the months of one forecast run, whose leads follow each other, the lead of the season's first."""
    if leads.n_unique() == 1:
        if (parts["step"] > 0).any() and not leads.has_nulls():
            emit(MonthsAtOneLead(leads.name))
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


def _add_up(cube: Cube, parts: pl.DataFrame, period: str, amounts: Sequence[str], how: How) -> Cube:
    """A layer for each `period` of each series in `parts`; an amount is NaN unless all `needed` parts have one."""
    times, series = present(parts, ("year", period)), present(parts, (*SYSTEMS, "member"))
    group, first = groups_in_order(parts, series + times)
    source, part = parts["row"].to_numpy(), "date" if period == "month" else "month"
    if parts.n_unique([*series, *times, part]) < parts.height:
        # They differ only in a label that this step drops, such as a date beside the month.
        raise TablevalError(
            f"The table has repeated rows for one {part}, which differ only within "
            f"{show_list(cube.layers.frame.columns)}. Keep one row for each, or give a forecast's start as "
            "its lead_time."
        )
    slots = members_of(group, len(first), source)
    weights = np.append(parts["weight"] if "weight" in parts else np.ones(parts.height), 0)[
        members_of(group, len(first))
    ]
    whole = ~parts[INCOMPLETE].to_numpy() if INCOMPLETE in parts else np.ones(parts.height)
    complete = np.bincount(group, whole) == parts["needed"].to_numpy()[first]
    divisors = np.where(complete, 1 if how == "sum" else weights.sum(axis=1), np.nan)

    variables = {}
    for name, variable in cube.variables.items():
        if name in amounts:
            cube.require_amounts(name)
            variables[name] = replace(variable, labels=None).computed(
                partial(_total, variable.read, slots, weights, divisors)
            )
        elif role_of(name) not in NOT_ADDITIVE and _is_constant(variable.read, slots, cube.every_place):
            variables[name] = replace(variable, read=partial(_reduced, np.fmax, variable.read, slots))
    kept = {name: role for role, name in cube.layers.names.items() if role not in _TIME}
    labels = [
        parts["lead_time"].gather(first).alias(name)
        if role == "lead_time"
        else gather(cube.layers.frame[name], source[first])
        for name, role in kept.items()
    ]
    layers = KeyedTable.of(pl.DataFrame([*labels, *parts.select(times)[first]]))
    dimensions = [name for name in cube.columns if name in kept or name in cube.places.frame]
    order = cube.order and partial(_first_row, cube.order, slots)
    layers = layers.with_keys([pl.Series(INCOMPLETE, ~complete)])
    return Cube(cube.places, layers, variables, [*dimensions, *times, *variables], order)


def _parts_of(read: Reader, slots: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each source layer once, and where each slot lies among them. A slot of padding repeats its row's first."""
    layers, at = np.unique(np.where(slots < 0, slots[:, :1], slots), return_inverse=True)
    return read(layers, places), at.reshape(slots.shape)


def _total(
    read: Reader, slots: np.ndarray, weights: np.ndarray, divisors: np.ndarray, layers: np.ndarray, places: np.ndarray
) -> np.ndarray:
    totals = np.zeros((len(layers), len(places)))
    for run in batches(np.arange(len(layers)), slots.shape[1] * len(places)):
        block, at = _parts_of(read, slots[layers[run]], places)
        total = totals[run[0] : run[-1] + 1]
        for step, weight in enumerate(weights[layers[run]].T):
            total += block[at[:, step]] if (weight == 1).all() else weight[:, None] * block[at[:, step]]
    return np.divide(totals, divisors[layers, None], out=totals)


def _reduced(pick: np.ufunc, read: Reader, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    block, at = _parts_of(read, slots[layers], places)
    return pick.reduce(block[at], axis=1)


def _is_constant(read: Reader, slots: np.ndarray, places: np.ndarray) -> bool:
    """Whether each season has one value. A missing value contradicts none."""
    for run in batches(np.arange(len(slots)), slots.shape[1] * len(places), 2**20):
        if (_reduced(np.fmin, read, slots, run, places) < _reduced(np.fmax, read, slots, run, places)).any():
            return False
    return True


def _first_row(order: Reader, slots: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    # Without a sign, -1 is the largest number.
    return _reduced(np.minimum, lambda *at: order(*at).astype(np.uint64), slots, layers, places).view(np.int64)
