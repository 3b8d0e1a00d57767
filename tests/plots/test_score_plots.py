"""plot_scores and scorecard, on tables written out here and on forecasts."""

import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from plots.drawn import Drawn

import tableval as tv

BLUE, PALE_BLUE, GREY, PALE_ORANGE, ORANGE = "#0072b2", "#c4dfee", "#efefef", "#fbd9c0", "#d55e00"
INTERVALS = pl.DataFrame(
    {
        "month": [12, 3],
        "score": "rocs_above",
        "estimate": [0.7, 0.45],
        "lower": [0.6, 0.3],
        "upper": [0.8, 0.55],
        "p_value": [0.01, 0.7],
        "significant": [True, False],
        "n": 30,
    }
)
OWN = tv.datasets.nino3().select("year", below="L", normal="N", above="E", terc_cat="obs")
OWN = OWN.with_columns(pl.col("terc_cat").replace_strict({"L": -1, "N": 0, "E": 1}))
SYSTEMS = pl.concat(
    [OWN.with_columns(system=pl.lit("own")), OWN.with_columns(below="above", above="below", system=pl.lit("swapped"))]
)
both_plots = pytest.mark.parametrize("plot", [tv.plot_scores, tv.scorecard])


def cells(drawn):
    """Each cell's text and colour, row by row."""
    places = {tuple(np.round(text.get_position())): text.get_text() for text in drawn.panels[0].texts}
    ordered = sorted(places, key=lambda place: (-place[1], place[0]))
    return [(places[at], next(fill for path, fill in drawn.areas() if path.contains_point(at))) for at in ordered]


def test_points_intervals_and_no_skill_line_by_month():
    drawn = Drawn(tv.plot_scores(INTERVALS))
    assert drawn.ticks("x") == ["Mar", "Dec"] and drawn.strips == ["ROC area (above normal)"]
    assert_allclose(drawn.points(), [(1, 0.7), (0, 0.45)])
    assert drawn.point_fills() == [BLUE, "#ffffff"]
    assert_allclose(drawn.segments()[1:], [[(1, 0.6), (1, 0.8)], [(0, 0.3), (0, 0.55)]])
    assert drawn.has_line(0, 0.5)


def test_names_run_down_the_side_beside_their_own_values():
    table = pl.DataFrame({"country": ["Uganda", "$5 to $10", "Kenya"], "igs": [1.0, math.inf, 2.0], "n": 9})
    drawn = Drawn(tv.plot_scores(table))
    names = dict(zip(drawn.panels[0].get_yticks(), drawn.ticks("y"), strict=True))
    assert {names[y]: x for x, y in drawn.points()} == {"Uganda": 1, "Kenya": 2}
    assert [names[max(names)], *drawn.notes()] == [r"\$5 to \$10", "∞"]
    assert "Lower is better." in drawn.texts


def test_scorecard_colours_follow_each_scores_direction():
    table = pl.DataFrame(
        [("mbs", 0.1, True), ("rps", 0.1, True), ("crps", -0.1, False), ("rocs_above", -0.1, False),
         ("hs_min", -0.1, True), ("bias", 0.1, True), ("rpss", 0.0, False), ("pcc", None, None),
         ("igs", math.inf, None)],
        schema=["score", "difference", "significant"],
        orient="row",
    ).select(pl.lit("B").alias("system"), pl.all())  # fmt: skip
    drawn = Drawn(tv.scorecard(table, baseline="A"))
    assert cells(drawn) == [
        ("+0.100*", BLUE),
        ("+0.100*", ORANGE),
        ("−0.100", PALE_BLUE),
        ("−0.100", PALE_ORANGE),
        ("−0.100*", BLUE),
        ("+0.100*", GREY),
        ("0.00", GREY),
        ("–", GREY),
        ("+∞", PALE_ORANGE),
    ]
    assert any("minus that of A" in text for text in drawn.texts)


def test_scorecard_of_estimates_is_judged_against_no_skill():
    drawn = Drawn(tv.scorecard(INTERVALS))
    assert drawn.ticks("y") == ["March", "December"]
    assert cells(drawn) == [("0.450", PALE_ORANGE), ("0.700*", BLUE)]


def test_a_wide_table_gives_the_published_values_without_the_references():
    drawn = Drawn(tv.scorecard(tv.evaluate(tv.datasets.wmo_example(), ["rpss", "rocs"]), ["rpss", "rocs_above"]))
    assert cells(drawn) == [("0.215", PALE_BLUE), ("0.792", PALE_BLUE)]
    assert list(tv.plot_scores(tv.rpss(tv.datasets.wmo_example())).data["score"]) == ["rps", "rpss"]


@both_plots
def test_forecasts_are_resampled_with_the_systems_kept_apart(plot):
    drawn = plot(SYSTEMS, "rps", normalize=True, n_resamples=50, seed=3)
    table = tv.bootstrap(SYSTEMS, "rps", by="system", normalize=True, n_resamples=50, seed=3)
    assert_allclose(drawn.data[["value", "lower", "upper"]], table.select("estimate", "lower", "upper"))
    assert Drawn(drawn).ticks("y") == ["own", "swapped"]


@both_plots
def test_a_baseline_makes_it_a_comparison(plot):
    drawn = plot(SYSTEMS.rename({"system": "centre"}), "rps", between="centre", baseline="own", n_resamples=50)
    own, swapped = tv.rps(SYSTEMS, by="system")["rps"]
    assert_allclose(drawn.data["value"], [swapped - own])
    assert any("minus that of own" in text for text in Drawn(drawn).texts)


@both_plots
def test_a_comparison_survives_csv(plot, tmp_path):
    table = tv.compare(SYSTEMS, ["mbs", "igs"], baseline="own", n_resamples=50)
    tv.write_table(table, tmp_path / "scores.csv")
    assert plot(tmp_path / "scores.csv").data.equals(plot(table).data)


def test_systems_get_colours_in_one_plot_and_panels_in_the_other():
    table = INTERVALS.join(pl.DataFrame({"system": ["$a$", "b"]}), how="cross")
    points = Drawn(tv.plot_scores(table))
    assert len(points.panels) == 1 and len(np.unique(points.points()[:, 0])) == 4 and r"\$a\$" in points.texts
    assert Drawn(tv.scorecard(table)).strips == [r"\$a\$", "b"]
    assert Drawn(tv.plot_scores(table, along="system")).strips == [
        f"{m}: ROC area (above normal)" for m in ("March", "December")
    ]


@both_plots
def test_scores_that_are_all_undefined_still_draw(plot):
    assert len(Drawn(plot(pl.DataFrame({"station": ["a", "b"], "crps": [None, None], "n": 1}))).panels) == 1


@both_plots
@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (OWN, {}, "holds no scores"),
        (OWN, {"scores": "mbz"}, "no score 'mbz'"),
        (INTERVALS, {"scores": "mbs"}, "has no score 'mbs'.*'rocs_above'"),
        (INTERVALS, {"baseline": "own"}, "baseline= can no longer be applied"),
        (INTERVALS.drop("month"), {}, "several rows for score='rocs_above'"),
        (pl.DataFrame({"station": range(500), "mbs": 0.1}), {}, "500 groups.*plot_map"),
    ],
)
def test_bad_input_is_explained(plot, table, arguments, message):
    with pytest.raises(tv.TablevalError, match=message):
        plot(table, **arguments)
