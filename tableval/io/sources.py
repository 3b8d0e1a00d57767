"""What `align` takes from a file: its values, still unread where the format allows, and their units."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tableval.io.gridded.labelled import LabelledArray
from tableval.io.opening import open_table
from tableval.io.reading import open_source
from tableval.io.registry import Opened


@dataclass(frozen=True)
class Source:
    data: Opened
    units: Mapping[str, str] = field(default_factory=dict)  # by variable, as the file writes them


def open_sources(table: Any, **reading: Any) -> list[Source]:
    """One source for each set of places: several only where systems lie on different grids."""
    if isinstance(table, list) and table and all(isinstance(each, Source) for each in table):
        return table
    data = open_source(table, **reading) if isinstance(table, str | os.PathLike) else open_table(table)
    units = {name: own.units for name, own in data.variables.items()} if isinstance(data, LabelledArray) else {}
    return [Source(data, units)]
