"""Write the synthetic files of a tutorial into the current folder. No number in them was forecast or observed.

python practice.py gauges | forum | weeks | season | triggers
"""

import argparse
import json
from datetime import date, timedelta
from itertools import pairwise, product
from pathlib import Path
from typing import Any, BinaryIO

import eccodes
import numpy as np
import polars as pl
import shapely
import xarray as xr

import tableval as tv


def gauges() -> None:
    """Two models in NetCDF, and a spreadsheet with a column for each month, decimal commas and -999."""
    hindcast = tv.datasets.synthetic_hindcast().filter(pl.col("lat").is_between(-8, 10))
    keys = ["lon", "lat", "year", "month", "member"]
    noise = np.random.default_rng(2).lognormal(0, 0.5, hindcast.height)
    tv.write_table(hindcast.select(*keys, precip="pred"), "new.nc")
    tv.write_table(hindcast.select(*keys, precip=pl.col("pred") * noise), "old.nc")

    sites = pl.DataFrame({"ID": list("ABCD"), "lon": [29.5, 34.5, 38.5, 42.5], "lat": [8.5, -5.5, 1.5, 6.5]})
    rows = hindcast.filter(member=1).join(sites, on=["lon", "lat"]).sort("ID", "year", "month")
    sheet = rows.pivot("month", index=["ID", "lon", "lat", "year"], values="obs").rename({"10": "Oct", "11": "Nov"})
    sheet[1, "Nov"] = -999
    sheet.write_csv("gauges.csv", separator=";", decimal_comma=True)


def forum() -> None:
    """Twenty maps that cut Kenya and Tanzania into three zones, whose classes follow the synthetic hindcast."""
    hindcast = tv.restrict_to_country(tv.datasets.synthetic_hindcast().filter(month=10), ["Kenya", "Tanzania"])
    hindcast.select("lon", "lat", "year", "month", rain="obs").unique(maintain_order=True).write_csv("rain.csv")

    cells = hindcast.select("lon", "lat").unique(maintain_order=True).rows()
    land = shapely.union_all([shapely.box(lon - 0.5, lat - 0.5, lon + 0.5, lat + 0.5) for lon, lat in cells])
    Path("outlooks").mkdir(exist_ok=True)
    for year in range(2001, 2021):
        edges = [-12, -7 + year % 3, -2 + year % 2, 6]
        zones = []
        for name, (south, north) in zip(["South", "Centre", "North"], pairwise(edges), strict=True):
            inside = hindcast.filter(pl.col("year") == year, pl.col("lat").is_between(south, north))
            lean = inside.select((pl.col("above") - pl.col("below")).mean()).item()
            outline = land.intersection(shapely.box(25, south, 45, north)).buffer(0)
            zones.append((outline, {"zone": name, "class": 1 + (lean > -0.2) + (lean > 0) + (lean > 0.2)}))
        _write_polygons(f"outlooks/outlook_Oct_{year}.geojson", zones)


def weeks() -> None:
    """Daily temperatures that persist for about a week, and reforecasts that lose track of them with the lead."""
    random = np.random.default_rng(4)
    grid = {"lat": np.arange(-1.5, 2), "lon": np.arange(35.5, 39)}
    days = np.arange("2001-01-01", "2021-01-01", dtype="datetime64[D]")
    memory, n_days, n_members = 0.88, 28, 10

    def shocks(*shape: int) -> np.ndarray:
        shared, local = random.normal(size=(*shape, 1, 1)), random.normal(size=(*shape, 4, 4))
        return (shared + local) * np.sqrt((1 - memory**2) / 2)

    true_shocks = shocks(days.size)
    anomaly = np.zeros_like(true_shocks)
    for day in range(1, days.size):
        anomaly[day] = memory * anomaly[day - 1] + true_shocks[day]
    cycle = 22 + 2 * np.cos(2 * np.pi * np.arange(days.size) / 365.25)[:, None, None]
    daily = xr.DataArray(cycle + anomaly, {"time": days.astype("datetime64[ns]"), **grid}, attrs={"units": "degC"})
    daily.to_dataset(name="t2m").to_netcdf("daily.nc")

    Path("reforecasts").mkdir(exist_ok=True)
    for year in range(2001, 2021):
        starts = np.searchsorted(days, np.datetime64(f"{year}-10-01")) + 7 * np.arange(8)
        state = anomaly[starts - 1][:, None]
        values = []
        for lead in range(n_days):
            known = np.exp(-lead / 9)  # how well the model foresees that day's change
            unknown = np.sqrt(1 - known**2) * shocks(starts.size, n_members)
            state = memory * state + known * true_shocks[starts + lead][:, None] + unknown
            values.append(273.15 + cycle[starts + lead][:, None] + state)
        coordinates = {
            "step": np.arange(n_days).astype("timedelta64[D]").astype("timedelta64[ns]"),
            "forecast_reference_time": days[starts].astype("datetime64[ns]"),
            "number": np.arange(n_members),
        }
        forecast = xr.DataArray(np.float32(values), coordinates | grid, attrs={"units": "K"})
        forecast.to_dataset(name="t2m").to_netcdf(f"reforecasts/{year}.nc")


