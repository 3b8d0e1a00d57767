"""Large compressed variables, against the NetCDF library."""

import pickle
import zlib

import h5py
import netCDF4
import numpy as np
import pytest
from opened_files import open_source

import tableval as tv
from tableval.io.gridded import hdf5

SIZES = {"year": 50, "lat": 90, "lon": 120}


def write(path, dtype="f4", written=50, **storage):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in SIZES.items():
            file.createDimension(name, None if name == "year" else size)
            file.createVariable(name, "i4", name)[:] = np.arange(size) + 1950 * (name == "year")
        rain = file.createVariable("rain", dtype, tuple(SIZES), **{"zlib": True, "chunksizes": (16, 25, 50)} | storage)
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
        ({"chunksizes": (1, 90, 120)}, 50),
        ({"chunksizes": (50, 90, 120), "complevel": 9}, 1),
        ({"chunksizes": (1, 9, 12)}, 0),
        ({"zlib": False}, 0),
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


def write_with_h5py(path, unlimited, libver, skips_a_filter=False):
    axes = {"number": np.arange(5), "year": np.arange(2001, 2006), "lat": np.arange(120) / 4, "lon": np.arange(120) / 4}
    values = np.random.default_rng(1).uniform(1, 90, [len(axis) for axis in axes.values()]).astype("f4")
    most = [None if name in unlimited else len(axis) for name, axis in axes.items()]
    with h5py.File(path, "w", libver=libver) as file:
        rain = file.create_dataset("rain", data=values, maxshape=most, chunks=(1, 1, 120, 120), compression="gzip")
        for at, (name, labels) in enumerate(axes.items()):
            axis = file.create_dataset(name, data=labels, maxshape=[most[at]])
            axis.make_scale(name)
            rain.dims[at].attach_scale(axis)
        if skips_a_filter:
            rain.id.write_direct_chunk((1, 2, 0, 0), values[1, 2].tobytes(), filter_mask=1)
    return values


@pytest.mark.parametrize("libver", ["earliest", "v110"])
@pytest.mark.parametrize("unlimited", [[], ["number"], ["year"], ["number", "year"]])
def test_every_index_of_chunks_gives_each_its_place(tmp_path, inflated, unlimited, libver):
    values = write_with_h5py(tmp_path / "f.nc", unlimited, (libver, "v110"))
    np.testing.assert_array_equal(open_source(tmp_path / "f.nc").read("rain").ravel(), values.ravel())
    assert len(inflated) == 25


def test_a_chunk_that_was_stored_without_its_filter(tmp_path):
    values = write_with_h5py(tmp_path / "f.nc", [], ("earliest", "v110"), skips_a_filter=True)
    np.testing.assert_array_equal(open_source(tmp_path / "f.nc").read("rain").ravel(), values.ravel())


def test_a_chunk_that_unpacks_to_too_little_is_refused(tmp_path):
    write_with_h5py(tmp_path / "f.nc", [], ("earliest", "v110"))
    with h5py.File(tmp_path / "f.nc", "r+") as file:
        file["rain"].id.write_direct_chunk((1, 2, 0, 0), zlib.compress(bytes(400)))
    with pytest.raises(tv.TablevalError, match="cut short"):
        tv.read_table(tmp_path / "f.nc")


def test_a_job_in_many_tiles_inflates_the_observations_once(tmp_path, inflated, monkeypatch):
    monkeypatch.setattr("tableval.io.gridded.storage.CACHED_BYTES", 0)
    monkeypatch.setattr("tableval.model.remembering._STEPS_OF_PROGRESS", 1)
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "2000")
    path = write(tmp_path / "rain.nc")
    forecast = tv.read_table(path, bbox=(0, 0, 9, 9))
    job = tv.align(forecast, path, lazy=True)
    inflated.clear()
    assert len(job.tiles(["obs"])) > 1
    assert tv.mae(job, by=[])["mae"].item() == 0
    assert len(inflated) == 4
