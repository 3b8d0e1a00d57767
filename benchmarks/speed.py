"""tableval beside its peers, on synthetic hindcasts: makes the data, checks that answers agree, prints the ratios.

    python benchmarks/speed.py [peers] [reading] [scaling] [memory] [--data FOLDER]

Contestants take turns, two to ten of them, and each one's best time counts.
"""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import hindcasts
import numpy as np
import polars as pl
import psutil

import tableval as tv

POINT = ["lon", "lat", "month"]
FIVE = ["mbs", "rpss", "igss", "eir", "hss"]
FEWEST_ROUNDS, MOST_ROUNDS, MOST_SECONDS = 2, 10, 20
MOST_RESULT_ROWS = 200_000


@dataclass(frozen=True)
class Run:
    after_pause: float
    seconds: float
    gigabytes: float
    result: Any


@dataclass(frozen=True)
class Race:
    work: str
    data: str
    ours: Callable[[Any], pl.DataFrame]
    column: str
    peers: tuple[str, ...]
    target: float | None
    tolerance: float = 1e-9


_RPSS = (tv.rpss, "rpss", ("xskillscore_rpss",))
_CRPS = (tv.crps, "crps", ("xskillscore_crps", "scoringrules_crps"))
RACES = [
    Race("rpss", "T", *_RPSS, 5),
    Race("rpss", "T as found", *_RPSS, None),
    Race("rocs", "T", partial(tv.rocs, by=POINT), "rocs_above", ("xskillscore_rocs",), 20),
    Race("crps", "E", *_CRPS, 2.5),
    Race("crps", "E as found", *_CRPS, None),
    Race("crpss", "E", tv.crpss, "crpss", ("xskillscore_crpss", "scoringrules_crpss"), 3),
    # The draws differ, and our intervals are a little wider, so the lower ends agree only roughly.
    Race(
        "bootstrap", "T one month", partial(tv.bootstrap, scores="mbs"), "lower", ("xskillscore_bootstrap",), 20, 0.05
    ),
]


