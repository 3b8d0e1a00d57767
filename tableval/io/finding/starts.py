"""Forecasts with a file for each start, which hold the times that are forecast but not the start."""

from datetime import datetime
from itertools import pairwise
from pathlib import Path

import polars as pl

from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.finding.dated_names import UnclearName, period_in_name
from tableval.model.calendars import month_count
from tableval.model.cube import Cube

_STARTS_FROM_NAMES = Text("The forecasts in {source} overlap, and the date in each file's name was taken as its start.")


def with_named_starts(arrays: list[Cube], source: str) -> list[Cube]:
    """Overlapping ensembles get `lead_time`, if each begins at the date in its name or within a step of it."""
    starts, leads = [], []
    for array in arrays:
        is_ensemble = "member" in array.layers.frame and "lead_time" not in array.layers.frame
        if not is_ensemble or not (start := _start(array)) or (lead := _leads(array.layers.frame, start)) is None:
            return arrays
        starts.append(start)
        leads.append(lead)
    firsts = {lead.min() for lead in leads}
    if len(firsts) > 1 or not 0 <= firsts.pop() <= 1 or not _overlap(arrays, starts):  # type: ignore[operator]
        return arrays
    log_step(_STARTS_FROM_NAMES, source=source)
    dtype = pl.Int32 if all((lead % 1 == 0).all() for lead in leads) else pl.Float64
    return [
        array.relabelled(array.layers.frame.with_columns(lead_time=lead.cast(dtype)))
        for array, lead in zip(arrays, leads, strict=True)
    ]


def _start(array: Cube) -> datetime | None:
    try:
        found = period_in_name(Path(array.origin.name).name)
    except UnclearName:
        return None
    return None if not found or found.part or found.period.vague or found.period.months > 1 else found.period.start


def _leads(layers: pl.DataFrame, start: datetime) -> pl.Series | None:
    if "date" in layers:
        return (layers["date"].cast(pl.Datetime) - start).dt.total_minutes() / 1440
    if "year" in layers and "month" in layers:
        return layers["year"] * 12 + layers["month"] - 1 - month_count(start)
    return None


def _overlap(arrays: list[Cube], starts: list[datetime]) -> bool:
    """Whether a file reaches beyond the first time of the next. Parts of one long run may share their ends."""
    origin = min(starts)
    spans = set()
    for array in arrays:
        times = _leads(array.layers.frame, origin)
        assert times is not None
        spans.add((times.min(), times.max()))
    return any(one[0] < other[0] < one[1] < other[1] for one, other in pairwise(sorted(spans)))  # type: ignore[operator]
