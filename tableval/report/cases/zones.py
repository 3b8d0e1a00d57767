"""Whether the cases come from an outlook by zones, and whether its zones stay the same."""

import polars as pl
import shapely

from tableval.io.opening import open_job
from tableval.model.job import Job
from tableval.prepare import add_region
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.areas.zones.reading import Zones

AREA = "area"  # holds the regions that were asked for, where `region` holds the zones


def zones_of(cases: pl.DataFrame | Job | None) -> Zones | None:
    return cases.source.zones if isinstance(cases, Job) and isinstance(cases.source, Alignment) else None


def add_areas(job: Job, shapes: Shapes, name: str | None) -> Job:
    """As `add_region`, which would replace the zones."""

    def change(places: pl.DataFrame) -> pl.DataFrame:
        return places.with_columns(
            add_region(places.drop("region", strict=False), shapes, name=name)["region"].alias(AREA)
        )

    return job.with_places(change)


def regions_move(cases: pl.DataFrame | Job) -> bool:
    """Whether one name in `region` stands for different areas at different times."""
    if open_job(cases).moving_region():
        return True
    if (zones := zones_of(cases)) is None:
        return False
    parts = zones.table.with_row_index(" row").group_by("region", *zones.periods.columns).agg(" row")
    first: dict[str, shapely.Geometry] = {}
    for name, rows in parts.select("region", " row").rows():
        area = shapely.union_all(zones.shapes[rows])
        if not first.setdefault(name, area).equals(area):
            return True
    return False
