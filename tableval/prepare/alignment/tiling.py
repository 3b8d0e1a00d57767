"""Cutting an alignment into tiles that fit in memory, and that read each file about once."""

import math
from collections.abc import Collection

import numpy as np
import polars as pl

from tableval.engine.partitions import part_rows
from tableval.model.climatology import Timeline
from tableval.model.columns import MODELS, SPACE
from tableval.model.keys import KeyedTable, present
from tableval.model.months import season_months
from tableval.prepare.alignment.pairs import Pairs

# Against a row of a table: a member takes a third of the room, and a case about the same.
_MEMBERS_PER_ROW = 3


def find_targets(cases: KeyedTable, targets: Timeline) -> list[np.ndarray]:
    """The cases of each target, by system and year. Those of one start follow each other."""
    keys = cases.keys.with_columns(target=targets.series, year=targets.year)
    keys = keys.with_columns(start=_start_months(keys))
    keys = keys.with_columns(pl.col("start").min().over("target"), target=pl.col("row").min().over("target"))
    keys = keys.sort("start", "target", *present(keys, (*MODELS, "year", "date")), maintain_order=True)
    return np.split(keys["row"].to_numpy().astype(int), np.flatnonzero(np.diff(keys["target"].to_numpy())) + 1)


def cut_tiles(
    pairs: Pairs,
    targets: list[np.ndarray],
    places: int,
    together: Collection[str] = (),
    at_least: int = 1,
    most: int | None = None,
) -> list[tuple[list[np.ndarray], np.ndarray]]:
    """Each tile's targets and places. Whole maps are kept as long as they fit, because files are stored by map."""
    weight = max(pairs.members.shape[1], _MEMBERS_PER_ROW) * places
    most = min(most or part_rows() * _MEMBERS_PER_ROW, math.ceil(weight * pairs.cases.height / at_least))
    if set(together) - {*MODELS, *SPACE}:
        groups = [targets]
    else:
        groups = _group_by_start(targets, _start_months(pairs.cases.keys).to_numpy(), weight, most)
    tiles = []
    for group in groups:
        pieces = 1 if set(together) & set(SPACE) else math.ceil(sum(map(len, group)) * weight / most)
        tiles += [(group, some) for some in np.array_split(np.arange(places), min(pieces, places))]
    return tiles


def _group_by_start(targets: list[np.ndarray], starts: np.ndarray, weight: int, most: int) -> list[list[np.ndarray]]:
    """Runs of targets of at `most` so many values, at `weight` for each case. Another start joins only if all fits."""
    values_of_start = np.bincount(starts) * weight
    groups: list[list[np.ndarray]] = [[]]
    size, previous_start = 0, None
    for cases in targets:
        start, values = starts[cases[0]], len(cases) * weight
        needed = values if start == previous_start else values_of_start[start]
        if groups[-1] and size + needed > most:
            groups.append([])
            size = 0
        groups[-1].append(cases)
        size, previous_start = size + values, start
    return groups


def _start_months(keys: pl.DataFrame) -> pl.Series:
    """The month in which each case's forecast starts, counted from 0; 0 where that is not known."""
    if "season" in keys:
        firsts = {season: (season_months(season) or [1])[0] for season in keys["season"].drop_nulls().unique()}
        month = keys["season"].replace_strict(firsts, default=1, return_dtype=pl.Int64) if firsts else None
    else:
        month = keys.get_column("month", default=None)
    if month is None or "lead_time" not in keys or not keys["lead_time"].dtype.is_integer():
        return pl.zeros(keys.height, pl.Int64, eager=True)
    return ((month.cast(pl.Int64) - 1 - keys["lead_time"].cast(pl.Int64)) % 12).fill_null(0)
