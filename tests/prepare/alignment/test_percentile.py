import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import brentq
from scipy.stats import norm
from twins.calibration import probability_below

import tableval as tv
from tableval.prepare.trends import without_trend

YEARS = np.arange(1990, 2011)
RANDOM = np.random.default_rng(3)
MEMBERS, SEEN = RANDOM.gamma(4, 30, (21, 7)), RANDOM.gamma(4, 25, 21)
FORECAST = pl.DataFrame({"year": YEARS.repeat(7), "member": np.tile(range(7), 21), "pred": MEMBERS.ravel()})
OBSERVED = pl.DataFrame({"year": YEARS, "obs": SEEN})


@pytest.mark.parametrize("percentile", [20, 12.5, 50, 80])
def test_each_side_meets_its_own_linear_percentile(percentile):
    beyond = np.less if percentile < 50 else np.greater
    probability = beyond(MEMBERS, np.percentile(MEMBERS, percentile)).mean(axis=1)
    event = beyond(SEEN, np.percentile(SEEN, percentile))
    table, job = (tv.align(FORECAST, OBSERVED, percentile=percentile, lazy=lazy) for lazy in (False, True))
    cases = table.filter(member=0)
    assert cases["probability"].to_list() == pytest.approx(probability) and cases["event"].to_list() == list(event)
    fair = np.mean((probability - event) ** 2 - probability * (1 - probability) / 6)
    for own in (table, job):
        assert tv.brier(own, fair=True)["brier"].item() == pytest.approx(fair)
        assert_frame_equal(tv.rpss(own), tv.rpss(tv.align(FORECAST, OBSERVED)))
    alone = tv.add_bad_years(FORECAST, [1991, 2000, 2009], percentile=percentile)
    assert alone["probability"].to_list() == pytest.approx(probability)


def test_too_dry_is_null_and_counted():
    dry = OBSERVED.with_columns(obs=pl.when(pl.col("year") > 1996).then("obs").otherwise(0.0))
    with pytest.warns(tv.TablevalWarning) as caught:
        assert tv.align(FORECAST, dry, percentile=20)["event"].count() == 0
    assert any("no probability for 21 cases" in str(own.message) for own in caught)


def test_a_distribution_is_exact():
    forecast = pl.DataFrame({"year": YEARS, "pred": MEMBERS[:, 0], "pred_variance": 900.0})
    limit = brentq(lambda value: norm.cdf(value, MEMBERS[:, 0], 30).mean() - 0.2, 0, 500)
    found = tv.align(forecast, OBSERVED, percentile=20, leave_out=0)["probability"]
    assert found.to_list() == pytest.approx(norm.cdf(limit, MEMBERS[:, 0], 30))


def test_an_observed_outcome_still_comes_before_a_column_called_event():
    table = pl.DataFrame({"year": [1, 2], "probability": [1.0, 0.0], "obs": [1, 0], "event": [False, True]})
    assert tv.brier(table)["brier"].item() == 0


def test_own_categories_stay_beside_the_event():
    table = tv.align(FORECAST, OBSERVED.with_columns(terc_cat=0), percentile=20).filter(member=0)
    assert set(table["terc_cat"]) == {0} and table["event"].to_list() == list(np.less(SEEN, np.percentile(SEEN, 20)))


def test_the_trend_goes_before_the_percentile():
    members, seen = MEMBERS + 9.0 * np.arange(21)[:, None], SEEN + 7.0 * np.arange(21)
    forecast, observed = FORECAST.with_columns(pred=members.ravel()), OBSERVED.with_columns(obs=seen)
    table = tv.align(forecast, observed, percentile=22, detrend=True).filter(member=0)
    later = without_trend(tv.align(forecast, observed, percentile=22, lazy=True)).collect().filter(member=0)
    assert_frame_equal(later, table)
    members -= np.polyfit(YEARS, members.mean(axis=1), 1)[0] * YEARS[:, None]
    seen -= np.polyfit(YEARS, seen, 1)[0] * YEARS
    assert table["probability"].to_list() == pytest.approx((members < np.percentile(members, 22)).mean(axis=1))
    assert table["event"].to_list() == list(seen < np.percentile(seen, 22))


def test_an_area_has_the_percentile_of_its_mean():
    random = np.random.default_rng(4)
    members, seen = random.gamma(4, 30, (21, 7, 2, 2)), random.gamma(4, 25, (21, 2, 2))
    cells = pl.DataFrame({"lat": [-0.5, -0.5, 0.5, 0.5], "lon": [36.5, 37.5] * 2})
    forecast = FORECAST.join(cells, how="cross", maintain_order="left_right").with_columns(pred=members.ravel())
    observed = OBSERVED.join(cells, how="cross", maintain_order="left_right").with_columns(obs=seen.ravel())
    shape = {"type": "Polygon", "coordinates": [[[36, -1], [37.5, -1], [37.5, 1], [36, 1], [36, -1]]]}
    table = tv.area_mean(tv.align(forecast, observed, percentile=22, lazy=True), shape).collect().filter(member=0)
    members, seen = (own.mean(axis=-2) @ [2 / 3, 1 / 3] for own in (members, seen))
    assert table["probability"].to_list() == pytest.approx((members < np.percentile(members, 22)).mean(axis=1))
    assert table["event"].to_list() == list(seen < np.percentile(seen, 22))


@pytest.mark.parametrize("percentile", [20, 80])
@pytest.mark.parametrize("method", ["regression", "bias"])
def test_calibrating_makes_the_probability_again(method, percentile):
    members = MEMBERS + SEEN[:, None] / 3
    sides = FORECAST.with_columns(pred=members.ravel()), OBSERVED
    table = tv.calibrate(tv.align(*sides, percentile=percentile), method, percentile=percentile)
    job = tv.calibrate(tv.align(*sides, percentile=percentile, lazy=True), method)
    below = (members < np.percentile(members, percentile)).mean(axis=1)
    for year in range(21 if method == "regression" else 0):
        x, y = np.delete(members.mean(axis=1), year), np.delete(SEEN, year)
        below[year] = probability_below(percentile / 100, np.corrcoef(x, y)[0, 1], x, members[year].mean())
    expected = below if percentile < 50 else 1 - below
    for own in (table, job):
        assert tv.trigger_years(own)["forecast"].to_list() == pytest.approx(expected)
    with pytest.raises(tv.TablevalError, match="is for percentile"):
        tv.calibrate(tv.align(FORECAST, OBSERVED, percentile=percentile, lazy=True), percentile=30)


@pytest.mark.parametrize("function", [tv.brier, tv.trigger_table])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_threshold_is_another_event(function, lazy):
    with pytest.warns(tv.TablevalWarning, match="makes a new event"):
        function(tv.align(FORECAST, OBSERVED, percentile=20, lazy=lazy), threshold=100)


def test_a_new_probability_drops_the_old_event():
    table = tv.exceedance_probability(tv.align(FORECAST, OBSERVED, percentile=20), 100)
    expected = np.mean(((MEMBERS > 100).mean(axis=1) - (SEEN > 100)) ** 2)
    assert "event" not in table and tv.brier(table, threshold=100)["brier"].item() == pytest.approx(expected)
