"""Forecast amounts without each place's mean bias, which any user would take out first."""

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.log import collecting
from tableval.prepare import calibrate
from tableval.schema.columns import IN_HINDCAST, IS_SCORED, MODELS, YEARS_LEFT_OUT, column, find_dimensions


def without_bias(table: pl.DataFrame, f: str, o: str, mem: str | None = None) -> pl.Series | None:
    """The column `f`, corrected with the other years. None where no series has the years for it, or needs it."""
    if YEARS_LEFT_OUT in table.columns:
        return None
    dimensions = [name for name in find_dimensions(table.columns) if name not in (f, o, mem)]
    roles = {role: column(name) for role, name in (("pred", f), ("obs", o), ("member", mem)) if name}
    if IN_HINDCAST in table.columns:  # it alone gives the bias, and every row is corrected
        roles |= {IN_HINDCAST: pl.col(IN_HINDCAST), IS_SCORED: pl.lit(True)}
    try:
        with collecting():  # the page says what was corrected
            rows = calibrate(table.select(*map(column, dimensions), **roles), "bias")
    except TablevalError:
        return None
    if rows["pred"].dtype.is_nested() or not rows["pred"].count():
        return rows["pred"].alias(f) if rows["pred"].dtype.is_nested() else None
    # A system that is too young to be corrected is still described.
    systems, corrected = [column(name) for name in find_dimensions(dimensions, MODELS)], pl.col("pred")
    is_young = (corrected.count().over(systems) if systems else corrected.count()) == 0
    raw = pl.lit(table[f].cast(pl.Float64, strict=False))
    return rows.select(pl.when(is_young).then(raw).otherwise(corrected)).to_series().alias(f)
