"""--regions and --area-mean on synthetic files whose grids differ."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal
from shapely import box
from twins import areas as twin
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app
from tableval.model.job import Job

RNG = np.random.default_rng(5)
MONTHS = pd.date_range("2001-01", periods=144, freq="MS")
FINE = {"latitude": np.arange(1.375, -0.5, -0.25), "longitude": np.arange(35.625, 38.5, 0.25)}
OBSERVED = xr.DataArray(RNG.gamma(4, 20, (144, 8, 12)), {"time": MONTHS, **FINE}, name="precip", attrs={"units": "mm"})
STARTS = {"number": range(4), "forecast_reference_time": MONTHS[9::12], "forecastMonth": [1, 2, 3]}
FORECAST = xr.DataArray(
    RNG.gamma(4, 0.7, (4, 12, 3, 2, 3)),
    {**STARTS, "latitude": [1.0, 0.0], "longitude": [36.0, 37.0, 38.0]},
    name="rate",
    attrs={"units": "mm/day"},
)
SHAPES = {"East": box(37.4, -0.4, 38.3, 1.1), "West": box(35.6, -0.3, 37.4, 1.2)}
PAIR = "forecast.nc --obs observed.nc --seasons OND"
REGIONS = "--regions districts.geojson --region-name district"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OBSERVED.to_netcdf("observed.nc")
    FORECAST.to_netcdf("forecast.nc")
    features = [
        {"type": "Feature", "properties": {"code": name[0], "district": name}, "geometry": shape.__geo_interface__}
        for name, shape in SHAPES.items()
    ]
    (tmp_path / "districts.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def printed(line):
    result = run(line)
    assert result.exit_code == 0 and "Warning" not in result.stderr, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


def mean_over(field, shape):
    return twin.area_mean({(lon, lat): value for (lat, lon), value in field.to_series().items()}, shape)


def test_each_side_is_averaged_on_its_own_grid_in_the_same_units(monkeypatch):
    monkeypatch.setattr(Job, "collect", lambda job: pytest.fail("The job was unrolled."))
    days = xr.DataArray([31, 30, 31], {"forecastMonth": [1, 2, 3]})
    forecast = (FORECAST * days).sum("forecastMonth").mean(["number", "forecast_reference_time"])
    observed = OBSERVED.sel(time=OBSERVED.time.dt.month >= 10).sum("time") / 12
    biases = {name: mean_over(forecast, shape) - mean_over(observed, shape) for name, shape in SHAPES.items()}
    scores = printed(f"score {PAIR} {REGIONS} --area-mean -s bias,rpss")
    assert dict(scores["region", "bias"].rows()) == pytest.approx(biases) and scores["n"].to_list() == [12, 12]
    assert printed(f"score {PAIR} {REGIONS} --area-mean -s bias --bbox 35,-1,37,2")["region"].to_list() == ["West"]


def test_regions_take_the_place_of_cells_in_the_groups():
    job = tv.add_region(tv.align("forecast.nc", "observed.nc", lazy=True), "districts.geojson", name="district")
    expected = tv.rpss(job, by=["region", "month", "lead_time"])
    for more in ("", "--pool year"):
        scores = printed(f"score forecast.nc --obs observed.nc {REGIONS} -s rpss {more}")
        assert_frame_equal(scores, expected, check_dtypes=False, check_column_order=False, check_row_order=False)
    table = printed(f"table rank_table forecast.nc --obs observed.nc {REGIONS}")
    assert set(table["region"]) == set(SHAPES) and "month" not in table.columns
    assert "changes nothing" in run(f"score {PAIR} {REGIONS} -s rpss --by season").stderr


@pytest.mark.parametrize("more", ["", "--by region"])
def test_places_in_no_region_are_left_out_and_counted(more):
    tv.write_table(tv.read_table("districts.geojson").filter(district="East"), "east.parquet")
    assert run(f"align {PAIR} -o pairs.parquet").exit_code == 0
    for files in (PAIR, "pairs.parquet"):
        result = run(f"score {files} --regions east.parquet --region-name district -s rpss {more}")
        assert pl.read_csv(io.BytesIO(result.stdout_bytes))["region", "n"].rows() == [("East", 24)]
        assert "Left out 4 of 6 places" in result.stderr


def test_means_are_taken_before_calibrating_and_the_raw_system_stays_apart():
    assert run(f"align {PAIR} {REGIONS} --area-mean -o means.csv").exit_code == 0
    east = pl.read_csv("means.csv").filter(region="East").group_by("year").agg(pl.col("pred", "obs").mean())
    errors = (east["pred"] - east["obs"]).to_numpy()
    corrected = [error - np.delete(errors, year).mean() for year, error in enumerate(errors)]
    scores = printed(f"score {PAIR} {REGIONS} --area-mean --calibrate bias --keep-raw -s mse").filter(region="East")
    expected = {"raw": np.mean(errors**2), "calibrated": np.mean(np.square(corrected))}
    assert dict(scores["system", "mse"].rows()) == pytest.approx(expected)
    assert printed(f"score {PAIR} {REGIONS} --calibrate bias --keep-raw -s mse").height == 4


@pytest.mark.parametrize("more", ["", "--area-mean"])
def test_compare_and_align(more):
    (FORECAST + 1).assign_attrs(units="mm/day").to_netcdf("wetter.nc")
    line = f"compare wetter.nc {PAIR} {REGIONS} {more} --baseline forecast -s bias --n-resamples 200"
    result = pl.read_csv(io.BytesIO(run(line).stdout_bytes))
    assert dict(result["region", "difference"].rows()) == pytest.approx({"East": 92, "West": 92})
    assert run(f"align {PAIR} {REGIONS} {more} -o pairs.parquet").exit_code == 0
    pairs = pl.read_parquet("pairs.parquet")
    assert set(pairs["region"]) == set(SHAPES) and ("lon" in pairs.columns) != bool(more)


def test_an_outlook_by_district_meets_the_mean_of_the_grid():
    years = pl.DataFrame({"year": range(2001, 2013)}).join(pl.DataFrame({"region": list(SHAPES)}), how="cross")
    years.with_columns(season=pl.lit("OND"), below=0.5, normal=0.25, above=0.25).write_csv("outlook.csv")
    scores = printed(f"score outlook.csv --obs observed.nc {REGIONS} --area-mean -s mb")
    assert scores["mb"].to_list() == pytest.approx([(0.375 + 2 * 0.875) / 3] * 2)


def test_countries_need_no_file():
    rain = tv.datasets.synthetic_hindcast().drop("below", "normal", "above", "terc_cat", strict=False)
    rain.write_parquet("rain.parquet")
    scores = pl.read_csv(io.BytesIO(run("score rain.parquet --area-mean --by country -s bias").stdout_bytes))
    kenya = tv.area_mean(rain, "country").filter(country="Kenya")
    assert scores.filter(country="Kenya")["bias"][0] == pytest.approx((kenya["pred"] - kenya["obs"]).mean())


def test_maps_of_scores_and_of_saved_results():
    assert run(f"score {PAIR} {REGIONS} -s rpss -o scores.csv").exit_code == 0
    for line in (
        f"plot_map {PAIR} {REGIONS} --area-mean -s rpss --dots signal_test",
        "plot_map scores.csv --column rpss --regions districts.geojson",
        f"tercile_plot {PAIR} {REGIONS} --year 2005",
    ):
        result = run(f"plot {line} -o map.png")
        assert result.exit_code == 0 and "Warning" not in result.stderr, result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--area-mean", "needs areas"),
        ("--region-name district", "no effect without a file"),
        ("--regions districts.geojson", "as --region-name:"),
        (f"{REGIONS} --area-mean --regrid area", "--regrid area has no effect"),
    ],
)
def test_flags_that_do_not_fit(flags, message):
    result = run(f"score {PAIR} -s rpss {flags}")
    assert result.exit_code == 2 and message in " ".join(result.stderr.split())
