"""From forecasts and observations to the page."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tableval._version import __version__
from tableval.core.arguments import read_years
from tableval.core.catalogues import LANGUAGE_ARGUMENT, load_language, warn_of_untranslated
from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike
from tableval.core.language import Text, speaking
from tableval.core.log import Caution, Step, collecting, emit, warn
from tableval.core.progress import track
from tableval.core.public import public
from tableval.engine.options import EventClim, Labels
from tableval.engine.partitions import sparing_memory
from tableval.engine.pooling import ClimatesPooled
from tableval.inference.draws import Resampling
from tableval.io.disk import replacing, temporary_folder
from tableval.io.sources import Input
from tableval.model.columns import PRED_VARIANCE, SHARED_ARGUMENTS, Names, find_categories, find_role
from tableval.model.job import Job
from tableval.plots.maps.rows import StationsHideOthers
from tableval.plots.style import Palette, shades
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.calibration.calibrating import Method
from tableval.prepare.recipe import Prepared, Recipe
from tableval.report.all_leads import read_all_leads
from tableval.report.description import Expectation, describe, expectation_section
from tableval.report.diagrams import diagrams_section
from tableval.report.findings import Findings, find_all
from tableval.report.forecasts import groups_of
from tableval.report.language import ReportLanguage, say, shorten
from tableval.report.latest import latest_section, outlook_section
from tableval.report.leads import key_pictures, leads_section, say_ranking, systems_section
from tableval.report.maps import maps_section
from tableval.report.page import Section, Verdict, render, without_repeats
from tableval.report.request import Request, is_file
from tableval.report.subject import facts, make_title, method_section, name_sources
from tableval.report.tables import groups_section, scores_section
from tableval.report.verdict import PLAIN_WORDS, Assessment
from tableval.report.zones import ZoneResults
from tableval.scores.scoring import CorrelationCrossValidated

_ROWS_AT_ONCE = 500_000
_SUFFIXES = (".html", ".htm")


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

    The page opens with a verdict and one sentence of advice for each system, and says how far ahead, when and where
    it has skill. Maps, scores, diagrams and what was done follow. Systems and leads are always kept apart. One season
    gets a description in place of a verdict, and a forecast that has no observation yet is shown as the outlook.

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
        weights: A column with the weight of each case. A grid is weighted by area, unless this is `"none"`.
        baseline: The system with which the others are compared. The default is the first.
        title: The heading of the page. By default it names the variable, the area, the years and the sources.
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
            `labels` and `select`, as for a job's `join` and `filter`: `select={"year": 2016}`. Where the units say
            rain, `min_rain` is 10 unless it is given; 0 keeps all places.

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
    recipe, spoken = request.recipe, load_language(language)
    with replacing(path) as temporary, temporary_folder() as folder:
        with speaking(spoken), collecting(log_steps=True) as messages, sparing_memory(_ROWS_AT_ONCE):
            Resampling.of(1, n_resamples, level, seed)
            page = _make_page(request, recipe, messages, command or request.command(), folder)
        for caution in without_repeats(messages):
            emit(caution)
        warn_of_untranslated(spoken)
        temporary.write_bytes(page)
    return Path(path).expanduser()


def _prepare(recipe: Recipe) -> tuple[Prepared, Job]:
    """What is verified, and the job before calibration. Of an unobserved forecast, the hindcast is verified."""
    try:
        with collecting() as messages:
            paired = recipe.paired()
        is_new = False
    except TablevalError as error:
        if "keep_unobserved" not in error.arguments or recipe.aligning.keep_unobserved:
            raise
        recipe = replace(recipe, aligning=replace(recipe.aligning, keep_unobserved=True))
        paired, messages, is_new = recipe.paired(), [], True
    for message in messages:
        emit(message)
    prepared = recipe.finished(paired)
    raw = prepared.job
    if recipe.calibrate or recipe.multi_model:
        raw = replace(recipe, calibrate=None, keep_raw=False, multi_model=False).finished(paired).job
    return replace(prepared, job=prepared.job.hindcast) if is_new else prepared, raw


def _is_single_value(job: Job, request: Request) -> bool:
    has_spread = request.mem or any(find_role(job.columns, role) for role in ("member", PRED_VARIANCE))
    return not has_spread and not find_categories(job.columns)


def _make_page(request: Request, recipe: Recipe, messages: list[Step | Caution], command: str, folder: Path) -> bytes:
    if isinstance(request.forecast, Job):
        messages += request.forecast.messages
    prepared, raw = _prepare(recipe)
    all_leads = read_all_leads(prepared, request, folder)
    findings = find_all(all_leads, was_single_value=bool(request.calibrate) and _is_single_value(raw, request))
    cases = findings.cases
    if all_leads.unscored:
        text = Text(
            "The report leaves out {systems:listing}, for which no case has both a forecast and an observation."
        )
        warn(text, systems=[cases.name(system, list(system)) for system in all_leads.unscored])

    zones = ZoneResults.of(cases)
    expectation = None if cases.is_long else Expectation.of(findings)
    is_described = expectation is not None or (cases.is_yearly and cases.main.n_years == 1)
    verdicts, sections = _description(findings, expectation, zones) if is_described else _judgement(findings)
    newest = outlook_section(all_leads, raw) or latest_section(findings, prepared.observed, is_described)
    if zones:
        sections.insert(0 if is_described else len(sections), zones.section())
        if newest and newest.id == "latest" and not cases.systems:  # the zones have their own maps
            newest.figures[:] = [figure for figure in newest.figures if figure.caption == say(Text("Observed"))]
    if newest:
        sections.insert(0 if newest.id == "outlook" or (is_described and not zones) else len(sections), newest)
    title = make_title(cases) + (f". {newest.title}" if newest and newest.id == "outlook" else "")
    _lend_a_picture(verdicts, sections)
    sections = [section for section in sections if section.figures or section.tables or section.saved]
    sections.append(method_section(all_leads, findings.primary))

    # The page says these itself, beside what they concern.
    said = (CorrelationCrossValidated, *([ClimatesPooled] if cases.has_many_base_rates or cases.is_local else []))
    messages[:] = [message for message in messages if not isinstance(message, said)]
    language = ReportLanguage()
    page = render(
        sections,
        language,
        figures=[figure for verdict in verdicts for figure in verdict.figures],
        title=shorten(str(request.title or title), 200),
        sources="" if request.title else name_sources(all_leads),
        facts=list(facts(all_leads)),
        verdicts=verdicts,
        comparison="" if is_described else say_ranking(findings),
        notes=_notes(findings, is_described),
        has_map=cases.has_map,
        steps=[message.words(language) for message in messages if isinstance(message, Step)],
        cautions=[caution.words(language) for caution in without_repeats(messages)],
        command=shorten(command, 5000),
        version=__version__,
    )
    if zones:  # their map of the observations counts the hidden stations
        messages[:] = [message for message in messages if not isinstance(message, StationsHideOthers)]
    return page


def _judgement(findings: Findings) -> tuple[list[Verdict], list[Section]]:
    verdicts, reliability = [], []
    for system in findings.judged:
        assessment = Assessment(findings, system)
        verdicts.append(assessment.verdict())
        if system in findings.featured:
            verdicts[-1].figures += key_pictures(findings, system)
            reliability += [assessment.reliability.table()] if assessment.reliability else []
    makers = leads_section, systems_section, maps_section, groups_section, scores_section
    sections = [make(findings) for make in track(makers, len(makers), "Scoring")]
    return verdicts, [section for section in (*sections, diagrams_section(findings, reliability)) if section]


def _description(
    findings: Findings, expectation: Expectation | None, zones: ZoneResults | None
) -> tuple[list[Verdict], list[Section]]:
    request = findings.cases.request
    of_zones = zones.points() if zones and len(zones.maps) == 1 else []
    verdicts = [describe(findings, system, expectation, of_zones) for system in findings.judged]
    sections = [
        (expectation and expectation_section(findings, expectation)) or leads_section(findings),
        groups_section(findings) if request.by or request.regions is not None else None,
        scores_section(findings),
    ]
    return verdicts, [section for section in sections if section]


def _lend_a_picture(verdicts: Sequence[Verdict], sections: Sequence[Section]) -> None:
    """A lone verdict without a picture takes the most telling one from further down, where it is not repeated."""
    if len(verdicts) > 1 or verdicts[0].figures:
        return
    figures = {section.id: section.figures for section in sections if section.figures}
    for name, position in (("outlook", 0), ("maps", 0), ("zones", -1), ("diagrams", 0)):
        if name in figures:
            verdicts[0].figures.append(figures[name].pop(position))
            return


def _notes(findings: Findings, is_described: bool) -> list[str]:
    notes = [say(PLAIN_WORDS)] if findings.cases.is_long and not is_described else []
    total = len(groups_of(findings.headline, findings.cases.systems))
    if total > len(findings.featured):
        text = Text(
            "Of the {total} systems, the {judged} with the best scores have a verdict, and the best {featured} have "
            "pictures. The best of many tends to look better than it is. All are in the tables."
        )
        notes.append(say(text, total=total, judged=len(findings.judged), featured=len(findings.featured)))
    return notes
