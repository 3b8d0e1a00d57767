"""A ranking and a horizon are claims, and the page's words and numbers agree. The data are synthetic."""

import re

import numpy as np
import polars as pl
import pytest
from report.cases import Page, all_leads_of, ensembles, findings_of, outlooks, verdict_of
from typer.testing import CliRunner
from weekly_samples import SPANS, Weather

import tableval as tv
from tableval.cli import app
from tableval.core.log import collecting
from tableval.report.judging import do_differ, is_above, resample
from tableval.report.leads import say_ranking
from tableval.report.measures import Measure

RUNS = 100


def simulated_groups(signals):
    """For each of many independent runs, the resampled scores of its groups. One table holds them all."""
    parts = [
        outlooks(years=24, places=4, signal=signal, seed=100 * run + group).with_columns(run=run, region=group)
        for run in range(RUNS)
        for group, signal in enumerate(signals)
    ]
    cases = all_leads_of(pl.concat(parts), by=["run", "region"]).nearest
    with collecting():
        rows = resample(cases, [Measure("rpss", "probabilities")], ["run", "region"])
    return [run.rows(named=True) for run in rows.partition_by("run")]


def test_equal_regions_are_seldom_ranked_and_unequal_ones_mostly_are():
    # True rates of 10% and 5% pass these limits one time in a hundred.
    equal, unequal = simulated_groups([0.5] * 6), simulated_groups([0.1, 0.3, 0.4, 0.5, 0.6, 0.85])
    assert sum(do_differ(rows, 0.9) for rows in equal) <= 17
    assert sum(is_above(rows[0], rows[-1:], 0.9) for rows in equal) <= 11
    assert sum(do_differ(rows, 0.9) for rows in unequal) >= 80


def test_equal_regions_have_no_best():
    table = pl.concat(outlooks(signal=0.5, seed=seed).with_columns(region=pl.lit(f"R{seed}")) for seed in range(6))
    verdict = verdict_of(table, by="region")
    assert "highest" not in verdict["Where"] and "only for" not in verdict["advice"]


def test_later_leads_that_are_merely_unproven_make_no_horizon():
    designs = [{"years": 40, "places": 40}, {"years": 40, "places": 40}, {"years": 10, "places": 1}]
    parts = [outlooks(signal=0.5, seed=3, **design).with_columns(lead_time=lead) for lead, design in enumerate(designs)]
    verdict = verdict_of(pl.concat(parts))
    assert verdict["headline"] == "The forecasts were better than climatology for lead 0 and lead 1."
    assert "no horizon" in verdict["How far ahead"] and "falls" not in verdict["How far ahead"]


