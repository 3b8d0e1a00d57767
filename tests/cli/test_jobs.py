"""Commands with --obs on synthetic downloads, against sums done by hand."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import tableval as tv
from tableval import plots
from tableval.cli import app
from tableval.model.job import Job

YEARS = range(2001, 2013)
RNG = np.random.default_rng(11)
PLACES = {"latitude": [1.0, 0.0], "longitude": [36.0, 37.0, 38.0]}
OBSERVED = xr.DataArray(
    RNG.normal(20, 2, (168, 2, 3)),
    {"valid_time": pd.date_range("2000-01", periods=168, freq="MS"), **PLACES},
    name="t2m",
    attrs={"units": "degC"},
)
STARTS = pd.to_datetime([f"{year}-10-01" for year in YEARS])
FORECAST = xr.DataArray(
    RNG.normal(294, 2, (4, 12, 4, 2, 3)),
    {"number": range(4), "forecast_reference_time": STARTS, "forecastMonth": range(1, 5), **PLACES},
    name="t2m",
    attrs={"units": "K"},
)
PAIR = "forecast.nc --obs observed.nc --seasons OND"
OND_FORECAST = float(FORECAST.sel(forecastMonth=[1, 2, 3]).mean())
OND_OBSERVED = float(np.mean([OBSERVED.sel(valid_time=slice(f"{year}-10", f"{year}-12")) for year in YEARS]))
BIAS = OND_FORECAST - 273.15 - OND_OBSERVED


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OBSERVED.to_netcdf("observed.nc")
    FORECAST.to_netcdf("forecast.nc")


@pytest.fixture
def no_member_rows(monkeypatch):
    monkeypatch.setattr(Job, "collect", lambda job: pytest.fail("The job was unrolled."))


def run(line, *paths):
    return CliRunner().invoke(app, [*line.split(), *map(str, paths)], catch_exceptions=False)


def printed(line, *paths):
    result = run(line, *paths)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


def job():
    return tv.align("forecast.nc", "observed.nc", seasons="OND", lazy=True)


def test_seasons_and_units_need_no_convert(no_member_rows):
    assert printed(f"score {PAIR} -s bias --by season").rows() == [("OND", pytest.approx(BIAS), 72)]
    runs = printed("score forecast.nc --obs observed.nc --seasons 3 -s bias --by season")
    assert set(runs["season"]) == {"OND", "NDJ"}


@pytest.mark.parametrize(
    ("flags", "bias"),
    [
        ("--units degF", 1.8 * BIAS),
        ("--forecast-units degC", OND_FORECAST - OND_OBSERVED),
        ("--observed-units K", OND_FORECAST - OND_OBSERVED),
    ],
)
def test_units_can_be_asked_for_and_corrected(flags, bias):
    assert printed(f"score {PAIR} -s bias --by none {flags}")["bias"].item() == pytest.approx(bias)


@pytest.mark.parametrize(
    "inputs",
    ["f --obs o", "f/*.nc --obs o/*.nc", "f/1.nc f/2.nc --obs o/1.nc o/2.nc", "--obs o/1.nc --obs=o/2.nc --seed 0 f"],
)
def test_several_files_on_either_side(inputs):
    for folder, data, time in (("f", FORECAST, "forecast_reference_time"), ("o", OBSERVED, "valid_time")):
        Path(folder).mkdir()
        data.sel({time: slice(None, "2005")}).to_netcdf(f"{folder}/1.nc")
        data.sel({time: slice("2006", None)}).to_netcdf(f"{folder}/2.nc")
    scores = printed(f"score {inputs} --seasons OND -s bias --by none --interval 0.9 --n-resamples 20")
    assert scores.select("estimate", "n").rows() == [(pytest.approx(BIAS), 72)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("score --obs observed.nc observed.nc forecast.nc -s bias", "not clear"),
        ("score forecast.nc -s bias --seasons OND", "no effect without --obs"),
        ("report forecast.nc --units K", "no effect without --obs"),
        ("align forecast.nc -o out.csv", "--obs is needed"),
        (f"align {PAIR} -o observed.nc", "also an input"),
        ("score forecast.nc --obs observed.nc -s bias --seasons 13", "from 1 to 12"),
        (f"score {PAIR} -s bias --forecast-units furlongs", "--forecast-units"),
    ],
)
def test_bad_flags_are_refused(line, words):
    result = run(line)
    assert result.exit_code == 2
    assert words in result.stderr


def test_convert_changes_units():
    assert run("convert forecast.nc out.parquet --units degC").exit_code == 0
    assert pl.read_parquet("out.parquet")["t2m"].mean() == pytest.approx(float(FORECAST.mean()) - 273.15)


@pytest.mark.parametrize("output", ["pairs.parquet", "pairs.csv", "pairs.nc"])
def test_align_saves_the_pairs(output):
    result = run(f"align {PAIR} -o {output}")
    assert "Wrote 288 rows" in result.stderr
    assert printed(f"score {output} -s bias --by none").rows() == [(pytest.approx(BIAS), 72)]


@pytest.mark.parametrize("line", ["old.nc forecast.nc --obs observed.nc", "old.nc --obs observed.nc forecast.nc"])
def test_compared_systems_share_their_grid_and_reference_years(line, no_member_rows):
    """The same forecast on a finer grid and for fewer years must not differ from itself."""
    finer = FORECAST.isel(forecast_reference_time=slice(2, None), latitude=[0, 0, 1, 1], longitude=[0, 0, 1, 1, 2, 2])
    finer.assign_coords(latitude=np.arange(1.25, -0.5, -0.5), longitude=np.arange(35.75, 38.5, 0.5)).to_netcdf("old.nc")
    result = printed(f"compare {line} --seasons OND --baseline old -s rpss,crps --by none --n-resamples 20")
    assert result.select("system", "difference", "n").rows() == [("forecast", pytest.approx(0, abs=1e-6), 60)] * 2


def test_an_ensemble_is_compared_with_probabilities_in_percent():
    outlook = (
        job()
        .collect()
        .filter(member=0)
        .select("lon", "lat", "year", "season", "lead_time", pl.col("below", "normal", "above") * 100)
    )
    outlook.write_parquet("outlook.parquet")
    result = printed(f"compare outlook.parquet {PAIR} --baseline outlook -s rpss --by none --n-resamples 20")
    assert result.select("difference", "n").rows() == [(pytest.approx(0), 72)]


@pytest.mark.parametrize(
    "line",
    ["rel_diag", "plot_map -s rpss", "tfc_plot --year 2005", "tercile_plot --year 2005", "ver_map --years 2001-2012"],
)
def test_pictures_need_no_member_rows(line, no_member_rows):
    result = run(f"plot {line} {PAIR} -o picture.svg")
    assert result.exit_code == 0, result.stderr
    assert Path("picture.svg").stat().st_size > 5000


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"plot_heatmap"}))  # it draws results
def test_a_job_is_drawn_as_its_rows_are(name, request):
    options = {
        "cost_curve": {"hit": -2, "miss": -5, "false_alarm": -1, "correct_negative": 0},
        "plot_scores": {"scores": "rpss", "n_resamples": 20},
        "scorecard": {"scores": "rpss", "n_resamples": 20},
        "plot_map": {"column": "obs"},
        "trigger_diag": {"f": "pred", "threshold": job().collect()["obs"].median()},
    }.get(name, {})
    wanted = getattr(plots, name)(job().collect(), **options)
    request.getfixturevalue("no_member_rows")
    drawn = getattr(plots, name)(job(), **options)
    compared = 0
    for ours, theirs in zip(
        (drawn, *(own.geom for own in drawn.layers)), (wanted, *(own.geom for own in wanted.layers)), strict=True
    ):
        if ours.data is not None:
            tables = (pl.from_pandas(pd.DataFrame(own.data)).drop("place", strict=False) for own in (ours, theirs))
            assert_frame_equal(*tables, check_row_order=False)
            compared += 1
    assert compared


@pytest.mark.parametrize("flags", ["--variables t2m", "--bbox 36,0,36,0"])
def test_the_report_tells_how_seasons_and_units_were_made(flags):
    result = run(f"report {PAIR} --units degF --n-resamples 20 --by none {flags}")
    assert result.exit_code == 0, result.stderr
    page = Path("report.html").read_text(encoding="utf-8")
    assert "A table in memory" not in page
    assert "Converted the forecasts from K to" in page and "OND" in page and "2001-2012 (12 years)" in page


def test_score_loads_no_large_library_that_it_does_not_use():
    code = f"import sys; from tableval.cli import app; app({f'score {PAIR} -s rpss'.split()}, standalone_mode=False); "
    code += "sys.exit(str({'rich', 'plotnine', 'matplotlib', 'distributed'} & set(sys.modules) or 0))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.endswith("\n0\n")


def test_totals_that_are_labelled_as_rates(reference_data):
    files = (reference_data / "netcdf" / name for name in ("SEAS51c.PRCP.nc", "UCSB.PRCP.nc"))
    scores = printed("score -s mse --by none", next(files), "--obs", next(files))
    assert scores.rows() == [(pytest.approx(3805.79276, abs=1e-4), 17_376)]


def test_the_monsoon_hindcast_from_cpt(reference_data):
    folder = reference_data / "cpt"
    observed = next(folder.glob("SEASONAL_CPCCMAPURD_*"))
    line = "score -s mbs,rpss,hss --by none --years 1980-2020"
    scores = printed(line, folder / "hindcast_probabilities.txt", "--obs", observed)
    assert scores.select("mbs", "rpss", "hss", "n").row(0) == pytest.approx(
        (0.00208613, 0.00657815, 0.11088938, 40_590), abs=1e-8
    )
    assert run("score -s rpss", folder / "prob_rfcsts.tsv", "--obs", observed).exit_code == 2


def test_the_sascof_hindcast(reference_data):
    folder = reference_data / "netcdf"
    scores = printed("score -s pcc", folder / "sascof_cfsv2_hcst.nc", "--obs", folder / "sascof_observed_rainfall.nc")
    whole = scores.filter(n=38)
    assert (whole.height, whole["pcc"].mean()) == (581, pytest.approx(0.103295, abs=1e-6))


def test_running_totals_can_be_declared():
    rain = abs(FORECAST - 294).rename("tp").assign_attrs(units="mm")
    rain.cumsum("forecastMonth").assign_coords(rain.coords).assign_attrs(units="mm").to_netcdf("totals.nc")
    OBSERVED.rename("tp").assign_attrs(units="mm").to_netcdf("rain.nc")
    season = rain.sel(forecastMonth=[1, 2, 3]).sum("forecastMonth").mean()
    line = "score totals.nc --obs rain.nc --seasons OND -s bias --by none --accumulated"
    assert printed(f"{line} yes")["bias"].item() == pytest.approx(float(season) - 3 * OND_OBSERVED)
    assert run("convert totals.nc ond.csv --seasons OND --how sum --accumulated yes").exit_code == 0
    assert tv.read_table("ond.csv")["tp"].mean() == pytest.approx(float(season))
    assert "'yes' or 'no'" in run(f"{line} perhaps").stderr


def test_detrend_reaches_the_alignment(no_member_rows):
    forecast = FORECAST.sel(forecastMonth=1).mean("number").to_numpy().reshape(12, -1)
    observed = OBSERVED.sel(valid_time=STARTS).to_numpy().reshape(12, -1)
    errors, years = forecast - 273.15 - observed, np.arange(12) - 5.5
    errors -= np.outer(years, np.polyfit(years, errors, 1)[0])
    scores = printed("score forecast.nc --obs observed.nc -s mse --by month --detrend")
    assert scores.filter(month=10)["mse"].item() == pytest.approx((errors**2).mean())


def test_a_warning_names_the_flag_that_settles_it():
    warned = run(f"score {PAIR} -s rpss --years 1990-2012").stderr
    assert "--years" in warned and "years=" not in warned


def test_score_imports_no_other_command():
    arguments = ["tableval", *f"score {PAIR} -s rpss".split()]
    code = "import atexit, sys, tableval.cli; atexit.register(lambda: print(*sys.modules)); "
    code += f"sys.argv = {arguments}; tableval.cli.main()"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    others = {"cli.drawing", "cli.tables", "diagnostics", "inference.bootstrapping", "prepare.bad_years"}
    assert "tableval.cli.scoring" in loaded and not {f"tableval.{name}" for name in others} & set(loaded)
