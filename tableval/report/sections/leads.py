"""The section on target periods and leads: heatmaps, and the tables behind them."""

from collections.abc import Iterator
from functools import partial

import plotnine as p9
import polars as pl

from tableval.core.language import Text
from tableval.plots.heatmaps import plot_heatmap
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.judging import BETTER
from tableval.report.analysis.leads import Breakdown
from tableval.report.analysis.measures import Measure
from tableval.report.analysis.verdicts import first_scores
from tableval.report.cases.hindcast import LEAD, Row, groups_of, in_order, is_row_of, rows_of
from tableval.report.page import Download, Figure, Section, download
from tableval.report.sections.language import ReportLanguage, capital
from tableval.report.sections.maps import colour_edges
from tableval.report.sections.score_names import score_title
from tableval.report.sections.scores import breakdown_table

_FEWEST_CELLS = 3
_MOST_STEPS, _MOST_MONTHS = 60, 12  # along an axis
_PANELS_IN_A_PICTURE, _MOST_PANELS = 4, 12


def key_picture(findings: Findings, system: Row, language: ReportLanguage) -> Figure | None:
    """The score that decides the verdict, by target period and lead."""
    breakdown = findings.outlook.cells or findings.outlook.leads
    if breakdown is None or system not in findings.featured or findings.primary.no_skill is None:
        return None
    return _heatmap(findings, breakdown, findings.primary, system, language)


def leads_section(findings: Findings, language: ReportLanguage) -> Section | None:
    outlook, record, say = findings.outlook, findings.record, language.say
    if not (outlook.cells or outlook.leads):
        return None
    figures: list[Figure] = []
    left_out: list[str] = []
    for system in findings.featured:
        if outlook.cells and record.leads and not record.has_one_start:
            correlations = [each for each in outlook.cells.measures[1:] if each.name == "pcc"]
            figures += filter(
                None, (_heatmap(findings, outlook.cells, each, system, language) for each in correlations)
            )
        if outlook.area_cells and findings.primary.no_skill is not None:
            figures += _by_area(findings, outlook.area_cells, system, language, left_out)
    tables, saved = [], []
    if outlook.leads:
        tables.append(breakdown_table(findings, outlook.leads, "", language))
    if outlook.cells and not outlook.leads:
        tables.append(breakdown_table(findings, outlook.cells, "", language))
    elif outlook.cells and outlook.cells is not outlook.leads:
        saved.append((say(Text("The scores of every target period and lead.")), _csv(outlook.cells)))
    if outlook.area_cells:
        saved.append((say(Text("The scores of every area, target period and lead.")), _csv(outlook.area_cells)))
    text = []
    if record.leads:
        text.append(
            say(Text("The lead is how long before its target period a forecast starts. Each lead is scored apart."))
        )
    title = Text("Scores by lead") if not record.periods else Text("Scores by time of year")
    title = Text("Scores by time of year and lead") if record.leads and record.periods else title
    if findings.is_long and figures:
        text.append(say(Text("Colour without a star may be luck.")))
    return Section("leads", say(title), text, tables, figures, list(dict.fromkeys(left_out)), saved)


def _csv(breakdown: Breakdown) -> Download:
    return download(f"scores by {' '.join(breakdown.by)}", breakdown.rows)


def _by_area(
    findings: Findings, breakdown: Breakdown, system: Row, language: ReportLanguage, left_out: list[str]
) -> Iterator[Figure]:
    """A row for each area; or a panel, where both the periods and the leads need an axis."""
    record, area = findings.record, breakdown.by[0]
    has_panels = bool(record.leads and record.periods and not record.has_one_start)
    sizes = first_scores(breakdown, system).group_by(area).agg(pl.col("n").sum()).sort("n", area, descending=True)
    room = max(_MOST_PANELS // len(findings.featured), _PANELS_IN_A_PICTURE) if has_panels else _MOST_STEPS
    areas, step = groups_of(sizes.head(room), [area]), _PANELS_IN_A_PICTURE if has_panels else _MOST_STEPS
    if sizes.height > room:
        text = Text("The pictures show the {shown} areas with the most cases. The CSV below has all {total:,}.")
        left_out.append(language.say(text, shown=room, total=sizes.height))
    for start in range(0, len(areas) if len(areas) > 1 else 0, step):
        rows = breakdown.rows.filter(is_row_of(areas[start : start + step], breakdown.rows))
        own = Breakdown(breakdown.by, breakdown.measures, rows)
        if figure := _heatmap(findings, own, findings.primary, system, language, area, has_panels):
            yield figure


def _heatmap(
    findings: Findings,
    breakdown: Breakdown,
    measure: Measure,
    system: Row,
    language: ReportLanguage,
    area: str | None = None,
    has_panels: bool = False,
) -> Figure | None:
    record, say = findings.record, language.say
    rows = rows_of(breakdown.rows, system).filter(score=measure.key)
    has_two_axes = bool(record.leads and record.periods and not record.has_one_start)
    across = record.periods if has_two_axes else [*record.leads, *record.periods]
    steps = [rows.n_unique(names) for names in (across, record.leads) if names and rows.height]
    if rows["estimate"].count() < _FEWEST_CELLS or max(steps) > _MOST_STEPS:
        return None

    def tick(row: Row) -> str:
        month = row.get("month") if record.periods == ["month"] and row["month"] in range(1, 13) else None
        period = language.month(int(month), short=True) if month else language.label(row, record.periods)
        lead = "" if has_two_axes else language.label(row, record.leads)
        return "\n".join(filter(None, [period, lead]))

    ticks = pl.Enum(list(dict.fromkeys(map(tick, in_order(rows, across)))))
    cells = rows.select(
        *([area] if area else []),
        *([LEAD] if has_two_axes else []),
        across=pl.Series([tick(row) for row in rows.iter_rows(named=True)], dtype=ticks),
        **({} if area or has_two_axes else {"row": pl.lit("")}),
        score=pl.lit(measure.result),
        estimate="estimate",
        **({"significant": pl.col("judgement") == BETTER} if findings.is_long else {}),
    )
    up = LEAD if has_two_axes else area or "row"
    labels = p9.labs(x="", caption="", **({} if has_two_axes else {"y": ""}))
    # Printed values need no key, which leaves them more room on a phone.
    is_small = not area and max(steps) <= _MOST_MONTHS
    size = max(0.52 * steps[0] + 0.6, 4.4), 0.4 * cells[up].n_unique() + 0.7
    look = p9.theme(legend_position="none", figure_size=size) if is_small else p9.theme()
    draw = partial(plot_heatmap, cells, measure.result, "across", up, breaks=colour_edges(measure))
    subjects = [language.label(system, list(system))]
    if area:
        names = [language.label(group, [area]) for group in groups_of(rows, [area])]
        subjects.append(
            language.listing(names) if has_panels else say(Text("by {kind}"), kind=language.columns([area]))
        )
    reading = (
        Text("Blue is better than no skill, and a star marks where skill is shown.")
        if findings.is_long
        else Text("The record is too short to test these scores.")
    )
    return Figure(
        language.caption(capital(score_title(measure, language)), ", ".join(filter(None, subjects))),
        lambda: draw() + labels + look,
        say(reading),
        wide=True,
        is_broad=has_panels,
    )
