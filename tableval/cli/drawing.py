"""The commands whose result is a picture or a page. They load plotnine, so they import it late."""

import inspect
import io
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tableval import prepare
from tableval.cli.command import call, choose, command
from tableval.cli.console import WROTE_FILE, check_output, deliver, note
from tableval.cli.flags import (
    GROUPING,
    PICTURES,
    READING,
    TABLE_OPTIONS,
    TRIGGERS,
    UNCERTAINTY,
    VARIANTS,
    FlagValues,
    spell,
)
from tableval.cli.inputs import (
    as_path,
    by_area_alone,
    input_paths,
    load_job,
    one_name,
    recipe_arguments,
    with_paths,
    with_regions_read,
)
from tableval.cli.scoring import Files, compute_scores, known_scores
from tableval.cli.systems import are_rivals, rivals_for_a_report
from tableval.cli.tables import load_for_signal_test
from tableval.core.catalogues import in_language, load_language
from tableval.core.errors import TablevalError
from tableval.core.log import Step
from tableval.engine.declaration import result_column
from tableval.inference import signal_test
from tableval.io.disk import replacing
from tableval.io.writing import writable_suffixes
from tableval.model.columns import LEADS, MODELS, REPETITIONS, TIME_OF_YEAR, column, find_dimensions, require_column
from tableval.model.job import Job
from tableval.prepare.outlooks import OUTLOOK_ARGUMENTS
from tableval.prepare.recipe import area_role

if TYPE_CHECKING:
    import plotnine

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_NOT_FOR_REPORTS = ("dim_check", "percentile")


@command(
    "scores", "baseline", "between", *GROUPING, *READING, *UNCERTAINTY, *VARIANTS, *TABLE_OPTIONS, *TRIGGERS, *PICTURES
)
def plot(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A diagram or map, by the name of its function.")],
    files: Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="A .png, .pdf, .svg or .jpg file.")],
    *,
    flags: FlagValues,
) -> None:
    """Draw a diagram or a map, from forecasts or from a table that tableval wrote.

    The diagrams are rel_diag, roc_curve, profit_graph, tendency_diag, attributes_diag, sharpness_diag, discrimination_diag, rol_curve, performance_diag, value_curve, cost_curve, trigger_diag, rank_histogram, association_diag, multicategory_rel_diag, calibration_summary_diag, plot_scores, plot_heatmap and scorecard. The maps are plot_map, tfc_plot, tercile_plot and ver_map.

    \b
    Examples:
      tableval plot rel_diag hindcast.parquet --by month -o reliability.png
      tableval plot roc_curve hindcast.parquet --overlay category --language fr -o roc.pdf
      tableval plot plot_map hindcast.parquet -s rpss --interval 0.9 -o map.png
      tableval plot plot_map hindcast.parquet -s rpss --dots signal_test -o map.png
      tableval plot plot_heatmap seas5 --obs era5.nc -s rpss --interval 0.9 -o leads.png
      tableval plot ver_map rain.nc --year 2020 --years 1991-2020 -o 2020.png
    """  # noqa: E501 (the help keeps a paragraph's line breaks)
    check_output(output, PICTURE_SUFFIXES, input_paths(files, flags))
    from tableval import plots

    function = choose(name, {name: getattr(plots, name) for name in plots.__all__}, "diagram or map")
    parameters = inspect.signature(function).parameters
    title, language = flags.get("title"), flags.get("language", "en")
    load_language(language)  # a wrong one is refused before the work
    flags, shapes = _regions_to_draw(flags.without("title", "language"), parameters)
    of_results = function in (plots.plot_map, plots.plot_heatmap)
    if of_results and _tests_signal(flags):
        table, left = load_for_signal_test(files, flags)
    else:
        shared = ["years"] if "obs" in flags else ["years", "classes"]
        table, left = load_job(files, flags, kept=[name for name in shared if name in parameters])
    left = left.updated(**shapes)
    if "year" in left and "year" not in parameters:
        year = require_column(table.columns, "year", "year")
        table = table.only(table.distinct([year]).filter(column(year) == left["year"]))
        left = left.without("year")
    if "o" in left and "f" not in parameters:
        left = left.updated(o=one_name(left["o"]))
    with in_language(language):
        figure = _map(function, table, left) if of_results else call(function, table, flags=left)
    save_picture(figure, output, title)


