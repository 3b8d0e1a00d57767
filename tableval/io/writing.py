"""Tables to files."""

from pathlib import Path

import polars as pl

from tableval.core.docstrings import explained
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import PathLike, Table
from tableval.io.atomic import replacing
from tableval.io.opening import as_frame
from tableval.io.registry import writers
from tableval.schema.glossary import SHARED_ARGUMENTS


def writable_suffixes() -> tuple[str, ...]:
    return tuple(writers())


@explained(SHARED_ARGUMENTS)
def write_table(df: Table, path: PathLike) -> None:
    """Write a table to a file.

    A failure leaves no partial file, and leaves an existing file as it was. Parquet keeps every type. In CSV, text
    that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off again.

    Args:
        path: The file to write. Its suffix chooses the format, such as `.parquet`, `.csv` or `.nc`. For Excel,
            write `.csv`.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_table(pl.DataFrame({"year": [2020], "rain": [81.5]}), path := Path(folder, "rain.csv"))
        ...     path.read_text().splitlines()
        ['year,rain', '2020,81.5']
    """
    if (write := writers().get(Path(path).suffix.casefold())) is None:
        raise TablevalError(
            f"Cannot write {path}: end its name in one of {show_list(writable_suffixes())}. Excel opens '.csv'."
        )
    frame = as_frame(df)
    with replacing(path) as temporary:
        try:
            write(frame, temporary)
        except pl.exceptions.PolarsError as error:
            raise TablevalError(f"Cannot write {path}: {str(error).splitlines()[0]}") from error
