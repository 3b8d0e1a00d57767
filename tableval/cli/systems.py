"""The command `compare`, whose files, one for each system, become one table or job."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from tableval import inference
from tableval.cli.command import command
from tableval.cli.console import check_output, deliver
from tableval.cli.flags import GROUPING, READING, UNCERTAINTY, VARIANTS, FlagValues
from tableval.cli.inputs import flags_left, input_paths, load_job, recipe_of
from tableval.cli.scoring import Output, call_on_cluster, known_scores
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Frame
from tableval.core.language import Text
from tableval.core.log import collecting, log_step
from tableval.engine.options import Options
from tableval.engine.probabilities import CategoryForecast, SingleEvent
from tableval.io.opening import open_job, open_table
from tableval.io.sources import Source
from tableval.io.writing import writable_suffixes
from tableval.model.cube import Cube
from tableval.model.job import Job
from tableval.prepare.areas.zones import holds_zones
from tableval.prepare.recipe import Prepared, Recipe
from tableval.schema.columns import (
    DIMENSIONS,
    MODELS,
    SYSTEMS,
    TERCILES,
    column,
    find_dimensions,
    role_of,
)
from tableval.scores.scoring import prepare_scores

_PROBABILITIES = (*TERCILES, "probability")


@command("scores", "baseline", "between", "scheduler", *GROUPING, *READING, *UNCERTAINTY, *VARIANTS)
def compare(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="A file for each system, or one with a column 'system'.")
    ],
    output: Output = None,
    *,
    flags: FlagValues,
) -> None:
    """Compare systems with a baseline, on the cases that both forecast.

    If a file does not name its system, the file's name is used.

    \b
    Examples:
      tableval compare old.nc new.nc --obs rain.nc --baseline old --scores rpss
      tableval compare systems.parquet --baseline ecmwf -s mbs --by country
    """
    scores = known_scores(flags)
    check_output(output, writable_suffixes(), input_paths(files, flags))
    cases, left = load_systems(files, scores, flags.without("scores"))
    deliver(call_on_cluster(inference.compare, cases, scores, flags=left), output)


def load_systems(files: Sequence[str], scores: Sequence[str], flags: FlagValues) -> tuple[Job, FlagValues]:
    """A file that does not name its system gives its own name."""
    if len(files) == 1:
        return load_job(files, flags)
    recipe, between, names = recipe_of(files, flags), flags.get("between", "system"), _system_names(files)
    hindcasts = flags.get("hindcast", [None] * len(files))
    if len(hindcasts) != len(files):
        raise TablevalError(f"Give --hindcast once for each of the {len(files)} systems, in the order of their files.")

    forecasts = [recipe.open_forecast(file) for file in files] if "obs" in flags else []
    if forecasts and _can_be_paired_together([source for sources in forecasts for source in sources], between, flags):
        past = [recipe.open_forecast(path, is_hindcast=True) for path in hindcasts if path]
        aligning = replace(recipe.aligning, hindcast=_named_sources(past, between, names) if past else None)
        prepared = replace(recipe, forecast=_named_sources(forecasts, between, names), aligning=aligning).paired()
    else:
        recipes = [
            replace(recipe, forecast=forecast, aligning=replace(recipe.aligning, hindcast=hindcast))
            for forecast, hindcast in zip(forecasts or files, hindcasts, strict=True)
        ]
        is_zoned = [_is_zoned(sources) for sources in forecasts]
        recipes = _with_shared_years(_sparing_zones(recipes, is_zoned)) if forecasts else recipes
        tables = []
        for file, name, single in zip(files, names, recipes, strict=True):
            log_step(Text("Reading {file}"), file=file)
            prepared = single.paired()
            tables.append(_named(_as_fractions(prepared, scores, flags).lazy(), between, name))
        whole = pl.concat(tables, how="diagonal_relaxed")
        prepared = replace(prepared, job=open_job(_with_zones_shared(whole, between) if sum(is_zoned) == 1 else whole))
    prepared = recipe.finished(prepared)
    return prepared.job, flags_left(flags, recipe, prepared)


def _is_zoned(sources: Sequence[Source]) -> bool:
    return any(holds_zones(source.data) for source in sources)


def _sparing_zones(recipes: list[Recipe], is_zoned: Sequence[bool]) -> list[Recipe]:
    """Beside an outlook by zones, -f and --classes are for that alone."""
    return [
        recipe
        if zoned or not any(is_zoned)
        else replace(recipe, f=None, aligning=replace(recipe.aligning, classes=None))
        for recipe, zoned in zip(recipes, is_zoned, strict=True)
    ]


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


def _with_shared_years(recipes: list[Recipe]) -> list[Recipe]:
    """The years of all ensembles, so that systems that are paired one by one still meet the same observed terciles."""
    with collecting():  # the steps are logged when the systems are paired in earnest
        jobs = [replace(recipe, regions=None, area_mean=False, by=None, pool=None).paired().job for recipe in recipes]
    counted = [job.facts for job in jobs if set(TERCILES) <= set(job.facts.derived)]
    held = [set(facts.reference_years) for facts in counted if facts.reference_years]
    if not held or not (years := sorted(set.intersection(*held))):
        return recipes
    return [replace(recipe, aligning=replace(recipe.aligning, years=years)) for recipe in recipes]


def _named_sources(systems: Sequence[list[Source]], between: str, names: Sequence[str]) -> list[Source]:
    return [
        _named_source(source, between, name) for sources, name in zip(systems, names, strict=True) for source in sources
    ]


def _named_source(source: Source, between: str, name: str) -> Source:
    data = source.data
    if isinstance(data, Cube):
        return replace(source, data=data.query_layers(lambda layers: _named(layers, between, name)))
    return replace(source, data=_named(data.lazy(), between, name))


def _named(table: pl.LazyFrame, between: str, name: str) -> pl.LazyFrame:
    columns = table.collect_schema().names()
    naming = next((found for found in columns if found.casefold() == between.casefold()), None)
    named = pl.lit(name) if naming is None else column(naming)
    return table.select(*(column(other) for other in columns if other != naming), named.alias(between))


def _system_names(files: Sequence[str]) -> list[str]:
    paths = [Path(file).absolute() for file in files]
    for names in ([path.stem for path in paths], [path.parent.name for path in paths], list(files)):
        if len(set(names)) == len(files):
            return names
    raise TablevalError(f"The same file is given twice in {show_list(files)}.")


def _as_fractions(prepared: Prepared, scores: Sequence[str], flags: FlagValues) -> Frame:
    """Percent or fraction is decided once for a table, so files that may differ in it are settled before they meet."""
    table = open_table(prepared.job.with_whole_climate())
    reading = Options.of({**flags.only("categories", "threshold", "window"), **prepared.naming})
    totals: dict[str, float] = {}
    for forecast in prepare_scores(table, scores, reading).planned.plan.forecasts.values():
        if isinstance(forecast, CategoryForecast):
            totals |= dict.fromkeys(forecast.f, forecast.totals[0])
        elif isinstance(forecast, SingleEvent):
            totals[forecast.f] = forecast.total
    numeric = [name for name in totals if table.collect_schema()[name].is_numeric()]
    return table.with_columns(column(name) / totals[name] for name in numeric)
