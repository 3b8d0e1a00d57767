"""A stored table stays as it is and on disk, unless it is laid out as a sheet that no score could use."""

import polars as pl

from tableval.core.frames import collect
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.io.tabular.numbered import Numbered
from tableval.io.tabular.row_origins import ReadingOptions, RowOrigins
from tableval.io.tabular.shaping import from_columns
from tableval.io.time.labels import with_plain_periods
from tableval.schema.columns import canonical_names


def from_stored(
    table: pl.LazyFrame, name: str, selection: Selection, hints: ReadingOptions
) -> pl.DataFrame | pl.LazyFrame:
    if hints.wide is False:
        return table
    names = table.collect_schema().names()
    numbered = Numbered.among(names)
    is_named = numbered and not set(numbered.numbers).isdisjoint(selection.variables or ())
    if not hints.wide and (not numbered or is_named or not (numbered.needs_explaining or _are_days(numbered, names))):
        return with_plain_periods(table, name, selection.variables or (), hints.assigned_period)
    check_size(collect(table.select(pl.len())).item() * len(names), name)
    frame = collect(table)
    return from_columns({values.name: values for values in frame}, _origins(name, frame), selection, hints)


def _are_days(numbered: Numbered, names: list[str]) -> bool:
    return numbered.dimension({name: pl.Series(dtype=pl.String) for name in canonical_names(names)}) == "day"


def _origins(name: str, frame: pl.DataFrame) -> RowOrigins:
    return RowOrigins(name, "row", pl.int_range(1, frame.height + 1, eager=True))
