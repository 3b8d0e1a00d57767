"""A cube's values, kept once they have been made."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tableval.core.progress import track
from tableval.model.cube import Cube, Reader

_MOST_VALUES = 2**25
_STEPS_OF_PROGRESS = 8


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
        # A copy in another process may get only one tile, and reads just that.
        return partial, (self._read,)

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        with self._lock:
            if lacking := set(layers.tolist()) - self._maps.keys():
                self._remember(sorted(lacking.union(self._expected.tolist()) - self._maps.keys()))
        if not len(layers) or not self._maps.keys() >= set(layers.tolist()):
            return self._read(layers, places)
        return np.array([self._maps[layer][places] for layer in layers.tolist()])

    def _remember(self, layers: list[int]) -> None:
        if (len(self._maps) + len(layers)) * self._places > _MOST_VALUES:
            return
        runs = np.array_split(layers, min(len(layers), _STEPS_OF_PROGRESS))
        for run in track(runs, len(runs), "Reading the observations"):
            self._maps.update(zip(run.tolist(), self._read(run, np.arange(self._places)), strict=True))
