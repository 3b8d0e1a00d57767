"""--labels and --select, on every route that takes them. The data are synthetic."""

import io

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

YEARS, WARM = range(1996, 2020), [1997, 2002, 2004, 2006, 2009, 2015, 2018]
RNG = np.random.default_rng(6)
TRUTH = RNG.gamma(6, 20, len(YEARS)) + 50 * np.isin(YEARS, WARM)
MEMBERS = TRUTH[:, None, None] + RNG.normal(0, 30, (len(YEARS), 3, 5))
FORECAST = pl.DataFrame(
    [(YEARS[year], "OND", lead + 1, member, value) for (year, lead, member), value in np.ndenumerate(MEMBERS)],
    ["year", "season", "lead_time", "member", "pred"],
    orient="row",
)
OBSERVED = pl.DataFrame({"year": YEARS, "season": "OND", "obs": TRUTH})
PAIR = "forecast.parquet --obs observed.parquet"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FORECAST.write_parquet("forecast.parquet")
    OBSERVED.write_parquet("observed.parquet")
    FORECAST.join(OBSERVED, ["year", "season"]).write_parquet("pairs.parquet")
    phases = [f"{year},{'warm' if year in WARM else 'other'}\n" for year in range(1950, 2025)]
    (tmp_path / "enso.csv").write_text("Year,phase\n" + "".join(phases))


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def printed(line):
    result = run(line)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


def warm_skill():
    errors = np.zeros(2)
    for year in map(YEARS.index, WARM):
        errors += (MEMBERS[year, 0].mean() - TRUTH[year]) ** 2, (np.delete(TRUTH, year).mean() - TRUTH[year]) ** 2
    return pytest.approx(1 - errors[0] / errors[1])


@pytest.mark.parametrize("files", [PAIR, "pairs.parquet"])
def test_skill_in_one_phase_is_against_all_other_years(files):
    chosen = printed(f"score {files} --labels enso.csv --select phase=warm --select lead_time=1 -s mses --by none")
    assert chosen["mses", "n"].rows() == [(warm_skill(), len(WARM))]
    grouped = printed(f"score {files} --labels enso.csv --select lead_time=1 --by phase -s mses --interval 0.9")
    (warm,) = grouped.filter(phase="warm", score="mses").rows(named=True)
    assert warm["estimate"] == warm_skill() and warm["lower"] < warm["estimate"] < warm["upper"]


def test_two_leads_are_the_stages_of_a_trigger():
    stages = {"across": "lead_time", "at_least": "all", "n_resamples": 200}
    pairs = tv.align(FORECAST.filter(pl.col("lead_time") < 3), OBSERVED, percentile=25)
    line = f"triggers {PAIR} --percentile 25 --select lead_time=1,2 --across lead_time --at-least all --n-resamples 200"
    expected = tv.choose_trigger(pairs, **stages)
    assert expected["lead_time"].to_list() == [1, 2]
    assert_frame_equal(printed(line), expected, check_dtypes=False)
    steps = {"observed": OBSERVED, "percentile": 25, "select": {"lead_time": [1, 2]}}
    page = tv.write_triggers(FORECAST, "triggers.html", **steps, **stages).read_text("utf-8")
    assert "Kept only the cases with the" in page and "percentile 25" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--select 2016", "dimensions or labels with their values"),
        ("--select phase=warm", "--labels"),
        ("--select year=1900", "No case has the 'year' 1900"),
    ],
)
def test_a_selection_that_cannot_be_made(flags, message):
    result = run(f"score {PAIR} -s rpss {flags}")
    assert result.exit_code == 2 and message in " ".join(result.stderr.split())
