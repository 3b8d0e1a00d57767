"""The `tableval` command."""

import gc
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
    triggers,
    align,
    convert,
):
    app.command(command.__name__, cls=Command, no_args_is_help=command is not demo)(command)
app.command("catalogue", cls=Command, no_args_is_help=True)(catalogue)
app.command("list", cls=Command)(scoring.list_all)


def main() -> None:
    # Typer would first build the flags of every command.
    asked = [own for own in app.registered_commands if [own.name] == sys.argv[1:2]]
    app.registered_commands = asked or app.registered_commands
    # Libraries make many objects that never die. Searching them for garbage, at exit too, takes a tenth of a short run.
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        app(prog_name="tableval")
    finally:
        gc.freeze()
