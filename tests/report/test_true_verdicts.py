"""Small seeded runs of benchmarks/verdict_cases.py, and single cases whose truth is known by construction.

Where the true rate of a false claim is 10%, three or more in six runs come one time in sixty.
"""

import numpy as np
import polars as pl
import pytest
from report.cases import findings_of, verdict_of
from report.test_verdict import BETTER

import tableval as tv
from benchmarks import verdict_cases
from benchmarks.synthetic_maps import synthetic_map
from benchmarks.verdict_cases import Weather
from tableval.core.log import collecting
from tableval.report.maps import find_fields
from tableval.report.trends import skill_without_trend

FOLLOWED = "followed the changes from year to year"
CASES = {case.description: case for case in verdict_cases.cases()}


def weather(seed=0, **design):
    return Weather(np.random.default_rng(seed), **design)


@pytest.mark.parametrize(
    "case",
    [
        "no skill, 25 members, 24 years",
        "r = 0.4, 25 reliable members",
        "true probabilities, 11 years",
        "true probabilities, 20 years",
        "no skill, counts of rain days",
        "ten countries with no skill",
        "biased amounts with no skill, skewed, 12 years",
    ],
)
def test_false_claims_are_rare(case):
    assert max(CASES[case].rates(6).values()) <= 2 / 6


@pytest.mark.parametrize("case", ["r = 0.3, 10 members, independent places", "r = 0.3, 25 members that claim 0.6"])
def test_true_claims_are_made(case):
    assert min(CASES[case].rates(6).values()) >= 3 / 6


def test_the_fair_score_decides_and_the_plain_one_is_shown():
    table = tv.add_tercile_cat(weather(r=0.4, apart=True).counted(5))
    p, e = table.select("below", "normal", "above").to_numpy(), np.eye(3)[table["terc_cat"].to_numpy() + 1]
    p, e = p.cumsum(axis=1), e.cumsum(axis=1)
    climate = ((e - [1 / 3, 2 / 3, 1]) ** 2).sum(axis=1).mean()
    plain, fair = (1 - 1 / climate * ((p - e) ** 2 - share * p * (1 - p) / 4).sum(axis=1).mean() for share in (0, 1))
    scores = dict(findings_of(table, by=[]).headline.select("score", "estimate").rows())
    assert (scores["rpss"], scores["rpss_fair"]) == pytest.approx((plain, fair))
    verdict = verdict_of(table)
    assert plain < 0 and verdict["headline"] == BETTER
    assert f"was {fair:.2f}" in verdict["How sure"] and f"score −{-plain:.2f}" in verdict["How sure"]


def test_calibrated_probabilities_beside_members_get_no_fair_score():
    known = weather(r=0.4)
    table = known.ensemble(10).join(known.probabilities().drop("obs"), on=["year", "station"])
    assert findings_of(table, by=[]).primary.key == "rpss"


@pytest.mark.parametrize("with_amounts", [True, False])
def test_ties_are_judged_against_the_frequencies_that_they_give(with_amounts):
    table = weather(kind="counts", apart=True).table().with_columns(below=0.25, normal=0.5, above=0.25)
    with collecting():  # ties leave a few places without terciles
        table = tv.add_tercile_cat(table).drop_nulls("terc_cat")
    seen = np.eye(3)[table["terc_cat"].to_numpy() + 1].reshape(24, -1, 3)
    expected = 1 - ((seen - [0.25, 0.5, 0.25]) ** 2).sum() / ((seen - seen.mean(axis=0)) ** 2).sum()
    findings = findings_of(table if with_amounts else table.drop("obs"), by=[])
    row = findings.scores_of({})["mbs"]
    assert tv.mbs(table, by=[])["mbs"].item() > 0.01
    assert row["estimate"] == pytest.approx(expected) and row["judgement"] == "unclear"


def test_a_real_lean_is_still_found_with_few_reference_years():
    table = weather(years=11, apart=True).table().with_columns(below=0.27, normal=0.46, above=0.27)
    verdict = verdict_of(table)
    assert "hedged towards near normal" in verdict["Hedging"] and "unlikely to be luck" in verdict["Hedging"]
    assert "leaned away from below normal" in verdict["Lean"]


def test_a_model_that_has_only_the_trend_is_said_to_have_only_that():
    verdict = verdict_of(table := weather(trend=2.5).ensemble(10))
    assert findings_of(table, by=[]).headline.filter(score="pcc")["judgement"].item() == "unclear"
    assert "only the trend" in verdict["Trend"] and "without it (interval" in verdict["Trend"]
    assert FOLLOWED not in " ".join(verdict.values())


def test_skill_without_the_trend_is_that_of_the_same_weather_without_one():
    level, rising = (weather(r=0.6, trend=trend).ensemble(10) for trend in (0, 3))
    findings = findings_of(rising, by=[])
    without, steady = skill_without_trend(findings.cases, findings.primary, {}), findings_of(level, by=[])
    assert not steady.trends
    assert without["estimate"] == pytest.approx(steady.headline["estimate"][0], abs=0.04)
    assert findings.headline["estimate"][0] > without["estimate"] + 0.08
    assert FOLLOWED in verdict_of(rising)["Trend"]


