import gc
import math

import numpy as np
import polars as pl
import pytest
from inference_samples import hindcast, literal_resamples, resampled_years
from polars.testing import assert_frame_equal
from scipy import stats

import tableval as tv
from tableval.inference import resampled
from tableval.inference.intervals import discoveries

EVERY_SCORE = tv.list_scores()["name"].to_list()
# Their reference is each place's record, which stays as it is while the cases are resampled.
WITH_REFERENCE = ["crpss", "mses"]


def expanded_percentiles(values, estimate, years, level):
    values = sorted(value for value in values if value is not None)
    tail = stats.norm.cdf(stats.t.ppf((1 - level) / 2, years - 1) * math.sqrt(years / (years - 1)))
    outside = max(math.floor(tail * (len(values) + 1)), 1)
    return min(values[outside - 1], estimate), max(values[-outside], estimate)


def assert_literal(df, scores, by, block=1, **options):
    draw = {"n_resamples": 24, "level": 0.5, "block": block, "seed": 3}
    result = tv.bootstrap(df, scores, by=by, **draw, **options)
    estimates = tv.evaluate(df, scores, by=by, **options)
    literal = literal_resamples(df, resampled_years(df, **draw), scores, by, **options)
    assert result.height >= estimates.height
    for row in result.iter_rows(named=True):
        group = [pl.col(name) == row[name] for name in by]
        estimate, values = (table.filter(True, *group)[row["score"]] for table in (estimates, literal))
        years = df.filter(True, *group)["year"].n_unique()
        assert row["estimate"] == pytest.approx(estimate.item())
        defined = estimate.item() is not None and values.count() >= 12
        wanted = expanded_percentiles(values, estimate.item(), years / block, 0.5) if defined else (None, None)
        assert (row["lower"], row["upper"]) == pytest.approx(wanted, abs=1e-9), row


@pytest.mark.parametrize(("by", "weights"), [([], None), (["station"], "weight")])
def test_every_score_equals_scoring_the_resampled_rows(by, weights):
    scores = [name for name in EVERY_SCORE if name not in WITH_REFERENCE]
    assert_literal(hindcast(gaps=True), scores, by, weights=weights, window=1)


def test_blocks_and_options_equal_scoring_the_resampled_rows():
    assert_literal(hindcast(), ["rpss", "rocs", "res"], [], block=3, bins="isotonic", method="binormal")


def test_long_records_rank_each_resample():
    assert_literal(hindcast(years=110, stations=2), ["rocss", "diss"], ["station"])


def test_skill_against_other_years_resamples_both_scores():
    df, draw = hindcast(), {"n_resamples": 200, "level": 0.8}
    yearly = tv.crpss(df, by="year")
    values = [
        1 - yearly["crps"][years - 1991].sum() / yearly["clim_crps"][years - 1991].sum()
        for years in resampled_years(df, **draw)
    ]
    row = tv.bootstrap(df, "crpss", by=[], **draw).row(0, named=True)
    assert (row["lower"], row["upper"]) == pytest.approx(expanded_percentiles(values, row["estimate"], 15, 0.8))


def test_the_interval_of_a_mean_is_students():
    df = pl.DataFrame({"year": range(20), "pred": stats.norm.ppf(np.arange(0.5, 20) / 20), "obs": 0.0})
    row = tv.bootstrap(df, "bias", n_resamples=100_000).row(0, named=True)
    wanted = stats.ttest_1samp(df["pred"], 0).confidence_interval(0.9)
    assert (row["lower"], row["upper"]) == pytest.approx(wanted, rel=0.02)


def test_columns_and_order():
    result = tv.bootstrap(hindcast(), ["rpss", "rocs", "mb"], by="station")
    assert result.columns == ["station", "score", "estimate", "lower", "upper", "p_value", "significant", "n"]
    assert result["score"].to_list() == ["rpss", "rocs_below", "rocs_normal", "rocs_above", "mb"] * 4
    assert result.filter(score="mb").select("p_value", "significant").unique().rows() == [(None, None)]


def test_one_seeded_draw_whatever_the_row_order_scores_and_batches(monkeypatch):
    df = hindcast(gaps=True)
    whole = tv.bootstrap(df, ["mbs", "rocs", "pcc"], by="station", n_resamples=100)
    assert not whole.equals(tv.bootstrap(df, ["mbs", "rocs", "pcc"], by="station", n_resamples=100, seed=1))
    assert_frame_equal(whole.filter(score="pcc"), tv.bootstrap(df, "pcc", by="station", n_resamples=100))
    monkeypatch.setattr(resampled, "VALUES_AT_ONCE", 40)
    shuffled = df.sample(fraction=1, shuffle=True, seed=0)
    assert_frame_equal(whole, tv.bootstrap(shuffled, ["mbs", "rocs", "pcc"], by="station", n_resamples=100))


def test_copies_of_a_place_add_no_certainty():
    one = hindcast(stations=1)
    copies = pl.concat(one.with_columns(station=pl.lit(copy)) for copy in range(20))
    assert_frame_equal(*(tv.bootstrap(df, ["mbs", "rocs"], by=[]).drop("n") for df in (one, copies)))


def test_blocks_are_runs_of_years():
    for years in resampled_years(hindcast(), n_resamples=20, block=5):
        counts = np.bincount(years - 1991, minlength=15)
        starts = [(a, b, c) for a in range(15) for b in range(a + 1) for c in range(b + 1)]
        runs = (np.bincount((np.array(three)[:, None] + np.arange(5)).ravel() % 15, minlength=15) for three in starts)
        assert any((counts == run).all() for run in runs)


