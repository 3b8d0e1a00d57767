"""The maps of skill, for the periods and leads that matter most."""

from collections.abc import Iterator
from functools import partial

import plotnine as p9
import polars as pl

from tableval import plots
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.core.progress import track
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.judging import BETTER
from tableval.report.analysis.leads import at_shortest_leads
from tableval.report.analysis.measures import Measure
from tableval.report.analysis.places import Field, find_fields
from tableval.report.analysis.verdicts import first_scores
from tableval.report.cases.hindcast import LEAD, Row, groups_of, in_order, rows_of
from tableval.report.page import Download, Figure, Section, download
from tableval.report.sections.language import ReportLanguage
from tableval.report.sections.score_names import score_title

_ENOUGH_MAPS = 4  # with fewer, further scores are mapped
# The same colours in every picture, so that they can be compared.
_SKILL_EDGES = (-0.3, -0.2, -0.1, -0.03, 0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75)
_EDGES = {
    "rocs": (0.2, 0.3, 0.4, 0.45, 0.55, 0.6, 0.7, 0.8, 0.9),
    "pcc": (-0.6, -0.4, -0.2, -0.1, 0.1, 0.2, 0.4, 0.6, 0.8),
}


def colour_edges(measure: Measure) -> tuple[float, ...] | None:
    return _EDGES.get(measure.name, _SKILL_EDGES) if measure.no_skill is not None else None


def maps_section(findings: Findings, language: ReportLanguage) -> Section | None:
    hindcast, record, say = findings.hindcast, findings.record, language.say
    if not hindcast.has_map:
        return _areas_section(findings, language)
    keys = [*hindcast.systems, *record.periods, *record.leads]
    panels: list[Row] = [
        cell for system in findings.featured for cell in groups_of(rows_of(record.cells, system), keys)
    ]
    left_out = []
    if len(panels) > _ENOUGH_MAPS and len(keys) > len(hindcast.systems):
        panels = [panel for system in findings.featured for panel in _telling_panels(findings, system, keys)]
        text = Text("The maps show the best and the weakest target period.")
        if record.leads:
            text = Text("The maps show the shortest lead, and a later one: the last with skill, if there is any.")
        if record.leads and record.periods and not record.has_one_start:
            text = Text(
                "The maps show the best and the weakest target period at their shortest lead. They show the best one "
                "again at a later lead: the last with skill, if there is any."
            )
        left_out.append(say(text))
    mapped = _mapped_measures(findings, len(panels))
    fields = [find_fields(findings, mapped, panel) for panel in track(panels, len(panels), "Scoring each place")]
    figures = [
        _map(findings, field, language.label(panel, keys), language)
        for each in mapped
        for panel, own in zip(panels, fields, strict=True)
        for field in own
        if field.measure.key == each.key and field.places.drop_nulls(["lon", "lat"]).height
    ]
    if len(keys) > len(hindcast.systems) and findings.outlook.places is None:
        left_out.append(
            say(
                Text(
                    "The scores of all places, periods and leads are too many for this page. The command 'tableval "
                    "score' writes them."
                )
            )
        )
    title, text = _opening(findings)
    saved = [(say(Text("The score of every place, for all periods and leads.")), own) for own in _all_places(findings)]
    return Section("maps", say(title), [say(text)], [], figures, left_out, saved) if figures else None


def _telling_panels(findings: Findings, system: Row, keys: list[str]) -> list[Row]:
    record, breakdown = findings.record, findings.outlook.cells or findings.outlook.leads
    assert breakdown is not None
    rows = first_scores(breakdown, system).drop_nulls("estimate")
    if rows.is_empty():
        return []
    chosen: list[Row] = []
    if record.periods and not record.has_one_start:
        ranked = at_shortest_leads(rows, record.periods).sort("estimate", descending=True).rows(named=True)
        chosen, rows = [ranked[0], ranked[-1]], rows_of(rows, {name: ranked[0][name] for name in record.periods})
    if record.leads:
        first, *later = in_order(rows, [LEAD])
        chosen += [first, *([row for row in later if row["judgement"] == BETTER] or later)[-1:]]
    panels = [{name: row[name] for name in keys} for row in chosen]
    return [panel for index, panel in enumerate(panels) if panel not in panels[:index]]


