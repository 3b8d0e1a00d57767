"""Persistence against its definition in plain loops, on synthetic data, and against answers for real files."""

import pickle
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tableval as tv
from tableval import TablevalError, TablevalWarning

RNG = np.random.default_rng(0)
DAYS = pd.date_range("1999-01-01", "2006-12-31")
DAILY = pd.Series(20 + 5 * np.cos(DAYS.day_of_year / 58) + RNG.normal(size=len(DAYS)), DAYS)
OBSERVED = pl.DataFrame({"date": list(DAYS.date), "t2m": DAILY.to_numpy()})
MONTHLY = pd.Series(RNG.gamma(9, 10, 96), pd.period_range("1999-01", periods=96, freq="M"))
MONTHS = pl.DataFrame({"year": MONTHLY.index.year, "month": MONTHLY.index.month, "rain": MONTHLY.to_numpy()})
STARTS = [date(year, 12, 20) + timedelta(days) for year in range(2000, 2006) for days in (0, 5, 10, 15)]


def of_days():
    rows = [(start + timedelta(lead), lead, member) for start in STARTS for lead in range(14) for member in (1, 2)]
    table = pl.DataFrame(rows, ["date", "lead_time", "member"], orient="row")
    return table.with_columns(t2m=np.random.default_rng(1).normal(20, 1, table.height))


def of_months(start=9, years=range(2000, 2006)):
    targets = [(pd.Period(f"{year}-{start}", "M") + lead, lead) for year in years for lead in range(5)]
    rows = [(month.year, month.month, lead, member) for month, lead in targets for member in (1, 2, 3)]
    table = pl.DataFrame(rows, ["year", "month", "lead_time", "member"], orient="row")
    return table.with_columns(rain=np.random.default_rng(1).gamma(9, 10, table.height))


def mean(first, length):
    return DAILY[pd.Timestamp(first) :][:length].mean()


def number(day):
    return date(2001, day.month, day.day).timetuple().tm_yday


@pytest.mark.parametrize(("days", "first", "length"), [(["8-14"], 8, 7), (["2-4"], 2, 3), (None, 3, 1)])
@pytest.mark.parametrize("years", [None, (2001, 2004)])
def test_days_by_their_definition(days, first, length, years):
    pairs = tv.align(of_days(), OBSERVED, days=days, persistence=True, years=years, climate_days=7)
    found = dict(pairs.filter(system="persistence", lead_time=first - 1).select("date", "pred").rows())
    cases = {start + timedelta(first - 1): start for start in STARTS}
    expected = {}
    for day, start in cases.items():
        near = [other for other in cases if min(gap := abs(number(other) - number(day)), 365 - gap) <= 7]
        near = [other for other in near if years is None or years[0] <= other.year <= years[1]]
        usual_before = np.mean([mean(cases[other] - timedelta(length), length) for other in near])
        usual = np.mean([mean(other, length) for other in near])
        expected[day] = mean(start - timedelta(length), length) - usual_before + usual
    assert found == pytest.approx(expected)


def months(year, first, count):
    return MONTHLY[pd.Period(f"{year}-{first}", "M") :][:count].sum()


@pytest.mark.parametrize(("seasons", "count"), [(None, 1), ("NDJ", 3)])
def test_months_and_seasons_by_their_definition(seasons, count):
    pairs = tv.align(of_months(), MONTHS, seasons=seasons, persistence=True)
    before, target = (np.array([months(year, first, count) for year in range(2000, 2006)]) for first in (9 - count, 11))
    found = pairs.filter(system="persistence", lead_time=2).sort("year")["pred"]
    assert found.to_list() == pytest.approx(before - before.mean() + target.mean())


def test_a_hindcast_makes_the_means():
    pairs = tv.align(of_months(years=[2005]), MONTHS, hindcast=of_months(years=range(2000, 2004)), persistence=True)
    usual_before, usual = (np.mean([months(year, first, 1) for year in range(2000, 2004)]) for first in (8, 11))
    found = pairs.filter(system="persistence", lead_time=2)["pred"].to_list()
    assert found == pytest.approx([months(2005, 8, 1) - usual_before + usual])


def test_the_forecast_is_scored_as_without_its_rival():
    # The record lacks the December before the first start.
    forecast = of_months(start=1, years=range(1999, 2006))
    both = tv.align(forecast, MONTHS, persistence=True)
    assert both.filter(system="forecast").drop("system").equals(tv.align(forecast, MONTHS))
    assert both.filter(system="persistence", year=1999)["pred"].null_count() == 5


