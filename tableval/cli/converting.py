"""The commands that save files as a tidy table."""

from pathlib import Path
from typing import Annotated

import typer

from tableval.cli.command import command
from tableval.cli.console import check_output, deliver
from tableval.cli.flags import HINTS, READING, FlagValues
from tableval.cli.inputs import input_paths, load_job
from tableval.cli.scoring import Files
from tableval.io import read_table
from tableval.io.selection import Selection
from tableval.io.writing import writable_suffixes
from tableval.prepare import to_seasons


@command(*(name for name in READING if name not in ("categories", "threshold", "dim_check")))
def align(
    files: Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="A .parquet, .csv or .nc file.")],
    *,
    flags: FlagValues,
) -> None:
    """Pair forecasts with observations, and save the table that the scores take.

    \b
    Examples:
      tableval align forecast.nc --obs rain.nc -o pairs.parquet
      tableval align seas5/ --obs era5.nc --seasons OND,MAM --units mm -o pairs.csv
    """
    flags.require("obs", "rain.nc")
    check_output(output, writable_suffixes(), input_paths(files, flags))
    job, _ = load_job(files, flags)
    deliver(job, output)


@command("variables", "bbox", "years", "assign", "units", "seasons", "how", "accumulated", *HINTS)
def convert(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Any file that tableval reads.")],
    output: Annotated[Path, typer.Argument(metavar="OUT", help="A .parquet, .csv or .nc file.")],
    *,
    flags: FlagValues,
) -> None:
    """Save a file as a long table with the usual column names.

    Here --years selects the years to keep.

    \b
    Examples:
      tableval convert hindcast.tsv hindcast.parquet
      tableval convert outlook.nc outlook.csv --assign year=2022,season=MAM
      tableval convert monthly.nc ond.nc --seasons OND --how mean
    """
    check_output(output, writable_suffixes(), [file])
    if not (adding := flags.only("seasons", "how", "accumulated")):
        return deliver(read_table(file, **flags), output)
    seasons, how = flags.require("seasons", "OND"), flags.require("how", "sum")
    wanted = Selection.of(None, None, flags.get("years"))
    reading = flags.without(*adding).updated(years=wanted.with_next_years().years)
    seasonal = to_seasons(read_table(file, **reading), seasons, how=how, accumulated=flags.get("accumulated"))
    return deliver(wanted.keep_rows(seasonal.lazy(), file).collect(), output)
