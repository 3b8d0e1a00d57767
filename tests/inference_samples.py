"""Small synthetic hindcasts, and the bootstrap done literally: by copying rows and scoring them again."""

import numpy as np
import polars as pl

import tableval as tv
from tableval.inference.draws import Draws, Resampling
from tableval.inference.occasions import Occasions


def hindcast(years=15, stations=4, gaps=False, seed=0, noise=0.3):
    shared, own = np.random.default_rng(0), np.random.default_rng(seed + 1)
    signal = shared.normal(size=years * stations)
    observed = signal + shared.normal(size=len(signal))
    known = signal + noise * own.normal(size=len(signal))
    above = np.clip(np.round(0.33 + 0.2 * known, 1), 0.1, 0.6)
    cases = pl.DataFrame(
        {
            "year": np.repeat(np.arange(1991, 1991 + years), stations),
            "station": np.tile(np.arange(stations), years),
            "below": 0.7 - above,
            "normal": 0.3,
            "above": above,
            "terc_cat": np.digitize(observed, [-0.6, 0.6]) - 1,
            "obs": (observed + 10).round(1),
            "known": known + 10,
            "weight": shared.uniform(0.5, 2, len(signal)),
        }
    )
    cases = cases.filter(own.random(cases.height) > 0.1) if gaps else cases
    rows = cases.join(pl.DataFrame({"member": range(3)}), how="cross", maintain_order="left_right")
    return rows.with_columns(pred=pl.col("known") + own.normal(size=rows.height)).drop("known")


def resampled_years(df, n_resamples, level=0.9, block=1, seed=0):
    """The years that each resample holds."""
    years = df["year"].unique().sort()
    draws = Draws(Resampling.of(block, n_resamples, level, seed), years, Occasions("year"))
    return [np.repeat(years.to_numpy(), row.astype(int)) for counts in draws.counts(7) for row in counts]


def copied_rows(df, resamples):
    """Each resample's rows, with every copy of a year under a new number."""
    copies = [
        (index, year, place) for index, years in enumerate(resamples) for place, year in enumerate(years.tolist())
    ]
    chosen = pl.DataFrame(copies, ["resample", "year", "copy"], orient="row")
    return df.join(chosen, on="year").drop("year").rename({"copy": "year"})


def literal_resamples(df, resamples, scores, by, **options):
    return tv.evaluate(copied_rows(df, resamples), scores, by=["resample", *by], **options)
