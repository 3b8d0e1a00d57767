import gzip
import os
import pickle
import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from opened_files import open_source

import tableval as tv

rasterio = pytest.importorskip("rasterio")
FIELD = np.arange(6, dtype="float32").reshape(2, 3)


def write(path, values=FIELD, descriptions=None, packing=None, **profile):
    values = values.reshape(-1, *values.shape[-2:])
    profile = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.5, 0, 36, 0, -0.5, 2), **profile}
    count, height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=values.dtype, **profile) as raster:
        if descriptions:
            raster.descriptions = descriptions
        if packing:
            raster.scales, raster.offsets = packing
        raster.write(values)
    return path


def test_cells_lie_at_their_centres(tmp_path):
    table = tv.read_table(write(tmp_path / "rain.tif"))
    assert table.columns == ["lon", "lat", "value"]
    assert table.rows() == [(36.25 + x / 2, 1.75 - y / 2, y * 3 + x) for y in range(2) for x in range(3)]
    assert tv.read_table(tmp_path / "rain.tif", bbox=(36.5, 1, 37, 1.5)).rows() == [(36.75, 1.25, 4)]


def test_missing_values_are_found_before_scaling(tmp_path):
    values = np.array([[255, -9999, 0], [10, 20, 30]], "int16")
    path = write(tmp_path / "t.tif", values, nodata=255, packing=([0.5], [100]))
    assert tv.read_table(path)["value"].to_list() == [None, None, 100, 105, 110, 115]


@pytest.mark.parametrize(
    ("descriptions", "expected"),
    [
        (["1981-12", "1982-01"], {"year": [1981, 1982], "month": [12, 1], "value": [1, 2]}),
        (["X1981.12.01", "X1982.01.01"], {"year": [1981, 1982], "month": [12, 1], "value": [1, 2]}),
        (["19811201_rain", "19811202_rain"], {"date": [date(1981, 12, 1), date(1981, 12, 2)], "value": [1, 2]}),
        (["tmin", "tmax"], {"tmin": [1], "tmax": [2]}),
        (["member 0", "member 1"], {"member": [0, 1], "value": [1, 2]}),
        (["", ""], {"band": [1, 2], "value": [1, 2]}),
    ],
)
def test_bands_are_what_their_descriptions_say(tmp_path, descriptions, expected):
    path = write(tmp_path / "f.tif", np.array([[[1.0]], [[2.0]]]), descriptions)
    assert tv.read_table(path).drop("lon", "lat").to_dict(as_series=False) == expected


def test_bands_of_terciles_become_fractions(tmp_path):
    values = np.array([[[20]], [[30]], [[50]]], "uint8")
    table = tv.read_table(write(tmp_path / "outlook_OND_2020.tif", values, ["Above normal", "Normal", "Below normal"]))
    assert table.select("year", "season", "below", "normal", "above").rows() == [(2020, "OND", 0.5, 0.3, 0.2)]


def test_the_name_gives_the_start_of_bands_of_leads(tmp_path):
    path = write(tmp_path / "fc_198112.tif", np.array([[[1.0]], [[2.0]]]), ["forecastMonth 1", "forecastMonth 2"])
    assert tv.read_table(path).select("year", "month", "lead_time").rows() == [(1981, 12, 0), (1982, 1, 1)]


def test_a_folder_of_months_is_lazy_and_leaves_out_sidecars(tmp_path):
    for month in (1, 2, 3):
        path = write(tmp_path / f"chirps-v2.0.1981.0{month}.tif", FIELD * month)
    Path(f"{path}.ovr").write_bytes(path.read_bytes())
    Path(f"{path}.aux.xml").write_text("<PAMDataset/>")
    path = tmp_path / "chirps-v2.0.1981.02.tif"
    Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    before = set(tmp_path.iterdir())
    array = pickle.loads(pickle.dumps(open_source(tmp_path)))
    assert array.layers.frame.rows() == [(1981, 1), (1981, 2), (1981, 3)]
    assert array.read("value", places=np.array([5, 0, 3])).tolist() == [[5, 0, 3], [10, 0, 6], [15, 0, 9]]
    assert array.variables["value"].units == "mm" and set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(("parts", "days"), [(3, [1, 11, 21]), (6, [1, 6, 11, 16, 21, 26])])
def test_dekads_and_pentads_are_told_apart_by_their_number(tmp_path, parts, days):
    for month in (1, 2):
        for part in range(1, parts + 1):
            write(tmp_path / f"chirps-v2.0.1981.0{month}.{part}.tif")
    assert tv.read_table(tmp_path)["date"].unique().sort().to_list() == [date(1981, m, d) for m in (1, 2) for d in days]
    assert set(tv.read_table(tmp_path / "*.1.tif")["date"]) == {date(1981, 1, 1), date(1981, 2, 1)}


