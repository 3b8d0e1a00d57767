import io
import warnings

import polars as pl
import pytest
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

import tableval as tv


def warnings_of_saving(*regions):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tv.plot_scores(pl.DataFrame({"region": regions, "rpss": 0.1}), "rpss").save(io.BytesIO(), dpi=30)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("label", ["ትግራይ", "เชียงใหม่", "الخرطوم", "ঢাকা"])
def test_an_installed_font_is_found(label):
    if not any(
        FT2Font(path).get_char_index(ord(label[0])) for path in font_manager.findSystemFonts() if "Emoji" not in path
    ):
        pytest.skip("no installed font has this script")
    assert warnings_of_saving(label, "Afar") == []


def test_one_warning_if_no_font_has_the_letters():
    (message,) = warnings_of_saving("\U0010fff0\U0010fff1", "\U0010fff2")
    assert "No installed font" in message


def test_latin_labels_start_no_search(monkeypatch):
    monkeypatch.delattr("tableval.plots.fonts._families_for")
    assert warnings_of_saving("Côte d'Ivoire", "Ségou") == []
