"""What was verified, and what was done to it."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from tableval.core.errors import count_of
from tableval.geo.grids import Grid
from tableval.prepare.climatology import show_years
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.hindcast import Record, groups_of, is_filled, years_of
from tableval.report.page import Cell, Section, Table, download
from tableval.report.request import is_file
from tableval.report.sections.wording import capital, category_name, label, listing, percent, shorten, show_level
from tableval.schema.columns import SYSTEMS, TIME_OF_YEAR, find_role


def facts(record: Record) -> list[str]:
    """A few words each on the period, the places and the kind of forecast."""
    view = record.main
    table, found = view.table.filter(*view.filled()), []
    if seasons := record.present(TIME_OF_YEAR):
        found.append(listing([label(season, seasons) for season in groups_of(table, seasons)], 4))
    if years := years_of(table):
        found.append(show_years(years).replace("-", "–"))
    if record.places:
        places = table.select(record.places).unique()
        is_grid = record.places == ["lon", "lat"] and Grid.of(*places.cast(pl.Float64).to_numpy().T)
        found.append(count_of(places.height, "station" if "station" in places else "grid cell" if is_grid else "place"))
    if record.categories:
        is_terciles = category_name(record.categories[0]) == "below normal" and len(record.categories) == 3
        found.append("Tercile probabilities" if is_terciles else f"{len(record.categories)} categories")
    elif record.probabilities:
        threshold = record.request.threshold
        found.append("Probability of " + ("an event" if threshold is None else f"more than {threshold:g}"))
    if record.amounts:
        found.append(f"{record.members} members" if record.members > 1 else "Forecast amounts")
    if systems := record.present(SYSTEMS):
        groups = groups_of(table, systems)
        found.append(label(groups[0], systems) if len(groups) == 1 else f"{len(groups)} systems or leads")
    return found


def method_section(findings: Findings, steps: Sequence[str]) -> Section:
    settings = list(_settings(findings, steps))
    saved = download("settings", pl.DataFrame(settings, ["setting", "value"], orient="row"))
    rows = [[Cell(name), Cell(shorten(value, 600))] for name, value in settings]
    return Section("method", "What was done", tables=[Table("", [], rows, saved, labels=2), _cases(findings.record)])


def _settings(findings: Findings, steps: Sequence[str]) -> Iterator[tuple[str, str]]:
    record, request = findings.record, findings.record.request
    for name, table in request.inputs.items():
        heading = "Forecasts and observations" if name == "combined" else capital(name)
        yield heading, str(table) if is_file(table) else "A table in memory"
    if derived := re.search(r"observed tercile categories .* reference period (.*)", "\n".join(steps)):
        yield "Reference period", derived[1]
    elif record.categories:
        yield "Reference period", "That of the observed categories, which were taken as given."
    elif request.years:
        yield "Reference period", f"{show_years(request.years)}, for percentiles."
    regridding = [step for step in steps if "regridded" in step.casefold()]
    yield "Regridding", " ".join(regridding) or "None."
    yield "Climatology", " ".join(_climatology(findings))
    weights = "By area." if request.weights == "area" else f"By the column {request.weights!r}."
    yield "Weights", "Every case counts the same." if request.weights is None else weights
    if findings.headline["lower"].count():
        yield (
            "Intervals",
            f"{show_level(request.level)}, from {request.n_resamples:,} resamples of whole {record.plural} (seed "
            f"{request.seed}). Over groups and places, the false discovery rate is held at 10%.",
        )


def _climatology(findings: Findings) -> Iterator[str]:
    record, clim = findings.record, findings.record.request.clim
    if record.categories:
        shares = record.main.forecast.climatology(clim)
        yield (
            listing([f"{percent(p)} {category_name(name)}" for p, name in zip(shares, record.categories, strict=True)])
            + "."
        )
    elif record.outcomes:
        yield "The event's frequency in the other years, at the same place and time of year."
    elif record.probabilities:
        yield "The event's frequency in these cases." if clim in (None, "sample") else f"A probability of {clim}."
    if record.amounts:
        yield "For amounts, the other years' observations at the same place and time of year."


def _cases(record: Record) -> Table:
    view = record.main
    has_observation = view.filled()[1]
    total, used = view.count_cases(pl.lit(True)), view.count_cases()
    amount = find_role(view.table.columns, "obs")
    measured = has_observation | is_filled(view.table, amount) if amount else has_observation
    observed, classed = view.count_cases(measured), view.count_cases(has_observation)
    counts = {
        "Used": used,
        "Left out: the observation is missing": total - observed,
        "Left out: no observed category (too dry, or too few years)": observed - classed,
        "Left out: the forecast is missing"
        + " or has no categories" * bool(record.categories and record.amounts): classed - used,
    }
    counts = {name: count for name, count in counts.items() if count}
    rows = [[Cell(name), Cell(f"{count:,}"), Cell(percent(count / total))] for name, count in counts.items()]
    saved = download("cases", pl.DataFrame({"cases": list(counts), "n": list(counts.values())}))
    note = "A case is one forecast for one place and period."
    if record.request.observed is not None:
        note += " Forecasts for which the observations have no row at all are counted in the steps below."
    if record.probabilities and record.amounts:
        note += f" The scores of amounts use {count_of(record.amounts.count_cases(), 'case')}."
    return Table("Cases", ["", "Number", "Share"], rows, saved, note)
