"""The rules that make months of shorter steps, and seasons of months."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.io.time.checks import months_after_stamps
from tableval.model.calendars import MINUTE, MONTH, Calendar, as_days, as_months, implied_calendar
from tableval.model.columns import MODELS
from tableval.model.cube import Cube, Variable
from tableval.model.keys import present, without
from tableval.model.months import MONTH_NAMES, season_label, season_months
from tableval.model.periods import as_datetimes, as_moments, nominal_start
from tableval.prepare.aggregate.adding import How, add_up, covered_intervals, layers_of, shares

Seasons: TypeAlias = dict[str, list[int]]  # the months of each season

_INDEX = re.compile(r"(?<![a-z])(spe?i|standardi[sz]ed (precipitation|runoff|streamflow)[a-z -]* index)(?![a-z])")
_MONTHS_OF_INDEX = (r"(\d+)[ _-]?mo", r"(?:spe?i|index|gamma|pearson)[ _(-]*(\d\d?)(?!\d)")


def read_seasons(seasons: str | Iterable[str]) -> Seasons:
    runs = {}
    for season in as_list(seasons) or [""]:
        if not isinstance(season, str) or not (months := season_months(season)):
            raise TablevalError(
                f"The months of the season {show_value(season)} are not known. "
                "Write it as the initials of consecutive months, such as 'OND', or as 'Oct-Dec'."
            )
        runs[season_label(months)] = months
    return runs


def stamps_to_months(cube: Cube) -> Cube:
    """Dates that stand for months, as `year` and `month`."""
    layers, stamps = cube.layers, cube.layers.keys["date"]
    distinct = stamps.cast(pl.Datetime("us")).drop_nulls().unique().sort().to_list()
    is_early = months_after_stamps(distinct, "The table", layers.names["date"])
    date = (stamps.dt.offset_by("1d") if is_early else stamps).dt
    others = without(layers.frame, [layers.names[role] for role in present(layers.keys, ("date", "year", "month"))])
    months = pl.DataFrame([*others, date.year().alias("year"), date.month().cast(pl.Int32).alias("month")])
    return cube.with_layers(months)


def require_steps(cube: Cube) -> None:
    """Raise unless the cube's periods can fill months."""
    if cube.periods.kind not in ("hours", "day", "pentad", "dekad"):
        dates = cube.layers.keys["date"]
        remedy = "Add them up to months first" if dates.dtype == pl.Datetime else "Write dates as YYYY-MM-DD"
        raise TablevalError(
            f"The column {cube.names['date']!r} holds neither a date for each day nor one for each month, dekad, "
            f"pentad or few hours: it begins {show_list(dates.drop_nulls().unique().sort()[:3])}. {remedy}, or give "
            "the table year and month columns instead."
        )


