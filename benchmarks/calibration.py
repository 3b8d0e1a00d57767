"""Time calibrating a synthetic download against scoring it: python benchmarks/calibration.py FOLDER"""

import sys
import time
from pathlib import Path

from copernicus import download

import tableval as tv

if __name__ == "__main__":
    files = download(Path(sys.argv[1]), 80)
    times = {}
    for method in (None, "regression", "bias", "variance"):
        start = time.perf_counter()
        job = tv.align(files.hindcast(), files.observations, lazy=True)
        skill = tv.rpss(tv.calibrate(job, method) if method else job, by=[])["rpss"].item()
        times[method] = time.perf_counter() - start
        added = times[method] / times[None] - 1
        print(f"{method or 'raw'}: {times[method]:.2f} s, rpss {skill:.3f}, adds {added:.2f} of scoring", flush=True)
