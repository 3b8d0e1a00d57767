from itertools import combinations

import matplotlib.pyplot as plt
import polars as pl
import pytest
import shapely
from matplotlib.patches import PathPatch, Rectangle
from zone_samples import CLASSES, history, zones

import tableval as tv


def drawn(outlook, **arguments):
    figure = tv.tfc_plot(outlook, boundaries=False, **arguments).draw()
    figure.canvas.draw()
    plt.close(figure)
    return figure.axes


def stacks(panel):
    """Each stack's name and numbers, from the top of the page down, and the place of its middle box."""
    texts = list(panel.texts)
    for start in range(0, len(texts), 4):
        own = sorted(texts[start : start + 4], key=lambda text: -text.get_window_extent().y0)
        middle = own[2].get_transform().transform(own[2].get_position())
        yield [text.get_text() for text in own], panel.transData.inverted().transform(middle)


def test_each_zone_holds_its_probabilities_with_above_at_the_top():
    boxes = (30, 0, 35, 8), (35, 0, 40, 8), (40, 0, 42, 8)
    outlook = zones(*boxes, name=["West", "East", "Desert"], code=[1, 2, None])
    (panel,) = drawn(outlook, f="code", classes=CLASSES)
    found = {tuple(words): shapely.Point(place) for words, place in stacks(panel)}
    assert len(found) == 2
    assert found["West", "20", "35", "45"].within(shapely.box(*boxes[0]))
    assert found["East", "25", "40", "35"].within(shapely.box(*boxes[1]))
    (striped,) = (own for own in panel.get_children() if isinstance(own, PathPatch) and own.get_hatch())
    assert tuple(striped.get_path().get_extents().extents) == boxes[1]


def test_zones_have_the_colours_that_cells_would_have():
    shares = {"below": [45, 35, 10], "normal": [35, 40, 20], "above": [20, 25, 70]}
    outlook = zones((30, 0, 35, 8), (35, 0, 40, 8), (40, 0, 45, 8), **shares)
    cells = pl.DataFrame({"lon": [30, 35, 40], "lat": 0, **shares})
    assert list(tv.tfc_plot(outlook).data.sort_values("lon")["line"]) == list(tv.tfc_plot(cells).data["line"])


def test_small_zones_get_stacks_that_hide_nothing_and_large_parts_get_their_own():
    islands = [(37 + step, 4, 37.1 + step, 4.1) for step in (0, 0.2, 0.4)]
    outlook = zones((20, 0, 30, 10), (45, 0, 55, 10), *islands, name=["Main", "Main", "A", "B", "C"], code=1)
    (panel,) = drawn(outlook, f="code", classes=CLASSES)
    assert sorted(words[0] for words, _ in stacks(panel)) == ["A", "B", "C", "Main", "Main"]
    boxes = [shapely.box(*own.get_window_extent().extents) for own in panel.patches if isinstance(own, Rectangle)]
    assert len(boxes) == 15
    assert all(one.intersection(other).area < 1 for one, other in combinations(boxes, 2))
    assert not any(shapely.Point(panel.transData.transform(own[:2])).within(box) for own in islands for box in boxes)


def test_a_history_has_a_panel_for_each_season():
    outlook = history().filter(pl.col("year") < 2003)
    panels = drawn(outlook, f="code", classes=CLASSES)
    expected = [
        sorted((name, str(CLASSES[code][0])) for name, code in own["name", "code"].rows())
        for own in outlook.partition_by("year")
    ]
    assert [sorted((words[0], words[3]) for words, _ in stacks(panel)) for panel in panels] == expected


def test_classes_need_polygons():
    with pytest.raises(tv.TablevalError, match="no polygons"):
        tv.tfc_plot(pl.DataFrame({"lon": [1], "lat": [1], "code": [1]}), f="code", classes=CLASSES)
