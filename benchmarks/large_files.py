"""How fast large gridded files are read, in the layouts that they come in. Prints a table in Markdown.

    python benchmarks/large_files.py [ROW ...] [--python PATH] [--quick] [--data FOLDER]

The options and the way of timing are those of downloads.py. The data is synthetic, and takes about 3 GB on disk.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import copernicus
import numpy as np
import pandas as pd
import polars as pl
import psutil
import rasterio
import speed
import xarray as xr
from downloads import PLACE_AND_LEAD, Python, Row, Setting, in_turns, score
from polars.testing import assert_frame_equal

YEARS = range(1993, 2017)
MONTHS = (10, 11, 12)  # that are forecast
CELLS_PER_DEGREE = 20
_READ_NETCDF = """
import pathlib, sys, xarray
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    with xarray.open_dataarray(path, engine="netcdf4") as rain:
        rain.sel(time=rain["time.month"] >= 10).load()
"""
_READ_GEOTIFFS = """
import pathlib, sys, rasterio
with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
    for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
        with rasterio.open(path) as raster:
            raster.read(1)
"""


def layouts(setting: Setting) -> Iterator[Row]:
    side = setting.side(180)
    files = copernicus.download(setting.data, side)
    sources = {"as downloaded": (files.hindcast(), files.observations)}
    for layout in ("one map to a chunk", "contiguous"):
        sources[layout] = tuple(_in_layout(path, files.folder, layout) for path in sources["as downloaded"])
    results = {layout: setting.scratch / f"{layout}.parquet" for layout in sources}
    usual, *others = in_turns(setting, *(score(*sources[layout], "rpss", results[layout]) for layout in sources))
    expected, *found = (pl.read_parquet(path).sort(PLACE_AND_LEAD) for path in results.values())
    for layout, cost, result in zip(list(sources)[1:], others, found, strict=True):
        assert_frame_equal(result, expected, check_exact=True)
        work = f"`rpss` of one start, {side} x {side} cells, {layout}"
        yield Row(work, cost, "the files as downloaded", usual, "1.3 times as long", is_slower=True)


def _in_layout(path: Path, folder: Path, layout: str) -> Path:
    copy = folder / f"{path.stem}, {layout}.nc"
    if not copy.exists():
        field = xr.load_dataarray(path).drop_encoding()
        by_map = {"zlib": True, "complevel": 1, "chunksizes": (1,) * (field.ndim - 2) + field.shape[-2:]}
        field.to_netcdf(copy, encoding={field.name: {"contiguous": True} if layout == "contiguous" else by_map})
    return copy


def daily_netcdf(setting: Setting) -> Row:
    degrees = 2 if setting.quick else 12
    folder = _daily_rain(setting.data / f"daily{degrees}", degrees, _save_netcdf)
    ours, theirs = _beside_reading(setting, folder, _READ_NETCDF)
    work = f"`rpss` against 24 years of daily rain at 0.05°, {degrees}° x {degrees}°, in other units"
    return Row(work, ours, "xarray's reading of those months", theirs, "2 times as long", is_slower=True)


def daily_geotiffs(setting: Setting) -> Row:
    degrees = 2 if setting.quick else 6
    folder = _daily_rain(setting.data / f"geotiffs{degrees}", degrees, _save_geotiffs)
    ours, theirs = _beside_reading(setting, folder, _READ_GEOTIFFS)
    work = f"`rpss` of one season against 24 years of daily GeoTIFFs, {degrees}° x {degrees}°"
    return Row(work, ours, "rasterio's reading of all", theirs, "2 times as long", is_slower=True)


def _beside_reading(setting: Setting, folder: Path, reading: str) -> list:
    result = setting.scratch / "scores.parquet"
    scoring = score(folder / "forecast.nc", folder / "observed", "rpss,bias", result)
    costs = in_turns(setting, scoring, Python(["-c", reading, folder / "observed"]))
    found, expected = pl.read_parquet(result)["bias"].mean(), json.loads((folder / "bias.json").read_text())
    if abs(found - expected) > 0.01:
        raise SystemExit(f"The mean bias is {found} mm, but the data were made with {expected} mm.")
    return costs


def _daily_rain(folder: Path, degrees: int, save: Callable[[xr.DataArray, Path], None]) -> Path:
    """Daily observations in mm, and a monthly forecast of 1 degree in m/s. Files that are there already are kept."""
    if (folder / "bias.json").exists():  # it is written last
        return folder
    (folder / "observed").mkdir(parents=True, exist_ok=True)
    random, totals = np.random.default_rng(degrees), []
    for year in YEARS:
        days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        shape = (len(days), degrees * CELLS_PER_DEGREE, degrees * CELLS_PER_DEGREE)
        amounts = np.maximum(12 * random.standard_exponential(shape, np.float32) - 12, 0)  # dry on most days
        rain = xr.DataArray(amounts, {"time": days, **_grid(degrees, CELLS_PER_DEGREE)}, name="precip")
        totals += [amounts[days.month == month].sum(axis=0, dtype=float).mean() for month in MONTHS]
        save(rain, folder / "observed")

    starts = pd.to_datetime([f"{year}-{MONTHS[0]}-01" for year in YEARS])
    axes = {"number": np.arange(25), "forecast_reference_time": starts, "forecastMonth": [1, 2, 3], **_grid(degrees, 1)}
    monthly = random.gamma(20, 7, [len(axis) for axis in axes.values()])
    seconds = 86_400 * np.array([31, 30, 31]).reshape(-1, 1, 1)
    forecast = xr.DataArray(monthly / 1000 / seconds, axes, name="tprate", attrs={"units": "m s**-1"})
    forecast.to_netcdf(folder / "forecast.nc")
    (folder / "bias.json").write_text(json.dumps(monthly.mean() - np.mean(totals)))
    return folder


def _grid(degrees: int, cells_per_degree: int) -> dict[str, np.ndarray]:
    centres = (np.arange(degrees * cells_per_degree) + 0.5) / cells_per_degree
    return {"latitude": degrees / 2 - centres, "longitude": 30 + centres}


def _save_netcdf(rain: xr.DataArray, folder: Path) -> None:
    path = folder / f"rain.{rain['time.year'].item(0)}.days_p05.nc"
    rain.assign_attrs(units="mm/day").to_netcdf(path, encoding={"precip": {"zlib": True, "complevel": 1}})


def _save_geotiffs(rain: xr.DataArray, folder: Path) -> None:
    step, side = 1 / CELLS_PER_DEGREE, rain.sizes["longitude"]
    transform = rasterio.Affine(step, 0, 30, 0, -step, side * step / 2)
    profile = {"count": 1, "dtype": "float32", "crs": "EPSG:4326", "transform": transform, "compress": "deflate"}
    for day, amounts in zip(rain.indexes["time"], rain.to_numpy(), strict=True):
        with rasterio.open(folder / f"chirps-v2.0.{day:%Y.%m.%d}.tif", "w", "GTiff", side, side, **profile) as raster:
            raster.write(amounts, 1)


ROWS = {"layouts": layouts, "daily": daily_netcdf, "geotiffs": daily_geotiffs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--python", default=sys.executable, help="the Python of the timed processes, without Dask")
    parser.add_argument("--quick", action="store_true", help="a trial on small data, whose times mean little")
    parser.add_argument("--data", type=Path, help="keep the files in this folder, and use those that are there")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}. Choose from {', '.join(ROWS)}.")
    print(f"{psutil.cpu_count()} cores, polars {pl.__version__}, numpy {np.__version__}")
    speed.heading("Work", "tableval, s", "GB", "Beside", "s", "GB", "Result", "Target")
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting(arguments.data or Path(scratch), Path(scratch), None, arguments.quick, arguments.python)
        for name in arguments.rows:
            rows = ROWS[name](setting)
            for row in [rows] if isinstance(rows, Row) else rows:
                row.show()


if __name__ == "__main__":
    main()
