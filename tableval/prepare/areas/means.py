"""A value for each district or country, from a table, from files or from a job."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import PathLike, Table
from tableval.core.log import collecting
from tableval.core.public import public
from tableval.io.limits import check_memory
from tableval.io.sources import Source, load, open_sources
from tableval.model.columns import SPACE, Names, find_dimensions, find_role, require_columns
from tableval.model.cube import Cube
from tableval.model.job import Job
from tableval.model.units import UNITS_SUFFIX
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.alignment.systems import split_by_grid
from tableval.prepare.areas.averaging import Areas, refuse_categories
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.areas.sides import average_pairs, average_table
from tableval.prepare.table_cube import table_cube
from tableval.prepare.values import amount_columns

_BYTES_PER_VALUE = 12
_Files = Sequence[PathLike] | Mapping[str, Any] | list[Source]


@overload
def area_mean(df: Job, shapes: Shapes, *, name: str | None = None) -> Job: ...  # type: ignore[overload-overlap]
@overload
def area_mean(df: Table | _Files, shapes: Shapes, *, name: str | None = None) -> pl.DataFrame: ...
@public()
def area_mean(df: Table | _Files, shapes: Shapes, *, name: str | None = None) -> pl.DataFrame | Job:
    """Average amounts over each region, for each period, system and member.

    A grid cell counts by the area that it shares with the region, so a region smaller than a cell has a value. The
    stations in a region count equally. A mean is null if over half of the region's area, or of its stations, is
    missing; area outside the grid is missing. Regions may overlap. Where a gauge or cell is missing in some years, the
    mean allows for its usual level at that time of year, so that it does not jump when the gauge opens or closes.

    In a job, and in a table with `pred` and `obs`, both sides are averaged over the places where both have a value.
    Two separate calls cannot know that the observations lack the sea, say. So align first, and average the job.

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
    areas = Areas.of(shapes, name)
    return means_of_job(df, areas) if isinstance(df, Job) else means_of(open_sources(df), areas)


def means_of(sources: Sequence[Source], areas: Areas, f: Names = None, o: Names = None) -> pl.DataFrame:
    """`f` and `o` name the forecasts and the observations of a paired table, where they lack the usual names."""
    tables = []
    for source in sources:
        for cube in split_by_grid(_cube(source)):
            means = average_table(cube, areas, *_paired_columns(cube, f, o))
            count = means.places.height * means.layers.height
            remedy = "Use fewer regions or periods, or average a job from align(lazy=True)."
            check_memory(count * len(means.columns) * _BYTES_PER_VALUE, f"The means have {count:,} rows", remedy)
            stated = {name + UNITS_SUFFIX: units for name in means.variables if (units := source.units.get(name))}
            tables.append(means.rows().with_columns(pl.lit(units).alias(name) for name, units in stated.items()))
    return pl.concat(tables, how="diagonal_relaxed")


def _paired_columns(cube: Cube, f: Names, o: Names) -> tuple[list[str], str | None]:
    """Beside observations, every other amount is a forecast, unless the forecasts are named."""
    numbers = {name: variable.dtype for name, variable in cube.variables.items() if variable.labels is None}
    amounts = amount_columns(pl.DataFrame(schema=numbers))

    def named(names: Names, argument: str, role: str) -> list[str]:
        found = require_columns(cube.columns, names, argument) or [find_role(amounts, role) or ""]
        return [name for name in found if name in numbers]

    forecasts, observed = named(f, "f", "pred"), named(o, "o", "obs")
    forecasts = forecasts or [name for name in amounts if name not in observed]
    observed = observed or [name for name in amounts if name not in forecasts]
    return (forecasts, observed[0]) if forecasts and len(observed) == 1 else ([], None)


def _cube(source: Source) -> Cube:
    refuse_categories(source.degrees_of_freedom)
    if isinstance(source.data, Cube):
        refuse_categories(name for name, variable in source.data.variables.items() if variable.kind == "probability")
        return source.data.keyed()
    frame = load(source.data)
    return table_cube(frame, amount_columns(frame))


def means_of_job(job: Job, areas: Areas) -> Job:
    """Both sides are averaged over the job's own places. Terciles are planned by period alone, so that plan stands."""
    source = job.source
    if not isinstance(source, Alignment):
        raise TablevalError(
            "Calibrated and multi-model forecasts cannot be averaged over an area, because their probabilities are "
            "those of single places. Average first, as in calibrate(area_mean(job, shapes))."
        )
    of_places = [kept for kept in job.selection if set(kept.columns) <= set(source.places.columns)]
    selection = tuple(kept for kept in job.selection if not any(kept is other for other in of_places))
    dimensions = [*(name for kept in selection for name in kept.columns), *(n for one in job.labels for n in one.on)]
    if names := find_dimensions(dimensions, SPACE):
        raise TablevalError(
            f"The job has labels or a filter by {show_list(names)}, which a mean over areas does not have. "
            "Average first, and then use join or filter."
        )
    for kept in of_places:
        source = source.narrowed(kept)
    with collecting() as messages:
        pairs = average_pairs(source.pairs, list(source.contents.amounts), areas, source.chosen)
    source = replace(source, pairs=pairs, chosen=pairs.forecast.every_place, places=pairs.forecast.places.frame)
    job = replace(job.with_source(source), selection=selection)
    job.record(messages)
    return job
