"""A long table as a cube."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.model.columns import OBS_CAT, SPACE, role_of
from tableval.model.cube import REPEAT, Cube, Reader, Variable, count_earlier
from tableval.model.keys import KeyedTable, first_equal, groups_in_order, name_dimensions, place_roles, read_values
from tableval.model.tolerance import noise_among
from tableval.prepare.values import read_amounts

# Up to this many cells for each row, a table's row numbers are held as a matrix.
_CELLS_PER_ROW = 8
_LARGEST_EXACT = 2**53


def table_cube(frame: pl.DataFrame, amounts: Collection[str] = ()) -> Cube:
    """`amounts` are the columns that will be computed with. They are checked, and are never dimensions."""
    names = name_dimensions(frame, amounts)
    place, places = _distinct(frame, {role: name for role, name in names.items() if role in SPACE})
    layer, layers = _distinct(frame, {role: name for role, name in names.items() if role not in SPACE})
    cell = layer.astype(np.int64) * places.height + place
    if not grouping.is_unique(cell, layers.height * places.height):
        layer, layers = _with_repeats(layer, layers, count_earlier(cell))
        cell = layer.astype(np.int64) * places.height + place
    order = _row_finder(cell, layers.height, places.height)
    variables = {
        name: _column_variable(frame, name, order, name in amounts)
        for name in frame.columns
        if name not in names.values()
    }
    return Cube(places, layers, variables, frame.columns, order)


def _distinct(frame: pl.DataFrame, names: dict[str, str]) -> tuple[np.ndarray, KeyedTable]:
    """The place or layer of each row, and those in their order of appearance. Only they are read as keys."""
    labels = pl.DataFrame([frame[name] for name in frame.columns if name in names.values()])
    spelling, rows = groups_in_order(labels, labels.columns, frame.height)
    spelt = KeyedTable.of(labels[rows] if names else labels, len(rows), names, rows)
    if "station" in names and "lon" in names and "lat" in names:
        # A station that has moved stands where the table first gives its position.
        unplaced = (spelt.keys["lon"].is_null() | spelt.keys["lat"].is_null()).to_numpy()
    else:
        unplaced = np.zeros(len(rows), bool)
    group, first = groups_in_order(spelt.keys, place_roles(spelt.keys) or list(names))
    preferred = np.argsort(unplaced, kind="stable")[::-1]
    first[group[preferred]] = preferred
    return (spelling if len(first) == len(rows) else group[spelling]), spelt.take(first)


def _with_repeats(layer: np.ndarray, layers: KeyedTable, repeat: np.ndarray) -> tuple[np.ndarray, KeyedTable]:
    group, first = groups_in_order(pl.DataFrame({"layer": layer, REPEAT: repeat}), ["layer", REPEAT])
    return group, layers.take(layer[first]).with_keys([pl.Series(REPEAT, repeat[first])])


def _row_finder(cell: np.ndarray, height: int, width: int) -> Reader:
    if height * width <= _CELLS_PER_ROW * len(cell):
        matrix = grouping.row_in_each_slot(cell, height * width).reshape(height, width)
        return partial(_rows_in_matrix, matrix)
    rows = np.argsort(cell)
    return partial(_rows_by_search, cell[rows], rows, width)


def _rows_in_matrix(matrix: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return matrix[np.ix_(layers, places)]


def _rows_by_search(
    cells: np.ndarray, rows: np.ndarray, width: int, layers: np.ndarray, places: np.ndarray
) -> np.ndarray:
    wanted = np.add.outer(layers.astype(np.int64) * width, places)
    at = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
    return np.where(cells[at] == wanted, rows[at], -1)


def _values_of_rows(values: np.ndarray, order: Reader, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return values[order(layers, places)]


def _column_variable(frame: pl.DataFrame, name: str, order: Reader, is_amount: bool) -> Variable:
    values = read_values(frame, name)
    is_exact = values.dtype.is_float() or (values.dtype.is_numeric() and not _is_huge(values))
    if is_exact and role_of(name) != "terc_cat" and name != OBS_CAT:
        numbers = read_amounts(frame, name) if is_amount else values.cast(pl.Float64).to_numpy()
        variable = Variable(order, values.dtype, noise=noise_among(numbers))
    else:
        # Equal labels get the same position, so that they can be compared.
        position = np.arange(len(values)) if values.dtype == pl.Object else first_equal(values)
        numbers = np.where(values.is_null().to_numpy(), np.nan, position)
        variable = Variable(order, values.dtype, values)
    padded = np.append(numbers, np.nan)  # what row -1 reads
    return replace(variable, read=partial(_values_of_rows, padded, order), name=name)


def _is_huge(values: pl.Series) -> bool:
    return bool((values.cast(pl.Float64).abs() >= _LARGEST_EXACT).any())
