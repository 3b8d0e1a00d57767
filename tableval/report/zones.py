"""An outlook by zones: what happened in each zone. A zone is never followed from one outlook to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl
import shapely

from tableval import plots
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.geo.features import GEOMETRY
from tableval.model.columns import LEADS, MODELS, TERCILES, TIME_OF_YEAR, role_of
from tableval.model.probabilities import category_indices, comparable_label
from tableval.model.tolerance import PROBABILITY_NOISE
from tableval.plots.labels import capital, titled
from tableval.plots.maps.observed import terciles_in_zones
from tableval.prepare.alignment.alignment import zones_of
from tableval.prepare.areas.zone_places import PlacesInNoZone, PlacesSometimesInNoZone, ZonesWithoutForecast
from tableval.prepare.areas.zones import Zones
from tableval.report.cases import Cases
from tableval.report.forecasts import groups_of, in_order, picked, rows_of
from tableval.report.language import ReportLanguage, Row, say, sentences, shorten, shown_as
from tableval.report.latest import LIKELIEST
from tableval.report.page import MOST_ROWS, Cell, Figure, Section, Table, download
from tableval.report.subject import choose_palette

_OBSERVED = [f"observed_{name}" for name in TERCILES]
_TIMES = ("year", "date", *TIME_OF_YEAR)


@dataclass(frozen=True)
class ZoneResults:
    cases: Cases
    zones: Zones
    maps: list[Row]  # the latest first
    places: pl.DataFrame  # the cases that lie in a zone, with their `terc_cat`
    # For each map and zone: its probabilities, `n` places, their shares `_OBSERVED`, the `likeliest` category, the
    # `commonest` one, and the `share_of_likeliest`. A tie has no category.
    rows: pl.DataFrame

    @classmethod
    def of(cls, cases: Cases) -> "ZoneResults | None":
        zones, forecasts = zones_of(cases.setting.job), cases.main
        if zones is None or not cases.categories or "region" not in forecasts.table.columns:
            return None
        keys = cases.present((*_TIMES, *MODELS, *LEADS))
        seen = forecasts.table[forecasts.scored.o[0]].cast(pl.String)
        meanings = category_indices(cases.request.categories, seen.unique())
        labels = {label: comparable_label(label) for label in seen.drop_nulls().unique()}
        codes = {label: meanings[plain] - 1 for label, plain in labels.items() if plain is not None}
        places = forecasts.table.with_columns(terc_cat=seen.replace_strict(codes, default=None, return_dtype=pl.Int8))
        places = places.filter(forecasts.filled[0], pl.col("region").is_not_null())
        if not set(places["region"].unique()) <= set(zones.table["region"]):
            return None  # other regions have taken the place of the zones
        places = places.filter(pl.col("terc_cat").count().over(keys or pl.lit(0)) > 0)

        shares = {name: (pl.col("terc_cat") == code).mean() for code, name in enumerate(_OBSERVED, -1)}
        rows = places.group_by(*keys, "region", *TERCILES).agg(n=pl.col("terc_cat").count(), **shares)
        rows = rows.with_columns(likeliest=_highest(list(TERCILES)), commonest=_highest(_OBSERVED))
        hits = (pl.when(likeliest=pl.lit(name)).then(share) for name, share in zip(TERCILES, _OBSERVED, strict=True))
        rows = rows.with_columns(share_of_likeliest=pl.coalesce(hits)).sort(*keys, "region", *TERCILES)
        return cls(cases, zones, [*reversed(groups_of(rows, keys))], places, rows) if rows.height else None

    def points(self) -> list[tuple[Text, str]]:
        """For the description of a single outlook."""
        favouring = self.rows.filter(pl.col("n") > 0).drop_nulls("likeliest")
        text = Text(
            "In {hits:,} of {count:,} zone, the most likely category was the one observed at the most places.",
            "In {hits:,} of {count:,} zones, the most likely category was the one observed at the most places.",
        )
        hits = (favouring["likeliest"] == favouring["commonest"]).sum()
        by_zone = say(text, hits=hits, count=favouring.height) if favouring.height else ""
        return [(Text("Zone by zone"), by_zone), (Text("Not verified"), " ".join(self._left_out()))]

    def picture(self) -> Figure:
        outlook = self.maps[0]
        draw = partial(terciles_in_zones, self._observed(outlook), self._published(outlook), choose_palette(self.cases))
        reading = Text(
            "Each zone's boxes give its probabilities in percent: above normal at the top, then near and below."
        )
        hidden = Text(
            "{count:,} station is hidden by another at the same position, but is counted.",
            "{count:,} stations are hidden by others at the same position, but are counted.",
        )
        count = self._observed(outlook).height - self._observed(outlook).n_unique(["lon", "lat"])
        title = titled(say(Text("What was observed in the zones")), self._name(outlook))
        return Figure(title, _quiet(draw), sentences(reading, count > 0 and hidden, count=count))

    def section(self) -> Section:
        section, outlook = Section("zones", say(Text("Zone by zone")), tables=[self._table()]), self.maps[0]
        if len(self.maps) > 1:
            text = Text(
                "Each outlook is shown with its own zones, the latest first. One season in one zone says little "
                "about skill."
            )
            section.text.append(sentences(text, *self._left_out()))
        zones = self._published(outlook)
        if zones.table.height and {"lon", "lat"} <= set(self.places.columns):
            shapes = pl.Series(GEOMETRY, shapely.to_wkb(zones.shapes).tolist())
            polygons = zones.table.select("region", *TERCILES, shapes)
            draw = _quiet(partial(plots.tfc_plot, polygons, palette=choose_palette(self.cases)))
            section.figures.append(Figure(titled(say(Text("The outlook")), self._name(outlook)), draw, say(LIKELIEST)))
            section.figures.append(self.picture())
        return section

    def _published(self, outlook: Row) -> Zones:
        """The zones of one map."""
        is_on_it = pl.repeat(True, self.zones.table.height, eager=True)
        for values in self.zones.periods:
            if (role := role_of(values.name)) and role in outlook:
                is_on_it &= values.cast(pl.String).eq_missing(str(outlook[role]))
        return Zones(self.zones.table.filter(is_on_it), self.zones.shapes[is_on_it.to_numpy()])

    def _observed(self, outlook: Row) -> pl.DataFrame:
        return rows_of(self.places, outlook).select(*self.cases.places, "terc_cat")

    def _name(self, outlook: Row) -> str:
        period = ReportLanguage().period(picked(outlook, self.cases.present(_TIMES)))
        return ", ".join(filter(None, [period, self.cases.name(outlook, self.cases.systems)]))

    def _count(self, count: int) -> str:
        return shown_as("stations" if "station" in self.cases.places else "places", count)

    def _left_out(self) -> Iterator[str]:
        for step in self.cases.setting.job.messages:
            if isinstance(step, PlacesInNoZone):
                text = Text("{places} lies in no zone.", "{places} lie in no zone.")
                yield say(text, count=step.count, places=self._count(step.count))
            elif isinstance(step, PlacesSometimesInNoZone):
                text = Text("{places} lies in no zone in some seasons.", "{places} lie in no zone in some seasons.")
                yield say(text, count=step.places, places=self._count(step.places))
            elif isinstance(step, ZonesWithoutForecast):
                text = Text(
                    "{count:,} zone, with {cases:cases}, has no forecast.",
                    "{count:,} zones, with {cases:cases}, have no forecast.",
                )
                yield say(text, count=step.count, cases=step.cases)
        if len(self.maps) > 1:
            return
        if lacking := self.places["terc_cat"].null_count():
            text = Text(
                "{places} in the zones has no observed category.", "{places} in the zones have no observed category."
            )
            yield say(text, count=lacking, places=self._count(lacking))
        if empty := self._all_zones(self.maps[0]).filter(pl.col("below").is_not_null(), n=0).height:
            yield say(Text("{count:,} zone has no observation.", "{count:,} zones have no observation."), count=empty)

    def _all_zones(self, outlook: Row) -> pl.DataFrame:
        """With the zones of that map that hold no place, or have no forecast."""
        rows, published = rows_of(self.rows, outlook), self._published(outlook).table.select("region", *TERCILES)
        others = published.unique(maintain_order=True).join(rows, on="region", how="anti")
        others = others.with_columns(*(pl.lit(outlook[name], rows.schema[name]).alias(name) for name in outlook), n=0)
        return pl.concat([rows, others], how="diagonal_relaxed") if others.height else rows

    def _table(self) -> Table:
        tables = [self._all_zones(outlook) for outlook in self.maps]
        rows: list[list[Cell]] = []
        shown = 0
        while shown < len(tables) and len(rows) < MOST_ROWS:
            name = self._name(self.maps[shown]) if len(tables) > 1 else ""
            zones = in_order(tables[shown], ["region"])
            rows += [self._cells(row, name) for row in zones]
            shown += 1
        note = sentences(
            Text(
                "The observed numbers are shares of the zone's places, each of which counts the same. “Yes” means "
                "that the most likely category was observed at more places than either of the others."
            ),
            shown < len(tables) and Text("The latest {shown:,} of {total:,} outlooks are shown; the CSV has all."),
            shown=shown,
            total=len(tables),
        )
        header = [
            Text("Zone"),
            Text("Outlook, % below / near / above"),
            Text("Observed, % below / near / above"),
            Text("Did the most likely category happen?"),
        ]
        saved = download("zones", pl.concat(tables[::-1], how="vertical_relaxed"))
        return Table("", [*map(say, header)], rows, saved, note, labels=4)

    def _cells(self, row: dict[str, Any], outlook: str) -> list[Cell]:
        zone, blank = shorten(row["region"]), Cell("–")
        if row["below"] is None:
            return [Cell(zone, outlook), Cell(say(Text("No forecast"))), blank, blank]

        def three(names: list[str], highest: str | None, digits: int) -> Cell:
            numbers = "/".join(shown_as("g", round(100 * row[name], digits)) for name in names)
            return Cell(numbers, capital(shown_as("category", highest)) if highest else "")

        name = Cell(zone, ", ".join(filter(None, [outlook, self._count(row["n"])])))
        cells = [name, three(list(TERCILES), row.get("likeliest"), 1)]
        if not row["n"]:
            return [*cells, blank, blank]
        cells.append(three(_OBSERVED, row["commonest"], 0))
        if (share := row["share_of_likeliest"]) is None:
            return [*cells, Cell("–", say(Text("None favoured", context="no tercile is")))]
        answer = Text("No", context="it did not happen")
        if row["likeliest"] == row["commonest"]:
            answer = Text("Yes", context="it happened")
        elif share == max(row[name] for name in _OBSERVED):
            answer = Text("Tied", context="two categories were observed equally often")
        elif share:
            answer = Text("Mostly not", context="it happened at few places")
        hits = say(
            Text("It happened at {hits:,} of {places}."), hits=round(share * row["n"]), places=self._count(row["n"])
        )
        return [*cells, Cell(say(answer), hits)]


def _highest(names: list[str]) -> pl.Expr:
    """The tercile whose column is above both others."""
    return pl.coalesce(
        pl.when(pl.col(name) > pl.max_horizontal(set(names) - {name}) + PROBABILITY_NOISE).then(pl.lit(category))
        for category, name in zip(TERCILES, names, strict=True)
    )


def _quiet(draw: Callable[[], p9.ggplot]) -> Callable[[], p9.ggplot]:
    """The page itself tells of stations that hide others, and its table has the zones that a map has no room for."""

    def drawn() -> p9.ggplot:
        with collecting():
            return draw()

    return drawn
