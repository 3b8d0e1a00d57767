"""What was verified: the page's title, and the facts below it."""

from collections.abc import Iterator

import polars as pl

from tableval.core.language import Text
from tableval.geo.coordinates import degrees_east
from tableval.geo.grids import Grid
from tableval.model.cube import Variable
from tableval.plots.style import Palette
from tableval.prepare.alignment.alignment import zones_of
from tableval.report.cases.all_leads import AllLeads
from tableval.report.cases.hindcast import LEAD, Hindcast, groups_of, is_on_the_globe, years_of
from tableval.report.sections.language import ReportLanguage, capital, shorten
from tableval.schema.columns import MODELS, TERCILES, TIME_OF_YEAR, role_of
from tableval.schema.units import UNITS_SUFFIX, read_units

_MOST_NAMES = 3
_NAMELESS = ("", "value", "values", "data", "amount", "band")
_RAINFALL = ("tp", "tprate", "pr", "prate", "prcp", "prec", "precip", "precipitation", "rain", "rainfall", "rr")
_AIR_TEMPERATURE = ("t2m", "2t", "tas", "temp", "temperature", "tmean")
_VARIABLES = {
    **dict.fromkeys(_RAINFALL, Text("Rainfall forecasts")),
    **dict.fromkeys(_AIR_TEMPERATURE, Text("Temperature forecasts")),
    "sst": Text("Sea surface temperature forecasts"),
}
_EAST, _WEST = Text("{degrees:.4g}°E"), Text("{degrees:.4g}°W")
_NORTH, _SOUTH = Text("{degrees:.4g}°N"), Text("{degrees:.4g}°S")


def _variables(hindcast: Hindcast) -> list[Variable]:
    """The observed and the forecast amounts, where a job knows them."""
    amounts = hindcast.job.facts.amounts if hindcast.job else {}
    return [amounts[name] for name in ("obs", "pred") if name in amounts]


def find_units(hindcast: Hindcast) -> str | None:
    table = hindcast.main.table
    names = [hindcast.amounts.named[side] + UNITS_SUFFIX for side in "of"] if hindcast.amounts else []
    stated = [*(own.units for own in _variables(hindcast)), *(table[name][0] for name in names if name in table)]
    return next((shorten(str(units)).replace("degC", "°C") for units in stated if units), None)


def _names(hindcast: Hindcast) -> list[str]:
    names = [variable.name for variable in _variables(hindcast)]
    return names or ([hindcast.amounts.named["o"]] if hindcast.amounts else [])


def choose_palette(hindcast: Hindcast) -> Palette:
    units = read_units(find_units(hindcast) or "")
    is_named = any(name.casefold() in (*_AIR_TEMPERATURE, "sst") for name in _names(hindcast))
    is_temperature = units.quantity == "temperature" if units else is_named
    return hindcast.request.palette or ("temperature" if is_temperature else "rainfall")


def make_title(record: AllLeads, language: ReportLanguage) -> str:
    hindcast, cells = record.nearest, record.cells
    table = hindcast.main.table.filter(*hindcast.main.filled())
    systems = [name for name in MODELS if name in cells.columns]
    named = [language.label(system, systems) for system in groups_of(cells.drop_nulls(systems), systems)]
    parts = [language.listing(named, _MOST_NAMES), _area(hindcast, table, language)]
    parts += [language.span(years).replace("-", "–")] if (years := years_of(table)) else []
    return language.caption(capital(_variable(hindcast, language)), language.join([part for part in parts if part]))


def _variable(hindcast: Hindcast, language: ReportLanguage) -> str:
    about, names = [own.attributes for own in _variables(hindcast)], _names(hindcast)
    if known := [_VARIABLES[name.casefold()] for name in names if name.casefold() in _VARIABLES]:
        return language.say(known[0])
    if zones_of(hindcast.job) and not hindcast.systems:
        return language.say(Text("Outlook by zones"))
    own = [own["long_name"] for own in about if own.get("long_name")] + [
        n for n in names if n.casefold() not in _NAMELESS and not role_of(n)
    ]
    return (
        language.say(Text("Forecasts of {name}"), name=shorten(str(own[0]))) if own else language.say(Text("Forecasts"))
    )


def _area(hindcast: Hindcast, table: pl.DataFrame, language: ReportLanguage) -> str:
    for name in hindcast.present(
        ("station", "country") if zones_of(hindcast.job) else ("station", "region", "country")
    ):
        is_named = table.schema[name] == pl.String and 2 * table[name].count() > table.height
        if is_named and (names := table.select(name).drop_nulls().unique()).height <= _MOST_NAMES:
            return language.listing(language.label(group, [name]) for group in groups_of(names, [name]))
    if not is_on_the_globe(table):
        return ""
    lon, lat = (
        table[name].cast(pl.Float64).drop_nans().drop_nulls().unique().sort().to_numpy() for name in ("lon", "lat")
    )
    # An area may lie across the meridian at which its longitudes start again.
    first = int(((lon - lon[[-1, *range(len(lon) - 1)]]) % 360).argmax())
    west, east = degrees_east(lon[[first, first - 1]])

    def span(low: float, high: float, positive: Text, negative: Text) -> str:
        ends = (language.say(negative if end < 0 else positive, degrees=abs(end)) for end in (low, high))
        return "–".join(dict.fromkeys(ends))

    return language.join([span(west, east, _EAST, _WEST), span(lat[0], lat[-1], _NORTH, _SOUTH)])


def facts(record: AllLeads, language: ReportLanguage) -> Iterator[str]:
    """A few words each on the periods, the leads, the places and the kind of forecast."""
    hindcast, cells, say = record.nearest, record.cells, language.say
    table = hindcast.main.table.filter(*hindcast.main.filled())
    if names := hindcast.present(TIME_OF_YEAR):
        periods = groups_of(cells, [*record.leads * record.has_one_start, *names])
        many = (
            Text("{count} target month", "{count} target months")
            if names == ["month"]
            else Text("{count} target season", "{count} target seasons")
        )
        yield (
            language.listing(language.label(own, names) for own in periods)
            if len(periods) <= 6
            else say(many, count=len(periods))
        )
    if record.leads:
        first, *_, last = (language.value(lead[LEAD]) for lead in groups_of(cells, [LEAD]))
        yield say(Text("Leads {first} to {last}"), first=first, last=last)
    elif LEAD in cells.columns and cells[LEAD].count():
        yield capital(language.label(cells.row(0, named=True), [LEAD]))
    if hindcast.places:
        places = table.select(hindcast.places).unique()
        is_grid = hindcast.places == ["lon", "lat"] and Grid.of(*places.cast(pl.Float64).to_numpy().T)
        text = Text("{count:,} grid cell", "{count:,} grid cells") if is_grid else Text("{count:places}")
        yield say(Text("{count:stations}") if "station" in places else text, count=places.height)
    if categories := hindcast.categories:
        is_terciles = role_of(categories[0]) == TERCILES[0] and len(categories) == len(TERCILES)
        text = Text("Tercile probabilities") if is_terciles else Text("{count} category", "{count} categories")
        yield say(text, count=len(categories))
    elif hindcast.probabilities:
        threshold = hindcast.request.threshold
        text = Text("Probability of an event") if threshold is None else Text("Probability of more than {threshold:g}")
        yield say(text, threshold=threshold)
    if hindcast.amounts:
        text = Text("{count} member", "{count} members") if hindcast.members > 1 else Text("Forecast amounts")
        yield say(text, count=hindcast.members)
