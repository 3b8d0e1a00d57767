"""Heatmaps of made-up scores."""

import polars as pl
import pytest

import tableval as tv

SCORES = pl.DataFrame(
    {"season": ["OND", "DJF", "MAM"] * 2, "lead_time": [10, 10, 10, 2, 2, 2], "rpss": [-0.4, 0, None, 0.5, 0.2, 0.1]}
)


def cells(plot):
    return pl.from_pandas(plot.data).sort("panel", "y", "x")


def test_seasons_and_leads_stand_in_their_order_with_their_values(tmp_path):
    plot = tv.plot_heatmap(SCORES, "rpss")
    assert cells(plot)["text"].to_list() == ["0.10", "0.50", "0.20", "–", "−0.40", "0.00"]
    assert plot.scales.get_scales("x").labels == ["MAM", "OND", "DJF"]
    plot.save(tmp_path / "heatmap.png", dpi=30)


def test_tests_are_matched_by_their_groups_and_not_by_their_order():
    tests = SCORES.select("season", "lead_time", z=0.0, significant=pl.col("rpss") > 0.15).reverse()
    assert cells(tv.plot_heatmap(SCORES, "rpss", dots=tests)).filter("marked")["text"].to_list() == ["0.50*", "0.20*"]
    with pytest.raises(tv.TablevalError, match="no row for each 'lead_time'"):
        tv.plot_heatmap(SCORES, "rpss", dots=tests.filter(lead_time=2).drop("lead_time"))


def test_a_table_from_bootstrap_gets_a_panel_for_each_region():
    long = SCORES.select("season", "lead_time", score=pl.lit("rpss"), estimate="rpss", significant=True)
    drawn = cells(tv.plot_heatmap(pl.DataFrame({"region": ["a", "b"]}).join(long, how="cross"), "rpss"))
    assert drawn["panel"].n_unique() == 2 and drawn["marked"].all()


def test_two_values_for_a_cell_are_refused():
    with pytest.raises(tv.TablevalError, match="several rows"):
        tv.plot_heatmap(SCORES.vstack(SCORES), "rpss")
