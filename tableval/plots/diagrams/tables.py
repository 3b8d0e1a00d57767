"""From forecasts, or from the table that a diagram's partner returned, to rows under that table's own names."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import collect
from tableval.engine.plan import Kind, column_names, empty_table
from tableval.engine.tables import events_of, plan_diagnostic
from tableval.io.opening import as_frame, open_table
from tableval.plots.style import check_panels
from tableval.schema.columns import column, require_columns

_TEXTS = ("category", "period", "score")
_FLAGS = ("observed", "best", "isotonic", "significant")
_RESAMPLING = ("level", "resample", "block", "n_resamples", "seed")
_PARTNERS: list["Partner"] = []


@dataclass(frozen=True)
class Partner:
    """A table function, and how its result is recognised."""

    function: Callable[..., pl.DataFrame]
    kind: Kind
    marks: Sequence[str]  # no table of forecasts has all of these columns
    needs: Sequence[str] = ()
    may_have: Sequence[str] = ()
    row: Sequence[str] = ()  # what tells the rows of one group and category apart
    with_band: Callable[..., pl.DataFrame] | None = None

    def __post_init__(self) -> None:
        _PARTNERS.append(self)

    @property
    def columns(self) -> list[str]:
        return [*self.marks, *self.needs, *self.may_have, *(["category"] if self.kind == "event" else [])]


def partner_table(
    partner: Partner, arguments: Mapping[str, Any], panel_per_category: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The `by` columns and the results, row for row. `arguments` are a diagram's `locals()`."""
    source = open_table(arguments["df"])
    parameters = inspect.signature(partner.function).parameters
    own = {name: value for name, value in arguments.items() if name in parameters and name != "df"}
    ready = is_ready(partner, column_names(source))
    if ready:
        table = as_frame(source)
    else:
        _refuse_crowds(partner, {**own, "df": source}, panel_per_category)
        if partner.with_band and arguments.get("level") is not None:
            table = partner.with_band(source, **own, **{name: arguments[name] for name in _RESAMPLING})
        else:
            table = partner.function(source, **own)
    name = partner.function.__name__
    keys, results = split_table(table, partner.columns, [*partner.marks, *partner.needs], name)
    if ready:
        band = {"level": arguments.get("level")} if partner.with_band else {}
        refuse_settled(given_arguments(partner.function, arguments) | band, results, name)
        keys = keep_groups(keys, arguments["by"], name)
        check_distinct(keys, results, [key for key in ("category", *partner.row) if key in results.columns], name)
    return keys, results


def is_ready(partner: Partner, columns: Collection[str]) -> bool:
    """Another diagram's table is refused, since some have columns that would pass for forecasts."""
    makers = [other for other in _PARTNERS if set(other.marks) <= set(columns)]
    if makers and partner not in makers:
        raise TablevalError(
            f"This is the result of {makers[0].function.__name__}(), but the diagram draws that of "
            f"{partner.function.__name__}(). Pass that, or the forecasts themselves."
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
    found = {own: name for own, name in found.items() if place(name) >= start or own in ("category", "n")}
    leading = [name for name in table.columns[:start] if name not in found.values()]
    # Labels added at the end, as when two results are stacked, make groups too.
    added = [name for name in table.columns[max(map(place, found.values())) + 1 :] if not table.schema[name].is_float()]
    keys = pl.DataFrame([table[name] for name in (*leading, *added)])
    return keys, pl.DataFrame([_restore_type(table[name], own) for own, name in found.items()])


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
    if late := [f"{name}=" for name, value in given.items() if value is not None and not met.get(name)]:
        raise TablevalError(
            f"The table is already the result of {maker}(), so {', '.join(late)} can no longer be applied. "
            "Leave that out, or pass the forecasts themselves."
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


def count_groups(source: pl.DataFrame | pl.LazyFrame, by: Sequence[str], values: Sequence[str] = ()) -> int:
    """How many groups have a row with all these `values`."""
    if not by:
        return 1
    schema = source.collect_schema()
    present = [column(name).is_not_nan() if schema[name].is_float() else column(name).is_not_null() for name in values]
    return int(collect(source.lazy().filter(True, *present).select(map(column, by)).unique().select(pl.len())).item())


def _refuse_crowds(partner: Partner, arguments: Mapping[str, Any], panel_per_category: bool) -> None:
    """Count the panels before the work of computing them."""
    job = plan_diagnostic(arguments, partner.kind)
    by = job.plan.layout.by
    each = len(events_of(job)) if partner.kind == "event" and panel_per_category else 1
    groups = count_groups(job.source, by, job.plan.forecasts[partner.kind].values)
    if each > 1 and partner.with_band:
        each += 1  # the tables that take a band also have a panel for all categories pooled
    check_panels(groups * each, [*by, *["category"] * (each > 1)])
