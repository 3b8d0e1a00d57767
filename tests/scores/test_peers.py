"""Agreement with xskillscore, scores and scoringrules wherever they have the same method."""

import numpy as np
import polars as pl
import pytest
import scores.categorical
import scores.continuous
import scores.probability
import scoringrules
import xarray as xr
import xskillscore as xs
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint
from twins.samples import category_sample, ensemble_sample

import tableval as tv

pytestmark = [pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")]

TERCILES = ["below", "normal", "above"]


def over_cases(values):
    return xr.DataArray(np.array(values, float), dims=("case", "member")[: np.ndim(values)])


def close(expected):
    return pytest.approx(np.asarray(expected, float).tolist(), rel=1e-9, abs=1e-12)


def first(result, name):
    return result[name][0]


@pytest.fixture(scope="module")
def ensemble():
    df = ensemble_sample("weighted").df
    members = df["pred"].to_numpy().reshape(-1, 5)
    return df, over_cases(members), over_cases(df["obs"][::5]), over_cases(df["w"][::5])


@pytest.fixture(scope="module")
def event():
    df = category_sample("tied weighted").df.select(
        probability=pl.col("above").round(6), obs=pl.col("terc_cat") == 1, w="w"
    )
    return df, over_cases(df["probability"]), over_cases(df["obs"]), over_cases(df["w"])


def test_crps(ensemble):
    df, x, y, w = ensemble
    plain, fair = (first(tv.crps(df, by=[], fair=fair), "crps") for fair in (False, True))
    assert plain == close(scoringrules.crps_ensemble(y.values, x.values, estimator="nrg", backend="numpy").mean())
    assert fair == close(scoringrules.crps_ensemble(y.values, x.values, estimator="fair", backend="numpy").mean())
    assert fair == close(scores.probability.crps_for_ensemble(x, y, "member", method="fair"))
    weighted = first(tv.crps(df, by=[], weights="w"), "crps")
    assert weighted == close(xs.crps_ensemble(y, x, dim="case", weights=w))
    assert weighted == close(scores.probability.crps_for_ensemble(x, y, "member", weights=w))


@pytest.mark.parametrize(
    ("name", "peer"), [("mse", xs.mse), ("rmse", xs.rmse), ("mae", xs.mae), ("bias", xs.me), ("pcc", xs.pearson_r)]
)
def test_ensemble_mean_against_xskillscore(ensemble, name, peer):
    df, x, y, w = ensemble
    assert first(tv.evaluate(df, name, by=[], weights="w"), name) == close(peer(x.mean("member"), y, "case", weights=w))


def test_ensemble_mean_against_scores(ensemble):
    df, x, y, _ = ensemble
    found, mean = tv.evaluate(df, ["mse", "rmse", "mae", "bias", "pcc", "sd_ratio", "cpa"], by=[]), x.mean("member")
    for name, peer in {"mse": "mse", "rmse": "rmse", "mae": "mae", "bias": "additive_bias"}.items():
        assert first(found, name) == close(getattr(scores.continuous, peer)(mean, y))
    parts = scores.continuous.kge(mean, y, include_components=True)
    assert [first(found, "pcc"), first(found, "sd_ratio")] == close([parts["rho"], parts["alpha"]])
    # Without ties, the coefficient of predictive ability is Spearman's correlation on another scale.
    assert 2 * first(found, "cpa") - 1 == close(xs.spearman_r(mean, y, "case"))


def test_rank_histogram(ensemble):
    df, x, y, _ = ensemble
    assert tv.rank_table(df)["frequency"].to_list() == close(xs.rank_histogram(y, x, dim="case") / len(y))
    tied = ensemble_sample("tied").df
    x, y = over_cases(tied["pred"].to_numpy().reshape(-1, 5)), over_cases(tied["obs"][::5])
    assert tv.rank_table(tied)["frequency"].to_list() == close(scores.probability.rank_histogram(x, y, "member"))


def test_brier_and_logarithmic_scores(event):
    df, p, e, w = event
    assert first(tv.brier(df), "brier") == close(scoringrules.brier_score(e.values, p.values, backend="numpy").mean())
    assert first(tv.brier(df, weights="w"), "brier") == close(xs.brier_score(e, p, dim="case", weights=w))
    assert first(tv.brier(df, weights="w"), "brier") == close(scores.probability.brier_score(p, e, weights=w))
    inner = df.filter(pl.col("probability").is_between(0, 1, closed="none"))
    peer = scoringrules.log_score(inner["obs"].to_numpy() * 1.0, inner["probability"].to_numpy(), backend="numpy")
    assert first(tv.log_score(inner), "log_score") == close(peer.mean())


@pytest.mark.parametrize("fair", [False, True])
def test_scores_of_counted_members(ensemble, fair):
    _, x, y, _ = ensemble
    edges, size = np.array([4.0, 7.0]), 5 if fair else None
    shares = {name: (np.digitize(x, edges) == k).mean(axis=1) for k, name in enumerate(TERCILES)}
    df = pl.DataFrame(shares | {"terc_cat": np.digitize(y, edges) - 1})
    found = tv.evaluate(df, ["rps", "brier"], ensemble_size=size)
    assert first(found, "rps") == close(xs.rps(y, x, edges, dim="case", fair=fair))
    peer = scores.probability.brier_score_for_ensemble(x, y, "member", 7.0, fair_correction=fair)
    assert first(found, "brier_above") == close(peer.item())


def test_rps():
    df = category_sample("tidy").df
    peer = scoringrules.rps_score(df["terc_cat"].to_numpy() + 2, df.select(TERCILES).to_numpy(), backend="numpy")
    assert first(tv.rps(df, by=[]), "rps") == close(peer.mean())


def test_roc(event):
    df, p, e, w = event
    assert first(tv.rocs(df), "rocs") == close(xs.roc(e, p, bin_edges="continuous", dim="case"))
    at = [tenths / 10 for tenths in range(11)]
    peer = scores.probability.roc_curve_data(p, e, at, weights=w).sel(threshold=at[::-1])
    table = tv.roc_table(df, at=at, weights="w")
    assert table["hit_rate"].to_list() == close(peer["POD"])
    assert table["false_alarm_rate"].to_list() == close(peer["POFD"])
    assert first(table, "area") == close(peer["AUC"])


def test_reliability_and_discrimination(event):
    df, p, e, _ = event
    edges = np.array([0, 0.25, 0.55, 1])
    peer = xs.reliability(e.astype(bool), p, dim="case", probability_bin_edges=edges)
    table = tv.reliability_table(df, bins=[0.25, 0.55])
    assert table["observed_frequency"].to_list() == close(peer)
    assert table["n"].to_list() == close(peer["samples"])
    peer = xs.discrimination(e.astype(bool), p, dim="case", probability_bin_edges=edges).sortby("event")
    assert tv.discrimination_table(df, bins=[0.25, 0.55])["frequency"].to_list() == close(peer.values.ravel())


def test_isotonic_reliability(event):
    df, p, e, w = event
    fitted = scores.probability.isotonic_fit(p, e, weight=w)["regression_values"]
    table = tv.reliability_table(df, bins="isotonic", weights="w")
    assert table["observed_frequency"].to_list() == close(np.unique(fitted.round(12)))


def test_contingency_table(event):
    df, p, e, _ = event
    found, warned, sides = tv.contingency_table(df, at=0.4), (p >= 0.4) * 1.0, np.array([-0.5, 0.5, 1.5])
    in_xskillscore = xs.Contingency(e, warned, sides, sides, dim="case")
    in_scores = scores.categorical.BinaryContingencyManager(warned, e).transform()
    methods = {
        "pod": ("hit_rate", "probability_of_detection"),
        "pofd": ("false_alarm_rate", "probability_of_false_detection"),
        "far": ("false_alarm_ratio", "false_alarm_ratio"),
        "csi": ("threat_score", "critical_success_index"),
        "frequency_bias": ("bias_score", "frequency_bias"),
        "peirce": ("peirce_score", "peirce_skill_score"),
        "heidke": ("heidke_score", "heidke_skill_score"),
        "ets": ("equit_threat_score", "equitable_threat_score"),
        "accuracy": ("accuracy", "accuracy"),
    }
    for name, (one, other) in methods.items():
        assert [first(found, name)] * 2 == close([getattr(in_xskillscore, one)(), getattr(in_scores, other)()]), name


def test_intervals_of_the_contingency_table():
    found = tv.contingency_table(tv.datasets.finley(), level=0.95)
    assert list(found.select("pod_lower", "pod_upper").row(0)) == close(proportion_confint(28, 51, method="wilson"))
    peer = confint_proportions_2indep(28, 51, 72, 2752, method="newcomb")
    assert list(found.select("peirce_lower", "peirce_upper").row(0)) == close(peer)
