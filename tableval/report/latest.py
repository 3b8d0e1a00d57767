"""The newest forecast: the outlook if it has no observation yet, and otherwise its map beside what happened."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl

from tableval import plots
from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.io.gridded.storage import ChunkCache
from tableval.io.sources import Source
from tableval.model.columns import LEADS, REPETITIONS, TERCILES, TIME_OF_YEAR, column, find_categories, find_role
from tableval.model.cube import Cube
from tableval.model.job import Job
from tableval.plots.labels import capital, titled
from tableval.prepare import align
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.alignment.persistence import PERSISTENCE
from tableval.prepare.outlooks import outlook_of
from tableval.report.all_leads import TIME_ORDER, AllLeads
from tableval.report.cases import Cases
from tableval.report.description import say_hits, say_outcome, score_outcomes
from tableval.report.findings import Findings
from tableval.report.forecasts import Forecasts, groups_of, in_order, picked, rows_of
from tableval.report.language import ReportLanguage, Row, say, sentences, shown_as
from tableval.report.maps import borders
from tableval.report.page import MOST_ROWS, Cell, Figure, Section, Table, download
from tableval.report.subject import choose_palette

_MOST_OUTLOOKS = 4
_HEADINGS = {
    "rpss": Text("Ranked probability skill score"),
    "hs_max": Text("Hit on the most likely"),
    "hs_mid": Text("Hit on the second most likely"),
    "hs_min": Text("Hit on the least likely"),
    "air": Text("Average interest rate"),
    "brier": Text("Brier score"),
    "mae": Text("Mean absolute error"),
    "bias": Text("Bias"),
}
_MASKS = {"no skill": Text("No skill in the hindcast"), "dry": Text("Dry season or desert"), "no data": Text("No data")}
LIKELIEST = Text("The colour is the most likely category; the darker it is, the higher its probability.")


def outlook_section(all_leads: AllLeads, raw: Job) -> Section | None:
    """`raw` is the job before any calibration. A model is calibrated, and issued probabilities stay as they are."""
    cases = all_leads.nearest
    if isinstance(raw.source, Alignment):
        raw = raw.with_source(replace(raw.source, pairs=replace(raw.source.pairs, keeps_unobserved=True)))
    periods = _unobserved_periods(all_leads, raw)
    if periods.is_empty():
        return None
    dimensions = cases.setting.naming.dimensions
    given_names = {role: name for name, role in dimensions.items()}
    job = raw.only(periods.rename(given_names, strict=False))
    if between := cases.setting.persistence_in:
        job = job.only(job.distinct([between]).remove(pl.col(between) == PERSISTENCE))
    is_issued = (
        find_categories(raw.columns) and not find_role(raw.columns, "member") and "pred" not in raw.facts.amounts
    )
    try:
        with collecting():  # the steps are those of the hindcast
            table = job.cases(job.columns) if is_issued else outlook_of(job, cases.request.calibrate or "ranks")
    except TablevalError:
        return None
    table = table.rename(dimensions, strict=False)
    names = find_categories(table.columns)
    if not names or not table[names[0]].count():
        return None

    text = Text("This forecast has no observation yet. It is calibrated, and left out where the hindcast had no skill.")
    text = Text("This forecast has no observation yet. It is shown as it was issued.") if is_issued else text
    first = ReportLanguage().period(picked(periods.row(0, named=True), cases.present(TIME_ORDER)))
    section = Section("outlook", titled(say(Text("The outlook")), first))
    keys = [*periods.columns, *(name for name in cases.systems if name in table.columns)]
    shapes = cases.request.recipe.shapes
    if len(names) != len(TERCILES) or not (cases.has_map or (cases.request.regions is not None and cases.places)):
        section.text.append(say(text))
        section.tables.append(_outlook_table(cases, table, keys, names))
        return section
    for panel in groups_of(table, keys):
        rows = rows_of(table, panel)
        draw = partial(plots.tfc_plot, rows, palette=choose_palette(cases), regions=shapes)
        title = titled(say(Text("The outlook")), _name_panel(cases, panel))
        section.figures.append(Figure(title, draw, sentences(text, LIKELIEST), download("outlook", rows)))
    return section


def _unobserved_periods(all_leads: AllLeads, job: Job) -> pl.DataFrame:
    """The first periods and leads of the latest start, if they come after all that was observed."""
    cases = all_leads.nearest
    times, leads = cases.present(TIME_ORDER), cases.present(LEADS)
    if not set(times) & set(REPETITIONS):
        return pl.DataFrame()
    dimensions = cases.setting.naming.dimensions
    given = [name for name, role in dimensions.items() if role in (*times, *leads)]
    periods = job.distinct(given).rename(dimensions, strict=False).select(*times, *leads).drop_nulls(times)
    observed = all_leads.observed_periods().cast({name: periods.schema[name] for name in times})
    both = pl.concat([observed.with_columns(is_observed=True), periods.select(times).with_columns(is_observed=False)])
    order = in_order(both.drop_nulls(times).group_by(times).agg(pl.col("is_observed").any()), times)
    chosen: list[Row] = []
    # Back from the last period, the shortest lead of each falls for as long as they are of the same start.
    for period in reversed(order):
        if period["is_observed"]:
            break
        row = in_order(rows_of(periods, picked(period, times)), leads)[0]
        if chosen and not (leads and in_order(pl.from_dicts([chosen[0], row], periods.schema), leads)[0] == row):
            break
        if chosen and picked(row, leads) == picked(chosen[0], leads):
            break
        chosen.insert(0, row)
    return pl.DataFrame(chosen[:_MOST_OUTLOOKS], periods.schema)


def _name_panel(cases: Cases, panel: Row) -> str:
    period = ReportLanguage().period({name: panel[name] for name in panel if name in TIME_ORDER})
    return ", ".join(filter(None, [period, cases.name(panel, [name for name in panel if name not in TIME_ORDER])]))


def _outlook_table(cases: Cases, table: pl.DataFrame, keys: list[str], names: list[str]) -> Table:
    places, rows = [name for name in cases.places if name in table.columns], []
    for row in in_order(table, [*keys, *places])[:MOST_ROWS]:
        odds = [Cell("–" if row.get("mask") else shown_as("percent", row[name])) for name in names]
        mask = _MASKS.get(row.get("mask") or "")
        rows.append([Cell(_name_panel(cases, picked(row, keys)), sentences(cases.name(row, places[:1]), mask)), *odds])
    cut = Text("The first {shown:,} of {total:,} rows are shown; the CSV has all.")
    note = say(cut, shown=len(rows), total=table.height) if table.height > len(rows) else ""
    header = ["", *(capital(shown_as("category", name)) for name in names)]
    return Table("", header, rows, download("outlook", table), note)


def latest_section(findings: Findings, observed: Source | None, is_described: bool) -> Section | None:
    """`observed` is the whole record, which may be longer than the forecasts'. A description has said what happened."""
    cases, forecasts = findings.cases, findings.cases.main
    times = cases.present(TIME_ORDER)
    if not cases.has_map and (not times or cases.is_dated):  # one day or week at one place is no news
        return None
    dated = forecasts.labels.drop_nulls(times)
    period = groups_of(dated if dated.height else forecasts.labels, times)[-1]
    latest = forecasts.only(period)
    title = say(Text("The latest forecast") if "date" in period else Text("The latest season"))
    title = say(Text("Forecast and outcome")) if is_described else title
    section = Section("latest", titled(title, ReportLanguage().period(period)))
    systems = [system for system in findings.featured if latest.only(system).n_cases]
    if absent := [cases.name(system, cases.systems) for system in findings.featured if system not in systems]:
        section.left_out.append(say(Text("There is no forecast of it from {systems:listing}."), systems=absent))

    can_score = not (findings.units_differ and forecasts.kind == "ensemble")
    if not is_described:
        if can_score and not cases.systems:
            section.text.append(sentences(say_outcome(cases, latest), say_hits(cases, latest)))
        caution = Text("One season says little about skill: a good forecast can miss, and a poor one can hit.")
        nearest = bool(findings.all_leads.leads) and Text("This is the forecast at the shortest lead.")
        section.text.append(sentences(caution, nearest))
    if can_score:
        section.tables.append(_scores_table(cases, score_outcomes(cases, latest)))
    if cases.has_map and forecasts.labels.drop_nulls(["lon", "lat"]).height:
        section.figures.extend(figure for system in systems for figure in _forecast_map(cases, system, period))
        section.figures.extend(_observed_maps(cases, period, observed))
    return section


