"""The latest season: what was forecast beside what happened."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl

from tableval import plots
from tableval.core.errors import TablevalError
from tableval.diagnostics import tendency_table
from tableval.prepare import align
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.hindcast import Record, View, groups_of, rows_of
from tableval.report.journal import listening
from tableval.report.page import Cell, Figure, Section, Table, download
from tableval.report.sections.wording import Row, category_name, label, listing, number, percent, period_label
from tableval.schema.columns import REPETITIONS, TERCILES, TIME_OF_YEAR, column, find_role
from tableval.scores import evaluate

_TIME_ORDER = ("year", "date", *TIME_OF_YEAR, "time")
_HEADINGS = {
    "hs_max": "Hit on the most likely",
    "hs_mid": "Hit on the middle",
    "hs_min": "Hit on the least likely",
    "air": "Average interest rate",
    "brier": "Brier score",
    "crps": "CRPS",
    "mae": "Mean absolute error",
    "bias": "Bias",
}


def latest_section(findings: Findings, observed: pl.DataFrame | None) -> Section | None:
    """`observed` is the observed table as it was given, whose record may be longer than the forecasts'."""
    record, view = findings.record, findings.record.main
    times = record.present(_TIME_ORDER)
    if not times and not record.has_map:
        return None
    usable = view.table.filter(*view.filled())
    period = groups_of(usable.drop_nulls(times) if usable.drop_nulls(times).height else usable, times)[-1]
    latest, name = view.only(period), period_label(period)
    systems = [system for system in findings.featured if latest.only(system).count_cases()]
    scores = _scores(record, latest)
    in_other_units = findings.doubts_units and view.kind == "ensemble"
    text = [] if record.systems or in_other_units else [what_happened(record, latest)]
    text.append("One season says little about skill: a good forecast can miss, and a poor one can hit.")
    absent = [label(system, record.systems) for system in findings.featured if system not in systems]
    figures, left_out = [], [f"There is no forecast of it from {listing(absent)}."] * bool(absent)
    if record.has_map and usable.drop_nulls(["lon", "lat"]).height:
        figures = [figure for system in systems for figure in _forecast_map(record, system, period)]
        figures += _observed_maps(record, period, observed)
    title = "The latest season" if "date" not in period else "The latest forecast"
    return Section(
        "latest",
        ": ".join(filter(None, [title, name])),
        text,
        [_table(record, scores)] * (not in_other_units),
        figures,
        left_out,
    )


def _scores(record: Record, latest: View) -> pl.DataFrame:
    arguments = latest.arguments(record.systems)
    if latest.kind == "category":
        return evaluate(scores=["hs", "air"], clim=record.request.clim, **arguments)
    names = ["brier"] if latest.kind == "event" else ["crps" if record.members > 1 else "mae", "bias"]
    return evaluate(scores=names, **arguments)


def _table(record: Record, scores: pl.DataFrame) -> Table:
    names = [name for name in _HEADINGS if name in scores.columns and scores[name].count()]
    show = percent if record.categories else number
    rows = [
        [
            *[Cell(label(row, record.systems))] * bool(record.systems),
            *(Cell(show(row[name])) for name in names),
            Cell(f"{row['n']:,}"),
        ]
        for row in scores.iter_rows(named=True)
    ]
    header = [*["System"] * bool(record.systems), *(_HEADINGS[name] for name in names), "Cases"]
    note = (
        "A hit score is the share of cases in which that category was observed; tied categories share a hit. The "
        "interest rate is what a stake spread over the forecasts would have earned at climatology's odds."
    )
    return Table(
        "", header, rows, download("latest season", scores), note * bool(record.categories), len(record.systems[:1])
    )


def what_happened(record: Record, latest: View) -> str:
    """One system's forecasts beside their outcomes, with no claim about skill."""
    scores = _scores(record, latest).row(0, named=True)
    if latest.kind == "ensemble":
        side = "high" if scores["bias"] >= 0 else "low"
        return f"On average the forecast was {number(abs(scores['bias']))} too {side}, in its units."
    shares = tendency_table(**latest.arguments()).rows(named=True)
    if latest.kind == "event":
        given, seen = shares[0]["mean_probability"], shares[0]["observed_frequency"]
        if scores["n"] == 1:
            return f"The event was given {percent(given)}, and it {'happened' if seen else 'did not happen'}."
        return f"The event was given {percent(given)} on average, and happened in {percent(seen)} of the cases."
    if scores["n"] == 1:
        given = listing([f"{percent(row['mean_probability'])} to {category_name(row['category'])}" for row in shares])
        seen = max(shares, key=lambda row: row["observed_frequency"])["category"]
        return f"The forecast gave {given}. The outcome was {category_name(seen)}."
    outcomes = listing([f"{category_name(row['category'])} in {percent(row['observed_frequency'])}" for row in shares])
    return (
        f"The outcome was {outcomes} of the cases. The category forecast as most likely was the one observed in "
        f"{percent(scores['hs_max'])} of them, where guessing would give {percent(1 / len(shares))}. "
        f"The average interest rate was {percent(scores['air'])}, where climatology earns 0%."
    )


