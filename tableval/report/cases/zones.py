"""Whether the cases come from an outlook by zones, and whether its zones stay the same."""

import shapely

from tableval.model.job import Job
from tableval.prepare.alignment.job import zones_of


def regions_move(job: Job) -> bool:
    """Whether one name in `region` stands for different areas at different times."""
    if job.moving_region():
        return True
    if (zones := zones_of(job)) is None:
        return False
    parts = zones.table.with_row_index(" row").group_by("region", *zones.periods.columns).agg(" row")
    first: dict[str, shapely.Geometry] = {}
    for name, rows in parts.select("region", " row").rows():
        area = shapely.union_all(zones.shapes[rows])
        if not first.setdefault(name, area).equals(area):
            return True
    return False
