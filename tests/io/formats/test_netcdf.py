from datetime import date

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from tableval import TablevalError, TablevalWarning, read_table

MONTHS = {"units": "months since 1960-01-01", "calendar": "360"}
DAYS = {"units": "days since 2000-01-01"}


@pytest.fixture
def read(tmp_path):
    def through_a_file(dataset, encoding=None, **selection):
        dataset.to_netcdf(tmp_path / "file.nc", encoding=encoding)
        return read_table(tmp_path / "file.nc", **selection)

    return through_a_file


def counted(**axes):
    """The variable `rain`, counting from 0, on axes given as labels or as (labels, attributes)."""
    coords = {name: (name, *axis) if isinstance(axis, tuple) else (name, axis) for name, axis in axes.items()}
    shape = [len(axis[1]) for axis in coords.values()]
    return xr.Dataset({"rain": (list(axes), np.arange(np.prod(shape), dtype=float).reshape(shape))}, coords)


def stamps(*texts):
    return pd.to_datetime(list(texts))


def test_iri_start_lead_and_members(read):
    lead = ([2.5, 5.5], {"units": "months", "pointwidth": 3.0})
    table = read(counted(S=([272.0], MONTHS), L=lead, M=[1.0, 2.0], Y=[5.0], X=[350.0]))
    assert table.columns == ["lon", "lat", "year", "season", "lead_time", "member", "rain"]
    assert table.rows() == [
        (-10, 5, 1982, "OND", 1, 1, 0),
        (-10, 5, 1982, "OND", 1, 2, 1),
        (-10, 5, 1983, "JFM", 4, 1, 2),
        (-10, 5, 1983, "JFM", 4, 2, 3),
    ]


@pytest.mark.parametrize(
    ("axes", "periods"),
    [
        ({"T": ([0.5, 13.5], MONTHS)}, [(1960, 1), (1961, 2)]),
        ({"T": ([12.5], MONTHS | {"pointwidth": 3})}, [(1960, "DJF")]),
        ({"T": ([7.0], MONTHS | {"pointwidth": 4})}, [(1960, "JJAS")]),
        ({"T": ([3.5], DAYS | {"pointwidth": 7})}, [(date(2000, 1, 1), "1-7")]),
        ({"S": ([11.0], MONTHS), "L": ([0.5, 1.5], {"units": "months"})}, [(1960, 12, 0), (1961, 1, 1)]),
        ({"S": ([0], DAYS), "L": ([10.5], {"units": "days", "pointwidth": 7})}, [(date(2000, 1, 8), 7, "8-14")]),
        ({"init": stamps("2000-12-01"), "lead": ([0, 1], {"units": "months"})}, [(2000, 12, 0), (2001, 1, 1)]),
        ({"time": stamps("2000-12-01"), "step": pd.to_timedelta([31, 62], "D")}, [(2000, 12, 0), (2001, 1, 1)]),
        ({"time": stamps("2000-01-16", "2000-02-15")}, [(2000, 1), (2000, 2)]),
        ({"time": stamps("2000-01-31", "2000-02-29")}, [(2000, 1), (2000, 2)]),
        ({"time": stamps("2000-01-31", "2000-02-01")}, [(date(2000, 1, 31),), (date(2000, 2, 1),)]),
        ({"time": ([29, 59], DAYS | {"calendar": "360_day"})}, [(2000, 1), (2000, 2)]),
        ({"time": ([59], DAYS | {"calendar": "noleap"})}, [(date(2000, 3, 1),)]),
        ({"time": [1981, 1982]}, [(1981,), (1982,)]),
        ({"year": [1981.0], "month": [10.0]}, [(1981, 10)]),
    ],
)
def test_target_periods(read, axes, periods):
    assert read(counted(**axes)).drop("rain").rows() == periods


