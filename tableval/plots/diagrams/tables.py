"""The result tables that diagrams draw, and the way from forecasts or from such a table to its rows."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import collect
from tableval.diagnostics.discrimination import discrimination_table
from tableval.diagnostics.ensembles import association_table, rank_table
from tableval.diagnostics.reliability import (
    calibration_model,
    multicategory_reliability_table,
    reliability_table,
    tendency_table,
)
from tableval.diagnostics.thresholds import contingency_table, roc_table, rol_table
from tableval.diagnostics.value import cost_table, profit_table, value_table
from tableval.engine.plan import Kind
from tableval.engine.tables import events_of, plan_diagnostic
from tableval.inference.bands import reliability_with_band, roc_with_band
from tableval.io.opening import as_frame, empty_table, open_job
from tableval.model.columns import TIME_OF_YEAR, column, find_dimensions, require_column, require_columns
from tableval.model.job import Job
from tableval.plots.labels import LeadUnit, lead_unit
from tableval.plots.style import MOST_PANELS, check_panels


@dataclass(frozen=True)
class DrawnTable:
    """A table function, and how its result is recognised."""

    function: Callable[..., pl.DataFrame]
    kind: Kind
    known_by: Sequence[str]  # no table of forecasts has all of these columns
    needs: Sequence[str] = ()
    may_have: Sequence[str] = ()
    row: Sequence[str] = ()  # what tells the rows of one group and category apart
    with_band: Callable[..., pl.DataFrame] | None = None

    @property
    def columns(self) -> list[str]:
        return [*self.known_by, *self.needs, *self.may_have, *(["category"] if self.kind == "event" else [])]


_BOX = ("mean", "minimum", "lower_quartile", "median", "upper_quartile", "maximum", "notch_lower", "notch_upper")

RELIABILITY = DrawnTable(
    reliability_table,
    "event",
    known_by=("probability", "observed_frequency"),
    needs=("n", "share", "bin_lower", "bin_upper", "base_rate", "intercept", "slope"),
    may_have=("isotonic", "lower", "upper"),
    row=("bin_lower", "probability"),
    with_band=reliability_with_band,
)
TENDENCY = DrawnTable(tendency_table, "event", ("mean_probability", "observed_frequency"), may_have=("n",))
MULTICATEGORY = DrawnTable(
    multicategory_reliability_table, "category", ("quantile", "calibration"), ("n",), row=("quantile",)
)
CALIBRATION_MODEL = DrawnTable(
    calibration_model, "event", ("beta_p", "beta_q"), ("intercept", "slope", "base_rate"), ("n",)
)
DISCRIMINATION = DrawnTable(
    discrimination_table,
    "event",
    known_by=("observed", "frequency", "joint"),
    needs=("probability", "bin_lower", "bin_upper", *_BOX),
    may_have=("n",),
    row=("observed", "bin_lower", "probability"),
)
ROC = DrawnTable(
    roc_table,
    "event",
    known_by=("hit_rate", "false_alarm_rate"),
    needs=("threshold", "area", "n"),
    may_have=("binormal_intercept", "binormal_slope", "binormal_area", "lower", "upper"),
    row=("threshold",),
    with_band=roc_with_band,
)
ROL = DrawnTable(
    rol_table, "event", ("correct_alarm_ratio", "miss_ratio"), ("threshold", "base_rate", "n"), row=("threshold",)
)
CONTINGENCY = DrawnTable(contingency_table, "event", ("pod", "far"), ("threshold", "n"), row=("threshold",))
PROFIT = DrawnTable(profit_table, "category", ("profit", "accumulated"), ("period",), ("interest", "n"), ("period",))
VALUE = DrawnTable(
    value_table,
    "event",
    known_by=("cost_loss", "potential_value"),
    needs=("value", "base_rate"),
    may_have=("overall_value", "n"),
    row=("cost_loss",),
)
COST = DrawnTable(cost_table, "event", ("expected_profit", "best"), ("threshold",), ("n",), ("threshold",))
RANKS = DrawnTable(rank_table, "ensemble", ("rank", "frequency"), ("expected", "n"), ("pit",), row=("rank",))
ASSOCIATION = DrawnTable(
    association_table,
    "ensemble",
    known_by=("forecast", "observed", "pcc"),
    needs=("n", "intercept", "slope"),
    row=("forecast", "observed"),
)

DRAWN_TABLES = (
    RELIABILITY,
    TENDENCY,
    MULTICATEGORY,
    CALIBRATION_MODEL,
    DISCRIMINATION,
    ROC,
    ROL,
    CONTINGENCY,
    PROFIT,
    VALUE,
    COST,
    RANKS,
    ASSOCIATION,
)


_MOST_CURVES = 12
_TEXTS = ("category", "period", "score")
_FLAGS = ("observed", "best", "isotonic", "significant")
_RESAMPLING = ("level", "resample", "block", "n_resamples", "seed")


def rows_to_draw(
    drawn: DrawnTable, arguments: Mapping[str, Any], panel_per_category: bool
) -> tuple[pl.DataFrame, pl.DataFrame, LeadUnit]:
    """The `by` columns and the results, row for row, and what the leads count. `arguments` are a diagram's own."""
    job = open_job(arguments["df"])
    is_ready = is_result(drawn, job.columns)
    arguments = {**arguments, "by": _with_overlay(arguments, job.columns, is_ready)}
    table = as_frame(job) if is_ready else _compute(drawn, job, arguments, panel_per_category)
    maker = drawn.function.__name__
    keys, results = split_table(table, drawn.columns, [*drawn.known_by, *drawn.needs], maker)
    if is_ready:
        band = {"level": arguments.get("level")} if drawn.with_band else {}
        refuse_settled(given_arguments(drawn.function, arguments) | band, results, maker)
        keys = keep_groups(keys, arguments["by"], maker)
        check_distinct(keys, results, [key for key in ("category", *drawn.row) if key in results.columns], maker)
    return keys, results, lead_unit_of(job, keys)


