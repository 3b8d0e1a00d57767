"""Large compressed variables, against the NetCDF library."""

import pickle

import netCDF4
import numpy as np
import pytest

import tableval as tv
from tableval.io.gridded import hdf5
from tableval.io.tables import open_source

SIZES = {"year": 50, "lat": 90, "lon": 120}


def write(path, dtype="f4", written=50, **storage):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in SIZES.items():
            file.createDimension(name, None if name == "year" else size)
            file.createVariable(name, "i4", name)[:] = np.arange(size) + 1950 * (name == "year")
        rain = file.createVariable("rain", dtype, tuple(SIZES), zlib=True, chunksizes=(16, 25, 50), **storage)
        if dtype == "i2":
            rain.scale_factor = 0.01
        rain[:written] = np.random.default_rng(0).uniform(0, 90, (written, 90, 120))
    return path


@pytest.fixture
def inflated(monkeypatch):
    calls, inflate = [], hdf5._inflate
    monkeypatch.setattr(hdf5, "_inflate", lambda *given: calls.append(1) or inflate(*given))
    return calls


@pytest.mark.parametrize(
    ("storage", "count"),
    [
        ({}, 48),
        ({"shuffle": False, "dtype": "f8"}, 48),
        ({"dtype": "i2", "fill_value": -32767}, 48),
        ({"dtype": ">f4", "endian": "big"}, 48),
        ({"fletcher32": True}, 0),
        ({"written": 20}, 0),
    ],
)
def test_any_part_is_read_as_the_library_reads_it_and_each_chunk_once(tmp_path, inflated, storage, count):
    path, rng = write(tmp_path / "rain.nc", **storage), np.random.default_rng(1)
    with netCDF4.Dataset(path) as file:
        truth = file["rain"][:].filled(np.nan).reshape(50, -1)
    original = open_source(path)
    for size in (1, 3, 40):
        array, layers, places = pickle.loads(pickle.dumps(original)), rng.choice(50, size), rng.choice(10_800, size)
        np.testing.assert_array_equal(array.read("rain", layers, places), truth[layers][:, places])
    np.testing.assert_array_equal(original.read("rain"), truth)
    assert len(inflated) == count


def test_a_damaged_chunk_is_refused(tmp_path):
    content = bytearray((path := write(tmp_path / "rain.nc")).read_bytes())
    content[len(content) // 2] ^= 255
    path.write_bytes(content)
    with pytest.raises(tv.TablevalError, match="damaged"):
        tv.read_table(path)