def _scores_table(cases: Cases, scores: pl.DataFrame) -> Table:
    names = [name for name in _HEADINGS if name in scores.columns and scores[name].count()]
    has_systems, rows = bool(cases.systems), []
    for row in scores.rows(named=True):
        values = [
            Cell(shown_as("percent" if name.startswith(("hs", "air")) else "number", row[name])) for name in names
        ]
        rows.append([*[Cell(cases.name(row, cases.systems))] * has_systems, *values, Cell(shown_as(",", row["n"]))])
    header = [*[Text("System")] * has_systems, *(_HEADINGS[name] for name in names), Text("Cases")]
    note = Text(
        "A hit score is the share of cases in which that category was observed; tied categories share a hit. The "
        "interest rate is what a stake spread over the forecasts would have earned at climatology's odds."
    )
    saved = download("latest_season", scores)
    return Table("", [*map(say, header)], rows, saved, say(note) if cases.categories else "", int(has_systems))


def _look(cases: Cases, forecasts: Forecasts) -> dict[str, Any]:
    """The user's groups make panels, where they tell apart cases at one place."""
    splits = [name for name in cases.setting.naming.by if name in forecasts.keys]
    splits = [name for name in splits if name not in (*cases.places, *REPETITIONS)]
    return {"by": splits, "palette": choose_palette(cases), "boundaries": borders(cases)}


