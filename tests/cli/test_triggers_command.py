import polars as pl
import pytest
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

CHANCES = [0.55, 0.20, 0.45, 0.30, 0.60, 0.25, 0.45, 0.35, 0.15, 0.40, 0.50]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"region": "<b>Nord</b>", "season": "OND", "lead_time": 2}
    pl.DataFrame({"year": range(2001, 2012), "probability": CHANCES, **keys}).write_csv("forecast.csv")
    (tmp_path / "bad.txt").write_text("2001\n2005\n2007\n2008\n")

    def run(output, *flags):
        result = CliRunner().invoke(app, ["triggers", "forecast.csv", "--bad-years", "bad.txt", *flags, "-o", output])
        assert result.exit_code == 0 and "Warning" not in result.output, result.output
        return pl.read_csv(output) if output.endswith("csv") else (tmp_path / output).read_text(encoding="utf-8")

    return run


def test_the_worked_case(run):
    row = run("out.csv", "--min-return-period", "2").select("trigger", "hits", "cv_hits", "cv_false_alarms")
    assert row.rows() == [(0.55, 2, 2, 2)]


def test_the_page_puts_left_out_years_first(run):
    page = run("out.html", "--min-return-period", "2")
    assert "Act when the forecast issued in August gives a chance of 55% or more." in page
    assert "<th>Actions in vain</th><td>2 of 4</td><td>0 of 2</td>" in page
    assert "It would have caught 2001 and 2005." in page and "Could be luck" in page
    assert "were taken as not bad: 2009-2011." in page
    assert "&lt;b&gt;Nord" in page and "<b>" not in page


def test_a_fixed_trigger_makes_no_claim(run):
    assert run("out.csv", "--trigger", "0.5").filter("action")["year"].to_list() == [2001, 2005, 2011]
    page = run("out.html", "--trigger", "0.5")
    assert "It would have acted in vain in 2011." in page and "Left-out years" not in page


@pytest.mark.parametrize(("f", "trigger"), [("pred", 120.5), ("below", 1.0)])
def test_f_can_name_a_column_that_aligning_makes(tmp_path, monkeypatch, f, trigger):
    monkeypatch.chdir(tmp_path)
    seen = pl.DataFrame({"year": range(2001, 2016), "rain": range(100, 250, 10)})
    seen.write_csv("seen.csv")
    pl.concat(seen.with_columns(pl.col("rain") + one, member=one) for one in (0, 1)).write_csv("members.csv")
    line = f"triggers members.csv --obs seen.csv --percentile 20 --f {f} -o out.csv"
    result = CliRunner().invoke(app, line)
    assert result.exit_code == 0, result.output
    assert pl.read_csv("out.csv").select("trigger", "hits").rows() == [(trigger, 3)]


def test_detrend_reaches_the_test_without_observations(run):
    plain, detrended = run("plain.csv"), run("out.csv", "--detrend")
    wanted = tv.choose_trigger(tv.add_bad_years("forecast.csv", "bad.txt"), detrend=True)
    assert detrended["p_value"].to_list() == wanted["p_value"].to_list() != plain["p_value"].to_list()
