"""What was verified, and how: the page's title, the facts below it, and the last section."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.model.columns import LEADS, MODELS, TERCILES, TIME_OF_YEAR, role_of
from tableval.model.coordinates import degrees_east
from tableval.model.cube import Variable
from tableval.model.job import Job
from tableval.model.units import UNITS_SUFFIX, read_units
from tableval.plots.labels import capital, titled
from tableval.plots.style import Palette
from tableval.prepare import add_country
from tableval.prepare.alignment.alignment import zones_of
from tableval.report.all_leads import AllLeads
from tableval.report.cases import Cases
from tableval.report.forecasts import groups_of, is_filled, is_on_the_globe
from tableval.report.language import ReportLanguage, say, sentences, shorten, shown_as
from tableval.report.measures import Measure
from tableval.report.page import Cell, Section, Table, download
from tableval.report.request import files_of

_MOST_NAMES, _MOST_PERIODS, _MOST_COUNTRIES = 3, 6, 20
_NAMELESS = ("", "value", "values", "data", "amount", "band")
_NO_UNITS = (None, "", "1", "unitless", "dimensionless", "none")
_RAINFALL = ("tp", "tprate", "pr", "prate", "prcp", "prec", "precip", "precipitation", "rain", "rainfall", "rr")
_AIR_TEMPERATURE = ("t2m", "2t", "tas", "temp", "temperature", "tmean")
_VARIABLES = {
    **dict.fromkeys(_RAINFALL, Text("Rainfall forecasts")),
    **dict.fromkeys(_AIR_TEMPERATURE, Text("Temperature forecasts")),
    "sst": Text("Sea surface temperature forecasts"),
}
_INPUTS = {
    "combined": Text("Forecasts and observations"),
    "forecast": Text("Forecast"),
    "hindcast": Text("Hindcast"),
    "observed": Text("Observed"),
}


def _variables(cases: Cases) -> list[Variable]:
    """The observed and the forecast amounts, where a job knows them."""
    amounts = cases.setting.job.facts.amounts
    return [amounts[name] for name in ("obs", "pred") if name in amounts]


def _names(cases: Cases) -> list[str]:
    return [variable.name for variable in _variables(cases)] or ([cases.amounts.named["o"]] if cases.amounts else [])


def find_units(cases: Cases) -> str | None:
    stated = [variable.units for variable in _variables(cases)]
    if cases.amounts:
        names = (cases.amounts.named[side] + UNITS_SUFFIX for side in ("o", "f"))
        stated += [cases.amounts.table[name][0] for name in names if name in cases.amounts.table]
    return next((shorten(str(units)).replace("degC", "°C") for units in stated if units not in _NO_UNITS), None)


def choose_palette(cases: Cases) -> Palette:
    units = read_units(find_units(cases) or "")
    is_named = any(name.casefold() in (*_AIR_TEMPERATURE, "sst") for name in _names(cases))
    is_temperature = units.quantity == "temperature" if units else is_named
    return cases.request.palette or ("temperature" if is_temperature else "rainfall")


def make_title(cases: Cases) -> str:
    years = cases.scored_years({})
    parts = [_name_area(cases), shown_as("span", years).replace("-", "–") if years else ""]
    return titled(capital(_name_variable(cases)), ReportLanguage().join([part for part in parts if part]))


def name_sources(all_leads: AllLeads) -> str:
    """The systems and the observations, by their own names or else by those of their files."""
    cases, request = all_leads.nearest, all_leads.nearest.request
    columns = cases.present(MODELS)
    systems = [cases.name(system, columns) for system in groups_of(all_leads.cells.drop_nulls(columns), columns)]
    forecast = ReportLanguage().listing([name for name in systems if name not in ("", "forecast")], _MOST_NAMES)
    is_hindcast = cases.setting.job.has_hindcast and cases.main.others is None
    forecast = forecast or _name_files(request.aligning.get("hindcast") if is_hindcast else request.forecast)
    observed = _name_files(request.observed)
    if forecast and observed:
        return say(Text("{forecast}, verified against {observed}"), forecast=forecast, observed=observed)
    return forecast or (observed and say(Text("Verified against {observed}"), observed=observed))


def _name_files(table: object) -> str:
    """A pattern goes by the name of its folder."""
    paths = [Path(path).absolute() for path in files_of(table)]
    names = [shorten(path.parent.name if "*" in path.name else path.stem) for path in paths]
    return ReportLanguage().listing(names, 1)


def _name_variable(cases: Cases) -> str:
    names = _names(cases)
    if known := [_VARIABLES[name.casefold()] for name in names if name.casefold() in _VARIABLES]:
        return say(known[0])
    if zones_of(cases.setting.job) and not cases.systems:
        return say(Text("Outlook by zones"))
    described = [variable.description for variable in _variables(cases) if variable.description]
    described += [name for name in names if name.casefold() not in _NAMELESS and not role_of(name)]
    return say(Text("Forecasts of {name}"), name=shorten(described[0])) if described else say(Text("Forecasts"))


def _name_area(cases: Cases) -> str:
    """By a few stations or districts, or else by the countries that hold the most places."""
    language, labels = ReportLanguage(), cases.main.labels
    if not cases.places:
        return ""
    places = labels.select(cases.present(("station", "region", "country", "lon", "lat"))).unique()
    for kind in cases.present(("station",) if zones_of(cases.setting.job) else ("station", "region")):
        names = places.select(kind).drop_nulls().unique()
        if places.schema[kind] == pl.String and 0 < names.height <= _MOST_NAMES:
            return language.listing(cases.name(group, [kind]) for group in groups_of(names, [kind]))
    if "country" not in places.columns and is_on_the_globe(places):
        with collecting(), suppress(TablevalError):  # all places may be at sea
            places = add_country(places)
    if "country" in places.columns and 2 * places["country"].count() > places.height:
        sizes = places["country"].drop_nulls().value_counts().sort("count", "country", descending=[True, False])
        if sizes.height > _MOST_COUNTRIES:
            return say(Text("{count:,} country", "{count:,} countries"), count=sizes.height)
        return language.listing((cases.name(row, ["country"]) for row in sizes.rows(named=True)), _MOST_NAMES)
    return _name_box(places) if is_on_the_globe(places) else ""


def _name_box(places: pl.DataFrame) -> str:
    """For places that are mostly at sea."""
    positions = places.select(pl.col("lon", "lat").cast(pl.Float64).fill_nan(None)).drop_nulls()
    lon, lat = np.unique(positions["lon"]), np.unique(positions["lat"])
    if lon[-1] - lon[0] > 340 and lat[-1] - lat[0] > 140:
        return say(Text("the whole globe"))
    # An area may lie across the meridian at which its longitudes start again.
    first = int(((lon - np.roll(lon, 1)) % 360).argmax())

    def span(ends: np.ndarray, positive: Text, negative: Text) -> str:
        return "–".join(dict.fromkeys(say(negative if end < 0 else positive, degrees=abs(end)) for end in ends))

    across = span(degrees_east(lon[[first, first - 1]]), Text("{degrees:.4g}°E"), Text("{degrees:.4g}°W"))
    return ReportLanguage().join([across, span(lat[[0, -1]], Text("{degrees:.4g}°N"), Text("{degrees:.4g}°S"))])


def facts(all_leads: AllLeads) -> Iterator[str]:
    """A few words each on the periods, the leads, the places and the kind of forecast."""
    cases, cells = all_leads.nearest, all_leads.cells
    if names := cases.present(TIME_OF_YEAR):
        periods = groups_of(cells, [*all_leads.leads, *names] if all_leads.has_one_start else names)
        many = Text("{count} target season", "{count} target seasons")
        many = Text("{count} target month", "{count} target months") if names == ["month"] else many
        listed = shown_as("listing", [cases.name(period, names) for period in periods])
        yield listed if len(periods) <= _MOST_PERIODS else say(many, count=len(periods))
    if (names := cases.present(LEADS)) and cells[names[0]].count():
        first, *later = groups_of(cells, names)
        yield capital(cases.name_run(first, later[-1]) if later else cases.name(first, names))
    if cases.places:
        text = Text("{count:stations}") if "station" in cases.places else Text("{count:places}")
        text = Text("{count:,} grid cell", "{count:,} grid cells") if cases.setting.grid else text
        yield say(text, count=cases.main.labels.n_unique(cases.places))
    if [role_of(name) for name in cases.categories] == list(TERCILES):
        yield say(Text("Tercile probabilities"))
    elif cases.categories:
        yield say(Text("{count} category", "{count} categories"), count=len(cases.categories))
    elif cases.probabilities and (threshold := cases.request.threshold) is not None:
        yield say(Text("Probability of more than {threshold:g}"), threshold=threshold)
    elif cases.probabilities:
        yield say(Text("Probability of an event"))
    if cases.members > 1:
        yield say(Text("{count} member", "{count} members"), count=cases.members)
    if cases.is_calibrated:
        yield say(Text("Calibrated"))


def method_section(all_leads: AllLeads, primary: Measure) -> Section:
    """The page adds the warnings, the steps and the command."""
    settings = [(say(name), value) for name, value in _settings(all_leads.nearest, primary) if value]
    saved = download("settings", pl.DataFrame(settings, ["setting", "value"], orient="row"))
    rows = [[Cell(name), Cell(shorten(value, 600))] for name, value in settings]
    tables = [Table("", [], rows, saved, labels=2), _cases_table(all_leads)]
    return Section("method", say(Text("What was done")), tables=tables)


def _settings(cases: Cases, primary: Measure) -> Iterator[tuple[Text, str]]:
    request, weights = cases.request, cases.setting.weights
    for name, table in (request.inputs | {"hindcast": request.aligning.get("hindcast")}).items():
        in_memory = Text("Paired by align") if isinstance(table, Job) else Text("A table in memory")
        yield _INPUTS[name], "" if table is None else ", ".join(files_of(table)) or say(in_memory)

    reference = None
    if cases.derived_years:
        reference = Text("{years:span} ({years:years}).")
        if len(cases.derived_years) < ENOUGH_OCCASIONS:
            reference = Text("{years:span} ({years:years}, too few for more than rough terciles).")
    elif cases.categories:
        reference = Text("That of the observed categories, which were taken as given.")
    elif request.years:
        reference = Text("{years:span}, for percentiles.")
    yield Text("Reference period"), sentences(reference, years=cases.reference_years)

    of_values = Text("For values, the other years' observations at the same place and time of year.")
    yield Text("Climatology"), sentences(_say_climatology(cases, primary), bool(cases.amounts) and of_values)
    weighing = Text("By area.") if weights == "area" else Text("By the column {column!r}.")
    yield Text("Weights"), say(weighing if weights else Text("Every case counts the same."), column=weights)
    if cases.main.n_years > 1:
        text = Text(
            "{level:level}, from {count:,} resample of whole {years} (seed {seed}). Over groups and places, the false "
            "discovery rate is held at 10%.",
            "{level:level}, from {count:,} resamples of whole {years} (seed {seed}). Over groups and places, the "
            "false discovery rate is held at 10%.",
        )
        yield Text("Intervals"), say(text, count=request.n_resamples, years=cases.say_years(), **request.resampling)


def _say_climatology(cases: Cases, primary: Measure) -> str:
    if cases.is_local or (cases.has_many_base_rates and primary.name == "bss"):
        return say(Text("The observed frequencies in these years, at the same place and time of year."))
    if cases.categories:
        shares = zip(cases.main.scored.climatology(cases.clim), cases.categories, strict=True)
        odds = [say(Text("{p:percent} {name:category}"), p=p, name=name) for p, name in shares]
        return shown_as("listing", odds) + "."
    if cases.has_many_base_rates:
        return say(Text("The event's frequency in the other years, at the same place and time of year."))
    if cases.clim in (None, "sample"):
        return say(Text("The event's frequency in these cases.")) if cases.probabilities else ""
    return say(Text("A probability of {clim}."), clim=cases.clim)


def _cases_table(all_leads: AllLeads) -> Table:
    cases, forecasts = all_leads.nearest, all_leads.nearest.main
    has_outcome, amount = forecasts.filled[1], cases.observed_amount
    is_observed = has_outcome | is_filled(forecasts.table, amount) if amount in forecasts.table.columns else has_outcome
    total, observed, classed = map(forecasts.count_cases, (pl.lit(True), is_observed, has_outcome))
    no_forecast = Text("Left out: the forecast is missing")
    if cases.categories and cases.amounts:
        no_forecast = Text("Left out: the forecast is missing or has no categories")
    counts = {
        Text("Used"): forecasts.n_cases,
        Text("Left out: the observation is missing"): total - observed,
        Text("Left out: no observed category (too dry, or too few years)"): observed - classed,
        no_forecast: classed - forecasts.n_cases,
    }
    counts = {text: count for text, count in counts.items() if count}
    rows = [
        [Cell(say(text)), Cell(shown_as(",", count)), Cell(shown_as("percent", count / total))]
        for text, count in counts.items()
    ]
    saved = download("cases", pl.DataFrame({"cases": [text.english for text in counts], "n": counts.values()}))
    of_values = cases.corrected.n_cases if cases.corrected else forecasts.n_cases
    note = sentences(
        Text("A case is one forecast for one place and period."),
        bool(all_leads.leads) and Text("These are the cases of the shortest lead."),
        of_values != forecasts.n_cases and Text("The skill of the values rests on {count:cases}."),
        count=of_values,
    )
    return Table(say(Text("Cases")), ["", say(Text("Number")), say(Text("Share"))], rows, saved, note)
