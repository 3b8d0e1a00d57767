"""From forecasts and observations to the page."""

from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tableval._version import __version__
from tableval.core.arguments import read_years
from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Table
from tableval.core.progress import track
from tableval.engine.options import EventClim, Labels, Options
from tableval.inference.draws import Resampling
from tableval.io.atomic import replacing
from tableval.io.opening import as_frame
from tableval.plots.style import Palette, shades
from tableval.prepare import align
from tableval.report.analysis.findings import find
from tableval.report.analysis.hindcast import groups_of
from tableval.report.analysis.reading import read_record
from tableval.report.journal import Journal, listening
from tableval.report.page import render
from tableval.report.request import Request, is_file
from tableval.report.sections.latest import latest_section
from tableval.report.sections.pictures import diagrams_section, maps_section
from tableval.report.sections.provenance import facts, method_section
from tableval.report.sections.scores import groups_section, headline_section, systems_section
from tableval.report.sections.verdict import compare_systems, give_verdict
from tableval.report.sections.wording import shorten
from tableval.schema.columns import Names, require_columns

_SUFFIXES = (".html", ".htm")


def write_report(
    forecast: Table,
    observed: Table | None = None,
    path: PathLike = "report.html",
    *,
    by: Names = None,
    years: Iterable[int] | None = None,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    categories: Labels = None,
    threshold: float | None = None,
    clim: EventClim = None,
    weights: str | None = None,
    baseline: Any = None,
    title: str | None = None,
    palette: Palette = "rainfall",
    resample: str = "year",
    level: float = 0.9,
    n_resamples: int = 1000,
    seed: int | None = 0,
    command: str | None = None,
) -> Path:
    """Write a whole verification as one HTML page that needs no network, and return its path.

    `forecast` and `observed` are tables or paths, which `align` brings together with `years` as the reference period.
    Without `observed`, `forecast` holds both, and the page's name may come second: `write_report(df, "out.html")`.

    The page has a verdict in plain sentences, scores with intervals, maps, diagrams, the latest season and what was
    done. `by` groups its table, by country unless the table has a `region`. Systems and leads are always kept apart,
    and compared with `baseline` (default the first). `palette` is "rainfall" or "temperature". `command` is shown as
    the way to repeat the run, in place of the one that the page would build. The rest is as in `bootstrap`.
    """
    if is_file(observed) and Path(str(observed)).suffix.casefold() in _SUFFIXES and path == "report.html":
        observed, path = None, str(observed)
    if not is_file(path) or Path(path).suffix.casefold() not in _SUFFIXES:
        raise TablevalError(f"Cannot write the report to {shorten(str(path), 200)}: end its name in .html.")
    years = read_years(years)
    arguments = locals()
    request = Request(**{field.name: arguments[field.name] for field in fields(Request)})
    shades(palette)
    with replacing(path) as temporary:
        with listening() as journal:
            Resampling.of(1, n_resamples, level, seed)
            page = _make_page(request, journal, command or request.command())
        temporary.write_bytes(page)
    return Path(path).expanduser()


def _make_page(request: Request, journal: Journal, command: str) -> bytes:
    table = as_frame(request.forecast)
    observed = None if request.observed is None else as_frame(request.observed)
    named = Options(f=request.f, o=request.o, mem=request.mem)
    if observed is not None:
        table, named = _aligned(table, observed, request)
    record = read_record(table, request, named)
    findings = find(record)
    makers = [headline_section, systems_section, groups_section, maps_section, diagrams_section]
    makers += [partial(latest_section, observed=observed), partial(method_section, steps=journal.steps)]
    sections = [section for make in track(makers, len(makers), "Scoring") if (section := make(findings))]
    return render(
        sections,
        title=shorten(str(request.title or "Forecast verification"), 200),
        facts=facts(record),
        verdicts=[give_verdict(findings, system) for system in findings.featured],
        comparison=compare_systems(findings),
        system_count=len(groups_of(findings.headline, record.systems)),
        has_map=record.has_map,
        journal=journal,
        command=shorten(command, 5000),
        version=__version__,
    )


def _aligned(forecast: pl.DataFrame, observed: pl.DataFrame, request: Request) -> tuple[pl.DataFrame, Options]:
    """The combined table, and what still has to be named now that `align` has given the usual names."""
    table = align(forecast, observed, years=request.years, f=request.f, o=request.observed_column, mem=request.mem)
    f = require_columns(forecast.columns, request.f, "f")
    if len(f) > 1:
        return table, Options(f=f if set(f) <= set(table.columns) else None)
    return table, Options(f="pred" if f and "pred" in table.columns else None)
