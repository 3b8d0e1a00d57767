"""ERA5's `expver`: final values under 1 and the newest, provisional ones under 5. Together they are one record."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tableval.io.gridded.fills import with_gaps

_NAME = "expver"


def as_one_experiment(dataset: xr.Dataset) -> xr.Dataset:
    if _NAME not in dataset.variables:
        return dataset
    if _NAME not in dataset.dims:
        return dataset.drop_vars(_NAME)
    numbers = [label.lstrip("0").removesuffix(".0") for label in dataset[_NAME].to_numpy().astype(str)]
    if sorted(numbers) != ["1", "5"]:
        return dataset
    final, provisional = (dataset.isel({_NAME: numbers.index(number)}, drop=True) for number in "15")
    merged = {}
    for name, array in final.data_vars.items():
        if _NAME in dataset[name].dims and array.dtype.kind in "fiu":
            lazy = indexing.LazilyIndexedArray(_FirstKnown(array.variable, provisional[name].variable))
            merged[name] = xr.Variable(array.dims, lazy, array.attrs, array.encoding)
    return final.assign(merged)


class _FirstKnown(BackendArray):
    def __init__(self, first: xr.Variable, second: xr.Variable) -> None:
        self.first, self.second = first, second
        self.shape = first.shape
        self.dtype = first.dtype.newbyteorder("=") if first.dtype.kind == "f" else np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        values = with_gaps(self.first[key])
        gaps = np.isnan(values)
        return np.where(gaps, with_gaps(self.second[key]), values) if gaps.any() else values
