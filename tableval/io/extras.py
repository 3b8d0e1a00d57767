"""The libraries that only some formats need."""

from importlib import import_module
from pathlib import Path

from tableval.core.errors import TablevalError


def require_extra(library: str, format_name: str, path: Path) -> None:
    try:
        import_module(library)
    except ImportError as error:
        raise TablevalError(
            f'{path} is {format_name}, which needs the library {library}. Install it with: pip install "tableval[all]"'
        ) from error
