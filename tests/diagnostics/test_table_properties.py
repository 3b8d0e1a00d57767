"""Identities between tables and scores, and what calibrated and miscalibrated synthetic forecasts must look like."""

import numpy as np
import polars as pl
import pytest
from scipy.special import entr, ndtr
from twins.samples import ENSEMBLE_TEXTURES, category_sample, ensemble_sample

import tableval as tv

UNTIDY = {"by": ["lat", "month"], "weights": "w"}
MURPHY = pl.col("reliability") - pl.col("resolution") + pl.col("uncertainty") + pl.col("within_bin")
CASES = 20_000


def close(values):
    return pytest.approx(list(values), abs=1e-12)


def by_category(scores, name):
    return scores.select(f"{name}_{category}" for category in ("below", "normal", "above")).to_numpy().ravel()


@pytest.fixture(scope="module")
def df():
    return category_sample("shuffled gappy weighted").df


@pytest.mark.parametrize("bins", [0.05, 0.25, [0.3, 0.6], "distinct", "isotonic"])
def test_decompositions_add_up_to_their_scores(df, bins):
    parts, scores = (
        tv.brier_decomposition(df, bins=bins, **UNTIDY),
        tv.evaluate(df, ["brier", "rel", "res"], bins=bins, **UNTIDY),
    )
    assert parts.select(MURPHY).to_series().to_list() == close(by_category(scores, "brier"))
    assert parts["reliability"].to_list() == close(by_category(scores, "rel"))
    assert parts["resolution"].to_list() == close(by_category(scores, "res"))
    ranked = tv.rps_decomposition(df, bins=bins, **UNTIDY)
    assert ranked.select(MURPHY).to_series().to_list() == close(tv.rps(df, **UNTIDY)["rps"])
    if isinstance(bins, str):
        assert pl.concat([parts["within_bin"], ranked["within_bin"]]).abs().max() < 1e-12


@pytest.mark.parametrize("bins", ["distinct", "isotonic"])
def test_the_logarithmic_score_decomposes_too(df, bins):
    scores = tv.evaluate(df, ["log_score", "rel", "res"], bins=bins, rule="ignorance", **UNTIDY)
    rate = tv.tendency_table(df, **UNTIDY)["observed_frequency"].to_numpy()
    entropy = (entr(rate) + entr(1 - rate)) / np.log(2)
    assert by_category(scores, "log_score") / np.log(2) == close(
        by_category(scores, "rel") - by_category(scores, "res") + entropy
    )


def test_the_likelihood_base_rate_terms_add_up_to_the_brier_score(df):
    measures = tv.summary_measures(df, **UNTIDY)
    total = measures["variance_forecast"] + measures["conditional_bias"] - measures["discrimination"]
    assert total.to_list() == close(by_category(tv.brier(df, **UNTIDY), "brier"))


def test_the_skill_table_holds_the_brier_skill_score(df):
    clim = [0.16, 0.3, 0.54]
    found = tv.skill_table(df, clim=clim, **UNTIDY).filter(score="brier", reference="clim")
    assert found["skill"].to_list() == close(by_category(tv.bss(df, clim=clim, **UNTIDY), "bss"))


@pytest.mark.parametrize("texture", ENSEMBLE_TEXTURES)
def test_crps_decomposition_adds_up(texture):
    sample = ensemble_sample(texture)
    parts, score = (method(sample.df, by="lat", **sample.columns) for method in (tv.crps_decomposition, tv.crps))
    assert (parts["reliability"] - parts["resolution"] + parts["uncertainty"]).to_list() == close(score["crps"])
    assert (parts["reliability"] + parts["potential"]).to_list() == close(score["crps"])


@pytest.mark.parametrize(
    ("column", "in_order"),
    [
        ("month", [2, 10, 11]),
        ("month", ["Feb", "October", "Dec"]),
        ("season", ["MAM", "JJAS", "DJF"]),
        ("date", ["2001-02-01", "2001-10-01", "2001-11-01"]),
    ],
)
def test_profit_follows_the_calendar(column, in_order):
    df = pl.DataFrame({"year": 2001, column: in_order, "below": [2 / 3, 1 / 6, 1], "normal": 0.0, "terc_cat": -1})
    table = tv.profit_table(df.with_columns(above=1 - pl.col("below"))[[2, 0, 1]])
    assert table[column].to_list() == in_order
    assert table["accumulated"].to_list() == close([1, 0, 2])