@command(
    *("by", "weights", "baseline", "clim", "level", "resample", "n_resamples", "seed", "title", "palette", "language"),
    *(name for name in READING if name not in _NOT_FOR_REPORTS),
)
def report(
    files: Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The page.")] = Path("report.html"),
    *,
    flags: FlagValues,
) -> None:
    """Write one web page that says when, where and how far ahead a forecast has skill.

    Files that forecast the same cases are compared as systems. Other files are read as the parts of one forecast.

    \b
    Examples:
      tableval report forecast.nc --obs rain.nc --years 1991-2020 -o report.html
      tableval report seas5 --obs era5.nc --seasons 3 --regions districts.gpkg
      tableval report reforecasts/ --obs daily.nc --days 7 --persistence -o weeks.html
      tableval report forecast_2024.grib --hindcast seas5/ --obs era5.nc --seasons OND
      tableval report old.nc new.nc --obs rain.nc
      tableval report stations.xlsx --by region --title "OND outlooks"
    """
    check_output(output, (".html", ".htm"), input_paths(files, flags))
    from tableval.report import write_report
    from tableval.report.request import shell_line

    forecast, flags = rivals_for_a_report(files, flags) if are_rivals(files, flags) else (as_path(files), flags)
    observed = with_paths(flags).get("obs")
    words = ["tableval", *sys.argv[1:]]
    line = shell_line(words) if words[1:2] == ["report"] else None
    arguments = recipe_arguments(flags).updated(o=one_name(flags.get("o")), command=line)
    call(write_report, forecast, observed, output, flags=arguments)
    note(Step(WROTE_FILE, path=output))


@command(
    *("method", "title", "caption", "palette", "language", "boundaries"),
    *(name for name in READING if name in OUTLOOK_ARGUMENTS or name == "obs"),
)
def outlook(
    files: Files,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A map (.png, .pdf...) or a table (.parquet, .csv, .nc)."),
    ] = None,
    *,
    flags: FlagValues,
) -> None:
    """Calibrate this season's forecast with its hindcast, and show it only where that has skill.

    \b
    Examples:
      tableval outlook seas5_2025.grib --hindcast seas5/ --obs era5.nc --seasons OND -o ond.png
      tableval outlook new.nc --hindcast old.nc --obs rain.nc --regions districts.gpkg --area-mean -o ond.csv
    """
    observed = as_path(flags.require("obs", "rain.nc"))
    flags.require("hindcast", "seas5/")
    check_output(output, (*PICTURE_SUFFIXES, *writable_suffixes()), input_paths(files, flags))
    looks = flags.only(*PICTURES)
    is_map = output is not None and output.suffix.casefold() in PICTURE_SUFFIXES
    if looks and not is_map:
        raise TablevalError(f"{spell(looks)} is for a map. Leave that out, or end the name in -o with .png or .pdf.")
    language = flags.get("language", "en")
    load_language(language)  # a wrong one is refused before the work

    flags = with_regions_read(flags.without("obs", *looks))
    table = prepare.outlook(as_path(files), observed, **with_paths(flags))
    if output is None or not is_map:
        return deliver(table, output)
    from tableval.plots import tfc_plot

    with in_language(language):
        figure = tfc_plot(table, **looks.without("title", "language"), **_polygons(flags))
    return save_picture(figure, output, looks.get("title"))


