"""Forecasts that are a centre, a variance and degrees of freedom."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import integrate, stats

import tableval as tv


def forecasts(years=30, dof=6.0, seed=0):
    """Reliable by construction."""
    rng = np.random.default_rng(seed)
    centre, scale = rng.normal(100, 8, years), rng.uniform(3, 9, years)
    noise = rng.standard_t(dof, years) if dof else rng.normal(size=years)
    table = {
        "year": range(1990, 1990 + years),
        "pred": centre,
        "pred_variance": scale**2,
        "obs": centre + scale * noise,
    }
    return pl.DataFrame(table).with_columns(pred_dof=pl.lit(dof, pl.Float64))


def laws(table):
    for centre, variance, dof in table.select("pred", "pred_variance", "pred_dof").rows():
        yield stats.t(dof, centre, variance**0.5) if dof else stats.norm(centre, variance**0.5)


def with_ensemble(table):
    members = table.select("year", "obs", "pred").join(pl.DataFrame({"member": [1, 2, 3, 4]}), how="cross")
    members = members.with_columns(pl.col("pred") + 3 * pl.col("member") - 5, system=pl.lit("raw"))
    return members, pl.concat([members, table.with_columns(system=pl.lit("fitted"))], how="diagonal")


@pytest.mark.parametrize("dof", [None, 1.2, 2.0, 34.0])
def test_crps_is_that_of_scoringrules(dof):
    peer, table = pytest.importorskip("scoringrules"), forecasts(dof=dof)
    y, centre, scale = table["obs"].to_numpy(), table["pred"].to_numpy(), table["pred_variance"].sqrt().to_numpy()
    expected = peer.crps_t(y, dof, centre, scale) if dof else peer.crps_normal(y, centre, scale)
    for fair in (False, True):
        assert tv.crps(table, by="year", fair=fair)["crps"].to_numpy() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("dof", [3.0, 5000.0, 1e9])
def test_crps_is_the_integral(dof):
    table = forecasts(1, dof)
    (law,), y = laws(table), table["obs"].item()
    area = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, y)[0]
    area += integrate.quad(lambda x: law.sf(x) ** 2, y, np.inf)[0]
    assert tv.crps(table)["crps"].item() == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("dof", [None, 5.0])
def test_the_other_scores_follow_the_distribution(dof):
    table = forecasts(dof=dof)
    pairs = list(zip(laws(table), table["obs"], strict=True))
    ratio = sum(law.var() for law, _ in pairs) / sum((law.mean() - y) ** 2 for law, y in pairs)
    assert tv.spread_skill(table)["spread_skill"].item() == pytest.approx(ratio**0.5)
    near = np.mean([law.cdf(y + 4) - law.cdf(y - 4) for law, y in pairs])
    assert tv.wilson(table, window=4)["wilson"].item() == pytest.approx(near)
    counts, _ = np.histogram([law.cdf(y) for law, y in pairs], 10, (0, 1))
    assert tv.rank_table(table)["frequency"].to_numpy() == pytest.approx(counts / 30)
    above = tv.exceedance_probability(table, 103)
    assert above["probability"].to_numpy() == pytest.approx([law.sf(103) for law, _ in pairs])
    assert above.columns == ["year", "obs", "probability", "ensemble_size"]


def test_anomalies_move_the_centre_and_keep_the_width():
    table = forecasts()
    centred = table.with_columns(pl.col("pred", "obs") - pl.col("pred", "obs").mean())
    assert tv.crps(table, anomalies=True)["crps"].item() == pytest.approx(tv.crps(centred)["crps"].item())


def test_the_true_climate_has_a_fair_skill_of_zero():
    places = pl.DataFrame({"station": range(400)}).join(pl.DataFrame({"year": range(2000, 2012)}), how="cross")
    table = places.with_columns(pred=50.0, pred_variance=4.0, obs=np.random.default_rng(1).normal(50, 2, 4800))
    assert tv.crpss(table, by=[], fair=True)["crpss"].item() == pytest.approx(0, abs=0.012)
    assert tv.crpss(table, by=[])["crpss"].item() == pytest.approx(1 / 12, abs=0.012)


def test_a_variance_of_zero_is_a_certain_forecast():
    table = pl.DataFrame({"year": [1, 2], "pred": [5.0, 5], "obs": [5.0, 8], "pred_variance": 0, "pred_dof": 1})
    assert tv.crps(table)["crps"].item() == 1.5
    assert tv.rank_table(table)["frequency"].to_list() == pytest.approx([0.05] * 9 + [0.55])
    assert tv.wilson(table, window=1)["wilson"].item() == 0.5
    assert tv.exceedance_probability(table, 5)["probability"].to_list() == [0, 0]


def test_a_missing_variance_is_not_silent():
    table = pl.DataFrame({"year": [1, 2], "pred": 5.0, "obs": 8.0, "pred_variance": [None, 1.0]})
    with pytest.warns(tv.TablevalWarning, match="no 'pred_variance'"):
        assert tv.crps(table, by="year")["crps"][0] == 3
    assert tv.exceedance_probability(table, 5)["probability"].to_list() == [None, 0.5]


def test_a_variance_belongs_to_pred_alone():
    table = forecasts().with_columns(other=pl.col("obs") + 2)
    assert tv.crps(table, f="other")["crps"].item() == pytest.approx(2)


@pytest.mark.parametrize("fair", [False, True])
def test_ensembles_and_distributions_share_a_table(fair):
    table = forecasts()
    members, both = with_ensemble(table)
    names, options = ["crps", "crpss", "spread_skill", "wilson"], {"fair": fair, "window": 3}
    apart = pl.concat(tv.evaluate(own, names, by=[], **options) for own in (table, members))
    together = tv.evaluate(both.sample(fraction=1, shuffle=True, seed=1), names, by="system", **options)
    assert_frame_equal(together.sort("system").drop("system"), apart)
    assert dict(tv.rank_table(both, by="system")["system"].value_counts().rows()) == {"raw": 5, "fitted": 10}


def test_compare_knows_that_a_distribution_has_no_members():
    _, both = with_ensemble(forecasts())
    with pytest.warns(tv.TablevalWarning, match="distribution"):
        tv.compare(both, "crps", baseline="raw", n_resamples=100)
    assert tv.compare(both, "crps", baseline="raw", fair=True, n_resamples=100)["n"].item() == 30


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (tv.crps, {"pred_variance": -1.0}, "negative"),
        (lambda table: tv.exceedance_probability(table, 1), {"pred_variance": -1.0}, "negative"),
        (tv.rank_table, {"pred_dof": 0}, "not above 0"),
        (tv.crps, {"pred_dof": 1}, "above 1"),
        (tv.spread_skill, {"pred_dof": 2}, "above 2"),
        (tv.crps_decomposition, {}, "are distributions"),
        (tv.tfc_from_efc, {}, "observed terciles"),
        (lambda table: tv.crps(with_ensemble(table)[0].with_columns(pred_variance=1)), {}, "several members"),
    ],
)
def test_refusals(function, change, message):
    with pytest.raises(tv.TablevalError, match=message):
        function(forecasts().with_columns(**change))


def test_the_diagram_is_a_pit_histogram():
    for table in (forecasts(), tv.rank_table(forecasts())):
        assert tv.rank_histogram(table).labels.title == "PIT histogram"
