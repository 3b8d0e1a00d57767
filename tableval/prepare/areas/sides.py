"""Means over areas in which forecasts and observations cover the same ground."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tableval.geo.grids import Grid, are_different_grids
from tableval.geo.overlaps import overlaps
from tableval.model.columns import DIMENSIONS, MODELS
from tableval.model.cube import Cube, at_partners
from tableval.model.keys import KeyedTable, groups_in_order, present
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.areas.averaging import Areas, AreaWeights, refuse_categories
from tableval.prepare.areas.gaps import READ_AT_ONCE, Gaps, SharedValues, Side
from tableval.prepare.regridding import LEAST_COVERAGE, Places, has_positions

# An observation is the same for every system and lead.
_OF_OBSERVATIONS = [role for role in DIMENSIONS if role not in (*MODELS, "lead_time")]
_FEWEST_LAYERS_SURVEYED = 24


def average_table(cube: Cube, areas: Areas, forecasts: Sequence[str], observed: str | None) -> Cube:
    """`forecasts` and `observed` name the columns that its rows pair, if it has such."""
    weights = areas.weights(cube.places)
    if observed is None:
        return weights.average(cube)
    cube = cube.without_repeats()
    keys, first = cube.layers.keys, cube.cases()[1]
    periods, firsts = groups_in_order(keys, present(keys, _OF_OBSERVATIONS))
    sides = [Side(cube.variables[name].read, first, periods[first]) for name in (observed, *forecasts)]
    shared = SharedValues.of(sides[0], sides[1:], len(firsts), weights.used)
    gaps = dict.fromkeys(forecasts, Gaps.of(keys, DIMENSIONS, shared, periods))
    gaps[observed] = Gaps.of(keys, _OF_OBSERVATIONS, shared, periods)
    return weights.only_at(shared.is_covered).average(cube, gaps)


def average_pairs(pairs: Pairs, amounts: Sequence[str], areas: Areas, chosen: np.ndarray) -> Pairs:
    """Both sides over the `chosen` places. `amounts` has `pred` and `obs`, where these are amounts."""
    for side, cube in (("pred", pairs.forecast), ("obs", pairs.observed)):
        refuse_categories([] if side in amounts else cube.variables)
    places = pairs.forecast.places
    if "lon" not in places.names:  # stations whose positions only the observations have
        places = pairs.observed.places.take(pairs.partner_place.clip(0))
    weights = areas.weights(places, chosen[pairs.partner_place[chosen] >= 0])
    forecast, observed = (
        pairs.forecast.without_repeats(),
        _by_forecast_places(pairs.observed, places, pairs.partner_place),
    )

    paired, periods = pairs.partner_layer >= 0, observed.every_layer
    forecast_side = Side(pairs.forecast.variables["pred"].read, pairs.members[paired, 0], pairs.partner_layer[paired])
    observed_side = Side(observed.variables["obs"].read, periods, periods)
    shared = SharedValues.of(observed_side, [forecast_side], len(periods), weights.used)
    weights = weights.only_at(shared.is_covered)
    forecast_gaps = Gaps.of(forecast.layers.keys, DIMENSIONS, shared, pairs.partner_layer[forecast.cases()[0]])
    forecast = weights.average(forecast, {"pred": forecast_gaps})
    observed = weights.average(observed, {"obs": Gaps.of(observed.layers.keys, DIMENSIONS, shared, periods)})
    return replace(pairs, forecast=forecast, observed=observed, partner_place=forecast.every_place)


def are_averaged_apart(cubes: Sequence[Cube], areas: Areas) -> bool:
    """Whether each side is averaged on a grid of its own. Otherwise they are paired place by place first."""
    return any(map(areas.are_places_of, cubes)) or are_different_grids(map(_grid_of, cubes))


def average_apart(
    systems: Sequence[Cube], observed: Cube, amounts: Sequence[str], areas: Areas
) -> tuple[list[Cube], Cube]:
    """Each side on its own grid, over the part of each area in which all have values. A side by area stays as it is."""
    sides = [("obs", observed), *(("pred", cube) for cube in systems)]
    cubes = [cube for _, cube in sides]
    averaged = [number for number, cube in enumerate(cubes) if not areas.are_places_of(cube)]
    for name, cube in (sides[number] for number in averaged):
        refuse_categories([] if name in amounts else cube.variables)
    weights = dict(zip(averaged, areas.weights_apart([cubes[number].places for number in averaged]), strict=True))
    if len(weights) > 1 and all(_grid_of(cubes[number]) for number in weights):
        gridded = [(*sides[number], weights[number]) for number in weights]
        weights = dict(zip(weights, _over_shared_ground(gridded, areas), strict=True))
    means = [weights[number].average(cube) if number in weights else cube for number, cube in enumerate(cubes)]
    return means[1:], means[0]


def _over_shared_ground(sides: Sequence[tuple[str, Cube, AreaWeights]], areas: Areas) -> list[AreaWeights]:
    """The areas are cut along the lines of all grids, and the pieces that any side lacks are left out."""
    grids = [grid for _, cube, _ in sides if (grid := _grid_of(cube))]
    has_values = [_places_with_values(cube, name, weights.used) for name, cube, weights in sides]
    if all(weights.is_whole(filled) for (_, _, weights), filled in zip(sides, has_values, strict=True)):
        return [weights for _, _, weights in sides]
    pieces = grids[0].cut_by(grids[1:])
    area, piece, share = overlaps(pieces, list(areas.shapes.values()))
    columns, is_shared = [], np.ones(len(piece), bool)
    for (_, cube, weights), grid, filled in zip(sides, grids, has_values, strict=True):
        cells = Places.of(cube.places, "A mean over areas").numbered_cells(grid)
        cells = pl.DataFrame({"source": weights.used}).with_row_index("column").filter(filled).join(cells, "source")
        holding = pl.Series(grid.locate(*pieces.centres_of(piece)))
        column = holding.replace_strict(cells["cell"], cells["column"], default=-1, return_dtype=pl.Int64).to_numpy()
        has_mean = np.bincount(area, share * (column >= 0), len(areas.shapes)) >= LEAST_COVERAGE
        is_shared &= (column >= 0) | ~has_mean[area]
        columns.append(column)
    narrowed = []
    for (_, _, weights), column in zip(sides, columns, strict=True):
        kept = is_shared & (column >= 0)
        narrowed.append(weights.with_links(area[kept], column[kept], share[kept]))
    return narrowed


def _places_with_values(cube: Cube, name: str, places: np.ndarray) -> np.ndarray:
    """Judged by layers from all over the record. A grid lacks the sea, or the land, in all of them."""
    count = min(cube.layers.height, max(_FEWEST_LAYERS_SURVEYED, READ_AT_ONCE // 4 // len(places)))
    layers = np.linspace(0, cube.layers.height - 1, count).astype(int)
    filled = np.count_nonzero(~np.isnan(cube.variables[name].read(layers, places)), axis=0) > 0
    return filled | (not filled.any())


def _grid_of(cube: Cube) -> Grid | None:
    return Places.of(cube.places, "A mean over areas").grid if has_positions(cube.places) else None


def _by_forecast_places(observed: Cube, places: KeyedTable, partner: np.ndarray) -> Cube:
    """The observations, numbered by the forecast's places."""
    variables = {
        name: replace(variable, read=at_partners(variable.read, observed.every_layer, partner))
        for name, variable in observed.variables.items()
    }
    order = observed.order and at_partners(observed.order, observed.every_layer, partner, -1)
    return replace(observed, places=places, variables=variables, order=order)
