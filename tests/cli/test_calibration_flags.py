"""--calibrate and its companions, on a synthetic hindcast of one place, against fits made year by year."""

import io

import numpy as np
import polars as pl
import pytest
from calibration_samples import hindcast, sides
from scipy import stats
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

(FIRST, OBSERVED), (SECOND, _) = sides(hindcast(0, places=1)), sides(hindcast(1, places=1, members=3))
A, B, Y = FIRST["pred"].to_numpy().reshape(24, 5), SECOND["pred"].to_numpy().reshape(24, 3), OBSERVED["obs"].to_numpy()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"a": FIRST, "b": SECOND, "obs": OBSERVED, "past": OBSERVED.head(23)}.items():
        table.write_csv(f"{name}.csv")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def printed(line):
    result = run(line)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes))


def fitted(members, year, method, leave_out=1):
    """The year's corrected members, and the terciles of the model's own climate."""
    others = np.abs(np.arange(24) - year) > leave_out // 2
    scale = Y[others].std(ddof=1) / members[others].std(ddof=1) if method == "variance" else 1
    return Y[others].mean() + (members[year] - members[others].mean()) * scale, np.quantile(members, [1 / 3, 2 / 3])


@pytest.mark.parametrize(("method", "leave_out"), [("bias", 1), ("variance", 3)])
def test_fair_scores_of_corrected_members(method, leave_out):
    rps, crps = [], []
    for year in range(24):
        members, limits = fitted(A, year, method, leave_out)
        p, seen = (A[year, :, None] < limits).mean(axis=0), Y[year] < np.quantile(Y, [1 / 3, 2 / 3])
        rps.append(np.sum((p - seen) ** 2 - p * (1 - p) / 4))
        crps.append(np.abs(members - Y[year]).mean() - np.abs(members - members[:, None]).sum() / 40)
    scores = printed(f"score a.csv --obs obs.csv --calibrate {method} --leave-out {leave_out} -s rps,crps --fair")
    assert scores["rps", "crps"].row(0) == pytest.approx((np.mean(rps), np.mean(crps)))


def test_the_raw_forecast_is_a_baseline():
    result = printed("compare a.csv --obs obs.csv --calibrate regression --keep-raw --baseline raw -s rps --fair")
    raw = printed("score a.csv --obs obs.csv -s rps --fair")["rps"].item()
    plain = printed("score a.csv --obs obs.csv --calibrate regression -s rps")["rps"].item()
    assert result["system", "difference"].row(0) == ("calibrated", pytest.approx(plain - raw))


def test_the_multi_model_is_the_mean_of_the_corrected_systems():
    a, b = (np.array([fitted(members, year, "bias")[0].mean() for year in range(24)]) for members in (A, B))
    result = printed("compare a.csv b.csv --obs obs.csv --calibrate bias --multi-model --baseline a -s mse")
    difference = np.mean(((a + b) / 2 - Y) ** 2) - np.mean((a - Y) ** 2)
    assert result.filter(system="multi-model")["difference"].item() == pytest.approx(difference)


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_this_years_forecast_is_corrected_with_all_years(output):
    assert run(f"align a.csv --obs past.csv --keep-unobserved --calibrate regression -o {output}").exit_code == 0
    line, latest = stats.linregress(A[:23].mean(axis=1), Y[:23]), tv.read_table(output).filter(year=2016)
    expected = None, pytest.approx(line.intercept + line.slope * A[23].mean()), 21
    assert latest["obs", "pred", "pred_dof"].row(0) == expected


@pytest.mark.parametrize(("leave_out", "method"), [(0, None), (3, None), (0, "ranks"), (3, "ranks")])
def test_leave_out_describes_a_distribution_too(leave_out, method):
    means = FIRST.filter(member=0).drop("member").with_columns(error=0.5)
    means.write_csv("means.csv")
    pairs = tv.align(means, OBSERVED, variance="error", leave_out=leave_out)
    expected = tv.rps(tv.calibrate(pairs, method, leave_out or 1) if method else pairs)["rps"].item()
    line = f"score means.csv --obs obs.csv --variance error --leave-out {leave_out} -s rps"
    line += f" --calibrate {method}" if method else ""
    assert printed(line)["rps"].item() == pytest.approx(expected) and "cross-validated" not in run(line).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--leave-out 3", "is a distribution"),
        ("--keep-raw", "without --calibrate"),
        ("--calibrate bias --leave-out 2", "must be odd"),
        ("--calibrate bias --keep-raw --multi-model", "Leave --keep-raw out"),
        ("--multi-model", "several systems"),
    ],
)
def test_flags_that_do_not_fit(flags, message):
    result = run(f"score a.csv --obs obs.csv -s rpss {flags}")
    assert result.exit_code == 2 and message in " ".join(result.stderr.split())
