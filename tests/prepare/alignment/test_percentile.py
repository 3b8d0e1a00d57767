import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import norm

import tableval as tv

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
    limits = [np.percentile(np.delete(SEEN, year), 20) for year in range(21)]
    found = tv.align(forecast, OBSERVED, percentile=20)["probability"]
    assert found.to_list() == pytest.approx(norm.cdf(limits, MEMBERS[:, 0], 30))


def test_an_observed_outcome_still_comes_before_a_column_called_event():
    table = pl.DataFrame({"year": [1, 2], "probability": [1.0, 0.0], "obs": [1, 0], "event": [False, True]})
    assert tv.brier(table)["brier"].item() == 0
