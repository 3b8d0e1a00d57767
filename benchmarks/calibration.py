"""Time calibrating a synthetic download against scoring it: python benchmarks/calibration.py FOLDER"""

import sys
import time
from pathlib import Path

from copernicus import Download, download

import tableval as tv

METHODS = (None, "regression", "bias", "variance")
RUNS = 3


def timed(files: Download, method: str | None) -> tuple[float, float]:
    """The seconds from the files to the score of each gridpoint and lead, and the mean score."""
    start = time.perf_counter()
    job = tv.align(files.hindcast(), files.observations, lazy=True)
    skill = tv.rpss(tv.calibrate(job, method) if method else job)["rpss"].mean()
    return time.perf_counter() - start, skill


def main() -> None:
    folder = Path(sys.argv[1])
    small, files = download(folder, 40), download(folder, 80)
    timed(small, "regression")  # so that no run pays for the imports
    runs = [{method: timed(files, method) for method in METHODS} for _ in range(RUNS)]
    best = {method: min(run[method] for run in runs) for method in METHODS}
    for method, (seconds, skill) in best.items():
        added = f", adds {seconds / best[None][0] - 1:.2f} of the time of scoring" if method else ""
        print(f"{method or 'raw'}: {seconds:.2f} s, mean rpss {skill:.3f}{added}")


if __name__ == "__main__":
    main()