def test_a_trend_alone_is_no_correlation_where_that_decides():
    table = weather(trend=2.5).ensemble(1, claimed=0.5).drop("member")
    verdict = verdict_of(table.with_columns(pred=(pl.col("pred") + 100) / 30, obs=pl.col("obs") + 100))
    assert verdict["headline"] == "The forecasts did not clearly follow the changes from year to year."


def test_constant_odds_against_an_older_reference_period():
    record = weather(years=45, trend=2.5).table()
    table = tv.add_tercile_cat(record, years=range(1991, 2021)).filter(pl.col("year") > 2020).drop("obs")
    odds = {name: (table["terc_cat"] == k).mean() for k, name in enumerate(("below", "normal", "above"), -1)}
    expected = tv.rpss(table.with_columns(**odds), by=[])["rpss"].item()
    verdict = verdict_of(table.with_columns(below=0.2, normal=0.3, above=0.5))
    assert f"{odds['above']:.0%} above normal" in verdict["Reference period"]
    assert f"would have scored {expected:.2f}" in verdict["Reference period"]
    assert "Reference period" not in verdict_of(weather(r=0.4).probabilities())


def test_dots_are_those_of_the_signal_test(sketch):
    table = synthetic_map(np.random.default_rng(0), skilful=1 / 3, r=0.6, shape=(9, 5)).drop("pred", "skilful")
    page = sketch(table, by=[])
    places = page.csv("map_rpss").sort("lon", "lat")
    assert places["significant"].to_list() == tv.signal_test(table)["significant"].to_list()
    assert f"follow the observations: {places['significant'].sum()} of the 45 places" in page.text("verdict")


@pytest.mark.parametrize("leads", [[1], [1, 2]])
def test_the_csv_of_a_map_has_each_places_interval(sketch, leads):
    maps = [synthetic_map(np.random.default_rng(lead), skilful=1 / 2, r=0.9, shape=(4, 3)) for lead in leads]
    tables = [each.drop("pred", "skilful").with_columns(lead_time=lead) for lead, each in zip(leads, maps, strict=True)]
    places = sketch(pl.concat(tables), by=[], seed=1).csv("map_rpss" + "_1" * (len(leads) > 1)).sort("lon", "lat")
    assert places.columns == ["lon", "lat", "score", "estimate", "lower", "upper", "n", "better", "significant"]
    expected = tv.bootstrap(tables[0], "rpss", by=["lon", "lat"], n_resamples=300, seed=1).sort("lon", "lat")
    np.testing.assert_allclose(places["lower", "upper"], expected["lower", "upper"], atol=1e-4)
    assert places["better"].any() and (places.filter("better")["lower"] > 0).all()


def test_a_map_too_large_for_a_csv_is_not_resampled(monkeypatch):
    findings = findings_of(synthetic_map(np.random.default_rng(0), shape=(4, 3)).drop("pred", "skilful"), by=[])
    monkeypatch.setattr("tableval.report.page.MOST_BYTES", 500)
    monkeypatch.delattr("tableval.report.maps.judge_places")
    (field,) = find_fields(findings, [findings.primary], {})
    assert field.saved.is_too_large


def test_a_shared_trend_earns_no_dots(sketch):
    page = sketch(synthetic_map(np.random.default_rng(0), trend=3, shape=(6, 5)).drop("skilful"), by=[])
    assert not page.csv("map_rpss")["significant"].any()
    assert "No place is shown to follow" in page.text("verdict") and "trend was taken out" in page.text("verdict")


def test_a_page_of_tied_counts_names_its_reference(sketch):
    page = sketch(weather(kind="counts", shape=(3, 2)).ensemble(10), by=[])
    assert "The observed frequencies in these years" in page.text("method")
    assert not any("different climates" in message for message in page.warnings)


def test_counted_and_issued_probabilities_are_compared_fairly(sketch):
    known = weather(r=0.4, apart=True)
    systems = [known.counted(5).with_columns(system=pl.lit("counted")), known.probabilities()]
    page = sketch(pl.concat(systems, how="diagonal").fill_null("issued"), by=[])
    issued = dict(page.csv("headline_issued").select("score", "estimate").rows())
    assert issued["rpss_fair"] == pytest.approx(issued["rpss"]) and page.warnings == []
    assert "issued did not clearly differ from counted" in page.text("verdict")


def test_probabilities_bent_by_a_strong_trend_are_not_said_to_follow_the_years():
    tables = (synthetic_map(np.random.default_rng(seed), trend=4, shape=(10, 10)) for seed in range(3))
    sentences = [verdict_of(table.drop("pred", "skilful"))["Trend"] for table in tables]
    assert not any(FOLLOWED in each for each in sentences) and any("too strong" in each for each in sentences)