def test_systems_share_one_persistence_and_a_job_gives_the_same():
    systems = {"a": of_days(), "b": of_days().filter(pl.col("lead_time") < 7)}
    job = pickle.loads(pickle.dumps(tv.align(systems, OBSERVED, days=7, persistence=True, lazy=True)))
    alone = tv.align(of_days(), OBSERVED, days=7, persistence=True).filter(system="persistence")
    scores = tv.mse(job, by=["system", "days"]).filter(system="persistence")
    assert scores["mse"].to_list() == pytest.approx(tv.mse(alone, by="days")["mse"].to_list())


def test_it_is_regridded_and_averaged_as_the_observations_are():
    def on_grid(table, lons):
        places = pl.DataFrame({"lon": lons}).join(pl.DataFrame({"lat": [lon - 36 for lon in lons]}), how="cross")
        return table.join(places, how="cross")

    forecast, observed = on_grid(of_months(), [37.0, 38.0]), on_grid(MONTHS, [36.75, 37.25, 37.75, 38.25])
    expected = tv.align(of_months(), MONTHS, persistence=True).filter(system="persistence")["pred"].sort().to_list()
    job = tv.align(forecast, observed, persistence=True, lazy=True)
    assert job.collect().filter(system="persistence", lon=37, lat=1)["pred"].sort().to_list() == pytest.approx(expected)


def test_what_it_lacks_is_named():
    with pytest.raises(TablevalError, match="observations of the period before each start"):
        tv.align(of_months(), MONTHS.filter(pl.col("month") >= 9), seasons="OND", persistence=True)
    with pytest.warns(TablevalWarning, match="no lead"):
        tv.align(of_months().drop("lead_time"), MONTHS, persistence=True)
    outlook = pl.DataFrame({"year": [2003], "season": "OND", "below": 0.2, "normal": 0.3, "above": 0.5})
    with pytest.raises(TablevalError, match="needs amounts"):
        tv.align(outlook, MONTHS, persistence=True)
    with pytest.raises(TablevalError, match="'persistence' already"):
        tv.align({"persistence": of_months()}, MONTHS, persistence=True)


SPANS = ["1-7", "8-14", "15-21", "15-28"]


def test_real_weeks_of_the_madden_julian_oscillation(reference_data):
    files = reference_data / "netcdf/GMAO-GEOS-V2p1.RMM1.nc", reference_data / "weekly/RMM1.observed.nc"
    pairs = tv.align(*files, o="rmm1", days=SPANS, how="mean", persistence=True)
    anomalies = tv.pcc(pairs, by=["system", "days"], anomalies=True)["pcc"].to_list()
    expected = [0.969310, 0.893424, 0.758648, 0.747657, 0.572463, 0.109146, -0.051391, 0.041201]
    assert anomalies == pytest.approx(expected, abs=1e-6)
    scores = tv.evaluate(pairs.filter(system="forecast"), ["bias", "rpss", "crpss", "mses"], by="days")
    assert scores["bias"].to_list() == pytest.approx([-0.361437, -0.383599, -0.404724, -0.408041], abs=1e-6)
    # Members that lie on a threshold can move it.
    assert scores["rpss"].to_list() == pytest.approx([0.676991, 0.463457, 0.295571, 0.254701], abs=2e-3)
    assert scores["crpss"].to_list() == pytest.approx([0.374284, 0.231633, 0.071875, 0.024487], abs=1e-6)
    assert scores["mses"].to_list() == pytest.approx([0.793040, 0.613831, 0.353061, 0.292689], abs=1e-6)
    case = pairs.filter(system="forecast", days="15-21", date=date(2005, 12, 31))
    assert case.select("below", "normal", "above", "obs").row(0) == pytest.approx((0.75, 0.25, 0, -0.407533), abs=1e-6)


@pytest.mark.filterwarnings("ignore:The places or times of year that are pooled")
def test_real_running_totals(reference_data):
    files = reference_data / "weekly/irons_seas5_46days.nc", reference_data / "weekly/irons_hist_clim_data.csv"
    pairs = tv.align(*files, f="tp", o="Rain", observed_units="mm", days=["1-7", "15-28"], accumulated=True)
    scores = tv.evaluate(pairs, ["bias", "pcc", "rpss"], by="days").select("bias", "pcc", "rpss")
    assert scores.row(0) == pytest.approx((-9.776196, 0.775611, 0.468185), abs=1e-6)
    assert scores.row(1) == pytest.approx((-19.606167, 0.219623, -0.021558), abs=1e-6)
    # The temperature begins at 24 hours, so it has no day 1.
    with pytest.warns(tv.TablevalWarning, match="no value for the day of their start"):
        warm = tv.align(*files, f="t2m", o="Temp", observed_units="degC", days=["1-7", "2-8"])
    assert warm.group_by("days").agg(pl.col("pred").count()).sort("days")["pred"].to_list() == [0, 408 * 25]
