"""Synthetic hindcasts whose skill and overconfidence are known."""

import numpy as np
import polars as pl

TERCILES = ["below", "normal", "above"]


def hindcast(seed=0, places=3, years=24, members=5, correlation=0.6, spread=0.4, level=0.0):
    """The members are too warm by 2, and too sure wherever `spread` is below sqrt(1 - correlation**2)."""
    rng = np.random.default_rng(seed)
    signal, weather = rng.standard_normal((2, places, years, 1))
    observed = level + correlation * signal + np.sqrt(1 - correlation**2) * weather
    forecast = level + 2 + signal + spread * rng.standard_normal((places, years, members))
    place, year, member = np.indices(forecast.shape).reshape(3, -1)
    return pl.DataFrame(
        {
            "lon": 36.0 + place % 30 / 10,
            "lat": place // 30 / 10,
            "year": 1993 + year,
            "month": 10,
            "member": member,
            "pred": forecast.ravel(),
            "obs": observed[place, year, 0],
        }
    )


def sides(table):
    return table.drop("obs"), table.filter(member=0).select("lon", "lat", "year", "month", "obs")
