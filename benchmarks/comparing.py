"""`compare` of ten synthetic systems on a job, beside one `bootstrap` of the same job.

python benchmarks/comparing.py FOLDER [CELLS]
"""

import shutil
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import copernicus
import netCDF4
import numpy as np
import polars as pl

import tableval as tv

SYSTEMS = 10
GROUPS = {"by lead": ["lead_time"], "by gridpoint and lead": ["lon", "lat", "lead_time"]}


def systems(files: copernicus.Download) -> dict[str, Path]:
    """Each has more noise than the one before. Files that are there already are kept."""
    paths = {f"system {index}": files.folder / f"system_{index}.nc" for index in range(SYSTEMS)}
    for index, path in enumerate(paths.values()):
        if not path.exists():
            with netCDF4.Dataset(shutil.copy(files.hindcast(), path), "a") as file:
                members = file["t2m"]
                members[:] += index / 5 * np.random.default_rng(index).standard_normal(members.shape, np.float32)
    return paths


def timed(work: Callable[[], pl.DataFrame]) -> tuple[float, float, pl.DataFrame]:
    start, used = time.perf_counter(), time.process_time()
    result = work()
    return time.perf_counter() - start, time.process_time() - used, result


def main(folder: str, cells: str = "40") -> None:
    warnings.simplefilter("error", tv.TablevalWarning)
    files = copernicus.download(Path(folder), int(cells))
    job = tv.align(systems(files), files.observations, lazy=True)
    for name, by in GROUPS.items():
        arguments = {"df": job, "scores": ["rpss", "crpss"], "by": [*by, "system"]}
        sides = partial(tv.bootstrap, **arguments), partial(tv.compare, **arguments, baseline="system 0")
        rounds = [[timed(side) for side in sides] for _ in range(2)]
        each, compared = (min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True))

        skill = pl.col("estimate") - pl.col("estimate").first().over(*by, "score")
        expected = each[2].with_columns(skill).filter(pl.col("system") != "system 0")["estimate"]
        np.testing.assert_allclose(compared[2]["difference"], expected, atol=1e-9)
        ratios = f"{compared[0] / each[0]:.2f} times as long, and {compared[1] / each[1]:.2f} in processor time"
        print(f"{name}: compare {compared[0]:.1f} s, bootstrap {each[0]:.1f} s: {ratios}")


if __name__ == "__main__":
    main(*sys.argv[1:])
