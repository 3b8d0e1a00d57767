"""Whether `region` belongs to the place. An outlook forum draws new zones each season, and then it does not."""

from collections.abc import Collection

import polars as pl

from tableval.core.frames import collect
from tableval.model.columns import DIMENSIONS, SPACE, column, roles_of

_PLACES_EXAMINED = 1000


def moving_region(table: pl.DataFrame | pl.LazyFrame, also: Collection[str] = ()) -> str | None:
    """The column `region`, if a place has several but never two at once. `also` is what else tells cases apart.

    Two at once are stations that share an id, or regions that overlap, and then the region tells places apart.

    >>> moving_region(pl.DataFrame({"station": "A", "year": [2020, 2021], "region": ["Coast", "East"]}))
    'region'
    >>> moving_region(pl.DataFrame({"station": "A", "year": [2020, 2020], "region": ["Coast", "East"]}))
    """
    schema = table.collect_schema()
    usable = [name for name, dtype in schema.items() if not dtype.is_nested() and dtype != pl.Object]
    roles = {name: role for name, role in roles_of(usable).items() if role in DIMENSIONS}
    regions, held = [name for name, role in roles.items() if role == "region"], set(roles.values())
    if len(regions) != 1 or not ("station" in held or {"lon", "lat"} <= held):
        return None
    place = [name for name, role in roles.items() if role in SPACE and role != "region"]
    others = [name for name in usable if name not in (*place, *regions) and (name in roles or name in also)]
    if not others:
        return None
    at = [f"place{number}" for number in range(len(place))]
    rows = table.lazy().select(
        *(column(name).alias(own) for name, own in zip(place, at, strict=True)),
        *(column(name).alias(f"other{number}") for number, name in enumerate(others)),
        region=column(regions[0]),
    )
    pairs = collect(rows.select(*at, "region").unique())
    several = pairs.filter(pl.len().over(at) > 1).select(at).unique().sort(at)
    if several.is_empty():
        return None
    examined = several.gather_every(-(-several.height // _PLACES_EXAMINED))
    cases = collect(rows.join(examined.lazy(), on=at, how="semi", nulls_equal=True).unique())
    return regions[0] if cases.drop("region").n_unique() == cases.height else None