def test_only_skill_is_significant():
    df = hindcast(years=30, stations=20)
    reversed_ = df.rename({"below": "above", "above": "below"})
    thirds = df.with_columns(below=1 / 3, normal=1 / 3, above=1 / 3)
    scores = ["mbs", "rpss", "igss", "eir", "hss", "diss"]
    assert tv.bootstrap(df, scores, by=[])["significant"].all()
    for useless in (reversed_, thirds):
        assert tv.bootstrap(useless, scores, by=[]).select("p_value", "significant").unique().rows() == [(1, False)]


def test_p_values_agree_with_intervals_and_with_scipys_false_discovery_control():
    result = tv.bootstrap(hindcast(years=20, stations=200), "pcc", by="station")
    clear = result.filter((pl.col("p_value") - 0.1).abs() > 0.005)
    assert (clear["p_value"] < 0.1).to_list() == (clear["lower"] > 0).to_list()
    assert result["significant"].to_list() == list(stats.false_discovery_control(result["p_value"]) <= 0.1)
    assert 0 < result["significant"].sum() < 200


def test_undefined_p_values_are_not_counted_as_tests():
    assert discoveries(np.array([0.09, np.nan, np.nan]), 0.1).tolist() == [True, False, False]


def test_infinite_scores_stay_infinite_and_undefined_ones_are_null():
    df = pl.DataFrame({"year": range(12), "below": [0.0] + [0.5] * 11, "normal": [0.75] + [0.25] * 11, "above": 0.25})
    result = tv.bootstrap(df.with_columns(terc_cat=-1), ["igs", "igss", "rocs"])
    assert result.filter(score="igs").select("estimate", "lower", "upper").row(0) == pytest.approx(
        (math.inf, 1, math.inf)
    )
    assert result.filter(score="igss").select("lower", "p_value").row(0) == (-math.inf, 1)
    assert result.filter(score="rocs_below").row(0)[1:-1] == (None,) * 5


def test_rows_dates_and_other_columns_as_units():
    df = hindcast(stations=1).filter(member=0).sort("year").select("year", "pred", "obs")
    wanted = tv.bootstrap(df, "mae")
    dated = df.select("pred", "obs", date=pl.date("year", 6, 1))
    assert_frame_equal(tv.bootstrap(df.drop("year"), "mae"), wanted)
    assert_frame_equal(tv.bootstrap(dated, "mae"), wanted)
    assert_frame_equal(tv.bootstrap(dated, "mae", resample="date"), wanted)
    assert_frame_equal(tv.bootstrap(df.rename({"year": "unit"}), "mae", resample="unit"), wanted)


def test_many_rows_are_drawn_in_several_goes():
    errors = np.random.default_rng(0).normal(size=10_000)
    row = tv.bootstrap(pl.DataFrame({"pred": errors, "obs": 0.0}), "bias").row(0, named=True)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.645 * stats.sem(errors), rel=0.08)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda df: df.filter(year=1995), {}, "only one"),
        (lambda df: df, {"block": 16}, "block=16.*15 years"),
        (lambda df: df, {"block": 0}, "block="),
        (lambda df: df, {"n_resamples": 100_001}, "100,000"),
        (lambda df: df, {"level": 90}, "level="),
        (lambda df: df, {"seed": -1}, "seed="),
        (lambda df: df, {"fdr": 10}, "fdr="),
        (lambda df: df, {"by": "year"}, "'year' is in by="),
        (lambda df: df, {"resample": "yaer"}, "Did you mean 'year'"),
        (lambda df: df, {"flor": 0.1}, "Did you mean 'floor'"),
        (lambda df: df.filter(year=1995).drop("year"), {}, "resample="),
        (lambda df: df.with_columns(pl.col("year").replace(1995, None)), {}, "no value in 'year'"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(tv.TablevalError, match=words):
        tv.bootstrap(change(hindcast()), "mbs", **options)


@pytest.mark.parametrize(
    ("years", "options", "words"),
    [(9, {}, "only 9 years"), (15, {"block": 5}, "few blocks"), (15, {"n_resamples": 10}, "Use 20 or more")],
)
def test_warnings(years, options, words):
    with pytest.warns(tv.TablevalWarning, match=words):
        tv.bootstrap(hindcast(years=years), "mbs", **options)


def test_a_group_with_one_year_has_no_interval():
    df = hindcast().filter((pl.col("station") > 0) | (pl.col("year") == 1995))
    with pytest.warns(tv.TablevalWarning, match="1 group has fewer than 10 years"):
        result = tv.bootstrap(df, "mbs", by="station")
    assert result["lower"].is_null().to_list() == [True, False, False, False]


@pytest.mark.parametrize(
    ("name", "resample", "words"),
    [("date", "date", "only 5 dates"), ("trial", "trial", "only 5 values of 'trial'"), ("note", "year", "only 5 rows")],
)
def test_a_short_record_is_counted_in_what_is_resampled(name, resample, words):
    df = pl.DataFrame({name: range(5), "pred": [1.0, 2, 3, 4, 5], "obs": [2.0, 2, 4, 3, 6]})
    with pytest.warns(tv.TablevalWarning, match=words):
        tv.bootstrap(df, "mae", resample=resample)


def test_no_table_waits_for_the_garbage_collector():
    """The command line seldom collects garbage, so a cycle would hold every batch of a large map."""
    tv.bootstrap(hindcast(), "rpss")
    gc.collect()
    gc.disable()
    try:
        before = sum(type(kept) is resampled.OccasionSums for kept in gc.get_objects())
        tv.bootstrap(hindcast(), "rpss")
        assert sum(type(kept) is resampled.OccasionSums for kept in gc.get_objects()) == before
    finally:
        gc.enable()
