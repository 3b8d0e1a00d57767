import gc
import pickle
import tempfile
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from opened_files import open_source
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.io import archives

RAIN = "station,rain\nA,1\n"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def grid(path, years, **more):
    times = pd.date_range(f"{years[0]}-01", f"{years[-1]}-12", freq="MS")
    coordinates = {"time": times, "lat": [0.0, 1.0], "lon": [3.0, 4.0], **more}
    values = np.random.default_rng(years[0]).random([len(own) for own in coordinates.values()])
    xr.Dataset({"rain": (tuple(coordinates), values, {"units": "mm"})}, coordinates).to_netcdf(path)
    return path


def test_a_zipped_folder_with_clutter(tmp_path, scratch):
    clutter = {"__MACOSX/d/._rain_1981.csv": b"\0\5", "README.txt": "Rain, by year\n", "d/.DS_Store": b"\0"}
    path = zipped(tmp_path / "f.zip", {"d/rain_1981.csv": RAIN, "d\\rain_1982.csv": RAIN, **clutter})
    for read in (tv.read_table, tv.scan_table):
        assert read(path).rows() == [("A", 1981, 1), ("A", 1982, 1)]
        assert not list(scratch.iterdir())


def test_a_lazy_job_keeps_its_files_and_no_longer(tmp_path, scratch):
    forecast, observed = grid(tmp_path / "f.nc", (2000, 2011), member=range(3)), grid(tmp_path / "o.nc", (1999, 2011))
    packed = [
        zipped(tmp_path / f"{own.stem}_download.nc", {"data.nc": own.read_bytes()}) for own in (forecast, observed)
    ]
    job = tv.align(*packed, lazy=True)
    gc.collect()
    assert_frame_equal(job.collect(), tv.align(forecast, observed))
    del job
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_pickled_copy_outlives_the_original(tmp_path):
    path = zipped(tmp_path / "f.zip", {"data.nc": grid(tmp_path / "f.nc", [2000]).read_bytes()})
    copy = pickle.dumps(open_source(path))
    gc.collect()
    assert_frame_equal(pickle.loads(copy).rows(), tv.read_table(tmp_path / "f.nc"))


def test_parquet(tmp_path, scratch):
    pl.DataFrame({"year": [2000], "rain": [1]}).write_parquet(tmp_path / "f.parquet")
    path = zipped(tmp_path / "f.zip", {"f.parquet": (tmp_path / "f.parquet").read_bytes()})
    assert tv.read_table(path).rows() == [(2000, 1)] and not list(scratch.iterdir())
    query = tv.scan_table(path).select("rain")
    gc.collect()
    assert query.collect().item() == 1


def test_a_folder_of_archives_and_plain_files(tmp_path):
    (folder := tmp_path / "d").mkdir()
    for year in (2000, 2001):
        zipped(folder / f"{year}.zip", {"data.nc": grid(tmp_path / "f.nc", [year]).read_bytes()})
    assert set(tv.read_table(folder)["year"]) == {2000, 2001}
    grid(folder / "2002.nc", [2002])
    assert set(tv.read_table(folder)["year"]) == {2000, 2001, 2002}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"../../f.csv": RAIN}, "outside its folder"),
        ({"a\\..\\..\\f.csv": RAIN}, "outside its folder"),
        ({}, "f.zip has no files of data"),
        ({"a.csv": RAIN, "b.nc": b"CDF\1"}, "several formats"),
        ({"a.zip": b"PK\5\6" + bytes(18)}, "inside an archive"),
        ({f"{number}.csv": RAIN for number in range(11)}, "11 files, more than the limit"),
        ({"a.csv": bytes(2 * 10**6)}, "unpacks to 2 MB"),
    ],
)
def test_what_is_refused_leaves_nothing(tmp_path, scratch, monkeypatch, members, message):
    monkeypatch.setattr(archives, "MOST_MEMBERS", 10)
    monkeypatch.setenv("TABLEVAL_MEMORY_GB", "0.001")
    with pytest.raises(tv.TablevalError, match=message) as refusal:
        tv.scan_table(zipped(tmp_path / "f.zip", members))
    assert str(scratch) not in str(refusal.value) and not list(scratch.iterdir())


@pytest.mark.parametrize(("fault", "message"), [("cut", "incomplete"), ("flag", "encrypted"), ("size", "damaged")])
def test_damage(tmp_path, scratch, fault, message):
    path = zipped(tmp_path / "f.zip", {"f.csv": RAIN * 999})
    content = bytearray(path.read_bytes())
    entry = content.index(b"PK\1\2")
    if fault == "flag":
        content[entry + 8] |= 1
    elif fault == "size":
        content[entry + 24 : entry + 28] = (9).to_bytes(4, "little")
    path.write_bytes(content[:-30] if fault == "cut" else content)
    with pytest.raises(tv.TablevalError, match=message):
        tv.scan_table(path)
    assert not list(scratch.iterdir())
