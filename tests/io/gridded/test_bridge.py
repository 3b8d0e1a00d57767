import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

from tableval import TablevalError
from tableval.io.gridded.bridge import from_xarray, to_xarray

ENSEMBLE = pl.DataFrame(
    [
        (lon, 5.0, year, "OND", member, year - 2000 + member)
        for lon in (1.0, 2.0)
        for year in (2000, 2001)
        for member in (1, 2)
    ],
    schema=["lon", "lat", "year", "season", "member", "rain"],
    orient="row",
)


def test_there_and_back():
    cube = to_xarray(ENSEMBLE.reverse())
    assert dict(cube["rain"].sizes) == {"year": 2, "season": 1, "member": 2, "lat": 1, "lon": 2}
    assert_frame_equal(from_xarray(cube), ENSEMBLE)
    assert_frame_equal(from_xarray(cube["rain"]), ENSEMBLE, check_row_order=False, check_dtypes=False)


def test_work_done_in_xarray_is_kept():
    mean = to_xarray(ENSEMBLE).mean("member", keep_attrs=True).sel(lon=1.0)
    table = from_xarray(mean.assign(double=mean["rain"] * 2))
    assert table.select("lon", "year", "rain", "double").rows() == [(1, 2000, 1.5, 3), (1, 2001, 2.5, 5)]


def test_a_renamed_dimension_is_read_by_its_new_name():
    table = from_xarray(to_xarray(ENSEMBLE).rename(member="number"))
    assert_frame_equal(table, ENSEMBLE, check_row_order=False, check_dtypes=False)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_decoded_times_of_an_unnamed_lazy_array(calendar):
    time = xr.date_range("2000-12-01", periods=2, freq="MS", calendar=calendar)
    array = xr.DataArray([1.0, np.nan], {"time": time}).chunk(1)
    assert from_xarray(array).to_dicts() == [
        {"year": 2000, "month": 12, "value": 1},
        {"year": 2001, "month": 1, "value": None},
    ]


def test_stacked_points():
    array = xr.DataArray([[1.0, 2.0]], {"lat": [5.0], "lon": [30.0, 31.0]}).stack(point=["lat", "lon"])
    assert from_xarray(array).rows() == [(30, 5, 1), (31, 5, 2)]


def test_the_input_is_not_changed():
    dataset = xr.Dataset({"rain": ("lon", [-5.0, 1.0], {"missing": -5, "_FillValue": -6})}, {"lon": [350.0, 351.0]})
    before = dataset.copy(deep=True)
    assert from_xarray(dataset)["rain"].to_list() == [None, 1]
    xr.testing.assert_identical(dataset, before)


def test_other_input_is_refused():
    with pytest.raises(TablevalError, match="read_table"):
        from_xarray("file.nc")


def test_xarray_is_imported_on_first_use():
    code = "import sys, tableval.io.gridded.bridge; print('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "False"