def on_a_grid(table, west, south, width, step=1.0):
    place = pl.col("station").str.slice(1).cast(pl.Int64)
    return table.with_columns(lon=west + step * (place % width), lat=south + step * (place // width)).drop("station")


def test_a_grid_is_weighted_by_area():
    table = on_a_grid(outlooks(places=12), 0, 20, width=3, step=20.0)
    weighted, plain = (tv.rpss(table, by=[], weights=weights)["rpss"].item() for weights in ("area", None))
    assert abs(weighted - plain) > 1e-3
    assert findings_of(table, by=[]).headline["estimate"][0] == pytest.approx(weighted)
    assert findings_of(table, by=[], weights="none").headline["estimate"][0] == pytest.approx(plain)


def test_a_country_that_the_grid_only_clips_is_not_named(sketch):
    page = sketch(on_a_grid(outlooks(places=64), 34.5, -3.5, width=8))
    assert "<h1>Forecasts: Kenya, " in page.source and "Tanzania (part)" in page.text("groups")
    assert "Tanzania" not in page.text("verdict")


@pytest.mark.parametrize(("members", "score"), [(5, "rpss"), (1, "mses")])
def test_raw_and_calibrated_forecasts_are_judged_by_one_score(sketch, members, score):
    table = ensembles(years=15, places=3, members=members)
    table = table if members > 1 else table.drop("member")
    sides = table.drop("obs"), table.select("year", "station", "obs").unique()
    firsts = [sketch(*sides, by=[], calibrate=method).csv("headline")["score"][0] for method in (None, "regression")]
    assert [name.removesuffix("_fair") for name in firsts] == [score, score]


def test_the_shortest_lead_has_one_interval_and_one_reading():
    parts = [outlooks(years=20 + lead, signal=0.4, seed=lead).with_columns(lead_time=lead) for lead in range(3)]
    findings, names = findings_of(pl.concat(parts), by=[]), ["estimate", "lower", "upper", "judgement"]
    assert findings.by_lead.rows.filter(score="rpss", lead_time=0)[names].equals(findings.headline[names].head(1))


def test_rows_that_all_say_the_same_are_folded_and_a_wild_slope_is_left_out(sketch):
    page = sketch(outlooks(years=12, places=25, signal=0, claimed=0.02))
    assert "None of these 25 is clearly better than climatology. Show the table" in page.text("groups")
    slope = page.csv("confidence_and_lean").filter(score="src_above").row(0, named=True)
    assert slope["upper"] - slope["lower"] > 9 and re.search(r"Above normal \d+% \d+% –", page.text("diagrams"))


def test_a_winter_begins_in_december_and_temperatures_are_no_amounts(sketch):
    parts = [ensembles(years=12, places=2, members=4, seed=month).with_columns(month=month) for month in (1, 2, 12)]
    table = pl.concat(parts).rename({"pred": "t2m"})
    page = sketch(table.drop("obs"), table.select("year", "month", "station", t2m="obs").unique())
    assert "December, January and February" in page.source and "amount" not in page.source.partition("<body>")[2]


def test_weeks_beside_persistence(sketch):
    weather = Weather(0, places=2, skill=0.9, months=(12, 1), weekdays=(3,), cycle=5)
    sides, options = (weather.ensemble(), weather.observed()), {"days": list(SPANS), "how": "mean", "persistence": True}
    page = sketch(*sides, by=[], **options)
    expected = tv.pcc(tv.align(*sides, lazy=True, **options), by=["system", "days"], anomalies=True)["pcc"]
    assert np.sort(page.csv("persistence")["estimate"]) == pytest.approx(np.sort(expected))
    assert "did better than persistence at every lead" in page.text("verdict")
    assert f"days {next(iter(SPANS))}" in page.text("verdict")
    assert page.source.count("<article") == 1 and page.warnings == []


@pytest.mark.parametrize("with_obs", [True, False])
def test_two_files_are_two_systems_unless_they_are_parts(sketch, tmp_path, with_obs):
    table, page = ensembles(years=12, places=2, members=4), Page(tmp_path / "page.html", [])
    table.select("year", "station", "obs").unique().write_parquet(tmp_path / "rain.parquet")
    table = table.drop("obs") if with_obs else table
    is_early, warmer = pl.col("year") < 2015, table.with_columns(pl.col("pred") + 1)
    for name, rows in {"old": table, "new": warmer, "a": table.filter(is_early), "b": table.remove(is_early)}.items():
        rows.write_parquet(tmp_path / f"{name}.parquet")
    for names, verdicts in ((["old", "new"], 2), (["a", "b"], 1)):
        words = [*(tmp_path / f"{name}.parquet" for name in names), *["--obs", tmp_path / "rain.parquet"] * with_obs]
        result = CliRunner().invoke(app, ["report", *map(str, words), "-o", str(page.path), "--n-resamples", "100"])
        assert result.exit_code == 0, result.output
        assert page.source.count("<article") == verdicts


def test_a_system_that_states_no_lead_is_still_compared():
    old, new = outlooks(places=2, claimed=0.05), outlooks(places=2).with_columns(lead_time=1)
    table = pl.concat([old.with_columns(system=pl.lit("a")), new.with_columns(system=pl.lit("b"))], how="diagonal")
    assert say_ranking(findings_of(table, by=[])).endswith("b did better than a.")
