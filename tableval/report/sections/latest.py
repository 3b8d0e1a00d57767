"""The latest season: what was forecast beside what happened."""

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
from tableval.model.cube import Cube
from tableval.prepare import align
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.outcomes import Outcome, find_outcome, score_outcomes
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row, groups_of, rows_of
from tableval.report.page import Cell, Figure, Section, Table, download
from tableval.report.sections.language import ReportLanguage
from tableval.report.sections.subject import choose_palette, find_units
from tableval.schema.columns import REPETITIONS, TERCILES, TIME_OF_YEAR, column, find_role

_TIME_ORDER = ("year", "date", *TIME_OF_YEAR, "time")
_HEADINGS = {
    "hs_max": Text("Hit on the most likely"),
    "hs_mid": Text("Hit on the second most likely"),
    "hs_min": Text("Hit on the least likely"),
    "air": Text("Average interest rate"),
    "brier": Text("Brier score"),
    "mae": Text("Mean absolute error"),
    "bias": Text("Bias"),
}


def latest_section(findings: Findings, language: ReportLanguage, observed: Source | None) -> Section | None:
    """`observed` is the observed table as it was given, whose record may be longer than the forecasts'."""
    hindcast, forecasts = findings.hindcast, findings.hindcast.main
    times = hindcast.present(_TIME_ORDER)
    if not times and not hindcast.has_map:
        return None
    usable = forecasts.table.filter(*forecasts.filled())
    period = groups_of(usable.drop_nulls(times) if usable.drop_nulls(times).height else usable, times)[-1]
    latest, name = forecasts.only(period), language.period(period)
    systems = [system for system in findings.featured if latest.only(system).count_cases()]
    in_other_units, say = findings.units_differ and forecasts.kind == "ensemble", language.say
    text = (
        []
        if hindcast.systems or in_other_units
        else [what_happened(find_outcome(hindcast, latest), hindcast, language)]
    )
    text.append(say(Text("One season says little about skill: a good forecast can miss, and a poor one can hit.")))
    if findings.record.leads:
        text.append(say(Text("This is the forecast at the shortest lead.")))
    figures, left_out = [], []
    if absent := [language.label(system, hindcast.systems) for system in findings.featured if system not in systems]:
        left_out.append(say(Text("There is no forecast of it from {systems:listing}."), systems=absent))
    if hindcast.has_map and usable.drop_nulls(["lon", "lat"]).height:
        figures = [figure for system in systems for figure in _forecast_map(hindcast, system, period, language)]
        figures += _observed_maps(hindcast, period, observed, language)
    title = say(Text("The latest forecast") if "date" in period else Text("The latest season"))
    tables = [] if in_other_units else [_table(hindcast, score_outcomes(hindcast, latest), language)]
    return Section("latest", language.caption(title, name), text, tables, figures, left_out)


def _table(hindcast: Hindcast, scores: pl.DataFrame, language: ReportLanguage) -> Table:
    names = [name for name in _HEADINGS if name in scores.columns and scores[name].count()]
    show, labels = language.percent if hindcast.categories else language.number, len(hindcast.systems[:1])
    rows = [
        [
            *[Cell(language.label(row, hindcast.systems))] * labels,
            *(Cell(show(row[name])) for name in names),
            Cell(language.format_field(row["n"], ",")),
        ]
        for row in scores.iter_rows(named=True)
    ]
    header = [
        language.say(text) for text in (*[Text("System")] * labels, *(_HEADINGS[name] for name in names), Text("Cases"))
    ]
    note = Text(
        "A hit score is the share of cases in which that category was observed; tied categories share a hit. The "
        "interest rate is what a stake spread over the forecasts would have earned at climatology's odds."
    )
    return Table(
        "", header, rows, download("latest_season", scores), language.say(note) if hindcast.categories else "", labels
    )


def word_bias(bias: float, hindcast: Hindcast, language: ReportLanguage) -> str:
    high = Text("On average the forecasts were too high, by {size:number} in their own units.")
    low = Text("On average the forecasts were too low, by {size:number} in their own units.")
    if units := find_units(hindcast):
        high = Text("On average the forecasts were too high, by {size:number} {units}.")
        low = Text("On average the forecasts were too low, by {size:number} {units}.")
    return language.say(high if bias >= 0 else low, size=abs(bias), units=units)


