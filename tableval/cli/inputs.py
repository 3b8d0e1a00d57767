"""From the files and flags that a command was given to the one table that it works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from tableval.cli.flag_values import FlagValues, spell
from tableval.cli.flags import HINTS
from tableval.core.errors import TablevalError, show_list
from tableval.core.events import Step, emit
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.engine.options import Options
from tableval.engine.plan import column_names
from tableval.engine.probabilities import Categories, SingleEvent
from tableval.io import scan_table
from tableval.io.reading import require_rows
from tableval.io.selection import Selection
from tableval.prepare import add_country, align
from tableval.schema.columns import column, find_role
from tableval.scores.running import prepare_scores

Frame = pl.DataFrame | pl.LazyFrame
_FOR_FILE_ALONE = ("assign", *HINTS)
SELECTING = ("bbox", "variables", "obs_variables", *_FOR_FILE_ALONE)  # the flags that change what is read
_ALIGNING = ("years", "how", "regrid", "obs_variables")
# Read around --bbox, so that its edge is regridded like any other place. More than a seasonal model's cell.
_MARGIN_DEGREES = 3


@dataclass(frozen=True)
class ReadingSystem(Step):
    file: str
    text = Text("Reading {file}")


def read_files(file: str, flags: FlagValues) -> tuple[Frame, Frame | None]:
    """FILE and the observations, as far as the `SELECTING` flags want them."""
    forecast = scan_table(file, **flags.only("bbox", "variables", *_FOR_FILE_ALONE))
    if "obs" not in flags:
        return forecast, None
    try:
        return forecast, scan_table(flags["obs"], **flags.only("bbox"), variables=flags.get("obs_variables"))
    except TablevalError as error:
        if set(error.arguments) & set(_FOR_FILE_ALONE):
            raise TablevalError(
                f"{error}\nThat flag serves FILE alone: run 'tableval convert' on {flags['obs']}.",
                arguments=error.arguments,
            ) from error
        raise


def load(file: str, flags: FlagValues, own: Sequence[str] = ()) -> tuple[Frame, FlagValues]:
    """The table to score, and the flags that are left for the next step. The command's `own` are always left."""
    aligning = flags.only(*_ALIGNING).without(*own)
    if aligning and "obs" not in flags:
        raise TablevalError(f"{spell(aligning)} has no effect without --obs. Name the observations, or leave it out.")
    box = Selection.of(None, flags.get("bbox") if "obs" in flags else None, None)
    table, observed = read_files(file, flags.updated(bbox=box.widened(_MARGIN_DEGREES).bbox) if box.bbox else flags)
    left = flags.without("obs", *SELECTING, *aligning)
    if observed is not None:
        steps = {name: flags.get(name) for name in ("years", "how", "f", "mem")}
        steps |= {"method": flags.get("regrid"), "o": one_name(flags.get("o"))}
        table = _align_in_box(table, observed, box, **steps)
        # Aligning gives columns their usual names, except for a forecast column that it keeps.
        left = (
            left.without("o", "mem") if set(flags.get("f", ())) <= set(table.columns) else left.without("f", "o", "mem")
        )
    asked = [name.casefold() for name in (*flags.get("by", ()), *flags.get("pool", ()))]
    if "country" in asked and not find_role(column_names(table), "country"):
        table = add_country(table)
    return table, left


def _align_in_box(forecast: Frame, observed: Frame, box: Selection, **steps: Any) -> pl.DataFrame:
    if box.bbox is None:
        return align(forecast, observed, **steps)

    def inside(places: pl.DataFrame) -> pl.DataFrame:
        return require_rows(collect(box.keep_rows(places.lazy(), "the table")), box, "the paired files")

    return align(forecast, observed, **steps, lazy=True).with_places(inside).collect()


def load_systems(files: Sequence[str], scores: Sequence[str], flags: FlagValues) -> tuple[Frame, FlagValues]:
    """Several files as one table. A file that does not name its system gives its own name."""
    if len(files) == 1:
        return load(files[0], flags)
    between, tables = flags.get("between", "system"), []
    for file, name in zip(files, _system_names(files), strict=True):
        emit(ReadingSystem(file))
        table, left = load(file, flags)
        table = _as_fractions(table, scores, left).lazy()
        own = next((found for found in column_names(table) if found.casefold() == between.casefold()), None)
        named = pl.lit(name) if own is None else column(own)
        tables.append(
            table.select(*(column(other) for other in column_names(table) if other != own), named.alias(between))
        )
    return pl.concat(tables, how="diagonal_relaxed"), left


def one_name(names: Sequence[str] | None) -> str | None:
    if names and len(names) > 1:
        raise TablevalError(f"Here --o takes one column, but got {show_list(names)}.")
    return names[0] if names else None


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
