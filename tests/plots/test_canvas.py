"""A picture at another size, in another font size and in another language."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from plotnine import element_text, theme, theme_bw
from plots.drawn import Drawn

import tableval as tv

WMO = tv.datasets.wmo_example()
# The curve of these forecasts runs through the top left corner, where the note would stand.
BACKWARDS = pl.DataFrame({"probability": [0.05] * 10 + [0.3] * 10 + [0.9] * 10, "obs": [1] * 18 + [0] * 12})
COLUMN = theme(figure_size=(3.35, 3.8))


@pytest.mark.parametrize("look", [COLUMN, COLUMN + theme(text=element_text(size=8)), theme_bw(9) + COLUMN])
@pytest.mark.parametrize(
    ("function", "table", "arguments"),
    [(tv.rel_diag, BACKWARDS, {}), (tv.roc_curve, WMO, {"label_thresholds": True}), (tv.profit_graph, WMO, {})],
)
def test_in_a_journals_column_no_label_covers_a_curve_or_leaves_the_figure(function, table, arguments, look):
    figure = (function(table, **arguments) + look + theme(dpi=100)).draw()
    FigureCanvasAgg(figure).draw()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.texts if label.get_visible()]
        paths = [axes.transData.transform_path(line.get_path()) for line in axes.lines]
        assert boxes and paths
        assert not any(path.intersects_bbox(box, filled=False) for path in paths for box in boxes)
    for label in figure.texts:
        box = label.get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), label


def test_notes_follow_the_font_size():
    plot = tv.rel_diag(BACKWARDS)
    small, large = (Drawn(plot + theme(text=element_text(size=size))).panels[0].texts[0] for size in (6, 12))
    assert large.get_fontsize() == pytest.approx(2 * small.get_fontsize())


def test_a_picture_keeps_the_language_in_which_it_was_made():
    english = tv.roc_curve(BACKWARDS)
    with tv.in_language("fr"):
        french = tv.roc_curve(BACKWARDS)
        inside = Drawn(french).texts
        assert {"ROC curve", "0.25"} <= set(Drawn(english).texts)
    assert {"Courbe ROC", "0,25"} <= set(inside) and Drawn(french).texts == inside
    assert "0,25" in Drawn(french + theme_bw()).texts
    assert tv.roc_curve(BACKWARDS).labels.title == "ROC curve"


def test_saving_from_threads_leaves_the_settings_of_matplotlib():
    plots = [tv.roc_curve(BACKWARDS) + theme(text=element_text(size=size)) for size in (7, 8, 9, 10)]
    with mpl.rc_context({"font.size": 21}), ThreadPoolExecutor(4) as threads:
        before = dict(mpl.rcParams)
        list(threads.map(lambda plot: plot.save(io.BytesIO(), dpi=20), plots))
        assert dict(mpl.rcParams) == before


def test_saving_chooses_no_backend(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    code = (
        "import io, matplotlib, tableval as tv; before = dict(dict.items(matplotlib.rcParams));"
        "tv.roc_curve(tv.datasets.finley()).save(io.BytesIO(), dpi=20);"
        "assert dict(dict.items(matplotlib.rcParams)) == before"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_pictures_can_be_put_side_by_side():
    figure = (tv.roc_curve(BACKWARDS) | tv.rel_diag(BACKWARDS) + theme(dpi=30)).draw()
    assert {"ROC curve", "Reliability diagram"} <= {label.get_text() for label in figure.findobj(Text)}
