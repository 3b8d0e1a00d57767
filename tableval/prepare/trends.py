"""Pairs that are aligned already, without their trends."""

from collections.abc import Iterable
from dataclasses import replace
from typing import overload

import polars as pl

from tableval.core.log import collecting
from tableval.model.keys import name_dimensions, without
from tableval.prepare.alignment.aligning import align
from tableval.prepare.alignment.climate import ClimatePlan
from tableval.prepare.alignment.detrending import MADE_WITH_TREND, detrend_pairs
from tableval.prepare.alignment.job import Alignment
from tableval.schema.columns import SYSTEMS, role_of


@overload
def without_trend(pairs: Alignment, years: Iterable[int] | None = None) -> Alignment: ...
@overload
def without_trend(pairs: pl.DataFrame, years: Iterable[int] | None = None) -> pl.DataFrame: ...
def without_trend(pairs: Alignment | pl.DataFrame, years: Iterable[int] | None = None) -> Alignment | pl.DataFrame:
    """What `align(detrend=True)` would have given. A table needs `pred` and `obs`; a job knows its own `years`.

    It tells nothing, since the first alignment has told what there is to tell.
    """
    with collecting():
        if isinstance(pairs, Alignment):
            detrended = detrend_pairs(pairs.pairs, pairs.variables, pairs.climate.climatology.days)
            climate = ClimatePlan.of(detrended, pairs.variables, pairs.climate.choices)
            return replace(pairs, pairs=detrended, climate=climate, told=list(pairs.told))
        amounts = without(pairs, [name for name in pairs.columns if role_of(name) in MADE_WITH_TREND])
        keys = [name for role, name in name_dimensions(amounts).items() if role not in (*SYSTEMS, "member")]
        observed = amounts.select(*keys, "obs").sort("obs", nulls_last=True).unique(keys, keep="first")
        return align(without(amounts, ["obs"]), observed, f="pred", o="obs", years=years, detrend=True, lazy=False)
