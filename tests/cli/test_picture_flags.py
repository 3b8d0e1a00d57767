"""The flags that change the look of a picture."""

import matplotlib as mpl
import pytest
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app


def drawn(tmp_path, name, table, *flags):
    """The picture as SVG, in which words stay words."""
    table.write_parquet(tmp_path / "table.parquet")
    with mpl.rc_context({"svg.fonttype": "none"}):
        words = ["plot", name, str(tmp_path / "table.parquet"), *flags, "-o", str(tmp_path / "picture.svg")]
        result = CliRunner().invoke(app, words)
    assert result.exit_code == 0, result.output
    return (tmp_path / "picture.svg").read_text(encoding="utf-8")


def test_an_overlay_in_french_and_in_given_colours(tmp_path):
    flags = ["--overlay", "category", "--language", "fr", "--palette", "#aa0011,grey,#1100aa"]
    picture = drawn(tmp_path, "roc_curve", tv.datasets.wmo_example(), *flags)
    assert all(part in picture for part in ("Courbe ROC", "aire 0,79", "#aa0011", "#1100aa"))


@pytest.mark.parametrize("flags", [[], ["--language", "es"]])
def test_a_caption(tmp_path, flags):
    outlook = tv.datasets.synthetic_hindcast().filter(year=1997, month=10)
    assert "A synthetic outlook" in drawn(tmp_path, "tfc_plot", outlook, "--caption", "A synthetic outlook", *flags)
