"""A job of any size as a small row for each case, whose members are summarised without their bias."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.log import collecting
from tableval.core.progress import track
from tableval.engine.ensembles import summarise_members
from tableval.io.disk import writing_temporary_files
from tableval.io.gridded.storage import ChunkCache
from tableval.model.case_sources import Facts
from tableval.model.columns import (
    IN_HINDCAST,
    IS_SCORED,
    LEADS,
    MODELS,
    PRED_VARIANCE,
    YEARS_LEFT_OUT,
    column,
    find_dimensions,
    find_role,
)
from tableval.model.job import Job
from tableval.prepare import calibrate, exceedance_probability
from tableval.prepare.calibration.cases import mean_and_size, read_members
from tableval.report.forecasts import Forecasts

# What the scores need of a case's members, once the bias is taken out. `pred` is then their mean as it was forecast.
MEMBERS = "summarised members"
_IS_CORRECTED = "bias taken out"


def read_summaries(job: Job, threshold: float | None, folder: Path | None) -> pl.LazyFrame:
    """The cases of several tiles wait in the folder, a file for each lead, so that one lead can be read alone."""
    tiles, leads = job.tiles(job.case_schema.names()), find_dimensions(job.case_schema, LEADS)
    notes, parts = [], []
    for tile in track(tiles, len(tiles), "Aligning"):
        cases, note = tile()
        cases = _summarised(cases, threshold, job.facts)
        notes.append(note)
        if len(tiles) == 1 or folder is None:
            parts.append(cases.lazy())
            continue
        for part in cases.partition_by(leads) if leads and cases.height else [cases]:
            path = folder / f"{len(parts)}.parquet"
            with writing_temporary_files():
                part.write_parquet(path, compression="lz4")
            parts.append(pl.scan_parquet(path, glob=False))
    job.conclude(notes)
    ChunkCache.clear()
    return pl.concat(parts, how="vertical_relaxed")


def without_bias(amounts: Forecasts) -> tuple[Forecasts, bool]:
    """The amounts as their skill is judged, and whether the bias could be taken out for that."""
    table, named = amounts.table, amounts.named
    if MEMBERS in table.columns:
        members = table.with_columns(column(MEMBERS).alias(named["f"]))
        return replace(amounts, table=members), bool(table[_IS_CORRECTED].any())
    corrected = _corrected(table, amounts.facts, named["f"], named["o"], named["mem"])
    return replace(amounts, table=table if corrected is None else table.with_columns(corrected)), corrected is not None


def _summarised(cases: pl.DataFrame, threshold: float | None, facts: Facts) -> pl.DataFrame:
    if cases.schema.get("pred") != pl.Array:
        return cases
    members = read_members(cases)
    cases = cases.with_columns(pl.Series("pred", mean_and_size(members)[0], nan_to_null=True))
    if "obs" not in cases.columns:
        return cases
    corrected = _corrected(cases, facts, "pred", "obs")
    shift = None if corrected is None else (corrected - cases["pred"]).to_numpy()
    summaries = summarise_members(members, cases["obs"].cast(pl.Float64).to_numpy(), shift)
    if threshold is not None and not find_role(cases.columns, "probability"):
        cases = cases.with_columns(probability=_share_above(cases, members, threshold))
    return cases.with_columns(summaries.alias(MEMBERS), pl.lit(corrected is not None).alias(_IS_CORRECTED))


def _share_above(cases: pl.DataFrame, members: np.ndarray, threshold: float) -> pl.Series:
    counts = summarise_members(members, np.full(len(members), float(threshold))).struct.unnest()
    shares = (counts["m"] - counts["below"] - counts["tied"]) / counts["m"]
    if PRED_VARIANCE not in cases.columns:
        return shares
    of_distributions = exceedance_probability(cases, threshold)["probability"]
    return of_distributions.zip_with(cases[PRED_VARIANCE].is_not_null(), shares)


def _corrected(table: pl.DataFrame, facts: Facts, f: str, o: str, mem: str | None = None) -> pl.Series | None:
    """The column `f`, corrected with the other years. None where no series has the years for it, or needs it."""
    if YEARS_LEFT_OUT in table.columns:
        return None
    dimensions = [name for name in find_dimensions(table.columns) if name not in (f, o, mem)]
    roles = {role: column(name) for role, name in (("pred", f), ("obs", o), ("member", mem)) if name}
    if IN_HINDCAST in table.columns:  # it alone gives the bias, and every row is corrected
        roles |= {IN_HINDCAST: pl.col(IN_HINDCAST), IS_SCORED: pl.lit(True)}
    pairs = Job.of_table(table.select(*map(column, dimensions), **roles), facts.climate_days)
    try:
        with collecting():  # the page says what was corrected
            rows = calibrate(pairs, "bias").collect()
    except TablevalError:
        return None
    if rows["pred"].dtype.is_nested():
        return rows["pred"].alias(f)
    if not rows["pred"].count():
        return None
    # A system that is too young to be corrected is still described.
    systems, count = [column(name) for name in find_dimensions(dimensions, MODELS)], pl.col("pred").count()
    is_young = (count.over(systems) if systems else count) == 0
    raw = pl.lit(table[f].cast(pl.Float64, strict=False))
    return rows.select(pl.when(is_young).then(raw).otherwise("pred")).to_series().alias(f)
