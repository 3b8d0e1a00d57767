"""A value for each district or country, from a table, from files or from a job."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Table
from tableval.core.log import collecting
from tableval.core.public import public
from tableval.core.tiles import Tiled
from tableval.io.gridded.labelled import LabelledArray
from tableval.io.limits import check_memory
from tableval.io.sources import Source, load, open_sources
from tableval.model.cube import Cube, Reader, read_slots
from tableval.model.keys import KeyedTable
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.alignment.systems import split_by_grid
from tableval.prepare.alignment.variables import SIDES
from tableval.prepare.areas.averaging import Areas, refuse_categories
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.table_cube import array_cube, table_cube
from tableval.prepare.values import amount_columns
from tableval.schema.units import UNITS_SUFFIX

_BYTES_PER_VALUE = 12
_Files = Sequence[PathLike] | Mapping[str, Any] | list[Source]


@overload
def area_mean(df: Alignment, shapes: Shapes, *, name: str | None = None) -> Alignment: ...  # type: ignore[overload-overlap]
@overload
def area_mean(df: Table | _Files, shapes: Shapes, *, name: str | None = None) -> pl.DataFrame: ...
@public()
def area_mean(df: Table | _Files, shapes: Shapes, *, name: str | None = None) -> pl.DataFrame | Tiled:
    """Average amounts over each region, for each period, system and member.

    A grid cell counts by the area that it shares with the region, so a region smaller than a cell has a value. The
    stations in a region count equally. A mean is null if over half of the region's area, or of its stations, is
    missing; area outside the grid is missing. Regions may overlap.

    Categories and probabilities are refused, because their mean is not the category or probability of the region's
    own amount. Average the amounts, and let `align` make the terciles.

    Args:
        df: A long table; a file, or a folder, pattern or list of files; or a job from `align(lazy=True)`.
        shapes: Polygons, as for `add_region`, or `"country"` for the bundled borders.
        name: The attribute that names each region, as for `add_region`.

    Returns:
        A table with `region` (or `country`) in place of the places, and the mean of each column of numbers. Where a
        file states units, a column such as `precip_units` keeps them for `align`. A job gives a job, whose terciles
        are made from the means.

    Examples:
    >>> grid = pl.DataFrame({"lon": [36, 37, 36, 37], "lat": [0, 0, 1, 1], "rain": [10, 20, 30, 40]})
    >>> outline = [[36.2, 0.0], [36.6, 0.0], [36.6, 0.3], [36.2, 0.3], [36.2, 0.0]]
    >>> area_mean(grid, {"type": "Polygon", "coordinates": [outline]}).with_columns(pl.col("rain").round(6)).rows()
    [('Region 1', 12.5)]
    """
    if isinstance(df, Tiled) and not isinstance(df, Alignment):
        raise TablevalError(
            "Calibrated and multi-model forecasts cannot be averaged over an area, because their probabilities are "
            "those of single places. Average first, as in calibrate(area_mean(job, shapes))."
        )
    areas = Areas.of(shapes, name)
    return _of_job(df, areas) if isinstance(df, Alignment) else means_of(open_sources(df), areas)


def means_of(sources: Sequence[Source], areas: Areas) -> pl.DataFrame:
    tables = []
    for source in sources:
        for cube in split_by_grid(_cube(source)):
            means = areas.weights(cube.places).average(cube)
            count = means.places.height * means.layers.height
            remedy = "Use fewer regions or periods, or average a job from align(lazy=True)."
            check_memory(count * len(means.columns) * _BYTES_PER_VALUE, f"The means have {count:,} rows", remedy)
            stated = {name + UNITS_SUFFIX: units for name in means.variables if (units := source.units.get(name))}
            tables.append(means.rows().with_columns(pl.lit(units).alias(name) for name, units in stated.items()))
    return pl.concat(tables, how="diagonal_relaxed")


def _cube(source: Source) -> Cube:
    refuse_categories(source.degrees_of_freedom)
    if isinstance(source.data, LabelledArray):
        refuse_categories(name for name, variable in source.data.variables.items() if variable.certainty)
        return array_cube(source.data, {})
    frame = load(source.data)
    return table_cube(frame, amount_columns(frame))


def _of_job(job: Alignment, areas: Areas) -> Alignment:
    """Both sides are averaged over the job's own places. Terciles are planned by period alone, so that plan stands."""
    pairs = job.pairs
    sides = dict(zip(SIDES, (pairs.forecast, pairs.observed), strict=True))
    refuse_categories(
        name for side, own in sides.items() if side not in job.variables.amounts for name in own.variables
    )
    places = pairs.forecast.places
    if "lon" not in places.names:  # stations whose positions only the observations have
        places = pairs.observed.places.take(pairs.partner_place.clip(0))
    # A place without observations would put another area into the forecast's mean.
    chosen = job.chosen[pairs.partner_place[job.chosen] >= 0]
    with collecting() as events:
        weights = areas.weights(places, chosen)
        forecast = weights.average(pairs.forecast)
        observed = weights.average(_at_partners(pairs.observed, places, pairs.partner_place))
    pairs = replace(pairs, forecast=forecast, observed=observed, partner_place=forecast.every_place)
    job = replace(job, pairs=pairs, chosen=forecast.every_place, places=forecast.places.frame, told=list(job.told))
    for event in events:
        job.tell(event)
    return job


def _at_partners(observed: Cube, places: KeyedTable, partner: np.ndarray) -> Cube:
    """The observations, numbered by the forecast's places."""
    variables = {
        name: replace(own, read=partial(_read_partners, own.read, partner, np.nan))
        for name, own in observed.variables.items()
    }
    order = observed.order and partial(_read_partners, observed.order, partner, -1)
    return replace(observed, places=places, variables=variables, order=order)


def _read_partners(
    read: Reader, partner: np.ndarray, absent: float, layers: np.ndarray, places: np.ndarray
) -> np.ndarray:
    return read_slots(read, layers, partner[places], absent)
