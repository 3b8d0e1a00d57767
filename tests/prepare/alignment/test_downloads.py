"""Synthetic files laid out as the Copernicus store gives them, against twins in plain NumPy."""

import calendar

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

import tableval as tv
from tableval import TablevalError, TablevalWarning

YEARS = range(1999, 2011)
LON, LAT = [36.5, 37.5, 38.5], [0.5, -0.5]


def hindcast(units="m s**-1", scale=3e-8, offset=0, years=YEARS, start=11, lon=LON, lat=LAT, seed=0):
    coords = {
        "number": range(5),
        "forecast_reference_time": pd.to_datetime([f"{year}-{start}-01" for year in years]),
        "forecastMonth": range(1, 6),
        "latitude": lat,
        "longitude": lon,
    }
    values = offset + scale * np.random.default_rng(seed).gamma(9, 1 / 9, [len(axis) for axis in coords.values()])
    return xr.DataArray(values, coords, name="x1", attrs={"units": units})


def record(units="mm/day", scale=2.6, offset=0, years=range(1980, 2015), lon=LON, lat=LAT):
    months = pd.date_range(f"{years[0]}-01-01", f"{years[-1]}-12-01", freq="MS")
    coords = {"valid_time": months, "latitude": lat, "longitude": lon}
    values = offset + scale * np.random.default_rng(9).gamma(9, 1 / 9, [len(axis) for axis in coords.values()])
    return xr.DataArray(values, coords, name="x2", attrs={"units": units})


@pytest.fixture
def align(tmp_path):
    def saved(array):
        if isinstance(array, dict):
            return {name: saved(own) for name, own in array.items()}
        array.to_netcdf(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.nc")
        return path

    return lambda forecast, observed, **steps: tv.align(saved(forecast), saved(observed), **steps)


def winter_days(year):
    return np.array([31, 31, calendar.monthrange(year + 1, 2)[1]])


def categories(values, reference):
    lower, upper = np.quantile(reference, [1 / 3, 2 / 3])
    return (values > upper).astype(int) - (values < lower)


@pytest.mark.parametrize(
    ("units", "mm_a_day"), [("m s**-1", 86_400_000), ("kg m-2 s-1", 86_400), ("m/day", 1000), ("mm d-1", 1)]
)
def test_rates_become_millimetres_over_the_real_season_with_terciles_from_shared_years(align, units, mm_a_day):
    forecast, observed = hindcast(units, 2.6 / mm_a_day), record("mm/month", 80)
    both = align(forecast, observed, seasons="DJF").filter(lon=37.5, lat=0.5).sort("year", "member")
    here = {"longitude": 37.5, "latitude": 0.5}
    members = np.array([forecast.sel(here)[:, at, 1:4].to_numpy() @ winter_days(year) for at, year in enumerate(YEARS)])
    members *= mm_a_day
    seen = np.array([observed.sel(here).sel(valid_time=slice(f"{y}-12", f"{y + 1}-02")).sum() for y in YEARS])
    assert set(both["lead_time"]) == {1}
    assert both["pred"].to_numpy() == pytest.approx(members.ravel())
    cases = both.filter(member=0)
    assert cases["obs"].to_numpy() == pytest.approx(seen)
    assert cases["terc_cat"].to_list() == categories(seen, seen).tolist()
    assert cases["below"].to_numpy() == pytest.approx((categories(members, members) == -1).mean(axis=1))


@pytest.mark.parametrize(("units", "shift"), [(None, 0), ("K", 273.15)])
def test_temperatures_take_the_observations_units_and_are_averaged_whatever_their_names(align, units, shift):
    forecast, observed = hindcast("K", 1, 290), record("degC", 1, 17)
    case = align(forecast, observed, seasons="NDJ", units=units).filter(lon=36.5, lat=0.5, year=1999, member=0)
    assert case["pred"].item() == pytest.approx(float(forecast[0, 0, :3, 0, 0].mean()) - 273.15 + shift)
    assert case["obs"].item() == pytest.approx(float(observed.loc["1999-11":"2000-01"][:, 0, 0].mean()) + shift)


def test_the_same_units_are_left_alone_unless_others_are_asked_for(align):
    forecast, observed = hindcast("mm/day", 2.6), record("mm day-1")
    first = {"lon": 36.5, "lat": 0.5, "year": 1999, "member": 0}
    rates = forecast[0, 0, 1:4, 0, 0].to_numpy()
    assert align(forecast, observed, seasons="DJF").filter(**first)["pred"].item() == pytest.approx(rates.mean())
    in_mm = align(forecast, observed, seasons="DJF", units="mm").filter(**first)["pred"].item()
    assert in_mm == pytest.approx(rates @ [31, 31, 29])
    in_metres = align(forecast, observed, seasons="DJF", units="m/day").filter(**first)["pred"].item()
    assert in_metres == pytest.approx(rates @ [31, 31, 29] / 91 / 1000)


@pytest.mark.parametrize(
    ("forecast", "observed", "truth"),
    [
        (hindcast(), record("mm/day", 80), {"observed_units": "mm"}),
        (hindcast("m/s", 80), record("mm", 80), {"forecast_units": "mm"}),
        (hindcast("K", 1, 17), record("degC", 1, 17), {"forecast_units": "degC"}),
    ],
)
def test_units_that_lie_are_not_believed(align, forecast, observed, truth):
    with pytest.warns(TablevalWarning, match="As they stand they agree"):
        doubted = align(forecast, observed, seasons="DJF")
    assert_frame_equal(doubted, align(forecast, observed, seasons="DJF", **truth))


def test_units_that_do_not_convert_are_told(align):
    with pytest.warns(TablevalWarning, match="'K' and the observations in 'mm/day'"):
        align(hindcast("K", 1, 290), record())
    with pytest.raises(TablevalError, match="units='K' cannot be made"):
        align(hindcast(), record(), units="K")
    with pytest.raises(TablevalError, match="observed_units='buckets' is not known"):
        align(hindcast(), record(), observed_units="buckets")


def test_a_tables_units_can_be_given():
    forecast = pl.DataFrame({"year": [2003, 2004], "month": 2, "rain": 2.0})
    observed = forecast.with_columns(rain=60.0)
    assert tv.align(forecast, observed, forecast_units="mm/day", observed_units="mm")["pred"].to_list() == [56, 58]
    with pytest.warns(TablevalWarning, match="observations state no units.*observed_units="):
        assert tv.align(forecast, observed, forecast_units="mm/day", units="mm")["pred"].to_list() == [56, 58]


def test_every_run_of_three_months_from_one_start(align):
    both = align(hindcast(), record(), seasons=3)
    assert both.select("season", "lead_time").unique().sort("lead_time").rows() == [("NDJ", 0), ("DJF", 1), ("JFM", 2)]
    assert both.filter(season="JFM")["year"].min() == 2000 and not both["pred"].has_nulls()
    with pytest.warns(TablevalWarning, match="do not cover all the months of MAM"):
        assert set(align(hindcast(), record(), seasons=["DJF", "MAM"])["season"]) == {"DJF"}


@pytest.mark.parametrize("stored", ["absent", "blank"])
def test_a_year_that_one_system_lacks_counts_for_nobody(align, stored, monkeypatch):
    one, other = hindcast(), hindcast(seed=1)
    shorter = other[:, 3:] if stored == "absent" else other.where(other.forecast_reference_time.dt.year > 2001)
    found = align({"a": one, "b": shorter}, record(), seasons="DJF")
    expected = align(one, record(), seasons="DJF", years=(2002, 2010))
    assert_frame_equal(found.filter(system="a").select(expected.columns), expected, check_row_order=False)
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "10")
    in_tiles = tv.rpss(align({"a": one, "b": shorter}, record(), seasons="DJF", lazy=True))
    assert_frame_equal(in_tiles, tv.rpss(found))


