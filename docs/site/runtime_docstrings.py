"""Show the docstrings that `help()` shows. Shared arguments are added on import, so the source alone lacks them."""

import inspect
from typing import Any

import griffe

import tableval


class RuntimeDocstrings(griffe.Extension):
    def __init__(self) -> None:
        public = (getattr(tableval, name) for name in tableval.__all__)
        self.docstrings = {
            f"{function.__module__}.{function.__name__}": inspect.getdoc(function)
            for function in public
            if inspect.isfunction(function)
        }

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and (docstring := self.docstrings.get(func.path)):
            func.docstring.value = docstring
