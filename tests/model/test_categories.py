"""Any number of categories is recognised wherever terciles are."""

import logging

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv

NAMES = ["p_1", "p_2", "p_3", "p_4", "p_5"]
NAMED = {"f": NAMES, "o": "seen", "categories": [1, 2, 3, 4, 5]}


@pytest.fixture(scope="module")
def sides():
    rng = np.random.default_rng(0)
    cases = pl.DataFrame({"year": range(2001, 2021)}).join(pl.DataFrame({"station": range(6)}), how="cross")
    observed = cases.with_columns(season=pl.lit("OND"), obs=100 + rng.normal(size=cases.height))
    forecast = observed.join(pl.DataFrame({"member": range(8)}), how="cross")
    return forecast.with_columns(pred=forecast["obs"] + rng.normal(size=forecast.height)).drop("obs"), observed


@pytest.fixture(scope="module")
def quintiles(sides):
    return tv.align(*sides, n_categories=5)


def test_quintiles_take_the_place_of_terciles(sides, caplog):
    with caplog.at_level(logging.INFO, "tableval"):
        pairs = tv.align(*sides, n_categories=5)
    assert pairs.columns == ["year", "station", "season", "member", "pred", *NAMES, "obs", "obs_cat"]
    assert pairs["obs_cat"].value_counts().sort("obs_cat").rows() == [(number, 192) for number in range(1, 6)]
    assert "Put the observations into 5 equally likely categories" in caplog.text
    assert "tercile" not in caplog.text


@pytest.mark.parametrize(
    "function",
    [
        *(tv.rpss, tv.mbs, tv.hs, tv.diss, tv.bss, tv.rocs),
        *(tv.reliability_table, tv.roc_table, tv.tendency_table, tv.profit_table, tv.rps_decomposition),
        *(tv.multicategory_reliability_table, tv.signal_test),
        lambda table, **named: tv.bootstrap(table, "rpss", n_resamples=50, **named),
        lambda table, **named: tv.evaluate(table, ["rpss", "crpss"], fair=True, **named),
    ],
)
def test_they_need_no_naming(sides, quintiles, function):
    expected = function(quintiles.rename({"obs_cat": "seen"}), by=[], **NAMED)
    for table in (quintiles, tv.align(*sides, n_categories=5, lazy=True)):
        assert_frame_equal(function(table, by=[]), expected)


@pytest.mark.parametrize("diagram", [tv.rel_diag, tv.roc_curve, tv.tendency_diag])
def test_diagrams_show_them(quintiles, diagram):
    assert len(diagram(quintiles).draw().axes) in (1, 5, 6)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_they_are_recognised_in_a_file(sides, quintiles, tmp_path, suffix):
    tv.write_table(tv.align(*sides, n_categories=5, lazy=True), path := tmp_path / f"pairs.{suffix}")
    assert tv.rpss(path, by=[])["rpss"].item() == pytest.approx(tv.rpss(quintiles, by=[])["rpss"].item())


def test_issued_probabilities_meet_as_many_observed_categories(sides, quintiles):
    issued = tv.tfc_from_efc(sides[0], n_categories=5)
    assert_frame_equal(tv.rpss(tv.align(issued, sides[1], n_categories=5)), tv.rpss(quintiles))
    with pytest.raises(tv.TablevalError, match="n_categories=5 in align"):
        tv.rpss(tv.align(issued, sides[1]))
    with pytest.raises(tv.TablevalError, match="is 4, but the forecast has its own probabilities of 5 categories"):
        tv.align(issued, sides[1], n_categories=4)
    with pytest.raises(tv.TablevalError, match="its own probabilities of 3 categories"):
        tv.align(tv.tfc_from_efc(sides[0]), sides[1], n_categories=5)


def test_a_distribution_that_knows_nothing_gives_each_category_its_share(sides):
    forecast = sides[1].drop("obs").with_columns(pred=3.0, pred_variance=2.0)
    pairs = tv.align(forecast, sides[1], n_categories=4, leave_out=0)
    np.testing.assert_allclose(pairs.select(NAMES[:4]).to_numpy(), 0.25)


def test_ties_that_leave_an_inner_category_empty_give_none():
    record = pl.DataFrame({"year": range(2001, 2012), "obs": [0, 1, 1, 1, 1, 1, 2, 3, 4, 5, 6]})
    assert tv.add_tercile_cat(record)["terc_cat"].null_count() == 0
    with pytest.warns(tv.TablevalWarning, match="cannot be put into 5 categories for 11 cases.*too dry"):
        assert tv.add_tercile_cat(record, n_categories=5)["obs_cat"].null_count() == 11


def test_probabilities_out_of_order_are_refused(quintiles):
    with pytest.raises(tv.TablevalError, match="lowest category first"):
        tv.rps(quintiles, f=NAMES[::-1])


@pytest.mark.parametrize("count", [1, 21, 2.5, True, "5"])
def test_the_number_of_categories_is_limited(sides, count):
    with pytest.raises(tv.TablevalError, match="n_categories= takes a whole number from 2 to 20"):
        tv.align(*sides, n_categories=count)


def test_more_members_than_a_byte_counts():
    members = pl.DataFrame({"year": np.repeat([1, 2, 3], 300), "member": [*range(300)] * 3, "pred": range(900)})
    assert tv.tfc_from_efc(members).select("below", "normal", "above").rows() == [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
