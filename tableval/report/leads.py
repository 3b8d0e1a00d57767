"""The pictures and tables of skill by target period and lead, and the systems compared."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl

from tableval.core.language import Text
from tableval.model.columns import LEADS, column
from tableval.plots.heatmaps import plot_heatmap
from tableval.plots.labels import order_groups, titled
from tableval.plots.score_plots import scorecard
from tableval.plots.style import GUIDE_LINE, SERIES_COLOURS, plain_text, theme_tableval
from tableval.report.cases import Cases
from tableval.report.findings import Breakdown, Comparison, Findings
from tableval.report.forecasts import groups_of, in_order, is_row_of, rows_of
from tableval.report.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.language import ReportLanguage, Row, say, sentences
from tableval.report.maps import colour_edges
from tableval.report.page import Figure, Section, download
from tableval.report.reach import name_leads, without_clipped
from tableval.report.tables import breakdown_table

_MOST_STEPS, _MOST_TICKS = 60, 12  # along an axis
_PANELS_IN_A_PICTURE, _MOST_PANELS = 4, 12
_MOST_SCORECARD_ROWS = 48
_STANDINGS = {
    BETTER: Text("{system} did better than {baseline}"),
    WORSE: Text("{system} did worse than {baseline}"),
    UNCLEAR: Text("{system} did not clearly differ from {baseline}"),
    SHORT: Text("{system} shares too short a record with {baseline} to tell"),
}


def key_pictures(findings: Findings, system: Row) -> Iterator[Figure]:
    """The score that decides the verdict by target period and lead, and the correlation beside persistence."""
    cases, all_leads, primary = findings.cases, findings.all_leads, findings.primary
    breakdown = findings.by_period or findings.by_lead
    if breakdown and primary.no_skill is not None:
        rows = breakdown.first_scores(system).drop_nulls("estimate")
        if all_leads.has_two_axes:
            yield from _heatmap(findings, rows, system)
        elif rows.height > 2:
            is_filled = pl.col("judgement") == BETTER
            rows = rows.with_columns(series=pl.lit(""), is_filled=is_filled if cases.is_long else True)
            reading = sentences(
                Text("Above the dashed line is better than no skill. Bars are {level:level} intervals."),
                cases.is_long and Text("A filled point is more than luck."),
                level=cases.request.level,
            )
            draw = partial(_draw_line, cases, rows, [*all_leads.leads, *all_leads.periods])
            yield Figure(cases.titled(primary.title, system), draw, reading)
    if findings.persistence and (beside := findings.beside_persistence):
        ours = (
            rows_of(beside.rows, system)
            if system
            else beside.rows.remove(is_row_of([findings.persistence.baseline], beside.rows))
        )
        theirs = rows_of(beside.rows, findings.persistence.baseline)
        sides = (ours, Text("Forecast")), (theirs, Text("Persistence"))
        rows = pl.concat(side.with_columns(series=pl.lit(say(name)), is_filled=True) for side, name in sides)
        draw = partial(_draw_line, cases, rows.drop_nulls("estimate"), all_leads.leads)
        reading = say(Text("Persistence expects the anomaly that was observed just before the start to go on."))
        saved = download("persistence", rows.select(*beside.by, "score", "estimate", "lower", "upper", "n"))
        if rows["estimate"].count():
            yield Figure(cases.titled(beside.measures[0].title, system), draw, reading, saved)


def _draw_line(cases: Cases, rows: pl.DataFrame, along: Sequence[str]) -> p9.ggplot:
    """Each `series` with its intervals. The steps are evenly spaced, so that spans of growing length fit too."""
    places, groups = order_groups(rows, along)
    ticks, title = _ticks(cases, groups, along)
    series = rows["series"].unique(maintain_order=True).to_list()
    colours = dict(zip(series, SERIES_COLOURS, strict=False))
    fill = pl.when("is_filled").then(pl.col("series").replace_strict(colours)).otherwise(pl.lit("white"))
    points = rows.select("estimate", "lower", "upper", "series", fill=fill, x=places).to_pandas()
    every = -(-len(ticks) // _MOST_TICKS)
    plot = p9.ggplot(points, p9.aes("x", "estimate", color="series"))
    plot += p9.geom_hline(yintercept=0, color=GUIDE_LINE, linetype="dashed")
    if len(groups) > 1:
        plot += p9.geom_line(size=0.8)
    layers: list[Any] = [
        p9.geom_linerange(p9.aes(ymin="lower", ymax="upper"), points.dropna(), size=0.7, show_legend=False),
        p9.geom_point(p9.aes(fill="fill"), size=3.2 if len(groups) <= _MOST_TICKS else 1.8, stroke=0.8),
        p9.scale_color_manual(values=colours, limits=series, guide="legend" if any(series) else None),
        p9.scale_fill_identity(),
        p9.scale_x_continuous(breaks=range(0, len(ticks), every), labels=ticks[::every], expand=(0, 0.4)),
        p9.labs(x=title, y="", color=""),
        theme_tableval((5.4, 3.0)),
        p9.theme(legend_position="top"),
    ]
    return plot + layers


def _ticks(cases: Cases, groups: Sequence[Row], along: Sequence[str]) -> tuple[list[str], str]:
    """Short labels, and the title of their axis."""
    language = ReportLanguage()
    lead = next((name for name in reversed(LEADS) if name in along), None)
    titles = {"months": Text("Months ahead"), "days": Text("Days ahead"), None: Text("Lead time")}
    title = Text("Days of the forecast") if lead == "days" else titles[cases.setting.lead_unit]

    def tick(group: Row) -> str:
        period = language.label(group, [name for name in along if name not in LEADS])
        if group.get("month") in range(1, 13) and "season" not in group:
            period = language.month(int(group["month"]), short=True)
        value = group.get(lead or "")
        step = value if isinstance(value, str) else language.value(value)
        return plain_text("\n".join(filter(None, [period, step if lead else ""])))

    return list(map(tick, groups)), say(title) if lead else ""


def _heatmap(findings: Findings, rows: pl.DataFrame, system: Row, area: str | None = None) -> Iterator[Figure]:
    """Periods by leads, with a panel for each `area`. Where there is one axis, the areas make the other."""
    cases, all_leads, primary = findings.cases, findings.all_leads, findings.primary
    periods, leads = all_leads.periods, all_leads.leads
    across, up = (periods, leads) if all_leads.has_two_axes else ([*leads, *periods], [str(area)])
    if rows["estimate"].count() < 3 or max(rows.n_unique(across), rows.n_unique(up)) > _MOST_STEPS:
        return

    def axis(names: list[str]) -> tuple[pl.Series, str]:
        places, groups = order_groups(rows, names)
        ticks, title = _ticks(cases, groups, names)
        if names == [area]:
            ticks = [cases.name(group, names) for group in groups]
        return pl.Series(ticks, dtype=pl.Enum(list(dict.fromkeys(ticks)))).gather(places), title

    (x, x_title), (y, y_title) = axis(across), axis(up)
    marks = {"significant": pl.col("judgement") == BETTER} if cases.is_long else {}
    panels = [area] if area and all_leads.has_two_axes else []
    cells = rows.select(*panels, across=x, up=y, score=pl.lit(primary.result), estimate="estimate", **marks)
    look = p9.theme()
    if not area and x.n_unique() <= _MOST_TICKS:  # printed values need no key, which leaves them more room
        size = max(0.52 * x.n_unique() + 0.8, 4.4), 0.4 * y.n_unique() + 0.8
        look = p9.theme(legend_position="none", figure_size=size)

    def draw() -> p9.ggplot:
        plot = plot_heatmap(cells, primary.result, "across", "up", breaks=colour_edges(primary, rows["estimate"]))
        return plot + p9.labs(x=x_title, y=y_title, caption="") + look

    reading = Text("Blue is better than no skill. Colour without a star may be luck.")
    reading = reading if cases.is_long else Text("The record is too short to test these scores.")
    title = cases.titled(primary.title, system)
    if area:
        title = titled(title, say(Text("by {kind}"), kind=ReportLanguage().columns([area])))
    yield Figure(title, draw, say(reading), wide=bool(area), is_broad=bool(panels))


def leads_section(findings: Findings) -> Section | None:
    all_leads, breakdown = findings.all_leads, findings.by_lead or findings.by_period
    if breakdown is None:
        return None
    title = Text("Scores by time of year") if all_leads.periods else Text("Scores by lead")
    title = Text("Scores by time of year and lead") if all_leads.leads and all_leads.periods else title
    section = Section("leads", say(title), tables=[breakdown_table(findings.cases, breakdown)])
    if all_leads.leads:
        text = Text("The lead is how long before its target period a forecast starts. Each lead is scored apart.")
        section.text.append(say(text))
    if findings.by_period and findings.by_period is not breakdown:
        section.saved.append((say(Text("The scores of every target period and lead.")), findings.by_period.saved))
    if by_area := findings.by_area_and_period:
        section.saved.append((say(Text("The scores of every area, target period and lead.")), by_area.saved))
        for system in findings.featured if findings.primary.no_skill is not None else []:
            _add_areas(section, findings, by_area, system)
    return section


def _add_areas(section: Section, findings: Findings, breakdown: Breakdown, system: Row) -> None:
    """Heatmaps, unless they would show nothing but luck."""
    area, rows = breakdown.by[0], without_clipped(findings.cases, breakdown, breakdown.first_scores(system))
    if BETTER not in rows["judgement"] or rows[area].n_unique() < 2:
        return
    room = step = _MOST_TICKS * 2
    if findings.all_leads.has_two_axes:
        room, step = max(_MOST_PANELS // len(findings.featured), _PANELS_IN_A_PICTURE), _PANELS_IN_A_PICTURE
    sizes = rows.group_by(area).agg(pl.col("n").sum()).sort("n", area, descending=True)
    if sizes.height > room and not section.left_out:
        text = Text("The pictures show the {shown} areas with the most cases. The CSV below has all {total:,}.")
        section.left_out.append(say(text, shown=room, total=breakdown.rows[area].n_unique()))
    areas = groups_of(sizes.head(room), [area])
    for start in range(0, len(areas), step):
        section.figures.extend(
            _heatmap(findings, rows.filter(is_row_of(areas[start : start + step], rows)), system, area)
        )


def say_standing(findings: Findings, comparison: Comparison, rows: pl.DataFrame, system: str, baseline: str) -> str:
    """How one system, whose `rows` these are, stands against the baseline in the first score."""
    cases, leads, first = findings.cases, findings.all_leads.leads, comparison.measures[0]
    every = in_order(rows.filter(score=first.result).drop_nulls("difference"), leads)
    by_standing: dict[str, list[Row]] = {}
    for row in every:
        is_ahead = (row["difference"] > 0) == (first.column.direction == "higher")
        standing = (BETTER if is_ahead else WORSE) if row["significant"] else UNCLEAR
        by_standing.setdefault(SHORT if row["n_resampled"] < cases.enough_years else standing, []).append(row)
    said = []
    for standing, chosen in by_standing.items():
        text = Text("{claim} for {leads}.") if len(by_standing) > 1 else Text("{claim} at every lead.")
        claim = say(_STANDINGS[standing], system=system, baseline=baseline)
        said.append(say(text, claim=claim, leads=name_leads(cases, chosen, every)) if len(every) > 1 else f"{claim}.")
    return " ".join(said)


def say_persistence(findings: Findings, system: Row) -> str:
    if (comparison := findings.persistence) is None:
        return ""
    rows = rows_of(comparison.rows, system)
    standing = say_standing(findings, comparison, rows, say(Text("The forecast")), say(Text("persistence")))
    return sentences(standing, bool(standing) and Text("They are compared by the anomaly correlation."))


def say_ranking(findings: Findings) -> str:
    """Which systems beat the baseline in the score that decides the verdict, and at which leads."""
    if (comparison := findings.comparison) is None:
        text = Text("The systems were not tested against each other, for lack of years or of cases that they share.")
        return say(text) if findings.cases.systems else ""
    cases, rows = findings.cases, comparison.rows
    baseline = cases.name(comparison.baseline, list(comparison.baseline))
    said = [
        say_standing(findings, comparison, rows_of(rows, system), cases.name(system, cases.systems), baseline)
        for system in groups_of(rows, cases.systems)
    ]
    return say(Text("On the cases that they share: {sentences}"), sentences=sentences(*said))


def systems_section(findings: Findings) -> Section | None:
    cases, comparison = findings.cases, findings.comparison
    if not cases.systems:
        return None
    trusted = [each for each in findings.measures if each is findings.primary or not each.caveat]
    caption = Text("Each on its own cases")
    if findings.all_leads.leads:
        caption = Text("Each on its own cases, at its shortest lead")
    table = breakdown_table(cases, Breakdown([], trusted[:5], findings.headline), say(caption))
    section = Section("systems", say(Text("The systems compared")), tables=[table])
    if comparison is None:
        return section

    rows = comparison.rows.filter(pl.col("score").is_in([each.result for each in comparison.measures][:8]))
    rows = rows.with_columns(significant=pl.col("significant") & (pl.col("n_resampled") >= cases.enough_years))
    group, groups = order_groups(rows, comparison.by)
    shown = rows.filter(group < _MOST_SCORECARD_ROWS).drop("n_resampled")
    if leads := findings.all_leads.leads:
        names = [cases.name(row, leads) for row in shown.rows(named=True)]
        shown = shown.select(pl.Series("lead_time", names), pl.exclude(leads))
    if len(groups) > _MOST_SCORECARD_ROWS:
        text = Text("The scorecard shows {shown} of {total:,}; its CSV has all.")
        section.left_out.append(say(text, shown=_MOST_SCORECARD_ROWS, total=len(groups)))
    reading = Text(
        "Each cell is a system's score minus the baseline's, on the cases that both forecast. Blue is better and "
        "orange worse; only a dark cell with a star is more than luck."
    )
    ((between, baseline),) = comparison.baseline.items()
    draw = partial(scorecard, shown, between=between, baseline=baseline)
    saved = download("scorecard", rows.sort(map(column, comparison.by), maintain_order=True))
    section.figures.append(Figure(say(Text("Scorecard")), draw, say(reading), saved, wide=True))
    return section
