"""From the files and flags that a command was given to the one table that it works on."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tableval.cli.command import Given
from tableval.cli.console import note
from tableval.cli.flags import HINTS, spelling
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import collect
from tableval.engine.options import Options
from tableval.engine.plan import column_names
from tableval.engine.probabilities import Categories, SingleEvent
from tableval.io import scan_table
from tableval.io.reading import require_rows
from tableval.io.selection import Selection
from tableval.prepare import add_country, align
from tableval.prepare.alignment.aligning import align_part
from tableval.schema.columns import column, find_role
from tableval.scores.running import prepare_scores

Frame = pl.DataFrame | pl.LazyFrame
_ALIGNING = ("years", "how", "regrid", "obs_variables")
# Read around --bbox, so that its edge is regridded like any other place. More than a seasonal model's cell.
_MARGIN_DEGREES = 3


def take(given: Given, *names: str) -> Given:
    return {name: given.pop(name) for name in names if name in given}


def read_files(file: str, given: Given) -> tuple[Frame, Frame | None]:
    """FILE and the observations. Takes the flags that choose what to read out of `given`."""
    box, observed = take(given, "bbox"), given.pop("obs", None)
    forecast = scan_table(file, **box, **take(given, "variables", "assign", *HINTS))
    if observed is None:
        return forecast, None
    try:
        return forecast, scan_table(observed, **box, variables=given.pop("obs_variables", None))
    except TablevalError as error:
        if any(f"{name}=" in str(error) for name in (*HINTS, "assign")):
            raise TablevalError(
                f"{error}\nThat flag serves FILE alone: run 'tableval convert' on {observed}."
            ) from error
        raise


def load(file: str, given: Given, own: Sequence[str] = ()) -> Frame:
    """The table to score. Takes the flags that it used out of `given`, except the command's `own`."""
    box = Selection.of(None, given.get("bbox") if "obs" in given else None, None)
    if box.bbox is not None:
        given["bbox"] = box.widened(_MARGIN_DEGREES).bbox
    table, observed = read_files(file, given)
    if observed is not None:
        names = take(given, "f", "o", "mem")
        steps: Given = {"years": given.get("years"), "how": given.get("how"), "method": given.get("regrid")}
        steps |= {"f": names.get("f"), "o": one_name(names.get("o")), "mem": names.get("mem")}
        table = _align_in_box(table, observed, box, steps)
        take(given, *(name for name in _ALIGNING if name not in own))
        if "f" in names and set(names["f"]) <= set(table.columns):
            given["f"] = names["f"]
    elif idle := [spelling(name) for name in _ALIGNING if name in given and name not in own]:
        raise TablevalError(f"{', '.join(idle)} has no effect without --obs. Name the observations, or leave it out.")
    asked = [name.casefold() for name in (*given.get("by", ()), *given.get("pool", ()))]
    return add_country(table) if "country" in asked and not find_role(column_names(table), "country") else table


def _align_in_box(forecast: Frame, observed: Frame, box: Selection, steps: Given) -> pl.DataFrame:
    if box.bbox is None:
        return align(forecast, observed, **steps)

    def inside(table: Frame) -> pl.DataFrame:
        return require_rows(collect(box.keep_rows(table.lazy(), "the table")), box, "the paired files")

    # Stations are never interpolated, and so need no margin.
    forecast, observed = (
        inside(table) if find_role(column_names(table), "station") else table for table in (forecast, observed)
    )
    return align_part(forecast, observed, inside, **steps)


def load_systems(files: Sequence[str], scores: Sequence[str], given: Given) -> Frame:
    """Several files as one table. A file that does not name its system gives its own name."""
    if len(files) == 1:
        return load(files[0], given)
    between, tables, asked = given.get("between", "system"), [], dict(given)
    for file, name in zip(files, _system_names(files), strict=True):
        note(f"Reading {file}", "dim")
        given.clear()
        given.update(asked)
        table = _as_fractions(load(file, given), scores, given).lazy()
        own = next((found for found in column_names(table) if found.casefold() == between.casefold()), None)
        named = pl.lit(name) if own is None else column(own)
        tables.append(
            table.select(*(column(other) for other in column_names(table) if other != own), named.alias(between))
        )
    return pl.concat(tables, how="diagonal_relaxed")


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


def _as_fractions(table: Frame, scores: Sequence[str], given: Given) -> Frame:
    """Percent or fraction is decided once for a table, so files that may differ in it are settled before they meet."""
    reading = Options.of({name: given.get(name) for name in ("f", "o", "mem", "categories", "threshold", "window")})
    totals: dict[str, float] = {}
    for forecast in prepare_scores(table, scores, reading).planned.plan.forecasts.values():
        if isinstance(forecast, Categories):
            totals |= dict.fromkeys(forecast.f, forecast.totals[0])
        elif isinstance(forecast, SingleEvent):
            totals[forecast.f] = forecast.total
    numeric = [name for name in totals if table.collect_schema()[name].is_numeric()]
    return table.with_columns(column(name) / totals[name] for name in numeric)
