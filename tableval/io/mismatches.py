"""The errors for two files that cannot be parts of one data set."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row, show_value

# As a share of the value: what single precision loses.
SAME_VALUE = 1e-6
_IF_SYSTEMS = (
    "If they are different systems, name them, as in align({'ecmwf': FILES, 'ukmo': FILES}, ...), or read each with "
    "assign={'system': NAME}."
)


def different_values(
    one: Path | str, other: Path | str, name: str, values: Sequence[Any], where: Mapping[str, Any]
) -> TablevalError:
    return TablevalError(
        f"{one} and {other} overlap with different values of {name!r}, {show_value(values[0])} and "
        f"{show_value(values[1])}:\n  {show_row(dict(where))}\nLeave one of them out, or add what "
        f"tells them apart, such as the start of the forecast. {_IF_SYSTEMS}"
    )


def different_grids(one: Path | str, other: Path | str, places: Sequence[pl.DataFrame]) -> TablevalError:
    return TablevalError(
        f"{one} and {other} lie on different grids: {_extent(places[0])}, and {_extent(places[1])}. Fetch them for the "
        f"same area and resolution. {_IF_SYSTEMS}"
    )


def different_variables(one: Path | str, other: Path | str, name: str, others: Sequence[str]) -> TablevalError:
    return TablevalError(
        f"{one} has {name!r}, but {other} has only {show_list(others)}. Choose what all files have with variables=, "
        f"or leave one of them out. {_IF_SYSTEMS}",
        arguments=["variables"],
    )


def different_keys(one: Path | str, other: Path | str, keys: Sequence[Sequence[str]]) -> TablevalError:
    ours, theirs = (show_list(names) or "nothing" for names in keys)
    return TablevalError(
        f"The values of {one} are labelled by {ours}, but those of {other} by {theirs}. Leave one of them out, or "
        "give a pattern such as 'hindcast_*.nc' that matches only the files of one data set."
    )


def different_types(numbers: Path | str, other: Path | str, name: str) -> TablevalError:
    return TablevalError(f"{name!r} holds numbers in {numbers}, but not in {other}. Correct that column.")


def different_units(one: Path | str, other: Path | str, name: str, units: Sequence[str]) -> TablevalError:
    return TablevalError(
        f"{one} has {name!r} in {units[0]!r}, but {other} in {units[1]!r}. Bring them to the same units with "
        f"read_table(..., units=). {_IF_SYSTEMS}",
        arguments=["units"],
    )


def _extent(places: pl.DataFrame) -> str:
    spans = [
        f"{name} {places[name].min():g} to {places[name].max():g}"  # type: ignore[str-bytes-safe]
        for name in ("lon", "lat")
        if name in places and places[name].count()
    ]
    return f"{places.height:,} places" + (f" ({', '.join(spans)})" if spans else "")
