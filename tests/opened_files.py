"""Files as the readers leave them, before they become rows."""

from tableval.io.tables import _as_one, open_files


def open_source(path, **reading):
    """One cube where the files allow it, and otherwise rows."""
    return _as_one(open_files(path, **reading))
