"""The command that goes from a hindcast to triggers, as a table or as a page."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from tableval.cli.command import call, check_flags, command
from tableval.cli.console import WROTE_FILE, check_output, deliver, note
from tableval.cli.flags import BAD_YEARS, READING, SELECTING, TRIGGERS, FlagValues, spell
from tableval.cli.inputs import input_paths, load_job, one_name, recipe_arguments, with_regions_read
from tableval.cli.scoring import Files
from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Step, collecting, emit, log_step
from tableval.inference.triggers import choose_trigger, trigger_years
from tableval.io.opening import open_job
from tableval.io.writing import writable_suffixes
from tableval.model.categories import check_percentile, side_of
from tableval.model.columns import TERCILES, find_role, role_of
from tableval.model.job import Job
from tableval.prepare import add_bad_years, to_seasons
from tableval.prepare.recipe import Recipe

_PAGES = (".html", ".htm")
# Without observations nothing is aligned, so the command takes these steps itself.
_PREPARING = ("seasons", "how", "accumulated", "percentile", "years")
_MONTHS_SUMMED = Text("Summed the forecast's months into seasons. For a temperature or a rate, say --how mean.")
_TRIGGERED_ON = Text("There is no probability of the event, so the triggers are on the column {column!r}.")


@command(
    *(name for name in READING if name not in ("categories", "keep_unobserved")),
    *("by", "pool", "weights", *TRIGGERS, *BAD_YEARS, "cost_loss", "n_resamples", "fdr", "seed", "title", "language"),
)
def triggers(
    files: Files,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="An .html page, or a table such as a .csv.")
    ] = None,
    *,
    flags: FlagValues,
) -> None:
    """Choose a trigger for each district, season and lead, and show what it will really deliver.

    \b
    Examples:
      tableval triggers seas5/ --obs chirps/ --seasons OND --percentile 20
          --regions districts.gpkg --area-mean -o triggers.html
      tableval triggers forecasts.csv --bad-years droughts.xlsx -o triggers.csv
      tableval triggers pairs.csv --across lead_time --at-least all
      tableval triggers pairs.csv --trigger 0.4 -o years.csv
    """
    lists = [path for path in map(flags.get, ("bad_years", "trigger")) if isinstance(path, str)]
    check_output(output, [*writable_suffixes(), *_PAGES], [*input_paths(files, flags), *lists])
    is_page = output is not None and output.suffix.casefold() in _PAGES
    function: Callable[..., pl.DataFrame] = trigger_years if flags.only("trigger", "each_year") else choose_trigger
    _check(flags, is_page)
    check_flags(function, flags.without(*READING, *BAD_YEARS, "title", "language"))
    with collecting(log_steps=True) as messages:
        flags = with_regions_read(flags)
        made = flags.only("f") if "obs" in flags and _names_aligned_column(flags.get("f", ())) else {}
        # With observations, aligning takes the trend out of both sides. Without them, it is left to the test.
        for_test = flags.only("detrend") if function is choose_trigger else flags.only()
        unread = [*made, "title", "language", "each_year", *([] if "obs" in flags else for_test)]
        cases, left = _cases(files, flags.without(*unread))
        left = _with_forecast(cases, left.updated(**made, **for_test), flags.get("percentile"))
    for message in messages:
        if not isinstance(message, Step):
            emit(message)
    if "cost_loss" in left:
        left = left.updated(cost_loss=left["cost_loss"][0])
    if output is None or not is_page:
        return deliver(call(function, cases, flags=left), output)
    from tableval.report.request import shell_line
    from tableval.report.triggers.writing import write_page

    line = shell_line(["tableval", *sys.argv[1:]]) if sys.argv[1:2] == ["triggers"] else None
    regions = None if flags.get("regions") == "country" else flags.get("regions")
    write_page(cases, output, messages, regions, None, flags.get("title"), line, dict(left), flags.get("language"))
    return note(Step(WROTE_FILE, path=output))


def _check(flags: FlagValues, is_page: bool) -> None:
    if idle := flags.only(*(["each_year"] if is_page else ["title", "language"])):
        raise TablevalError(f"{spell(idle)} has no effect on {'a page' if is_page else 'a table'}. Leave it out.")
    if "bad_years" not in flags and "worst" in flags:
        raise TablevalError("--worst has no effect without --bad-years. Name the list, or leave it out.")
    if "bad_years" in flags and (idle := flags.only("threshold", *([] if "obs" in flags else ["o"]))):
        raise TablevalError(f"--bad-years gives the outcome, so {spell(idle)} has no effect. Leave one out.")
    if len(flags.get("cost_loss", ())) > 1:
        raise TablevalError("A trigger is chosen for one --cost-loss, such as 0.2. Give one number.")
    if "percentile" in flags:
        check_percentile(flags["percentile"])


def _names_aligned_column(f: Sequence[str]) -> bool:
    """Then --f says what to trigger on, and not which of the file's columns holds the amounts."""
    return len(f) == 1 and (f[0] in ("pred", "probability") or role_of(f[0]) in TERCILES)


def _cases(files: Sequence[str], flags: FlagValues) -> tuple[Job, FlagValues]:
    listing, flags = flags.only("bad_years", "worst"), flags.without("bad_years", "worst")
    if not listing:
        return load_job(files, flags)
    if "obs" in flags:
        cases, left = load_job(files, flags)
        return open_job(add_bad_years(cases, **listing)), left
    steps = flags.only(*_PREPARING)
    idle = [*([] if "seasons" in steps else ["how", "accumulated"]), *([] if "percentile" in steps else ["years"])]
    if steps.only(*idle):
        raise TablevalError(f"{spell(steps.only(*idle))} has no effect here. Leave it out.")
    # Seasons and percentiles are made of all the cases, so the selection waits for them.
    job, left = load_job(files, flags.without(*steps, *SELECTING))
    forecasts: Table = job
    if "seasons" in steps:
        if "how" not in steps:
            log_step(_MONTHS_SUMMED)
        forecasts = to_seasons(job, steps["seasons"], how=steps.get("how", "sum"), accumulated=steps.get("accumulated"))
    counting: dict[str, Any] = {}
    if "percentile" in steps:
        counting = {**steps.only("percentile", "years"), "f": one_name(left.get("f")), "mem": left.get("mem")}
        left = left.without("f", "mem")
    marked = add_bad_years(forecasts, **listing, **counting)
    return Recipe.of(marked, None, recipe_arguments(flags.only(*SELECTING))).run().job, left


def _with_forecast(cases: Job, flags: FlagValues, percentile: float | None) -> FlagValues:
    """The percentile says which end of a forecast is alarming, where that has no probability of the event."""
    columns = cases.columns
    if percentile is None or ("f" not in flags and find_role(columns, "probability")):
        return flags
    is_low = side_of(percentile) < 0
    if "f" not in flags:
        flags = flags.updated(f=[find_role(columns, "below" if is_low else "above") or "pred"])
        log_step(_TRIGGERED_ON, column=flags["f"][0])
    if list(flags["f"]) != ["pred"]:
        return flags
    return flags.updated(alarm=flags.get("alarm", "low" if is_low else "high"))
