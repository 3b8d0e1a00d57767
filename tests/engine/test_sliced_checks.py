"""Long columns are checked in slices and chunks. Nothing may be missed where they meet."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from tableval.core import grouping, threads
from tableval.schema import missing


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    monkeypatch.setattr(threads, "SLICE_ROWS", 7)
    monkeypatch.setattr(grouping, "_SAMPLE_ROWS", 2)


def in_chunks(table, step):
    return pl.concat(table.iter_slices(step), rechunk=False)


@pytest.mark.parametrize("seed", range(20))
def test_runs_and_repeats_are_those_of_a_plain_loop(seed):
    random = np.random.default_rng(seed)
    table = pl.DataFrame({"a": random.integers(0, 3, 40) / 2, "b": random.integers(0, 3 if seed % 4 else 10**6, 40)})
    table = in_chunks(table.sort("a", "b") if seed % 3 else table.sort("a"), 5 + seed)
    rows = table.rows()
    assert grouping.run_starts(table).tolist() == [i for i in range(40) if not i or rows[i] != rows[i - 1]]
    assert grouping.differs_from_previous(table["b"]).tolist() == [x != y for x, y in pairwise(table["b"])]
    assert grouping.are_distinct(table) == (len(set(rows)) == 40)


@pytest.mark.parametrize("keys", [[1.0, 2.0, 3.0], [1.0, 3.0, 2.0], [1.0, 2.0, 1.0], [-0.0, 0.0, 1.0]])
def test_runs_are_numbered_in_sorted_order(monkeypatch, keys):
    monkeypatch.setattr(grouping, "_SAMPLE_ROWS", 100)
    values = np.repeat(keys, 4)
    groups, _ = grouping.number_groups(pl.DataFrame({"a": values}), len(values))
    assert groups.tolist() == [sorted(set(keys)).index(value) for value in values]


@pytest.mark.parametrize("odd", [None, np.nan, np.inf, -np.inf, -999.0, 9999.0, 1e20])
def test_one_odd_value_is_seen_wherever_it_stands(odd):
    assert missing.ordinary_total(pl.Series([1.0] * 15 + [-2.0])) == (13, 1)
    for row in range(16):
        values = pl.DataFrame({"x": [odd if index == row else 1.0 for index in range(16)]}, {"x": pl.Float32})
        assert missing.ordinary_total(in_chunks(values, 5)["x"]) is None
