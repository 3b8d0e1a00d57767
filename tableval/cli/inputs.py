"""From the files and flags that a command was given to the one table or job that it works on."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from tableval.cli.areas import averaged_sides, averaged_table, with_areas, with_regions_read
from tableval.cli.calibrating import before_calibrating, calibrated
from tableval.cli.flag_values import FlagValues, spell
from tableval.cli.flags import CALIBRATING, HINTS, UNITS
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import collect
from tableval.io import scan_table
from tableval.io.selection import Selection
from tableval.io.sources import Source, open_sources
from tableval.io.tables import require_rows
from tableval.model.job import Job
from tableval.prepare import align

Frame = pl.DataFrame | pl.LazyFrame
Cases = Frame | Job
_FOR_FILE_ALONE = ("assign", *HINTS)
SELECTING = ("bbox", "variables", "obs_variables", *_FOR_FILE_ALONE)  # the flags that change what is read
_SPREAD = ("variance", "dof", "variance_first_year", "leave_out")
ALIGNING = (
    "years",
    "classes",
    "how",
    "regrid",
    "obs_variables",
    "seasons",
    "days",
    "n_categories",
    "min_rain",
    "percentile",
    "detrend",
    "keep_unobserved",
    *_SPREAD,
    *UNITS,
)
# Read around --bbox, so that its edge is regridded like any other place. More than a seasonal model's cell.
_MARGIN_DEGREES = 3


def load(files: Sequence[str], flags: FlagValues, own: Sequence[str] = ()) -> tuple[Cases, FlagValues]:
    """What to score, and the flags that are left for the next step. The command's `own` are always left."""
    if flags.only(*CALIBRATING):
        return calibrated(*load(files, before_calibrating(flags), own), flags)
    if "obs" in flags:
        return pair(open_forecast(files, flags), flags, own)
    refuse_without_obs(flags.only(*ALIGNING).without(*own))
    flags = with_regions_read(flags)
    if "area_mean" in flags:
        table: Frame = averaged_table(open_forecast(files, flags), flags)
    else:
        table = scan_table(as_path(files), **flags.only("bbox", "variables", *_FOR_FILE_ALONE))
    return with_areas(table, flags, flags.without(*SELECTING))


def pair(forecast: list[Source], flags: FlagValues, own: Sequence[str] = ()) -> tuple[Cases, FlagValues]:
    """As `load`, for a forecast that is open already."""
    flags = with_regions_read(flags)
    forecast, observed = averaged_sides([forecast, open_observed(flags)], flags)
    aligning, box = flags.only(*ALIGNING).without(*own), Selection.of(None, flags.get("bbox"), None)
    steps = {
        **flags.only("years", "how", "f", "classes", "mem", "seasons", "days", *UNITS),
        "method": flags.get("regrid"),
    }
    steps |= aligning.only(*_SPREAD, "n_categories", "min_rain", "percentile", "detrend", "keep_unobserved")
    steps |= flags.only("climate_days")
    job = align(forecast, observed, **steps, o=one_name(flags.get("o")), lazy=True)

    def inside(places: pl.DataFrame) -> pl.DataFrame:
        return require_rows(collect(box.keep_rows(places.lazy(), "the table")), box, "the paired files")

    left = flags.without("obs", "o", "mem", "climate_days", *SELECTING, *aligning)
    # Aligning gives columns their usual names, except for a forecast column that it keeps.
    left = left if set(flags.get("f", ())) <= set(job.columns) else left.without("f")
    return with_areas(job.with_places(inside) if box.bbox and "area_mean" not in flags else job, flags, left)


def open_forecast(files: Sequence[str], flags: FlagValues) -> list[Source]:
    return open_sources(as_path(files), **flags.only("variables", *_FOR_FILE_ALONE), bbox=_reading_box(flags))


def open_observed(flags: FlagValues) -> list[Source]:
    try:
        return open_sources(as_path(flags["obs"]), variables=flags.get("obs_variables"), bbox=_reading_box(flags))
    except TablevalError as error:
        if set(error.arguments) & set(_FOR_FILE_ALONE):
            raise TablevalError(
                f"{error}\nThat flag serves FILE alone: run 'tableval convert' on {', '.join(flags['obs'])}.",
                arguments=error.arguments,
            ) from error
        raise


def refuse_without_obs(idle: FlagValues) -> None:
    if idle:
        raise TablevalError(f"{spell(idle)} has no effect without --obs. Name the observations, or leave it out.")


def as_path(files: Sequence[str]) -> Any:
    return files[0] if len(files) == 1 else list(files)


def input_paths(files: Sequence[str], flags: FlagValues) -> list[str | None]:
    return [
        *files,
        *flags.get("obs", ()),
        flags.get("variance"),
        flags.get("climatology"),
        flags.get("boundaries"),
        flags.get("dots"),
        flags.get("regions"),
    ]


def one_name(names: Sequence[str] | None) -> str | None:
    if names and len(names) > 1:
        raise TablevalError(f"Here --o takes one column, but got {show_list(names)}.")
    return names[0] if names else None


def _reading_box(flags: FlagValues) -> Sequence[float] | None:
    return Selection.of(None, flags.get("bbox"), None).widened(_MARGIN_DEGREES).bbox
