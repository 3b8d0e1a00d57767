"""The command that shows what tableval does, on the bundled synthetic hindcast."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from tableval import datasets
from tableval.cli.command import command
from tableval.cli.console import deliver, note, show_table
from tableval.cli.drawing import load_plots, save_picture
from tableval.cli.flag_values import FlagValues
from tableval.core.events import Step
from tableval.core.language import Text
from tableval.core.progress import track
from tableval.scores import evaluate

_DIAGRAMS = {
    "rel_diag": "Reliability",
    "roc_curve": "ROC",
    "profit_graph": "Accumulated profit",
    "tendency_diag": "Tendency",
}


@dataclass(frozen=True)
class WrotePage(Step):
    path: Path
    text = Text("Wrote {path}. Open it in a browser.")


@command()
def demo(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write to.")] = Path(
        "tableval-demo"
    ),
    *,
    flags: FlagValues,
) -> None:
    """Verify a synthetic hindcast: print its scores, and write them, four diagrams and the report.

    \b
    Example:
      tableval demo -o my-demo
    """
    output.mkdir(parents=True, exist_ok=True)
    hindcast = datasets.synthetic_hindcast()
    headline = evaluate(hindcast, ["rpss", "mbs", "rocs"], by="month")
    show_table(headline.drop("rps", "clim_rps"), "Synthetic hindcast, Greater Horn of Africa")
    deliver(hindcast, output / "synthetic_hindcast.parquet")
    deliver(evaluate(hindcast, ["rpss", "mbs", "crpss"]), output / "scores.parquet")
    plots = load_plots()
    for name, title in track(_DIAGRAMS.items(), len(_DIAGRAMS), "Drawing"):
        save_picture(getattr(plots, name)(hindcast), output / f"{name}.png", f"{title} of a synthetic hindcast")

    from tableval.report import write_report

    page = output / "report.html"
    write_report(hindcast, None, page, title="Synthetic hindcast, Greater Horn of Africa", command="tableval demo")
    note(WrotePage(page))
