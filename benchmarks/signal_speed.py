"""What signal_test costs beside rpss, on a synthetic download.

python -m benchmarks.signal_speed FOLDER [--side 80]
"""

import argparse
import timeit
from functools import partial
from pathlib import Path

import tableval as tv
from benchmarks.copernicus import download

GROUPS = {"each place": None, "each lead's field": ["lead_time"], "each place, leads pooled": ["lon", "lat"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the synthetic files are kept")
    parser.add_argument("--side", type=int, default=80)
    asked = parser.parse_args()
    files = download(asked.folder, asked.side)
    job = tv.align(files.hindcasts, files.observations, lazy=True)
    print("| Groups | `rpss` | `signal_test` |\n|---|---|---|")
    for name, by in GROUPS.items():
        best = (min(timeit.repeat(partial(run, job, by=by), number=1, repeat=3)) for run in (tv.rpss, tv.signal_test))
        print(f"| {name} | {' | '.join(f'{seconds:.2f} s' for seconds in best)} |", flush=True)


if __name__ == "__main__":
    main()
