"""Any dataset as a long table."""

import contextlib
import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from tableval.core.errors import TablevalError
from tableval.io.gridded.keys import read_keys
from tableval.io.gridded.roles import choose_variables, role_in
from tableval.io.gridded.rows import Rows, as_series
from tableval.io.gridded.stored_tables import is_from_a_table, restore_table
from tableval.io.selection import Selection
from tableval.io.shared_columns import (
    as_fractions,
    category_names,
    check_climatology,
    keys_first,
    typical_total,
    without_stray_fill,
)
from tableval.schema.columns import TERCILES, find_terciles, role_of

_TERCILE_LABELS = (r"below.*|bn?|lower.*", r"(near.?)?normal|nn?|middle.*", r"above.*|an?|upper.*")
# What the NetCDF library leaves in cells that were never written.
_UNWRITTEN = 9.969209968386869e36


def dataset_to_table(dataset: xr.Dataset, selection: Selection, source: Path | str) -> pl.DataFrame:
    if is_from_a_table(dataset):
        return restore_table(dataset, selection, source)
    dataset = _without_repeated_meridian(dataset)
    variables = choose_variables(dataset, _stored_names(dataset, selection.variables), source)
    main = variables[0]
    if not main.size:
        raise TablevalError(f"{source} holds no values: {main.name!r} has the dimensions {dict(main.sizes)}.")
    category = _category_dimension(dataset, main)
    dims = [dim for dim in main.dims if dim != category]
    keys = read_keys(dataset, main, dims, source)
    rows = Rows({dim: main.sizes[dim] for dim in dims}, keys, selection, source)
    rows.check_size(sum(variable.sizes.get(category, 1) for variable in variables))

    columns = {name: rows.key(key) for name, key in keys.items()}
    several = sum(category in variable.dims for variable in variables) > 1
    for variable in variables:
        if category in variable.dims:
            read = _categories(variable, category, rows, several)
        else:
            read = {str(variable.name): _values(variable, rows)}
        columns |= {f"{name}_value" if name in columns else name: values for name, values in read.items()}
    table = pl.DataFrame([values.alias(name) for name, values in columns.items()])
    if terciles := find_terciles(table.columns):
        table = as_fractions(table, terciles).rename(dict(zip(terciles, TERCILES, strict=True)))
    if category is not None and "clim_prob" in dataset.variables and dataset["clim_prob"].dims == (category,):
        check_climatology(dataset["clim_prob"].to_numpy().tolist(), source)
    return keys_first(table)


def _without_repeated_meridian(dataset: xr.Dataset) -> xr.Dataset:
    for name, index in dataset.indexes.items():
        is_axis = name in dataset.dims and len(index) > 2 and index.dtype.kind in "fiu"
        if is_axis and role_in(dataset, name) == "lon" and np.isclose(abs(index[-1] - index[0]), 360):
            return dataset.isel({name: slice(-1)})
    return dataset


def _stored_names(dataset: xr.Dataset, wanted: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """`below`, `normal` and `above` may be asked for where they are one variable's categories."""
    stored = {str(name).casefold() for name in dataset.data_vars}
    if wanted is None or not (implied := {name for name in wanted if role_of(name) in TERCILES} - stored):
        return wanted
    owners = [
        str(name) for name, found in dataset.data_vars.items() if found.ndim > 1 and _category_dimension(dataset, found)
    ]
    return tuple(owners[0] if name in implied and len(owners) == 1 else name for name in wanted)


def _category_dimension(dataset: xr.Dataset, variable: xr.DataArray) -> Hashable | None:
    for dim, size in variable.sizes.items():
        if (1 < size <= 100 and role_in(dataset, dim) == "category") or (size == 3 and _tercile_order(variable[dim])):
            return dim
    return None


def _tercile_order(labels: xr.DataArray) -> list[int] | None:
    texts = [str(label).strip() for label in as_series(labels.to_numpy())]
    order = [at for pattern in _TERCILE_LABELS for at, text in enumerate(texts) if re.fullmatch(pattern, text, re.I)]
    return order if sorted(order) == [0, 1, 2] and len(texts) == 3 else None


def _categories(variable: xr.DataArray, dim: Hashable, rows: Rows, prefixed: bool) -> dict[str, pl.Series]:
    """A column for each category, the lowest first."""
    labels = as_series(variable[dim].to_numpy())
    order = labels.arg_sort().to_list() if labels.dtype.is_numeric() else _tercile_order(variable[dim])
    own_names = [f"{variable.name}_{label}".removesuffix(".0") for label in labels]
    table = pl.DataFrame({own_names[at]: _values(variable.isel({dim: at}), rows) for at in order or range(len(labels))})
    total = typical_total(table, table.columns)
    # Tercile limits and the like lie on categories too.
    if order and (total is None or 0.9 < total < 1.1 or 90 < total < 110):
        table = as_fractions(table, table.columns)
        table.columns = category_names(len(labels), f"{variable.name}_" if prefixed else "")
    return table.to_dict()


def _values(variable: xr.DataArray, rows: Rows) -> pl.Series:
    array = rows.array(variable.variable)
    values = as_series(array).alias(str(variable.name))
    if array.dtype.kind not in "fi":
        return values
    fills = [_UNWRITTEN] if array.dtype.kind == "f" else []
    # xarray misses a fill value that is text, or of another precision than the data.
    is_packed = {"scale_factor", "add_offset"} & variable.encoding.keys()
    for attributes in (variable.attrs, {} if is_packed else variable.encoding):
        for name in ("_FillValue", "missing_value", "missing"):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                fills.extend(np.ravel(attributes[name]).astype(float))
    for fill in fills:
        if np.isfinite(fill) and (found := np.isclose(array, np.float64(fill), rtol=1e-6, atol=0)).any():
            values = values.clone().scatter(np.flatnonzero(found), None)
    return without_stray_fill(values, rows.source)