def _on_map(cases: Cases, forecasts: Forecasts, names: list[str], *kept: str) -> pl.DataFrame:
    """These values at each place: numbers averaged over the members, and labels as they are."""

    def value(name: str) -> pl.Expr:
        dtype = forecasts.table.schema[name]
        if dtype.is_numeric() or dtype == pl.Boolean:
            return column(name).cast(pl.Float64).fill_nan(None).mean()
        return column(name).drop_nulls().first()

    keys = dict.fromkeys([*cases.places, *kept, *_look(cases, forecasts)["by"]])
    return forecasts.table.group_by(map(column, keys), maintain_order=True).agg(map(value, names))


def _forecast_map(cases: Cases, system: Row, period: Row) -> Iterator[Figure]:
    forecasts, title = cases.main.only(system), cases.titled(say(Text("Forecast")), system)
    if len(cases.categories) == len(TERCILES):
        places = _on_map(cases, forecasts.only(period), cases.categories)
        places = places.with_columns(column(name).cast(pl.Float64, strict=False) for name in cases.categories)
        yield Figure(
            title, partial(plots.tfc_plot, places, f=cases.categories, **_look(cases, forecasts)), say(LIKELIEST)
        )
    elif forecasts.kind == "event":
        draw = partial(_value_map, cases, forecasts.only(period), forecasts.scored.f)
        yield Figure(title, draw, say(Text("The probability of the event.")))
    elif cases.amounts:
        # As a percentile it can be held against the observed map, whatever the model's bias and units.
        amounts = cases.amounts.only(system)
        paired = replace(amounts, table=amounts.table.filter(*amounts.filled))
        if ranked := _percentile_map(cases, paired, amounts.named["f"], period):
            yield Figure(
                title, lambda: ranked, say(Text("The forecast, ranked among those of all years at each place."))
            )
        else:
            yield Figure(title, partial(_value_map, cases, amounts.only(period), amounts.named["f"]))


