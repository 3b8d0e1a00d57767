"""The same parts on a real Dask cluster of two worker processes, on loopback."""

import contextlib
import io
import os
import signal
import subprocess
import sys

import calibration_samples
import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal
from tile_samples import planned
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app
from tableval.core import progress
from tableval.core.log import collecting

distributed = pytest.importorskip("distributed")

DF = hindcast(years=12, stations=24, gaps=True)
SCORES = tv.list_scores()["name"].to_list()


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("hindcast")
    for index, part in enumerate(DF.partition_by("member")):
        part.write_parquet(path / f"{index}.parquet")
    return path


@pytest.mark.parametrize("by", [["station"], []])
def test_the_cluster_gives_the_single_process_answer(client, folder, by):
    wanted = tv.evaluate(DF, SCORES, by=by, window=1)
    assert_frame_equal(tv.evaluate(folder, SCORES, by=by, window=1, client=client), wanted)
    assert_frame_equal(tv.evaluate(DF, SCORES, by=by, window=1, client=client), wanted)


def test_a_calibrated_job_is_fitted_by_the_workers(client):
    forecast, observed = calibration_samples.sides(calibration_samples.hindcast(places=8))
    job = tv.calibrate(tv.align(forecast, observed, lazy=True), keep_raw=True)
    wanted = tv.evaluate(tv.calibrate(tv.align(forecast, observed), keep_raw=True), ["rpss", "crps"], fair=True)
    assert_frame_equal(tv.evaluate(job, ["rpss", "crps"], fair=True, client=client), wanted)


def test_countries_are_looked_up_by_the_workers(client):
    placed = DF.with_columns(lon=37.0, lat=pl.col("station") / 2)
    found = tv.evaluate(tv.add_country(placed.lazy()), "mbs", by="country", client=client)
    assert_frame_equal(found, tv.mbs(tv.add_country(placed), by="country"))


def test_a_workers_refusal_reaches_the_user(client):
    with pytest.raises(tv.TablevalError, match="same case"):
        tv.evaluate(pl.concat([DF, DF.tail(1)]), "crps", client=client)


def test_anything_but_a_client_is_refused():
    with pytest.raises(tv.TablevalError, match="client="):
        tv.evaluate(DF, "crps", client="tcp://127.0.0.1:8786")


def test_the_command_line_finds_the_scheduler(client, folder):
    command = [
        sys.executable,
        "-m",
        "tableval",
        "score",
        folder,
        "-s",
        "crpss",
        "--scheduler",
        client.scheduler.address,
    ]
    with distributed.get_task_stream(client) as tasks:
        printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert len(tasks.data) >= 4
    assert_frame_equal(pl.read_csv(io.BytesIO(printed)), tv.crpss(DF))


@pytest.mark.parametrize("line", ["score new.parquet --interval 0.9", "compare new.parquet old.parquet --baseline old"])
def test_intervals_and_comparisons_find_the_scheduler_too(client, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    DF.write_parquet("new.parquet")
    DF.with_columns(pl.col("pred") + 1).write_parquet("old.parquet")
    words = f"{line} -s crps --by none --n-resamples 20".split()
    with distributed.get_task_stream(client) as tasks:
        spread = CliRunner().invoke(app, [*words, "--scheduler", client.scheduler.address], catch_exceptions=False)
    assert tasks.data
    assert_frame_equal(*(pl.read_csv(io.BytesIO(own.stdout_bytes)) for own in (spread, CliRunner().invoke(app, words))))


@contextlib.contextmanager
def a_worker_killed(client):
    """One worker dies when two parts are done."""
    client.wait_for_workers(2)
    doomed = next(iter(client.run(os.getpid).values()))
    alive = [doomed]

    def kill_after_two_parts(steps, total, label):
        for index, step in enumerate(steps):
            if index == 2 and alive:
                os.kill(alive.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))
            yield step

    token = progress.display.set(kill_after_two_parts)
    try:
        yield
    finally:
        progress.display.reset(token)
    assert doomed not in client.run(os.getpid, on_error="ignore").values()


def test_a_worker_killed_midway_changes_nothing(client, folder, monkeypatch):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "40")
    with a_worker_killed(client):
        result = tv.evaluate(folder, ["crpss", "rocs"], by=[], client=client)
    assert_frame_equal(result, tv.evaluate(DF, ["crpss", "rocs"], by=[]))


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize(
    ("function", "options"),
    [(tv.evaluate, {}), (tv.bootstrap, {"n_resamples": 40}), (tv.compare, {"n_resamples": 40, "baseline": "a"})],
)
def test_tiles_outlive_a_killed_worker(client, monkeypatch, function, options):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "130")
    job, scores = planned("systems"), ["rpss", "crpss"]
    with a_worker_killed(client):
        result = function(job, scores, client=client, **options)
    assert_frame_equal(result, function(job.collect(), scores, **options))


def test_workers_read_their_own_tiles_of_netcdf(client, tmp_path):
    rows = DF.select("station", "year", "member", "pred", "obs").to_pandas().set_index(["station", "year", "member"])
    arrays = rows.to_xarray()
    arrays["pred"].to_netcdf(tmp_path / "forecast.nc")
    arrays["obs"].max("member").to_netcdf(tmp_path / "observed.nc")
    with collecting():
        job = tv.align(tmp_path / "forecast.nc", tmp_path / "observed.nc", lazy=True)
        assert_frame_equal(tv.evaluate(job, ["rpss", "crpss"], client=client), tv.evaluate(job, ["rpss", "crpss"]))


@pytest.mark.parametrize("by", [None, []])
@pytest.mark.filterwarnings("ignore:The forecasts of several systems")
def test_signal_test_on_a_cluster(client, folder, by):
    assert_frame_equal(tv.signal_test(folder, by=by, client=client), tv.signal_test(DF, by=by))
    job = planned("systems")
    assert_frame_equal(tv.signal_test(job, by=by, client=client), tv.signal_test(job, by=by))
