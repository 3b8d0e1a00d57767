"""A quick, seeded run of benchmarks/intervals.py. The limits allow for the chance in so few trials."""

import numpy as np
import polars as pl

from benchmarks import intervals

QUICK = {"seed": 0, "n_resamples": 200}


def shares(answers):
    return answers.group_by("question", "score").agg(pl.col("yes").mean())


def test_90_percent_intervals_cover_the_truth():
    world = intervals.World(np.random.default_rng(0), side=2)
    covered = shares(intervals.coverage(world, 600, intervals.true_scores(0.9, cases=200_000), **QUICK))
    assert covered.height == 14
    assert covered["yes"].is_between(0.85, 0.95).all(), covered.sort("yes")


def test_equal_systems_are_seldom_told_apart_and_a_better_one_is_found():
    answers = shares(intervals.comparisons(intervals.World(np.random.default_rng(0), side=3), 200, **QUICK))
    equal = answers.filter(pl.col("question").str.starts_with("equal"))
    better = answers.filter(pl.col("question").str.starts_with("better"), pl.col("score") != "rocs_normal")
    assert equal["yes"].mean() < 0.11 and equal["yes"].max() < 0.16
    assert better["yes"].min() > 0.6