def _all_places(findings: Findings) -> Iterator[Download]:
    """With a column for each lead, which makes the file a third as large."""
    places, record, score = findings.outlook.places, findings.record, findings.primary.key
    if places is None:
        return
    if record.leads and not record.has_one_start:
        places = places.sort(LEAD, maintain_order=True)
        heading = f"{score}_lead_" + pl.col(LEAD).cast(pl.String).fill_null("")
        places = places.with_columns(heading.alias(LEAD)).pivot(LEAD, values=score)
    yield download("scores by place", places)


def _areas_section(findings: Findings, language: ReportLanguage) -> Section | None:
    """For means over the user's own regions."""
    request, shown = findings.hindcast.request, findings.primary
    by_area = [each for each in findings.breakdowns if each.by in (["region"], ["country"])]
    if request.regions is None or not by_area:
        return None

    def draw(rows: pl.DataFrame) -> p9.ggplot:
        shapes = (
            {} if by_area[0].by == ["country"] else {"regions": request.regions, "region_name": request.region_name}
        )
        with collecting():
            plot = plots.plot_map(rows, shown.result, breaks=colour_edges(shown), **shapes)  # type: ignore[arg-type]
        return plot + p9.labs(fill=language.say(Text("Score")), caption="")

    figures = []
    for system in findings.featured:
        marks = {"significant": pl.col("judgement") == BETTER} if findings.is_long else {}
        rows = first_scores(by_area[0], system).select(
            *by_area[0].by, score=pl.lit(shown.result), estimate="estimate", **marks
        )
        panel = {**system, **findings.record.shortest_lead(system)}
        figures.append(
            Figure(
                language.caption(score_title(shown, language), language.label(panel, list(panel))), partial(draw, rows)
            )
        )
    title, text = _opening(findings, tests_information=False)
    return Section("maps", language.say(title), [language.say(text)], figures=figures)


def _opening(findings: Findings, tests_information: bool = True) -> tuple[Text, Text]:
    if not findings.is_long:
        return Text("The scores on the map"), Text(
            "The record is too short to test any place, so these maps show what happened and not where the skill is."
        )
    if findings.information is None or not tests_information:
        return Text("Where the skill is"), Text(
            "Blue is better than no skill and red is worse. A dot marks a place whose skill is more than luck, "
            "allowing for the number of places tested. Colour without a dot may be luck; broad areas mean more than "
            "single places."
        )
    return Text("Where the skill is"), Text(
        "Blue is better than no skill and red is worse. A dot means that the forecasts carry information here: "
        "they follow the observations more closely than luck would, allowing for the number of places tested. "
        "Being better than climatology is a stronger claim, which one place can seldom prove. Colour without a "
        "dot may be luck; broad areas mean more than single places."
    )


def _mapped_measures(findings: Findings, panels: int) -> list[Measure]:
    first, *others = findings.measures
    outer = findings.hindcast.outer
    amounts = [each for each in others if each.name == "crpss" != first.name and not each.caveat]
    mapped, correlation = [first], [each for each in others if each.name == "pcc"]
    further = [correlation, amounts[:1], [each for each in others if each.category in outer]]
    for more in further if findings.is_long else [amounts[:1]]:
        if (len(mapped) + len(more)) * panels <= _ENOUGH_MAPS:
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
    edges = colour_edges(shown)

    def draw() -> p9.ggplot:
        drawn = rows.drop("better", strict=False).with_columns(score=pl.lit(shown.result))
        labels = p9.labs(fill=language.say(Text("Score")), caption="")
        return plots.plot_map(drawn, shown.result, breaks=edges) + labels

    counts = {"total": rows.height, "dotted": field.places["informative"].sum() if is_tested else 0}
    reading = [language.say(text, **counts, better=field.places["better"].sum()) for text in _claims(findings, field)]
    caption = language.caption(score_title(shown, language), panel)
    return Figure(caption, draw, " ".join(reading), download(f"map {shown.key} {panel}", rows))


def _claims(findings: Findings, field: Field) -> Iterator[Text]:
    if field.is_informative is not None:
        if field.is_informative:
            yield Text("Over the map as a whole, the forecasts carry information.")
        else:
            yield Text("Over the map as a whole, the forecasts are not shown to carry information.")
        if field.places["informative"].any():
            yield Text("Dots mark where single places carry information: {dotted:,} of the {total:places}.")
        if field.is_detrended:
            yield Text("The trend was taken out for these tests, but not for the colours.")
    if findings.is_long and field.measure.no_skill is not None and field.measure.name not in ("rocs", "pcc"):
        if field.places["better"].any():
            yield Text("The forecasts are shown to be better than climatology at {better:places}.")
        else:
            yield Text("No single place is shown to be better than climatology.")
