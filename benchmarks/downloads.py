"""The job that most users bring, a downloaded hindcast, and the steps around it. Prints a table in Markdown.

    python benchmarks/downloads.py [ROW ...] [--python PATH] [--quick] [--data FOLDER] [--released FOLDER]

The timed processes run in the Python of --python, which must be what users install: pip install ".[all]", without Dask.
Where Dask is installed, xarray imports it, and that would slow the script down for nothing.

The data is synthetic. Each side has processes of its own, the sides take turns, and each one's best time counts.
To add a row, write a function that returns a `Row`, and name it in `ROWS`.
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import copernicus
import hindcasts
import numpy as np
import polars as pl
import psutil
import reforecasts
import speed
from polars.testing import assert_frame_equal

import tableval as tv

HERE = Path(__file__).resolve().parent
RELEASE = "b92fd4a"
PLACE_AND_LEAD = ["lon", "lat", "lead_time"]
_ALIGN = "import sys, tableval; rows = tableval.align(*sys.argv[1:3]); sys.argv[3:] and rows.write_parquet(sys.argv[3])"


@dataclass(frozen=True)
class Setting:
    data: Path
    scratch: Path
    released: Path | None
    quick: bool
    python: str

    def side(self, cells: int) -> int:
        return cells // 10 if self.quick else cells


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    processor_seconds: float


@dataclass(frozen=True)
class Row:
    work: str
    ours: Cost | speed.Run
    beside: str
    theirs: Cost | speed.Run
    target: str
    is_slower: bool = False  # by its nature, so that the ratio reads better the other way up

    def show(self) -> None:
        ratio = self.theirs.seconds / self.ours.seconds
        result = f"{1 / ratio:.1f} times as long" if self.is_slower else f"{ratio:.1f} times as fast"
        ours, theirs = ((f"{cost.seconds:#.3g}", cost.gigabytes) for cost in (self.ours, self.theirs))
        if isinstance(self.ours, Cost) and isinstance(self.theirs, Cost):
            result += f" (processor: {self.ours.processor_seconds:.1f} s and {self.theirs.processor_seconds:.1f} s)"
        speed.row(self.work, *ours, self.beside, *theirs, result, self.target)


@dataclass(frozen=True)
class Python:
    """A whole process, from its start to its end, that imports tableval from the folder `source`."""

    arguments: list[str | Path]
    source: Path = HERE.parent

    def run(self, python: str) -> Cost:
        command, peak = [python, "-P", *map(str, self.arguments)], 0
        with tempfile.TemporaryFile() as output:
            environment = os.environ | {"PYTHONPATH": str(self.source)}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
            start, used_before = time.perf_counter(), children_seconds()
            process = psutil.Popen(command, stdout=output, stderr=output, env=environment)
            while process.poll() is None:
                with suppress(psutil.Error, OSError, IndexError):  # it has just ended
                    peak = max(peak, speed.peak_gigabytes(process.pid))
                time.sleep(0.01)
            seconds = time.perf_counter() - start
            if process.returncode:
                output.seek(0)
                raise SystemExit(f"{' '.join(command)} failed:\n{output.read().decode(errors='replace')}")
        return Cost(seconds, peak, children_seconds() - used_before)


def children_seconds() -> float:
    """The processor time of the child processes that have ended. Windows does not count it."""
    times = os.times()
    return times.children_user + times.children_system


def can_import(python: str, module: str) -> bool:
    code = f"import importlib.util, sys; sys.exit(importlib.util.find_spec({module!r}) is None)"
    return subprocess.run([python, "-I", "-c", code], check=False).returncode == 0


def in_turns(setting: Setting, *sides: Python, rounds: int = 3) -> list[Cost]:
    if not setting.quick and can_import(setting.python, "dask"):
        raise SystemExit(
            f"{setting.python} can import Dask, so the times would not be those that users see. Make an environment "
            'with pip install ".[all]", and name its Python in --python.'
        )
    costs = [[side.run(setting.python) for side in sides] for _ in range(1 if setting.quick else rounds)]
    return [best_of(runs) for runs in zip(*costs, strict=True)]


def best_of(runs: Sequence[Cost]) -> Cost:
    return Cost(
        seconds=min(run.seconds for run in runs),
        gigabytes=max(run.gigabytes for run in runs),
        processor_seconds=min(run.processor_seconds for run in runs),
    )


def score(hindcast: Path, observations: Path, scores: str, result: Path) -> Python:
    return Python(["-m", "tableval", "score", hindcast, "--obs", observations, "--scores", scores, "-o", result])


def check_same_rpss(ours: Path, theirs: Path) -> None:
    """The script averages observed cells without their areas. That puts a year in another tercile here and there."""
    found, expected = pl.read_parquet(ours).sort(PLACE_AND_LEAD)["rpss"].to_numpy(), np.load(theirs)["rpss"].ravel()
    equal, gap = np.mean(np.abs(found - expected) < 1e-9), abs(found.mean() - expected.mean())
    if not (equal > 0.99 and gap < 2e-4):
        raise SystemExit(
            f"The script's rpss is ours in only {equal:.1%} of the results, and the means are {gap} apart."
        )


def one_start(setting: Setting, cells: int, target: str) -> Row:
    side = setting.side(cells)
    files = copernicus.download(setting.data, side)
    ours, theirs = beside_the_script(setting, files.hindcast(), files.observations, rounds=5)
    return Row(f"`rpss` of one start, {side} x {side} cells", ours, "an xarray script", theirs, target)


def from_grib(setting: Setting) -> Row:
    if not can_import(setting.python, "cfgrib"):
        raise SystemExit(f"The script reads GRIB with cfgrib. Install that for {setting.python}.")
    files = copernicus.as_grib(copernicus.download(setting.data, setting.side(80)))
    ours, theirs = beside_the_script(setting, *files, rounds=2)
    return Row("The same from GRIB", ours, "the script with cfgrib", theirs, "faster")


def beside_the_script(setting: Setting, hindcast: Path, observations: Path, rounds: int) -> list[Cost]:
    ours, theirs = setting.scratch / "rpss.parquet", setting.scratch / "rpss.npz"
    script = Python([HERE / "xarray_script.py", hindcast, observations, theirs])
    costs = in_turns(setting, score(hindcast, observations, "rpss", ours), script, rounds=rounds)
    check_same_rpss(ours, theirs)
    return costs


def year_of_reforecasts(setting: Setting) -> Row:
    side, ours, theirs = setting.side(24), setting.scratch / "weeks.parquet", setting.scratch / "weeks.npz"
    files = reforecasts.download(setting.data, side)
    weekly = Python([*score(*files, "rpss", ours).arguments, "--days", "7"])
    costs = in_turns(setting, weekly, Python([HERE / "reforecasts.py", *files, theirs]))
    found = pl.read_parquet(ours).sort("lead_time", -pl.col("lat"), "lon")["rpss"].to_numpy().reshape(-1, side, side)
    # Our windows follow the dates that are forecast. After the first week, leap years shift those against the starts.
    gaps = np.abs(found - np.load(theirs)["rpss"])
    if not (gaps[0].mean() < 1e-4 and gaps.mean() < 5e-3):
        raise SystemExit(f"The script's rpss differs from ours by {gaps.mean(axis=(1, 2))} in the four weeks.")
    work = f"`rpss` of four weeks from 52 model dates, {side} x {side} cells"
    return Row(work, costs[0], "an xarray script", costs[1], "1.3 times as fast, in 1.5 GB")


def twelve_starts(setting: Setting) -> Row:
    files = copernicus.download(setting.data, setting.side(80), range(1, 13))
    twelve, one = setting.scratch / "twelve.parquet", setting.scratch / "one.parquet"
    sources = ((files.hindcasts, twelve), (files.hindcast(9), one))
    costs = in_turns(setting, *(score(path, files.observations, "rpss,crpss", to) for path, to in sources), rounds=2)
    results, alone = (pl.read_parquet(path).sort(PLACE_AND_LEAD) for path in (twelve, one))
    if results.height != 12 * alone.height:
        raise SystemExit(f"Twelve starts gave {results.height} results, and one gave {alone.height}.")
    september = results.filter((pl.col("month") - pl.col("lead_time")) % 12 == 9)
    assert_frame_equal(september, alone, rel_tol=0, abs_tol=1e-9)
    work = "`rpss` and `crpss` of twelve starts, from a folder"
    return Row(work, costs[0], "one start", costs[1], "13 times as long, in 1.5 GB", is_slower=True)


def reports(setting: Setting) -> Iterator[Row]:
    for cells, starts, target in ((40, [9], "12 times as long, in 1.5 GB"), (80, range(1, 13), "in 2 GB")):
        side, page = setting.side(cells), setting.scratch / "report.html"
        files = copernicus.download(setting.data, side, starts)
        report = Python(["-m", "tableval", "report", files.hindcasts, "--obs", files.observations, "-o", page])
        script = Python([HERE / "xarray_script.py", files.hindcast(), files.observations, setting.scratch / "rpss.npz"])
        ours, theirs = in_turns(setting, report, script, rounds=3 if len(starts) == 1 else 1)
        if page.stat().st_size >= 5_000_000 or '<article class="better"' not in page.read_text("utf-8"):
            raise SystemExit("The report is too large, or misses the skill that the synthetic forecasts have.")
        work = f"The report of {'one start' if len(starts) == 1 else 'twelve starts'}, {side} x {side} cells"
        yield Row(work, ours, "the script's `rpss` of one start", theirs, target, is_slower=True)


def global_report(setting: Setting) -> Row:
    files = copernicus.download(setting.data, setting.side(360))
    page, scores = setting.scratch / "report.html", setting.scratch / "rpss.parquet"
    report = Python(["-m", "tableval", "report", files.hindcast(), "--obs", files.observations, "-o", page])
    ours, theirs = in_turns(setting, report, score(files.hindcast(), files.observations, "rpss", scores), rounds=1)
    if page.stat().st_size >= 5_000_000 or '<article class="better"' not in page.read_text("utf-8"):
        raise SystemExit("The report is too large, or misses the skill that the synthetic forecasts have.")
    return Row("The report of one start, the globe at 1°", ours, "its `rpss`", theirs, "in 2 GB", is_slower=True)


def aligned_rows(setting: Setting) -> Row:
    side = setting.side(40)
    files = copernicus.download(setting.data, side)
    call: list[str | Path] = ["-c", _ALIGN, files.hindcast(), files.observations]
    sides = [Python(call), Python(call, setting.released or unpack_release(setting.scratch))]
    costs = in_turns(setting, *sides, rounds=2)
    paths = [setting.scratch / f"{name}.parquet" for name in ("aligned", "released")]
    for python, path in zip(sides, paths, strict=True):
        Python([*call, path], python.source).run(setting.python)
    # The release took the terciles of the two sides from different years, so only the amounts can be equal.
    keys = [*PLACE_AND_LEAD, "year", "month", "member"]
    ours, theirs = (pl.scan_parquet(path).select(*keys, "pred", "obs").sort(keys).collect() for path in paths)
    assert_frame_equal(ours, theirs, check_dtypes=False, rel_tol=1e-6)
    work = f"`tv.align` with all its rows, {side} x {side} cells"
    return Row(work, costs[0], "the first release", costs[1], "5 times as fast")


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE], cwd=HERE.parent, capture_output=True, check=False
    )
    if archive.returncode:
        raise SystemExit(f"git cannot give the release {RELEASE}. Name a folder with its source in --released.")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder / RELEASE)
    return folder / RELEASE


def crps_in_memory(setting: Setting) -> Iterator[Row]:
    rows = hindcasts.ensemble(setting.side(hindcasts.LONGITUDES)).drop("month")
    members = pl.Series(rows["pred"].to_numpy().reshape(-1, hindcasts.MEMBERS))
    long, arrays = setting.scratch / "member_rows.parquet", setting.scratch / "member_arrays.parquet"
    rows.write_parquet(long)
    rows.gather_every(hindcasts.MEMBERS).drop("member").with_columns(pred=members).write_parquet(arrays)
    del rows, members
    race = next(race for race in speed.RACES if race.work == "crps")
    runs = speed.contest((tv.crps, long, True), (tv.crps, arrays, True), *((peer, long, True) for peer in race.peers))
    peer, name = min(zip(runs[2:], race.peers, strict=True), key=lambda pair: pair[0].seconds)
    for ours, layout in zip(runs, ("a row for each member", "an array of members in each row"), strict=False):
        for other in runs[2:]:
            speed.check_agreement(race, ours.result, other.result)
        yield Row(f"`crps` in memory, {layout}", ours, f"{name.split('_')[0]} on arrays", peer, "as fast")


def clean_csv(setting: Setting) -> Iterator[Row]:
    height = 20_000 if setting.quick else 1_000_000
    tables = {"gridded terciles": hindcasts.terciles(28).head(height), "daily stations": hindcasts.gauges(height)}
    for name, table in tables.items():
        table.write_csv(path := setting.scratch / "clean.csv")
        ours, theirs = speed.contest((tv.read_table, path, False), (pl.read_csv, path, False))
        assert_frame_equal(tv.read_table(path), table, check_dtypes=False, check_exact=True)
        work = f"`tv.read_table`, a CSV of {name}, {height:,} rows"
        yield Row(work, ours, "`pl.read_csv`", theirs, "4 times as long", is_slower=True)


ROWS: dict[str, Callable[[Setting], Row | Iterator[Row]]] = {
    "job": partial(one_start, cells=80, target="1.3 times as fast, in 1 GB"),
    "large": partial(one_start, cells=180, target="2 times as fast, in 1.5 GB"),
    "grib": from_grib,
    "weeks": year_of_reforecasts,
    "starts": twelve_starts,
    "report": reports,
    "globe": global_report,
    "align": aligned_rows,
    "crps": crps_in_memory,
    "csv": clean_csv,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--python", default=sys.executable, help="the Python of the timed processes, without Dask")
    parser.add_argument("--quick", action="store_true", help="a trial on small data, whose times mean little")
    parser.add_argument("--data", type=Path, help="keep the downloads in this folder, and use those that are there")
    parser.add_argument("--released", type=Path, help=f"the source of release {RELEASE}; otherwise git is asked")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}. Choose from {', '.join(ROWS)}.")
    print(f"{psutil.cpu_count()} cores, polars {pl.__version__}, numpy {np.__version__}")
    speed.heading("Work", "tableval, s", "GB", "Beside", "s", "GB", "Result", "Target")
    with tempfile.TemporaryDirectory() as scratch:
        data = arguments.data or Path(scratch)
        setting = Setting(data, Path(scratch), arguments.released, arguments.quick, arguments.python)
        for name in arguments.rows:
            rows = ROWS[name](setting)
            for row in [rows] if isinstance(rows, Row) else rows:
                row.show()


if __name__ == "__main__":
    main()
