"""A job of any size as a small row for each case, whose members are summarised without their bias."""

from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.log import collecting
from tableval.core.progress import track
from tableval.engine.ensembles import summarise_members
from tableval.io.disk import writing_temporary_files
from tableval.io.gridded.storage import ChunkCache
from tableval.model.job import Job
from tableval.prepare import calibrate, exceedance_probability
from tableval.prepare.calibration.cases import mean_and_size, read_members
from tableval.schema.columns import (
    IN_HINDCAST,
    IS_SCORED,
    MODELS,
    PRED_VARIANCE,
    YEARS_LEFT_OUT,
    column,
    find_dimensions,
    find_role,
)

# What the scores need of a case's members, once the bias is taken out. `pred` is then their mean as it was forecast.
MEMBERS = "summarised members"
IS_CORRECTED = "bias taken out"


def read_cases(job: Job, threshold: float | None, folder: Path | None) -> pl.LazyFrame:
    """The cases of several tiles wait in the folder, a file for each lead, so that one lead can be read alone."""
    tiles, notes, parts = job.tiles(job.case_schema.names()), [], []
    leads = find_dimensions(job.case_schema, ["lead_time"])
    for tile in track(tiles, len(tiles), "Aligning"):
        cases, note = tile()
        cases = _without_members(cases, threshold)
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


def _without_members(cases: pl.DataFrame, threshold: float | None) -> pl.DataFrame:
    if cases.schema.get("pred") != pl.Array:
        return cases
    members = read_members(cases)
    cases = cases.with_columns(pl.Series("pred", mean_and_size(members)[0], nan_to_null=True))
    if "obs" not in cases.columns:
        return cases
    corrected = without_bias(cases, "pred", "obs")
    shift = None if corrected is None else (corrected - cases["pred"]).to_numpy()
    summaries = summarise_members(members, cases["obs"].cast(pl.Float64).to_numpy(), shift)
    if threshold is not None and not find_role(cases.columns, "probability"):
        cases = cases.with_columns(probability=_share_above(cases, members, threshold))
    return cases.with_columns(summaries.alias(MEMBERS), pl.lit(corrected is not None).alias(IS_CORRECTED))


def _share_above(cases: pl.DataFrame, members: np.ndarray, threshold: float) -> pl.Series:
    counts = summarise_members(members, np.full(len(members), float(threshold))).struct.unnest()
    shares = (counts["m"] - counts["below"] - counts["tied"]) / counts["m"]
    if PRED_VARIANCE not in cases.columns:
        return shares
    return exceedance_probability(cases, threshold)["probability"].zip_with(cases[PRED_VARIANCE].is_not_null(), shares)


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
