import cloudpickle
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
import xarray as xr
from polars.testing import assert_frame_equal
from shapely import box
from twins import areas as twin

import tableval as tv
from tableval.model.cube import Cube


def named(**shapes):
    return pl.DataFrame({"name": list(shapes), "geometry": [shape.wkb for shape in shapes.values()]})


def grid_table(cells):
    return pl.DataFrame([(*place, value) for place, value in cells.items()], ["lon", "lat", "rain"], orient="row")


def star(rng, lon, lat, radius):
    angles, radii = np.linspace(0, 2 * np.pi, 15, endpoint=False), radius * rng.uniform(0.5, 1, 15)
    return shapely.Polygon(np.column_stack([lon + radii * np.cos(angles), lat + radii * np.sin(angles)]))


GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))[::-1][4:12].round(6)
SQUARE = grid_table({(x, y): 10.0 * x + y for x in range(4) for y in range(-1, 2)})


@pytest.mark.filterwarnings("ignore:Over half")
@pytest.mark.parametrize("written", [lambda lon: lon % 360, lambda lon: (lon + 180) % 360 - 180], ids=["360", "180"])
@pytest.mark.parametrize(("middle", "lats"), [(36, np.arange(-7.0, 8, 2)), (0, GAUSSIAN), (180, -GAUSSIAN)])
def test_means_equal_the_clipping_twin(middle, lats, written):
    rng, lat = np.random.default_rng(middle), float(np.mean(lats))
    cells = {
        (middle + x, y): rng.gamma(2, 50) if rng.random() > 0.2 else None for x in np.arange(-7.0, 8, 2) for y in lats
    }
    shapes = {f"s{n}": star(rng, middle + rng.uniform(-8, 8), lat + rng.uniform(-8, 8), 0.02 * 2**n) for n in range(9)}
    shapes["ring"] = star(rng, middle, lat, 7).difference(star(rng, middle, lat, 3))
    shapes["islands"] = star(rng, middle - 4, lat, 2).union(star(rng, (middle + 184) % 360 - 180, lat + 3, 1))
    shapes["on the lines"] = box(middle - 2, lat - 2, middle + 4, lat + 2)
    table = grid_table(cells).with_columns(written(pl.col("lon"))).sample(fraction=1, shuffle=True, seed=1)
    expected = {name: twin.area_mean(cells, shape) for name, shape in shapes.items()}
    assert sum(value is not None for value in expected.values()) > 6
    expected = {name: value and pytest.approx(value, rel=1e-5) for name, value in expected.items()}
    assert dict(tv.area_mean(table, named(**shapes)).rows()) == expected


def test_a_belt_round_a_global_grid_counts_each_meridian_once():
    cells = {(float(x), float(y)): float(x % 360 == 0) for x in range(0, 361, 10) for y in range(-90, 91, 10)}
    assert tv.area_mean(grid_table(cells), named(cap=box(-180, 60, 180, 90)))["rain"][0] == pytest.approx(1 / 36)


def test_over_half_missing_is_null_whether_absent_null_or_beyond_the_grid():
    shapes = named(most=box(2.5, -0.5, 4.4, 0.5), least=box(2.5, -0.5, 4.6, 0.5), far=box(50, 0, 51, 1))
    with pytest.warns(tv.TablevalWarning, match="'least', 'far'|'least' and 'far'"):
        assert tv.area_mean(SQUARE, shapes)["rain"].to_list() == [pytest.approx(30), None, None]
    hole, shapes = pl.col("rain") == 10, named(a=box(0.6, -0.5, 2.5, 0.5), b=box(0.5, -0.5, 2.4, 0.5))
    blank = SQUARE.with_columns(rain=pl.when(~hole).then("rain"))
    assert tv.area_mean(blank, shapes)["rain"].to_list() == [pytest.approx(20), None]
    with pytest.warns(tv.TablevalWarning, match="'b'"):
        assert tv.area_mean(SQUARE.filter(~hole), shapes)["rain"].to_list() == [pytest.approx(20), None]


def test_stations_count_equally_in_every_region_that_holds_them():
    stations = pl.DataFrame({"station": list("abc"), "lon": [36.8, 37.0, 39.6], "lat": [-1.3, 0.0, -4.0]})
    table = pl.concat(
        stations.with_columns(year=year, rain=pl.Series(rain, dtype=float))
        for year, rain in ((2001, [1, 2, 6]), (2002, [1, None, None]))
    )
    means = tv.area_mean(table, named(west=box(36, -2, 38, 1), all=box(30, -5, 40, 5)))
    assert means.rows() == [
        ("west", 2001, 1.5),
        ("all", 2001, pytest.approx(3)),
        ("west", 2002, pytest.approx(1.5)),  # a has what it had before, so b would have too
        ("all", 2002, None),
    ]
    assert tv.area_mean(table, "country").rows() == [("Kenya", 2001, pytest.approx(3)), ("Kenya", 2002, None)]


def test_a_country_smaller_than_a_cell_has_its_cells_value():
    cells = {(float(x), float(y)): float(x + y) for x in (20, 30, 40) for y in (-12, -2, 8)}
    means = dict(tv.area_mean(grid_table(cells), "country").select("country", "rain").rows())
    assert means["Rwanda"] == pytest.approx(28) and means["Chad"] is None and "Peru" not in means


