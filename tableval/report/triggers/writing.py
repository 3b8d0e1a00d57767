"""From forecasts and outcomes to the page of triggers."""

import inspect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tableval._version import __version__
from tableval.core.catalogues import LANGUAGE_ARGUMENT, load_language, warn_of_untranslated
from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Source, Table, distinct
from tableval.core.language import Text, speaking
from tableval.core.log import Caution, Step, collecting, emit
from tableval.core.public import public
from tableval.core.tiles import Tiled
from tableval.engine.plan import column_names, open_cases
from tableval.inference.triggers import choose_trigger, trigger_years
from tableval.io.atomic import replacing
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.calibration.changed import ChangedJob
from tableval.report.page import Figure, Section, download, render
from tableval.report.repeats import without_repeats
from tableval.report.sections.language import ReportLanguage, shorten
from tableval.report.triggers.answer import answer
from tableval.report.triggers.findings import District, Trigger, find_triggers
from tableval.report.triggers.maps import worth_map
from tableval.report.triggers.wording import OUTCOMES, VERDICTS, Wording
from tableval.schema.columns import (
    SYSTEMS,
    TIME_OF_YEAR,
    find_dimensions,
    find_role,
    require_columns,
    role_of,
)
from tableval.schema.glossary import SHARED_ARGUMENTS
from tableval.schema.units import UNITS_SUFFIX, read_units

TEST_ARGUMENTS = ("n_resamples", "seed", "fdr", "detrend")
# What fits into 5 MB: the years drawn in all strips, and the rows of the districts' tables.
_MOST_YEARS_DRAWN = 40_000
_MOST_ROWS = 6_000
_WORDS_AS_YEARS = 40  # a short record still has all its sentences
_MOST_MAPS = 12


@public(SHARED_ARGUMENTS, LANGUAGE_ARGUMENT)
def write_triggers(
    df: Table,
    path: PathLike = "triggers.html",
    *,
    regions: Shapes | None = None,
    region_name: str | None = None,
    title: str | None = None,
    command: str | None = None,
    language: PathLike | None = None,
    **options: Any,
) -> Path:
    """Write the triggers as one HTML page for a reader who is no statistician. It needs no network.

    A trigger is called worth having if it is `significant` with and without `detrend`, and also helped in the
    left-out years.

    Args:
        path: Where to write the page. The name must end in `.html` or `.htm`.
        regions: The shapes of a table by `region`, for the map.
        region_name: The attribute that names each region.
        title: The heading of the page.
        command: The command that the page shows as the way to repeat the run.
        **options: The arguments of `choose_trigger`; or with `trigger=`, those of `trigger_years`.

    Returns:
        The path of the page.
    """
    return write_page(df, path, [], regions, region_name, title, command, options, language)


