"""Synthetic systems that differ by chance or by ensemble size alone must not be called different."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import tableval as tv
from tableval import TablevalWarning

EDGES = stats.norm.ppf([1 / 3, 2 / 3])


def systems(sizes, places=40, years=24, seed=0, r=0.4):
    """Probabilities counted from one reliable model."""
    rng = np.random.default_rng(seed)
    signal, spread = r * rng.normal(size=places * years), np.sqrt(1 - r * r)
    place, year = np.indices((places, years)).reshape(2, -1)
    seen = np.digitize(signal + spread * rng.normal(size=len(signal)), EDGES) - 1
    odds = np.diff(stats.norm.cdf(EDGES, signal[:, None], spread), prepend=0, append=1)
    return pl.concat(
        pl.DataFrame(rng.multinomial(size, odds) / size, ["below", "normal", "above"]).with_columns(
            station=place, year=1991 + year, terc_cat=seen, ensemble_size=size, system=pl.lit("abcdef"[index])
        )
        for index, size in enumerate(sizes)
    )


def members(sizes):
    rng = np.random.default_rng(0)
    rows = [
        {"system": "ab"[index], "station": "x", "year": year, "member": member, "pred": rng.normal()}
        for index, size in enumerate(sizes)
        for year in range(1991, 2015)
        for member in range(size)
    ]
    return pl.DataFrame(rows), pl.DataFrame({"station": "x", "year": range(1991, 2015), "obs": rng.normal(size=24)})


def test_the_larger_ensemble_of_one_model_wins_only_unfairly():
    df = systems([25, 51], places=120 * 60).with_columns(trial=pl.col("station") // 120)
    options = {"baseline": "a", "by": "trial", "n_resamples": 199}
    with pytest.warns(TablevalWarning, match="51 members for 'b' and 25 for 'a'.*rpss.*fair=True"):
        plain = tv.compare(df, "rpss", **options)
    fair = tv.compare(df, "rpss", fair=True, **options)
    assert (plain["lower"] > 0).mean() > 0.4 and (fair["lower"] > 0).mean() <= 0.1


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("score", ["mbs", "src", "crps", "crpss"])
def test_sizes_are_found_in_member_rows_and_in_tiles(score, lazy):
    unequal, equal = (tv.align(*members(sizes), lazy=lazy) for sizes in ([5, 9], [5, 5]))
    with pytest.warns(TablevalWarning, match=f"9 members for 'b' and 5 for 'a'. The larger gains in '?{score}'? by"):
        tv.compare(unequal, [score, "rocs"], baseline="a", n_resamples=39)
    tv.compare(unequal, score, baseline="a", n_resamples=39, fair=True)
    tv.compare(equal, score, baseline="a", n_resamples=39)


def test_other_scores_and_unknown_sizes_are_quiet_but_one_size_for_both_is_not():
    df = systems([25, 51], places=2)
    assert tv.compare(df, "rocs", baseline="a").height == 3
    assert tv.compare(df.drop("ensemble_size"), "rpss", baseline="a", by=[]).height == 1
    with pytest.warns(TablevalWarning, match="each system's own size"):
        tv.compare(df, "rpss", baseline="a", ensemble_size=25)


def test_a_case_of_one_member_is_left_out_for_both_systems():
    df, first = systems([25, 25], places=2), pl.col("year") == 1991
    single = df.with_columns(ensemble_size=pl.when(first, system="b").then(1).otherwise(25))
    with pytest.warns(TablevalWarning, match="only one"):
        found = tv.compare(single, "rpss", baseline="a", by=[], fair=True)
    expected = tv.compare(df.filter(~first), "rpss", baseline="a", by=[], fair=True)
    assert found.select("difference", "n").row(0) == pytest.approx(expected.select("difference", "n").row(0))


def test_false_discoveries_are_held_over_systems_and_groups_for_each_score():
    found = tv.compare(systems([25] * 6, places=4), ["rpss", "mbs"], baseline="a", fdr=0.6, n_resamples=199)
    for rows in found.partition_by("score"):
        assert rows["significant"].to_list() == (stats.false_discovery_control(rows["p_value"]) <= 0.6).tolist()
    apart = [stats.false_discovery_control(rows["p_value"]) <= 0.6 for rows in found.partition_by("score", "system")]
    assert np.sum(apart) != found["significant"].sum()


def test_six_equal_systems_are_seldom_told_apart():
    trials = (systems([25] * 6, places=5, seed=seed) for seed in range(30))
    with warnings.catch_warnings():  # by chance, the five places of one trial seem to differ in climate
        warnings.filterwarnings("ignore", "The places or times of year that are pooled")
        found = [tv.compare(df, "rpss", baseline="a", by=[], n_resamples=199)["significant"].any() for df in trials]
    assert np.mean(found) <= 0.13
