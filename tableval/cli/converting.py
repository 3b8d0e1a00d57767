"""The command that turns any readable file into a tidy table."""

from pathlib import Path
from typing import Annotated

import typer

from tableval.cli.command import Given, command, require
from tableval.cli.console import TABLE_SUFFIXES, check_output, deliver
from tableval.cli.flags import HINTS
from tableval.io import read_table
from tableval.io.selection import Selection
from tableval.prepare import to_seasons


@command("variables", "bbox", "years", "assign", "seasons", "how", *HINTS)
def convert(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Any file that tableval reads.")],
    output: Annotated[Path, typer.Argument(metavar="OUT", help="A .parquet, .csv or .nc file.")],
    *,
    given: Given,
) -> None:
    """Save a file as a long table with the usual column names. Here --years selects the years to keep.

    \b
    Examples:
      tableval convert hindcast.tsv hindcast.parquet
      tableval convert outlook.nc outlook.csv --assign year=2022,season=MAM
      tableval convert monthly.nc ond.nc --seasons OND --how mean
    """
    check_output(output, TABLE_SUFFIXES, [file])
    if "seasons" not in given and "how" not in given:
        return deliver(read_table(file, **given), output)
    seasons, how = require(given, "seasons", "OND"), require(given, "how", "sum")
    wanted = Selection.of(None, None, given.pop("years", None))
    seasonal = to_seasons(read_table(file, years=wanted.with_next_years().years, **given), seasons, how=how)
    return deliver(wanted.keep_rows(seasonal.lazy(), file).collect(), output)
