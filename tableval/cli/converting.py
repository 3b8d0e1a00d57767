"""The command that turns any readable file into a tidy table."""

from pathlib import Path
from typing import Annotated

import typer

from tableval.cli.command import Given, command
from tableval.cli.console import TABLE_SUFFIXES, check_output, deliver
from tableval.cli.flags import HINTS
from tableval.io import read_table


@command("variables", "bbox", "years", "assign", *HINTS)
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
    """
    check_output(output, TABLE_SUFFIXES, [file])
    deliver(read_table(file, **given), output)
