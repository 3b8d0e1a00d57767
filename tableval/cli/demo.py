"""The command that shows what tableval does, on the bundled synthetic hindcast."""

from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from tableval import datasets
from tableval.cli.command import command
from tableval.cli.console import WROTE_FILE, deliver, note, show_table
from tableval.cli.drawing import save_picture
from tableval.cli.flags import FlagValues
from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Step
from tableval.core.progress import track
from tableval.inference import signal_test
from tableval.io.disk import check_writable
from tableval.prepare import align, area_mean
from tableval.scores import evaluate

_TITLE = "Synthetic hindcast, Greater Horn of Africa"
_DIAGRAMS = {
    "rel_diag": "Reliability",
    "roc_curve": "ROC",
    "profit_graph": "Accumulated profit",
    "tendency_diag": "Tendency",
}
_CASE = ("lon", "lat", "year", "month")
_STARTED_DEMO = Text("The data of this demo are synthetic: random numbers that say nothing about any real forecast.")
_FINISHED_DEMO = Text(
    "\nOpen report.html and triggers.html from {folder} in a browser. Then try these commands in that folder:\n"
    "  tableval score synthetic_model.nc --obs synthetic_rain.nc --seasons ON -s rpss --regions country\n"
    "  tableval report synthetic_model.nc --obs synthetic_rain.nc --language fr --title Synthétique -o fr.html"
)


@command()
def demo(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write to.")] = Path(
        "tableval-demo"
    ),
    *,
    flags: FlagValues,
) -> None:
    """Verify a synthetic hindcast: scores, a map, diagrams, the report and drought triggers.

    It also writes the forecasts and the observations as two files to practise on.

    \b
    Example:
      tableval demo -o my-demo
    """
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TablevalError(f"Cannot make the folder {output}: {error.strerror}. Choose another with -o.") from error
    check_writable(output / "report.html")
    note(Step(_STARTED_DEMO))
    hindcast = datasets.synthetic_hindcast()
    show_table(evaluate(hindcast, ["rpss", "mbs", "rocs"], by="month").drop("rps", "clim_rps"), _TITLE)
    forecast = hindcast.select(*_CASE, "member", precip="pred")
    observed = hindcast.select(*_CASE, rain="obs").unique(maintain_order=True)
    scores = evaluate(hindcast, ["rpss", "mbs", "crpss"])
    deliver(hindcast, output / "synthetic_hindcast.parquet")
    deliver(forecast, output / "synthetic_model.nc")
    deliver(observed, output / "synthetic_rain.nc")
    deliver(scores, output / "scores.parquet")
    _draw(hindcast, scores, output)
    _write_pages(hindcast, forecast, observed, output)
    note(Step(_FINISHED_DEMO, folder=output))


def _draw(hindcast: pl.DataFrame, scores: pl.DataFrame, folder: Path) -> None:
    from tableval import plots

    skill = plots.plot_map(scores, "rpss", dots=signal_test(hindcast))
    save_picture(skill, folder / "skill_map.png", "Skill of a synthetic hindcast")
    for name, title in track(_DIAGRAMS.items(), len(_DIAGRAMS), "Drawing"):
        save_picture(getattr(plots, name)(hindcast), folder / f"{name}.png", f"{title} of a synthetic hindcast")


def _write_pages(hindcast: pl.DataFrame, forecast: pl.DataFrame, observed: pl.DataFrame, folder: Path) -> None:
    from tableval.report import write_report, write_triggers

    page = write_report(hindcast, None, folder / "report.html", title=_TITLE, command="tableval demo")
    note(Step(WROTE_FILE, path=page))
    droughts = area_mean(align(forecast, observed, seasons="ON", percentile=20, lazy=True), "country")
    title = "Drought triggers from a synthetic hindcast"
    page = write_triggers(droughts, folder / "triggers.html", title=title, command="tableval demo")
    note(Step(WROTE_FILE, path=page))
