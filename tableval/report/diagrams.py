"""The section of diagrams. Each picture holds one system, so that it can still be read on a phone."""

from collections.abc import Callable, Iterator, Sequence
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
from tableval.model.columns import REPETITIONS, TIME_OF_YEAR
from tableval.report.cases import Cases
from tableval.report.findings import Findings
from tableval.report.forecasts import Forecasts
from tableval.report.language import Row, say, sentences
from tableval.report.page import Figure, Section, Table, download
from tableval.report.subject import choose_palette
from tableval.report.tables import say_scope

Diagram = tuple[str, pl.DataFrame, Callable[..., p9.ggplot]]  # its name, its table, and what draws that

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


def diagrams_section(findings: Findings, tables: Sequence[Table]) -> Section | None:
    cases = findings.cases
    with collecting() as messages:
        found = [(system, *diagram) for system in findings.featured for diagram in _diagrams(findings, system)]
    others = [message for message in messages if not isinstance(message, ClimatesPooled)]  # that is said beside them
    for message in others:
        emit(message)
    pools_climates = cases.has_many_base_rates or cases.is_local or others != messages
    text = sentences(
        say_scope(findings),
        cases.is_corrected and cases.has_spread and Text("For the histogram, each place's mean bias is taken out."),
        pools_climates and Text("Merely knowing the local climate makes these diagrams look better."),
        not cases.is_long
        and Text("The record is short, so the shapes below may change a great deal with more seasons."),
    )
    section = Section("diagrams", say(Text("How the forecasts behaved")), [text], list(tables))
    for system, kind, table, draw in sorted(found, key=lambda diagram: list(_DIAGRAMS).index(diagram[1])):
        title, reading = map(say, _DIAGRAMS[kind])
        saved = download(cases.titled(kind, system), table)
        section.figures.append(Figure(cases.titled(title, system), partial(draw, table), reading, saved))
    if len(cases.categories) > _MOST_CATEGORIES:
        section.left_out.append(say(Text("There are too many categories for reliability diagrams and ROC curves.")))
    return section if section.figures else None


def _diagrams(findings: Findings, system: Row) -> Iterator[Diagram]:
    cases = findings.cases
    if cases.probabilities and (forecasts := cases.probabilities.only(system)).n_cases:
        if len(cases.categories) <= _MOST_CATEGORIES:
            yield from _curves(cases, forecasts)
        # These two judge a service's issued outlooks. A model's hindcast has enough pictures.
        if not (cases.is_long and (cases.amounts or findings.all_leads.leads)):
            yield "tendency_diagram", diagnostics.tendency_table(**forecasts.arguments()), _sized(plots.tendency_diag)
            yield from _profit(cases, forecasts)
    if cases.corrected and cases.has_spread and (forecasts := cases.corrected.only(system)).n_cases:
        ranks = diagnostics.rank_table(**forecasts.arguments())
        yield "pit_histogram" if "pit" in ranks.columns else "rank_histogram", ranks, _sized(plots.rank_histogram)


def _sized(draw: Callable[..., p9.ggplot], **look: Any) -> Callable[..., p9.ggplot]:
    """Diagrams of one panel get one size, and leave it to the page to say how they are read."""
    return lambda table: draw(table) + p9.theme(figure_size=(6.4, 4.2), plot_caption=p9.element_blank(), **look)


def _profit(cases: Cases, forecasts: Forecasts) -> Iterator[Diagram]:
    if not cases.categories or cases.is_local or not cases.varying((*REPETITIONS, *TIME_OF_YEAR)):
        return
    try:
        profits = diagnostics.profit_table(**forecasts.arguments(), clim=cases.clim)  # type: ignore[arg-type]
    except TablevalError:
        log_step(Text("Drew no profit graph, because the forecasts cannot be put in order of time."))
        return
    yield "profit_graph", profits, _sized(plots.profit_graph, axis_text_x=p9.element_text(rotation=30, ha="right"))


def _curves(cases: Cases, forecasts: Forecasts) -> Iterator[Diagram]:
    request, arguments = cases.request, forecasts.arguments()
    # Few cases would leave narrow bins all but empty.
    bins = 0.05 if forecasts.n_cases >= 2000 else 0.1 if forecasts.n_cases >= 200 else 0.2
    look: dict[str, Any] = {"palette": choose_palette(cases)}
    if forecasts.n_years >= cases.enough_years:
        look["level"] = request.level
        reliability = reliability_with_band(**arguments, bins=bins, **request.resampling)
        roc = roc_with_band(**arguments, **request.resampling)
    else:
        reliability, roc = diagnostics.reliability_table(**arguments, bins=bins), diagnostics.roc_table(**arguments)
    yield "reliability_diagram", reliability, partial(plots.rel_diag, **look)
    # A row for each distinct probability could be megabytes. The area stands on every row, and stays exact.
    spot = pl.struct(cs.by_name("category", require_all=False), (cs.ends_with("_rate") * _ROC_STEPS).round())
    yield "roc_curve", roc.filter(spot.is_first_distinct() | spot.is_last_distinct()), partial(plots.roc_curve, **look)
