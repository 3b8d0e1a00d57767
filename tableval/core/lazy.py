"""A package's public names, imported on first use, so that a short command loads only what it needs."""

import ast
import functools
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package that imports its names under `if TYPE_CHECKING:`."""
    module = sys.modules[package]

    def get(name: str) -> Any:
        home = _homes(package).get(name) if name in module.__all__ else None
        if home and home != package:
            setattr(module, name, getattr(import_module(home), name))
            return getattr(module, name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: list(module.__all__)


@functools.cache
def _homes(package: str) -> dict[str, str]:
    """The module of each name, read from the same lines that type checkers read."""
    nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[package])))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}
