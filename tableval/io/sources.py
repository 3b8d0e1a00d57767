"""What `align` takes from a file: its values, still unread where the format allows, and their units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import PathLike, Table
from tableval.io.opening import as_frame, is_xarray, open_table
from tableval.io.registry import Source, as_source
from tableval.io.selection import Selection
from tableval.io.stated_units import with_true_units
from tableval.io.tables import is_paths, open_files, with_target_periods
from tableval.io.time.checks import check_years
from tableval.io.time.labels import with_plain_periods
from tableval.io.time.tables import with_dates_of_days, with_dates_of_parts, with_targets
from tableval.model.columns import DIMENSIONS, column, find_role, role_of
from tableval.model.cube import Cube
from tableval.model.stations import check_positions, with_composed_names
from tableval.model.units import UNITS_SUFFIX, read_units

__all__ = ["Input", "Source", "as_forecast", "as_record", "load", "open_sources"]

# A table, files, or a dictionary of either by the name of each system; or the same, once it is opened.
Input: TypeAlias = Table | Sequence[PathLike] | Mapping[str, Any] | list[Source]


def open_sources(table: Any, **reading: Any) -> list[Source]:
    """One source for each set of places: several only where systems lie on different grids."""
    if isinstance(table, list) and table and all(isinstance(each, Source) for each in table):
        return table
    if is_xarray(table):  # a dataset is a mapping too
        return [_of_xarray(table)]
    if isinstance(table, Mapping):
        if not table or not all(isinstance(name, str) and name for name in table):
            raise TablevalError("Give each system a name and a path or table, as in {'ecmwf': 'ecmwf/*.nc'}.")
        return [_named(source, name) for name, given in table.items() for source in open_sources(given, **reading)]
    if is_paths(table):
        sources = [with_true_units(source) for source in open_files(table, **reading)]
        # Parquet is opened as it is stored.
        return [_with_units(_dated(file) if isinstance(file.data, pl.LazyFrame) else file) for file in sources]
    return [_with_units(_dated(Source(with_plain_periods(open_table(table)))))]  # type: ignore[type-var]


def load(table: Table, what: str = "The table") -> pl.DataFrame:
    frame = as_frame(table)
    if frame.is_empty():
        raise TablevalError(f"{what} has no rows. Check the file, and any filter that was applied to it.")
    frame = with_composed_names(with_targets(frame if is_paths(table) else with_plain_periods(frame, what), what))
    check_positions(frame)
    return frame


def as_record(source: Source) -> Source:
    """Observations whose weeks, dekads, pentads or days are numbered get dates, so that they can be added up."""
    if isinstance(source.data, Cube):
        return source
    return replace(source, data=with_dates_of_parts(as_forecast(source).data, source.name))  # type: ignore[type-var]


def as_forecast(source: Source) -> Source:
    """Forecasts whose days or weeks are numbered get dates."""
    if isinstance(source.data, Cube):
        return source
    return replace(source, data=with_dates_of_days(source.data, source.name or "The table"))  # type: ignore[type-var]


def _of_xarray(data: Any) -> Source:
    from tableval.io.gridded.datasets import open_in_memory

    opened = open_in_memory(data, Selection(is_for_scoring=True))
    source = as_source(with_target_periods(opened, "The dataset"), "The dataset")
    return _with_units(with_true_units(source))


def _with_units(source: Source) -> Source:
    """The units that a table's own columns state, as those of `area_mean` do."""
    if isinstance(table := source.data, Cube):
        return source
    schema, units = table.collect_schema(), dict(source.units)
    for name, dtype in schema.items():
        stating = name + UNITS_SUFFIX
        is_stated = schema.get(stating) in (pl.String, pl.Categorical)
        if not is_stated or role_of(name) in DIMENSIONS or not dtype.is_numeric():
            continue
        stated = table.lazy().select(column(stating).drop_nulls().unique().sort()).collect().to_series().to_list()
        if len({read_units(text) or text for text in stated}) > 1 and any(map(read_units, stated)):
            raise TablevalError(
                f"{source.name} has {name!r} in several units, {show_list(stated)}, as its column {stating!r} says. "
                "Convert them to one, or give each system its own table."
            )
        units |= {name: stated[0]} if len(stated) == 1 or any(map(read_units, stated)) else {}
    return replace(source, units=units)


def _dated(source: Source) -> Source:
    assert not isinstance(source.data, Cube)
    table = with_targets(source.data, name := source.name or "The table")  # type: ignore[type-var]
    if find_role(table.collect_schema().names(), "season"):
        check_years(table, name, as_typed=False)
    return replace(source, data=table)


def _named(source: Source, system: str) -> Source:
    """The name takes the place of the one that the file has, such as Copernicus's number 51."""

    def rename(table: pl.LazyFrame) -> pl.LazyFrame:
        named = find_role(table.collect_schema().names(), "system")
        if named and table.select(column(named).n_unique()).collect().item() > 1:
            raise TablevalError(f"What is given as {system!r} holds several systems. Give it without a name.")
        others = (column(name) for name in table.collect_schema() if name != named)
        return table.select(*others, system=pl.lit(system))

    data = source.data
    return replace(source, data=data.query_layers(rename) if isinstance(data, Cube) else rename(data.lazy()))
