import contextlib
import inspect
import io
import os
import subprocess
import sys

import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import tableval as tv
from tableval import plots
from tableval.cli import app, drawing
from tableval.cli.flags import FLAGS

DF = hindcast()
PROFITS = {"hit": -2, "miss": -5, "false_alarm": -1.5, "correct_negative": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DF.write_parquet("hindcast.parquet")
    return tmp_path


def run(line, *paths):
    return CliRunner().invoke(app, [*line.split(), *map(str, paths)], catch_exceptions=False)


def printed(line, *paths):
    result = run(line, *paths)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


def assert_prints(line, wanted):
    assert_frame_equal(printed(line), wanted, check_dtypes=False)


def test_version_list_and_help():
    assert run("--version").stdout == f"tableval {tv.__version__}\n"
    assert len(run("list").stdout.splitlines()) == tv.list_scores().height
    for command in ("", "demo", "score", "table", "compare", "plot", "report", "align", "convert"):
        shown = run(f"{command} --help").stdout
        assert f"  tableval {command}" in shown and "<bool>" not in shown
    assert all(name in drawing.plot.__doc__ for name in plots.__all__)


@pytest.mark.parametrize(
    ("command", "functions"),
    [("score", ["evaluate", "bootstrap"]), ("table", tv.diagnostics.__all__), ("compare", ["compare"]),
     ("plot", plots.__all__)],
)  # fmt: skip
def test_every_keyword_argument_has_a_flag(command, functions):
    callback = next(own.callback for own in app.registered_commands if own.callback.__name__ == command)
    parameters = (own for name in functions for own in inspect.signature(getattr(tv, name)).parameters.values())
    keywords = {own.name for own in parameters if own.kind is own.KEYWORD_ONLY} - {"client"}
    assert keywords <= set(inspect.signature(callback).parameters) & set(FLAGS)


@pytest.mark.filterwarnings("ignore:The probabilities of 60 cases are no whole number")
def test_scores_and_their_options():
    assert_prints("score hindcast.parquet --scores mbs,rocs", tv.evaluate(DF, ["mbs", "rocs"]))
    assert_prints(
        "score hindcast.parquet -s crps -s res,rps --by none --fair --normalize --bins 0.3,0.5 --weights weight",
        tv.evaluate(DF, ["crps", "res", "rps"], by=[], fair=True, normalize=True, bins=[0.3, 0.5], weights="weight"),
    )
    assert_prints(
        "score hindcast.parquet -s bss -f above --o obs --threshold 10.5 --clim 0.3 --pool station",
        tv.bss(DF, f="above", o="obs", threshold=10.5, clim=0.3, pool="station"),
    )
    assert_prints(
        "score hindcast.parquet -s rpss --interval 0.8 --block 2 --seed 0 --n-resamples 50",
        tv.bootstrap(DF, "rpss", level=0.8, block=2, n_resamples=50),
    )


def test_repeats_are_allowed_only_on_request():
    pl.concat([DF, DF]).drop("member").write_parquet("twice.parquet")
    assert run("score twice.parquet -s mbs").exit_code == 2
    assert printed("score twice.parquet -s mbs --no-dim-check --by none")["n"].item() == 2 * DF.height


@pytest.mark.parametrize("name", tv.diagnostics.__all__)
def test_every_table_by_its_name(name):
    options = PROFITS if name == "cost_table" else {}
    flags = " ".join(f"--{flag.replace('_', '-')} {value}" for flag, value in options.items())
    assert run(f"table {name} hindcast.parquet --by station {flags} -o out.parquet").exit_code == 0
    assert_frame_equal(pl.read_parquet("out.parquet"), getattr(tv, name)(DF, by="station", **options))


def test_files_become_systems_whether_in_percent_or_fractions():
    new, old = (hindcast(seed=seed).filter(member=0).select("year", "station", "obs", p="above") for seed in (0, 1))
    new.with_columns(pl.col("p") * 100).write_parquet("new.parquet")
    old.write_parquet("old.parquet")
    both = pl.concat([new.with_columns(system=pl.lit("new")), old.with_columns(system=pl.lit("old"))])
    assert_prints(
        "compare new.parquet old.parquet --baseline old -s brier -f p --threshold 10 --by none",
        tv.compare(both, "brier", baseline="old", f="p", threshold=10, by=[]),
    )


def test_observations_and_countries_are_brought_in():
    df = DF.with_columns(lon=36 + pl.col("station") / 2, lat=pl.col("station") * 3.0).filter(member=0)
    df.select("station", "lon", "lat", "year", "below", "normal", "above").write_csv("forecast.csv")
    df.select("station", "year", rain="obs").write_csv("rain.csv")
    result = printed("score forecast.csv --obs rain.csv --years 1991-2002 -s rpss --by country")
    wanted = tv.add_country(tv.add_tercile_cat(df.drop("terc_cat", "member", "pred"), "obs", years=range(1991, 2003)))
    assert result["country"].to_list() == ["Ethiopia", "Kenya"]
    assert_frame_equal(result, tv.rpss(wanted, by="country"), check_dtypes=False)


def test_convert_selects_and_assigns():
    assert run("convert hindcast.parquet out.csv --years 1995 --assign season=MAM --assign lead_time=1").exit_code == 0
    assert pl.read_csv("out.csv").select("year", "season", "lead_time").unique().rows() == [(1995, "MAM", 1)]


@pytest.mark.parametrize(
    "line",
    [
        "rel_diag hindcast.parquet --bins isotonic --title $5_to_$10",
        "scorecard hindcast.parquet -s mbs,rocs --by station",
        "plot_map grid.parquet -s rpss --interval 0.9",
        "plot_map grid.parquet -s rocs",
        "tercile_plot grid.parquet --year 1995",
        "ver_map grid.parquet --year 1995 --years 1991-2004",
    ],
)
def test_pictures(folder, line):
    DF.with_columns(lon=36 + pl.col("station") // 2, lat=pl.col("station") % 2).drop("station").write_parquet(
        "grid.parquet"
    )
    result = run(f"plot {line} -o out.png")
    assert result.stderr == "Wrote out.png\n"
    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("score hindcast.parquet -o out.csv", "--scores is needed"),
        ("score hindcast.parquet -s mbss -o out.csv", "Did you mean 'mbs'"),
        ("score absent.parquet -s mbs -o out.csv", "absent.parquet"),
        ("score hindcast.parquet -s mbs --by staton -o out.csv", "--by names the column"),
        ("score hindcast.parquet -s igs --fair -o out.csv", "--fair does not apply"),
        ("score hindcast.parquet -s mbs --years 1991-2000 -o out.csv", "without --obs"),
        ("report hindcast.parquet --obs-variables rain -o out.html", "without --obs"),
        ("score hindcast.parquet -s mbs --block 2 -o out.csv", "Add --interval"),
        ("score hindcast.parquet -s mbs --interval high -o out.csv", "takes a number"),
        ("score hindcast.parquet -s mbs --weights a --weights b -o out.csv", "Give it once"),
        ("score hindcast.parquet -s mbs -o out.docx", "end its name in"),
        ("score hindcast.parquet -s mbs -o nowhere/out.csv", "does not exist"),
        ("score hindcast.parquet -s mbs -o hindcast.parquet", "also an input"),
        ("table roc hindcast.parquet -o out.csv", "There is no table"),
        ("table cost_table hindcast.parquet --hit 1 -o out.csv", "needs --miss"),
        ("table tendency_table hindcast.parquet --bins 0.1 -o out.csv", "does not take --bins"),
        ("compare hindcast.parquet -s mbs --baseline a -o out.csv", "'system'"),
        ("plot rel_diag hindcast.parquet --by year,station -o out.png", "panels"),
        ("convert hindcast.parquet out.csv --years 2000-1990", "years such as"),
    ],
)
def test_bad_input_exits_2_and_touches_no_file(folder, line, words):
    (folder / "out.csv").write_text("precious")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: ") and words in result.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_doubtful_date_names_its_flag_and_the_file_that_it_serves(folder):
    (folder / "rain.csv").write_text("station,date,rain\n1,01/02/2020,5\n1,01/03/2020,6\n")
    assert "--date-format %d/%m/%Y or" in run("convert rain.csv out.csv").stderr
    assert "serves the forecast alone" in run("score hindcast.parquet --obs rain.csv -s mbs").stderr


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_table_and_progress():
    import pty

    DF.with_columns(region=pl.lit("[bold]x[/bold]")).write_parquet("marked.parquet")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "tableval", "score", "marked.parquet", "-s", "mbs", "--by", "region"]
    environment = os.environ | {"TABLEVAL_PART_ROWS": "50", "TERM": "xterm"}
    written = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how Linux ends a terminal's output
            while chunk := os.read(ours, 4096):
                written += chunk
    os.close(ours)
    shown = written.decode()
    assert process.returncode == 0
    assert "Scoring parts" in shown and "[bold]x[/bold]" in shown
    assert f" {tv.mbs(DF, by=[])['mbs'].item():.4f} " in shown


