"""Write tableval/datasets/synthetic_hindcast.parquet. No number in it was observed or forecast.

Each month's rainfall is a rising function of a smooth normal field. The forecast knows a share of that field which
varies by place, and is a little too sure of it.
"""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter
from scipy.stats import gamma, norm

from tableval.prepare.areas.regions import restrict_to_country

TARGET = Path(__file__).parent.parent / "tableval" / "datasets" / "synthetic_hindcast.parquet"
SEED = 1991
YEARS, MONTHS, MEMBERS = np.arange(1991, 2021), (10, 11), 10
LON, LAT = np.meshgrid(np.arange(21.5, 52), np.arange(-11.5, 23))


def hill(lon: float, lat: float, width: float) -> np.ndarray:
    return np.exp(-((LON - lon) ** 2 + (LAT - lat) ** 2) / (2 * width**2))


def smooth_fields(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Standard normal fields, correlated over a few hundred kilometres."""
    margin, width = 8, 2.0
    noise = rng.standard_normal((*shape, LON.shape[0] + 2 * margin, LON.shape[1] + 2 * margin))
    smooth = gaussian_filter(noise, width, axes=(-2, -1))[..., margin:-margin, margin:-margin]
    return smooth * 2 * width * np.sqrt(np.pi)


def rainfall(field: np.ndarray, month: int) -> np.ndarray:
    """Millimetres. The rain belt moves south, and the desert north of it is dry in most years."""
    belt = np.exp(-(((LAT - (3 if month == 10 else -2)) / 10) ** 2))
    mean = 4 + belt * (70 + 110 * hill(31, 0, 5) + 50 * hill(37, 7, 3))
    dry_share = 0.85 / (1 + np.exp(17.5 - LAT))
    shape = 1.2 + 4 * belt
    wetness = np.clip((norm.cdf(field) - dry_share) / (1 - dry_share), 0, 1 - 1e-9)
    return gamma.ppf(wetness, shape, scale=mean / shape).round(1)


def tercile_category(observed: np.ndarray) -> np.ndarray:
    lower, upper = np.quantile(observed, [1 / 3, 2 / 3], axis=0).round(9)
    category = (observed > upper).astype(float) - (observed < lower)
    exists = np.all([(category == value).any(axis=0) for value in (-1, 0, 1)], axis=0)
    return np.where(exists, category, np.nan)


def one_month(rng: np.random.Generator, month: int, ocean: np.ndarray) -> pl.DataFrame:
    skill = np.clip((0.75 if month == 10 else 0.85) * hill(41, 0, 10) + 0.25 * hill(33, -5, 5) - 0.08, 0, 0.8)
    signal = 0.5 * ocean[:, None, None] + np.sqrt(0.75) * smooth_fields(rng, len(YEARS))
    observed = rainfall(skill * signal + np.sqrt(1 - skill**2) * smooth_fields(rng, len(YEARS)), month)

    believed = 0.2 + 0.8 * skill
    centre, spread = believed * signal, np.sqrt(1 - believed**2)
    members = rainfall(centre + spread * smooth_fields(rng, MEMBERS, len(YEARS)), month)
    # Whole percent, never zero, so that the ignorance score is finite.
    below, above = (np.clip(norm.cdf((norm.ppf(1 / 3) + s * centre) / spread).round(2), 0.01, 0.97) for s in (-1, 1))
    columns = {
        "lon": LON,
        "lat": LAT,
        "year": YEARS[:, None, None],
        "month": month,
        "member": np.arange(1, MEMBERS + 1)[:, None, None, None],
        "pred": (members * (1 + 0.2 * hill(37, 8, 4))).round(1),  # too wet over the highlands
        "obs": observed,
        "below": below,
        "normal": (1 - below - above).round(2),
        "above": above,
        "terc_cat": tercile_category(observed),
    }
    return pl.DataFrame({name: np.broadcast_to(values, members.shape).ravel() for name, values in columns.items()})


def main() -> None:
    rng = np.random.default_rng(SEED)
    ocean = rng.standard_normal(len(YEARS))  # one driver a year for the whole region, as El Niño is
    table = pl.concat(one_month(rng, month, (ocean - ocean.mean()) / ocean.std()) for month in MONTHS)
    (
        restrict_to_country(table, "GHA")
        .with_columns(pl.col("year", "month", "member", "terc_cat").fill_nan(None).cast(pl.Int32))
        .sort("lon", "lat", "year", "month", "member")
        .write_parquet(TARGET, compression_level=22, row_group_size=table.height)
    )


if __name__ == "__main__":
    main()
