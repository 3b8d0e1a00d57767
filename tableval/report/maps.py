"""The maps of skill, for the periods and leads that matter most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import plotnine as p9
import polars as pl

from tableval import plots
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.core.progress import track
from tableval.report.cases import Cases
from tableval.report.findings import Findings, score_places
from tableval.report.forecasts import groups_of, in_order, is_row_of, joined, picked, rows_of
from tableval.report.judging import BETTER, judge_places, tested_forecasts
from tableval.report.language import Row, say, sentences
from tableval.report.measures import NEED_CORRELATION, Measure
from tableval.report.page import Download, Figure, Section, could_fit, download
from tableval.report.reach import Groups

_MOST_MAPS = 4  # with fewer periods and leads, further scores are mapped
_EDGES = {
    "rocs": (0.2, 0.3, 0.4, 0.45, 0.55, 0.6, 0.7, 0.8, 0.9),
    "pcc": (-0.8, -0.6, -0.4, -0.2, -0.1, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9),
}
_LOW_SKILL = (-0.3, -0.2, -0.1, -0.03, 0.03, 0.1, 0.2, 0.3)
_HIGH_SKILL = (-0.5, -0.35, -0.2, -0.05, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8)


def colour_edges(measure: Measure, estimates: pl.Series) -> tuple[float, ...] | None:
    """Fixed edges, so that pictures can be compared. A skilful hindcast gets wider ones, to keep its colours apart."""
    if measure.no_skill is None:
        return None
    is_skilful = (estimates.quantile(0.9) or 0) > _LOW_SKILL[-1]
    return _EDGES.get(measure.name, _HIGH_SKILL if is_skilful else _LOW_SKILL)


def borders(cases: Cases) -> Any:
    """The user's districts, or else the bundled countries."""
    return cases.request.recipe.shapes or True


@dataclass(frozen=True)
class Field:
    """One map. Where it was tested, `significant` says at which places the forecasts follow the observations."""

    measure: Measure
    panel: Row  # its system, period and lead
    places: pl.DataFrame
    saved: Download
    follows: bool | None = None  # over the map as a whole
    is_detrended: bool = False


def find_fields(findings: Findings, measures: Sequence[Measure], panel: Row) -> Iterator[Field]:
    cases = findings.cases
    if rows_of(cases.main.table, panel).is_empty():
        cases = findings.all_leads.part(is_row_of([panel], findings.all_leads.cells))
    group = picked(panel, cases.varying(list(panel)))
    detrend, tests = findings.trend_of(panel) is not None, {}
    for measure in measures:
        if not measure.forecasts(cases).only(group).n_cases:
            continue
        places = score_places(measure, cases, cases.places, group)
        if not places["estimate"].count():
            continue
        if not (findings.cases.is_long and cases.is_yearly):
            yield Field(measure, panel, places, _saved_map(findings, cases, measure, panel, places))
            continue
        # A strong trend bends probabilities towards 0 and 1, which no straight line takes out. Amounts stay straight.
        tested = cases.amounts if detrend and cases.amounts else tested_forecasts(cases, measure)
        if tested not in tests:
            forecasts = tested.only(group) if tested.only(group).n_cases else cases.main.only(group)
            dots = joined(
                forecasts.test_signal(cases.places, detrend), forecasts.count_years(cases.places), cases.places
            )
            is_dotted = pl.col("significant") & (pl.col("n_resampled") >= cases.enough_years)
            p_value = forecasts.test_signal([], detrend)["p_value"].fill_null(1).item()
            tests[tested] = dots.select(*cases.places, significant=is_dotted), p_value <= (1 - cases.request.level) / 2
        dots, follows = tests[tested]
        places = joined(places, dots, cases.places).with_columns(pl.col("significant").fill_null(False))
        yield Field(measure, panel, places, _saved_map(findings, cases, measure, panel, places), follows, detrend)


