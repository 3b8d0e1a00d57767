"""What was verified, and what was done to it."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from tableval.core.language import Text
from tableval.core.log import Step
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.io.sources import Input, Source
from tableval.model.job import Job
from tableval.prepare.alignment.climate import ObservedTercilesDerived
from tableval.prepare.alignment.periods import AddedUp
from tableval.prepare.alignment.places import PlacesMatched
from tableval.prepare.alignment.units import Converted
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.measures import Measure
from tableval.report.cases.hindcast import Hindcast, is_filled
from tableval.report.page import Cell, Section, Table, download
from tableval.report.request import is_file
from tableval.report.sections.language import ReportLanguage, shorten
from tableval.schema.columns import find_role

_INPUTS = {"combined": Text("Forecasts and observations"), "forecast": Text("Forecast"), "observed": Text("Observed")}


def method_section(findings: Findings, language: ReportLanguage, steps: Sequence[Step]) -> Section:
    settings = [(language.say(name), value) for name, value in _settings(findings, language, steps)]
    saved = download("settings", pl.DataFrame(settings, ["setting", "value"], orient="row"))
    rows = [[Cell(name), Cell(shorten(value, 600))] for name, value in settings]
    tables = [Table("", [], rows, saved, labels=2), _cases(findings, language)]
    return Section("method", language.say(Text("What was done")), tables=tables)


def _settings(findings: Findings, language: ReportLanguage, steps: Sequence[Step]) -> Iterator[tuple[Text, str]]:
    hindcast, request, say = findings.hindcast, findings.hindcast.request, language.say
    for name, table in request.inputs.items():
        yield _INPUTS[name], _origin(table, language)
    reference = Text("Reference period")
    if derived := next((step for step in steps if isinstance(step, ObservedTercilesDerived)), None):
        text = Text("{years:span} ({years:years}).")
        if len(derived.years) < ENOUGH_OCCASIONS:
            text = Text("{years:span} ({years:years}, too few for more than rough terciles).")
        yield reference, say(text if derived.years else Text("The whole record."), years=derived.years)
    elif hindcast.categories:
        yield reference, say(Text("That of the observed categories, which were taken as given."))
    elif request.years:
        yield reference, say(Text("{years:span}, for percentiles."), years=request.years)
    for heading, kind in ((Text("Units"), Converted), (Text("Seasons"), AddedUp)):
        if told := [step.words(language) for step in steps if isinstance(step, kind)]:
            yield heading, " ".join(told)
    regridding = [step.words(language) for step in steps if isinstance(step, PlacesMatched)]
    yield Text("Regridding"), " ".join(regridding) or say(Text("None."))
    yield Text("Climatology"), " ".join(_climatology(hindcast, findings.primary, language))
    weights = Text("By area.") if request.weights == "area" else Text("By the column {column!r}.")
    weights = Text("Every case counts the same.") if request.weights is None else weights
    yield Text("Weights"), say(weights, column=request.weights)
    if findings.headline["lower"].count():
        text = Text(
            "{level:level}, from {count:,} resample of whole {years} (seed {seed}). Over groups and places, the false "
            "discovery rate is held at 10%.",
            "{level:level}, from {count:,} resamples of whole {years} (seed {seed}). Over groups and places, the "
            "false discovery rate is held at 10%.",
        )
        yield (
            Text("Intervals"),
            say(text, count=request.n_resamples, years=language.years(hindcast), **request.resampling),
        )


def _origin(table: Input, language: ReportLanguage) -> str:
    if isinstance(table, Mapping):
        return "; ".join(f"{system}: {_origin(own, language)}" for system, own in table.items())
    files = table if isinstance(table, list | tuple) else [table]
    files = [own.name if isinstance(own, Source) else own for own in files]
    if all(map(is_file, files)):
        return ", ".join(map(str, files))
    return language.say(Text("Paired by align") if isinstance(table, Job) else Text("A table in memory"))


def _climatology(hindcast: Hindcast, primary: Measure, language: ReportLanguage) -> Iterator[str]:
    clim, say = hindcast.clim, language.say
    if hindcast.is_local or (hindcast.outcomes and primary.name == "bss"):
        yield say(Text("The observed frequencies in these years, at the same place and time of year."))
    elif hindcast.categories:
        shares = zip(hindcast.main.scored.climatology(clim), hindcast.categories, strict=True)
        yield language.listing(say(Text("{p:percent} {name:category}"), p=p, name=name) for p, name in shares) + "."
    elif hindcast.outcomes:
        yield say(Text("The event's frequency in the other years, at the same place and time of year."))
    elif hindcast.probabilities:
        own = Text("The event's frequency in these cases.")
        yield say(own if clim in (None, "sample") else Text("A probability of {clim}."), clim=clim)
    if hindcast.amounts:
        yield say(Text("For amounts, the other years' observations at the same place and time of year."))
    if hindcast.is_corrected:
        yield say(
            Text("Each forecast amount is first corrected by the mean bias of those other years, at its own lead.")
        )


def _cases(findings: Findings, language: ReportLanguage) -> Table:
    hindcast = findings.hindcast
    forecasts, say = hindcast.main, language.say
    has_observation = forecasts.filled()[1]
    total, used = forecasts.count_cases(pl.lit(True)), forecasts.count_cases()
    amount = find_role(forecasts.table.columns, "obs")
    measured = has_observation | is_filled(forecasts.table, amount) if amount else has_observation
    observed, classed = forecasts.count_cases(measured), forecasts.count_cases(has_observation)
    no_forecast = Text("Left out: the forecast is missing")
    if hindcast.categories and hindcast.amounts:
        no_forecast = Text("Left out: the forecast is missing or has no categories")
    fates = [
        (Text("Used"), used),
        (Text("Left out: the observation is missing"), total - observed),
        (Text("Left out: no observed category (too dry, or too few years)"), observed - classed),
        (no_forecast, classed - used),
    ]
    counts = [(say(text), count) for text, count in fates if count]
    rows = [
        [Cell(name), Cell(language.format_field(count, ",")), Cell(language.percent(count / total))]
        for name, count in counts
    ]
    in_english = [(text.english, count) for text, count in fates if count]
    saved = download("cases", pl.DataFrame(in_english, ["cases", "n"], orient="row"))
    notes = [say(Text("A case is one forecast for one place and period."))]
    if findings.record.leads:
        notes.append(say(Text("These are the cases of the shortest lead.")))
    if hindcast.request.is_aligned:
        notes.append(
            say(Text("Forecasts for which the observations have no row at all are counted in the steps below."))
        )
    if hindcast.corrected and (count := hindcast.corrected.count_cases()) != used:
        notes.append(say(Text("The skill of the amounts rests on {count:cases}."), count=count))
    return Table(say(Text("Cases")), ["", say(Text("Number")), say(Text("Share"))], rows, saved, " ".join(notes))