def write_page(
    df: Table,
    path: PathLike,
    told: Sequence[Step | Caution],
    regions: Shapes | None,
    region_name: str | None,
    title: str | None,
    command: str | None,
    options: dict[str, Any],
    asked_language: PathLike | None = None,
) -> Path:
    """`told` are the events of the steps that made the table."""
    if Path(path).suffix.casefold() not in (".html", ".htm"):
        raise TablevalError(f"Cannot write the page to {shorten(str(path), 200)}: end its name in .html.")
    language = ReportLanguage(load_language(asked_language).translations)
    repeated = options if asked_language is None else options | {"language": str(asked_language)}
    cases, is_fixed = open_cases(df), options.get("trigger") is not None
    with replacing(path) as temporary:
        with speaking(language), collecting(log_steps=True) as events:
            years = trigger_years(cases, **{name: own for name, own in options.items() if name not in TEST_ARGUMENTS})
            chosen = None if is_fixed else _tested_both_ways(cases, options)
            arguments = (inspect.unwrap(choose_trigger).__kwdefaults__ or {}) | options
            wording = _wording(cases, arguments, language)
            by = [name for name in years.columns[: years.columns.index("year")] if name not in wording.across]
            stages = find_dimensions(by, SYSTEMS)
            triggers = find_triggers(years, chosen, by, options.get("cost_loss"))
            districts = _districts(triggers, stages, language)
            figures = [] if is_fixed else list(_maps(districts, by, regions, region_name, language))
            known = [*told, *(cases.told if isinstance(cases, Tiled) else ()), *events]
            known = [event for index, event in enumerate(known) if event not in known[:index]]
            shown, omitted = _shown(districts, stages, wording)
            page = render(
                [Section("method", language.say(Text("What was done")))],
                language,
                template="triggers.html",
                figures=figures[:_MOST_MAPS],
                unmapped=len(figures[_MOST_MAPS:]),
                saved=download("triggers", years if chosen is None else chosen),
                title=shorten(str(title or language.say(Text("Triggers for anticipatory action"))), 200),
                facts=list(_facts(years, language)),
                answer=answer(districts, known, wording, arguments),
                has_cost=wording.cost_loss is not None,
                fdr=wording.fdr,
                has_others=any(len(own.triggers) > 1 for own in districts),
                districts=shown,
                omitted=omitted,
                is_fixed=is_fixed,
                outcomes=OUTCOMES,
                has_map=bool(figures),
                steps=[event.words(language) for event in known if isinstance(event, Step)],
                doubts=[doubt.words(language) for doubt in without_repeats(known)],
                command=shorten(command or _call(path, repeated), 5000),
                version=__version__,
            )
        for doubt in without_repeats(events):
            emit(doubt)
        warn_of_untranslated(language)
        temporary.write_bytes(page)
    return Path(path).expanduser()


def _tested_both_ways(cases: Source, options: dict[str, Any]) -> pl.DataFrame:
    """The result of `choose_trigger`, with the test without the trend beside the one that was asked for."""
    options = {name: value for name, value in options.items() if name != "trigger"}
    chosen = choose_trigger(cases, **options)
    detrended = chosen if options.get("detrend") else choose_trigger(cases, **options | {"detrend": True})
    return chosen.with_columns(p_value_detrended=detrended["p_value"], significant_detrended=detrended["significant"])


def _call(path: PathLike, options: dict[str, Any]) -> str:
    words = ["df", repr(str(path)), *(f"{name}={value!r}" for name, value in options.items())]
    return f"tableval.write_triggers({', '.join(words)})"


def _wording(cases: Source, arguments: dict[str, Any], language: ReportLanguage) -> Wording:
    columns = column_names(cases)
    named = require_columns(columns, arguments["f"], "f")
    f = named[0] if named else find_role(columns, "probability") or find_role(columns, "pred") or ""
    across, is_low = require_columns(columns, arguments["across"], "across"), arguments["alarm"] == "low"
    settings = (arguments[name] for name in ("at_least", "cost_loss", "n_resamples", "fdr"))
    return Wording(language, role_of(f), _units(cases, f), is_low, across, *settings)


def _units(cases: Source, f: str) -> str | None:
    """Only where they are stated beyond doubt."""
    job = cases
    while isinstance(job, ChangedJob):
        job = job.source
    stated: set[Any] = set()
    if isinstance(job, Alignment) and f == "pred":
        # Calibration brings a forecast into the units of the observations.
        sides = [(job.pairs.forecast, "pred"), *[(job.pairs.observed, "obs")] * (job is not cases)]
        stated = {cube.variables[name].units for cube, name in sides if name in cube.variables}
        if find_role(job.columns, "season") and any((units := read_units(own)) and units.per for own in stated):
            return None  # a season may be a sum of these rates
    elif not isinstance(cases, Tiled) and f + UNITS_SUFFIX in column_names(cases):
        stated = set(distinct(cases, [f + UNITS_SUFFIX]).to_series())
    return shorten(str(*stated), 20) if len(stated) == 1 and all(stated) else None


