"""Formats, paths, selection and limits."""

import csv
import gzip
import io
import subprocess
import sys
import zipfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.io.limits import check_size

GRID = pl.DataFrame(
    {"lon": [10.0, 20.0, 179.0, -179.0], "lat": [0.0, 5.0, 0.0, 0.0], "year": [2001, 2002, 2003, 2004]}
).with_columns(rain=pl.lit(1.5), heat=pl.lit(2.5))


@pytest.fixture(params=[".parquet", ".csv"])
def grid(request, tmp_path):
    tv.write_table(GRID, path := tmp_path / f"grid{request.param}")
    return path


@pytest.mark.parametrize(
    ("options", "years"),
    [
        ({"bbox": (10, 0, 20, 4)}, [2001]),
        ({"bbox": (170, -1, -170, 1)}, [2003, 2004]),
        ({"bbox": (170, -1, 190, 1)}, [2003, 2004]),
        ({"bbox": (-180, -90, 180, 90)}, [2001, 2002, 2003, 2004]),
        ({"years": (2001, 2003)}, [2001, 2002, 2003]),
        ({"years": [2001, 2003]}, [2001, 2003]),
        ({"years": range(2002, 2004), "bbox": (0, 0, 30, 9)}, [2002]),
    ],
)
def test_selecting_rows(grid, options, years):
    assert tv.read_table(grid, **options)["year"].to_list() == years


def test_selecting_variables_and_assigning(grid):
    table = tv.read_table(grid, variables="RAIN", assign={"season": "Mar-May", "member": "3", "station": "007"})
    assert table.row(0, named=True) == {
        "lon": 10, "lat": 0, "year": 2001, "rain": 1.5, "season": "MAM", "member": 3, "station": "007",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["rian"]}, "Did you mean 'rain'"),
        ({"variables": []}, "variables= takes"),
        ({"bbox": (0, 50, 10, 40)}, "west, south, east, north"),
        ({"bbox": (50, 50, 60, 60)}, "No row .* within bbox="),
        ({"years": (2020, 1991)}, "years= takes"),
        ({"years": "1991-2020"}, "years= takes"),
        ({"assign": {"Year": 2001}}, "already has the column 'year'"),
        ({"assign": {"month": 13}}, "cannot set 'month'"),
        ({"assign": {"month": [1, 2]}}, "one value for each name"),
        ({"decimal": ";"}, "decimal="),
    ],
)
def test_bad_options(grid, options, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.read_table(grid, **options)


def test_years_of_dates_and_of_an_assigned_year(tmp_path):
    (path := tmp_path / "t.csv").write_text("date,obs\n2001-12-31,1\n2002-01-01,2\n")
    assert tv.read_table(path, years=[2002])["obs"].to_list() == [2]
    path.write_text("station,obs\na,1\n")
    assert tv.read_table(path, years=[2002], assign={"year": "2002"})["year"].to_list() == [2002]
    with pytest.raises(tv.TablevalError, match="years= needs a column"):
        tv.read_table(path, years=[2002])


def test_parquet_is_as_stored_and_lazy_from_any_folder(tmp_path, monkeypatch):
    stored = pl.DataFrame({"LON": pl.Series([350.1], dtype=pl.Float32), "obs": [-999.0]})
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "run [1].csv").open("wb") as file:
        stored.write_parquet(file)
    lazy = tv.scan_table("run [1].csv")
    monkeypatch.chdir(tmp_path.parent)
    assert_frame_equal(lazy.collect(), stored)