@pytest.mark.parametrize(
    "profile",
    [
        {"crs": "EPSG:32637"},
        {"crs": "EPSG:4807"},
        {"transform": rasterio.Affine(0.5, 0.1, 36, 0.1, -0.5, 2)},
        {"crs": None, "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 1e6)},
    ],
)
def test_other_coordinates_are_never_taken_for_degrees(tmp_path, profile):
    with pytest.raises(tv.TablevalError, match=r"projected or rotated.*gdalwarp"):
        tv.read_table(write(tmp_path / "f.tif", **profile))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_file_that_is_cut_short_is_refused(tmp_path, pack, share):
    path = write(tmp_path / "f.tif", np.random.default_rng(0).random((60, 60)))
    content = pack(path.read_bytes())
    path.write_bytes(content[: int(len(content) * share)])
    with pytest.raises(tv.TablevalError, match="cut short"):
        tv.read_table(path)


def test_without_the_extra_the_error_gives_the_command(tmp_path, monkeypatch):
    path = write(tmp_path / "f.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(tv.TablevalError, match=r'pip install "tableval\[all\]"'):
        tv.read_table(path)


@pytest.mark.skipif("TABLEVAL_REFERENCE_DATA" not in os.environ, reason="needs the reference files")
def test_real_chirps():
    table = tv.read_table(Path(os.environ["TABLEVAL_REFERENCE_DATA"], "geotiff"))
    assert table.height == 3 * 16_800 and table["value"].null_count() == 3 * 11_892
    cell = table.filter(pl.col("lon") == 108.075, pl.col("lat") == -6.575)
    assert cell.select("year", "month").rows() == [(1981, 1), (1981, 2), (1981, 3)]
    assert cell["value"].to_list() == pytest.approx([370.892, 278.564, 271.989], abs=1e-3)


@pytest.mark.parametrize("is_internal", [True, False])
@pytest.mark.parametrize("count", [1, 2])
def test_a_mask_in_the_file_or_beside_it_makes_gaps(tmp_path, is_internal, count):
    path = write(tmp_path / "rain.tif", np.stack([FIELD] * count))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal), rasterio.open(path, "r+") as raster:
        raster.write_mask(FIELD > 1)
    assert Path(f"{path}.msk").exists() != is_internal
    assert tv.read_table(tmp_path)["value"].to_list() == [None, None, 2, 3, 4, 5] * count


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("count", [1, 2])
def test_an_alpha_band_is_a_mask_and_no_data(tmp_path, dtype, count):
    path = write(
        tmp_path / "rain.tif", np.stack([FIELD] * count + [(FIELD > 1) * 255]).astype(dtype), photometric="MINISBLACK"
    )
    with rasterio.open(path, "r+") as raster:
        raster.colorinterp = [*raster.colorinterp[:-1], rasterio.enums.ColorInterp.alpha]
    assert tv.read_table(path)["value"].to_list() == [None, None, 2, 3, 4, 5] * count


def test_a_file_that_is_named_as_an_anomaly_is_not_shifted(tmp_path):
    with rasterio.open(write(tmp_path / "tmax_anom_2001.01.tif"), "r+") as raster:
        raster.units = ["K"]
    assert tv.read_table(tmp_path, units="degC")["value"].to_list() == FIELD.ravel().tolist()


def daily(folder, months=(1, 2, 3)):
    """Rain of so many mm a day as the number of the month."""
    for day in pl.date_range(date(2001, months[0], 1), date(2001, months[-1], 31), eager=True):
        write(folder / f"chirps-v2.0.{day:%Y.%m.%d}.tif", FIELD * 0 + day.month)
    return pl.DataFrame({"lon": [36.25], "lat": 1.75, "year": 2001, "month": 2, "pred": 50.0})


def test_days_outside_the_forecast_stay_shut(tmp_path):
    forecast = daily(tmp_path)
    for name in ("01.20", "03.15"):
        (tmp_path / f"chirps-v2.0.2001.{name}.tif").write_bytes(b"never opened")
    job = pickle.loads(pickle.dumps(tv.align(forecast, tmp_path, lazy=True)))
    assert job.collect()["obs"].to_list() == [56]
    with pytest.raises(tv.TablevalError, match=r"2001\.01\.20\.tif"):
        tv.read_table(tmp_path)


def test_a_series_reads_as_its_files_do_one_by_one(tmp_path):
    daily(tmp_path, [1])
    whole = tv.read_table(tmp_path, bbox=(36.5, 0, 40, 5))
    assert whole.equals(pl.concat(tv.read_table(path, bbox=(36.5, 0, 40, 5)) for path in sorted(tmp_path.iterdir())))


def test_a_day_that_is_unlike_the_first_is_matched_or_named(tmp_path):
    forecast, odd = daily(tmp_path), tmp_path / "chirps-v2.0.2001.02.10.tif"
    write(odd, FIELD, transform=rasterio.Affine(0.5, 0, 36, 0, 0.5, 1))  # from the south
    assert tv.align(forecast, tmp_path)["obs"].to_list() == [27 * 2 + 3]
    for change in ({"transform": rasterio.Affine(0.5, 0, 37, 0, -0.5, 2)}, {"values": np.stack([FIELD, FIELD])}):
        write(odd, **change)
        with pytest.raises(tv.TablevalError, match=r"2001\.02\.10\.tif"):
            tv.align(forecast, tmp_path)
    odd.write_bytes(odd.read_bytes()[:100])
    with pytest.raises(tv.TablevalError, match=r"2001\.02\.10\.tif"):
        tv.align(forecast, tmp_path)
