"""Several curves in one panel, and the user's own colours."""

import polars as pl
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from plots.drawn import Drawn

import tableval as tv

WMO = tv.datasets.wmo_example()
# With "a", the event follows 1 of four forecasts of 0.2, and 3 of four of 0.8. With "b" it is the other way round.
OUTCOMES = [1, 0, 0, 0, 1, 1, 1, 0]
SYSTEMS = pl.DataFrame(
    {"system": ["a"] * 8 + ["b"] * 8, "probability": ([0.2] * 4 + [0.8] * 4) * 2, "obs": OUTCOMES + OUTCOMES[::-1]}
).with_columns(year=pl.int_range(16) % 8)


def colours(drawn):
    return [to_hex(line.get_color()) for panel in drawn.panels for line in panel.lines]


@pytest.mark.parametrize("table", [SYSTEMS, tv.reliability_table(SYSTEMS, by="system")])
def test_each_system_has_its_curve_and_its_slope(table):
    drawn = Drawn(tv.rel_diag(table, overlay="system", palette=["red", "#0000ff"]))
    assert len(drawn.panels) == 1 and colours(drawn) == ["#ff0000", "#0000ff"]
    assert_allclose(drawn.curves(), [[(0.2, 0.25), (0.8, 0.75)], [(0.2, 0.75), (0.8, 0.25)]])
    assert {"a: slope 0.83", "b: slope −0.83"} <= set(drawn.texts)


def test_overlaid_categories_have_the_published_areas():
    drawn = Drawn(tv.roc_curve(WMO, overlay="category", palette="red, lime, blue"))
    assert len(drawn.panels) == 1 and colours(drawn)[:3] == ["#ff0000", "#00ff00", "#0000ff"]
    assert {"below normal: area 1.00", "near normal: area 0.50", "above normal: area 0.79"} <= set(drawn.texts)


def test_each_of_several_panels_lists_its_own_results():
    table = pl.concat([SYSTEMS.with_columns(month=1), SYSTEMS.filter(system="b").with_columns(month=2)])
    drawn = Drawn(tv.roc_curve(table, by="month", overlay="system"))
    assert drawn.strips == ["January", "February"] and [len(drawn.curves(panel)) for panel in (0, 1)] == [2, 1]
    assert (drawn.notes(0), drawn.notes(1)) == (["area\na: 0.75\nb: 0.25"], ["area\nb: 0.25"])
    assert colours(drawn)[1] == colours(drawn)[2]


def test_numbered_categories_are_named_and_in_order():
    table = tv.reliability_table(SYSTEMS.filter(system="a"))
    table = pl.concat(table.select(pl.lit(name).alias("category"), pl.all()) for name in ("p_1", "p_10", "p_2"))
    assert Drawn(tv.rel_diag(table)).strips == ["category 1 (lowest)", "category 2", "category 10"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"overlay": "sytem"}, "overlay.*'system'"),
        ({"overlay": "row"}, "16 curves"),
        ({"overlay": "system", "palette": ["red"]}, "1 of the 2 colours"),
        ({"palette": ["red", "blu"]}, "'blu' is not known"),
        ({"palette": "rainfal"}, "Did you mean 'rainfall'"),
        ({"palette": []}, "empty"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.rel_diag(SYSTEMS.with_row_index("row"), **arguments)
