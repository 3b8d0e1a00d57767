"""Each diagram draws the right numbers. The small cases are worked out by hand."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from plots.drawn import Drawn
from scipy import stats

import tableval as tv

# The event follows 1 of four forecasts of 0.2, and 3 of four of 0.8.
EVENT = pl.DataFrame({"probability": [0.2] * 4 + [0.8] * 4, "obs": [1, 0, 0, 0, 1, 1, 1, 0]})
WMO = tv.datasets.wmo_example()
COSTS = {"hit": -1, "miss": -3, "false_alarm": -1, "correct_negative": 0}


def test_rel_diag_draws_curve_usage_regression_diagonal_and_base_rate():
    drawn = Drawn(tv.rel_diag(EVENT))
    assert_allclose(drawn.curves()[0], [(0.2, 0.25), (0.8, 0.75)])
    assert_allclose(drawn.bars(), [(0.2, 0.5), (0.8, 0.5)])
    assert drawn.has_line(1, 0) and drawn.has_line(0, 0.5) and drawn.has_line(5 / 6, 1 / 12)
    assert drawn.notes() == ["slope 0.83\nn = 8"]


def test_isotonic_bins_are_level_steps_also_from_the_table():
    forecasts = pl.DataFrame({"probability": [0.1, 0.3, 0.5, 0.9], "obs": [0, 1, 0, 1]})
    table = tv.reliability_table(forecasts, bins="isotonic")
    assert table["isotonic"].all() and "isotonic" not in tv.reliability_table(forecasts).columns
    for plot in (tv.rel_diag(forecasts, bins="isotonic"), tv.rel_diag(table)):
        assert_allclose(np.unique(Drawn(plot).curves()[0], axis=0), [(0.1, 0), (0.3, 0.5), (0.5, 0.5), (0.9, 1)])


def test_attributes_diag_shades_where_resolution_exceeds_unreliability():
    drawn = Drawn(tv.attributes_diag(EVENT.head(5)))
    base, (area, _) = 0.4, drawn.areas()[0]
    for p, seen in np.random.default_rng(0).random((200, 2)):
        assert area.contains_point((p, seen)) == ((seen - base) ** 2 > (seen - p) ** 2)
    assert drawn.has_line(0.5, base / 2) and drawn.has_line(0, base)


def test_sharpness_diag_shows_single_probabilities_as_visible_bars():
    drawn = Drawn(tv.sharpness_diag(EVENT.head(5), bins="distinct"))
    assert_allclose(drawn.bars(), [(0.2, 0.8), (0.8, 0.2)])
    assert all(path.get_extents().width > 0.01 for path, _ in drawn.areas())


@pytest.mark.parametrize("at", [None, [0.5]])
def test_roc_curve_runs_from_corner_to_corner(at):
    drawn = Drawn(tv.roc_curve(EVENT, at=at))
    assert_allclose(drawn.curves()[0], [(0, 0), (0.25, 0.75), (1, 1)])
    assert drawn.notes() == ["area 0.75\nn = 8"]


def test_roc_curve_prints_the_published_areas_in_the_order_of_the_categories():
    drawn = Drawn(tv.roc_curve(tv.datasets.nino3(), f=["L", "N", "E"], categories=["L", "N", "E"]))
    assert drawn.strips == ["L", "N", "E", "all categories"]
    assert [drawn.notes(panel)[0][:9] for panel in range(3)] == ["area 0.57", "area 0.49", "area 0.85"]


def test_roc_curve_labels_thresholds():
    assert Drawn(tv.roc_curve(EVENT, label_thresholds=True)).notes()[:-1] == ["0.8", "0.2"]


def test_tampere_binormal_curve_has_the_known_area(reference_data):
    pairs = pl.read_csv(reference_data / "pairs/pop.csv", null_values="NA")
    pairs = pairs.select("obs", probability=pl.col("p24_cat1") + pl.col("p24_cat2"))
    empirical, fitted = Drawn(tv.roc_curve(pairs, threshold=0.2, method="binormal")).curves()
    assert np.trapezoid(*empirical.T[::-1]) == pytest.approx(0.8567202)
    assert np.trapezoid(*fitted.T[::-1]) == pytest.approx(0.853486, abs=1e-3)


def test_rol_curve_and_performance_diag_place_finleys_warnings():
    finley = tv.datasets.finley()
    rol = Drawn(tv.rol_curve(finley, f="forecast", at=[0.5]))
    assert_allclose(rol.points()[:2], [(23 / 2703, 28 / 100), (51 / 2803, 51 / 2803)])
    performance = Drawn(tv.performance_diag(finley, f="forecast", at=0.5))
    assert_allclose(performance.points()[0], (28 / 100, 28 / 51))
    for csi, (success, detection) in zip((0.2, 0.4, 0.6, 0.8), (c.T for c in performance.curves()), strict=True):
        misses, false_alarms = 1 / detection - 1, 1 / success - 1  # for one hit
        assert_allclose(1 / (1 + misses + false_alarms), csi)


def test_profit_graph_compounds_in_time_order_whatever_the_rows():
    drawn = Drawn(tv.profit_graph(WMO.reverse()))
    accumulated = np.cumprod(3 * np.array([0.45, 0.5, 0.35, 1 / 3, 0.35, 0.35, 0.45, 0.35])) - 1
    assert_allclose(drawn.curves()[0][:, 1], accumulated)
    assert drawn.ticks("x") == [str(year) for year in range(2001, 2009)]
    assert drawn.notes() == ["in all 2.32"]
    single = Drawn(tv.profit_graph(WMO, accumulative=False))
    assert_allclose(single.bars()[:, 1], np.diff(accumulated, prepend=0), atol=1e-12)


def test_profit_graph_has_a_log_axis_once_compounding_would_flatten_it():
    years = pl.DataFrame({"year": range(2001, 2013), "below": 2 / 3, "normal": 1 / 3, "above": 0.0})
    doubled = years.with_columns(station=pl.lit("doubled"), terc_cat=-1)
    ruined = years.with_columns(station=pl.lit("ruined"), terc_cat=1)
    drawn = Drawn(tv.profit_graph(pl.concat([doubled, ruined]), by="station"))
    assert_allclose(np.diff(drawn.curves()[0][:, 1]), np.log(2))
    assert drawn.ticks("y") == ["0", "10", "100", "1,000", "10,000"]
    assert drawn.notes(0) + drawn.notes(1) == ["in all 4,095", "in all −1.00"]
    assert len(drawn.curves(1)[0]) == 12 and "Accumulated profit (log scale)" in drawn.texts


def test_profit_graph_labels_each_panel_with_its_own_periods():
    drawn = Drawn(tv.profit_graph(WMO.with_columns(station=pl.Series(list("bbbaaaaa"))), by="station"))
    assert drawn.ticks("x", 0) == ["2004", "2005", "2006", "2007", "2008"]
    assert drawn.ticks("x", 1) == ["2001", "2002", "2003"]


def test_tendency_diag_pairs_the_bars_of_each_category():
    drawn = Drawn(tv.tendency_diag(WMO))
    assert drawn.ticks("x") == ["below normal", "near normal", "above normal"]
    assert_allclose(
        drawn.bars()[:, 1], [WMO["below"].mean(), 0.5, WMO["normal"].mean(), 0.25, WMO["above"].mean(), 0.25]
    )


def test_discrimination_histograms_and_boxes():
    assert_allclose(Drawn(tv.discrimination_diag(EVENT)).bars()[:, 1], [0.75, 0.25, 0.25, 0.75])
    boxes = Drawn(tv.discrimination_diag(EVENT, style="box"))
    assert_allclose(boxes.points(), [(0.35, 0), (0.65, 1)])
    medians = [line[0, 0] for line in boxes.segments() if np.ptp(line[:, 0]) == 0]
    assert_allclose(medians, [0.2, 0.8])
    with pytest.raises(tv.TablevalError, match="Did you mean 'box'"):
        tv.discrimination_diag(EVENT, style="boxes")


def test_value_curve_draws_face_and_potential_value():
    face, potential = Drawn(tv.value_curve(EVENT, cost_loss=[0.22, 0.5])).curves()
    # At 0.22 the user acts on 0.8 only, and spends (4 * 0.22 + 1) / 8 where climatology spends 0.22.
    assert_allclose(face, [(0.22, (0.22 - 0.235) / 0.11), (0.5, 0.5)])
    assert_allclose(potential, [(0.22, 0), (0.5, 0.5)], atol=1e-12)


def test_cost_curve_steps_at_the_issued_probabilities_and_marks_the_best():
    drawn = Drawn(tv.cost_curve(EVENT, **COSTS))
    steps = [(0, -1), (0.2, -1), (0.2, -7 / 8), (0.8, -7 / 8), (0.8, -1.5), (1, -1.5)]
    assert {tuple(corner) for corner in drawn.curves()[0].round(9)} == set(steps)
    assert_allclose(drawn.points(), [(0.8, -7 / 8)])
    assert drawn.notes() == ["best: warn from 0.8, for −0.88"]
    assert Drawn(tv.cost_curve(EVENT, **COSTS | {"miss": -1})).notes() == ["best: never warn, for −0.50"]
    with pytest.raises(tv.TablevalError, match="miss=, correct_negative="):
        tv.cost_curve(EVENT, hit=1, false_alarm=0)


def test_rank_histogram_spreads_ties():
    drawn = Drawn(tv.rank_histogram(pl.DataFrame({"member": [1, 2, 3], "pred": [0, 0, 5], "obs": 0})))
    assert_allclose(drawn.bars(), [(1, 1 / 3), (2, 1 / 3), (3, 1 / 3), (4, 0)])
    assert drawn.has_line(0, 0.25)


def test_association_diag_agrees_with_scipy():
    pred, obs = [1.0, 2.0, 4.0, 5.0], [12.0, 11.0, 17.0, 14.0]
    drawn, fit = Drawn(tv.association_diag(pl.DataFrame({"pred": pred, "obs": obs}))), stats.linregress(pred, obs)
    assert_allclose(drawn.points(), np.transpose([pred, obs]))
    assert drawn.has_line(fit.slope, fit.intercept) and drawn.notes() == [f"correlation {fit.rvalue:.2f}"]
    assert drawn.panels[0].get_xlim() == drawn.panels[0].get_ylim()


def test_climatology_lies_on_the_multicategory_diagonal():
    forecasts = pl.DataFrame({"below": 1 / 3, "normal": 1 / 3, "above": 1 / 3, "terc_cat": [-1, 0, 1]})
    curve = Drawn(tv.multicategory_rel_diag(forecasts)).curves()[0]
    assert_allclose(curve, np.transpose([np.arange(0.05, 1, 0.1)] * 2))


def test_calibration_summary_draws_the_line_and_the_shape_of_the_beta_distribution():
    drawn = Drawn(tv.calibration_summary_diag(EVENT))
    assert drawn.has_line(5 / 6, 1 / 12)
    x, y = drawn.areas()[0][0].vertices.T
    shape = 0.5 * (0.25 / 0.09 - 1)
    scale = y[y > 0] / stats.beta.pdf(x[y > 0], shape, shape)
    assert_allclose(scale, scale[0])


@pytest.mark.parametrize(
    ("diagram", "table", "x"),
    [("rel_diag", "reliability_table", "probability"), ("roc_curve", "roc_table", "false_alarm_rate")],
)
def test_a_table_with_limits_gets_its_band(diagram, table, x):
    limits = getattr(tv, table)(EVENT).with_columns(lower=pl.col(x) / 2, upper=(1 + pl.col(x)) / 2)
    band = Drawn(getattr(tv, diagram)(limits)).areas()[-1][0]
    assert band.contains_point((0.5, 0.27)) and band.contains_point((0.5, 0.73))
    assert not band.contains_point((0.5, 0.23)) and not band.contains_point((0.5, 0.77))


@pytest.mark.parametrize("diagram", [tv.rel_diag, tv.roc_curve, tv.attributes_diag])
def test_level_resamples_a_band_that_widens_with_it(diagram):
    forecasts = pl.concat([EVENT] * 10)
    plots = [diagram(forecasts, level=level, n_resamples=200) for level in (0.5, 0.99)]
    narrow, wide = ((plot.data["upper"] - plot.data["lower"]).sum() for plot in plots)
    assert 0 < narrow < wide
    assert "99% bootstrap" in " ".join(Drawn(plots[1]).texts).replace("\n", " ")
