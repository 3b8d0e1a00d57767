"""Each place's own climate at each time of year: anomalies, and the reference forecast made of the other years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Source, Table, distinct, schema_of
from tableval.core.log import emit
from tableval.core.threads import in_threads
from tableval.engine.cases import Cases, as_numbers
from tableval.engine.ensembles import MEAN, OBSERVED, summarise
from tableval.engine.layout import Layout
from tableval.geo.coordinates import SAME_DEGREES, degrees_east, snap
from tableval.io.opening import as_frame
from tableval.schema.columns import (
    DIMENSIONS,
    REPETITIONS,
    SPACE,
    TIME_OF_YEAR,
    column,
    find_dimensions,
    find_role,
    free_name,
    role_of,
)
from tableval.schema.missing import without_codes
from tableval.schema.periods import month_number, stand_for_months, usual_season
from tableval.schema.tolerance import same_amount

# Per case, as for the ensemble itself. All are null where no other year was observed.
REFERENCE_SIZE = pl.col("reference_size")
REFERENCE_DISTANCE = pl.col("reference_distance")
REFERENCE_SPREAD = pl.col("reference_spread")
REFERENCE_ERROR = pl.col("reference_error")  # of its mean
# The true distribution has this share of the CRPS of so many values drawn from it, and of their mean's squared error.
TRUE_CLIMATE_SHARE = REFERENCE_SIZE / (REFERENCE_SIZE + 1)
# The share of the observations' variance that is left in anomalies from their own mean.
ANOMALY_VARIANCE_SHARE = 1 - 1 / pl.col("series_size")
# What was taken off to make anomalies.
FORECAST_CLIMATE, OBSERVED_CLIMATE = pl.col("forecast_climate"), pl.col("observed_climate")
LOCAL_SERIES = pl.col("local_series")  # stands for a place and time of year, alike in every part of a table

_BLOCK_VALUES = 2**15  # few enough to stay in the processor's cache
SERIES_ROLES = tuple(role for role in DIMENSIONS if role not in REPETITIONS)


@dataclass(frozen=True)
class Calendar:
    """How cases fall into series, one for each place and time of year, and into years within a series."""

    year: pl.Expr | None
    day: pl.Expr | None  # the time of year that a date carries
    unnamed: list[str]  # keys of no known role, which may or may not tell places apart
    record: pl.DataFrame | None  # a longer record: `value`, `year`, and the place and time of year as `match` has them
    match: dict[str, pl.Expr]


def resolve_calendar(source: Source, layout: Layout, observed: str, climatology: Table | None) -> Calendar:
    unnamed, stamps = layout.keys_in([None]), layout.keys_in(REPETITIONS)
    if not stamps:
        stamps = [name for name in unnamed if name not in layout.by]
        if len(stamps) > 1:
            raise TablevalError(
                f"A climatology needs to know which of {show_list(stamps)} is the year. Call it 'year'."
            )
        unnamed = [name for name in unnamed if name not in stamps]
    schema = schema_of(source)
    # Numbers are years as they stand; only dates and text need to be looked at.
    numeric = all(schema[name].is_numeric() for name in stamps)
    stamped = pl.DataFrame(schema={name: schema[name] for name in stamps}) if numeric else distinct(source, stamps)
    times = (time for values in stamped if (time := _as_time(values, column(values.name))) is not None)
    monthly = all(stand_for_months(stamped.select(time).to_series(), any_day=True) for time in times)
    year, day = _split_stamps(stamped, {name: pl.col(layout.working(name)) for name in stamps}, monthly)
    if climatology is None:
        return Calendar(year, day, unnamed, None, {})
    return _with_record(Calendar(year, day, unnamed, None, {}), layout, as_frame(climatology), observed, monthly)


def remove_climate(cases: Cases, calendar: Calendar) -> Cases:
    """Take each side's own mean, per place and time of year, from forecasts and observations."""
    members, sizes = cases.members, cases.sizes
    assert members is not None and sizes is not None
    cases = number_series(summarise(cases, ["mean"]), calendar)

    def climate(values: pl.Expr) -> pl.Expr:
        return (values - values.first()).mean().over("series") + values.first().over("series")

    def anomaly(values: pl.Expr, mean: pl.Expr) -> pl.Expr:
        return pl.when(same_amount(values, mean)).then(0.0).otherwise(values - mean)

    cases = _with_series_size(cases)
    cases.notes.single_years += int((cases.frame["series_size"] == 1).sum())
    cases = cases.with_columns(forecast_climate=climate(MEAN), observed_climate=climate(OBSERVED))
    members = members - pl.Series(np.repeat(cases.frame["forecast_climate"].to_numpy(), sizes))
    anomalies = {"mean": anomaly(MEAN, FORECAST_CLIMATE), "y": anomaly(OBSERVED, OBSERVED_CLIMATE)}
    return replace(cases, members=members).with_columns(**anomalies)


