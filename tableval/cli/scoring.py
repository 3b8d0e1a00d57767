"""The commands `score` and `list`, and what the other commands share with them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from tableval import inference
from tableval.cli.command import call, command
from tableval.cli.console import check_output, deliver
from tableval.cli.flags import GROUPING, READING, UNCERTAINTY, VARIANTS, FlagValues, spell
from tableval.cli.inputs import input_paths, load_job
from tableval.core.errors import TablevalError
from tableval.engine.declaration import find_declarations
from tableval.io.writing import writable_suffixes
from tableval.model.job import Job
from tableval.scores import evaluate, list_scores

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="The forecasts: files, a folder or a pattern.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="FILE", help="A .parquet, .csv or .nc file. Without it, the table is printed."
    ),
]


@command("scores", "scheduler", *GROUPING, *READING, *UNCERTAINTY, *VARIANTS)
def score(files: Files, output: Output = None, *, flags: FlagValues) -> None:
    """Score forecasts, for each place, time of year and lead, or by the groups in --by.

    \b
    Examples:
      tableval score hindcast.parquet --scores mbs,rocs --by month
      tableval score forecast.nc --obs rain.nc --scores rpss -o map.nc
      tableval score seas5/ --obs era5.nc --seasons OND -s rpss,crpss
      tableval score hindcast.parquet -s rpss --by country --interval 0.9
      tableval score seas5/ --obs chirps/ -s rpss --regions zones.shp --area-mean
    """
    scores = known_scores(flags)
    check_output(output, writable_suffixes(), input_paths(files, flags))
    cases, left = load_job(files, flags.without("scores"))
    deliver(compute_scores(cases, scores, left), output)


@command()
def list_all(*, flags: FlagValues) -> None:
    """List the scores and the question that each answers."""
    for name, kind, _, _, description in list_scores().rows():
        typer.echo(f"{name:<13} {kind:<9} {description}")


def known_scores(flags: FlagValues) -> list[str]:
    return [declaration.name for declaration in find_declarations(flags.require("scores", "mbs,rocs"))]


def compute_scores(cases: Job, scores: Sequence[str], flags: FlagValues) -> pl.DataFrame:
    if "level" not in flags and (idle := flags.only(*UNCERTAINTY)):
        raise TablevalError(f"{spell(idle)} has no effect without an interval. Add --interval 0.9.")
    return call_on_cluster(inference.bootstrap if "level" in flags else evaluate, cases, scores, flags=flags)


def call_on_cluster(function: Callable[..., pl.DataFrame], *arguments: Any, flags: FlagValues) -> pl.DataFrame:
    """Here, unless --scheduler names one."""
    if "scheduler" not in flags:
        return call(function, *arguments, flags=flags)
    with _cluster(flags["scheduler"]) as client:
        return call(function, *arguments, flags=flags.without("scheduler").updated(client=client))


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise TablevalError('--scheduler needs Dask. Install it with: pip install "tableval[dask]"') from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TablevalError(
            f"No Dask scheduler answers at {address!r}: {error}\nGive the address that 'dask scheduler' printed."
        ) from error
    with client:
        yield client
