"""A job holds its files unread, and must stay true to them in other processes and threads."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from grib_samples import reanalysis
from opened_files import open_source
from polars.testing import assert_frame_equal

import tableval as tv


def record(first, seed=0):
    times = pd.date_range(f"{first}-09", "2016-09", freq="12MS")
    values = np.random.default_rng(seed).normal(290, 1, (len(times), 2, 2))
    axes = {"time": times, "lat": [1.0, 2.0], "lon": [36.0, 37.0]}
    return xr.DataArray(values, axes, name="t2m", attrs={"units": "K"})


def write_geotiff(path, first):
    rasterio = pytest.importorskip("rasterio")
    grid = {"height": 1, "width": 2020 - first, "crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 30, 0, -1, 11)}
    with rasterio.open(path, "w", count=1, dtype="float32", **grid) as file:
        file.write(np.ones((1, 1, grid["width"]), "f4"))


def write_zarr(path, first):
    pytest.importorskip("zarr")
    record(first).to_zarr(path, mode="w", consolidated=False)


WRITERS = {
    "f.nc": lambda path, first: record(first).to_netcdf(path),
    "f.zarr": write_zarr,
    "f.tif": write_geotiff,
    "f.grib": lambda path, first: path.write_bytes(
        b"".join(reanalysis(280, year * 10_000 + 901) for year in range(first, 2017))
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_has_changed_is_refused_also_by_a_copy(tmp_path, name):
    WRITERS[name](tmp_path / name, 2010)
    cube = open_source(tmp_path / name)
    copy = pickle.loads(pickle.dumps(cube))
    assert_frame_equal(copy.rows(), tv.read_table(tmp_path / name))
    WRITERS[name](tmp_path / name, 2008)
    for stale in (cube, copy):
        with pytest.raises(tv.TablevalError, match=f"{name} has changed"):
            stale.rows()


def test_threads_and_copies_give_the_answer_of_the_table(tmp_path):
    forecast = xr.concat([record(1995, seed) for seed in range(4)], "member")
    forecast.to_netcdf(tmp_path / "f.nc")
    record(1990).to_netcdf(tmp_path / "o.nc")
    job = tv.align(tmp_path / "f.nc", tmp_path / "o.nc", units="degC", lazy=True)
    expected = tv.rpss(tv.align(forecast, record(1990)))
    with ThreadPoolExecutor(4) as threads:
        for found in threads.map(tv.rpss, [job, pickle.loads(pickle.dumps(job))] * 6):
            assert_frame_equal(found, expected)


@pytest.mark.parametrize(("method", "expected"), [("nearest", 370), (None, 368)])
def test_a_grid_of_one_row_goes_to_a_station(method, expected):
    forecast = pl.DataFrame({"lon": [36.0, 37.0, 38.0], "lat": -1.0, "year": 2001, "pred": [360.0, 370.0, 380.0]})
    observed = pl.DataFrame({"station": ["A"], "lon": 36.8, "lat": -1.0, "year": 2001, "obs": 1.0})
    assert tv.align(forecast, observed, method=method)["pred"].to_list() == [pytest.approx(expected)]
