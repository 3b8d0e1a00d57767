"""Forecast systems that lie on different grids, brought to the same places and stacked."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import emit
from tableval.geo.grids import Grid, are_different_grids
from tableval.model.columns import DISTRIBUTION, MODELS
from tableval.model.cube import Cube, Reader, Variable, batches, order_by_layer, read_slots
from tableval.model.keys import KeyedTable, groups_in_order, place_roles, present
from tableval.model.spans import sorted_spans
from tableval.prepare.alignment.places import METHOD_NAMES, PlacesMatched
from tableval.prepare.joining import FORECAST_ROLES
from tableval.prepare.regridding import Method, Places, default_method, has_positions, move

_SYSTEM_REGRIDDED = Text(
    "Regridded {systems:list} from a {origin:grid} to the {places:places} of all systems by {method}."
)


def split_by_grid(cube: Cube) -> list[Cube]:
    """A table may stack systems that each have a grid of their own."""
    models = present(cube.layers.keys, MODELS)
    if not (models and cube.order and has_positions(cube.places)) or "station" in cube.names:
        return [cube]
    system, first = groups_in_order(cube.layers.keys, models)
    parts, grids = [], []
    for layers in (np.flatnonzero(system == number) for number in range(len(first))):
        runs = batches(layers, cube.places.height)
        places = np.flatnonzero(np.any([cube.has_row(run, cube.every_place).any(axis=0) for run in runs], axis=0))
        parts.append(cube.take(layers, places))
        grids.append(Grid.of(*parts[-1].places.keys["lon", "lat"].to_numpy().T))
    return parts if are_different_grids(grids) else [cube]


def onto_shared_places(systems: Sequence[Cube], observed: Cube, categories: bool, method: Method | None) -> list[Cube]:
    """The observations' stations, or else the coarsest grid of all, so that no value is interpolated twice."""
    if not all(has_positions(cube.places) and "station" not in cube.names for cube in systems):
        return list(systems)
    origins = [Places.of(cube.places, "The forecast") for cube in systems]
    targets = (
        [*origins, Places.of(observed.places, "The observed table")] if has_positions(observed.places) else origins
    )
    points = [places for places in targets if places.grid is None]
    if points:
        target = points[0]
    elif categories:
        target = targets[-1]
    else:
        target = max(targets, key=_cell_area)
    moved = []
    for cube, origin in zip(systems, origins, strict=True):
        if origin.grid and not (target.grid and origin.grid.coincides_with(target.grid)):
            how = method or default_method(origin, target)
            cube = move(cube, origin, target, how).cube
            fields = {"systems": _names(cube), "origin": origin.grid.steps, "places": target.table.height}
            emit(PlacesMatched(_SYSTEM_REGRIDDED, **fields, method=METHOD_NAMES[how]))
        moved.append(cube)
    return moved


def stack_systems(systems: Sequence[Cube]) -> Cube:
    """One cube with the layers of all, at the places of any. It keeps the columns of numbers that all have."""
    _check_alike(systems)
    # A system without a variance must not cost the others theirs.
    absent = Variable.constant(np.nan)
    stated = [name for name in DISTRIBUTION if any(name in cube.variables for cube in systems)]
    systems = [cube.with_variables({name: cube.variables.get(name, absent) for name in stated}) for cube in systems]
    labels = pl.concat([cube.places.keys.drop("row") for cube in systems], how="diagonal_relaxed")
    everywhere = KeyedTable.of(labels) if labels.width else KeyedTable.of(labels, len(systems))
    place, first = groups_in_order(everywhere.keys, place_roles(everywhere.keys))
    place_in_system = np.full((len(systems), len(first)), -1)
    for number, held in enumerate(np.split(place, np.cumsum([cube.places.height for cube in systems])[:-1])):
        place_in_system[number, held] = np.arange(len(held))
    layers = pl.concat([cube.layers.keys.select(list(cube.layers.names)) for cube in systems], how="diagonal_relaxed")
    layers = layers.with_columns(sorted_spans(layers[name]) for name in present(layers, ["days"]))
    if all(cube.layers.frame.schema.get(cube.names.get("date", "")) == pl.Date for cube in systems):
        layers = layers.cast({"date": pl.Date})
    starts = np.cumsum([0, *(cube.layers.height for cube in systems)])
    variables = {}
    for name, variable in systems[0].variables.items():
        if all(name in cube.variables and cube.variables[name].labels is None for cube in systems):
            read = partial(_read, [cube.variables[name].read for cube in systems], starts, place_in_system)
            variables[name] = replace(
                variable.computed(read), noise=max(cube.variables[name].noise for cube in systems)
            )
    order = partial(_order, [cube.has_row for cube in systems], starts, place_in_system)
    is_dense = (place_in_system >= 0).all() and not any(cube.order for cube in systems)
    columns = [*labels.columns, *layers.columns, *variables]
    return Cube(everywhere.take(first), KeyedTable.of(layers), variables, columns, None if is_dense else order)


def _read(
    readers: list[Reader],
    starts: np.ndarray,
    place_in_system: np.ndarray,
    layers: np.ndarray,
    places: np.ndarray,
    absent: float = np.nan,
) -> np.ndarray:
    system, block = np.searchsorted(starts, layers, "right") - 1, np.full((len(layers), len(places)), absent)
    for number in np.unique(system):
        rows = system == number
        block[rows] = read_slots(
            readers[number], layers[rows] - starts[number], place_in_system[number, places], absent
        )
    return block


def _order(
    readers: list[Reader], starts: np.ndarray, place_in_system: np.ndarray, layers: np.ndarray, places: np.ndarray
) -> np.ndarray:
    has_row = _read(readers, starts, place_in_system, layers, places, False)
    return order_by_layer(has_row, layers, places, place_in_system.shape[1])


def _cell_area(places: Places) -> float:
    return round(float(np.prod(places.grid.steps)), 6) if places.grid else 0


def _names(cube: Cube) -> list[str]:
    return [name for role in present(cube.layers.keys, MODELS) for name in cube.layers.keys[role].unique().sort()]


def _check_alike(systems: Sequence[Cube]) -> None:
    def traits(cube: Cube) -> list[str]:
        return [f"by {cube.periods.named_by}", *(name for name in FORECAST_ROLES if name in cube.variables)]

    for cube in systems[1:]:
        if traits(cube) != traits(systems[0]):
            one, other = (f"{show_list(_names(side))} ({', '.join(traits(side))})" for side in (systems[0], cube))
            raise TablevalError(
                f"The systems {one} and {other} differ in their periods or in what they forecast. Bring them to the "
                "same seasons with seasons=, or align each by itself.",
                arguments=["seasons"],
            )
