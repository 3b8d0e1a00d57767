"""Tables to files."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import PathLike, Table
from tableval.core.public import public
from tableval.io.disk import replacing
from tableval.io.opening import as_frame
from tableval.io.registry import writers
from tableval.model.columns import SHARED_ARGUMENTS
from tableval.model.job import Job


def writable_suffixes() -> tuple[str, ...]:
    return tuple(writers())


@public(SHARED_ARGUMENTS)
def write_table(df: Table, path: PathLike) -> None:
    """Write a table to a file.

    A failure leaves no partial file, and leaves an existing file as it was. Parquet keeps every type. In CSV, text
    that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off again.

    A job from `align(lazy=True)` goes to parquet and CSV a tile at a time, so it may be of any size. Its rows then
    stand in the order of the tiles. For NetCDF it must fit in memory.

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
    write_rows(df, path)


def write_rows(df: Table, path: PathLike) -> int:
    """As `write_table`, and tell how many rows there were."""
    if (format_ := writers().get(Path(path).suffix.casefold())) is None:
        raise TablevalError(
            f"Cannot write {path}: end its name in one of {show_list(writable_suffixes())}. Excel opens '.csv'."
        )
    heights = []

    def counted(job: Job) -> Iterator[pl.DataFrame]:
        for batch in job.row_batches():
            heights.append(batch.height)
            yield batch

    with replacing(path) as temporary:
        try:
            if isinstance(df, Job) and format_.write_batches:
                format_.write_batches(counted(df), temporary)
                return sum(heights)
            assert format_.write is not None
            format_.write(frame := as_frame(df), temporary)
            return frame.height
        except pl.exceptions.PolarsError as error:
            raise TablevalError(f"Cannot write {path}: {str(error).splitlines()[0]}") from error
