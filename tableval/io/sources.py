"""What `align` takes from a file: its values, still unread where the format allows, and their units."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError
from tableval.io.gridded.labelled import LabelledArray
from tableval.io.opening import open_table
from tableval.io.reading import open_source
from tableval.io.registry import Opened
from tableval.schema.columns import column, find_role


@dataclass(frozen=True)
class Source:
    data: Opened
    units: Mapping[str, str] = field(default_factory=dict)  # by variable, as the file writes them


def open_sources(table: Any, **reading: Any) -> list[Source]:
    """One source for each set of places: several only where systems lie on different grids."""
    if isinstance(table, list) and table and all(isinstance(each, Source) for each in table):
        return table
    if isinstance(table, Mapping):
        if not table or not all(isinstance(name, str) and name for name in table):
            raise TablevalError("Give each system a name and a path or table, as in {'ecmwf': 'ecmwf/*.nc'}.")
        return [_named(source, name) for name, own in table.items() for source in open_sources(own, **reading)]
    data = open_source(table, **reading) if isinstance(table, str | os.PathLike) else open_table(table)
    units = {name: own.units for name, own in data.variables.items()} if isinstance(data, LabelledArray) else {}
    return [Source(data, units)]


def _named(source: Source, system: str) -> Source:
    """The name takes the place of the one that the file has, such as Copernicus's number 51."""

    def rename(table: pl.LazyFrame) -> pl.LazyFrame:
        own = find_role(table.collect_schema().names(), "system")
        if own and table.select(column(own).n_unique()).collect().item() > 1:
            raise TablevalError(f"What is given as {system!r} holds several systems. Give it without a name.")
        return table.drop([column(own)] if own else []).with_columns(system=pl.lit(system))

    data = source.data
    return replace(source, data=data.with_layers(rename) if isinstance(data, LabelledArray) else rename(data.lazy()))
