import numpy as np
import polars as pl
import pytest
import shapely
from matplotlib.colors import to_rgb
from plots.drawn import Drawn
from shapely import box

import tableval as tv
from tableval.plots.scales import UNDEFINED

SHAPES = {
    "Ring": box(0, 0, 6, 6).difference(box(2, 2, 4, 4)),
    "Isles": box(7, 0, 9, 2).union(box(7, 4, 9, 6)),
    "East": box(10, 0, 14, 6),
}
REGIONS = pl.DataFrame({"name": list(SHAPES), "code": ["01", "02", "03"], "geometry": [s.wkb for s in SHAPES.values()]})
SCORES = pl.DataFrame({"region": ["Ring", "Isles"], "rpss": [0.5, -0.5], "n": 30})


def seen(drawn, lon, lat, panel=0):
    """The colour of the pixel at a place, in a word."""
    pixels = np.asarray(drawn.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    x, y = drawn.panels[panel].transData.transform((lon, lat)).astype(int)
    red, _, blue = pixel = pixels[y, x]
    if abs(red - blue) > 0.2:
        return "red" if red > blue else "blue"
    return "blank" if pixel.min() > max(to_rgb(UNDEFINED)) + 0.2 else "hatched"


def draw(table, **arguments):
    return Drawn(tv.plot_map(table, "rpss", **{"regions": REGIONS, "boundaries": False} | arguments))


def dots(plot):
    layers = [layer.geom.data for layer in plot.layers if type(layer.geom).__name__ == "geom_point"]
    return [tuple(point) for data in layers for point in data[["lon", "lat"]].to_numpy()]


def test_holes_stay_empty_parts_are_filled_and_a_region_without_a_row_is_hatched():
    drawn = draw(SCORES)
    places = [(1, 3), (3, 3), (8, 1), (8, 5), (8, 3), (12, 3)]
    assert [seen(drawn, *place) for place in places] == ["blue", "blank", "red", "red", "blank", "hatched"]
    assert "no value" in drawn.texts


def test_each_panel_has_its_own_values_and_gaps():
    drawn = draw(SCORES.with_columns(month=pl.Series([10, 11])))
    assert [[seen(drawn, x, 1, panel) for x in (1, 8)] for panel in (0, 1)] == [["blue", "hatched"], ["hatched", "red"]]


def test_the_attribute_is_found_by_the_names_even_if_a_file_made_numbers_of_them():
    assert seen(draw(SCORES.with_columns(region=pl.Series([3, 1]))), 12, 3) == "blue"


def test_dots_lie_inside_the_significant_regions():
    tests = SCORES.select("region", z=3.0, significant=pl.col("rpss") > 0).reverse()
    for plot in (
        tv.plot_map(SCORES, "rpss", regions=REGIONS, dots=tests),
        tv.plot_map(SCORES.join(tests.drop("z"), "region"), "rpss", regions=REGIONS),
    ):
        (dot,) = dots(plot)
        assert shapely.contains_xy(SHAPES["Ring"], *dot)


def test_names_without_a_shape_are_named_and_the_places_outside_are_not():
    table = pl.concat([SCORES, SCORES.with_columns(region=pl.Series(["Atlantis", None]))])
    with pytest.warns(tv.TablevalWarning, match="1 name in 'region' matches no shape.*Atlantis"):
        tv.plot_map(table, "rpss", regions=REGIONS)


def test_countries_by_any_spelling_stay_together_across_the_date_line():
    drawn = draw(SCORES.select("rpss", "n", country=pl.Series(["new zealand", "FJ"])), regions=None)
    west, east = drawn.panels[0].get_xlim()
    assert east - west < 30 and seen(drawn, 170, -45) == "blue"


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (SCORES, {}, "needs the regions' shapes"),
        (SCORES, {"regions": REGIONS, "region_name": "code"}, "No name in 'region' matches"),
        (SCORES.with_columns(region=pl.lit("Ring")), {"regions": REGIONS}, "several for region"),
        (SCORES, {"regions": REGIONS, "dots": SCORES.select(significant=True)}, "no row for each place"),
    ],
)
def test_what_cannot_be_mapped(table, arguments, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.plot_map(table, "rpss", **arguments)