def add_reference(cases: Cases, calendar: Calendar) -> Cases:
    """Summarise, for each case, the observations of the other years, in closed form: no pair is ever formed."""
    cases = number_series(cases, calendar)
    own = cases.frame.select("series", "year", value=OBSERVED)
    if calendar.record is None and grouping.is_unique(*grouping.encode(own.drop("value"))):
        paired = _with_distances(own.with_columns(known=1.0)).with_columns(out="value", out_distance="distance")
    else:
        record = _record_by_series(cases, calendar)
        stacked = _with_distances(pl.concat([own.with_columns(known=0.0), record.with_columns(known=1.0)]))
        left_out = stacked.slice(own.height).select("series", "year", out="value", out_distance="distance")
        paired = stacked.head(own.height).join(left_out, on=["series", "year"], how="left", maintain_order="left")

    value, out = pl.col("value"), pl.col("out")
    size = pl.col("size") - out.is_not_null()
    size = pl.when(size > 0).then(size)
    reference = paired.select(
        reference_size=size,
        reference_distance=(pl.col("distance") - (out - value).abs().fill_null(0)) / size,
        reference_spread=pl.col("spread") - 2 * pl.col("out_distance").fill_null(0),
        reference_error=_denoised((pl.col("total") - out.fill_null(0)) / size - value, pl.col("total") / size),
    )
    cases.notes.needing_reference += reference.height
    cases.notes.with_reference += reference["reference_size"].count()
    return cases.with_columns(*reference)


def add_frequencies(cases: Cases, calendar: Calendar, outcomes: Sequence[pl.Expr]) -> Cases:
    """Add `LOCAL_SERIES`, and the weighted mean of each outcome in the case's own series, itself included."""
    frame, keys = series_keys(cases, calendar)
    series, firsts = grouping.number_groups(frame.select(keys), frame.height)
    cases.notes.single_outcomes += int((np.bincount(series) == 1).sum())
    weight = frame["w"].to_numpy() if "w" in frame.columns else np.ones(frame.height)
    total = np.bincount(series, weight)
    total[total == 0] = 1  # such cases count for nothing
    seen = frame.select(outcome.alias(f"local{k}") for k, outcome in enumerate(outcomes))
    means = (pl.Series(own.name, (np.bincount(series, own.to_numpy() * weight) / total)[series]) for own in seen)
    return cases.with_columns(*means, local_series=fingerprint(frame[firsts], keys).gather(series))


