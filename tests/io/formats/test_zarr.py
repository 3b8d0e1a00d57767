import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from opened_files import open_source
from polars.testing import assert_frame_equal

import tableval as tv

zarr = pytest.importorskip("zarr")


def rain(year=2000):
    values = np.random.default_rng(year).uniform(0, 99, (12, 8, 9))
    values[0, 0, :2] = np.nan, 0
    times = pd.date_range(f"{year}-01", periods=12, freq="MS")
    coordinates = {"time": times, "lat": np.arange(8.0), "lon": np.arange(9.0)}
    return xr.Dataset({"rain": (tuple(coordinates), values, {"units": "mm"})}, coordinates)


def write(dataset, path, version=3, **encoding):
    dataset.to_zarr(path, zarr_format=version, consolidated=False, encoding={"rain": encoding})
    return path


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("packing", [{}, {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1}])
def test_a_store_reads_as_the_same_netcdf(tmp_path, version, packing):
    rain().to_netcdf(tmp_path / "f.nc", encoding={"rain": packing})
    store = write(rain(), tmp_path / "f.zarr", version, chunks=(5, 3, 4), **packing)
    expected = tv.read_table(tmp_path / "f.nc", bbox=(0, 0, 5, 6))
    assert expected["rain"].null_count() == 1
    assert_frame_equal(pickle.loads(pickle.dumps(open_source(store, bbox=(0, 0, 5, 6)))).rows(), expected)
    assert_frame_equal(tv.read_table(shutil.make_archive(tmp_path / "z", "zip", store), bbox=(0, 0, 5, 6)), expected)


def test_a_folder_of_stores_is_one_data_set(tmp_path):
    for year in (2000, 2001):
        write(rain(year), tmp_path / f"{year}.zarr", year - 1998)
    for path in (tmp_path, tmp_path / "*.zarr"):
        assert tv.read_table(path)["rain"].sum() == pytest.approx(float(rain().rain.sum() + rain(2001).rain.sum()))


def test_the_default_fill_does_not_take_away_zeros(tmp_path):
    store = write(rain().fillna(1), tmp_path / "f.zarr", 2, _FillValue=0)
    with pytest.warns(tv.TablevalWarning, match="fill value 0"):
        assert tv.read_table(store)["rain"][1] == 0


@pytest.mark.parametrize(
    ("version", "encoding"),
    [
        (2, {}),
        (2, {"compressors": [{"id": "blosc", "clevel": 0}]}),
        (2, {"compressors": [{"id": "zlib"}]}),
        (3, {}),
        (3, {"compressors": None}),
        (3, {"compressors": [zarr.codecs.BloscCodec()]}),
        (3, {"shards": (12, 8, 9), "chunks": (3, 8, 9)}),
    ],
)
def test_a_chunk_that_is_cut_short_is_refused(tmp_path, version, encoding):
    store = write(rain(), tmp_path / "f.zarr", version, **encoding)
    chunk = store / "rain" / ("0.0.0" if version == 2 else "c/0/0/0")
    content = chunk.read_bytes()
    for length in (len(content) - 8, len(content) // 2, 0):
        chunk.write_bytes(content[:length])
        with pytest.raises(tv.TablevalError, match="chunk of 'rain' is cut short"):
            tv.read_table(store)


def test_groups_are_named(tmp_path):
    rain().to_zarr(tmp_path / "f.zarr", group="monthly", consolidated=False)
    with pytest.raises(tv.TablevalError, match="one of its groups, 'monthly'"):
        tv.read_table(tmp_path / "f.zarr")
    assert tv.read_table(tmp_path / "f.zarr" / "monthly").height == 12 * 8 * 9


def partly_written(path, dtype, fill, **attributes):
    store = write(rain(), path)
    array = zarr.open_group(store).create_array(
        "rain",
        shape=(12, 8, 9),
        chunks=(6, 8, 9),
        dtype=dtype,
        fill_value=fill,
        dimension_names=["time", "lat", "lon"],
        attributes=attributes,
        overwrite=True,
    )
    array[:6] = 7
    return store


@pytest.mark.parametrize(
    ("dtype", "fill", "attributes"),
    [("f4", -8888, {}), ("i2", 255, {}), ("u2", 65000, {"scale_factor": 1.0}), ("i2", 255, {"_FillValue": -1})],
)
def test_the_fill_value_of_version_3_is_missing(tmp_path, dtype, fill, attributes):
    store = partly_written(tmp_path / "f.zarr", dtype, fill, **attributes)
    for table in (tv.read_table(store), tv.from_xarray(xr.open_zarr(store, consolidated=False, chunks=None))):
        assert table["rain"].to_list() == [7] * 432 + [None] * 432


def test_chunks_that_read_as_zeros_because_they_are_absent_get_a_warning(tmp_path):
    with pytest.warns(tv.TablevalWarning, match="fill value 0"):
        assert tv.read_table(partly_written(tmp_path / "f.zarr", "i2", 0))["rain"].to_list() == [7] * 432 + [0] * 432
