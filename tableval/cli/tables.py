"""The command `table`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from tableval import diagnostics, inference
from tableval.cli.command import check_flags, choose, command
from tableval.cli.console import check_output, deliver
from tableval.cli.flags import GROUPING, READING, TABLE_OPTIONS, TRIGGERS, FlagValues
from tableval.cli.inputs import by_area_alone, input_paths, load_job
from tableval.cli.scoring import Files, Output, call_on_cluster
from tableval.inference import triggers
from tableval.io.writing import writable_suffixes
from tableval.model.job import Job

TABLES = {name: getattr(diagnostics, name) for name in diagnostics.__all__} | {"signal_test": inference.signal_test}
TABLES |= {name: getattr(triggers, name) for name in triggers.__all__}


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
    flags = flags if is_test else by_area_alone(flags)
    load = load_for_signal_test if is_test or function is triggers.choose_trigger else load_job
    cases, left = load(files, flags)
    deliver(call_on_cluster(function, cases, flags=left), output)


def load_for_signal_test(files: Sequence[str], flags: FlagValues) -> tuple[Job, FlagValues]:
    """As `load_job`. The test needs --detrend even where aligning has taken the trend out, which uses up a year."""
    cases, left = load_job(files, flags if "obs" in flags else flags.without("detrend"))
    return cases, left.updated(**flags.only("detrend"))
