"""Show the docstrings that `help()` shows. Shared arguments are added on import, so the source alone lacks them."""

import inspect
import re
from typing import Any

import griffe

import tableval


class RuntimeDocstrings(griffe.Extension):
    def __init__(self) -> None:
        public = (getattr(module, name) for module in (tableval, tableval.datasets) for name in module.__all__)
        self.docstrings = {
            f"{function.__module__}.{function.__name__}": inspect.getdoc(function)
            for function in public
            if inspect.isfunction(function)
        }

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and (docstring := self.docstrings.get(func.path)):
            # Outside an Examples section, Markdown would take >>> for a quotation.
            func.docstring.value = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", docstring)
