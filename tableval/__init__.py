"""Verification of seasonal forecasts: tables in, scores, diagrams and maps out."""

from importlib import import_module
from typing import Any

from tableval._version import __version__
from tableval.core import frames
from tableval.core.columns import dimvars
from tableval.core.errors import TablevalError, TablevalWarning

__all__ = ["TablevalError", "TablevalWarning", "__version__", "dimvars"]

frames.set_path_opener(lambda path: import_module("tableval.io").scan_table(path))


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("tableval.datasets")
    for package in ("io", "prepare", "scores", "diagnostics", "inference", "plots", "report"):
        if not name.startswith("_") and hasattr(module := import_module(f"tableval.{package}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'tableval' has no attribute {name!r}")
