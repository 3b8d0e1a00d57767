"""What holds for every diagram: its inputs, its panels, and groups in which little is defined."""

import inspect

import numpy as np
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from plotnine import labs
from plots.drawn import Drawn

import tableval as tv

PARTNERS = {
    "rel_diag": "reliability_table",
    "attributes_diag": "reliability_table",
    "sharpness_diag": "reliability_table",
    "roc_curve": "roc_table",
    "rol_curve": "rol_table",
    "performance_diag": "contingency_table",
    "profit_graph": "profit_table",
    "tendency_diag": "tendency_table",
    "discrimination_diag": "discrimination_table",
    "value_curve": "value_table",
    "cost_curve": "cost_table",
    "rank_histogram": "rank_table",
    "association_diag": "association_table",
    "multicategory_rel_diag": "multicategory_reliability_table",
    "calibration_summary_diag": "calibration_model",
}
NEEDED = {
    "cost_curve": {"hit": -1, "miss": -3, "false_alarm": -1, "correct_negative": 0},
    "performance_diag": {"at": 0.3},
}
WMO = tv.datasets.wmo_example().with_columns(pred=pl.col("above") * 10, obs=pl.col("terc_cat") + 3.0)
EVENT = WMO.select("year", probability="above", obs=pl.col("terc_cat") == 1)
every_diagram = pytest.mark.parametrize("name", PARTNERS)


def draw(name, table, **arguments):
    return getattr(tv, name)(table, **NEEDED.get(name, {}), **arguments)


def grouped(name, values, table=EVENT):
    return table.join(pl.DataFrame({name: values}), how="cross")


@every_diagram
def test_signature_has_all_of_the_tables_arguments(name):
    table = set(inspect.signature(getattr(tv, PARTNERS[name])).parameters)
    assert table - set(inspect.signature(getattr(tv, name)).parameters) <= {"level"}


@every_diagram
def test_a_table_read_from_a_file_draws_the_same_as_the_forecasts(name, tmp_path):
    forecasts = grouped("month", [11, 12], WMO)
    direct = draw(name, forecasts, by="month")
    table = getattr(tv, PARTNERS[name])(forecasts, by="month", **NEEDED.get(name, {}))
    for path in (tmp_path / "table.parquet", tmp_path / "table.csv"):
        tv.write_table(table, path)
        again = getattr(tv, name)(path)
        assert_frame_equal(again.data, direct.data)
        assert (len(again.layers), again.labels) == (len(direct.layers), direct.labels)


@every_diagram
def test_degenerate_groups_keep_their_panels(name):
    one_case = WMO.head(1).with_columns(station=pl.lit("one case"))
    constant = WMO.with_columns(below=0.0, normal=1.0, above=0.0, terc_cat=0, pred=2.0, obs=2.0, station=pl.lit("same"))
    forecasts = pl.concat([one_case, constant], how="vertical_relaxed")
    single = (
        {"f": "above", "o": "obs", "threshold": 5}
        if "threshold" in inspect.signature(getattr(tv, name)).parameters
        else {}
    )
    assert Drawn(draw(name, forecasts, by="station", **single)).strips == ["one case", "same"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rel_diag", {"bins": "isotonic"}),
        ("roc_curve", {"method": "binormal", "label_thresholds": True}),
        ("discrimination_diag", {"style": "box"}),
        ("value_curve", {"users": (2, 5)}),
    ],
)
def test_options_survive_a_record_without_events(name, options):
    assert len(Drawn(draw(name, EVENT.head(4), **options)).panels) == 1


@every_diagram
def test_too_many_panels_are_refused_before_the_forecasts_are_read(name):
    unreadable = grouped("station", range(61), WMO.with_columns(below=7.0))
    with pytest.raises(tv.TablevalError, match=r"panels, one for each 'station'.*fewer columns in by="):
        draw(name, unreadable, by="station")


