"""Hindcasts with several leads, periods and systems, whose skill is known by construction."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from report.cases import Page, ensembles, findings_of, outlooks, verdict_of
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app
from tableval.engine.ensembles import summarise_members
from tableval.prepare.alignment.alignment import Alignment
from tableval.report import all_leads, writing
from tableval.report.faults import Gain


def hindcast(signal_of, months=(1, 2, 3), leads=(0, 1, 2), **design):
    parts = (
        outlooks(**signal_of(month, lead), seed=12 * lead + month, **design).with_columns(month=month, lead_time=lead)
        for month in months
        for lead in leads
    )
    return pl.concat(parts)


def test_skill_at_short_leads_is_not_hidden_by_bad_long_ones():
    table = hindcast(lambda month, lead: {"signal": 0.3 + 0.2 * month} if lead < 2 else {"signal": 0, "claimed": 0.95})
    assert tv.mbs(table, by=[])["mbs"].item() < 0.05
    verdict = verdict_of(table)
    assert verdict["headline"] == "The forecasts were better than climatology up to 1 month ahead."
    assert "Worse than climatology: 2 months ahead" in verdict["How far ahead"]
    assert "highest for March" in verdict["When"] and "lowest for January" in verdict["When"]


def test_slight_skill_after_a_lead_without_any_is_not_in_the_headline():
    table = hindcast(lambda month, lead: {"signal": (0.8, 0.001, 0.3)[lead]}, months=range(1, 13), places=6)
    verdict = verdict_of(table, by=[])
    assert verdict["headline"] == "The forecasts were better than climatology up to 0 months ahead."
    assert "Slight, and perhaps luck: 2 months ahead" in verdict["How far ahead"]


def test_leads_at_which_only_the_fair_score_has_skill_need_calibration():
    table = pl.concat(
        ensembles(years=40, places=30, members=3, signal=signal, seed=lead).with_columns(lead_time=lead)
        for lead, signal in enumerate((0.95, 0.5))
    )
    verdict = verdict_of(table, by=[])
    assert "at every lead" in verdict["headline"]
    assert verdict["advice"].startswith("Calibrate the forecasts first")


def test_distributions_have_no_members(sketch):
    table = ensembles(years=20, places=8, members=1, spread=0).drop("member")
    forecast, observed = table.drop("obs").with_columns(error=4.0), table.drop("pred")
    page = sketch(forecast, observed, variance="error", dof=5, leave_out=0, by=[])
    error = pl.col("pred") - pl.col("obs")
    bias_of_other_years = (error.sum().over("station") - error) / 19
    cases = tv.align(forecast, observed, variance="error", dof=5, leave_out=0)
    cases = cases.with_columns(pl.col("pred") - bias_of_other_years)
    assert page.score("crps")["estimate"] == pytest.approx(tv.crps(cases, by=[])["crps"].item())
    assert "spread was too wide" in page.source and "PIT histogram" in page.pictures
    assert not any(word in page.text(name) for name in ("scores", "diagrams") for word in ("ensemble", "members"))


def test_over_confident_months_are_said_to_follow_the_observations():
    verdict = verdict_of(hindcast(lambda month, lead: {"signal": 0.55, "claimed": 0.99}, leads=[0]))
    assert "follow the observations" in verdict["How sure"] and "calibrated" in verdict["advice"]


def test_a_table_keeps_all_its_months(sketch):
    table = hindcast(lambda month, lead: {}, range(1, 13), [0], years=3, places=2)
    page = sketch(table.join(pl.DataFrame({"system": list("abcdef")}), how="cross"), by=[])
    assert "December f" in page.text("leads")


def test_summarised_members_score_as_the_members_do():
    table = ensembles(years=12, places=3, members=6).with_columns(pl.col("pred").round(), pl.col("obs").round())
    table = table.with_columns(pred=pl.when(pl.int_range(pl.len()) % 5 > 0).then("pred"))
    cases = table.filter(member=0).drop("member")
    cases = cases.with_columns(pred=summarise_members(table["pred"].to_numpy().reshape(-1, 6), cases["obs"].to_numpy()))
    for score in (lambda df: tv.crpss(df, fair=True), lambda df: tv.spread_skill(df, anomalies=True), tv.rank_table):
        np.testing.assert_allclose(score(cases).to_numpy().astype(float), score(table).to_numpy().astype(float))


@pytest.fixture(scope="module")
def sides():
    weather = {month: ensembles(years=12, places=3, members=5, bias=2, seed=month) for month in (11, 12)}
    table = pl.concat(own.with_columns(month=month) for month, own in weather.items())
    table = table.with_columns(pl.col("pred", "obs") + 20 * pl.col("station"))
    forecast = pl.concat(
        table.with_columns(pl.col("pred") + lead * pl.col("member"), lead_time=lead) for lead in (0, 1)
    )
    return forecast.drop("obs"), table.filter(member=0).select("year", "month", "station", rain="obs")


def test_a_job_in_many_tiles_gives_the_scores_of_its_rows_without_making_them(sketch, sides, monkeypatch):
    rows = tv.align(*sides)
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "40")
    monkeypatch.setattr(all_leads, "_ROWS_AT_ONCE", 1)
    monkeypatch.delattr(Alignment, "_member_rows")
    page = sketch(*sides)
    scores = page.csv("scores_by_lead_time").sort("lead_time")
    expected = {
        "crpss_fair": tv.crpss(tv.calibrate(rows, "bias"), by="lead_time", fair=True)["crpss"],
        "rpss_fair": tv.rpss(rows, by="lead_time", fair=True)["rpss"],
        "bias": tv.bias(rows, by="lead_time")["bias"],
    }
    for name, values in expected.items():
        assert scores.filter(score=name)["estimate"].to_list() == pytest.approx(values.to_list())
    assert "Warnings" not in page.text("method") and "<h1>Rainfall forecasts: 2009–2020</h1>" in page.source


def test_a_threshold_counts_the_members_of_a_job(sketch, sides):
    events = tv.exceedance_probability(tv.align(*sides).filter(lead_time=0), 101)
    expected = ((events["probability"] - (events["obs"] > 101)) ** 2).mean()
    assert sketch(*sides, threshold=101, by=[]).score("brier")["estimate"] == pytest.approx(expected)


def test_calibrate_and_the_arguments_of_align(sketch, sides):
    page = sketch(*sides, calibrate="regression", detrend=True, by=[])
    calibrated = tv.calibrate(tv.align(*sides, detrend=True)).filter(lead_time=0)
    assert page.score("rpss")["estimate"] == pytest.approx(tv.rpss(calibrated, by=[])["rpss"].item())
    assert page.warnings == []
    with pytest.raises(tv.TablevalError, match="Did you mean 'seasons'"):
        sketch(*sides, sesons=3)


def test_a_threshold_meets_the_distribution_of_a_regression():
    table = ensembles(years=15, places=3, members=5)
    events = tv.exceedance_probability(tv.calibrate(table), 100)
    expected = ((events["probability"] - (events["obs"] > 100)) ** 2).mean()
    scores = findings_of(tv.calibrate(table), threshold=100, by=[]).headline
    assert scores.filter(score="brier")["estimate"].item() == pytest.approx(expected)
    with pytest.raises(tv.TablevalError, match="no probability for threshold"):
        findings_of(tv.calibrate(table, "ranks"), threshold=100)


def test_the_gain_of_calibration_is_that_of_calibrate():
    table = tv.add_tercile_cat(ensembles(years=15, places=12, members=5, spread=0.3))
    gain = Gain.of(findings_of(table, by=[]), {})
    assert gain.after["estimate"] == pytest.approx(tv.rpss(tv.calibrate(table, "ranks"), by=[])["rpss"].item())


@pytest.mark.parametrize("area_mean", [False, True])
def test_regions(sketch, area_mean):
    grid = tv.datasets.synthetic_hindcast().filter(pl.col("lon").is_between(35, 38), pl.col("lat").is_between(-3, 0))
    forecast = grid.filter(month=10).select("lon", "lat", "year", "month", "member", "pred")
    observed = grid.filter(member=1).select("lon", "lat", "year", "month", "obs")

    def box(name, west, east):
        outline = [[west, -3.1], [east, -3.1], [east, 0.1], [west, 0.1], [west, -3.1]]
        shape = {"type": "Polygon", "coordinates": [outline]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": shape}

    regions = {"type": "FeatureCollection", "features": [box("West", 34.9, 36.6), box("East", 36.6, 38.1)]}
    page = sketch(forecast, observed, regions=regions, area_mean=area_mean)
    counts = dict(page.csv("scores_by_region").select("region", "n").rows())
    assert set(counts) == {"West", "East"} and (counts["West"] == 30) == area_mean
    assert (
        "Blue is better" in page.text("verdict")
        and "East and West" in page.source.partition("</h1>")[0]
        and page.warnings == []
    )


@pytest.mark.parametrize("area_mean", [False, True])
def test_the_command_reads_a_box_and_averages_a_region(sketch, tmp_path, area_mean):
    table = ensembles(years=12, places=4, members=3).with_columns(lon=30.5 + pl.col("station") % 4, month=10)
    table = pl.concat(table.with_columns(lat=lat) for lat in (0.5, 1.5)).drop("station")
    table = table.with_columns(pl.col("pred") + pl.col("lon") - 30)
    table.drop("obs").write_parquet(forecast := tmp_path / "forecast.parquet")
    table.filter(member=0).drop("pred", "member").write_parquet(observed := tmp_path / "observed.parquet")
    shape = {"type": "Polygon", "coordinates": [[[30, 0], [32, 0], [32, 2], [30, 2], [30, 0]]]}
    feature = {"type": "Feature", "properties": {"name": "West"}, "geometry": shape}
    (regions := tmp_path / "west.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    page = Page(tmp_path / "page.html", [])
    flags = ["--regions", regions, "--area-mean"] if area_mean else ["--bbox", "30,0,32,2"]
    result = CliRunner().invoke(
        app, [*map(str, ["report", forecast, "--obs", observed, "-o", page.path, "--weights", "none", *flags])]
    )
    assert result.exit_code == 0, result.output
    inside, bias = table.filter(pl.col("lon") < 32), page.score("bias")
    assert bias["n"] == (12 if area_mean else 48)
    assert bias["estimate"] == pytest.approx((inside["pred"] - inside["obs"]).mean(), abs=1e-4)


def test_a_large_table_is_scored_in_parts_to_the_same_numbers(sketch, sides, monkeypatch):
    expected = sketch(*sides, by=[]).csv("scores_by_month_lead_time")
    monkeypatch.setattr(writing, "_ROWS_AT_ONCE", 40)
    assert_frame_equal(sketch(*sides, by=[]).csv("scores_by_month_lead_time"), expected)
