import itertools
import pickle

import numpy as np
import polars as pl
import pytest
import xarray as xr
from opened_files import open_source
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.io.gridded import arrays, hdf5

AXES = {"year": [2001, 2002, 2003], "member": [1, 2], "lat": [5.0, 4.0, 3.0], "lon": [0.0, 10.0, 20.0, 340.0, 350.0]}


def truth(year, member, lat, lon):
    return (year - 2000) * 10_000 + member * 1_000 + lat / 8 + lon % 360


def hindcast(dims=tuple(AXES), dtype="f4"):
    axes = {name: xr.DataArray(labels, {name: labels}, name) for name, labels in AXES.items()}
    return truth(**axes).transpose(*dims).astype(dtype).assign_attrs(units="mm").to_dataset(name="rain")


@pytest.fixture
def opened(tmp_path):
    def through_a_file(dataset, encoding=None, **options):
        dataset.to_netcdf(tmp_path / "file.nc", encoding=encoding)
        return open_source(tmp_path / "file.nc", **options)

    return through_a_file


@pytest.mark.parametrize("dims", list(itertools.permutations(AXES))[::3])
def test_any_tile_holds_the_values_of_its_labels(opened, dims):
    array, random = pickle.loads(pickle.dumps(opened(hindcast(dims)))), np.random.default_rng(1)
    assert (array.places.frame.shape, array.layers.frame.shape, array.variables["rain"].units) == (
        (15, 2),
        (6, 2),
        "mm",
    )
    for size in (0, 1, 4, 20):
        places, layers = random.integers(15, size=size), random.integers(6, size=3)
        tile = array.read("rain", layers, places)
        expected = [
            [truth(**a, **b) for b in array.places.frame[places].to_dicts()]
            for a in array.layers.frame[layers].to_dicts()
        ]
        assert (tile.dtype, tile.tolist()) == (np.float32, expected)
    assert array.rows()["rain"].to_list() == hindcast(dims)["rain"].to_numpy().ravel().tolist()


def test_only_what_is_asked_for_is_read(opened, monkeypatch):
    cells = []

    def counted(stored, picks):
        box = arrays.read_box(stored, picks)
        cells.append(box.size)
        return box

    monkeypatch.setattr(hdf5, "read_box", counted)
    array = opened(hindcast(), bbox=(-10, 4, 10, 5), years=[2001, 2003], assign={"season": "MAM"})
    assert array.places.frame.rows() == [(lon, lat) for lat in (5, 4) for lon in (0, 10, -10)]
    assert array.layers.frame.rows() == [(year, member, "MAM") for year in (2001, 2003) for member in (1, 2)]
    assert not cells
    assert array.read("rain", np.array([3]), np.array([0, 2])).tolist() == [[32_000.625, 32_350.625]]
    assert sum(cells) == 2


@pytest.mark.parametrize(
    "encoding", [{"_FillValue": -5.0}, {"dtype": "i4", "scale_factor": 0.125, "_FillValue": -7}], ids=str
)
def test_missing_values_are_nan(opened, encoding):
    dataset = hindcast(dtype="f8")
    dataset["rain"][0, 0, 0, 1] = np.nan
    values = opened(dataset, {"rain": encoding}).read("rain")
    np.testing.assert_array_equal(values, dataset["rain"].to_numpy().reshape(6, 15))


def test_an_undeclared_code_is_judged_on_all_values(opened):
    first = np.array([0])
    with pytest.warns(tv.TablevalWarning, match="read as missing"):
        assert np.isnan(opened(xr.Dataset({"rain": ("station", [-99.0, 3.0])})).read("rain", places=first)).all()
    with pytest.warns(tv.TablevalWarning, match="read as a number"):
        assert opened(xr.Dataset({"wind": ("station", [-99.0, -80.0])})).read("wind", places=first).item() == -99


def test_categories_are_variables_in_fractions(opened):
    array = opened(
        xr.Dataset({"prob": (("X", "C"), [[50.0, 30, 20], [-1, -1, -1]])}, {"X": [30.0, 31], "C": [1, 2, 3]})
    )
    assert (list(array.variables), array.layers.frame.height) == (["below", "normal", "above"], 1)
    np.testing.assert_array_equal(array.read("below"), [[0.5, np.nan]])


def test_a_box_cuts_a_curvilinear_grid_exactly(opened):
    positions = {"lon": (("y", "x"), [[30.0, 31], [31, 32]]), "lat": (("y", "x"), [[5.0, 5], [6, 6]])}
    array = opened(xr.Dataset({"count": (("y", "x"), [[1, 2], [3, 4]])}, positions), bbox=(31, 0, 31, 9))
    assert array.read("count").tolist() == [[2, 3]]
    assert_frame_equal(array.rows(), pl.DataFrame({"lon": [31.0, 31], "lat": [5.0, 6], "count": [2, 3]}))


def test_an_assigned_season_takes_the_place_of_its_stamp(opened):
    dataset = hindcast().expand_dims(month=[1])
    array = opened(dataset, assign={"season": "DJF"}, years=[2001])
    assert array.layers.frame.rows() == [(2001, 1, "DJF"), (2001, 2, "DJF")]
    assert array.read("rain")[0, 0] == truth(2002, 1, 5, 0)


def test_places_that_share_a_dimension_with_times_are_rows(opened):
    dataset = xr.Dataset({"rain": ("n", [1.0, 2.0])}, {"station": ("n", ["a", "b"]), "year": ("n", [2001, 2002])})
    assert opened(dataset).rows() == [("a", 2001, 1), ("b", 2002, 2)]


def test_a_file_that_has_gone_is_an_error(opened, tmp_path):
    array = opened(hindcast())
    (tmp_path / "file.nc").unlink()
    with pytest.raises(tv.TablevalError, match=r"file\.nc could not be read"):
        array.read("rain")
