"""Which doubts the page tells, and that all its words go through the language."""

import gettext
import re

import polars as pl
import pytest
from report.cases import ensembles, outlooks

from tableval.core.language import Language, Text
from tableval.core.log import Caution
from tableval.engine.checks import UnitsDiffer
from tableval.inference.pairing import UnpairedCases
from tableval.model.missing import MissingCode
from tableval.report import writing
from tableval.report.page import without_repeats


@pytest.mark.parametrize("systems", [("SEAS5", "SEAS6"), (5, 51)])
def test_each_system_in_the_wrong_units_is_warned_of_once(sketch, systems):
    table = ensembles(places=2, members=3).with_columns(pl.col("pred") / 30)
    page = sketch(table.join(pl.DataFrame({"system": systems}), how="cross"))
    for told in (page.text("method"), " ".join(page.warnings)):
        assert re.findall(r"The forecasts of system=(\S+) average", told) == [repr(system) for system in systems]


def test_only_counts_and_means_make_no_new_doubt():
    lacking = Text("{count:cases} lack a year.")
    distinct = [
        Caution(lacking, count=30),
        UnitsDiffer({"system": "A"}, 3.3, 100.0),
        *(MissingCode("obs", code, dropped=False) for code in (-999.0, -99.0)),
        *(UnpairedCases(0, lead, 12, True) for lead in (1, 2)),
    ]
    repeats = [Caution(lacking, count=4), UnitsDiffer({"system": "A"}, 3.1, 98.0), UnpairedCases(0, 2, 7, True)]
    assert without_repeats([*distinct, *repeats]) == distinct


def test_a_system_without_cases_is_named(sketch):
    table = outlooks(places=2)
    empty = table.with_columns(terc_cat=pl.lit(None, pl.Int64), lead_time=2)
    page = sketch(pl.concat([table.with_columns(lead_time=1), empty]), by=[])
    assert "The report leaves out lead 2, for which no case" in page.text("method")


def test_a_baseline_is_named_as_in_compare(sketch):
    table = outlooks(places=2).join(pl.DataFrame({"system": [0.5, 1.0]}), how="cross")
    assert "system 0.5 did not clearly differ from system 1." in sketch(table, by=[], baseline="1").text("verdict")


class Cyrillic(gettext.NullTranslations):
    """Replaces every letter outside the fields."""

    def gettext(self, message):
        return re.sub(r"(\{.*?\})|[A-Za-z]", lambda found: found[1] or "ж", message)

    def ngettext(self, singular, plural, count):
        return self.gettext(singular if count == 1 else plural)


@pytest.mark.parametrize("table", [outlooks(places=2, shift=0.5), outlooks(years=1), ensembles(places=2, bias=1.0)])
def test_no_word_bypasses_the_language(sketch, monkeypatch, table):
    monkeypatch.setattr(writing, "load_language", lambda name: Language(Cyrillic()))
    page = sketch(table.with_columns(pl.col("station").rank("dense")), command="-")
    for section in re.findall('<section id="(.*?)"', page.source):
        assert re.findall("[A-Za-z]+", page.text(section)) == []
