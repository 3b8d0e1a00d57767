import itertools
import math

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import RegularGridInterpolator

from tableval import TablevalError, TablevalWarning
from tableval.prepare import regrid


def grid(lons, lats, **columns):
    places = pl.DataFrame(list(itertools.product(lons, lats)), schema=["lon", "lat"], orient="row")
    return places.with_columns(**columns)


def stations(*positions):
    return pl.DataFrame([(f"s{i}", *at) for i, at in enumerate(positions)], ["station", "lon", "lat"], orient="row")


SQUARE = grid([36.0, 37.0], [0.0, 1.0], rain=pl.Series([10, 30, 20, 40]))


def area_twin(cells, step, lon, lat, target_step):
    total = weight = cover = 0.0
    for x, y, value in cells:
        west, east = max(x - step / 2, lon - target_step / 2), min(x + step / 2, lon + target_step / 2)
        south, north = max(y - step / 2, lat - target_step / 2), min(y + step / 2, lat + target_step / 2)
        if value is not None and west < east and south < north:
            area = (east - west) * (math.sin(math.radians(north)) - math.sin(math.radians(south)))
            total, weight = total + area * value, weight + area
            cover += (east - west) * (north - south) / target_step**2
    return total / weight if cover >= 0.499 else None


@pytest.mark.parametrize("seed", range(8))
def test_area_means_match_their_twin(seed):
    rng = np.random.default_rng(seed)
    step, target_step = [(0.5, 1.0), (0.4, 1.5), (1.0, 1.0), (0.75, 2.5)][seed % 4]
    west, south = rng.choice([-3.0, 20.0, 177.0]), rng.choice([-70.0, -2.0, 50.0])
    places = grid(west + step * np.arange(14), south + step * np.arange(12))
    source = pl.concat(places.with_columns(year=year) for year in (1, 2)).sample(fraction=0.9, shuffle=True, seed=seed)
    rain = np.where(rng.random(source.height) < 0.25, np.nan, rng.gamma(2, 50, source.height))
    source = source.with_columns(rain=pl.Series(rain, nan_to_null=True))
    onto = grid(west + 0.3 + target_step * np.arange(3), south + 0.7 + target_step * np.arange(3))
    # One table runs from -180 to 180, and the other from 0 to 360.
    result = regrid(
        source.with_columns((pl.col("lon") + 180) % 360 - 180), onto.with_columns(pl.col("lon") % 360), method="area"
    )
    assert result.height == 18
    for lon, lat, year, value in result.rows():
        cells = source.filter(year=year).drop("year").rows()
        assert value == pytest.approx(area_twin(cells, step, (lon + 90) % 360 - 90, lat, target_step))


def test_area_means_conserve_the_global_mean():
    def mean(table):
        return np.average(table["rain"], weights=np.cos(np.radians(table["lat"].to_numpy())))

    fine = grid(np.arange(0, 360, 5.0), np.arange(-87.5, 90, 5))
    fine = fine.with_columns(rain=np.random.default_rng(0).random(fine.height) * (90 + fine["lat"]))
    coarse = regrid(fine, grid(np.arange(-180, 180, 12.0), np.arange(-84, 90, 12.0)))
    assert mean(coarse) == pytest.approx(mean(fine), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("method", "peer"), [(None, "linear"), ("nearest", "nearest")])
def test_stations_agree_with_scipy(seed, method, peer):
    rng = np.random.default_rng(seed)
    lons, lats = np.arange(-4, 5, 1.5), np.array([-3.1, -2.0, -1.0, 0.0, 1.05, 2.2])
    field = rng.random((len(lons), len(lats)))
    source = grid(lons % 360, lats, rain=field.ravel()).sample(fraction=1, shuffle=True, seed=seed)
    positions = np.column_stack([rng.uniform(axis[0], axis[-1], 30) for axis in (lons, lats)])
    result = regrid(source, stations(*positions.tolist()), method=method)
    assert result["rain"].to_numpy() == pytest.approx(RegularGridInterpolator((lons, lats), field, peer)(positions))


def test_a_finer_grid_is_interpolated():
    onto = grid([36, 36.25, 36.5, 36.75], [0.25, 0.5])
    expected = onto.select(10 + 10 * (pl.col("lon") - 36) + 20 * pl.col("lat")).to_series()
    assert regrid(SQUARE, onto)["rain"].to_list() == pytest.approx(expected.to_list())


def test_the_same_grid_in_single_precision_changes_nothing():
    source = grid(np.arange(200, 206) / 10, np.arange(3) / 10, rain=pl.Series([None, *range(17)]))
    onto = source.cast({"lon": pl.Float32, "lat": pl.Float32})
    assert regrid(source, onto)["rain"].to_list() == pytest.approx(source["rain"].to_list())


@pytest.mark.parametrize("last", [350, 360])
def test_a_global_grid_is_interpolated_across_its_seam(last):
    source = grid(np.arange(0, last + 1, 10.0), [0.0, 10.0], rain=pl.col("lon") % 360)
    assert regrid(source, stations((-2.5, 5), (352.5, 5)))["rain"].to_list() == [87.5, 262.5]


