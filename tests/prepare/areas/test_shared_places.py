"""Forecasts and observations cover the same places in an area's mean, on every route. All data are synthetic."""

import io

import numpy as np
import polars as pl
import pytest
from shapely import box
from twins import areas as twin
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

YEARS = range(2001, 2015)
SHAPES = {"Coast": box(29.5, 0.5, 34.5, 2.5), "Inland": box(29.5, -0.5, 32.5, 0.5)}
DISTRICTS = pl.DataFrame({"name": list(SHAPES), "geometry": [shape.wkb for shape in SHAPES.values()]})
AREAS = "--regions districts.parquet --area-mean"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DISTRICTS.write_parquet("districts.parquet")


def printed(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


def grid(lons, lats):
    rows = [(float(lon), float(lat), year, "OND") for lon in lons for lat in lats for year in YEARS]
    return pl.DataFrame(rows, ["lon", "lat", "year", "season"], orient="row")


def perfect_where_both_exist(places):
    """The observations lack the wet east, and each side lacks other places in some years."""
    rain = pl.lit(pl.Series(np.random.default_rng(1).gamma(4, 40, places.height))) + 100 * pl.col("lat")
    lon, lat, year = pl.col("lon"), pl.col("lat"), pl.col("year")
    is_observed = (lon < 34) & ~((lon == 30) & (lat == 2) & (year < 2006))
    is_forecast = ~((lon == 31) & (lat == 1) & (year == 2010))
    return places.with_columns(
        pred=pl.when(is_forecast).then(pl.when(is_observed).then(rain).otherwise(rain + 900)),
        obs=pl.when(is_observed).then(rain),
    )


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize("are_stations", [False, True])
@pytest.mark.parametrize("has_empty_rows", [False, True])
def test_a_perfect_forecast_stays_perfect_on_every_route(are_stations, has_empty_rows):
    pairs = perfect_where_both_exist(grid(range(30, 35), range(3)))
    pairs = pairs.with_columns(station=pl.format("{}/{}", "lon", "lat")) if are_stations else pairs
    forecast, observed = pairs.drop("obs"), pairs.drop("pred")
    observed = observed if has_empty_rows else observed.drop_nulls("obs")
    forecast.write_parquet("forecast.parquet")
    observed.write_parquet("observed.parquet")
    pairs.rename({"pred": "seas5", "obs": "gauge"}).write_parquet("pairs.parquet")
    job = tv.area_mean(tv.align(forecast, observed, lazy=True), DISTRICTS)
    routes = [
        job.collect(),
        tv.area_mean(pairs, DISTRICTS),
        tv.area_mean(pairs.rename({"pred": "seas5"}), DISTRICTS).rename({"seas5": "pred"}),
    ]
    for means in routes:
        means = means.sort("region", "year")
        assert means["obs"].count() == 2 * len(YEARS)
        assert means["pred"].to_list() == pytest.approx(means["obs"].to_list())
        assert means["obs"].to_list() == pytest.approx(routes[0].sort("region", "year")["obs"].to_list())
    for files in ("forecast.parquet --obs observed.parquet", "pairs.parquet -f seas5 --o gauge"):
        assert printed(f"score {files} {AREAS} -s mae")["mae"].to_list() == pytest.approx([0, 0], abs=1e-8)


def test_grids_that_differ_are_averaged_over_the_same_ground():
    coarse, fine = grid((30.5, 32.5, 34.5), (0, 2)), grid(np.arange(29.75, 35, 0.5), np.arange(-0.25, 3, 0.5))
    coarse = coarse.with_columns(pred=100 * pl.col("lon") + pl.col("lat"))
    fine.with_columns(obs=pl.when(pl.col("lon") < 33).then(pl.col("year") - 2000.0)).write_parquet("observed.parquet")
    coarse.write_parquet("forecast.parquet")
    coarse.with_columns(pl.col("pred") + 5).write_parquet("wetter.parquet")
    cells = {(lon, lat): value for lon, lat, value in coarse["lon", "lat", "pred"].rows()}
    land = {name: shape.intersection(box(0, -9, 33, 9)) for name, shape in SHAPES.items()}
    expected = {name: twin.area_mean(cells, shape) - 7.5 for name, shape in land.items()}
    scores = printed(f"score forecast.parquet --obs observed.parquet {AREAS} -s bias")
    assert dict(scores["region", "bias"].rows()) == pytest.approx(expected)
    line = f"compare forecast.parquet wetter.parquet --obs observed.parquet {AREAS} -s bias --baseline forecast"
    compared = printed(f"{line} --n-resamples 200")
    assert compared["difference"].to_list() == pytest.approx([5, 5])


GAUGES = pl.DataFrame({"station": list("abcd"), "lon": [30.0, 31, 32, 33], "lat": 1.0, "level": [100.0, 150, 200, 750]})
WEATHER = pl.DataFrame({"year": YEARS, "season": "OND", "weather": np.linspace(0.5, 1.6, len(YEARS))})
IS_OPEN = ~((pl.col("station") == "d") & (pl.col("year") < 2008)) & ~(
    (pl.col("station") == "a") & (pl.col("year") > 2011)
)


@pytest.mark.parametrize("rule", [pl.col("level") * pl.col("weather"), pl.col("level") + 40 * pl.col("weather") - 300])
def test_a_gauge_that_opens_or_closes_makes_no_jump(rule):
    whole = GAUGES.join(WEATHER, how="cross").select("station", "lon", "lat", "year", "season", rain=rule)
    expected = whole.group_by("year").agg(pl.col("rain").mean()).sort("year")["rain"]
    means = tv.area_mean(whole.filter(IS_OPEN).sample(fraction=1, shuffle=True, seed=0), DISTRICTS[:1])
    assert means.sort("year")["rain"].to_list() == pytest.approx(expected.to_list())


def test_a_gauge_has_a_level_for_each_time_of_year():
    whole = GAUGES.join(WEATHER.drop("season"), how="cross").join(pl.DataFrame({"month": [4, 10]}), how="cross")
    level = pl.when(month=4).then("level").otherwise(900 - pl.col("level"))
    whole = whole.select("station", "lon", "lat", "year", "month", rain=level * pl.col("weather"))
    expected = whole.group_by("year", "month").agg(pl.col("rain").mean()).sort("year", "month")["rain"]
    means = tv.area_mean(whole.filter(IS_OPEN), DISTRICTS[:1]).sort("year", "month")
    assert means["rain"].to_list() == pytest.approx(expected.to_list())


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_knowing_each_gauges_climate_is_no_skill():
    """With plain means of the open gauges, both sides would jump together, and correlate at over 0.9."""
    rng, places = np.random.default_rng(3), GAUGES.join(WEATHER, how="cross").drop("weather")
    correlations = []
    for _ in range(12):
        pred, obs = places["level"].to_numpy() * rng.gamma(25, 0.04, (2, places.height))
        pairs = places.drop("level").with_columns(pred=pred, obs=pl.when(IS_OPEN).then(pl.Series(obs)))
        correlations.append(tv.area_mean(pairs, DISTRICTS[:1]).select(pl.corr("pred", "obs")).item())
    assert abs(np.mean(correlations)) < 0.2


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_a_forecast_that_is_not_observed_yet_covers_the_observed_places():
    pairs = perfect_where_both_exist(grid(range(30, 35), range(3)))
    observed = pairs.drop("pred").filter(pl.col("year") < 2014)
    means = tv.area_mean(tv.align(pairs.drop("obs"), observed, keep_unobserved=True, lazy=True), DISTRICTS).collect()
    cells = {(lon, lat): value for lon, lat, value in pairs.filter(year=2014)["lon", "lat", "obs"].rows()}
    assert means.filter(year=2014, region="Coast")["pred"].item() == pytest.approx(
        twin.area_mean(cells, SHAPES["Coast"])
    )


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_members_and_systems_of_a_table_meet_one_observed_mean():
    pairs = perfect_where_both_exist(grid(range(30, 35), range(3)))
    ensembles = pl.DataFrame({"system": ["old", "old", "new"], "member": [0, 1, 0]})
    rows = pairs.join(ensembles, how="cross").filter((pl.col("system") == "old") | (pl.col("year") > 2003))
    means = tv.area_mean(rows, DISTRICTS)
    spread = means.group_by("region", "year").agg(pl.col("obs").max() - pl.col("obs").min())
    assert spread["obs"].max() < 1e-9


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_the_sea_does_not_hide_a_coastal_drought_from_the_triggers_or_the_report():
    land, sea = np.random.default_rng(0).gamma(3, [[100], [400]], (2, len(YEARS)))
    rain, storms = (pl.col("year").replace_strict(YEARS, values) for values in (land, sea))
    cells, is_land = grid(range(30, 35), range(3)), pl.col("lon") < 33
    members = cells.join(pl.DataFrame({"member": [0, 1]}), how="cross")
    members.with_columns(pred=pl.when(is_land).then(rain).otherwise(storms)).write_parquet("forecast.parquet")
    cells.with_columns(obs=pl.when(is_land).then(rain)).write_parquet("observed.parquet")
    triggers = printed(f"triggers forecast.parquet --obs observed.parquet {AREAS} --percentile 20 --n-resamples 100")
    assert triggers["region", "hits", "misses", "false_alarms"].rows() == [("Coast", 3, 0, 0), ("Inland", 3, 0, 0)]
    page = tv.write_report("forecast.parquet", "observed.parquet", regions=DISTRICTS, area_mean=True, n_resamples=100)
    assert "averaged only over the part where both have values" in page.read_text("utf-8")
