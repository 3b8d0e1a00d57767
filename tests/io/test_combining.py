"""Synthetic data cut into files, against the same data in one file."""

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

import tableval as tv
from tableval import TablevalError
from tableval.io.gridded.values import StoredValues
from tableval.io.sources import open_sources

START = "forecast_reference_time"


def field(seed, **coords):
    coords |= {"latitude": [1.5, 0.5], "longitude": [36.5, 37.5, 38.5]}
    values = np.random.default_rng(seed).gamma(9, 9, [len(axis) for axis in coords.values()]).astype("float32")
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})


def hindcast(seed=0):
    starts = pd.to_datetime([f"{year}-{month}-01" for year in range(2001, 2011) for month in (3, 9)])
    return field(seed, number=range(4), **{START: starts}, forecastMonth=[1, 2])


def record():
    return field(9, valid_time=pd.date_range("2001-01-01", "2010-12-01", freq="MS"))


@pytest.fixture
def save(tmp_path):
    def saved(*arrays, **writing):
        (folder := tmp_path / str(len(list(tmp_path.iterdir())))).mkdir()
        for number, array in enumerate(arrays):
            array.to_netcdf(folder / f"part{number}.nc", **writing)
        return folder

    return saved


def same_rows(found, expected):
    assert_frame_equal(found, expected, check_row_order=False)


@pytest.mark.parametrize(
    "cut",
    [
        lambda whole: [part for _, part in whole.groupby(f"{START}.month")],
        lambda whole: [whole.isel({START: at}) for at in range(20)],
        lambda whole: [whole.isel(number=at) for at in range(4)],
        lambda whole: [whole.isel(forecastMonth=[at]) for at in (1, 0)],
        lambda whole: [whole[:, :12], whole[:, 8:].astype(float).astype("float32"), whole[:2]],
        lambda whole: [whole[:, :12], whole[:, 12:, :, ::-1].transpose("longitude", ...)],
    ],
    ids=["start month", "start", "member", "lead", "overlapping", "stored in another order"],
)
def test_the_parts_give_the_whole(save, cut):
    folder, whole = save(*cut(hindcast())), tv.from_xarray(hindcast())
    (folder / "README.txt").write_text("Fetched in May.")
    (folder / "request.txt").write_text("area: 2, 36, 0, 39")
    (folder / "fetch.py").write_text("import cdsapi")
    same_rows(tv.read_table(folder), whole)
    chosen = tv.scan_table(folder / "*.nc", years=[2003], bbox=(37, 0, 39, 1))
    same_rows(chosen, whole.filter(pl.col("lon") > 37, year=2003, lat=0.5))
    observed = save(record())
    same_rows(tv.align(list(folder.glob("*.nc")), observed), tv.align(save(hindcast()), observed))


@pytest.mark.parametrize("cuts", [range(1, 14), [12, 13]])
def test_a_file_of_one_month_is_a_month(save, cuts):
    whole = record()[:14]
    same_rows(tv.read_table(save(*(whole[at] for at in np.split(np.arange(14), cuts)))), tv.from_xarray(whole))


def test_files_of_one_day_stay_days(save):
    whole = field(0, time=pd.date_range("2001-01-30", periods=3))
    same_rows(tv.read_table(save(*(whole[[at]] for at in range(3)))), tv.from_xarray(whole))


def test_members_and_leads_may_differ(save):
    parts = hindcast()[:2, :10], hindcast()[:, 10:, :1]
    same_rows(tv.read_table(save(*parts)), pl.concat(map(tv.from_xarray, parts)))


def test_a_file_for_each_variable_but_not_a_variable_under_two_names(save):
    both = xr.Dataset({"rain": record(), "snow": record() + 1})
    same_rows(tv.read_table(save(both["rain"], both["snow"])), tv.from_xarray(both))
    with pytest.raises(TablevalError, match=r"part0.nc has 'rain', but .*part1.nc has only 'snow'"):
        tv.read_table(save(both["rain"][:12], both["snow"][12:]))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (hindcast(1)[:, 19:], "overlap with different values of 'rain'(.|\n)*2010(.|\n)*assign="),
        (hindcast().assign_coords(latitude=[1.0, 0.0]), "lie on different grids"),
        (hindcast()[..., :2], "lie on different grids"),
        (hindcast().assign_attrs(units="mm/day"), "in 'mm/day'"),
        (record(), "by 'lon', 'lat', 'year',? (and )?'month'"),
    ],
)
def test_files_that_do_not_belong_together_are_both_named(save, other, message):
    folder = save(hindcast(), other)
    for read in (tv.read_table, lambda path: tv.align(path, save(record()))):
        with pytest.raises(TablevalError, match=rf"part0\.nc.*part1\.nc.*{message}"):
            read(folder)


