"""What each plot must declare: its arguments in its docstring, and the table that it draws."""

import inspect
import re

import pytest

from tableval import plots
from tableval.plots.diagrams import tables


@pytest.mark.parametrize("name", plots.__all__)
def test_the_docstring_explains_each_argument_and_the_result(name):
    function = getattr(plots, name)
    arguments, _ = function.__doc__.split("Args:\n")[1].split("Returns:\n")
    assert re.findall(r"(?m)^ {4}\**(\w+): ", arguments) == list(inspect.signature(function).parameters)


def test_every_drawn_table_is_listed():
    declared = [value for value in vars(tables).values() if isinstance(value, tables.DrawnTable)]
    assert declared == list(tables.DRAWN_TABLES)
