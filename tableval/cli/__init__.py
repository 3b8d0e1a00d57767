"""The `tableval` command."""

import gc
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from tableval._version import __version__

# The module and the function of each command. Only the one that was asked for is imported.
_COMMANDS = {
    "demo": ("demo", "demo"),
    "score": ("scoring", "score"),
    "table": ("tables", "table"),
    "compare": ("systems", "compare"),
    "plot": ("drawing", "plot"),
    "report": ("drawing", "report"),
    "outlook": ("drawing", "outlook"),
    "triggers": ("triggering", "triggers"),
    "align": ("converting", "align"),
    "convert": ("converting", "convert"),
    "catalogue": ("translating", "catalogue"),
    "list": ("scoring", "list_all"),
}
_WITHOUT_ARGUMENTS = ("demo", "list")
_STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # no system has them all


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tableval {__version__}")
        raise typer.Exit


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


def _app_of(names: Iterable[str]) -> typer.Typer:
    from tableval.cli.command import Command, Group

    app = typer.Typer(
        name="tableval",
        cls=Group,
        callback=_main,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        module, function = _COMMANDS[name]
        command = getattr(import_module(f"tableval.cli.{module}"), function)
        app.command(name, cls=Command, no_args_is_help=name not in _WITHOUT_ARGUMENTS)(command)
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has all the commands."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app_of(_COMMANDS)


def _stop(number: int, _: object) -> None:
    """End as after Ctrl-C, so that partial outputs and temporary folders are removed on the way out."""
    signal.signal(number, signal.SIG_IGN)  # `timeout` sends it twice
    raise SystemExit(128 + number)


def main() -> None:
    # Libraries make many objects that never die. Searching them for garbage, at exit too, takes a tenth of a short run.
    gc.set_threshold(100_000)
    app = _app_of(_COMMANDS.keys() & sys.argv[1:2] or _COMMANDS)
    gc.freeze()
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup has us ignore SIGHUP
            signal.signal(number, _stop)
    try:
        # On Windows, Typer would expand patterns, quoted or not. To `compare`, each pattern is one system.
        app(prog_name="tableval", windows_expand_args=False)
    finally:
        gc.freeze()
