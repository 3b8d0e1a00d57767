"""From forecasts and outcomes to the page of triggers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import plotnine as p9
import polars as pl

from tableval._version import __version__
from tableval.core.catalogues import LANGUAGE_ARGUMENT, load_language, warn_of_untranslated
from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike, Table
from tableval.core.language import Language, Text, speaking
from tableval.core.log import Caution, Step, collecting, emit
from tableval.core.public import public
from tableval.engine.options import Options
from tableval.inference.trigger_history import Alarm, AtLeast, Rule, read_history
from tableval.inference.trigger_search import Search
from tableval.inference.triggers import (
    Fixed,
    LuckTest,
    best_triggers,
    check_direction,
    check_fixed,
    luck_without_trend,
    yearly_outcomes,
)
from tableval.io.disk import replacing
from tableval.io.opening import open_job
from tableval.io.sources import Input
from tableval.model.columns import (
    SHARED_ARGUMENTS,
    SYSTEMS,
    TIME_OF_YEAR,
    Names,
    find_dimensions,
    find_role,
)
from tableval.model.job import Job
from tableval.model.units import UNITS_SUFFIX, read_units
from tableval.plots.maps.areas import find_areas
from tableval.plots.maps.figure import draw_map
from tableval.plots.maps.rows import arrange
from tableval.plots.scales import NO_VALUE, KeyLine
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.recipe import RECIPE_ARGUMENTS, Recipe
from tableval.report.language import ReportLanguage, shorten
from tableval.report.page import Figure, Section, download, render, without_repeats
from tableval.report.triggers.findings import District, Trigger, Worth, find_districts, find_triggers
from tableval.report.triggers.wording import OUTCOMES, VERDICTS, Wording, answer

# What fits into 5 MB: the years drawn in all strips, and the rows of the districts' tables.
_MOST_YEARS_DRAWN = 40_000
_MOST_ROWS = 6_000
_WORDS_AS_YEARS = 40  # a short record still has all its sentences
_MOST_MAPS = 12


@dataclass(frozen=True)
class _Arguments:
    """Those of `choose_trigger` and `trigger_years`."""

    f: Names = None
    o: Names = None
    mem: str | None = None
    by: Names = None
    pool: Names = None
    weights: str | None = None
    dim_check: bool = True
    threshold: float | None = None
    alarm: Alarm = "high"
    min_return_period: float = 3
    cost_loss: float | None = None
    across: Names = None
    at_least: AtLeast = 1
    trigger: Fixed = None
    detrend: bool = False
    n_resamples: int = 1000
    fdr: float = 0.1
    seed: int | None = 0


@public(SHARED_ARGUMENTS, LANGUAGE_ARGUMENT)
def write_triggers(
    df: Input,
    path: PathLike = "triggers.html",
    *,
    observed: Input | None = None,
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
        observed: The observations, if `df` holds only the forecasts. Both are then in any form that `align` takes.
        regions: The shapes of a table by `region`, for the map. `area_mean=True` averages over them.
        region_name: The attribute that names each region.
        title: The heading of the page.
        command: The command that the page shows as the way to repeat the run.
        **options: The arguments of `choose_trigger`; or with `trigger=`, those of `trigger_years`. Also `select`,
            `labels` and `calibrate` as for `write_report`, and with `observed` any argument of `align`.

    Returns:
        The path of the page.
    """
    steps = {name: options.pop(name) for name in RECIPE_ARGUMENTS if name in options and name != "detrend"}
    if steps.get("area_mean"):
        steps |= {"regions": regions, "region_name": region_name}
    if observed is not None:
        # `f` says what to trigger on, among the aligned columns. Aligning takes a trend out of both sides.
        steps |= {name: options.pop(name, None) for name in ("o", "mem")} | {"detrend": options.get("detrend")}
    with collecting(log_steps=True) as messages:
        job = Recipe.of(df, observed, steps).run().job
    for caution in (message for message in messages if isinstance(message, Caution)):
        emit(caution)
    return write_page(job, path, messages, regions, region_name, title, command, options, language)