def _with_overlay(arguments: Mapping[str, Any], columns: Sequence[str], is_ready: bool) -> Any:
    """`by`, with the column whose values are to be drawn over each other."""
    by, overlay = arguments["by"], arguments.get("overlay")
    if overlay is None or overlay == "category":
        return by
    overlay = require_column(columns, overlay, "overlay")
    if by is None and (is_ready or arguments["pool"] is not None):
        return None
    named = require_columns(columns, by, "by")
    return named if overlay in named else [*named, overlay]


def _compute(drawn: DrawnTable, job: Job, arguments: Mapping[str, Any], panel_per_category: bool) -> pl.DataFrame:
    parameters = inspect.signature(drawn.function).parameters
    options = {name: value for name, value in arguments.items() if name in parameters and name != "df"}
    _refuse_crowds(drawn, {**options, "df": job}, panel_per_category, arguments.get("overlay"))
    if drawn.with_band and arguments.get("level") is not None:
        return drawn.with_band(job, **options, **{name: arguments[name] for name in _RESAMPLING})
    return drawn.function(job, **options)


def lead_unit_of(job: Job, keys: pl.DataFrame) -> LeadUnit:
    """The forecasts' periods say what a lead counts, even if they are not among the `keys` of a result."""
    if not find_dimensions(keys.columns, ["lead_time"]):
        return None
    times = find_dimensions(job.columns, ["lead_time", "days", "date", "time", *TIME_OF_YEAR])
    return lead_unit(job.distinct(times))


def check_curves(count: int, overlay: str) -> None:
    if count > _MOST_CURVES:
        raise TablevalError(
            f"overlay={overlay!r} would draw {count:,} curves in a panel, and at most {_MOST_CURVES} can be told "
            "apart. Filter the table, or leave overlay= out.",
            arguments=["overlay"],
        )


def is_result(drawn: DrawnTable, columns: Collection[str]) -> bool:
    """Another diagram's table is refused, since some have columns that would pass for forecasts."""
    makers = [other for other in DRAWN_TABLES if set(other.known_by) <= set(columns)]
    if makers and drawn not in makers:
        raise TablevalError(
            f"This is the result of {makers[0].function.__name__}(), but the diagram draws that of "
            f"{drawn.function.__name__}(). Pass that, or the forecasts themselves."
        )
    return bool(makers)


