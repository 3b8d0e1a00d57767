"""Pairs that are aligned already, without their trends."""

from collections.abc import Iterable
from dataclasses import replace
from typing import overload

import polars as pl

from tableval.core.log import collecting
from tableval.model.columns import SYSTEMS, TERCILES, find_categories
from tableval.model.job import Job
from tableval.model.keys import name_dimensions, without
from tableval.prepare.alignment.aligning import align
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.alignment.climate import ClimatePlan
from tableval.prepare.alignment.detrending import detrend_pairs, made_with_trend


@overload
def without_trend(pairs: Job, years: Iterable[int] | None = None) -> Job: ...
@overload
def without_trend(pairs: pl.DataFrame, years: Iterable[int] | None = None) -> pl.DataFrame: ...
def without_trend(pairs: Job | pl.DataFrame, years: Iterable[int] | None = None) -> Job | pl.DataFrame:
    """What `align(detrend=True)` would have given. A table needs `pred` and `obs`; a job knows its own `years`.

    It gives no messages, since the first alignment has given them.
    """
    with collecting():
        if isinstance(pairs, Job):
            source = pairs.source
            assert isinstance(source, Alignment)
            detrended = detrend_pairs(source.pairs, source.contents, source.climate.climatology.days)
            climate = ClimatePlan.of(detrended, source.contents, source.climate.choices)
            return pairs.with_source(replace(source, pairs=detrended, climate=climate))
        amounts = without(pairs, made_with_trend(pairs.columns))
        keys = [name for role, name in name_dimensions(amounts).items() if role not in (*SYSTEMS, "member")]
        observed = amounts.select(*keys, "obs").sort("obs", nulls_last=True).unique(keys, keep="first")
        count = len(find_categories(pairs.columns) or TERCILES)
        return align(
            without(amounts, ["obs"]), observed, f="pred", o="obs", years=years, n_categories=count, detrend=True
        )