def season() -> None:
    """GRIB files laid out like downloads of SEAS5 and ERA5. The east is dry, and the south has no skill."""
    random = np.random.default_rng(6)
    lat, lon = np.meshgrid(np.arange(14.5, 3, -1), np.arange(33.5, 47), indexing="ij")
    usual = 0.007 * np.exp(-np.maximum(lon - 39, 0) * 0.7)  # metres a day
    skill = np.clip((lat - 6) / 6, 0, 0.75)
    seas5 = {"localDefinitionNumber": 16, "stream": "msmm", "type": "fcmean", "system": 51, "paramId": 172228}
    era5 = {"class": "ea", "stream": "moda", "type": "fc", "paramId": 228, "timeRangeIndicator": 130, "P2": 12}

    def write_year(year: int, signal: float, n_members: int, forecasts: BinaryIO, rain: BinaryIO) -> None:
        weather = skill * signal + np.sqrt(1 - skill**2) * random.normal(size=lat.shape)
        predicted = 0.8 * signal + 0.3 * random.normal(size=lat.shape)
        members = predicted + 0.6 * random.normal(size=(n_members, *lat.shape))
        for month in (6, 7, 8):
            evening_before = int(f"{date(year, month, 1) - timedelta(days=1):%Y%m%d}")
            _write_grib(rain, usual * np.exp(0.3 * weather), **era5, dataDate=evening_before, dataTime=1800)
            times = {"dataDate": year * 10000 + 501, "dataTime": 0, "verifyingMonth": year * 100 + month}
            for number, member in enumerate(members):
                rate = 1.2 * usual * np.exp(0.3 * member) / 86400
                _write_grib(forecasts, rate, **seas5, **times, number=number)

    signals = {year: random.normal() for year in range(1993, 2017)}
    with Path("hindcast.grib").open("wb") as forecasts, Path("rain.grib").open("wb") as rain:
        for year, signal in signals.items():
            write_year(year, signal, 25, forecasts, rain)
    with Path("forecast_2025.grib").open("wb") as forecasts, Path("rain_2025.grib").open("wb") as rain:
        write_year(2025, -1.2, 51, forecasts, rain)

    phases = ["El Niño" if signal < -0.1 else "other" for signal in signals.values()]
    pl.DataFrame({"year": list(signals), "phase": phases}).write_csv("enso.csv")


def triggers() -> None:
    """Forecasts of October to December at two leads, for three districts whose skill falls from west to east."""
    random = np.random.default_rng(9)
    forecasts: list[tuple[Any, ...]] = []
    observations: list[tuple[Any, ...]] = []
    districts = []
    for west, name, skill in [(36, "West", 0.9), (38, "Centre", 0.7), (40, "East", 0.0)]:
        districts.append((shapely.box(west, 0, west + 2, 2), {"name": name}))
        cells = list(product([west + 0.5, west + 1.5], [0.5, 1.5]))
        for year in range(1985, 2025):
            signal, noise = skill * random.normal(), np.sqrt(1 - skill**2)
            rain = 250 * np.exp(0.3 * (signal + noise * random.normal()))
            observations += [(*cell, year, "OND", rain) for cell in cells]
            for lead, member in product([1, 2], range(25)):
                rain = 300 * np.exp(0.3 * (signal + noise * random.normal()))
                forecasts += [(*cell, year, "OND", lead, member, rain) for cell in cells]

    keys = ["lon", "lat", "year", "season"]
    pl.DataFrame(forecasts, [*keys, "lead_time", "member", "pred"], orient="row").write_parquet("hindcast.parquet")
    pl.DataFrame(observations, [*keys, "obs"], orient="row").write_parquet("rain.parquet")
    _write_polygons("districts.geojson", districts)


def _write_polygons(path: str, shapes: list[tuple[Any, dict[str, Any]]]) -> None:
    features = [
        {"type": "Feature", "properties": attributes, "geometry": outline.__geo_interface__}
        for outline, attributes in shapes
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8")


def _write_grib(file: BinaryIO, values: np.ndarray, **keys: Any) -> None:
    rows, columns = values.shape
    grid = {
        "Nj": rows,
        "Ni": columns,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
        "latitudeOfFirstGridPointInDegrees": 14.5,
        "latitudeOfLastGridPointInDegrees": 14.5 - (rows - 1),
        "longitudeOfFirstGridPointInDegrees": 33.5,
        "longitudeOfLastGridPointInDegrees": 33.5 + (columns - 1),
        "bitsPerValue": 16,
    }
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    for key, value in (keys | grid).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, values.ravel())
    eccodes.codes_write(message, file)
    eccodes.codes_release(message)


if __name__ == "__main__":
    writers = {writer.__name__: writer for writer in (gauges, forum, weeks, season, triggers)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tutorial", choices=writers)
    writers[parser.parse_args().tutorial]()
