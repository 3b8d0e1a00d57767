import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv

DAYS = {"units": "days since 2000-01-01"}
MONTHS = pd.date_range("2000-01-01", periods=144, freq="MS")
RAIN = np.random.default_rng(0).gamma(4, 25, (2, 144)).round()
LAYOUTS = ["orthogonal", "padded", "padded across", "contiguous", "indexed", "single"]


def stations(layout):
    """Station "007" has twelve years, and "Bole" all but the first."""
    days = (MONTHS - MONTHS[0]).days.to_numpy().astype(float)
    owner, at = np.repeat([0, 1], [144, 132]), np.r_[0:144, 12:144]
    about = {
        "name": ("series", np.array(["007", "Bole"], "S8"), {"cf_role": "timeseries_id"}),
        "lon": ("series", [36.0, 37.0]),
        "lat": ("series", [1.0, 2.0]),
        "alt": ("series", [900.0, 2300.0]),
    }
    if layout in ("orthogonal", "single"):
        rain = RAIN.copy()
        rain[1, :12] = np.nan
        own = {"time": ("time", days, DAYS), "pr": (("series", "time"), rain)}
    elif layout.startswith("padded"):
        time, rain = np.full((2, 2, 144), 9.969209968386869e36)
        time[owner, at - 12 * owner], rain[owner, at - 12 * owner] = days[at], RAIN[owner, at]
        own = {"time": (("series", "obs"), time, DAYS), "pr": (("series", "obs"), rain)}
    else:
        order = np.random.default_rng(1).permutation(276) if layout == "indexed" else np.arange(276)
        own = {"time": ("obs", days[at][order], DAYS), "pr": ("obs", RAIN[owner, at][order])}
        own["link"] = ("series", [144, 132], {"sample_dimension": "obs"})
        if layout == "indexed":
            own["link"] = ("obs", owner[order], {"instance_dimension": "series"})
    dataset = xr.Dataset(own | about, attrs={"featureType": "timeSeries"}).set_coords(["time", *about])
    dataset["pr"].attrs["units"] = "mm"
    if layout == "single":
        return dataset.isel(series=0)
    return dataset.transpose() if layout == "padded across" else dataset


def truth(layout):
    return [
        (name, 36 + row, 1 + row, month.year, month.month, RAIN[row, at])
        for row, name in enumerate(["007"] if layout == "single" else ["007", "Bole"])
        for at, month in enumerate(MONTHS)
        if at >= 12 * row
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_station_layout_gives_the_same_rows(tmp_path, layout):
    stations(layout).to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    table = tv.read_table(tmp_path / "a.nc").drop_nulls("pr")
    assert sorted(table["station", "lon", "lat", "year", "month", "pr"].rows()) == truth(layout)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_stations_on_either_side_of_align(tmp_path, layout):
    stations(layout).to_netcdf(tmp_path / "a.nc")
    both = tv.align(tmp_path / "a.nc", tmp_path / "a.nc", seasons=["OND"], units="cm").drop_nulls("obs")
    expected = {}
    for name, _, _, year, month, rain in truth(layout):
        expected[name, year] = expected.get((name, year), 0) + rain / 10 * (month > 9)
    for column in ("pred", "obs"):
        assert {(name, year): own for name, year, own in both["station", "year", column].rows()} == pytest.approx(
            expected
        )


@pytest.mark.parametrize("layout", ["padded", "contiguous", "indexed"])
def test_stations_with_plain_names_or_none(layout):
    dataset = stations(layout).rename(series="station", name="station_name")
    dataset["station_name"].attrs.clear()
    if layout == "indexed":
        dataset["link"].attrs["instance_dimension"] = "station"
    assert set(tv.from_xarray(dataset)["station"]) == {"007", "Bole"}
    assert set(tv.from_xarray(dataset.drop_vars("station_name"))["station"]) == {"0", "1"}


def test_samples_along_a_dimension_called_time():
    dataset = stations("contiguous").swap_dims(obs="time")
    dataset["link"].attrs["sample_dimension"] = "time"
    table = tv.from_xarray(dataset).drop_nulls("pr")
    assert table["station", "lon", "lat", "year", "month", "pr"].rows() == truth("contiguous")


def test_stations_that_are_read_at_different_hours_share_their_days():
    dataset = stations("contiguous").isel(obs=slice(4))
    dataset = dataset.assign(link=dataset["link"].copy(data=[2, 2]), time=("obs", [0.25, 1.25, 0.375, 1.375], DAYS))
    table = tv.from_xarray(dataset)
    assert (table["station"].to_list(), table["pr"].to_list()) == (["007", "007", "Bole", "Bole"], list(RAIN[0, :4]))


@pytest.mark.parametrize(("layout", "change"), [("contiguous", 1), ("contiguous", -200), ("indexed", 1)])
def test_links_that_lead_nowhere_are_refused(layout, change):
    dataset = stations(layout)
    dataset["link"].values += change
    with pytest.raises(tv.TablevalError, match="which station"):
        tv.from_xarray(dataset)


@pytest.mark.parametrize("labels", [[1, 5], [5, 1], ["0001", "0005"]])
def test_final_era5_values_come_before_provisional_ones(tmp_path, labels):
    values = np.array([[1, np.nan], [2, 9], [np.nan, 3], [np.nan, np.nan]])[:, :: -1 if labels[0] == 5 else 1]
    coordinates = {"time": MONTHS[:4], "expver": labels, "lat": [1.0], "lon": [2.0]}
    dataset = xr.Dataset({"rain": (list(coordinates), values[..., None, None])}, coordinates)
    dataset.to_netcdf(tmp_path / "a.nc", encoding={"rain": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -32767}})
    table = tv.read_table(tmp_path / "a.nc")
    assert (table["rain"].to_list(), "expver" in table) == ([1, 2, 3, None], False)


