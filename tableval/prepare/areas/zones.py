"""A table of polygons as zones, each with its period, its name and its probabilities."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.geo.features import GEOMETRY, from_wkb, has_geometry, polygons_of
from tableval.io.sources import Source, load
from tableval.model.keys import KeyedTable, groups_in_order, name_dimensions, without
from tableval.prepare.areas.shapes import read_features
from tableval.prepare.areas.zone_probabilities import Classes, read_probabilities
from tableval.schema.columns import SPACE, TERCILES, Names, find_dimensions
from tableval.schema.names import fold

_NAME = re.compile(r"(region|regiao|zone|zona)?(name|nom|nome|nombre)?")
_NUMBER = re.compile(r"(region|zone|zona)(id|no|nr|num|number|code)|id|fid|gid|objectid")


@dataclass(frozen=True, eq=False)
class Zones:
    """An outlook as it was published. A job that `align` made of one keeps it, as `job.zones`."""

    # A row for each polygon: its period and system, `region`, and the three fractions, null where it has no forecast.
    table: pl.DataFrame
    shapes: np.ndarray  # a shapely MultiPolygon in degrees for each row

    @property
    def periods(self) -> pl.DataFrame:
        """The columns that say which map a row is on. There may be none."""
        return without(self.table, ["region", *TERCILES])

    @property
    def probabilities(self) -> np.ndarray:
        return self.table.select(TERCILES).to_numpy()

    @classmethod
    def joined(cls, several: Sequence["Zones"]) -> "Zones":
        table = pl.concat([zones.table for zones in several], how="diagonal_relaxed")
        return cls(table, np.concatenate([zones.shapes for zones in several]))


def holds_zones(data: Any) -> bool:
    """Stations that come with their points are no zones."""
    if not isinstance(data, pl.DataFrame | pl.LazyFrame) or not has_geometry(schema := data.collect_schema()):
        return False
    if not find_dimensions(schema.names(), ("station", "lon")):
        return True
    first = collect(data.lazy().select(GEOMETRY).drop_nulls().head(1)).to_series().to_list()
    return any(shape.area for shape in from_wkb(first, "The zones"))


def refuse_classes(classes: Classes | None) -> None:
    if classes is not None:
        raise TablevalError(
            "classes= is for an outlook by zones, but the forecast has no polygons. Leave it out.",
            arguments=["classes"],
        )


def read_zones(data: pl.DataFrame | pl.LazyFrame, f: Names, classes: Classes | None, by: Sequence[str] = ()) -> Zones:
    """`by` are columns that tell maps apart, besides the periods and systems."""
    import shapely

    table = load(data, "The outlook")
    features = read_features(table.select(GEOMETRY).with_row_index("row"))
    # Points and lines are a map's labels and rivers.
    if not (features := [feature for feature in features if feature.geometry.area]):
        raise TablevalError("The outlook holds lines or points, which enclose no place. Give a layer of polygons.")
    table = table[[feature.attributes["row"] for feature in features]]
    parts, owner = polygons_of([feature.geometry for feature in features])

    dimensions = {role: name for role, name in name_dimensions(table).items() if role not in (*SPACE, "member")}
    periods = [table[name] for name in dict.fromkeys([*dimensions.values(), *by]) if name != "region"]
    attributes = without(table, [GEOMETRY, *dimensions.values()])
    probabilities, used = read_probabilities(attributes, f, classes)
    maps, _ = number_maps(pl.DataFrame(periods), table.height)
    names = np.empty(table.height, object)
    for rows in (np.flatnonzero(maps == number) for number in np.unique(maps)):
        names[rows] = _names([values.gather(rows) for values in without(attributes, used)], len(rows))
    fractions = (
        pl.Series(name, shares, nan_to_null=True) for name, shares in zip(TERCILES, probabilities.T, strict=True)
    )
    zones = pl.DataFrame([*periods, pl.Series("region", names.tolist(), pl.String), *fractions])
    return Zones(zones, shapely.multipolygons(parts, indices=owner))


def number_maps(periods: pl.DataFrame, height: int) -> tuple[np.ndarray, np.ndarray]:
    """The map of each row, however its period is spelt, and the first row of each map."""
    keyed = KeyedTable.of(periods, height)
    others = (values.alias(f"other{at}") for at, values in enumerate(without(periods, keyed.names.values())))
    keys = keyed.keys.hstack(list(others))
    return groups_in_order(keys, keys.columns[1:], height)


def _names(attributes: Sequence[pl.Series], count: int) -> list[str]:
    """For the zones of one map: their names, else a text or an id that tells them apart, else their numbers."""
    labels = {values.name: [_label(value) for value in values] for values in attributes}
    distinct = [name for name, held in labels.items() if len(set(held) - {""}) == count]
    named = [name for name, held in labels.items() if any(held) and fold(name) and _NAME.fullmatch(fold(name))]
    # A column `region` may hold the whole forum's name, beside a `zone` that says more.
    named.sort(key=lambda name: (-len(set(labels[name])), name.casefold() != "region"))
    texts = [values.name for values in attributes if values.dtype == pl.String and values.name in distinct]
    numbers = [name for name in distinct if _NUMBER.fullmatch(fold(name))]
    chosen = next((labels[name] for name in (*named, *texts, *numbers)), [""] * count)
    return [label or f"Region {number}" for number, label in enumerate(chosen, 1)]


def _label(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, float) and value % 1 == 0 else value).strip()


def split_zones(sources: Sequence[Source], f: Names, classes: Classes | None) -> tuple[Zones | None, list[Source]]:
    """The zones of all sources that have them, and the other sources."""
    others = [source for source in sources if not holds_zones(source.data)]
    if len(others) == len(sources):
        refuse_classes(classes)
        return None, others
    tables: list[Any] = [source.data for source in sources if holds_zones(source.data)]
    return Zones.joined([read_zones(table, f, classes) for table in tables]), others
