"""The command that starts a catalogue for another language, or brings one up to date."""

from pathlib import Path
from typing import Annotated

import typer

from tableval.cli.command import command
from tableval.cli.console import note
from tableval.cli.flags import FlagValues
from tableval.core.catalogues import catalogue_to_edit
from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Step
from tableval.io.disk import replacing

_WROTE_CATALOGUE = Text("Wrote {path}. Of its {total:,} messages, {lacking:,} are still to be translated.")


@command()
def catalogue(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .po file named after its language, or a .pot.")],
    *,
    flags: FlagValues,
) -> None:
    """Write the messages of the web pages to a file, for you to translate.

    If the file exists, it keeps its translations.

    \b
    Examples:
      tableval catalogue sw.po
      tableval report forecast.nc --obs rain.nc --language sw.po
    """
    from tableval.report.locales.messages import as_po, untranslated, updated

    if file.suffix.casefold() not in (".po", ".pot"):
        raise TablevalError(f"Cannot write the catalogue to {file}: end its name in .po, as in sw.po for Swahili.")
    messages = updated(catalogue_to_edit(file.expanduser()))
    with replacing(file) as temporary:
        temporary.write_bytes(as_po(messages))
    note(Step(_WROTE_CATALOGUE, path=file, lacking=len(untranslated(messages)), total=len(messages)))
