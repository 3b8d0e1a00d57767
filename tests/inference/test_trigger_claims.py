"""What triggers promise, against simulated truths: the expected shares, trends, and the direction of the alarm."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from twins import triggers as twin

import tableval as tv
from tableval.core.log import collecting

pytestmark = pytest.mark.filterwarnings("ignore:A trigger needs ten years")


def records(seed, count, years=36, r=0.0, trend=0.0):
    """Synthetic amounts and probabilities of a one-in-five high event. Both sides rise by `trend` over the record."""
    rng = np.random.default_rng(seed)
    signal, weather = rng.normal(size=(2, count, years))
    climate = np.linspace(-trend / 2, trend / 2, years)
    obs = climate + np.reshape(r, (-1, 1)) * signal + np.sqrt(1 - np.reshape(r, (-1, 1)) ** 2) * weather
    members = (climate + 0.6 * signal)[..., None] + 0.8 * rng.normal(size=(count, years, 25))
    region, year = np.indices(obs.shape).reshape(2, -1)
    columns = {
        "pred": climate + signal,
        "probability": (members > np.quantile(members, 0.8)).mean(axis=2),
        "obs": obs,
        "event": obs > np.quantile(obs, 0.8),
    }
    return pl.DataFrame({"region": region, "year": 1990 + year} | {k: v.ravel() for k, v in columns.items()})


def hints(df, **arguments):
    with collecting() as messages:
        tv.choose_trigger(df, **arguments)
    return [str(message) for message in messages if "Give alarm=" in str(message)]


@pytest.mark.parametrize("count", [9, 40])
def test_expected_shares_agree_with_their_twin(count):
    df = records(1, count, r=np.linspace(0, 0.99, count))
    chosen = tv.choose_trigger(df.with_columns(pl.col("event") & (pl.col("region") != 3)), n_resamples=1)
    hits, vain, misses = (chosen[name] for name in ("cv_hits", "cv_false_alarms", "cv_misses"))
    assert chosen["expected_pod"].to_list() == pytest.approx(twin.drawn_together(hits, hits + misses))
    assert chosen["expected_far"].to_list() == pytest.approx(twin.drawn_together(vain, hits + vain))
    assert chosen["expected_pod"].equals(chosen["cv_pod"]) == (count < 10)


def test_significant_triggers_deliver_what_is_expected():
    df = records(2, 600, years=136, r=0.4)
    chosen = tv.choose_trigger(df.filter(pl.col("year") < 2026), f="pred", n_resamples=300)
    picked = chosen.filter("significant")
    future = df.filter(pl.col("year") >= 2026).join(picked.select("region"), on="region")
    new = tv.trigger_years(future, f="pred", trigger=picked)
    pod, far = new.filter("event")["action"].mean(), 1 - new.filter("action")["event"].mean()
    assert picked["expected_pod"].mean() == pytest.approx(pod, abs=0.06)
    assert picked["expected_far"].mean() == pytest.approx(far, abs=0.06)
    assert picked["cv_pod"].mean() > pod + 0.1 and picked["cv_far"].mean() < far - 0.1


def test_detrend_tests_the_forecast_without_its_line_and_changes_nothing_else():
    df = records(3, 6, r=0.5, trend=2).sample(fraction=0.9, seed=0)
    by_hand = pl.concat(
        rows.with_columns(pred=pl.Series(twin.without_trend(rows["year"].to_list(), rows["pred"].to_list())))
        for rows in df.partition_by("region")
    )
    found, test = tv.choose_trigger(df, f="pred", detrend=True), ["p_value", "significant"]
    assert_frame_equal(found.select(test), tv.choose_trigger(by_hand, f="pred").select(test))
    assert_frame_equal(found.drop(test), tv.choose_trigger(df, f="pred").drop(test))


@pytest.mark.parametrize("f", ["pred", "probability"])
def test_a_trend_alone_does_not_pass_and_skill_beside_it_does(f):
    def passing(r, detrend):
        chosen = tv.choose_trigger(records(4, 300, r=r, trend=3), f=f, detrend=detrend, n_resamples=200)
        return (chosen["p_value"] <= 0.05).mean()

    assert passing(0, detrend=False) > 0.4
    assert passing(0, detrend=True) < 0.075
    assert passing(0.8, detrend=True) > 0.5


def test_nothing_is_left_of_a_straight_line():
    line = pl.DataFrame({"year": range(1990, 2020)}).with_columns(pred=pl.col("year") / 7, event=pl.col("year") > 2013)
    assert [tv.choose_trigger(line, f="pred", detrend=one)["p_value"][0] for one in (False, True)] == [1 / 1001, 1]
    with pytest.raises(tv.TablevalError, match="True or False"):
        tv.choose_trigger(line, f="pred", detrend="linear")


def test_the_wrong_alarm_gets_a_hint():
    index = pl.DataFrame({"year": range(2000, 2020)}).with_columns(event=pl.col("year").is_in([2003, 2008, 2016, 2019]))
    index = index.with_columns(spi=pl.when("event").then(-1.5).otherwise(pl.col("year") % 5 * 0.2))
    assert 'alarm="low"' in hints(index, f="spi")[0]
    assert not hints(index, f="spi", alarm="low")
    weak = records(5, 20, r=0.3)
    assert 'alarm="high"' in hints(weak, f="pred", alarm="low")[0]
    assert not hints(weak, f="pred")


def test_noise_gets_no_hint_beyond_the_level_though_neighbours_share_it():
    noise = records(6, 100, years=20).drop("obs").partition_by("region")
    copies = pl.DataFrame({"lead_time": range(5)})
    assert sum(bool(hints(one.join(copies, how="cross"), f="pred", n_resamples=200)) for one in noise) <= 3


def test_a_cross_validated_fit_without_skill_gets_no_hint():
    """The mean of the other years is low in just the high years. Turned round, it would be a perfect trigger."""
    others = (pl.col("obs").sum() - pl.col("obs")) / (pl.len() - 1)
    df = records(7, 5).with_columns(pred=others.over("region"))
    assert not hints(df, f="pred")
    assert hints(df.drop("obs"), f="pred")
