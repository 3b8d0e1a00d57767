"""From the files and flags that a command was given to the job that it works on. The steps are a `Recipe`."""

from collections.abc import Sequence
from typing import Any

from tableval.cli.flags import FlagValues
from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.columns import REPETITIONS, SPACE, find_dimensions, require_columns, role_of
from tableval.model.job import Job
from tableval.prepare.areas.shapes import read_regions
from tableval.prepare.recipe import RECIPE_ARGUMENTS, Prepared, Recipe, area_role

# `method` is --regrid to a recipe, and --method chooses a ROC curve.
RECIPE_FLAGS = ("obs", "regrid", *(name for name in RECIPE_ARGUMENTS if name != "method"))
# These also serve a score, so without observations they are left for it.
_FOR_SCORES_TOO = ("climate_days",)
_LISTING_FILES = ("obs", "hindcast", "labels")
_REGIONS_UNUSED = Text(
    "--by does not name 'region', so --regions changes nothing. Add region to --by, or leave --by out."
)


def load_job(files: Sequence[str], flags: FlagValues, kept: Sequence[str] = ()) -> tuple[Job, FlagValues]:
    """What to score, and the flags that are left for the next step. The command also needs those that are `kept`."""
    recipe = recipe_of(files, flags, kept)
    prepared = recipe.run()
    return prepared.job, flags_left(flags, recipe, prepared, kept)


def recipe_of(files: Sequence[str], flags: FlagValues, kept: Sequence[str] = ()) -> Recipe:
    if "obs" not in flags:
        flags = flags.without(*kept, *([] if "calibrate" in flags else _FOR_SCORES_TOO))
    arguments = {**recipe_arguments(flags), "drops_outside": True}
    return Recipe.of(as_path(files), with_paths(flags).get("obs"), arguments)


def recipe_arguments(flags: FlagValues) -> FlagValues:
    """The flags under the names that Python has for them."""
    arguments = with_paths(flags).without("obs", "regrid", "method")
    return arguments.updated(method=flags["regrid"]) if "regrid" in flags else arguments


def with_paths(flags: FlagValues) -> FlagValues:
    """A flag that may list several files has a single one as a path, and not as a list."""
    return flags.updated(**{name: as_path(files) for name, files in flags.only(*_LISTING_FILES).items()})


def flags_left(flags: FlagValues, recipe: Recipe, prepared: Prepared, kept: Sequence[str] = ()) -> FlagValues:
    kept = [*kept, *(() if "obs" in flags else _FOR_SCORES_TOO)]
    left = flags.without(*(name for name in RECIPE_FLAGS if name not in kept), *prepared.naming)
    left = left.updated(**{argument: names for argument, names in prepared.naming.items() if names is not None})
    return left if recipe.area_role is None or recipe.area_mean else _by_area(left, recipe, prepared.job.columns)


def _by_area(flags: FlagValues, recipe: Recipe, columns: list[str]) -> FlagValues:
    """With --regions the results are by area, unless --by says otherwise."""
    if "by" in flags:
        if recipe.area_role == "region" and "region" not in recipe.groups:
            warn(_REGIONS_UNUSED)
        return flags
    areas, dimensions = find_dimensions(columns, [recipe.area_role or ""]), find_dimensions(columns)
    if "pool" in flags:
        places = [name for name in dimensions if role_of(name) in SPACE and name not in areas]
        return flags.updated(pool=list(dict.fromkeys([*require_columns(columns, flags["pool"], "pool"), *places])))
    return flags.updated(by=[*areas, *(name for name in dimensions if role_of(name) not in (*SPACE, *REPETITIONS))])


def by_area_alone(flags: FlagValues) -> FlagValues:
    """For the tables and diagrams that pool everything unless they are told otherwise."""
    role = area_role(flags.get("regions"))
    return flags.updated(by=[role]) if role and not flags.only("by", "pool") else flags


def with_regions_read(flags: FlagValues) -> FlagValues:
    """With the regions in place of their file, for a command that draws them too."""
    if area_role(flags.get("regions")) != "region":
        return flags
    regions = read_regions(flags["regions"], flags.get("region_name"), "region_name")
    return flags.without("region_name").updated(regions=regions)


def as_path(files: Sequence[str]) -> Any:
    return files[0] if len(files) == 1 else list(files)


def input_paths(files: Sequence[str], flags: FlagValues) -> list[str | None]:
    listed = [path for name in _LISTING_FILES for path in flags.get(name, ())]
    return [*files, *listed, *map(flags.get, ("variance", "climatology", "boundaries", "dots", "regions"))]


def one_name(names: Sequence[str] | None) -> str | None:
    if names and len(names) > 1:
        raise TablevalError(f"Here --o takes one column, but got {show_list(names)}.")
    return names[0] if names else None
