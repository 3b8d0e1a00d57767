"""Synthetic weekly forecasts, with weather that persists, spans that overlap and a steep seasonal cycle."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy.signal import lfilter

SPANS = {"8-14": (7, 14), "8-21": (7, 21)}
MEMORY = 0.9  # from one day to the next


def weather(random, days, places):
    shocks = random.normal(size=(days + 100, places)) * np.sqrt(1 - MEMORY**2)
    return lfilter([1], [1, -MEMORY], shocks, axis=0)[100:]


def weeks(seed, places=50, years=12, skill=0.0, months=(11, 12, 1, 2), weekdays=(0, 3), cycle=10, members=0):
    """Independent stations. Forecasts know the seasonal cycle, and their daily weather correlates at `skill`."""
    random = np.random.default_rng(seed)
    first = date(2000, months[0], 1)
    days = [first + timedelta(day) for day in range(round(365.25 * years) + 30)]
    climate = cycle * np.sin(2 * np.pi * (np.arange(len(days)) + first.timetuple().tm_yday) / 365.25)[:, None]
    real, imagined = (weather(random, len(days), places) for _ in range(2))
    observed = np.cumsum(climate + real, axis=0)
    forecast = np.cumsum(climate + skill * real + np.sqrt(1 - skill**2) * imagined, axis=0)
    starts = np.array([n for n, day in enumerate(days[:-30]) if day.month in months and day.weekday() in weekdays])

    tables = []
    for span, (begin, end) in SPANS.items():
        obs, pred = (
            (total[starts + end - 1] - total[starts + begin - 1]) / (end - begin) for total in (observed, forecast)
        )
        dates = pl.Series([days[start + begin] for start in starts]).gather(np.repeat(np.arange(len(starts)), places))
        columns = {"station": np.tile(np.arange(places), len(starts)), "date": dates, "lead_time": begin, "days": span}
        tables.append(pl.DataFrame(columns | {"pred": pred.ravel(), "obs": obs.ravel()}))
    table = pl.concat(tables)
    if not members:
        return table
    table = table.join(pl.DataFrame({"member": range(members)}), how="cross")
    return table.with_columns(pred=table["pred"] + 0.5 * random.normal(size=table.height))