def write_page(
    df: Table,
    path: PathLike,
    earlier: Sequence[Step | Caution],
    regions: Shapes | None,
    region_name: str | None,
    title: str | None,
    command: str | None,
    options: dict[str, Any],
    asked_language: PathLike | None = None,
) -> Path:
    """`earlier` are the messages of the steps that made the table."""
    if Path(path).suffix.casefold() not in (".html", ".htm"):
        raise TablevalError(f"Cannot write the page to {shorten(str(path), 200)}: end its name in .html.")
    language = ReportLanguage(load_language(asked_language).translations)
    repeated = options if asked_language is None else options | {"language": str(asked_language)}
    cases = open_job(df)
    with replacing(path) as temporary:
        with speaking(language), collecting(log_steps=True) as later:
            years, chosen, wording = _results(cases, _Arguments(**options), language)
            is_fixed = chosen is None
            by = wording.plan.by
            stages = find_dimensions(by, SYSTEMS)
            triggers = find_triggers(years, chosen, by, wording.search.cost_loss)
            districts = find_districts(triggers, stages, language)
            figures = [] if is_fixed else list(_maps(districts, by, regions, region_name, language))
            messages = list(dict.fromkeys([*earlier, *cases.messages, *later]))
            shown = _shown(districts, stages, wording)
            page = render(
                [Section("method", language.say(Text("What was done")))],
                language,
                template="triggers.html",
                figures=figures[:_MOST_MAPS],
                unmapped=len(figures[_MOST_MAPS:]),
                saved=download("triggers", years if chosen is None else chosen),
                title=shorten(str(title or language.say(Text("Triggers for anticipatory action"))), 200),
                facts=list(_facts(years, language)),
                answer=answer(districts, messages, wording),
                has_cost=wording.search.cost_loss is not None,
                fdr=wording.test.fdr,
                has_others=any(district.others for district in districts),
                districts=shown,
                omitted=len(districts) - len(shown),
                is_fixed=is_fixed,
                outcomes=OUTCOMES,
                has_map=bool(figures),
                steps=[step.words(language) for step in messages if isinstance(step, Step)],
                cautions=[caution.words(language) for caution in without_repeats(messages)],
                command=shorten(command or _call(path, repeated), 5000),
                version=__version__,
            )
        for caution in without_repeats(later):
            emit(caution)
        warn_of_untranslated(language)
        temporary.write_bytes(page)
    return Path(path).expanduser()


def _results(
    cases: Job, arguments: _Arguments, language: ReportLanguage
) -> tuple[pl.DataFrame, pl.DataFrame | None, Wording]:
    """The tables of `trigger_years` and `choose_trigger`, from one reading. A fixed trigger has only the first."""
    options = Options.of(vars(arguments))
    rule = Rule.of(arguments.alarm, arguments.across, arguments.at_least)
    search = Search.of(arguments.min_return_period, arguments.cost_loss)
    test = LuckTest.of(arguments.n_resamples, arguments.fdr, arguments.seed, arguments.detrend)
    check_fixed(arguments.trigger, search)

    history = read_history(cases, options, rule)
    wording = Wording(language, history.plan, search, test, rule.at_least, _units(cases, history.plan.f))
    years = yearly_outcomes(history, search, arguments.trigger)
    if arguments.trigger is not None:
        return years, None, wording
    check_direction(cases, options, rule, history, test)
    detrended = luck_without_trend(history, search, test).fill_nan(None).select(pl.all().name.suffix("_detrended"))
    return years, best_triggers(history, search, test).hstack(detrended), wording


def _call(path: PathLike, options: dict[str, Any]) -> str:
    words = ["df", repr(str(path)), *(f"{name}={value!r}" for name, value in options.items())]
    return f"tableval.write_triggers({', '.join(words)})"


def _units(cases: Job, f: str) -> str | None:
    """Only where they are stated beyond doubt."""
    stated: set[Any] = set()
    if (amounts := cases.facts.amounts) and f == "pred":
        # Calibration brings a forecast into the units of the observations.
        sides = ("pred", "obs") if cases.facts.changes else ("pred",)
        stated = {amounts[name].units for name in sides if name in amounts}
        if find_role(cases.columns, "season") and any((units := read_units(text)) and units.per for text in stated):
            return None  # a season may be a sum of these rates
    elif cases.is_table and f + UNITS_SUFFIX in cases.columns:
        stated = set(cases.distinct([f + UNITS_SUFFIX]).to_series())
    return shorten(str(*stated), 20) if len(stated) == 1 and all(stated) else None


