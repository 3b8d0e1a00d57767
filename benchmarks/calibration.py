"""Calibration's skill on synthetic rain, and its time: python benchmarks/calibration.py FOLDER"""

import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
from copernicus import Download, download
from scipy import stats

import tableval as tv

METHODS = (None, "regression", "ranks", "bias", "variance")
RUNS = 3


def timed(files: Download, method: str | None) -> tuple[float, float]:
    """The seconds from the files to the score of each gridpoint and lead, and the mean score."""
    start = time.perf_counter()
    job = tv.align(files.hindcast(), files.observations, lazy=True)
    skill = tv.rpss(tv.calibrate(job, method) if method else job)["rpss"].mean()
    return time.perf_counter() - start, skill


def skewed_rain(correlation: float, places: int = 2000, years: int = 24) -> pl.DataFrame:
    signal, weather = np.random.default_rng(0).standard_normal((2, places * years))
    observed = correlation * signal + np.sqrt(1 - correlation**2) * weather
    pred, obs = (stats.gamma.ppf(stats.norm.cdf(side), 2, scale=50) for side in (signal, observed))
    station, year = np.divmod(np.arange(places * years), years)
    return tv.add_tercile_cat(pl.DataFrame({"station": station, "year": 1993 + year, "pred": pred, "obs": obs}), "obs")


def show_skill() -> None:
    for correlation in (0, 0.3, 0.6):
        pairs = skewed_rain(correlation)
        for method in ("regression", "ranks"):
            calibrated = tv.calibrate(pairs, method)
            print(f"r = {correlation}, {method}: rpss {tv.rpss(calibrated, by=[])['rpss'].item():.3f}")


def main() -> None:
    show_skill()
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
