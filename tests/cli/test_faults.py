"""Outputs that cannot be written, full disks, signals, and paths and patterns as Windows has them."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyogrio.raw
import pytest
import rasterio
import shapely
import xarray as xr
from inference_samples import hindcast
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")
TABLEVAL = [sys.executable, "-m", "tableval"]
FORECAST = hindcast().select("station", "year", "member", "pred")
OBSERVED = hindcast().select("station", "year", "obs").unique()
RAIN = pl.DataFrame({"lon": [30.0, 31.0], "lat": 11.0, "year": 2001, "month": 1, "rain": [5.0, 7.0], "note": "é"})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(tv.__file__).parent.parent))
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    hindcast().write_parquet("hindcast.parquet")
    return tmp_path


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def left_behind():
    return [*Path().glob(".tableval-*"), *Path("temporary").iterdir()]


@contextlib.contextmanager
def room_for(size):
    """No file may grow beyond so many bytes, which fails as a full disk does."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)  # or a late import would leave its compiled file cut short
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", ["taken", "nowhere/out", "x" * 300], ids=["folder", "no folder", "long"])
@pytest.mark.parametrize(
    "line",
    [
        "score absent.csv -s mbs -o {}.csv",
        "convert absent.csv {}.nc",
        "plot rel_diag absent.csv -o {}.png",
        "report absent.csv -o {}.html",
        "triggers absent.csv -o {}.html",
    ],
)
def test_an_output_is_refused_before_any_input_is_read(line, name):
    Path("taken" + Path(line).suffix).mkdir()
    result = run(line.format(name))
    assert result.exit_code == 2 and result.stderr.startswith("Error: Cannot write")


@posix_only
def test_a_disk_that_is_full_already_is_refused_before_the_work():
    with room_for(0):
        result = run("score absent.csv -s mbs -o out.csv")
    assert result.exit_code == 2 and "Cannot write out.csv" in result.stderr and not left_behind()


@posix_only
@pytest.mark.parametrize(
    "line",
    [
        *(f"convert hindcast.parquet out.{suffix}" for suffix in ("csv", "parquet", "nc")),
        *(f"align forecast.parquet --obs rain.parquet -o out.{suffix}" for suffix in ("csv", "parquet")),
        *(f"plot tendency_diag hindcast.parquet -o out.{suffix}" for suffix in ("png", "pdf", "svg", "jpg")),
        "catalogue sw.po",
    ],
)
def test_a_disk_that_fills_keeps_the_old_file(line):
    OBSERVED.write_parquet("rain.parquet")
    FORECAST.write_parquet("forecast.parquet")
    old = Path(line.split()[-1])
    old.write_text("# old\n")
    tv.tendency_diag  # noqa: B018 (matplotlib may write its list of fonts as it loads)
    with room_for(1000):
        result = run(line)
    assert result.exit_code == 2 and f"Cannot write {old}" in result.stderr
    assert old.read_text() == "# old\n" and not left_behind()


@posix_only
@pytest.mark.parametrize("source", ["archive", "polygons", "job"])
def test_a_full_temporary_folder_is_named(source, folder, monkeypatch):
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.write("hindcast.parquet")
    square = shapely.to_wkb([shapely.box(0, 0, 1, 1)])
    pyogrio.raw.write("regions.gpkg", square, [], [], geometry_type="Polygon", crs="EPSG:4326")
    job = tv.align(FORECAST, OBSERVED, lazy=True)
    uses = {
        "archive": partial(tv.read_table, "all.zip"),
        "polygons": partial(tv.read_table, "regions.gpkg"),
        "job": partial(tv.write_report, job, "out.html"),
    }
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "20")
    with room_for(1000), pytest.raises(tv.TablevalError, match="TMPDIR") as refusal:
        uses[source]()
    assert str(folder / "temporary") in str(refusal.value) and not left_behind()


@pytest.mark.skipif(not Path("/dev/full").exists() or sys.platform == "win32", reason="needs /dev/full")
def test_a_full_disk_behind_the_standard_output():
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(
            [*TABLEVAL, "score", "hindcast.parquet", "-s", "mbs"], stdout=full, stderr=subprocess.PIPE
        )
    assert done.returncode == 2 and done.stderr.decode().startswith("Error: Cannot print the table")


@posix_only
def test_sigterm_leaves_nothing_behind():
    pl.DataFrame(np.random.default_rng(0).random((400_000, 4))).write_parquet("large.parquet")
    with zipfile.ZipFile("large.zip", "w") as archive:
        archive.write("large.parquet")
    with subprocess.Popen([*TABLEVAL, "convert", "large.zip", "out.csv"]) as process:
        while process.poll() is None and not any(Path("temporary").glob("*/*/*")):
            time.sleep(0.002)
        process.terminate()
        assert process.wait(60) == 143
    assert not left_behind() and not Path("out.csv").exists()


def test_a_quoted_pattern_is_one_system():
    """Only Windows can fail this."""
    for system in ("ecmwf", "ukmo"):
        Path(system).mkdir()
        for is_odd, rows in enumerate(hindcast().with_columns(odd=pl.col("year") % 2).partition_by("odd")):
            rows.write_csv(f"{system}/{system}_{is_odd}.csv")
    words = ["compare", "ecmwf/*.csv", "ukmo/*.csv", "-s", "mae", "--baseline", "ecmwf", "--by", "none"]
    done = subprocess.run([*TABLEVAL, *words], capture_output=True, stdin=subprocess.DEVNULL, check=True)
    assert pl.read_csv(done.stdout)["system"].to_list() == ["ukmo"]


@pytest.mark.parametrize("name", ["Prévisions/pluie_août", "ዝናብ/дождь"])
def test_every_format_in_a_folder_with_accents(name):
    Path(name).parent.mkdir()
    for suffix in (".nc", ".csv", ".parquet"):
        tv.write_table(RAIN, name + suffix)
        assert_frame_equal(tv.read_table(name + suffix), RAIN, check_dtypes=False)

    values = np.float32([[[5, 7], [6, 8]]])
    field = xr.DataArray(values, {"time": np.array(["2001-01"], "M8[ns]"), "lat": [11.0, 10.0], "lon": [30.0, 31.0]})
    field.rename("rain").to_zarr("field.zarr", consolidated=False)
    position = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 29.5, 0, -1, 11.5)}
    with rasterio.open("field.tif", "w", "GTiff", 2, 2, 1, dtype="float32", **position) as raster:
        raster.write(values)
    for suffix in (".zarr", ".tif"):
        shutil.move("field" + suffix, name + suffix)
        assert tv.read_table(name + suffix)[:, -1].sort().to_list() == [5, 6, 7, 8]


def test_netcdf_where_no_name_serves_the_library(monkeypatch):
    """As on a Windows drive that keeps no short names."""
    monkeypatch.setattr("tableval.io.formats.netcdf.name_for_c", lambda path: None)
    table = hindcast().select("station", "year", "member", "pred", "obs")
    for original in (RAIN, table):
        tv.write_table(original, "août.nc")
        assert_frame_equal(tv.read_table("août.nc"), original, check_dtypes=False, check_row_order=False)
    Path("août.nc").unlink()  # Windows refuses that while the file is open