def _saved_map(findings: Findings, cases: Cases, measure: Measure, panel: Row, places: pl.DataFrame) -> Download:
    """A long record's CSV has each place's interval, and whether it is `better` than no skill."""
    name = f"map {measure.key} {' '.join(map(str, panel.values()))}"
    rows = places.select(*cases.places, pl.lit(measure.key).alias("score"), pl.exclude(cases.places))
    if not findings.cases.is_long:
        return download(name, rows)
    # Resampling each place is slow, so the size is judged first, with numbers as long as the bounds will be.
    if not could_fit(rows.with_columns(lower="estimate", upper="estimate", better=False)):
        return replace(download(name, rows), is_too_large=True)
    support = [each for each in findings.measures if each.name == "pcc" and measure.key in NEED_CORRELATION]
    judged = judge_places(cases, [measure, *support], picked(panel, cases.varying(list(panel))))
    better = pl.col("judgement").eq_missing(BETTER)
    bounds = judged.filter(score=measure.key).select(*cases.places, "lower", "upper", better=better)
    significant = "significant" if "significant" in rows else "better"
    columns = [*cases.places, "score", "estimate", "lower", "upper", "n", "better"]
    return download(name, joined(rows, bounds, cases.places).select(*columns, significant=significant))


def maps_section(findings: Findings) -> Section | None:
    cases, all_leads = findings.cases, findings.all_leads
    if not cases.has_map:
        return _areas_section(findings)
    keys = [*cases.systems, *all_leads.periods, *all_leads.leads]
    panels: list[Row] = [
        cell for system in findings.featured for cell in groups_of(rows_of(all_leads.cells, system), keys)
    ]
    section = Section("maps", say(Text("Where the skill is") if cases.is_long else Text("The scores on the map")))
    if len(panels) > _MOST_MAPS and keys != cases.systems:
        panels = [picked(row, keys) for system in findings.featured for row in _chosen_panels(findings, system)]
        panels = [panel for index, panel in enumerate(panels) if panel not in panels[:index]]
        section.left_out.append(say(Text("Only some of the periods and leads have a map.")))
    measures = _mapped_measures(findings, len(panels))
    with collecting():  # the scores of all places together have given the cautions
        steps = track(panels, len(panels), "Scoring each place")
        fields = [field for panel in steps for field in find_fields(findings, measures, panel)]
    for measure in measures:
        alike = [
            field for field in fields if field.measure is measure and field.places.drop_nulls(["lon", "lat"]).height
        ]
        if alike:
            edges = colour_edges(measure, pl.concat(field.places["estimate"] for field in alike))
            section.figures.extend(_map(cases, field, edges) for field in alike)

    if not cases.is_long:
        text = Text(
            "The record is too short to test any place, so these maps show what happened and not where the skill is."
        )
        section.text.append(say(text))
    if findings.by_place is not None:
        section.saved.append((say(Text("The score of every place, for all periods and leads.")), _all_places(findings)))
    elif keys != cases.systems:
        text = Text(
            "The scores of all places, periods and leads are too many for this page. The command 'tableval score' "
            "writes them."
        )
        section.left_out.append(say(text))
    return section if section.figures else None


