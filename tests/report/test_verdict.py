"""The verdict on forecasts that are skilful, useless, over-confident or biased by construction."""

import numpy as np
import polars as pl
import pytest
from report.cases import ensembles, outlooks

import tableval as tv
from tableval.core.log import collecting
from tableval.engine.options import Options
from tableval.report.analysis.findings import find_all
from tableval.report.analysis.verdicts import reach_verdict
from tableval.report.cases.all_leads import read_all_leads
from tableval.report.request import Request
from tableval.report.sections.language import ReportLanguage
from tableval.report.sections.scores import word_ranking
from tableval.report.sections.verdict import word_verdict

BETTER = "The forecasts were better than climatology."


def findings_of(table, **options):
    with collecting():
        return find_all(
            read_all_leads(table, Request(table, None, "report.html", n_resamples=400, **options), Options())
        )


def verdict_of(table, **options):
    findings = findings_of(table, **({"by": []} | options))
    verdict = word_verdict(reach_verdict(findings, {}), findings, ReportLanguage())
    return {"headline": verdict.headline, **dict(verdict.points)}


def test_skilful_reliable_forecasts_are_praised_and_not_blamed():
    verdict = verdict_of(outlooks(years=60))
    assert verdict["headline"] == BETTER
    assert verdict["Confidence"].startswith("There is no clear sign")
    assert verdict["Lean"].startswith("There is no clear sign")


def test_confident_forecasts_without_a_signal_are_worse_than_climatology():
    verdict = verdict_of(outlooks(signal=0, claimed=0.8, seed=1))
    assert verdict["headline"] == "The forecasts were worse than climatology."
    assert "over-confident about every category" in verdict["Confidence"]
    assert "Signal" not in verdict


def test_climatology_itself_earns_no_claim():
    verdict = verdict_of(outlooks(signal=0))
    assert verdict["headline"] == "The forecasts were not clearly better than climatology."
    assert "never changed" in verdict["Confidence"]


def test_false_claims_are_about_as_rare_as_the_level_promises():
    # With true rates of 5% and 10%, these limits are passed less than one time in 50.
    useless = [verdict_of(outlooks(years=15, places=10, signal=0, claimed=0.02, seed=seed)) for seed in range(20)]
    assert sum(verdict["headline"] == BETTER for verdict in useless) <= 3
    reliable = [verdict_of(outlooks(years=15, places=10, seed=seed)) for seed in range(20)]
    assert sum("-confident" in verdict["Confidence"] for verdict in reliable) <= 5
    assert sum("leaned" in verdict["Lean"] for verdict in reliable) <= 5


def test_over_confident_forecasts_with_a_signal():
    verdict = verdict_of(outlooks(years=60, signal=0.4, claimed=0.9))
    assert verdict["headline"] != BETTER
    assert "over-confident" in verdict["Confidence"] and "under-confident" not in verdict["Confidence"]
    assert "below normal and above normal" in verdict["Signal"]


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
    assert set(verdict) == {"headline", "How sure", "What happened", *["Hedging"] * (years > 1)}
    assert years == 1 or "cannot tell whether the outlooks hedge" in verdict["Hedging"]


def test_years_without_observations_do_not_lengthen_the_record():
    table = outlooks().with_columns(terc_cat=pl.when(pl.col("year") > 2015).then("terc_cat"))
    assert verdict_of(table)["How sure"].startswith("Over 5 years")


def test_where_tells_skilful_useless_and_short_regions_apart():
    useless = outlooks(signal=0, claimed=0.8, seed=1)  # with seed 0 they follow the observations by luck, at p = 0.04
    regions = {"Good": outlooks(), "Bad": useless, "New": outlooks(years=5, signal=0.95)}
    table = pl.concat(table.with_columns(region=pl.lit(name)) for name, table in regions.items())
    good, bad = (tv.mbs(regions[name], by=[])["mbs"].item() for name in ("Good", "Bad"))
    assert verdict_of(table, by="region")["Where"] == (
        "Skill is shown in Good. The forecasts were worse than climatology in Bad. The record is too short in New. "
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
    assert "were better than climatology" in sound["Amounts"] and "too " not in sound["Amounts"]
    assert "Bias" not in sound and "would gain nothing" not in faulty["Calibration"]
    assert "were better than climatology" in faulty["Amounts"] and "too close together" in faulty["Amounts"]
    assert "too high, by 2.0" in faulty["Bias"] or "too high, by 1.9" in faulty["Bias"]


def test_other_units_leave_only_the_correlation_to_judge():
    verdict = verdict_of(ensembles(members=1).drop("member").with_columns(pl.col("pred") / 30))
    assert verdict["headline"] == "The forecasts followed the changes from year to year."
    assert "different units" in verdict["Amounts"] and "too low" not in verdict["Amounts"]


def test_systems_are_ranked_only_on_enough_shared_years():
    systems = {"old": outlooks(claimed=0.05), "new": outlooks(), "same": outlooks(claimed=0.05)}
    systems["young"] = outlooks().filter(pl.col("year") > 2015)
    table = pl.concat(table.with_columns(system=pl.lit(name)) for name, table in systems.items())
    assert word_ranking(findings_of(table, by=[], baseline="old"), ReportLanguage()).endswith(
        "new did better than old. same did not clearly differ from old. "
        "young had too few years in common with old to tell."
    )