def test_seavals_example(reference_data):
    forecast, observed = (reference_data / "seaval" / f"{name}_monthly.parquet" for name in ("ecmwf", "chirps"))
    assert run("score --scores mbs,rocs --by month -o scores.parquet", forecast, "--obs", observed).exit_code == 0
    assert pl.read_parquet("scores.parquet")["mbs"][0] == pytest.approx(-0.0431961315, abs=1e-10)


def test_the_monsoon_by_country(reference_data):
    files = [
        reference_data / "cpt" / "hindcast_probabilities.txt",
        "--obs",
        *(reference_data / "cpt").glob("SEASONAL_CPC*"),
    ]
    result = printed("score --years 1980-2020 --scores rpss,rocs --by country", *files)
    total = result.select(pl.col("n").sum(), 1 - pl.col("rps").dot("n") / pl.col("clim_rps").dot("n")).row(0)
    assert "India" in result["country"] and total == pytest.approx((40_590, 0.00657815), abs=1e-8)


def test_demo(folder):
    result = run("demo -o shown")
    assert "Synthetic" in result.stdout and "rpss" in result.stdout and "Warning" not in result.stderr
    written = {path.name for path in (folder / "shown").iterdir()}
    assert written >= {"report.html", "rel_diag.png", "roc_curve.png", "profit_graph.png", "tendency_diag.png"}
    assert written >= {"triggers.html", "skill_map.png", "synthetic_model.nc", "synthetic_rain.nc"}
    assert pl.read_parquet("shown/scores.parquet").columns[:3] == ["lon", "lat", "month"]