def test_expver_along_time_is_no_column():
    dataset = xr.Dataset({"rain": ("time", [1.0, 2])}, {"time": MONTHS[:2], "expver": ("time", ["0001", "0005"])})
    assert tv.from_xarray(dataset).columns == ["year", "month", "rain"]


def mapped(x, y, mapping=None, dims=("y", "x")):
    axes = {dim: (dim, *axis) for dim, axis in zip(dims, (y, x), strict=True)}
    dataset = xr.Dataset({"rain": (dims, np.ones((len(y[0]), len(x[0]))))}, axes)
    if mapping:
        dataset["rain"].attrs["grid_mapping"] = "crs"
        dataset["crs"] = ((), 0, mapping)
    return dataset


def positions(dataset):
    return tv.from_xarray(dataset)["lon", "lat"].to_numpy()


POLE = {"grid_mapping_name": "rotated_latitude_longitude"}
POLE |= {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
ROTATED = ([0.0], {"standard_name": "grid_longitude"}), ([0.0, 10.0], {"standard_name": "grid_latitude"})


@pytest.mark.parametrize("dims", [("y", "x"), ("rlat", "rlon"), ("lat", "lon")])
def test_a_rotated_pole(dims):
    # The rotated origin lies 90 degrees from the pole, on the opposite meridian.
    assert positions(mapped(*ROTATED, POLE, dims)) == pytest.approx(np.array([[18, 50.75], [18, 60.75]]))
    with pytest.raises(tv.TablevalError, match="rotated or projected"):
        positions(mapped(*ROTATED, None, dims))


def test_the_grid_mapping_alone_shows_that_axes_are_rotated():
    assert positions(mapped(([0.0], {}), ([0.0], {}), POLE)) == pytest.approx(np.array([[18, 50.75]]))


def test_true_degrees_outlast_a_stale_grid_mapping():
    assert positions(
        mapped(([3.0], {"units": "degrees_east"}), ([4.0], {"units": "degrees_north"}), POLE)
    ).tolist() == [[3, 4]]


def test_positions_of_each_cell_come_first():
    dataset = mapped(*ROTATED, POLE).assign_coords(
        XLONG=(("y", "x"), [[30.0], [31.0]], {"units": "degree_east"}),
        XLAT=(("y", "x"), [[5.0], [6.0]], {"units": "degree_north"}),
    )
    assert positions(dataset).tolist() == [[30, 5], [31, 6]]


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000)])
def test_a_projection(units, metres):
    mercator = {"grid_mapping_name": "mercator", "earth_radius": 6371000.0, "standard_parallel": 0.0}
    mercator["longitude_of_projection_origin"] = 30.0
    x, y = 6371000 * np.radians(2), 6371000 * np.log(np.tan(np.radians(45 + 10 / 2)))
    dataset = mapped(([x / metres], {"units": units}), ([y / metres], {"units": units}), mercator)
    assert positions(dataset) == pytest.approx(np.array([[32, 10]]))


def test_radians():
    x, y = ((np.radians([degrees]).astype("f4"), {"units": "radian"}) for degrees in (36.5, -1.25))
    assert positions(mapped(x, y)).tolist() == [[36.5, -1.25]]


@pytest.mark.parametrize(
    "latitudes",
    [np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0])), np.cumsum(0.2 * 1.15 ** np.arange(20))],
    ids=["Gaussian", "stretched"],
)
def test_uneven_latitudes_are_a_grid(latitudes):
    table = pl.DataFrame(
        [(lon, lat, 2 * lat) for lon in (0.0, 5.0) for lat in latitudes], ["lon", "lat", "rain"], orient="row"
    )
    between = (latitudes[1:] + 2 * latitudes[:-1]) / 3
    places = pl.DataFrame({"station": [f"{at:02}" for at in range(len(between))], "lon": 2.0, "lat": between})
    assert tv.regrid(table, places, method="bilinear").sort("station")["rain"].to_numpy() == pytest.approx(2 * between)