def best_times(*timers: Callable[[], float], most_seconds: float = MOST_SECONDS) -> list[list[float]]:
    """Turn about, so that a machine that is busy for a while slows all alike. A turn is two runs: one after the
    pause, in which polars has given its memory back, and one warm. Each timer's best of either is returned."""
    rounds: list[list[list[float]]] = []
    while len(rounds) < FEWEST_ROUNDS or (np.sum(rounds) < most_seconds and len(rounds) < MOST_ROUNDS):
        rounds.append([[timer(), timer()] for timer in timers])
    return np.min(rounds, axis=0).tolist()


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_gigabytes(pid: int | None = None) -> float:
    """Of one process alone, by default this one: on Linux, getrusage would start from its parent's peak."""
    if sys.platform == "linux":
        return int(Path(f"/proc/{pid or 'self'}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    memory = psutil.Process(pid).memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 1e9


class Contestant:
    """Lives in a process of its own, so that its peak memory is its own."""

    work: Callable[[], Any]

    @classmethod
    def enter(cls, score: Callable[[Any], Any] | str, path: Path, ready: bool) -> None:
        """To score the file, or what has been loaded from it. A peer goes by its name."""
        load: Callable[[Path], Any] = pl.read_parquet if ready else Path
        if isinstance(score, str):
            import peers

            score, load = getattr(peers, score), peers.load
        cls.work = partial(score, load(path)) if ready else lambda: score(load(path))

    @classmethod
    def time(cls) -> float:
        return timed(cls.work)

    @classmethod
    def finish(cls) -> tuple[float, pl.DataFrame]:
        result, peak = cls.work(), peak_gigabytes()
        if not isinstance(result, pl.DataFrame):
            result = pl.from_pandas(result.to_dataframe("theirs").reset_index()).drop_nulls("theirs")
        return peak, result.head(MOST_RESULT_ROWS)


def contest(*entries: tuple[Callable[[Any], Any] | str, Path, bool]) -> list[Run]:
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        processes = [stack.enter_context(ProcessPoolExecutor(1, spawn, Contestant.enter, entry)) for entry in entries]
        times = best_times(*(lambda process=process: process.submit(Contestant.time).result() for process in processes))
        ends = [process.submit(Contestant.finish).result() for process in processes]
    return [Run(*seconds, *end) for seconds, end in zip(times, ends, strict=True)]


def check_agreement(race: Race, ours: pl.DataFrame, theirs: pl.DataFrame) -> None:
    keys = [name for name in POINT if name in ours.columns]
    both = ours.drop_nulls(race.column).join(theirs, on=keys, how="left")
    gap = np.abs((both[race.column] - both["theirs"]).to_numpy()).max()
    if not gap <= race.tolerance:
        raise SystemExit(f"{race.work} on {race.data}: the answers differ by up to {gap}")


def row(*cells: Any) -> None:
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def against_peers(folder: Path) -> None:
    for ready in (False, True):
        work = "Work, data in memory" if ready else "Work, from the file"
        heading(work, "tableval, s", "GB", "Faster peer", "Peer, s", "GB", "Times as fast", "Target", "After a pause")
        for race in RACES:
            if ready and (race.target is None or race.work == "bootstrap"):
                continue
            path = hindcasts.file_of(race.data, folder)
            ours, *peers = contest(*((score, path, ready) for score in (race.ours, *race.peers)))
            for peer in peers:
                check_agreement(race, ours.result, peer.result)
            peer = min(peers, key=lambda run: run.seconds)
            name = race.peers[[run is peer for run in peers].index(True)].split("_")[0]
            target = "none" if ready or race.target is None else str(race.target)
            measures = (ours.seconds, ours.gigabytes, name, peer.seconds, peer.gigabytes, peer.seconds / ours.seconds)
            row(
                f"{race.data}: {race.work}", *measures, target, min(run.after_pause for run in peers) / ours.after_pause
            )


def against_itself(folder: Path) -> None:
    heading("Work", "s", "GB", "Beside", "s", "Times as long", "Target")
    for work, score, data, beside, other, other_data, target in [
        ("five scores", partial(tv.evaluate, scores=FIVE), "T", "pl.read_parquet", pl.read_parquet, "T", "4"),
        ("rpss", tv.rpss, "T shuffled", "in order", tv.rpss, "T", "3"),
    ]:
        path, other_path = (hindcasts.file_of(name, folder) for name in (data, other_data))
        ours, base = contest((score, path, False), (other, other_path, False))
        row(f"{data}: {work}", ours.seconds, ours.gigabytes, beside, base.seconds, ours.seconds / base.seconds, target)


def scaling(folder: Path) -> None:
    """Every score and table, per gridpoint and pooled, on a tenth of T or E and on the whole."""
    profits = {"hit": -2, "miss": -5, "false_alarm": -1, "correct_negative": 0}
    options: dict[str, dict] = {"wilson": {"window": 10}, "cost_table": profits}
    of_ensembles = {*tv.list_scores().filter(kind="ensemble")["name"], "rank_table", "crps_decomposition"}
    of_ensembles.add("association_table")
    files = {}
    for name in ("T", "E"):
        whole = hindcasts.file_of(name, folder)
        table = pl.read_parquet(whole)
        table.head(table.height // 10).write_parquet(tenth := folder / f"{name}_tenth.parquet")
        files[name] = (tenth, whole)
    heading("Ten times the rows (target 13)", "Per gridpoint, s", "Times as long", "Pooled, s", "Times as long")
    for name in [*tv.list_scores()["name"], *tv.diagnostics.__all__]:
        cells = []
        for by in (["lon", "lat"], []):
            function = partial(getattr(tv, name), by=by, **options.get(name, {}))
            timers = (partial(timed, partial(function, path)) for path in files["E" if name in of_ensembles else "T"])
            (_, small), (_, large) = best_times(*timers, most_seconds=0)
            cells += [large, large / small]
        row(name, *cells)


def memory(folder: Path) -> None:
    heading("tableval score -s crps,crpss", "Million rows", "s", "Peak GB (target 2)")
    for files in (2, 5, 10):
        path = hindcasts.folder_of_ensembles(files, folder)
        for by in ("lon,lat,month", "none"):
            command = ["score", str(path), "-s", "crps,crpss", "--by", by, "-o", str(folder / "scores.parquet")]
            start, peak = time.perf_counter(), 0
            with psutil.Popen([sys.executable, "-m", "tableval", *command], stderr=subprocess.PIPE) as process:
                while process.poll() is None:
                    peak = max(peak, process.memory_info().rss)
                    time.sleep(0.005)
                if process.returncode:
                    raise SystemExit(process.stderr.read().decode())
            row(f"{files} files of E, --by {by}", 9 * files, time.perf_counter() - start, peak / 1e9)


def main() -> None:
    sections = {"peers": against_peers, "reading": against_itself, "scaling": scaling, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", default=list(sections), help=f"any of {', '.join(sections)}")
    parser.add_argument("--data", type=Path, help="keep the data in this folder")
    arguments = parser.parse_args()
    print(f"{psutil.cpu_count()} cores, polars {pl.__version__}, numpy {np.__version__}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.data or Path(temporary)
        folder.mkdir(exist_ok=True)
        for section in arguments.sections:
            sections[section](folder)


if __name__ == "__main__":
    main()
