"""From forecasts and observations to the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tableval._version import __version__
from tableval.core.arguments import read_years
from tableval.core.catalogues import LANGUAGE_ARGUMENT, load_language, warn_of_untranslated
from tableval.core.docstrings import explained
from tableval.core.errors import TablevalError
from tableval.core.events import Doubt, Step, emit, listening
from tableval.core.frames import PathLike
from tableval.core.language import Language, Text, speaking
from tableval.core.progress import track
from tableval.core.tiles import Tiled
from tableval.engine.checks.pooling import ClimatesPooled
from tableval.engine.options import EventClim, Labels, Options
from tableval.inference.draws import Resampling
from tableval.io.atomic import replacing
from tableval.io.opening import as_frame
from tableval.io.sources import Source, open_sources
from tableval.plots.style import Palette, shades
from tableval.prepare import align
from tableval.prepare.alignment.aligning import Input, Seasons
from tableval.prepare.periods.running_totals import ACCUMULATED_ARGUMENT
from tableval.report.analysis.findings import find_all
from tableval.report.analysis.hindcast import Row, groups_of
from tableval.report.analysis.reading import read_hindcast
from tableval.report.analysis.verdicts import reach_verdict
from tableval.report.page import render
from tableval.report.repeats import without_repeats
from tableval.report.request import Request, is_file
from tableval.report.sections.language import ReportLanguage, shorten
from tableval.report.sections.latest import latest_section
from tableval.report.sections.pictures import diagrams_section, maps_section
from tableval.report.sections.provenance import facts, method_section
from tableval.report.sections.scores import groups_section, headline_section, systems_section, word_ranking
from tableval.report.sections.verdict import word_verdict
from tableval.schema.columns import Names, require_columns
from tableval.schema.glossary import SHARED_ARGUMENTS

_SUFFIXES = (".html", ".htm")


@dataclass(frozen=True)
class SystemsLeftOut(Doubt):
    systems: Sequence[Row]
    text = Text("The report leaves out {systems:listing}, for which no case has both a forecast and an observation.")

    def words(self, language: Language) -> str:
        report = ReportLanguage(language.translations)
        return report.say(self.text, systems=[report.label(system, list(system)) for system in self.systems])


@explained(SHARED_ARGUMENTS, ACCUMULATED_ARGUMENT, LANGUAGE_ARGUMENT)
def write_report(
    forecast: Input,
    observed: Input | None = None,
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
    seasons: Seasons = None,
    units: str | None = None,
    forecast_units: str | None = None,
    observed_units: str | None = None,
    accumulated: bool | None = None,
    language: PathLike | None = None,
) -> Path:
    """Write a whole verification as one HTML page that needs no network.

    The page has a verdict in plain sentences, scores with intervals, maps, diagrams, the latest season and what was
    done. Systems and leads are always kept apart.

    Args:
        forecast: The forecasts, in any form that `align` takes. Without `observed`, it is a table or file that holds
            the observations too, or a job from `align(lazy=True)`.
        observed: The observations, in any form that `align` takes. They are paired with the forecasts. Without
            them, the page's name may come second: `write_report(df, "out.html")`.
        path: Where to write the page. The name must end in `.html` or `.htm`.
        by: The columns that group the table of scores by area. The default is `region` if the table has that
            column, and otherwise the country. `[]` leaves that table out.
        years: The reference period, from which terciles and percentiles are made. The default is all years.
        categories: The labels that the observed column uses for the categories, from the lowest up.
        threshold: Verify the event that the amount is above this value.
        clim: The climatological probability of each category, or of the event, against which skill is measured.
            `"local"` takes the observed frequencies of each place and time of year.
        baseline: The system with which the others are compared. The default is the first.
        title: The heading of the page.
        palette: The colours of the categories: `"rainfall"` or `"temperature"`.
        resample: The column whose values are resampled whole to make the intervals.
        level: The confidence level of the intervals, between 0 and 1.
        n_resamples: How many resamples the intervals are made from.
        seed: The seed of the resampling. The same seed gives the same page; `None` takes a new one each time.
        command: The command that the page shows as the way to repeat the run. By default it builds one itself.
        seasons: With `observed`, the seasons to make of monthly or daily values, as in `align`.
        units: With `observed`, the units in which amounts are scored.
        forecast_units: With `observed`, what the forecast is in, where it does not say or says wrong.
        observed_units: The same for the observations.

    Returns:
        The path of the page.
    """
    if is_file(observed) and Path(str(observed)).suffix.casefold() in _SUFFIXES and path == "report.html":
        observed, path = None, str(observed)
    if not is_file(path) or Path(path).suffix.casefold() not in _SUFFIXES:
        raise TablevalError(f"Cannot write the report to {shorten(str(path), 200)}: end its name in .html.")
    years = read_years(years)
    arguments = locals()
    request = Request(**{field.name: arguments[field.name] for field in fields(Request)})
    shades(palette)
    spoken = load_language(language)
    if observed is None and (idle := list(request.aligning)):
        raise TablevalError(
            f"{'=, '.join(idle)}= has no effect without the observations as a second input. Give it to align instead.",
            arguments=idle,
        )
    with replacing(path) as temporary:
        with speaking(spoken), listening(log_steps=True) as events:
            Resampling.of(1, n_resamples, level, seed)
            page = _make_page(request, events, command or request.command(), ReportLanguage())
        for doubt in without_repeats(events):
            emit(doubt)
        warn_of_untranslated(spoken)
        temporary.write_bytes(page)
    return Path(path).expanduser()


def _make_page(request: Request, events: list[Step | Doubt], command: str, language: ReportLanguage) -> bytes:
    named, observed = Options(f=request.f, o=request.o, mem=request.mem), None
    if request.observed is not None:
        records = open_sources(request.observed)
        table, named = _aligned(open_sources(request.forecast), records, request)
        observed = records[0]
    elif isinstance(request.forecast, Tiled):
        events += request.forecast.told
        table = request.forecast.collect()
    else:
        table = as_frame(request.forecast)
    hindcast = read_hindcast(table, request, named)
    findings = find_all(hindcast)
    if findings.unscored:
        emit(SystemsLeftOut(findings.unscored))
    makers = [headline_section, systems_section, groups_section, maps_section, diagrams_section]
    steps = [event for event in events if isinstance(event, Step)]
    makers += [partial(latest_section, observed=observed), partial(method_section, steps=steps)]
    sections = [section for make in track(makers, len(makers), "Scoring") if (section := make(findings, language))]
    verdicts = [reach_verdict(findings, system) for system in findings.featured]
    if hindcast.outcomes or hindcast.is_local:
        # The scores allow for the local climates already, and the diagrams say that they do not.
        events[:] = [event for event in events if not isinstance(event, ClimatesPooled)]
    return render(
        sections,
        language,
        title=shorten(str(request.title or language.say(Text("Forecast verification"))), 200),
        facts=list(facts(hindcast, language)),
        verdicts=[word_verdict(verdict, findings, language) for verdict in verdicts],
        comparison=word_ranking(findings, language),
        system_count=len(groups_of(findings.headline, hindcast.systems)),
        has_map=hindcast.has_map,
        steps=[event.words(language) for event in events if isinstance(event, Step)],
        doubts=[doubt.words(language) for doubt in without_repeats(events)],
        command=shorten(command, 5000),
        version=__version__,
    )


def _aligned(forecast: list[Source], observed: list[Source], request: Request) -> tuple[pl.DataFrame, Options]:
    """The combined table, and what still has to be named now that `align` has given the usual names."""
    steps = {"years": request.years, "f": request.f, "o": request.observed_column, "mem": request.mem}
    table = align(forecast, observed, lazy=False, **steps, **request.aligning)
    f = require_columns(forecast[0].columns, request.f, "f")
    if len(f) > 1:
        return table, Options(f=f if set(f) <= set(table.columns) else None)
    return table, Options(f="pred" if f and "pred" in table.columns else None)
