"""What the page holds for each kind of input."""

import logging
import shlex

import numpy as np
import polars as pl
import pytest
from report.cases import at_stations, ensembles, outlooks

import tableval as tv
from tableval.core import progress
from tableval.report import page as page_module

DIAGRAMS = ["Reliability diagram", "ROC curve", "Tendency diagram", "Profit graph"]


@pytest.fixture(scope="module")
def grid():
    return tv.datasets.synthetic_hindcast().filter(pl.col("lon").is_between(35, 39), pl.col("lat").is_between(-4, 0))


def test_monsoon_scores_are_the_recomputed_ones(monsoon):
    expected = {"mbs": 0.00208613, "rpss": 0.00657815, "hss": 0.11088938, "rocs_above": 0.603436}
    assert {name: monsoon.score(name)["estimate"] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert "not clearly better than climatology" in monsoon.text("verdict")
    assert monsoon.csv("cases").rows() == [("Used", 40_590)]


def test_monsoon_page_is_complete(monsoon):
    assert {*DIAGRAMS, "Ranked probability skill score", "Forecast", "Observed"} <= set(monsoon.pictures)
    assert "India" in monsoon.text("groups") and "JJAS 2020" in monsoon.text("latest")
    for words in ("hindcast_probabilities.txt", "Reference period 1980-2020", "--years 1980-2020"):
        assert words in monsoon.text("method")
    assert f"tableval {tv.__version__}" in monsoon.source
    assert monsoon.path.stat().st_size < 5_000_000 and monsoon.warnings == []


def test_seaval_is_too_short_but_has_its_verification_map(sketch, reference_data):
    page = sketch(*(reference_data / f"seaval/{name}_monthly.parquet" for name in ("ecmwf", "chirps")), weights="none")
    by_month = page.csv("scores_by_month").filter(score="rpss")["estimate"].to_list()
    assert by_month == pytest.approx([0.0052117125, 0.1375013817], abs=1e-9)
    assert "too short to tell" in page.text("verdict") and "Better than climatology" not in page.source
    assert {"Observed", "Rank histogram", "Ranked probability skill score: December"} <= set(page.pictures)
    assert sum("only 3 years" in message for message in page.warnings) == 1 and "only 3 years" in page.text("method")


def test_sascof_in_other_units(sketch, reference_data):
    page = sketch(*(reference_data / f"netcdf/sascof_{name}.nc" for name in ("cfsv2_hcst", "observed_rainfall")))
    assert "different units" in page.text("verdict") and "worse than climatology" not in page.text("verdict")
    assert page.pictures == ["Anomaly correlation", "Forecast", "Observed"]


def test_latest_season_against_a_literal_count(stations):
    last = at_stations(outlooks(places=6, signal=0.8)).filter(year=2020)
    given, seen = last.select("below", "normal", "above").to_numpy(), last["terc_cat"].to_numpy() + 1
    row = stations.csv("latest_season").row(0, named=True)
    assert row["hs_max"] == pytest.approx((given.argmax(axis=1) == seen).mean())
    assert row["air"] == pytest.approx(3 * given[np.arange(6), seen].mean() - 1)


def test_no_places_at_all(sketch):
    page = sketch(tv.datasets.wmo_example())
    assert page.score("mbs")["estimate"] == pytest.approx(0.141875)
    assert page.pictures == DIAGRAMS and page.text("maps") is None and page.text("groups") is None
    assert "The outcome was above normal" in page.text("latest")


def test_own_categories(sketch):
    page = sketch(tv.datasets.nino3(), f=["L", "N", "E"], categories=["L", "N", "E"])
    assert page.score("rocs_E")["estimate"] == pytest.approx(0.846667, abs=1e-6)


def test_last_season_alone_against_a_long_observed_record(sketch, grid):
    cases = grid.filter(member=1)
    forecast = cases.filter(year=2020, month=11).select("lon", "lat", "year", "month", "below", "normal", "above")
    page = sketch(forecast, cases.select("lon", "lat", "year", "month", rain="obs"))
    assert "too short to tell" in page.text("verdict") and page.score("mbs")["lower"] is None
    assert page.pictures[-2:] == ["Forecast", "Observed"] and "Profit graph" not in page.pictures
    assert "Reference period 1991-2020" in page.text("method")


def test_issued_probabilities_that_are_not_yet_observed_are_the_outlook(sketch):
    table = outlooks(places=2).with_columns(terc_cat=pl.when(pl.col("year") < 2020).then("terc_cat"))
    page, issued = sketch(table, by=[]), table.filter(year=2020)
    assert page.csv("outlook")["above"].to_list() == pytest.approx(issued["above"].to_list())
    assert page.text("latest") is None


def test_an_ensemble_with_a_threshold_is_an_event(sketch, grid):
    october = grid.filter(month=10)
    page = sketch(october, threshold=50, weights="none")
    cases = october.group_by("lon", "lat", "year").agg(p=(pl.col("pred") > 50).mean(), e=(pl.col("obs") > 50).first())
    assert page.score("brier")["estimate"] == pytest.approx(((cases["p"] - cases["e"]) ** 2).mean())
    assert "Rank histogram" in page.pictures and "Profit graph" not in page.pictures


def test_columns_of_any_name(sketch):
    names = {"year": "Year", "pred": "^a.*$", "obs": "n", "member": "run"}
    table = ensembles(places=3, members=5).rename(names).with_columns(score=pl.col("station") == 0)
    page = sketch(table, f="^a.*$", o="n", mem="run", by="score")
    assert page.score("bias")["estimate"] == pytest.approx((table[:, 3] - table["n"]).mean())
    assert page.csv("scores_by_score_group").filter(score="rpss")["n"].to_list() == [60, 30]


def test_cases_left_out_are_counted_with_their_reasons(sketch):
    station, year = pl.col("station"), pl.col("year")
    amount = pl.when(station == "s0").then(0.0).when(year > 1991).then(year + 0.5)
    table = outlooks(places=4).drop("terc_cat").with_columns(obs=amount, above=pl.when(year != 2000).then("above"))
    page = sketch(table, by=[])
    assert page.csv("cases")["n"].to_list() == [84, 3, 30, 3]
    assert "too dry" in page.csv("cases")["cases"][2] and any("too dry" in message for message in page.warnings)


def test_systems_and_leads_are_never_pooled(sketch):
    parts = {
        (name, lead): outlooks(places=3, claimed=p / lead) for name, p in (("A", 0.7), ("B", 0.2)) for lead in (1, 2, 3)
    }
    table = pl.concat(part.with_columns(model=pl.lit(name), lead_time=lead) for (name, lead), part in parts.items())
    page = sketch(table, by=[], baseline="B")
    scores = page.csv("scores_by_lead_time").filter(score="rpss")
    for name, lead, estimate in scores.select("model", "lead_time", "estimate").rows():
        part = parts[name, lead]
        seen = np.eye(3)[part["terc_cat"].to_numpy() + 1]
        errors, usual = part.select("below", "normal", "above").to_numpy() - seen, 1 / 3 - seen
        assert estimate == pytest.approx(1 - (errors.cumsum(axis=1) ** 2).sum() / (usual.cumsum(axis=1) ** 2).sum())
    assert scores.height == 6 and "Scorecard" in page.pictures and "Warnings" not in page.text("method")
    assert page.source.count("<article") == 2 and "A did better than B at every lead" in page.text("verdict")


def test_too_many_groups_and_seasons_are_cut_with_a_word(sketch):
    base = at_stations(outlooks(years=10, places=6))
    table = pl.concat(base.with_columns(season=pl.lit(f"S{index}")) for index in range(13))
    page = sketch(table, by=["station", "season"])
    assert "first 65 of 78 rows" in page.text("groups") and "Only some of the periods" in page.text("maps")
    assert page.csv("scores_by_station_season").filter(score="rpss").height == 78


def test_the_largest_parts_give_way_to_the_size_limit(sketch, monkeypatch):
    limit = sketch(outlooks(places=5)).path.stat().st_size - 1000
    monkeypatch.setattr(page_module, "MOST_BYTES", limit)
    page = sketch(outlooks(places=5))
    assert page.path.stat().st_size <= limit and "left out, to keep this page under 5 MB" in page.source


def test_the_command_repeats_the_run(sketch, tmp_path):
    from typer.testing import CliRunner

    from tableval.cli import app

    outlooks(places=3).write_parquet(source := tmp_path / "my outlooks.parquet")
    page = sketch(source, by=[], level=0.8, clim=[0.3, 0.4, 0.3], title="It's synthetic")
    words, first = shlex.split(page.text("method").split("To repeat it ")[1]), page.source
    page.path.unlink()
    assert CliRunner().invoke(app, words[1:]).exit_code == 0
    assert page.source == first


def test_the_page_may_be_named_second_and_progress_is_shown(sketch, tmp_path):
    labels = []
    token = progress.display.set(lambda steps, total, label: labels.append(label) or steps)
    try:
        assert tv.write_report(outlooks(places=2), tmp_path / "out.html") == tmp_path / "out.html"
    finally:
        progress.display.reset(token)
    assert (tmp_path / "out.html").exists() and {"Scoring", "Drawing"} <= set(labels)


def test_steps_reach_only_a_caller_who_listens(sketch, caplog):
    table = outlooks(places=2)
    tables = table.drop("terc_cat"), table.select("year", "station", "terc_cat")
    assert "Paired 60 forecasts" in sketch(*tables, by=[]).text("method") and not caplog.records
    with caplog.at_level(logging.INFO, "tableval"):
        sketch(*tables, by=[])
    assert caplog.text.count("Paired 60 forecasts") == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table.clear(), {}, "empty"),
        (lambda table: table.select("year", "station"), {}, "needs forecasts with their observations"),
        (lambda table: table.drop("terc_cat"), {}, "terc_cat"),
        (lambda table: table.vstack(table), {}, "same case"),
        (lambda table: table.with_columns(above=0.9), {}, "do not sum"),
        (lambda table: table, {"by": "staton"}, "Did you mean 'station'"),
        (lambda table: table, {"level": 90}, "level="),
        (lambda table: table, {"palette": "wind"}, "palette="),
        (lambda table: table.join(pl.DataFrame({"system": ["a", "b"]}), how="cross"), {"baseline": "c"}, "baseline"),
    ],
)
def test_bad_input_leaves_the_old_page(tmp_path, change, options, message):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(tv.TablevalError, match=message):
        tv.write_report(change(outlooks(places=2)), path=path, **options)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_data_file_is_never_overwritten(tmp_path):
    with pytest.raises(tv.TablevalError, match=r"\.html"):
        tv.write_report(outlooks(), path=tmp_path / "data.parquet")


@pytest.mark.parametrize(
    ("name", "options", "palette"),
    [
        ("t2m", {}, "temperature"),
        ("field", {"forecast_units": "degC", "observed_units": "degC"}, "temperature"),
        ("rain", {}, "rainfall"),
        ("t2m", {"palette": "rainfall"}, "rainfall"),
    ],
)
def test_warm_is_not_drawn_green(sketch, monkeypatch, name, options, palette):
    rng, used, draw = np.random.default_rng(0), set(), tv.plots.rel_diag
    monkeypatch.setattr(tv.plots, "rel_diag", lambda *given, **own: used.add(own["palette"]) or draw(*given, **own))
    years = pl.DataFrame({"year": range(2001, 2016)})
    forecast = years.join(pl.DataFrame({"member": range(5)}), how="cross")
    sketch(*(table.with_columns(**{name: rng.normal(20, 1, table.height)}) for table in (forecast, years)), **options)
    assert used == {palette}
