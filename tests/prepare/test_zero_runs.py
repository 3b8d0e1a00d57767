import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tableval as tv
from tableval.prepare.table_cube import table_cube
from tableval.prepare.zero_runs import check_zero_runs

FORECAST = pl.DataFrame({"station": "A", "year": range(1993, 2017), "season": "OND", "pred": np.arange(24) + 300.0})


def gauge(step, gap):
    """Synthetic rain on half of the days from October to May, and none in between. A gap is summed to 0."""
    days = pd.date_range("1993-01-01", "2016-12-31")
    random = np.random.default_rng(0)
    is_rainy = (random.random(len(days)) < 0.5) & ~days.month.isin([6, 7, 8, 9])
    rain = pd.Series(random.gamma(1, 8, len(days)) * is_rainy, days)
    rain[gap] = np.nan
    totals = rain.resample(step).sum()
    if step == "D":
        return pl.DataFrame({"station": "A", "date": totals.index.date.tolist(), "rain": totals.to_numpy()})
    periods = {"year": totals.index.year, "month": totals.index.month}
    return pl.DataFrame({"station": "A", **periods, "rain": totals.to_numpy()})


@pytest.mark.parametrize("step", ["D", "MS"])
@pytest.mark.parametrize("gap", [slice("2005", "2006"), slice("2005-10", "2005-12")])
def test_a_gap_that_was_summed_to_zero(step, gap):
    with pytest.warns(tv.TablevalWarning, match="exactly 0 for a long time at 1 place .* station='A'.*2005"):
        tv.align(FORECAST, gauge(step, gap))


def test_seasons_of_zero():
    seasons = tv.to_seasons(gauge("MS", slice("2005", "2006")), "OND", how="sum")
    with pytest.warns(tv.TablevalWarning, match="exactly 0 .*year=2005.* to .*year=2006"):
        tv.add_tercile_cat(seasons, "rain")


@pytest.mark.parametrize("step", ["D", "MS"])
def test_a_dry_season_and_one_failed_month_are_no_gap(step):
    assert tv.align(FORECAST, gauge(step, slice("2005-10", "2005-10"))).height == 24


@pytest.mark.parametrize("rainy_days", [0.5, 1, 2, 4, 8])
def test_dry_climates_seldom_look_like_gaps(rainy_days):
    """500 synthetic gauges of 30 years, whose months have so many days of rain on average."""
    random = np.random.default_rng(1)
    station, year, month = np.indices((500, 30, 12)).reshape(3, -1)
    rain = random.gamma(0.8 * random.poisson(rainy_days, len(year)), 10)
    table = pl.DataFrame({"station": station, "year": 1991 + year, "month": month + 1, "rain": rain})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_zero_runs(table_cube(table, ["rain"]), "rain")
    assert sum(warning.message.doubt.count for warning in caught) <= 1