def test_time_bounds_give_the_season(read):
    dataset = counted(time=([380.0], DAYS | {"bounds": "edges"})).assign(edges=(("time", "two"), [[335.0, 425.0]]))
    assert read(dataset).to_dicts() == [{"year": 2000, "season": "DJF", "rain": 0}]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"init": stamps("2000-01-01"), "lead": [1, 2]}, "0 for the starting month"),
        ({"time": stamps("2000-01-01"), "lead": ([0, 1], {"units": "months"})}, "taken as the start"),
        ({"S": ([272.0, 284.0], MONTHS)}, "not what period it is for"),
    ],
)
def test_a_guessed_period_warns(read, axes, message):
    with pytest.warns(TablevalWarning, match=message):
        read(counted(**axes))


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"time": ([0.0, np.nan], DAYS)}, "'time' has a missing time"),
        ({"time": ([0.0], {"units": "days since the flood"})}, "unreadable units"),
        ({"time": ([424, 425], DAYS | {"calendar": "366_day"})}, "30 February"),
        ({"T": ([1.0], MONTHS | {"pointwidth": 3})}, "pointwidth of 3"),
        ({"x": [500_000.0], "y": [20.0]}, "degrees of longitude"),
        ({"time": ([], DAYS), "lon": [1.0]}, "holds no values"),
    ],
)
def test_unusable_coordinates(read, axes, message):
    with pytest.raises(TablevalError, match=message):
        read(counted(**axes))


def test_copernicus(read):
    axes = {"number": [0, 1], "forecast_reference_time": stamps("2020-12-01"), "forecastMonth": [1, 2]}
    table = read(counted(**axes, latitude=[5.0], longitude=[30.0]))
    assert table.select("year", "month", "lead_time", "member", "rain").rows() == [
        (2020, 12, 0, 0, 0),
        (2021, 1, 1, 0, 1),
        (2020, 12, 0, 1, 2),
        (2021, 1, 1, 1, 3),
    ]


def test_era5(read):
    dataset = counted(valid_time=stamps("2020-12-01", "2021-01-01"), latitude=[5.25], longitude=[30.25])
    dataset = dataset.assign_coords(number=0, expver=("valid_time", ["0001", "0005"])).rename(rain="t")
    assert read(dataset).to_dicts()[1] == {"lon": 30.25, "lat": 5.25, "year": 2021, "month": 1, "t": 1}


def test_cpc_start_on_its_own_dimension(read):
    dataset = counted(target=([771.0, 772.0], MONTHS)).assign_coords(initial_time=("initial_time", [771.0], MONTHS))
    assert read(dataset).rows() == [(2024, 4, 0, 0), (2024, 5, 1, 1)]


@pytest.mark.parametrize("normal_dims", [("lat", "lon"), ("ncl1", "ncl2")])
@pytest.mark.parametrize("fill", [-1, None])
def test_icpac(read, normal_dims, fill):
    def percent(value, dims=("lat", "lon")):
        return dims, np.float32([[value, -1]]), {"units": "mm"}

    variables = {"below": percent(50.1), "normal": percent(29.9, normal_dims), "above": percent(20)}
    coords = {"lat": np.float32([-11.9]), "lon": np.float32([20.6, 20.7]), "time": ("time", [], DAYS)}
    dataset, encoding = xr.Dataset(variables, coords), {name: {"_FillValue": fill} for name in variables}
    assert read(dataset, encoding).rows() == [(20.6, -11.9, 0.501, 0.299, 0.2), (20.7, -11.9, None, None, None)]
    assert read(dataset, encoding, variables=("above",))["above"][0] == 0.2


@pytest.mark.parametrize(
    ("dim", "labels", "values"),
    [
        ("C", [1, 2, 3], [50, 30, 20]),
        ("C", [3, 2, 1], [0.2, 0.3, 0.5]),
        ("C", ["Above_Normal", "Below_Normal", "Normal"], [20.0, 50.0, 30.0]),
        ("M", [b"BN", b"NN", b"AN"], [0.5, 0.3, 0.2]),
    ],
)
def test_categories(read, dim, labels, values):
    dataset = xr.Dataset({"prob": (("X", dim), [values])}, {"X": [30.0], dim: labels})
    assert read(dataset).to_dicts() == [{"lon": 30, "below": 0.5, "normal": 0.3, "above": 0.2}]
    assert read(dataset, variables=("below",))["below"][0] == 0.5


