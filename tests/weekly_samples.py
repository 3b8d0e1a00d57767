"""Synthetic sub-seasonal forecasts, with weather that persists, spans that overlap and a steep seasonal cycle."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl
from scipy.signal import lfilter

SPANS = {"8-14": (7, 14), "8-21": (7, 21)}  # the first lead of each, and the one after its last
LEADS = np.arange(7, 21)
MEMORY = 0.9  # from one day to the next


@dataclass(frozen=True)
class Weather:
    """Independent stations. Forecasts know the seasonal cycle, and foresee the weather at the correlation `skill`."""

    seed: int
    places: int
    years: int = 12
    skill: float = 0.0
    months: tuple = (11, 12, 1, 2)  # of the starts
    weekdays: tuple = (0, 3)
    cycle: float = 10  # its amplitude, in standard deviations of a day's weather

    @cached_property
    def dates(self):
        first = date(2000, self.months[0], 1)
        return pl.date_range(first, first + timedelta(round(365.25 * self.years) + 29), eager=True)

    @cached_property
    def starts(self):
        dates = self.dates.head(-30)
        return (
            (dates.dt.month().is_in(self.months) & (dates.dt.weekday() - 1).is_in(self.weekdays)).arg_true().to_numpy()
        )

    def path(self, number):
        """Days by places."""
        shocks = np.random.default_rng([self.seed, number]).normal(size=(len(self.dates) + 100, self.places))
        return lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], shocks, axis=0)[100:]

    @cached_property
    def climate(self):
        day = np.arange(len(self.dates)) + self.dates.dt.ordinal_day()[0]
        return self.cycle * np.sin(2 * np.pi * day / 365.25)[:, None]

    @cached_property
    def foreseen(self):
        return self.skill * self.path(0) + np.sqrt(1 - self.skill**2) * self.path(1)

    def table(self, days, **columns):
        """Each column is days by places."""
        keys = {
            "date": self.dates.gather(np.repeat(days, self.places)),
            "station": np.tile(range(self.places), len(days)),
        }
        return pl.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def observed(self):
        return self.table(np.arange(len(self.dates)), obs=self.climate + self.path(0))

    def ensemble(self, members=5, sure=0.8, seed=0):
        """Daily members, which follow the foreseen weather at the correlation `sure`."""
        days = (self.starts[:, None] + LEADS).ravel()
        lead = np.tile(np.repeat(LEADS, self.places), len(self.starts))
        tables = []
        for member in range(members):
            pred = self.climate + sure * self.foreseen + np.sqrt(1 - sure**2) * self.path(2 + seed * members + member)
            tables.append(self.table(days, pred=pred[days]).with_columns(lead_time=lead, member=member))
        return pl.concat(tables)

    def spans(self):
        """The means of the foreseen and the observed weather, paired without tableval."""
        totals = {"pred": self.climate + self.foreseen, "obs": self.climate + self.path(0)}
        totals = {name: np.cumsum(values, axis=0) for name, values in totals.items()}
        tables = []
        for span, (begin, end) in SPANS.items():
            last, before = self.starts + end - 1, self.starts + begin - 1
            means = {name: (total[last] - total[before]) / (end - begin) for name, total in totals.items()}
            tables.append(self.table(self.starts + begin, **means).with_columns(lead_time=begin, days=pl.lit(span)))
        return pl.concat(tables)


def weeks(seed, members=0, **weather):
    """The paired spans of a `Weather`. Any members are scattered about its forecast."""
    table = Weather(seed, **weather).spans()
    if not members:
        return table
    table = table.join(pl.DataFrame({"member": range(members)}), how="cross")
    return table.with_columns(pred=table["pred"] + 0.5 * np.random.default_rng(seed).normal(size=table.height))
