"""The ways of summing that only long tables reach, brought within reach by short slices."""

import itertools

import numpy as np
import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.core import grouping, threads
from tableval.engine import summing

SCORES = tv.list_scores()["name"].to_list()


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("groups", [1, 3, 200])
@pytest.mark.parametrize("spacing", [None, 1, 300, 10**12])
def test_sums_equal_a_plain_group_by(monkeypatch, in_order, groups, spacing):
    monkeypatch.setattr(threads, "SLICE_ROWS", 300)
    random = np.random.default_rng(groups)
    rows = pl.DataFrame({"g": 2 * random.integers(groups, size=2000, dtype=np.uint32), "x": random.normal(size=2000)})
    rows = rows.with_columns(level=random.integers(-3, 400, 2000) * (spacing or 0))
    levels = ["level"] if spacing else []
    rows = rows.select("g", *levels, "x")
    wanted = rows.group_by("g", *levels).agg(pl.col("x").sum(), n=pl.len().cast(pl.Int64)).sort("g", *levels)
    assert_frame_equal(summing.sum_by(rows.sort("g") if in_order else rows, levels, count=True), wanted)


@pytest.mark.parametrize("by", [["station"], ["year"], []])
def test_scores_and_tables_do_not_depend_on_the_slices(monkeypatch, by):
    df = hindcast(stations=6, gaps=True)
    tables = [getattr(tv, name) for name in tv.diagnostics.__all__ if name != "cost_table"]

    def results():
        return [tv.evaluate(df, SCORES, by=by, window=1, weights="weight"), *(table(df, by=by) for table in tables)]

    wanted = results()
    monkeypatch.setattr(threads, "SLICE_ROWS", 20)
    for sliced, whole in zip(results(), wanted, strict=True):
        assert_frame_equal(sliced, whole)


@pytest.mark.parametrize("other", [None, 0])
@pytest.mark.parametrize("dtype", [pl.Int64, pl.Float32, pl.String])
def test_rows_are_compared_across_chunks(dtype, other):
    listed = np.random.default_rng(0).choice([other, 1, 2], 20_000).tolist()
    values = pl.concat([pl.Series(listed[start : start + 2_500]).cast(dtype) for start in range(0, 20_000, 2_500)])
    assert values.n_chunks() == 8
    assert grouping.differs_from_previous(values).tolist() == [a != b for a, b in itertools.pairwise(listed)]


def test_a_repeat_on_the_seam_of_two_chunks_is_caught():
    years = [pl.DataFrame({"year": range(first, first + 5_000), "pred": 1.0, "obs": 1.0}) for first in (0, 4_999)]
    with pytest.raises(tv.TablevalError, match="year=4999"):
        tv.mse(pl.concat(years))
