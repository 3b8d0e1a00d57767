import netCDF4
import numpy as np
import polars as pl
import pytest
import xarray as xr

import tableval as tv


def written(path, dtype, stored, shape=(1, 1), fill=None, **attributes):
    """A month for each stored number, and a last one that was never written."""
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(("time", "lat", "lon"), (len(stored) + 1, *shape), strict=True):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", (dim,))[:] = np.arange(size) * (1 if dim == "time" else 0.25)
        file["time"].units = "months since 2000-01-01"
        chunks = (len(stored) + 1, *shape)
        rain = file.createVariable("rain", dtype, ("time", "lat", "lon"), "zlib", chunksizes=chunks, fill_value=fill)
        rain.set_auto_maskandscale(False)
        rain[:-1] = np.broadcast_to(np.array(stored, dtype)[:, None, None], (len(stored), *shape))
        rain.setncatts(attributes)
    return path


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_the_default_fill_of_every_type(tmp_path, dtype):
    assert tv.read_table(written(tmp_path / "a.nc", dtype, [0, 7]))["rain"].to_list() == [0, 7, None]


HALF = {"scale_factor": np.float32(0.5), "add_offset": np.float32(100)}
CASES = {
    "range": ("f4", [-1, 0, 0.1, 0.2], {"valid_range": np.array([0, 0.1])}, [None, 0, 0.1, None]),
    "least": ("i2", [-1, 0, 9], {"valid_min": np.int16(0)}, [None, 0, 9]),
    "most": ("u2", [0, 9, 10], {"valid_max": np.uint16(9)}, [0, 9, None]),
    "text": ("f4", [-1, 5], {"valid_range": "0, 10"}, [None, 5]),
    "no range": ("f4", [0, 5], {"valid_range": np.zeros(2)}, [0, 5]),
    "packed": ("i2", [-1, 0, 9, 10], HALF | {"valid_range": np.int16([0, 9])}, [None, 100, 104.5, None]),
    "as NOAA": ("i2", [-1, 0, 8, 9], HALF | {"valid_range": np.float32([100, 104])}, [None, 100, 104, None]),
    "reversed": ("i2", [-1, 0, 4], {"scale_factor": -0.5, "valid_min": np.int16(0)}, [None, 0, -2]),
    "beside the fill": ("i2", [-32766], {"scale_factor": 0.001, "add_offset": 5e4}, [49967.234]),
    "packed floats": ("f4", [2, 20], HALF | {"valid_max": np.float32(10)}, [101, None]),
    "other fill": ("u1", [255], {"fill": 9}, [255]),
    "unsigned": ("i1", [1, -127, -2], {"fill": -1, "_Unsigned": "True"}, [1, 129, 254]),
    "unsigned range": ("i1", [-6, -5], {"fill": -1, "_Unsigned": "true", "valid_range": np.int8([0, -6])}, [250, None]),
    "unsigned code": ("i2", [-1, -2], {"_Unsigned": "true", "missing_value": np.int16(-1)}, [None, 65534]),
}


@pytest.mark.parametrize("shape", [(1, 1), (300, 700)], ids=["plain", "in threads"])
@pytest.mark.parametrize("name", CASES)
def test_declared_gaps(tmp_path, name, shape):
    dtype, stored, attributes, expected = CASES[name]
    path = written(tmp_path / "a.nc", dtype, stored, shape, **attributes)
    assert tv.read_table(path, bbox=(-0.1, -0.1, 0.1, 0.1))["rain"].to_list() == pytest.approx([*expected, None])


def test_a_dataset_that_xarray_has_unpacked(tmp_path):
    dtype, stored, attributes, expected = CASES["packed"]
    with xr.open_dataset(written(tmp_path / "a.nc", dtype, stored, **attributes), decode_times=False) as dataset:
        assert tv.from_xarray(dataset)["rain"].to_list() == [*expected, None]


def test_a_range_in_other_units_is_doubted(tmp_path):
    with pytest.warns(tv.TablevalWarning, match="outside its valid range"):
        tv.read_table(written(tmp_path / "a.nc", "f4", range(20, 30), valid_range=np.float32([150, 400])))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_code_in_parquet_is_not_summed_into_a_season(tmp_path, lazy):
    rows = [(year, month, float(year - 1990)) for year in range(2001, 2012) for month in (10, 11, 12)]
    rows[7] = (2003, 11, -9999.0)
    pl.DataFrame(rows, ["year", "month", "precip"], orient="row").write_parquet(tmp_path / "o.parquet")
    outlook = pl.DataFrame({"year": range(2001, 2012), "season": "OND", "below": 0.2, "normal": 0.3, "above": 0.5})
    with pytest.warns(tv.TablevalWarning, match="-9999"):
        tv.write_table(tv.align(outlook, tmp_path / "o.parquet", lazy=lazy), tmp_path / "both.parquet")
    totals = dict(pl.read_parquet(tmp_path / "both.parquet").drop_nulls("obs")["year", "obs"].rows())
    assert totals == {year: 3 * (year - 1990) for year in range(2001, 2012) if year != 2003}
