"""From forecasts and outcomes to the page of triggers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tableval._version import __version__
from tableval.core.catalogues import LANGUAGE_ARGUMENT, load_language, warn_of_untranslated
from tableval.core.docstrings import explained
from tableval.core.errors import TablevalError
from tableval.core.events import Doubt, Step, emit, listening
from tableval.core.frames import PathLike, Table
from tableval.core.language import Text, speaking
from tableval.engine.plan import column_names, open_cases
from tableval.inference.triggers import choose_trigger, trigger_years
from tableval.io.atomic import replacing
from tableval.prepare.alignment.derived.percentiles import EventDefined
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.bad_years.marking import ListStep, WorstTaken
from tableval.prepare.climatology import side_of
from tableval.prepare.ensembles import ProbabilityCounted
from tableval.report.page import Figure, Section, download, render
from tableval.report.repeats import without_repeats
from tableval.report.sections.language import ReportLanguage, shorten
from tableval.report.triggers.findings import Trigger, Worth, find_triggers
from tableval.report.triggers.maps import worth_map
from tableval.report.triggers.wording import OUTCOMES, VERDICTS, Wording
from tableval.schema.columns import (
    SYSTEMS,
    TERCILES,
    TIME_OF_YEAR,
    find_dimensions,
    find_role,
    require_columns,
    role_of,
)
from tableval.schema.glossary import SHARED_ARGUMENTS

TEST_ARGUMENTS = ("n_resamples", "seed", "fdr")
# What fits into 5 MB: the years drawn in all strips, and the rows of the districts' tables.
_MOST_YEARS_DRAWN = 40_000
_MOST_ROWS = 6_000
_WORDS_AS_YEARS = 40  # a short record still has all its sentences
_MOST_MAPS = 12
# For a low event, and for a high one.
_BAD_YEAR = (
    Text("A bad year is one among the lowest {share:.3g}% of that area's own record for the season."),
    Text("A bad year is one among the highest {share:.3g}% of that area's own record for the season."),
)
_CHANCE_OF = (
    Text("The forecast's chance is that of a season among the lowest {share:.3g}%."),
    Text("The forecast's chance is that of a season among the highest {share:.3g}%."),
)


@dataclass(frozen=True)
class District:
    """One place and season. Its triggers differ in lead or system, and the featured one is the first."""

    name: str
    triggers: list[Trigger]

    @property
    def worth(self) -> Worth:
        return self.triggers[0].worth


@explained(SHARED_ARGUMENTS, LANGUAGE_ARGUMENT)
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

    A trigger is called worth having if it is `significant` and also helped in the left-out years.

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
    told: Sequence[Step | Doubt],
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
        with speaking(language), listening(log_steps=True) as events:
            years = trigger_years(cases, **{name: own for name, own in options.items() if name not in TEST_ARGUMENTS})
            chosen = None if is_fixed else choose_trigger(cases, **{k: v for k, v in options.items() if k != "trigger"})
            wording = _wording(column_names(cases), options, language)
            by = [name for name in years.columns[: years.columns.index("year")] if name not in wording.across]
            stages = find_dimensions(by, SYSTEMS)
            triggers = find_triggers(years, chosen, by, options.get("cost_loss"))
            districts = _districts(triggers, stages, language)
            figures = [] if is_fixed else list(_maps(districts, by, regions, region_name, language))
            known = [*told, *(cases.told if isinstance(cases, Alignment) else ()), *events]
            known = [event for index, event in enumerate(known) if event not in known[:index]]
            shown, omitted = _shown(districts, stages, wording)
            page = render(
                [Section("method", language.say(Text("What was done")))],
                language,
                template="triggers.html",
                figures=figures,
                saved=download("triggers", years if chosen is None else chosen),
                title=shorten(str(title or language.say(Text("Triggers for anticipatory action"))), 200),
                facts=list(_facts(years, language)),
                answer=_answer(districts, known, wording),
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


def _call(path: PathLike, options: dict[str, Any]) -> str:
    words = ["df", repr(str(path)), *(f"{name}={value!r}" for name, value in options.items())]
    return f"tableval.write_triggers({', '.join(words)})"


def _wording(columns: list[str], options: dict[str, Any], language: ReportLanguage) -> Wording:
    f = require_columns(columns, options.get("f"), "f")
    role = role_of(f[0] if f else find_role(columns, "probability") or "pred")
    across, is_low = require_columns(columns, options.get("across"), "across"), options.get("alarm") == "low"
    return Wording(language, role, is_low, across, options.get("at_least", 1), options.get("cost_loss"))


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
        featured = min(reversed(own), key=lambda trigger: trigger.worth)
        name = place or language.say(Text("The whole area"))
        if len(periods) > 1:
            name = language.say(Text("{area} ({season})"), area=name, season=language.label(keys, seasons))
        districts.append(District(name, [featured, *(one for one in reversed(own) if one is not featured)]))
    return sorted(districts, key=lambda district: district.worth)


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
        others = [
            (name, wording.level(own), *wording.figures(own.expected)[::2], say(VERDICTS[own.worth][0]))
            for own, name in named[1:]
        ]
        cards = [wording.card(own, name) for own, name in (named if has_room else named[:1])]
        shown.append({"name": district.name, "cards": cards, "others": others, "level": wording.level(featured)})
    return shown, len(districts) - len(shown)


def _facts(years: pl.DataFrame, language: ReportLanguage) -> Iterator[str]:
    for name in find_dimensions(years.columns, TIME_OF_YEAR):
        yield language.listing([language.label({name: own}, [name]) for own in years[name].unique().sort()], 4)
    if years["year"].dtype.is_integer():
        yield language.span(years["year"].unique().sort().to_list()).replace("-", "–")


def _answer(districts: list[District], events: list[Step | Doubt], wording: Wording) -> dict[str, Any]:
    language, say = wording.language, wording.language.say
    counts, worthy = Counter(own.worth for own in districts), [own for own in districts if own.worth is Worth.SHOWN]
    if Worth.FIXED in counts:
        headline, counted = Text("This is what the given trigger would have done."), districts
    elif len(districts) == 1:
        headline = Text("A trigger is worth having.") if worthy else Text("No trigger is shown to be worth having.")
        counted = worthy
    else:
        places = {
            tuple(own for own in one.triggers[0].keys.items() if role_of(own[0]) not in (*SYSTEMS, *TIME_OF_YEAR))
            for one in districts
        }
        headline = Text("A trigger is worth having in {count:,} of the {total:,} areas.")
        if len(places) < len(districts):
            headline = Text("A trigger is worth having in {count:,} of the {total:,} pairs of area and season.")
        headline, counted = headline if worthy else Text("No trigger is shown to be worth having anywhere."), worthy
    lines = []
    if worthy and len(districts) > 1:
        lines.append(say(Text("It is worth having for {names:listing}."), names=[own.name for own in worthy]))
    if counted:
        lines.append(" ".join(_totals([own.triggers[0] for own in counted], len(districts), language)))
    listed = [event.words(language) for event in events if isinstance(event, ListStep | WorstTaken)]
    for event in (event for event in events if isinstance(event, EventDefined | ProbabilityCounted)):
        share, is_high = min(event.percentile, 100 - event.percentile), side_of(event.percentile) > 0
        if not listed:
            lines.append(say(_BAD_YEAR[is_high], share=share))
        if wording.role == "probability":
            lines.append(say(_CHANCE_OF[is_high], share=share))
    if wording.role in TERCILES:
        lines.append(say(Text("The forecast's chance is that of a season that is {name:category}."), name=wording.role))
    if wording.cost_loss is not None:
        lines.append(
            say(Text("Acting is taken to cost {ratio:percent} of the loss that it prevents."), ratio=wording.cost_loss)
        )
    return {
        "headline": say(headline, count=len(worthy), total=len(districts)),
        "style": "better" if worthy else "unclear",
        "lines": lines,
        "listed": listed,
    }


def _totals(triggers: list[Trigger], among: int, language: ReportLanguage) -> Iterator[str]:
    def total(*outcomes: str) -> int:
        return sum(own.expected.count(*outcomes) for own in triggers)

    say, is_tested = language.say, triggers[0].left_out is not None
    if is_tested:
        yield say(Text("Each year was tried with a trigger that was chosen without that year."))
    text = Text("That caught {hits:,} of {count:,} bad year.", "That caught {hits:,} of {count:,} bad years.")
    yield say(text, hits=total("hit"), count=total("hit", "miss"))
    text = Text("It acted in vain {vain:,} of {count:,} time.", "It acted in vain {vain:,} of {count:,} times.")
    yield say(text, vain=total("false_alarm"), count=total("hit", "false_alarm"))
    if is_tested and len(triggers) < among:
        yield say(Text("Expect a little less in future, because this counts only the areas that did best."))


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
    reading = language.say(Text("Each area has the best verdict among its forecasts."))
    for panel, rows in list(panels.items())[:_MOST_MAPS]:
        table = pl.DataFrame(rows).unique(places, keep="first", maintain_order=True)
        caption = language.caption(language.say(Text("Where a trigger is worth having")), panel)
        yield Figure(caption, partial(worth_map, table, regions, region_name, language), reading)
