"""Days and spans are fitted on a window of dates, without the case's own season."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from twins.calibration import probability_below
from weekly_samples import weeks

import tableval as tv

CASE = ["station", "days", "date"]


def window_of(case, series, reach=7):
    """The other seasons' cases near this one's date, and how many seasons they are from."""

    def number(day):
        return date(2001, day.month, min(day.day, 28) if day.month == 2 else day.day).timetuple().tm_yday

    def is_near(day):
        apart = abs(number(day) - number(case["date"]))
        return min(apart, 365 - apart) <= reach and abs((day - case["date"]).days) > 182

    kept = series.filter(pl.Series([is_near(day) for day in series["date"]]))
    seasons = {round((day - case["date"]).days / 365.25) for day in kept["date"]}
    return kept["pred"].to_numpy(), kept["obs"].to_numpy(), len(seasons)


def around_new_year(table):
    return table.filter(pl.col("date").is_between(date(2004, 12, 27), date(2005, 1, 5)), days="8-14")


@pytest.mark.filterwarnings("ignore:There is no calibrated forecast")
@pytest.mark.parametrize("reach", [None, 3])
def test_regression_equals_a_literal_fit_on_each_window(reach):
    table = weeks(1, places=2, years=14, skill=0.6)
    calibrated = tv.calibrate(table, climate_days=reach)
    cases = around_new_year(calibrated).rows(named=True)
    assert len(cases) == 6
    for case in cases:
        x, y, _ = window_of(case, table.filter(station=case["station"], days=case["days"]), reach or 7)
        line = stats.linregress(x, y)
        assert case["pred"] == pytest.approx(line.intercept + line.slope * case["raw_pred"])
        assert case["below"] == pytest.approx(probability_below(1 / 3, line.rvalue, x, case["raw_pred"]))


@pytest.mark.filterwarnings("ignore:There is no calibrated forecast")
def test_ranks_weigh_their_evidence_by_years_and_not_by_cases():
    table = pl.concat(
        weeks(seed, places=6, years=13, skill=skill, cycle=0).with_columns(pl.col("station") + 6 * seed)
        for seed, skill in enumerate([0.0, 0.95])
    )
    cases = tv.calibrate(table, "ranks").filter(date=date(2005, 1, 3), days="8-14").rows(named=True)
    fits = [window_of(case, table.filter(station=case["station"], days="8-14")) for case in cases]
    r = np.array([stats.pearsonr(x, stats.norm.ppf((stats.rankdata(y) - 0.5) / len(y)))[0] for x, y, _ in fits])
    weight = 1 - np.mean((1 - r**2) ** 2 / (np.array([years for *_, years in fits]) - 1)) / r.var()
    assert len(cases) == 12 and 0 < weight < 1
    for case, (x, _, _), correlation in zip(cases, fits, r.mean() + weight * (r - r.mean()), strict=True):
        assert case["below"] == pytest.approx(probability_below(1 / 3, correlation, x, case["raw_pred"]))


@pytest.mark.filterwarnings("ignore:There is no calibrated forecast")
@pytest.mark.parametrize("method", ["ranks", "regression", "variance"])
def test_a_winter_never_changes_its_own_forecasts(method):
    table = weeks(2, places=2, years=13, skill=0.5, members=3)
    in_winter = pl.col("date").is_between(date(2004, 7, 1), date(2005, 7, 1))
    changed = table.with_columns(obs=pl.col("obs") + 50 * in_winter)
    before, after = (tv.calibrate(given, method).filter(in_winter).drop("obs") for given in (table, changed))
    assert before["pred"].count() > 100
    assert_frame_equal(before, after)


def test_many_starts_in_few_years_are_too_few_years():
    with pytest.warns(tv.TablevalWarning, match="fewer than 10 other years"):
        assert tv.calibrate(weeks(3, places=1, years=6))["pred"].count() == 0


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_a_job_keeps_its_window():
    table = weeks(4, places=3, years=13, skill=0.5)
    job = tv.align(table.drop("obs"), table.drop("pred"), climate_days=10, lazy=True)
    of_job, of_table = tv.calibrate(job).collect(), tv.calibrate(table, climate_days=10)
    of_job = of_job.with_columns(pl.col("days").cast(pl.String))
    assert of_job.sort(CASE)["below"].to_list() == pytest.approx(of_table.sort(CASE)["below"].to_list())
    with pytest.raises(tv.TablevalError, match="Give it to align"):
        tv.calibrate(job, climate_days=5)


@pytest.mark.parametrize("days", [0, 7])
def test_the_leap_day_is_a_case_of_its_own(days):
    dates = pl.date_range(pl.date(2000, 1, 1), pl.date(2012, 12, 31), eager=True)
    observed = np.random.default_rng(0).normal(size=len(dates))
    table = pl.DataFrame({"date": dates, "pred": observed + 3, "obs": observed})
    assert tv.calibrate(table, "bias", climate_days=days)["pred"].to_numpy() == pytest.approx(observed)
    # The day before it is of the same year, and so no part of its fit.
    spoilt = table.with_columns(pl.col("obs") + 100 * (pl.col("date") == pl.date(2004, 2, 28)))
    leap_day = tv.calibrate(spoilt, "bias", climate_days=days).filter(date=pl.date(2004, 2, 29))
    assert leap_day["pred"].item() == pytest.approx(leap_day["obs"].item())