def test_folders_patterns_and_partitions(tmp_path):
    root = tmp_path / "run=1 [a]" / "hindcast"
    for year in (2001, 2002):
        (folder := root / "station=007" / f"year={year}").mkdir(parents=True)
        pl.DataFrame({"obs": [year / 2]}).write_parquet(folder / "part.parquet")
    for clutter in ("_SUCCESS", "README.txt", ".half-written.parquet"):
        (root / clutter).write_text("x")
    expected = {"obs": [1000.5, 1001], "station": ["007", "007"], "year": [2001, 2002]}
    for path in (root, root / "**" / "*.parquet", root / "station=*"):
        assert tv.read_table(path).to_dict(as_series=False) == expected
    assert tv.read_table(root, years=[2002]).height == 1
    pl.DataFrame({"other": [1]}).write_parquet(folder / "stray.parquet")
    with pytest.raises(tv.TablevalError, match="same columns"):
        tv.read_table(root)
    with pytest.raises(tv.TablevalError, match=r"no files of data, only 'README\.txt'"):
        tv.read_table(root / "*.txt")


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "x")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("f.nc", b"GRIB\x00\x00\x00\x02" + bytes(99), "cut short or damaged in the GRIB message"),
        ("f.tif", b"II*\x00" + bytes(99), "GeoTIFF.*damaged"),
        ("f.nc", b"<!DOCTYPE html><p>Log in", "web page"),
        ("f.nc", zipped("data.nc"), "f.nc.data.nc is named as NetCDF"),
        ("f.nc.gz", gzip.compress(b"CDF\x01" + bytes(99)), "Unpack it first"),
        ("f.csv.gz", gzip.compress(b"a,b\n1,2\n" * 9999)[:-9], "cut short"),
        ("f.parquet", b"oops", "named as parquet"),
        ("f.bin", bytes(range(256)), "no format that can be read"),
        ("f.csv", b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(tv.TablevalError, match=message):
        tv.read_table(tmp_path / name)


def test_a_missing_file_suggests_its_neighbour(grid):
    with pytest.raises(tv.TablevalError, match=f"no file .*Did you mean '{grid.name}'"):
        tv.read_table(grid.with_stem("gird"))


def test_what_memory_cannot_hold_is_refused(grid, monkeypatch):
    with pytest.raises(tv.TablevalError, match=r"big.nc holds 1,000,000,000,000,000 values \(a by b\).*GB.*bbox="):
        check_size(10**15, "big.nc", "a by b")
    monkeypatch.setenv("TABLEVAL_MEMORY_GB", "0.0000001")
    with pytest.raises(tv.TablevalError, match="more than the 100 bytes of memory"):
        tv.read_table(grid)


def test_format_libraries_load_on_first_use(tmp_path):
    (tmp_path / "t.csv").write_text("year,obs\n2001,1\n")
    heavy = {"pandas", "xarray", "netCDF4", "fastexcel", "rdata", "pyarrow", "charset_normalizer"}
    code = f"import sys, tableval; tableval.read_table('t.csv'); print({heavy} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout == "set()\n"
    )


@pytest.mark.parametrize("name", ["pop", "precip_Niamey_2016", "eurotempforecast_long"])
def test_real_pairs_agree_with_a_plain_reader(reference_data, name):
    path = reference_data / "pairs" / f"{name}.csv"
    plain = pl.read_csv(path, null_values="NA", try_parse_dates=True, infer_schema_length=None)
    if name == "pop":
        plain = plain.select(pl.date("yyyy", "mm", "dd"), pl.exclude("yyyy", "mm", "dd"))
    assert_frame_equal(tv.read_table(path), plain, check_exact=True)


def test_real_stations_with_a_column_for_each_month(reference_data):
    path = reference_data / "tables" / "sadc_chirps_monthly_1981_2020_LSO.csv"
    _, *rows = csv.reader(path.read_text().splitlines())
    table = tv.read_table(path)
    assert table.columns == ["station", "lat", "lon", "year", "month", "value"]
    assert table.rows() == [
        (station, float(lat), float(lon), int(year), month, float(cell) if cell else None)
        for station, lat, lon, year, *cells in rows
        for month, cell in enumerate(cells, 1)
    ]


@pytest.mark.parametrize(("name", "height"), [("expected_by_gridpoint", 4136), ("expected_country", 2068)])
def test_real_parquet(reference_data, name, height):
    assert tv.read_table(reference_data / "seaval" / f"{name}.parquet").height == height
