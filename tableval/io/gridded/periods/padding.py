"""Cells that hold nothing, and are only there because an array must be a box."""

import numpy as np
import xarray as xr

from tableval.io.gridded.periods.moments import each, of_objects


def are_empty(values: xr.DataArray, along: xr.Variable, cells: np.ndarray) -> bool:
    """Whether every value is missing in these cells of `along`, which are counted flat."""
    for cell in cells:
        at = dict(zip(along.dims, np.unravel_index(cell, along.shape), strict=True))
        part = values.variable.isel(at, missing_dims="ignore").to_base_variable()
        if not xr.decode_cf(xr.Dataset({"part": part}), decode_times=False)["part"].isnull().all():
            return False
    return True


def without_empty(values: xr.DataArray, periods: xr.Variable, member: xr.DataArray | None) -> xr.Variable:
    """Each member of a lagged ensemble has values for only one of the starts."""
    if member is not None:
        periods = each(lambda period, _: period, periods, member.variable.to_base_variable())
    kept = periods.values.copy()
    for cell, period in enumerate(periods.values.flat):
        if period is not None and are_empty(values, periods, np.array([cell])):
            kept.flat[cell] = None
    return of_objects(periods.dims, kept)