@pytest.mark.parametrize(
    "columns", [{"terc_cat": 1}, {"below": 0.2, "normal": 0.3, "above": 0.5}, {"probability": 0.1}, {"dry": True}]
)
def test_categories_and_probabilities_are_refused_with_the_remedy(columns):
    with pytest.raises(tv.TablevalError, match=rf"{next(iter(columns))}.*cannot be averaged.*align\(\).*add_region"):
        tv.area_mean(SQUARE.with_columns(**columns), named(a=box(0, 0, 1, 1)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SQUARE.with_columns(pl.col("lon") + 90), "No place of the table lies in any region"),
        (SQUARE.drop("lat"), "needs the columns 'lon' and 'lat'"),
        (pl.concat([SQUARE, SQUARE]), "repeated rows"),
        (SQUARE.with_columns(rain=pl.lit("wet")), "no numbers to average"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.area_mean(table, named(a=box(0, 0, 1, 1)))


DISTRICTS = named(west=box(35.7, -0.3, 37.2, 1.2), town=box(37.9, 0.1, 38.0, 0.2))


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Synthetic rain: monthly totals in mm, and a forecast of October's rate in mm/day."""
    monkeypatch.chdir(tmp_path)
    rows = Cube.rows
    monkeypatch.setattr(Cube, "rows", lambda cube: pytest.fail("Unrolled.") if "lon" in cube.columns else rows(cube))
    rng, places = np.random.default_rng(4), {"latitude": [1.0, 0.0], "longitude": [36.0, 37.0, 38.0]}
    months = pd.date_range("2001-01", periods=144, freq="MS")
    observed = xr.DataArray(rng.gamma(4, 20, (144, 2, 3)), {"time": months, **places}, attrs={"units": "mm"})
    labels = {"number": range(5), "forecast_reference_time": months[9::12], "forecastMonth": [1], **places}
    forecast = xr.DataArray(rng.gamma(4, 0.7, (5, 12, 1, 2, 3)), labels, attrs={"units": "mm/day"})
    observed.rename("precip").to_netcdf("observed.nc")
    forecast.rename("rate").to_netcdf("forecast.nc")
    return forecast, observed


def test_means_of_files_keep_members_and_units_for_align(files):
    tv.write_table(tv.area_mean("forecast.nc", DISTRICTS), "means.csv")
    pairs = tv.align("means.csv", tv.area_mean("observed.nc", DISTRICTS))
    town = pairs.filter(region="town").sort("member", "year")
    assert town["pred"].to_numpy() == pytest.approx(31 * files[0].sel(latitude=0, longitude=38).values.ravel())
    assert pairs.select("rate_units", "precip_units").unique().rows() == [("mm", "mm")]
    assert "precip_units" not in tv.area_mean(files[1].to_dataframe("precip").reset_index(), DISTRICTS).columns


def test_a_column_of_units_stays_while_it_is_true(files):
    means = tv.area_mean("observed.nc", DISTRICTS)
    rates = means.with_columns(precip_units=pl.lit("mm/day"))
    assert set(tv.to_seasons(means, "OND", how="sum")["precip_units"]) == {"mm"}
    assert set(tv.to_seasons(rates, "OND", how="mean")["precip_units"]) == {"mm/day"}
    assert "precip_units" not in tv.to_seasons(rates, "OND", how="sum").columns


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_a_users_columns_that_end_in_units_are_kept():
    rain = pl.DataFrame({"station": "a", "year": [2001, 2002, 2003], "month": 10, "rain": [3.0, 1.0, 2.0]})
    own = rain.with_columns(rain_units=pl.lit("mm"), station_units=pl.Series(["m", "mm", "K"]))
    pairs = tv.align(own, own.drop("station_units"))
    assert pairs["station_units"].equals(own["station_units"]) and set(pairs["rain_units"]) == {"mm"}
    assert pairs["pred"].to_list() == pairs["obs"].to_list() == [3, 1, 2]


def test_a_calibrated_job_is_told_to_average_first(files):
    with pytest.raises(tv.TablevalError, match="Average first"):
        tv.area_mean(tv.calibrate(tv.align("forecast.nc", "observed.nc", lazy=True)), DISTRICTS)


def test_a_job_gets_the_terciles_of_its_means(files):
    job = tv.area_mean(tv.align("forecast.nc", "observed.nc", lazy=True), DISTRICTS)
    pairs = cloudpickle.loads(cloudpickle.dumps(job)).collect()
    apart = tv.align(*(tv.area_mean(file, DISTRICTS) for file in ("forecast.nc", "observed.nc")))
    assert_frame_equal(pairs, apart.drop("rate_units", "precip_units"), check_row_order=False, check_column_order=False)
    west = pairs.filter(region="west", member=0).sort("obs")
    assert west["terc_cat"].to_list() == [-1] * 4 + [0] * 4 + [1] * 4
    assert_frame_equal(tv.evaluate(job, ["rpss", "crps"]), tv.evaluate(apart, ["rpss", "crps"]))


def test_a_job_of_tables_is_averaged_over_the_places_that_it_keeps():
    rain = tv.datasets.synthetic_hindcast().select("lon", "lat", "year", "month", "member", "pred", "obs")
    observed = rain.drop("member", "pred").unique()
    job = tv.align(rain.drop("obs"), observed, lazy=True)
    means = tv.area_mean(tv.restrict_to_country(job, "Kenya"), "country").collect().filter(country="Kenya")
    expected = tv.area_mean(tv.restrict_to_country(rain, "Kenya"), "country").filter(country="Kenya")
    assert means["obs"].null_count() < means.height
    assert_frame_equal(means[expected.columns], expected, check_row_order=False)