def steps_to_months(cube: Cube, amounts: Sequence[str], how: How) -> Cube:
    require_steps(cube)
    cube = cube.without_repeats()
    periods, (start, end) = cube.periods, covered_intervals(cube)
    dated = np.flatnonzero(~np.isnat(start))
    first, last = as_months(start[dated]), as_months(end[dated] - MINUTE)
    # A pentad may lie in two months.
    step, month = np.append(dated, dated[last > first]), np.append(first, last[last > first])
    count = month.astype(np.int64) + 1970 * 12
    steps = shares(cube, step, as_days(month), as_days(month + MONTH), how, _calendar(cube)).with_columns(
        year=pl.Series(count // 12, dtype=pl.Int32), month=pl.Series(count % 12 + 1, dtype=pl.Int32)
    )
    if not periods.has_starts or "lead_time" not in cube.names:
        return add_up(cube, layers_of(cube, steps, ("lead_time", *MODELS, "member")), "month", amounts, how)
    steps = steps.with_columns(started=as_datetimes(periods.issued[step]))
    return add_up(cube, _with_leads_in_months(layers_of(cube, steps, (*MODELS, "member"))), "month", amounts, how)


def months_to_seasons(cube: Cube, seasons: Seasons, amounts: Sequence[str], how: How, from_days: bool) -> Cube:
    """Means of months that were made `from_days` count each day once; otherwise each month."""
    plan = pl.DataFrame(
        [
            (month, season, step, int(month < months[0]), len(months))
            for season, months in seasons.items()
            for step, month in enumerate(months)
        ],
        schema={"month": pl.Int32, "season": pl.String, "step": pl.Int32, "next_year": pl.Int32, "needed": pl.Int32},
        orient="row",
    )
    keys = cube.layers.keys
    wanted = keys["month"].is_in(plan["month"].implode()).arg_true().to_numpy()
    if not wanted.size:
        months = [MONTH_NAMES[month - 1] for month in keys["month"].drop_nulls().unique().sort()]
        raise TablevalError(
            f"The table has no month of {show_list(seasons)}: its column {cube.names['month']!r} holds "
            f"{show_list(months)}. Use data that cover the season."
        )
    cube = cube.take(wanted).without_repeats()
    parts = cube.layers.keys.drop("season", strict=False).join(plan, on="month", maintain_order="left_right")
    if from_days and how == "mean":
        parts = parts.with_columns(weight=pl.date("year", "month", 1).dt.month_end().dt.day())
    if "year" in keys:
        parts = parts.with_columns(pl.col("year") - pl.col("next_year"))
    if "lead_time" in keys and keys["lead_time"].dtype.is_numeric():
        parts = _follow_runs(parts, keys["lead_time"].alias(cube.names["lead_time"]), seasons)
    if _is_at_last_month(cube, amounts, seasons, how):
        parts = parts.filter(pl.col("step") == pl.col("needed") - 1).with_columns(needed=1)
    return add_up(cube, parts, "season", amounts, how)


def index_months(variable: Variable) -> int | None:
    """How many months a standardised index such as SPI-3 spans, or 0 if it does not say. None for other variables."""
    about = variable.attributes
    names = (variable.name, variable.description, about.get("standard_name", ""))
    texts = [re.sub(r"[_\s]+", " ", str(name).casefold()) for name in names]
    # "Rainfall for the SPI" is still rainfall.
    if variable.units in ("mm", "m") or not any(map(_INDEX.search, texts)):
        return None
    counts = [found[1] for text in texts for form in _MONTHS_OF_INDEX if (found := re.search(form, text))]
    counts += re.findall(r"^\d+", str(about.get("scale", about.get("timescale", ""))))
    return int(counts[0]) if counts else 0


def _calendar(cube: Cube) -> Calendar:
    """A month is whole if it has the days of its calendar. Pentads and dekads fill their months on any."""
    if cube.periods.kind not in ("day", "hours"):
        return "standard"
    if stated := cube.periods.timing.calendar:
        return stated
    implied = implied_calendar(as_moments(cube.layers.keys["date"].drop_nulls().unique()))
    if implied == "365_day":
        warn(
            Text(
                "The dates have no 29 February, so they were taken to follow a calendar of 365 days. If those days "
                "are missing observations, add them as rows with no value."
            )
        )
    elif implied == "360_day":
        warn(
            Text(
                "No month has a 31st day, so the dates were taken to follow a calendar of 360 days. If those days are "
                "missing observations, add them as rows with no value."
            )
        )
    return implied


def _is_at_last_month(cube: Cube, amounts: Sequence[str], seasons: Seasons, how: How) -> bool:
    """Whether a season's value is that of its last month. It is an error if an index would be summed."""
    spans = {name: index_months(cube.variables[name]) for name in amounts}
    lengths = {len(months) for months in seasons.values()}
    if set(spans.values()) == {None} or lengths == {1}:
        return False
    if len(lengths) == 1 and set(spans.values()) == lengths:
        text = Text("The index spans {months} months already, so each season has the value of its last month.")
        log_step(text, months=min(lengths))
        return True
    if how == "mean":
        return False
    indices = [cube.variables[name].name for name, span in spans.items() if span is not None]
    raise TablevalError(
        f"{show_list(indices)} is a standardised index, and cannot be summed over {show_list(seasons)}. Use by itself "
        "an index that spans as many months as the season and says so in its name, such as 'spi3' for OND. To average "
        "the months, say how='mean'.",
        arguments=["how"],
    )


def _with_leads_in_months(parts: pl.DataFrame) -> pl.DataFrame:
    """`parts` say when their run `started`. The months that a run only touches are left out."""
    systems = present(parts, MODELS)
    parts = parts.with_columns(issued=_month_count(pl.col("started")))
    if parts.select((pl.col("started").n_unique().over(*systems, "issued") > 1).any()).item():
        parts = _pool_lagged(parts, systems)
    month = pl.col("year") * 12 + pl.col("month") - 1
    run = [*systems, *present(parts, ["member"]), "started"]
    is_whole = pl.col("covers").sum().over(*run, "year", "month") >= pl.col("needed")
    is_inside = (month > month.min().over(run)) & (month < month.max().over(run))
    parts = parts.filter(is_whole | is_inside, month >= pl.col("issued"))
    if parts.is_empty():
        raise TablevalError(
            "No forecast covers a whole month, so no months or seasons can be made of its days. Verify it against "
            "daily observations, or give all its steps."
        )
    return parts.with_columns(lead_time=(month - pl.col("issued")).cast(pl.Int32))


def _month_count(moment: pl.Expr) -> pl.Expr:
    return moment.dt.year() * 12 + moment.dt.month().cast(pl.Int32) - 1


def _pool_lagged(parts: pl.DataFrame, systems: list[str]) -> pl.DataFrame:
    """As the Copernicus store does for its lagged systems."""
    if "member" not in parts:
        raise TablevalError(
            "Several forecasts start in one month, so each month would have several values. Keep one start of each "
            "month, or add a member column to pool them as one ensemble."
        )
    warn(
        Text(
            "Several forecasts start in one month. They were taken as members of one ensemble, which starts on the "
            "first of the next month or on that day itself. To score them apart, keep one start of each month."
        )
    )
    nominal = {started: nominal_start(started) for started in parts["started"].unique()}
    parts = parts.with_columns(issued=_month_count(pl.col("started").replace_strict(nominal)))
    number = pl.struct("started", "member").rank("dense").over(*systems, "issued")
    return parts.with_columns(member=number.cast(pl.Int32) - 1, renumbered=True)


def _follow_runs(parts: pl.DataFrame, leads: pl.Series, seasons: Iterable[str]) -> pl.DataFrame:
    """Give the months of one forecast run, whose leads follow each other, the lead of the season's first."""
    if leads.n_unique() == 1:
        if (parts["step"] > 0).any() and not leads.has_nulls():
            text = Text(
                "Every month has the same {column!r}, so each season may be made of forecasts from different starts. "
                "Keep the successive leads of one start, or drop the column if it is the whole season's."
            )
            warn(text, column=leads.name)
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
