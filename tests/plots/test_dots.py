"""Dots on a map from the tests in another table."""

import plotnine as p9
import polars as pl
import pytest
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app, drawing

DF = tv.datasets.synthetic_hindcast().filter(pl.col("lon").is_between(32, 38), pl.col("lat").is_between(5, 12))
SCORES, SIGNAL = tv.rpss(DF), tv.signal_test(DF)
PLACES = ["lon", "lat", "month"]


def dotted(plot):
    layers = [layer.geom.data for layer in plot.layers if isinstance(layer.geom, p9.geom_point)]
    return sorted((row.lon, row.lat, 10 + int(row.panel) % 2) for data in layers for row in data.itertuples())


def significant(tests):
    rows = sorted(tests.filter("significant")[PLACES].rows())
    assert 0 < len(rows) < tests.height
    return rows


def test_dots_are_matched_by_place_and_panel():
    noisy = (
        SIGNAL.reverse().with_columns(pl.col("lon") + 360.000001, pl.col("month").cast(str)).rename({"lat": "Latitude"})
    )
    for tests in (SIGNAL, noisy):
        plot = tv.plot_map(SCORES, "rpss", dots=tests)
        assert dotted(plot) == significant(SIGNAL)
        assert "carry information" in " ".join(plot.labels.caption.split())
    assert dotted(tv.plot_map(SCORES.filter(month=10), "rpss", dots=SIGNAL)) == significant(SIGNAL.filter(month=10))


@pytest.mark.parametrize("suffix", ["csv", "nc", "parquet"])
def test_dots_come_from_a_file(suffix, tmp_path):
    tests = SIGNAL.with_columns(pl.when(pl.col("lon") > 30).then("significant"))
    tv.write_table(tests, path := tmp_path / f"signal.{suffix}")
    assert dotted(tv.plot_map(SCORES, "rpss", dots=path)) == significant(tests)


def test_dots_of_a_bootstrap_are_those_of_the_mapped_score():
    tests = tv.bootstrap(DF, ["pcc", "mbs"], by=PLACES)
    assert dotted(tv.plot_map(tv.pcc(DF, by=PLACES), "pcc", dots=tests)) == significant(tests.filter(score="pcc"))
    assert dotted(tv.plot_map(tests, "pcc", dots=SIGNAL)) == significant(SIGNAL)
    with pytest.raises(tv.TablevalError, match="the map shows 'rpss'"):
        tv.plot_map(SCORES, "rpss", dots=tests)


@pytest.mark.parametrize(
    ("tests", "message"),
    [
        (SCORES, "the column 'significant'"),
        (SIGNAL.with_columns(significant="p_value"), "true or false"),
        (tv.signal_test(DF, by="month"), "no row for each place"),
        (tv.signal_test(DF, by=["lon", "lat"]), "a panel for each 'month'"),
        (SIGNAL.filter(month=10), "month=11, nor for any other place"),
        (SIGNAL.with_columns(pl.col("lon") + 0.25), "nor for any other place"),
        (pl.concat(SIGNAL.with_columns(system=pl.lit(name)) for name in "ab"), "Keep one value of 'system'"),
    ],
)
def test_tests_that_do_not_fit_are_refused(tests, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.plot_map(SCORES, "rpss", dots=tests)


def test_untested_places_are_told():
    with pytest.warns(tv.TablevalWarning, match="1 value on the map has no row"):
        tv.plot_map(SCORES, "rpss", dots=SIGNAL.slice(1))


def test_the_command_line_runs_the_test_or_reads_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DF.write_parquet("cases.parquet")
    drawn = []
    monkeypatch.setattr(drawing, "save_picture", lambda figure, *_: drawn.append(figure))
    for line in (
        "table signal_test cases.parquet --detrend --fdr 0.3 -o signal.csv",
        "plot plot_map cases.parquet -s rpss --dots signal.csv -o map.png",
        "plot plot_map cases.parquet -s rpss --dots signal_test --detrend --fdr 0.3 -o map.png",
    ):
        result = CliRunner().invoke(app, line.split())
        assert result.exit_code == 0, result.output
    assert list(map(dotted, drawn)) == [significant(tv.signal_test(DF, detrend=True, fdr=0.3))] * 2
