import os

import pytest

import tableval

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _name_for_doctests(doctest_namespace):
    doctest_namespace["tv"] = tableval