def _shown(districts: list[District], stages: list[str], wording: Wording) -> list[dict[str, Any]]:
    """Each district that fits. Where room is short, only featured triggers have their years."""

    def size(trigger: Trigger) -> int:
        return max(_WORDS_AS_YEARS, len(trigger.fitted.by_year))

    def row(trigger: Trigger) -> list[str]:
        verdict = wording.language.say(VERDICTS[trigger.worth][0])
        return [wording.name(trigger.keys, stages), *wording.summary(trigger), verdict]

    all_fit = sum(size(trigger) for district in districts for trigger in district.triggers) <= _MOST_YEARS_DRAWN
    shown: list[dict[str, Any]] = []
    years_drawn = rows = 0
    for district in districts:
        years_drawn += size(district.featured)
        rows += len(district.triggers) * len(district.featured.conditions)
        if shown and (years_drawn > _MOST_YEARS_DRAWN or rows > _MOST_ROWS):
            break
        drawn = district.triggers if all_fit else [district.featured]
        shown.append(
            {
                "name": district.name,
                "cards": [wording.card(trigger, wording.name(trigger.keys, stages)) for trigger in drawn],
                "others": [row(trigger) for trigger in district.others],
                "row": wording.summary(district.featured),
            }
        )
    return shown


def _facts(years: pl.DataFrame, language: ReportLanguage) -> Iterator[str]:
    for name in find_dimensions(years.columns, TIME_OF_YEAR):
        yield language.listing([language.label({name: period}, [name]) for period in years[name].unique().sort()], 4)
    if years["year"].dtype.is_integer():
        yield language.span(years["year"].unique().sort().to_list()).replace("-", "–")


def _maps(
    districts: list[District], by: list[str], regions: Shapes | None, region_name: str | None, language: ReportLanguage
) -> Iterator[Figure]:
    places = find_dimensions(by, ("lon", "lat"))
    if not places and regions is not None:
        places = find_dimensions(by, ["region"])
    places = places or find_dimensions(by, ["country"])
    if not places:
        return
    panels = defaultdict(list)
    for district in districts:
        keys = district.featured.keys
        panel = language.label(keys, find_dimensions(by, TIME_OF_YEAR))
        panels[panel].append({name: keys[name] for name in places} | {"worth": int(district.worth)})
    note = ""
    if any(district.others for district in districts):
        note = language.say(Text("Each area is coloured by the best verdict among its forecasts."))
    for panel, rows in panels.items():
        table = pl.DataFrame(rows).unique(places, keep="first", maintain_order=True)
        caption = language.caption(language.say(Text("Where a trigger is worth having")), panel)
        yield Figure(caption, partial(_worth_map, table, regions, region_name, language), note)


def _worth_map(places: pl.DataFrame, regions: Shapes | None, region_name: str | None, language: Language) -> p9.ggplot:
    """`places` has a row for each place, with its `worth`."""
    areas = find_areas(places, regions, region_name)
    places = areas.rows_of(places) if areas else places
    values = {"value": places["worth"].cast(pl.Float64)}
    arranged = areas.arrange(places, values, []) if areas else arrange(places, values, [], "plot_map")
    shown = sorted({Worth.SHOWN, *map(int, arranged.rows["value"].drop_nulls().drop_nans())})
    verdicts = [VERDICTS[Worth(worth)] for worth in shown]
    key = [KeyLine(language.say(words), colour) for words, _, colour in verdicts]
    line_of_worth = {float(worth): line for line, worth in enumerate(shown)}
    rows = arranged.rows.with_columns(key=0, line=pl.col("value").replace_strict(line_of_worth, default=len(key)))
    if (rows["line"] == len(key)).any():
        key.append(NO_VALUE.line())
    plot = draw_map(
        replace(arranged, rows=rows),
        [key],
        title="",
        legend="",
        notes=[],
        boundaries=True,
        regions=regions if areas else None,
    )
    # The key must still be legible on a phone.
    return plot + p9.theme(
        figure_size=(6, 5), legend_position="bottom", legend_direction="vertical", legend_text=p9.element_text(size=13)
    )
