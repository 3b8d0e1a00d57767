"""Simulations with a known truth: what counts as better, and as worse, than no skill."""

import numpy as np
import polars as pl
import pytest

import tableval as tv
from tableval.engine.options import Options
from tableval.inference.bootstrapping import ScoresByOccasion
from tableval.inference.draws import Resampling

RUNS = 60


def hindcasts(r, years=12, members=51, places=40, runs=RUNS, seed=0):
    """Reliable ensembles whose signal correlates by r with the observations. Each region is an independent run."""
    random = np.random.default_rng(seed)
    run, place, year = np.indices((runs, places, years)).reshape(3, -1)
    signal, noise = r * random.normal(size=len(run)), np.sqrt(1 - r * r)
    pred = signal[:, None] + noise * random.normal(size=(len(run), members))
    obs = signal + noise * random.normal(size=len(run))
    return pl.DataFrame({"region": run, "station": run * places + place, "year": year, "pred": pred, "obs": obs})


def share_better(table, scores, **options):
    rows = tv.bootstrap(table, scores, by="region", n_resamples=200, **options)
    return dict(rows.group_by("score").agg((pl.col("p_value") <= 0.1).mean()).rows())


@pytest.mark.parametrize("options", [{}, {"anomalies": True}, {"fair": True}, {"fair": True, "anomalies": True}])
def test_knowing_only_the_climate_is_no_skill_and_real_skill_is_found(options):
    assert max(share_better(hindcasts(0), ["crpss", "mses"], **options).values()) <= 0.1
    assert min(share_better(hindcasts(0.5, runs=20), ["crpss", "mses"], **options).values()) >= 0.9


def test_each_series_counts_with_its_own_length():
    uneven = hindcasts(0, years=24, members=200, runs=30).filter((pl.col("station") % 4 == 0) | (pl.col("year") < 5))
    assert max(share_better(uneven, ["crpss", "mses"]).values()) <= 0.1


def test_a_longer_climatology_leaves_less_to_gain():
    def shares(r):
        record = hindcasts(r, years=60, runs=10, places=250)
        return share_better(record.filter(pl.col("year") < 12), ["crpss", "mses"], climatology=record.drop("pred"))

    assert max(shares(0).values()) <= 0.1
    assert shares(0.25)["mses"] >= 0.8  # a skill below 1/12, the value for the twelve years alone


def better_and_worse(table, scores, by, n_resamples=1000, seed=0):
    summed = ScoresByOccasion.of(table, scores, Options(by=by))
    return summed.intervals(Resampling.of(1, n_resamples, 0.9, seed), also_worse=True)


def test_both_tests_come_from_the_resamples_of_bootstrap():
    table = hindcasts(0.4, runs=3).with_columns(pl.col("obs") * pl.when(pl.col("region") == 0).then(-1).otherwise(1))
    both = better_and_worse(table, ["mses", "mae"], by="region", seed=3)
    assert both.drop("p_worse", "worse").equals(tv.bootstrap(table, ["mses", "mae"], by="region", seed=3))
    assert both["worse"].to_list() == [True, None, False, None, False, None]
    assert both["significant"].to_list() == [False, None, True, None, True, None]


def test_of_ten_countries_without_skill_rarely_any_is_worse():
    random, called = np.random.default_rng(1), []
    country, station, year = np.indices((10, 8, 24)).reshape(3, -1)
    for _ in range(RUNS):
        # Twice as far from a third as the truth is, which loses exactly what the truth gains.
        lean = random.choice([-0.1, 0.1], len(year))
        draw = random.random(len(year))
        table = pl.DataFrame(
            {"country": country, "station": station, "year": year, "below": 1 / 3 + 2 * lean}
        ).with_columns(
            normal=1 / 3, above=1 / 3 - 2 * lean, terc_cat=(draw > 1 / 3 + lean).astype(int) + (draw > 2 / 3 + lean) - 1
        )
        called.append(better_and_worse(table, "mbs", by="country", n_resamples=500)["worse"].any())
    assert np.mean(called) <= 0.13
