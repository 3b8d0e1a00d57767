import math
import re
import signal
import subprocess
import sys
import time
from datetime import date, datetime

import netCDF4
import numpy as np
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

from tableval import TablevalError, read_table
from tableval.io.formats.netcdf import write_netcdf

SCORES = pl.DataFrame(
    {
        "lon": [36.0, 36.0, 36.5, 37.5],
        "lat": [0.0, 0.0, 0.5, 0.0],
        "month": pl.Series([11, 12, 11, 11], dtype=pl.Int8),
        "igs": [0.5, math.inf, None, -math.inf],
        "n": pl.Series([30, 29, 1, 30], dtype=pl.UInt32),
    }
)
TABLES = {
    "gridpoints": SCORES,
    "unsorted": SCORES.reverse(),
    "blank row": SCORES.drop("n"),
    "one row": SCORES.head(1),
    "empty": SCORES.with_columns(country=pl.lit("Kenya")).clear(),
    "pooled": SCORES.select("igs", "n").head(1),
    "repeats": pl.concat([SCORES, SCORES]),
    "only keys": SCORES.select("lon", "lat", "month"),
    "with country": SCORES.with_columns(country=pl.Series(["Kenya", "Kenya", None, "Uganda"])),
    "countries": pl.DataFrame({"country": [None, "Côte d'Ivoire", "Kenya"], "mbs": [0.1, 0.2, None], "n": [1, 2, 3]}),
    "stations": pl.DataFrame({"station": ["007", "B"], "lon": [350.0, None], "lat": [1.0, 2.0], "rain": [-999.0, 1]}),
    "intervals": pl.DataFrame(
        {"season": ["OND", "MAM"] * 2, "score": [*"aabb"], "significant": [True, None, False, True], "p": [0.1] * 4}
    ),
    "dates": pl.DataFrame({"date": [date(2000, 1, 1), date(2000, 2, 1)], "lead_time": [1, 1], "wet": [True, False]}),
    "times": pl.DataFrame({"time": [datetime(2000, 1, 1, 6), None], "rain": [1.0, 2.0]}).with_columns(
        pl.col("time").dt.replace_time_zone("Africa/Nairobi")
    ),
    "types": pl.DataFrame(
        {
            "category": pl.Series(["below", "above"], dtype=pl.Enum(["below", "normal", "above"])),
            "system": pl.Series(["b", "a"], dtype=pl.Categorical),
            "single": pl.Series([0.1, None], dtype=pl.Float32),
            "note": pl.Series([None, None], dtype=pl.String),
            "nothing": [None, None],
        }
    ),
    "names": pl.DataFrame(
        {"Year": [1, 2], "mm/day": [1.0, 2], "mm_day": [3.0, 4], "^a.*$": [5, 6], "table_row": [7, 8]}
    ),
    "no lead": pl.DataFrame({"lead_time": [1, None], "date": [date(2000, 1, 1), None], "rain": [1.0, 2.0]}),
    "metres": pl.DataFrame({"x": [5e5, 6e5], "y": [1e6, 1e6], "ዝናብ": [1.0, 2.0], "2 m": [3.0, 4.0]}),
    "scattered": pl.DataFrame(np.random.default_rng(1).random((2000, 3)), schema=["lon", "lat", "rain"]),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_back_the_same(tmp_path, name):
    write_netcdf(TABLES[name], tmp_path / "out.nc")
    back = read_table(tmp_path / "out.nc")
    assert (back.schema, back.rows()) == (TABLES[name].schema, TABLES[name].rows())


def test_xarray_opens_scores_as_a_map(tmp_path):
    write_netcdf(TABLES["with country"], tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as opened:
        assert opened["igs"].dims == ("month", "lat", "lon")
        assert opened["lon"].to_numpy().tolist() == [36, 36.5, 37, 37.5]
        assert opened["lon"].attrs["units"] == "degrees_east"
        assert opened["igs"].sel(month=12, lat=0, lon=36) == math.inf
        assert opened["country"].sel(lat=0, lon=37.5) == "Uganda"


def test_stations_carry_their_positions(tmp_path):
    write_netcdf(TABLES["stations"], tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as opened:
        assert opened["rain"].dims == ("station",)
        assert opened["rain"].sel(station="B")["lat"] == 2


def test_a_part_of_our_own_file(tmp_path):
    write_netcdf(SCORES, tmp_path / "out.nc")
    part = read_table(tmp_path / "out.nc", variables=("igs",), bbox=(36.2, -1, 38, 1))
    assert_frame_equal(part, SCORES.drop("n").tail(2))


def test_lists_are_refused(tmp_path):
    with pytest.raises(TablevalError, match="'members'"):
        write_netcdf(pl.DataFrame({"members": [[1, 2]]}), tmp_path / "out.nc")


@pytest.mark.parametrize("name", TABLES)
def test_the_file_follows_the_conventions_that_it_claims(tmp_path, name):
    write_netcdf(TABLES[name], tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file.Conventions == "CF-1.9"  # 2.2: the first with unsigned and 64-bit integers
        for own, variable in file.variables.items():
            assert re.fullmatch("[A-Za-z][A-Za-z0-9_]*", own)  # 2.3
            assert variable.long_name  # 3.2
            assert set(getattr(variable, "coordinates", "").split()) <= set(file.variables)  # 5
            if getattr(variable, "units", "") == "degrees_north":
                assert not (np.abs(variable[:]) > 90).any()
            if variable.dimensions == (own,) and variable.dtype is not str:  # 1.3 and 2.5.1
                assert "_FillValue" not in variable.ncattrs()
                assert np.isfinite(variable[:]).all()
                assert (np.diff(variable[:]) > 0).all()


def test_a_table_of_several_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr("tableval.io.formats.netcdf._SLAB_VALUES", 3)
    write_netcdf(TABLES["with country"], tmp_path / "out.nc")
    assert_frame_equal(read_table(tmp_path / "out.nc"), TABLES["with country"])


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("suffix", [".nc", ".parquet", ".csv"])
def test_ctrl_c_ends_the_process_and_leaves_nothing(tmp_path, suffix):
    program = f"""
import signal, numpy, polars, tableval
signal.signal(signal.SIGINT, signal.default_int_handler)
table = polars.DataFrame(numpy.random.default_rng(0).random((300_000, 8)))
while True:
    tableval.write_table(table, "out{suffix}")
"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, stderr=subprocess.PIPE) as process:
        try:
            while process.poll() is None and not any(tmp_path.glob(".tableval-*")):
                time.sleep(0.002)
            time.sleep(0.03)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert not list(tmp_path.glob(".tableval-*"))