def synthetic_ensemble(spread=1.0, shift=0.0, ragged=False):
    rng = np.random.default_rng(1)
    signal = rng.normal(size=CASES)
    observed, members = signal + rng.normal(size=CASES), signal[:, None] + rng.normal(shift, spread, (CASES, 9))
    df = pl.DataFrame({"year": range(CASES), "obs": observed + 20, "pred": members + 20}).explode("pred")
    df = df.with_columns(member=pl.int_range(pl.len()) % 9)
    return df.filter(pl.col("member") <= pl.col("year") % 9) if ragged else df


@pytest.mark.parametrize("variant", ["plain", "ragged", "dry"])
def test_a_calibrated_ensemble_has_a_flat_rank_histogram(variant):
    df = synthetic_ensemble(ragged=variant == "ragged")
    if variant == "dry":
        df = df.with_columns((pl.col("pred", "obs") - 20).clip(lower_bound=0))
    assert tv.rank_table(df)["frequency"].to_list() == pytest.approx([0.1] * 10, abs=0.008)
    assert tv.spread_skill(df)["spread_skill"].item() == pytest.approx(1, abs=0.02)


def test_a_miscalibrated_ensemble_does_not():
    narrow, wide, high = (tv.rank_table(synthetic_ensemble(*fault))["frequency"] for fault in [(0.5,), (2,), (1, 0.5)])
    assert min(narrow[0], narrow[-1]) > 0.2 > 0.07 > narrow[4]
    assert max(wide[0], wide[-1]) < 0.03 < 0.15 < wide[4]
    assert high[0] > 0.18 > 0.05 > high[-1]


def synthetic_terciles(spread=1.0, shift=0.0):
    rng = np.random.default_rng(2)
    signal, edges = rng.normal(size=CASES), np.array([-0.6, 0.6])
    cumulative = ndtr((edges - signal[:, None] - shift) / spread)
    df = pl.DataFrame(np.diff(cumulative, prepend=0, append=1), schema=["below", "normal", "above"])
    return df.with_columns(terc_cat=np.digitize(signal + rng.normal(size=CASES), edges) - 1)


def off_diagonal(df):
    table = tv.multicategory_reliability_table(df)
    return table["calibration"] - table["quantile"]


def test_calibrated_probabilities_lie_on_the_diagonal():
    df = synthetic_terciles()
    assert off_diagonal(df).abs().max() < 0.01
    assert tv.calibration_model(df)["slope"].to_list() == pytest.approx([1] * 3, abs=0.05)
    assert tv.rel(df)["rel"].item() < 0.001


def test_miscalibrated_probabilities_do_not():
    overconfident = off_diagonal(synthetic_terciles(spread=0.5))
    assert overconfident[0] > 0.05 > -0.05 > overconfident[-1]
    too_wet = off_diagonal(synthetic_terciles(shift=0.5))
    assert too_wet.min() > 0
    assert too_wet[5] > 0.1


def test_models_recover_the_distributions_that_made_the_forecasts():
    rng = np.random.default_rng(3)
    drawn = pl.DataFrame({"probability": rng.beta(0.6, 2, CASES), "obs": rng.random(CASES) < 0.3})
    assert tv.calibration_model(drawn).select("beta_p", "beta_q").row(0) == pytest.approx((0.6, 2), rel=0.04)
    signal = np.where(drawn["obs"], rng.normal(1, 2, CASES), rng.normal(size=CASES))
    curve = tv.roc_table(drawn.with_columns(probability=ndtr(signal / 2).round(1)), method="binormal")
    fitted = curve.select("binormal_intercept", "binormal_slope", "binormal_area").row(0)
    assert fitted == pytest.approx((0.5, 0.5, ndtr(1 / 5**0.5)), abs=0.04)
