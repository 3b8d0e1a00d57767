"""Both sides at the same places."""

from dataclasses import replace

import numpy as np
import polars as pl

from tableval.core.language import Text
from tableval.core.log import Step, emit, log_step, warn
from tableval.model.cube import Cube
from tableval.model.keys import KeyedTable
from tableval.prepare.alignment.variables import SIDES
from tableval.prepare.regridding import Method, Places, default_method, has_positions, move

METHOD_NAMES = {
    "area": Text("area-weighted means"),
    "bilinear": Text("bilinear interpolation"),
    "nearest": Text("the nearest cell"),
}


class PlacesMatched(Step):
    """What was regridded, or that nothing had to be."""


def match_places(forecast: Cube, observed: Cube, categories: bool, method: Method | None) -> tuple[Cube, Cube]:
    """A grid goes to stations or to the coarser grid, unless the observations are `categories`."""
    if "station" in forecast.names and "station" in observed.names:
        log_step(Text("Matched the stations by their ids."))
        return forecast, observed
    if not (has_positions(forecast.places) and has_positions(observed.places)):
        return forecast, observed
    ours, theirs = Places.of(forecast.places, "The forecast"), Places.of(observed.places, "The observed table")
    if ours.grid is None and theirs.grid is None:
        ours, theirs = ours.as_grid_beside(theirs), theirs.as_grid_beside(ours)
    if ours.grid is None and theirs.grid is None:
        return forecast, observed
    if ours.grid and theirs.grid and ours.grid.coincides_with(theirs.grid):
        emit(
            PlacesMatched(
                Text("Both tables are on the same {grid:grid}, so neither was regridded."), grid=ours.grid.steps
            )
        )
        return forecast, observed
    if ours.grid and (theirs.grid is None or categories or ours.grid.is_finer_than(theirs.grid)):
        if theirs.grid and theirs.grid.is_finer_than(ours.grid):
            log_step(Text("Kept the observations on their finer grid, because their categories cannot be averaged."))
        return _move(forecast, ours, theirs, method, "pred"), observed
    # Interpolated amounts could contradict the category that comes with them.
    return forecast, _move(observed, theirs, ours, "nearest" if categories else method, "obs")


def sharpen_positions(forecast: Cube, observed: KeyedTable, partner: np.ndarray) -> Cube:
    """Some forecast files round their stations to whole degrees, which can put them at sea or in another country."""
    places, matched = forecast.places, partner >= 0
    if not all("station" in side.names and has_positions(side) for side in (places, observed)):
        return forecast
    exact, rounded = observed.keys["lon", "lat"][partner[matched]], places.keys["lon", "lat"].filter(matched)
    if exact.null_count().sum_horizontal().item() or exact.n_unique() <= rounded.n_unique():
        return forecast
    log_step(Text("Took the stations' positions from the observations, because the forecast rounds them."))
    sharp = [places.keys[role].clone().scatter(np.flatnonzero(matched), exact[role]) for role in ("lon", "lat")]
    frame = places.frame.with_columns(values.alias(places.names[values.name]) for values in sharp)
    return replace(forecast, places=KeyedTable(frame, places.names, places.keys.with_columns(pl.DataFrame(sharp))))


def _move(cube: Cube, origin: Places, target: Places, method: Method | None, side: str) -> Cube:
    method = method or default_method(origin, target)
    moved, steps = move(cube, origin, target, method), target.grid.steps if target.grid else None
    assert origin.grid is not None
    fields = {"origin": origin.grid.steps, "target": steps, "places": target.table.height}
    emit(PlacesMatched(_regridded(side, target), **fields, method=METHOD_NAMES[method]))
    if moved.dropped:
        text = Text("Set aside {columns:list} of the {side}, which cannot be averaged.")
        log_step(text, side=SIDES[side], columns=moved.dropped)
    if moved.partial.any():
        text = Text("At the edge of the {side}, the means of {cells:cells} cover only a part.")
        log_step(text, side=SIDES[side], cells=int(moved.partial.sum()))
    # Forecast places that the observations miss are counted with the unmatched forecasts.
    if moved.outside.height and side == "pred":
        _say_left_out(moved.outside, are_points=not steps)
    return moved.cube


def _regridded(side: str, target: Places) -> Text:
    if side == "pred":
        if target.grid:
            return Text("Regridded the forecast from a {origin:grid} to the observations' {target:grid} by {method}.")
        if "station" in target.table:
            return Text(
                "Regridded the forecast from a {origin:grid} to the observations' {places:stations} by {method}."
            )
        return Text("Regridded the forecast from a {origin:grid} to the observations' {places:points} by {method}.")
    if target.grid:
        return Text("Regridded the observations from a {origin:grid} to the forecast's {target:grid} by {method}.")
    if "station" in target.table:
        return Text("Regridded the observations from a {origin:grid} to the forecast's {places:stations} by {method}.")
    return Text("Regridded the observations from a {origin:grid} to the forecast's {places:points} by {method}.")


def _say_left_out(outside: pl.DataFrame, are_points: bool) -> None:
    count, example = outside.height, outside.row(0, named=True)
    text = Text(
        "Left out {count:,} observed place beyond the forecast's grid, at {example:row}.",
        "Left out {count:,} observed places beyond the forecast's grid, such as {example:row}.",
    )
    log_step(text, count=count, example=example)
    if are_points:
        text = Text(
            "Left out {count:,} observed station beyond the forecast's grid or with no position: {example:row}.",
            "Left out {count:,} observed stations beyond the forecast's grid or with no position, such as "
            "{example:row}.",
        )
        warn(text, count=count, example=example)
