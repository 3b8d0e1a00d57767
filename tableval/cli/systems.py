"""The command `compare`, whose files, one for each system, become one table or job."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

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
from tableval.model.columns import (
    DIMENSIONS,
    KEY_ROLES,
    LEADS,
    MODELS,
    REPETITIONS,
    SPACE,
    SYSTEMS,
    TERCILES,
    TIME_OF_YEAR,
    column,
    find_categories,
    find_dimensions,
    find_role,
    role_of,
)
from tableval.model.cube import Cube
from tableval.model.job import Job
from tableval.prepare.areas.zones import holds_zones
from tableval.prepare.recipe import Prepared, Recipe
from tableval.scores.scoring import prepare_scores

_MOST_RIVALS = 12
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


def are_rivals(files: Sequence[str], flags: FlagValues) -> bool:
    """Whether the files forecast the same cases, and so are systems, and not the parts of one forecast."""
    if not 1 < len(files) <= _MOST_RIVALS:
        return False
    try:
        with collecting():
            one, other = (recipe_of(files, flags).open_forecast(file)[0] for file in files[:2])
    except TablevalError:
        return False
    ours, theirs = ({name for name in source.columns if role_of(name) not in KEY_ROLES} for source in (one, other))
    # Each file may hold one variable of the forecast, such as a tercile's probability.
    is_by_variable = "obs" not in flags or flags.only("f", "variables") or any(map(role_of, ours ^ theirs))
    return (bool(ours & theirs) or not is_by_variable) and _share_cases(one, other)


def _share_cases(one: Source, other: Source) -> bool:
    """Parts differ in their periods, members, named systems or places."""
    shared = [name for name in one.columns if name in other.columns]
    periods = find_dimensions(shared, (*REPETITIONS, *TIME_OF_YEAR, *LEADS))
    for names in (periods, *([name] for name in find_dimensions(shared, (*SPACE, *MODELS, "member")))):
        if not names:
            continue
        ours, theirs = _distinct(one, names), _distinct(other, names)
        if role_of(names[0]) in ("lon", "lat"):  # systems may lie on different grids
            low, high = ours.min().row(0)[0], ours.max().row(0)[0]
            if theirs.min().row(0)[0] > high or theirs.max().row(0)[0] < low:
                return False
        elif 2 * len(set(ours.rows()) & set(theirs.rows())) < min(ours.height, theirs.height):
            return False
    return True


def _distinct(source: Source, names: list[str]) -> pl.DataFrame:
    data = source.data
    if isinstance(data, Cube):
        data = data.layers.frame if names[0] in data.layers.frame else data.places.frame
    return data.lazy().select(map(column, names)).unique().collect()


def rivals_for_a_report(files: Sequence[str], flags: FlagValues) -> tuple[Any, FlagValues]:
    """The files by the names of their systems; or a job, if they must be paired one by one. Also the flags left."""
    recipe, names = recipe_of(files, flags), _system_names(files)
    hindcasts = flags.get("hindcast", [])
    with collecting():
        sources = [source for file in files for source in recipe.open_forecast(file)] if "obs" in flags else []
    if sources and _can_be_paired_together(sources, "system", flags) and len(hindcasts) in (0, len(files)):
        flags = flags.updated(hindcast=[dict(zip(names, hindcasts, strict=True))]) if hindcasts else flags
        return dict(zip(names, files, strict=True)), flags
    job, left = load_systems(files, [], flags.updated(leaves_out_dry=True) if "obs" in flags else flags)
    return job, left.without("leaves_out_dry")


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
    if not scores:  # a report chooses its own
        has_event = find_role(prepared.job.columns, "probability")
        scores = ["rpss"] if find_categories(prepared.job.columns) else ["brier"] if has_event else ["bias"]
    for forecast in prepare_scores(table, scores, reading).planned.plan.forecasts.values():
        if isinstance(forecast, CategoryForecast):
            totals |= dict.fromkeys(forecast.f, forecast.totals[0])
        elif isinstance(forecast, SingleEvent):
            totals[forecast.f] = forecast.total
    numeric = [name for name in totals if table.collect_schema()[name].is_numeric()]
    return table.with_columns(column(name) / totals[name] for name in numeric)