def _districts(triggers: list[Trigger], stages: list[str], language: ReportLanguage) -> list[District]:
    """The earliest forecast with the best verdict is featured. The one with the best figures would flatter."""
    groups = defaultdict(list)
    for trigger in triggers:
        groups[tuple(item for item in trigger.keys.items() if item[0] not in stages)].append(trigger)
    periods = {tuple(item for item in key if role_of(item[0]) in TIME_OF_YEAR) for key in groups}
    districts = []
    for key, own in groups.items():
        seasons = find_dimensions(keys := dict(key), TIME_OF_YEAR)
        place = language.label(keys, [name for name in keys if name not in seasons])
        own.sort(key=_lead, reverse=True)
        featured = min(own, key=lambda trigger: trigger.worth)
        name = place or language.say(Text("The whole area"))
        if len(periods) > 1:
            name = language.say(Text("{area} ({season})"), area=name, season=language.label(keys, seasons))
        districts.append(District(name, [featured, *(one for one in own if one is not featured)]))
    return sorted(districts, key=lambda district: district.worth)


def _lead(trigger: Trigger) -> float:
    leads = [trigger.keys[name] for name in find_dimensions(trigger.keys, ["lead_time"])]
    return leads[0] if leads and isinstance(leads[0], int | float) else 0


def _shown(districts: list[District], stages: list[str], wording: Wording) -> tuple[list[dict[str, Any]], int]:
    """Each district that fits, and how many do not. Where room is short, only featured triggers have their years."""
    shown: list[dict[str, Any]] = []
    say = wording.language.say
    room, rows = _MOST_YEARS_DRAWN, _MOST_ROWS
    has_room = sum(max(_WORDS_AS_YEARS, len(own.fitted.by_year)) for one in districts for own in one.triggers) <= room
    for district in districts:
        featured = district.triggers[0]
        room, rows = (
            room - max(_WORDS_AS_YEARS, len(featured.fitted.by_year)),
            rows - len(district.triggers) * len(featured.conditions),
        )
        if min(room, rows) < 0 and shown:
            break
        named = [(own, wording.name(own.keys, stages)) for own in district.triggers]
        others = [(name, *wording.summary(own), say(VERDICTS[own.worth][0])) for own, name in named[1:]]
        cards = [wording.card(own, name) for own, name in (named if has_room else named[:1])]
        shown.append({"name": district.name, "cards": cards, "others": others, "row": wording.summary(featured)})
    return shown, len(districts) - len(shown)


def _facts(years: pl.DataFrame, language: ReportLanguage) -> Iterator[str]:
    for name in find_dimensions(years.columns, TIME_OF_YEAR):
        yield language.listing([language.label({name: own}, [name]) for own in years[name].unique().sort()], 4)
    if years["year"].dtype.is_integer():
        yield language.span(years["year"].unique().sort().to_list()).replace("-", "–")


def _maps(
    districts: list[District], by: list[str], regions: Shapes | None, region_name: str | None, language: ReportLanguage
) -> Iterator[Figure]:
    places = find_dimensions(by, ("lon", "lat")) or (regions is not None and find_dimensions(by, ["region"]))
    if not (places := places or find_dimensions(by, ["country"])):
        return
    panels = defaultdict(list)
    for district in districts:
        keys = district.triggers[0].keys
        panel = language.label(keys, find_dimensions(by, TIME_OF_YEAR))
        panels[panel].append({name: keys[name] for name in places} | {"worth": int(district.worth)})
    has_others = any(len(district.triggers) > 1 for district in districts)
    reading = language.say(Text("Each area is coloured by the best verdict among its forecasts.")) * has_others
    for panel, rows in panels.items():
        table = pl.DataFrame(rows).unique(places, keep="first", maintain_order=True)
        caption = language.caption(language.say(Text("Where a trigger is worth having")), panel)
        yield Figure(caption, partial(worth_map, table, regions, region_name, language), reading)