def _on_map(record: Record, view: View, names: list[str], *kept: str) -> pl.DataFrame:
    """These values at each place: numbers averaged over the members, and labels as they are."""
    table = view.table
    values = [
        column(name).cast(pl.Float64).fill_nan(None).mean()
        if table.schema[name].is_numeric() or table.schema[name] == pl.Boolean
        else column(name).drop_nulls().first()
        for name in names
    ]
    keys = dict.fromkeys([*record.places, *kept, *(name for name in view.keys if name in record.by)])
    return table.group_by(map(column, keys), maintain_order=True).agg(values)


def _forecast_map(record: Record, system: Row, period: Row) -> Iterator[Figure]:
    view = record.main.only(system)
    latest, f = view.only(period), view.forecast.f
    caption = ": ".join(filter(None, ["Forecast", label(system, record.systems)]))
    amount = "The ensemble mean" if record.members > 1 else "The forecast amount"
    if len(record.categories) == len(TERCILES):
        look: dict[str, Any] = {"f": f, "by": _splits(record, latest), "palette": record.request.palette}
        reading = "The colour is the most likely category; the darker it is, the higher its probability."
        places = _on_map(record, latest, f).with_columns(column(name).cast(pl.Float64, strict=False) for name in f)
        yield Figure(caption, partial(plots.tfc_plot, places, **look), reading)
    elif view.kind == "event":
        yield Figure(caption, partial(_value_map, record, latest, f), "The probability of the event.")
    elif view.kind == "ensemble":
        # As a percentile it can be held against the observed map, whatever the model's bias and units.
        ranked = _percentile_map(record, replace(view, table=view.table.filter(*view.filled())), f, period)
        if ranked is None:
            yield Figure(caption, partial(_value_map, record, latest, f), f"{amount}.")
        else:
            yield Figure(caption, lambda: ranked, f"{amount}, ranked among the forecasts of all years at each place.")


def _splits(record: Record, view: View) -> list[str]:
    """The user's groups, where they tell apart cases at one place."""
    return [name for name in record.by if name in view.keys and name not in (*record.places, *REPETITIONS)]


def _value_map(record: Record, view: View, name: str) -> p9.ggplot:
    rows = _on_map(record, view, [name]).rename({name: "Value"}).cast({"Value": pl.Float64}, strict=False)
    return plots.plot_map(rows, "Value", by=_splits(record, view), palette=record.request.palette)


def _observed_maps(record: Record, period: Row, observed: pl.DataFrame | None) -> Iterator[Figure]:
    view, request = record.main, record.request
    latest, o = view.only(period), view.forecast.o
    amounts = record.amounts or view
    amount = amounts.named["o"] if record.amounts else find_role(view.table.columns, "obs")
    percentiles = _percentile_map(record, amounts, amount, period, observed) if view.kind != "event" else None
    if percentiles is not None:
        reading = "How the season ranks in each place's own record: under 33 is below normal, and over 67 above."
        reading += " Any hatched place is too dry to be ranked, or has too few years."
        yield Figure("Observed", lambda: percentiles, reading)
    # Categories that came with the observations may rest on other years than the percentiles do.
    given = find_role((view.table if observed is None else observed).columns, "terc_cat")
    if len(record.categories) == len(TERCILES) and len(o) == 1 and (percentiles is None or given):
        places = _on_map(record, replace(latest, table=latest.table.with_columns(column(o[0]).cast(pl.String))), o)
        look = {"o": o[0], "categories": request.categories, "by": _splits(record, view), "palette": request.palette}
        reading = "The categories against which the forecast was scored."
        reading += " They came with the observations, and may rest on other years." * (percentiles is not None)
        yield Figure("Observed category", partial(plots.tercile_plot, places, **look), reading)
    elif percentiles is None and not record.categories:
        is_outcome = view.kind == "event" and request.threshold is None
        reading = "1 where the event happened, and 0 where it did not." if is_outcome else "The observed amount."
        yield Figure("Observed", partial(_value_map, record, latest, o), reading)


def _percentile_map(
    record: Record, view: View, amount: str | None, period: Row, observed: pl.DataFrame | None = None
) -> p9.ggplot | None:
    """None where there are no amounts, or too few years of them."""
    if amount is None or "year" not in period or set(period) - {"year", *TIME_OF_YEAR} or view.keys:
        return None
    season = {name: value for name, value in period.items() if name != "year"}
    view, request = view.only(season), record.request
    # Aligning would only repeat itself, and what is hatched is said below the map.
    with listening(pass_on=False), suppress(TablevalError):
        if observed is not None:
            view = replace(view, table=_whole_record(record, rows_of(view.table, period), season, observed))
        history = _on_map(record, view, [amount], "year")
        return plots.ver_map(history, o=amount, year=period["year"], years=request.years, palette=request.palette)
    return None


def _whole_record(record: Record, latest: pl.DataFrame, season: Row, observed: pl.DataFrame) -> pl.DataFrame:
    """All observed years at the forecast's places and season, by aligning a stand-in forecast for each year."""
    year = find_role(observed.columns, "year")
    if year is None:
        return latest
    places = latest.select(*record.places, *season).unique()
    stand_in = places.join(observed.select(year=column(year).drop_nulls().unique()), how="cross")
    return align(stand_in.with_columns(**dict.fromkeys(TERCILES, 1 / 3)), observed, o=record.request.observed_column)
