import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval import TablevalError


@pytest.fixture
def save(tmp_path):
    def saved(name="tp", freq="MS", first="2004-01-01", history="", count=2, **attributes):
        coords = {"valid_time": pd.date_range(first, periods=count, freq=freq), "lat": [0.0], "lon": [36.0]}
        array = xr.DataArray([[[2.0 + at]] for at in range(count)], coords, name=name, attrs=attributes)
        array.to_dataset().assign_attrs(history=history).to_netcdf(path := tmp_path / f"{first}.nc")
        return path

    return saved


@pytest.mark.parametrize(
    ("file", "millimetres"),
    [
        ({"units": "mm/day"}, [62, 87]),
        ({"units": "mm/day", "freq": "D"}, [2, 3]),
        ({"units": "mm/day", "freq": "10D"}, [20, 30]),
        ({"units": "kg m-2 s-1"}, [62 * 86_400, 87 * 86_400]),
        ({"units": "mm/month"}, [2, 3]),
        ({"units": "m", "GRIB_stepType": "avgad"}, [62_000, 87_000]),
        ({"units": "m", "history": "2020 by grib_to_netcdf-2.25.1"}, [62_000, 87_000]),
        ({"units": "m", "long_name": "Total precipitation"}, [62_000, 87_000]),
        ({"units": "m", "long_name": "Total precipitation", "freq": "D"}, [2000, 3000]),
        ({"units": "m", "long_name": "Total precipitation", "GRIB_stepType": "accum"}, [2000, 3000]),
        ({"units": "m", "history": "cdo monsum\ngrib_to_netcdf"}, [2000, 3000]),
        ({"units": "m of water equivalent", "name": "sd", "GRIB_stepType": "avgua"}, [2000, 3000]),
        ({"units": "m"}, [2000, 3000]),
    ],
)
def test_millimetres_are_the_total_over_the_rows_period(save, file, millimetres):
    assert tv.read_table(save(**file), units="mm")[:, -1].to_list() == pytest.approx(millimetres)


def test_align_knows_the_monthly_means_of_era5(save):
    observed = save(units="m", GRIB_stepType="avgad", count=36)
    forecast = tv.read_table(observed).with_columns(tp=pl.col("tp") * 30_000)
    pairs = tv.align(forecast, observed, forecast_units="mm").filter(year=2004).sort("month")[:2]
    assert pairs["obs"].to_list() == pytest.approx([62_000, 87_000])


def test_each_file_is_converted_from_its_own_units(save):
    files = [save(units="K"), save(units="degC", first="2005-01-01")]
    assert tv.scan_table(files, units="°C")["tp"].to_list() == pytest.approx([-271.15, -270.15, 2, 3])


def test_an_assigned_season_is_the_period(save):
    path = save(units="mm/day", freq="12MS", first="2003-12-01")
    assert tv.read_table(path, units="mm", assign={"season": "DJF"})["tp"].to_list() == [2 * 91, 3 * 90]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({}, "states no units"),
        ({"units": "K"}, "tp in K"),
        ({"units": "m s**-1", "long_name": "10 metre wind speed"}, "Nothing in"),
        ({"units": "mm/day", "freq": "13D"}, "how long its periods are"),
    ],
)
def test_what_cannot_be_converted_is_refused(save, file, message):
    with pytest.raises(TablevalError, match=message):
        tv.read_table(save(**file), units="mm")
