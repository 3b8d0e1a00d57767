"""A whole ensemble in each row scores as a row for each member does."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.engine import ensembles

NAMES = [*tv.list_scores().filter(kind="ensemble")["name"], "rank_table", "crps_decomposition", "association_table"]
SIZE = 7


def hindcast(dtype, gaps):
    random = np.random.default_rng(3)
    keys = pl.DataFrame({"station": np.repeat(["a", "b", "c"], 12), "year": np.tile(np.arange(2000, 2012), 3)})
    members = random.gamma(2, 2, (keys.height, SIZE)).round(1)
    if gaps:
        members[random.random(members.shape) < 0.2] = np.nan
        members[[0, 17, -1]] = np.nan
    pred = pl.Series(members).cast(pl.Array(dtype, SIZE))
    return keys.with_columns(pred=pred, obs=random.gamma(2, 2, keys.height).round(0))


def as_rows(cases):
    rows = cases.with_columns(member=pl.lit(list(range(SIZE)))).explode("pred", "member")
    return rows.cast({"pred": pl.Float64})


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("dtype", "gaps"), [(pl.Float32, False), (pl.Float32, True), (pl.Float64, True)])
def test_arrays_and_lists_score_as_member_rows(name, dtype, gaps):
    cases, score = hindcast(dtype, gaps), partial(getattr(tv, name), **({"window": 1} if name == "wilson" else {}))
    with_nulls = pl.col("pred").arr.to_list().list.eval(pl.element().fill_nan(None))
    forms = [
        pl.col("pred"),
        with_nulls.list.to_array(SIZE),
        with_nulls.list.drop_nulls(),
        pl.when(with_nulls.list.drop_nulls().list.len() > 0).then("pred"),
    ]
    expected = score(as_rows(cases))
    for form in forms:
        assert_frame_equal(score(cases.with_columns(pred=form)), expected, rel_tol=1e-12, abs_tol=1e-12)


def test_anomalies_of_a_slice_of_arrays():
    cases = hindcast(pl.Float32, True).slice(12)
    assert_frame_equal(tv.crps(cases, anomalies=True), tv.crps(as_rows(cases), anomalies=True), rel_tol=1e-12)


@pytest.mark.parametrize("gaps", [False, True])
def test_small_blocks_give_the_crps_of_its_definition(monkeypatch, gaps):
    monkeypatch.setattr(ensembles, "_BLOCK_VALUES", 20)
    cases, scores = hindcast(pl.Float32, gaps), []
    for members, observed in cases.select("pred", "obs").rows():
        if len(x := np.array(members)[~np.isnan(members)]):
            scores.append(np.abs(x - observed).mean() - np.abs(x[:, None] - x).mean() / 2)
    assert tv.crps(cases, by=[])["crps"].item() == pytest.approx(np.mean(scores), rel=1e-12)


def test_members_in_lists_are_checked():
    cases = pl.DataFrame({"year": [2000, 2001, 2002], "obs": [1.0, 2.0, 3.0]})
    with pytest.raises(tv.TablevalError, match=r"(?s)is infinite.*2002"):
        tv.crps(cases.with_columns(pred=pl.Series([[1.0], [], [np.inf, 2.0]])))
    with pytest.raises(tv.TablevalError, match="must hold numbers"):
        tv.crps(cases.with_columns(pred=pl.Series([["1"], ["dry"], ["2"]])))
    coded = pl.Series([[1, -999.9], [2, 2], [3, 3]], dtype=pl.Array(pl.Float32, 2))
    with pytest.warns(tv.TablevalWarning, match="-999.9"):
        assert tv.crps(cases.with_columns(pred=coded))["crps"].item() == 0
