"""Small synthetic alignments, with missing members, years and observations."""

import itertools

import numpy as np
import polars as pl

import tableval as tv

KINDS = ("grid", "stations", "systems")


def planned(kind):
    random = np.random.default_rng(KINDS.index(kind))
    if kind == "stations":
        places = pl.DataFrame({"station": [f"s{number}" for number in range(6)]})
    else:
        places = pl.DataFrame(list(itertools.product([36.5, 37.5, 38.5], [0.5, 20.5])), ["lon", "lat"], orient="row")
    times = pl.DataFrame(list(itertools.product(range(2000, 2014), [10, 11])), ["year", "month"], orient="row")
    cases = places.with_columns(elevation=random.uniform(1, 900, places.height)).join(times, how="cross")
    cases = cases.sort(pl.all()).with_columns(obs=random.gamma(4, 10, cases.height))

    def forecast(members, first_year):
        rows = cases.filter(pl.col("year") >= first_year).join(pl.DataFrame({"member": range(members)}), how="cross")
        rows = rows.sort(pl.all()).with_columns(lead_time=pl.col("month") - 9)
        rows = rows.with_columns(pred=pl.col("obs") / 2 + random.gamma(2, 10, rows.height)).drop("obs", "elevation")
        return rows.filter(random.random(rows.height) > 0.1)

    systems = {"a": forecast(5, 2000), "b": forecast(7, 2001), "c": forecast(4, 2000)}
    observed = cases.with_columns(pl.when(pl.Series(random.random(cases.height) > 0.04)).then("obs"))
    return tv.align(systems if kind == "systems" else systems["a"], observed, lazy=True)
