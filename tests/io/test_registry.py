import subprocess
import sys
from pathlib import Path

import polars as pl

import tableval as tv
from tableval.io import formats
from tableval.io.registry import all_formats
from tableval.io.writing import writable_suffixes

ARROW = """
import polars as pl
from tableval.io.registry import Format

FORMAT = Format(
    name="Arrow",
    suffixes=(".arrow",),
    recognise=lambda file: file.begins_with(b"ARROW1"),
    open=lambda file, selection: selection.keep_columns(pl.read_ipc(file.read_bytes())),
    write=pl.DataFrame.write_ipc,
)
"""


def test_one_new_module_adds_a_format(tmp_path, monkeypatch, request):
    (tmp_path / "arrow.py").write_text(ARROW)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    all_formats.cache_clear()
    request.addfinalizer(all_formats.cache_clear)
    tv.write_table(pl.DataFrame({"year": [2001, 2002], "rain": [1, 2]}), tmp_path / "table.arrow")
    assert tv.read_table(tmp_path / "table.arrow", years=[2002]).rows() == [(2002, 2)]
    assert ".arrow" in writable_suffixes()


def test_the_declarations_load_no_heavy_library():
    code = "import sys, tableval.io.registry as registry; registry.all_formats(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"xarray", "netCDF4", "pandas", "pyarrow", "fastexcel", "rdata"} & set(loaded)


def test_every_format_is_on_the_formats_page():
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8").casefold()
    assert [format_.name for format_ in all_formats() if format_.name.casefold() not in page] == []
