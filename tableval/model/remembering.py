"""A cube's values, kept once they have been made."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from tableval.model.cube import Cube, Reader

_MOST_VALUES = 2**25
# A read of fewer places than this share is not worth a read of all.
_LEAST_SHARE = 1 / 16


def remembered(cube: Cube, expected: np.ndarray) -> Cube:
    """For small values that are made of large ones, as monthly means on a coarse grid are of fine daily maps.

    Every tile would unpack the same parts of a file. So the `expected` layers are read together, on the first need.
    """
    shape = cube.layers.height, cube.places.height
    if cube.order is not None or len(expected) * shape[1] * len(cube.variables) > _MOST_VALUES:
        return cube  # a table is in memory already
    variables = {
        name: replace(variable, read=_Remembered(variable.read, shape[1], expected))
        for name, variable in cube.variables.items()
    }
    return replace(cube, variables=variables)


class _Remembered:
    def __init__(self, read: Reader, places: int, expected: np.ndarray) -> None:
        self._read, self._places, self._expected = read, places, expected
        self._maps: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy in another process may get only one tile.
        return _Remembered, (self._read, self._places, self._expected[:0])

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        with self._lock:
            if lacking := set(layers.tolist()) - self._maps.keys():
                wanted = np.array(sorted(lacking.union(self._expected.tolist()) - self._maps.keys()))
                has_room = (len(self._maps) + len(wanted)) * self._places <= _MOST_VALUES
                if has_room and len(places) >= _LEAST_SHARE * self._places:
                    self._maps.update(zip(wanted.tolist(), self._read(wanted, np.arange(self._places)), strict=True))
                    lacking.clear()
        if lacking or not len(layers):
            return self._read(layers, places)
        return np.array([self._maps[layer][places] for layer in layers.tolist()])
