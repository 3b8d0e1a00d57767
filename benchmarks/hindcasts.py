"""The synthetic tables that the benchmarks run on: T has terciles, and E an ensemble."""

from pathlib import Path

import numpy as np
import polars as pl

LONGITUDES, LATITUDES, YEARS, MEMBERS = 120, 100, 30, 25


def _keys(**axes: np.ndarray) -> pl.DataFrame:
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return pl.DataFrame({name: grid.ravel() for name, grid in zip(axes, grids, strict=True)})


def _grid(longitudes: int) -> dict[str, np.ndarray]:
    return {"lon": 20.25 + 0.5 * np.arange(longitudes), "lat": -24.75 + 0.5 * np.arange(LATITUDES)}


def terciles(longitudes: int = LONGITUDES, months: int = 12) -> pl.DataFrame:
    random = np.random.default_rng(0)
    keys = _keys(**_grid(longitudes), month=np.arange(1, months + 1), year=np.arange(1991, 1991 + YEARS))
    chances = random.dirichlet([6, 6, 6], keys.height)
    counts = random.multinomial(MEMBERS, chances)
    observed = (random.random((keys.height, 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1) - 1
    return keys.with_columns(
        **dict(zip(["below", "normal", "above"], counts.T / MEMBERS, strict=True)), terc_cat=observed
    )


def ensemble(longitudes: int = LONGITUDES, month: int = 1) -> pl.DataFrame:
    random = np.random.default_rng(month)
    keys = _keys(**_grid(longitudes), year=np.arange(1991, 1991 + YEARS), member=np.arange(1, MEMBERS + 1))
    signal = random.gamma(4, 20, keys.height // MEMBERS)
    observed = signal * random.gamma(6, 1 / 6, len(signal))
    members = np.repeat(signal, MEMBERS) * random.gamma(6, 1 / 6, keys.height)
    return keys.with_columns(month=pl.lit(month), pred=members, obs=np.repeat(observed, MEMBERS))


def gauges(rows: int, days: int = 10_000) -> pl.DataFrame:
    """Daily rainfall, station after station."""
    number = pl.int_range(rows)
    rain = np.random.default_rng(0).gamma(0.5, 8, rows).round(1)
    return pl.select(station=pl.format("Gauge {}", number // days), date=(number % days).cast(pl.Date), obs=rain)


def as_found(table: pl.DataFrame) -> pl.DataFrame:
    """As a NetCDF file would give it: time first and north to south, with a sea and some years missing."""
    sea = (pl.col("lon") - 50) ** 2 + pl.col("lat") ** 2 < 300
    gap = (pl.col("year") == 2003) | ((pl.col("year") < 1994) & (pl.col("lat") > 10))
    order = [name for name in ("year", "month", "member", "lat", "lon") if name in table.columns]
    kept = table.filter(~sea & ~gap).sort(order, descending=[name == "lat" for name in order])
    return kept.select(*order, pl.exclude(order))


MAKERS = {
    "T": terciles,
    "T shuffled": lambda: terciles().sample(fraction=1, shuffle=True, seed=0),
    "T as found": lambda: as_found(terciles()),
    "T one month": lambda: terciles(months=1),
    "E": lambda: ensemble().drop("month"),
    "E as found": lambda: as_found(ensemble().drop("month")),
}


def file_of(name: str, folder: Path) -> Path:
    path = folder / f"{name.replace(' ', '_')}.parquet"
    if not path.exists():
        MAKERS[name]().write_parquet(path)
    return path


def folder_of_ensembles(files: int, folder: Path) -> Path:
    """E for so many months, a file each."""
    path = folder / f"E_times_{files}"
    path.mkdir(exist_ok=True)
    for month in range(1, files + 1):
        if not (path / f"{month}.parquet").exists():
            ensemble(month=month).write_parquet(path / f"{month}.parquet")
    return path
