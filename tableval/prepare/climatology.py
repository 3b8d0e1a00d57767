"""Tercile thresholds for each place and time of year, from one sort of the reference values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, count_of, show_list, show_value, warn
from tableval.core.language import ENGLISH
from tableval.prepare.keys import groups_in_order, place_roles, present
from tableval.schema.columns import TIME_OF_YEAR
from tableval.schema.tolerance import exceeds

# With fewer, one of the three categories is empty.
FEWEST_YEARS = 3


class NoClimatology(TablevalError):
    """No place has enough years for terciles."""


@dataclass(frozen=True)
class Thresholds:
    """For each row, the thresholds (NaN where terciles do not exist) and whether that is for want of years."""

    lower: np.ndarray
    upper: np.ndarray
    few: np.ndarray
    years: list[int]


def show_years(years: Sequence[int]) -> str:
    return ENGLISH.span(years)


def find_thresholds(
    keys: pl.DataFrame,
    values: np.ndarray,
    *,
    case: np.ndarray,
    systems: Sequence[str],
    years: list[int] | None,
    leave_one_out: bool,
) -> Thresholds:
    """The thresholds that apply to each row. A row whose value is NaN adds nothing to the climatology."""
    keys, time_of_year = _with_calendar(keys)
    group, leaders = groups_in_order(keys, [*place_roles(keys), *time_of_year, *systems])
    repetition = keys["year"] if "year" in keys else keys["date"] if "date" in keys else pl.Series(case)
    unit, firsts = groups_in_order(pl.DataFrame({"group": group, "year": repetition}), ["group", "year"])

    counts = ~np.isnan(values) & repetition.is_not_null().to_numpy()
    if years is not None:
        if "year" not in keys:
            raise NoClimatology(
                "years= needs a year or date column, and the table has none. Add it, or drop years=.",
                arguments=["years"],
            )
        counts &= keys["year"].is_in(years).fill_null(False).to_numpy()
    used = keys["year"].filter(counts).unique().sort().to_list() if "year" in keys else []
    reference = pl.DataFrame({"group": group, "value": values, "unit": unit}).filter(counts).sort("group", "value")

    own = np.bincount(reference["unit"].to_numpy(), minlength=len(firsts))
    size = np.bincount(reference["group"].to_numpy(), minlength=len(leaders))
    year_count = np.bincount(group[firsts][own > 0], minlength=len(leaders))
    _check_years(keys, years, used, int(year_count.max()) - leave_one_out)

    start = np.cumsum(size) - size
    if leave_one_out:
        of_unit, index = group[firsts], unit
        few = year_count[of_unit] - (own > 0) < FEWEST_YEARS
        lower, upper = _terciles(reference, start[of_unit], size[of_unit] - own, own)
    else:
        few, index = year_count < FEWEST_YEARS, group
        lower, upper = _terciles(reference, start, size, None)
    lower[few] = upper[few] = np.nan
    return Thresholds(lower[index], upper[index], few[index], used)


def is_above(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether a exceeds b by more than noise; false where either is NaN."""
    pair = pl.DataFrame({"a": a, "b": b}, nan_to_null=True)
    return pair.select(exceeds(pl.col("a"), pl.col("b")).fill_null(False)).to_series().to_numpy()


def explain_gaps(keys: pl.DataFrame, tied: np.ndarray, few: np.ndarray) -> str:
    """Why some cases have no terciles, with counts. `keys` has one row for each case."""
    reasons = {
        "it is too dry for them (ties leave a category empty)": tied,
        f"there are fewer than {FEWEST_YEARS} reference years": few,
    }
    roles, parts = place_roles(keys), []
    for reason, rows in reasons.items():
        if rows.any():
            places = keys.filter(rows).select(roles).unique(maintain_order=True) if roles else None
            where = (
                f"{count_of(int(rows.sum()), 'case')} at {count_of(1 if places is None else places.height, 'place')}"
            )
            if places is not None:
                where += f" (such as {', '.join(f'{role} {show_value(places[role][0])}' for role in roles)})"
            parts.append(f"{where}, where {reason}")
    return "; nor for ".join(parts)


def _terciles(
    reference: pl.DataFrame, start: np.ndarray, size: np.ndarray, own: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Linear terciles of runs of the sorted reference, skipping each unit's `own` values if those are given."""
    ordered, unit = reference["value"].to_numpy(), reference["unit"].to_numpy()
    if own is not None:
        # Where each value would stand, were its unit's earlier values taken out.
        gap = np.arange(len(ordered))
        if own.max() > 1:
            gap[np.argsort(unit, kind="stable")] -= np.arange(len(unit)) - np.repeat(np.cumsum(own) - own, own)

    def ranked(rank: np.ndarray) -> np.ndarray:
        position = start + rank
        if own is not None:
            position += np.bincount(unit[gap <= position[unit]], minlength=len(start))
        return ordered[np.minimum(position, len(ordered) - 1)]

    last = np.maximum(size - 1, 0)

    def quantile(thirds: int) -> np.ndarray:
        rank, remainder = np.divmod(last * thirds, 3)
        low = ranked(rank)
        return low + (ranked(np.minimum(rank + 1, last)) - low) * (remainder / 3)

    lower, upper = quantile(1), quantile(2)
    exist = is_above(lower, ranked(np.zeros_like(last))) & is_above(ranked(last), upper)
    return np.where(exist, lower, np.nan), np.where(exist, upper, np.nan)


def _with_calendar(keys: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The keys with the year that their dates imply, and the columns that give the time of year."""
    time_of_year = present(keys, TIME_OF_YEAR)
    if "date" not in keys or keys["date"].dtype != pl.Datetime:
        if "date" in keys and keys["date"].dtype == pl.String and not time_of_year:
            raise NoClimatology(
                f"The time of year cannot be read from dates such as {show_list(keys['date'][:1])}. "
                "Write them as YYYY-MM-DD, or give year and month."
            )
        return keys, time_of_year
    date = pl.col("date").dt
    if "year" not in keys:
        keys = keys.with_columns(year=date.year())
    if "season" in keys:
        return keys, time_of_year
    dates = keys.select(pl.col("date").unique())
    monthly = dates.select(date.truncate("1mo").n_unique()).item() == dates.height
    keys = keys.with_columns(day=date.month().cast(pl.Int32) * 100 + (0 if monthly else date.day()))
    return keys, time_of_year if monthly and time_of_year else [*time_of_year, "day"]


def _check_years(keys: pl.DataFrame, years: list[int] | None, used: list[int], most: int) -> None:
    if most < FEWEST_YEARS:
        problem = f"Terciles need at least {FEWEST_YEARS} reference years, but no place has more than {max(most, 0)}."
        if years is None:
            raise NoClimatology(f"{problem} Give the whole record or hindcast, not only the season to verify.")
        covered = show_years(keys["year"].drop_nulls().unique().sort().to_list())
        raise NoClimatology(
            f"{problem} The table covers {covered} and years= lists {show_list(years, 4)}. "
            "List every reference year, as in range(1991, 2021).",
            arguments=["years"],
        )
    if years is not None and 2 * len(used) < len(years):
        warn(
            f"Only {len(used)} of the {len(years)} reference years {show_years(years)} have values, so the terciles "
            f"come from {show_years(used)}. Give a longer record, or change years=."
        )
