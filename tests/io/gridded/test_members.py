import numpy as np
import pytest
import xarray as xr

import tableval as tv


def read(tmp_path, **labels):
    """Four members, numbered 0, 1, 0, 1, whose values count up."""
    coords = {"time": np.array(["2001-10"], "M8[ns]"), "realization": ("ensemble", [0, 1, 0, 1])}
    coords |= {name: ("ensemble", list(values)) for name, values in labels.items()}
    xr.Dataset({"tas": (("time", "ensemble"), [[1.0, 2.0, 3.0, 4.0]])}, coords).to_netcdf(tmp_path / "f.nc")
    return tv.read_table(tmp_path / "f.nc").sort("tas")


@pytest.mark.parametrize(
    "labels",
    [{"source": "AABB"}, {"institution": "XXXX", "run": "abcd", "source": "AABB"}, {"institution": "AABB"}],
)
def test_members_that_are_numbered_within_each_model(tmp_path, labels):
    assert read(tmp_path, **labels)["system", "member"].rows() == [("A", 0), ("A", 1), ("B", 0), ("B", 1)]


def test_a_model_that_is_named_as_one_needs_no_system(tmp_path):
    table = read(tmp_path, model="AABB")
    assert "system" not in table and table["model", "member"].rows() == [("A", 0), ("A", 1), ("B", 0), ("B", 1)]


def test_members_of_unnamed_models_are_numbered_anew(tmp_path):
    assert read(tmp_path)["member"].to_list() == [0, 1, 2, 3]
