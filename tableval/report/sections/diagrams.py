"""The section of diagrams. Each picture holds one system, so that it can still be read on a phone."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl
import polars.selectors as cs

from tableval import diagnostics, plots
from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting, emit, log_step
from tableval.engine.pooling import ClimatesPooled
from tableval.inference.bands import reliability_with_band, roc_with_band
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.findings import Findings
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row
from tableval.report.cases.yearly import count_years
from tableval.report.page import Figure, Section, download
from tableval.report.sections.language import ReportLanguage
from tableval.report.sections.scores import checks_table, word_scope
from tableval.report.sections.subject import choose_palette
from tableval.schema.columns import REPETITIONS, TIME_OF_YEAR

_MOST_CATEGORIES = 11
_ROC_STEPS = 60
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
    "pit_histogram": (
        Text("PIT histogram"),
        Text(
            "Where did the observation fall in the forecast distribution? Level bars are ideal. A U means that the "
            "distributions were too narrow, a dome too wide, and a slope that they were too high or too low."
        ),
    ),
}


_NO_PROFIT_GRAPH = Text("Drew no profit graph, because the forecasts cannot be put in order of time.")


def diagrams_section(findings: Findings, language: ReportLanguage) -> Section | None:
    hindcast, figures, say = findings.hindcast, [], language.say
    with collecting() as events:
        found = [(system, *diagram) for system in findings.featured for diagram in _diagrams(findings, system)]
    others = [event for event in events if not isinstance(event, ClimatesPooled)]  # that one is said beside them
    for event in others:
        emit(event)
    for system, kind, table, draw in sorted(found, key=lambda diagram: list(_DIAGRAMS).index(diagram[1])):
        name, (title, reading) = language.label(system, hindcast.systems), map(say, _DIAGRAMS[kind])
        figures.append(
            Figure(language.caption(title, name), partial(draw, table), reading, download(f"{kind} {name}", table))
        )
    if not figures:
        return None
    text = [scope] if (scope := word_scope(findings, language)) else []
    if hindcast.is_corrected and hindcast.has_spread:
        note = Text(
            "For the histogram, each place's mean bias is taken out. With rainfall, this can raise the first bar where "
            "most years are dry."
        )
        text.append(say(note))
    if hindcast.outcomes or hindcast.is_local or others != events:
        text.append(say(Text("Merely knowing the local climate makes these diagrams look better.")))
    if not findings.is_long:
        text.append(say(Text("The record is short, so the shapes below may change a great deal with more seasons.")))
    section = Section(
        "diagrams", say(Text("How the forecasts behaved")), text, checks_table(findings, language), figures
    )
    if len(hindcast.categories) > _MOST_CATEGORIES:
        section.left_out.append(say(Text("There are too many categories for reliability diagrams and ROC curves.")))
    return section


def _diagrams(findings: Findings, system: Row) -> Iterator[tuple[str, pl.DataFrame, Callable[..., Any]]]:
    hindcast = findings.hindcast
    if hindcast.probabilities:
        forecasts = hindcast.probabilities.only(system)
        if len(hindcast.categories) <= _MOST_CATEGORIES:
            yield from _curves(hindcast, forecasts)
    # A hindcast of many leads has enough pictures, and its table of leans says the same.
    if hindcast.probabilities and not (findings.record.leads and findings.checks is not None):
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
            except TablevalError:
                log_step(_NO_PROFIT_GRAPH)
    if hindcast.corrected and hindcast.has_spread and (forecasts := hindcast.corrected.only(system)).count_cases():
        ranks = diagnostics.rank_table(**forecasts.arguments())
        yield "pit_histogram" if "pit" in ranks.columns else "rank_histogram", ranks, _one_panel(plots.rank_histogram)


def _one_panel(draw: Callable[..., p9.ggplot], **look: Any) -> Callable[..., p9.ggplot]:
    """Diagrams of one panel get one size, and leave it to the page to say how they are read."""
    return lambda table: draw(table) + p9.theme(figure_size=(6.4, 4.2), plot_caption=p9.element_blank(), **look)


def _curves(hindcast: Hindcast, forecasts: ForecastTable) -> Iterator[tuple[str, pl.DataFrame, Callable[..., Any]]]:
    request, arguments, cases = hindcast.request, forecasts.arguments(), forecasts.count_cases()
    # Few cases would leave narrow bins all but empty.
    bins = 0.05 if cases >= 2000 else 0.1 if cases >= 200 else 0.2
    look: dict[str, Any] = {"palette": choose_palette(hindcast)}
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
