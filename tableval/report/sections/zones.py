"""An outlook by zones: its map beside what was observed, a result for each zone, and the answer for one season."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl
import shapely

from tableval import plots
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.geo.features import GEOMETRY
from tableval.plots.maps.observed import terciles_in_zones
from tableval.prepare.areas.zone_places import PlacesInNoZone, PlacesSometimesInNoZone, ZonesWithoutForecast
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.zones import OBSERVED, ZoneResults
from tableval.report.cases.hindcast import Hindcast, Row, in_order, rows_of
from tableval.report.page import MOST_ROWS, Cell, Figure, Section, Table, download
from tableval.report.sections.language import ReportLanguage, capital, shorten
from tableval.report.sections.subject import choose_palette
from tableval.report.sections.verdict import WordedVerdict
from tableval.schema.columns import TERCILES


def is_one_outlook(results: ZoneResults | None, findings: Findings) -> bool:
    return results is not None and len(results.maps) == 1 and findings.record.cells.height == 1


def describe_outlook(results: ZoneResults, hindcast: Hindcast, language: ReportLanguage) -> WordedVerdict:
    """What stands in place of a verdict, when there is one season."""
    rows, say = results.rows.filter(pl.col("n") > 0), language.say
    total, favouring = int(rows["n"].sum()), rows.drop_nulls("likeliest")
    seen = [
        say(Text("{category:category} at {share:percent}"), category=name, share=(rows[own] * rows["n"]).sum() / total)
        for name, own in zip(TERCILES, OBSERVED, strict=True)
    ]
    counts = favouring["likeliest"].value_counts().sort("count", "likeliest", descending=True).rows()
    favoured = Text("{category:category} in {count:,} zone", "{category:category} in {count:,} zones")
    outlook, zones = [], []
    if counts:
        listed = [say(favoured, category=name, count=count) for name, count in counts]
        outlook.append(
            say(Text("The outlook gave the highest probability to {categories:listing}."), categories=listed)
        )
    if even := rows.height - favouring.height:
        text = Text(
            "{count:,} zone had no single most likely category.", "{count:,} zones had no single most likely category."
        )
        outlook.append(say(text, count=even))
    headline = say(Text("The outlook favoured no single category in any zone."))
    if favouring.height:
        hits, among = round((favouring["share_of_likeliest"] * favouring["n"]).sum()), int(favouring["n"].sum())
        text = Text("The outlook's most likely category happened at {hits:,} of {places} ({share:percent}).")
        headline = say(text, hits=hits, places=_places(among, hindcast, language), share=hits / among)
        text = Text(
            "In {hits:,} of {count:,} zone, the most likely category was the one observed at the most places.",
            "In {hits:,} of {count:,} zones, the most likely category was the one observed at the most places.",
        )
        zones.append(say(text, hits=(favouring["likeliest"] == favouring["commonest"]).sum(), count=favouring.height))
    happened = Text("Of the {places}, the season was {seen:listing}.")
    caution = Text(
        "One season cannot tell how good the outlooks are, because neighbouring places share their weather. And "
        "a category that is rightly given 40% still fails to come in six seasons out of ten."
    )
    points = [
        (Text("The outlook"), outlook),
        (Text("What happened"), [say(happened, seen=seen, places=_places(total, hindcast, language)), *zones]),
        (Text("Not verified"), list(_left_out(results, hindcast, language))),
        (Text("One season"), [say(caution)]),
    ]
    return WordedVerdict("", None, headline, [(say(topic), " ".join(own)) for topic, own in points if own])


def outlook_picture(results: ZoneResults, hindcast: Hindcast, language: ReportLanguage) -> Figure:
    (outlook,) = results.maps
    draw = partial(
        terciles_in_zones, _observed(results, hindcast, outlook), results.published(outlook), choose_palette(hindcast)
    )
    reading = Text("Each zone's boxes give its probabilities in percent: above normal at the top, then near and below.")
    return Figure(language.say(Text("What was observed in the zones")), _quiet(draw), language.say(reading))


def zones_section(results: ZoneResults, findings: Findings, language: ReportLanguage) -> Section:
    hindcast, say, text = findings.hindcast, language.say, []
    if not is_one_outlook(results, findings):
        text.append(
            say(
                Text(
                    "Each outlook is shown with its own zones, the latest first. "
                    "One season in one zone says little about skill."
                )
            )
        )
        text += _left_out(results, hindcast, language)
    figures = list(_maps(results, hindcast, language))
    return Section("zones", say(Text("Zone by zone")), text, [_table(results, hindcast, language)], figures)


def beside_zones(latest: Section, results: ZoneResults, findings: Findings, language: ReportLanguage) -> Section:
    """The section of the latest season, without what the zones have shown."""
    if findings.hindcast.systems:
        return latest
    figures = [own for own in latest.figures if own.caption == language.say(Text("Observed"))]
    if is_one_outlook(results, findings):
        return replace(latest, title=language.say(Text("All zones together")), text=[], figures=figures)
    return replace(latest, figures=figures)


def _places(count: int, hindcast: Hindcast, language: ReportLanguage) -> str:
    return language.format_field(count, "stations" if "station" in hindcast.places else "places")


def _left_out(results: ZoneResults, hindcast: Hindcast, language: ReportLanguage) -> Iterator[str]:
    say = language.say
    for step in hindcast.job.messages if hindcast.job else ():
        if isinstance(step, PlacesInNoZone):
            text = Text("{places} lies in no zone.", "{places} lie in no zone.")
            yield say(text, count=step.count, places=_places(step.count, hindcast, language))
        elif isinstance(step, PlacesSometimesInNoZone):
            text = Text("{places} lies in no zone in some seasons.", "{places} lie in no zone in some seasons.")
            yield say(text, count=step.places, places=_places(step.places, hindcast, language))
        elif isinstance(step, ZonesWithoutForecast):
            text = Text(
                "{count:,} zone, with {cases:cases}, has no forecast.",
                "{count:,} zones, with {cases:cases}, have no forecast.",
            )
            yield say(text, count=step.count, cases=step.cases)
    if len(results.maps) > 1:
        return
    if lacking := results.cases["terc_cat"].null_count():
        text = Text(
            "{places} in the zones has no observed category.", "{places} in the zones have no observed category."
        )
        yield say(text, count=lacking, places=_places(lacking, hindcast, language))
    if empty := _zone_rows(results, results.maps[0]).filter(pl.col("below").is_not_null(), n=0).height:
        yield say(Text("{count:,} zone has no observation.", "{count:,} zones have no observation."), count=empty)


def _observed(results: ZoneResults, hindcast: Hindcast, outlook: Row) -> pl.DataFrame:
    return rows_of(results.cases, outlook).select(*hindcast.places, "terc_cat")


def _quiet(draw: Callable[[], p9.ggplot]) -> Callable[[], p9.ggplot]:
    """The page itself tells of stations that hide others, and its table has the zones that a map has no room for."""

    def drawn() -> p9.ggplot:
        with collecting():
            return draw()

    return drawn


def _maps(results: ZoneResults, hindcast: Hindcast, language: ReportLanguage) -> Iterator[Figure]:
    outlook, say, palette = results.maps[0], language.say, choose_palette(hindcast)
    zones, observed = results.published(outlook), _observed(results, hindcast, outlook)
    if zones.table.is_empty() or not {"lon", "lat"} <= set(observed.columns):
        return
    name = _name(results, hindcast, outlook, language)
    polygons = zones.table.select("region", *TERCILES, pl.Series(GEOMETRY, shapely.to_wkb(zones.shapes).tolist()))
    yield Figure(
        language.caption(say(Text("The outlook")), name),
        _quiet(partial(plots.tfc_plot, polygons, palette=palette)),
        say(Text("The colour is the most likely category; the darker it is, the higher its probability.")),
    )
    reading = [say(Text("The lines are the borders of the zones."))]
    if hidden := observed.height - observed.n_unique(["lon", "lat"]):
        text = Text(
            "{count:,} station is hidden by another at the same position, but is counted.",
            "{count:,} stations are hidden by others at the same position, but are counted.",
        )
        reading.append(say(text, count=hidden))
    draw = partial(plots.tercile_plot, observed, palette=palette, boundaries=polygons)
    yield Figure(language.caption(say(Text("Observed category")), name), _quiet(draw), " ".join(reading))


def _name(results: ZoneResults, hindcast: Hindcast, outlook: Row, language: ReportLanguage) -> str:
    period = language.period({name: outlook[name] for name in results.times})
    return ", ".join(filter(None, [period, language.label(outlook, hindcast.systems)]))


def _zone_rows(results: ZoneResults, outlook: Row) -> pl.DataFrame:
    """With the zones of that map that hold no place, or have no forecast."""
    rows, published = results.of_map(outlook), results.published(outlook).table.select("region", *TERCILES)
    others = published.unique(maintain_order=True).join(rows, on="region", how="anti")
    others = others.with_columns(*(pl.lit(outlook[name], rows.schema[name]).alias(name) for name in outlook), n=0)
    return pl.concat([rows, others], how="diagonal_relaxed") if others.height else rows


def _table(results: ZoneResults, hindcast: Hindcast, language: ReportLanguage) -> Table:
    say, maps = language.say, results.maps
    tables = [_zone_rows(results, outlook) for outlook in maps]
    rows: list[list[Cell]] = []
    shown = 0
    while shown < len(maps) and len(rows) < MOST_ROWS:
        name = _name(results, hindcast, maps[shown], language) if len(maps) > 1 else ""
        rows += [_cells(row, name, hindcast, language) for row in _by_name(tables[shown])]
        shown += 1
    notes = [
        say(
            Text(
                "The observed numbers are shares of the zone's places, each of which counts the same. “Yes” means "
                "that the most likely category was observed at more places than either of the others."
            )
        )
    ]
    if shown < len(maps):
        text = Text("The latest {shown:,} of {total:,} outlooks are shown; the CSV has all.")
        notes.append(say(text, shown=shown, total=len(maps)))
    header = [
        Text("Zone"),
        Text("Outlook, % below / near / above"),
        Text("Observed, % below / near / above"),
        Text("Did the most likely category happen?"),
    ]
    saved = download("zones", pl.concat(tables[::-1], how="vertical_relaxed"))
    return Table("", [say(text) for text in header], rows, saved, " ".join(notes), labels=4, is_whole=True)


def _by_name(rows: pl.DataFrame) -> list[dict[str, Any]]:
    numbers = rows["region"].str.extract(r"^\D*(\d{1,9})$").cast(pl.Int64, strict=False)
    return in_order(rows, ["region"]) if numbers.has_nulls() else rows[numbers.arg_sort()].rows(named=True)


def _cells(row: Row, outlook: str, hindcast: Hindcast, language: ReportLanguage) -> list[Cell]:
    say, zone, places = language.say, shorten(row["region"]), _places(row["n"], hindcast, language)
    if row["below"] is None:
        return [Cell(zone, outlook), Cell(say(Text("No forecast"))), Cell("–"), Cell("–")]

    def three(names: list[str], highest: str | None, digits: int) -> Cell:
        numbers = "/".join(language.digits(f"{round(100 * row[name], digits):g}") for name in names)
        return Cell(numbers, capital(language.category(highest)) if highest else "")

    cells = [Cell(zone, ", ".join(filter(None, [outlook, places]))), three(list(TERCILES), row.get("likeliest"), 1)]
    if not row["n"]:
        return [*cells, Cell("–"), Cell("–")]
    cells.append(three(OBSERVED, row["commonest"], 0))
    if (share := row["share_of_likeliest"]) is None:
        return [*cells, Cell("–", say(Text("None favoured", context="no tercile is")))]
    answer = Text("No", context="it did not happen")
    if row["likeliest"] == row["commonest"]:
        answer = Text("Yes", context="it happened")
    elif share == max(row[name] for name in OBSERVED):
        answer = Text("Tied", context="two categories were observed equally often")
    elif share:
        answer = Text("Mostly not", context="it happened at few places")
    return [
        *cells,
        Cell(say(answer), say(Text("at {hits:,} of {total:,}"), hits=round(share * row["n"]), total=row["n"])),
    ]