def save_picture(figure: "plotnine.ggplot", path: Path, title: str | None = None) -> None:
    import plotnine

    from tableval.plots.style import plain_text

    if title is not None:
        figure = figure + plotnine.labs(title=plain_text(title))
    # On a full disk, Pillow would leave a JPEG cut short in silence, and matplotlib's PDF fails as it closes.
    picture = io.BytesIO()
    figure.save(picture, format=path.suffix[1:].casefold())
    with replacing(path) as temporary:
        temporary.write_bytes(picture.getvalue())
    note(Step(WROTE_FILE, path=path))


def _regions_to_draw(flags: FlagValues, parameters: Collection[str]) -> tuple[FlagValues, FlagValues]:
    """The flags for reading, and those that hand the regions to a map."""
    if "boundaries" not in parameters:
        return by_area_alone(flags), flags.only()
    if "regions" in parameters and not flags.only("scores", "area_mean"):
        # Nothing is grouped, and the table's own names show which attribute is meant.
        shapes = _polygons(flags)
        return flags.without("regions", *shapes), shapes
    flags = with_regions_read(flags)
    shapes = _polygons(flags)
    if "regions" in parameters:
        return flags, shapes
    if "area_mean" in flags:
        raise TablevalError("This map shows cells or stations. Leave --area-mean out, or map the means with plot_map.")
    borders = {"boundaries": shapes["regions"]} if shapes and "boundaries" not in flags else {}
    return flags.without("regions"), FlagValues(borders)


def _polygons(flags: FlagValues) -> FlagValues:
    """The user's own regions. A map has the countries anyway."""
    return flags.only("regions", "region_name") if area_role(flags.get("regions")) == "region" else flags.only()


def _tests_signal(flags: FlagValues) -> bool:
    return flags.get("dots", "").casefold().replace("-", "_") == "signal_test"


def _map(plot_map: Callable[..., Any], table: Job, flags: FlagValues) -> "plotnine.ggplot":
    """Map a column of a table of results, or draw its heatmap; with --scores, compute those results first."""
    if "scores" not in flags:
        if _tests_signal(flags):
            raise TablevalError(
                "--dots signal_test needs forecasts and a score to map, such as --scores rpss. For a table of "
                "results, give --dots the file that 'tableval table signal_test' wrote."
            )
        columns = table.columns
        found = [name for name in columns if result_column(name, columns) or name in ("estimate", "difference")]
        shown = found[0] if len(found) == 1 and "column" not in flags else flags.require("column", "rpss")
        return call(plot_map, table, shown, flags=flags.without("column"))
    scores, looks = known_scores(flags), flags.only(*PICTURES, "regions")
    scoring = flags.without("scores", *looks)
    if len(scores) > 1:
        raise TablevalError("This picture shows one score. Name only that in --scores.")
    if "x" in inspect.signature(plot_map).parameters and "pool" not in flags:
        scoring = scoring.updated(by=_heatmap_groups(table.columns, flags))
    elif "by" not in flags and "pool" not in flags:
        scoring = scoring.updated(pool=find_dimensions(table.columns, REPETITIONS))
    if _tests_signal(flags):
        testing = scoring.only(*inspect.signature(signal_test).parameters)
        looks = looks.updated(dots=call(signal_test, table, flags=testing))
        scoring = scoring.without("detrend", *([] if "level" in flags else ["fdr"]))
    results = compute_scores(table, scores, scoring)
    return call(plot_map, results, looks.get("column", scores[0]), flags=looks.without("column"))


def _heatmap_groups(columns: list[str], flags: FlagValues) -> list[str]:
    """Its two axes, the systems, and whatever --by adds. The places are pooled."""
    usual = {"x": TIME_OF_YEAR, "y": LEADS}
    axes = [[flags[axis]] if axis in flags else find_dimensions(columns, roles) for axis, roles in usual.items()]
    return list(dict.fromkeys([*find_dimensions(columns, MODELS), *flags.get("by", ()), *axes[0], *axes[1]]))