def given_arguments(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that are set to other than its defaults."""
    return {
        name: arguments[name]
        for name, parameter in inspect.signature(function).parameters.items()
        if name in arguments and parameter.kind == parameter.KEYWORD_ONLY
        if not (isinstance(arguments[name], type(parameter.default)) and arguments[name] == parameter.default)
    }


def split_table(
    table: pl.DataFrame, known: Collection[str], needed: Collection[str], maker: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A result's `by` columns, and its `known` ones under their own names and in the types that a CSV may lose."""
    if not table.height:
        raise empty_table()
    # A result whose name a `by` column took has a `_` more, and stands later.
    found = {name.rstrip("_"): name for name in table.columns if name.rstrip("_") in known}
    if missing := [name for name in needed if name not in found]:
        raise TablevalError(
            f"This looks like the result of {maker}(), but lacks {show_list(missing)}. "
            "Pass that result with all its columns, or the forecasts themselves."
        )
    place = table.columns.index
    start = min(place(found[name]) for name in needed)
    found = {usual: name for usual, name in found.items() if place(name) >= start or usual in ("category", "n")}
    leading = [name for name in table.columns[:start] if name not in found.values()]
    # Labels added at the end, as when two results are stacked, make groups too.
    added = [name for name in table.columns[max(map(place, found.values())) + 1 :] if not table.schema[name].is_float()]
    keys = pl.DataFrame([table[name] for name in (*leading, *added)])
    return keys, pl.DataFrame([_restore_type(table[name], usual) for usual, name in found.items()])


def _restore_type(values: pl.Series, name: str) -> pl.Series:
    given, values = values.name, values.alias(name)
    try:
        if name in _TEXTS:
            return values.cast(pl.String)
        if name in _FLAGS and values.dtype == pl.String:
            return values.str.to_lowercase() == "true"
        return values if values.dtype == pl.Boolean else values.cast(pl.Float64).fill_nan(None)
    except pl.exceptions.PolarsError as error:
        raise TablevalError(
            f"The column {given!r} should hold numbers, but holds {show_list(values.unique(maintain_order=True), 4)}. "
            "Pass the table as it was returned."
        ) from error


def refuse_settled(given: Mapping[str, Any], results: pl.DataFrame, maker: str) -> None:
    """An argument that can no longer take effect must not be dropped quietly."""
    met = {"by": True, "dim_check": True, "level": "lower" in results.columns}
    met["method"] = "binormal_area" in results.columns
    met["bins"] = "isotonic" in results.columns and str(given.get("bins")) == "isotonic"
    if late := [name for name, value in given.items() if value is not None and not met.get(name)]:
        raise TablevalError(
            f"The table is already the result of {maker}(), so {'=, '.join(late)}= can no longer be applied. "
            "Leave that out, or pass the forecasts themselves.",
            arguments=late,
        )


def keep_groups(keys: pl.DataFrame, by: Any, maker: str) -> pl.DataFrame:
    """A finished table's groups, those in `by` first. They cannot be pooled any more."""
    if by is None:
        return keys
    if not keys.width and len(by):
        raise TablevalError(
            f"This result of {maker}() has no groups. Give by= to {maker}(), or pass the forecasts.", arguments=["by"]
        )
    named = list(dict.fromkeys(require_columns(keys.columns, by, "by")))
    others = [name for name in keys.columns if name not in named]
    if others and keys.n_unique() > (keys.select(map(column, named)).n_unique() if named else 1):
        raise TablevalError(
            f"This result of {maker}() is also grouped by {show_list(others)}, and cannot be pooled any more. "
            "Leave by= out, filter the table, or pass the forecasts themselves.",
            arguments=["by"],
        )
    return pl.DataFrame([keys[name] for name in (*named, *others)])


def check_distinct(keys: pl.DataFrame, results: pl.DataFrame, row: Sequence[str], maker: str) -> None:
    parts = [*keys, *(results[name] for name in row)]
    whole = pl.DataFrame([pl.zeros(results.height, eager=True), *(s.alias(str(i)) for i, s in enumerate(parts))])
    if len(repeats := whole.is_duplicated().arg_true()):
        shown = show_row({part.name: part[repeats[0]] for part in parts}) or "its only group"
        raise TablevalError(
            f"This result of {maker}() has several rows for {shown}. "
            "If results were stacked, add a column that tells them apart."
        )


def count_groups(job: Job, by: Sequence[str], values: Sequence[str] = (), most: int = 0) -> int:
    """How many groups have a row with all these `values`. A job is not read where it cannot have more than `most`."""
    if not by:
        return 1
    schema = job.case_schema
    if not job.is_table:
        if any(name not in schema for name in by):
            return count_groups(job.as_rows(), by, values)
        if set(by) == set(find_dimensions(by)) and (possible := job.distinct(by).height) <= most:
            return possible
    values = [name for name in values if not schema[name].is_nested()]
    present = [column(name).is_not_nan() if schema[name].is_float() else column(name).is_not_null() for name in values]
    found = (piece.filter(True, *present).select(map(column, by)).unique() for piece in job.pieces([*by, *values]))
    return pl.concat(map(collect, found)).n_unique()


def _refuse_crowds(
    drawn: DrawnTable, arguments: Mapping[str, Any], panel_per_category: bool, overlay: str | None
) -> None:
    """Count the panels before the work of computing them."""
    planned = plan_diagnostic(arguments, drawn.kind)
    values = planned.plan.forecasts[drawn.kind].values
    by = [name for name in planned.plan.layout.by if name != overlay]
    if overlay is not None and overlay in planned.plan.layout.by:
        check_curves(count_groups(planned.job, [overlay], values, _MOST_CURVES), overlay)
    each = len(events_of(planned)) if drawn.kind == "event" and panel_per_category and overlay != "category" else 1
    if each > 1 and drawn.with_band:
        each += 1  # the tables that take a band also have a panel for all categories pooled
    groups = count_groups(planned.job, by, values, MOST_PANELS // each)
    check_panels(groups * each, [*by, *["category"] * (each > 1)])
