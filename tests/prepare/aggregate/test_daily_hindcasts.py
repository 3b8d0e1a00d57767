"""Forecasts of days, and totals that are accumulated from their start."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv

STARTS = pd.to_datetime([f"{year}-{month}-01" for year in range(2001, 2005) for month in (9, 10)])
OBSERVED = pl.DataFrame({"year": range(2001, 2005), "season": "OND", "rain": [100.0, 300, 200, 400]})


def daily_rain(starts=STARTS, days=130, seed=1):
    """By start, member and day."""
    rng = np.random.default_rng(seed)
    return rng.gamma(1, 4, (len(starts), 3, days)) * (rng.random((len(starts), 3, days)) < 0.6)


def as_table(values, starts=STARTS, first_lead=0, per_day=1):
    start, member, day = np.indices(values.shape).reshape(3, -1)
    dates = (starts[start] + pd.to_timedelta(day + first_lead, "D")).to_numpy()
    columns = {"date": dates, "lead_time": (day + first_lead) * per_day, "member": member, "rain": values.ravel()}
    return pl.DataFrame(columns).sample(fraction=1, shuffle=True, seed=1)


def ond(rain, starts=STARTS):
    """The totals by year, lead in months and member."""
    return {
        (start.year, 10 - start.month, member): pd.Series(days, pd.date_range(start, periods=len(days)))[
            f"{start.year}-10" : f"{start.year}-12"
        ].sum()
        for start, members in zip(starts, rain, strict=True)
        for member, days in enumerate(members)
    }


def totals(table, column="rain"):
    return {
        (year, lead, member): total for year, lead, member, total in table["year", "lead_time", "member", column].rows()
    }


@pytest.mark.parametrize("per_day", [1, 24])
def test_each_start_gives_one_season(per_day):
    table = as_table(rain := daily_rain(), per_day=per_day)
    assert totals(tv.to_seasons(table, "OND")) == pytest.approx(ond(rain))
    assert totals(tv.align(table, OBSERVED), "pred") == pytest.approx(ond(rain))


def test_a_lead_in_months_beside_days_stays():
    table = as_table(rain := daily_rain(days=130)).with_columns(
        lead_time=(pl.col("date").dt.month() - (pl.col("date") - pl.duration(days="lead_time")).dt.month()) % 12
    )
    assert totals(tv.to_seasons(table, "OND")) == pytest.approx(ond(rain))


def test_lagged_starts_are_pooled():
    starts = pd.to_datetime([f"{year}-{day}" for year in (2001, 2002) for day in ("08-17", "08-25", "09-01")])
    rain = daily_rain(starts, 150)
    with pytest.warns(tv.TablevalWarning, match="members of one ensemble"):
        seasons = tv.to_seasons(as_table(rain, starts), "OND").filter(year=2002).sort("member")
    assert seasons["lead_time", "member"].rows() == [(1, member) for member in range(9)]
    expected = [total for at in (3, 4, 5) for total in ond(rain[at : at + 1], starts[at : at + 1]).values()]
    assert seasons["rain"].to_list() == pytest.approx(expected)


def test_a_short_forecast_makes_no_month():
    with pytest.raises(tv.TablevalError, match="No forecast covers a whole month"):
        tv.to_seasons(as_table(daily_rain(days=28)), "OND")


@pytest.mark.parametrize("with_zero", [False, True])
def test_running_totals_are_seen_in_the_values(with_zero):
    running = (rain := daily_rain()).cumsum(axis=2)
    table = as_table(np.pad(running, [(0, 0), (0, 0), (1, 0)])) if with_zero else as_table(running, first_lead=1)
    with pytest.warns(tv.TablevalWarning, match="running total"):
        assert totals(tv.to_seasons(table, "OND")) == pytest.approx(ond(rain))
    assert totals(tv.align(table, OBSERVED, accumulated=True), "pred") == pytest.approx(ond(rain))
    assert min(tv.to_seasons(table, "OND", accumulated=False)["rain"].drop_nulls()) > 10 * max(ond(rain).values())


def test_running_totals_that_begin_later():
    table = as_table((rain := daily_rain()).cumsum(axis=2), first_lead=1).filter(pl.col("lead_time") >= 30)
    expected = {key: total for key, total in ond(rain).items() if key[1] == 1}
    assert totals(tv.to_seasons(table, "OND", accumulated=True).drop_nulls()) == pytest.approx(expected)


@pytest.mark.parametrize("running", [True, False])
def test_a_file_that_marks_its_totals_gives_no_warning(tmp_path, running):
    rain = daily_rain()
    coordinates = {
        "forecast_reference_time": STARTS,
        "number": range(3),
        "forecast_period": pd.to_timedelta(np.arange(130) + running, "D"),
    }
    values = (rain.cumsum(axis=2) if running else rain) / 1000
    about = {"units": "m", "GRIB_stepType": "accum"}
    xr.Dataset({"tp": (list(coordinates), values, about)}, coordinates).to_netcdf(tmp_path / "f.nc")
    both = tv.align(tmp_path / "f.nc", OBSERVED, observed_units="mm")
    assert totals(both, "pred") == pytest.approx(ond(rain))


def test_running_totals_meet_the_days_that_they_end():
    rain = daily_rain(STARTS[:1], 46)[:, :1]
    observed = pl.DataFrame({"date": pd.date_range(STARTS[0], periods=46).to_numpy(), "rain": rain.ravel()})
    with pytest.warns(tv.TablevalWarning, match="running total"):
        both = tv.align(as_table(rain.cumsum(axis=2), first_lead=1), observed, forecast_units="mm")
    assert both.height == 46
    assert both["pred"].to_list() == pytest.approx(both["obs"].to_list())


def test_monthly_running_totals():
    rain = np.random.default_rng(2).gamma(4, 20, (4, 25, 6))
    year, member, lead = np.indices(rain.shape).reshape(3, -1)
    table = pl.DataFrame({"year": 2001 + year, "month": 7 + lead, "lead_time": lead, "member": member})
    with pytest.warns(tv.TablevalWarning, match="running total"):
        both = tv.align(table.with_columns(rain=rain.cumsum(axis=2).ravel()), OBSERVED, forecast_units="mm")
    assert both["pred"].to_list() == pytest.approx(rain[..., 3:].sum(axis=2).ravel())
    plain = tv.align(table.with_columns(rain=rain.ravel()), OBSERVED, forecast_units="mm")
    assert plain["pred"].to_list() == pytest.approx(both["pred"].to_list())


def test_observations_lose_a_lead_that_tells_nothing_apart():
    forecast = pl.DataFrame({"year": 2001, "season": "OND", "lead_time": [0, 1, 2], "pred": [1.0, 2, 3]})
    assert tv.align(forecast, OBSERVED.with_columns(lead_time=0))["lead_time", "obs"].rows() == [
        (0, 100),
        (1, 100),
        (2, 100),
    ]


def test_real_daily_seas5(reference_data):
    with pytest.warns(tv.TablevalWarning, match="running total"):
        seasons = tv.to_seasons(reference_data / "netcdf/irons_19810101_1d_7m_ECMWF.nc", ["JFM", "MAM"], columns="tp")
    case = seasons.filter(lon=-3.6, lat=51.1, member=0)
    assert case.filter(season="MAM")["tp"].item() == pytest.approx(0.25774, abs=5e-6)
    assert case.filter(season="JFM")["tp"].item() is not None