def what_happened(outcome: Outcome, hindcast: Hindcast, language: ReportLanguage) -> str:
    scores, shares, say = outcome.scores, outcome.shares, language.say
    if outcome.kind == "ensemble":
        return word_bias(scores["bias"], hindcast, language)
    if outcome.kind == "event":
        if scores["n"] > 1:
            text = Text(
                "The event was given {mean_probability:percent} on average, and happened in "
                "{observed_frequency:percent} of the cases."
            )
        elif shares[0]["observed_frequency"]:
            text = Text("The event was given {mean_probability:percent}, and it happened.")
        else:
            text = Text("The event was given {mean_probability:percent}, and it did not happen.")
        return say(text, **shares[0])
    if scores["n"] == 1:
        given = [say(Text("{mean_probability:percent} to {category:category}"), **row) for row in shares]
        seen = max(shares, key=lambda row: row["observed_frequency"])["category"]
        return say(Text("The forecast gave {given:listing}. The outcome was {seen:category}."), given=given, seen=seen)
    seen = [say(Text("{category:category} in {observed_frequency:percent}"), **row) for row in shares]
    text = Text(
        "The outcome was {seen:listing} of the cases. The category forecast as most likely was the one observed in "
        "{hits:percent} of them, where guessing would give {chance:percent}. The average interest rate was "
        "{rate:percent}, where climatology earns 0%."
    )
    return say(text, seen=seen, hits=scores["hs_max"], chance=1 / len(shares), rate=scores["air"])


def _on_map(hindcast: Hindcast, forecasts: ForecastTable, names: list[str], *kept: str) -> pl.DataFrame:
    """These values at each place: numbers averaged over the members, and labels as they are."""
    table = forecasts.table
    values = [
        column(name).cast(pl.Float64).fill_nan(None).mean()
        if table.schema[name].is_numeric() or table.schema[name] == pl.Boolean
        else column(name).drop_nulls().first()
        for name in names
    ]
    keys = dict.fromkeys([*hindcast.places, *kept, *(name for name in forecasts.keys if name in hindcast.by)])
    return table.group_by(map(column, keys), maintain_order=True).agg(values)


def _forecast_map(hindcast: Hindcast, system: Row, period: Row, language: ReportLanguage) -> Iterator[Figure]:
    forecasts = hindcast.main.only(system)
    latest, f = forecasts.only(period), forecasts.scored.f
    say, is_mean = language.say, hindcast.members > 1
    caption = language.caption(say(Text("Forecast")), language.label(system, hindcast.systems))
    if len(hindcast.categories) == len(TERCILES):
        look: dict[str, Any] = {"f": f, "by": _splits(hindcast, latest), "palette": choose_palette(hindcast)}
        reading = say(Text("The colour is the most likely category; the darker it is, the higher its probability."))
        places = _on_map(hindcast, latest, f).with_columns(column(name).cast(pl.Float64, strict=False) for name in f)
        yield Figure(caption, partial(plots.tfc_plot, places, **look), reading)
    elif forecasts.kind == "event":
        yield Figure(
            caption, partial(_value_map, hindcast, latest, f, language), say(Text("The probability of the event."))
        )
    elif forecasts.kind == "ensemble":
        # As a percentile it can be held against the observed map, whatever the model's bias and units.
        ranked = _percentile_map(
            hindcast, replace(forecasts, table=forecasts.table.filter(*forecasts.filled())), f, period
        )
        if ranked is None:
            yield Figure(
                caption,
                partial(_value_map, hindcast, latest, f, language),
                say(Text("The ensemble mean.") if is_mean else Text("The forecast amount.")),
            )
        else:
            mean = Text("The ensemble mean, ranked among the forecasts of all years at each place.")
            amount = Text("The forecast amount, ranked among the forecasts of all years at each place.")
            yield Figure(caption, lambda: ranked, say(mean if is_mean else amount))


def _splits(hindcast: Hindcast, forecasts: ForecastTable) -> list[str]:
    """The user's groups, where they tell apart cases at one place."""
    return [name for name in hindcast.by if name in forecasts.keys and name not in (*hindcast.places, *REPETITIONS)]


