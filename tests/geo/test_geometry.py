import itertools

import numpy as np
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval.geo.grids import Grid
from tableval.model.coordinates import clean_degrees


def places(lons, lats):
    return np.array(list(itertools.product(lons, lats)), float).T


def test_grids_are_told_from_stations():
    rng = np.random.default_rng(0)
    lon, lat = places(np.arange(30, 33, 0.1), np.arange(0, 5, 0.25)).round(4)
    kept = rng.random(len(lon)) < 0.6
    assert Grid.of(lon[kept], lat[kept]).steps == pytest.approx((0.1, 0.25))
    gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(94)[0]))
    assert Grid.of(*places(np.arange(0, 360, 1.875), gaussian)).steps == pytest.approx((1.875, 1.905), abs=1e-3)
    assert Grid.of(*np.unique(rng.uniform(0, 4, (80, 2)).round(1), axis=0).T) is None


def test_coarse_and_uneven_grids_are_grids_and_one_row_is_not():
    assert Grid.of(*places(range(0, 60, 15), range(0, 45, 15))).steps == (15, 15)
    assert Grid.of(*places(range(4), [0, 1, 2.3, 3.9])).lat.edges.tolist() == pytest.approx([-0.5, 0.5, 1.65, 3.1, 4.7])
    assert Grid.of(*places(range(4), [5])) is None


@pytest.mark.parametrize("meant", [[20.6, 20.7], [179.296875, 0.703125], [36.8219, 38.7333], [-0.025, 0.025]])
def test_single_precision_gives_back_what_was_meant(meant):
    assert clean_degrees(np.float32(meant)).tolist() == clean_degrees(np.array(meant)).tolist() == meant


def test_one_longitude_reads_the_same_from_csv_and_netcdf(tmp_path):
    lon = np.nextafter(np.float32([350.3, 350.4]), np.float32(360))
    pl.DataFrame({"lon": lon, "lat": 0.0, "rain": 1.0}).write_csv(tmp_path / "a.csv")
    xr.Dataset({"rain": (("lat", "lon"), [[1.0, 1.0]])}, {"lon": lon, "lat": [0.0]}).to_netcdf(tmp_path / "a.nc")
    assert [tv.read_table(tmp_path / name)["lon"].to_list() for name in ("a.csv", "a.nc")] == [[-9.7, -9.6]] * 2
