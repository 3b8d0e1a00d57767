"""Use each library that tableval depends on, through an installed tableval. Run it in an empty folder."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pyogrio.raw
import rasterio
import rdata
import shapely
import typer.main
import xarray as xr
import xlsxwriter
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.cli import app


def command(*arguments: str) -> str:
    done = subprocess.run([sys.executable, "-m", "tableval", *arguments], stdout=subprocess.PIPE, check=True)
    return done.stdout.decode()


assert "Usage" in command("--help")
for name in typer.main.get_command(app).commands:
    assert "Usage" in command(name, "--help")
command("demo")
assert Path("tableval-demo/report.html").stat().st_size

table = pl.DataFrame({"station": ["Thiès", "Lodwar"], "year": 2020, "observer": ["Aïda", "Ekai"], "obs": [1.5, 20.25]})
tv.write_table(table, "table.nc")
tv.write_table(table, "table.parquet")
Path("table.csv").write_bytes(table.write_csv().encode("utf-16"))
with xlsxwriter.Workbook("table.xlsx") as workbook:
    table.write_excel(workbook)
rdata.write_rds("table.rds", table.to_pandas().astype({"station": object, "observer": object}))
for path in sorted(Path().glob("table.*")):
    assert_frame_equal(tv.read_table(path), table, check_row_order=False, check_column_order=False, check_dtypes=False)

# The degrees 0 to 2, in Web Mercator's metres.
square, names = shapely.to_wkb([shapely.box(0, 0, 222_639, 222_684)]), pl.Series(["Square"]).to_numpy()
for name in ("regions.shp", "regions.gpkg"):
    pyogrio.raw.write(name, square, [names], ["name"], geometry_type="Polygon", crs="EPSG:3857")
    assert tv.add_region(pl.DataFrame({"lon": [1.0], "lat": [1.0]}), name)["region"].to_list() == ["Square"]

# One field of January 2000, in each gridded format.
values = np.arange(6, dtype="float32").reshape(1, 2, 3)
axes = {"time": np.array(["2000-01-01"], "datetime64[ns]"), "lat": [11.0, 10.0], "lon": [30.0, 31.0, 32.0]}
field = xr.DataArray(values, axes, tuple(axes), name="rain")
field.to_netcdf("field.nc", encoding={"rain": {"zlib": True}})
for version in (2, 3):
    field.to_zarr(f"field{version}.zarr", zarr_format=version, consolidated=False)
position = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 29.5, 0, -1, 11.5)}
with rasterio.open("field_2000-01.tif", "w", "GTiff", 3, 2, 1, dtype="float32", **position) as raster:
    raster.write(values)
WRITE_GRIB = """
import eccodes, numpy
handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
keys = dict(Ni=3, Nj=2, iDirectionIncrement=1000, jDirectionIncrement=1000, paramId=167, dataDate=20000101, dataTime=0)
keys |= dict(latitudeOfFirstGridPoint=11000, latitudeOfLastGridPoint=10000, bitsPerValue=16)
keys |= dict(longitudeOfFirstGridPoint=30000, longitudeOfLastGridPoint=32000)
for key, value in keys.items():
    eccodes.codes_set(handle, key, value)
eccodes.codes_set_values(handle, numpy.arange(6.0))
open("field.grib", "wb").write(eccodes.codes_get_message(handle))
"""
# In a process of its own, so that here it is tableval that loads ecCodes, after the other libraries.
subprocess.run([sys.executable, "-c", WRITE_GRIB], check=True)
for name in ("field.nc", "field2.zarr", "field3.zarr", "field_2000-01.tif", "field.grib"):
    read = tv.read_table(name).sort("lat", "lon", descending=[True, False])
    assert read.select("lon", "lat").rows() == [(lon, lat) for lat in axes["lat"] for lon in axes["lon"]], name
    assert read[:, -1].to_list() == values.ravel().tolist(), name