def test_amounts_by_category_are_not_probabilities(read):
    assert read(counted(X=[30.0], C=[1, 2, 3])).columns == ["lon", "rain_1", "rain_2", "rain_3"]


def test_pycpt_side_variables_do_not_multiply_rows(read):
    dataset = counted(T=stamps("2001-01-15"), Y=[5.0], X=[30.0, 31.0])
    dataset = dataset.assign_coords(
        Ti=("T", stamps("2000-12-01")), Tf=("T", stamps("2001-03-01")), S=("T", stamps("2000-11-01"))
    )
    dataset["loadings"] = (("Mode", "Y", "X"), np.ones((5, 1, 2)))
    dataset["scores"] = (("T", "Mode"), np.ones((1, 5)))
    assert read(dataset).rows() == [(30, 5, 2000, "DJF", 1, 0), (31, 5, 2000, "DJF", 1, 1)]
    assert read(dataset, variables=("loadings",)).columns == ["lon", "lat", "Mode", "loadings"]
    with pytest.raises(TablevalError, match="one at a time"):
        read(dataset, variables=("rain", "loadings"))


def test_a_repeated_meridian_counts_once(read):
    assert read(counted(lon=[0.0, 180.0, 360.0])).rows() == [(0, 0), (180, 1)]


def test_reanalysis_from_grib_has_no_lead(read):
    months = stamps("2000-12-01", "2001-01-01")
    dataset = counted(time=(months, {"standard_name": "forecast_reference_time"}))
    dataset = dataset.assign_coords(step=pd.Timedelta(0), valid_time=("time", months))
    assert read(dataset).rows() == [(2000, 12, 0), (2001, 1, 1)]


def test_stations(read):
    dataset = xr.Dataset(
        {
            "rain": (("time", "n"), [[1.0, 2.0]]),
            "lon": ("n", np.float32([36.8, 38.7333])),
            "lat": ("n", [-1.3, 9.0]),
            "code": ("n", [b"007", b"B2"], {"cf_role": "timeseries_id"}),
        },
        {"time": stamps("2000-01-05")},
    )
    assert read(dataset).drop("date").rows() == [("007", 36.8, -1.3, 1), ("B2", 38.7333, 9, 2)]
    assert read(dataset, bbox=(38, 0, 39, 10))["station"].to_list() == ["B2"]
    assert read(counted(station=[63740.0]))["station"].to_list() == ["63740"]


def test_a_curvilinear_grid_and_a_level(read):
    positions = {"lon": (("y", "x"), [[30.0, 31.0]]), "lat": (("y", "x"), [[5.0, 5.5]])}
    table = read(counted(level=[850, 200], y=[0.0], x=[0.0, 9000.0]).assign_coords(positions))
    assert table.rows() == [(30, 5, 850, 0), (31, 5.5, 850, 1), (30, 5, 200, 2), (31, 5.5, 200, 3)]


@pytest.mark.filterwarnings("ignore:WARNING. missing_value")
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes"),
    [
        ("f4", -99.9, {"missing_value": -99.9}),
        ("f4", -5, {"missing_value": "-5"}),
        ("f8", -5, {"missing": -5.0}),
        ("f4", None, {}),
        ("i2", -32767, {"scale_factor": 0.5, "add_offset": 1.0, "missing_value": np.int16(-32767)}),
    ],
)
def test_fill_values(tmp_path, dtype, stored, attributes):
    with netCDF4.Dataset(tmp_path / "file.nc", "w") as file:
        file.createDimension("station", 2)
        rain = file.createVariable("rain", dtype, ("station",))
        rain[0] = 2
        if stored is not None:
            rain[1] = stored
        rain.setncatts(attributes)
    assert read_table(tmp_path / "file.nc")["rain"].to_list() == [2, None]


