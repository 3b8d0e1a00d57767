"""What area_mean costs for 500 synthetic districts on a 0.05-degree grid.

python benchmarks/districts.py FOLDER
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import shapely
import xarray as xr

import tableval as tv


def districts() -> pl.DataFrame:
    """They share wavy borders, with some 1,000 corners each."""
    seeds = shapely.multipoints(np.random.default_rng(0).uniform((34, -4.5), (42, 4.5), (500, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(34, -4.5, 42, 4.5))
    wavy = shapely.transform(shapely.segmentize(cells, 0.0015), lambda xy: xy + 0.015 * np.sin(30 * xy[:, ::-1]))
    return pl.DataFrame({"name": [f"District {n}" for n in range(500)], "geometry": list(shapely.to_wkb(wavy))})


def main() -> None:
    path, shapes = Path(sys.argv[1]) / "synthetic_rain.nc", districts()
    months = pd.date_range("1991-01", periods=360, freq="MS")
    labels = {"time": months, "lat": np.arange(200) / 20 - 4.975, "lon": np.arange(180) / 20 + 33.525}
    rain = 200 * np.random.default_rng(1).random((360, 200, 180), np.float32)
    xr.DataArray(rain, labels, name="precip", attrs={"units": "mm"}).to_netcdf(path)
    start = time.perf_counter()
    means = tv.area_mean(path, shapes)
    print(f"{means.height:,} means of {rain.size:,} values in {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