def _value_map(hindcast: Hindcast, forecasts: ForecastTable, name: str, language: ReportLanguage) -> p9.ggplot:
    legend = language.say(Text("Value"))
    rows = _on_map(hindcast, forecasts, [name]).rename({name: legend}).cast({legend: pl.Float64}, strict=False)
    return plots.plot_map(rows, legend, by=_splits(hindcast, forecasts), palette=choose_palette(hindcast))


def _observed_maps(
    hindcast: Hindcast, period: Row, observed: Source | None, language: ReportLanguage
) -> Iterator[Figure]:
    forecasts, request, say = hindcast.main, hindcast.request, language.say
    latest, o = forecasts.only(period), forecasts.scored.o
    amounts = hindcast.amounts or forecasts
    amount = amounts.named["o"] if hindcast.amounts else find_role(forecasts.table.columns, "obs")
    percentiles = _percentile_map(hindcast, amounts, amount, period, observed) if forecasts.kind != "event" else None
    if percentiles is not None:
        reading = say(
            Text(
                "How the season ranks in each place's own record: under 33 is below normal, and over 67 above. Any "
                "hatched place is too dry to be ranked, or has too few years."
            )
        )
        yield Figure(say(Text("Observed")), lambda: percentiles, reading)
    # Categories that came with the observations may rest on other years than the percentiles do.
    given = find_role((observed or forecasts.table).columns, "terc_cat")
    if len(hindcast.categories) == len(TERCILES) and len(o) == 1 and (percentiles is None or given):
        places = _on_map(hindcast, replace(latest, table=latest.table.with_columns(column(o[0]).cast(pl.String))), o)
        look = {
            "o": o[0],
            "categories": request.categories,
            "by": _splits(hindcast, forecasts),
            "palette": choose_palette(hindcast),
        }
        reading = say(Text("The categories against which the forecast was scored."))
        if percentiles is not None:
            reading += " " + say(Text("They came with the observations, and may rest on other years."))
        yield Figure(say(Text("Observed category")), partial(plots.tercile_plot, places, **look), reading)
    elif percentiles is None and not hindcast.categories:
        is_outcome = forecasts.kind == "event" and request.threshold is None
        outcome = Text("1 where the event happened, and 0 where it did not.")
        reading = say(outcome if is_outcome else Text("The observed amount."))
        yield Figure(say(Text("Observed")), partial(_value_map, hindcast, latest, o, language), reading)


def _percentile_map(
    hindcast: Hindcast, forecasts: ForecastTable, amount: str | None, period: Row, observed: Source | None = None
) -> p9.ggplot | None:
    """None where there are no amounts, or too few years of them."""
    if amount is None or "year" not in period or set(period) - {"year", *TIME_OF_YEAR} or forecasts.keys:
        return None
    season = {name: value for name, value in period.items() if name != "year"}
    forecasts, request = forecasts.only(season), hindcast.request
    # Aligning would only repeat itself, and what is hatched is said below the map.
    with collecting(), suppress(TablevalError):
        if observed is not None:
            forecasts = replace(
                forecasts, table=_all_observed_years(hindcast, rows_of(forecasts.table, period), season, observed)
            )
        history = _on_map(hindcast, forecasts, [amount], "year")
        return plots.ver_map(
            history, o=amount, year=period["year"], years=request.years, palette=choose_palette(hindcast)
        )
    return None


def _all_observed_years(hindcast: Hindcast, latest: pl.DataFrame, season: Row, observed: Source) -> pl.DataFrame:
    """All observed years at the forecast's places and season, by aligning a stand-in forecast for each year."""
    year = find_role(observed.columns, "year")
    if year is None:
        return latest
    places = latest.select(*hindcast.places, *season).unique()
    labels = observed.data.layers.frame if isinstance(observed.data, Cube) else observed.data
    stand_in = places.join(labels.lazy().select(year=column(year).drop_nulls().unique()).collect(), how="cross")
    request = hindcast.request
    steps = {"o": as_list(request.o)[0]} | {name: request.aligning.get(name) for name in ("units", "observed_units")}
    job = align(stand_in.with_columns(**dict.fromkeys(TERCILES, 1 / 3)), [observed], lazy=True, **steps)
    cases = job.cases([name for name in job.columns if name not in (*TERCILES, "terc_cat")])
    ChunkCache.clear()
    return cases
