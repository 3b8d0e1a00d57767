"""Synthetic outlooks whose zones are boxes, and stations to verify them."""

import json

import numpy as np
import polars as pl
import shapely

CLASSES = {1: (45, 35, 20), 2: (35, 40, 25), 3: (20, 35, 45)}
YEARS = range(2001, 2013)


def zones(*boxes, **attributes):
    outlines = pl.Series([shapely.box(*box).wkb for box in boxes], dtype=pl.Binary)
    return pl.DataFrame({"geometry": outlines}).with_columns(
        pl.Series(name, own) if isinstance(own, list) else pl.lit(own).alias(name) for name, own in attributes.items()
    )


def write_zones(table, path):
    features = [
        {"type": "Feature", "geometry": shapely.from_wkb(row.pop("geometry")).__geo_interface__, "properties": row}
        for row in table.to_dicts()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def stations(seed=0):
    """One at each whole longitude from 30 to 39, with rain for MAM."""
    places = pl.DataFrame({"station": [f"S{lon}" for lon in range(30, 40)], "lon": np.arange(30.0, 40), "lat": 1.0})
    rows = places.join(pl.DataFrame({"year": range(1991, 2013), "season": "MAM"}), how="cross")
    return rows.with_columns(rain=np.random.default_rng(seed).gamma(6, 50, rows.height))


def history(seed=0):
    """Two zones a year, whose border moves. No zone reaches longitude 39, and only some reach 38."""
    random, maps = np.random.default_rng(seed), []
    for year in YEARS:
        border, east = random.integers(31, 37) + 0.5, 37.5 + year % 2
        boxes = (29.5, -1, border, 3), (border, -1, east, 3)
        codes = random.choice([1, 2, 3], 2, replace=False).tolist()
        maps.append(zones(*boxes, name=["West", "East"], code=codes, year=year, season="MAM"))
    return pl.concat(maps)
