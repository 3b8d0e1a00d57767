"""The verdict on forecasts that are skilful, useless, over-confident or biased by construction."""

import numpy as np
import polars as pl
import pytest
from report.cases import ensembles, findings_of, outlooks, verdict_of

import tableval as tv
from tableval.report.leads import say_ranking

BETTER = "The forecasts were better than climatology."


def test_skilful_reliable_forecasts_are_praised_and_not_blamed():
    verdict = verdict_of(outlooks(years=60))
    assert verdict["headline"] == BETTER
    assert verdict["advice"] == "Use the forecasts as they are."
    assert "Confidence" not in verdict and "Lean" not in verdict


def test_confident_forecasts_without_a_signal_are_worse_than_climatology():
    verdict = verdict_of(outlooks(signal=0, claimed=0.8, seed=1))
    assert verdict["headline"] == "The forecasts were worse than climatology."
    assert "over-confident about every category" in verdict["Confidence"]
    assert "follow the observations" not in verdict["How sure"]
    assert verdict["advice"].startswith("Prefer climatology to these forecasts")


def test_climatology_itself_earns_no_claim():
    verdict = verdict_of(outlooks(signal=0))
    assert verdict["headline"] == "The forecasts were not clearly better than climatology."
    assert "Confidence" not in verdict


def test_false_claims_are_about_as_rare_as_the_level_promises():
    # With true rates of 5% and 10%, these limits are passed less than one time in 50.
    useless = [verdict_of(outlooks(years=15, places=10, signal=0, claimed=0.02, seed=seed)) for seed in range(20)]
    assert sum(verdict["headline"] == BETTER for verdict in useless) <= 3
    reliable = [verdict_of(outlooks(years=15, places=10, seed=seed)) for seed in range(20)]
    assert sum("Confidence" in verdict for verdict in reliable) <= 5
    assert sum("Lean" in verdict for verdict in reliable) <= 5


def test_over_confident_forecasts_with_a_signal():
    verdict = verdict_of(outlooks(years=60, signal=0.4, claimed=0.9))
    assert verdict["headline"] != BETTER
    assert "over-confident" in verdict["Confidence"] and "under-confident" not in verdict["Confidence"]
    assert (
        "follow the observations" in verdict["How sure"]
        and "until the forecasts have been calibrated" in verdict["advice"]
    )


def test_under_confident_forecasts():
    verdict = verdict_of(outlooks(signal=0.8, claimed=0.3))
    assert "under-confident" in verdict["Confidence"] and "over-confident" not in verdict["Confidence"]


def test_a_wet_bias_is_named_with_its_weighted_size():
    table = outlooks(shift=0.6).with_columns(weight=1.0 + 9 * (pl.col("year") % 2))
    given, seen = (np.average(values, weights=table["weight"]) for values in (table["above"], table["terc_cat"] == 1))
    lean = verdict_of(table, weights="weight")["Lean"]
    assert f"towards above normal, giving it {given:.0%} on average while it happened {seen:.0%}" in lean
    assert "away from below normal" in lean


@pytest.mark.parametrize("years", [1, 3, 9])
def test_many_places_do_not_make_up_for_few_years(years):
    verdict = verdict_of(outlooks(years=years, places=300, signal=0.95, shift=0.3))
    assert "too short to tell" in verdict["headline"]
    assert (
        set(verdict) - {"Hedging"} == {"headline", "advice", "How sure", "What happened"}
        and "Do not rely" in verdict["advice"]
    )


def test_years_without_observations_do_not_lengthen_the_record():
    table = outlooks().with_columns(terc_cat=pl.when(pl.col("year") > 2015).then("terc_cat"))
    assert verdict_of(table)["How sure"].startswith("Over 5 years")


def test_where_tells_skilful_useless_and_short_regions_apart():
    useless = outlooks(signal=0, claimed=0.8, seed=1)  # with seed 0 they follow the observations by luck, at p = 0.04
    regions = {"Good": outlooks(), "Bad": useless, "New": outlooks(years=5, signal=0.95)}
    table = pl.concat(table.with_columns(region=pl.lit(name)) for name, table in regions.items())
    good, bad = (tv.rpss(regions[name], by=[])["rpss"].item() for name in ("Good", "Bad"))
    verdict = verdict_of(table, by="region")
    assert "only for Good" in verdict["advice"]
    assert verdict["Where"] == (
        "Better than climatology: Good. Worse than climatology: Bad. Too short a record: New. "
        f"The score is highest for Good ({good:.2f}) and lowest for Bad (−{-bad:.2f})."
    )


def test_beating_a_climatology_of_few_years_is_no_skill():
    # Drawn from the true climate, many members beat the other nine years by about 10%.
    findings = findings_of(ensembles(years=10, places=100, signal=0, members=50), by=[])
    plain, fair = (findings.headline.filter(score=name).row(0, named=True) for name in ("crpss", "crpss_fair"))
    assert plain["lower"] > 0 and plain["judgement"] is None and fair["judgement"] == "unclear"


def test_knowing_where_it_rains_is_no_skill():
    random, chance = np.random.default_rng(1), np.tile(np.linspace(0.05, 0.95, 20), 30)
    table = outlooks().select("year", "station").with_columns(probability=100 * chance, obs=random.random(600) < chance)
    assert verdict_of(table)["headline"] == "The forecasts were not clearly better than climatology."


def test_a_skilful_event_forecast():
    table = outlooks().select("year", "station", probability="above", obs=pl.col("terc_cat") == 1)
    assert verdict_of(table)["headline"] == BETTER


def test_faults_of_an_ensemble():
    sound, faulty = (verdict_of(ensembles(**faults)) for faults in ({}, {"spread": 0.4, "bias": 2.0}))
    assert "were better than climatology" in sound["Values"] and "too " not in sound["Values"]
    assert "would gain nothing" not in faulty["Calibration"]
    assert "were better than climatology" in faulty["Values"] and "too narrow" in faulty["Values"]
    assert "too high, by 2.0" in faulty["Values"] or "too high, by 1.9" in faulty["Values"]


def test_other_units_leave_only_the_correlation_to_judge():
    verdict = verdict_of(ensembles(members=1).drop("member").with_columns(pl.col("pred") / 30))
    assert verdict["headline"] == "The forecasts followed the changes from year to year."
    assert "different units" in verdict["Values"] and "too low" not in verdict["Values"]


def test_systems_are_ranked_only_on_enough_shared_years():
    systems = {"old": outlooks(claimed=0.05), "new": outlooks(), "same": outlooks(claimed=0.05)}
    systems["young"] = outlooks().filter(pl.col("year") > 2015)
    table = pl.concat(table.with_columns(system=pl.lit(name)) for name, table in systems.items())
    assert say_ranking(findings_of(table, by=[], baseline="old")).endswith(
        "new did better than old. same did not clearly differ from old. "
        "young shares too short a record with old to tell."
    )