def test_years_that_a_side_lacks_are_warned_of_but_not_the_january_before_the_first_start(align):
    align(hindcast(), record(), years=(1999, 2010))
    with pytest.warns(TablevalWarning, match="asks for 1991-2010, but the forecasts lack 1991-1998"):
        asked = align(hindcast(), record(), years=(1991, 2010), seasons="DJF")
    assert_frame_equal(asked, align(hindcast(), record(), seasons="DJF"))
    with pytest.warns(TablevalWarning, match="observations lack 1999|match no observation"):
        align(hindcast(), record(years=range(2000, 2015)), years=(1999, 2010), seasons="DJF", lazy=True)


@pytest.mark.parametrize("as_table", [False, True])
def test_systems_on_different_grids_meet_on_the_coarsest(align, as_table):
    fine = {"lon": [36.0, 37.0, 38.0, 39.0], "lat": [1.0, 0.0, -1.0, -2.0]}
    coarse = {"lon": [36.5, 38.5], "lat": [0.5, -1.5]}
    systems, observed = (
        {"fine": hindcast("mm", 80, **fine), "coarse": hindcast("mm", 80, **coarse)},
        record("mm", 80, **fine),
    )
    if as_table:
        tables = [tv.from_xarray(own).with_columns(system=pl.lit(name)) for name, own in systems.items()]
        both = tv.align(pl.concat(tables), tv.from_xarray(observed))
    else:
        both = align(systems | {"fine": systems["fine"].assign_attrs(units="cm") / 10}, observed)
    assert set(both.select("lon", "lat").rows()) == {(lon, lat) for lon in coarse["lon"] for lat in coarse["lat"]}
    case = both.filter(lon=36.5, lat=0.5, year=1999, month=11, member=0)
    weights = np.cos(np.radians([1, 0]))
    mean = np.average(systems["fine"][0, 0, 0, :2, :2].mean("longitude"), weights=weights)
    assert dict(case.select("system", "pred").rows()) == pytest.approx(
        {"fine": mean, "coarse": float(systems["coarse"][0, 0, 0, 0, 0])}
    )
    assert case["obs"].n_unique() == 1


def test_files_and_their_tables_take_the_same_steps(align):
    forecast, observed = (
        hindcast("mm", 80),
        record("mm", 80, lon=np.arange(36.25, 39, 0.5), lat=np.arange(-0.75, 1, 0.5)),
    )
    forecast[2, 4], observed[300, 0, :3] = np.nan, np.nan
    tables = [tv.from_xarray(side).sample(fraction=1, shuffle=True, seed=0) for side in (forecast, observed)]
    assert_frame_equal(align(forecast, observed, seasons=2), tv.align(*tables, seasons=2), check_row_order=False)


def test_countries_are_added_to_the_job_without_reading_it(align):
    job = tv.restrict_to_country(tv.add_country(align(hindcast(), record(), lazy=True)), "Kenya")
    assert_frame_equal(job.collect(), tv.add_country(align(hindcast(), record())))


def test_the_real_file_whose_units_lie(reference_data):
    with pytest.warns(TablevalWarning, match="observations say that they are in 'mm/day'|no terciles"):
        both = tv.align(reference_data / "netcdf/SEAS51c.PRCP.nc", reference_data / "netcdf/UCSB.PRCP.nc")
    assert tv.mse(both, by=[]).row(0) == (pytest.approx(3805.79276), 17_376)