def fingerprint(frame: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """A number for each row's keys that, unlike their rank, does not depend on the other rows."""
    if not keys:
        return pl.zeros(frame.height, pl.Int64, eager=True)
    labels = frame.select(list(dict.fromkeys(keys))).cast({pl.Categorical: pl.String})
    return (labels.hash_rows() // 4).cast(pl.Int64)


def _with_series_size(cases: Cases) -> Cases:
    series = cases.frame["series"].to_numpy()
    return cases.with_columns(series_size=pl.Series(np.bincount(series)[series]))


def _denoised(difference: pl.Expr, scale: pl.Expr) -> pl.Expr:
    return pl.when(difference.abs() <= 1e-13 * scale).then(0.0).otherwise(difference)


def _with_distances(values: pl.DataFrame) -> pl.DataFrame:
    """For each value, the sum of its distances to the known values of its series; and that series' sums."""
    series, given, is_known = (values[name].to_numpy() for name in ("series", "value", "known"))
    order, lengths = np.argsort(series, kind="stable"), np.bincount(series)
    starts = np.cumsum(lengths) - lengths
    out = {name: np.empty(values.height) for name in ("value", "size", "total", "distance", "spread")}

    def fill(some: np.ndarray) -> None:
        """Series of one length, a row for each."""
        rows = order[starts[some, None] + np.arange(lengths[some[0]])]
        rows = np.take_along_axis(rows, given[rows].argsort(axis=1), axis=1)
        value, known = given[rows], is_known[rows]
        # Counting from the series' lowest value keeps sums accurate far from zero, and a constant series at 0.
        value = value - value[:, :1]
        size_so_far, total_so_far = known.cumsum(axis=1), (value * known).cumsum(axis=1)
        size, total = size_so_far[:, -1:], total_so_far[:, -1:]
        distance = value * (2 * size_so_far - size) + total - 2 * total_so_far
        spread = (distance * known).sum(axis=1, keepdims=True)
        for column_out, found in zip(out.values(), (value, size, total, distance, spread), strict=True):
            column_out[rows] = found

    blocks = []
    for length in np.unique(lengths[lengths > 0]).tolist():
        alike, step = np.flatnonzero(lengths == length), max(1, _BLOCK_VALUES // length)
        blocks += np.split(alike, range(step, len(alike), step))
    in_threads(fill, blocks)
    return values.select("series", "year").hstack(pl.DataFrame(out))


def number_series(cases: Cases, calendar: Calendar) -> Cases:
    if "series" in cases.frame.columns:
        return cases
    frame, keys = series_keys(cases, calendar)
    series, _ = grouping.number_groups(frame.select(keys), frame.height)
    return cases.with_columns(frame["year"], series=pl.Series(series, dtype=pl.UInt32))


def series_keys(cases: Cases, calendar: Calendar) -> tuple[pl.DataFrame, list[str]]:
    """The cases with their `year` and any `day`, and the columns that tell their series apart."""
    layout = cases.layout
    if calendar.year is None and layout.identifiers is None:
        cases = cases.with_columns(year=pl.int_range(pl.len()) if calendar.record is None else pl.lit(None, pl.Int64))
    else:
        cases = cases.with_columns(year=pl.lit(None, pl.Int64) if calendar.year is None else calendar.year)
    frame = cases.frame if calendar.day is None else cases.frame.with_columns(day=calendar.day)
    known = [*layout.all_working(layout.keys_in(SERIES_ROLES)), *([] if calendar.day is None else ["day"])]

    # A column such as an ENSO phase describes years, and must not split a place's record; a site's name must.
    needed = layout.all_working(calendar.unnamed)
    for name in list(needed) if layout.identifiers is not None else []:
        fewer = [other for other in needed if other != name]
        if frame.n_unique([*known, *fewer, "year"]) == frame.n_unique([*known, *needed, "year"]):
            needed = fewer
    return frame, [*known, *needed]


def _record_by_series(cases: Cases, calendar: Calendar) -> pl.DataFrame:
    if calendar.record is None:
        in_doubt = OBSERVED.n_unique().over("series", "year") > 1
        problem = "One place and time of year has different observations in the same year"
        cases.refuse(in_doubt, [], problem, "Name the column that tells them apart in by= or pool=.", ["by", "pool"])
        return cases.frame.select("series", "year", value=OBSERVED).unique(maintain_order=True)
    series = cases.frame.unique("series", maintain_order=True).select("series", **calendar.match)
    record = calendar.record
    for name in (name for name in calendar.match if record.schema[name].is_float()):
        degrees = snap(pl.concat([series[name], record[name]]))
        series, record = series.with_columns(degrees[: series.height]), record.with_columns(degrees[series.height :])
    record = series.join(record, on=list(calendar.match)) if calendar.match else series.join(record, how="cross")
    return record.select("series", pl.col("year").cast(cases.frame.schema["year"], strict=False), "value")


def _as_time(values: pl.Series, expression: pl.Expr) -> pl.Expr | None:
    """A repetition column as dates, where it holds any."""
    if values.dtype in (pl.Date, pl.Datetime):
        return expression
    if values.dtype == pl.String and values.str.contains(r"^\d{4}-\d\d-\d\d").all():
        return expression.str.slice(0, 10).str.to_date("%Y-%m-%d", strict=False)
    if role_of(values.name) == "date":
        raise TablevalError(f"The column {values.name!r} must hold dates, but its type is {values.dtype}. Convert it.")
    return None


def _split_stamps(
    stamps: pl.DataFrame, expressions: dict[str, pl.Expr], monthly: bool
) -> tuple[pl.Expr | None, pl.Expr | None]:
    """The year and the time of year that the repetition columns hold."""
    years, days = [], []
    for name in sorted(expressions, key=lambda name: (role_of(name) != "year", role_of(name) != "date")):
        time = _as_time(stamps[name], expressions[name])
        if time is not None:
            years.append(time.dt.year())
            days.append(time.cast(pl.Datetime).dt.to_string("%m" if monthly else "%m-%d %H:%M"))
        elif years:
            days.append(expressions[name].cast(pl.String))
        else:
            years.append(expressions[name])
    return years[0] if years else None, pl.concat_str(days, separator=" ") if days else None


def comparable_key(values: pl.Series, role: str | None) -> pl.Series:
    """A key in a form that is the same in two tables, however each of them writes it."""
    if role in ("lon", "lat"):
        # The shift keeps a noisy 180 degrees on the same side as -180.
        return snap(degrees_east(values.cast(pl.Float64).fill_nan(None) + SAME_DEGREES))
    found = values.drop_nulls().unique()
    texts = found.cast(pl.String).str.strip_suffix(".0").to_list()
    if role == "month":
        texts = [str(month_number(text) or text.lstrip("0")) for text in texts]
    elif role == "season":
        texts = [usual_season(text) or text.upper() for text in texts]
    return values.replace_strict(found, texts, default=None, return_dtype=pl.String).cast(pl.String)


def _with_record(calendar: Calendar, layout: Layout, record: pl.DataFrame, observed: str, monthly: bool) -> Calendar:
    places = layout.keys_in(["station"]) or layout.keys_in(["lon", "lat"]) or layout.keys_in(SPACE)
    ours, theirs = {}, {}
    for index, name in enumerate([*places, *layout.keys_in(TIME_OF_YEAR), *calendar.unnamed]):
        role = None if name in calendar.unnamed else role_of(name)
        counterpart = name if name in record.columns else role and find_role(record.columns, role)
        if counterpart:
            ours[f"match{index}"] = pl.col(layout.working(name)).map_batches(
                partial(comparable_key, role=role), pl.Float64 if role in ("lon", "lat") else pl.String
            )
            theirs[f"match{index}"] = pl.lit(comparable_key(record[counterpart], role))
        elif role:
            raise TablevalError(
                f"climatology= has no column {name!r}. It must give the observations for the same places and "
                "times of year as the forecasts: see regrid() and to_seasons().",
                arguments=["climatology"],
            )
    dated = [*find_dimensions(record.columns, REPETITIONS), *layout.keys_in([None])]
    stamps = [name for name in record.columns if name in dated]
    stamps = [name for name in stamps if name not in calendar.unnamed]
    year, day = _split_stamps(record, {name: column(name) for name in stamps}, monthly)
    if year is None or (day is None and calendar.day is not None):
        needed = "year" if calendar.day is None else "date"
        raise TablevalError(
            f"climatology= needs a column {needed!r}, so that each case's own year can be left out.",
            arguments=["climatology"],
        )
    if day is not None and calendar.day is not None:
        ours["day"], theirs["day"] = calendar.day, day

    name = _record_column(record, observed)
    amounts, doubts = without_codes(as_numbers(record[name], name), name)
    for doubt in doubts:
        emit(doubt)
    values = record.with_row_index(free_name("row", record.columns))
    values = values.select(**theirs, year=year, value=amounts, row=pl.nth(0))
    values = values.filter(pl.col("value").is_finite()).unique([*theirs, "year", "value"], maintain_order=True)
    if (repeated := values.filter(pl.len().over(*theirs, "year") > 1)).height:
        raise TablevalError(
            "climatology= has several observations for one place, time of year and year:\n"
            f"  {show_row(record.row(repeated['row'][0], named=True))}\nKeep one of them.",
            arguments=["climatology"],
        )
    return replace(calendar, record=values.drop("row"), match=ours)


def _record_column(record: pl.DataFrame, observed: str) -> str:
    amounts = [name for name in record.columns if role_of(name) is None and record.schema[name].is_numeric()]
    name = observed if observed in record.columns else find_role(record.columns, "obs")
    if name is None and len(amounts) != 1:
        raise TablevalError(
            f"climatology= needs its observations in a column {observed!r}. Rename that column.",
            arguments=["climatology"],
        )
    return name or amounts[0]
