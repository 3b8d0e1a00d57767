"""Months to seasons."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.cube import Cube
from tableval.prepare.periods.adding import How, add_up
from tableval.prepare.periods.indices import at_last_month
from tableval.schema.periods import MONTH_NAMES, season_label, season_months

Runs: TypeAlias = dict[str, list[int]]  # the months of each season


_MONTHS_AT_ONE_LEAD = Text(
    "Every month has the same {column!r}, so each season may be made of forecasts from different starts. "
    "Keep the successive leads of one start, or drop the column if it is the whole season's."
)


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
    if at_last_month(cube, amounts, runs, how):
        parts = parts.filter(pl.col("step") == pl.col("needed") - 1).with_columns(needed=1)
    return add_up(cube, parts, "season", amounts, how)


def _follow_runs(parts: pl.DataFrame, leads: pl.Series, seasons: Iterable[str]) -> pl.DataFrame:
    """Give the months of one forecast run, whose leads follow each other, the lead of the season's first."""
    if leads.n_unique() == 1:
        if (parts["step"] > 0).any() and not leads.has_nulls():
            warn(_MONTHS_AT_ONE_LEAD, column=leads.name)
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
