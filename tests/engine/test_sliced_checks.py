"""Long columns are checked in slices and chunks. Nothing may be missed where they meet."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.core import grouping, threads
from tableval.model import missing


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


def member_rows(random):
    sizes = random.integers(3, 8, 6)
    case = np.repeat(np.arange(6), sizes)
    return {
        "lon": case // 2 / 4,
        "year": 2000 + case % 2,
        "member": np.concatenate([np.arange(size) for size in sizes]),
        "obs": np.where(case == 3, np.nan, random.gamma(2, 20, 6)[case]).astype(np.float32),
        "pred": random.gamma(2, 20, len(case)),
    }


def cut_in_other_places(columns):
    tables = (in_chunks(pl.DataFrame({name: own}), 4 + index) for index, (name, own) in enumerate(columns.items()))
    return pl.DataFrame([table.to_series() for table in tables])


def tidy_runs(columns):
    table = cut_in_other_places(columns)
    return grouping.tidy_runs(table.select("lon", "year"), table.select("obs"), table["member"])


@pytest.mark.parametrize("seed", range(10))
def test_tidy_runs_start_at_each_first_member(seed):
    columns = member_rows(np.random.default_rng(seed))
    starts, firsts = tidy_runs(columns)
    expected = [row for row, member in enumerate(columns["member"]) if member == 0]
    assert starts.tolist() == expected
    assert_frame_equal(firsts, pl.DataFrame(columns).select("lon", "year", "obs")[expected])


@pytest.mark.parametrize(("name", "problem"), [("member", "the same case"), ("obs", "different values of 'obs'")])
def test_one_wrong_member_row_is_seen_wherever_it_stands(monkeypatch, name, problem):
    monkeypatch.setattr(grouping, "has_runs", lambda keys: True)
    columns = member_rows(np.random.default_rng(0))
    columns["obs"] = np.nan_to_num(columns["obs"])
    for row in np.flatnonzero(columns["member"]):
        wrong = columns | {name: columns[name].copy()}
        wrong[name][row] -= 1
        assert tidy_runs(wrong) is None
        with pytest.raises(tv.TablevalError, match=problem):
            tv.crps(cut_in_other_places(wrong))


def test_a_case_that_comes_twice_in_tidy_runs_is_refused(monkeypatch):
    monkeypatch.setattr(grouping, "has_runs", lambda keys: True)
    table = pl.DataFrame(member_rows(np.random.default_rng(0)))
    with pytest.raises(tv.TablevalError, match="the same case"):
        tv.crps(pl.concat([table, table.head(3)], rechunk=True))
