"""From synthetic files in the layouts of the field to a score, against sums done by hand."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

YEARS = range(2001, 2007)
RNG = np.random.default_rng(5)
OBSERVED = xr.DataArray(
    RNG.gamma(4, 20, (84, 19, 19)),
    {
        "valid_time": pd.date_range("2001-01", periods=84, freq="MS"),
        "latitude": np.arange(4.5, -4.6, -0.5),
        "longitude": np.arange(-4.5, 4.6, 0.5),
    },
    name="rain",
)
FORECAST = xr.DataArray(
    RNG.gamma(4, 20, (3, 6, 4, 9, 9)),
    {
        "number": range(3),
        "forecast_reference_time": pd.to_datetime([f"{year}-11-01" for year in YEARS]),
        "forecastMonth": range(1, 5),
        "latitude": np.arange(4.0, -5, -1),
        "longitude": np.arange(-4.0, 5),
    },
    name="rain",
)
WINTERS = [OBSERVED.sel(valid_time=slice(f"{year}-12", f"{year + 1}-02")).sum("valid_time") for year in YEARS]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OBSERVED.to_netcdf("observed.nc")
    FORECAST.to_netcdf("forecast.nc")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def printed(line):
    result = run(line)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


@pytest.mark.parametrize("box", ["-1,-1,1,2", "359,-1,1,2", "0,0,0,0"])
def test_a_box_changes_no_score_at_its_edge(box):
    line = "score forecast.nc --obs observed.nc -s rmse --by lon,lat"
    part = printed(f"{line} --bbox {box}")
    assert part.height == (1 if box == "0,0,0,0" else 12)
    assert part["rmse"].to_list() == pytest.approx(
        part.select("lon", "lat").join(printed(line), on=["lon", "lat"], maintain_order="left")["rmse"].to_list()
    )


def test_a_station_at_the_edge_of_a_box_is_interpolated_from_beyond_it():
    gauges = {"station": ["in", "out"], "lon": [0.25, 2.0], "lat": 0.0, "year": 2001, "month": 11, "rain": 50.0}
    pl.DataFrame(gauges).write_csv("gauges.csv")
    west, east = FORECAST.sel(forecastMonth=1, latitude=0, longitude=[0, 1])[:, 0].mean("number").values
    scores = printed("score forecast.nc --obs gauges.csv -s bias --by station --bbox -0.5,-0.5,0.5,0.5")
    assert scores.select("station", "bias").rows() == [("in", pytest.approx(0.75 * west + 0.25 * east - 50))]


def test_a_box_beside_the_data_is_an_error():
    result = run("score forecast.nc --obs observed.nc -s bias --bbox 5,0,6,1")
    assert result.exit_code == 2
    assert "lies within" in result.stderr


def test_align_says_that_means_at_the_edge_are_partial(caplog):
    with caplog.at_level("INFO", "tableval"), pytest.warns(tv.TablevalWarning, match="match no observation"):
        tv.align("forecast.nc", tv.read_table("observed.nc", bbox=(-1, -1, 1, 1)))
    assert "the means of 8 cells cover only a part" in caplog.text


def test_monthly_forecasts_are_scored_by_season_after_convert():
    assert run("convert forecast.nc djf.nc --seasons DJF --how sum --years 2002-2005").exit_code == 0
    predicted = FORECAST.sel(forecastMonth=[2, 3, 4], latitude=0, longitude=0).sum("forecastMonth")[:, 1:5].mean()
    seen = np.mean([winter.sel(latitude=0, longitude=0) for winter in WINTERS[1:5]])
    scores = printed("score djf.nc --obs observed.nc -s bias --by season --regrid nearest --bbox 0,0,0,0")
    assert scores.select("season", "bias", "n").rows() == [("DJF", pytest.approx(float(predicted - seen)), 4)]


@pytest.mark.parametrize(("flags", "needed"), [("--seasons DJF", "--how"), ("--how sum", "--seasons")])
def test_convert_does_not_guess_how_to_make_seasons(flags, needed):
    assert f"{needed} is needed" in run(f"convert forecast.nc out.csv {flags}").stderr


def test_months_cannot_be_called_a_season():
    result = run("score forecast.nc --obs observed.nc -s bias --assign season=DJF")
    assert result.exit_code == 2
    assert "--seasons DJF" in result.stderr


@pytest.mark.parametrize(("stamp", "later"), [("12-01", 0), ("01-15", 1), ("02-28", 1)])
def test_a_season_assigned_to_its_stamp_meets_its_own_observations(stamp, later):
    times = pd.to_datetime([f"{year + later}-{stamp}" for year in YEARS])
    xr.concat(WINTERS, pd.Index(times, name="time")).to_netcdf("perfect.nc")
    scores = printed("score perfect.nc --obs observed.nc -s mae --by year --assign season=DJF")
    assert scores["year"].to_list() == list(YEARS)
    assert scores["mae"].max() < 1e-9
    part = tv.read_table("perfect.nc", assign={"season": "DJF"}, years=[2003], bbox=(0, 0, 0, 0))
    assert part.rows() == [(0, 0, 2003, pytest.approx(float(WINTERS[2].sel(latitude=0, longitude=0))), "DJF")]


def test_a_forecast_without_its_season_gets_an_error_and_no_word_of_success():
    FORECAST[0, 0, 0].reset_coords(drop=True).to_netcdf("undated.nc")
    result = run("score undated.nc --obs observed.nc -s bias --assign year=2002")
    assert "add 'season'" in result.stderr
    assert "were taken to be" not in result.stderr


@pytest.mark.parametrize("kind", ["float32", "float64"])
@pytest.mark.parametrize("code", [-99.9, -999.99, -9999.9, -32768, -9.99e8, 1e20, -1e30])
def test_netcdf_knows_the_missing_codes_that_csv_knows(code, kind):
    xr.DataArray(np.array([[1, code], [3, 4]], kind), {"lat": [0, 1], "lon": [0, 1]}, name="rain").to_netcdf("gap.nc")
    with pytest.warns(tv.TablevalWarning, match="read as missing"):
        assert tv.read_table("gap.nc")["rain"].to_list() == [1, None, 3, 4]
