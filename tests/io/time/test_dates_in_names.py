import os
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval.io.time.file_names import UnclearName, period_in_name
from tableval.model.periods import period_columns

NAMES = {
    (1981, 1): "chirps-v2.0.1981.01.tif rain_198101.nc era5_1981-01.nc Jan1981.csv 1981_january.csv rfe1981_01.v3.1.nc "
    "t2m_198101_v20190710.nc rain_01_1981.tif janvier-1981.csv seas5_1981_1.nc rain_1981_01_5km.tif "
    "anomaly_198101_1991-2020.tif RainJan1981.tif z_2000m_198101.tif chirps_v2.1981.01.tif",
    (date(1981, 1, 15),): "1981-01-15.tif chirps-v2.0.1981.01.15.tif.gz x19810115.nc 15-01-1981.csv 15Jan1981.csv "
    "Jan_15_1981.csv MOD.A1981015.tif fc_1981011500.nc 19810115T000000Z.tif irons_19810115_1d_7m_ECMWF.nc",
    (2020, "OND"): "OND_2020.tif rain2020ond.csv Oct-Dec_2020.csv 2020_OctNovDec.csv",
    (2010, "DJF"): "DJF_2010-11.tif 2010_2011_DJF.tif",
    (2020,): "rain_2020.csv out_2020.csv fc_2020_m01.nc",
    None: "mean_1991-2020.tif v2.0.tif OND_1991_2020.tif 63740.csv tas_185001-201412.nc rain_1981-82.csv v2020.nc",
}


@pytest.mark.parametrize(("name", "row"), [(name, row) for row, names in NAMES.items() for name in names.split()])
def test_names(name, row):
    found = period_in_name(name)
    assert (found and period_columns([found.period]).row(0)) == row


@pytest.mark.parametrize(
    "name", ["01-02-1981.tif", "fc_202009_202010.tif", "1981_13.tif", "1981015.tif", "19810231.tif", "Sep_OND_2020.tif"]
)
def test_unclear_names(name):
    with pytest.raises(UnclearName):
        period_in_name(name)


def tables(folder, names, text="station,rain\nA,1\n"):
    for name in names:
        (folder / f"{name}.csv").write_text(text)
    return folder


def test_an_unclear_name_is_refused_until_its_form_is_given(tmp_path):
    tables(tmp_path, ["01-02-1981", "02-02-1981"])
    with pytest.raises(tv.TablevalError, match=r"01-02-1981.csv.*day or the month.*date_format="):
        tv.read_table(tmp_path)
    assert tv.read_table(tmp_path, date_format="%d-%m-%Y")["date"].to_list() == [date(1981, 2, 1), date(1981, 2, 2)]


def test_a_name_adds_only_what_the_file_lacks(tmp_path):
    tables(tmp_path, ["rain_1981", "rain_1982"], "station,month,rain\nA,5,1\n")
    assert tv.read_table(tmp_path, years=[1982]).rows() == [("A", 1982, 5, 1)]
    assert "year" not in tv.read_table(tmp_path / "rain_1981.csv")
    tables(tmp_path, ["rain_1981", "rain_1982"], "station,year,rain\nA,2000,1\n")
    assert tv.read_table(tmp_path).rows() == [("A", 2000, 1)]


def test_a_start_is_not_taken_for_the_target(tmp_path):
    with pytest.raises(tv.TablevalError, match="may be the start"):
        tv.read_table(tables(tmp_path, ["fc_198101_lead1", "fc_198201_lead1"]))


def test_a_winter_of_one_year_is_doubted_once(tmp_path):
    with pytest.warns(tv.TablevalWarning, match="DJF_2020-21") as warned:
        assert tv.read_table(tables(tmp_path, ["DJF_1981", "DJF_1982"]))["year"].to_list() == [1981, 1982]
    assert len(warned) == 1


def test_leads_of_tables_count_from_the_name(tmp_path):
    table = tv.read_table(tables(tmp_path, ["fc_198112"], "station,lead_time,rain\nA,0,1\nA,1,2\n"))
    assert table.select("year", "month", "rain").rows() == [(1981, 12, 1), (1982, 1, 2)]


@pytest.mark.parametrize(
    ("dim", "units", "expected"),
    [
        ("forecastMonth", "1", {"year": [1981, 1982], "month": [12, 1]}),
        ("step", "days", {"date": [date(1981, 12, 2), date(1981, 12, 3)]}),
    ],
)
def test_leads_of_arrays_keep_their_units(tmp_path, dim, units, expected):
    coordinates = {dim: (dim, [1, 2], {"units": units}), "lat": [0.0], "lon": [1.0]}
    xr.Dataset({"rain": ((dim, "lat", "lon"), [[[1.0]], [[2.0]]])}, coordinates).to_netcdf(tmp_path / "fc_19811201.nc")
    assert tv.read_table(tmp_path).select(*expected).to_dict(as_series=False) == expected


@pytest.mark.skipif("TABLEVAL_REFERENCE_DATA" not in os.environ, reason="needs the reference files")
def test_a_real_file_for_each_start():
    table = tv.read_table(Path(os.environ["TABLEVAL_REFERENCE_DATA"], "netcdf", "irons_*"), variables="tp")
    with pytest.warns(tv.TablevalWarning, match="running total"):
        seasons = tv.to_seasons(table, "MAM", how="sum")
    cell = seasons.filter(pl.col("lon") == -3.6, pl.col("lat") == 51.1, pl.col("member") == 0)
    assert cell.sort("lead_time")["tp"][-1] == pytest.approx(0.25774, abs=1e-5) and cell.height == 2


def test_overlapping_ensembles_start_at_their_names(tmp_path):
    for day in (1, 2):
        times = [np.datetime64(f"1981-01-0{day + lead}", "ns") for lead in (1, 2, 3)]
        coordinates = {"time": times, "member": [0, 1], "lat": [0.0], "lon": [1.0]}
        rain = xr.DataArray(float(day), coordinates, list(coordinates), name="rain")
        rain.to_netcdf(tmp_path / f"fc_1981010{day}.nc")
    table = tv.read_table(tmp_path).filter(member=0, date=date(1981, 1, 3))
    assert sorted(table.select("lead_time", "rain").rows()) == [(1, 2), (2, 1)]
