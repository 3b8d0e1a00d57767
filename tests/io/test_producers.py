"""Synthetic files in the layouts of particular producers. Every truth is a sum of days, or a known position."""

import shutil
from contextlib import nullcontext
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyogrio.raw
import pyproj
import pytest
import shapely
import xarray as xr
from grib_samples import message

import tableval as tv

DAYS = pd.date_range("2003-01-01", "2004-12-31")
RAIN = pd.Series(np.random.default_rng(1).gamma(1, 3, len(DAYS)), DAYS)
MAM = [RAIN[f"{year}-03" : f"{year}-05"].sum() for year in (2003, 2004)]
FORECAST = pl.DataFrame({"lon": 30.0, "lat": 10.0, "year": [2003, 2004], "season": "MAM", "pred": 1.0})
PLACE = {"lat": [10.0], "lon": [30.0]}


def observed(source):
    return tv.align(FORECAST, source).sort("year")["obs"].to_list()


def at_one_place(values, coords, **attributes):
    dims = (next(iter(coords)), "lat", "lon")
    return xr.Dataset({"tp": (dims, np.reshape(np.asarray(values), (-1, 1, 1)), attributes)}, coords | PLACE)


def numbered(**parts):
    days = pl.DataFrame({"year": np.array(DAYS.year)} | {name: np.array(own) for name, own in parts.items()})
    sums = days.with_columns(rain=RAIN.to_numpy()).group_by("year", *parts).sum()
    return sums.with_columns(lon=30.0, lat=10.0)


