"""The sections of maps and diagrams. Each picture holds one system, so that it can still be read on a phone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl
import polars.selectors as cs

from tableval import diagnostics, plots
from tableval.core.errors import TablevalError
from tableval.core.events import Step, emit
from tableval.core.language import Text
from tableval.core.progress import track
from tableval.inference.bands import reliability_with_band, roc_with_band
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.hindcast import ForecastTable, Hindcast, Row, groups_of
from tableval.report.analysis.measures import Measure
from tableval.report.analysis.places import Field, find_fields
from tableval.report.analysis.yearly import count_years
from tableval.report.page import Figure, Section, download
from tableval.report.sections.language import ReportLanguage
from tableval.report.sections.score_names import score_explanation, score_title
from tableval.report.sections.scores import checks_table
from tableval.schema.columns import REPETITIONS, TIME_OF_YEAR

_MOST_MAPS = 12
_ENOUGH_MAPS = 4  # with fewer, further scores are mapped
_MOST_CATEGORIES = 11
_ROC_STEPS = 60
# The same colours in every map, so that they can be compared.
_SKILL_EDGES = (-0.3, -0.2, -0.1, -0.03, 0.03, 0.1, 0.2, 0.3)
_EDGES = {"rocs": (0.2, 0.3, 0.4, 0.45, 0.55, 0.6, 0.7, 0.8), "pcc": (-0.6, -0.4, -0.2, -0.1, 0.1, 0.2, 0.4, 0.6)}
# In their order on the page, by the name of their CSV: a title, and how to read it.
_DIAGRAMS = {
    "reliability_diagram": (
        Text("Reliability diagram"),
        Text(
            "Does 60% mean 60%? Points near the diagonal say yes. A flatter line means over-confidence, and a line "
            "above or below the diagonal an outcome forecast too seldom or too often."
        ),
    ),
    "roc_curve": (
        Text("ROC curve"),
        Text(
            "Were the probabilities higher when the outcome came? The further the curve bows to the top left, the "
            "better. The diagonal, with an area of 0.5, is guessing."
        ),
    ),
    "tendency_diagram": (
        Text("Tendency diagram"),
        Text(
            "Did the forecasts lean one way? The average probability should match how often the outcome came. Over a "
            "few seasons the two will differ by luck alone."
        ),
    ),
    "profit_graph": (
        Text("Profit graph"),
        Text(
            "What if you had bet on every forecast at climatology's odds? A rising line means that the forecasts "
            "paid. Gains compound, so watch the direction and not the size."
        ),
    ),
    "rank_histogram": (
        Text("Rank histogram"),
        Text(
            "Where did the observation fall among the members? Level bars are ideal. A U means that the members were "
            "too close together, a dome too far apart, and a slope that they were too high or too low."
        ),
    ),
}


@dataclass(frozen=True)
class NoProfitGraph(Step):
    reason: str
    text = Text("Drew no profit graph. {reason}")


def maps_section(findings: Findings, language: ReportLanguage) -> Section | None:
    hindcast, say = findings.hindcast, language.say
    if not hindcast.has_map:
        return None
    seasons, left_out = groups_of(hindcast.main.table, hindcast.seasons), []
    panels = [system | season for system in findings.featured for season in seasons]
    if len(panels) > _MOST_MAPS:
        panels = findings.featured
        text = Text("There are too many {seasons:listing} for a map each, so each map pools them.")
        left_out.append(say(text, seasons=language.seasons(hindcast)))
    wanted, room = _mapped_measures(findings, len(panels)), _MOST_MAPS // len(panels)
    if wanted[room:]:
        titles = [score_title(each, language) for each in wanted[room:]]
        left_out.append(say(Text("There was no room for maps of: {titles:listing}."), titles=titles))
    mapped = wanted[:room]
    fields = [find_fields(findings, mapped, panel) for panel in track(panels, len(panels), "Scoring each place")]
    figures = [
        _map(findings, field, language.label(panel, list(panel)), language)
        for each in mapped
        for panel, own in zip(panels, fields, strict=True)
        for field in own
        if field.measure is each and field.places.drop_nulls(["lon", "lat"]).height
    ]
    if findings.information is not None:
        title = Text("Where the skill is")
        text = Text(
            "Blue is better than no skill and red is worse. A dot means that the forecasts carry information here: "
            "they follow the observations more closely than luck would, allowing for the number of places tested. "
            "Being better than climatology is a stronger claim, which one place can seldom prove. Colour without a "
            "dot may be luck; broad areas mean more than single places."
        )
    elif findings.is_long:
        title = Text("Where the skill is")
        text = Text(
            "Blue is better than no skill and red is worse. A dot marks a place whose skill is more than luck, "
            "allowing for the number of places tested. Colour without a dot may be luck; broad areas mean more than "
            "single places."
        )
    else:
        title = Text("The scores on the map")
        text = Text(
            "The record is too short to test any place, so these maps show what happened and not where the skill is."
        )
    return Section("maps", say(title), [say(text)], figures=figures, left_out=left_out) if figures else None


def _mapped_measures(findings: Findings, panels: int) -> list[Measure]:
    first, *others = findings.measures
    outer = findings.hindcast.outer
    amounts = [each for each in others if each.name == "crpss" != first.name and not each.caveat]
    mapped = [first, *amounts[:1]]
    for more in ([each for each in others if each.category in outer], [each for each in others if each.name == "pcc"]):
        if findings.is_long and (len(mapped) + len(more)) * panels <= _ENOUGH_MAPS:
            mapped += more
    return mapped


def _map(findings: Findings, field: Field, panel: str, language: ReportLanguage) -> Figure:
    shown, is_tested = field.measure, field.is_informative is not None
    rows = field.places.select(
        *findings.hindcast.places,
        *("score", "estimate", "lower", "upper", "n", "better"),
        significant="informative" if is_tested else "better",
    )
    rows = rows if findings.is_long else rows.drop("significant", "better", "lower", "upper")
    edges = _EDGES.get(shown.name, _SKILL_EDGES) if shown.no_skill is not None else None

    def draw() -> p9.ggplot:
        drawn = rows.drop("better", strict=False).with_columns(score=pl.lit(shown.result))
        labels = p9.labs(fill=language.say(Text("Score")), caption="")
        return plots.plot_map(drawn, shown.result, breaks=edges) + labels

    reading = [score_explanation(shown, language)]
    counts = {"total": rows.height, "dotted": field.places["informative"].sum() if is_tested else 0}
    reading += [language.say(text, **counts, better=field.places["better"].sum()) for text in _claims(findings, field)]
    caption = language.caption(score_title(shown, language), panel)
    return Figure(caption, draw, " ".join(reading), download(f"map {shown.key} {panel}", rows))


def _claims(findings: Findings, field: Field) -> Iterator[Text]:
    if field.is_informative is not None:
        if field.is_informative:
            yield Text("Over the map as a whole, the forecasts carry information.")
        else:
            yield Text("Over the map as a whole, the forecasts are not shown to carry information.")
        yield Text("A dot marks {dotted:,} of the {total:places}.")
        if field.is_detrended:
            yield Text("The trend was taken out for these tests, but not for the colours.")
    if findings.is_long and field.measure.no_skill is not None and field.measure.name not in ("rocs", "pcc"):
        if field.places["better"].any():
            yield Text("The forecasts are shown to be better than climatology at {better:places}.")
        else:
            yield Text("No single place is shown to be better than climatology.")


def diagrams_section(findings: Findings, language: ReportLanguage) -> Section | None:
    hindcast, figures, say = findings.hindcast, [], language.say
    found = [(system, *diagram) for system in findings.featured for diagram in _diagrams(hindcast, system)]
    for system, kind, table, draw in sorted(found, key=lambda diagram: list(_DIAGRAMS).index(diagram[1])):
        name, (title, reading) = language.label(system, hindcast.systems), map(say, _DIAGRAMS[kind])
        figures.append(
            Figure(language.caption(title, name), partial(draw, table), reading, download(f"{kind} {name}", table))
        )
    if not figures:
        return None
    text = []
    if hindcast.varying(hindcast.places) or hindcast.seasons:
        pooled = [say(Text("places")), *language.seasons(hindcast)]
        text.append(say(Text("Each diagram takes all {pooled:listing} together."), pooled=pooled))
    if hindcast.outcomes or hindcast.is_local:
        text.append(say(Text("Merely knowing the local climate makes these look better, though not the skill scores.")))
    if not findings.is_long:
        text.append(say(Text("The record is short, so the shapes below may change a great deal with more seasons.")))
    section = Section(
        "diagrams", say(Text("How the forecasts behaved")), text, checks_table(findings, language), figures
    )
    if len(hindcast.categories) > _MOST_CATEGORIES:
        section.left_out.append(say(Text("There are too many categories for reliability diagrams and ROC curves.")))
    return section


def _diagrams(hindcast: Hindcast, system: Row) -> Iterator[tuple[str, pl.DataFrame, Callable[..., Any]]]:
    if hindcast.probabilities:
        forecasts = hindcast.probabilities.only(system)
        if len(hindcast.categories) <= _MOST_CATEGORIES:
            yield from _curves(hindcast, forecasts)
        yield "tendency_diagram", diagnostics.tendency_table(**forecasts.arguments()), _one_panel(plots.tendency_diag)
        if hindcast.categories and not hindcast.is_local and hindcast.varying((*REPETITIONS, *TIME_OF_YEAR)):
            arguments: dict[str, Any] = forecasts.arguments() | {"clim": hindcast.fixed_odds}
            try:
                profits = diagnostics.profit_table(**arguments)
                yield (
                    "profit_graph",
                    profits,
                    _one_panel(plots.profit_graph, axis_text_x=p9.element_text(rotation=30, ha="right")),
                )
            except TablevalError as error:
                emit(NoProfitGraph(str(error)))
    if hindcast.amounts and hindcast.members > 1 and (forecasts := hindcast.amounts.only(system)).count_cases():
        yield "rank_histogram", diagnostics.rank_table(**forecasts.arguments()), _one_panel(plots.rank_histogram)


def _one_panel(draw: Callable[..., p9.ggplot], **look: Any) -> Callable[..., p9.ggplot]:
    """Diagrams of one panel get one size, and leave it to the page to say how they are read."""
    return lambda table: draw(table) + p9.theme(figure_size=(6.4, 4.2), plot_caption=p9.element_blank(), **look)


def _curves(hindcast: Hindcast, forecasts: ForecastTable) -> Iterator[tuple[str, pl.DataFrame, Callable[..., Any]]]:
    request, arguments, cases = hindcast.request, forecasts.arguments(), forecasts.count_cases()
    # Few cases would leave narrow bins all but empty.
    bins = 0.05 if cases >= 2000 else 0.1 if cases >= 200 else 0.2
    look: dict[str, Any] = {"palette": request.palette}
    if count_years(hindcast, forecasts) >= ENOUGH_OCCASIONS:
        look["level"] = request.level
        reliability = reliability_with_band(**arguments, bins=bins, **request.resampling)
        roc = roc_with_band(**arguments, **request.resampling)
    else:
        reliability, roc = diagnostics.reliability_table(**arguments, bins=bins), diagnostics.roc_table(**arguments)
    yield "reliability_diagram", reliability, partial(plots.rel_diag, **look)
    # A row for each distinct probability could be megabytes. The area stands on every row, and stays exact.
    spot = pl.struct(cs.by_name("category", require_all=False), (cs.ends_with("_rate") * _ROC_STEPS).round())
    yield "roc_curve", roc.filter(spot.is_first_distinct() | spot.is_last_distinct()), partial(plots.roc_curve, **look)
