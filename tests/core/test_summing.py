"""The ways of summing that only long tables reach, brought within reach by short slices."""

import numpy as np
import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.core import summing

SCORES = tv.list_scores()["name"].to_list()


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("groups", [1, 3, 200])
@pytest.mark.parametrize("spacing", [None, 1, 300, 10**12])
def test_sums_equal_a_plain_group_by(monkeypatch, in_order, groups, spacing):
    monkeypatch.setattr(summing, "_SLICE_ROWS", 300)
    random = np.random.default_rng(groups)
    rows = pl.DataFrame({"g": 2 * random.integers(groups, size=2000, dtype=np.uint32), "x": random.normal(size=2000)})
    rows = rows.with_columns(level=random.integers(-3, 400, 2000) * (spacing or 0))
    levels = {"level": pl.col("level")} if spacing else {}
    wanted = rows.group_by("g", *levels).agg(pl.col("x").sum(), n=pl.len().cast(pl.Int64)).sort("g", *levels)
    assert_frame_equal(summing.sum_terms(rows.sort("g") if in_order else rows, levels, {"x": pl.col("x")}), wanted)


@pytest.mark.parametrize("by", [["station"], ["year"], []])
def test_scores_and_tables_do_not_depend_on_the_slices(monkeypatch, by):
    df = hindcast(stations=6, gaps=True)
    tables = [getattr(tv, name) for name in tv.diagnostics.__all__ if name != "cost_table"]

    def results():
        return [tv.evaluate(df, SCORES, by=by, window=1, weights="weight"), *(table(df, by=by) for table in tables)]

    wanted = results()
    monkeypatch.setattr(summing, "_SLICE_ROWS", 20)
    for sliced, whole in zip(results(), wanted, strict=True):
        assert_frame_equal(sliced, whole)