def _value_map(cases: Cases, forecasts: Forecasts, name: str) -> p9.ggplot:
    legend = say(Text("Value"))
    rows = _on_map(cases, forecasts, [name]).rename({name: legend}).cast({legend: pl.Float64}, strict=False)
    return plots.plot_map(rows, legend, **_look(cases, forecasts))


def _observed_maps(cases: Cases, period: Row, observed: Source | None) -> Iterator[Figure]:
    forecasts, latest, o = cases.main, cases.main.only(period), as_list(cases.main.scored.o)
    ranked = None
    if forecasts.kind != "event" and cases.observed_amount:
        ranked = _percentile_map(cases, cases.amounts or forecasts, cases.observed_amount, period, observed)
    if ranked is not None:
        reading = Text(
            "How the season ranks in each place's own record: under 33 is below normal, and over 67 above. Any "
            "hatched place is too dry to be ranked, or has too few years."
        )
        yield Figure(say(Text("Observed")), lambda: ranked, say(reading))
    # Categories that came with the observations may rest on other years than the percentiles do.
    were_given = cases.derived_years is None
    if len(cases.categories) == len(TERCILES) and len(o) == 1 and (ranked is None or were_given):
        places = _on_map(cases, replace(latest, table=latest.table.with_columns(column(o[0]).cast(pl.String))), o)
        draw = partial(plots.tercile_plot, places, o=o[0], categories=cases.request.categories, **_look(cases, latest))
        other_years = ranked is not None and Text("They came with the observations, and may rest on other years.")
        caption = sentences(Text("The categories against which the forecast was scored."), other_years)
        yield Figure(say(Text("Observed category")), draw, caption)
    elif ranked is None and not cases.categories:
        is_outcome = forecasts.kind == "event" and cases.request.threshold is None
        caption = sentences(is_outcome and Text("1 where the event happened, and 0 where it did not."))
        yield Figure(say(Text("Observed")), partial(_value_map, cases, latest, o[0]), caption)


def _percentile_map(
    cases: Cases, forecasts: Forecasts, amount: str, period: Row, observed: Source | None = None
) -> p9.ggplot | None:
    """None where there are too few years."""
    if "year" not in period or set(period) - {"year", *TIME_OF_YEAR} or forecasts.keys:
        return None
    season = {name: value for name, value in period.items() if name != "year"}
    table = rows_of(forecasts.table, season)
    has_all_years = cases.reference_years is not None and set(cases.reference_years) <= set(table["year"])
    # Aligning would only repeat itself, and what is hatched is said below the map.
    with collecting(), suppress(TablevalError):
        if forecasts.others is not None:
            table = pl.concat([table, rows_of(forecasts.others, season)], how="diagonal_relaxed")
        elif observed is not None and not has_all_years:
            table = _all_observed_years(cases, rows_of(table, period), season, observed)
        history, look = _on_map(cases, replace(forecasts, table=table), [amount], "year"), _look(cases, forecasts)
        return plots.ver_map(history, o=amount, year=period["year"], years=cases.reference_years, **look)
    return None


def _all_observed_years(cases: Cases, latest: pl.DataFrame, season: Row, observed: Source) -> pl.DataFrame:
    """All observed years at the forecast's places and season, by aligning a stand-in forecast for each year."""
    if (year := find_role(observed.columns, "year")) is None:
        return latest
    labels = observed.data.layers.frame if isinstance(observed.data, Cube) else observed.data
    years = labels.lazy().select(year=column(year).drop_nulls().unique()).collect()
    stand_in = latest.select(*cases.places, *season).unique().join(years, how="cross")
    units = {name: cases.request.aligning.get(name) for name in ("units", "observed_units")}
    forecast = stand_in.with_columns(**dict.fromkeys(TERCILES, 1 / 3))
    job = align(forecast, [observed], o=as_list(cases.request.o)[0], lazy=True, **units)
    table = job.cases(["obs"])
    ChunkCache.clear()
    return table