@pytest.mark.parametrize("absent", [False, True])
def test_a_coast_takes_its_land_cells_and_the_sea_stays_null(absent):
    source = grid([36.0, 37.0, 38.0], [0.0, 1.0], rain=pl.Series([10, 10, 20, 20, 30, None]))
    result = regrid(source.drop_nulls() if absent else source, stations((37.5, 0.5), (37.9, 0.9)))
    assert result["rain"].to_list() == [pytest.approx(70 / 3), None]


def test_probabilities_still_sum_to_one_and_no_forecast_dilutes_nothing():
    shares = {"below": [0.5, 0.2, 0.2, 0], "normal": [0.3, 0.3, 0.6, 0], "above": [0.2, 0.5, 0.2, 0]}
    result = regrid(SQUARE.drop("rain").hstack(pl.DataFrame(shares, strict=False)), stations((36.5, 0.5)))
    assert result.row(0)[3:] == pytest.approx((0.3, 0.4, 0.3))


def test_categories_are_never_blended():
    source = grid(np.arange(4.0), np.arange(4.0), rain=1.0, terc_cat=pl.Series([-1, 1] * 8), unit=pl.lit("mm"))
    assert regrid(source, stations((0, 0.4), (0, 0.6)))["terc_cat"].to_list() == [-1, 1]
    coarse = grid([0.5, 2.5], [0.5, 2.5])
    with pytest.warns(TablevalWarning, match="'terc_cat' is left out"):
        assert regrid(source, coarse).columns == ["lon", "lat", "rain", "unit"]
    with pytest.raises(TablevalError, match="only categories"):
        regrid(source.drop("rain"), coarse)


def test_members_stay_apart_and_columns_may_have_any_name():
    source = pl.concat(SQUARE.with_columns(pl.col("rain") * member, member=member) for member in (1, 2))
    source = source.rename({"rain": "^a.*$", "lon": "X", "lat": "Latitude"})
    assert regrid(source, stations((36.5, 0.5))).to_dict(as_series=False) == {
        "station": ["s0"] * 2, "lon": [36.5] * 2, "lat": [0.5] * 2, "member": [1, 2], "^a.*$": [25, 50],
    }  # fmt: skip


def test_places_beyond_the_grid_are_named():
    with pytest.warns(TablevalWarning, match="2 of 3 places.*station='s1'"):
        assert regrid(SQUARE, stations((37.4, 0), (37.6, 0), (None, None))).rows() == [("s0", 37.4, 0, 20)]


@pytest.mark.parametrize(
    ("source", "onto", "method", "message"),
    [
        (SQUARE, grid([0, 1], [36, 37]), None, "do not overlap.*36 to 37.*swapped"),
        (stations((1, 2), (3, 4)).with_columns(rain=1), SQUARE, None, "Only a grid"),
        (SQUARE, stations((36, 0)), "area", "needs a grid"),
        (SQUARE, SQUARE, "linear", "Did you mean 'bilinear'"),
        (SQUARE, SQUARE.drop("lat"), None, "needs lon and lat"),
        (SQUARE, grid([5e5, 6e5], [1e6, 2e6]), None, "projected"),
        (pl.concat([SQUARE] * 2), SQUARE, None, "repeated rows"),
    ],
)
def test_refuses(source, onto, method, message):
    with pytest.raises(TablevalError, match=message):
        regrid(source, onto, method=method)


@pytest.mark.parametrize(
    "lats",
    [
        [-10, -6, -3, -1.5, -0.5, 0, 0.5, 1.5, 3, 6, 10],
        [-7.5, -3.5, -1.5, -0.5, 0, 0.5, 1, 1.5, 2, 3, 5, 9],
        [0, 0.5, 1, 1.5, 2, 3, 5],
        [-2, -1, 0, 1, 2, 4.3, 6.1, 8.4],
    ],
)
def test_uneven_latitudes_are_interpolated(lats):
    grid = pl.DataFrame(
        [(lon, lat, lat) for lon in range(3) for lat in map(float, lats)], ["lon", "lat", "v"], orient="row"
    )
    between = np.linspace(lats[0], lats[-1], 41)
    stations = pl.DataFrame({"station": range(41), "lon": 1.0, "lat": between})
    assert regrid(grid, stations)["v"].to_list() == pytest.approx(between)


@pytest.mark.parametrize("sea", ["null", "absent"])
@pytest.mark.parametrize("has_mainland", [False, True])
def test_an_island_smaller_than_half_a_cell_is_not_lost_in_silence(sea, has_mainland):
    lon, lat = np.round(np.meshgrid(np.arange(-0.45, 5.5, 0.1), np.arange(-0.45, 2.5, 0.1)), 2).reshape(2, -1)
    is_mainland = (lon < 0.7) & has_mainland
    is_island = (abs(lon - 4) < 0.3) & (abs(lat - 1) < 0.3)
    coarse = pl.DataFrame({"lon": [0, 1, 2, 3, 4, 5] * 3, "lat": np.repeat([0, 1, 2], 6)})

    def rain_on(land):
        table = pl.DataFrame({"lon": lon, "lat": lat, "rain": np.where(land, 5, np.nan)})
        return table if sea == "null" else table.drop_nans()

    with pytest.warns(TablevalWarning) as caught:
        regrid(rain_on(is_island | is_mainland), coarse)
    assert any("no value in 1 cell, such as lon=4, lat=1" in str(warning.message) for warning in caught)
    if has_mainland and sea == "null":  # a coast needs no warning
        assert regrid(rain_on(is_mainland), coarse)["rain"].count() == 3