def test_a_huge_file_is_refused_but_a_part_is_read(tmp_path):
    path = tmp_path / "huge.nc"
    with netCDF4.Dataset(path, "w") as file:
        for name, labels in {"T": range(1200), "Y": np.arange(-9000, 9000) / 100, "X": np.arange(36000) / 100}.items():
            file.createDimension(name, len(labels))
            file.createVariable(name, "f8", (name,))[:] = labels
        file["T"].setncatts(MONTHS)
        file.createVariable("rain", "f4", ("T", "Y", "X"), chunksizes=(1, 10, 10))[12, 9000, 35999] = 7
    with pytest.raises(TablevalError, match=r"777,600,000,000 values.*bbox="):
        read_table(path)
    part = read_table(path, bbox=(-0.01, 0, 0.01, 0), years=frozenset({1961}))
    assert (part.height, part.drop_nulls().rows()) == (36, [(-0.01, 0, 1961, 1, 7)])
    with pytest.raises(TablevalError, match="year runs from 1960 to 2059"):
        read_table(path, years=frozenset({1900}))


def test_a_huge_axis_is_not_loaded(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("time", 10**12)
        file.createVariable("time", "f8", ("time",), chunksizes=(10,))
    with pytest.raises(TablevalError, match="1,000,000,000,000 values"):
        read_table(tmp_path / "huge.nc")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("records", [[], ["year"]])
def test_a_truncated_file_is_an_error(tmp_path, kind, records):
    path = tmp_path / "file.nc"
    counted(year=[2000.0, 2001.0], lon=[1.0, 2.0]).to_netcdf(
        path, format=kind, engine="netcdf4", unlimited_dims=records
    )
    whole = path.read_bytes()
    assert read_table(path)["rain"].to_list() == [0, 1, 2, 3]
    for length in [*range(4, len(whole), len(whole) // 20), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(TablevalError, match="cut short"):
            read_table(path)


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [
        ("GMAO-GEOS-V2p1.RMM1.nc", 510 * 4 * 45, {"date": date(1999, 1, 1), "lead_time": 0, "member": 1}),
        (
            "SUBSET_cpc_CFSv2.prate.202404.ENSMEAN.fcst.nc",
            9 * 41 * 360,
            {"lon": 0, "lat": 25, "year": 2024, "month": 4, "lead_time": 0},
        ),
        ("chirps_test.nc", 80 * 90, {"lon": -1.975, "lat": 35.525, "year": 1981, "month": 1}),
        (
            "osop_ecmwf51_hindcast.pycpt.nc",
            24 * 30 * 30,
            {"lon": 10.5, "lat": 39.5, "year": 1993, "season": "JJA", "lead_time": 1},
        ),
        ("sascof_cfsv2_hcst.nc", 96_900, {"lon": 57.5, "lat": -8.5, "year": 1982, "season": "OND", "lead_time": 1}),
        ("sascof_observed_rainfall.nc", 96_900, {"lon": 57.5, "lat": -8.5, "year": 1982, "month": 12}),
    ],
)
def test_real_files(reference_data, name, rows, first):
    keys = read_table(reference_data / "netcdf" / name)[:, :-1]
    assert (keys.height, keys.n_unique(), keys.row(0, named=True)) == (rows, rows, first)


def test_sascof_correlation(reference_data):
    forecast, observed = (
        read_table(reference_data / f"netcdf/sascof_{name}.nc").drop_nulls()
        for name in ("cfsv2_hcst", "observed_rainfall")
    )
    assert (forecast.height, observed.height) == (96_900, 22_356)
    cells = forecast.join(observed, on=["lon", "lat", "year"]).group_by("lon", "lat")
    whole = cells.agg(pl.len(), pcc=pl.corr("prec", "rf")).filter(len=38)
    assert (whole.height, whole["pcc"].mean()) == (581, pytest.approx(0.103295, abs=1e-6))
