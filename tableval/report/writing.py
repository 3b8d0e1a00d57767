"""From forecasts and observations to the page."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from tableval._version import __version__
from tableval.core.arguments import read_years
from tableval.core.catalogues import LANGUAGE_ARGUMENT, load_language, warn_of_untranslated
from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike
from tableval.core.language import Language, Text, speaking
from tableval.core.log import Caution, Step, collecting, emit
from tableval.core.progress import track
from tableval.core.public import public
from tableval.engine.options import EventClim, Labels, Options
from tableval.engine.partitions import sparing_memory
from tableval.engine.pooling import ClimatesPooled
from tableval.inference.draws import Resampling
from tableval.io.disk import replacing, temporary_folder
from tableval.io.sources import Input
from tableval.model.job import Job
from tableval.plots.maps.rows import StationsHideOthers
from tableval.plots.style import Palette, shades
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.calibration.calibrating import Method
from tableval.prepare.recipe import Recipe
from tableval.report.analysis.findings import find_all
from tableval.report.analysis.verdicts import reach_verdict
from tableval.report.analysis.zones import find_zone_results
from tableval.report.cases.all_leads import read_all_leads
from tableval.report.cases.hindcast import Row, groups_of
from tableval.report.page import render
from tableval.report.repeats import without_repeats
from tableval.report.request import Request, is_file
from tableval.report.sections.diagrams import diagrams_section
from tableval.report.sections.language import ReportLanguage, shorten
from tableval.report.sections.latest import latest_section
from tableval.report.sections.leads import key_picture, leads_section
from tableval.report.sections.maps import maps_section
from tableval.report.sections.provenance import method_section
from tableval.report.sections.scores import groups_section, headline_section, systems_section, word_ranking
from tableval.report.sections.subject import facts, make_title
from tableval.report.sections.verdict import word_verdict
from tableval.report.sections.zones import (
    beside_zones,
    describe_outlook,
    is_one_outlook,
    outlook_picture,
    zones_section,
)
from tableval.schema.columns import Names
from tableval.schema.glossary import SHARED_ARGUMENTS
from tableval.scores.scoring import CorrelationCrossValidated

_ROWS_AT_ONCE = 500_000
_SUFFIXES = (".html", ".htm")
_PICTURE_SECTIONS = ("systems", "maps", "diagrams")


class SystemsLeftOut(Caution):
    systems: Sequence[Row]
    text = Text("The report leaves out {systems:listing}, for which no case has both a forecast and an observation.")

    def words(self, language: Language) -> str:
        report = ReportLanguage(language.translations)
        return report.say(self.text, systems=[report.label(system, list(system)) for system in self.systems])


@public(SHARED_ARGUMENTS, LANGUAGE_ARGUMENT)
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
    palette: Palette | None = None,
    resample: str = "year",
    level: float = 0.9,
    n_resamples: int = 1000,
    seed: int | None = 0,
    command: str | None = None,
    language: PathLike | None = None,
    regions: Shapes | None = None,
    region_name: str | None = None,
    area_mean: bool = False,
    calibrate: Method | None = None,
    **aligning: Any,
) -> Path:
    """Write a whole verification as one HTML page that needs no network.

    The page has a verdict for each system, which says how far ahead, when and where it has skill. Heatmaps, maps,
    scores, diagrams, the latest season and what was done follow. Systems and leads are always kept apart.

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
        title: The heading of the page. By default it names the variable, the systems, the area and the years.
        palette: The colours of the categories: `"rainfall"` or `"temperature"`. The default is `"temperature"` if
            the variable's name or units show that it is one.
        resample: The column whose values are resampled whole to make the intervals.
        level: The confidence level of the intervals, between 0 and 1.
        n_resamples: How many resamples the intervals are made from.
        seed: The seed of the resampling. The same seed gives the same page; `None` takes a new one each time.
        command: The command that the page shows as the way to repeat the run. By default it builds one itself.
        regions: Polygons, as for `add_region`, or `"country"`. Each region gets its own scores and heatmap.
        region_name: The attribute that names each region, as `name` does for `add_region`.
        area_mean: `True` verifies the mean over each of the `regions`, in place of its places.
        calibrate: Verify the forecasts as `calibrate` corrects them: `"regression"`, `"ranks"`, `"variance"` or
            `"bias"`.
        aligning: With `observed`, any other argument of `align`, such as `seasons`, `hindcast` or `detrend`. Also
            `labels` and `select`, as for a job's `join` and `filter`: `select={"year": 2016}`.

    Returns:
        The path of the page.
    """
    if is_file(observed) and Path(str(observed)).suffix.casefold() in _SUFFIXES and path == "report.html":
        observed, path = None, str(observed)
    if not is_file(path) or Path(path).suffix.casefold() not in _SUFFIXES:
        raise TablevalError(f"Cannot write the report to {shorten(str(path), 200)}: end its name in .html.")
    years, aligning = read_years(years), {name: value for name, value in aligning.items() if value is not None}
    arguments = locals()
    request = Request(**{field.name: arguments[field.name] for field in fields(Request)})
    shades(palette or "rainfall")
    recipe = request.recipe
    spoken = load_language(language)
    with replacing(path) as temporary, temporary_folder() as folder:
        with speaking(spoken), collecting(log_steps=True) as events, sparing_memory(_ROWS_AT_ONCE):
            Resampling.of(1, n_resamples, level, seed)
            page = _make_page(request, recipe, events, command or request.command(), folder)
        for doubt in without_repeats(events):
            emit(doubt)
        warn_of_untranslated(spoken)
        temporary.write_bytes(page)
    return Path(path).expanduser()


def _make_page(request: Request, recipe: Recipe, events: list[Step | Caution], command: str, folder: Path) -> bytes:
    language = ReportLanguage()
    if isinstance(request.forecast, Job):
        events += request.forecast.messages
    prepared = recipe.run()
    record = read_all_leads(prepared.job, request, Options(f=prepared.f, o=prepared.o, mem=prepared.mem), folder)
    findings, hindcast = find_all(record), record.nearest
    if record.unscored:
        emit(SystemsLeftOut(record.unscored))
    makers = [leads_section, systems_section, maps_section, groups_section, headline_section, diagrams_section]
    zones = find_zone_results(hindcast)
    if is_described := is_one_outlook(zones, findings):
        makers = [groups_section] if request.by or request.regions is not None else []
    steps = [event for event in events if isinstance(event, Step)]
    makers += [partial(latest_section, observed=prepared.observed), partial(method_section, steps=steps)]
    sections = [section for make in track(makers, len(makers), "Scoring") if (section := make(findings, language))]
    verdicts = [word_verdict(reach_verdict(findings, system), findings, language) for system in findings.judged]
    pictures = [key_picture(findings, system, language) for system in findings.judged]
    if not any(pictures):
        pictures[0] = next(
            (section.figures[0] for section in sections if section.figures and section.id in _PICTURE_SECTIONS), None
        )
    if zones:
        at = next(at for at, section in enumerate(sections) if section.id in ("latest", "method"))
        sections = [
            beside_zones(section, zones, findings, language) if section.id == "latest" else section
            for section in sections
        ]
        sections.insert(0 if is_described else at, zones_section(zones, findings, language))
        if is_described:
            verdicts = [describe_outlook(zones, hindcast, language)]
            pictures = [outlook_picture(zones, hindcast, language)]
    # The page says these itself, beside what they concern.
    said = (CorrelationCrossValidated, *([ClimatesPooled] if hindcast.outcomes or hindcast.is_local else []))
    events[:] = [event for event in events if not isinstance(event, said)]
    page = render(
        sections,
        language,
        figures=[picture for picture in pictures if picture],
        title=shorten(str(request.title or make_title(record, language)), 200),
        facts=list(facts(record, language)),
        verdicts=list(zip(verdicts, pictures, strict=True)),
        comparison=word_ranking(findings, language),
        system_count=len(groups_of(findings.headline, hindcast.systems)),
        featured_count=len(findings.featured),
        is_described=is_described,
        has_map=hindcast.has_map,
        steps=[event.words(language) for event in events if isinstance(event, Step)],
        doubts=[doubt.words(language) for doubt in without_repeats(events)],
        command=shorten(command, 5000),
        version=__version__,
    )
    if zones:  # their map of the observations counts the hidden stations
        events[:] = [event for event in events if not isinstance(event, StationsHideOthers)]
    return page
