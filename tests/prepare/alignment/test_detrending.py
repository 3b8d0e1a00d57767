"""`align(detrend=True)` against lines fitted one by one."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.prepare.trends import without_trend

KEYS = ["station", "month", "year"]


def sides(seed=0, stations=3, signal=0.0):
    """The observed record starts earlier, when there was no warming."""
    rng = np.random.default_rng(seed)
    observed = pl.DataFrame(
        [(f"s{station}", month, year) for station in range(stations) for month in (1, 2) for year in range(1970, 2021)],
        KEYS,
        orient="row",
    )
    weather = rng.normal(size=observed.height)
    warming = (pl.col("year") - 1997).clip(0)
    observed = observed.with_columns(obs=20 + 0.2 * warming + weather, weather=weather)
    forecast = observed.filter(pl.col("year") >= 1997).join(pl.DataFrame({"member": range(10)}), how="cross")
    pred = 18 + 0.3 * warming + signal * pl.col("weather") + rng.normal(size=forecast.height)
    return forecast.select(*KEYS, "member", pred=pred), observed.drop("weather")


def by_hand(table, name):
    parts = []
    for _, series in table.group_by("station", "month"):
        means = series.group_by("year").agg(pl.col(name).mean()).drop_nulls()
        slope = np.polyfit(means["year"], means[name], 1)[0]
        parts.append(series.with_columns(pl.col(name) - slope * (pl.col("year") - means["year"].mean())))
    return pl.concat(parts)


def test_each_side_loses_its_own_trend_over_the_paired_years():
    forecast, observed = sides()
    forecast = forecast.with_columns(pl.when(pl.int_range(pl.len()) % 37 > 0).then("pred")).sample(
        fraction=0.95, shuffle=True, seed=1
    )
    expected = tv.align(by_hand(forecast, "pred"), by_hand(observed.filter(pl.col("year") >= 1997), "obs"))
    assert_frame_equal(tv.align(forecast, observed, detrend=True), expected, check_row_order=False)


def test_skill_from_the_trend_goes_and_real_skill_stays():
    def skill(signal, detrend):
        job = tv.align(*sides(1, 20, signal), detrend=detrend, lazy=True)
        return tv.rpss(job, by=[], ensemble_size=10)["rpss"].item()

    assert skill(0, False) > 0.3
    assert abs(skill(0, True)) < 0.05
    assert skill(1, True) > 0.3


def test_aligned_pairs_can_lose_their_trends_afterwards():
    expected = tv.align(*sides(), detrend=True)
    assert_frame_equal(without_trend(tv.align(*sides())), expected, check_row_order=False)
    assert_frame_equal(without_trend(tv.align(*sides(), lazy=True)).collect(), expected)


def test_a_desert_gets_no_terciles_from_a_slope():
    forecast, observed = sides()
    observed = observed.with_columns(obs=pl.when(pl.col("year") < 2015).then(0).otherwise("obs"))
    with pytest.warns(tv.TablevalWarning, match="too dry"):
        pairs = tv.align(forecast, pl.concat([observed.filter(station="s0"), sides()[1][102:]]), detrend=True)
    assert pairs.filter(station="s0")["terc_cat"].is_null().all()


def test_categories_made_with_the_trend_are_not_kept_in_silence():
    forecast, observed = sides()
    with pytest.warns(tv.TablevalWarning, match="No trend can be taken out of 'terc_cat'"):
        pairs = tv.align(forecast, tv.add_tercile_cat(observed), detrend=True)
    assert_frame_equal(pairs, tv.align(forecast, observed, detrend=True))


def test_probabilities_and_short_records_are_refused():
    forecast, observed = sides()
    with pytest.raises(tv.TablevalError, match="signal_test"):
        tv.align(tv.tfc_from_efc(forecast), observed, detrend=True)
    with pytest.raises(tv.TablevalError, match="at least 3 years"):
        tv.align(forecast.filter(year=2020), observed, detrend=True)