DEKAD, PENTAD = np.minimum((DAYS.day - 1) // 10, 2) + 1, np.minimum((DAYS.day - 1) // 5, 5) + 1


@pytest.mark.parametrize(
    "parts",
    [
        {"month": DAYS.month, "dekad": DEKAD},
        {"Dekad": DAYS.month * 3 - 3 + DEKAD},
        {"month": DAYS.month, "dekad": DAYS.month * 3 - 3 + DEKAD},
        {"month": DAYS.month, "pentad": PENTAD},
        {"pentad": DAYS.month * 6 - 6 + PENTAD},
        {"DOY": DAYS.day_of_year},
    ],
)
def test_numbered_parts_of_a_year(parts, tmp_path):
    numbered(**parts).write_csv(tmp_path / "rain.csv")
    assert observed(tmp_path / "rain.csv") == pytest.approx(MAM)
    assert tv.to_seasons(numbered(**parts), "MAM").sort("year")["rain"].to_list() == pytest.approx(MAM)


def test_73_pentads_keep_their_days_in_a_leap_year():
    table = pl.DataFrame({"year": 2004, "pentad": range(1, 74), "rain": np.arange(1.0, 74)})
    # 1 March ends pentad 12, which has six days, and 31 May begins pentad 31.
    assert tv.to_seasons(table, "MAM")["rain"].item() == pytest.approx(12 / 6 + sum(range(13, 31)) + 31 / 5)


@pytest.mark.parametrize(
    "parts", [{"dekad": DEKAD}, {"month": DAYS.month, "dekad": DEKAD - 1}, {"month": DAYS.month, "dekad": DEKAD * 10}]
)
def test_numbers_that_settle_no_dates(parts):
    with pytest.raises(tv.TablevalError, match="do not settle the dates"):
        observed(numbered(**parts))


def test_dekads_in_names_with_no_separator(tmp_path):
    for year, month, dekad, rain in numbered(month=DAYS.month, dekad=DEKAD).drop("lon", "lat").rows():
        if month in (3, 4, 5):
            field = xr.Dataset({"precip": (("lat", "lon"), [[rain]])}, PLACE)
            field.to_netcdf(tmp_path / f"rr_mrg_{year}{month:02}{dekad}_ALL.nc")
    assert observed(tmp_path) == pytest.approx(MAM)


def test_days_of_the_year_in_names_are_no_dekads(tmp_path):
    for day in range(11, 22):
        (tmp_path / f"rain_2003{day:03}.csv").write_text("station,rain\nA,1\n")
    with pytest.raises(tv.TablevalError, match="unclear"):
        tv.read_table(tmp_path / "rain_200301[1-3].csv")


def test_julian_days():
    days = ("T", DAYS.to_julian_date() + 0.5, {"units": "julian_day", "pointwidth": 1.0})
    assert tv.from_xarray(at_one_place(RAIN, {"T": days}))["date"].to_list() == list(DAYS.date)


@pytest.mark.parametrize("hours", [1, 6])
@pytest.mark.parametrize("mark", [{"GRIB_stepType": "accum"}, {}], ids=["new store", "old store"])
def test_totals_that_begin_again_each_day(hours, mark, tmp_path):
    shares = np.random.default_rng(2).dirichlet(np.ones(24 // hours), len(DAYS)) * RAIN.to_numpy()[:, None]
    ends = {"valid_time": pd.date_range(DAYS[0], periods=shares.size + 1, freq=f"{hours}h")[1:]}
    for name, values in (("land.nc", shares.cumsum(1)), ("plain.nc", shares)):
        history = "" if mark else "grib_to_netcdf-2.25.1"
        at_one_place(values, ends, units="mm", **mark).assign_attrs(history=history).to_netcdf(tmp_path / name)
    with pytest.warns(tv.TablevalWarning, match="begins again"):
        assert observed(tmp_path / "land.nc") == pytest.approx(MAM)
    with pytest.warns(tv.TablevalWarning, match="every 6 hours") if hours > 1 else nullcontext():
        assert observed(tmp_path / "plain.nc") == pytest.approx(MAM)


def test_months_of_an_eastern_zone_in_utc():
    months = RAIN.resample("MS").sum()
    stamps = [start.to_pydatetime() - timedelta(hours=3) for start in months.index]
    table = pl.DataFrame({"lon": 30.0, "lat": 10.0, "date": stamps, "rain": months.to_numpy()})
    with pytest.warns(tv.TablevalWarning, match="taken to be for 2003-01"):
        assert observed(table) == pytest.approx(MAM)


def test_leads_in_days_to_the_middle_of_each_month():
    coords = {
        "time": pd.to_datetime(["2003-11-16", "2003-12-16", "2004-01-16"]),
        "reftime": datetime(2003, 11, 1),
        "leadtime": ("time", [15.0, 45, 76], {"units": "days", "standard_name": "forecast_period"}),
    }
    table = tv.from_xarray(at_one_place([1.0, 2, 3], coords))
    assert table.select("year", "month", "lead_time").rows() == [(2003, 11, 0), (2003, 12, 1), (2004, 1, 2)]


def test_members_on_ensmem():
    assert tv.from_xarray(at_one_place([5.0, 6], {"ensmem": [1, 2]}))["member"].to_list() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "forecast_date,target_date,pred\n2003-11-01,2003-12-01,1\n2003-11-01,2004-01-01,2\n",
        "pub_year,pub_month,lead_months,pred\n2003,11,0,0\n2003,11,1,1\n2003,11,2,2\n",
        "IC,lead_months,pred\n2003-11,0,0\n2003-11,1,1\n2003-11,2,2\n",
    ],
)
def test_more_names_for_a_start(text, tmp_path):
    (tmp_path / "forecast.csv").write_text(text)
    table = tv.read_table(tmp_path / "forecast.csv").filter(pl.col("pred") > 0)
    assert table.select("year", "month", "lead_time").rows() == [(2003, 12, 1), (2004, 1, 2)]


@pytest.mark.parametrize("lead", ["forecastMonth", "lead_months"])
def test_a_date_that_may_be_the_start(lead, tmp_path):
    pl.DataFrame({"date": date(2003, 11, 1), lead: [1, 2], "pred": 1.5}).write_csv(tmp_path / "forecast.csv")
    with pytest.warns(tv.TablevalWarning, match="often the start"):
        tv.read_table(tmp_path / "forecast.csv")


@pytest.mark.parametrize("start", ["init", "time"])
def test_a_direct_score_has_the_month_of_the_target_and_not_of_the_start(start):
    table = pl.DataFrame({start: date(2003, 11, 1), "forecastMonth": 3, "pred": [1.0], "obs": 2.0})
    assert tv.mse(table, by="month")["month"].to_list() == [1]


def test_several_parquet_files_follow_wide(tmp_path):
    for year in (2003, 2004):
        pl.DataFrame({"year": year, "0": [1.0], "1": 2.0, "2": 3.0}).write_parquet(tmp_path / f"{year}.parquet")
    for path in (tmp_path, sorted(tmp_path.iterdir())):
        assert tv.read_table(path, wide=False).columns == ["year", "0", "1", "2"]
        assert tv.read_table(path)["member"].n_unique() == 3


def test_a_zipped_shapefile(tmp_path):
    (folder := tmp_path / "zones").mkdir()
    square, names = shapely.to_wkb([shapely.box(0, 0, 2, 2)]), np.array(["Square"], object)
    pyogrio.raw.write(str(folder / "zones.shp"), square, [names], ["name"], geometry_type="Polygon", crs="EPSG:4326")
    (folder / "readme.txt").write_text("Synthetic zones.")
    assert tv.read_table(shutil.make_archive(folder, "zip", folder))["name"].to_list() == ["Square"]
    (folder / "rain.csv").write_text("name,rain\nSquare,1\n")
    with pytest.warns(tv.TablevalWarning, match=r"rain\.csv"):
        assert tv.read_table(shutil.make_archive(folder, "zip", folder))["name"].to_list() == ["Square"]


def test_a_projected_grib_grid(tmp_path):
    grid = {"Nx": 3, "Ny": 2, "Dx": 50_000_000, "Dy": 50_000_000, "jScansPositively": 1, "shapeOfTheEarth": 6}
    grid |= {"latitudeOfFirstGridPoint": 60_000_000, "longitudeOfFirstGridPoint": 10_000_000}
    grid |= {"LaD": 60_000_000, "orientationOfTheGrid": 0}
    (tmp_path / "polar.grib").write_bytes(message(sample="polar_stereographic_sfc_grib2", **grid))
    projection = pyproj.Proj(proj="stere", lat_0=90, lat_ts=60, lon_0=0, R=6371229)
    x, y = projection(10, 60)
    points = [projection(x + 50_000 * i, y + 50_000 * j, inverse=True) for j in range(2) for i in range(3)]
    table = tv.read_table(tmp_path / "polar.grib").sort("t2m")
    np.testing.assert_allclose(table.select("lon", "lat").to_numpy(), points, atol=1e-4)
