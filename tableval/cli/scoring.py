"""The commands whose result is a table."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from tableval import diagnostics, inference
from tableval.cli.command import call, check_flags, choose, command
from tableval.cli.console import check_output, deliver
from tableval.cli.flag_values import FlagValues, spell
from tableval.cli.flags import GROUPING, READING, TABLE_OPTIONS, TRIGGERS, UNCERTAINTY, VARIANTS
from tableval.cli.inputs import by_area_alone, input_paths, load
from tableval.cli.systems import load_systems
from tableval.core.errors import TablevalError
from tableval.engine.declaration import find_declarations
from tableval.inference import triggers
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
TABLES = {name: getattr(diagnostics, name) for name in diagnostics.__all__} | {"signal_test": inference.signal_test}
TABLES |= {name: getattr(triggers, name) for name in triggers.__all__}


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
    cases, left = load(files, flags.without("scores"))
    deliver(compute_scores(cases, scores, left), output)


@command(
    *GROUPING,
    *READING,
    *TABLE_OPTIONS,
    *TRIGGERS,
    "level",
    "clim",
    "floor",
    "bins",
    "normalize",
    "method",
    "anomalies",
    "fdr",
    "n_resamples",
    "seed",
    "scheduler",
)
def table(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(TABLES)}.")],
    files: Files,
    output: Output = None,
    *,
    flags: FlagValues,
) -> None:
    """Compute a diagnostic table or a test by its name.

    \b
    Examples:
      tableval table brier_decomposition hindcast.parquet --bins isotonic
      tableval table contingency_table rain.csv -f p --threshold 0.2 --at 0.4
      tableval table signal_test forecast.nc --obs rain.nc -o signal.csv
    """
    function = choose(name, TABLES, "table")
    check_output(output, writable_suffixes(), input_paths(files, flags))
    is_test = function is inference.signal_test
    check_flags(function, flags.without(*READING, *(["scheduler"] if is_test else [])))
    cases, left = load_for_signal_test(files, flags) if is_test else load(files, by_area_alone(flags))
    deliver(_spread(function, cases, flags=left), output)


@command("scores", "baseline", "between", "scheduler", *GROUPING, *READING, *UNCERTAINTY, *VARIANTS)
def compare(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="A file for each system, or one with a column 'system'.")
    ],
    output: Output = None,
    *,
    flags: FlagValues,
) -> None:
    """Compare systems with a baseline, on the cases that both forecast.

    If a file does not name its system, the file's name is used.

    \b
    Examples:
      tableval compare old.nc new.nc --obs rain.nc --baseline old --scores rpss
      tableval compare systems.parquet --baseline ecmwf -s mbs --by country
    """
    scores = known_scores(flags)
    check_output(output, writable_suffixes(), input_paths(files, flags))
    cases, left = load_systems(files, scores, flags.without("scores"))
    deliver(_spread(inference.compare, cases, scores, flags=left), output)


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
    return _spread(inference.bootstrap if "level" in flags else evaluate, cases, scores, flags=flags)


def load_for_signal_test(files: Sequence[str], flags: FlagValues) -> tuple[Job, FlagValues]:
    """As `load`. The test needs --detrend even where aligning has taken the trend out, which uses up a year."""
    cases, left = load(files, flags if "obs" in flags else flags.without("detrend"))
    return cases, left.updated(**flags.only("detrend"))


def _spread(function: Callable[..., pl.DataFrame], *arguments: Any, flags: FlagValues) -> pl.DataFrame:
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
