"""A stored table stays as it is and on disk, unless it is laid out as a sheet that no score could use."""

import polars as pl

from tableval.core.frames import collect
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.io.tabular.numbered import Numbered
from tableval.io.tabular.period_labels import may_hold_periods, month_starts, period_names, with_single_years
from tableval.io.tabular.row_origins import ReadingOptions, RowOrigins
from tableval.io.tabular.shaping import from_columns
from tableval.schema.columns import canonical_names, column, find_dimensions, role_of

_SAMPLE_ROWS = 100
_MONTH_OR_SPAN = r"^([12]\d{3} *[-/–_] *(\d\d?|\d{4})|\p{L}{3,9}\.?[- ][12]\d{3}|\d\d?[-/][12]\d{3})$"


def from_stored(
    table: pl.LazyFrame, name: str, selection: Selection, hints: ReadingOptions
) -> pl.DataFrame | pl.LazyFrame:
    if hints.wide is False:
        return table
    names = table.collect_schema().names()
    numbered = Numbered.among(names)
    is_named = numbered and not set(numbered.numbers).isdisjoint(selection.variables or ())
    if not hints.wide and (not numbered or is_named or not (numbered.needs_explaining or _are_days(numbered, names))):
        return _with_plain_periods(table, name, selection, hints)
    check_size(collect(table.select(pl.len())).item() * len(names), name)
    frame = collect(table)
    return from_columns({values.name: values for values in frame}, _origins(name, frame), selection, hints)


def _are_days(numbered: Numbered, names: list[str]) -> bool:
    return numbered.dimension({name: pl.Series(dtype=pl.String) for name in canonical_names(names)}) == "day"


def _with_plain_periods(table: pl.LazyFrame, name: str, selection: Selection, hints: ReadingOptions) -> pl.LazyFrame:
    """Labels such as 2022-01 and 2023/24 as `year` and `month`. Only the distinct labels are held in memory."""
    schema = table.collect_schema()
    names = schema.names()
    text = [own for own in names if schema[own] in (pl.String, pl.Categorical, pl.Enum)]
    if not any(may_hold_periods(own, names) for own in text):
        return table
    head = collect(table.head(_SAMPLE_ROWS))
    labels = [own for own in text if head[own].cast(pl.String).str.contains(_MONTH_OR_SPAN).any()]
    if not labels:
        return table
    keys = list(dict.fromkeys([*labels, *find_dimensions(names, ["month", "season"])]))
    found = collect(table.select(map(column, keys)).with_row_index("row ").unique(keys, keep="first")).sort("row ")
    origins = RowOrigins(name, "row", found["row "] + 1)
    columns = {own: head[own] for own in names} | {own: found[own].cast(pl.String) for own in labels}
    renamed = period_names({own: columns[own] for own in names if own not in (selection.variables or ())}, origins)
    old, kind = next(iter(renamed.items()), None) or next(
        ((own, own) for own in labels if own in ("year", "month")), ("", "")
    )
    periods = None
    if kind == "month" and "year" not in set(names) - {old} and (starts := month_starts(columns[old])) is not None:
        periods = pl.DataFrame({"year": starts.dt.year(), "month": starts.dt.month()}).cast(pl.Int64)
    elif kind == "year":
        parts = {
            part: found[own] for part in ("month", "season") for own in find_dimensions(names, [part]) if own != old
        }
        years = with_single_years(pl.DataFrame({"year": columns[old]} | parts), origins, hints.assigned_period).select(
            "year"
        )
        periods = years if years["year"].dtype.is_integer() else None
    origins.emit_doubts()
    if periods is None:
        return table
    lookup = found.drop("row ").hstack(periods.select(pl.all().name.suffix(" found")))
    joined = table.join(lookup.lazy(), on=keys, how="left", nulls_equal=True, maintain_order="left")
    new = [column(f"{part} found").alias(part) for part in periods.columns]
    at = names.index(old)
    # Programs may group a stored table by its label, so it stays unless it would contradict the new columns.
    kept = at + (role_of(old) in (None, "date", "time"))
    return joined.select(*map(column, names[:kept]), *new, *map(column, names[at + 1 :]))


def _origins(name: str, frame: pl.DataFrame) -> RowOrigins:
    return RowOrigins(name, "row", pl.int_range(1, frame.height + 1, eager=True))
