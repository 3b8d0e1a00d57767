"""The sections of maps and diagrams. Each picture holds one system, so that it can still be read on a phone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl
import polars.selectors as cs

from tableval import diagnostics, plots
from tableval.core.errors import TablevalError, log
from tableval.core.progress import track
from tableval.inference.bands import reliability_with_band, roc_with_band
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.hindcast import Record, View, groups_of
from tableval.report.analysis.judging import BETTER, measure, most_units
from tableval.report.analysis.measures import NEED_CORRELATION, Measure, with_guard
from tableval.report.page import Figure, Section, download
from tableval.report.sections.scores import checks_table
from tableval.report.sections.wording import Row, label, listing
from tableval.schema.columns import REPETITIONS, TIME_OF_YEAR

_MOST_MAPS = 12
_ENOUGH_MAPS = 4  # with fewer, further scores are mapped
_MOST_CATEGORIES = 11
_ROC_STEPS = 60
# The same colours in every map, so that they can be compared.
_SKILL_EDGES = (-0.3, -0.2, -0.1, -0.03, 0.03, 0.1, 0.2, 0.3)
_EDGES = {"rocs": (0.2, 0.3, 0.4, 0.45, 0.55, 0.6, 0.7, 0.8), "pcc": (-0.6, -0.4, -0.2, -0.1, 0.1, 0.2, 0.4, 0.6)}
_READINGS = {
    "Reliability diagram": "Does 60% mean 60%? Points near the diagonal say yes. A flatter line means over-confidence, "
    "and a line above or below the diagonal an outcome forecast too seldom or too often.",
    "ROC curve": "Were the probabilities higher when the outcome came? The further the curve bows to the top left, "
    "the better. The diagonal, with an area of 0.5, is guessing.",
    "Tendency diagram": "Did the forecasts lean one way? The average probability should match how often the outcome "
    "came. Over a few seasons the two will differ by luck alone.",
    "Profit graph": "What if you had bet on every forecast at climatology's odds? A rising line means that the "
    "forecasts paid. Gains compound, so watch the direction and not the size.",
    "Rank histogram": "Where did the observation fall among the members? Level bars are ideal. A U means that the "
    "members were too close together, a dome too far apart, and a slope that they were too high or too low.",
}


def maps_section(findings: Findings) -> Section | None:
    record = findings.record
    if not record.has_map:
        return None
    seasons, left_out = groups_of(record.main.table, record.seasons), []
    panels = [system | season for system in findings.featured for season in seasons]
    if len(panels) > _MOST_MAPS:
        panels = findings.featured
        left_out.append(f"There are too many {listing(record.seasons)}s for a map each, so each map pools them.")
    wanted, room = _mapped_measures(findings, len(panels)), _MOST_MAPS // len(panels)
    if wanted[room:]:
        left_out.append(f"There was no room for maps of: {listing([each.title for each in wanted[room:]])}.")
    mapped = wanted[:room]
    scores = [_measure_places(findings, mapped, panel) for panel in track(panels, len(panels), "Scoring each place")]
    figures = [
        figure
        for each in mapped
        for panel, own in zip(panels, scores, strict=True)
        if own is not None and (figure := _map(findings, each, own, label(panel, list(panel))))
    ]
    text = (
        "Blue is better than no skill and red is worse. A dot marks a place whose skill is more than luck, allowing "
        "for the number of places tested. Colour without a dot may be luck; broad areas mean more than single places."
        if findings.is_long
        else "The record is too short to test any place, so these maps show what happened and not where the skill is."
    )
    title = "Where the skill is" if findings.is_long else "The scores on the map"
    return Section("maps", title, [text], figures=figures, left_out=left_out) if figures else None


def _mapped_measures(findings: Findings, panels: int) -> list[Measure]:
    first, *others = findings.measures
    outer = findings.record.outer
    mapped = [first, *(each for each in others if each.name == "crpss" and not each.caveat)]
    for more in ([each for each in others if each.category in outer], [each for each in others if each.name == "pcc"]):
        if findings.is_long and (len(mapped) + len(more)) * panels <= _ENOUGH_MAPS:
            mapped += more
    return mapped


def _measure_places(findings: Findings, mapped: Sequence[Measure], panel: Row) -> pl.DataFrame | None:
    """The scores of each place, if the panel has any cases."""
    record, needed = findings.record, with_guard(mapped, findings.measures)
    views = {id(each.view): each.view.only(panel) for each in needed}
    views = {key: view for key, view in views.items() if view.count_cases()}
    own = [replace(each, view=views[id(each.view)]) for each in needed if id(each.view) in views]
    return measure(record, own, record.places, rough=False) if own else None


def _map(findings: Findings, shown: Measure, scores: pl.DataFrame, panel: str) -> Figure | None:
    rows = scores.filter(score=shown.key).select(
        *findings.record.places, "score", "estimate", "lower", "upper", "judgement", "n"
    )
    if not rows["estimate"].count() or not rows.drop_nulls(["lon", "lat"]).height:
        return None
    rows = rows.with_columns(significant=pl.col("judgement") == BETTER).drop("judgement")
    rows = rows if findings.is_long else rows.drop("significant", "lower", "upper")
    edges = _EDGES.get(shown.name, _SKILL_EDGES) if shown.no_skill is not None else None

    def draw() -> p9.ggplot:
        return plots.plot_map(rows, shown.key, breaks=edges) + p9.labs(fill="Score")

    caption = ": ".join(filter(None, [shown.title, panel]))
    reading = shown.explanation
    if findings.is_long and shown.no_skill is not None:
        alone, dotted = (rows["lower"] > shown.no_skill).sum(), rows["significant"].sum()
        reading += f" Tested one by one, {alone:,} of the {rows.height:,} places would pass; {dotted:,} earned a dot."
        reading += " A dot also needs a correlation with the observations." * (shown.name in NEED_CORRELATION)
    return Figure(caption, draw, reading, download(f"map {shown.key} {panel}", rows))


def diagrams_section(findings: Findings) -> Section | None:
    record, figures = findings.record, []
    for system in findings.featured:
        name = label(system, record.systems)
        for title, table, draw in _diagrams(record, system):
            caption = ": ".join(filter(None, [title, name]))
            figure = Figure(caption, partial(draw, table), _READINGS[title], download(f"{title} {name}", table))
            figures.append((list(_READINGS).index(title), figure))
    if not figures:
        return None
    text = ["Each diagram takes all places" + f" and {listing(record.seasons)}s" * bool(record.seasons) + " together."]
    text = text if record.varying(record.places) or record.seasons else []
    if not findings.is_long:
        text.append("The record is short, so the shapes below may change a great deal with more seasons.")
    ordered = [figure for _, figure in sorted(figures, key=lambda pair: pair[0])]
    section = Section("diagrams", "How the forecasts behaved", text, checks_table(findings), ordered)
    if len(record.categories) > _MOST_CATEGORIES:
        section.left_out.append("There are too many categories for reliability diagrams and ROC curves.")
    return section


def _diagrams(record: Record, system: Row) -> Iterator[tuple[str, pl.DataFrame, Callable[..., Any]]]:
    if record.probabilities:
        view = record.probabilities.only(system)
        if len(record.categories) <= _MOST_CATEGORIES:
            yield from _curves(record, view)
        yield "Tendency diagram", diagnostics.tendency_table(**view.arguments()), _single(plots.tendency_diag)
        if record.categories and record.varying((*REPETITIONS, *TIME_OF_YEAR)):
            arguments: dict[str, Any] = view.arguments() | {"clim": record.request.clim}
            try:
                profits = diagnostics.profit_table(**arguments)
                yield (
                    "Profit graph",
                    profits,
                    _single(plots.profit_graph, axis_text_x=p9.element_text(rotation=30, ha="right")),
                )
            except TablevalError as error:
                log.info(f"Drew no profit graph. {error}")
    if record.amounts and record.members > 1 and (view := record.amounts.only(system)).count_cases():
        yield "Rank histogram", diagnostics.rank_table(**view.arguments()), _single(plots.rank_histogram)


def _single(draw: Callable[..., p9.ggplot], **look: Any) -> Callable[..., p9.ggplot]:
    """Diagrams of one panel get one size, and leave it to the page to say how they are read."""
    return lambda table: draw(table) + p9.theme(figure_size=(6.4, 4.2), plot_caption=p9.element_blank(), **look)


def _curves(record: Record, view: View) -> Iterator[tuple[str, pl.DataFrame, Callable[..., Any]]]:
    request, arguments, cases = record.request, view.arguments(), view.count_cases()
    # Few cases would leave narrow bins all but empty.
    bins = 0.05 if cases >= 2000 else 0.1 if cases >= 200 else 0.2
    look: dict[str, Any] = {"palette": request.palette}
    if most_units(record, view) >= ENOUGH_OCCASIONS:
        look["level"] = request.level
        reliability = reliability_with_band(**arguments, bins=bins, **request.resampling)
        roc = roc_with_band(**arguments, **request.resampling)
    else:
        reliability, roc = diagnostics.reliability_table(**arguments, bins=bins), diagnostics.roc_table(**arguments)
    yield "Reliability diagram", reliability, partial(plots.rel_diag, **look)
    # A row for each distinct probability could be megabytes. The area stands on every row, and stays exact.
    spot = pl.struct(cs.by_name("category", require_all=False), (cs.ends_with("_rate") * _ROC_STEPS).round())
    yield "ROC curve", roc.filter(spot.is_first_distinct() | spot.is_last_distinct()), partial(plots.roc_curve, **look)