@pytest.mark.filterwarnings("error")
def test_saving_is_silent_also_after_a_change(tmp_path):
    (tv.roc_curve(EVENT) + labs(title="Rain")).save(tmp_path / "roc.png", dpi=30)
    assert (tmp_path / "roc.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_with_too_many_panels_is_refused():
    with pytest.raises(tv.TablevalError, match="64 panels"):
        tv.roc_curve(tv.roc_table(grouped("station", range(16), WMO), by="station"))


@pytest.mark.parametrize(
    ("name", "values", "strips"),
    [
        ("month", [10, 2, 6], ["February", "June", "October"]),
        ("month", [1, 2, 12], ["December", "January", "February"]),
        ("season", ["JFM", "DJF", "NDJ"], ["NDJ", "DJF", "JFM"]),
        ("days", ["15-21", "8-14", "1-7"], ["days 1-7", "days 8-14", "days 15-21"]),
        ("month", ["Oct", "Apr", "Feb"], ["Feb", "Apr", "Oct"]),
        ("season", ["OND", "JJAS", "MAM"], ["MAM", "JJAS", "OND"]),
        ("zone", ["zone 10", None, "Zone 2"], ["Zone 2", "zone 10", "zone missing"]),
        ("^a.*$", ["$5 to $10", "<b>x</b>"], [r"\$5 to \$10", "<b>x</b>"]),
        ("panel", [2, 1], ["panel 1", "panel 2"]),
    ],
)
def test_panels_are_in_natural_order_and_text_stays_text(name, values, strips):
    assert Drawn(tv.roc_curve(grouped(name, values), by=name)).strips == strips


def test_each_panel_shows_its_own_group():
    wrong = EVENT.with_columns(probability=1 - pl.col("probability"), season=pl.lit("OND"))
    drawn = Drawn(tv.roc_curve(pl.concat([wrong, EVENT.with_columns(season=pl.lit("SON"))]), by="season"))
    assert drawn.strips == ["SON", "OND"]
    assert [drawn.notes(panel)[0][:9] for panel in (0, 1)] == ["area 0.79", "area 0.21"]


@pytest.mark.parametrize("name", ["n", "category", "threshold", "hit_rate"])
def test_a_group_may_have_the_name_of_a_result(name):
    with pytest.warns(tv.TablevalWarning, match="keeps its name"):
        plot = tv.roc_curve(grouped(name, ["x", "y"], WMO), by=name)
    expected = tv.roc_curve(grouped("zone", ["x", "y"], WMO), by="zone")
    assert_frame_equal(plot.data, expected.data, check_like=True)


@pytest.mark.parametrize("name", ["category", "lower"])
def test_groups_stay_apart_behind_a_name_that_only_other_results_have(name):
    plot = tv.roc_curve(grouped("month", [1, 2], grouped(name, ["x", "y"])), by=[name, "month"])
    assert plot.data["panel"].nunique() == 4


def test_a_sorted_table_keeps_the_categories_order_and_square_panels():
    drawn = Drawn(tv.rel_diag(tv.reliability_table(WMO).sort("category", "observed_frequency")))
    assert drawn.strips == ["below normal", "near normal", "above normal", "all categories"]
    assert all((np.diff(drawn.curves(panel)[0][:, 0]) > 0).all() for panel in range(4))
    assert all(panel.bbox.width == pytest.approx(panel.bbox.height, rel=0.01) for panel in drawn.panels)


def test_stacked_tables_need_a_column_that_tells_them_apart():
    table = tv.roc_table(EVENT)
    assert Drawn(tv.roc_curve(grouped("system", ["A", "B"], table))).strips == ["A", "B"]
    with pytest.raises(tv.TablevalError, match="several rows for threshold=inf"):
        tv.roc_curve(pl.concat([table, table]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table: tv.rel_diag(table, bins=0.2), "bins= can no longer be applied"),
        (lambda table: tv.rel_diag(table, level=0.9), "level= can no longer be applied"),
        (lambda table: tv.rel_diag(table, by=[]), "also grouped by 'month'"),
        (lambda table: tv.rel_diag(table.drop("share")), "lacks 'share'"),
        (lambda table: tv.rel_diag(table.clear()), "empty"),
        (lambda table: tv.rel_diag(table.with_columns(share=pl.lit("many"))), "'share' should hold numbers"),
        (lambda table: tv.roc_curve(table), r"result of reliability_table\(\)"),
        (lambda table: tv.rel_diag(table, palette="rain"), "Did you mean 'rainfall'"),
    ],
)
def test_what_a_finished_table_cannot_give_is_refused(call, message):
    with pytest.raises(tv.TablevalError, match=message):
        call(tv.reliability_table(grouped("month", [1, 2]), by="month"))


def test_a_discrimination_table_does_not_pass_for_forecasts():
    with pytest.raises(tv.TablevalError, match="result of discrimination_table"):
        tv.rel_diag(tv.discrimination_table(EVENT))


def test_many_distinct_probabilities_are_drawn_with_few_points_and_the_same_area():
    random = np.random.default_rng(1)
    p = random.random(50_000)
    happened = random.random(50_000) < p
    curve = Drawn(tv.roc_curve(pl.DataFrame({"probability": p, "obs": happened}))).curves()[0]
    assert len(curve) < 2500
    assert np.trapezoid(*curve.T[::-1]) == pytest.approx(5 / 6, abs=0.005)
