"""The `tableval` command."""

import gc
import signal
import sys
from typing import Annotated

import typer

from tableval._version import __version__
from tableval.cli import drawing, scoring
from tableval.cli.command import Command, Group
from tableval.cli.converting import align, convert
from tableval.cli.demo import demo
from tableval.cli.translating import catalogue
from tableval.cli.triggering import triggers

_STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # no system has them all

app = typer.Typer(
    name="tableval",
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tableval {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Was our seasonal forecast any good?

    Reads NetCDF, GRIB, GeoTIFF, Zarr, CPT text, CSV, Excel, parquet, R data and polygons.

    \b
    Examples:
      tableval demo
      tableval report seas5/ --obs era5.nc --seasons OND -o report.html
      tableval score forecast.nc --obs rain.nc --scores rpss,rocs --by country
    """


for command in (
    demo,
    scoring.score,
    scoring.table,
    scoring.compare,
    drawing.plot,
    drawing.report,
    drawing.outlook,
    triggers,
    align,
    convert,
):
    app.command(command.__name__, cls=Command, no_args_is_help=command is not demo)(command)
app.command("catalogue", cls=Command, no_args_is_help=True)(catalogue)
app.command("list", cls=Command)(scoring.list_all)


def _stop(number: int, _: object) -> None:
    """End as after Ctrl-C, so that partial outputs and temporary folders are removed on the way out."""
    signal.signal(number, signal.SIG_IGN)  # `timeout` sends it twice
    raise SystemExit(128 + number)


def main() -> None:
    # Typer would first build the flags of every command.
    asked = [command for command in app.registered_commands if [command.name] == sys.argv[1:2]]
    app.registered_commands = asked or app.registered_commands
    # Libraries make many objects that never die. Searching them for garbage, at exit too, takes a tenth of a short run.
    gc.freeze()
    gc.set_threshold(100_000)
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup has us ignore SIGHUP
            signal.signal(number, _stop)
    try:
        # On Windows, Typer would expand patterns, quoted or not. To `compare`, each pattern is one system.
        app(prog_name="tableval", windows_expand_args=False)
    finally:
        gc.freeze()