def _chosen_panels(findings: Findings, system: Row) -> list[Row]:
    """The best and the weakest period, or two far apart if they do not differ. The first also at a later lead."""
    all_leads, breakdown = findings.all_leads, findings.by_period or findings.by_lead
    rows = breakdown.first_scores(system).drop_nulls("estimate") if breakdown else pl.DataFrame()
    if rows.is_empty():
        return []
    chosen: list[Row] = []
    if periods := Groups.of_periods(findings, system):
        ranking = periods.ranking
        chosen = [ranking[0], ranking[-1]] if ranking else [periods.rows[0], periods.rows[len(periods.rows) // 2]]
        rows = rows_of(rows, picked(chosen[0], all_leads.periods))
    first, *later = in_order(rows, all_leads.leads)
    with_skill = [row for row in later if row["judgement"] == BETTER]
    return [*chosen, first, *(with_skill or later)[-1:]]


def _mapped_measures(findings: Findings, panels: int) -> list[Measure]:
    first, *others = findings.measures
    correlation = [each for each in others if each.name == "pcc"]
    of_outer = [each for each in others if each.category in findings.cases.outer]
    mapped = [first]
    for more in (correlation, of_outer) if findings.cases.is_long else ():
        mapped += more if (len(mapped) + len(more)) * panels <= _MOST_MAPS else []
    return mapped


def _all_places(findings: Findings) -> Download:
    """With a column for each lead, which makes the file a third as large."""
    assert findings.by_place is not None
    places, leads, score = findings.by_place, findings.all_leads.leads, findings.primary.key
    if not leads or findings.all_leads.has_one_start:
        return download("scores by place", places.rename({"estimate": score}))
    heading = f"{score}_{leads[-1].removesuffix('_time')}_" + pl.col(leads[-1]).cast(pl.String).fill_null("")
    places = places.sort(leads, maintain_order=True).with_columns(heading=heading).drop(leads)
    return download("scores by place", places.pivot("heading", values="estimate"))


def _map(cases: Cases, field: Field, edges: Sequence[float] | None) -> Figure:
    measure, places = field.measure, field.places

    def draw() -> p9.ggplot:
        rows = places.select(*cases.places, pl.lit(measure.result).alias("score"), pl.exclude(cases.places))
        plot = plots.plot_map(rows, measure.result, breaks=edges, boundaries=borders(cases))
        return plot + p9.labs(fill=say(Text("Score")), caption="")

    dotted = places["significant"].sum() if "significant" in places else 0
    dots = Text("Dots mark where the forecasts follow the observations: {dotted:,} of the {total:places}.")
    if not dotted:
        dots = Text("Over the map as a whole the forecasts follow the observations, but no single place proves it.")
        dots = dots if field.follows else Text("No place is shown to follow the observations.")
    is_tested = field.follows is not None
    has_blanks = places.height < (cases.setting.job.facts.places or 0)
    reading = sentences(
        measure.no_skill is not None and Text("Blue is better than no skill and red is worse."),
        is_tested and dots,
        field.is_detrended and Text("The trend was taken out for these tests, but not for the colours."),
        cases.is_long and Text("Colour without a dot may be luck."),
        has_blanks and Text("Blank places were not scored: they are too dry, or lack data."),
        dotted=dotted,
        total=places.height,
    )
    return Figure(cases.titled(measure.title, field.panel), draw, reading, field.saved)


def _areas_section(findings: Findings) -> Section | None:
    """For means over the user's own regions."""
    cases, primary, shapes = findings.cases, findings.primary, findings.cases.request.recipe.shapes
    by_area = next((each for each in findings.by_area if each.by in (["region"], ["country"])), None)
    if cases.request.regions is None or by_area is None:
        return None

    def figure(system: Row) -> Figure:
        marks = {"significant": pl.col("judgement") == BETTER} if cases.is_long else {}
        rows = by_area.first_scores(system).select(
            *by_area.by, score=pl.lit(primary.result), estimate="estimate", **marks
        )

        def draw() -> p9.ggplot:
            with collecting():
                plot = plots.plot_map(
                    rows, primary.result, breaks=colour_edges(primary, rows["estimate"]), regions=shapes
                )
            return plot + p9.labs(fill=say(Text("Score")), caption="")

        reading = sentences(
            Text("Blue is better than no skill and red is worse."),
            cases.is_long and Text("Colour without a dot may be luck."),
        )
        return Figure(
            cases.titled(primary.title, {**system, **findings.all_leads.shortest_lead(system)}), draw, reading
        )

    title = Text("Where the skill is") if cases.is_long else Text("The scores on the map")
    return Section("maps", say(title), figures=[figure(system) for system in findings.featured])