def test_overlaps_may_differ_by_their_packing(save):
    parts = [record()[:14], record()[12:]]
    for part, step in zip(parts, (0.01, 0.013), strict=True):
        part.encoding = {"dtype": "int16", "scale_factor": step, "_FillValue": -32767}
    assert tv.read_table(save(*parts))["rain"].to_numpy() == pytest.approx(record().to_numpy().ravel(), abs=0.007)


@pytest.mark.parametrize(
    "name",
    [
        lambda array, name: array.assign_coords(system=name),
        lambda array, name: array.assign_attrs(GRIB_centre=name),
        lambda array, name: array.to_dataset().assign_attrs(model=name),
    ],
)
@pytest.mark.parametrize("shift", [0, 0.25])
def test_systems_are_told_apart_by_what_their_files_say(save, name, shift):
    systems = {"a": hindcast(), "b": hindcast(1)[:3].assign_coords(latitude=[1.5 - shift, 0.5 - shift])}
    folder = save(*(name(own[:, at : at + 10], system) for system, own in systems.items() for at in (0, 10)))
    assert len(open_sources(folder)) == (2 if shift else 1)
    for system, own in systems.items():
        same_rows(tv.read_table(folder).filter(system=system).drop("system"), tv.from_xarray(own))


def test_only_the_files_of_a_tile_are_read_and_none_stays_open(save, monkeypatch):
    folder, asked, read = save(*(record()[at : at + 12] for at in range(0, 120, 12))), [], StoredValues.__call__
    monkeypatch.setattr(
        StoredValues, "__call__", lambda self, *at: asked.append(self.storage.path.name) or read(self, *at)
    )
    array = pickle.loads(pickle.dumps(open_sources(folder)[0].data))
    assert not asked
    found = array.read("rain", np.array([25, 13]), np.array([4, 0]))
    assert found.tolist() == record().to_numpy().reshape(120, 6)[[25, 13]][:, [4, 0]].tolist()
    assert asked == ["part1.nc", "part2.nc"]
    if (handles := Path("/proc/self/fd")).exists():
        assert not [own for own in handles.iterdir() if str(folder) in os.path.realpath(own)]


def test_text_files(tmp_path):
    (tmp_path / "a.csv").write_text("station,year,rain\n007,2001,1\n007,2002,2\n")
    (tmp_path / "b.csv").write_text("ID;Year;rain\n007;2002;2\n008;2002;3,5\n")
    assert tv.read_table(tmp_path).rows() == [("007", 2001, 1), ("007", 2002, 2), ("008", 2002, 3.5)]
    (tmp_path / "c.csv").write_text("station,year,rain\n008,2002,4\n")
    with pytest.raises(TablevalError, match=r"b\.csv and .*c\.csv overlap with different values of 'rain', 3.5 and 4"):
        tv.read_table(tmp_path / "*.csv")
    record().to_netcdf(tmp_path / "d.nc")
    with pytest.raises(TablevalError, match="several formats"):
        tv.read_table(tmp_path)


def test_cpt_files_keep_their_units(tmp_path):
    for year in (2003, 2004):
        tags = f"cpt:field=prcp, cpt:T={year}-02, cpt:nrow=1, cpt:ncol=2, cpt:row=Y, cpt:col=X, cpt:units=mm/day"
        (tmp_path / f"prcp.{year}").write_text(f"cpt:nfields=1\n{tags}\n\t36\t37\n1\t2\t3\n")
    assert open_sources(tmp_path)[0].units == {"prcp": "mm/day"}
    assert tv.read_table(tmp_path, units="mm")["prcp"].to_list() == [56, 84, 58, 87]
    assert tv.read_table(tmp_path, years=[2004])["prcp"].to_list() == [2, 3]


def test_a_folder_of_a_format_that_is_not_read_says_which(tmp_path):
    (tmp_path / "reports.bufr").write_bytes(b"BUFR\0\0\0\4" + bytes(99))
    with pytest.raises(TablevalError, match="is BUFR"):
        tv.read_table(tmp_path)
