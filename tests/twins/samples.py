"""Seeded synthetic tables, from tidy to as untidy as users' tables get."""

from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
import polars as pl

PLACES = [(30.0, -5.0), (30.0, 40.0), (31.5, 60.0)]
TEXTURES = ["tidy", "shuffled", "gappy", "tied", "weighted", "shuffled gappy tied weighted"]
ENSEMBLE_TEXTURES = [*TEXTURES, "ragged", "shuffled gappy tied weighted ragged", "point", "point gappy tied"]
GROUPINGS = [["lon", "lat", "month"], ["month"], []]


@dataclass(frozen=True)
class Sample:
    kind: str
    df: pl.DataFrame
    columns: dict = field(default_factory=dict)


def _keys(texture, rng):
    rows = [(*place, month, year) for place, month, year in product(PLACES, [10, 11], range(2001, 2013))]
    keys = pl.DataFrame(rows, schema=["lon", "lat", "month", "year"], orient="row")
    return keys.with_columns(w=rng.choice([0.1, 0.7, 1.0, 2.5, 4.0], len(keys))) if "weighted" in texture else keys


def _with_holes(df, names, rng):
    """A few nulls, and in real-valued columns a few NaNs."""
    for name in names:
        for hole in [None, float("nan")] if df[name].dtype.is_float() else [None]:
            chosen = pl.Series(rng.random(len(df)) < 0.06 / len(names))
            df = df.with_columns(pl.when(chosen).then(hole).otherwise(pl.col(name)).alias(name))
    return df.filter(rng.random(len(df)) > 0.05)


def _finish(kind, df, texture, rng, **columns):
    if "shuffled" in texture:
        df = df[rng.permutation(len(df))]
    return Sample(kind, df, columns | ({"weights": "w"} if "weighted" in texture else {}))


def _probabilities(texture, rng, count, size):
    chances = rng.dirichlet([1.5] * size, count)
    if "tied" not in texture:
        return chances, (rng.multinomial(10_000 - size, chances) + 1) / 10_000
    # Tenths that differ in their last bit, and land on bin edges, thresholds, zero and one.
    tenths = rng.multinomial(10, chances)
    return chances, np.where(rng.random(tenths.shape) < 0.5, tenths / 10, tenths * 0.1)


@cache
def category_sample(texture="tidy", size=3, uncertain=False):
    rng = np.random.default_rng([size, *texture.encode()])
    df = _keys(texture, rng)
    chances, stated = _probabilities(texture, rng, len(df), size)
    f = ["below", "normal", "above"] if size == 3 else [f"p{size - k}" for k in range(size)]
    df = df.with_columns(**dict(zip(f, stated.T, strict=True)))
    if uncertain:
        o = [f"seen_{name}" for name in f]
        df = df.with_columns(**dict(zip(o, rng.multinomial(4, chances).T / 4, strict=True)))
        columns = {"f": f, "o": o}
    else:
        labels = [-1, 0, 1] if size == 3 else ["dry", "usual", "moist", "wet", "flood"][:size]
        df = df.with_columns(terc_cat=pl.Series([labels[rng.choice(size, p=row)] for row in chances]))
        o, columns = ["terc_cat"], {"f": f, "o": "terc_cat", "categories": labels}
    if "gappy" in texture:
        df = _with_holes(_with_holes(df, f, rng), o, rng)
    return _finish("category", df, texture, rng, **columns)


@cache
def event_sample(texture="tidy"):
    rng = np.random.default_rng(list(texture.encode()))
    df = _keys(texture, rng)
    chances, stated = _probabilities(texture, rng, len(df), 2)
    wet = rng.random(len(df)) < chances[:, 0]
    df = df.with_columns(p=stated[:, 0], rain=np.where(wet, rng.uniform(1, 9, len(df)), rng.choice([0, 0.2], len(df))))
    if "gappy" in texture:
        df = _with_holes(df, ["p", "rain"], rng)
    return _finish("event", df, texture, rng, f="p", o="rain", threshold=0.2)


@cache
def ensemble_sample(texture="tidy"):
    rng = np.random.default_rng(list(texture.encode()))
    df = _keys(texture, rng)
    signal = rng.gamma(3, 1, len(df)) * (1 + df["lat"].abs().to_numpy() / 40) + df["month"].to_numpy() - 10
    df = df.with_columns(signal=signal, obs=signal * rng.gamma(6, 1 / 6, len(df)))
    if "gappy" in texture:
        df = _with_holes(df, ["obs"], rng)
    if "point" not in texture:
        df = df.join(pl.DataFrame({"member": range(1, 6)}), how="cross", maintain_order="left_right")
    df = df.with_columns(pred=df["signal"] * rng.gamma(6, 0.2, len(df))).drop("signal")
    if "tied" in texture:
        df = df.with_columns((pl.col("pred", "obs") / 2).round() * 2)
    if "gappy" in texture:
        df = _with_holes(df, ["pred"], rng)
    if "ragged" in texture:
        df = df.filter(rng.random(len(df)) < 0.55)
    return _finish("ensemble", df, texture, rng)


@cache
def long_record():
    """Observations for the samples' places over more years, which overlap theirs in part and have gaps."""
    rng = np.random.default_rng(5)
    rows = [(*place, month, year) for place, month, year in product(PLACES, [10, 11, 12], range(1990, 2008))]
    df = pl.DataFrame(rows, schema=["lon", "lat", "month", "year"], orient="row")
    df = _with_holes(df.with_columns(obs=rng.gamma(3, 2, len(df)).round()), ["obs"], rng)
    return df[rng.permutation(len(df))]
