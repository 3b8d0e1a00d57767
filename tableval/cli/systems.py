"""The files of `tableval compare`, one for each system, as one table or job."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from tableval.cli.calibrating import before_calibrating, calibrated
from tableval.cli.flag_values import FlagValues
from tableval.cli.flags import CALIBRATING, REGIONS
from tableval.cli.inputs import Cases, Frame, load, open_forecast, pair
from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import collecting, log_step
from tableval.engine.options import Options
from tableval.engine.probabilities import Categories, SingleEvent
from tableval.io.opening import as_frame, open_job
from tableval.io.sources import Source
from tableval.model.cube import Cube
from tableval.model.job import Job
from tableval.prepare.areas.zones.reading import holds_zones
from tableval.schema.columns import DIMENSIONS, MODELS, SYSTEMS, TERCILES, column, find_dimensions, find_role, role_of
from tableval.scores.scoring import prepare_scores

_PROBABILITIES = (*TERCILES, "probability")
_READING_SYSTEM = Text("Reading {file}")


def load_systems(files: Sequence[str], scores: Sequence[str], flags: FlagValues) -> tuple[Cases, FlagValues]:
    """A file that does not name its system gives its own name."""
    if flags.only(*CALIBRATING):
        return calibrated(*load_systems(files, scores, before_calibrating(flags)), flags)
    if len(files) == 1:
        return load(files, flags)
    between, names = flags.get("between", "system"), _system_names(files)
    opened = [open_forecast([file], flags) for file in files] if "obs" in flags else []
    if opened and _can_be_paired_together([source for own in opened for source in own], between, flags):
        named = [
            _named_source(source, between, name) for own, name in zip(opened, names, strict=True) for source in own
        ]
        return pair(named, flags)
    tables = []
    if years := _shared_reference(opened, flags):
        flags = flags.updated(years=years)
    for number, (file, name) in enumerate(zip(files, names, strict=True)):
        log_step(_READING_SYSTEM, file=file)
        cases, left = (
            pair(opened[number], _for_system(opened[number], opened, flags)) if opened else load([file], flags)
        )
        table = cases if isinstance(cases, pl.LazyFrame) else as_frame(cases)
        tables.append(_named(_as_fractions(table, scores, left).lazy(), between, name))
    whole = pl.concat(tables, how="diagonal_relaxed")
    return _with_zones_shared(whole, between) if sum(map(_is_zoned, opened)) == 1 else whole, left


def _is_zoned(sources: Sequence[Source]) -> bool:
    return any(holds_zones(source.data) for source in sources)


def _for_system(own: list[Source], opened: Sequence[list[Source]], flags: FlagValues) -> FlagValues:
    """Beside an outlook by zones, -f and --classes are for that alone."""
    return flags.without("f", "classes") if any(map(_is_zoned, opened)) and not _is_zoned(own) else flags


def _with_zones_shared(table: pl.LazyFrame, between: str) -> pl.LazyFrame:
    """The other systems' cases lie in the outlook's zones too, so that they can be compared zone by zone."""
    case = [name for name in find_dimensions(open_job(table).columns) if role_of(name) not in (*SYSTEMS, "region")]
    zone = pl.col("region").drop_nulls().first().over(column(name) for name in case if name != between)
    return table.with_columns(region=zone)


def _can_be_paired_together(sources: Sequence[Source], between: str, flags: FlagValues) -> bool:
    """One job holds forecasts of one kind, on one scale, and no labels but the dimensions."""
    if _is_zoned(sources):
        return role_of(between) in MODELS and all(holds_zones(source.data) for source in sources)
    kinds = {frozenset(map(role_of, source.columns)) & {"member", *_PROBABILITIES} for source in sources}
    if len(kinds) > 1 or role_of(between) not in MODELS:
        return False
    if any(role_of(name) not in DIMENSIONS for name in (*flags.get("by", ()), *flags.get("pool", ()))):
        return False
    kind = kinds.pop()
    if kind & set(_PROBABILITIES):
        # Readers turn tercile percentages into fractions, except where the table stays on disk.
        return "probability" not in kind and not any(isinstance(source.data, pl.LazyFrame) for source in sources)
    # A column that is named by hand may hold probabilities, unless it has members.
    return "f" not in flags or "member" in kind or "mem" in flags


def _shared_reference(opened: Sequence[list[Source]], flags: FlagValues) -> list[int]:
    """The years of all ensembles, so that systems that are paired one by one still meet the same observed terciles."""
    with collecting():  # they are told when they are paired in earnest
        jobs = [
            pair(forecast, _for_system(forecast, opened, flags).without("by", "pool", *REGIONS))[0]
            for forecast in opened
        ]
    held = [
        set(job.distinct([year]).to_series().drop_nulls())
        for job in jobs
        if isinstance(job, Job) and set(TERCILES) <= set(job.facts.derived) and (year := find_role(job.columns, "year"))
    ]
    return sorted(set.intersection(*held, *([set(flags["years"])] if "years" in flags else []))) if held else []


def _named_source(source: Source, between: str, name: str) -> Source:
    data = source.data
    if isinstance(data, Cube):
        return replace(source, data=data.query_layers(lambda layers: _named(layers, between, name)))
    return replace(source, data=_named(data.lazy(), between, name))


def _named(table: pl.LazyFrame, between: str, name: str) -> pl.LazyFrame:
    own = next((found for found in open_job(table).columns if found.casefold() == between.casefold()), None)
    named = pl.lit(name) if own is None else column(own)
    return table.select(*(column(other) for other in open_job(table).columns if other != own), named.alias(between))


def _system_names(files: Sequence[str]) -> list[str]:
    paths = [Path(file).absolute() for file in files]
    for names in ([path.stem for path in paths], [path.parent.name for path in paths], list(files)):
        if len(set(names)) == len(files):
            return names
    raise TablevalError(f"The same file is given twice in {show_list(files)}.")


def _as_fractions(table: Frame, scores: Sequence[str], flags: FlagValues) -> Frame:
    """Percent or fraction is decided once for a table, so files that may differ in it are settled before they meet."""
    reading = Options.of({name: flags.get(name) for name in ("f", "o", "mem", "categories", "threshold", "window")})
    totals: dict[str, float] = {}
    for forecast in prepare_scores(table, scores, reading).planned.plan.forecasts.values():
        if isinstance(forecast, Categories):
            totals |= dict.fromkeys(forecast.f, forecast.totals[0])
        elif isinstance(forecast, SingleEvent):
            totals[forecast.f] = forecast.total
    numeric = [name for name in totals if table.collect_schema()[name].is_numeric()]
    return table.with_columns(column(name) / totals[name] for name in numeric)
