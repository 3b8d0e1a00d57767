"""Use each library that tableval depends on, through an installed tableval. Run it in an empty folder."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pyogrio.raw
import rdata
import shapely
import typer.main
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
pyogrio.raw.write("regions.shp", square, [names], ["name"], geometry_type="Polygon", crs="EPSG:3857")
assert tv.add_region(pl.DataFrame({"lon": [1.0], "lat": [1.0]}), "regions.shp")["region"].to_list() == ["Square"]
