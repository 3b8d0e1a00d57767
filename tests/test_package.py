import inspect
import subprocess
import sys
from importlib import import_module

import pytest

import tableval as tv

PACKAGES = ["diagnostics", "inference", "io", "plots", "prepare", "report", "scores"]


def test_importing_loads_no_heavy_library():
    listing = "import sys, tableval; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True, check=True).stdout.split()
    heavy = {"plotnine", "matplotlib", "pandas", "pyarrow", "scipy", "xarray", "netCDF4", "shapely", "rdata", "typer"}
    assert "polars" in loaded and not heavy & set(loaded)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_function_is_at_the_top_with_help_and_types(package):
    module = import_module(f"tableval.{package}")
    for name in module.__all__:
        function = getattr(tv, name)
        assert function is getattr(module, name) and name in dir(tv) and function.__doc__
        assert all(own.annotation is not own.empty for own in inspect.signature(function).parameters.values())


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(tv, "rel_diagram")
